"""The interval for a quantile from the sorted data, which needs no resamples."""

from typing import Any

import numpy as np
import scipy

from pdboot import _arrays
from pdboot._inference import effective
from pdboot._inference.evidence import Evidence, persistence_of
from pdboot._inference.intervals import Bounds
from pdboot._schemes.deletions import Tally
from pdboot._typing import Floats

_LEAST_BEYOND = 10  # rows past the value at which the design effect is measured


def order_statistic(e: Evidence, p: Floats) -> Bounds:
    """Hutson's (1999) interval from fractional order statistics.

    Under a design the rows count as their effective number n, after Woodruff (1952), and the
    order statistic of rank h is the mean of the quantile function from (h - 1) / n to h / n.
    """
    sample, q = e.sample, e.sample.statistic.share
    values, weights = sample.sorted, sample.sorted_weights
    if sample.design.plain and weights is None:
        n = np.full(p.shape, float(sample.design.size))
    else:
        n = np.fmax(_effective_rows(e, p), 2)
    if (counts := sample.design.frequencies) is not None:
        weights = counts[sample.order] * (1.0 if weights is None else weights)
    rank = _ranks(n, q, p)
    inner = np.minimum(n, 4)
    ranks = np.stack([np.clip(rank, 1, n), np.where(rank > n, n + 1 - inner, inner)])
    at, nearer = _of_rank(values, weights, ranks, n)
    # Past the last value the tail is taken to be exponential. Its scale comes from the last three
    # gaps, with a factor set by simulation.
    beyond = np.where(rank > n, np.log1p(-p) / np.log(q), np.log(p) / np.log1p(-q))
    extreme = (rank < 1) | (rank > n)
    return Bounds(np.where(extreme, at + 2 * (at - nearer) * np.log(beyond / n), at), extreme)


def _ranks(n: Floats, q: float, p: Floats) -> Floats:
    """The fractional ranks whose order statistics lie above the quantile with chance ``p``."""
    cases, which = np.unique((n + 1j * p).ravel(), return_inverse=True)
    end, level = cases.real + 1, cases.imag
    rank = end / 2
    for halving in range(2, 50):
        too_low = scipy.special.betainc(end - rank, rank, 1 - q) < level
        rank += np.where(too_low, end, -end) / 2**halving
    return rank[which].reshape(p.shape)


def _of_rank(values: Floats, weights: Floats | None, ranks: Floats, n: Floats) -> Floats:
    """The order statistics of ``ranks`` (any, lanes, levels) out of ``n`` (lanes, levels)."""
    size = values.shape[-1]
    if weights is None and (n == size).all():
        whole = np.clip(ranks, 1, size - 1).astype(np.intp)
        lower, upper = (values[np.arange(len(values))[:, None], at] for at in (whole - 1, whole))
        return lower + (ranks - whole) * (upper - lower)
    found = np.empty(ranks.shape)
    for lane, own in enumerate(values):
        mass = np.ones(size) if weights is None else weights[lane]
        ends = np.array([ranks[:, lane] - 1, ranks[:, lane]]) / n[lane]
        found[:, lane] = _mean_between(own[mass > 0], mass[mass > 0], ends)
    return found


def _mean_between(values: Floats, weights: Floats, ends: Floats) -> Floats:
    """The mean of the quantile function between the two ``ends``, which are shares."""
    if not len(values):
        return np.full(ends.shape[1:], np.nan)
    edges, middle = np.append(0, np.cumsum(weights)) / weights.sum(), len(values) // 2
    # Summed outwards from the middle, so that an outlier costs the other rows no digits.
    areas = np.diff(edges) * (values - values[middle])
    below, above = -np.cumsum(areas[:middle][::-1])[::-1], np.cumsum(areas[middle:])
    low, high = np.interp(ends, edges, np.concatenate([below, [0], above]))
    inside = ends + np.reshape([1e-12, -1e-12], (2, 1, 1))
    least, most = values[np.clip(np.searchsorted(edges, inside) - 1, 0, len(values) - 1)]
    return np.clip(values[middle] + (high - low) / (ends[1] - ends[0]), least, most)


def _effective_rows(e: Evidence, p: Floats) -> Floats:
    """From the jackknife's variance of the share of the weight that lies below the quantile."""
    sample, design = e.sample, e.scheme.design.jackknife_design
    weights = np.ones_like(sample.sorted) if sample.weights is None else sample.weights
    counts = design.frequencies

    def summed(by_row: Any) -> Floats:
        return _arrays.counted(by_row, counts).sum(axis=-1)

    weights, rows = weights / summed(weights)[:, None], summed(weights > 0)
    below = sample.values[:, 0] <= _threshold(sample, e.estimate)[:, None]
    share = summed(weights * below)
    shifts = design.totals(weights * (share[:, None] - below)) / (1 - design.totals(weights))
    sizes = design.stratum_sizes
    shifts *= _arrays.per_member(sizes / np.maximum(sizes - 1, 1), design.strata)
    tally = Tally.of(shifts * (1 - 1 / design.size), design.strata, counts)
    series = _arrays.deviations(shifts, design.strata) if e.in_sequence else None
    gain, freedom = effective.under_blocks(e, series, persistence_of(series))
    variance = gain * tally.standard_error() ** 2 * (1 - 1 / rows)
    estimated = np.where(below.all(axis=-1), np.nan, share * (1 - share) / variance)
    count = effective.trials(estimated, tally.carriers(), 1 / summed(weights * weights), rows)
    return effective.discounted(count, freedom, rows, p)


def _threshold(sample: Any, estimate: Floats) -> Floats:
    """The estimate, or a value further in if too few rows lie beyond it to show the design."""
    values = sample.sorted
    if sample.weights is not None:
        values = np.sort(np.where(sample.sorted_weights > 0, values, np.nan), axis=-1)
    rows = np.count_nonzero(~np.isnan(values), axis=-1)
    depth, lanes = np.minimum(_LEAST_BEYOND, rows // 2), np.arange(len(values))
    inside = np.clip(estimate, values[lanes, depth - 1], values[lanes, rows - depth - 1])
    return np.minimum(inside, np.nextafter(values[lanes, rows - 1], -np.inf))
