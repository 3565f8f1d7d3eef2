"""DataFrames from ready columns, without the checks that take a tenth of a small call."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdboot._typing import Array, Ints

_FEW_ROWS = 500  # converting each is quicker than converting the distinct texts and taking

try:
    from pandas.api.internals import create_dataframe_from_blocks as _from_blocks
except ImportError:  # before pandas 3
    _from_blocks = None


def frame_of(columns: dict[Hashable, Any], rows: int) -> pd.DataFrame:
    """The frame takes over the columns' memory."""
    index, labels = pd.RangeIndex(rows), tuple(columns)
    if _from_blocks is None or not all(map(_is_plain, labels, columns.values())):
        return pd.DataFrame(columns, index=index, copy=False)
    arrays = (own[None] if isinstance(own, np.ndarray) else own for own in columns.values())
    blocks = list(zip(arrays, np.arange(len(labels))[:, None], strict=True))
    return _from_blocks(blocks, index, _index(labels, text_dtype()).copy(deep=True))


def _is_plain(label: Hashable, values: Any) -> bool:
    """Whether pandas would store both as they are: text, or numbers."""
    numbers = isinstance(values, np.ndarray) and values.dtype.kind in "if"
    return type(label) is str and (numbers or isinstance(values.dtype, pd.StringDtype))


@functools.lru_cache(maxsize=64)
def _index(labels: tuple[Hashable, ...], dtype: Any) -> pd.Index:
    return pd.Index(labels, dtype=dtype)


def text(values: Sequence[str] | Array, codes: Ints | None, dtype: Any) -> Any:
    """A column of ``values``, or of those at ``codes``."""
    array = np.array(values, object)
    if len(array if codes is None else codes) <= _FEW_ROWS:
        return _converted(tuple(array if codes is None else array[codes]), dtype).copy()
    array = _converted.__wrapped__(array, dtype)
    return array if codes is None else array.take(codes)


@functools.lru_cache(maxsize=64)  # a loop of small calls asks for the same texts again
def _converted(texts: Any, dtype: Any) -> Any:
    array = np.array(texts, object)
    return array if dtype == np.dtype(object) else pd.array(array, dtype=dtype)


def text_dtype() -> Any:
    """pandas' default for text."""
    dtype = pd.api.types.pandas_dtype(str)  # quick, but before pandas 3 it is NumPy's
    return pd.Index([""]).dtype if isinstance(dtype, np.dtype) else dtype
