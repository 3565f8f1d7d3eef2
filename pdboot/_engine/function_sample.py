"""Users' functions, which the engine knows only as something to call on row positions."""

import functools
import itertools
from typing import Any, Protocol

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._engine import jackknife
from pdboot._engine.design import Design
from pdboot._engine.jackknife import Deleted
from pdboot._engine.listings import Deletions
from pdboot._engine.plans import Plan, joined
from pdboot._engine.runner import Runner
from pdboot._engine.sample import Derivatives, Sample, take_resamples
from pdboot._statistics.base import Statistic
from pdboot._typing import Floats, Ints, Keys

_BATCH = 2**16  # values in one call of a function that takes ``axis``
_STEP = 0.05  # of one unit's count, for numerical derivatives


class Evaluator(Protocol):
    """A function bound to the rows of one column, or one frame, in one group."""

    estimate: Floats  # a value per output
    outputs: Any  # their labels and kinds, for the table
    finite: bool
    weighted: bool  # whether it is always given weights
    batched: bool
    thread_safe: bool

    def __call__(self, rows: Ints, clusters: Ints | None, counts: Floats | None = None) -> Floats:
        """(outputs, resamples) for ``rows`` (resamples, n).

        ``clusters`` numbers the clusters of a lone resample; ``counts`` multiplies the weights.
        """


class FunctionSample(Sample):
    """Each output of each evaluator is a lane."""

    family = "lists"

    def __init__(
        self,
        statistic: Statistic,
        evaluators: list[Evaluator],
        rows: Ints | None,
        design: Design,
        keys: Keys,
        original: bool = True,
    ) -> None:
        """``rows`` (evaluators, n) puts each one's rows in unit order; None if they are."""
        outputs = [len(evaluator.estimate) for evaluator in evaluators]
        super().__init__(statistic, design, keys, sum(outputs))
        self.evaluators, self._rows, self._original = evaluators, rows, original
        self.finite = np.repeat([evaluator.finite for evaluator in evaluators], outputs)
        self.threaded = all(evaluator.thread_safe for evaluator in evaluators)

    @cached_property
    def estimate(self) -> Floats:  # type: ignore[override]
        if self._original:
            return np.concatenate([evaluator.estimate for evaluator in self.evaluators])
        return self._at(self._all_units(1))[:, 0]

    @property
    def step(self) -> int:
        # A call's cost is unknown, so tasks are kept short for the progress bar's sake.
        return super().step // 8 + 1 if self.evaluators[0].batched else min(super().step, 32)

    def replicates(self, plan: Plan, start: int, stop: int) -> Floats:
        step = 1 if plan.draws is None else _BATCH // (len(self.keys) * self.design.units)
        return joined([self._at(plan.indices(*span)) for span in _arrays.spans(start, stop, step)])

    def _all_units(self, times: int) -> Ints:
        units = self.design.units
        return np.broadcast_to(np.arange(units), (len(self.keys), times, units))

    def _at(self, units: Ints, counts: Floats | None = None) -> Floats:
        """(lanes, resamples) for ``units`` (keys, resamples, draws) and their ``counts``."""
        sharing = len(self.evaluators) // len(units)
        return np.concatenate(
            [self._call(i, units[i // sharing], counts) for i in range(len(self.evaluators))]
        )

    def _call(self, i: int, units: Ints, counts: Floats | None) -> Floats:
        evaluate = self.evaluators[i]
        if self.design.clusters is None:
            return evaluate(units if self._rows is None else self._rows[i][units], None, counts)
        results = []
        for r, drawn in enumerate(units):
            rows, design = self.design.expand(drawn)
            ids = design.unit_of_row()
            rows = rows if self._rows is None else self._rows[i][rows]
            results.append(
                evaluate(rows[None], ids, None if counts is None else counts[[r]][:, ids])
            )
        return joined(results)

    def _of_units(self, units: Ints, keys: Keys) -> Sample:
        drawn, design = self.design.expand(units[0, 0] if self.ragged else units)
        drawn = drawn.reshape(*units.shape[:2], -1)
        rows = self._rows
        if rows is None:
            rows = np.tile(np.arange(self.design.rows), (len(self.evaluators), 1))
        sharing = len(self.evaluators) // len(units)
        evaluators = [
            evaluator
            for first in range(0, len(self.evaluators), sharing)
            for evaluator in self.evaluators[first : first + sharing] * units.shape[1]
        ]
        taken = take_resamples(rows, drawn)
        return FunctionSample(self.statistic, evaluators, taken, design, keys, original=False)

    def deleted(self, runner: Runner, budget: int | None = None) -> Deleted:
        design = self.design
        weighted = all(evaluator.weighted for evaluator in self.evaluators)
        if not (design.stratified and weighted) or self._deleted_in_groups(budget):
            return super().deleted(runner, budget)
        values = runner.collect(
            self._reweighted, 0, design.units, min(self.step, 32), self.threaded
        )
        shifts = values - self.estimate[:, None]
        shifts[:, design.strata[:-1][np.diff(design.strata) == 1]] = 0
        return Deleted(shifts, design.strata)

    def _reweighted(self, start: int, stop: int) -> Floats:
        """Deletions that give the unit's weight to the rest of its stratum, as JKn defines them."""
        sizes = np.diff(self.design.strata)
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        units = Deletions(self.design, self.keys, False).indices(start, stop)
        own = stratum[start:stop, None]
        return self._at(units, 1 + (stratum[units[0]] == own) / np.maximum(sizes[own] - 1, 1))

    def _factors(self, plain: Deleted) -> Floats:
        """Find out whether the function pools the strata or weighs them itself.

        Swapping one unit for another of its stratum keeps every size, so it measures the true
        effect of a draw; plain deletion of the same two units should agree.
        """
        strata = plain.strata
        most = jackknife.pooled_factors(strata)
        factors = np.tile(most, (self.lanes, 1))
        if plain.members is not None:
            return factors
        for stratum, (first, end) in enumerate(itertools.pairwise(strata)):
            size, shifts = end - first, plain.shifts[:, first:end]
            if size == 1 or size > 50:  # the factor is within 2% of 1
                continue
            pairs = np.stack([shifts.argmax(axis=-1), shifts.argmin(axis=-1)], axis=1) + first
            for out, into in np.unique(pairs, axis=0):
                swapped = self._all_units(2).copy()
                swapped[:, 0, out], swapped[:, 1, into] = into, out
                lanes = (pairs == (out, into)).all(axis=1)
                effect = np.subtract(*self._at(swapped).T)[lanes] / 2
                found = effect / np.ptp(shifts[lanes], axis=-1) * size / (size - 1)
                factors[lanes, stratum] = np.where(np.isfinite(found), found, most[stratum])
        return np.clip(factors, 1, most * strata[-1] / (strata[-1] - 1))

    def derivatives(self, runner: Runner) -> Derivatives:
        task = functools.partial(self._tilted, self.design.deleting)
        units = self.design.deleting.units
        up, down = runner.collect(task, 0, units, min(self.step, 32), self.threaded, weight=2)
        return Derivatives((up - down) / (2 * _STEP), (up + down).sum(axis=-1) / (2 * _STEP**2))

    def _tilted(self, design: Design, start: int, stop: int) -> Floats:
        """The shifts as weight moves from each unit's stratum onto the unit, and off it."""
        own = (np.arange(design.units) == np.arange(start, stop)[:, None]).astype(float)
        move = _STEP * _arrays.deviations(own, design.strata)
        if self.design.block:
            move = move[:, design.unit_of_row()]
        units = self._all_units(stop - start)
        values = np.stack([self._at(units, 1 + move), self._at(units, 1 - move)])
        return values - self.estimate[:, None]

    def along(self, direction: Floats, steps: Floats) -> Floats:
        units = self._all_units(steps.shape[1])
        moved = np.full(steps.shape, np.nan)
        for lane, counts in enumerate(1 + steps[..., None] * direction[:, None]):
            if np.isfinite(counts).all():
                moved[lane] = self._at(units, counts)[lane]
        return moved - self.estimate[:, None]
