"""From what users pass as a statistic to its record."""

import difflib
import functools
from collections.abc import Callable
from typing import Any

from pdboot._statistics import moments, windows
from pdboot._statistics.base import Statistic, UserFunction

NAMED: dict[str, Statistic] = {
    statistic.name: statistic
    for statistic in (
        moments.MEAN,
        moments.SUM,
        windows.quantile("median", 0.5),
        moments.STD,
        moments.VAR,
        moments.SKEW,
        moments.KURT,
        windows.quantile("min", 0.0),
        windows.quantile("max", 1.0),
    )
}

# A function cannot be examined for smoothness, but the usual rough ones are known by name.
_ROUGHNESS: dict[str, Any] = {
    **dict.fromkeys(["median", "quantile", "percentile", "iqr"], "quantile"),
    **dict.fromkeys(["min", "max", "amin", "amax", "ptp"], "extreme"),
}


def resolve(stat: Any) -> Statistic:
    """The record of a name, a function or a ``pdboot.stats`` object."""
    if isinstance(stat, Statistic):
        return stat
    if isinstance(stat, str):
        if stat in NAMED:
            return NAMED[stat]
        close = difflib.get_close_matches(stat.lower(), NAMED, n=1)
        hint = f"did you mean {close[0]!r}? Otherwise " if close else ""
        raise ValueError(
            f"unknown statistic {stat!r}; {hint}pass one of {', '.join(NAMED)}, a function, or "
            "a pdboot.stats object such as pdboot.stats.quantile(0.9)"
        )
    if callable(stat):
        if getattr(stat, "__module__", None) == "pdboot.stats":
            raise TypeError(f"pdboot.stats.{stat.__name__} makes a statistic; call it first")
        return of_function(stat)
    raise TypeError(
        f"a statistic must be a name, a function or a pdboot.stats object, got {stat!r}"
    )


def of_function(function: Callable[..., Any], whole_rows: bool = False) -> UserFunction:
    name = _name(function)
    return UserFunction(
        name=name,
        function=function,
        whole_rows=whole_rows,
        roughness=_ROUGHNESS.get(name.partition("(")[0].removeprefix("nan"), "smooth"),
    )


def _name(function: Callable[..., Any]) -> str:
    if isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        given = [_short(value) for value in function.args]
        given += [f"{name}={_short(value)}" for name, value in function.keywords.items()]
        return f"{_name(function.func)}({', '.join(given)})"
    return str(getattr(function, "__name__", type(function).__name__))


def _short(value: Any) -> str:
    text = str(value)
    return text if len(text) <= 24 and "\n" not in text and " at 0x" not in text else "..."
