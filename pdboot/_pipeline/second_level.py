"""Each resample treated as data: its standard error, and its own bootstrap."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._inference.intervals import roots
from pdboot._pipeline.threads import Runner, within_task
from pdboot._schemes.base import Scheme, Task
from pdboot._schemes.design import Design
from pdboot._statistics.sample import TASK_DRAWS, Sample
from pdboot._typing import Floats

_CHUNK = 2**16  # second-level values held at once
_ROOT_TIES = 1e-9


def error_cost(kind: type[Sample], design: Design, source: Any, n_inner: int) -> int:
    """Roughly, the evaluations of the statistic that one standard error takes."""
    if source == "jackknife" and not kind.has_quick_deletions(design):
        return design.blocks.units
    if source == "delta" and not kind.has_quick_derivatives:
        return 2 * design.blocks.units
    return n_inner if source == "bootstrap" else 0 if source is None else 2


@dataclass(frozen=True, eq=False)
class Nested:
    """A sample, its scheme and the rule for standard errors, carried down together."""

    sample: Sample
    scheme: Scheme
    estimate: Floats  # where its replicates centre
    tolerance: Floats  # per lane: smaller differences are rounding
    source: str  # "bootstrap", "jackknife", "delta" or "formula"
    n_inner: int
    formula: Sample | None  # the user's standard error, over the same rows

    def standard_error(self, runner: Runner | None = None) -> Floats:
        evaluate = (runner or within_task()).evaluate
        if self.formula is not None:
            errors = np.where(self.formula.estimate < 0, np.nan, self.formula.estimate)
        elif self.source == "jackknife":
            errors = self.sample.deleted(evaluate).tally.standard_error()
        elif self.source == "delta":
            errors = self.sample.derivatives(evaluate).standard_error
        else:
            errors = _spread(self._replicates())
        return np.where(errors <= self.tolerance, 0.0, errors)

    def errors(self, start: int, runner: Runner) -> Floats:
        """Each resample's own standard error, as (lanes, resamples)."""
        return self._run(self._errors, start, runner, self._error_cost)

    def shares(self, start: int, runner: Runner) -> Floats:
        """From one second-level bootstrap, stacked: each resample's standard error, the share of
        its replicates below the estimate, and the share of its roots below its own root."""
        task = functools.partial(self._each, Nested._locate, self.n_inner)
        return self._run(task, start, runner, self.n_inner)

    def student_shares(self, start: int, runner: Runner) -> Floats:
        """The share of each resample's studentized roots that lie below its own."""
        task = functools.partial(self._each, Nested._locate_root, self.n_inner)
        return self._run(task, start, runner, self.n_inner * self._error_cost)

    @property
    def _error_cost(self) -> int:
        return error_cost(
            self.sample.statistic.sample, self.sample.design, self.source, self.n_inner
        )

    def _run(self, task: Task, start: int, runner: Runner, cost: int) -> Floats:
        sample, stop = self.sample, self.scheme.size
        _kernels.expect(sample.family, (stop - start) * cost * sample.lanes * sample.design.units)
        threaded = sample.threaded and (self.formula is None or self.formula.threaded)
        step = min(sample.step, TASK_DRAWS // (sample.lanes * max(sample.design.units, 64))) // cost
        return runner.collect(task, start, stop, step, threaded, cost * len(sample.streams))

    def _each(
        self, work: Callable[["Nested", Floats], Floats], held: int, start: int, stop: int
    ) -> Floats:
        """Apply ``work`` to the resamples as lanes, and move them back to the last axis."""
        sample, parts = self.sample, []
        ragged = sample.design.clusters is not None and (sample.ragged or self.formula is not None)
        ragged |= sample.design.frequencies is not None
        step = 1 if ragged else _CHUNK // (sample.lanes * max(held, sample.design.units))
        for first, last in _arrays.spans(start, stop, step):
            values = work(self._below(first, last), self._as_lanes(self.estimate, last - first))
            lead = values.shape[:-1]
            values = values.reshape(*lead, len(sample.streams), last - first, -1).swapaxes(-1, -2)
            parts.append(values.reshape(*lead, sample.lanes, last - first))
        return _arrays.joined(parts)

    def _below(self, start: int, stop: int) -> "Nested":
        sample, count = self.sample.resampled(self.scheme, start, stop), stop - start
        estimate = sample.estimate
        if not self.scheme.whole:  # the sample holds only the nearest whole units
            estimate = self._as_lanes(self.sample.replicates(self.scheme, start, stop), count)
        scheme = self.scheme.inner(sample.design, sample.streams, sample.compiled, self.n_inner)
        tolerance = self._as_lanes(self.tolerance, count)
        formula = self.formula and self.formula.resampled(self.scheme, start, stop)
        return Nested(sample, scheme, estimate, tolerance, self.source, self.n_inner, formula)

    def _as_lanes(self, values: Floats, count: int) -> Floats:
        """From (lanes,) or (lanes, resamples) to the lanes of ``Sample.resampled``."""
        values = np.broadcast_to(values.reshape(len(values), -1), (len(values), count))
        return values.reshape(len(self.sample.streams), -1, count).swapaxes(1, 2).ravel()

    def _replicates(self) -> Floats:
        return within_task().evaluate(self.sample, self.scheme)

    def _errors(self, start: int, stop: int) -> Floats:
        if self.formula is not None:
            errors = self.formula.replicates(self.scheme, start, stop)
            errors[errors < 0] = np.nan
        elif (both := self._short_cut(start, stop)) is not None:
            errors = both[1]
        else:
            held = self.n_inner if self.source == "bootstrap" else 1
            errors = self._each(lambda inner, _: inner.standard_error(), held, start, stop)
        return np.where(errors <= self.tolerance[:, None], 0.0, errors)

    def _short_cut(self, start: int, stop: int) -> Floats | None:
        return self.sample.studentized(self.scheme, start, stop) if self.source == "delta" else None

    def _locate(self, truth: Floats) -> Floats:
        values, own = self._replicates(), self.estimate
        if not self.scheme.whole:
            values += (own - self.sample.estimate)[:, None]
        values[np.isinf(values)] = np.nan
        errors = _spread(values)
        below_truth = share_below(values, truth, self.tolerance)
        below_root = share_below(values, own + (own - truth), 2 * self.tolerance)
        return np.stack([np.where(errors <= self.tolerance, 0.0, errors), below_truth, below_root])

    def _locate_root(self, truth: Floats) -> Floats:
        step = TASK_DRAWS // (self.sample.lanes * max(self.sample.design.units, 64))
        cost = self._error_cost * len(self.sample.streams)
        both = within_task().collect(self._with_errors, 0, self.n_inner, step, True, cost)
        below = roots(both[0], self.sample.estimate, both[1], self.tolerance)
        errors = self.standard_error()[:, None]
        root = roots(self.estimate[:, None], truth, errors, self.tolerance)[:, 0]
        return share_below(below, root, np.where(np.isfinite(root), _ROOT_TIES * np.abs(root), 0))

    def _with_errors(self, start: int, stop: int) -> Floats:
        if (both := self._short_cut(start, stop)) is not None:
            return both
        values = self.sample.replicates(self.scheme, start, stop)
        return np.stack([values, self._errors(start, stop)])


def share_below(values: Floats, point: Floats, tolerance: Floats) -> Floats:
    """The share of each lane's defined values below its point. A tie counts half."""
    under = np.count_nonzero(values < (point - tolerance)[:, None], axis=-1)
    reached = np.count_nonzero(values <= (point + tolerance)[:, None], axis=-1)
    defined = values.shape[-1] - np.count_nonzero(np.isnan(values), axis=-1)
    return np.where(np.isnan(point), np.nan, (under + reached) / (2 * defined))


def _spread(values: Floats) -> Floats:
    """The standard deviation of each lane's finite values."""
    finite = np.isfinite(values)
    count = np.count_nonzero(finite, axis=-1)
    centred = values - np.take_along_axis(values, finite.argmax(axis=-1)[:, None], axis=-1)
    centred[~finite] = 0
    centred -= (centred.sum(axis=-1) / count)[:, None]
    centred[~finite] = 0
    return _arrays.norm(centred) / np.sqrt(count - 1.0)
