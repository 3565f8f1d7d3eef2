"""The accessors on pandas objects: from a frame and a ``stat`` argument to a job."""

import difflib
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdboot._engine.batches import Layout, Request
from pdboot._frontends import designs, specs
from pdboot._frontends.columns import NUMBER, Kind, label_text, to_floats, usable_columns
from pdboot._frontends.functions.calls import Binder
from pdboot._frontends.methods import Accessor
from pdboot._frontends.pandas.groups import Grouped, design_values, grouped, register
from pdboot._inference.options import Options
from pdboot._results import contrast, fits, table
from pdboot._results.job import Job, Name
from pdboot._statistics.base import Statistic
from pdboot._typing import Floats, Ints

Reads = tuple[int, ...]  # the positions of the columns that one result is computed from


class _Pandas(Accessor):
    def _agg(self, spec: specs.Spec, options: Options) -> Any:
        return table.agg(job_of(grouped(self._obj), spec, options))

    def _fit(self, spec: specs.Spec, options: Options) -> Any:
        return fits.fit(job_of(grouped(self._obj), spec, options, copy=True))

    def _contrast(self, spec: specs.Spec, options: Options, reference: Any) -> Any:
        g = grouped(self._obj)
        matching = contrast.Matching.of(g.keys, reference)
        return contrast.contrast(job_of(g, spec, options, leaders=matching.leaders), matching)


class Boot(_Pandas, resampler="boot"):
    """Bootstrap estimates, standard errors and confidence intervals."""


class Jack(_Pandas, resampler="jack"):
    """Jackknife estimates, standard errors and confidence intervals."""


def register_accessors() -> None:
    register("boot", Boot)
    register("jack", Jack)


def job_of(
    g: Grouped,
    spec: specs.Spec,
    options: Options,
    copy: bool = False,
    leaders: Callable[[Layout], Ints | None] | None = None,
) -> Job:
    """With ``copy``, later changes to the user's data cannot reach the job."""
    found: dict[str, designs.Found] = {
        option: design_values(g, getattr(options, option), option)
        for option in ("strata", "cluster", "weights")
    }
    layout = designs.layout_of(len(g.data), g.codes, g.keys, found, options, leaders)
    designs.check_time_order(g.data.index, layout)
    data = (
        g.data.copy() if copy and any(map(specs.whole_rows, specs.statistics_of(spec))) else g.data
    )
    design_columns = [name for pairs in found.values() for name, _ in pairs if name is not None]
    columns = _Columns(data, copy)
    bind = functools.partial(
        Binder,
        keys=g.keys,
        layout=layout,
        cluster_names=[name for name, _ in found["cluster"] if name is not None],
        raw=options.raw,
        skip_errors=options.errors == "skip",
    )

    requests, names = [], []
    for statistic, (reads, places) in _wanted(g, spec, design_columns):
        if specs.whole_rows(statistic):
            labels, kinds = [label_text(data.name) if data.ndim == 1 else ""], [NUMBER]
            values = columns.for_block_length(design_columns, options.block == "auto")
            binder = bind(functools.partial(_whole_rows, data), labels, whole_rows=True)
        else:
            values, select = columns.read(reads)
            labels = [", ".join(columns.labels[i] for i in read) for read in reads]
            kinds = [columns.result_kind(statistic, read) for read in reads]
            binder = bind(select, labels)
        requests.append(Request(statistic, values, binder))
        names.append(
            [
                Name(*name)
                for name in zip(labels, [statistic.name] * len(labels), kinds, places, strict=True)
            ]
        )
    clusters = tuple(values.copy() for _, values in found["cluster"] if copy)
    return Job(layout, requests, names, g.keys, data.index, options, clusters)


def _wanted(
    g: Grouped, spec: specs.Spec, design_columns: list[Hashable]
) -> list[tuple[Statistic, tuple[list[Reads], list[int]]]]:
    """For each statistic, what it reads and where each result comes within a group."""
    data = g.data
    results: list[tuple[Reads, Statistic]] = []
    for label, statistics in spec.items():
        singles = [statistic for statistic in statistics if specs.per_column(statistic)]
        if label is not specs.EVERY:
            positions = _positions(data, label)
        else:
            positions = every_column(g, design_columns) if singles else []
        results += [((i,), statistic) for i in positions for statistic in singles]
        others = [(_reads(data, s), s) for s in statistics if not specs.per_column(s)]
        firsts = [reads for reads, _ in others]
        results += sorted(others, key=lambda other: firsts.index(other[0]))
    wanted: dict[Statistic, tuple[list[Reads], list[int]]] = {}
    for place, (reads, statistic) in enumerate(results):
        all_reads, places = wanted.setdefault(statistic, ([], []))
        all_reads.append(reads)
        places.append(place)
    return list(wanted.items())


def every_column(g: Grouped, design_columns: list[Hashable]) -> list[int]:
    if g.data.ndim == 1:
        return [0]
    if not g.selected:
        return usable_columns(g.data, design_columns)
    chosen = [i for i, label in enumerate(g.data.columns) if label not in design_columns]
    return chosen or list(range(g.data.shape[1]))


def _positions(data: pd.Series | pd.DataFrame, label: Hashable) -> list[int]:
    labels = pd.Index([data.name], tupleize_cols=False) if data.ndim == 1 else data.columns
    if label in labels:
        return np.atleast_1d(np.arange(len(labels))[labels.get_loc(label)]).tolist()
    by_text: Mapping[str, Any] = {str(own).strip().lower(): own for own in labels}
    close = difflib.get_close_matches(str(label).strip().lower(), by_text, n=1)
    hint = (
        f"did you mean {by_text[close[0]]!r}?" if close else f"choose from {labels[:12].tolist()}"
    )
    raise KeyError(f"{label!r} is not a column here; {hint}")


def _reads(data: pd.Series | pd.DataFrame, statistic: Statistic) -> Reads:
    if statistic.columns and data.ndim == 1:
        raise TypeError(
            f"{statistic.name} reads two columns, and this is a Series; call it on the frame"
        )
    found = [_positions(data, label) for label in statistic.columns]
    for label, positions in zip(statistic.columns, found, strict=True):
        if len(positions) > 1:
            raise ValueError(f"{len(positions)} columns are labelled {label!r}; rename them")
    return tuple(positions[0] for positions in found)


class _Columns:
    """Converts each column once, however many statistics read it."""

    def __init__(self, data: pd.Series | pd.DataFrame, copy: bool) -> None:
        self._data, self._copy = data, copy
        self._own = [data.name] if data.ndim == 1 else list(data.columns)
        self.labels = [label_text(label) for label in self._own]
        self._kinds: dict[int, Kind] = {}
        self._read: dict[tuple[Reads, ...], tuple[Floats, Any]] = {}

    def _column(self, position: int) -> pd.Series:
        return self._data if self._data.ndim == 1 else self._data.iloc[:, position]

    def _floats(self, positions: list[int]) -> Floats:
        if len(positions) > 1 and (self._data.dtypes.iloc[positions] == np.dtype(float)).all():
            return np.ascontiguousarray(self._data.take(positions, axis=1).to_numpy().T)
        converted = [to_floats(self._column(i), self.labels[i]) for i in positions]
        self._kinds |= {i: kind for i, (_, kind) in zip(positions, converted, strict=True)}
        if len(converted) == 1:
            return converted[0][0][None]
        return np.array([values for values, _ in converted]).reshape(
            len(positions), len(self._data)
        )

    def read(self, reads: list[Reads]) -> tuple[Floats, Any]:
        """The values as a request holds them, and how to make a function's argument of them."""
        if tuple(reads) not in self._read:
            floats = self._floats([i for read in reads for i in read])
            values = (floats.copy() if self._copy else floats).reshape(
                len(reads), len(reads[0]), -1
            )
            names = [[self._own[i] for i in read] for read in reads]
            kinds = [self._kinds.get(read[0], NUMBER) for read in reads]
            times = {
                c: self._column(reads[c][0]).copy() for c, k in enumerate(kinds) if k != NUMBER
            }
            self._read[tuple(reads)] = (
                values,
                functools.partial(_argument, values, names, times, self._data.index),
            )
        return self._read[tuple(reads)]

    def result_kind(self, statistic: Statistic, read: Reads) -> Kind:
        kinds = [
            specs.result_kind(statistic, self._kinds.get(i, NUMBER), self.labels[i]) for i in read
        ]
        return kinds[0]

    def for_block_length(self, design_columns: list[Hashable], needed: bool) -> Floats:
        """The numeric columns, from which a function of whole rows gets its block length."""
        if not needed:
            return np.empty((1, 0, len(self._data)))
        frame = self._data.to_frame() if self._data.ndim == 1 else self._data
        numeric = [
            i
            for i, dtype in enumerate(frame.dtypes)
            if dtype.kind in "biuf" and self._own[i] not in design_columns
        ]
        if not numeric:
            raise ValueError("block='auto' needs a numeric column to go by; pass a block length")
        return self._floats(numeric)[None].copy()


def _argument(
    values: Floats,
    names: list[list[Hashable]],
    times: dict[int, pd.Series],
    index: pd.Index,
    column: int,
    rows: Ints,
) -> pd.Series | pd.DataFrame:
    if column in times:
        return times[column].take(rows)
    if values.shape[1] == 1:
        return pd.Series(
            values[column, 0][rows], index.take(rows), name=names[column][0], copy=False
        )
    return pd.DataFrame(values[column][:, rows].T, index.take(rows), names[column])


def _whole_rows(data: pd.Series | pd.DataFrame, column: int, rows: Ints) -> Any:
    return data.take(rows)
