"""Calls users' functions on resamples: one pandas object or array at a time, or whole batches."""

import functools
import inspect
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdboot._engine.batches import Layout
from pdboot._frontends.functions import cluster_ids
from pdboot._frontends.functions.outputs import OutputError, Outputs
from pdboot._results.pickling import LostFunctionError
from pdboot._statistics.base import takes
from pdboot._statistics.names import of_function
from pdboot._typing import Floats, Ints

_PROBES = 3
_AGREEMENT = 1e-9


@dataclass(frozen=True, eq=False)
class Binder:
    """Binds a function to the rows of one column, or of the whole object, in one group."""

    select: Callable[[int, Ints], pd.Series | pd.DataFrame]  # takes a column and row positions
    columns: list[str]
    keys: pd.DataFrame
    layout: Layout
    cluster_names: list[Hashable]  # the columns and index levels that define the clusters
    raw: bool
    skip_errors: bool
    whole_rows: bool = False

    def __call__(self, function: Callable[..., Any], group: int, column: int, rows: Ints) -> "Call":
        where = [f"{name}={key.iloc[[group]].tolist()[0]!r}" for name, key in self.keys.items()]
        place = f" in group {', '.join(where)}" if where else ""
        place += f" on column {self.columns[column]!r}" if self.columns[column] else ""
        place += f", by {of_function(function).name}"
        weights = None if self.layout.weights is None else self.layout.weights[rows]
        clusters = None if self.layout.clusters is None else self.layout.clusters[rows]
        return Call(function, self.select(column, rows), weights, clusters, place, self)


class Call:
    """The engine's ``Evaluator``. Every call gets a fresh copy, so it may sort in place."""

    def __init__(
        self,
        function: Callable[..., Any],
        data: Any,
        weights: Floats | None,
        clusters: Ints | None,
        place: str,
        how: Binder,
    ) -> None:
        self._function, self._place, self._skip = function, place, how.skip_errors
        self._data = data.to_numpy() if how.raw else data
        self._renumbered: list[Hashable] = []
        self._axis = {"axis": 0} if data.ndim == 1 and _needs_axis(function) else {}
        self._weights = weights
        self._unit_weight: float | None = None
        if weights is None and takes(function, "weights", required=True):
            self._weights = np.ones(len(data))
        self.weighted = self._weights is not None
        numeric = not how.whole_rows and data.ndim == 1 and data.dtype == np.float64
        self._array = data.to_numpy() if numeric else None
        self.finite = self._array is None or bool(np.isfinite(self._array).all())

        result = self._result(np.arange(len(data)), None, self._weights, "the data")
        try:
            self.outputs = Outputs.of(result, how.whole_rows)
        except OutputError as error:
            error.add_note(f"pdboot: returned for the data{place}")
            raise
        self.estimate = np.array(self.outputs.floats(result), float, ndmin=1)
        self.batched = self._array is not None and takes(function, "axis") and self._batches_agree()
        self.thread_safe = self.batched and _is_numpys(function)
        if clusters is not None and not how.raw:
            names = how.cluster_names
            self._renumbered = cluster_ids.renumbered(data, names, clusters, self._trial, place)

    def _trial(self, rows: Ints, ids: Ints, names: list[Hashable]) -> Floats:
        """The outputs with ``ids`` under ``names``; missing if the function cannot take that."""
        self._renumbered = names
        weights = None if self._weights is None else self._weights[None, rows]
        try:
            return self._singly(rows[None], ids, weights)[:, 0]
        except Exception:
            return np.full(len(self.estimate), np.nan)

    def __call__(self, rows: Ints, clusters: Ints | None, counts: Floats | None = None) -> Floats:
        weights = None if self._weights is None else self._weights[rows]
        if counts is not None:
            weights = counts * (self._weight_of_a_row() if weights is None else weights)
        if self.batched and (found := self._batch(rows, weights)) is not None:
            return found
        return self._singly(rows, clusters, weights)

    def _singly(self, rows: Ints, clusters: Ints | None, weights: Floats | None) -> Floats:
        out = np.empty((len(rows), len(self.estimate)))
        for i, drawn in enumerate(rows):
            result = self._result(drawn, clusters, None if weights is None else weights[i])
            try:
                out[i] = self.outputs.floats(result)
            except OutputError as error:
                error.add_note(f"pdboot: returned for a resample{self._place}")
                raise
        return out.T

    def _result(
        self, rows: Ints, clusters: Ints | None, weights: Floats | None, what: str = "a resample"
    ) -> Any:
        data = self._data.take(rows, axis=0)
        if clusters is not None and self._renumbered:
            data = cluster_ids.relabelled(data, self._renumbered, clusters)
        try:
            if weights is None:
                return self._function(data, **self._axis)
            return self._function(data, weights=weights.copy(), **self._axis)
        except Exception as error:
            # A resample of paired groups may hold no row of a small one.
            skip = self._skip or not len(rows)
            if skip and not isinstance(error, LostFunctionError | MemoryError):
                return np.nan
            hint = "; errors='skip' counts that as a failed resample" * (what == "a resample")
            if weights is not None and weights.min() < 0:
                hint = "; method='abc' needs a function that allows negative weights"
            error.add_note(f"pdboot: raised on {what}{self._place}{hint}")
            raise

    def _batch(self, rows: Ints, weights: Floats | None) -> Floats | None:
        """None if the function raises or gives another shape; single calls then say why."""
        assert self._array is not None
        extra = {} if weights is None else {"weights": weights.copy()}
        try:
            result = self._function(self._array.take(rows), axis=-1, **extra)
            if isinstance(result, dict):
                result = [result[label] for label in self.outputs.labels]  # type: ignore[union-attr]
            found = (
                np.ma.filled(np.ma.asarray(result, float), np.nan)
                if np.ma.isMaskedArray(result)
                else np.array(result, float)
            )
        except Exception:
            return None
        if found.shape[-1:] != (len(rows),) or found.size != len(rows) * len(self.estimate):
            return None
        return found.reshape(-1, len(rows))

    def _batches_agree(self) -> bool:
        n = len(self._data)
        rows = np.random.default_rng(0).integers(n, size=(_PROBES + (n == _PROBES), n))
        rows[0] = np.arange(n)
        weights = None if self._weights is None else self._weights[rows]
        together = self._batch(rows, weights)
        if together is None:
            return False
        apart = self._singly(rows, None, weights)
        # Rows that all give one value would agree by luck, as for the median of many ties.
        if not np.isfinite(apart).all() or not np.ptp(apart, axis=-1).any():
            return _is_numpys(self._function) and _close(together, apart)
        return _close(together, apart) and _close(
            together - apart[:, :1], apart - apart[:, :1], 1e-4
        )

    def _weight_of_a_row(self) -> float:
        """The equal weights at which the function gives its estimate: ones, or shares of one."""
        if self._unit_weight is None:
            n = len(self._data)
            for weight in (1.0, 1 / n):
                found = self._singly(np.arange(n)[None], None, np.full((1, n), weight))[:, 0]
                if _close(found, self.estimate):
                    self._unit_weight = weight
                    return weight
            raise ValueError(
                f"the function gives another value with equal weights than with none{self._place}, "
                "so it cannot be differentiated; make the two agree"
            )
        return self._unit_weight


def _close(a: Floats, b: Floats, relative: float = _AGREEMENT) -> bool:
    size = np.abs(np.nan_to_num(b)).max(axis=-1, keepdims=True)
    return bool(((np.abs(a - b) <= relative * size) | (a == b) | np.isnan(a) & np.isnan(b)).all())


def _needs_axis(function: Callable[..., Any]) -> bool:
    """SciPy's convention is a required ``axis``, or one of -1, which a Series does not know."""
    if not takes(function, "axis"):
        return False
    default = inspect.signature(function).parameters["axis"].default
    return default is inspect.Parameter.empty or (isinstance(default, int) and default == -1)


def _is_numpys(function: Any) -> bool:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__module__", "")).partition(".")[0] == "numpy"
