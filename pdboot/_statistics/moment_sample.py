"""Moment statistics: each unit is reduced to a few sums before anything is drawn."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._schemes.base import Scheme, products
from pdboot._schemes.deletions import Deleted, Derivatives
from pdboot._schemes.design import Design
from pdboot._statistics.moment_form import Form
from pdboot._statistics.moment_totals import Totals
from pdboot._statistics.sample import TASK_DRAWS, Evaluate, Sample, take_resamples
from pdboot._typing import EPS, Array, Floats, Ints, Keys

_CHUNK = 2**16  # lanes times units
_MOST_PRODUCTS = 2**27  # of pairs of features, over the lanes and units
_STEP = 1e-3  # standard errors, for second derivatives


class MomentSample(Sample):
    family = "sums"
    ragged = False
    has_quick_derivatives = True

    def __init__(self, form: Form, features: Floats, design: Design, streams: Keys) -> None:
        super().__init__(form.statistic, design, streams)
        self.form, self.features = form, features
        self._sums = self._counted(features).sum(axis=-1, keepdims=True)
        self._rows = form.rows(self._sums, design.size)
        self.finite = np.asarray(np.isfinite(self._sums).all(axis=(1, 2)))

    @classmethod
    def of_rows(
        cls, statistic: Any, design: Design, streams: Keys, values: Floats, weights: Floats | None
    ) -> Sample:
        counts, typical, mass = design.frequencies, values, weights
        if counts is not None:
            typical = np.concatenate([values, values[..., _evenly(counts)]], axis=-1)
            mass = (np.ones((len(values), 1)) if weights is None else weights) * counts
        weight = np.full(len(values), float(design.rows)) if mass is None else mass.sum(-1)
        form = statistic.form(typical, weight, weights is not None)
        features = form.features(values, weights, sized=design.clusters is not None)
        sample = cls(form, design.totals(features), design, streams)
        raw = values if mass is None else values * mass[:, None]
        sample.estimate = form.estimate(sample._sums, design.size, lambda: raw.sum(axis=-1))
        return sample

    def _counted(self, by_unit: Floats) -> Floats:
        return _arrays.counted(by_unit, self.design.frequencies)

    @cached_property
    def estimate(self) -> Floats:
        return self.form.value(self._sums, self._rows)[:, 0]

    def at(self, multipliers: Array) -> Floats:
        total = np.repeat(multipliers.sum(axis=-1, dtype=float), self.lanes // len(multipliers), 0)
        sums = products(multipliers, self.features, False)
        if multipliers.dtype.kind != "f":
            return self._of_counts(sums, total)
        if sums.shape[1] == self.form.width:  # no feature holds the units' weights
            sums = np.concatenate([sums, total[:, None]], axis=1)
        return self.form.value(sums, self._rows)

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        if scheme.draws is None and (scheme.whole or self.features.shape[1] == self.form.width):
            return super().replicates(scheme, start, stop)
        draws = scheme.draws
        if draws is not None and self._counts_units:
            sums = scheme.sums(self._varying, start, stop)
            sums = np.concatenate([sums, np.full_like(sums[:, :1], draws)], axis=1)
        else:
            sums = scheme.sums(self.features, start, stop)
        return self._of_counts(sums, draws) if scheme.whole else self.form.value(sums, self._rows)

    @cached_property
    def _counts_units(self) -> bool:
        """Whether the last feature is all ones, as under weights that are all positive."""
        return self.form.weighted and bool((self.features[:, -1] == 1).all())

    @cached_property
    def _varying(self) -> Floats:
        return np.ascontiguousarray(self.features[:, :-1])

    def _of_counts(self, sums: Floats, draws: Any) -> Floats:
        """Fewer units are scaled back up to n, as survey estimates of a total are."""
        rows = self.form.rows(sums, draws)
        if np.any(draws != self.design.size):
            sums = sums * (self.design.size / np.atleast_2d(draws))[:, None]
        return self.form.value(sums, rows)

    def of_units(self, units: Ints, streams: Keys, counted: Design | None = None) -> Sample:
        lanes = np.repeat(np.arange(self.lanes).reshape(len(units), 1, -1), units.shape[1], axis=1)
        features = take_resamples(self.features, units)
        return MomentSample(
            self.form.take(lanes.ravel()), features, counted or self.design, streams
        )

    @property
    def linear(self) -> bool:
        return self.form.linear(self._sums)

    def notes(self) -> Any:
        return self.form.notes(self._sums, self._rows, self._scatter)

    def bounds(self) -> tuple[Any, Any]:
        usual, binary = self.statistic.bounds, self.statistic.binary_bounds
        pairs = np.where(self.form.proportion[:, None], binary or usual, usual)
        return pairs[:, :1], pairs[:, 1:]

    def trials(self) -> tuple[Any, Any] | None:
        return self.form.trials(self._counted(self.features))

    def unseen(self) -> Floats | None:
        return self.form.unseen(self._sums, self._rows)

    @property
    def step(self) -> int:
        lanes, features, units = self.features.shape
        # A summed draw is cheap, and lanes that share draws add little.
        cost = units * (len(self.streams) / 5 + lanes * features / 16)
        # Under 32 resamples, loading a tile would dominate.
        return int(max(1, min(max(32, TASK_DRAWS // cost), 2**18 // (lanes * features) + 64)))

    @classmethod
    def cost(cls, design: Design, rows: int) -> int:
        return design.units

    @classmethod
    def has_quick_deletions(cls, design: Design) -> bool:
        return True

    @cached_property
    def _totals(self) -> Totals:
        return Totals.of(
            self.form, self.features, self.design.strata, counts=self.design.frequencies
        )

    def _by_block(self) -> "MomentSample":
        """The sample whose units are what the jackknife deletes."""
        blocks, features = self.design.blocks, self.features
        if blocks.clusters is None:
            return self
        if features.shape[1] == self.form.width:
            features = np.concatenate([features, np.ones_like(features[:, :1])], axis=1)
        # Blocks differ in length by chance of rounding, which must not count as a total's variance.
        means = features.mean(axis=-1, keepdims=True) if self.statistic.totals else 0
        features = blocks.totals(features - means) + means * blocks.rows / blocks.units
        return MomentSample(self.form, features, blocks, self.streams)

    def _each_unit(self, find: Callable[[Floats, int], Floats]) -> Floats:
        found = np.empty((self.lanes, self.design.units))
        for first, end in _arrays.spans(0, self.design.units, max(64, _CHUNK // self.lanes)):
            found[:, first:end] = find(self.features[..., first:end], first)
        return found

    def deleted(self, evaluate: Evaluate, budget: int | None = None) -> Deleted:
        own = self._by_block()
        shifts = own._each_unit(own._totals.deletions)
        values = self.form.unscaled(shifts.copy()) if budget is None else None
        shifts -= own._totals.whole
        shifts *= self.form.unit
        design = self.design
        return Deleted(shifts, own.design.strata, design.block_of_unit, values, design.frequencies)

    def deleted_spreads(self) -> tuple[Floats, Floats | None]:
        own = self._by_block()
        totals = own._totals.with_scatter(own.features)
        return own._each_unit(totals.spreads), totals.delta_error()

    def _deviations(self) -> Floats:
        smooth = self.form.smooth(self.features)
        return _arrays.deviations(smooth, self.design.strata, self.design.frequencies)

    def _scatter(self) -> Floats:
        deviations = self._deviations()
        return np.einsum("laj,lbj->lab", deviations, self._counted(deviations))

    def derivatives(self, evaluate: Evaluate) -> Derivatives:
        if (own := self._by_block()) is not self:
            return own.derivatives(evaluate)
        # The bias is half the trace of Hessian times covariance: move along each column of the
        # covariance, and see how the matching element of the gradient changes.
        covariance = self._scatter()
        spreads = np.sqrt(np.einsum("laa->la", covariance))
        move = np.zeros((*self._sums.shape[:2], spreads.shape[1]))
        move[:, : spreads.shape[1]] = np.nan_to_num(_STEP * covariance / spreads[:, None])
        up, down = (self.form.gradient(self._sums + m, self._rows) for m in (move, -move))
        bias = np.einsum("laa,la->l", up - down, spreads) / (4 * _STEP) * self.form.unit[:, 0]
        gradient = self.form.gradient(self._sums, self._rows)[..., 0]
        influence = np.einsum("lf,lfj->lj", gradient, self._deviations()) * self.form.unit
        return Derivatives(influence, bias, self.design.frequencies)

    def along(self, direction: Floats, steps: Floats) -> Floats:
        move = np.einsum("lfj,lj->lf", self.features, self._counted(direction))
        move = move[..., None] * steps[:, None]
        moved = self.form.scaled((self._sums + move).swapaxes(0, 1), self._rows)
        return (moved - self.form.scaled(self._sums.swapaxes(0, 1), self._rows)) * self.form.unit

    @cached_property
    def _with_products(self) -> Floats:
        smooth = self.form.smooth(self.features)
        first, second = np.triu_indices(smooth.shape[1])
        return np.concatenate([self.features, smooth[:, first] * smooth[:, second]], axis=1)

    @property
    def _holds_products(self) -> bool:
        return self.features.shape[1] * self.features.size <= _MOST_PRODUCTS

    def studentized(self, scheme: Scheme, start: int, stop: int) -> Floats | None:
        if self.design.stratified or self.design.block or scheme.draws is None:
            return None
        if not self._holds_products:
            return None
        return self._with_error(scheme.sums(self._with_products, start, stop), scheme.whole)

    def in_two(self, scheme: Any, start: int, stop: int) -> tuple[Floats, Floats, Floats | None]:
        """Welch's error. The second group's sums are what the first leaves."""
        size, sizes = self.design.size, (scheme.draws, scheme.rest.draws)
        if min(sizes) < 2 or not self._holds_products:
            return super().in_two(scheme, start, stop)
        first = scheme.sums(self._with_products, start, stop)
        second = self._counted(self._with_products).sum(axis=-1, keepdims=True) - first
        found, variance = [], 0.0
        for sums, draws in zip((first, second), sizes, strict=True):
            value, error = self._with_error(sums * (size / draws), True, draws / size)
            found.append(value)
            variance += (error / self.form.unit) ** 2 * size / (draws - 1)
        return found[0], found[1], np.sqrt(variance) * self.form.unit

    def _with_error(self, extended: Floats, whole: bool, share: float = 1) -> Floats:
        """From sums of ``_with_products`` that were scaled up from a ``share`` of the units."""
        sums, products = np.split(extended, [self.features.shape[1]], axis=1)
        rows = self.form.rows(sums * share, self.design.size * share) if whole else self._rows
        gradient = self.form.gradient(sums, rows)
        linear = np.einsum("lfr,lfr->lr", gradient, self.form.smooth(sums))
        variance, size = linear * linear / -self.design.size, np.zeros_like(linear)
        pairs = itertools.combinations_with_replacement(range(gradient.shape[1]), 2)
        for pair, (a, b) in enumerate(pairs):
            term = gradient[:, a] * gradient[:, b] * products[:, pair]
            variance += term if a == b else 2 * term
            size += term if a == b else 0
        variance[variance <= 64 * EPS * size] = 0
        return np.stack([self.form.value(sums, rows), np.sqrt(variance) * self.form.unit])


def _evenly(counts: Ints) -> Ints:
    """The rows of evenly spaced observations: so many that they, not the rows, set a centre."""
    reached = np.cumsum(counts)
    return reached.searchsorted(np.linspace(1, reached[-1], 3 * len(counts) + 100))
