"""A fit's pickle: plain data with a format number, which names none of the package's classes.

A record becomes a dict of its fields, with its stored name under "record". A field that is added
later needs a default; any other change needs a new format, and a migration from this one.
"""

import contextlib
import dataclasses
import pickle
from typing import Any

from pdboot._records import RECORDS, LostFunction
from pdboot._results import format_0
from pdboot._statistics import registry
from pdboot._statistics.base import Statistic
from pdboot._version import __version__

FORMAT = 1
_OF_A_STATISTIC = ("recipe", "name", "columns")


def state_of(contents: Any) -> dict[str, Any]:
    names = {record: name for name, record in RECORDS.items()}
    made: dict[int, tuple[Any, Any]] = {}  # what is shared stays shared

    def plain(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(plain, value))
        if id(value) not in made:
            if isinstance(value, Statistic):
                name, fields = "statistic", {n: getattr(value, n) for n in _OF_A_STATISTIC}
            elif type(value) in names:
                name, fields = (
                    names[type(value)],
                    {n: getattr(value, n) for n in value.__match_args__},
                )
            elif type(value) is dict:
                name, fields = "dict", {"items": list(value.items())}
            elif callable(value):
                name, fields = "function", {"pickled": _pickled(value)}
            else:
                return value
            made[id(value)] = value, {"record": name} | {n: plain(v) for n, v in fields.items()}
        return made[id(value)][1]

    return {"format": FORMAT, "version": __version__, "contents": plain(contents)}


def contents_of(state: Any) -> Any:
    if isinstance(state, bytes):
        return format_0.contents_of(state)
    if state["format"] > FORMAT:
        raise ValueError(
            f"this fit was pickled by pdboot {state['version']} in format {state['format']}, and "
            f"pdboot {__version__} reads up to format {FORMAT}; upgrade pdboot"
        )
    makers: dict[str, Any] = RECORDS | {"statistic": _statistic, "dict": lambda items: dict(items)}
    makers["function"] = _unpickled
    made: dict[int, Any] = {}

    def built(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(built, value))
        if type(value) is dict and id(value) not in made:
            fields = {name: built(field) for name, field in value.items()}
            made[id(value)] = makers[fields.pop("record")](**fields)
        return made[id(value)] if type(value) is dict else value

    return built(state["contents"])


def _statistic(recipe: tuple[Any, ...], **labels: Any) -> Statistic:
    return dataclasses.replace(registry.made(*recipe), **labels)


def _pickled(function: Any) -> bytes | None:
    """On its own, so that the fit opens even where the function is no longer to be found."""
    if isinstance(function, LostFunction):
        return function.pickled
    with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
        return pickle.dumps(function)
    return None


def _unpickled(pickled: bytes | None) -> Any:
    with contextlib.suppress(ImportError, AttributeError, TypeError):
        return pickle.loads(pickled)  # type: ignore[arg-type]
    return LostFunction(pickled)
