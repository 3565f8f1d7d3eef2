"""From an expression to its statistic, in the quickest form that is right for it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from pdboot._statistics import kendall, metrics, moments, ranks, windows
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions import arithmetic
from pdboot._statistics.expressions.composed import composition
from pdboot._statistics.expressions.formula import Formula, Term
from pdboot._statistics.expressions.nested import NestedFormula, NestedSample
from pdboot._statistics.expressions.summed import SummedFormula
from pdboot._statistics.expressions.tree import EACH, REDUCTIONS, Node, text
from pdboot._statistics.moment_form import Moments, OfSums
from pdboot._statistics.moment_sample import MomentSample

Made = Callable[..., Statistic]  # the statistic of a recipe

_ROUGHNESS = ("smooth", "quantile", "extreme")
_CORRELATIONS = {"pearson": moments.CORR, "spearman": ranks.SPEARMAN, "kendall": kendall.KENDALL}
_IDENTITY = ("name", "sample", "recipe", "columns")


def compiled(node: Node, made: Made) -> Statistic:
    if node.per_row:
        raise ValueError(
            f"{text(node)} has a value for each row, and a statistic is one number; end it with a "
            "reduction, such as .mean()"
        )
    source = _lowered(node, made)
    labels = source.labels
    named = node.args[0] if node.op == "rename" else node
    name = node.args[1] if node.op == "rename" else text(node)
    identity: dict[str, Any] = {"recipe": ("expression", node)}
    identity["columns"] = () if labels == (EACH,) else labels
    if source.op == "reduce" and source.args[1:] == (Node("column", labels[:1]),):
        return dataclasses.replace(source.args[0], name=name, **identity)
    traits: dict[str, Any] = {"drops": "none" if node.handles_gaps else "all"}
    if named.op == "metric":
        traits = metrics.traits(named)
        name = metrics.name_of(node) if named is node else name
    return dataclasses.replace(_formula(source), name=name, **identity, **traits)


def _lowered(node: Node, made: Made) -> Node:
    """With every kind of reduction as "reduce", of a statistic and the rows that it reads."""
    if node.op == "metric":
        return _lowered(metrics.defined(node), made)
    op, args = node = node.map(lambda child: _lowered(child, made))
    if op == "rename":
        return args[0]
    if op == "subset":
        return Node("where", (*args, np.nan))
    if op == "statistic":
        return Node("reduce", (made(*args[1]), *args[2:]))
    if op == "count":
        return Node("reduce", (moments.COUNT, Node("present", args)))
    if op in REDUCTIONS:
        parameters = (arg for arg in args if not isinstance(arg, Node))
        return Node("reduce", (_reduction(op, made, *parameters), *node.children))
    if op != "reduce" and node.reduces:
        _check_numeric(node)
    return node


def _reduction(op: str, made: Made, *parameters: Any) -> Statistic:
    if op == "corr":
        return _CORRELATIONS[parameters[0]]
    if op == "quantile":
        return windows.quantile(*parameters)
    return moments.with_ddof(made(op), *parameters) if parameters else made(op)


def _check_numeric(node: Node) -> None:
    """Whatever depends on a reduction is computed on floats."""
    constants = {"between": node.args[1:3], "astype": (), "isin": node.args[-1]}
    for value in constants.get(node.op, node.args):
        if not isinstance(value, Node | int | float):
            raise TypeError(
                f"a reduction gives a number, which cannot be combined with {value!r}; apply that "
                "to the rows before they are reduced"
            )
    if not arithmetic.is_numeric(node.op):
        raise TypeError(
            "labels, .str and .dt cannot depend on a reduction; compute them as a column first, "
            "or pass a function to apply"
        )


def _is_summed(node: Node) -> bool:
    if node.op == "reduce":
        return isinstance(node.args[0], Moments) and not any(c.reduces for c in node.children)
    return node.op in arithmetic.SMOOTH and all(map(_is_summed, node.children))


class _Collected:
    """Gathers a formula's distinct inputs and terms, and gives the leaves that stand for them."""

    def __init__(self) -> None:
        self.inputs: dict[Node, int] = {}
        self.terms: dict[Term, int] = {}

    def input(self, node: Node) -> int:
        return self.inputs.setdefault(node, len(self.inputs))

    def term(self, statistic: Statistic, inputs: Any) -> Node:
        term = Term(statistic, tuple(map(self.input, inputs)))
        return Node("term", (self.terms.setdefault(term, len(self.terms)),))

    def formula(self, node: Node) -> Node:
        own = _formula(node)
        return self.term(own, own.inputs)

    def summed(self, node: Node) -> Node:
        if node.op != "reduce":
            return node.map(self.summed)
        return self.term(moments.uncentred(node.args[0]), node.children)

    def composed(self, node: Node) -> Node:
        if _is_summed(node) or _is_nested(node):
            return self.formula(node)
        if node.op == "reduce":
            return self.term(node.args[0], node.children)
        return node.map(self.composed)

    def rows(self, node: Node) -> Node:
        if not node.reduces:
            return Node("input", (self.input(node),))
        return node.map(self.rows) if node.per_row else self.formula(node)


def _is_nested(node: Node) -> bool:
    return node.op == "reduce" and any(child.reduces for child in node.children)


def _formula(source: Node) -> Formula:
    found = _Collected()
    kind: Any
    own: dict[str, Any]
    if _is_summed(source):
        kind, tree, own = SummedFormula, found.summed(source), {"sample": MomentSample}
    elif _is_nested(source):
        kind, tree = NestedFormula, Node("rows", tuple(map(found.rows, source.children)))
        reads = tuple(range(len(tree.args)))
        plain = _formula(Node("reduce", (source.args[0], *(Node("column", (i,)) for i in reads))))
        own = {"sample": NestedSample, "outer": Term(plain, reads)}
    else:
        kind, tree = Formula, found.composed(source)
        own = {"sample": composition(tuple(found.terms), tree)}
    parts = {"inputs": tuple(found.inputs), "terms": tuple(found.terms), "tree": tree}
    return kind(name="", source=source, **parts, **own, **_traits(source, kind))


def _is_high_power(node: Node) -> bool:
    exponent = node.args[1] if node.op == "power" and node.per_row else None
    return isinstance(exponent, int | float) and exponent >= 3


def _traits(source: Node, kind: type[Formula]) -> dict[str, Any]:
    """A lone reduction keeps its own. A formula is as rough as its roughest part."""
    if source.op == "reduce" and kind is not NestedFormula:
        fields = dataclasses.fields(OfSums if kind is SummedFormula else Statistic)
        return {f.name: getattr(source.args[0], f.name) for f in fields if f.name not in _IDENTITY}
    parts = [node.args[0] for node in source.walk() if node.op == "reduce"]
    high = any(part.high_moments for part in parts) or any(map(_is_high_power, source.walk()))
    if kind is SummedFormula:
        most = min(part.most_jackknife_bias for part in parts)
        totals = any(part.totals for part in parts)
        return {"totals": totals, "high_moments": high, "most_jackknife_bias": most}
    jumps = any(arithmetic.jumps(node.op) and node.reduces for node in source.walk())
    roughness = _ROUGHNESS[max(jumps, *(_ROUGHNESS.index(part.roughness) for part in parts))]
    return {
        "roughness": roughness,
        "high_moments": high,
        "differentiable": not jumps and all(part.differentiable for part in parts),
        "most_jackknife_bias": min(part.most_jackknife_bias for part in parts),
        "small_sample_method": "adjusted_t" if roughness == "smooth" else "expanded_percentile",
        "bounds": source.args[0].bounds if source.op == "reduce" else (-np.inf, np.inf),
    }
