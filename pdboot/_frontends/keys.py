"""Hash group keys by value, to give each group its own random stream.

Seeded results depend on every byte of this encoding and on the mixing, so neither may change.
A value is encoded as a one-letter tag and a payload, and hashed with 8-byte BLAKE2b. Integers are
written in hexadecimal and times in nanoseconds, without limit on their size.
"""

import dataclasses
import datetime as dt
import enum
import numbers
import re
import uuid
from collections.abc import Iterable, Mapping
from decimal import Decimal
from hashlib import blake2b
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from pdboot._kernels.arithmetic import GAMMA, mix
from pdboot._typing import Keys

_MISSING = b"0"
_NANOS = {"W": 604_800 * 10**9, "D": 86_400 * 10**9, "h": 3_600 * 10**9, "m": 60 * 10**9}
_NANOS |= {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SUBSECOND = (pd.offsets.Milli, pd.offsets.Micro, pd.offsets.Nano)
_EPOCH = dt.datetime(1970, 1, 1)
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def key_hashes(keys: pd.DataFrame) -> Keys:
    """One hash per row, which depends on the values and their order, not on names or dtypes."""
    state = np.zeros(len(keys), dtype=np.uint64)
    for _, column in keys.items():
        state = mix((state + GAMMA) ^ _column_hashes(column))
    return state


def _digests(encoded: Iterable[bytes]) -> Keys:
    joined = b"".join([blake2b(item, digest_size=8).digest() for item in encoded])
    return np.frombuffer(joined, dtype="<u8").astype(np.uint64)


def _column_hashes(column: pd.Series) -> Keys:
    # Several keys repeat their values, so hash each once. pandas' notion of equal objects is
    # looser than the encoding, so objects are compared by their encodings.
    if column.dtype == object or len(column) < 64:
        encoded = [_encode(value) for value in column.tolist()]
        slots = {item: i for i, item in enumerate(dict.fromkeys(encoded))}
        hashes = _digests(slots)
        return hashes if len(slots) == len(encoded) else hashes[[slots[item] for item in encoded]]
    codes, uniques = column.array.factorize()
    return _digests([*_encode_array(uniques), _MISSING])[codes]


def _encode_array(values: Any) -> list[bytes]:
    """`_encode` for an array with nothing missing, sparing the cost of boxing times."""
    if isinstance(values, pd.Categorical):
        values = values.categories.take(values.codes).array
    if isinstance(values, pd.arrays.PeriodArray) and not isinstance(values.freq, _SUBSECOND):
        starts, ends = (values.asfreq("s", how).asi8.tolist() for how in ("start", "end"))
        firsts = [b"n%x" % (start * 10**9) for start in starts]
        lasts = [b"n%x" % ((end + 1) * 10**9) for end in ends]
        pairs = zip(firsts, lasts, strict=True)
        return [b"p%x:%b%x:%b" % (len(a), a, len(b), b) for a, b in pairs]
    if isinstance(values, pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray):
        pattern = b"t%x" if values.dtype.kind == "M" else b"d%x"
        scale = _NANOS[values.unit]
        return [pattern % (ticks * scale) for ticks in values.asi8.tolist()]
    if values.dtype.kind in "iu":
        return [b"n%x" % value for value in np.asarray(values, object).tolist()]
    return [_encode(value) for value in values.tolist()]


def _encode(value: Any) -> bytes:
    if isinstance(value, str):
        return b"s" + value.encode("utf-8", "surrogatepass")
    if isinstance(value, int):
        return b"n%x" % value
    if isinstance(value, float):
        return _encode_real(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return _MISSING
    if type(value) is dt.date:
        return b"t%x" % ((value.toordinal() - _EPOCH.toordinal()) * _NANOS["D"])
    # Before numbers, because NumPy counts timedelta64 as an integer.
    if isinstance(value, np.datetime64 | np.timedelta64 | dt.date | dt.timedelta | dt.time):
        return _encode_time(value)
    if isinstance(value, np.bool_ | Decimal | numbers.Real):
        return _encode_real(value)
    if isinstance(value, complex | np.complexfloating):
        return _join(b"c", [value.real, value.imag]) if value.imag else _encode_real(value.real)
    if isinstance(value, bytes | bytearray):
        return b"b" + bytes(value)
    if isinstance(value, pd.Period):
        return _join(b"p", _period_span(value))
    if isinstance(value, pd.Interval):
        return _join(b"i", [value.left, value.right, value.closed])
    if isinstance(value, tuple | list | np.ndarray):
        return _join(b"l", value)
    if isinstance(value, frozenset | set):
        return _join(b"f", sorted(map(_encode, value)))
    if isinstance(value, Mapping):
        return _join(b"m", sorted(map(_encode, value.items())))
    if isinstance(value, uuid.UUID):
        return b"u" + value.bytes
    if isinstance(value, PurePath):
        return _encode(value.as_posix())
    if isinstance(value, enum.Enum):
        return _join(b"e", [type(value).__name__, value.name or value.value])
    return _join(b"o", [type(value).__name__, _state(value)])


def _join(tag: bytes, parts: Iterable[Any]) -> bytes:
    """Lengths keep ``("ab", "c")`` apart from ``("a", "bc")``."""
    return tag + b"".join(b"%x:%b" % (len(part), part) for part in map(_encode, parts))


def _encode_real(value: Any) -> bytes:
    """The exact value as a fraction, so that numbers agree when they are equal."""
    if isinstance(value, (np.integer, np.bool_)):
        return b"n%x" % int(value)
    try:
        exact = value if hasattr(value, "as_integer_ratio") else float(value)
        numerator, denominator = exact.as_integer_ratio()
    except ValueError:
        return _MISSING
    except OverflowError:
        return b"n+inf" if value > 0 else b"n-inf"
    return b"n%x" % numerator if denominator == 1 else b"n%x/%x" % (numerator, denominator)


def _encode_time(value: Any) -> bytes:
    """A date is its midnight, and a datetime without a zone is read as UTC."""
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        value = value.asm8
    if isinstance(value, np.datetime64 | np.timedelta64):
        if np.isnat(value):
            return _MISSING
        kind = value.dtype.kind
        unit, step = np.datetime_data(value.dtype)
        if unit not in _NANOS:
            unit, step = ("s" if unit in "YM" else "ns"), 1
            value = value.astype(f"{kind}8[{unit}]")
        nanos = int(value.astype(np.int64)) * step * _NANOS[unit]
        return (b"t%x" if kind == "M" else b"d%x") % nanos
    if isinstance(value, dt.timedelta):
        return b"d%x" % _nanos(value)
    if isinstance(value, dt.time):
        clock = dt.datetime.combine(_EPOCH, value, tzinfo=None) - _EPOCH
        return b"h%x" % (_nanos(clock) - _nanos(value.utcoffset()))
    if isinstance(value, dt.datetime):
        return b"t%x" % (_nanos(value.replace(tzinfo=None) - _EPOCH) - _nanos(value.utcoffset()))
    return b"t%x" % _nanos(value - _EPOCH.date())


def _nanos(span: dt.timedelta | None) -> int:
    return 0 if span is None else span // dt.timedelta(microseconds=1) * 1000


def _period_span(period: pd.Period) -> tuple[int, int]:
    """Start and end in nanoseconds; the names of frequencies change between pandas versions."""
    freq = period.freq
    if isinstance(freq, _SUBSECOND):
        start = period.ordinal * (freq.nanos // freq.n)
        return start, start + freq.nanos
    first, last = period.asfreq("s", "start").ordinal, period.asfreq("s", "end").ordinal
    return first * 10**9, (last + 1) * 10**9


def _state(value: Any) -> Any:
    """What tells an object of an unknown class from its siblings, and is the same in any process.

    Objects that this cannot tell apart share a stream, which leaves each group's result valid.
    """
    if hasattr(value, "__qualname__"):
        return value.__qualname__
    if dataclasses.is_dataclass(value):
        return [getattr(value, f.name) for f in dataclasses.fields(value) if f.compare]
    if type(value).__str__ is not object.__str__:
        return _ADDRESS.sub("", str(value))
    slots = [name for cls in type(value).__mro__ for name in getattr(cls, "__slots__", ())]
    found = {name: getattr(value, name, None) for name in [*slots, *getattr(value, "__dict__", ())]}
    # Scalars only: following references could run in circles.
    return {name: item for name, item in found.items() if pd.api.types.is_scalar(item)}
