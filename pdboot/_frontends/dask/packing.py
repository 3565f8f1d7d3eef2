"""Rows in the form in which they are shuffled.

Shuffles need text labels. The one on disk loses categories that differ between partitions, and the
one between workers fails on categories that are intervals. So a categorical travels as the hashes
of its values, and gets the categories of the whole collection back on arrival.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from pandas.api.types import union_categoricals

from pdboot._frontends.dask.keys import unique_hashes
from pdboot._frontends.keys import key_hashes

Categories = dict[int, pd.Categorical]  # without values, by position among the fields


def _fields(rows: pd.DataFrame) -> list[pd.Series]:
    """The columns, and then the levels of the index."""
    levels = (rows.index.get_level_values(i) for i in range(rows.index.nlevels))
    fields = [*(column for _, column in rows.items()), *levels]
    return [pd.Series(field.array, dtype=field.dtype, copy=False) for field in fields]


def merge(parts: Sequence[Categories]) -> Categories:
    """The categories of consecutive partitions, in the order that ``compute`` gives them."""
    merged = {}
    for i, first in parts[0].items():
        # The dtype of no categories says nothing, and would not mix with the others.
        telling = [part[i] for part in parts if len(part[i].categories)]
        merged[i] = union_categoricals(telling or [first])
    return merged


@dataclass(frozen=True, eq=False)
class Packing:
    """The labels of a collection's columns and index, and which of those fields are categorical."""

    columns: pd.Index
    index_names: list[object]
    categorical: list[int]

    @classmethod
    def of(cls, empty: pd.DataFrame) -> "Packing":
        categorical = [i for i, field in enumerate(_fields(empty)) if field.dtype == "category"]
        return cls(empty.columns, list(empty.index.names), categorical)

    def categories(self, rows: pd.DataFrame) -> Categories:
        fields = _fields(rows) if self.categorical else []
        dtypes = {i: fields[i].astype("category").dtype for i in self.categorical}
        return {i: pd.Categorical([], dtype=dtype) for i, dtype in dtypes.items()}

    def pack(self, rows: pd.DataFrame) -> pd.DataFrame:
        packed = {
            str(i): key_hashes(field.to_frame()) if i in self.categorical else field
            for i, field in enumerate(_fields(rows))
        }
        return pd.DataFrame(packed, copy=False)

    def unpack(self, packed: pd.DataFrame, decoders: dict[int, pd.Series]) -> pd.DataFrame:
        width = len(self.columns)
        packed = packed.reset_index(drop=True)
        fields = [packed[str(i)] for i in range(width + len(self.index_names))]
        for i, by_hash in decoders.items():
            fields[i] = by_hash.reindex(fields[i].to_numpy()).reset_index(drop=True)
        levels = [pd.Index(field, dtype=field.dtype) for field in fields[width:]]
        index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        rows = pd.DataFrame(dict(enumerate(fields[:width])), packed.index, copy=False)
        rows.columns, rows.index = self.columns, index.set_names(self.index_names)
        return rows


def decoder(categorical: pd.Categorical) -> pd.Series:
    """Each of its categories, under its hash."""
    hashes = unique_hashes(pd.DataFrame({0: categorical.categories}), "categories")
    return pd.Series(pd.Categorical.from_codes(range(len(hashes)), dtype=categorical.dtype), hashes)
