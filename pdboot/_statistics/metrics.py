"""What each of ``pdboot.metrics`` is, as an expression.

The operations on labels, and their checks, are those of ``_frontends/expressions/labels.py``.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from pdboot._statistics import confusion, curves
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.builder import (
    Expression,
    col,
    expression_of,
    operand,
    operation,
)
from pdboot._statistics.expressions.tree import COMPARISONS, Node, text

E = Expression
_LOGICAL = {*COMPARISONS, "bitwise_and", "bitwise_or", "bitwise_xor", "invert", "isin", "between"}

_OF_ERRORS: dict[str, Callable[[E, E], Any]] = {
    "mse": lambda y, error: (error**2).mean(),
    "rmse": lambda y, error: (error**2).mean() ** 0.5,
    "mae": lambda y, error: abs(error).mean(),
    "mape": lambda y, error: abs(error / y).mask(error == 0, 0).mean(),
    "r2": lambda y, error: 1 - (error**2).mean() / y.var(ddof=0),
}
# Of 1 where the row is positive, and 1 where it is predicted to be.
_BINARY: dict[str, Callable[[E, E], E]] = {
    "precision": lambda y, p: y.where(p == 1).mean(),
    "recall": lambda y, p: p.where(y == 1).mean(),
    "specificity": lambda y, p: (1 - p).where(y == 0).mean(),
    "f1": lambda y, p: (2 * y * p).sum() / (y + p).sum(),
}
_OF_PROBABILITIES: dict[str, Callable[[E, E], E]] = {
    "brier": lambda y, p: ((y - p) ** 2).mean(),
    "log_loss": lambda y, p: operation("surprise", y, p).mean(),
}
_OF_SCORES = {"roc_auc": curves.ROC_AUC, "average_precision": curves.AVERAGE_PRECISION}
_OF_CLASSES: dict[str, Statistic] = {"mcc": confusion.MCC, "cohen_kappa": confusion.COHEN_KAPPA}
_OF_CLASSES["balanced_accuracy"] = confusion.averaged("recall", "balanced")
_BOUNDS: dict[str, Any] = dict.fromkeys([*_OF_ERRORS, "log_loss"], (0, np.inf))
_BOUNDS |= {"r2": (-np.inf, 1), "mcc": (-1, 1), "cohen_kappa": (-1, 1)}
_AVERAGES = ("binary", "macro", "micro", "weighted", None)


def metric(name: str, y_true: Any, y_pred: Any, **options: Any) -> Expression:
    """It keeps only the options that are not the default, and so prints as it was typed."""
    pair = []
    for role, side in ("y_true", expression_of(y_true)), ("y_pred", expression_of(y_pred)):
        side = col(side) if isinstance(side, Hashable) else side
        if not isinstance(side, Expression) or not side._as_node().per_row:
            raise TypeError(
                f"{role} must be a column's label, or an expression with a value for each row, got "
                f"a {type(side).__name__}; put both columns in one frame and pass their labels"
            )
        pair.append(operand(side))
    if (average := options.get("average", "binary")) not in _AVERAGES:
        raise ValueError(f"average must be one of {_AVERAGES}, got {average!r}")
    given = tuple((key, value) for key, value in options.items() if value != _usual(name)[key])
    if average != "binary" and "pos_label" in dict(given):
        raise ValueError(f"pos_label does not apply with average={average!r}; leave one out")
    return E(Node("metric", (name, *pair, given)))


def _usual(name: str) -> dict[str, Any]:
    """None stands for the greater of the two classes."""
    by_order = name == "roc_auc" or name in _OF_PROBABILITIES
    return {"pos_label": None if by_order else 1, "average": "binary"}


def is_per_class(node: Node) -> bool:
    return node.op == "metric" and ("average", None) in node.args[-1]


def of_class(metric: Node, label: Any) -> Expression:
    """One of the rows of ``average=None``."""
    return E(Node("metric", (*metric.args[:-1], (("pos_label", label), ("average", "one")))))


def defined(metric: Node) -> Node:
    name, y, p, options = metric.args
    if is_per_class(metric):
        raise ValueError(
            f"{text(metric)} has a value for each class, and arithmetic takes one number; pass "
            "another average, or compare the labels with one class, as in col('y') == 'cat'"
        )
    return _defined(name, E(y), E(p), **_usual(name) | dict(options))._as_node()


def _defined(name: str, y: E, p: E, pos_label: Any, average: str) -> E:
    columns = [needed for own in (y, p) for needed in _needed(own._as_node())]
    known = operation("known", *map(E, dict.fromkeys(columns)))

    def complete(rows: E) -> E:
        """A comparison with a gap is false, which must not count as a prediction."""
        return rows.where(known) if columns else rows

    def positive(labels: E, *others: E) -> E:
        if average == "one":  # against all the other classes
            return complete(labels.eq(pos_label) * 1.0)
        if labels._as_node().op in _LOGICAL and pos_label in (None, 0, 1):
            return complete((~labels if pos_label == 0 else labels) * 1.0)
        fixed = [own for own in others if not own._as_node().reduces]
        if len(fixed) < len(others):
            labels = operation("yes_or_no", name, labels)
        return complete(operation("is_positive", name, pos_label, labels, *fixed))

    if name in _OF_ERRORS:
        return _OF_ERRORS[name](complete(y * 1.0), y - p)
    if name in _OF_SCORES:
        return _reduced(_OF_SCORES[name], positive(y), p)
    if name in _OF_PROBABILITIES:
        return _OF_PROBABILITIES[name](positive(y), operation("probability", name, p))
    if name in _BINARY and average in ("binary", "one"):
        return _BINARY[name](positive(y, p), positive(p, y))
    if y._as_node().reduces or p._as_node().reduces:  # so there is a comparison, and two classes
        pos_label = 1
        true, predicted = positive(y, p), positive(p, y)
    else:
        true, predicted = (complete(operation("class", name, y, p, side)) for side in range(2))
    if name == "accuracy":
        return complete((true == predicted) * 1.0).mean()
    return _reduced(_OF_CLASSES.get(name) or confusion.averaged(name, average), true, predicted)


def _needed(node: Node) -> list[Node]:
    """The values that a row must have for one side of a metric to be known."""
    if node.op == "column":
        return [node]
    if node.op in ("where", "mask"):
        own = [] if node.reduces else [node]
        return own + ([] if node.args[1].handles_gaps else _needed(node.args[0]))
    if node.asks_about_gaps or not node.per_row:
        return []
    return [needed for child in node.children for needed in _needed(child)]


def _reduced(statistic: Statistic, *rows: E) -> E:
    return E(Node("reduce", (statistic, *(own._as_node() for own in rows))))


def traits(metric: Node) -> dict[str, Any]:
    """Of a metric on its own, which takes only the rows that have both values."""
    drops = "none" if metric.handles_gaps else "any"
    return {"drops": drops, "bounds": _BOUNDS.get(metric.args[0], (0, 1))}


def name_of(metric: Node) -> str:
    """The table lists plain columns apart from the name."""
    name, *pair, options = metric.args
    if any(side.op != "column" for side in pair):
        return text(metric)
    return f"{name}({', '.join(f'{k}={v!r}' for k, v in options)})" if options else str(name)
