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
_usable: bool | None = None


def expect(family: str, draws: float) -> None:
    """Announce work for a family of kernels, before asking whether they are ``active``."""
    _drawn[family] += int(draws * _NUMPY_COST.get(family, 1))
    active(family)  # here, so that a warning comes from the calling thread


def active(family: str) -> bool:
    """Whether to run compiled: yes once this process has had enough such work to pay for it."""
    mode = os.environ.get("PDBOOT_KERNELS") or "auto"
    if mode not in ("auto", "numpy", "numba"):
        raise ValueError(f"PDBOOT_KERNELS must be auto, numpy or numba, got {mode!r}")
    if mode == "numpy" or (mode == "auto" and _drawn[family] < _BREAK_EVEN):
        return False
    return _numba_imports()


def _numba_imports() -> bool:
    global _usable
    if _usable is None:
        try:
            importlib.import_module("pdboot._kernels.compiler")
        except Exception as error:  # a mismatched NumPy or LLVM raises more than ImportError
            _usable = False
            warn(
                f"Numba did not import ({error}), so pdboot uses its slower NumPy path with the "
                "same results; repair Numba, or set PDBOOT_KERNELS=numpy to silence this"
            )
        else:
            _usable = True
    return _usable


@functools.cache
def drawing() -> ModuleType:
    """The kernels that make draws."""
    return importlib.import_module("pdboot._kernels.draws")


@functools.cache
def reducing() -> ModuleType:
    """The kernels that turn counts into statistics."""
    return importlib.import_module("pdboot._kernels.reducers")
