"""The exact bootstrap: every distinct resample once, with its multinomial probability."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Self

import numpy as np
import scipy

from pdboot import _arrays
from pdboot._schemes.base import Options, Scheme
from pdboot._schemes.design import Design
from pdboot._schemes.ordinary import Ordinary
from pdboot._typing import Counts, Floats, Keys

_MOST_UNITS = 12
_MOST_RESAMPLES = math.comb(2 * _MOST_UNITS - 1, _MOST_UNITS)


class Exact(Scheme):
    has_jab = True

    @classmethod
    def of(cls, design: Design, streams: Keys, compiled: bool, options: Options) -> Self:
        size = 1
        for n in np.minimum(_arrays.sizes_of(design.strata), _MOST_UNITS + 1).tolist():
            if (size := size * math.comb(2 * n - 1, n)) > _MOST_RESAMPLES:
                raise ValueError(
                    f"n_resamples='exact' is limited to {_MOST_UNITS} rows or clusters "
                    f"({_MOST_RESAMPLES:,} resamples), got {design.units}; pass a count, as 9999"
                )
        return cls(design, streams, compiled, size)

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        if options.block:
            yield "n_resamples='exact' is for independent units; with block pass a count"

    @property
    def probabilities(self) -> Floats:
        return self._listing[1]

    def multipliers(self, start: int, stop: int) -> Counts:
        return np.tile(self._listing[0][start:stop], (len(self.streams), 1, 1))

    def inner(self, design: Design, streams: Keys, compiled: bool, size: int) -> Scheme:
        return Ordinary(design, streams, compiled, size)

    @property
    def _listing(self) -> tuple[Counts, Floats]:
        return _all_counts(tuple(_arrays.sizes_of(self.design.strata).tolist()))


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
            log_factorials = scipy.special.gammaln(np.arange(1, n + 2))
            log_chances = np.repeat(log_chances, choices) - log_factorials[taken]
            left = np.repeat(left, choices) - taken
    chances = np.exp(log_chances - log_chances.max())
    return counts, chances / chances.sum()
