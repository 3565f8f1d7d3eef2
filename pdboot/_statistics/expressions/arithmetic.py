"""An expression's operations on arrays of floats, where true is 1 and missing is NaN.

Those in ``SMOOTH`` also take complex numbers, by which a formula is differentiated.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pdboot._statistics.expressions.tree import Node, ufunc_of
from pdboot._typing import Array, Bools


def _true(x: Array) -> Array:
    return np.nan_to_num(x) != 0


def _maximum(x: Array, y: Array) -> Array:
    return np.where((np.real(x) >= np.real(y)) | np.isnan(x), x, y)


def _clip(x: Array, lower: Array, upper: Array) -> Array:
    x = np.where(np.real(x) < np.real(lower), lower, x)
    return np.where(np.real(x) > np.real(upper), upper, x)


def _between(x: Array, left: Array, right: Array, inclusive: str) -> Array:
    above = x >= left if inclusive in ("both", "left") else x > left
    return above & (x <= right if inclusive in ("both", "right") else x < right)


def _astype(x: Array, dtype: str) -> Array:
    name = dtype.lower()
    return x != 0 if name.startswith("bool") else np.trunc(x) if "int" in name else x


_OPERATIONS: dict[Any, Any] = {
    "absolute": lambda x: x * np.sign(np.real(x)),
    "maximum": _maximum,
    "minimum": lambda x, y: -_maximum(-x, -y),
    "clip": _clip,
    "where": lambda x, cond, other: np.where(_true(cond), x, other),
    "mask": lambda x, cond, other: np.where(cond != 0, other, x),
    "fillna": lambda x, value: np.where(np.isnan(x), value, x),
    "isna": np.isnan,
    "notna": lambda x: ~np.isnan(x),
    "present": lambda x: ~np.isnan(x),
    "astype": _astype,
    "round": np.round,
    "isin": np.isin,
    "between": _between,
    "invert": lambda x: ~_true(x),
    "bitwise_and": lambda x, y: _true(x) & _true(y),
    "bitwise_or": lambda x, y: _true(x) | _true(y),
    "bitwise_xor": lambda x, y: _true(x) ^ _true(y),
}
SMOOTH = frozenset(
    {"add", "subtract", "multiply", "divide", "power", "negative", "positive", "reciprocal"}
    | {"square", "sqrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p"}
    | {arc + name + h for arc in ("", "arc") for name in ("sin", "cos", "tan") for h in ("", "h")}
    | {"absolute", "maximum", "minimum", "clip"}
)
_STEPS = {"floor", "ceil", "trunc", "rint", "round", "sign", "floor_divide", "remainder", "fmod"}
_STEPS |= {"heaviside", "signbit", "astype", "isin", "between", "equal", "not_equal"}
_STEPS |= {"less", "less_equal", "greater", "greater_equal"}
_KEEP_SIGN = ("multiply", "divide", "negative", "positive", "reciprocal")
_NEVER_NEGATIVE = ("absolute", "square", "sqrt", "exp")


def is_numeric(op: Any) -> bool:
    return op in _OPERATIONS or ufunc_of(op) is not None


def jumps(op: Any) -> bool:
    return op in _STEPS


def evaluate(node: Any, **leaves: Any) -> Any:
    """``leaves`` has the list of values for each kind of leaf, such as ``term=[...]``."""
    if not isinstance(node, Node):
        return node
    if node.op in leaves:
        return leaves[node.op][node.args[0]]
    function = _OPERATIONS.get(node.op) or ufunc_of(node.op)
    value = function(*(evaluate(arg, **leaves) for arg in node.args))
    return value if value.dtype.kind in "fc" else value.astype(float)


def denominators(tree: Node, signs: Callable[[int], Any]) -> Iterator[tuple[Node, Bools]]:
    """Each denominator that could pass through zero, and the lanes in which it could.

    ``signs`` gives a term's sign in every resample, or 0 where it may have either.
    """
    for node in tree.walk():
        inverts = node.op == "power" and not isinstance(node.args[1], Node) and node.args[1] < 0
        if inverts or node.op in ("divide", "reciprocal"):
            below = node.args[0 if inverts else -1]
            if np.any(either := _sign(below, signs) == 0) and isinstance(below, Node):
                yield below, either


def _sign(node: Any, signs: Callable[[int], Any]) -> Any:
    if not isinstance(node, Node):
        return np.sign(node) if isinstance(node, int | float) and node else 1
    if node.op == "term":
        return signs(node.args[0])
    own = np.array(np.broadcast_arrays(*(_sign(arg, signs) for arg in node.args)))
    if node.op in _KEEP_SIGN:
        return own.prod(axis=0) * (-1 if node.op == "negative" else 1)
    if node.op in ("add", "subtract"):
        return np.where(own[0] == (own[1] if node.op == "add" else -own[1]), own[0], 0)
    # A square or an absolute value is as near zero as its argument.
    return np.abs(own[0]) if node.op in (*_NEVER_NEGATIVE, "power") else 0
