"""The records that a pickled fit may hold, by names that stay when a class moves."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")

RECORDS: dict[str, Any] = {}


def stored(name: str) -> Callable[[T], T]:
    """Mark a dataclass or named tuple. Its name and its fields' are part of the stored format."""

    def register(record: T) -> T:
        RECORDS[name] = record
        return record

    return register


class LostFunctionError(RuntimeError):
    """Never counted as a failed resample."""


class LostFunction:
    """Stands for a function that could not be pickled with its fit, or be found again."""

    def __init__(self, pickled: bytes | None = None) -> None:
        self.pickled = pickled

    def __call__(self, *args: Any, weights: Any = None, **kwargs: Any) -> NoReturn:
        raise LostFunctionError(
            "this needs new calls of a function that could not be pickled with the fit, or cannot "
            "be imported here; ask for it before pickling, or define the function at the top "
            "level of a module"
        )
