"""Users' functions, which the engine knows only as something to call on row positions."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._schemes.base import Scheme
from pdboot._schemes.deletions import Deleted, pooled_factors
from pdboot._schemes.design import Design
from pdboot._statistics.base import Statistic, takes
from pdboot._statistics.sample import Batch, Sample, take_resamples
from pdboot._typing import Array, Bools, Floats, Ints, Keys

_BATCH = 2**17  # values in one call of a function that takes ``axis``
_CALL = 100_000  # draws that take about as long as a call on a pandas object

# A function cannot be examined for smoothness, but the usual rough ones are known by name.
_ROUGHNESS: dict[str, Any] = {
    **dict.fromkeys(["median", "quantile", "percentile", "iqr"], "quantile"),
    **dict.fromkeys(["min", "max", "amin", "amax", "ptp"], "extreme"),
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class UserFunction(Statistic):
    # Functions need not be hashable, and two that compare equal may still differ.
    __eq__ = object.__eq__
    __hash__ = object.__hash__


def of_function(
    function: Callable[..., Any], whole_rows: bool = False, name: str = ""
) -> Statistic:
    name = name or _name(function)
    plain = name.partition("(")[0].removeprefix("nan")
    return UserFunction(
        name=name,
        sample=FunctionSample,
        recipe=("function", function, whole_rows, name),
        function=function,
        whole_rows=whole_rows,
        on_times="same",
        roughness=_ROUGHNESS.get(plain, "smooth"),
        high_moments=plain in ("skew", "kurt", "kurtosis"),
        differentiable=takes(function, "weights"),
        most_jackknife_bias=2,
    )


def _name(function: Callable[..., Any]) -> str:
    if isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        given = [_short(value) for value in function.args]
        given += [f"{name}={_short(value)}" for name, value in function.keywords.items()]
        return f"{_name(function.func)}({', '.join(given)})"
    return str(getattr(function, "__name__", type(function).__name__))


def _short(value: Any) -> str:
    text = str(value)
    return text if len(text) <= 24 and "\n" not in text and " at 0x" not in text else "..."


class Evaluator(Protocol):
    """A function bound to the rows of one column, or one frame, in one group."""

    estimate: Floats  # a value per output
    outputs: Any  # their labels and kinds, for the table
    finite: bool
    weighted: bool  # whether it is always given weights
    batched: bool
    thread_safe: bool

    def __call__(self, rows: Ints, clusters: Ints | None, counts: Floats | None = None) -> Floats:
        """(outputs, resamples) for ``rows`` (resamples, n).

        ``clusters`` numbers the clusters of a lone resample; ``counts`` multiplies the weights.
        """


@dataclass(eq=False)
class FunctionSample(Sample):
    """An evaluator for each of the batch's lanes, and a lane for each of their outputs."""

    _bind: Callable[[], list[Evaluator]]
    _rows: Ints | None  # (evaluators, n): puts each one's rows in unit order; None if they are

    family = "lists"

    @classmethod
    def of(cls, batch: Batch, function: Any = None) -> Sample:
        """``function`` stands in for the statistic's own."""
        request, rows, within = batch.request, batch.rows(), None
        if batch.arranged is not None:  # the function gets the rows in their own order
            rows = np.sort(rows)
            within = np.broadcast_to(np.searchsorted(rows[0], batch.arranged), rows.shape)
        function = request.statistic.function if function is None else function
        lanes = list(zip(batch.groups.tolist(), batch.columns.tolist(), rows, strict=True))

        def bind() -> list[Evaluator]:
            return [request.bind(function, *lane) for lane in lanes]

        return cls(request.statistic, batch.own_design(), batch.streams, bind, within)

    @cached_property
    def evaluators(self) -> list[Evaluator]:
        """Made on first use: a fit may be read back without its function."""
        evaluators = self._bind()
        del self._bind  # it holds every group's rows, which an executor need not be sent
        return evaluators

    @cached_property
    def estimate(self) -> Floats:
        return np.concatenate([own.estimate for own in self.evaluators])

    @cached_property
    def finite(self) -> Bools:
        return np.concatenate([np.full(len(own.estimate), own.finite) for own in self.evaluators])

    outputs = property(lambda self: self.evaluators[0].outputs)
    threaded = property(lambda self: all(own.thread_safe for own in self.evaluators))
    reweights = property(lambda self: self.evaluators[0].weighted)

    @property
    def step(self) -> int:
        return super().step // 8 + 1 if self.evaluators[0].batched else min(super().step, 64)

    @classmethod
    def cost(cls, design: Design, rows: int) -> int:
        return _CALL + 10 * rows

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        if not scheme.whole or self.design.frequencies is not None:
            return super().replicates(scheme, start, stop)
        step = 1 if scheme.draws is None else _BATCH // (len(self.streams) * self.design.units)
        spans = _arrays.spans(start, stop, step)
        return _arrays.joined([self._call(scheme.indices(*span)) for span in spans])

    def at(self, multipliers: Array) -> Floats:
        """As weights, on the units whose multiplier is not zero."""
        present = multipliers != 0
        if np.ptp(present.sum(axis=-1)) and present.shape[1] > 1:
            return _arrays.joined([self.at(m) for m in np.hsplit(multipliers, present.shape[1])])
        shape = (*present.shape[:2], -1)
        return self._call(present.nonzero()[-1].reshape(shape), multipliers[present].reshape(shape))

    def _call(self, units: Ints, counts: Floats | None = None) -> Floats:
        """(lanes, resamples) for ``units`` (streams, resamples, draws) and their ``counts``."""
        found = []
        for i, evaluator in enumerate(self.evaluators):
            stream = i * len(units) // len(self.evaluators)
            own = None if counts is None else counts[stream]
            rows = None if self._rows is None else self._rows[i]
            found.append(self._of_one(evaluator, rows, units[stream], own))
        return np.concatenate(found)

    def _of_one(self, call: Evaluator, rows: Any, units: Ints, counts: Floats | None) -> Floats:
        if self.design.clusters is None:
            return call(units if rows is None else rows[units], None, counts)
        results = []
        for r, some in enumerate(units):
            drawn, design = self.design.expand(some)
            drawn = drawn if rows is None else rows[drawn]
            weights = None if counts is None else design.per_row(counts[[r]])
            results.append(call(drawn[None], design.unit_of_row(), weights))
        return _arrays.joined(results)

    def of_units(self, units: Ints, streams: Keys, counted: Design | None = None) -> Sample:
        drawn, design = self.design.expand(units if self.design.clusters is None else units[0, 0])
        rows, count = self._rows, len(self.evaluators)
        rows = np.tile(np.arange(self.design.rows), (count, 1)) if rows is None else rows
        rows = take_resamples(rows, drawn.reshape(*units.shape[:2], -1))
        which = np.repeat(np.arange(count).reshape(len(units), 1, -1), units.shape[1], axis=1)
        evaluators = [self.evaluators[i] for i in which.ravel()]
        design = counted or design
        sample = FunctionSample(self.statistic, design, streams, lambda: evaluators, rows)
        every = np.broadcast_to(np.arange(design.units), (len(streams), 1, design.units))
        counts = None if counted is None else counted.as_observed[None, None]
        sample.estimate = sample._call(every, counts)[:, 0]
        return sample

    def _factors(self, plain: Deleted) -> Floats:
        """Find out whether the function pools the strata or weighs them itself.

        Swapping one unit for another of its stratum keeps every size, so it measures the true
        effect of a draw; plain deletion of the same two units should agree.
        """
        strata = plain.strata
        most = pooled_factors(plain)
        factors = np.tile(most, (self.lanes, 1))
        if plain.members is not None:
            return factors
        for stratum, (first, end) in enumerate(itertools.pairwise(strata)):
            size, shifts = end - first, plain.shifts[:, first:end]
            if size == 1 or size > 50:  # the factor is within 2% of 1
                continue
            pairs = np.stack([shifts.argmax(axis=-1), shifts.argmin(axis=-1)], axis=1) + first
            for out, into in np.unique(pairs, axis=0):
                swapped = np.tile(np.arange(strata[-1]), (len(self.streams), 2, 1))
                swapped[:, 0, out], swapped[:, 1, into] = into, out
                lanes = (pairs == (out, into)).all(axis=1)
                effect = np.subtract(*self._call(swapped).T)[lanes] / 2
                found = effect / np.ptp(shifts[lanes], axis=-1) * size / (size - 1)
                factors[lanes, stratum] = np.where(np.isfinite(found), found, most[stratum])
        return np.clip(factors, 1, most * strata[-1] / (strata[-1] - 1))
