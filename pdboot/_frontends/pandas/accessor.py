"""The accessors on pandas objects: from a frame and a ``stat`` argument to a job."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdboot._frontends import designs, families, model_rows, specs, time_order
from pdboot._frontends.columns import NUMBER, Kind, label_text, to_floats, usable_columns
from pdboot._frontends.expressions.kinds import result_kind
from pdboot._frontends.expressions.rows import Inputs, Seen, inputs_of
from pdboot._frontends.functions.calls import Binder, Source, binder_settings
from pdboot._frontends.lookup import look_up
from pdboot._frontends.methods import Accessor, Permuting
from pdboot._frontends.pandas.groups import Grouped, grouped, register
from pdboot._messages import suggestion
from pdboot._pipeline.job import Job, Name, Request
from pdboot._pipeline.matching import Matching
from pdboot._pipeline.options import DESIGNS, Options
from pdboot._pipeline.run import run
from pdboot._pipeline.windows import Windows
from pdboot._results import fits, table
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.formula import Formula
from pdboot._statistics.expressions.tree import EACH
from pdboot._statistics.models.model import Model
from pdboot._typing import Floats

Labels = list[Hashable]
Reads = tuple[int, ...]  # the positions of the columns that one result is computed from


class _Pandas(Accessor):
    def _agg(self, spec: specs.Spec, options: Options) -> Any:
        g, spec = self._met(spec, options)
        job = job_of(g, spec, options)
        return families.with_value_key(table.build(job.keys, run(job), options), spec.value_keys)

    def _fit(self, spec: specs.Spec, options: Options) -> Any:
        return fits.fit(job_of(*self._met(spec, options), options, copy=True))

    def _contrast(self, spec: specs.Spec, options: Options, reference: Any) -> Any:
        g, spec = self._met(spec, options)
        matching = Matching.of(g.keys, reference)
        results = run(job_of(g, spec, options, matching))
        return table.build(g.keys, results, options, matching.labels)

    def _met(self, spec: specs.Spec, options: Options) -> tuple[Grouped, specs.Spec]:
        """The data, and the statistics once it has told which they are."""
        g = grouped(self._obj)

        def columns(of_any_kind: bool) -> Labels:
            return labels_of(g.data, g.selected, _names(_designs(g, options)), of_any_kind)

        spec = spec.on_columns(columns)
        _check_keys_unread(g, spec)
        return g, spec.settled(spec.survey(lambda label: column_of(g.data, label)))


class Boot(_Pandas, Permuting, resampler="boot"):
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
    matching: Matching | None = None,
    copy: bool = False,
) -> Job:
    """With ``copy``, later changes to the user's data cannot reach the job."""
    found = _designs(g, options)
    layout = designs.layout_of(len(g.data), g.codes, g.keys, found, options, matching, copy)
    time_order.check_time_order(g.data.index, layout, g.parent)
    if g.windows is not None:
        layout = Windows.over(layout, g.windows, options, matching)
    functions = [s for s in spec.statistics if s.function is not None]
    data = g.data.copy() if copy and any(s.whole_rows for s in functions) else g.data
    design_columns = _names(found)
    called = bool(functions) or callable(options.studentize) or options.scheme_type.simulates
    columns = _Columns(data, copy, called)
    cluster_names = [name for name, _ in found["cluster"] if name is not None]

    requests = []
    for statistic, places in _wanted(g, spec, design_columns).items():
        gaps, dates, reads = None, False, list(places.values())
        if statistic.whole_rows:
            labels, kinds = [label_text(data.name) if data.ndim == 1 else ""], [NUMBER]
            values = columns.for_block_length(design_columns, options.block == "auto")
            source = Source(data.index, intact={0: data}, whole_rows=True)
        else:
            labels = [", ".join(columns.labels[i] for i in read) for read in reads]
            if isinstance(statistic, Model):
                used = None if layout.codes is None else layout.codes >= 0
                statistic, values = columns.of_model(statistic, reads[0], used)
                kinds, source = [NUMBER], columns.as_they_are(reads)
            elif isinstance(statistic, Formula):
                each = [
                    columns.inputs(statistic, read, options.skipna, spec.seen) for read in reads
                ]
                values = (
                    np.array([own.values for own in each]) if each[1:] else each[0].values[None]
                )
                gaps, kinds = np.array([own.gaps for own in each]), [own.kind for own in each]
                dates = any(own.has_dates for own in each)
                source = columns.as_they_are(reads)
            else:
                values, source = columns.read(reads)
                kinds = [columns.result_kind(statistic, read) for read in reads]
                dates = columns.has_dates(reads)
        results = zip(labels, kinds, places, strict=True)
        names = [Name(label, statistic.name, kind, place) for label, kind, place in results]
        bind = Binder(source, labels, g.keys, layout, cluster_names, **binder_settings(options))
        requests.append(Request(statistic, values, bind, names, gaps, dates))
    clusters = tuple(values.copy() for _, values in found["cluster"] if copy)
    return Job(layout, requests, options, g.keys, data.index, clusters, matching)


def _check_keys_unread(g: Grouped, spec: specs.Spec) -> None:
    own = [g.data.name] if g.data.ndim == 1 else list(g.data.columns)
    for label in (label for statistic in spec.statistics for label in statistic.columns):
        if label in list(g.keys.columns) and label not in own:
            raise KeyError(
                f"{label!r} is a key of the groups, so it is not among their columns; select it "
                f"too, as in df.groupby({label!r})[[{label!r}, ...]]"
            )


def _designs(g: Grouped, options: Options) -> dict[str, Any]:
    return {name: look_up(g.parent, g.order, getattr(options, name), name) for name in DESIGNS}


def _names(found: dict[str, Any]) -> Labels:
    return [name for pairs in found.values() for name, _ in pairs if name is not None]


def _wanted(g: Grouped, spec: specs.Spec, design: Labels) -> dict[Statistic, dict[int, Reads]]:
    """For each statistic, where each result comes within a group and what it reads."""
    singles = spec.of_single_columns(
        lambda: every_column(g.data, g.selected, [*design, *spec.named_beside]),
        lambda label: _positions(g.data, label),
    )
    results = [(statistic, _reads(g.data, statistic, column)) for statistic, column in singles]
    others = [(statistic, _reads(g.data, statistic)) for statistic in spec.with_own_columns]
    firsts = {reads: place for place, (_, reads) in reversed(list(enumerate(others)))}
    results += others if spec.in_order else sorted(others, key=lambda other: firsts[other[1]])
    wanted: dict[Statistic, dict[int, Reads]] = {}
    for place, (statistic, reads) in enumerate(results):
        wanted.setdefault(statistic, {})[place] = reads
    return wanted


def every_column(data: pd.Series | pd.DataFrame, selected: bool, design: Labels) -> list[int]:
    """The positions of the columns to summarise, leaving aside those labelled as in `design`."""
    if data.ndim == 1:
        return [0]
    if not selected:
        return usable_columns(data, design)
    chosen = [i for i, label in enumerate(data.columns) if label not in design]
    return chosen or list(range(data.shape[1]))


def labels_of(data: Any, selected: bool, design: Labels, of_any_kind: bool) -> Labels:
    """The labels of those columns or, if ``of_any_kind``, of those that hold no numbers too."""
    own = [data.name] if data.ndim == 1 else list(data.columns)
    return [own[i] for i in every_column(data, selected or of_any_kind, design)]


def column_of(data: pd.Series | pd.DataFrame, label: Hashable) -> pd.Series:
    position = _position(data, label)
    return data if data.ndim == 1 else data.iloc[:, position]


def _positions(data: pd.Series | pd.DataFrame, label: Hashable) -> list[int]:
    labels = pd.Index([data.name], tupleize_cols=False) if data.ndim == 1 else data.columns
    if label in labels:
        return np.atleast_1d(np.arange(len(labels))[labels.get_loc(label)]).tolist()
    raise KeyError(f"{label!r} is not a column here; {suggestion(label, labels)}")


def _position(data: pd.Series | pd.DataFrame, label: Hashable) -> int:
    if len(positions := _positions(data, label)) > 1:
        raise ValueError(f"{len(positions)} columns are labelled {label!r}; rename them")
    return positions[0]


def _reads(data: pd.Series | pd.DataFrame, statistic: Statistic, column: int = 0) -> Reads:
    """``column`` is the one that it is applied to, if it takes each in turn."""
    if data.ndim == 1 and len(statistic.columns) > 1:
        count = "two" if len(statistic.columns) == 2 else "several"
        raise TypeError(
            f"{statistic.name} reads {count} columns, and this is a Series; call it on the frame"
        )
    return tuple(column if own is EACH else _position(data, own) for own in statistic.reads())


class _Columns:
    """Converts each column once, however many statistics read it."""

    def __init__(self, data: pd.Series | pd.DataFrame, copy: bool, for_functions: bool) -> None:
        self._data, self._copy, self._for_functions = data, copy, for_functions
        self._own = [data.name] if data.ndim == 1 else list(data.columns)
        self.labels = [label_text(label) for label in self._own]
        self._kinds = dict.fromkeys(range(len(self._own)), NUMBER)
        self._read: dict[tuple[Reads, ...], tuple[Floats, Source]] = {}

    def _column(self, position: int) -> pd.Series:
        return self._data if self._data.ndim == 1 else self._data.iloc[:, position]

    def _floats(self, positions: list[int]) -> Floats:
        if len(positions) > 1 and (self._data.dtypes.iloc[positions] == np.dtype(float)).all():
            return np.ascontiguousarray(self._data.take(positions, axis=1).to_numpy().T)
        converted = [to_floats(self._column(i), self.labels[i]) for i in positions]
        self._kinds |= {i: kind for i, (_, kind) in zip(positions, converted, strict=True)}
        if len(converted) == 1:
            return converted[0][0][None]
        return np.array([values for values, _ in converted])

    def read(self, reads: list[Reads]) -> tuple[Floats, Source]:
        """The values as a request holds them, and as a function gets them."""
        if tuple(reads) not in self._read:
            flat = self._floats([i for read in reads for i in read])
            values = (flat.copy() if self._copy else flat).reshape(len(reads), len(reads[0]), -1)
            names, index = [[self._own[i] for i in read] for read in reads], self._data.index
            timed = [c for c, read in enumerate(reads) if self._kinds[read[0]] != NUMBER]
            times = {c: self._column(reads[c][0]).copy() for c in timed}
            # Only for functions: attrs and subclasses might keep a fit from pickling.
            like = self._column(reads[0][0]).iloc[:0].copy() if self._for_functions else None
            source = Source(index, values, names, times, like, as_frame=values.shape[1] > 1)
            self._read[tuple(reads)] = values, source
        return self._read[tuple(reads)]

    def has_dates(self, reads: list[Reads]) -> bool:
        return any(self._kinds[i].name == "datetime" for read in reads for i in read)

    def inputs(self, formula: Formula, read: Reads, skipna: bool, seen: Seen) -> Inputs:
        return inputs_of(formula, [self._column(i) for i in read], skipna, seen)

    def of_model(self, model: Model, read: Reads, used: Any) -> tuple[Model, Floats]:
        found = model_rows.rows_of(model, [self._column(i) for i in read], used)
        return found.model, found.values[None]

    def as_they_are(self, reads: list[Reads]) -> Source:
        """The columns of a formula, for a function that finds its standard error."""
        frame = self._data.to_frame(self._own[0]) if self._data.ndim == 1 else self._data
        wanted = enumerate(reads if self._for_functions else ())
        own = {c: frame.iloc[:, read[0] if len(read) == 1 else list(read)] for c, read in wanted}
        return Source(self._data.index, intact={c: data.copy() for c, data in own.items()})

    def result_kind(self, statistic: Statistic, read: Reads) -> Kind:
        kinds = [result_kind(statistic, self._kinds[i], self.labels[i]) for i in read]
        return kinds[0]

    def for_block_length(self, design_columns: Labels, needed: bool) -> Floats:
        """The numeric columns, from which a function of whole rows gets its block length."""
        if not needed:
            return np.empty((1, 0, len(self._data)))
        measured = [i for i, label in enumerate(self._own) if label not in design_columns]
        numeric = [i for i in measured if self._column(i).dtype.kind in "biuf"]
        if not numeric:
            raise ValueError("block='auto' needs a numeric column to go by; pass a block length")
        return self._floats(numeric)[None].copy()
