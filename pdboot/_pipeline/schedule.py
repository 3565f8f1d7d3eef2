"""Cuts a job into parts, and reckons what they will hold and cost before any is run."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pdboot import _kernels
from pdboot._pipeline.batches import batches
from pdboot._pipeline.combinations import asked
from pdboot._pipeline.job import Job
from pdboot._pipeline.options import Options
from pdboot._pipeline.part import Part
from pdboot._pipeline.second_level import error_cost
from pdboot._pipeline.threads import Runner, Work, run_all
from pdboot._pipeline.windows import part_of
from pdboot._schemes.base import Need
from pdboot._schemes.deletions import MOST_GROUPS

T = TypeVar("T")

MOST_KEPT = 500_000_000  # values held at once: 4 GB
MOST_AUTO = 999_999  # resamples
_LEAST_COST = 32  # draws that take as long as sorting and summarising a replicate


def plan(job: Job) -> list[Part]:
    options, kind = job.options, job.options.scheme_type
    # Where the count is not known yet, lanes go one by one.
    count = MOST_AUTO if isinstance(options.n_resamples, str) else options.n_resamples
    count = max(count, options.n_inner if "n_inner" in options.given else 0) if kind.random else 1
    parts = [
        part_of(number, batch)
        for number, request in enumerate(job.requests)
        for batch in batches(job.layout, request, count, singly=options.n_resamples == "auto")
    ]
    designs = {part: part.batch.design for part in parts if part.batch.design is not None}
    kind.check(list(designs.values()), options, job.complete)
    for part, design in designs.items():
        part.size = kind.of(design, job.layout.streams[:0], False, options).size
    return parts


def check_kept(values: int) -> None:
    if values > MOST_KEPT:
        raise ValueError(
            f"this would keep {values:,} values in memory, and the limit is {MOST_KEPT:,}; lower "
            "n_resamples, take fewer groups or outputs at a time, or use agg, which holds only a "
            "few groups at once"
        )


@dataclass
class Held:
    """A running count of the values that some parts keep, which refuses to pass the limit."""

    values: int = 0

    @classmethod
    def of(cls, parts: Sequence[Part], options: Options) -> "Held":
        held = cls()
        for part in (part for part in parts if part.batch.design is not None):
            if part.batch.request.statistic.function is not None and part.estimate is None:
                part.bind()  # only a call tells how many outputs it has
            held.values += part.lanes * part.size * arrays_held(part, options)
        held.add(0)
        return held

    def add(self, values: int) -> None:
        self.values += values
        check_kept(self.values)


def arrays_held(part: Part, options: Options) -> int:
    """Values for each lane and resample: the replicate, and those of a second level."""
    intervals, statistic = asked(options).values(), part.batch.request.statistic
    sources = {options.error_source(i, statistic) for i in intervals}
    shares = {interval.shares for interval in intervals}
    bootstrapped = "bootstrap" in sources or bool(shares & {"replicates", "roots"})
    pivots = 5 * any(interval.tests for interval in intervals)
    return (
        1
        + pivots
        + 3 * bootstrapped
        + len(sources - {None, "bootstrap"})
        + ("studentized" in shares)
    )


def each(
    parts: Sequence[Part], options: Options, task: Callable[[Part, Runner], T], singly: bool = False
) -> list[T]:
    """Run a task on every part. With ``singly``, all that it does is to delete each unit."""
    work = [_work(part, options, functools.partial(task, part), singly) for part in parts]
    return run_all(work, options, functools.partial(_advice, parts, options))


def _work(part: Part, options: Options, call: Callable[[Runner], Any], singly: bool) -> Work:
    batch, statistic = part.batch, part.batch.request.statistic
    if batch.design is None:
        return Work(call, 1, 1, threaded=True)
    kind, design = statistic.sample, batch.design
    evaluations = _deletions(part, None) if singly else _evaluations(part, options)
    # Kernels serve a statistic that runs through the units, and list the rows for a function.
    cost = kind.cost(design, batch.n)
    drawn = min(cost, max(batch.n, design.units))
    _kernels.expect(kind.family, len(batch.groups) * drawn * evaluations)
    evaluations = max(evaluations + (0 if singly else _nested(part, options)), _LEAST_COST)
    draws = len(batch.groups) * max(cost, _LEAST_COST) * evaluations
    threaded = statistic.function is None and not callable(options.studentize)
    return Work(call, evaluations * len(batch.streams), draws, threaded)


def _evaluations(part: Part, options: Options) -> int:
    """Of the statistic on each lane, but for a second level and what is held already."""
    kind, design = part.batch.request.statistic.sample, part.batch.design
    needs = own = options.scheme_type.needs
    for interval in asked(options).values():
        needs |= interval.needs
    count = part.size if Need.REPLICATES in needs and part.replicates is None else 0
    if Need.DERIVATIVES in needs and part.derivatives is None and not kind.has_quick_derivatives:
        count += 2 * design.blocks.units if design else 0
    if (Need.DELETIONS in needs or options.jab_kind) and part.deleted is None:
        count += _deletions(part, None if Need.DELETIONS in own else part.size)
    return count


def _deletions(part: Part, budget: int | None) -> int:
    design, kind = part.batch.design, part.batch.request.statistic.sample
    served = part.batch.layout.weights is None or kind.deletes_weighted_rows_quickly
    if design is None or (served and kind.has_quick_deletions(design)):
        return 0
    units = design.blocks.units
    return MOST_GROUPS if budget is not None and units > max(budget, MOST_GROUPS) else units


def _nested(part: Part, options: Options) -> int:
    statistic, design, count = part.batch.request.statistic, part.batch.design, 0
    assert design is not None
    for interval in asked(options).values():
        source = options.error_source(interval, statistic)
        cost = error_cost(statistic.sample, design, source, options.n_inner)
        count += cost + (options.n_inner * max(cost, 1) if interval.shares else 0)
    return part.size * count


def _advice(parts: Sequence[Part], options: Options) -> str:
    """The cheaper options, for a call that will take very long."""
    if any(not interval.from_replicates for interval in asked(options).values()):
        advice = "method='bca' costs one evaluation per resample, where this method costs many"
    elif options.scheme_type.random:
        advice = "lower n_resamples"
    else:
        advice = ".boot with n_resamples=999 takes fewer evaluations than one for each unit"
    if any(part.batch.request.statistic.function is not None for part in parts):
        advice += (
            "; an expression of pdboot.col or pdboot.metrics is far quicker than a function, and "
            "raw=True or executor= makes a function quicker"
        )
    return advice
