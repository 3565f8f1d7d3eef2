"""The built-in statistics, and the step from what users pass as a statistic to its record."""

import difflib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pdboot._statistics import gini, kendall, moments, named, ranks, shortfall, windows
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.builder import Expression, expression_of
from pdboot._statistics.expressions.compiling import compiled
from pdboot._statistics.functions import of_function
from pdboot._statistics.models import records


def made(name: str, *parameters: Any) -> Statistic:
    """The statistic of a recipe."""
    return MAKERS[name](*parameters) if parameters else FIXED[name]


MAKERS: dict[str, Callable[..., Statistic]] = {
    "quantile": windows.quantile,
    "trimmed_mean": windows.trimmed_mean,
    "expected_shortfall": shortfall.expected_shortfall,
    "function": of_function,
    "model": records.model,
    "expression": lambda node: compiled(node, made),
}
_BUILT_IN = (
    *(moments.MEAN, moments.SUM, windows.quantile(0.5, "median"), moments.STD, moments.VAR),
    *(moments.SKEW, moments.KURT, windows.quantile(0.0, "min"), windows.quantile(1.0, "max")),
    *(moments.RATIO, moments.COV, moments.CORR, moments.SLOPE, ranks.SPEARMAN, kendall.KENDALL),
    *(moments.SEM, gini.GINI),
)
# Each is its own recipe. Those that name no columns are the names that ``agg`` takes.
FIXED = {own.name: replace(own, recipe=(own.name,)) for own in _BUILT_IN}
FIXED |= {
    name: replace(made("expression", formula._as_node()), name=name, recipe=(name,), **traits)
    for name, (formula, traits) in named.FORMULAS.items()
}
NAMED = {name: statistic for name, statistic in FIXED.items() if not statistic.columns}


def resolve(stat: Any) -> Statistic:
    """The record of a name, an expression, a function or a ``pdboot.stats`` object."""
    if isinstance(stat := expression_of(stat), Expression):
        return made("expression", stat._as_node())
    if isinstance(stat, Statistic):
        return stat
    if isinstance(stat, str):
        if stat in NAMED:
            return NAMED[stat]
        close = ["count"] if stat == "size" else difflib.get_close_matches(stat.lower(), NAMED, n=1)
        hint = f"did you mean {close[0]!r}? Otherwise " if close else ""
        raise ValueError(
            f"unknown statistic {stat!r}; {hint}pass one of {', '.join(NAMED)}, a function, "
            "an expression of pdboot.col, or an object such as pdboot.stats.quantile(0.9)"
        )
    if callable(stat):
        if (module := getattr(stat, "__module__", None)) in ("pdboot.stats", "pdboot.metrics"):
            raise TypeError(f"{module}.{stat.__name__} makes a statistic; call it first")
        if isinstance(subject := getattr(stat, "__self__", None), Expression):
            raise TypeError(f"a method of {subject!r} was not called; add () after it")
        return of_function(stat)
    raise TypeError(
        f"a statistic must be a name, a function, an expression or a pdboot.stats object, "
        f"got {stat!r}"
    )
