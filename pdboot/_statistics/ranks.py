"""Statistics of two columns' ranks, and Spearman's correlation: Pearson's, of mid-ranks."""

from abc import abstractmethod

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._caching import cached_property
from pdboot._schemes.base import Scheme
from pdboot._schemes.design import Design
from pdboot._statistics.base import Statistic
from pdboot._statistics.sample import RowSample
from pdboot._typing import Array, Bools, Floats, Ints


class Ranked(RowSample):
    family = "ranks"
    reweights = False

    @abstractmethod
    def of_mass(self, mass: Floats) -> Floats:
        """The statistic where the rows carry ``mass`` (lanes, resamples, rows)."""

    @abstractmethod
    def compiled_into(self, multipliers: Array, out: Floats) -> None: ...

    @abstractmethod
    def without_each(self) -> Floats:
        """The statistic without each row."""

    @cached_property
    def levels(self) -> Ints:
        return _levels_of(self.values)

    @cached_property
    def row_weights(self) -> Floats:
        return np.ones((self.lanes, self.design.rows)) if self.weights is None else self.weights

    def at(self, multipliers: Array) -> Floats:
        if not self.design.rows:
            return np.full((self.lanes, multipliers.shape[1]), np.nan)
        by_lane = np.repeat(multipliers, self.lanes // len(multipliers), axis=0)
        return self.of_mass(self.design.per_row(by_lane) * self.row_weights[:, None])

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        if not scheme.compiled:
            return super().replicates(scheme, start, stop)
        parts = []
        for span in _arrays.spans(start, stop, scheme.step):
            parts.append(out := np.empty((self.lanes, span[1] - span[0])))
            self.compiled_into(scheme.multipliers(*span), out)
        return np.clip(_arrays.joined(parts), -1, 1)

    @classmethod
    def has_quick_deletions(cls, design: Design) -> bool:
        return design.jackknife_design.clusters is None

    def leave_one_out(self) -> Floats:
        values = self.without_each()
        # Taking away a row that outweighs all the others would leave only rounding.
        heaviest, mass = self.row_weights.argmax(axis=-1, keepdims=True), self.row_weights.copy()
        np.put_along_axis(mass, heaviest, 0, axis=-1)
        np.put_along_axis(values, heaviest, self.of_mass(mass[:, None]), axis=-1)
        return values - self.estimate[:, None]


class Spearman(Ranked):
    groups_deletions = property(lambda self: self.weights is not None)

    def of_mass(self, mass: Floats) -> Floats:
        return _correlations(self.levels, mass)

    def compiled_into(self, multipliers: Array, out: Floats) -> None:
        rows = self.design.unit_of_row(), self.row_weights, self.levels
        _kernels.reducing().rank_correlations(multipliers, *rows, out)

    def without_each(self) -> Floats:
        return _leave_one_out(self.levels, self.row_weights)


SPEARMAN = Statistic(
    name="spearman", sample=Spearman, columns=("x", "y"), small_sample_method="expanded_percentile"
)


def _levels_of(values: Floats) -> Ints:
    """Number the distinct values along the last axis from 0, in increasing order."""
    order = np.argsort(values, axis=-1)
    ordered = np.take_along_axis(values, order, axis=-1)
    rises = np.zeros(values.shape, np.intp)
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


def _correlations(levels: Ints, mass: Floats) -> Floats:
    """For ``levels`` (lanes, 2, n), each row carrying ``mass`` (lanes, R, n)."""
    x, y = (_signed_sums(levels[:, None, column], mass) for column in range(2))
    xx, yy = (mass * x * x).sum(axis=-1), (mass * y * y).sum(axis=-1)
    varies = np.minimum(xx, yy) > 4e-24 * mass.sum(axis=-1) ** 3
    return np.where(varies, (mass * x * y).sum(axis=-1) / np.sqrt(xx * yy), np.nan).clip(-1, 1)


def _leave_one_out(levels: Ints, weights: Floats) -> Floats:
    """The correlation without each row, in O(n log n).

    Deleting row j moves row i's doubled, centred rank by -w_j sign(x_i - x_j). Expanding the sum of
    products leaves prefix sums, and each row's concordant less discordant pairs.
    """
    columns, total = (levels[:, 0], levels[:, 1]), weights.sum(axis=-1, keepdims=True)
    ranks = [_signed_sums(column, weights) for column in columns]

    def products(a: int, b: int, agreeing: Array) -> Floats:
        own = weights * ranks[a] * ranks[b]
        moved = sum(_signed_sums(columns[i], weights * ranks[j]) for i, j in [(a, b), (b, a)])
        return own.sum(axis=-1, keepdims=True) - own + weights * (moved + weights * agreeing)

    def squares(a: int) -> Floats:
        found = products(a, a, total - tied_mass(columns[a], weights))
        whole = (weights * ranks[a] ** 2).sum(axis=-1, keepdims=True)
        return np.where(found > 1e-10 * whole, found, np.nan)

    return products(0, 1, concordance(*columns, weights)) / np.sqrt(squares(0) * squares(1))


def tied_mass(levels: Ints, mass: Floats) -> Floats:
    """For each row of each lane, the mass at its level."""
    bins = levels + np.arange(0, mass.size, mass.shape[-1])[:, None]
    return np.bincount(bins.ravel(), mass.ravel())[bins]


def concordance(x: Ints, y: Ints, weights: Floats) -> Floats:
    """Sum over i of w_i sign(x_i - x_j) sign(y_i - y_j), for each row j of each lane.

    A pair is counted at the highest bit where its x differ. Rows that agree above that bit stay
    adjacent and sorted by y, because each pass only partitions them stably.
    """
    lanes, n = x.shape
    bits = int(x.max()).bit_length()
    where = (np.argsort(y, axis=-1) + np.arange(0, lanes * n, n)[:, None]).ravel()
    xs, ys = (x + (np.arange(lanes)[:, None] << bits)).ravel()[where], y.ravel()[where]
    total = np.zeros(lanes * n)
    for bit in reversed(range(bits)):
        high = (xs >> bit) & 1
        new_set = np.diff(xs >> (bit + 1), prepend=-1) != 0
        set_start, set_end = _run_bounds(new_set)
        tie_start, tie_end = _run_bounds(new_set | (np.diff(ys, prepend=-1) != 0))
        own = weights.ravel()[where]
        for side, sign in (high, 1), (1 - high, -1):  # a row pairs with those on the other side
            reached = np.concatenate([[0], np.cumsum(own * side)])
            net = reached[set_end] - reached[tie_end] - reached[tie_start] + reached[set_start]
            total += sign * (1 - side) * net
        order = np.concatenate([np.flatnonzero(high == 0), np.flatnonzero(high)])
        xs, ys, where, total = xs[order], ys[order], where[order], total[order]
    result = np.empty_like(total)
    result[where] = total
    return result.reshape(lanes, n)


def _run_bounds(is_start: Bools) -> tuple[Array, Array]:
    edges = np.append(np.flatnonzero(is_start), len(is_start))
    run = np.cumsum(is_start)
    return edges[run - 1], edges[run]
