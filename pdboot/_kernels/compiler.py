"""How kernels are compiled: serial, without the GIL, cached on disk where that is possible."""

from collections.abc import Callable
from typing import Any

import numba


class _Kernel:
    """A cached kernel that compiles in memory when the cache cannot be used."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._uncached = numba.njit(**options)(function)
        try:
            self._current = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder is writable
            self._current = self._uncached

    def __call__(self, *arguments: Any) -> Any:
        current = self._current
        try:
            return current(*arguments)
        except MemoryError:
            raise
        except Exception:
            # Kernels raise nothing themselves: this is a full disk or a damaged cache file,
            # met before the kernel ran.
            if current is self._uncached:
                raise
            self._current = self._uncached
            return self._uncached(*arguments)


def kernel(*, reassociate: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorate an entry point. Full ``fastmath`` would assume that there is no NaN."""
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc"} if reassociate else False,
    }
    return lambda function: _Kernel(function, options)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function that only kernels call."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(nogil=True, error_model="numpy", **options)(function)
