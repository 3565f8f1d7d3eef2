"""Groups that overlap: each is a stretch of one ordering of the rows, which are held only once."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from pdboot import _arrays, _notes
from pdboot._caching import cached_property
from pdboot._inference.summary import Summary, blank
from pdboot._pipeline.batches import Batch
from pdboot._pipeline.job import Layout, Request
from pdboot._pipeline.options import Options
from pdboot._pipeline.part import Part
from pdboot._records import stored
from pdboot._statistics.registry import NAMED
from pdboot._typing import Array, Bools, Ints


@stored("window bounds")
class Bounds(NamedTuple):
    """Window ``i`` holds the rows ``order[starts[i] : ends[i]]``."""

    order: Ints
    starts: Ints
    ends: Ints
    min_periods: int

    def totals(self, values: Array) -> Ints:
        """Of a whole number for each row, over each window."""
        reached = np.append(0, np.cumsum(values[self.order], dtype=np.int64))
        return reached[self.ends] - reached[self.starts]

    def without(self, dropped: Bools) -> "Bounds":
        kept = ~dropped[self.order]
        before = np.append(0, np.cumsum(kept))
        return Bounds(self.order[kept], before[self.starts], before[self.ends], self.min_periods)


_NO_ROWS = np.empty(0, np.intp)
_NO_WINDOWS = Bounds(_NO_ROWS, _NO_ROWS, _NO_ROWS, 0)


@stored("window layout")
@dataclass(frozen=True, eq=False)
class Windows(Layout):
    """Its groups are the windows. ``codes`` tells only the series that each row belongs to."""

    bounds: Bounds = _NO_WINDOWS
    overlaps = True

    @classmethod
    def over(cls, layout: Layout, bounds: Bounds, options: Options, matching: Any) -> "Windows":
        if matching is not None:
            raise TypeError(
                "windows overlap, so they cannot be compared as groups; label the periods in a "
                "column and group by that, or use resample"
            )
        if options.survey is not None:
            raise ValueError(
                "survey does not combine with rolling or expanding windows; label the periods in "
                "a column and group by that, which makes them domains"
            )
        return cls(**{f.name: getattr(layout, f.name) for f in fields(layout)}, bounds=bounds)

    @cached_property
    def _used(self) -> Bounds:
        counts = self.frequencies
        return self.bounds if counts is None else self.bounds.without(counts == 0)

    @cached_property
    def sizes(self) -> Ints:
        return self._used.ends - self._used.starts

    @cached_property
    def observations(self) -> Ints:
        return self.sizes if self.frequencies is None else self.bounds.totals(self.frequencies)

    def rows_of(self, groups: Ints) -> Ints:
        return self._used.order[_arrays.ranges(self._used.starts[groups], self.sizes[groups])]

    def count(self, marked: Bools, counted: bool = False) -> Ints:
        each = self.frequencies if counted and self.frequencies is not None else 1
        return np.column_stack([self._used.totals(column * each) for column in marked])

    def unfilled(self, request: Request) -> Bools:
        """As in pandas, missing values do not fill a window, except when they are being counted."""
        rows = (self.bounds.ends - self.bounds.starts)[:, None]
        if request.missing is not None and request.statistic.recipe != NAMED["count"].recipe:
            rows = rows - np.column_stack([self.bounds.totals(own) for own in request.missing])
        return np.broadcast_to(rows < self.bounds.min_periods, (len(rows), len(request.values)))


@stored("unfilled part")
@dataclass(eq=False)
class _Unfilled(Part):
    """Windows with fewer values than ``min_periods``, which have no estimate."""

    def blank(self, options: Options) -> Summary:
        return blank(np.full(self.lanes, np.nan), np.full(self.lanes, _notes.MIN_PERIODS), options)


def part_of(request: int, batch: Batch) -> Part:
    return (_Unfilled if batch.unfilled else Part)(request, batch)
