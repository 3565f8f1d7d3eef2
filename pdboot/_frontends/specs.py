"""From the ``stat`` argument to statistics with distinct names."""

import dataclasses
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

from pdboot._frontends.columns import Kind
from pdboot._statistics.base import Statistic
from pdboot._statistics.registry import resolve

# For each column named, or for all under EVERY, the statistics in order.
Spec = dict[Hashable, list[Statistic]]
EVERY = object()


def parse(stat: Any) -> Spec:
    if not isinstance(stat, Mapping):
        return {EVERY: _listed(stat)}
    if not stat:
        raise ValueError("stat is an empty dict; map a column to a statistic, as in {'x': 'mean'}")
    spec = {column: _listed(value) for column, value in stat.items()}
    for column, statistics in spec.items():
        for statistic in statistics:
            if not per_column(statistic):
                raise ValueError(
                    f"{statistic.name} chooses its own columns, so it cannot stand under "
                    f"{column!r} in a dict; pass it alone or in a list"
                )
    return spec


def statistics_of(spec: Spec) -> list[Statistic]:
    return [statistic for statistics in spec.values() for statistic in statistics]


def per_column(statistic: Statistic) -> bool:
    return not statistic.columns and not statistic.whole_rows


def _listed(stat: Any) -> list[Statistic]:
    statistics = [resolve(item) for item in (stat if isinstance(stat, list | tuple) else [stat])]
    if not statistics:
        raise ValueError("stat is an empty list; pass at least one statistic, such as 'mean'")
    totals = Counter((statistic.name, statistic.columns) for statistic in statistics)
    taken = set()
    for i, statistic in enumerate(statistics):
        name, count = statistic.name, 0
        if name == "<lambda>" and totals[name, ()] > 1:
            name = "<lambda_0>"  # as pandas numbers them
        while (name, statistic.columns) in taken:
            count += 1
            name = (
                f"<lambda_{count}>" if statistic.name == "<lambda>" else f"{statistic.name}_{count}"
            )
        taken.add((name, statistic.columns))
        if name != statistic.name:
            statistics[i] = dataclasses.replace(statistic, name=name)
    return statistics


def result_kind(statistic: Statistic, kind: Kind, column: str) -> Kind:
    """What the statistic of a column of this kind is."""
    if kind.name == "number" or statistic.on_times == "same":
        return kind
    if statistic.on_times == "spread" or (statistic.on_times, kind.name) == (
        "durations",
        "timedelta",
    ):
        return kind.spread
    raise TypeError(
        f"{statistic.name} is not defined for column {column!r}, which holds {kind.name}s; "
        "convert it to numbers first, as with .dt.total_seconds() of a duration"
    )
