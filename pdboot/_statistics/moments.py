"""Statistics that are functions of a few means.

Each formula sees columns that were centred and scaled, and must stay analytic: the engine
differentiates it by feeding it complex numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdboot._statistics.base import Statistic
from pdboot._typing import EPS, Array, Floats


class Means(NamedTuple):
    """The arguments of a formula."""

    of: list[Array]  # weighted means of the statistic's ``powers``
    n: Any  # rows of positive weight
    gain: Any  # total weight, as a multiple of the data's
    centre: Array  # what was subtracted from the first column, in its scaled units
    noise: Array  # a mean of the last column below this is a rounded zero


@dataclass(frozen=True, kw_only=True, repr=False)
class Moments(Statistic):
    """A statistic equal to ``offset + unit * formula(means)``."""

    powers: tuple[tuple[int, ...], ...]  # the exponent of each column, for each mean
    formula: Callable[[Means], Array]
    degrees: tuple[int, ...]  # the unit is the product of the columns' scales to these powers
    locates: bool = False  # the offset is the column's centre
    totals: bool = False  # offset and unit grow with the total weight
    centred: bool = True
    divides: bool = False  # by the sum of the last column
    small_sample_method: str = "guarded_student"
    # The estimate from the columns' weighted sums and the total weight, where that is pandas' way.
    from_sums: Callable[[list[Floats], Any], Floats] | None = None


def _spread(mean: Array, square: Array) -> Array:
    """The plug-in variance, exactly zero where only rounding is left of it."""
    variance = square - mean * mean
    return np.where(variance.real <= 32 * EPS * square.real, 0, variance)


def _bessel(n: Any, least: int) -> Any:
    return np.where(np.real(n) >= least, n / (n - 1.0), np.nan)


def _mean(m: Means) -> Array:
    return m.of[0]


def _sum(m: Means) -> Array:
    return m.centre * (m.gain - 1) + m.of[0] * m.gain


def _var(m: Means) -> Array:
    return _spread(*m.of) * _bessel(m.n, 2)


def _std(m: Means) -> Array:
    return np.sqrt(_var(m))


def _skew(m: Means) -> Array:
    (a, b, c), n = m.of, m.n
    variance = _spread(a, b)
    shape = (c - a * (3 * b - 2 * a * a)) / (variance * np.sqrt(variance))
    shape = shape * np.sqrt(n * (n - 1.0)) / (n - 2.0)
    return np.where((np.real(n) >= 3) & (variance != 0), shape, np.nan)


def _kurt(m: Means) -> Array:
    (a, b, c, d), n = m.of, m.n
    variance = _spread(a, b)
    shape = (d - a * (4 * c - a * (6 * b - 3 * a * a))) / (variance * variance)
    excess = ((n + 1.0) * shape - 3 * (n - 1.0)) * (n - 1.0) / ((n - 2.0) * (n - 3.0))
    return np.where((np.real(n) >= 4) & (variance != 0), excess, np.nan)


def _cov(m: Means) -> Array:
    x, y, xy = m.of
    return (xy - x * y) * _bessel(m.n, 2)


def _corr(m: Means) -> Array:
    x, y, xy, xx, yy = m.of
    spreads = np.sqrt(_spread(x, xx) * _spread(y, yy))
    r = np.where(spreads == 0, np.nan, (xy - x * y) / spreads)
    return np.where(np.abs(r.real) > 1 - 16 * EPS, np.sign(r.real), r)


def _slope(m: Means) -> Array:
    x, y, xy, xx = m.of
    variance = _spread(x, xx)
    return np.where(variance == 0, np.nan, (xy - x * y) / variance)


def _ratio(m: Means) -> Array:
    top, bottom = m.of
    return top / np.where(np.abs(bottom.real) <= m.noise, 0, bottom)


def _mean_from_sums(sums: list[Floats], weight: Any) -> Floats:
    return sums[0] / weight


def _sum_from_sums(sums: list[Floats], weight: Any) -> Floats:
    return sums[0]


_ONE, _TWO = ((1,),), ((1,), (2,))
_PAIR = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2))

MEAN = Moments(
    name="mean",
    powers=_ONE,
    formula=_mean,
    degrees=(1,),
    locates=True,
    from_sums=_mean_from_sums,
    on_times="same",
    precision=4 * EPS,
)
SUM = Moments(
    name="sum",
    powers=_ONE,
    formula=_sum,
    degrees=(1,),
    locates=True,
    totals=True,
    from_sums=_sum_from_sums,
    on_times="durations",
    precision=4 * EPS,
    when_empty=0.0,
)
VAR = Moments(name="var", powers=_TWO, formula=_var, degrees=(2,))
STD = Moments(name="std", powers=_TWO, formula=_std, degrees=(1,), on_times="spread")
SKEW = Moments(
    name="skew",
    powers=(*_TWO, (3,)),
    formula=_skew,
    degrees=(0,),
    small_sample_method="expanded_bca",
)
KURT = Moments(
    name="kurt",
    powers=(*_TWO, (3,), (4,)),
    formula=_kurt,
    degrees=(0,),
    small_sample_method="expanded_bca",
)
COV = Moments(name="cov", powers=_PAIR[:3], formula=_cov, degrees=(1, 1))
CORR = Moments(
    name="corr",
    powers=_PAIR,
    formula=_corr,
    degrees=(0, 0),
    small_sample_method="expanded_percentile",
)
SLOPE = Moments(
    name="slope",
    powers=_PAIR[:4],
    formula=_slope,
    degrees=(-1, 1),
    small_sample_method="expanded_percentile",
)
# Not centred: a denominator of zeros has to sum to exactly zero.
RATIO = Moments(
    name="ratio", powers=_PAIR[:2], formula=_ratio, degrees=(1, -1), centred=False, divides=True
)
