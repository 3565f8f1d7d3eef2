"""The rows that users' functions are called on, as plain data."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pdboot._frontends.columns import NUMBER, to_floats
from pdboot._records import stored
from pdboot._typing import Array, Floats, Ints


@stored("source")
@dataclass(frozen=True, eq=False)
class Source:
    index: pd.Index
    # Floats (columns, reads, rows), or for each read an array (columns, rows) of any dtype.
    values: Floats | list[Array] = field(default_factory=list)
    names: Sequence[Sequence[Hashable]] = ()  # for each column, those of what it reads
    intact: dict[int, Any] = field(default_factory=dict)  # pandas objects that replace a column
    like: pd.Series | None = None  # lends its subclass and attrs
    as_frame: bool = False
    whole_rows: bool = False  # if not, numbers become float64

    def argument(self, column: int, rows: Ints) -> pd.Series | pd.DataFrame:
        if column in self.intact:
            return self.intact[column].take(rows)
        if isinstance(self.values, np.ndarray):
            arrays = list(self.values[column][:, rows])
        else:
            arrays = [array[column, rows] for array in self.values]
            arrays = arrays if self.whole_rows else [_numbers(array) for array in arrays]
        index, names = self.index.take(rows), self.names[column]
        if self.as_frame:
            return pd.DataFrame(dict(enumerate(arrays)), index).set_axis(list(names), axis=1)
        if self.like is None:
            return pd.Series(arrays[0], index, name=names[0], copy=False)
        return self.like._constructor(arrays[0], index).__finalize__(self.like).rename(names[0])


def _numbers(values: Array) -> Array:
    floats, kind = to_floats(pd.Series(values, copy=False), "")
    return floats if kind == NUMBER else values
