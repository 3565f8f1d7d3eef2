"""Which units a bootstrap resample draws. Frozen: any change here changes users' draws.

Each stratum is cut into tiles of 2048 units; a remainder under 256 joins the last tile. The
stratum's draws are shared among its tiles multinomially, by a binomial draw at each node of a
binary tree, so one tile's share costs O(log n). A tile then draws within itself, which keeps
its data in cache and makes uniformity independent of n.

Resample r of a tile reads its key's words from ``r * stride`` on. A word gives four 11-bit
indices in a full tile, and otherwise two, by scaling each 32-bit half (bias under 6e-7).

This module holds the layout and the NumPy form; ``_kernels.draws`` makes the same draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot import _kernels
from pdboot._arrays import classes, offsets_of, ranges, sizes_of
from pdboot._caching import cached_property
from pdboot._kernels import arithmetic
from pdboot._kernels.arithmetic import GAMMA, TILE, TILE_MASK
from pdboot._random.stream import Purpose, word
from pdboot._typing import Array, Counts, Floats, Ints, Keys

_LEAST_TILE = 256
_SHARED_STRIDE = 2053  # words per resample where the number of draws varies; ample for any tile
_MOST_IN_PAIRS = 2**14  # units; with more, a task has too few resamples to repay the tables
_ID, _FIRST, _SIZE, _STRIDE, _EDGE = range(5)


@dataclass(frozen=True, eq=False)
class Tiles:
    """The tiles of a design, or of a window on one."""

    table: Ints  # a row per tile: id, first unit, size, stride, column of its lower edge
    nodes: Ints  # parents first: id, columns of the low, middle and high edge, units on each side
    bounds: Ints  # where each edge lies if every tile gets its own size in draws

    @classmethod
    def of(cls, strata: Ints) -> "Tiles":
        sizes = sizes_of(strata)
        per_stratum = np.maximum((sizes + TILE - _LEAST_TILE) // TILE, 1)
        within = ranges(np.zeros_like(sizes), per_stratum)
        bounds = np.append(np.repeat(strata[:-1], per_stratum) + within * TILE, strata[-1])
        size, ids = np.diff(bounds), np.arange(len(within))
        own_stride = np.where(size == TILE, TILE // 4, (size + 1) // 2)
        stride = np.where(np.repeat(per_stratum > 1, per_stratum), _SHARED_STRIDE, own_stride)

        levels = [np.empty((0, 6), np.int64)]
        ends = offsets_of(per_stratum)
        lo, hi = ends[:-1], ends[1:]
        while (wide := hi - lo > 1).any():
            lo, hi = lo[wide], hi[wide]
            mid = (lo + hi) // 2
            sides = bounds[mid] - bounds[lo], bounds[hi] - bounds[mid]
            levels.append(np.column_stack([mid, lo, mid, hi, *sides]))
            lo, hi = np.concatenate([lo, mid]), np.concatenate([mid, hi])
        table = np.column_stack([ids, bounds[:-1], size, stride, ids])
        return cls(table, np.concatenate(levels), bounds)

    @property
    def units(self) -> int:
        return int(self.table[-1, _FIRST] + self.table[-1, _SIZE])

    def window(self, start: int, stop: int) -> tuple[int, "Tiles"]:
        """The first unit of the tiles that hold units ``start:stop``, and those tiles alone."""
        lo = int(np.searchsorted(self.bounds, start, side="right")) - 1
        hi = int(np.searchsorted(self.bounds, stop))
        table = self.table[lo:hi].copy()
        nodes = self.nodes[(self.nodes[:, 1] < hi) & (self.nodes[:, 3] > lo)]
        columns = np.union1d(np.arange(lo, hi + 1), nodes[:, 1:4])
        nodes[:, 1:4] = np.searchsorted(columns, nodes[:, 1:4])
        table[:, _EDGE] = np.searchsorted(columns, table[:, _EDGE])
        table[:, _FIRST] -= self.bounds[lo]
        return int(self.bounds[lo]), Tiles(table, nodes, self.bounds[columns])

    def indices(self, keys: Keys, start: int, stop: int, compiled: bool) -> Ints:
        """The units drawn, as (keys, resamples, draws). Not for a window."""
        shape = (len(keys), stop - start, self.units)
        if len(self.table) == 1 and not compiled:
            return next(self._draw(keys, start, stop))[0].reshape(shape)
        out = np.empty(shape, np.intp)
        if compiled:
            _kernels.drawing().list_draws(*self._arguments(keys, start, stop), out)
            return out
        for units, slots, used in self._draw(keys, start, stop):
            places = (_row_starts(shape) + slots)[..., None] + np.arange(units.shape[-1])
            out.reshape(-1)[places[used]] = units[used]
        return out

    def counts(self, keys: Keys, start: int, stop: int, compiled: bool) -> Counts:
        """How often each unit is drawn. A count past 255 has a chance below 1e-500."""
        shape = (len(keys), stop - start, self.units)
        out = np.zeros(shape, np.uint8)
        if compiled:
            _kernels.drawing().count_draws(*self._arguments(keys, start, stop), out)
            return out
        places = [
            (units + _row_starts(shape)[..., None])[used].ravel()
            for units, _, used in self._draw(keys, start, stop)
        ]
        out.reshape(-1)[:] = np.bincount(np.concatenate(places, dtype=np.intp), minlength=out.size)
        return out

    def compiled_sums(self, keys: Keys, start: int, stop: int, features: Floats) -> Floats:
        """``features`` (keys, features, units) summed over each resample."""
        out = np.zeros((*features.shape[:2], stop - start))
        kernels = _kernels.drawing()
        if self._largest <= kernels.MOST_PAIRED and self.units <= _MOST_IN_PAIRS:
            pairs = np.empty((features.shape[1], self._largest**2))
            kernels.gather_pairs(
                keys, self.table, start, kernels.Buffer.new(), pairs, features, out
            )
        else:
            kernels.gather_sums(*self._arguments(keys, start, stop), features, out)
        return out

    @cached_property
    def _largest(self) -> int:
        return int(self.table[:, _SIZE].max())

    def _arguments(self, keys: Keys, start: int, stop: int) -> tuple[Any, ...]:
        edges = self._edges(keys, start, stop, True)
        return keys, self.table, edges, start, _kernels.drawing().Buffer.new()

    def _edges(self, keys: Keys, start: int, stop: int, compiled: bool) -> Ints:
        """Where each tile's draws begin and end within each resample; empty if that is fixed."""
        if not len(self.nodes):
            return np.empty((0, 0, 0), np.int64)
        edges = np.empty((len(keys), stop - start, len(self.bounds)), np.int64)
        edges[:] = self.bounds
        if compiled:
            _kernels.drawing().split(keys, self.nodes, start, edges)
            return edges
        keys = word(keys, Purpose.SPLITS)
        for ids, lo, mid, hi, left, right in self._levels:
            node_keys = word(word(keys[:, None], ids)[:, None], np.arange(start, stop)[:, None])
            trials = edges[..., hi] - edges[..., lo]
            drawn = large_binomials(node_keys, trials, np.minimum(left, right) / (left + right))
            edges[..., mid] = edges[..., lo] + np.where(left <= right, drawn, trials - drawn)
        return edges

    @cached_property
    def _levels(self) -> list[Ints]:
        """The nodes in runs that depend only on earlier runs."""
        depth = np.zeros(len(self.bounds), np.int64)
        for _, lo, mid, hi in self.nodes[:, :4].tolist():
            depth[mid] = max(depth[lo], depth[hi]) + 1
        return [self.nodes[level].T for level in classes(depth[self.nodes[:, 2]])]

    @cached_property
    def _alike(self) -> list[Ints]:
        return [self.table[same] for same in classes(*self.table[:, [_SIZE, _STRIDE]].T)]

    def _draw(self, keys: Keys, start: int, stop: int) -> Iterator[tuple[Ints, Ints, Array]]:
        """For tiles of one size: units (keys, resamples, tiles, draws), slots, and which count."""
        edges, keys = self._edges(keys, start, stop, False), word(keys, Purpose.DRAWS)
        for tiles in self._alike:
            size, stride = tiles[0, _SIZE], tiles[0, _STRIDE]
            slots, width = tiles[:, _FIRST], size
            used: Any = ...
            if stride == _SHARED_STRIDE:
                slots = edges[..., tiles[:, _EDGE]]
                draws = edges[..., tiles[:, _EDGE] + 1] - slots
                width = draws.max()
                used = np.arange(width) < draws[..., None]
            n_words = -(-width // (4 if size == TILE else 2))
            skipped = (np.arange(start, stop) * stride).astype(np.uint64) * GAMMA
            firsts = word(keys[:, None], tiles[:, _ID])[:, None] + skipped[:, None]
            words = word(firsts[..., None], np.arange(n_words))
            if size == TILE:
                words &= TILE_MASK
                units = words.view(np.uint16)[..., :width].astype(np.int64)
            else:
                units = words.view(np.uint32)[..., :width].astype(np.int64)
                units *= size
                units >>= 32
            if len(self.table) > 1:
                units += tiles[:, _FIRST, None]
            yield units, slots, used


def _row_starts(shape: tuple[int, int, int]) -> Ints:
    return (np.arange(shape[0] * shape[1]) * shape[2]).reshape(*shape[:2], 1)


def large_binomials(keys: Keys, trials: Ints, p: Floats) -> Ints:
    """For trials * p >= 10. Attempt a of the rejection sampler reads words 2a and 2a + 1."""
    drawn = np.empty(keys.size, np.int64)
    pending = np.arange(keys.size)
    flat: list[Array] = [v.ravel() for v in np.broadcast_arrays(keys, trials.astype(float), p)]
    counter = 0
    while len(pending):
        key, n, chance = (values[pending] for values in flat)
        u, v = (arithmetic.uniform(word(key, counter + i)) for i in range(2))
        candidate, sure, height = arithmetic.propose_binomial(n, chance, u, v)
        likely = np.log(height) <= arithmetic.log_binomial_ratio(n, chance, candidate.clip(0, n))
        accepted = (candidate >= 0) & (candidate <= n) & (sure | likely)
        drawn[pending[accepted]] = candidate[accepted]
        pending, counter = pending[~accepted], counter + 2
    return drawn.reshape(keys.shape)
