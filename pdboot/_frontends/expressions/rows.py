"""From a formula's columns to the floats of its inputs."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot._frontends.columns import NUMBER, Kind, holds_numbers, to_floats
from pdboot._frontends.expressions import kinds, labels
from pdboot._frontends.expressions.gaps import is_nullable, tell_of_counted
from pdboot._statistics.expressions.formula import Formula
from pdboot._statistics.expressions.tree import COMPARISONS, Node, text, ufunc_of
from pdboot._typing import Bools, Floats

Seen = Mapping[Node, pd.Index]  # the distinct labels in all of a collection, if this is a part

_LOGICAL = ("bitwise_and", "bitwise_or", "bitwise_xor", "invert")
_DIVISIONS = ("remainder", "floor_divide")  # exact on 64-bit ids, which floats would round
_EXACT = ("absolute", "negative", "positive")
_OPERATIONS: dict[str, Any] = {
    "where": lambda x, cond, other: _as_floats(x).where(_condition(cond, False), other),
    "mask": lambda x, cond, other: _as_floats(x).mask(_condition(cond, True), other),
    "clip": lambda x, *ends: _as_floats(x).clip(*(_end(end) for end in ends)),
    "isin": lambda x, values: x.isin(list(values)),
    "present": lambda x: x.notna(),
    "known": lambda *columns: pd.concat([own.notna() for own in columns], axis=1).all(axis=1),
    "part": lambda x, accessor, name, *call: _part(getattr(getattr(x, accessor), name), *call),
    "logarithm": lambda x: _logarithm(x),
    "probability": labels.probability,
    "surprise": labels.surprise,
    "class": labels.codes,
    "yes_or_no": labels.yes_or_no,
}


class Inputs(NamedTuple):
    values: Floats  # (inputs, rows)
    gaps: Bools  # the rows to drop
    kind: Kind  # of the result
    has_dates: bool


def inputs_of(formula: Formula, columns: Sequence[pd.Series], skipna: bool, seen: Seen) -> Inputs:
    """``columns`` are those that it reads, in order."""
    by_label = dict(zip(formula.source.labels, columns, strict=True))
    rows = Rows(by_label, seen)
    values, own = np.empty((len(formula.inputs), len(columns[0]))), {}
    for out, node in zip(values, formula.inputs, strict=True):
        found = rows.of(node)
        name = str(found.name) if node.op == "column" else text(node)
        out[:], own[node] = to_floats(found, name)
        own[node] = kinds.aligned(out, own[node], own.values())
    gaps = np.zeros(len(columns[0]), bool)
    if formula.drops != "none":
        missing = [np.asarray(column.isna()) for column in columns]
        gaps = np.all(missing, 0) if formula.drops == "all" and skipna else np.any(missing, 0)
        tell_of_counted(formula, by_label, gaps, values)
    dates = any(kind.name == "datetime" for kind in own.values())
    timed = any(kind != NUMBER for kind in own.values())
    return Inputs(values, gaps, kinds.of_result(formula.source, own) if timed else NUMBER, dates)


class Rows:
    """Evaluates expressions without reductions."""

    def __init__(self, columns: Mapping[Hashable, pd.Series], seen: Seen) -> None:
        self._columns, self._seen = columns, seen

    def of(self, node: Node) -> pd.Series:
        if node.op == "column":
            column = self._columns[node.args[0]]
            # Under fresh labels, so that nothing is aligned.
            return pd.Series(column.array, dtype=column.dtype, name=column.name, copy=False)
        args = [self.of(arg) if isinstance(arg, Node) else arg for arg in node.args]
        if node.op == "is_positive":
            pairs = zip(node.children, args[2:], strict=True)
            classes = [self._seen[n] if n in self._seen else labels.distinct(v) for n, v in pairs]
            return labels.is_positive(args[0], args[1], args[2], classes)
        as_text = node.op == "astype" and "str" in args[1]
        if as_text and node.args[0].op != "column" and args[0].dtype.kind == "f":
            raise TypeError(
                f"{text(node.args[0])} is computed as floats, so its text would be '2.0' for 2; "
                "compare the numbers themselves, or use .astype(int) first"
            )
        try:
            found = _applied(node.op, *args)
        except (TypeError, AttributeError) as error:
            dtypes = " and ".join(str(arg.dtype) for arg in args if isinstance(arg, pd.Series))
            raise TypeError(
                f"cannot compute {text(node)} on values of dtype {dtypes} ({error}); convert the "
                "column first, or compare it with a value"
            ) from error
        if not isinstance(found, pd.Series):
            raise TypeError(f"{text(node)} does not give one value for each row; use apply")
        return found


def _applied(op: Any, *args: Any) -> Any:
    if op in _OPERATIONS:
        return _OPERATIONS[op](*args)
    if (ufunc := ufunc_of(op)) is None:
        return getattr(args[0], op)(*args[1:])
    if op in _LOGICAL:
        return ufunc(*map(_truth, args))
    if op in COMPARISONS or (op in _DIVISIONS and _are_whole(*args)):
        return ufunc(*args)
    return ufunc(*map(_as_floats if op in _EXACT else _widened, args))


def _are_whole(x: Any, divisor: Any) -> bool:
    wide = isinstance(x, pd.Series) and x.dtype.name.lower() in ("int64", "uint64")
    return wide and isinstance(divisor, int) and 0 < divisor < 2**63


def _as_floats(x: Any) -> Any:
    """Narrow floats stay so where no digit is computed, as a threshold is rounded to match them."""
    return x if isinstance(x, pd.Series) and x.dtype == np.float32 else _widened(x)


def _widened(x: Any) -> Any:
    """Arithmetic is on float64, where no integer wraps round and True + True is 2."""
    if not isinstance(x, pd.Series) or x.dtype == np.float64 or not holds_numbers(x):
        return x
    floats = pd.Series(to_floats(x, str(x.name))[0], name=x.name)
    # A comparison with pd.NA is missing, where one with NaN is false.
    return floats.astype("Float64") if is_nullable(x) else floats


def _truth(x: Any) -> Any:
    """Booleans with gaps are objects, or floats once ``where`` has made them so."""
    loose = isinstance(x, pd.Series) and (x.dtype == object or x.dtype.kind == "f")
    return x.astype("boolean") if loose else x


def _condition(cond: pd.Series, unknown: bool) -> Bools:
    return np.asarray(cond.astype("boolean").to_numpy(bool, na_value=unknown))


def _end(end: Any) -> Any:
    return None if isinstance(end, float) and np.isinf(end) else end


def _part(member: Any, given: tuple[Any, ...] | None, keywords: Any) -> Any:
    return member if given is None else member(*given, **dict(keywords))


def _logarithm(x: pd.Series) -> pd.Series:
    values, kind = to_floats(x, str(x.name))
    if kind != NUMBER or (values < 0).any():
        raise ValueError(
            f"geometric_mean needs numbers from 0 up, and column {x.name!r} holds {x.min()}; "
            "select other columns, or for returns take the geometric mean of 1 + r"
        )
    with np.errstate(divide="ignore"):
        return pd.Series(np.log(values))
