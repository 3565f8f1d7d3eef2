"""The notes ``unstable`` and ``biased``: signs that an interval covers less than its level.

The thresholds were set by simulation; docs/choosing.md has the study.
"""

import enum
from typing import Any

import numpy as np
import scipy

from pdboot import _arrays, _notes
from pdboot._inference.evidence import Evidence
from pdboot._schemes.design import FEW_CLUSTERS
from pdboot._typing import Bools, Floats

TINY = 5  # units; no interval can learn the data's shape from so few
_VERY_FEW, _FEW, _FEW_AMONG_MANY, _FEW_FOR_HIGH_MOMENTS = 2.5, 4, 7.5, 24  # carriers
_LOPSIDED, _ALIKE = 0.35, 0.9
_HEAVY, _VERY_HEAVY = 5, 20  # units for each of those, which is the kurtosis of the influence
_FEW_BLOCKS = 20
_SHOWS_TAILS = 200  # units
_DISTINCT = 10  # values; a quartic fits anything of a few
_UNEXPLAINED = 0.1  # of the influence, by a quadratic
_MOST_EXCESS = 1.6  # times the stated chance of a miss, so 8% for a family at 5%
_MOST_BIAS = 0.6  # standard errors
_MOST_UNSEEN = 0.3  # standard errors; an event of that size would lengthen an arm by 15%


class Allows(enum.IntEnum):
    """What an interval method makes up for. Each level includes those before it."""

    NOTHING = 0
    SIZE = 1  # that the standard error of a small, normal sample is itself uncertain
    SKEW = 2  # that a few units decide the error
    PERSISTENCE = 3  # that neighbouring blocks resemble each other
    UNSEEN = 4  # that a kind of event may be absent from the data by chance


def unstable(e: Evidence, allows: Allows) -> Any:
    doubtful = _short_of_units(e, allows) | _short_of_carriers(e, allows) | _persistent(e, allows)
    return _unless_told(e, doubtful)


def _unless_told(e: Evidence, doubtful: Any) -> Any:
    # These notes say as much already, and name the cause.
    told = (e.notes & _notes.FEW_UNITS != 0) | (e.statistic.roughness in e.scheme.fails_on)
    return _notes.where(doubtful & ~told, _notes.UNSTABLE)


def _short_of_units(e: Evidence, allows: Allows) -> Any:
    if e.sides is not None:
        return np.logical_or(*e.sides.both(lambda side: _short_of_units(side, allows)))
    least = FEW_CLUSTERS if allows == Allows.NOTHING else TINY + 1
    in_blocks = e.scheme.design.block > 1 and allows < Allows.PERSISTENCE
    return np.asarray(e.units) < (_FEW_BLOCKS if in_blocks else least)


def in_far_tails(e: Evidence, allows: Allows, tail: Floats) -> Any:
    """For a family's bounds, which leave only this chance in a ``tail``.

    A method that takes the standard error as known misses as often as Student's t passes its bound.
    """
    if allows > Allows.NOTHING:
        return 0
    bound = scipy.special.ndtri(tail) * np.sqrt(e.freedom / (e.freedom + 1))
    return _unless_told(e, scipy.special.stdtr(e.freedom, bound) > _MOST_EXCESS * tail)


def _short_of_carriers(e: Evidence, allows: Allows) -> Any:
    few = (allows == Allows.NOTHING) & _few(e)
    if e.sides is not None and not e.sides.paired:
        # A skewed group that happens to lack its large values adds little to the contrast's error.
        own = max(allows, Allows.SIZE)
        return few | np.logical_or(*e.sides.both(lambda side: _short_of_carriers(side, own)))
    if np.count_nonzero(high := e.statistic.high_moments | e.high_moments):
        # A large sample that looks normal, with a skew or kurtosis near 0, hides no long tail.
        suspect = (e.units < _SHOWS_TAILS) | (np.abs(e.estimate) > 2 * e.se)
        few |= high & suspect & (e.carriers < _FEW_FOR_HIGH_MOMENTS)
    return few | (allows < Allows.SKEW) & heavy(e) | (allows < Allows.UNSEEN) & lacks_events(e)


def _lopsidedness(e: Evidence) -> Floats:
    """0 if the carriers pull both ways, and 1 if they all pull one way and equally hard."""
    return 36 * e.acceleration**2 * e.carriers


def _few(e: Evidence) -> Bools:
    return (e.carriers < _VERY_FEW) | (e.carriers < _FEW) & (_lopsidedness(e) > _LOPSIDED)


def heavy(e: Evidence) -> Bools:
    """Whether few units carry the variance, and far fewer than in normal data.

    Carriers of unequal size hint at larger ones that the sample lacks. Equal ones, as the events
    of a rate are, do not.
    """
    kurtosis = e.units / e.carriers
    tapering = (e.carriers < _FEW_AMONG_MANY) & (_lopsidedness(e) < _ALIKE)
    return _few(e) & (kurtosis > _HEAVY) | tapering & (kurtosis > _VERY_HEAVY)


def lacks_events(e: Evidence) -> Bools:
    """Whether one event of a kind that no resample can hold would matter."""
    if e.unseen is None:
        return np.zeros(len(e.estimate), bool)
    return np.asarray(e.unseen.max(axis=-1) > _MOST_UNSEEN * e.se)


def of_high_moments(values: Floats, influence: Floats) -> Bools:
    """Whether each influence (columns, outputs, rows) is a cubic or quartic in its column's
    ``values`` (columns, rows), and far from a quadratic. So is that of a skew or a kurtosis."""
    centred = values - values.mean(axis=-1, keepdims=True)
    scaled = np.nan_to_num(centred / _arrays.magnitude(centred)[:, None])
    basis = np.linalg.qr(np.polynomial.legendre.legvander(scaled, 4))[0]
    shares = (influence / _arrays.norm(influence)[..., None] @ basis) ** 2
    quadratic, quartic = 1 - shares[..., :3].sum(axis=-1), 1 - shares.sum(axis=-1)
    distinct = np.count_nonzero(np.diff(np.sort(values)), axis=-1)[:, None] >= _DISTINCT
    return np.ravel(distinct & (quadratic > _UNEXPLAINED) & (quartic < _UNEXPLAINED**2 * quadratic))


def _persistent(e: Evidence, allows: Allows) -> Any:
    """Whether the blocks are clearly too short for the series' memory."""
    if e.sides is not None and not e.sides.paired:
        return np.logical_or(*e.sides.both(lambda side: _persistent(side, allows)))
    if e.series is None:
        return False
    harmless = 0.6 if allows >= Allows.PERSISTENCE else 0.1
    return e.persistence > harmless + 1.65 / np.sqrt(e.series.shape[-1])


def biased(e: Evidence) -> Any:
    """Both the mean and the median of the replicates lie far off, by more than their noise."""
    if e.replicates is None or not e.scheme.centred or e.statistic.only_extremes:
        return 0
    limit = _MOST_BIAS + 2 / np.sqrt(e.replicates.shape[-1])
    far = np.abs(e.errors.bias) > limit * e.se
    return _notes.where(far & (np.abs(e.z0) > limit), _notes.BIASED) if far.any() else 0
