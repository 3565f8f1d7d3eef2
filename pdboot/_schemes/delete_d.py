"""The delete-d jackknife: all the subsets if there are few enough, or else random ones."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pdboot import _arrays, _notes
from pdboot._caching import cached_property
from pdboot._random.counted import without_replacement
from pdboot._random.stream import Purpose, below, resample_keys, word
from pdboot._schemes.base import Errors, Evidence, Options, Scheme
from pdboot._schemes.design import Design
from pdboot._schemes.jackknife import settled
from pdboot._typing import Array, Counts, Floats, Ints, Keys


@dataclass(frozen=True, eq=False)
class DeleteD(Scheme):
    d: int
    listed: bool  # whether every subset is taken

    centred = False  # subsets are smaller than the data

    @classmethod
    def of(cls, design: Design, streams: Keys, compiled: bool, options: Options) -> Self:
        n, most = design.size, int(options.n_resamples)
        # Between sqrt(n) and n, as consistency for quantiles requires.
        d = options.d or int(np.clip(round(n ** (2 / 3)), 1, max(1, n - 1)))
        subsets = 0 if d >= n else math.comb(n, min(d, n - d, 33))
        if subsets and design.frequencies is not None:  # its subsets are not listed one by one
            return cls(design, streams, compiled, most, d, listed=False)
        return cls(design, streams, compiled, min(subsets, most), d, subsets <= most)

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        if isinstance(options.n_resamples, str):
            yield (
                f"n_resamples={options.n_resamples!r} does not apply to the jackknife; pass a "
                "count, and delete-d lists all the subsets if they are no more than that"
            )
        if options.strata is not None or options.block:
            yield (
                "kind='delete-d' does not combine with strata or block: its subsets would break up "
                "the strata or the sequence; use the default delete-1 jackknife"
            )

    @classmethod
    def check(cls, designs: list[Design], options: Options, complete: bool) -> None:
        most, d = max((design.size for design in designs), default=0), options.d
        if complete and d and 1 < most <= d:
            raise ValueError(f"d must be below the number of units, {most}, got {d}; lower it")

    def errors(self, e: Evidence) -> Errors:
        """Shao and Wu (1989); Efron and Tibshirani (1993), (11.20)."""
        if not self.size:
            return Errors(e.estimate * np.nan, e.estimate * np.nan, _notes.FEW_UNITS)
        shifts, leverage = e.replicates - e.estimate[:, None], self.draws / self.d
        known = np.isfinite(shifts)
        count = np.count_nonzero(known, axis=-1)
        mean = np.where(known, shifts, 0).sum(axis=-1) / count
        se = _arrays.norm(np.where(known, shifts - mean[:, None], 0)) * np.sqrt(leverage / count)
        failed = _notes.where(count < self.size, _notes.FAILED)
        return settled(e, leverage * mean, se, self.size, failed)

    def pseudovalues(self, e: Evidence) -> Floats:
        return e.estimate[:, None] - self.draws / self.d * (e.replicates - e.estimate[:, None])

    @property
    def draws(self) -> int:
        return self.design.size - self.d

    @property
    def _chosen(self) -> int:
        """Choosing the smaller of the deleted and the kept units is quicker."""
        return min(self.d, self.draws)

    @cached_property
    def _listing(self) -> Ints:
        return np.array(list(itertools.combinations(range(self.design.units), self._chosen)))

    def multipliers(self, start: int, stop: int) -> Array:
        if (frequencies := self.design.frequencies) is not None:
            keys = resample_keys(self.streams, Purpose.SUBSETS, start, stop)
            taken = without_replacement(keys.ravel(), frequencies, self._chosen)
            return (frequencies - taken if self._chosen == self.d else taken).reshape(
                *keys.shape, -1
            )
        chosen = np.zeros((len(self.streams), stop - start, self.design.units), np.uint8)
        if self.listed:
            np.put_along_axis(chosen, self._listing[None, start:stop], 1, axis=-1)
        else:
            self._choose(chosen.reshape(-1, self.design.units), start, stop)
        if self._chosen == self.d:
            chosen ^= 1
        return chosen

    def _choose(self, chosen: Counts, start: int, stop: int) -> None:
        """Frozen: a subset reads its key's words in turn until enough units are distinct."""
        keys = resample_keys(self.streams, Purpose.SUBSETS, start, stop).ravel()
        units = self.design.units
        read, lacking = np.zeros(len(keys), np.intp), np.full(len(keys), self._chosen)
        while lacking.any():
            subset = np.repeat(np.arange(len(keys)), lacking)
            drawn = below(word(keys[subset], _arrays.ranges(read, lacking)), units)
            chosen.reshape(-1)[subset * units + drawn] = 1
            read += lacking
            open_ = np.flatnonzero(lacking)
            bits = np.packbits(chosen[open_], axis=-1)
            lacking[open_] = self._chosen - _ONES.take(bits).sum(axis=-1, dtype=np.intp)


_ONES = np.array([byte.bit_count() for byte in range(256)], np.uint8)
