"""The empirical distribution of each lane's replicates."""

import numpy as np
import scipy

from pdboot import _kernels
from pdboot._arrays import spans
from pdboot._caching import cached_property
from pdboot._schemes import selection
from pdboot._typing import Bools, Floats, Ints

_RANK_ROUNDING = 1e-8
_TYPICAL_OF = 31  # values
_LEAST_SELECTED = 30_000  # values, to repay a selection's many steps
_LEAST_COMPILED = 2**18  # values; with fewer, kernels would only lengthen a first call
_CHUNK = 2**16  # values, to stay in cache
_MOST_COPIED = 2**22  # values; more are taken a few lanes at a time


class Distribution:
    """Values (lanes, B), NaN where undefined; equally likely unless given ``probabilities``."""

    def __init__(
        self, values: Floats, probabilities: Floats | None = None, compiled: bool = False
    ) -> None:
        self.weights: Floats | None = None
        if probabilities is not None:
            order = np.argsort(values, axis=-1)
            values = self.sorted = np.take_along_axis(values, order, axis=-1)
            weights = probabilities[order] * ~np.isnan(values)
            self.weights = weights / weights.sum(axis=-1, keepdims=True)
        self.values = values  # in the order of ``weights``
        self.low, self.high = values.min(axis=-1), values.max(axis=-1)
        self.size = np.full(len(values), values.shape[-1])
        self._complete = not np.isnan(self.low).any()
        if not self._complete:
            self.size -= selection.counts(np.isnan(values))
            self.low, self.high = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
        plain = self._complete and probabilities is None
        self._selects = plain and values.size >= _LEAST_SELECTED
        self._compiled = compiled and plain and values.size >= _LEAST_COMPILED

    @cached_property
    def sorted(self) -> Floats:
        return np.sort(self.values, axis=-1)

    def _lanes(self, values: int) -> list[slice]:
        return [slice(*s) for s in spans(0, len(self.values), values // self.values.shape[-1])]

    def _at(self, positions: Ints) -> Floats:
        """Most callers ask once, for the tails. One that asks again gains from a sort."""
        if len(parts := self._lanes(_MOST_COPIED)) > 1:
            return np.concatenate([Distribution(self.values[s])._at(positions[s]) for s in parts])
        selects, self._selects = self._selects, False
        if selects and (found := selection.from_tails(self.values, positions)) is not None:
            return found
        return self.sorted[np.arange(len(positions))[:, None], positions]

    def _typical(self) -> Floats:
        """A value from the middle, about which moments do not cancel."""
        if not self._complete or self.weights is not None:
            return self._at(self.size[:, None] // 2)[:, 0]
        some = np.sort(self.values[:, :_TYPICAL_OF])
        return some[:, some.shape[-1] // 2]

    def _powers(self, centre: Floats, unit: Floats, fourth: bool = False) -> Floats:
        """Two moments about ``centre``: the first and second, or the second and fourth.

        They are taken in ``unit``, so that they neither overflow nor underflow.
        """
        sums, inverse = np.empty((2, len(centre))), 1 / np.maximum(unit, 1e-300)
        if self._compiled and not fourth:
            _kernels.scanning().powers(self.values, np.ascontiguousarray(centre), inverse, sums)
            return sums / self.size
        for lanes in self._lanes(_CHUNK):
            scaled = self.values[lanes] - centre[lanes, None]
            scaled *= inverse[lanes, None]
            if not self._complete:
                np.nan_to_num(scaled, copy=False)
            if fourth:
                scaled *= scaled
            weighted = scaled if self.weights is None else scaled * self.weights[lanes]
            sums[:, lanes] = np.einsum("lb->l", weighted), np.einsum("lb,lb->l", weighted, scaled)
        return sums / self.size if self.weights is None else sums

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        centre, unit = self._typical(), np.maximum(self.high - self.low, 1e-300)
        mean, square = self._powers(centre, unit)
        variance = np.maximum(square - mean * mean, 0)
        if self.weights is None:
            variance *= self.size / (self.size - 1.0)
        return centre, mean * unit, np.sqrt(variance) * unit

    def mean_less(self, point: Floats) -> Floats:
        centre, shift, _ = self._moments
        return (centre - point) + shift

    @property
    def sd(self) -> Floats:
        return self._moments[2]

    @property
    def sd_error(self) -> Floats:
        """The Monte Carlo error of ``sd``, from the fourth moment."""
        centre, shift, sd = self._moments
        second, fourth = self._powers(centre + shift, sd, fourth=True)
        return sd * np.sqrt(np.maximum(fourth - second * second, 0) / (4 * self.size))

    def share_below(self, point: Floats, tolerance: Floats) -> Floats:
        """A tie counts half."""
        under, reached = (point - tolerance)[:, None], (point + tolerance)[:, None]
        if self.weights is not None:
            halves = (self.values < under) / 2 + (self.values <= reached) / 2
            return (halves * self.weights).sum(axis=-1).round(12)
        if self._compiled:
            counts = np.empty(len(point), np.intp)
            _kernels.scanning().halves_below(self.values, under.ravel(), reached.ravel(), counts)
        else:
            counts = selection.counts(self.values < under) + selection.counts(
                self.values <= reached
            )
        return counts / (2 * self.size)

    def quantile(self, p: Floats) -> tuple[Floats, Bools]:
        """The quantiles at ``p`` (lanes, any), and which lie past the outermost value.

        Rank (B + 1)p, interpolated on the normal scale: Davison and Hinkley (1997), (5.8).
        """
        size, known = self.size[:, None], ~np.isnan(p)
        p = np.where(known, p, 0.5)
        if self.weights is not None:
            reached = np.cumsum(self.weights, axis=-1)
            found = [np.searchsorted(*lane) for lane in zip(reached, p - 1e-12, strict=True)]
            values = self._at(np.minimum(found, size - 1))
            return np.where(known, values, np.nan), np.zeros(p.shape, bool)
        rank = (size + 1) * p
        below = np.floor(rank + _RANK_ROUNDING)
        ranks = np.minimum(np.maximum(np.concatenate([below, below + 1], axis=-1), 1), size)
        both = self._at(ranks.astype(int) - 1)
        first, second = both[:, : below.shape[-1]], both[:, below.shape[-1] :]
        start, end = scipy.special.ndtri(np.array([below, below + 1]) / (size + 1))
        part = (scipy.special.ndtri(p) - start) / (end - start)
        between = np.where(np.isinf(first), first, first + part * (second - first))
        values = np.where((rank - below <= _RANK_ROUNDING) | (first == second), first, between)
        extreme = (below < 1) | (rank > size + _RANK_ROUNDING)
        return np.where(known, values, np.nan), extreme & known
