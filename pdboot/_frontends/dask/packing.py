"""Rows in the form in which they are shuffled.

Shuffles need text labels. The one on disk loses categories that differ between partitions, and the
one between workers fails on categories that are intervals. So a categorical travels as the hashes
of its values, and gets the categories of the whole collection back on arrival.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from pandas.api.types import union_categoricals

from pdboot._frontends.keys import key_hashes
from pdboot._typing import Keys

Categories = dict[int, pd.Categorical]  # without values, by position among the fields


def _fields(rows: pd.DataFrame) -> list[pd.Series]:
    """The columns, and then the levels of the index."""
    levels = (rows.index.get_level_values(i) for i in range(rows.index.nlevels))
    fields = [*(column for _, column in rows.items()), *levels]
    return [pd.Series(field.array, dtype=field.dtype, copy=False) for field in fields]


def _hashes(values: pd.Series | pd.Index) -> Keys:
    return key_hashes(pd.DataFrame({0: values}))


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
            str(i): _hashes(field) if i in self.categorical else field
            for i, field in enumerate(_fields(rows))
        }
        return pd.DataFrame(packed, copy=False)

    def unpack(self, packed: pd.DataFrame, decoders: dict[int, "Decoder"]) -> pd.DataFrame:
        width = len(self.columns)
        packed = packed.reset_index(drop=True)
        fields = [packed[str(i)] for i in range(width + len(self.index_names))]
        for i, decoder in decoders.items():
            fields[i] = decoder.values(fields[i].to_numpy())
        levels = [pd.Index(field, dtype=field.dtype) for field in fields[width:]]
        index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        rows = pd.DataFrame(dict(enumerate(fields[:width])), packed.index, copy=False)
        rows.columns, rows.index = self.columns, index.set_names(self.index_names)
        return rows


@dataclass(frozen=True, eq=False)
class Decoder:
    """From hashes back to the values of one categorical."""

    dtype: pd.CategoricalDtype
    hashes: pd.Index

    @classmethod
    def of(cls, categorical: pd.Categorical) -> "Decoder":
        hashes = pd.Index(_hashes(categorical.categories))
        if not hashes.is_unique:
            alike = categorical.categories[hashes.duplicated(keep=False)][:2].tolist()
            raise ValueError(
                f"the categories {alike} cannot be told apart across processes; "
                "rename them to numbers, text or times"
            )
        return cls(categorical.dtype, hashes)

    def values(self, hashes: Keys) -> pd.Series:
        codes = self.hashes.get_indexer(hashes)  # -1 for a missing value
        return pd.Series(pd.Categorical.from_codes(codes, dtype=self.dtype))
