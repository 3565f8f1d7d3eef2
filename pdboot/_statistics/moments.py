"""Statistics that are functions of a few means. ``Moments`` says how to write one."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from pdboot._statistics.moment_form import Means, Moments
from pdboot._statistics.moment_sample import MomentSample
from pdboot._typing import EPS, Array


def _spread(mean: Array, square: Array) -> Array:
    """The plug-in variance, exactly zero where only rounding is left of it."""
    variance = square - mean * mean
    return np.where(variance.real <= 32 * EPS * square.real, 0, variance)


def _bessel(n: Any, ddof: int) -> Any:
    return np.where(np.real(n) > ddof, n / (n - float(ddof)), np.nan)


def _mean(m: Means) -> Array:
    return m.of[0]


def _sum(m: Means) -> Array:
    return m.centre * (m.gain - 1) + m.of[0] * m.gain


def _var(m: Means, ddof: int = 1) -> Array:
    return _spread(*m.of) * _bessel(m.n, ddof)


def _std(m: Means, ddof: int = 1) -> Array:
    return np.sqrt(_var(m, ddof))


def _sem(m: Means, ddof: int = 1) -> Array:
    return np.sqrt(_var(m, ddof) / m.n)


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


def _cov(m: Means, ddof: int = 1) -> Array:
    x, y, xy = m.of
    return (xy - x * y) * _bessel(m.n, ddof)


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


_ONE, _TWO = ((1,),), ((1,), (2,))
_PAIR = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
_centred = functools.partial(Moments, sample=MomentSample, centred=True)
_location = functools.partial(
    _centred, powers=_ONE, degrees=(1,), linear=True, location=True, locates=True, precision=4 * EPS
)
# The spread of a proportion is flat at one half, so its root is no pivot: it gets no bounds.
_scale = functools.partial(_centred, powers=_TWO, bounds=(0, np.inf), binary_bounds=(np.nan,) * 2)
_shape = functools.partial(
    _centred, degrees=(0,), high_moments=True, small_sample_method="adjusted_t"
)
_of_two = functools.partial(_centred, columns=("x", "y"))
_fitted = functools.partial(_of_two, small_sample_method="expanded_percentile")

MEAN = _location(name="mean", formula=_mean, on_times="same", binary_bounds=(0, 1))
SUM = _location(name="sum", formula=_sum, totals=True, on_times="durations", when_empty=0.0)
VAR = _scale(name="var", formula=_var, degrees=(2,), power=2)
STD = _scale(name="std", formula=_std, degrees=(1,), on_times="spread")
SEM = replace(STD, name="sem", formula=_sem, most_jackknife_bias=2)
SKEW = _shape(name="skew", powers=(*_TWO, (3,)), formula=_skew)
KURT = _shape(name="kurt", powers=(*_TWO, (3,), (4,)), formula=_kurt)
COV = _of_two(name="cov", powers=_PAIR[:3], formula=_cov, degrees=(1, 1))
CORR = _fitted(name="corr", powers=_PAIR, formula=_corr, degrees=(0, 0), bounds=(-1, 1))
SLOPE = _fitted(name="slope", powers=_PAIR[:4], formula=_slope, degrees=(-1, 1))
# Not centred: a denominator of zeros has to sum to exactly zero.
RATIO = Moments(
    name="ratio",
    sample=MomentSample,
    columns=("x", "y"),
    powers=_PAIR[:2],
    formula=_ratio,
    degrees=(1, -1),
    divides=True,
    location=True,
)
COUNT = replace(SUM, name="count", counts=True)  # of an indicator


@functools.cache
def with_ddof(statistic: Any, ddof: int) -> Moments:
    """A spread with the divisor n - ddof."""
    return replace(statistic, formula=functools.partial(statistic.formula, ddof=ddof))


def uncentred(statistic: Moments) -> Moments:
    """A total as a formula takes it: it may be a denominator, so zeros must sum to exactly zero."""
    return replace(statistic, centred=False, locates=False) if statistic.totals else statistic
