"""The first stage of a sample design, which every group shares as a domain."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._records import stored
from pdboot._schemes.design import FEW_CLUSTERS, Design
from pdboot._typing import Bools, Floats, Ints


@stored("survey design")
@dataclass(frozen=True, eq=False)
class SurveyDesign(Design):
    unsampled: Any = None  # of each stratum, the share that the finite population correction leaves
    merged: Any = None  # whether each stratum took in a lone cluster

    @cached_property
    def _occupied(self) -> Ints:
        """In each stratum, the units that hold rows of the domain."""
        return _arrays.segment_sums((self.totals(np.ones(self.rows)) > 0).astype(int), self.strata)

    @property
    def freedom(self) -> int:
        return int(self.freedom_of(self._occupied))

    def freedom_of(self, occupied: Ints) -> Any:
        """The design's own in the strata that the domain reaches, and fewer than its units."""
        reached = ((occupied > 0) & (self.unsampled > 0)) @ (self.stratum_sizes - 1)
        return np.maximum(1, np.minimum(reached, occupied.sum(axis=-1) - 1))

    @cached_property
    def few_units(self) -> bool:
        return self.independent_units < FEW_CLUSTERS or bool(self._occupied[self.merged].any())


@stored("first stage")
class FirstStage(NamedTuple):
    design: SurveyDesign
    units: Ints  # each row's

    @classmethod
    def of(cls, stratum: Ints, units: Ints, sampled: Floats) -> "FirstStage":
        """From each unit's stratum, each row's unit, and the share sampled in each stratum."""
        lone = (np.bincount(stratum) == 1) & (sampled < 1)
        home = _homes(lone, np.bincount(stratum), sampled)
        unsampled, merged = np.zeros(home.max() + 1), np.zeros(home.max() + 1, bool)
        np.maximum.at(unsampled, home, 1 - sampled)
        merged[home[lone]] = True
        units = np.argsort(_arrays.stable_order(home[stratum]))[units]
        strata, clusters = (_arrays.offsets_of(np.bincount(own)) for own in (home[stratum], units))
        return cls(SurveyDesign(strata, clusters, unsampled=unsampled, merged=merged), units)

    def domain(self, rows: Ints) -> tuple[Ints, Design, Ints | None]:
        """The rows in unit order, the design that they lie in, and their units."""
        rows = rows[_arrays.stable_order(self.units[rows])]
        return rows, self.design, self.units[rows]


def _homes(lone: Bools, sizes: Ints, sampled: Floats) -> Ints:
    """Strata of one cluster form one together. If there is just one, it joins the smallest."""
    home = np.arange(len(lone))
    if np.count_nonzero(lone) > 1:
        home[lone] = lone.argmax()
    elif lone.any():
        home[lone] = np.lexsort((sizes, sampled == 1, lone))[0]
    return np.unique(home, return_inverse=True)[1]
