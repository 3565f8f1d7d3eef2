"""An estimate and its bounds as text, with as many digits as its error supports."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from pdboot._results.reading import Unit

_OF_THE_ERROR = 2  # significant digits
_WITHOUT_ERROR = 4  # significant digits
_MOST_DECIMALS = 8
_LARGEST_PLAIN = 1e15
_SECONDS = {"us": 1e-6, "ns": 1e-9}
_DURATIONS = {"days": 86_400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
# What an instant is rounded to, with that in seconds and the characters that then remain.
_CLOCK = (("D", 86_400, 10), ("min", 60, 16), ("s", 1, 19), ("ms", 1e-3, 23), ("us", 1e-6, 26))


class Format(NamedTuple):
    """A value is shown as ``(value - zero) * factor``."""

    factor: float = 1
    zero: float = 0
    suffix: str = ""
    sign: str = ""  # "+" to show it always


FORMATS = {
    "number": Format(),
    "percent": Format(100, 0, "%"),
    "points": Format(100, 0, " pp", "+"),
    "lift": Format(100, 1, "%", "+"),
}


def cell(row: Any, form: Format, decimals: int | None) -> str:
    """``row`` is one of a reading's."""
    if math.isnan(row.estimate):
        return ""
    # A few wild replicates can make se so large that it would round both bounds to one number.
    errors = (row.se, row.ci_high - row.ci_low)
    error = min((own for own in errors if 0 < own < math.inf), default=0)
    values = [row.estimate, row.ci_low, row.ci_high]
    if math.isnan(row.ci_low) or math.isnan(row.ci_high):
        values = values[:1]
    if row.unit.name == "timedelta":
        form = _duration(row.unit, max(filter(math.isfinite, map(abs, values)), default=0))
    if row.unit.name == "datetime":
        write = _instants(row.unit, error)
    else:
        write = _numbers(form, error, values, decimals)
    estimate, *bounds = (
        write(value) if math.isfinite(value) else "∞" if value > 0 else "-∞" for value in values
    )
    return f"{estimate} [{', '.join(bounds)}]" if bounds else estimate


def p_value(p: float) -> str:
    return "" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _place(value: float, digits: int) -> int:
    """The decimals that give it this many significant digits; negative for tens and more."""
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])


def _numbers(
    form: Format, error: float, values: list[float], decimals: int | None
) -> Callable[[float], str]:
    shown = [(value - form.zero) * form.factor for value in values if math.isfinite(value)]
    largest, place = max(map(abs, shown), default=0), decimals
    if place is None and error:
        place = min(_place(error * form.factor, _OF_THE_ERROR), _place(largest, 15))
    elif place is None:  # an exact number keeps its whole part, and has no trailing zeros
        place = max(_place(largest, _WITHOUT_ERROR), 0 if largest < _LARGEST_PLAIN else -400)
        while place > 0 and all(round(own, place - 1) == round(own, place) for own in shown):
            place -= 1
    tiny = place > _MOST_DECIMALS and largest < 1e-4
    scientific = decimals is None and (tiny or largest >= _LARGEST_PLAIN)

    def write(value: float) -> str:
        rounded = round((value - form.zero) * form.factor, place) + 0.0  # no negative zero
        if scientific and rounded:
            digits = max(place - _place(rounded, 15) + 14, 0)
            return f"{rounded:{form.sign}.{digits}e}{form.suffix}"
        return f"{rounded:{form.sign},.{max(place, 0) * (not scientific)}f}{form.suffix}"

    return write


def _duration(unit: Unit, ticks: float) -> Format:
    """In the longest unit of which there are at least two."""
    tick = _SECONDS[unit.unit]
    name = next((name for name, size in _DURATIONS.items() if ticks * tick >= 2 * size), "s")
    return Format(tick / _DURATIONS[name], suffix=f" {name}")


def _instants(unit: Unit, error: float) -> Callable[[float], str]:
    seconds = error * _SECONDS[unit.unit]
    fitting = (own for own in _CLOCK if seconds >= 3 * own[1])
    step, _, length = next(fitting, (unit.unit, 0, 29))

    def write(value: float) -> str:
        instant = pd.Timestamp(unit.origin + round(value), unit=unit.unit, tz=unit.tz)
        local = instant.tz_localize(None)
        # An instant belongs to the day that it lies in, however late.
        local = local.floor(step) if step == "D" else local.round(step)
        return local.isoformat(" ", "nanoseconds")[:length] if error else str(local)

    return write
