"""The interval methods. Each maps tail probabilities ``p`` (lanes, any) to bounds, rising in p."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdboot import _arrays
from pdboot._engine import jackknife
from pdboot._inference import notes
from pdboot._inference.distribution import Distribution
from pdboot._inference.evidence import Evidence, SampleEvidence
from pdboot._typing import Bools, Floats

_CURVATURE_STEP = 0.01  # standard errors


class Bounds(NamedTuple):
    values: Floats  # NaN where the method is undefined
    extreme: Any = False  # whether a bound lies past what the resamples resolve
    failed: Any = 0  # for each lane, resamples without a usable standard error
    notes: Any = 0


def normal(e: Evidence, p: Floats) -> Bounds:
    return Bounds(e.estimate[:, None] + scipy.special.ndtri(p) * e.se[:, None])


def percentile(e: Evidence, p: Floats) -> Bounds:
    return Bounds(*e.distribution.quantile(p))


def basic(e: Evidence, p: Floats) -> Bounds:
    values, extreme = e.distribution.quantile(1 - p)
    return Bounds(e.estimate[:, None] + (e.estimate[:, None] - values), extreme)


def bc(e: Evidence, p: Floats) -> Bounds:
    return _corrected(e, p, np.zeros(1))


def bca(e: Evidence, p: Floats) -> Bounds:
    return _corrected(e, p, e.acceleration)


def _corrected(e: Evidence, p: Floats, acceleration: Floats) -> Bounds:
    z0 = np.where(np.isfinite(e.z0), e.z0, np.nan)[:, None]
    z = z0 + scipy.special.ndtri(p)
    return percentile(e, scipy.special.ndtr(z0 + z / _positive(1 - acceleration[:, None] * z)))


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def student(e: SampleEvidence, p: Floats) -> Bounds:
    return _studentized(e, p, e.source())


def _studentized(e: SampleEvidence, p: Floats, source: Any) -> Bounds:
    own, errors = e.errors(source)
    t, extreme = e.distribution_of(("t", source), lambda: e.roots(errors)).quantile(1 - p)
    failed = np.count_nonzero(~(errors > 0) & ~np.isnan(e.replicates), axis=-1)
    rough = source == "jackknife" and e.statistic.roughness != "smooth"
    values = e.estimate[:, None] - t * _positive(own)[:, None]
    return Bounds(values, extreme, failed, notes.NONSMOOTH * rough)


def _calibrated(e: SampleEvidence, shares: Distribution, p: Floats) -> tuple[Floats, Bools]:
    """The level that the second-level bootstrap maps ``p`` to, and whether it is unresolved."""
    level, extreme = shares.quantile(p)
    return level, extreme | (np.minimum(level, 1 - level) * e.options.n_inner < 1 - 1e-9)


def double(e: SampleEvidence, p: Floats) -> Bounds:
    level, unresolved = _calibrated(e, e.distribution_of("double", lambda: e.shares()[1]), p)
    return _also(percentile(e, level), unresolved)


def prepivot(e: SampleEvidence, p: Floats) -> Bounds:
    level, unresolved = _calibrated(e, e.distribution_of("prepivot", lambda: e.shares()[2]), 1 - p)
    return _also(basic(e, 1 - level), unresolved)


def prepivot_student(e: SampleEvidence, p: Floats) -> Bounds:
    source = e.source(calibrated=True)
    shares = e.distribution_of("prepivot_student", lambda: e.student_shares(source))
    level, unresolved = _calibrated(e, shares, 1 - p)
    return _also(_studentized(e, 1 - level, source), unresolved)


def _also(bounds: Bounds, extreme: Bools) -> Bounds:
    return bounds._replace(extreme=bounds.extreme | extreme)


def abc(e: SampleEvidence, p: Floats) -> Bounds:
    """DiCiccio and Efron (1992), walking along the least favourable direction."""
    influence, bias = e.derivatives
    sigma, a = _arrays.norm(influence), jackknife.acceleration(influence)
    direction = influence / _positive(sigma)[:, None]
    steps = np.tile([_CURVATURE_STEP, -_CURVATURE_STEP], (len(sigma), 1))
    bend = e.sample.along(direction, steps).sum(axis=-1) / (2 * sigma * _CURVATURE_STEP**2)
    z = (a - (bias / sigma - bend))[:, None] + scipy.special.ndtri(p)
    distance = z / _positive(1 - a[:, None] * z) ** 2
    return Bounds(e.estimate[:, None] + e.sample.along(direction, distance))


Method = Callable[[Any, Floats], Bounds]
METHODS: dict[str, Method] = {
    method.__name__: method
    for method in (
        normal,
        basic,
        percentile,
        bc,
        bca,
        student,
        double,
        prepivot,
        prepivot_student,
        abc,
    )
}
