"""Spearman's correlation: Pearson's, of mid-ranks."""

from dataclasses import dataclass

import numpy as np

from pdboot._statistics.base import Statistic
from pdboot._typing import Array, Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True, repr=False)
class RankCorrelation(Statistic):
    small_sample_method: str = "expanded_percentile"


def levels_of(values: Floats) -> Ints:
    """Number the distinct values along the last axis from 0, in increasing order."""
    order = np.argsort(values, axis=-1)
    ordered = np.take_along_axis(values, order, axis=-1)
    rises = np.zeros(values.shape, np.int64)
    rises[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    levels = np.empty_like(rises)
    np.put_along_axis(levels, order, np.cumsum(rises, axis=-1), axis=-1)
    return levels


def _signed_sums(levels: Ints, mass: Array) -> Floats:
    """For each row, the ``mass`` at lower levels less the mass at higher ones."""
    n = mass.shape[-1]
    bins = levels + np.arange(0, mass.size, n).reshape(*mass.shape[:-1], 1)
    tied = np.bincount(bins.ravel(), mass.ravel(), mass.size).reshape(mass.shape)
    reached = np.cumsum(tied, axis=-1)
    return (2 * reached - tied - reached[..., -1:]).ravel()[bins]


def correlations(levels: Ints, mass: Floats) -> Floats:
    """The NumPy form: ``levels`` (lanes, 2, n), each row carrying ``mass`` (lanes, R, n)."""
    x, y = (_signed_sums(levels[:, None, column], mass) for column in range(2))
    xx, yy = (mass * x * x).sum(axis=-1), (mass * y * y).sum(axis=-1)
    varies = np.minimum(xx, yy) > 4e-24 * mass.sum(axis=-1) ** 3
    return np.where(varies, (mass * x * y).sum(axis=-1) / np.sqrt(xx * yy), np.nan)


def leave_one_out(levels: Ints) -> Floats:
    """The correlation without each row, in O(n log n).

    Deleting row j moves row i's doubled, centred rank by -sign(x_i - x_j). Expanding the sum of
    products leaves prefix sums, and each row's concordant less discordant pairs.
    """
    columns = levels[:, 0], levels[:, 1]
    n = levels.shape[-1]
    ranks = [_signed_sums(column, np.ones(column.shape)) for column in columns]

    def products(a: int, b: int, concordance: Array) -> Floats:
        own = ranks[a] * ranks[b]
        moved = _signed_sums(columns[a], ranks[b]) + _signed_sums(columns[b], ranks[a])
        return own.sum(axis=-1, keepdims=True) - own + moved + concordance

    def untied(column: Ints) -> Array:
        bins = column + np.arange(0, column.size, n)[:, None]
        return n - np.bincount(bins.ravel())[bins]

    xx, yy = products(0, 0, untied(columns[0])), products(1, 1, untied(columns[1]))
    xy = products(0, 1, _concordance(*columns))
    return np.where(np.minimum(xx, yy) > 0.5, xy / np.sqrt(xx * yy), np.nan)


def _concordance(x: Ints, y: Ints) -> Ints:
    """Sum over i of sign(x_i - x_j) * sign(y_i - y_j), for each row j of each lane.

    A pair is counted at the highest bit where its x differ. Rows that agree above that bit stay
    adjacent and sorted by y, because each pass only partitions them stably.
    """
    lanes, n = x.shape
    bits = int(x.max()).bit_length()
    where = (np.argsort(y, axis=-1) + np.arange(0, lanes * n, n)[:, None]).ravel()
    xs, ys = (x + (np.arange(lanes)[:, None] << bits)).ravel()[where], y.ravel()[where]
    total = np.zeros(lanes * n, np.int64)
    for bit in reversed(range(bits)):
        high = (xs >> bit) & 1
        new_set = np.diff(xs >> (bit + 1), prepend=-1) != 0
        set_start, set_end = _run_bounds(new_set)
        tie_start, tie_end = _run_bounds(new_set | (np.diff(ys, prepend=-1) != 0))
        highs = np.concatenate([[0], np.cumsum(high)])
        net_highs = highs[set_end] - highs[tie_end] - highs[tie_start] + highs[set_start]
        total += net_highs - high * (set_end - tie_end - tie_start + set_start)
        order = np.concatenate([np.flatnonzero(high == 0), np.flatnonzero(high)])
        xs, ys, where, total = xs[order], ys[order], where[order], total[order]
    result = np.empty_like(total)
    result[where] = total
    return result.reshape(lanes, n)


def _run_bounds(is_start: Bools) -> tuple[Array, Array]:
    edges = np.append(np.flatnonzero(is_start), len(is_start))
    run = np.cumsum(is_start)
    return edges[run - 1], edges[run]
