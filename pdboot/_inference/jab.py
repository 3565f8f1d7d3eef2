"""The formulas of Efron's (1992) jackknife-after-bootstrap: the standard error of ``se``."""

from typing import NamedTuple

import numpy as np

from pdboot import _arrays
from pdboot._schemes.deletions import Tally
from pdboot._schemes.distribution import Distribution
from pdboot._typing import Bools, Floats, Ints

_DELTA_AGREEMENT = 0.04
_MOST_SCATTER = 0.15  # of jab_se squared, so about 7.5% of jab_se
_ROUNDING = 1e-13  # of se squared
_NOISE_ERROR = 0.03  # the formula for the expected noise is itself approximate


class Spreads(NamedTuple):
    """Standard errors without each unit, as multiples of the standard error with all."""

    relative: Floats  # (lanes, units)
    noise: Floats  # (lanes,): what Monte Carlo error adds to their jackknife variance
    strata: Ints
    counts: Ints | None = None  # the units' frequencies


def linear_variances(influence: Floats, strata: Ints, counts: Ints | None = None) -> Floats:
    """The bootstrap variance of a sum of ``influence`` when each unit is never drawn."""
    sizes = _arrays.sizes_of(strata, counts)
    gain = _arrays.per_member((sizes > 1) / np.maximum(sizes - 1, 1), strata)
    variances = influence * influence
    within = _arrays.segment_sums(_arrays.counted(variances, counts), strata)
    variances *= -((1 + gain) ** 2)
    variances += within.sum(axis=-1, keepdims=True) + _arrays.per_member(within, strata) * gain
    return np.maximum(variances, 0, out=variances)


def disagrees(approximated: Floats, distribution: Distribution) -> Bools:
    """The delta method stands in for the bootstrap only where the two agree on all the data."""
    se = distribution.sd
    return np.abs(approximated - se) > _DELTA_AGREEMENT * se + 3 * distribution.sd_error


def of_spreads(found: Spreads | None, se: Floats, kind: str) -> tuple[Floats, Bools]:
    """jab_se, and where it is out of reach or unresolved."""
    if found is None:
        return np.full(len(se), np.nan), np.ones(len(se), bool)
    return of_tally(Tally.of(found.relative, found.strata, found.counts), found.noise, se, kind)


def of_tally(spreads: Tally, noise: Floats, se: Floats, kind: str) -> tuple[Floats, Bools]:
    """The jackknife of the spreads: Efron and Tibshirani (1993), section 19.4.

    ``kind="corrected"`` takes away the variance that Monte Carlo noise is expected to add.
    """
    total = spreads.standard_error() ** 2
    rounding = total + np.abs(noise) < _ROUNDING
    total, noise = np.where(rounding, 0, total), np.where(rounding, 0, noise)
    if kind == "plain":
        return se * np.sqrt(total), ~(noise <= total / 2)
    signal, units = total - noise, spreads.sizes.sum()
    scatter = np.sqrt((2 * noise + 4 * signal) * noise / units + (_NOISE_ERROR * noise) ** 2)
    resolved = scatter <= _MOST_SCATTER * signal
    return np.where(resolved, se * np.sqrt(signal), np.nan), ~resolved
