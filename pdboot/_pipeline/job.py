"""What a front end asks for, as arrays, and what it gets back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._inference.summary import Summary, blank
from pdboot._pipeline.options import Options
from pdboot._records import stored
from pdboot._statistics.base import Statistic
from pdboot._statistics.functions import Evaluator
from pdboot._typing import Bools, Floats, Ints, Keys

COUNTS = ("request", "group", "column", "name", "n", "n_missing", "block")


@stored("layout")
@dataclass(frozen=True, eq=False)
class Layout:
    """The groups and design of a table's rows."""

    n_rows: int
    codes: Ints | None  # each row's group, or -1; None for a single group
    streams: Keys  # each group's random stream
    strata: Ints | None = None
    clusters: Ints | None = None  # nested in strata
    weights: Floats | None = None
    block: int | str = 0
    block_kind: str = "circular"
    skipna: bool = True
    leaders: Ints | None = None  # groups with the same leader draw their clusters together
    frequencies: Ints | None = None  # rows that have none are in no group
    factors: Ints | None = None  # (factors, rows), where the clusters are their crossings
    survey: Any = None  # a FirstStage or ReplicateWeights, of which every group is a domain
    overlaps = False  # whether a row may be in several groups

    @property
    def is_paired(self) -> bool:
        return self.leaders is not None or self.survey is not None

    @cached_property
    def observations(self) -> Ints:
        """In each group."""
        if self.frequencies is None or self.codes is None:
            return self.sizes
        totals = np.bincount(self.codes + 1, self.frequencies, len(self.streams) + 1)
        return totals[1:].astype(np.int64)

    @cached_property
    def sizes(self) -> Ints:
        if self.codes is None:
            return np.array([self.n_rows])
        return np.bincount(self.codes + 1, minlength=len(self.streams) + 1)[1:]

    @cached_property
    def has_zero_weights(self) -> bool:
        return self.weights is not None and not self.weights.all()

    @cached_property
    def _order(self) -> tuple[Ints, Ints]:
        """The rows sorted by group, and where each group starts among them."""
        assert self.codes is not None
        dropped = self.n_rows - self.sizes.sum()
        return _arrays.stable_order(self.codes + 1), _arrays.offsets_of(self.sizes) + dropped

    def rows_of(self, groups: Ints) -> Ints:
        """The rows of each of ``groups``, end to end."""
        if self.codes is None:
            return np.tile(np.arange(self.n_rows), len(groups))
        order, starts = self._order
        return order[_arrays.ranges(starts[groups], self.sizes[groups])]

    def count(self, marked: Bools, counted: bool = False) -> Ints:
        """Of (columns, rows), the marks as (groups, columns); if ``counted``, by frequencies."""
        if self.codes is None:
            return np.count_nonzero(marked, axis=-1)[None]
        columns, rows = np.nonzero(marked)
        cells = (self.codes[rows] + 1) * len(marked) + columns
        each = self.frequencies[rows] if counted and self.frequencies is not None else None
        found = np.bincount(cells, each, (len(self.streams) + 1) * len(marked))
        return found.reshape(-1, len(marked))[1:].astype(np.int64)

    def unfilled(self, request: "Request") -> Bools | None:
        """(groups, columns): those that the user asked to leave without a result."""
        return None


@stored("name")
class Name(NamedTuple):
    """What a result is of, within its group."""

    column: str
    statistic: str
    kind: Any  # turns floats back into numbers or times
    place: int  # results of a group are listed in this order


@stored("request")
@dataclass(frozen=True, eq=False)
class Request:
    """One statistic, to be computed for each of several columns in every group."""

    statistic: Statistic
    values: Floats  # (columns, what the statistic reads of each, rows); NaN where missing
    # Takes a function, a group, a column and the positions of its rows.
    bind: Callable[[Callable[..., Any], int, int, Ints], Evaluator]
    names: list[Name]  # one per column
    gaps: Bools | None = None  # (columns, rows): those to drop, if not all that have a NaN
    has_dates: bool = False  # whether any values are counted from a date of their own

    @cached_property
    def missing(self) -> Bools | None:
        """(columns, rows), or None if no row is to be dropped."""
        if self.statistic.whole_rows:
            return None
        missing = np.asarray(np.isnan(self.values).any(axis=1) if self.gaps is None else self.gaps)
        return missing if missing.any() else None


@stored("job")
@dataclass(frozen=True, eq=False)
class Job:
    layout: Layout
    requests: list[Request]
    options: Options
    keys: pd.DataFrame  # a row per group
    index: pd.Index  # a label per row
    cluster_keys: tuple[pd.Series, ...] = ()  # what a fit's plots call each row's cluster
    matching: Any = None  # in a contrast, the Matching of groups with their references
    complete: bool = True  # whether these are all the groups of the call


@stored("results")
@dataclass(frozen=True, eq=False)
class Results:
    """The result columns of some lanes, with the ``COUNTS``. "name" is a position in ``names``."""

    lanes: Summary
    names: list[Name]
    paired: bool = False  # whether any groups of a contrast were drawn together

    @classmethod
    def joined(cls, pieces: Sequence["Results"], options: Options) -> "Results":
        if len(pieces) == 1:
            return pieces[0]
        none = np.empty(0, np.int64)
        each = [blank(np.empty(0), none, options) | dict.fromkeys(COUNTS, none)]
        names: list[Name] = []
        for piece in pieces:
            each.append(piece.lanes | {"name": piece.lanes["name"] + len(names)})
            names += piece.names
        lanes = {key: np.concatenate([own[key] for own in each]) for key in each[0]}
        return cls(lanes, names, any(piece.paired for piece in pieces))

    @classmethod
    def none(cls, job: Job) -> "Results":
        """No lanes, but the names, whose kinds give an empty table its dtypes."""
        names = [name for request in job.requests for name in request.names]
        return cls(cls.joined([], job.options).lanes, names)

    def order(self) -> Ints:
        """The lanes in table order. A function's outputs stay as it returned them."""
        places = np.array([name.place for name in self.names], np.int64)
        return np.lexsort((places[self.lanes["name"]], self.lanes["group"]))
