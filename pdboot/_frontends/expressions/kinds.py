"""Whether a statistic of times is a time, a duration or a number."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from pdboot._frontends.columns import NUMBER, Kind
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.tree import COMPARISONS, Node, text
from pdboot._typing import Floats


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


def aligned(values: Floats, kind: Kind, earlier: Iterable[Kind]) -> Kind:
    """Count ``values`` from where an earlier input's dates are counted."""
    for other in earlier:
        if kind.name == "datetime" and replace(other, origin=kind.origin) == kind:
            values += kind.origin - other.origin
            return other
    return kind


def of_result(node: Any, inputs: Mapping[Node, Kind]) -> Kind:
    if not isinstance(node, Node):
        return NUMBER
    if node in inputs:
        return inputs[node]
    if node.op == "reduce":
        pairs = ((of_result(rows, inputs), _name(rows)) for rows in node.children)
        first, *_ = [result_kind(node.args[0], *pair) for pair in pairs]
        return first
    kinds = [of_result(arg, inputs) for arg in node.args]
    if (found := _combined(node.op, kinds[0], kinds[-1])) is None and set(kinds) != {NUMBER}:
        listed = " and ".join(f"{kind.name}[{kind.unit}]".removesuffix("[]") for kind in kinds)
        raise TypeError(
            f"{getattr(node.op, '__name__', node.op)} is not defined for {listed}; convert the "
            "rows to numbers first, as with .dt.total_seconds() of a duration"
        )
    return found or NUMBER


def _name(rows: Node) -> str:
    return "an expression" if rows.reduces else text(rows)


def _combined(op: Any, left: Kind, right: Kind) -> Kind | None:
    durations = "datetime" not in (left.name, right.name)
    if left == right:
        if op in COMPARISONS or (op == "divide" and durations):
            return NUMBER
        if op in ("maximum", "minimum") or (op in ("add", "negative", "absolute") and durations):
            return left
        return left.spread if op == "subtract" else None
    if op in ("add", "subtract") and left.spread == right:
        return left
    if durations and right == NUMBER and op in ("multiply", "divide"):
        return left
    return right if durations and left == NUMBER and op == "multiply" else None
