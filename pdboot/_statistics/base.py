"""What a statistic declares. Each default is safe for any statistic."""

import inspect
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from pdboot._statistics.expressions.builder import Arithmetic
from pdboot._statistics.expressions.tree import EACH, Node
from pdboot._typing import EPS

if TYPE_CHECKING:
    from pdboot._statistics.sample import Sample

# What a statistic of times is: of the input's kind, a duration, or of durations only.
OnTimes = Literal["same", "spread", "durations", "refused"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Statistic(Arithmetic):
    """A statistic to pass to ``agg``, ``fit`` or ``contrast``. Make one with ``pdboot.stats``."""

    name: str
    sample: type["Sample"]  # evaluates it
    recipe: tuple[Any, ...] = ()  # its name in the registry and its parameters, for pickles
    columns: tuple[Hashable, ...] = ()  # those it names; EACH, or none, if it takes each in turn
    function: Callable[..., Any] | None = None  # the user's, whose outputs only a call can tell
    whole_rows: bool = False  # it reads every column, with the missing values
    coefficients: tuple[str, ...] = ()  # a model's terms, which the table lists as columns
    on_times: OnTimes = "refused"
    when_empty: float = np.nan
    counts: bool = False  # rows, so that it may rightly be the same in every resample
    precision: float = 128 * EPS  # relative differences below this are rounding

    # "quantile" defeats the delete-1 jackknife; "extreme" defeats the bootstrap too.
    roughness: Literal["smooth", "quantile", "extreme"] = "smooth"
    differentiable: bool = False  # by the multipliers, as abc and the delta method require
    linear: bool = False  # a weighted mean or total of some value per row
    bounds: tuple[float, float] = (-np.inf, np.inf)
    power: int = 1  # guarded_student finds the interval of this root of it
    location: bool = False  # its studentized root is near enough a pivot for unexpanded levels
    most_jackknife_bias: float = np.inf  # in standard errors; more is an effect of size alone
    high_moments: bool = False  # its error rests on tails that a small sample does not show
    small_sample_method: str = "adjusted_t"  # what method="auto" takes
    error_source: str = "bootstrap"  # what studentize="auto" takes

    @property
    def takes_each_column(self) -> bool:
        return not self.whole_rows and (not self.columns or EACH in self.columns)

    @property
    def only_extremes(self) -> bool:
        """Whether it rests on minima and maxima alone, so that its error may shrink as 1 / n."""
        return self.roughness == "extreme"

    def reads(self, column: Hashable = EACH) -> tuple[Hashable, ...]:
        """The labels of what it reads, if it is applied to ``column``."""
        labels = self.columns or (EACH,) * (not self.whole_rows)
        return tuple(column if label is EACH else label for label in labels)

    def rename(self, name: str) -> Self:
        """The same statistic, under this name in the table's ``statistic`` column."""
        return replace(self, name=str(name))

    def _as_node(self) -> Node:
        columns = (Node("column", (label,)) for label in self.reads())
        return Node("statistic", (self.name, self.recipe, *columns))

    def __repr__(self) -> str:
        of = f" of {', '.join(map(repr, self.columns))}" if self.columns else ""
        return f"<statistic {self.name}{of}>"


def parameter(function: Callable[..., Any], name: str, given: int = 0) -> inspect.Parameter | None:
    """The keyword of that name, if the function has it besides ``given`` positional arguments.

    ``**kwargs`` does not count, as it might swallow the keyword unseen.
    """
    options: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        import annotationlib

        # Or annotations are evaluated, and fail on names imported only for type checkers.
        options["annotation_format"] = annotationlib.Format.STRING
    try:
        every = inspect.signature(function, **options).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        return None
    if (found := every.get(name)) is None or found.kind is found.POSITIONAL_ONLY:
        return None
    return found if found.kind is found.KEYWORD_ONLY or name not in list(every)[:given] else None


def takes(function: Callable[..., Any], argument: str, required: bool = False) -> bool:
    found = parameter(function, argument)
    return found is not None and (not required or found.default is found.empty)
