"""What users type: ``col``, and the operators and methods that grow an expression."""

import difflib
import numbers
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NoReturn

import numpy as np

from pdboot._statistics.expressions.tree import EACH, Node, text

CORRELATIONS = ("pearson", "spearman", "kendall")
_TIME_METHODS = {"total_seconds", "floor", "ceil", "round", "normalize", "strftime"}
_TIME_METHODS |= {"day_name", "month_name", "tz_convert", "tz_localize", "as_unit"}
_USE_APPLY = "for other code pass a function to apply, as in df.boot.apply(lambda d: ...)"


def _operator(op: str, reflected: bool = False) -> Callable[..., "Expression"]:
    def method(self: Any, *other: Any) -> "Expression":
        return operation(op, *other, self) if reflected else operation(op, self, *other)

    return method


def _reduction(op: str) -> Callable[..., "Expression"]:
    def method(self: "Expression") -> "Expression":
        return self._reduced(op)

    method.__qualname__ = f"Expression.{op}"
    return method


class Arithmetic:
    """The operators that expressions share with the objects of ``pdboot.stats``."""

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")

    def _as_node(self) -> Node:
        raise NotImplementedError

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or keywords or ufunc.nout != 1 or ufunc.signature:
            raise TypeError(f"an expression takes only a plain call of {name}; {_USE_APPLY}")
        return operation(name if getattr(np, name, None) is ufunc else ufunc, *inputs)


class Expression(Arithmetic):
    """A formula of columns, which means what the same pandas code computes on each resample.

    Start one with ``pdboot.col``, and pass it wherever a statistic goes. Its methods are those of
    a Series with the same names.

    Examples
    --------
    >>> from pdboot import col
    >>> col("r").mean() / col("r").std()
    col('r').mean() / col('r').std()
    """

    __module__ = "pdboot"
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, node: Node) -> None:
        self._node = node

    def _as_node(self) -> Node:
        return self._node

    def __repr__(self) -> str:
        return text(self._node)

    def __getstate__(self) -> list[Any]:
        """Nested lists, which name no private class. Constants are never lists."""
        return _nested_lists(self._node)

    def __setstate__(self, state: list[Any]) -> None:
        self._node = _of_lists(state)

    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")  # type: ignore[assignment]
    __and__, __rand__ = _operator("bitwise_and"), _operator("bitwise_and", True)
    __or__, __ror__ = _operator("bitwise_or"), _operator("bitwise_or", True)
    __xor__, __rxor__ = _operator("bitwise_xor"), _operator("bitwise_xor", True)
    __invert__ = _operator("invert")
    abs, isna, notna = _operator("absolute"), _operator("isna"), _operator("notna")
    isnull, notnull = isna, notna
    add, sub, mul, div = map(_operator, ("add", "subtract", "multiply", "divide"))
    pow, eq, ne, lt, le, gt, ge = _operator("power"), __eq__, __ne__, __lt__, __le__, __gt__, __ge__

    def clip(self, lower: Any = None, upper: Any = None) -> "Expression":
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        return operation("clip", self, lower, upper)

    def round(self, decimals: int = 0) -> "Expression":
        return operation("round", self, decimals)

    __round__ = round

    def isin(self, values: Iterable[Any]) -> "Expression":
        if isinstance(values, str | Arithmetic) or not isinstance(values, Iterable):
            raise TypeError(f"isin takes a list of values, such as ['a', 'b'], got {values!r}")
        listed = sorted(values, key=repr) if isinstance(values, set | frozenset) else values
        return Expression(Node("isin", (operand(self), tuple(map(operand, listed)))))

    def between(self, left: Any, right: Any, inclusive: str = "both") -> "Expression":
        if inclusive not in ("both", "neither", "left", "right"):
            raise ValueError(f"inclusive must be both, neither, left or right, got {inclusive!r}")
        return operation("between", self, left, right, inclusive)

    def fillna(self, value: Any) -> "Expression":
        return operation("fillna", self, value)

    def where(self, cond: "Expression", other: Any = np.nan) -> "Expression":
        return operation("where", self, _rows(cond, "where"), other)

    def mask(self, cond: "Expression", other: Any = np.nan) -> "Expression":
        return operation("mask", self, _rows(cond, "mask"), other)

    def astype(self, dtype: Any) -> "Expression":
        return operation("astype", self, getattr(dtype, "__name__", str(dtype)))

    def __getitem__(self, cond: "Expression") -> "Expression":
        return operation("subset", _rows(self, "[...]"), _rows(cond, "[...]"))

    def rename(self, name: str) -> "Expression":
        """What the table's ``statistic`` column calls it, in place of its text."""
        return operation("rename", self, str(name))

    def _reduced(self, op: str, *parameters: Any) -> "Expression":
        return Expression(Node(op, (_rows(self, op)._node, *map(operand, parameters))))

    mean, sum, count, median = map(_reduction, ("mean", "sum", "count", "median"))
    skew, kurt, min, max = map(_reduction, ("skew", "kurt", "min", "max"))
    kurtosis = kurt

    def std(self, *, ddof: int = 1) -> "Expression":
        return self._reduced("std", _ddof(ddof))

    def var(self, *, ddof: int = 1) -> "Expression":
        return self._reduced("var", _ddof(ddof))

    def sem(self, *, ddof: int = 1) -> "Expression":
        return self._reduced("sem", _ddof(ddof))

    def quantile(self, q: float = 0.5) -> "Expression":
        return self._reduced("quantile", share("q", q))

    def cov(self, other: "Expression", *, ddof: int = 1) -> "Expression":
        return self._reduced("cov", _rows(other, "cov"), _ddof(ddof))

    def corr(self, other: "Expression", method: str = "pearson") -> "Expression":
        return self._reduced("corr", _rows(other, "corr"), correlation(method))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("str", "dt"):
            return _Parts(operand(self), name)
        known = [own for own in dir(self) if not own.startswith("_")]
        close = difflib.get_close_matches(name, known, n=1, cutoff=0.7)
        hint = f"did you mean {close[0]}?" if close else _USE_APPLY
        raise AttributeError(f"an expression has no {name!r}; {hint}")

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"{self!r} has no truth value, so `and`, `or`, `not`, `if` and a < x < b cannot work "
            "on it; use &, | and ~ with parentheses, .between(a, b) or .where(cond, other)"
        )

    def __iter__(self) -> NoReturn:
        raise TypeError(f"{self!r} has no values yet; use its methods, such as .sum() or .isin()")

    def __array_function__(self, function: Any, *_: Any) -> NoReturn:
        name = function.__name__
        fix = f"use the method, as in col('x').{name}(...)" if name in dir(self) else _USE_APPLY
        fix = "write np.where(cond, a, b) as a.where(cond, b)" if name == "where" else fix
        raise TypeError(f"np.{name} does not work on an expression; {fix}")


class _Parts:
    """``.str`` and ``.dt``, whose members each work on one row at a time."""

    def __init__(self, node: Node, accessor: str) -> None:
        self._node, self._accessor = node, accessor

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        path = (self._node, self._accessor, name)

        def call(*given: Any, **keywords: Any) -> Expression:
            return Expression(Node("part", (*path, given, tuple(keywords.items()))))

        is_method = self._accessor == "str" or name in _TIME_METHODS
        return call if is_method else Expression(Node("part", (*path, None, ())))


def col(label: Hashable = EACH) -> Expression:
    """The column with this ``label``; without one, each column that the statistic is applied to.

    Examples
    --------
    >>> import pdboot
    >>> from pdboot import col
    >>> gain = (col("oneyear") - col("baseline")).mean() / col("baseline").std()
    >>> pdboot.datasets.cd4().boot.agg(effect=gain, rng=0)[["column", "statistic", "estimate"]]
                  column statistic  estimate
    0  oneyear, baseline    effect  0.993...
    """
    if not isinstance(label, Hashable):
        raise TypeError(f"col takes a column's label, such as 'x', got a {type(label).__name__}")
    return Expression(Node("column", (label,)))


def operation(op: Any, *operands: Any) -> Expression:
    return Expression(Node(op, tuple(map(operand, operands))))


def expression_of(value: Any) -> Any:
    """One of pandas' own expressions as one of ours. Anything else is returned as it is."""
    if type(value).__name__ != "Expression" or not type(value).__module__.startswith("pandas"):
        return value
    # It is a function of a frame, and here every column of that frame is an expression.
    return value._eval_expression(_AnyFrame())


class _AnyFrame:
    columns = property(lambda self: self)
    __getitem__ = staticmethod(col)

    def __contains__(self, label: Hashable) -> bool:
        return True


def operand(value: Any) -> Any:
    """As a node holds it."""
    value = expression_of(value)
    if isinstance(value, Arithmetic):
        if (node := value._as_node()).op == "subset":
            raise TypeError(
                f"{value!r} has fewer rows than the table, so it can only be reduced, as by "
                ".mean(); select the rows last, as in (col('x') > 3)[cond].mean()"
            )
        return node
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if callable(value) or not isinstance(value, Hashable) or isinstance(value, tuple):
        raise TypeError(
            f"an expression cannot hold a {type(value).__name__}, which would not be resampled; "
            "make it a column of the frame, and name it with col()"
        )
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value


def _rows(value: Any, op: str) -> Expression:
    value = expression_of(value)
    if not isinstance(value, Expression) or not value._node.per_row:
        raise TypeError(f"{op} needs a value for each row, such as col('x'), got {value!r}")
    return value


def _nested_lists(node: Any) -> Any:
    return [node.op, *map(_nested_lists, node.args)] if isinstance(node, Node) else node


def _of_lists(state: Any) -> Any:
    return Node(state[0], tuple(map(_of_lists, state[1:]))) if isinstance(state, list) else state


def number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one number, such as 0.1, got {value!r}")
    return float(value)


def share(name: str, value: Any) -> float:
    q = number(name, value)
    if not 0 <= q <= 1:
        hint = f"; for the {q:g}th percentile pass {q / 100:g}" if 1 < q <= 100 else ""
        raise ValueError(f"{name} must be between 0 and 1, got {q:g}{hint}")
    return q


def correlation(method: Any) -> str:
    if method not in CORRELATIONS:
        raise ValueError(
            f"the method of corr must be 'pearson', 'spearman' or 'kendall', got {method!r}; "
            "for another correlation pass your own function to apply"
        )
    return str(method)


def _ddof(value: Any) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 0:
        raise ValueError(f"ddof must be a whole number from 0, such as 1, got {value!r}")
    return int(value)
