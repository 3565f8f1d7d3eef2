"""Owen's (2007) pigeonhole bootstrap: the levels of crossed factors are drawn independently."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._random.stream import Purpose, word
from pdboot._records import stored
from pdboot._schemes.base import Options, Scheme
from pdboot._schemes.design import Design, of_rows
from pdboot._typing import Floats, Ints


@stored("crossed design")
@dataclass(frozen=True, eq=False)
class CrossedDesign(Design):
    """A unit is a cell: the rows with one level of every factor."""

    levels: Any = None  # (factors, units), numbered as they first appear

    @classmethod
    def of(cls, cells: Design, factors: Ints) -> "CrossedDesign":
        """``factors`` (factors, rows) is in the order of the cells."""
        assert cells.clusters is not None
        levels = [_arrays.by_first_appearance(own[cells.clusters[:-1]]) for own in factors]
        return cls(cells.strata, cells.clusters, levels=np.array(levels))

    def _fewest_levels(self, weights: Floats) -> int:
        return min(len(np.unique(own)) for own in self.levels[:, self.totals(weights) > 0])

    @cached_property
    def independent_units(self) -> int:
        return self._fewest_levels(np.ones(self.rows))

    def units_with_weight(self, weights: Floats) -> tuple[Ints, Ints]:
        units = np.array([self._fewest_levels(own) for own in weights])
        return units, np.maximum(1, units - 1)


class Pigeonhole(Scheme):
    """A cell counts as the product of its levels' counts. Frozen: factor k reads word k."""

    design: CrossedDesign
    whole = False  # a product may pass what a count can hold
    draws = None
    intervals = ("expanded_percentile", "percentile", "basic", "normal", "t")

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        yield from super().refusals(options)
        if options.strata is not None or options.block:
            yield (
                "scheme='pigeonhole' does not combine with strata or block, as a factor's levels "
                "cross them; for runs of dates in a panel pass cluster and block without a scheme"
            )

    def multipliers(self, start: int, stop: int) -> Floats:
        weights = np.ones((len(self.streams), stop - start, self.design.units))
        for factor, levels in enumerate(self.design.levels):
            keys = word(word(self.streams, Purpose.FACTORS), factor)
            counts = of_rows(int(levels.max()) + 1).tiles.counts(keys, start, stop, self.compiled)
            weights *= counts.take(levels, axis=-1)
        return weights
