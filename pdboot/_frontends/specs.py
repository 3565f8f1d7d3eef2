"""From the ``stat`` argument, and named aggregation, to statistics with distinct names."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from pdboot._frontends import families
from pdboot._frontends.expressions import applied, labels
from pdboot._frontends.expressions.rows import Rows, Seen
from pdboot._frontends.families import PerValue
from pdboot._frontends.functions.arguments import with_arguments
from pdboot._statistics import metrics, registry
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.builder import Arithmetic, Expression, expression_of
from pdboot._statistics.expressions.formula import Formula
from pdboot._statistics.expressions.tree import EACH, Node
from pdboot._statistics.models.model import Model

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Spec:
    """The ``stat`` argument, before it has met the data."""

    statistics: list[Statistic]  # all of them, in the order given
    by_label: dict[Hashable, list[Statistic]] | None = None  # if the columns are named
    in_order: bool = False  # if not, those that read the same columns are listed together
    # Makes the statistics, given the labels of the numeric columns or, if ``of_any_kind``, of all.
    of_columns: Callable[[Sequence[Hashable]], list[Statistic]] | None = None
    of_any_kind: bool = False
    seen: Seen = dataclasses.field(default_factory=dict)
    value_keys: pd.Index | None = None  # what the key column of ``value_counts`` holds

    @property
    def for_every_column(self) -> list[Statistic]:
        each = [statistic for statistic in self.statistics if statistic.takes_each_column]
        return each if self.by_label is None else []

    @property
    def with_own_columns(self) -> list[Statistic]:
        """Those that name what they read, or take whole rows."""
        return [statistic for statistic in self.statistics if not statistic.takes_each_column]

    @property
    def named_beside(self) -> list[Hashable]:
        """The columns that are read beside each other one, and so are not summarised themselves."""
        return [
            label for own in self.for_every_column for label in own.columns if label is not EACH
        ]

    def of_single_columns(
        self, every: Callable[[], list[T]], labelled: Callable[[Hashable], list[T]]
    ) -> list[tuple[Statistic, T]]:
        """The rest, each with its column, in table order. The two functions find the columns."""
        shared = self.for_every_column
        columns = [(column, shared) for column in every()] if shared else []
        for label, statistics in (self.by_label or {}).items():
            columns += [(column, statistics) for column in labelled(label)]
        return [(statistic, column) for column, own in columns for statistic in own]

    def on_columns(self, columns: Callable[[bool], Sequence[Hashable]]) -> "Spec":
        """With the statistics of ``of_columns``. ``columns`` takes ``of_any_kind``."""
        if self.of_columns is None:
            return self
        return Spec(self.of_columns(columns(self.of_any_kind)), in_order=True)

    def survey(self, column: Callable[[Hashable], pd.Series], in_parts: bool = False) -> Seen:
        """The distinct values that ``settled`` needs. Data ``in_parts`` must agree on classes."""
        keyed = {
            node: own.keyed
            for own in self.statistics
            if isinstance(own, PerValue)
            for node in own.sources
        }
        formulas = [own for own in self.statistics if in_parts and isinstance(own, Formula)]
        for test in (n for own in formulas for n in own.source.walk() if n.op == "is_positive"):
            keyed |= {node: False for node in test.children if EACH not in node.labels}
        rows = Rows({label: column(label) for node in keyed for label in node.labels}, {})
        return {node: families.values_of(rows.of(node), keyed[node]) for node in keyed}

    def settled(self, seen: Seen) -> "Spec":
        """With a statistic for each value, in place of those that stand for them."""
        values = {
            own: labels.union([seen[node] for node in own.sources])
            for own in self.statistics
            if isinstance(own, PerValue)
        }
        keyed = [found for own, found in values.items() if own.keyed]
        keys = labels.union(keyed) if keyed else self.value_keys
        statistics = []
        for own in self.statistics:
            statistics += own.members(values[own], keys) if isinstance(own, PerValue) else [own]
        return dataclasses.replace(self, statistics=statistics, seen=seen, value_keys=keys)


def parse(stat: Any, named: Mapping[str, Any], args: Any = (), kwargs: Any = None) -> Spec:
    if isinstance(stat, Spec):
        return stat
    by_label = isinstance(stat, Mapping)
    if stat is None and not named:
        raise TypeError("pass a statistic, as in agg('mean'), or name one: agg(top=('x', 'max'))")
    if by_label and not stat:
        raise ValueError("stat is an empty dict; map a column to a statistic, as in {'x': 'mean'}")
    if by_label and named:
        raise ValueError("a dict does not combine with named statistics; write name=(column, stat)")
    lists = [_listed(own) for own in (stat.values() if by_label else [stat] * (stat is not None))]
    if named:
        own = [_named(name, value) for name, value in named.items()]
        lists = [[*(lists[0] if lists else ()), *own]]
    every = [own for some in lists for own in _distinct(some)]
    bound = iter(with_arguments(every, args, {} if kwargs is None else kwargs))
    lists = [[next(bound) for _ in some] for some in lists]
    if not by_label:
        return Spec(lists[0], in_order=bool(named))
    for column, statistics in zip(stat, lists, strict=True):
        if misplaced := Spec(statistics).with_own_columns:
            raise ValueError(
                f"{misplaced[0].name} chooses its own columns, so it cannot stand under "
                f"{column!r} in a dict; pass it alone or in a list, or write col() for the column"
            )
    return Spec([own for some in lists for own in some], dict(zip(stat, lists, strict=True)))


def is_statistic(value: Any, loosely: bool) -> bool:
    """Whether a keyword's value is a statistic. ``loosely`` takes any text or function too."""
    value = expression_of(value)
    if isinstance(value, Arithmetic | pd.NamedAgg):
        return True
    if isinstance(value, tuple):
        return len(value) == 2 and is_statistic(value[1], True)
    return loosely and (callable(value) or isinstance(value, str))


def _resolved(stat: Any) -> Statistic:
    if isinstance(stat := expression_of(stat), Expression):
        node: Node = stat._as_node()
        if metrics.is_per_class(node):
            return families.per_class(node)
        if applied.functions_in(node):
            return applied.as_function(node)
    return registry.resolve(stat)


def _named(name: str, value: Any) -> Statistic:
    if not isinstance(value, tuple | pd.NamedAgg):
        return dataclasses.replace(_resolved(value), name=name)
    column, stat = value if isinstance(value, tuple) else (value.column, value.aggfunc)
    extra = getattr(value, "args", ()), getattr(value, "kwargs", {})
    (statistic,) = with_arguments([_resolved(stat)], *extra)
    if not statistic.takes_each_column:
        raise ValueError(
            f"{statistic.name} chooses its own columns, so it cannot be applied to {column!r}; "
            f"pass it alone, as {name}=..."
        )
    return dataclasses.replace(statistic, name=name, columns=statistic.reads(column))


def _listed(stat: Any) -> list[Statistic]:
    statistics = [_resolved(item) for item in (stat if isinstance(stat, list | tuple) else [stat])]
    if not statistics:
        raise ValueError("stat is an empty list; pass at least one statistic, such as 'mean'")
    return statistics


def _distinct(statistics: list[Statistic]) -> list[Statistic]:
    totals = Counter((statistic.name, statistic.columns) for statistic in statistics)
    taken, renamed = set(), []
    for statistic in statistics:
        stem, name, count = statistic.name, statistic.name, 0
        if name == "<lambda>" and totals[name, ()] > 1:
            name = "<lambda_0>"  # as pandas numbers them
        columns = None if isinstance(statistic, Model) else statistic.columns  # its rows list terms
        while (name, columns) in taken:
            count += 1
            name = f"<lambda_{count}>" if stem == "<lambda>" else f"{stem}_{count}"
        taken.add((name, columns))
        renamed.append(statistic if name == stem else dataclasses.replace(statistic, name=name))
    return renamed
