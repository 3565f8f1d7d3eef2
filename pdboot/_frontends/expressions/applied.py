"""Arithmetic on ``stats.rows(f)``, which makes the whole expression a function of the rows."""

from typing import Any

import numpy as np
import pandas as pd

from pdboot._frontends.columns import NUMBER, to_floats
from pdboot._frontends.expressions.rows import inputs_of
from pdboot._schemes.design import of_rows
from pdboot._statistics import registry
from pdboot._statistics.base import Statistic, takes
from pdboot._statistics.expressions import arithmetic
from pdboot._statistics.expressions.formula import Formula, Term
from pdboot._statistics.expressions.tree import EACH, Node, text
from pdboot._statistics.functions import of_function


def functions_in(node: Node) -> list[Any]:
    recipes = (own.args[1] for own in node.walk() if own.op == "statistic")
    return [recipe[1] for recipe in recipes if recipe[0] == "function"]


def as_function(node: Node) -> Statistic:
    name, node = (node.args[1], node.args[0]) if node.op == "rename" else (text(node), node)
    weighs = all(takes(function, "weights") for function in functions_in(node))
    applied = _Applied(node)
    return of_function(applied.weighted if weighs else applied.plain, whole_rows=True, name=name)


class _Applied:
    def __init__(self, node: Node) -> None:
        self._terms: list[Statistic] = []
        self._tree = self._split(node)

    def _split(self, node: Node) -> Node:
        if node.op == "statistic" or not functions_in(node):
            made = node.args[1] if functions_in(node) else ("expression", node)
            self._terms.append(registry.made(*made))
            return Node("term", (len(self._terms) - 1,))
        if any(child.per_row for child in node.children) or not arithmetic.is_numeric(node.op):
            raise TypeError(
                f"{text(node)} mixes a function with rows; write it all as one function"
            )
        return node.map(self._split)

    def plain(self, data: Any) -> float:
        return self.weighted(data)

    def weighted(self, data: Any, weights: Any = None) -> float:
        values = [np.array(_value(term, data, weights), float) for term in self._terms]
        if any(value.size != 1 for value in values):
            raise TypeError("arithmetic takes a function with one output; do it in the function")
        return float(arithmetic.evaluate(self._tree, term=[v.reshape(()) for v in values]))


def _value(term: Statistic, data: Any, weights: Any) -> Any:
    if term.function is not None:
        if weights is None and takes(term.function, "weights", required=True):
            weights = np.ones(len(data))
        return term.function(data.copy(), **({} if weights is None else {"weights": weights}))
    if term.takes_each_column and data.ndim == 2:
        raise TypeError(f"{term.name} is beside a function of whole rows, so name its column")
    frame: Any = {EACH: data, data.name: data} if isinstance(data, pd.Series) else data
    columns = [frame[label] for label in term.reads()]
    if isinstance(term, Formula):
        values, gaps, kind, _ = inputs_of(term, columns, True, {})
        values, kinds = values[:, ~gaps], [kind]
        weights = None if weights is None else weights[~gaps]
    else:
        floats, kinds = zip(*(to_floats(own, str(own.name)) for own in columns), strict=True)  # type: ignore[assignment]
        values = np.array(floats)
    if set(kinds) != {NUMBER}:
        raise TypeError(f"{term.name} is a time; beside a function it must be a number")
    if not values.size:
        return term.when_empty
    rows = values[None], None if weights is None else weights[None]
    own = Term(term, tuple(range(len(values))))
    return own.bind(of_rows(values.shape[1]), np.zeros(1, np.uint64), *rows).estimate
