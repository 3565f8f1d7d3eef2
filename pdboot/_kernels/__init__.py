"""Numba loops, imported on first need, and the choice between them and NumPy."""

import functools
import importlib
import os
from collections import Counter
from types import ModuleType

from pdboot._warnings import warn

# NumPy makes this many draws in about the time it takes to import Numba and load cached kernels.
_BREAK_EVEN = 5e7
_NUMPY_COST = {"windows": 2, "ranks": 4}  # per draw, beside a sum's
_drawn: Counter[str] = Counter()


def numpy_cost(family: str) -> int:
    return _NUMPY_COST.get(family, 1)


def expect(family: str, draws: float) -> None:
    """Announce work for a family of kernels, before asking whether they are ``active``."""
    _drawn[family] += int(draws * numpy_cost(family))
    active(family)  # here, so that a warning comes from the calling thread


def active(family: str) -> bool:
    """Whether to run compiled: yes once this process has had enough such work to pay for it."""
    mode = os.environ.get("PDBOOT_KERNELS") or "auto"
    if mode not in ("auto", "numpy", "numba"):
        raise ValueError(f"PDBOOT_KERNELS must be auto, numpy or numba, got {mode!r}")
    if mode == "numpy" or (mode == "auto" and _drawn[family] < _BREAK_EVEN):
        return False
    numba = _numba(demanded=mode == "numba")
    return numba is not None and not numba.config.DISABLE_JIT


@functools.cache
def _numba(demanded: bool) -> ModuleType | None:
    try:
        return importlib.import_module("pdboot._kernels.compiler").numba
    except Exception as error:  # a mismatched NumPy or LLVM raises more than ImportError
        # Its absence is no fault: pdboot installs without it where it has no wheels.
        if demanded or not (isinstance(error, ModuleNotFoundError) and error.name == "numba"):
            warn(
                f"Numba did not import ({error}), so pdboot uses its slower NumPy path with the "
                "same results; reinstall Numba, or set PDBOOT_KERNELS=numpy to silence this"
            )
        return None


@functools.cache
def has_wide_vectors() -> bool:
    return bool(importlib.import_module("pdboot._kernels.compiler").has_wide_vectors())


@functools.cache
def drawing() -> ModuleType:
    """The kernels that make draws."""
    return importlib.import_module("pdboot._kernels.draws")


@functools.cache
def reducing() -> ModuleType:
    """The kernels that turn counts into statistics."""
    return importlib.import_module("pdboot._kernels.reducers")


@functools.cache
def scanning() -> ModuleType:
    """The kernels that summarise replicates."""
    return importlib.import_module("pdboot._kernels.scans")
