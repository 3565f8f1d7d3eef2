"""Attaches accessors to classes. No library's own registration takes groupby objects."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from pdboot._warnings import warn


class _Accessor:
    """Builds the accessor on each access; caching it on the object would make a reference cycle."""

    def __init__(self, accessor: Callable[[Any], Any]) -> None:
        self._accessor = accessor

    def __get__(self, obj: Any, owner: type | None = None) -> Any:
        return self._accessor if obj is None else self._accessor(obj)


def attach(name: str, accessor: Callable[[Any], Any], classes: Iterable[type]) -> None:
    for cls in classes:
        # By module rather than by class, so that reloading pdboot does not warn.
        if hasattr(cls, name) and type(inspect.getattr_static(cls, name)).__module__ != __name__:
            warn(
                f"registration of accessor {accessor!r} under name {name!r} for type {cls!r} is "
                "overriding a preexisting attribute with the same name; the later import wins"
            )
        setattr(cls, name, _Accessor(accessor))
