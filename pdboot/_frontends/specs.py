"""From the ``stat`` argument to statistics with distinct names."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

from pdboot._frontends.columns import Kind
from pdboot._statistics.base import Statistic
from pdboot._statistics.registry import resolve

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Spec:
    """The ``stat`` argument, before it has met the data."""

    statistics: list[Statistic]  # all of them, in the order given
    by_label: dict[Hashable, list[Statistic]] | None = None  # if the columns are named

    @property
    def for_every_column(self) -> list[Statistic]:
        return list(filter(_per_column, self.statistics)) if self.by_label is None else []

    @property
    def with_own_columns(self) -> list[Statistic]:
        """Those that name what they read, or take whole rows."""
        return [statistic for statistic in self.statistics if not _per_column(statistic)]

    def of_single_columns(
        self, every: Callable[[], list[T]], labelled: Callable[[Hashable], list[T]]
    ) -> list[tuple[Statistic, tuple[T, ...]]]:
        """The rest, each with its column, in table order. The two functions find the columns."""
        shared = self.for_every_column
        columns = [(column, shared) for column in every()] if shared else []
        for label, statistics in (self.by_label or {}).items():
            columns += [(column, statistics) for column in labelled(label)]
        return [(statistic, (column,)) for column, own in columns for statistic in own]


def parse(stat: Any) -> Spec:
    if not isinstance(stat, Mapping):
        return Spec(_listed(stat))
    if not stat:
        raise ValueError("stat is an empty dict; map a column to a statistic, as in {'x': 'mean'}")
    by_label = {column: _listed(value) for column, value in stat.items()}
    for column, statistics in by_label.items():
        if misplaced := Spec(statistics).with_own_columns:
            raise ValueError(
                f"{misplaced[0].name} chooses its own columns, so it cannot stand under "
                f"{column!r} in a dict; pass it alone or in a list"
            )
    return Spec([statistic for own in by_label.values() for statistic in own], by_label)


def statistics_of(spec: Spec) -> list[Statistic]:
    return spec.statistics


def _per_column(statistic: Statistic) -> bool:
    return not statistic.columns and not statistic.whole_rows


def _listed(stat: Any) -> list[Statistic]:
    statistics = [resolve(item) for item in (stat if isinstance(stat, list | tuple) else [stat])]
    if not statistics:
        raise ValueError("stat is an empty list; pass at least one statistic, such as 'mean'")
    totals = Counter((statistic.name, statistic.columns) for statistic in statistics)
    taken = set()
    for i, statistic in enumerate(statistics):
        stem, name, count = statistic.name, statistic.name, 0
        if name == "<lambda>" and totals[name, ()] > 1:
            name = "<lambda_0>"  # as pandas numbers them
        while (name, statistic.columns) in taken:
            count += 1
            name = f"<lambda_{count}>" if stem == "<lambda>" else f"{stem}_{count}"
        taken.add((name, statistic.columns))
        if name != statistic.name:
            statistics[i] = dataclasses.replace(statistic, name=name)
    return statistics


def result_kind(statistic: Statistic, kind: Kind, column: str) -> Kind:
    """What the statistic of a column of this kind is."""
    if kind.name == "number" or statistic.on_times == "same":
        return kind
    on_durations = statistic.on_times == "durations" and kind.name == "timedelta"
    if statistic.on_times == "spread" or on_durations:
        return kind.spread
    raise TypeError(
        f"{statistic.name} is not defined for column {column!r}, which holds {kind.name}s; "
        "convert it to numbers first, as with .dt.total_seconds() of a duration"
    )
