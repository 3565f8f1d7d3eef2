"""Moment statistics: each unit is reduced to a few sums before anything is drawn."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._engine.design import Design
from pdboot._engine.jackknife import Deleted
from pdboot._engine.moment_form import MomentForm
from pdboot._engine.plans import Plan
from pdboot._engine.runner import Runner
from pdboot._engine.sample import TASK_DRAWS, Derivatives, Sample, take_resamples
from pdboot._statistics.moments import Moments
from pdboot._typing import EPS, Floats, Ints, Keys

_CHUNK = 2**16  # lanes times units
_STEP = 1e-3  # standard errors, for second derivatives


class MomentSample(Sample):
    family = "sums"
    ragged = False

    def __init__(self, form: MomentForm, features: Floats, design: Design, keys: Keys) -> None:
        super().__init__(form.statistic, design, keys, len(features))
        self.form, self.features = form, features
        self._totals = features.sum(axis=-1, keepdims=True)
        self._rows = form.rows(self._totals, design.units)
        self._estimate = form.value(self._totals, self._rows)[:, 0]
        self.finite = np.isfinite(self._totals).all(axis=(1, 2))

    @classmethod
    def of(
        cls, statistic: Moments, values: Floats, weights: Floats | None, design: Design, keys: Keys
    ) -> "MomentSample":
        weight = np.full(len(values), float(design.rows)) if weights is None else weights.sum(-1)
        form = MomentForm.of(statistic, values, weight, weights is not None)
        features = form.features(values, weights, sized=design.clusters is not None)
        sample = cls(form, design.totals(features), design, keys)
        if statistic.from_sums is not None:
            sums = (values if weights is None else values * weights[:, None]).sum(axis=-1)
            direct = statistic.from_sums(list(sums.T), weight)
            overflowed = ~np.isfinite(direct) & np.isfinite(sample._estimate)
            sample._estimate = np.where(overflowed, sample._estimate, direct)
        return sample

    @property
    def estimate(self) -> Floats:
        return self._estimate

    @property
    def linear(self) -> bool:
        return self.features.shape[1] == 1 or self.form.statistic.totals

    def near_pole(self) -> Any:
        return self.form.near_pole(self._totals, lambda f: _arrays.norm(self._deviations()[:, f]))

    @property
    def step(self) -> int:
        lanes, features, units = self.features.shape
        # Lanes that share draws add little. Under 32 resamples, loading a tile would dominate.
        cost = units * (len(self.keys) + lanes * features / 16)
        return int(max(1, min(max(32, TASK_DRAWS // cost), 2**18 // (lanes * features) + 64)))

    def replicates(self, plan: Plan, start: int, stop: int) -> Floats:
        sums = plan.sums(self.features, start, stop)
        rows = self.form.rows(sums, plan.draws)
        if plan.draws is not None and plan.draws != self.design.units:
            sums = sums * (self.design.units / plan.draws)
        return self.form.value(sums, rows)

    def _of_units(self, units: Ints, keys: Keys) -> Sample:
        lanes = np.repeat(np.arange(self.lanes).reshape(len(units), 1, -1), units.shape[1], axis=1)
        features = take_resamples(self.features, units)
        return MomentSample(self.form.take(lanes.ravel()), features, self.design, keys)

    def _by_block(self) -> "MomentSample":
        """The sample with the jackknife's blocks as its units."""
        design, features = self.design.deleting, self.features
        if not self.form.weighted:
            features = np.concatenate([features, np.ones_like(features[:, :1])], axis=1)
        if self.form.statistic.totals:
            # Blocks differ in length by chance of rounding, which must not count as variance.
            means = features.mean(axis=-1, keepdims=True)
            features = design.totals(features - means) + means * design.rows / design.units
        else:
            features = design.totals(features)
        return MomentSample(self.form, features, design, self.keys)

    def deleted(self, runner: Runner, budget: int | None = None) -> Deleted:
        if self.design.block:
            by_block = self._by_block().deleted(runner, budget)
            return replace(by_block, members=self.design.deleting.unit_of_row())
        shifts = np.empty((self.lanes, self.design.units))
        whole = self.form.scaled(self._totals.swapaxes(0, 1), self._rows)
        without = _SumsWithout(self)
        for units in self._chunks():
            sums, rows = without.at(units)
            shifts[:, units] = self.form.scaled(sums.swapaxes(0, 1), rows)
        values = self.form.unscaled(shifts) if budget is None else None
        shifts -= whole
        shifts *= self.form.unit
        return Deleted(shifts, self.design.strata, values=values)

    def _chunks(self) -> list[slice]:
        step = max(64, _CHUNK // self.lanes)
        return [slice(*span) for span in _arrays.spans(0, self.design.units, step)]

    def _deviations(self) -> Floats:
        return _arrays.deviations(self.form.smooth(self.features), self.design.strata)

    def _influence(self, deviations: Floats) -> Floats:
        gradient = self.form.gradient(self._totals, self._rows)[..., 0]
        return np.einsum("lf,lfj->lj", gradient, deviations) * self.form.unit

    def derivatives(self, runner: Runner) -> Derivatives:
        if self.design.block:
            return self._by_block().derivatives(runner)
        deviations = self._deviations()
        # The bias is half the trace of Hessian times covariance: move along each column of the
        # covariance, and see how the matching element of the gradient changes.
        covariance = np.einsum("laj,lbj->lab", deviations, deviations)
        spreads = np.sqrt(np.einsum("laa->la", covariance))
        move = np.zeros((*self._totals.shape[:2], spreads.shape[1]))
        move[:, : spreads.shape[1]] = np.nan_to_num(_STEP * covariance / spreads[:, None])
        up, down = (self.form.gradient(self._totals + m, self._rows) for m in (move, -move))
        bias = np.einsum("laa,la->l", up - down, spreads) / (4 * _STEP) * self.form.unit[:, 0]
        return Derivatives(self._influence(deviations), bias)

    def along(self, direction: Floats, steps: Floats) -> Floats:
        move = np.einsum("lfj,lj->lf", self.features, direction)[..., None] * steps[:, None]
        ends = (
            self.form.scaled(s.swapaxes(0, 1), self._rows)
            for s in (self._totals + move, self._totals)
        )
        return (next(ends) - next(ends)) * self.form.unit

    @cached_property
    def _with_products(self) -> Floats:
        smooth = self.form.smooth(self.features)
        first, second = np.triu_indices(smooth.shape[1])
        return np.concatenate([self.features, smooth[:, first] * smooth[:, second]], axis=1)

    def studentized(self, plan: Plan, start: int, stop: int) -> Floats | None:
        if self.design.stratified or self.design.block:
            return None
        extended = plan.sums(self._with_products, start, stop)
        sums, products = np.split(extended, [self.features.shape[1]], axis=1)
        rows = self.form.rows(sums, self.design.units)
        gradient = self.form.gradient(sums, rows)
        linear = np.einsum("lfr,lfr->lr", gradient, self.form.smooth(sums))
        variance, size = linear * linear / -self.design.units, np.zeros_like(linear)
        pairs = itertools.combinations_with_replacement(range(gradient.shape[1]), 2)
        for pair, (a, b) in enumerate(pairs):
            term = gradient[:, a] * gradient[:, b] * products[:, pair]
            variance += term if a == b else 2 * term
            size += term if a == b else 0
        variance[variance <= 64 * EPS * size] = 0
        return np.stack([self.form.value(sums, rows), np.sqrt(variance) * self.form.unit])

    def deleted_spreads(self) -> tuple[Floats, Floats | None]:
        """The delta method's error for n draws from each stratum less one unit."""
        if self.design.block:
            return self._by_block().deleted_spreads()
        deviations, strata = self._deviations(), self.design.strata
        pairs = list(itertools.combinations_with_replacement(range(deviations.shape[1]), 2))
        within = [
            _arrays.segment_sums(deviations[:, a] * deviations[:, b], strata) for a, b in pairs
        ]
        spreads = np.empty((self.lanes, self.design.units))
        without = _SumsWithout(self)
        for units in self._chunks():
            stratum, gain = without.strata_at(units)
            gradient = self.form.gradient(without.at(units)[0], self._rows)
            own = np.einsum("lfj,lfj->lj", gradient, deviations[..., units])
            variance = -(((1 + gain) * own) ** 2)
            for (a, b), parts in zip(pairs, within, strict=True):
                covariance = parts.sum(axis=-1, keepdims=True) + parts[:, stratum] * gain
                variance += (1 if a == b else 2) * gradient[:, a] * gradient[:, b] * covariance
            spreads[:, units] = np.sqrt(np.maximum(variance, 0))
        spreads *= self.form.unit
        return spreads, _arrays.norm(self._influence(deviations))


class _SumsWithout:
    """The sums with a unit deleted and its weight shared out within its stratum."""

    def __init__(self, sample: MomentSample) -> None:
        self._sample, self._strata = sample, sample.design.strata
        # Subtracting a unit that dwarfs the rest would leave only rounding, so the largest of
        # each feature is kept out of the sums and added back for the other units.
        features = sample.features
        self._top = np.abs(features).argmax(axis=-1, keepdims=True)
        self._largest = np.take_along_axis(features, self._top, axis=-1)
        self._top_stratum = np.searchsorted(self._strata, self._top, side="right") - 1
        self._rest = features.copy()
        np.put_along_axis(self._rest, self._top, 0, axis=-1)
        self._by_stratum = _arrays.segment_sums(self._rest, self._strata)
        self._total = self._by_stratum.sum(axis=-1, keepdims=True)

    def strata_at(self, units: slice) -> tuple[Ints, Floats]:
        """Each unit's stratum, and the share by which the others there gain weight."""
        stratum = np.zeros(1, np.int64)
        if len(self._strata) > 2:
            stratum = np.searchsorted(self._strata, np.arange(units.start, units.stop), "right") - 1
        others = self._strata[stratum + 1] - self._strata[stratum] - 1
        return stratum, (others > 0) / np.maximum(others, 1)

    def at(self, units: slice) -> tuple[Floats, Floats]:
        """The sums, and the rows behind them."""
        sample, own = self._sample, self._rest[..., units]
        stratum, gain = self.strata_at(units)
        largest = self._largest * (np.arange(units.start, units.stop) != self._top)
        left = (self._total - own) + largest
        if len(self._strata) == 2:
            return left * (1 + gain), sample.form.rows(left, sample.design.units - 1)
        near = (self._by_stratum[..., stratum] - own) + largest * (stratum == self._top_stratum)
        # A unit alone in its stratum is in every resample, so it is never deleted.
        sums = np.where(gain == 0, sample._totals, left + near * gain)
        rows = sample.form.rows(left, sample.design.units - 1)
        return sums, np.where(gain == 0, sample._rows, rows)
