"""From the engine's floats to positions on an axis, for numbers, durations and instants."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axis import Axis

from pdboot._typing import Floats

_SECONDS = {"us": 1e-6, "ns": 1e-9}
_DURATIONS = {
    "days": 86_400,
    "hours": 3600,
    "minutes": 60,
    "seconds": 1,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
}
_LEAST_ON_CALENDAR = 10  # seconds; matplotlib's dates are too coarse for a short span


@dataclass(frozen=True)
class Scale:
    unit: str = ""  # for the axis label
    seconds: float = 1  # in one step of the axis
    zero: int = 0  # nanoseconds since 1970
    calendar: bool = False
    tz: Any = None

    @classmethod
    def of(cls, pieces: Sequence[tuple[Any, Any]]) -> "Scale":
        """A scale that suits every (kind, values)."""
        kind = pieces[0][0]
        if any(other.name != kind.name for other, _ in pieces):
            raise ValueError(
                "numbers, durations and dates cannot share an axis; leave out ax and color, or "
                "choose columns and statistics of one kind"
            )
        if kind.name == "number":
            return cls()
        own = cls(zero=_origin(kind))
        seconds = np.concatenate([own.place(*piece).ravel() for piece in pieces])
        seconds = seconds[np.isfinite(seconds)]
        if kind.name == "timedelta":
            return cls(*_duration(np.abs(seconds).max(initial=0)))
        if not len(seconds) or not 0 < np.ptp(seconds) < _LEAST_ON_CALENDAR:
            return cls(seconds=_DURATIONS["days"], calendar=True, tz=kind.tz)
        per_second = round(1 / _SECONDS[kind.unit])
        whole = int(np.floor(kind.origin % per_second / per_second + seconds.min()))
        ticks = whole * per_second - kind.origin % per_second
        start = str(pd.Timestamp(kind.origin + ticks, unit=kind.unit, tz=kind.tz))
        unit, step = _duration(np.ptp(seconds))
        zero = (kind.origin + ticks) * (10**9 // per_second)
        return cls(f"{unit} after {start[:19]}", step, zero)

    def place(self, kind: Any, values: Any) -> Floats:
        values = np.asarray(values, np.float64)
        if kind.name == "number":
            return values
        steps = (values * _SECONDS[kind.unit] + (_origin(kind) - self.zero) / 1e9) / self.seconds
        return steps + dates.date2num(np.datetime64("1970-01-01")) if self.calendar else steps

    def label(self, text: str) -> str:
        return f"{text} ({self.unit})" if self.unit else text

    def mark(self, axis: Axis, most_ticks: int = 7, whole: bool = False) -> None:
        if self.calendar:
            axis.axis_date(self.tz)
            locator = dates.AutoDateLocator(self.tz, minticks=2, maxticks=max(most_ticks, 6))
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator, self.tz))
        elif axis.get_scale() == "linear":
            steps = [1, 2, 5, 10] if whole else [1, 2, 2.5, 5, 10]
            axis.set_major_locator(ticker.MaxNLocator(most_ticks, steps=steps, integer=whole))


def _origin(kind: Any) -> int:
    return kind.origin * round(_SECONDS[kind.unit] * 1e9)


def _duration(seconds: float) -> tuple[str, float]:
    """The longest unit of which there are at least two."""
    fitting = (item for item in _DURATIONS.items() if seconds >= 2 * item[1])
    return next(fitting, ("seconds", 1))
