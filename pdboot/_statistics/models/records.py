"""The record of each model, and the names that its formula reads."""

import ast
import re
from typing import Any

import numpy as np

from pdboot._statistics.models.generalized import Logistic, Poisson
from pdboot._statistics.models.least_squares import LeastSquares
from pdboot._statistics.models.model import Model

_SAMPLES: dict[str, Any] = {"ols": LeastSquares, "logit": Logistic, "poisson": Poisson}
_NOT_COLUMNS = {"Treatment", "Sum", "Helmert", "Diff", "Poly", "int", "float", "str", "bool"}
OF_GAPS = frozenset({"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num"})
OF_ALL_ROWS = frozenset(
    {"center", "scale", "standardize", "bs", "cs", "cr", "cc", "poly", "qcut", "rank"}
    | {"mean", "sum", "std", "var", "median", "quantile", "percentile"}
)
_MODULES = {"np", "pd", "contr"}


def model(kind: str, formula: str, terms: tuple[str, ...] = ()) -> Model:
    """Without ``terms`` it has not met the data yet."""
    own = {"kind": kind, "formula": formula, "coefficients": terms}
    recipe = ("model", kind, formula, terms)
    return Model(name=kind, sample=_SAMPLES[kind], recipe=recipe, **own)  # type: ignore[arg-type]


def parsed(formula: Any) -> Any:
    """As formulaic reads it, with the terms in the order written."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as 'y ~ x + C(kind)', got {formula!r}")
    import formulaic

    example = "write it as 'y ~ x + C(kind)', with `backticks` round a name that has spaces"
    try:
        found = formulaic.Formula(formula, _ordering="none")
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0]
        reason = "'.' is not supported, so list the terms" if "__formulaic" in reason else reason
        raise ValueError(f"cannot read the formula {formula!r} ({reason}); {example}") from error
    sides = [getattr(found, side, None) for side in ("lhs", "rhs")]
    if any(not isinstance(side, formulaic.SimpleFormula) or not len(side) for side in sides):
        raise ValueError(f"the formula {formula!r} needs one response and some terms; {example}")
    return found


def names_in(side: Any, in_code: bool = False) -> list[str]:
    """The columns that one side of a formula reads; ``in_code``, only within Python expressions."""
    names = []
    for factor in (factor for term in side for factor in term.factors):
        if factor.eval_method.value == "python":
            names += _names_in_code(factor.expr)
        elif factor.eval_method.value == "lookup" and not in_code:
            names.append(factor.expr)
    return list(dict.fromkeys(names))


def pooled_names(side: Any) -> list[str]:
    """The columns in any expression that calls more than ufuncs, and so may look at other rows."""
    codes = [f.expr for term in side for f in term.factors if f.eval_method.value == "python"]
    return [name for code in codes if not _is_row_wise(code) for name in _names_in_code(code)]


def names_passed_to(formula: Any, functions: frozenset[str]) -> list[str]:
    """The columns in any expression that calls one of these functions or methods."""
    factors = (f for side in (formula.lhs, formula.rhs) for term in side for f in term.factors)
    codes = [f.expr for f in factors if f.eval_method.value == "python"]
    calling = (c for c in codes if functions & {name.rpartition(".")[2] for name in _called(c)})
    return [name for code in calling for name in _names_in_code(code)]


def _called(code: str) -> list[str]:
    return [ast.unparse(node.func) for node in ast.walk(_tree(code)) if isinstance(node, ast.Call)]


def _is_row_wise(code: str) -> bool:
    return all(
        name in ("I", "Q", "offset")
        or isinstance(getattr(np, name.removeprefix("np."), 0), np.ufunc)
        for name in _called(code)
    )


def _tree(code: str) -> ast.AST:
    return ast.parse(re.sub(r"`([^`]*)`", lambda found: f"Q({found[1]!r})", code))


def _names_in_code(code: str) -> list[str]:
    nodes = sorted(ast.walk(_tree(code)), key=lambda node: getattr(node, "col_offset", 0))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    owners = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    names = []
    for node in nodes:
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
            names.append(ast.literal_eval(node.args[0]))
        elif isinstance(node, ast.Name) and node not in called:
            names += [node.id] * (node.id not in (_MODULES if node in owners else _NOT_COLUMNS))
    return names
