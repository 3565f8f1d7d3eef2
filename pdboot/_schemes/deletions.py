"""Leave-one-out shifts, and the jackknife's formulas on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._random.stream import Purpose, word
from pdboot._records import stored
from pdboot._typing import Floats, Ints, Keys

MOST_GROUPS = 1000  # of a grouped jackknife


@stored("derivatives")
class Derivatives(NamedTuple):
    influence: Floats  # (lanes, units): the first derivatives by each unit's count
    bias: Floats  # half the sum of the second derivatives
    counts: Ints | None = None  # the observations that share each derivative

    @property
    def standard_error(self) -> Floats:
        return _arrays.norm(self.influence, self.counts)

    @property
    def acceleration(self) -> Floats:
        """Davison and Hinkley (1997), (5.23)."""
        scaled = self.influence / _arrays.magnitude(self.influence)[:, None]
        counted = _arrays.counted(scaled, self.counts)
        squares, cubes = np.einsum("lj,lj->l", scaled, counted), (scaled**2 * counted).sum(axis=-1)
        return np.where(squares == 0, 0.0, cubes / (6 * squares**1.5))


@stored("deleted")
@dataclass(frozen=True, eq=False)
class Deleted:
    """How far each deletion moves each lane's statistic.

    The formulas use shifts, which values would round away when the estimate is large.
    """

    shifts: Floats  # (lanes, deletions)
    strata: Ints  # offsets into the deletions
    members: Ints | None = None  # each unit's deletion, where several units go at once
    values: Floats | None = None  # where known: without an outlier, estimate + shift is rounding
    counts: Ints | None = None  # the observations whose deletions give each shift

    @property
    def deviations(self) -> Floats:
        return _arrays.deviations(self.shifts, self.strata, self.counts)

    @property
    def kept_share(self) -> Floats:
        return _arrays.kept_share(self.strata, self.counts)

    @property
    def influence(self) -> Floats:
        """What one more draw of each unit adds to the statistic, to first order."""
        influence = self.deviations
        influence *= -self.kept_share
        return influence

    @cached_property
    def tally(self) -> "Tally":
        return Tally.of(self.shifts, self.strata, self.counts)


class Tally(NamedTuple):
    """All that the formulas need of the shifts, as (lanes, strata). Tallies of stretches merge."""

    sizes: Ints
    means: Floats
    reach: Floats  # (lanes,): the largest deviation from a mean, in which the powers are measured
    squares: Floats
    cubes: Floats
    fourths: Floats

    @classmethod
    def of(cls, values: Floats, strata: Ints, counts: Ints | None = None) -> "Tally":
        def sums(terms: Floats) -> Floats:
            return _arrays.segment_sums(_arrays.counted(terms, counts), strata)

        sizes = _arrays.sizes_of(strata, counts)
        means = sums(values) / sizes
        scaled = values - _arrays.per_member(means, strata)
        reach = np.maximum(scaled.max(axis=-1), -scaled.min(axis=-1))
        scaled /= np.where(reach == 0, 1, reach)[:, None]
        powers = scaled * scaled
        squares = sums(powers)
        scaled *= powers
        powers *= powers
        return cls(sizes, means, reach, squares, sums(scaled), sums(powers))

    @classmethod
    def merged(cls, parts: Sequence["Tally"]) -> "Tally":
        """Of one lane in one stratum, by the updating formulas of Chan, Golub and LeVeque."""
        sizes, means, reaches, *powers = (np.ravel(f) for f in zip(*parts, strict=True))
        mean = means[0] + sizes @ (means - means[0]) / sizes.sum()
        reach = (np.abs(means - mean) + reaches).max(keepdims=True)
        gaps, scales = np.array([means - mean, reaches]) / (reach[0] or 1)
        squares, cubes, fourths = (sums * scales**k for k, sums in enumerate(powers, 2))
        fourths += gaps * (4 * cubes + gaps * (6 * squares + sizes * gaps**2))
        cubes += gaps * (3 * squares + sizes * gaps**2)
        squares += sizes * gaps**2
        totals = np.sum([squares, cubes, fourths], axis=-1).reshape(3, 1, 1)
        return cls(sizes.sum(keepdims=True), np.reshape(mean, (1, 1)), reach, *totals)

    def bias(self) -> Floats:
        """Quenouille's: Efron and Tibshirani (1993), (11.3), summed over the strata."""
        return self.means @ (self.sizes - 1)

    def standard_error(self) -> Floats:
        """Efron and Tibshirani (1993), (11.5), with the variances of the strata added."""
        return self.reach * np.sqrt(self.squares @ (1 - 1 / self.sizes))

    def carriers(self) -> Floats:
        """How many units carry the variance: k if k share it equally, n / 3 for a normal mean."""
        share = 1 - 1 / self.sizes
        return (self.squares @ share) ** 2 / (self.fourths @ share**2)

    def acceleration(self, rounding: Floats | float = 0.0) -> Floats:
        """Efron and Tibshirani (1993), (14.15); zero where the shifts differ only by rounding."""
        share = 1 - 1 / self.sizes
        squares, cubes = self.squares @ share**2, self.cubes @ share**3
        # Built-in statistics give exact shifts, which at large n lie below their own rounding.
        flat = self.reach * self.sizes.sum() <= rounding
        return np.where(flat, 0.0, -cubes / (6 * squares**1.5))


def random_groups(strata: Ints, stream: Keys, count: int) -> tuple[Ints, Ints]:
    """About ``count`` groups of units within strata: each unit's group, and the groups' strata.

    They are random because data is often sorted or periodic, which would distort the skewness.
    """
    sizes, units = _arrays.sizes_of(strata), strata[-1]
    groups = np.clip(sizes * count // units, np.minimum(sizes, 3), sizes)
    pools = first = np.arange(len(sizes))
    if groups.sum() > MOST_GROUPS:
        # Small strata with as many groups are pooled: a deletion takes one group from each.
        small = groups <= 3
        kinds = max(1, min(count, MOST_GROUPS - groups[~small].sum()) // 6)
        labels = np.where(small, -groups - 3 * (pools % kinds), pools)
        _, first, pools = np.unique(labels, return_index=True, return_inverse=True)
    offsets = _arrays.offsets_of(groups[first])
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    order = np.argsort(word(word(stream, Purpose.GROUPING), np.arange(units)))
    order = order[_arrays.stable_order(stratum[order])]
    members = np.empty(units, np.intp)
    members[order] = offsets[pools[stratum]] + np.arange(units) % groups[stratum]
    return members, offsets


def pooled_factors(plain: Deleted) -> Floats:
    """JKn's shifts over plain deletion's, for a statistic that pools the strata."""
    sizes = _arrays.sizes_of(plain.strata, plain.counts)
    return sizes / np.maximum(sizes - 1, 1) * (1 - 1 / sizes.sum())


def as_reweighted(plain: Deleted, factors: Floats) -> Floats:
    """From plain deletions to JKn's, which give the deleted unit's weight to its stratum.

    ``factors`` is 1 for a statistic that weighs the strata itself, up to ``pooled_factors``.
    """
    shifts, strata, alone = plain.shifts, plain.strata, plain.kept_share == 0
    spread = np.where(alone, 0, plain.deviations)
    gap = np.where(_arrays.sizes_of(strata, plain.counts) > 1, pooled_factors(plain) - 1, 0)
    pools = ((factors - 1) * gap).sum(axis=-1, keepdims=True) > (gap * gap).sum() / 2
    # Plain deletion also shrinks a stratum's share of a pool. Over all strata that cancels.
    known = _arrays.counted(~np.isnan(shifts), plain.counts)
    mean = np.nansum(shifts * known, axis=-1, keepdims=True) / known.sum(-1, keepdims=True)
    level = np.where(pools, mean, shifts - spread)
    return np.where(alone, 0, spread * _arrays.per_member(factors, strata) + level)
