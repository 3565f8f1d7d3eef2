"""A call on a Dask collection, in a form that workers can apply to any of its rows."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from pdboot._frontends import families
from pdboot._frontends.dask import objects
from pdboot._frontends.dask.graph import Graph, Key
from pdboot._frontends.dask.keys import Grouping
from pdboot._frontends.dask.objects import DaskInput
from pdboot._frontends.expressions import labels as classes
from pdboot._frontends.expressions.rows import Seen
from pdboot._frontends.pandas.accessor import column_of, every_column, job_of, labels_of
from pdboot._frontends.pandas.groups import Grouped
from pdboot._frontends.specs import Spec
from pdboot._frontends.time_order import is_time_name
from pdboot._pipeline.contrasts import contrasted
from pdboot._pipeline.job import Job, Results
from pdboot._pipeline.matching import Matching
from pdboot._pipeline.options import DESIGNS, Options
from pdboot._results import table
from pdboot._typing import Ints

_VALUES = "<values>"  # the label of a Series within the frame


@dataclass(frozen=True, eq=False)
class PortableCall:
    grouping: Grouping
    columns: list[Hashable]  # those to summarise
    series: tuple[Hashable] | None  # the name, if they are a Series
    spec: Spec
    options: Options  # with designs as labels
    record: dict[str, Any]
    joined: dict[Hashable, Hashable]  # the labels given to Series, and their own names

    def data(self, rows: pd.DataFrame) -> pd.Series | pd.DataFrame:
        """As the user has it, so that no message shows a label made up here."""
        data = rows[self.columns]
        if self.series is not None:
            data = data.iloc[:, 0]
            data.name = self.series[0]
        return data

    def survey(self, rows: pd.DataFrame) -> Seen:
        """The values and classes in one partition."""
        return self.spec.survey(functools.partial(column_of, self.data(rows)), in_parts=True)

    def settled(self, found: Sequence[Seen]) -> "PortableCall":
        """Given each partition's ``survey``."""
        seen = {node: classes.union([own[node] for own in found]) for node in found[0]}
        return dataclasses.replace(self, spec=self.spec.settled(seen))

    def job(
        self, rows: pd.DataFrame, codes: Ints, keys: pd.DataFrame, matching: Matching | None = None
    ) -> Job:
        data = self.data(rows)
        added = [label for label in self.joined if label in rows.columns]
        parent = data if _VALUES in rows.columns else rows.drop(columns=added) if added else rows
        g = Grouped(data, parent, codes if self.grouping.sources else None, keys, False)

        designs: dict[str, Any] = {
            option: [self._design(rows, label) for label in labels]
            for option in DESIGNS
            if (labels := getattr(self.options, option))
        }
        job = job_of(g, self.spec, dataclasses.replace(self.options, **designs), matching)
        return dataclasses.replace(job, complete=False)

    def _design(self, rows: pd.DataFrame, label: Hashable) -> Any:
        """The name or the Series that the user passed."""
        return rows[label].rename(self.joined[label]) if label in self.joined else label

    def outline(self, empty: pd.DataFrame, keys: pd.DataFrame) -> Job:
        """The job without rows or groups, which checks the call and names the results."""
        job = self.job(empty, np.empty(0, np.intp), keys.iloc[: int(not self.grouping.sources)])
        return dataclasses.replace(job, keys=job.keys.iloc[:0])

    def table(self, keys: pd.DataFrame, found: Sequence[Results], references: Any = None) -> Any:
        """Given results whose "group" is counted over the whole collection."""
        results = Results.joined(found, self.options)
        result = table.build(keys, results, self.options, references)
        paired = {"paired": results.paired if len(keys) else None}
        result.attrs["pdboot"] = self.record | (paired if self.options.contrast else {})
        return families.with_value_key(result, self.spec.value_keys)

    def blank_table(self, outline: Job, references: Any = None) -> pd.DataFrame:
        """The table's columns and dtypes."""
        none = Results.none(outline)
        names = [name._replace(kind=contrasted(name.kind, self.options)) for name in none.names]
        return self.table(outline.keys, [Results(none.lanes, names)], references)


@dataclass(frozen=True, eq=False)
class Prepared:
    call: PortableCall
    empty: pd.DataFrame
    example_keys: pd.DataFrame
    blank: PortableCall  # the call as it is settled without rows
    outline: Job  # of that

    def call_in(self, graph: Graph, partitions: list[Key]) -> Key:
        """The settled call. If that depends on values, they take a pass over the partitions."""
        if not self.blank.spec.seen:
            return graph.constant(self.blank)
        call = graph.constant(self.call)
        found = [graph.add(PortableCall.survey, call, rows) for rows in partitions]
        return graph.add(PortableCall.settled, call, found)


def prepare(source: DaskInput, spec: Spec, options: Options) -> tuple[Any, Prepared]:
    """A Dask DataFrame of just the columns needed, and the call on it."""
    joined = _Joined(source.parent)
    sources = tuple(joined.label(key, f"key {i}") for i, key in enumerate(source.by))
    designs: dict[str, Any]
    designs = {name: joined.design(name, getattr(options, name)) for name in DESIGNS}
    design_labels = [label for labels in designs.values() for label in labels or ()]
    frame, empty = joined.frame, objects.empty(joined.frame)

    names = tuple(
        key.name if isinstance(key, dd.Series) else empty.index.name if callable(key) else key
        for key in source.by
    )
    grouping = Grouping(sources, names, source.grouping)
    # Of the keys alone, since Dask cannot make up values of every dtype.
    example = objects.example(frame[[label for label in frame.columns if label in sources]])
    keys = grouping.groups(grouping.distinct(example)).keys

    columns, series = _selected(source, sources)
    # Columns are chosen here by dtype, or each partition might choose others by value.
    data, selected = empty[columns], source.selection is not None
    data = data if series is None else data.iloc[:, 0].rename(series[0])
    spec = spec.on_columns(functools.partial(labels_of, data, selected, design_labels))
    if series is None and spec.for_every_column:
        chosen = every_column(data, selected, [*design_labels, *spec.named_beside])
        by_label = {columns[i]: spec.for_every_column for i in chosen}
        spec = dataclasses.replace(spec, by_label=by_label)
    running = dataclasses.replace(options, **designs, workers=options.workers or 1, progress=False)
    record = table.record(options)
    call = PortableCall(grouping, columns, series, spec, running, record, joined.names)
    call.settled([call.survey(empty)]).outline(empty, keys)  # an error may suggest any column

    if series is None and not any(statistic.whole_rows for statistic in spec.statistics):
        read = [*(spec.by_label or ()), *(label for s in spec.statistics for label in s.columns)]
        call = dataclasses.replace(call, columns=[c for c in columns if c in read])
    needed = [*call.columns, *design_labels, *sources]
    if options.block:  # to warn if the rows are out of order
        needed += [c for c, t in frame.dtypes.items() if t.kind == "M" or is_time_name(c)]
    frame = objects.in_step(frame[[label for label in frame.columns if label in needed]])
    empty = objects.empty(frame)
    blank = call.settled([call.survey(empty)])
    return frame, Prepared(call, empty, keys, blank, blank.outline(empty, keys))


def _selected(
    source: DaskInput, keys: Sequence[Any]
) -> tuple[list[Hashable], tuple[Hashable] | None]:
    if source.parent.ndim == 1:
        return [_VALUES], (source.parent.name,)
    if source.selection is None:
        return [label for label in source.parent.columns if label not in keys], None
    if isinstance(source.selection, list):
        return source.selection, None
    return [source.selection], (source.selection,)


class _Joined:
    """The grouped object as a frame, to which keys and designs given as Series are added."""

    def __init__(self, parent: Any) -> None:
        self._parent = parent
        self.names: dict[Hashable, Hashable] = {}
        self.frame = parent.to_frame(_VALUES) if parent.ndim == 1 else parent

    def label(self, item: Any, role: str) -> Any:
        if not isinstance(item, dd.Series):
            return item
        if objects.is_column(item, self._parent):
            return item.name
        if not objects.lines_up(item, self._parent):
            raise ValueError(
                f"{role} comes from other partitions than the data; join it to the data as a "
                "column, and pass that column's name"
            )
        label = f"<{role}>"
        values = objects.along(item, self._parent) if isinstance(item, dd.Index) else item
        self.names[label] = item.name
        self.frame = self.frame.assign(**{label: values})
        return label

    def design(self, option: str, given: Any) -> list[Hashable] | None:
        if given is None:
            return None
        items = list(given) if isinstance(given, list | tuple) else [given]
        known = [*self.frame.columns, *objects.empty(self.frame).index.names]
        for item in items:
            named = pd.api.types.is_scalar(item) and (len(items) == 1 or item in known)
            if not (named or isinstance(item, str | dd.Series)):
                raise TypeError(
                    f"on Dask, {option} must be a column name or a Dask Series, got "
                    f"{type(given).__name__}; add the values to the frame as a column"
                )
        if not items:
            raise ValueError(f"{option} is empty; name at least one column, or pass None")
        return [self.label(item, option + f" {i}" * bool(i)) for i, item in enumerate(items)]
