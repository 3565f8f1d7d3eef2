"""From arrays to a job in which every grid cell is a column."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdboot._frontends import model_rows, time_order
from pdboot._frontends.columns import NUMBER, Kind, to_floats
from pdboot._frontends.expressions.kinds import result_kind
from pdboot._frontends.expressions.rows import inputs_of
from pdboot._frontends.functions.calls import Binder, Source, binder_settings
from pdboot._frontends.xarray.rows import PendingLayout
from pdboot._pipeline.job import Job, Layout, Name, Request
from pdboot._records import stored
from pdboot._results.cells import Target
from pdboot._statistics.expressions.formula import Formula
from pdboot._statistics.models.model import Model
from pdboot._typing import Array, Bools, Floats


@stored("cell labels")
@dataclasses.dataclass(frozen=True, eq=False)
class CellLabels:
    """Text such as ``t[lat=10, lon=20]`` for each cell, made only when asked for."""

    stem: str
    indexes: dict[Hashable, pd.Index]

    def __getitem__(self, cell: int) -> str:
        if not self.indexes:
            return self.stem
        positions = np.unravel_index(cell, [len(index) for index in self.indexes.values()])
        pairs = zip(self.indexes.items(), positions, strict=True)
        return f"{self.stem}[{', '.join(f'{dim}={index[i]!s}' for (dim, index), i in pairs)}]"


def job_of(
    rows: PendingLayout,
    design: Sequence[Array],
    targets: Sequence[Target],
    read: Callable[[Target], Sequence[Array]],
    indexes: dict[Hashable, pd.Index] | None,
    for_fit: bool = False,
) -> Job:
    """A request for each target.

    `design` has an array for each of ``rows.roles``. `read` gives a target's arrays, each shaped as
    its cells and then its rows. `indexes` label the cells in errors, and in the tables of a fit.
    """
    layout = rows.layout(design, for_fit)
    time_order.check_time_order(rows.index, layout)
    converted: dict[Any, Any] = {}
    requests, first = [], 0
    for target in targets:
        statistic = target.statistic
        is_formula = isinstance(statistic, Formula)
        is_model = isinstance(statistic, Model)
        key = target.reads, statistic if is_formula or is_model else statistic.whole_rows
        if key not in converted:
            shape = (math.prod(target.cells.values()), len(rows.index))
            arrays = [np.reshape(array, shape) for array in read(target)]
            arrays = [array.copy() for array in arrays] if for_fit else arrays
            convert = _design if is_model else _inputs if is_formula else _floats
            converted[key] = arrays, *convert(target, arrays, rows)
        arrays, values, gaps, kind = converted[key]
        if is_model:
            statistic, kind = kind, NUMBER
        kind = kind if is_formula else result_kind(statistic, kind, "")
        own = {} if indexes is None else {dim: indexes[dim] for dim in target.cells}
        bind = binder(target, arrays, rows, layout, CellLabels(target.column, own))

        name = Name(target.column, statistic.name, kind, 0)
        places = range(first, first + len(values))
        first = places.stop
        # The outputs of a function of whole rows take over the column's label.
        part = "statistic" if statistic.whole_rows or is_model else "column"
        cells = CellLabels(getattr(name, part), own)
        changes: Iterator[Any] = ({part: cells[i], "place": at} for i, at in enumerate(places))
        names = [name._replace(**c) for c in changes] if for_fit else [name] * len(values)
        requests.append(Request(statistic, values, bind, names, gaps))
    clusters = tuple(
        pd.Series(array.flatten(), name=role.name)
        for role, array in zip(rows.roles, design, strict=True)
        if for_fit and role.option == "cluster"
    )
    return Job(layout, requests, rows.options, rows.keys, rows.index, clusters, rows.matching)


def model_of(target: Any, arrays: Sequence[Array]) -> model_rows.ModelRows:
    """Of all the cells' rows, end to end."""
    pairs = zip(arrays, target.names, strict=True)
    columns = [pd.Series(array.ravel(), name=name, copy=False) for array, name in pairs]
    return model_rows.rows_of(target.statistic, columns)


def _design(target: Any, arrays: list[Array], rows: PendingLayout) -> tuple[Floats, None, Any]:
    """A model's values as a request holds them, and the model with its terms."""
    model, values = model_of(target, arrays)
    return values.reshape(len(values), *arrays[0].shape).swapaxes(0, 1), None, model


def _inputs(target: Any, arrays: list[Array], rows: PendingLayout) -> tuple[Floats, Bools, Kind]:
    """A formula's values and gaps as a request holds them, and the kind of its result."""
    pairs, shape = zip(arrays, target.names, strict=True), arrays[0].shape
    columns = [pd.Series(array.ravel(), name=name, copy=False) for array, name in pairs]
    values, gaps, kind, _ = inputs_of(target.statistic, columns, rows.options.skipna, {})
    values = values.reshape(len(values), *shape).swapaxes(0, 1)
    return values, gaps.reshape(shape), dataclasses.replace(kind, tz=None)


def _floats(target: Target, arrays: list[Array], rows: PendingLayout) -> tuple[Floats, None, Kind]:
    """The values as a request holds them, (cells, reads, rows), and what they stand for."""
    shape = arrays[0].shape
    if target.statistic.whole_rows:
        # Such a function reads the arrays themselves; these only set the block length.
        if rows.options.block != "auto":
            return np.empty((shape[0], 0, shape[1])), None, NUMBER
        pairs = zip(arrays, target.measured, strict=True)
        arrays = [array for array, measured in pairs if measured and array.dtype.kind in "biuf"]
        if not arrays:
            raise ValueError("block='auto' needs a numeric variable to go by; pass a block length")
    found = [to_floats(pd.Series(array.ravel(), copy=False), target.column) for array in arrays]
    columns = [values.reshape(shape) for values, _ in found]
    kind = dataclasses.replace(found[0][1], tz=None)
    return (columns[0][:, None] if len(columns) == 1 else np.stack(columns, axis=1)), None, kind


def binder(
    target: Target, arrays: list[Array], rows: PendingLayout, layout: Layout, labels: Any
) -> Binder:
    """How functions get a cell's rows: as the Series or DataFrame that pandas would give them."""
    names, whole_rows = [target.names] * len(arrays[0]), target.statistic.whole_rows
    source = Source(rows.index, arrays, names, as_frame=target.as_frame, whole_rows=whole_rows)
    clusters = [name for option, name in rows.roles if option == "cluster" and name is not None]
    return Binder(source, labels, rows.keys, layout, clusters, **binder_settings(rows.options))
