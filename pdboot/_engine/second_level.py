"""Each resample treated as data: its standard error, and its own bootstrap."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._engine.plans import Plan, joined
from pdboot._engine.runner import SERIAL, Runner, Task
from pdboot._engine.sample import TASK_DRAWS, Sample
from pdboot._typing import Floats

_CHUNK = 2**16  # second-level values held at once
_ROOT_TIES = 1e-9


@dataclass(frozen=True, eq=False)
class Nested:
    """A sample and the rule for standard errors, carried down together."""

    sample: Sample
    source: str  # "bootstrap", "jackknife", "delta" or "formula"
    n_inner: int
    tolerance: Floats  # per lane: smaller differences are rounding
    formula: Sample | None = None  # the user's standard error, over the same rows

    def standard_error(self, runner: Runner = SERIAL) -> Floats:
        sample = self.sample
        if self.formula is not None:
            errors = self.formula.estimate
            errors = np.where(errors < 0, np.nan, errors)
        elif self.source == "jackknife":
            errors = sample.deleted(runner).standard_error()
        elif self.source == "delta":
            errors = _arrays.norm(sample.derivatives(runner).influence)
        else:
            errors = _spread(self._inner_replicates())
        return np.where(errors <= self.tolerance, 0.0, errors)

    def errors(self, plan: Plan, start: int, stop: int, runner: Runner) -> Floats:
        """Each resample's own standard error, as (lanes, resamples)."""
        task = functools.partial(self._errors, plan)
        return self._run(task, start, stop, runner, self._error_cost)

    def shares(self, plan: Plan, start: int, stop: int, runner: Runner) -> Floats:
        """From one second-level bootstrap, stacked: each resample's standard error, the share of
        its replicates below the estimate, and the share of its roots below its own root."""
        return self._run(functools.partial(self._shares, plan), start, stop, runner, self.n_inner)

    def student_shares(self, plan: Plan, start: int, stop: int, runner: Runner) -> Floats:
        """The share of each resample's studentized roots that lie below its own."""
        task = functools.partial(self._student_shares, plan)
        return self._run(task, start, stop, runner, self.n_inner * self._error_cost)

    @property
    def _error_cost(self) -> int:
        """Roughly, the evaluations of the statistic that one standard error takes."""
        if self.source == "bootstrap":
            return self.n_inner
        return self.sample.design.units if self.sample.family == "lists" else 2

    def _run(self, task: Task, start: int, stop: int, runner: Runner, cost: int) -> Floats:
        sample = self.sample
        _kernels.expect(sample.family, (stop - start) * cost * sample.lanes * sample.design.units)
        threaded = sample.threaded and (self.formula is None or self.formula.threaded)
        step = min(sample.step, TASK_DRAWS // (sample.lanes * max(sample.design.units, 64))) // cost
        return runner.collect(task, start, stop, step, threaded, weight=cost)

    def _below(self, plan: Plan, start: int, stop: int) -> "Nested":
        formula = None if self.formula is None else self.formula.resampled(plan, start, stop)
        sample = self.sample.resampled(plan, start, stop)
        tolerance = self._per_resample(self.tolerance, stop - start)
        return Nested(sample, self.source, self.n_inner, tolerance, formula)

    def _per_resample(self, values: Floats, count: int) -> Floats:
        return np.repeat(values.reshape(len(self.sample.keys), 1, -1), count, axis=1).ravel()

    def _each(
        self, work: Callable[["Nested"], Floats], plan: Plan, start: int, stop: int, held: int
    ) -> Floats:
        """Apply ``work`` to the resamples as lanes, and move them back to the last axis."""
        sample = self.sample
        alone = sample.ragged or (self.formula is not None and self.formula.ragged)
        step = 1 if alone else _CHUNK // (sample.lanes * max(held, sample.design.units))
        parts = []
        for first, last in _arrays.spans(start, stop, step):
            values = work(self._below(plan, first, last))
            lead = values.shape[:-1]
            values = values.reshape(*lead, len(sample.keys), last - first, -1).swapaxes(-1, -2)
            parts.append(values.reshape(*lead, sample.lanes, last - first))
        return joined(parts)

    def _inner_replicates(self) -> Floats:
        return self.sample.run(self.sample.draws(), 0, self.n_inner, SERIAL)

    def _errors(self, plan: Plan, start: int, stop: int) -> Floats:
        if self.formula is not None:
            errors = self.formula.replicates(plan, start, stop)
            errors[errors < 0] = np.nan
        elif (both := self._short_cut(plan, start, stop)) is not None:
            errors = both[1]
        else:
            held = self.n_inner if self.source == "bootstrap" else 1
            errors = self._each(Nested.standard_error, plan, start, stop, held)
        return np.where(errors <= self.tolerance[:, None], 0.0, errors)

    def _short_cut(self, plan: Plan, start: int, stop: int) -> Floats | None:
        return self.sample.studentized(plan, start, stop) if self.source == "delta" else None

    def _shares(self, plan: Plan, start: int, stop: int) -> Floats:
        return self._each(self._locate, plan, start, stop, self.n_inner)

    def _locate(self, inner: "Nested") -> Floats:
        estimate = self._per_resample(self.sample.estimate, inner.sample.lanes // self.sample.lanes)
        values, own = inner._inner_replicates(), inner.sample.estimate
        values[np.isinf(values)] = np.nan
        errors = _spread(values)
        return np.stack(
            [
                np.where(errors <= inner.tolerance, 0.0, errors),
                share_below(values, estimate, inner.tolerance),
                share_below(values, own + (own - estimate), 2 * inner.tolerance),
            ]
        )

    def _student_shares(self, plan: Plan, start: int, stop: int) -> Floats:
        return self._each(self._locate_root, plan, start, stop, self.n_inner)

    def _locate_root(self, inner: "Nested") -> Floats:
        estimate = self._per_resample(self.sample.estimate, inner.sample.lanes // self.sample.lanes)
        own, plan = inner.sample.estimate, inner.sample.draws()
        both = inner._short_cut(plan, 0, self.n_inner)
        if both is None:
            both = np.stack([inner._inner_replicates(), inner._errors(plan, 0, self.n_inner)])
        below = roots(both[0], own, both[1], inner.tolerance)
        errors = inner.standard_error()[:, None]
        root = roots(own[:, None], estimate, errors, inner.tolerance)[:, 0]
        ties = np.where(np.isfinite(root), _ROOT_TIES * np.abs(root), 0)
        return share_below(below, root, ties)


def roots(values: Floats, centre: Floats, errors: Floats, tolerance: Floats) -> Floats:
    """Studentized roots. With no error a root is infinite, or 0 if it did not move."""
    moved = values - centre[:, None]
    t = moved / errors
    t[np.abs(moved) <= tolerance[:, None]] = 0
    t[~np.isfinite(moved + errors)] = np.nan
    return t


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
