"""Groups across partitions. A row knows its group by the hash of its key."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdboot._frontends.dask import objects
from pdboot._frontends.keys import key_hashes
from pdboot._frontends.pandas.groups import grouped
from pdboot._typing import Ints


@dataclass(frozen=True)
class Grouping:
    """How to find the keys in a partition. Without any, all rows form one group."""

    sources: tuple[Any, ...]  # columns, index levels and functions of the index
    names: tuple[Hashable, ...]
    keywords: dict[str, bool]  # for pandas' groupby

    def distinct(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The keys that occur, missing ones too, as they first appear."""
        return self.factorize(rows)[1]

    def factorize(self, rows: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
        """Each row's position among the distinct keys, and those."""
        if not self.sources:
            return np.zeros(len(rows), np.intp), pd.DataFrame(index=pd.RangeIndex(1))
        found = (_values(rows, source) for source in self.sources)
        columns = {i: pd.Series(key.array, dtype=key.dtype) for i, key in enumerate(found)}
        return _factorize(pd.DataFrame(columns, copy=False))

    def groups(self, distinct: pd.DataFrame) -> "Groups":
        """What pandas makes of these keys: its order, and the categories that do not occur."""
        keys = distinct
        if self.sources:
            by = [distinct[i].rename(name) for i, name in enumerate(self.names)]
            keys = grouped(pd.Series(0, distinct.index).groupby(by, **self.keywords)).keys
        return Groups(keys, unique_hashes(keys, "group keys"))


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups of the whole collection, in table order."""

    keys: pd.DataFrame
    hashes: pd.Index

    def __sizeof__(self) -> int:  # what Dask goes by when it places tasks
        return int(self.keys.memory_usage().sum() + self.hashes.nbytes)


def unique_hashes(values: pd.DataFrame, what: str) -> pd.Index:
    hashes = pd.Index(key_hashes(values))
    if not hashes.is_unique:
        alike = values[hashes.duplicated(keep=False)].head(2).to_numpy().tolist()
        raise ValueError(
            f"the {what} {alike} cannot be told apart across processes; "
            "use numbers, text or times instead"
        )
    return hashes


def merge(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The distinct keys of consecutive partitions."""
    if frames[0].columns.empty:
        return frames[0]
    # An empty partition may have any dtype, but its categories count.
    telling = [f for f in frames if len(f) or "category" in map(str, f.dtypes)]
    return _factorize(objects.concat(telling or frames[:1]))[1]


def _values(rows: pd.DataFrame, source: Any) -> pd.Series | pd.Index:
    if callable(source):
        return rows.index.map(source)
    return rows[source] if source in rows.columns else rows.index.get_level_values(source)


def _factorize(keys: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    codes = np.zeros(len(keys), np.intp)
    for _, key in keys.items():
        own, distinct = pd.factorize(key)
        codes = pd.factorize(codes * (len(distinct) + 1) + own + 1)[0]
    # Codes are numbered as they first appear, so each new one raises the running maximum.
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return codes, keys.take(firsts).reset_index(drop=True)
