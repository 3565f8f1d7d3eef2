"""Intervals for small samples, and the rule by which ``method="auto"`` picks among them."""

import functools

import numpy as np
import scipy

from pdboot._engine.moment_form import MomentForm
from pdboot._engine.moment_sample import MomentSample
from pdboot._engine.ranked_samples import WindowSample
from pdboot._inference import intervals, notes
from pdboot._inference.evidence import Evidence, SampleEvidence
from pdboot._inference.intervals import Bounds
from pdboot._statistics import moments
from pdboot._typing import Floats

_LARGE = 10_000  # units; from here BCa covers as well, and costs least
_LEAST_ERROR = 0.25  # of the data's standard error
_LOCATIONS = (moments.MEAN.formula, moments.SUM.formula, moments.RATIO.formula)


def choose(e: Evidence) -> str:
    if not isinstance(e, SampleEvidence):
        # In a contrast the two sides' skews largely cancel, and BCa's estimate of it is noise.
        return "expanded_percentile"
    method, design = e.statistic.small_sample_method, e.sample.design
    if method == "order_statistic":
        return method if design.plain and e.options.weights is None else "expanded_percentile"
    return "bca" if design.units >= _LARGE else method


def _expanded(e: Evidence, p: Floats) -> Floats:
    """Hesterberg's (2015) levels, which undo the plug-in variance and allow for its error."""
    units, freedom = np.reshape(e.units, (-1, 1)), np.reshape(e.freedom, (-1, 1))
    return scipy.special.ndtr(
        np.clip(np.sqrt(units / freedom) * scipy.special.stdtrit(freedom, p), -8, 8)
    )


def expanded_percentile(e: Evidence, p: Floats) -> Bounds:
    return intervals.percentile(e, _expanded(e, p))


def expanded_bca(e: Evidence, p: Floats) -> Bounds:
    return intervals.bca(e, _expanded(e, p))


def guarded_student(e: SampleEvidence, p: Floats) -> Bounds:
    """Studentized, with a floor under each resample's error, so that no bound is absurd."""
    sample = e.sample
    formula = sample.form.statistic.formula if isinstance(sample, MomentSample) else None
    own, errors = e.errors("jackknife" if formula is None else "delta")
    centre, values = e.estimate, e.replicates
    if formula is moments.VAR.formula:  # the interval of std, squared
        centre, values = np.sqrt(centre), np.sqrt(values)
        own, errors = own / (2 * centre), np.where(errors > 0, errors / (2 * values), 0)
    own = np.where(own > 0, own, np.nan)[:, None]

    def roots() -> Floats:
        return (values - centre[:, None]) / np.fmax(errors, _LEAST_ERROR * own)

    levels = p if formula in _LOCATIONS else _expanded(e, p)
    t, extreme = e.distribution_of("guarded", roots).quantile(1 - levels)
    bounds = centre[:, None] - t * own
    if isinstance(sample, MomentSample):
        bounds = _within_range(bounds, sample.form)
    return Bounds(bounds, extreme, notes=notes.NONSMOOTH * (e.statistic.roughness != "smooth"))


def _within_range(bounds: Floats, form: MomentForm) -> Floats:
    formula, binary = form.statistic.formula, form.proportion[:, None]
    if formula in (moments.STD.formula, moments.VAR.formula):
        bounds = np.maximum(bounds, 0) ** (2 if formula is moments.VAR.formula else 1)
        # The spread of a proportion is flat at one half, so its root is no pivot: fall back.
        return np.where(binary, np.nan, bounds)
    if formula is moments.MEAN.formula:
        return np.where(binary, np.clip(bounds, 0, 1), bounds)
    return np.clip(bounds, -1, 1) if formula is moments.CORR.formula else bounds


def order_statistic(e: SampleEvidence, p: Floats) -> Bounds:
    """Hutson's (1999) interval from fractional order statistics, which needs no resamples."""
    assert isinstance(e.sample, WindowSample)
    values, q = e.sample.sorted, e.sample.statistic.share
    n = values.shape[-1]
    bounds, extreme = np.empty(p.shape), np.zeros(p.shape, bool)
    for level in np.unique(p).tolist():
        rank = _rank(n, q, level)
        whole = int(np.clip(rank, 1, n - 1))
        found = values[:, whole - 1] + np.clip(rank - whole, 0, 1) * (
            values[:, whole] - values[:, whole - 1]
        )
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
        low, high = (
            (rank, high)
            if 1 - scipy.special.betainc(rank, n + 1 - rank, q) < level
            else (low, rank)
        )
    return rank


def _reach(values: Floats, q: float, miss: float) -> Floats:
    """How far past the largest value a bound must lie when even that misses too often.

    This assumes an exponential tail. Its scale comes from the top three gaps, with a factor set by
    simulation.
    """
    n = values.shape[-1]
    gaps = values[:, -1] - values[:, max(0, n - 4)]
    return 2 * gaps * np.log(np.log(miss) / (n * np.log(q)))


METHODS: dict[str, intervals.Method] = {
    method.__name__: method
    for method in (expanded_percentile, expanded_bca, guarded_student, order_statistic)
}
