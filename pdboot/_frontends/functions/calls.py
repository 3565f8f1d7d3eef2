"""Calls users' functions on resamples: one pandas object or array at a time, or whole batches."""

import contextlib
import contextvars
import functools
import inspect
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd

from pdboot import _kernels
from pdboot._arrays import counted, spans
from pdboot._caching import cached_property
from pdboot._frontends.columns import NUMBER, to_floats
from pdboot._frontends.functions import ids
from pdboot._frontends.functions.outputs import OutputError, Outputs
from pdboot._frontends.functions.simulations import Simulation
from pdboot._frontends.functions.stretches import stretches
from pdboot._pipeline.job import Layout
from pdboot._pipeline.options import Options
from pdboot._records import LostFunctionError, stored
from pdboot._statistics.base import Statistic, parameter, takes
from pdboot._statistics.functions import FunctionSample, of_function
from pdboot._typing import Array, Bools, Floats, Ints

_PROBES = 3
_TAKEN_AT_ONCE = 2**13  # rows
_AGREEMENT = 1e-9
_ON_TRIAL = contextvars.ContextVar("on_trial", default=False)


class _WhileOnTrial(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _ON_TRIAL.get()


class _TrialWarning(Warning, metaclass=_WhileOnTrial):
    """Any warning in a trial call. ``catch_warnings`` would hide those of other threads too."""


@stored("source")
@dataclass(frozen=True, eq=False)
class Source:
    """The rows that functions are called on, as plain data."""

    index: pd.Index
    # Floats (columns, reads, rows), or for each read an array (columns, rows) of any dtype.
    values: Floats | list[Array] = field(default_factory=list)
    names: Sequence[Sequence[Hashable]] = ()  # for each column, those of what it reads
    intact: dict[int, Any] = field(default_factory=dict)  # pandas objects that replace a column
    like: pd.Series | None = None  # lends its subclass and attrs
    as_frame: bool = False
    whole_rows: bool = False  # if not, numbers become float64

    def argument(self, column: int, rows: Ints) -> pd.Series | pd.DataFrame:
        if column in self.intact:
            return self.intact[column].take(rows)
        if isinstance(self.values, np.ndarray):
            arrays = list(self.values[column][:, rows])
        else:
            arrays = [array[column, rows] for array in self.values]
            arrays = arrays if self.whole_rows else [_numbers(array) for array in arrays]
        index, names = self.index.take(rows), self.names[column]
        if self.as_frame:
            return pd.DataFrame(dict(enumerate(arrays)), index).set_axis(list(names), axis=1)
        if self.like is None:
            return pd.Series(arrays[0], index, name=names[0], copy=False)
        return self.like._constructor(arrays[0], index).__finalize__(self.like).rename(names[0])


def _numbers(values: Array) -> Array:
    floats, kind = to_floats(pd.Series(values, copy=False), "")
    return floats if kind == NUMBER else values


@stored("binder")
@dataclass(frozen=True, eq=False)
class Binder:
    """Binds a function to the rows of one column, or of the whole object, in one group."""

    source: Source
    columns: Sequence[str]
    keys: pd.DataFrame
    layout: Layout
    cluster_names: list[Hashable]  # the columns and index levels that define the clusters
    raw: bool
    skip_errors: bool
    ignore_index: bool | None
    repeats: bool = True  # whether a resample can hold a row twice

    def __call__(self, function: Callable[..., Any], group: int, column: int, rows: Ints) -> Any:
        return BoundFunction(function, self, group, column, rows)

    def simulation(
        self, model: Any, statistic: Statistic, group: int, column: int, rows: Ints
    ) -> Simulation:
        function = statistic.function and self(statistic.function, group, column, rows)
        return Simulation(model, statistic, self.source.argument(column, rows), function)


def binder_settings(options: Options) -> dict[str, Any]:
    return {
        "raw": options.raw,
        "skip_errors": options.errors == "skip",
        "ignore_index": options.ignore_index,
        "repeats": options.resampler == "boot"
        and options.frequencies is None
        and not options.scheme_type.simulates,
    }


class BoundFunction:
    """The engine's ``Evaluator``. Every call gets a fresh copy, so it may sort in place."""

    def __init__(
        self, function: Callable[..., Any], how: Binder, group: int, column: int, rows: Ints
    ) -> None:
        key = {name: values.iloc[[group]].tolist()[0] for name, values in how.keys.items()}
        place = f" in group {', '.join(f'{k}={v!r}' for k, v in key.items())}" if key else ""
        place += f" on column {how.columns[column]!r}" if how.columns[column] else ""
        place += f", by {of_function(function).name}"
        self._function, self._place, self._skip = function, place, how.skip_errors

        data, layout, n = how.source.argument(column, rows), how.layout, len(rows)
        data.flags.allows_duplicate_labels = True
        # Set on each resample, since ``take`` would copy the attrs deeply and drop a frame's name.
        self._attributes: dict[str, Any] = {"attrs": data.attrs} if data.attrs else {}
        data.attrs = {}
        if key and data.ndim == 2 and "name" not in data.columns:
            self._attributes["name"] = tuple(key.values()) if len(key) > 1 else key.popitem()[1]
        if how.raw:
            data, self._attributes = data.to_numpy(), {}
        elif how.ignore_index:
            data.index = pd.RangeIndex(n)
        elif isinstance(data.index, pd.RangeIndex):  # taking from one is slow
            data.index = pd.Index(data.index.to_numpy(), name=data.index.name)
        self._data, self._ignore_index = data, how.ignore_index and not how.raw
        self._renumbered: ids.Codes = {}
        self._axis = {"axis": 0} if data.ndim == 1 and _needs_axis(function) else {}
        self._weights = None if layout.weights is None else layout.weights[rows]
        counts = None if layout.frequencies is None else layout.frequencies[rows]
        needs_weights = counts is not None or takes(function, "weights", required=True)
        if self._weights is None and needs_weights:
            self._weights = np.ones(n)
        self.weighted = self._weights is not None
        # Those of the data itself. A resample's counts take the place of the frequencies.
        self._observed = None if self._weights is None else counted(self._weights, counts)
        numeric = not how.source.whole_rows and data.ndim == 1 and data.dtype == np.float64
        self._array = np.asarray(data) if numeric else None
        self.finite = self._array is None or bool(np.isfinite(self._array).all())

        result = self._result(np.arange(n), {}, self._observed, "the data")
        try:
            self.outputs = Outputs.of(result, how.source.whole_rows)
        except OutputError as error:
            error.add_note(f"pdboot: returned for the data{place}")
            raise
        self.estimate = np.array(self.outputs.floats(result), float, ndmin=1)
        self._tabulated = ~(np.abs(self.estimate) > 0)  # the empty cells of a table
        self._not_tabulated = np.zeros(len(self.estimate), bool)
        self.batched = self._array is not None and takes(function, "axis") and self._batches_agree()
        self.thread_safe = self.batched and _is_numpys(function)
        units = np.arange(n) if layout.clusters is None else layout.clusters[rows]
        needed = (how.repeats or how.cluster_names) and not (how.raw or self.batched)
        if needed and (units != units[:1]).any():
            probe = ids.Probe(self._trial, self.estimate, units, in_sequence=bool(layout.block))
            with np.errstate(all="ignore"):
                self._renumbered = probe.keys(data, how, place)

    def __call__(self, rows: Ints, clusters: Ints | None, counts: Floats | None = None) -> Floats:
        weights = None if self._weights is None else self._weights[rows]
        if counts is not None:
            weights = counts * (self._weight_of_a_row if weights is None else weights)
        if self.batched and (found := self._batch(rows, weights)) is not None:
            return found
        return self._singly(rows, clusters, weights)

    def on_new(self, data: pd.Series | pd.DataFrame) -> Floats:
        """The outputs for simulated rows."""
        extra = {"weights": np.ones(len(data))} if self.weighted else {}
        try:
            given = data.to_numpy() if isinstance(self._data, np.ndarray) else data
            result = self._function(given, **extra, **self._axis)
        except Exception as error:
            if self._skip and not isinstance(error, MemoryError):
                return np.full(len(self.estimate), np.nan)
            error.add_note(f"pdboot: raised on simulated data{self._place}")
            raise
        return np.broadcast_to(self.outputs.floats(result, self._skip), self.estimate.shape)

    def _singly(self, rows: Ints, clusters: Ints | None, weights: Floats | None) -> Floats:
        out = np.empty((len(rows), len(self.estimate)))
        draws = np.arange(rows.shape[1]) if clusters is None else clusters
        for i, (drawn, data) in enumerate(zip(rows, self._each(rows), strict=True)):
            new = ids.numbered(self._renumbered, drawn, draws)
            result = self._result(drawn, new, None if weights is None else weights[i], data=data)
            try:
                out[i] = self.outputs.floats(result, self._skip)
            except OutputError as error:
                error.add_note(f"pdboot: returned for a resample{self._place}")
                raise
            if self.outputs.by_label and np.isnan(out[i]).any():
                lost = self.outputs.lacking(result)
                if lost.any() and not self._tabulates(lost):
                    out[i] = np.nan
        return out.T

    def _each(self, rows: Ints) -> Iterator[Any]:
        """The resamples. Small ones are taken together, and each gets its own stretch of that."""
        n = rows.shape[1]
        if isinstance(self._data, np.ndarray) or not 0 < n <= _TAKEN_AT_ONCE // 8:
            yield from map(self._taken, rows)
            return
        for first, end in spans(0, len(rows), _TAKEN_AT_ONCE // n):
            yield from stretches(self._taken(rows[first:end].ravel()), n)

    def _taken(self, rows: Ints) -> Any:
        if self._array is not None and type(self._data) is pd.Series:  # thrice as quick as take
            index = self._data.index[rows]
            return pd.Series(self._array[rows], index, name=self._data.name, copy=False)
        return self._data.take(rows, axis=0)

    def _tabulates(self, lost: Bools) -> bool:
        """Whether one row alone brings each label that a resample lost, as in counts by group.

        The other outputs then keep their meaning. A model's term takes two levels, and losing it
        may mean that the reference level is gone and the other terms have shifted.
        """
        while (untried := lost & ~self._tabulated & ~self._not_tabulated).any():
            rows = np.arange(len(self._data))
            while len(rows) > 1:
                first, second = np.array_split(rows, 2)
                rows = first if self._brought_by(first)[untried].any() else second
            self._tabulated |= self._brought_by(rows)
            self._not_tabulated |= untried & ~self._tabulated[untried].any()
        return bool(self._tabulated[lost].all())

    def _brought_by(self, rows: Ints) -> Bools:
        enough = np.resize(rows, max(len(rows), 32))  # a function may pass over small groups
        new = ids.numbered(self._renumbered, enough, np.arange(len(enough)))
        return np.equal(self._trial(enough, new, self.outputs.lacking), False)

    def _trial(self, rows: Ints, new: ids.Ids, read: Callable[[Any], Any] | None = None) -> Floats:
        """The outputs of a call that the user did not ask for: silent, and missing if it raises."""
        found, filters = np.full(len(self.estimate), np.nan), cast(list[Any], warnings.filters)
        filters.insert(0, rule := ("ignore", None, _TrialWarning, None, 0))
        with contextlib.suppress(Exception), contextlib.ExitStack() as afterwards:
            afterwards.callback(filters.remove, rule)
            afterwards.callback(_ON_TRIAL.reset, _ON_TRIAL.set(True))
            result = self._call(rows, new, None if self._observed is None else self._observed[rows])
            found[:] = (read or self.outputs.floats)(result)
        return found

    def _call(self, rows: Ints, new: ids.Ids, weights: Floats | None, data: Any = None) -> Any:
        data = self._taken(rows) if data is None else data
        ids.relabel(data, new | {ids.LABELS: range(len(rows))} if self._ignore_index else new)
        for name, value in self._attributes.items():
            object.__setattr__(data, name, value)
        extra = {} if weights is None else {"weights": weights.copy()}
        return self._function(data, **extra, **self._axis)

    def _result(
        self,
        rows: Ints,
        new: ids.Ids,
        weights: Floats | None,
        what: str = "a resample",
        data: Any = None,
    ) -> Any:
        try:
            return self._call(rows, new, weights, data)
        except Exception as error:
            # A resample of paired groups may hold no row of a small one.
            skip = self._skip or not len(rows)
            if skip and not isinstance(error, LostFunctionError | MemoryError):
                return np.nan
            hint = "" if what == "the data" else "; errors='skip' counts that as a failed resample"
            if weights is not None and weights.min() < 0:
                hint = "; method='abc' needs a function that allows negative weights"
            error.add_note(f"pdboot: raised on {what}{self._place}{hint}")
            raise

    def _batch(self, rows: Ints, weights: Floats | None) -> Floats | None:
        """None if the function raises or gives another shape; single calls then say why."""
        assert self._array is not None
        extra = {} if weights is None else {"weights": weights.copy()}
        values = _gathered(self._array, rows)
        try:
            result = self._function(values, axis=-1, **extra)
            if isinstance(result, dict):
                result = [result[label] for label in self.outputs.labels]  # type: ignore[union-attr]
            if type(result) is not np.ndarray:  # it may be masked, or hold masked arrays
                result = np.ma.array(result, float).filled(np.nan)
            found: Floats = np.array(result, float)
        except Exception:
            return None
        if found.shape[-1:] != (len(rows),) or found.size != len(rows) * len(self.estimate):
            return None
        return found.reshape(-1, len(rows))

    def _batches_agree(self) -> bool:
        n = len(self._data)
        rows = np.random.default_rng(0).integers(n, size=(_PROBES + (n == _PROBES), n))
        rows[0] = np.arange(n)
        together = self._batch(rows, None if self._observed is None else self._observed[rows])
        if together is None:
            return False
        apart = np.transpose([self._trial(drawn, {}) for drawn in rows])
        # Rows that all give one value would agree by luck, as for the median of many ties.
        if not np.isfinite(apart).all() or not np.ptp(apart, axis=-1).any():
            return _is_numpys(self._function) and _close(together, apart)
        first = apart[:, :1]
        return _close(together, apart) and _close(together - first, apart - first, 1e-4)

    @cached_property
    def _weight_of_a_row(self) -> float:
        """The equal weights at which the function gives its estimate: ones, or shares of one."""
        n = len(self._data)
        for weight in (1.0, 1 / n):
            result = self._result(np.arange(n), {}, np.full(n, weight))
            if _close(np.array(self.outputs.floats(result), ndmin=1), self.estimate):
                return weight
        raise ValueError(
            f"the function gives another value with equal weights than with none{self._place}, "
            "so its rows cannot be reweighted; make the two agree"
        )


def _close(a: Floats, b: Floats, relative: float = _AGREEMENT) -> bool:
    size = np.abs(np.nan_to_num(b)).max(axis=-1, keepdims=True)
    return bool(((np.abs(a - b) <= relative * size) | (a == b) | np.isnan(a) & np.isnan(b)).all())


def _needs_axis(function: Callable[..., Any]) -> bool:
    """SciPy's convention is a required ``axis``, or one of -1, which a Series does not know."""
    axis = parameter(function, "axis")
    default = None if axis is None else axis.default
    return default is inspect.Parameter.empty or (isinstance(default, int) and default == -1)


def _is_numpys(function: Any) -> bool:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__module__", "")).partition(".")[0] == "numpy"


def _gathered(values: Floats, rows: Ints) -> Floats:
    """For ``rows`` (resamples, n), which are known to be in range."""
    if not _kernels.active(FunctionSample.family):
        return values.take(rows, mode="wrap")  # the quickest mode
    out = np.empty(rows.shape)
    _kernels.drawing().take(values, np.ascontiguousarray(rows), out)
    return out
