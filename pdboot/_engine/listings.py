"""Plans that list their resamples: the exact bootstrap, and the jackknives' deletions."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._engine.design import Design
from pdboot._engine.plans import Plan
from pdboot._random.stream import Purpose, below, resample_keys, word
from pdboot._typing import Counts, Floats, Ints

MOST_EXACT_UNITS = 12
MOST_EXACT_RESAMPLES = math.comb(2 * MOST_EXACT_UNITS - 1, MOST_EXACT_UNITS)


def exact_size(design: Design) -> int:
    """The number of distinct resamples, or any number above the limit if it is past that."""
    total = 1
    for n in np.minimum(np.diff(design.strata), MOST_EXACT_UNITS + 1).tolist():
        total = min(total * math.comb(2 * n - 1, n), MOST_EXACT_RESAMPLES + 1)
    return total


@dataclass(frozen=True, eq=False)
class Exact(Plan):
    """Every distinct resample once, with its multinomial probability."""

    @property
    def probabilities(self) -> Floats:
        return self._listing[1]

    def counts(self, start: int, stop: int) -> Counts:
        return np.tile(self._listing[0][start:stop], (len(self.keys), 1, 1))

    @property
    def _listing(self) -> tuple[Counts, Floats]:
        return _all_counts(tuple(np.diff(self.design.strata).tolist()))


@lru_cache(maxsize=2)
def _all_counts(sizes: tuple[int, ...]) -> tuple[Counts, Floats]:
    counts, log_chances = np.empty((1, 0), np.uint8), np.zeros(1)
    for n in sizes:
        left = np.full(len(counts), n)
        for unit in range(n):
            # The stratum's last unit takes what is left; the others take any part of it.
            last = unit == n - 1
            choices = np.ones_like(left) if last else left + 1
            taken = left if last else _arrays.ranges(np.zeros_like(left), choices)
            counts = np.column_stack([np.repeat(counts, choices, axis=0), taken.astype(np.uint8)])
            log_chances = (
                np.repeat(log_chances, choices) - scipy.special.gammaln(np.arange(1, n + 2))[taken]
            )
            left = np.repeat(left, choices) - taken
    chances = np.exp(log_chances - log_chances.max())
    return counts, chances / chances.sum()


@dataclass(frozen=True, eq=False)
class Deletions(Plan):
    """Resample j lacks unit j or, given ``members``, the units whose entry there is j."""

    members: Ints | None = None

    @property
    def draws(self) -> int | None:
        return self.design.units - 1 if self.members is None else None

    def counts(self, start: int, stop: int) -> Counts:
        members = np.arange(self.design.units) if self.members is None else self.members
        kept = members != np.arange(start, stop)[:, None]
        return np.tile(kept.view(np.uint8), (len(self.keys), 1, 1))

    def indices(self, start: int, stop: int) -> Ints:
        if self.members is None:
            slots = np.arange(self.design.units - 1)
            kept = slots + (slots >= np.arange(start, stop)[:, None])
        else:
            kept = np.flatnonzero(self.members != start)[None]
        return np.broadcast_to(kept, (len(self.keys), *kept.shape))


@dataclass(frozen=True, eq=False)
class Subsets(Plan):
    """The delete-d jackknife: all the subsets if there are no more than ``wanted``, else random."""

    d: int
    wanted: int

    @property
    def draws(self) -> int:
        return self.design.units - self.d

    @cached_property
    def size(self) -> int:
        return self.wanted if self._listing is None else len(self._listing)

    @property
    def _chosen(self) -> int:
        """Choosing the smaller of the deleted and the kept units is quicker."""
        return min(self.d, self.draws)

    @cached_property
    def _listing(self) -> Ints | None:
        units = self.design.units
        if self._chosen > 32 or math.comb(units, self._chosen) > self.wanted:
            return None
        return np.array(list(itertools.combinations(range(units), self._chosen)))

    def counts(self, start: int, stop: int) -> Counts:
        chosen = np.zeros((len(self.keys), stop - start, self.design.units), np.uint8)
        if self._listing is None:
            self._choose(chosen.reshape(-1, self.design.units), start, stop)
        else:
            np.put_along_axis(chosen, self._listing[None, start:stop], 1, axis=-1)
        if self._chosen == self.d:
            chosen ^= 1
        return chosen

    def _choose(self, chosen: Counts, start: int, stop: int) -> None:
        """Frozen: a subset reads its key's words in turn until enough units are distinct."""
        keys = resample_keys(self.keys, Purpose.SUBSETS, start, stop).ravel()
        units = self.design.units
        read, lacking = np.zeros(len(keys), np.int64), np.full(len(keys), self._chosen)
        while lacking.any():
            subset = np.repeat(np.arange(len(keys)), lacking)
            drawn = below(word(keys[subset], _arrays.ranges(read, lacking)), units)
            chosen.reshape(-1)[subset * units + drawn] = 1
            read += lacking
            open_ = np.flatnonzero(lacking)
            bits = np.packbits(chosen[open_], axis=-1)
            lacking[open_] = self._chosen - _ONES.take(bits).sum(axis=-1, dtype=np.int64)


_ONES = np.array([byte.bit_count() for byte in range(256)], np.uint8)
