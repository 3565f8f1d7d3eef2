"""From rows to features, and from sums of features to a moment statistic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pdboot import _notes
from pdboot._caching import cached_property
from pdboot._statistics.base import Statistic
from pdboot._typing import EPS, Array, Floats

_IMAGINARY_STEP = 1e-100
_CENTRE_FROM = 101  # rows
_COLUMNS_THEMSELVES = ((1,),), ((1, 0), (0, 1))  # as powers
CLEAR_OF_ZERO = 2  # standard errors; with a denominator any nearer, Fieller's interval is unbounded


class Means(NamedTuple):
    """The arguments of a formula."""

    of: list[Array]  # weighted means of the statistic's ``powers``
    n: Any  # rows of positive weight
    gain: Any  # total weight, as a multiple of the data's
    centre: Array  # what was subtracted from the first column, in its scaled units
    noise: Array  # a mean of the last column below this is a rounded zero


@dataclass(frozen=True, kw_only=True, repr=False)
class OfSums(Statistic):
    """A smooth function of the sums of a few features of each row."""

    totals: bool = False  # it grows with the total weight
    binary_bounds: tuple[float, float] | None = None  # where the values are all 0 or 1

    differentiable: bool = True
    small_sample_method: str = "guarded_student"
    error_source: str = "delta"

    def form(self, values: Floats, weight: Floats, weighted: bool) -> "Form":
        """``values`` (lanes, columns, rows) need only hold the extremes, some typical rows and,
        if there is any, a gap."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, repr=False)
class Moments(OfSums):
    """A statistic equal to ``offset + unit * formula(means)``.

    The formula sees scaled columns, and must stay analytic: it is differentiated by being given
    complex numbers.
    """

    powers: tuple[tuple[int, ...], ...]  # the exponent of each column, for each mean
    formula: Callable[[Means], Array]
    degrees: tuple[int, ...]  # the unit is the product of the columns' scales to these powers
    centred: bool = False  # the columns are, too: only if a shift leaves it alone, or it locates
    locates: bool = False  # the offset is the column's centre
    divides: bool = False  # by the sum of the last column

    def form(self, values: Floats, weight: Floats, weighted: bool) -> "Form":
        return MomentForm.of(self, values, weight, weighted)


class Form(ABC):
    """How some lanes' rows become features, and their sums the statistic.

    Arrays of sums are (lanes, features, resamples). The statistic's own features come first, and
    then, where units differ in size, their weight.
    """

    statistic: Any
    weighted: bool
    proportion: Any  # (lanes,): whether the values are all 0 or 1
    unit: Any  # (lanes, 1): what 1 of ``scaled`` stands for

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of the statistic's own features."""

    @abstractmethod
    def take(self, lanes: Array) -> "Form": ...

    @abstractmethod
    def features(self, values: Floats, weights: Floats | None, sized: bool) -> Floats:
        """(lanes, features, rows). ``sized`` asks for the weight feature even without weights."""

    @abstractmethod
    def smooth(self, features: Array) -> Array:
        """The features that the statistic is differentiated by: all but the counts of rows."""

    @abstractmethod
    def rows(self, sums: Floats, units: Any) -> Any:
        """The rows of positive weight behind sums over that many units, for ``scaled``."""

    @abstractmethod
    def scaled(self, sums: Sequence[Array] | Array, rows: Any) -> Array:
        """The statistic before its unit and offset, from one array of sums per feature."""

    @abstractmethod
    def notes(self, sums: Floats, rows: Any, scatter: Callable[[], Floats]) -> Any:
        """Whether a denominator could be zero, given the covariances of the smooth sums."""

    @abstractmethod
    def trials(self, features: Floats) -> tuple[Any, Any] | None:
        """As ``Sample.trials``."""

    def unseen(self, sums: Floats, rows: Any) -> Floats | None:
        """As ``Sample.unseen``."""
        return None

    def units(self, rows: Any) -> Any:
        """The plain number of ``rows``."""
        return rows

    def linear(self, sums: Floats) -> bool:
        """A mean over units of unequal weight is a ratio of two sums."""
        return self.statistic.linear and (sums.shape[1] == 1 or self.statistic.totals)

    def estimate(self, sums: Floats, units: int, raw_sums: Callable[[], Floats]) -> Floats:
        """``raw_sums`` gives the weighted sums (lanes, columns) of the columns as they are."""
        return self.value(sums, self.rows(sums, units))[:, 0]

    def value(self, sums: Floats, rows: Any) -> Floats:
        return self.unscaled(self.scaled(sums.swapaxes(0, 1), rows))

    def unscaled(self, scaled: Array) -> Array:
        """It may overwrite its argument."""
        return scaled * self.unit

    def gradient(self, sums: Floats, rows: Any) -> Floats:
        """The derivatives of ``scaled`` by the smooth features' sums."""
        return complex_step(lambda moved: self.scaled(moved, rows), self.smooth(sums))


def effective_rows(weights: Floats, rows: Floats) -> Floats:
    """Kish's number, from each unit's weight and rows, as if a cluster's rows weighed the same."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return 1 / (shares * shares / np.maximum(rows, 1)).sum(axis=-1)


def complex_step(function: Callable[[list[Array]], Array], sums: Floats) -> Floats:
    """Squire and Trapp's (1998) derivatives by each feature's sum, which are exact to rounding."""
    real, gradient = list(sums.swapaxes(0, 1)), np.empty(sums.shape)
    for feature, values in enumerate(real):
        moved = [*real[:feature], values + 1j * _IMAGINARY_STEP, *real[feature + 1 :]]
        gradient[:, feature] = np.imag(function(moved))
    return gradient / _IMAGINARY_STEP


@dataclass(frozen=True, eq=False)
class MomentForm(Form):
    """How each lane's columns were centred and scaled.

    The features of a row are the statistic's powers; then, where units differ in size, its weight;
    then, with weights, whether that is positive.
    """

    statistic: Moments
    centres: Floats  # (lanes, columns)
    exponents: Array  # a column's scale is 2 to this power, so scaling loses nothing
    varies: Array  # False where a column is constant but for rounding
    noise: Floats  # (lanes,)
    proportion: Array
    weight: Floats  # (lanes,): the total
    weighted: bool

    @classmethod
    def of(cls, statistic: Moments, values: Floats, weight: Floats, weighted: bool) -> "MomentForm":
        low, high = values.min(axis=-1), values.max(axis=-1)
        centres, varies = np.zeros(low.shape), np.ones(low.shape, bool)
        if statistic.centred:
            # Centre first: raw squares cancel when the mean dwarfs the spread. A median, unlike
            # a mean, stays near the other rows when a resample lacks an outlier.
            some = np.sort(values[..., :: -(-values.shape[-1] // _CENTRE_FROM)], axis=-1)
            centres = some[..., (some.shape[-1] - 1) // 2]
            varies = ~(high - low <= 4 * EPS * np.abs(centres))
        reach = np.maximum(high - centres, centres - low) * varies
        exponents = np.minimum(np.maximum(np.frexp(reach)[1], -1000), 1000)
        cancelling = np.maximum(np.minimum(high, -low), 0)[:, -1]
        noise = 4 * EPS * np.ldexp(cancelling, -exponents[:, -1])
        proportion = (low[:, 0] == 0) & (high[:, 0] == 1)
        if proportion.any():
            proportion &= ((values[:, 0] == 0) | (values[:, 0] == 1)).all(axis=-1)
        return cls(statistic, centres, exponents, varies, noise, proportion, weight, weighted)

    def take(self, lanes: Array) -> "MomentForm":
        names = ("centres", "exponents", "varies", "noise", "proportion", "weight")
        return replace(self, **{name: getattr(self, name)[lanes] for name in names})

    @property
    def width(self) -> int:
        return len(self.statistic.powers)

    def standardised(self, values: Floats) -> Floats:
        scaled = values - self.centres[..., None]
        scaled *= np.ldexp(self.varies.astype(float), -self.exponents)[..., None]
        return scaled

    def features(self, values: Floats, weights: Floats | None, sized: bool) -> Floats:
        powers, scaled = self.statistic.powers, self.standardised(values)
        extra = 2 if weights is not None else int(sized)
        if not extra and powers in _COLUMNS_THEMSELVES:
            return scaled
        out = np.empty((len(values), len(powers) + extra, values.shape[-1]))
        out[:] = 1 if weights is None else weights[:, None]
        for feature, power in enumerate(powers):
            for column in np.repeat(np.arange(len(power)), power):
                out[:, feature] *= scaled[:, column]
        if weights is not None:
            out[:, -1] = weights > 0
        return out

    def smooth(self, features: Array) -> Array:
        return features[:, :-1] if self.weighted else features

    def rows(self, sums: Floats, units: Any) -> Any:
        return sums[:, -1] if sums.shape[1] > self.width else np.asarray(units, float)

    def notes(self, sums: Floats, rows: Any, scatter: Callable[[], Floats]) -> Any:
        if not self.statistic.divides or not self.noise.any():
            return 0
        last = self.width - 1
        near = np.abs(sums[:, last, 0]) < CLEAR_OF_ZERO * np.sqrt(scatter()[:, last, last])
        return _notes.where((self.noise > 0) & near, _notes.NONSMOOTH)

    def trials(self, features: Floats) -> tuple[Any, Any] | None:
        statistic, sized = self.statistic, features.shape[1] > 1
        if not (statistic.linear and statistic.locates) or (statistic.totals and sized):
            return None
        binary = self.proportion | ~self.varies[:, 0] & np.isin(self.centres[:, 0], (0, 1))
        count = effective_rows(features[:, 1], features[:, 2]) if self.weighted else self.weight
        return np.where(binary, count, np.nan), self.weight if statistic.totals else 1.0

    def estimate(self, sums: Floats, units: int, raw_sums: Callable[[], Floats]) -> Floats:
        estimate = super().estimate(sums, units, raw_sums)
        if not (self.statistic.linear and self.statistic.locates):
            return estimate
        # A mean or a sum is found in pandas' way, so that the last digit agrees too.
        direct = raw_sums()[:, 0] / (1 if self.statistic.totals else self.weight)
        return np.where(~np.isfinite(direct) & np.isfinite(estimate), estimate, direct)

    @cached_property
    def unit(self) -> Floats:
        unit = np.ldexp(1.0, self.exponents @ np.array(self.statistic.degrees, np.intc))
        return (unit * self.weight if self.statistic.totals else unit)[:, None]

    def unscaled(self, scaled: Array) -> Array:
        scaled *= self.unit
        if self.statistic.locates:
            scaled += self.centres[:, :1] * (self.weight[:, None] if self.statistic.totals else 1)
        return scaled

    def scaled(self, sums: Sequence[Array] | Array, rows: Any) -> Array:
        count, total = len(self.statistic.powers), self.weight[:, None]
        weight = sums[count] if len(sums) > count else total
        if self.statistic.totals:  # defined even for a resample of no weight
            weight = np.where(weight == 0, np.finfo(float).tiny, weight)
        inverse = 1 / weight
        of = [sums[feature] * inverse for feature in range(count)]
        means = Means(of, rows, weight / total, self._scaled_centre, self.noise[:, None])
        return self.statistic.formula(means)

    @cached_property
    def _scaled_centre(self) -> Floats:
        return np.ldexp(self.centres[:, :1], -self.exponents[:, :1])

    def gradient(self, sums: Floats, rows: Any) -> Floats:
        if sums.shape[1] == 1 and self.statistic.linear:
            return np.broadcast_to(1 / self.weight[:, None, None], sums.shape)
        return super().gradient(sums, rows)
