"""What every statistic declares."""

import inspect
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pdboot._typing import EPS

# What a statistic of times is: of the input's kind, a duration, or of durations only.
OnTimes = Literal["same", "spread", "durations", "refused"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Statistic:
    """A statistic to pass to ``agg``, ``fit`` or ``contrast``. Make one with ``pdboot.stats``."""

    name: str
    columns: tuple[Hashable, ...] = ()  # the columns it names; none if it takes each in turn
    on_times: OnTimes = "refused"
    # "quantile" defeats the delete-1 jackknife; "extreme" defeats the bootstrap too.
    roughness: Literal["smooth", "quantile", "extreme"] = "smooth"
    precision: float = 128 * EPS  # relative differences below this are rounding
    small_sample_method: str = "expanded_bca"  # what method="auto" takes
    when_empty: float = np.nan

    def __repr__(self) -> str:
        of = f" of {', '.join(map(repr, self.columns))}" if self.columns else ""
        return f"<statistic {self.name}{of}>"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class UserFunction(Statistic):
    """A user's function, of one column or of whole rows."""

    function: Callable[..., Any]
    whole_rows: bool = False

    # The inherited comparison would make two functions of one name equal.
    __eq__ = object.__eq__
    __hash__ = object.__hash__


def parameter(function: Callable[..., Any], name: str) -> inspect.Parameter | None:
    """The keyword of that name, if the function has it. ``**kwargs`` might swallow it unseen."""
    options: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        import annotationlib

        # Or annotations are evaluated, and fail on names imported only for type checkers.
        options["annotation_format"] = annotationlib.Format.STRING
    try:
        found = inspect.signature(function, **options).parameters.get(name)
    except (TypeError, ValueError):  # some built-in functions have no signature
        return None
    return None if found is None or found.kind is found.POSITIONAL_ONLY else found


def takes(function: Callable[..., Any], argument: str, required: bool = False) -> bool:
    found = parameter(function, argument)
    return found is not None and (not required or found.default is found.empty)
