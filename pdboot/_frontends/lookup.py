"""Find the values that a ``strata``, ``cluster`` or ``weights`` argument stands for."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import pandas as pd
from pandas.api.types import is_hashable, is_list_like

from pdboot._messages import suggestion
from pdboot._typing import Ints

# Values that have the data's index, each with its name if it is one of the data's own.
Found = list[tuple[Hashable | None, pd.Series]]


class RowOrder(NamedTuple):
    """Where each row stood before pandas re-sorted them."""

    positions: Ints | None = None  # None if they were not moved
    known: bool = True  # False if pandas kept no usable record


def look_up(parent: pd.Series | pd.DataFrame, order: RowOrder, spec: Any, option: str) -> Found:
    if spec is None:
        return []
    if isinstance(spec, pd.DataFrame):
        spec = [column for _, column in spec.items()]
    items = [spec]
    if isinstance(spec, list | tuple) and not _is_name(parent, spec):
        if not len(spec) and len(parent):
            raise ValueError(f"{option} is empty; name at least one column, or pass None")
        items = list(spec) if spec and _lists_sources(parent, spec) else [list(spec)]

    found = []
    for item in items:
        if isinstance(item, pd.Series):
            values = aligned(parent.index, order, item, option)
            # df["w"] must be treated like the name "w".
            own = parent.ndim == 2 and item.name in parent and values.equals(parent[item.name])
            found.append((item.name if own else None, values))
        elif hasattr(item, "magnitude") and _is_vector(item.magnitude):  # an array with a unit
            found.append((None, _positional(parent.index, order, item.magnitude, option)))
        elif _is_vector(item) and not isinstance(item, dict | set | frozenset):
            found.append((None, _positional(parent.index, order, item, option)))
        elif is_hashable(item) and not isinstance(item, frozenset):
            found.append((item, _named(parent, item, option)))
        else:
            raise TypeError(
                f"{option} must be a column name, a Series or an array, got {type(item).__name__}"
            )
    return found


def _lists_sources(parent: pd.Series | pd.DataFrame, items: Sequence[Any]) -> bool:
    """Tell a list of names, Series and arrays from a list that holds a value per row."""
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


def _named(parent: pd.Series | pd.DataFrame, name: Hashable, option: str) -> pd.Series:
    index = parent.index
    if not _is_name(parent, name):
        levels = [level for level in index.names if level is not None]
        fix = f"a Series has no other columns, so pass the values, as in {option}=df[{name!r}]"
        known, otherwise = (levels, fix) if parent.ndim == 1 else ([*parent, *levels], None)
        hint = suggestion(name, known, otherwise)
        raise KeyError(f"{option}={name!r} is not a column or index level; {hint}")
    named = [i for i, level in enumerate(index.names) if level == name]
    found = [_with_index(index.get_level_values(i), index, name) for i in named]
    if parent.ndim == 2 and name in parent.columns:
        found.insert(0, parent[name])
    if found[0].ndim == 2:
        raise ValueError(
            f"{option}={name!r} is ambiguous: {found[0].shape[1]} columns have that label; "
            "give the full label, rename them, or pass the values as a Series"
        )
    if not all(found[0].equals(other) for other in found[1:]):
        raise ValueError(
            f"{option}={name!r} is ambiguous: it names an index level and also a column or level "
            "with other values; rename one, or pass the values as a Series"
        )
    return found[0]


def aligned(index: pd.Index, order: RowOrder, values: pd.Series, option: str) -> pd.Series:
    """`values` in the order of `index`, matched by label."""
    if len(values) == len(index) and order.known:
        moved = values if order.positions is None else values.take(order.positions)
        if moved.index.equals(index):
            return _with_index(moved, index, values.name)
    labels = values.index
    if labels.names != index.names and Counter(labels.names) == Counter(index.names):
        labels = labels.reorder_levels(index.names)
    if not labels.is_unique:
        fault = "has duplicate labels and is not in the order of the data's"
    elif labels.nlevels != index.nlevels:
        fault = f"has {labels.nlevels} level(s) and the data's has {index.nlevels}"
    elif absent := index[(positions := labels.get_indexer(index)) < 0].tolist():
        fault = f"lacks {len(absent)} of the data's labels, such as {absent[0]!r}"
    else:
        return _with_index(values.take(positions), index, values.name)
    raise ValueError(
        f"{option} cannot be aligned with the data: its index {fault}; give it the index of the "
        "data, or pass .to_numpy() to match rows by position"
    )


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
