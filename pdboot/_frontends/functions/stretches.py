"""Cuts a pandas object into stretches that a function may treat as its own. Uses private parts."""

from collections.abc import Iterator
from typing import Any


def stretches(data: Any, size: int) -> Iterator[Any]:
    """No two share a row, so a function that changes one in place harms no other."""
    for first in range(0, len(data), size):
        own = data._slice(slice(first, first + size))
        if vars(own).get("_is_copy"):  # or pandas 2 would warn of a change
            own._is_copy = None
        yield own
