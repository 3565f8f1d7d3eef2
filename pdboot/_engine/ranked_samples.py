"""Statistics of ranks. The data is sorted once; a resample is then only a count per unit."""

from abc import abstractmethod

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._caching import cached_property
from pdboot._engine.design import Design
from pdboot._engine.jackknife import Deleted
from pdboot._engine.plans import Plan, joined, products
from pdboot._engine.runner import Runner
from pdboot._engine.sample import Sample, take_resamples
from pdboot._statistics import order_spread, ranks, windows
from pdboot._statistics.base import Statistic
from pdboot._typing import Array, Bools, Counts, Floats, Ints, Keys

_ROUNDING = 1e-14  # of the total weight


class _RankedSample(Sample):
    def __init__(
        self,
        statistic: Statistic,
        values: Floats,
        weights: Floats | None,
        design: Design,
        keys: Keys,
    ) -> None:
        super().__init__(statistic, design, keys, len(values))
        self.values, self.weights = values, weights
        self.finite = np.asarray(np.isfinite(values).all(axis=(1, 2)))

    @abstractmethod
    def _at(self, counts: Counts, draws: int | None, compiled: bool) -> Floats:
        """The statistic for ``counts`` (keys, resamples, units) that each sum to ``draws``."""

    @cached_property
    def estimate(self) -> Floats:  # type: ignore[override]
        units = self.design.units
        return self._at(np.ones((len(self.keys), 1, units), np.uint8), units, False)[:, 0]

    def replicates(self, plan: Plan, start: int, stop: int) -> Floats:
        held = len(self.keys) * self.design.units if plan.compiled else self.values.size
        parts = [
            self._at(plan.counts(*span), plan.draws, plan.compiled)
            for span in _arrays.spans(start, stop, plan.chunk // held)
        ]
        return joined(parts)

    def _of_units(self, units: Ints, keys: Keys) -> Sample:
        rows, design = self.design.expand(units[0, 0] if self.ragged else units)
        rows = rows.reshape(*units.shape[:2], -1)
        weights = None if self.weights is None else take_resamples(self.weights, rows)
        return type(self)(self.statistic, take_resamples(self.values, rows), weights, design, keys)

    def _mass(self, counts: Counts, units: Ints, weights: Floats | None) -> Array:
        """The weight each row carries in each resample, given its unit in ``units`` (lanes, n)."""
        by_lane = np.repeat(counts, self.lanes // len(counts), axis=0)
        if len(units) == 1:
            mass = by_lane.take(units[0], axis=-1)
        else:
            mass = np.take_along_axis(by_lane, units[:, None], axis=-1)
        return mass if weights is None else mass * weights[:, None]


class WindowSample(_RankedSample):
    """Quantiles and trimmed means."""

    family = "windows"
    statistic: windows.Window

    def __init__(
        self,
        statistic: Statistic,
        values: Floats,
        weights: Floats | None,
        design: Design,
        keys: Keys,
    ) -> None:
        if weights is not None and statistic.roughness == "extreme":
            weights = (weights > 0).astype(float)  # however little the smallest row weighs
        super().__init__(statistic, values, weights, design, keys)
        self._order = np.argsort(values[:, 0], axis=-1)
        self.sorted = np.take_along_axis(values[:, 0], self._order, axis=-1)
        self._sorted_weights = None if weights is None else self._in_order(weights)
        self._units = self._order if design.clusters is None else design.unit_of_row()[self._order]

    def _in_order(self, values: Array) -> Array:
        return np.take_along_axis(values, self._order, axis=-1)

    def _by_row(self, ordered: Array) -> Array:
        values = np.empty_like(ordered)
        np.put_along_axis(values, self._order, ordered, axis=-1)
        return values

    @cached_property
    def _pivots(self) -> Ints:
        """(ends, lanes): the ranks where the data's own window starts and, if wide, ends."""
        n, weights, count = self.design.rows, self._sorted_weights, 1 + self.statistic.trims
        if weights is None:
            ends = np.minimum(self.statistic.span(n, n)[:count], n - 1).astype(np.int64)
            return np.repeat(ends[:, None], self.lanes, axis=1)
        reached = np.cumsum(weights, axis=-1)
        ends = np.array(self.statistic.span(np.count_nonzero(weights, axis=-1), reached[:, -1]))
        return (reached[:, :-1] <= ends[:count, :, None] * (1 + _ROUNDING)).sum(axis=-1)

    def _below(self, pivots: Ints) -> Bools:
        return self._by_row(np.arange(self.design.rows) < pivots[:, None])

    @cached_property
    def _masks(self) -> Counts:
        return self._below(self._pivots[0]).view(np.uint8) * np.uint8(255)

    @cached_property
    def _base(self) -> Floats:
        return np.take_along_axis(self.sorted, self._pivots[0][:, None], axis=-1)

    @cached_property
    def _features(self) -> Floats:
        """For each unit: rows, weight, weight below each pivot, and area between the pivots."""
        weights = np.ones(self._order.shape) if self.weights is None else self.weights
        below = [self._below(pivots) for pivots in self._pivots]
        per_row = [weights > 0, weights, *(weights * rows for rows in below)]
        if self.statistic.trims:
            per_row.append(
                weights * np.where(below[1] & ~below[0], self.values[:, 0] - self._base, 0)
            )
        return self.design.totals(np.stack(per_row, axis=1))

    def _at(self, counts: Counts, draws: int | None, compiled: bool) -> Floats:
        shape = (self.lanes, counts.shape[1])
        if not self.design.rows:
            return np.full(shape, np.nan)
        alike = draws is not None and self.weights is None and self.design.clusters is None
        if alike and not (compiled and self.statistic.trims):
            low, high = (np.full(shape, end) for end in self.statistic.span(draws, draws))
            sums = [np.empty(shape)]
            if compiled:
                _kernels.reducing().masked_totals(counts, self._masks, sums[0])
        else:
            rows, weight, *sums = products(counts, self._features, compiled).swapaxes(0, 1)
            low, high = self.statistic.span(rows, weight)
            if self.weights is not None:
                # Rounding must not let in a sliver of the next row, which may be an outlier.
                low, high = low + _ROUNDING * weight, high - _ROUNDING * weight
        if not compiled:
            mass = self._mass(counts, self._units, self._sorted_weights)
            return windows.window_means(self.sorted, mass, low, high)
        if not self.statistic.trims:
            return self._walk(counts, 0, sums[0], low, high)
        # The area between the pivots is a plain sum. Only the gaps to the window's ends are walked.
        area, slack = sums[2], _ROUNDING / 4 * high
        for end, point in enumerate((low, high)):
            below = sums[end]
            span = np.minimum(point, below) + slack, np.maximum(point, below) - slack
            mean, gap = self._walk(counts, end, below, *span), (point - below) * (1 if end else -1)
            area = area + np.where(span[0] < span[1], gap * (mean - self._base), 0)
        return self._base + area / (high - low)

    def _walk(self, counts: Counts, end: int, below: Floats, low: Floats, high: Floats) -> Floats:
        weights = np.empty((0, 0)) if self._sorted_weights is None else self._sorted_weights
        out, below = np.empty(low.shape), np.ascontiguousarray(below)
        _kernels.reducing().window_means(
            counts, self._units, self.sorted, weights, self._pivots[end], below, low, high, out
        )
        return out

    def deleted(self, runner: Runner, budget: int | None = None) -> Deleted:
        if self.design.deleting.clusters is not None:
            return super().deleted(runner, budget)
        if self._sorted_weights is None:
            shifts = windows.leave_one_out(self.statistic, self.sorted)
        else:
            lanes = zip(self.sorted, self._sorted_weights, strict=True)
            shifts = np.array([windows.weighted_leave_one_out(self.statistic, *v) for v in lanes])
        return self._stratified(Deleted(self._by_row(shifts), self.design.strata))

    def deleted_spreads(self) -> tuple[Floats, None] | None:
        """Exact for independent rows, which it takes blocks to be too."""
        designed = self.design.stratified or self.design.clusters is not None
        if self.statistic.trims or self.weights is not None or designed:
            return None
        return self._by_row(order_spread.deleted_spreads(self.sorted, self.statistic.share)), None


class RankSample(_RankedSample):
    """Spearman's correlation."""

    family = "ranks"

    @cached_property
    def _levels(self) -> Ints:
        return ranks.levels_of(self.values)

    @cached_property
    def _rows(self) -> tuple[Ints, Floats]:
        """Each row's unit and weight."""
        ones = np.ones((self.lanes, self.design.rows))
        return self.design.unit_of_row(), ones if self.weights is None else self.weights

    def _at(self, counts: Counts, draws: int | None, compiled: bool) -> Floats:
        units, weights = self._rows
        out = np.full((self.lanes, counts.shape[1]), np.nan)
        if compiled:
            _kernels.reducing().rank_correlations(counts, units, weights, self._levels, out)
        elif len(units):
            out = ranks.correlations(self._levels, self._mass(counts, units[None], weights))
        return np.clip(out, -1, 1)

    def deleted(self, runner: Runner, budget: int | None = None) -> Deleted:
        if self.weights is not None or self.design.deleting.clusters is not None:
            return super().deleted(runner, budget)
        shifts = ranks.leave_one_out(self._levels) - self.estimate[:, None]
        return self._stratified(Deleted(shifts, self.design.strata))
