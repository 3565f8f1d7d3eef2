"""Leave-one-out values and the jackknife's formulas, stratified as JKn in R's survey."""

from dataclasses import dataclass

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._engine.design import Design
from pdboot._random.stream import Purpose, word
from pdboot._typing import Floats, Ints, Keys


@dataclass(frozen=True, eq=False)
class Deleted:
    """How far each deletion moves each lane's statistic.

    The formulas use shifts, which values would round away when the estimate is large.
    """

    shifts: Floats  # (lanes, deletions)
    strata: Ints  # offsets into the deletions
    members: Ints | None = None  # each unit's deletion, where several units go at once
    values: Floats | None = None  # where known: without an outlier, estimate + shift is rounding

    def replicates(self, estimate: Floats) -> Floats:
        return estimate[:, None] + self.shifts if self.values is None else self.values

    @property
    def kept_share(self) -> Floats:
        """(n - 1) / n of each deletion's stratum."""
        return _arrays.per_member(1 - 1 / np.diff(self.strata), self.strata)

    @cached_property
    def influence(self) -> Floats:
        """What one more draw of each unit adds to the statistic, to first order."""
        influence = _arrays.deviations(self.shifts, self.strata)
        influence *= -self.kept_share
        return influence

    def bias(self) -> Floats:
        return (self.shifts * self.kept_share).sum(axis=-1)

    def standard_error(self) -> Floats:
        spread = _arrays.deviations(self.shifts, self.strata)
        spread *= np.sqrt(self.kept_share)
        return _arrays.norm(spread)


def acceleration(influence: Floats) -> Floats:
    scaled = influence / _arrays.magnitude(influence)[:, None]
    squares = np.einsum("lj,lj->l", scaled, scaled)
    cubes = np.einsum("lj,lj,lj->l", scaled, scaled, scaled)
    return np.where(squares == 0, 0.0, cubes / (6 * squares**1.5))


def random_groups(design: Design, keys: Keys, count: int) -> tuple[Ints, Ints]:
    """About ``count`` groups of units within strata: each unit's group, and the groups' strata.

    They are random because data is often sorted or periodic, which would distort the skewness.
    """
    sizes = np.diff(design.strata)
    groups = np.clip(sizes * count // design.units, np.minimum(sizes, 3), sizes)
    strata = _arrays.offsets_of(groups)
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    order = np.argsort(word(word(keys, Purpose.GROUPING), np.arange(design.units)))
    order = order[_arrays.stable_order(stratum[order])]
    members = np.empty(design.units, np.int64)
    members[order] = strata[stratum] + np.arange(design.units) % groups[stratum]
    return members, strata


def pooled_factors(strata: Ints) -> Floats:
    """JKn's shifts over plain deletion's, for a statistic that pools the strata."""
    sizes = np.diff(strata)
    return sizes / np.maximum(sizes - 1, 1) * (1 - 1 / strata[-1])


def as_reweighted(shifts: Floats, strata: Ints, factors: Floats) -> Floats:
    """From plain deletions to JKn's, which give the deleted unit's weight to its stratum.

    ``factors`` is 1 for a statistic that weighs the strata itself, up to ``pooled_factors``.
    """
    alone = _arrays.per_member(np.diff(strata) == 1, strata)
    spread = np.where(alone, 0, _arrays.deviations(shifts, strata))
    gap = np.where(np.diff(strata) > 1, pooled_factors(strata) - 1, 0)
    pools = ((factors - 1) * gap).sum(axis=-1, keepdims=True) > (gap * gap).sum() / 2
    # Plain deletion also shrinks a stratum's share of a pool. Over all strata that cancels.
    level = np.where(pools, np.nanmean(shifts, axis=-1, keepdims=True), shifts - spread)
    return np.where(alone, 0, spread * _arrays.per_member(factors, strata) + level)
