"""The interval for a share of yes-or-no outcomes, which counts events instead of resampling."""

import numpy as np
import scipy

from pdboot._inference import effective
from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._typing import Bools, Floats


def is_share(e: Evidence) -> Bools:
    return np.zeros(len(e.estimate), bool) if e.trials is None else e.sound & (e.trials[0] > 0)


def all_or_none(e: Evidence) -> Bools:
    """Shares of 0 or 1, which have an interval although no resample differs."""
    return is_share(e) if e.trials is None else is_share(e) & np.isin(_share(e), (0, 1))


def _share(e: Evidence) -> Floats:
    return np.clip(e.estimate / e.trials[1], 0, 1).round(15)


def jeffreys(e: Evidence, p: Floats) -> Bounds:
    """Quantiles of Beta(k + 1/2, n - k + 1/2), with the design's effective n.

    With no event, or nothing else, the bound is Clopper and Pearson's, as Brown, Cai and DasGupta
    (2001) advise.
    """
    if e.trials is None:
        return Bounds(np.full(p.shape, np.nan))
    (kish, whole), share, rows = e.trials, _share(e), effective.rows_of(e)
    gain, freedom = effective.under_blocks(e, e.series, e.persistence)
    freedom = np.where(e.varied, freedom, e.freedom)
    # The jackknife's variance of a plain share is share * (1 - share) / (n - 1).
    se = np.zeros(len(share)) if e.tally is None else e.tally.standard_error()
    variance = gain * (se / whole) ** 2 * (1 - 1 / kish)
    count = effective.trials(share * (1 - share) / variance, e.carriers, kish, rows)
    n, share = effective.discounted(count, freedom, rows, p), share[:, None]
    values = scipy.special.betaincinv(n * share + 0.5, n * (1 - share) + 0.5, p)
    unseen = -np.expm1(np.log(np.minimum(p, 1 - p)) / n)
    values = np.where(share == 0, np.where(p > 0.5, unseen, 0), values)
    values = np.where(share == 1, np.where(p < 0.5, 1 - unseen, 1), values)
    return Bounds(np.where(is_share(e)[:, None], values * np.reshape(whole, (-1, 1)), np.nan))
