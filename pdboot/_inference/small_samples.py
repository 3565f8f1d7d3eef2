"""Bootstrap intervals that allow for a small sample."""

from typing import Any

import numpy as np
import scipy

from pdboot import _notes
from pdboot._inference import effective, intervals
from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._schemes.design import FEW_CLUSTERS
from pdboot._typing import Floats

_LEAST_ERROR = 0.25  # of the data's standard error
_AT_END = 1e-9  # of a range


def _expanded(e: Evidence, p: Floats) -> Floats:
    """Hesterberg's (2015) levels, which undo the plug-in variance and allow for its error."""
    units, freedom = np.reshape(e.units, (-1, 1)), np.reshape(e.freedom, (-1, 1))
    z = np.sqrt(units / freedom / e.scheme.spread) * scipy.special.stdtrit(freedom, p)
    return scipy.special.ndtr(np.clip(z, -8, 8))


def expanded_percentile(e: Evidence, p: Floats) -> Bounds:
    """The percentile bounds at Hesterberg's (2015) levels."""
    return intervals.percentile(e, _expanded(e, p))


def expanded_bca(e: Evidence, p: Floats) -> Bounds:
    """BCa at Hesterberg's (2015) levels."""
    return intervals.bca(e, _expanded(e, p))


def guarded_student(e: Evidence, p: Floats) -> Bounds:
    """``student`` with a floor under each resample's error, so that no bound is absurd.

    The floor is our own; docs/choosing.md has the study behind it.
    """
    own, errors = e.second_level["guarded_student"][:2]
    centre, values, power = e.estimate, e.replicates, e.statistic.power
    if power != 1:  # as the interval of var is that of std, squared
        centre, values = centre ** (1 / power), values ** (1 / power)
        own = own / (power * centre ** (power - 1))
        errors = np.where(errors > 0, errors / (power * values ** (power - 1)), 0)
    own = intervals.positive(own)[:, None]
    roots = (values - centre[:, None]) / np.fmax(errors, _LEAST_ERROR * own)
    roots /= np.sqrt(e.scheme.spread) if e.statistic.location else 1
    levels = p if e.statistic.location else _expanded(e, p)
    quantiles, extreme = intervals.distribution_of(e, roots).quantile(1 - levels)
    bounds = np.clip(centre[:, None] - quantiles * own, *e.sample.bounds()) ** power
    rough = e.statistic.roughness != "smooth"
    return Bounds(bounds, extreme, notes=_notes.where(rough, _notes.NONSMOOTH))


def adjusted_t(e: Evidence, p: Floats) -> Bounds:
    """Student's interval, with the arm on the side of the influence's long tail lengthened.

    That arm has the degrees of freedom of the units that carry the variance, and Wilson and
    Hilferty's (1931) cube for skewness. The other arm is never shortened: in a small sample the
    skewness is often one outlier's.
    """
    gain, freedom = effective.under_blocks(e, e.series, e.persistence)
    a = np.nan_to_num(e.acceleration)[:, None]
    long = (p - 0.5) * a > 0
    freedom = np.where(long, np.fmin(freedom, 3 * e.carriers)[:, None], freedom[:, None])
    t = scipy.special.stdtrit(freedom, p)
    bend = np.where(long, 2 * a * t, 0)
    se = np.where(e.varied, _leveraged_error(e) * np.sqrt(gain), 0)[:, None]
    estimate, (low, high) = e.estimate[:, None], _range(e)
    arms = np.abs(t * se) * (1 + bend + bend * bend / 3)
    arms = np.fmax(arms, np.abs(_logit_arms(estimate, t * se, low, high)))
    if e.unseen is not None:
        # With none observed, as many as -log(tail) may be expected.
        events = -np.log(np.minimum(p, 1 - p))
        arms = np.hypot(arms, events * np.where(p > 0.5, e.unseen[:, 1:], e.unseen[:, :1]))
    return Bounds(np.fmin(np.fmax(estimate + np.sign(p - 0.5) * arms, low), high))


def _logit_arms(estimate: Floats, arms: Floats, low: Any, high: Any) -> Floats:
    """Near an end of its range a statistic's error is small by chance. NaN if an end is open."""
    share, width = (estimate - low) / (high - low), high - low
    moved = scipy.special.logit(share) + arms / (width * share * (1 - share))
    return np.where(
        (share > _AT_END) & (share < 1 - _AT_END),
        width * (scipy.special.expit(moved) - share),
        np.nan,
    )


def _leveraged_error(e: Evidence) -> Floats:
    """The bootstrap's error without its plug-in bias, or the jackknife's if that is larger.

    A unit that pulls the estimate towards itself hides its own error from the bootstrap. An excess
    that many units share has another cause: the jackknife is erratic for a rough statistic.
    """
    sizes = e.tally.sizes
    se = e.se * np.sqrt(sizes.sum() / max(sizes.sum() - len(sizes), 1) / e.scheme.spread)
    return np.fmax(se, np.minimum(e.tally.standard_error(), se * np.sqrt(1 + 3 / e.carriers)))


def _range(e: Evidence) -> tuple[Any, Any]:
    """The statistic's range, if it is known.

    Otherwise, given a fair number of units, 0 is a limit if no replicate falls below it. So is 1,
    if some replicate reaches it exactly and none passes it, as with a share or a correlation.
    """
    if e.sample is None:
        return -np.inf, np.inf
    if e.statistic.function is None:
        return e.sample.bounds()
    least, most = e.distribution.low[:, None], e.distribution.high[:, None]
    enough = np.reshape(e.units, (-1, 1)) >= FEW_CLUSTERS
    return np.where(enough & (least >= 0), 0, -np.inf), np.where(enough & (most == 1), 1, np.inf)
