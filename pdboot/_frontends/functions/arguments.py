"""``args=`` and ``kwargs=``: a function with all but its data given."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pdboot._statistics.base import Statistic, parameter
from pdboot._statistics.functions import of_function


@dataclass(frozen=True, eq=False)
class _WithArguments:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def __call__(self, data: Any, /, **ours: Any) -> Any:
        return self.function(data, *self.args, **self.kwargs, **ours)

    @property
    def __signature__(self) -> inspect.Signature:
        """Offers the keywords that pdboot may pass, unless the user has."""
        found = (parameter(self.function, name, 1 + len(self.args)) for name in ("axis", "weights"))
        free = (own for own in found if own is not None and own.name not in self.kwargs)
        return inspect.Signature([own.replace(kind=own.KEYWORD_ONLY) for own in free])


def with_arguments(statistics: list[Statistic], args: Any, kwargs: Any) -> list[Statistic]:
    if not isinstance(args, tuple | list):
        raise TypeError(f"args must be a tuple, such as args=({args!r},), got {args!r}")
    if not isinstance(kwargs, Mapping):
        raise TypeError(f"kwargs must be a dict from name to value, got {kwargs!r}")
    if not args and not kwargs:
        return statistics
    if all(statistic.function is None for statistic in statistics):
        raise ValueError(
            "args and kwargs go to your own functions, and all statistics here are built in; "
            "give parameters as in col().std(ddof=0) or pdboot.stats.quantile(0.9)"
        )

    def bound(own: Statistic) -> Statistic:
        if own.function is None:
            return own
        function = _WithArguments(own.function, tuple(args), dict(kwargs))
        made = of_function(function, own.whole_rows, own.recipe[-1])
        return replace(made, name=own.name, columns=own.columns)

    return [bound(statistic) for statistic in statistics]
