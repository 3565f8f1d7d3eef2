"""Numba loops, imported on first need, and the choice between them and NumPy."""

import importlib
import os
from collections import Counter
from types import ModuleType

from pdboot._warnings import warn

# NumPy makes this many draws in about the time it takes to import Numba and load cached kernels.
_BREAK_EVEN = 5e7
_drawn: Counter[str] = Counter()
_usable: bool | None = None


def worthwhile(family: str, draws: float) -> bool:
    """Whether a job should run compiled: yes once this process has done enough such work."""
    mode = os.environ.get("PDBOOT_KERNELS") or "auto"
    if mode not in ("auto", "numpy", "numba"):
        raise ValueError(f"PDBOOT_KERNELS must be auto, numpy or numba, got {mode!r}")
    _drawn[family] += int(draws)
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


def drawing() -> ModuleType:
    """The kernels that make draws."""
    return importlib.import_module("pdboot._kernels.draws")


def reducing() -> ModuleType:
    """The kernels that turn counts into statistics."""
    return importlib.import_module("pdboot._kernels.reducers")
