"""Pickles that leave out functions which cannot be pickled, such as lambdas."""

import io
import pickle
import types
from collections.abc import Collection
from typing import Any, NoReturn

_MOVED = {
    "pdboot._accessors.frames": "pdboot._frontends.pandas.accessor",
    "pdboot._accessors.functions": "pdboot._frontends.functions.calls",
    "pdboot._accessors.outputs": "pdboot._frontends.functions.outputs",
    "pdboot._accessors.xarray_jobs": "pdboot._frontends.xarray.jobs",
    "pdboot._engine.tiles": "pdboot._random.tiles",
}


class _Lost:
    def __call__(self, *args: Any, weights: Any = None, **kwargs: Any) -> NoReturn:
        raise LostFunctionError(
            "this needs new calls of a function that could not be pickled with the fit; ask for "
            "it before pickling, or define the function at the top level of a module"
        )


class LostFunctionError(RuntimeError):
    """Never counted as a failed resample."""


def dumps(state: Any, functions: Collection[Any]) -> bytes:
    """``functions`` are callables of any type that may be left out."""
    suspects = {id(function) for function in functions}

    class Pickler(pickle.Pickler):
        def persistent_id(self, obj: Any) -> int | None:
            if id(obj) in suspects or isinstance(obj, types.FunctionType):
                try:
                    pickle.dumps(obj)
                except (pickle.PicklingError, AttributeError, TypeError):
                    return id(obj)
            return None

    buffer = io.BytesIO()
    Pickler(buffer, pickle.HIGHEST_PROTOCOL).dump(state)
    return buffer.getvalue()


def loads(data: bytes) -> Any:
    lost: dict[int, _Lost] = {}

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            module = _MOVED.get(module, module).replace("pdboot._accessors", "pdboot._frontends")
            return super().find_class(module, name)

        def persistent_load(self, pid: int) -> _Lost:
            return lost.setdefault(pid, _Lost())

    return Unpickler(io.BytesIO(data)).load()
