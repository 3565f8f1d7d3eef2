"""The notes ``unstable`` and ``biased``: signs that an interval covers less than its level.

The thresholds were set by simulation; docs/choosing.md has the study.
"""

import enum
from typing import Any

import numpy as np

from pdboot import _notes
from pdboot._inference.evidence import Evidence
from pdboot._schemes.design import FEW_CLUSTERS
from pdboot._typing import Bools

TINY = 5  # units; no interval can learn the data's shape from so few
_FEW, _FEW_AMONG_MANY, _FEW_FOR_HIGH_MOMENTS = 4, 7, 24  # units that carry the variance
_HEAVY, _VERY_HEAVY = 5, 20  # units for each of those, which is the kurtosis of the influence
_FEW_BLOCKS = 20
_SHOWS_TAILS = 200  # units
_MOST_BIAS = 0.6  # standard errors


class Allows(enum.IntEnum):
    """What an interval method makes up for. Each level includes those before it."""

    NOTHING = 0
    SIZE = 1  # that the standard error of a small, normal sample is itself uncertain
    SKEW = 2  # that a few units decide the error
    PERSISTENCE = 3  # that neighbouring blocks resemble each other


def unstable(e: Evidence, allows: Allows) -> Any:
    doubtful = _short_of_units(e, allows) | _short_of_carriers(e, allows) | _persistent(e, allows)
    # These notes say as much already, and name the cause.
    told = (e.notes & _notes.FEW_UNITS != 0) | (e.statistic.roughness in e.scheme.fails_on)
    return _notes.where(doubtful & ~told, _notes.UNSTABLE)


def _short_of_units(e: Evidence, allows: Allows) -> Any:
    if e.sides is not None:
        return np.logical_or(*e.sides.both(lambda side: _short_of_units(side, allows)))
    least = FEW_CLUSTERS if allows == Allows.NOTHING else TINY + 1
    in_blocks = e.scheme.design.block > 1 and allows < Allows.PERSISTENCE
    return np.asarray(e.units) < (_FEW_BLOCKS if in_blocks else least)


def _short_of_carriers(e: Evidence, allows: Allows) -> Any:
    few = (allows == Allows.NOTHING) & (e.carriers < _FEW)
    if e.sides is not None and not e.sides.paired:
        # A skewed group that happens to lack its large values adds little to the contrast's error.
        own = max(allows, Allows.SIZE)
        return few | np.logical_or(*e.sides.both(lambda side: _short_of_carriers(side, own)))
    if e.statistic.high_moments:
        # A large sample that looks normal, with a skew or kurtosis near 0, hides no long tail.
        suspect = (e.units < _SHOWS_TAILS) | (np.abs(e.estimate) > 2 * e.se)
        few |= suspect & (e.carriers < _FEW_FOR_HIGH_MOMENTS)
    return few | (allows < Allows.SKEW) & heavy(e)


def heavy(e: Evidence) -> Bools:
    """Whether few units carry the variance, and far fewer than in normal data."""
    kurtosis = e.units / e.carriers
    few = (e.carriers < _FEW) & (kurtosis > _HEAVY)
    return few | (e.carriers < _FEW_AMONG_MANY) & (kurtosis > _VERY_HEAVY)


def _persistent(e: Evidence, allows: Allows) -> Any:
    """Whether the blocks are clearly too short for the series' memory."""
    if e.sides is not None and not e.sides.paired:
        return np.logical_or(*e.sides.both(lambda side: _persistent(side, allows)))
    if e.series is None:
        return False
    harmless = 0.6 if allows == Allows.PERSISTENCE else 0.1
    return e.persistence > harmless + 1.65 / np.sqrt(e.series.shape[-1])


def biased(e: Evidence) -> Any:
    """Both the mean and the median of the replicates lie far off, by more than their noise."""
    if e.replicates is None or not e.scheme.centred:
        return 0
    limit = _MOST_BIAS + 2 / np.sqrt(e.replicates.shape[-1])
    far = np.abs(e.errors.bias) > limit * e.se
    return _notes.where(far & (np.abs(e.z0) > limit), _notes.BIASED) if far.any() else 0
