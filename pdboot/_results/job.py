"""A call as arrays, with the labels that its results will need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot._arrays import offsets_of
from pdboot._engine.batches import Layout, Request
from pdboot._inference.analysis import Part
from pdboot._inference.options import Options
from pdboot._inference.summary import Summary
from pdboot._typing import Ints


class Name(NamedTuple):
    """What a result is of, within its group."""

    column: str
    statistic: str
    kind: Any  # turns floats back into numbers or times
    place: int  # results of a group are listed in this order


@dataclass(frozen=True, eq=False)
class Job:
    layout: Layout
    requests: list[Request]
    names: list[list[Name]]  # for each request, for each of its columns
    keys: pd.DataFrame  # a row per group
    index: pd.Index  # a label per row
    options: Options
    cluster_keys: tuple[pd.Series, ...] = ()  # what a fit's plots call each row's cluster


@dataclass(frozen=True, eq=False)
class Named:
    """Each lane's name, as a position in ``names``."""

    names: list[Name]
    codes: Ints

    @classmethod
    def of(cls, job: Job, parts: Sequence[Part], lanes: Summary) -> "Named":
        names = [name for request in job.names for name in request]
        firsts = offsets_of(np.array([len(request) for request in job.names], np.int64))
        codes = firsts[lanes["request"]] + lanes["column"]
        known: dict[Name, int] = {}
        start = 0
        for part in parts:
            if part.outputs is not None:
                for lane, name in enumerate(part.outputs.named(names[codes[start]]), start):
                    codes[lane] = known.setdefault(name, len(names) + len(known))
            start += part.lanes
        return cls(names + list(known), codes)

    def take(self, lanes: Ints) -> "Named":
        return Named(self.names, self.codes[lanes])

    def order(self, groups: Ints) -> Ints:
        """The lanes in table order. A function's outputs stay as it returned them."""
        places = np.array([name.place for name in self.names], np.int64)
        return np.lexsort((places[self.codes], groups))

    def identities(self) -> Ints:
        """Equal for lanes of different groups that hold the same result."""
        seen: dict[Any, int] = {}
        numbers = [seen.setdefault((n.column, n.statistic, n.place), len(seen)) for n in self.names]
        return np.array(numbers, np.int64)[self.codes]
