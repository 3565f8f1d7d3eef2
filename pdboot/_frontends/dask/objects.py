"""Dask collections to a frame and its keys. Only this and ``graph`` use Dask's private parts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.dataframe as dd
import pandas as pd
from dask.dataframe import dispatch

try:
    from dask.dataframe.dask_expr import _collection, _expr, _groupby
except ImportError:  # a package of its own before Dask 2025.1
    from dask_expr import _collection, _expr, _groupby  # type: ignore[no-redef]

Expr: Any = _expr.Expr
new_collection = _collection.new_collection
CLASSES = dd.Series, dd.DataFrame, _groupby.GroupBy  # those that get the accessors


@dataclass(frozen=True, eq=False)
class DaskInput:
    """A collection or groupby object, taken apart."""

    parent: Any  # the Dask Series or DataFrame that was grouped, with all its columns
    by: list[Any] = field(default_factory=list)  # names, functions of the index and Dask Series
    selection: Any = None  # a label, a list of labels, or None
    grouping: dict[str, bool] = field(default_factory=dict)  # keywords for pandas' groupby


def source_of(obj: Any) -> DaskInput:
    if isinstance(obj, dd.Index):
        raise TypeError("an Index is not summarised, as in pandas; call .to_series() on it first")
    if not isinstance(obj, _groupby.GroupBy):
        return DaskInput(obj)
    selection = obj._slice
    parent = obj.obj if selection is None else new_collection(_unselected(obj.obj.expr))
    if pd.api.types.is_list_like(selection):
        selection = list(selection)
    by = [new_collection(k) if isinstance(k, Expr) else k for k in obj.by]
    # Dask leaves these None where the user did, which here means pandas' default.
    grouping = {name: getattr(obj, name) is not False for name in ("sort", "observed", "dropna")}
    return DaskInput(parent, by, selection, grouping)


def _unselected(frame: Any) -> Any:
    """Each selection from a groupby drops the other columns, which a design may name."""
    if isinstance(frame, _expr.Projection):
        frame = frame.frame
    # Further back the user may have dropped a column, which must not hide a level of the index.
    levels = set(frame._meta.index.names)
    while isinstance(frame, _expr.Projection) and levels.isdisjoint(frame.frame.columns):
        frame = frame.frame
    return frame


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


def in_step(frame: Any) -> Any:
    """Kept from being optimised into a shuffle for each Series that was assigned to it.

    Rows arrive from a shuffle in any order, so they would no longer match.
    """
    simplified = frame.simplify()
    if _expr.are_co_aligned(simplified.expr):
        return simplified
    origin = frame.expr
    while isinstance(origin, _expr.Blockwise) and origin.dependencies():
        origin = origin.dependencies()[0]
    # Dask moves no selection or filter past a function that it knows nothing about.
    opaque = new_collection(origin).map_partitions(_expr._return_input, meta=origin._meta)
    return new_collection(frame.expr.substitute(origin, opaque.expr))


def along(index: Any, parent: Any) -> Any:
    """A Dask Index as a Series with the labels of `parent`, matched by position."""
    return new_collection(_Along(parent.index, index))


class _Along(_expr.Blockwise):
    _parameters = ["labels", "index_values"]  # noqa: RUF012

    @staticmethod
    def operation(labels: pd.Index, values: pd.Index) -> pd.Series:
        return values.to_series(index=labels)

    def _divisions(self) -> Any:  # the other Index has those of its own values
        return self.labels.divisions


def concat(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """As ``compute`` joins partitions, which may each have categories of their own."""
    return dispatch.concat(list(frames), uniform=True).reset_index(drop=True)
