"""How kernels are compiled: serial, without the GIL, cached on disk where that is possible."""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, codegen, compiler, config, serialize
from numba.core.cpu import CPUTargetOptions
from numba.extending import intrinsic
from numba.misc.appdirs import user_cache_dir

from pdboot._version import __version__

_VERSIONS = __version__, sys.version, np.__version__, numba.__version__, llvmlite.__version__
_KEPT = 200  # files of about 100 kB; one installation needs a few dozen
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Code that makes no array needs no reference counts, which slow both compiling and running.
_UNCOUNTED: dict[str, Any] = {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


class _Cache(caching.NullCache):
    """A file for each compiled kernel, named by a hash of all that shaped its code.

    Numba's own cache watches only the defining file, runs damaged code, and writes into the
    package, where pip leaves it behind. Here any failure costs no more than a compilation.
    """

    def __init__(self, function: Callable[..., Any], files: list[Path]) -> None:
        self._kernel = function.__module__, function.__name__, [f.read_bytes() for f in files]

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):
            path = self._path(signature, context.codegen())
            checksum, code = path.read_bytes().split(b"\n", 1)
            if checksum.decode() == _hash(path.name, code):
                return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        with contextlib.suppress(Exception):
            path, code = self._path(signature, result.codegen), serialize.dumps(result._reduce())
            path.parent.mkdir(parents=True, exist_ok=True)
            # No lock: a reader that meets half a file finds the checksum wrong.
            path.write_bytes(f"{_hash(path.name, code)}\n".encode() + code)
            ours = sorted(path.parent.glob("[0-9a-f]" * 32 + ".nbc"), key=os.path.getmtime)
            left_by_first_release = Path(__file__).parent.glob("__pycache__/*.nb[ci]")
            for stale in (*ours[:-_KEPT], *left_by_first_release):
                stale.unlink()

    def _path(self, signature: Any, target: Any) -> Path:
        names = [n for n in dir(config) if n.isupper() and "CACHE" not in n and "THREAD" not in n]
        settings = {name: getattr(config, name) for name in names}
        key = _hash(self._kernel, signature, target.magic_tuple(), settings, _VERSIONS)
        # Under "~", or an empty XDG_CACHE_HOME would mean the working directory.
        root = vars(config)["CACHE_DIR"] or Path("~", user_cache_dir() or ".cache").expanduser()
        return Path(root, "pdboot-kernels", f"{key}.nbc")


def _hash(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def kernel(
    *, reassociate: bool = False, allocates: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorate an entry point, which may make arrays only if it ``allocates``.

    Full ``fastmath`` would assume that there is no NaN.
    """
    options = _OPTIONS | ({} if allocates else _UNCOUNTED)
    options["fastmath"] = {"reassoc", "contract"} if reassociate else False

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled: Any = numba.njit(**options)(function)
        files = sorted(Path(__file__).parent.glob("[!.]*.py"))
        if Path(function.__code__.co_filename) in files:  # or a change to it would go unseen
            compiled._cache = _Cache(function, files)
        return compiled

    return decorate


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function that only kernels call."""
    options: Any = _OPTIONS | _UNCOUNTED | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def has_wide_vectors() -> bool:
    """Whether kernels are compiled for AVX-512, with its 32 registers of eight floats."""
    stated = vars(config)["CPU_FEATURES"]
    return "+avx512f" in (codegen.get_host_cpu_features() if stated is None else stated)


def _widest_vectors(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Past llvmlite's own ``add``, which knows only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.none(), generate


# For a kernel bound by arithmetic to call: on Intel's processors LLVM would use half the width.
use_widest_vectors: Any = intrinsic(_widest_vectors)
