"""Plans say which units each resample holds, and can make any range of resamples on demand."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pdboot import _kernels
from pdboot._arrays import spans
from pdboot._caching import cached_property
from pdboot._engine.design import Design
from pdboot._random.tiles import Tiles
from pdboot._typing import Counts, Floats, Ints, Keys

# Elements handled at once, so that the working arrays stay in the second-level cache.
COMPILED_CHUNK = 2**20
NUMPY_CHUNK = 2**15
MOST_GATHERED = 2  # features; with more, counting once and multiplying is cheaper
_MOST_WITHOUT_BLAS = 24
_WINDOW = 2**14


@dataclass(frozen=True, eq=False)
class Plan(ABC):
    design: Design
    keys: Keys
    compiled: bool

    @property
    def draws(self) -> int | None:
        """The units in each resample, or None if that varies."""
        return self.design.units

    @property
    def probabilities(self) -> Floats | None:
        """The chance of each resample, or None if they are equally likely."""
        return None

    @property
    def chunk(self) -> int:
        return COMPILED_CHUNK if self.compiled else NUMPY_CHUNK

    @abstractmethod
    def counts(self, start: int, stop: int) -> Counts:
        """How often each unit occurs, as (keys, resamples, units)."""

    def indices(self, start: int, stop: int) -> Ints:
        """The units as (keys, resamples, draws); one resample at a time if ``draws`` varies."""
        counts = self.counts(start, stop)
        units = np.broadcast_to(np.arange(self.design.units), counts.shape)
        return np.repeat(units, counts.ravel()).reshape(*counts.shape[:2], -1)

    def sums(self, features: Floats, start: int, stop: int) -> Floats:
        """``features`` (lanes, features, units) summed over each resample's units."""
        per_key = features.size // (len(self.keys) * self.design.units)
        step = max(self.chunk // (len(self.keys) * self.design.units), 4, min(2 * per_key, 512))
        parts = [
            products(self.counts(*span), features, self.compiled)
            for span in spans(start, stop, step)
        ]
        return joined(parts)


def joined(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def products(counts: Counts, features: Floats, compiled: bool) -> Floats:
    """(keys, resamples, units) by (lanes, features, units) gives (lanes, features, resamples)."""
    by_key = np.ascontiguousarray(features).reshape(len(counts), -1, counts.shape[-1])
    if compiled and by_key.shape[1] <= _MOST_WITHOUT_BLAS:
        out = np.empty((*by_key.shape[:2], counts.shape[1]))
        _kernels.reducing().dots(counts, by_key, out)
    else:
        out = by_key @ counts.astype(np.float64).swapaxes(1, 2)
    return out.reshape(*features.shape[:2], -1)


@dataclass(frozen=True, eq=False)
class Draws(Plan):
    """The ordinary bootstrap: each stratum draws its own number of units, with replacement."""

    def counts(self, start: int, stop: int) -> Counts:
        return self.design.tiles.counts(self.keys, start, stop, self.compiled)

    def indices(self, start: int, stop: int) -> Ints:
        return self.design.tiles.indices(self.keys, start, stop, self.compiled)

    def sums(self, features: Floats, start: int, stop: int) -> Floats:
        n_keys, units = len(self.keys), self.design.units
        by_key = features.reshape(n_keys, -1, units)
        if by_key.shape[1] <= MOST_GATHERED and self.compiled:
            by_key = np.ascontiguousarray(by_key)
            sums = self.design.tiles.compiled_sums(self.keys, start, stop, by_key)
        elif by_key.shape[1] <= MOST_GATHERED and len(self.design.tiles.table) == 1:
            step = self.chunk // (n_keys * units)
            sums = joined([self._gathered(by_key, *span) for span in spans(start, stop, step)])
        elif units > 2 * _WINDOW:
            sums = np.zeros((*by_key.shape[:2], stop - start))
            for first, tiles in self._windows:
                sums += self.window_sums(
                    tiles, by_key[..., first : first + tiles.units], start, stop
                )
        else:
            return super().sums(features, start, stop)
        return sums.reshape(*features.shape[:2], -1)

    def window_sums(self, tiles: Tiles, features: Floats, start: int, stop: int) -> Floats:
        """The part of ``sums`` that comes from a window's units, given their features alone."""
        features = np.ascontiguousarray(features)
        step = max(COMPILED_CHUNK // (len(self.keys) * tiles.units), 4)
        parts = [
            products(tiles.counts(self.keys, *span, self.compiled), features, self.compiled)
            for span in spans(start, stop, step)
        ]
        return joined(parts)

    @cached_property
    def _windows(self) -> list[tuple[int, Tiles]]:
        tiles = self.design.tiles
        cuts = np.searchsorted(tiles.bounds, np.arange(0, tiles.units, _WINDOW))
        ends = np.union1d(tiles.bounds[cuts], tiles.units)
        return [tiles.window(*span) for span in itertools.pairwise(ends)]

    def _gathered(self, by_key: Floats, start: int, stop: int) -> Floats:
        indices = self.indices(start, stop)
        n_keys, n_features, units = by_key.shape
        if n_keys > 1:
            indices += np.arange(n_keys)[:, None, None] * units
        sums = [np.einsum("krj->kr", by_key[:, f].take(indices)) for f in range(n_features)]
        return np.stack(sums, axis=1)
