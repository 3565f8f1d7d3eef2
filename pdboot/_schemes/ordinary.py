"""Efron's (1979) bootstrap: each stratum draws its own number of units, with replacement."""

import functools
import itertools

import numpy as np

from pdboot._arrays import joined, spans
from pdboot._caching import cached_property
from pdboot._random.tiles import Tiles
from pdboot._schemes.base import COMPILED_CHUNK, Scheme, Task, products
from pdboot._typing import Counts, Floats, Ints

_MOST_GATHERED = 2  # features; with more, counting once and multiplying is cheaper
_WINDOW = 2**14  # units


class Ordinary(Scheme):
    has_jab = True

    def multipliers(self, start: int, stop: int) -> Counts:
        return self.design.tiles.counts(self.streams, start, stop, self.compiled)

    def indices(self, start: int, stop: int) -> Ints:
        return self.design.tiles.indices(self.streams, start, stop, self.compiled)

    def sums(self, features: Floats, start: int, stop: int) -> Floats:
        tiles = self.design.tiles
        by_stream = features.reshape(len(self.streams), -1, tiles.units)
        few = by_stream.shape[1] <= _MOST_GATHERED
        if few and self.compiled:
            sums = self._window_sums(tiles, by_stream, start, stop)
        elif few and len(tiles.table) == 1:
            sums = joined([self._gathered(by_stream, *s) for s in spans(start, stop, self.step)])
        elif tiles.units > 2 * _WINDOW:
            sums = np.zeros((*by_stream.shape[:2], stop - start))
            for first, window in self._windows:
                own = by_stream[..., first : first + window.units]
                sums += self._window_sums(window, own, start, stop)
        else:
            return super().sums(features, start, stop)
        return sums.reshape(*features.shape[:2], -1)

    def stretch_sums(self, features: Floats, first: int) -> Task:
        stop = first + features.shape[-1]
        origin, window = self.design.tiles.window(first, stop)
        padded = np.zeros((*features.shape[:2], window.units))
        padded[..., first - origin : stop - origin] = features
        return functools.partial(self._window_sums, window, padded)

    def _window_sums(self, tiles: Tiles, features: Floats, start: int, stop: int) -> Floats:
        features = np.ascontiguousarray(features)
        if self.compiled and features.shape[1] <= _MOST_GATHERED:
            return tiles.compiled_sums(self.streams, start, stop, features)
        step = max(COMPILED_CHUNK // (len(self.streams) * tiles.units), 4)
        each = (tiles.counts(self.streams, *s, self.compiled) for s in spans(start, stop, step))
        return joined([products(counts, features, self.compiled) for counts in each])

    @cached_property
    def _windows(self) -> list[tuple[int, Tiles]]:
        tiles = self.design.tiles
        cuts = np.searchsorted(tiles.bounds, np.arange(0, tiles.units, _WINDOW))
        ends = np.union1d(tiles.bounds[cuts], tiles.units)
        return [tiles.window(*span) for span in itertools.pairwise(ends)]

    def _gathered(self, by_stream: Floats, start: int, stop: int) -> Floats:
        indices = self.indices(start, stop)
        n_streams, n_features, units = by_stream.shape
        if n_streams > 1:
            indices += np.arange(n_streams)[:, None, None] * units
        sums = [np.einsum("srj->sr", by_stream[:, f].take(indices)) for f in range(n_features)]
        return np.stack(sums, axis=1)
