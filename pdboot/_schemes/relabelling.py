"""Permutations of two groups' labels among the units of each stratum."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._random import subsets
from pdboot._random.counted import without_replacement
from pdboot._random.stream import Purpose, word
from pdboot._schemes.base import Scheme
from pdboot._schemes.design import Design
from pdboot._typing import Array, Bools, Counts, Ints, Keys


@dataclass(frozen=True, eq=False)
class Relabelling(Scheme):
    """The units that get the first label, or if ``others``, the rest. Resample 0 is the data's.

    If they are few enough, every labelling follows once; otherwise random ones do.
    """

    observed: Array  # the multipliers of the data's own first group
    listed: bool
    others: bool = False

    @classmethod
    def between(
        cls, design: Design, streams: Keys, compiled: bool, first: Bools, most: int
    ) -> Self:
        observed = design.as_observed * first
        chosen, count = _arrays.segment_sums(observed.astype(np.int64), design.strata), 1
        for size, own in zip(design.stratum_sizes.tolist(), chosen.tolist(), strict=True):
            count = min(count * math.comb(size, min(own, size - own, 33)), most + 1)
        listed = count <= most
        return cls(design, streams, compiled, 1 + min(count, most), observed, listed)

    @property
    def rest(self) -> Self:
        return replace(self, others=True)

    @cached_property
    def _chosen(self) -> Ints:
        return _arrays.segment_sums(self.observed.astype(np.int64), self.design.strata)

    @property
    def is_even(self) -> bool:
        """Whether the first group has the same share of every stratum."""
        shares = self._chosen / self.design.stratum_sizes
        return bool(np.ptp(shares) == 0)

    @property
    def draws(self) -> int:
        chosen = int(self._chosen.sum())
        return self.design.size - chosen if self.others else chosen

    def multipliers(self, start: int, stop: int) -> Array:
        make = self._listed if self.listed else self._random
        found = make(np.maximum(np.arange(start, stop) - 1, 0))
        if start == 0:
            found[0] = self.observed
        return (self.design.as_observed - found if self.others else found)[None]

    def _random(self, numbers: Ints) -> Array:
        keys = word(word(self.streams, Purpose.PERMUTATIONS), numbers)
        strata, counts = self.design.strata, self.design.frequencies
        if counts is None:
            return subsets.within_strata(keys, strata, self._chosen, self.compiled)
        each = zip(np.split(counts, strata[1:-1]), self._chosen.tolist(), strict=True)
        return np.hstack([without_replacement(word(keys, h), *own) for h, own in enumerate(each)])

    @cached_property
    def _listings(self) -> list[tuple[slice, bool, Ints]]:
        """For each stratum that has a choice: its observations, whether the second group is the
        smaller there, and every choice of the smaller."""
        edges, found = _arrays.offsets_of(self.design.stratum_sizes).tolist(), []
        for (first, end), own in zip(itertools.pairwise(edges), self._chosen.tolist(), strict=True):
            if own:
                fewer = min(own, end - first - own)
                choices = np.array(list(itertools.combinations(range(end - first), fewer)), np.intp)
                found.append((slice(first, end), fewer < own, choices))
        return found

    def _listed(self, numbers: Ints) -> Array:
        found: Counts = np.zeros((len(numbers), self.design.size), np.uint8)
        for own, flipped, choices in self._listings:
            numbers, choice = np.divmod(numbers, len(choices))
            np.put_along_axis(found[:, own], choices[choice], 1, axis=-1)
            found[:, own] ^= np.uint8(flipped)
        counts: Any = self.design.frequencies
        if counts is None:
            return found
        return np.add.reduceat(found, _arrays.offsets_of(counts)[:-1], -1, np.int64)
