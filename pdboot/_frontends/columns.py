"""The one place where a column becomes numbers, and results get its kind back."""

import datetime as dt
import numbers
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from pandas.api.types import is_numeric_dtype

from pdboot._frontends.numeric_text import disguised_numbers, show
from pdboot._records import stored
from pdboot._typing import Array, Floats
from pdboot._warnings import warn

_Content = Literal["number", "timedelta", "datetime", "nothing", "other"]
_TICKS_PER_UNIT = {"D": 86_400 * 10**6, "s": 10**6, "ms": 10**3, "us": 1, "ns": 1}
_WORD = 2**32
_MAX_NAMED = 20


@stored("kind")
@dataclass(frozen=True)
class Kind:
    """What a column's floats stand for."""

    name: Literal["number", "timedelta", "datetime"]
    unit: str = ""  # the resolution of results: the input's, but at least microseconds
    tz: dt.tzinfo | None = field(default=None, hash=False)  # dateutil's zones are unhashable
    origin: int = 0  # datetimes count from this tick: float64 cannot hold nanoseconds since 1970

    @property
    def spread(self) -> "Kind":
        """The kind of a difference of two values, such as a standard error or a bias."""
        return Kind("timedelta", self.unit) if self.name == "datetime" else self

    def restore(self, values: Floats) -> ExtensionArray | Array:
        """Floats as this kind, or NaT where it cannot hold them. With a zone, in one dimension."""
        values = np.asarray(values, dtype=np.float64)
        if self.name == "number":
            return values
        # Add in two 32-bit halves: a float sum would round and an int64 sum could wrap.
        finite = np.abs(values) < 2.0**90
        high, low = np.divmod(np.rint(np.where(finite, values, 0.0)), _WORD)
        carry, low = np.divmod(low + self.origin % _WORD, _WORD)
        high = high + carry + self.origin // _WORD
        valid = finite & (high >= -_WORD // 2) & (high < _WORD // 2)
        ticks = np.where(valid, high, 0).astype(np.int64) * np.int64(_WORD) + low.astype(np.int64)
        times = np.where(valid, ticks, np.iinfo(np.int64).min).view(f"{self.name}64[{self.unit}]")
        if self.tz is None:
            return times
        return pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(self.tz).array


NUMBER = Kind("number")


def label_text(label: Hashable) -> str:
    """A column label as text. The levels of a MultiIndex label are joined with underscores."""
    if isinstance(label, tuple):
        # Not with commas, which separate the columns of a statistic that reads two.
        return "_".join(text for text in map(label_text, label) if text)
    return "" if label is None else str(label)


def to_floats(column: pd.Series, label: str) -> tuple[Floats, Kind]:
    """The values as read-only floats with NaN for missing ones, and what they stand for."""
    content = _content(column)
    if content in ("timedelta", "datetime"):
        values, kind = _time_floats(*_times(column, content))
    elif content != "other" and (floats := _number_floats(column, label)) is not None:
        values, kind = floats.view(), NUMBER
    else:
        subject = f"column {label!r}" if label else "the Series"
        raise TypeError(f"cannot summarise {subject}: it {_why_unusable(column)}")
    values.flags.writeable = False
    return values, kind


def usable_columns(frame: pd.DataFrame, exclude: Collection[Hashable]) -> list[int]:
    """Positions of the columns to summarise when the user named none.

    These are the numeric and boolean columns or, failing that, the time columns. One warning
    names those skipped that the user may have meant to include.
    """
    excluded = set(exclude)
    contents = {
        i: "number" if _is_plain_number(dtype) else _content(frame.iloc[:, i])
        for i, (label, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True))
        if label not in excluded
    }
    chosen = (
        [i for i, content in contents.items() if content == "number"]
        or [i for i, content in contents.items() if content in ("timedelta", "datetime")]
        # A query that returns no rows gives object columns, and must not stop a job.
        or [i for i, content in contents.items() if content == "nothing"]
    )
    reasons = [
        (repr(label_text(frame.columns[i])), reason)
        for i in sorted(contents.keys() - set(chosen))
        if (reason := _why_skipped(frame.iloc[:, i], contents[i]))
    ]
    lines = "".join(f"\n  {name} {reason}" for name, reason in reasons[:_MAX_NAMED])
    if len(reasons) > _MAX_NAMED:
        lines += f"\n  and also {', '.join(name for name, _ in reasons[_MAX_NAMED:])}"
    if not chosen:
        raise TypeError(f"no numeric, boolean or time column to summarise{lines or _seen(frame)}")
    # Read with commas as separators, a;1,5 becomes the index label a;1 and the value 5.
    corner = [*frame.columns, frame.index[0]] if frame.shape[1] == 1 and len(frame) else [""]
    if any(all(sep in str(label) for label in corner) for sep in ";\t|"):
        warn(
            f"the only column is {frame.columns[0]!r}, and may hold just the digits after decimal "
            "commas; read the file with the right sep= and decimal=',', or select it by name"
        )
    if reasons:
        warn(f"skipped {len(reasons)} column(s); select by name to avoid this warning:{lines}")
    return chosen


def _seen(frame: pd.DataFrame) -> str:
    labels = [label_text(label) for label in frame.columns[:_MAX_NAMED]]
    if len(labels) == 1 and any(sep in labels[0] for sep in ";\t|,"):
        return f"; the only column is {labels[0]!r}, so read the file with the right sep="
    return (
        f" among {labels}, leaving aside strata, cluster and weights; "
        "convert a column with pd.to_numeric, or use apply for a statistic of text"
    )


def holds_numbers(column: pd.Series) -> bool:
    return _content(column) == "number"


def holds_times(column: pd.Series) -> bool:
    return _content(column) in ("timedelta", "datetime")


def _is_plain_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _content(column: pd.Series) -> _Content:
    dtype = column.dtype.subtype if isinstance(column.dtype, pd.SparseDtype) else column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind == "c":
        return "other"
    if dtype.kind in "mM":
        return "timedelta" if dtype.kind == "m" else "datetime"
    if dtype.kind in "biuf" or is_numeric_dtype(dtype):
        return "number"
    if dtype != np.dtype(object):
        return "nothing" if dtype.name == "null[pyarrow]" else "other"

    values = column.to_numpy()
    if any(isinstance(value, str) for value in values[:100]):
        return "other"
    contents = {_type_content(cls) for cls in set(map(type, values[~pd.isna(values)]))}
    return "other" if len(contents) > 1 else next(iter(contents), "nothing")


def _type_content(cls: type) -> _Content:
    # Durations first, because NumPy counts timedelta64 as an integer.
    if issubclass(cls, dt.timedelta | np.timedelta64):
        return "timedelta"
    if issubclass(cls, dt.date | np.datetime64):
        return "datetime"
    return "number" if issubclass(cls, numbers.Real | Decimal | np.bool_) else "other"


def _number_floats(column: pd.Series, label: str) -> Floats | None:
    """None for an extension array that does not give up the numbers that it shows."""
    if _is_plain_number(column.dtype):
        with np.errstate(over="ignore"):
            return column.to_numpy().astype(np.float64, copy=False)
    present, floats = ~np.asarray(column.isna()), np.full(len(column), np.nan)
    try:
        floats[present] = column.array[present].astype(np.float64)
    except OverflowError:
        raise ValueError(
            f"column {label!r} holds a number too large for float64; rescale it first"
        ) from None
    except (TypeError, ValueError):
        return None
    if not present.any():
        return floats
    # A conversion may change the unit, as float() makes 0.01 of 10 g/kg, so check it on one cell.
    row = np.where(present, np.abs(floats), -1).argmax()
    cell = column.array[row]
    plain = _type_content(type(cell)) == "number"
    return floats if plain or getattr(cell, "magnitude", None) == floats[row] else None


def _times(column: pd.Series, content: _Content) -> tuple[Array, dt.tzinfo | None]:
    """A datetime64 array in UTC or a timedelta64 array, and the zone."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype):
        zone = getattr(dtype.pyarrow_dtype, "tz", None)
        values = column.array.__arrow_array__().to_numpy()
        return values, (None if zone is None else pd.DatetimeTZDtype(tz=zone).tz)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return column.array.tz_convert(None).to_numpy(), dtype.tz
    values = np.asarray(column.array)
    if values.dtype != object:
        return values, None

    present = ~pd.isna(values)
    box = pd.Timedelta if content == "timedelta" else pd.Timestamp
    boxed = [box(value) for value in values[present]]
    zones = [getattr(value, "tzinfo", None) for value in boxed]
    if len({zone is None for zone in zones}) > 1:
        raise TypeError(
            f"column {label_text(column.name)!r} mixes datetimes with and without a time zone; "
            "convert it with pd.to_datetime(column, utc=True)"
        )
    nanos = "nanoseconds" if content == "timedelta" else "nanosecond"
    unit = "ns" if any(getattr(value, nanos) for value in boxed) else "us"
    times = np.full(len(values), "NaT", dtype=f"{content}64[{unit}]")
    times[present] = [value.as_unit(unit).asm8 for value in boxed]
    # By name, because pytz has a different object for summer and winter.
    return times, (zones[0] if all(str(zone) == str(zones[0]) for zone in zones) else dt.UTC)


def _time_floats(times: Array, tz: dt.tzinfo | None) -> tuple[Floats, Kind]:
    source_unit = np.datetime_data(times.dtype)[0]
    unit, scale = ("ns" if source_unit == "ns" else "us"), _TICKS_PER_UNIT[source_unit]
    ticks, missing = times.view(np.int64), np.isnat(times)
    if times.dtype.kind == "m":
        values, kind = ticks.astype(np.float64), Kind("timedelta", unit)
    else:
        origin = 0 if missing.all() else int(ticks[missing.argmin()])
        # Subtract in two 32-bit halves: nanosecond datetimes can be further apart than int64 holds.
        high, low = (ticks >> 32) - origin // _WORD, (ticks & (_WORD - 1)) - origin % _WORD
        values, kind = high * float(_WORD) + low, Kind("datetime", unit, tz, origin * scale)
    values *= scale
    values[missing] = np.nan
    return values, kind


def _why_skipped(column: pd.Series, content: str) -> str | None:
    """Why a column the user may have wanted was left out; None for ordinary labels and text."""
    if content in ("timedelta", "datetime"):
        return "holds times, which cannot share a table with numbers; select it on its own"
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return "holds periods; convert it with .dt.to_timestamp() and select it on its own"
    if dtype.kind == "c":
        return "holds complex numbers; take np.real, np.imag or np.abs of it"
    if isinstance(dtype, pd.CategoricalDtype):
        column = pd.Series(dtype.categories, dtype=dtype.categories.dtype)
        inner = _content(column)
        if inner == "number":
            return "is a categorical of numbers; if they are quantities, use .astype(float)"
        if inner in ("timedelta", "datetime"):
            return f"is a categorical of times; convert it with .astype({str(column.dtype)!r})"
    return disguised_numbers(column)


def _why_unusable(column: pd.Series) -> str:
    if reason := _why_skipped(column, "other"):
        return reason
    fix = "convert it with pd.to_numeric, compare it with a value to get a proportion, or use apply"
    for value in column.dropna():
        if _type_content(type(value)) != "number":
            what = "text" if isinstance(value, str) else f"{type(value).__name__} values"
            return f"holds {what}, such as {show(value)}; {fix}"
    return f"has dtype {column.dtype}; {fix}"
