"""Requests whose statistics only the data can list: one per pair of columns, or per value."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from pdboot._frontends.expressions import labels
from pdboot._statistics import metrics, moments, registry
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.builder import Expression, col
from pdboot._statistics.expressions.tree import EACH, Node

_MOST_VALUES = 1000


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class PerValue(Statistic):
    """A statistic for each distinct value of ``sources``."""

    sources: tuple[Node, ...]
    member: Callable[[Any], Expression]
    keyed: bool = False  # whether the values go in a key column, or else into the names
    differentiable: bool = True

    def members(self, values: pd.Index, keys: pd.Index) -> list[Statistic]:
        """A keyed member is named by its value's position in ``keys``."""
        if len(values) > _MOST_VALUES:
            raise ValueError(
                f"{self.name} would have a row for each of {len(values):,} values, and the limit "
                f"is {_MOST_VALUES:,}; bin them first, as with pd.cut"
            )
        tags = keys.get_indexer(values) if self.keyed else values
        return [
            dataclasses.replace(registry.resolve(self.member(value)), name=f"{self.name}[{tag}]")
            for value, tag in zip(values.tolist(), tags.tolist(), strict=True)
        ]


def per_class(metric: Node) -> PerValue:
    if EACH in metric.labels or any(side.reduces for side in metric.children):
        raise ValueError("average=None needs two named columns; name them, or pass an average")
    return PerValue(
        name=metric.args[0],
        sample=moments.MEAN.sample,
        columns=metric.labels,
        sources=tuple(metric.children),
        member=functools.partial(metrics.of_class, metric),
    )


def _frequency(label: Hashable, normalize: bool, value: Any) -> Expression:
    rows = col(label) == value
    return rows.mean() if normalize else rows.sum()


def value_counts(normalize: bool, columns: Sequence[Hashable]) -> list[Statistic]:
    return [
        PerValue(
            name="proportion" if normalize else "count",
            sample=moments.MEAN.sample,
            columns=(label,),
            sources=(Node("column", (label,)),),
            member=functools.partial(_frequency, label, normalize),
            keyed=True,
        )
        for label in columns
    ]


def pairs(statistic: Statistic, columns: Sequence[Hashable]) -> list[Statistic]:
    if len(columns) < 2:
        raise ValueError(
            f"{statistic.name} needs two numeric columns, and there is only {list(columns)}; "
            "call it on a frame that has more"
        )
    every = itertools.combinations(columns, 2)
    return [dataclasses.replace(statistic, columns=pair) for pair in every]


def values_of(rows: pd.Series, keyed: bool) -> pd.Index:
    """As in pandas, ``value_counts`` lists unused categories too."""
    categories = keyed and isinstance(rows.dtype, pd.CategoricalDtype)
    return rows.dtype.categories if categories else labels.distinct(rows)


def with_value_key(result: Any, keys: pd.Index | None) -> Any:
    """Move each keyed member's value from its name to a key column, or dimension, ``value``."""
    if keys is None:
        return result
    if isinstance(result, xr.Dataset):
        result = result.rename({"value": "value_key"} if "value" in result.variables else {})
        result = result if "statistic" in result.dims else result.expand_dims("statistic", -1)
        names, places = _parted(result["statistic"].values.tolist())
        result = result.drop_vars("statistic").rename_dims(statistic="value")
        return result.assign_coords(value=keys.take(places).rename("value"), statistic=names[0])
    names, places = _parted(result["statistic"].tolist())
    result = result.rename(columns={"value": "value_key"})
    result["statistic"] = pd.Series(names, dtype=result["statistic"].dtype)
    values = pd.Series(keys.take(places).array, dtype=keys.dtype)
    result.insert(result.columns.get_loc("column"), "value", values)
    return result


def _parted(tagged: list[str]) -> tuple[list[str], list[int]]:
    parts = [name.removesuffix("]").split("[") for name in tagged]
    return [name for name, _ in parts], [int(place) for _, place in parts]
