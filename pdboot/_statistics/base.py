"""What every statistic declares."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pdboot._typing import EPS, Array

# What a statistic of times is: of the input's kind, a duration, or of durations only.
OnTimes = Literal["same", "spread", "durations", "number", "refused"]


@dataclass(frozen=True)
class Scale:
    """A transformation on which a statistic's standard error depends less on its value."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def _fisher_slope(r: Array) -> Array:
    return 1 / (1 - r * r)


LOG = Scale(np.log, np.exp, np.reciprocal)
FISHER = Scale(np.arctanh, np.tanh, _fisher_slope)


@dataclass(frozen=True, kw_only=True, repr=False)
class Statistic:
    """A statistic to pass to ``agg``, ``fit`` or ``contrast``. Make one with ``pdboot.stats``."""

    name: str
    columns: tuple[Hashable, ...] = ()  # the columns it names; none if it takes each in turn
    on_times: OnTimes = "refused"
    # "quantile" defeats the delete-1 jackknife; "extreme" defeats the bootstrap too.
    roughness: Literal["smooth", "quantile", "extreme"] = "smooth"
    precision: float = 128 * EPS  # relative differences below this are rounding
    scale: Scale | None = None
    when_empty: float = np.nan

    def __repr__(self) -> str:
        of = f" of {', '.join(map(repr, self.columns))}" if self.columns else ""
        return f"<statistic {self.name}{of}>"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class UserFunction(Statistic):
    """A user's function, of one column or of whole rows."""

    function: Callable[..., Any] | None  # None in a fit that was pickled without it
    whole_rows: bool = False

    # The inherited comparison would make two functions of one name equal.
    __eq__ = object.__eq__
    __hash__ = object.__hash__
