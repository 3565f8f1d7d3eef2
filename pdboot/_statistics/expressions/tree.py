"""An expression as plain data, and its text."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pdboot._records import stored

EACH: Hashable = ...  # stands for whichever column the statistic is applied to

# Each takes its rows first, and then these parameters with their defaults.
REDUCTIONS: dict[str, dict[str, Any]] = {
    **{name: {} for name in ("mean", "sum", "count", "skew", "kurt", "min", "max", "median")},
    **{name: {"ddof": 1} for name in ("std", "var", "sem")},
    "quantile": {"q": None},
    "cov": {"other": None, "ddof": 1},
    "corr": {"other": None, "method": "pearson"},
}
_METHODS: dict[str, dict[str, Any]] = REDUCTIONS | {
    **{name: {} for name in ("isna", "notna")},
    **{name: {"value": None} for name in ("isin", "fillna", "astype", "rename")},
    **{name: {"cond": None, "other": np.nan} for name in ("where", "mask")},
    "clip": {"lower": -np.inf, "upper": np.inf},
    "round": {"decimals": 0},
    "between": {"left": None, "right": None, "inclusive": "both"},
}
# "reduce" is what all the others become when the expression is compiled.
_ONE_VALUE = {*REDUCTIONS, "statistic", "metric", "reduce"}

# By Python's precedence, loosest first.
_LEVELS = (
    {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
    | {"equal": "==", "not_equal": "!="},
    {"bitwise_or": "|"},
    {"bitwise_xor": "^"},
    {"bitwise_and": "&"},
    {"add": "+", "subtract": "-"},
    {"multiply": "*", "divide": "/", "floor_divide": "//", "remainder": "%"},
    {"negative": "-", "positive": "+", "invert": "~"},
    {"power": "**"},
)
COMPARISONS = frozenset(_LEVELS[0])
_OPERATORS = {op: (rank, own[op]) for rank, own in enumerate(_LEVELS) for op in own}


@stored("node")
class Node(NamedTuple):
    """An operation, named or a ufunc from outside NumPy, on other nodes and constants."""

    op: Any
    args: tuple[Any, ...]

    @property
    def children(self) -> list["Node"]:
        return [arg for arg in self.args if isinstance(arg, Node)]

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def map(self, change: Callable[["Node"], Any]) -> "Node":
        """With each child changed."""
        return Node(self.op, tuple(change(a) if isinstance(a, Node) else a for a in self.args))

    @property
    def per_row(self) -> bool:
        """Whether it has a value for each row, rather than one in all."""
        if self.op in ("column", "input"):
            return True
        return self.op not in _ONE_VALUE and any(child.per_row for child in self.children)

    @property
    def reduces(self) -> bool:
        """Whether it depends on the resample."""
        return any(node.op in _ONE_VALUE for node in self.walk())

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The columns that it reads, as they first appear."""
        return tuple(dict.fromkeys(node.args[0] for node in self.walk() if node.op == "column"))

    @property
    def asks_about_gaps(self) -> bool:
        """Whether this operation itself tells a missing value from others, or replaces it."""
        if self.op == "isin":
            return any(map(_is_gap, self.args[1]))
        if self.op in ("where", "mask"):
            return not _is_gap(self.args[2])
        return self.op in ("isna", "notna", "fillna", "isnan", "isnat", "isfinite", "fmax", "fmin")

    @property
    def handles_gaps(self) -> bool:
        """Whether any part of it does, so that rows which have them must be kept."""
        return any(node.asks_about_gaps for node in self.walk())


def _is_gap(value: Any) -> bool:
    return value is None or (not isinstance(value, Node) and (value != value) is not False)


def ufunc_of(op: Any) -> Any:
    """None if the operation is not one."""
    found = getattr(np, op, None) if isinstance(op, str) else op
    return found if isinstance(found, np.ufunc) else None


def text(node: Any, tightest: int = 0) -> str:
    """As it was typed. Operators that bind less than ``tightest`` get parentheses."""
    if not isinstance(node, Node):
        shown = repr(list(node) if isinstance(node, tuple) else node)
        return f"({shown})" if shown.startswith("-") and tightest == len(_LEVELS) else shown
    op, args = node
    if op not in _OPERATORS:
        return _call(op, args)
    rank, symbol = _OPERATORS[op]
    if len(args) == 1:
        shown = symbol + text(args[0], rank)
    else:
        # Comparisons would chain, and powers group from the right.
        left = text(args[0], rank + (op == "power" or op in COMPARISONS))
        shown = f"{left} {symbol} {text(args[1], rank + (op != 'power'))}"
    return f"({shown})" if rank < tightest else shown


def _call(op: Any, args: tuple[Any, ...]) -> str:
    if op == "column":
        return "col()" if args[0] is EACH else f"col({args[0]!r})"
    if op == "statistic":
        name, _, *columns = args
        named = any(column.args[0] is not EACH for column in columns)
        return _listed(name, map(_label, columns)) if named else str(name)
    if op == "metric":
        name, truth, predicted, options = args
        return _listed(name, [_label(truth), _label(predicted)], options)
    subject = text(args[0], len(_LEVELS))
    if op == "subset":
        return f"{subject}[{text(args[1])}]"
    if op == "part":
        _, accessor, name, given, keywords = args
        path = f"{subject}.{accessor}.{name}"
        return path if given is None else _listed(path, [*map(text, given)], keywords)
    if op not in _METHODS:
        return _listed("abs" if op == "absolute" else getattr(op, "__name__", op), map(text, args))
    pairs = list(zip(_METHODS[op].items(), args[1:], strict=True))
    required = [text(value) for (_, default), value in pairs if default is None]
    changed = [(k, value) for (k, d), value in pairs if d is not None and text(value) != text(d)]
    return _listed(f"{subject}.{op}", required, changed)


def _label(node: Node) -> str:
    return repr(node.args[0]) if node.op == "column" and node.args[0] is not EACH else text(node)


def _listed(name: str, given: Any, keywords: Any = ()) -> str:
    return f"{name}({', '.join([*given, *(f'{key}={text(value)}' for key, value in keywords)])})"
