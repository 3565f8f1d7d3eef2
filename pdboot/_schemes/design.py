"""What is resampled: units, which are rows or clusters of rows, in strata or in blocks."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._random.tiles import Tiles
from pdboot._records import stored
from pdboot._typing import Array, Floats, Ints

FEW_IN_STRATUM = 5
FEW_CLUSTERS = 10


@stored("design")
@dataclass(frozen=True, eq=False)
class Design:
    """The units of rows that are sorted by stratum and then by cluster."""

    strata: Ints  # offsets into the units
    clusters: Ints | None = None  # offsets into the rows; empty ones occur in paired contrasts
    block: int = 0  # units
    block_kind: str = "circular"
    frequencies: Ints | None = None  # the observations that each row stands for; all at least 1

    @property
    def units(self) -> int:
        return int(self.strata[-1])

    @property
    def rows(self) -> int:
        return self.units if self.clusters is None else int(self.clusters[-1])

    @cached_property
    def stratum_sizes(self) -> Ints:
        """In units, each as often as its frequency."""
        return _arrays.sizes_of(self.strata, self.frequencies)

    @property
    def size(self) -> int:
        return self.units if self.frequencies is None else int(self.stratum_sizes.sum())

    @property
    def as_observed(self) -> Array:
        """The multipliers of the data itself."""
        return np.ones(self.units, np.uint8) if self.frequencies is None else self.frequencies

    @property
    def stratified(self) -> bool:
        return len(self.strata) > 2

    @property
    def plain(self) -> bool:
        """Whether rows are drawn one by one from a single pool."""
        return self.clusters is None and not self.stratified and not self.block

    @cached_property
    def tiles(self) -> Tiles:
        if self.stratified or self.clusters is None:
            return Tiles.of(self.strata)
        return of_rows(self.units).tiles  # shared between groups

    @cached_property
    def blocks(self) -> "Design":
        """What the jackknife deletes, in a design whose rows are this one's units.

        That is near-equal, separate blocks as clusters or, without ``block``, each unit alone.
        """
        if not self.block:
            return Design(self.strata, frequencies=self.frequencies)
        count = max(1, self.units // self.block)
        return Design(np.array([0, count]), np.arange(count + 1) * self.units // count)

    @property
    def block_of_unit(self) -> Ints | None:
        return self.blocks.unit_of_row() if self.block else None

    @property
    def jackknife_design(self) -> "Design":
        """``blocks``, as offsets into this design's own rows."""
        edges = self.blocks.clusters
        if edges is None:
            return self
        return Design(self.blocks.strata, edges if self.clusters is None else self.clusters[edges])

    @cached_property
    def independent_units(self) -> int:
        clusters = self.jackknife_design.clusters
        return self.size if clusters is None else int(np.count_nonzero(_arrays.sizes_of(clusters)))

    @property
    def freedom(self) -> int:
        return max(1, self.independent_units - (len(self.strata) - 1))

    @cached_property
    def few_units(self) -> bool:
        if self.stratified and self.stratum_sizes.min() < FEW_IN_STRATUM:
            return True
        return self.jackknife_design.clusters is not None and self.independent_units < FEW_CLUSTERS

    def units_with_weight(self, weights: Floats) -> tuple[Ints, Ints]:
        """For ``weights`` (lanes, rows), the units that have any, and their degrees of freedom."""
        design = self.jackknife_design
        occupied = _arrays.counted((design.totals(weights) > 0).astype(int), self.frequencies)
        occupied = _arrays.segment_sums(occupied, design.strata)
        return occupied.sum(axis=-1), self.freedom_of(occupied)

    def freedom_of(self, occupied: Ints) -> Any:
        """If so many units of each stratum have weight."""
        return np.maximum(1, occupied.sum(axis=-1) - np.count_nonzero(occupied, axis=-1))

    def effective_units(self, weights: Floats) -> Floats:
        """Kish's (1965) number of equal units that would give a mean as much precision."""
        totals = self.jackknife_design.totals(weights)
        weight = _arrays.counted(totals, self.frequencies).sum(axis=-1)
        return (weight / _arrays.norm(totals, self.frequencies)) ** 2

    def unit_of_row(self) -> Ints:
        return self.per_row(np.arange(self.units))

    def per_row(self, values: Array) -> Array:
        """From a value per unit to one for each of its rows."""
        if self.clusters is None:
            return values
        return np.repeat(values, _arrays.sizes_of(self.clusters), axis=-1)

    def totals(self, values: Floats) -> Floats:
        """From a value per row to their sum per unit."""
        return values if self.clusters is None else _arrays.segment_sums(values, self.clusters)

    def expand(self, units: Ints) -> tuple[Ints, "Design"]:
        """The rows of the listed units, and their design if the list is a resample.

        With clusters the list is one-dimensional, as resamples differ in length.
        """
        if self.clusters is None:
            return units, self
        sizes = self.clusters[units + 1] - self.clusters[units]
        strata = self.strata if len(units) == self.units else np.array([0, len(units)])
        design = replace(self, strata=strata, clusters=_arrays.offsets_of(sizes))
        return _arrays.ranges(self.clusters[units], sizes), design

    def recounted(self, counts: Ints) -> tuple[Ints, "Design"]:
        """For a resample of counted rows, those that it holds and their design."""
        strata = _arrays.offsets_of(_arrays.segment_sums((counts > 0).astype(int), self.strata))
        return np.flatnonzero(counts), Design(strata, frequencies=counts[counts > 0])

    def in_blocks(self, length: int, kind: str) -> "Design":
        return replace(self, block=min(length, self.units), block_kind=kind) if length else self


@dataclass(frozen=True, eq=False)
class Stacked(Design):
    """For summed lanes whose clusters differ in size. ``clusters`` is that of the first lane."""

    edges: Any = None  # (lanes, units + 1)

    def totals(self, values: Floats) -> Floats:
        if values.ndim == 1:
            return super().totals(values)
        values = np.broadcast_to(values, (len(self.edges), *values.shape[1:]))
        firsts = np.arange(0, values.size, self.rows).reshape(len(values), -1, 1)
        sums = np.add.reduceat(values.ravel(), (firsts + self.edges[:, None, :-1]).ravel())
        return sums.reshape(*values.shape[:-1], -1)


@lru_cache(maxsize=256)
def of_rows(n: int, block: int = 0, block_kind: str = "circular") -> Design:
    return Design(np.array([0, n])).in_blocks(block, block_kind)


def arrange(
    strata: Ints | None, clusters: Ints | None, in_sequence: bool = False
) -> tuple[Ints, Design]:
    """The order that sorts rows into units, and the design.

    Strata and clusters are numbered as they first appear, so neither their labels nor the rows
    of other groups can change the draws. Clusters ``in_sequence`` keep the order of their codes.
    """
    if clusters is None:
        assert strata is not None
        strata = _arrays.by_first_appearance(strata)
        return _arrays.stable_order(strata), Design(_arrays.offsets_of(np.bincount(strata)))
    if in_sequence:
        clusters = np.unique(clusters, return_inverse=True)[1]
    else:
        clusters = _arrays.by_first_appearance(clusters)
    count = clusters.max() + 1
    offsets = np.array([0, count])
    if strata is not None:
        stratum = np.empty(count, np.intp)
        stratum[clusters] = _arrays.by_first_appearance(strata)
        clusters = np.argsort(_arrays.stable_order(stratum))[clusters]
        offsets = _arrays.offsets_of(np.bincount(stratum))
    design = Design(offsets, _arrays.offsets_of(np.bincount(clusters)))
    return _arrays.stable_order(clusters), design
