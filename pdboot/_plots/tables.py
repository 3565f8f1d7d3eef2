"""Decides how a table is drawn: as a forest or a band, and which labels get the colours."""

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdboot._plots import band, forest, labels
from pdboot._plots.sheet import Sheet
from pdboot._warnings import warn

if TYPE_CHECKING:
    from pdboot._results.reading import Reading

_RESULTS = ("reference", "column", "statistic")
_LEAST_TIMES = 3  # for a band
_LEAST_NUMBERS = 5  # fewer are likelier to be codes
_MOST_COLOURS = 10  # matplotlib's cycle
_USUAL_COLOURS = 6  # more are drawn only on request


def draw(reading: "Reading", kind: str | None, ax: Any, x: Any, color: Any, null: Any) -> Any:
    if kind not in (None, "forest", "band"):
        raise ValueError(
            f"kind must be 'forest' or 'band', got {kind!r}; the other kinds need the replicates, "
            "so make a fit and call its plot"
        )
    if kind == "forest" and x is not None:
        raise TypeError("x applies to kind='band'; leave it out")
    if not len(reading.rows):
        raise ValueError("the table has no rows to plot; check the filter that made it")
    fields = dict(reading.keys.items()) | {name: reading.rows[name] for name in _RESULTS}
    chosen = [] if color is None or color is False else [reading.key("color", color, _RESULTS)]
    along = None if kind == "forest" else _along(reading, x, chosen, asked=kind == "band")
    groups = [name for name in reading.keys if name != along]
    groups += ["reference"] * (reading.rows["reference"].nunique() > 1)
    results = ["column", "statistic"]
    if reading.has_terms and along is None:
        groups, results = [*groups, "column"], ["statistic"]
    if color is None:
        chosen = _colours(reading, fields, groups, in_band=along is not None)
    elif chosen and (count := fields[color].nunique(dropna=False)) > _MOST_COLOURS:
        raise ValueError(
            f"color={color!r} has {count} values, and {_MOST_COLOURS} colours can be told apart; "
            "filter the table, or pass color=False"
        )
    sheet = Sheet(
        reading,
        groups=[fields[name] for name in groups if name not in chosen],
        colours=[fields[name] for name in chosen],
        results=[fields[name] for name in results if name not in chosen],
        null=_null(reading, null),
    )
    return forest.forest(sheet, ax) if along is None else band.band(sheet, along, ax)


def _along(reading: "Reading", x: Any, coloured: list[Any], asked: bool) -> Any:
    """The key that runs along a band: the last of times, or else of numbers that are in order."""
    if x is not None:
        if reading.positions(reading.key("x", x)) is None or x in coloured:
            raise ValueError(
                f"x={x!r} must be a key of times or numbers, and not also the color; convert it, "
                "or use kind='forest'"
            )
        return x
    found = {n: reading.positions(n) for n in reversed(list(reading.keys)) if n not in coloured}
    usable = {name: own for name, own in found.items() if own is not None}
    for name in sorted(usable, key=lambda name: usable[name][0].name == "number"):
        unit, values = usable[name]
        count = len(np.unique(values[~np.isnan(values)]))
        if unit.name != "number" and count >= _LEAST_TIMES:
            return name
        if count >= _LEAST_NUMBERS and _in_order(reading, name, values):
            return name
    if asked and not usable:
        raise ValueError(
            f"a band needs a key of times or numbers, and the keys are {list(reading.keys)}; "
            "use kind='forest'"
        )
    return next(iter(usable)) if asked else None


def _in_order(reading: "Reading", name: Any, values: Any) -> bool:
    """Within the other keys. A table sorted by its estimates is a ranking, and stays a forest."""
    others = [key for other, key in reading.keys.items() if other != name]
    others += [reading.rows[field] for field in _RESULTS]
    steps = pd.Series(values).groupby(labels.codes_of(others, len(values))).diff().dropna()
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _colours(
    reading: "Reading", fields: dict[Any, pd.Series], groups: list[Any], in_band: bool
) -> list[Any]:
    """The last key, if it has few values, and most of the other groups have each of them."""
    keys = [name for name in groups if name != "column"]
    if not keys or (not in_band and (len(groups) < 2 or len(reading.intervals) > 1)):
        return []

    def count(names: list[Any]) -> int:
        return int(labels.codes_of([fields[name] for name in names], len(reading.rows)).max()) + 1

    last, rest = keys[-1:], [name for name in groups if name != keys[-1]]
    crossed = count(last) * count(rest) <= 2 * count(groups)
    return last if crossed and 1 < count(last) <= _USUAL_COLOURS else []


def _null(reading: "Reading", given: Any) -> float | None:
    if given is False:
        return None
    if given is not None:
        if given is True or not isinstance(given, numbers.Real) or not np.isfinite(float(given)):
            raise TypeError(f"null must be a number, or False for no line, got {given!r}")
        return float(given)
    if (found := reading.options.get("null")) is None:
        found = reading.no_effect()
    if found is not None and np.isnan(found):
        warn(
            "this table no longer says whether it holds differences or ratios, so it gets no line "
            "of no effect; pass null=0 or null=1"
        )
        return None
    return found
