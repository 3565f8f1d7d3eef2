"""The delete-1 jackknife, stratified as JKn in R's survey, and its infinitesimal limit."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pdboot import _arrays, _notes
from pdboot._schemes.base import Errors, Evidence, Need, Options, Scheme
from pdboot._schemes.deletions import Deleted
from pdboot._schemes.design import Design
from pdboot._typing import EPS, Array, Floats, Ints, Keys

_BIAS_ROUNDING = 1e-11  # standard errors
TILT = 0.05  # of one unit's count, for numerical derivatives


def settled(e: Evidence, bias: Floats, se: Floats, deletions: int, notes: Any = 0) -> Errors:
    """A jackknife's errors, with rounding set to zero.

    Deletions are smaller than the data, and the bias multiplies any effect of size alone: a
    trimmed mean may then trim fewer rows, and a function may be a total. That is noted.
    """
    constant, noise = se <= e.rounding, e.rounding * deletions
    sized = np.abs(bias) > e.statistic.most_jackknife_bias * se + noise
    se = np.where(constant, 0.0, np.where(np.isfinite(se), se, np.nan))
    bias = np.where(np.abs(bias) <= noise * constant + _BIAS_ROUNDING * se, 0.0, bias)
    if e.scheme.design.frequencies is not None:
        # Among billions, one observation moves a value by little more than its rounding.
        spread = se * np.sqrt(deletions)
        blur = 8 * EPS * deletions * (np.abs(e.estimate) + spread)
        bias, sized = np.where(np.abs(bias) <= blur, 0.0, bias), sized & (np.abs(bias) > blur)
        sized |= (se > 0) & (blur > spread) & (e.statistic.function is not None)
    notes |= _notes.where(sized, _notes.NONSMOOTH)
    return Errors(np.where(np.isnan(se), np.nan, bias), se, notes)


@dataclass(frozen=True, eq=False)
class DeleteOne(Scheme):
    """Resample j lacks unit j or, given ``members``, the units whose entry there is j.

    Its rule reads ``Sample.deleted``, which runs these resamples only if it has no closed form.
    """

    members: Ints | None = None

    random = False
    needs = Need.DELETIONS
    fails_on: ClassVar[tuple[str, ...]] = ("quantile", "extreme")

    @classmethod
    def of(cls, design: Design, streams: Keys, compiled: bool, options: Options) -> Self:
        return cls(design, streams, compiled, design.blocks.units, design.block_of_unit)

    @property
    def draws(self) -> int | None:
        return self.design.size - 1 if self.members is None else None

    def multipliers(self, start: int, stop: int) -> Array:
        members = np.arange(self.design.units) if self.members is None else self.members
        kept = members != np.arange(start, stop)[:, None]
        counts = kept.view(np.uint8)
        if self.design.frequencies is not None:
            counts = self.design.frequencies - ~kept
        return np.tile(counts, (len(self.streams), 1, 1))

    def indices(self, start: int, stop: int) -> Ints:
        if self.members is None:
            slots = np.arange(self.design.units - 1)
            kept = np.tile(slots + (slots >= stop), (stop - start, 1))
            kept[:, start:stop] += slots[start:stop] >= np.arange(start, stop)[:, None]
        else:
            kept = np.flatnonzero(self.members != start)[None]
        return np.broadcast_to(kept, (len(self.streams), *kept.shape))

    def errors(self, e: Evidence) -> Errors:
        se, deletions = e.tally.standard_error(), e.tally.sizes.sum()
        failed = ~np.isfinite(se) & (e.notes & _notes.FEW_UNITS == 0)
        return settled(e, e.tally.bias(), se, deletions, _notes.where(failed, _notes.FAILED))

    def deleted(self, e: Evidence) -> Deleted:
        return e.deleted

    def values(self, e: Evidence) -> Floats:
        deleted = self.deleted(e)
        return e.estimate[:, None] + deleted.shifts if deleted.values is None else deleted.values

    def pseudovalues(self, e: Evidence) -> Floats:
        """Tukey's: Efron and Tibshirani (1993), (11.14), with n the stratum's size."""
        blocks = self.design.blocks
        others = _arrays.per_member(blocks.stratum_sizes - 1, blocks.strata)
        return e.estimate[:, None] - others * self.deleted(e).shifts

    def scores(self, e: Evidence, lane: int) -> Floats:
        own = e.deleted
        deviations = _arrays.deviations(own.shifts[lane], own.strata, own.counts)
        return deviations * np.sqrt(_arrays.counted(own.kept_share, own.counts))


class Reweighted(DeleteOne):
    """JKn's own deletions, which give a unit's weight to the rest of its stratum."""

    whole = False

    def multipliers(self, start: int, stop: int) -> Floats:
        sizes = self.design.stratum_sizes
        stratum = np.repeat(np.arange(len(sizes)), _arrays.sizes_of(self.design.strata))
        own = stratum[start:stop, None]
        gains = (stratum == own) / np.maximum(sizes[own] - 1, 1)
        return super().multipliers(start, stop) * (1 + gains)


class Infinitesimal(DeleteOne):
    """Jaeckel's (1972) jackknife. Its rule reads ``Sample.derivatives``."""

    needs = Need.DERIVATIVES
    fails_on = ("extreme",)

    def errors(self, e: Evidence) -> Errors:
        """The nonparametric delta method: Davison and Hinkley (1997), (2.36) and (2.41)."""
        bias, se = e.derivatives.bias, e.derivatives.standard_error
        return settled(
            e, bias, se, self.design.blocks.size, _notes.where(~np.isfinite(se), _notes.FAILED)
        )

    def deleted(self, e: Evidence) -> Deleted:
        """To first order."""
        strata, counts = self.design.blocks.strata, self.design.frequencies
        share = _arrays.kept_share(strata, counts)
        shifts = -e.derivatives.influence / np.where(share > 0, share, 1)
        return Deleted(shifts, strata, counts=counts)

    def scores(self, e: Evidence, lane: int) -> Floats:
        return e.derivatives.influence[lane] * np.sqrt(self.design.blocks.as_observed, dtype=float)


class Tilts(Scheme):
    """Resample 2j moves a little weight from unit j's stratum onto it, and 2j + 1 off it.

    A counted row gets the root of its frequency times as much, so that the move outgrows rounding.
    """

    whole = False

    def multipliers(self, start: int, stop: int) -> Floats:
        blocks, numbers = self.design.blocks, np.arange(start, stop)[:, None]
        moves = (np.arange(blocks.units) == numbers // 2) * np.where(numbers % 2, -TILT, TILT)
        moves /= np.sqrt(blocks.as_observed, dtype=float)
        weights = 1 + blocks.per_row(_arrays.deviations(moves, blocks.strata, blocks.frequencies))
        weights = _arrays.counted(weights, blocks.frequencies)
        return np.tile(weights, (len(self.streams), 1, 1))
