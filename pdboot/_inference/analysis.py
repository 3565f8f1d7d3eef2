"""Runs every batch of a call, and gathers the results lane by lane."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdboot import _kernels
from pdboot._engine import listings
from pdboot._engine.batches import Batch, Layout, Request, batches
from pdboot._engine.function_sample import FunctionSample
from pdboot._engine.runner import Runner, Work, run_all
from pdboot._engine.sample import Sample
from pdboot._inference import jackknives, notes, summary
from pdboot._inference.combinations import CALIBRATED
from pdboot._inference.evidence import Memo, SampleEvidence
from pdboot._inference.options import Options
from pdboot._inference.summary import Summary
from pdboot._statistics.base import UserFunction
from pdboot._statistics.moments import Moments

MOST_KEPT = 500_000_000  # values held by a fit or a contrast: 4 GB
_AUTO_FIRST, _AUTO_MOST = 1999, 999_999
_LEAST_COST = 32  # rows' worth of work that sorting and summarising a replicate takes


@dataclass(eq=False)
class Part:
    """One batch of one request, and whatever is kept of its run."""

    request: int
    batch: Batch
    sample: Sample | None = None
    outputs: Any = None  # the evaluator's, for a function
    memo: Memo = field(default_factory=dict)

    @property
    def lanes(self) -> int:
        return len(self.batch.groups) if self.outputs is None else len(self.outputs.kinds)

    def per_lane(self, values: Any) -> Any:
        return np.broadcast_to(values, self.lanes)

    def evidence(self, options: Options, runner: Runner) -> SampleEvidence:
        assert self.sample is not None
        self.memo.setdefault("size", first_size(self.batch, options))
        return SampleEvidence(self.sample, self.memo, options, runner, self.batch.function_sample)

    def jackknife(self, options: Options, runner: Runner) -> jackknives.Jackknife:
        assert self.sample is not None
        if "jackknife" not in self.memo:
            self.memo["jackknife"] = jackknives.run(self.sample, options, runner)
        return self.memo["jackknife"]

    def prepare(self) -> None:
        if self.sample is None and self.batch.design is not None:
            self.sample = self.batch.sample()
            if isinstance(self.sample, FunctionSample):
                self.outputs = self.sample.evaluators[0].outputs

    def blank(self, options: Options) -> Summary:
        """The summary of lanes without rows, or with a missing value that may not be skipped."""
        empty = self.batch.n == 0
        estimate = np.where(empty, self.batch.request.statistic.when_empty, np.nan)
        return summary.blank(estimate, np.where(empty, notes.EMPTY, notes.NONFINITE), options)


def plan(layout: Layout, requests: Sequence[Request], options: Options, kept: bool) -> list[Part]:
    """Cut the work into parts, and refuse what is past a limit before any of it is done."""
    held = {"auto": _AUTO_MOST, "exact": listings.MOST_EXACT_RESAMPLES}.get(
        str(options.n_resamples)
    )
    held = (held or int(options.n_resamples)) if options.draws_at_random else 1
    singly = options.n_resamples == "auto"
    parts = [
        Part(number, batch)
        for number, request in enumerate(requests)
        for batch in batches(layout, request, held, singly)
    ]
    designs = [part.batch.design for part in parts if part.batch.design is not None]
    if options.n_resamples == "exact":
        for design in designs:
            if listings.exact_size(design) > listings.MOST_EXACT_RESAMPLES:
                raise ValueError(
                    f"n_resamples='exact' is limited to {listings.MOST_EXACT_UNITS} rows or "
                    f"clusters ({listings.MOST_EXACT_RESAMPLES:,} resamples), got {design.units}; "
                    "pass a count such as 9999"
                )
    most = max((design.units for design in designs), default=0)
    if options.d and 1 < most <= options.d:
        raise ValueError(f"d must be below the number of units, {most}, got {options.d}; lower it")
    if kept:
        check_kept(sum(len(p.batch.groups) * first_size(p.batch, options) for p in parts))
    return parts


def check_kept(values: int) -> None:
    if values > MOST_KEPT:
        raise ValueError(
            f"this would keep {values:,} values in memory, and the limit is {MOST_KEPT:,}; lower "
            "n_resamples, take fewer groups at a time, or use agg, which keeps none"
        )


def first_size(batch: Batch, options: Options) -> int:
    """The resamples that a batch starts with."""
    if batch.design is None:
        return 0
    if not options.draws_at_random:
        return batch.design.deleting.units
    if options.n_resamples == "exact":
        return listings.exact_size(batch.design)
    return _AUTO_FIRST if options.n_resamples == "auto" else int(options.n_resamples)


def run(parts: Sequence[Part], options: Options, task: Callable[[Part, Runner], Any]) -> list[Any]:
    work = [_work(part, options, task) for part in parts]
    return run_all(work, options.workers, options.executor, options.progress)


def _work(part: Part, options: Options, task: Callable[[Part, Runner], Any]) -> Work:
    batch, call = part.batch, functools.partial(task, part)
    if batch.design is None:
        return Work(call, 1, 1, threaded=True)
    statistic, size = batch.request.statistic, first_size(batch, options)
    function, moments = isinstance(statistic, UserFunction), isinstance(statistic, Moments)
    rows = batch.design.units if moments else batch.design.rows
    evaluations = size
    if not options.draws_at_random and not function and (moments or batch.design.plain):
        evaluations = _LEAST_COST  # the leave-one-out values have a closed form
    elif not part.memo:
        _kernels.expect(batch.request.family, len(batch.groups) * rows * size)
    if options.resampler == "boot":
        evaluations += min(batch.design.units, size) * function
        nested = {*CALIBRATED, *["student"] * (not moments)} & set(options.method)
        evaluations += size * options.n_inner * bool(nested)
    draws = len(batch.groups) * max(rows, _LEAST_COST) * evaluations
    return Work(call, draws, evaluations, not function and not callable(options.studentize))


def summarise(parts: Sequence[Part], options: Options, keep: bool) -> list[Summary]:
    return run(parts, options, functools.partial(_summarise, options, keep))


def _summarise(options: Options, keep: bool, part: Part, runner: Runner) -> Summary:
    part.prepare()
    if part.sample is None:
        return part.blank(options)
    if options.resampler == "jack":
        result = jackknives.summarise(part.jackknife(options, runner), options)
    else:
        converged = options.n_resamples != "auto" or _grow(part, options, runner)
        result = summary.of_bootstrap(part.evidence(options, runner), options)
        result["note"] |= notes.EXTREME * (not converged)
    if not keep:
        part.sample, part.memo = None, {}
    return result


def _grow(part: Part, options: Options, runner: Runner) -> bool:
    """Add resamples until the bounds' Monte Carlo error is within tolerance, or the cap is met.

    A fit grows only for its first summary; later ones are just checked.
    """
    most = 0 if "grown" in part.memo else _AUTO_MOST
    part.memo["grown"] = True
    while True:
        e = part.evidence(options, runner)
        varied = e.notes & summary.UNUSABLE == 0
        if not varied.any() or not (varied := varied & ~summary.constant_lanes(e)).any():
            return True
        alphas = summary.nominal_alphas(len(varied), options)
        errors = summary.monte_carlo_errors(e, options, alphas) / e.se[:, None, None]
        excess = np.nan_to_num(errors[varied], posinf=0).max() / options.tolerance
        size = part.memo["size"]
        if excess < 1 or size >= most:
            return bool(excess < 1)
        wanted = size * np.clip(1.2 * excess**2, 1.5, 16)
        part.memo["size"] = min(int(-(-wanted // 1000) * 1000 - 1), _AUTO_MOST)
        _kernels.expect(e.sample.family, e.sample.design.units * (part.memo["size"] - size))


def gather(parts: Sequence[Part], summaries: Sequence[Summary], options: Options) -> Summary:
    """All lanes end to end, each with its ``request``, ``group``, ``column`` and counts."""
    pieces = [summary.blank(np.empty(0), np.empty(0, np.int64), options) | _identity(None)]
    pieces += [found | _identity(part) for part, found in zip(parts, summaries, strict=True)]
    if len(pieces) == 2:
        return pieces[1]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _identity(part: Part | None) -> Summary:
    names = ("request", "group", "column", "n", "n_missing", "block")
    if part is None:
        return dict.fromkeys(names, np.empty(0, np.int64))
    batch = part.batch
    block = 0 if batch.design is None else batch.design.block
    values = (part.request, batch.groups, batch.columns, batch.n, batch.n_missing, block)
    return {name: np.full(part.lanes, v, np.int64) for name, v in zip(names, values, strict=True)}
