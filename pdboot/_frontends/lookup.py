"""Find the values that a ``strata``, ``cluster`` or ``weights`` argument stands for."""

from __future__ import annotations

import difflib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_hashable, is_list_like

Found = tuple[Hashable | None, pd.Series]


@dataclass(frozen=True, eq=False)
class RowOrder:
    """Where each row stood before pandas re-sorted them.

    `positions` is None if they were not moved; `known` is False if pandas kept no usable record.
    """

    positions: NDArray[np.intp] | None = None
    known: bool = True

    def then(self, indexer: NDArray[np.intp]) -> RowOrder:
        """The order after a further ``take(indexer)``."""
        return RowOrder(indexer if self.positions is None else self.positions[indexer], self.known)


def look_up(
    parent: pd.Series | pd.DataFrame, order: RowOrder, spec: Any, option: str
) -> list[Found]:
    """Resolve `spec` to named values that have the index of `parent`."""
    if spec is None:
        return []
    if isinstance(spec, pd.DataFrame):
        spec = [spec.iloc[:, i] for i in range(spec.shape[1])]
    if isinstance(spec, list | tuple) and not _is_name(parent, spec):
        if not len(spec) and len(parent):
            raise ValueError(f"{option} is empty; name at least one column, or pass None")
        if _lists_sources(parent, spec):
            return [_resolve(parent, order, item, option) for item in spec]
        spec = list(spec)
    return [_resolve(parent, order, spec, option)]


def _lists_sources(parent: pd.Series | pd.DataFrame, items: list[Any] | tuple[Any, ...]) -> bool:
    """Tell a list of names, Series and arrays from a list that holds a value per row."""
    if not len(items):
        return False
    if all(_is_name(parent, item) or _is_vector(item) for item in items):
        # Values such as [0, 1, 0, 1] may all be column labels too, but nobody names one twice.
        names = [item for item in items if not _is_vector(item)]
        return len(items) != len(parent) or len(set(names)) == len(names)
    if len(items) == len(parent):
        return False
    # Neither reading works, so choose the one whose error is likelier to help.
    return len(items) <= 8 and any(isinstance(item, str) or _is_vector(item) for item in items)


def _is_vector(item: Any) -> bool:
    return is_list_like(item) and not isinstance(item, tuple)


def _is_name(parent: pd.Series | pd.DataFrame, item: Any) -> bool:
    if item is None or item is pd.NA or not is_hashable(item) or _is_vector(item):
        return False
    return item in parent.index.names or (parent.ndim == 2 and item in parent.columns)


def _resolve(parent: pd.Series | pd.DataFrame, order: RowOrder, spec: Any, option: str) -> Found:
    if isinstance(spec, pd.Series):
        values = _aligned(parent.index, order, spec, option)
        return (spec.name if _is_own_column(parent, values) else None), values
    if isinstance(spec, dict | set | frozenset) or not (is_hashable(spec) or _is_vector(spec)):
        raise TypeError(
            f"{option} must be a column name, a Series or an array, got {type(spec).__name__}"
        )
    if _is_vector(spec):
        return None, _positional(parent.index, order, spec, option)
    return spec, _named(parent, spec, option)


def _is_own_column(parent: pd.Series | pd.DataFrame, values: pd.Series) -> bool:
    """Whether this is ``df["w"]``, which must be treated like the name ``"w"``."""
    if parent.ndim == 1 or values.name is None or values.name not in parent.columns:
        return False
    return bool(values.equals(parent[values.name]))


def _named(parent: pd.Series | pd.DataFrame, name: Hashable, option: str) -> pd.Series:
    if not _is_name(parent, name):
        raise KeyError(_unknown_name(parent, name, option))
    found = [
        _with_index(parent.index.get_level_values(i), parent.index, name)
        for i, level in enumerate(parent.index.names)
        if level == name
    ]
    if parent.ndim == 2 and name in parent.columns:
        column = parent[name]
        if column.ndim == 2:
            raise ValueError(
                f"{option}={name!r} is ambiguous: {column.shape[1]} columns have that label; "
                "give the full label, rename them, or pass the values as a Series"
            )
        found.insert(0, column)
    if not all(found[0].equals(other) for other in found[1:]):
        raise ValueError(
            f"{option}={name!r} is ambiguous: it names an index level and also a column or level "
            "with other values; rename one, or pass the values as a Series"
        )
    return found[0]


def _unknown_name(parent: pd.Series | pd.DataFrame, name: Hashable, option: str) -> str:
    labels = [level for level in parent.index.names if level is not None]
    if parent.ndim == 2:
        labels = [*parent.columns, *labels]
    by_text = {str(label).strip().lower(): label for label in labels}
    close = difflib.get_close_matches(str(name).strip().lower(), by_text, n=3)
    if close:
        hint = f"did you mean {' or '.join(repr(by_text[text]) for text in close)}?"
    elif parent.ndim == 1:
        hint = f"a Series has no other columns, so pass the values, as in {option}=df[{name!r}]"
    else:
        hint = f"choose from {', '.join(map(repr, labels[:12]))}{', ...' * (len(labels) > 12)}"
    return f"{option}={name!r} is not a column or index level; {hint}"


def _aligned(index: pd.Index, order: RowOrder, values: pd.Series, option: str) -> pd.Series:
    if len(values) == len(index) and order.known:
        moved = values if order.positions is None else values.take(order.positions)
        if moved.index.equals(index):
            return _with_index(moved, index, values.name)
    fix = "give it the index of the data, or pass .to_numpy() to match rows by position"
    if not values.index.is_unique:
        raise ValueError(
            f"{option} cannot be aligned with the data: its index has duplicate labels and is "
            f"not in the order of the data's; {fix}"
        )
    if values.index.nlevels != index.nlevels:
        raise ValueError(
            f"{option} cannot be aligned with the data: its index has {values.index.nlevels} "
            f"level(s) and the data's has {index.nlevels}; {fix}"
        )
    labels = values.index
    if labels.names != index.names and set(labels.names) == set(index.names):
        labels = labels.reorder_levels(index.names)
    positions = labels.get_indexer(index)
    absent = np.flatnonzero(positions < 0)
    if len(absent):
        raise ValueError(
            f"{option} cannot be aligned with the data: its index lacks {len(absent)} of the "
            f"data's labels, such as {index[absent[:1]].tolist()[0]!r}; {fix}"
        )
    return _with_index(values.take(positions), index, values.name)


def _positional(index: pd.Index, order: RowOrder, spec: Any, option: str) -> pd.Series:
    if getattr(spec, "ndim", 1) != 1:
        raise ValueError(f"{option} must be one-dimensional, got shape {spec.shape}")
    if isinstance(spec, pd.MultiIndex):
        spec = spec.to_flat_index()
    values = pd.Series(spec, dtype=object if getattr(spec, "dtype", None) == "O" else None)
    if len(values) != len(index):
        raise ValueError(
            f"{option} has {len(values)} values but the data has {len(index)} rows; "
            "pass one value per row, or a column name"
        )
    if not order.known:
        raise ValueError(
            f"{option} cannot be matched by position, since pd.Grouper(sort=True) moved the rows; "
            "pass a column name or a Series, or group by the plain key"
        )
    return _with_index(values if order.positions is None else values.take(order.positions), index)


def _with_index(values: pd.Series | pd.Index, index: pd.Index, name: Hashable = None) -> pd.Series:
    return pd.Series(values.array, index=index, name=name, dtype=values.dtype, copy=False)
