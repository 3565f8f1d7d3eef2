"""Dask collections to a frame and its keys. Every use of Dask's private parts is kept here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.dataframe as dd
import pandas as pd
from dask.dataframe import dispatch

from pdboot._frontends.registration import attach

try:
    from dask.dataframe.dask_expr import _collection, _expr, _groupby
except ImportError:  # a package of its own before Dask 2025.1
    from dask_expr import _collection, _expr, _groupby  # type: ignore[no-redef]


@dataclass(frozen=True, eq=False)
class Source:
    """A collection or groupby object, taken apart."""

    parent: Any  # the Dask Series or DataFrame that was grouped, with all its columns
    by: list[Any] = field(default_factory=list)  # names, functions of the index and Dask Series
    selection: Any = None  # a label, a list of labels, or None
    grouping: dict[str, bool] = field(default_factory=dict)  # keywords for pandas' groupby


def source_of(obj: Any) -> Source:
    if not isinstance(obj, _groupby.GroupBy):
        return Source(obj)
    parent, selection = obj.obj, obj._slice
    if selection is not None and isinstance(parent.expr, _expr.Projection):
        # Selecting from a groupby drops the other columns, which a design may name.
        parent = _collection.new_collection(parent.expr.frame)
    if pd.api.types.is_list_like(selection):
        selection = list(selection)
    by = [_collection.new_collection(k) if isinstance(k, _expr.Expr) else k for k in obj.by]
    # Dask leaves these None where the user did, which here means pandas' default.
    grouping = {name: getattr(obj, name) is not False for name in ("sort", "observed", "dropna")}
    return Source(parent, by, selection, grouping)


def empty(collection: Any) -> Any:
    """The pandas object without rows that has the collection's dtypes."""
    return collection._meta


def example(collection: Any) -> Any:
    """The same with a few made-up rows."""
    return collection._meta_nonempty


def is_column(series: Any, parent: Any) -> bool:
    """Whether this is ``parent["w"]``, which must be treated like the name ``"w"``.

    It may have been taken from a frame with other columns, which simplifying sees through.
    """
    if parent.ndim == 1 or series.name not in parent.columns:
        return False
    return bool(parent[series.name].expr.simplify()._name == series.expr.simplify()._name)


def lines_up(series: Any, parent: Any) -> bool:
    """Whether the two come from the same partitions, so that joining them moves no row."""
    return bool(_expr.are_co_aligned(parent.expr, series.expr))


def along(index: Any, parent: Any) -> Any:
    """A Dask Index as a Series with the labels of `parent`, matched by position."""
    meta = _labelled(empty(parent).index, empty(index))
    how = {"meta": meta, "align_dataframes": False, "enforce_metadata": False}
    # Its divisions are those of its own values, so neither side may have any while they meet.
    joined = dd.map_partitions(
        _labelled, *(i.clear_divisions() for i in (parent.index, index)), **how
    )
    return _collection.new_collection(_expr.SetDivisions(joined.expr, parent.divisions))


def _labelled(labels: pd.Index, values: pd.Index) -> pd.Series:
    return values.to_series(index=labels)


def concat(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """As ``compute`` joins partitions, which may each have categories of their own."""
    return dispatch.concat(list(frames), uniform=True).reset_index(drop=True)


def register(name: str, accessor: Callable[[Any], Any]) -> None:
    attach(name, accessor, (dd.Series, dd.DataFrame, _groupby.GroupBy))
