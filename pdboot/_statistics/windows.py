"""Quantiles and trimmed means: the mean of the quantile function over a window.

Lay the n sorted rows end to end on [0, n]. The mean over [h, h + 1] with h = (n - 1) q is pandas'
linear quantile, and the mean over [g, n - g] is the trimmed mean. Weights stretch each row's
share of the line, so equal weights change nothing and their scale does not matter.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot._statistics.base import OnTimes, Statistic
from pdboot._typing import EPS, Array, Floats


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


def quantile(name: str, q: float) -> Window:
    if q in (0, 1):
        return Window(name=name, share=q, roughness="extreme")
    return Window(name=name, share=q, roughness="quantile", small_sample_method="order_statistic")


def trimmed_mean(name: str, share: float) -> Window:
    return Window(name=name, share=share, trims=True)


def window_means(values: Floats, mass: Array, low: Array, high: Array) -> Floats:
    """The NumPy form: sorted ``values`` (lanes, n), each carrying ``mass`` (lanes, R, n)."""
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


def leave_one_out(window: Window, values: Floats) -> Floats:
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


def weighted_leave_one_out(window: Window, values: Floats, weights: Floats) -> Floats:
    """The same for one lane with weights, in O(n log n), from the integral of the quantiles."""
    edges = np.concatenate([[0], np.cumsum(weights)])
    n = np.count_nonzero(weights)
    low, high = window.span(n - (weights > 0), edges[-1] - weights)
    whole_low, whole_high = window.span(n, edges[-1])
    # No window reaches beyond these values; clipping keeps outliers out of the running sum.
    reach = np.searchsorted(edges[1:], [min(low.min(), whole_low), (high + weights).max()])
    least, most = values[np.minimum(reach, len(values) - 1)]
    clipped = np.clip(values, least, most) - least
    integral = np.concatenate([[0], np.cumsum(weights * clipped)])

    def up_to(point: Array) -> Floats:
        past = point > edges[:-1]
        return np.interp(point + weights * past, edges, integral) - weights * clipped * past

    ends = np.interp([whole_low, whole_high], edges, integral)
    return (up_to(high) - up_to(low)) / (high - low) - np.diff(ends) / (whole_high - whole_low)
