"""Checks of one option's value. Each returns the value in its standard form."""

import difflib
import numbers
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Check = Callable[[str, Any], Any]


def is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def choice(*allowed: str, also: str = "") -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str) and value.lower() in allowed:
            return value.lower()
        close = difflib.get_close_matches(str(value).lower(), allowed, n=1)
        if name == "method" and sorted(str(value).lower()) == list("abc"):
            close = ["bca"]
        hint = f"; did you mean {close[0]!r}?" if close else ""
        listed = ", ".join(map(repr, allowed)) + also
        raise ValueError(f"{name} must be one of {listed}, got {value!r}{hint}")

    return check


def several(each: Check) -> Check:
    def check(name: str, value: Any) -> tuple[Any, ...]:
        scalar = isinstance(value, str) or getattr(value, "shape", None) == ()
        many = isinstance(value, Iterable) and not scalar
        values = tuple(each(name, item) for item in (value if many else [value]))
        if not values:
            raise ValueError(f"{name} is an empty list; pass at least one value")
        if len(set(values)) < len(values):
            raise ValueError(f"{name} has a value twice, got {value!r}; list each once")
        return values

    return check


def count(least: int, most: float = np.inf, words: tuple[str, ...] = ()) -> Check:
    def check(name: str, value: Any) -> int | str:
        if isinstance(value, str) and value.lower() in words:
            return value.lower()
        also = "".join(f" or {word!r}" for word in words)
        if not is_integer(value) and not (isinstance(value, float) and value.is_integer()):
            kind = ValueError if isinstance(value, str) and words else TypeError
            raise kind(f"{name} must be a whole number{also}, got {value!r}")
        if value < least:
            fix = "leave it out for the default"
            raise ValueError(f"{name} must be at least {least}, got {value!r}; {fix}")
        if value > most:
            raise ValueError(f"{name} is limited to {most:,}, got {value!r}; pass a smaller number")
        return int(value)

    return check


def real(name: str, value: Any, example: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number such as {example}, got {value!r}")
    return float(value)


def level(name: str, value: Any) -> float:
    level = real(name, value, 0.95)
    if not 0 < level < 1:
        percent = level if 1 < level < 100 else 95
        raise ValueError(
            f"{name} must be between 0 and 1, got {value}; for {percent:g}% pass {percent / 100:g}"
        )
    return level


def tolerance(name: str, value: Any) -> float:
    if not 0 < real(name, value, 0.02) < np.inf:
        raise ValueError(f"{name} must be above 0, got {value}; it is in standard errors, as 0.02")
    return float(value)


def null(name: str, value: Any) -> float:
    if not np.isfinite(real(name, value, 0)):
        raise ValueError(f"{name} must be finite, got {value}; pass the value to test, such as 0")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def jab(name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return "corrected" if value else False
    return choice("corrected", "plain", also=" or False")(name, value)


def progress(name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return choice("auto", also=", True or False")(name, value)


def simultaneous(name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return choice("all", also=", True or False")(name, value)


def studentize(name: str, value: Any) -> Any:
    sources = choice("auto", "bootstrap", "jackknife", "delta", also=" or a function")
    return value if callable(value) else sources(name, value)


def rng(name: str, value: Any) -> Any:
    try:
        if not isinstance(value, np.random.RandomState) and not (is_integer(value) and value >= 0):
            np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a non-negative integer or a numpy Generator, got {value!r}"
        ) from None
    return value


def executor(name: str, value: Any) -> Any:
    if isinstance(value, type) or not hasattr(value, "submit") or hasattr(value, "get_executor"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {value!r}; pass for example "
            "ProcessPoolExecutor(), or a Dask client's get_executor()"
        )
    return value
