"""What users' functions return, as labelled floats."""

import itertools
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pdboot._caching import cached_property
from pdboot._frontends.columns import NUMBER, Kind, label_text, to_floats
from pdboot._pipeline.job import Name
from pdboot._typing import Bools, Floats

_NUMBERS = (float, int, np.floating, np.integer, np.bool_)


class OutputError(TypeError):
    """The function returned something that is not a statistic. Never counted as a failure."""


@dataclass(frozen=True, eq=False)
class Outputs:
    """The shape of a function's result on the data, which its resamples are aligned with."""

    labels: pd.Index | None  # None for a single number
    by_label: bool  # or else by position
    kinds: list[Kind]
    whole_rows: bool

    @classmethod
    def of(cls, result: Any, whole_rows: bool) -> "Outputs":
        labels, values = _split(result)
        if not len(values):
            raise OutputError("the function returned no values; it must return at least one number")
        return cls(labels, _is_labelled(result), [_kind(value) for value in values], whole_rows)

    @cached_property
    def numeric(self) -> bool:
        return set(self.kinds) == {NUMBER}

    def floats(self, result: Any, skip_errors: bool = False) -> Floats | float:
        if self.labels is None and self.numeric and _is_number(result):
            return float(result)
        labels, values = _split(result)
        if self.by_label and _is_labelled(result) and not labels.equals(self.labels):
            if not labels.is_unique:
                raise OutputError("the function returned repeated labels, which cannot be aligned")
            at = labels.get_indexer(self.labels) if len(labels) else np.full(len(self.kinds), -1)
            absent: Any = np.nan if values.dtype.kind in "biuf" else None
            values = np.append(values, absent)[at]
        elif len(values) != len(self.kinds):
            if skip_errors or (labels is None and pd.isna(values[0])):
                return np.nan
            raise OutputError(
                f"the function returned {len(values)} value(s) for a resample and "
                f"{len(self.kinds)} for the data; return a dict or Series, to be aligned by label, "
                "or pass errors='skip' to count that as a failed resample"
            )
        if self.numeric and (values.dtype.kind in "biuf" or all(map(_is_number, values))):
            return values.astype(float)
        return np.array([_float(v, kind) for v, kind in zip(values, self.kinds, strict=True)])

    def lacking(self, result: Any) -> Bools:
        """For each output, whether this result has no such label."""
        assert self.labels is not None
        return ~self.labels.isin(_split(result)[0] if _is_labelled(result) else self.labels)

    def named(self, name: Name) -> list[Name]:
        if self.labels is None:
            return [name._replace(kind=self.kinds[0])]
        seen: Counter[str] = Counter()
        names = []
        for text, kind in zip(map(label_text, self.labels), self.kinds, strict=True):
            seen[text] += 1
            text = text if seen[text] == 1 else f"{text} ({seen[text]})"
            if self.whole_rows:
                names.append(name._replace(column=text, kind=kind))
            else:
                names.append(name._replace(statistic=f"{name.statistic}[{text}]", kind=kind))
        return names


def _is_number(value: Any) -> bool:
    return isinstance(value, _NUMBERS) and not isinstance(value, np.timedelta64)


def _is_labelled(result: Any) -> bool:
    return isinstance(result, Mapping | pd.Series | pd.DataFrame)


def _split(result: Any) -> tuple[Any, Any]:
    """The labels, or None for a scalar, and the values as a flat array."""
    if isinstance(result, pd.Series):
        return result.index, result.to_numpy(object if result.dtype.kind in "mM" else None)
    if isinstance(result, pd.DataFrame):
        return _index(itertools.product(result.index, result.columns)), result.to_numpy().ravel()
    if isinstance(result, Mapping):
        return _index(result), _objects(result.values())
    if isinstance(result, tuple | list):
        if all(_is_number(item) or np.ndim(item) == 0 for item in result):
            return _index(getattr(result, "_fields", range(len(result)))), _objects(result)
        return _split(np.concatenate([np.ravel(item) for item in result]))
    if np.ma.isMaskedArray(result):
        result = np.ma.filled(result.astype(float), np.nan)
    if hasattr(result, "__array__") and np.ndim(result):
        values = np.asarray(result)
        if values.ndim == 1:
            return pd.RangeIndex(len(values)), values
        return _index(np.ndindex(values.shape)), values.ravel()
    return None, _objects([result])


def _index(labels: Iterable[Any]) -> pd.Index:
    return pd.Index(list(labels), dtype=object, tupleize_cols=False)


def _objects(values: Any) -> Any:
    plain = (np.asarray(v)[()] if getattr(v, "shape", None) == () else v for v in values)
    return np.fromiter(plain, object, len(values))


def _kind(value: Any) -> Kind:
    real = isinstance(value, numbers.Real | Decimal) and not isinstance(value, np.timedelta64)
    if real or _is_number(value) or value is None or value is pd.NA:
        return NUMBER
    if value is pd.NaT:
        return Kind("timedelta", "us")
    try:
        return to_floats(pd.Series([value], dtype=object), "")[1]
    except TypeError:
        raise _not_a_number(value) from None


def _not_a_number(value: Any) -> OutputError:
    return OutputError(
        f"the function returned a {type(value).__name__}; it must return a real number or a "
        "time, or a tuple, array, dict or Series of them"
    )


def _float(value: Any, kind: Kind) -> float:
    if np.ndim(value) == 0 and pd.isna(value):
        return np.nan
    found = _kind(value)
    if found.name != kind.name:
        raise _not_a_number(value)
    if kind == NUMBER:
        return float(value)
    time = pd.Timedelta(value) if kind.name == "timedelta" else pd.Timestamp(value)
    return float(int(time.as_unit(kind.unit).asm8.astype(np.int64)) - kind.origin)
