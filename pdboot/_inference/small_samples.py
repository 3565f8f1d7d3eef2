"""The intervals that ``method="auto"`` takes in small samples."""

import functools

import numpy as np
import scipy

from pdboot import _notes
from pdboot._inference import intervals
from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._typing import Floats

_LEAST_ERROR = 0.25  # of the data's standard error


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


def order_statistic(e: Evidence, p: Floats) -> Bounds:
    """Hutson's (1999) interval from fractional order statistics, which needs no resamples."""
    values, q = e.sample.sorted, e.sample.statistic.share
    n = values.shape[-1]
    bounds, extreme = np.empty(p.shape), np.zeros(p.shape, bool)
    for level in np.unique(p).tolist():
        rank = _rank(n, q, level)
        whole = int(np.clip(rank, 1, n - 1))
        lower, upper = values[:, whole - 1], values[:, whole]
        found = lower + np.clip(rank - whole, 0, 1) * (upper - lower)
        if rank > n:
            found = found + _reach(values, q, 1 - level)
        elif rank < 1:
            found = found - _reach(-values[:, ::-1], 1 - q, level)
        bounds = np.where(p == level, found[:, None], bounds)
        extreme |= (p == level) & (not 1 <= rank <= n)
    return Bounds(bounds, extreme)


@functools.lru_cache(maxsize=4096)
def _rank(n: int, q: float, level: float) -> float:
    """The fractional rank whose order statistic lies above the quantile with chance ``level``."""
    low, high = 0.0, n + 1.0
    for _ in range(60):
        rank = (low + high) / 2
        too_low = 1 - scipy.special.betainc(rank, n + 1 - rank, q) < level
        low, high = (rank, high) if too_low else (low, rank)
    return rank


def _reach(values: Floats, q: float, miss: float) -> Floats:
    """How far past the largest value a bound must lie when even that misses too often.

    This assumes an exponential tail. Its scale comes from the top three gaps, with a factor set by
    simulation.
    """
    n = values.shape[-1]
    gaps = values[:, -1] - values[:, max(0, n - 4)]
    return 2 * gaps * np.log(np.log(miss) / (n * np.log(q)))
