"""Quantiles and trimmed means: the mean of the quantile function over a window.

Lay the n sorted rows end to end on [0, n]. The mean over [h, h + 1] with h = (n - 1) q is pandas'
linear quantile, and the mean over [g, n - g] is the trimmed mean. Weights stretch each row's
share of the line, so equal weights change nothing and their scale does not matter.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._caching import cached_property
from pdboot._schemes.base import Scheme, products
from pdboot._schemes.design import Design
from pdboot._statistics import order_spread
from pdboot._statistics.base import OnTimes, Statistic
from pdboot._statistics.sample import RowSample
from pdboot._typing import EPS, Array, Bools, Counts, Floats, Ints

_ROUNDING = 1e-14  # of the total weight
_FEW_DELETIONS = 100


@dataclass(frozen=True, kw_only=True, repr=False)
class Window(Statistic):
    """The quantile at ``share`` or, if ``trims``, the mean without that share at each end."""

    share: float
    trims: bool = False
    on_times: OnTimes = "same"
    precision: float = 4 * EPS
    small_sample_method: str = "expanded_percentile"

    def span(self, n: Any, weight: Any) -> tuple[Array, Array]:
        """The window in cumulative weight, for ``n`` rows that weigh ``weight`` in all."""
        low = np.floor(n * self.share) if self.trims else (n - 1.0) * self.share
        high = n - low if self.trims else low + 1
        stretch = np.true_divide(weight, n)
        return low * stretch, high * stretch


def quantile(q: float, name: str = "") -> Window:
    extreme = q in (0, 1)
    return Window(
        name=name or f"quantile({q:.12g})",
        sample=WindowSample,
        recipe=("quantile", q),
        share=q,
        roughness="extreme" if extreme else "quantile",
        small_sample_method="expanded_percentile" if extreme else "order_statistic",
    )


def trimmed_mean(share: float) -> Window:
    return Window(
        name=f"trimmed_mean({share:.12g})",
        sample=WindowSample,
        recipe=("trimmed_mean", share),
        share=share,
        trims=True,
        most_jackknife_bias=0.5,
    )


@dataclass(eq=False)
class WindowSample(RowSample):
    """The data is sorted once; a resample is then only a count per unit."""

    family = "windows"
    reweights = False
    groups_deletions = property(lambda self: self.design.jackknife_design.clusters is not None)
    observations: Any = None  # each lane's n, if the weights hold frequencies

    def __post_init__(self) -> None:
        if self.weights is not None and self.statistic.roughness == "extreme":
            self.weights = (self.weights > 0).astype(float)  # however little a row weighs

    def at(self, multipliers: Array) -> Floats:
        if not self.design.rows:
            return np.full((self.lanes, multipliers.shape[1]), np.nan)
        real = multipliers.dtype.kind == "f"
        if real and self.statistic.roughness == "extreme":
            return self.at((multipliers > 0).view(np.uint8))
        mass = self.mass(multipliers)
        rows = weight = mass.sum(axis=-1, dtype=float)
        if real:
            rows = self._features[:, :1] @ self.design.as_observed
        elif self.weights is not None:
            rows = products(multipliers, self._features[:, :1], False)[:, 0]
        return _window_means(self.sorted, mass, *self._span(rows, weight, real))

    def _span(self, rows: Any, weight: Floats, real: bool = False) -> tuple[Floats, Floats]:
        low, high = self.statistic.span(rows, weight)
        # Rounding must not let in a sliver of the next row, which may be an outlier.
        margin = _ROUNDING * weight if real or self.weights is not None else 0
        return low + margin, high - margin

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        if not (scheme.in_bytes and self.design.rows):
            return super().replicates(scheme, start, stop)
        spans = _arrays.spans(start, stop, scheme.step)
        return _arrays.joined([self._compiled(scheme.multipliers(*s), scheme.draws) for s in spans])

    def _compiled(self, counts: Counts, draws: int | None) -> Floats:
        """From the weight below the data's own window, a resample's is a short walk away."""
        alike = draws is not None and self.weights is None and self.design.clusters is None
        if alike and not self.statistic.trims:
            below = np.empty((self.lanes, counts.shape[1]))
            _kernels.reducing().masked_totals(counts, self._masks, below)
            low, high = (np.full(below.shape, end) for end in self.statistic.span(draws, draws))
            return self._walk(counts, 0, below, low, high)
        rows, weight, *sums = products(counts, self._features, True).swapaxes(0, 1)
        low, high = self._span(rows, weight)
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
        weights = np.empty((0, 0)) if self.sorted_weights is None else self.sorted_weights
        out, below = np.empty(low.shape), np.ascontiguousarray(below)
        rows = self.sorted_units, self.sorted, weights
        _kernels.reducing().window_means(counts, *rows, self._pivots[end], below, low, high, out)
        return out

    @cached_property
    def _pivots(self) -> Ints:
        """(ends, lanes): the ranks where the data's own window starts and, if wide, ends."""
        n, weights, count = self.design.rows, self.sorted_weights, 1 + self.statistic.trims
        if weights is None:
            ends = np.minimum(self.statistic.span(n, n)[:count], n - 1).astype(np.intp)
            return np.repeat(ends[:, None], self.lanes, axis=1)
        reached = np.cumsum(weights, axis=-1)
        ends = np.array(self.statistic.span(np.count_nonzero(weights, axis=-1), reached[:, -1]))
        return (reached[:, :-1] <= ends[:count, :, None] * (1 + _ROUNDING)).sum(axis=-1)

    def _below(self, pivots: Ints) -> Bools:
        return self.by_row(np.arange(self.design.rows) < pivots[:, None])

    @cached_property
    def _masks(self) -> Counts:
        return self._below(self._pivots[0]).view(np.uint8) * np.uint8(255)

    @cached_property
    def _base(self) -> Floats:
        return np.take_along_axis(self.sorted, self._pivots[0][:, None], axis=-1)

    @cached_property
    def _features(self) -> Floats:
        """For each unit: rows, weight, weight below each pivot, and area between the pivots."""
        weights = np.ones(self.order.shape) if self.weights is None else self.weights
        below = [self._below(pivots) for pivots in self._pivots]
        per_row = [weights > 0, weights, *(weights * rows for rows in below)]
        if self.statistic.trims:
            between = below[1] & ~below[0]
            per_row.append(weights * np.where(between, self.values[:, 0] - self._base, 0))
        return self.design.totals(np.stack(per_row, axis=1))

    @classmethod
    def has_quick_deletions(cls, design: Design) -> bool:
        return design.jackknife_design.clusters is None or design.blocks.units > _FEW_DELETIONS

    def one_and_others(self) -> RowSample:
        split: Any = super().one_and_others()
        split.observations = self.count()
        return split

    def leave_one_out(self) -> Floats:
        design = self.design.jackknife_design
        if self.weights is None and design.clusters is None:
            return self.by_row(_without_rows(self.statistic, self.sorted))
        weights = np.ones_like(self.sorted) if self.sorted_weights is None else self.sorted_weights
        sizes = np.count_nonzero(weights, -1) if self.observations is None else self.observations
        lanes = zip(self.sorted, weights, design.unit_of_row()[self.order], sizes, strict=True)
        return np.array([self._without_units(*lane, design) for lane in lanes])

    def _without_units(
        self, values: Floats, weights: Floats, units: Ints, n: int, design: Design
    ) -> Floats:
        """For one lane's sorted rows, in O(n log n), from the integral of the quantiles."""
        edges = np.concatenate([[0], np.cumsum(weights)])
        by_unit = _arrays.stable_order(units)
        own = weights[by_unit]
        # Where each row would start on the line if its unit's earlier rows were gone.
        earlier = np.cumsum(own) - own
        starts = edges[by_unit] - (
            earlier - earlier[np.searchsorted(units[by_unit], units[by_unit])]
        )
        whole = self._span(n, edges[-1])
        rows, weight = design.totals(np.stack([own > 0, own]))
        ends = self._span(n - rows, edges[-1] - weight)
        passed = [own * (starts <= design.per_row(end)) for end in ends]
        low, high = (end + design.totals(gone) for end, gone in zip(ends, passed, strict=True))
        # No window reaches beyond these values; clipping keeps outliers out of the running sum.
        wanted = slice(
            None if self.observations is None else design.units // 2
        )  # single observations
        farthest = (
            np.fmin.reduce(low[wanted], initial=whole[0]),
            np.fmax.reduce(high[wanted], initial=whole[1]),
        )
        least, most = values[np.minimum(np.searchsorted(edges[1:], farthest), len(values) - 1)]
        clipped = np.clip(values, least, most) - least
        integral = np.concatenate([[0], np.cumsum(weights * clipped)])
        area = np.interp(high, edges, integral) - np.interp(low, edges, integral)
        area -= design.totals((passed[1] - passed[0]) * clipped[by_unit])
        with_all = np.diff(np.interp(whole, edges, integral)) / np.diff(whole)
        return area / (ends[1] - ends[0]) - with_all

    def deleted_spreads(self) -> tuple[Floats, None] | None:
        """Exact for independent rows, which it takes blocks to be too."""
        designed = self.design.stratified or self.design.clusters is not None
        weighted = self.weights is not None or self.design.frequencies is not None
        if self.statistic.trims or weighted or designed:
            return None
        return self.by_row(order_spread.deleted_spreads(self.sorted, self.statistic.share)), None


def _window_means(values: Floats, mass: Array, low: Array, high: Array) -> Floats:
    """For sorted ``values`` (lanes, n), each carrying ``mass`` (lanes, R, n)."""
    reached = np.cumsum(mass, axis=-1, dtype=float)
    low, high = low[..., None], high[..., None]
    first = np.argmax(reached > low, axis=-1)
    np.clip(reached, low, high, out=reached)
    inside = np.diff(reached, axis=-1, prepend=np.broadcast_to(low, (*first.shape, 1)))
    # Measured from the window's first value, so that a run of ties comes back exactly.
    base = np.take_along_axis(values, first, axis=-1)
    base = np.where(np.isfinite(base), base, 0)
    area = np.where(inside > 0, inside * (values[:, None] - base[..., None]), 0).sum(axis=-1)
    return base + area / (high - low)[..., 0]


def _without_rows(window: Window, values: Floats) -> Floats:
    """How far the statistic moves without each of the sorted ``values``, in O(n)."""
    n = values.shape[-1]
    before, after = _coefficients(window, n), _coefficients(window, n - 1)
    centred = values - values[:, [np.argmax(before)]]
    without_last = (centred[:, :-1] * after).sum(axis=-1) - (centred * before).sum(axis=-1)
    # Deleting row j moves every later row down one place.
    steps = np.diff(values, axis=-1) * after
    shifts = np.zeros_like(values)
    np.cumsum(steps[:, ::-1], axis=-1, out=shifts[:, -2::-1])
    return shifts + without_last[:, None]


def _coefficients(window: Window, n: int) -> Floats:
    low, high = window.span(n, n)
    return np.diff(np.clip(np.arange(n + 1.0), low, high)) / (high - low)
