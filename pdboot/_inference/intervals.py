"""The interval formulas. Each maps tail probabilities ``p`` (lanes, any) to bounds, rising in p.

"ET" is Efron and Tibshirani, An Introduction to the Bootstrap (1993), and "DH" is Davison and
Hinkley, Bootstrap Methods and Their Application (1997).
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from pdboot._inference.evidence import Evidence, SecondLevel
from pdboot._schemes.distribution import Distribution
from pdboot._typing import Bools, Floats

_CURVATURE_STEP = 0.01  # standard errors


class Bounds(NamedTuple):
    values: Floats  # NaN where the method is undefined
    extreme: Any = False  # whether a bound lies past what the resamples resolve
    failed: Any = 0  # for each lane, resamples without a usable standard error
    notes: Any = 0
    mended: Any = 0  # the evidence's notes that do not apply to this method


def normal(e: Evidence, p: Floats) -> Bounds:
    """ET (12.4), with no shift for bias."""
    return _away(e, scipy.special.ndtri(p))


def t(e: Evidence, p: Floats) -> Bounds:
    """ET (12.19), on the design's degrees of freedom."""
    p = p[:1] if (p == p[:1]).all() else p  # t's quantiles are slow to find
    quantiles = scipy.special.stdtrit(np.reshape(e.freedom, (-1, 1)), p)
    return _away(e, quantiles)


def on_log_scale(e: Evidence) -> Bools:
    return np.zeros(len(e.estimate), bool) if e.log_error is None else e.log_error > 0


def _away(e: Evidence, errors: Floats) -> Bounds:
    """So many standard errors from the estimate."""
    estimate = e.estimate[:, None]
    values = estimate + errors * e.se[:, None]
    if e.log_error is not None:
        factors = np.exp(np.sign(estimate) * errors * e.log_error[:, None])
        values = np.where(on_log_scale(e)[:, None], estimate * factors, values)
    return Bounds(values)


def percentile(e: Evidence, p: Floats) -> Bounds:
    """ET (13.5)."""
    return Bounds(*e.distribution.quantile(p))


def basic(e: Evidence, p: Floats) -> Bounds:
    """DH (5.6): the percentile bounds, reflected about the estimate."""
    values, extreme = e.distribution.quantile(1 - p)
    return Bounds(e.estimate[:, None] + (e.estimate[:, None] - values), extreme)


def bca(e: Evidence, p: Floats, accelerated: bool = True) -> Bounds:
    """Bias-corrected and accelerated, ET (14.10): percentiles at levels moved by z0 and a.

    z0 measures how far the replicates' median lies from the estimate, and a how fast the standard
    error changes with the true value. The method is undefined if every replicate lies on one side,
    or so far out in a tail that the denominator is no longer positive.
    """
    z0 = np.where(np.isfinite(e.z0), e.z0, np.nan)[:, None]
    a = e.acceleration[:, None] if accelerated else 0.0
    # Multipliers more skewed than counts have already put some of the correction in the replicates.
    excess = e.scheme.skewness - 1
    z0, a = z0 - excess * a / 2, a * (1 - excess)
    z = z0 + scipy.special.ndtri(p)
    return percentile(e, scipy.special.ndtr(z0 + z / positive(1 - a * z)))


def bc(e: Evidence, p: Floats) -> Bounds:
    """Efron's (1981) bias-corrected interval: BCa with a = 0."""
    return bca(e, p, accelerated=False)


def abc(e: Evidence, p: Floats) -> Bounds:
    """DiCiccio and Efron (1992), DH (5.49): a walk along the least favourable direction."""
    influence, bias, _ = e.derivatives
    sigma, a = e.derivatives.standard_error, e.derivatives.acceleration
    direction = influence / positive(sigma)[:, None]
    steps = np.tile([_CURVATURE_STEP, -_CURVATURE_STEP], (len(sigma), 1))
    bend = e.sample.along(direction, steps).sum(axis=-1) / (2 * sigma * _CURVATURE_STEP**2)
    z = (a - (bias / sigma - bend))[:, None] + scipy.special.ndtri(p)
    distance = z / positive(1 - a[:, None] * z) ** 2
    return Bounds(e.estimate[:, None] + e.sample.along(direction, distance))


def student(e: Evidence, p: Floats, method: str = "student") -> Bounds:
    """The bootstrap-t, DH (5.7): quantiles of the studentized roots take the place of Student's."""
    found = e.second_level[method]
    studentized = roots(e.replicates, e.estimate, found.errors, e.tolerance)
    quantiles, extreme = distribution_of(e, studentized).quantile(1 - p)
    failed = np.count_nonzero(~(found.errors > 0) & ~np.isnan(e.replicates), axis=-1)
    se = positive(e.se if found.se is None else found.se)
    return Bounds(e.estimate[:, None] - quantiles * se[:, None], extreme, failed, found.notes)


def double(e: Evidence, p: Floats) -> Bounds:
    """Percentile bounds at the level that a second bootstrap calibrates: DH, section 5.6."""
    level, unresolved = _calibrated(e, e.second_level["double"], p)
    return _also(percentile(e, level), unresolved)


def prepivot(e: Evidence, p: Floats) -> Bounds:
    """Beran's (1987) prepivoting: the same for the basic bounds."""
    level, unresolved = _calibrated(e, e.second_level["prepivot"], 1 - p)
    return _also(basic(e, 1 - level), unresolved)


def prepivot_student(e: Evidence, p: Floats) -> Bounds:
    """Beran's (1987) prepivoting of the studentized root."""
    level, unresolved = _calibrated(e, e.second_level["prepivot_student"], 1 - p)
    return _also(student(e, 1 - level, "prepivot_student"), unresolved)


def _calibrated(e: Evidence, found: SecondLevel, p: Floats) -> tuple[Floats, Bools]:
    """The level that the second-level bootstrap maps ``p`` to, and whether it is unresolved."""
    level, extreme = distribution_of(e, found.shares).quantile(p)
    return level, extreme | (np.minimum(level, 1 - level) * found.n_inner < 1 - 1e-9)


def _also(bounds: Bounds, extreme: Bools) -> Bounds:
    return bounds._replace(extreme=bounds.extreme | extreme)


def roots(values: Floats, centre: Floats, errors: Floats, tolerance: Floats) -> Floats:
    """Studentized roots. With no error a root is infinite, or 0 if it did not move."""
    moved = values - centre[:, None]
    ratios = moved / errors
    ratios[np.abs(moved) <= tolerance[:, None]] = 0
    ratios[~np.isfinite(moved + errors)] = np.nan
    return ratios


def distribution_of(e: Evidence, values: Floats) -> Distribution:
    """Of other values per resample, without the resamples that failed."""
    return Distribution(np.where(np.isnan(e.replicates), np.nan, values), e.scheme.probabilities)


def positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)
