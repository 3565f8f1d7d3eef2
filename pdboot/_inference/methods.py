"""A record for each value of the option ``method``, and the rule by which ``"auto"`` picks."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from pdboot._inference import doubts, intervals, mover, p_values, shares, small_samples, wild
from pdboot._inference.doubts import Allows
from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._inference.order_statistics import order_statistic
from pdboot._schemes.base import Need
from pdboot._typing import Bools, Floats

_LARGE = 10_000  # units; from here BCa covers as well, and costs least,
_MANY_CARRIERS = 50  # if so many of them carry the variance
_EVEN = 0.75  # Kish's number of units, as a share of their number


class Interval(NamedTuple):
    """A formula, and what it needs besides the scheme's replicates."""

    bounds: Callable[[Evidence, Floats], Bounds]
    resamplers: tuple[str, ...] = ("boot",)
    needs: Need = Need.NOTHING
    # Each resample's standard error: by the option studentize, or by the quickest rule.
    errors: Literal["studentize", "quickest"] | None = None
    # The share of each resample's own resamples that lie below it, in these values.
    shares: Literal["replicates", "roots", "studentized"] | None = None
    reads_rows: bool = False  # of ``Evidence.sample``
    tails: Callable[[Evidence, Floats], Floats] | None = None  # p-values, in closed form
    tests: Callable[[Evidence, float], Floats] | None = None  # or those that its bounds invert
    allows: Allows = Allows.NOTHING  # and so needs no note for
    resampled: bool = True  # whether the bounds rest on the replicates, and share their bias
    unlimited: bool = False  # whether it resolves tails beyond 1 / n_resamples
    compares: bool = False  # it serves contrasts, though it is not ``from_replicates``
    # The lanes where it has bounds even if there is no standard error.
    beyond: Callable[[Evidence], Bools] | None = None

    @property
    def from_replicates(self) -> bool:
        """Whether it serves rows that stay in partitions, which have no sample."""
        return not (self.errors or self.shares or self.reads_rows)

    @property
    def for_contrasts(self) -> bool:
        return self.from_replicates or self.compares

    @property
    def needs_independence(self) -> bool:
        return bool(self.shares or self.needs & Need.DERIVATIVES)


_symmetric = functools.partial(Interval, beyond=intervals.on_log_scale)
_analytic = functools.partial(
    Interval, needs=Need.DELETIONS, reads_rows=True, allows=Allows.UNSEEN, unlimited=True
)
INTERVALS = {
    "t": _symmetric(intervals.t, ("jack",), tails=p_values.student_tails, allows=Allows.SIZE),
    "normal": _symmetric(intervals.normal, ("boot", "jack"), tails=p_values.normal_tails),
    "basic": Interval(intervals.basic),
    "percentile": Interval(intervals.percentile),
    "bc": Interval(intervals.bc),
    "bca": Interval(intervals.bca, needs=Need.DELETIONS),
    "student": Interval(intervals.student, errors="studentize", allows=Allows.SKEW),
    "double": Interval(intervals.double, shares="replicates", allows=Allows.SIZE),
    "prepivot": Interval(intervals.prepivot, shares="roots", allows=Allows.SIZE),
    "prepivot_student": Interval(
        intervals.prepivot_student, errors="studentize", shares="studentized", allows=Allows.SKEW
    ),
    "abc": Interval(intervals.abc, needs=Need.DERIVATIVES, reads_rows=True),
    "expanded_percentile": Interval(small_samples.expanded_percentile, allows=Allows.SIZE),
    "expanded_bca": Interval(small_samples.expanded_bca, needs=Need.DELETIONS, allows=Allows.SIZE),
    "guarded_student": Interval(
        small_samples.guarded_student, errors="quickest", allows=Allows.SKEW
    ),
    "adjusted_t": _analytic(small_samples.adjusted_t, compares=True, beyond=doubts.lacks_events),
    "order_statistic": _analytic(order_statistic, needs=Need.NOTHING, resampled=False),
    "jeffreys": _analytic(shares.jeffreys, resampled=False, beyond=shares.all_or_none),
    # No resampler lists it, as only its own scheme has what it needs.
    "wild": Interval(wild.wild, (), reads_rows=True, tests=wild.tests, allows=Allows.SKEW),
    "mover": _analytic(
        mover.mover, resampled=False, unlimited=False, compares=True, beyond=mover.has_arms
    ),
}


def names(resampler: str = "boot", where: Callable[[Interval], Any] = bool) -> list[str]:
    return [k for k, found in INTERVALS.items() if resampler in found.resamplers and where(found)]


def combines(asked: Sequence[str]) -> bool:
    """Whether a contrast of independent groups needs each group's own intervals."""
    return "auto" in asked or "mover" in asked


def resolved(method: str, e: Evidence) -> dict[str, Any]:
    """The methods that stand for ``method``, each with its lanes. ``"auto"`` needs deletions."""
    if method != "auto":
        return {method: True}
    found: dict[str, Any] = {}
    left = np.ones(len(e.estimate), bool)
    for name, fits in _rule(e):
        if (lanes := left & fits).any():
            found[name], left = found.get(name, False) | lanes, left & ~lanes
    return found


def _rule(e: Evidence) -> Iterator[tuple[str, Any]]:
    """A lane takes the first method that fits it."""
    own, design = e.statistic.small_sample_method, e.scheme.design
    if suited := e.scheme.intervals:
        yield "jeffreys", shares.is_share(e) & ("jeffreys" in suited)
        if not e.scheme.fails_on:
            yield "basic", e.statistic.only_extremes
            yield "percentile", e.statistic.roughness == "quantile"
        yield suited[0], True
        return
    yield "expanded_percentile", e.statistic.roughness == "extreme"
    if e.sides is not None:
        yield "adjusted_t" if e.sides.paired else "mover", True
    yield "order_statistic", own == "order_statistic"
    yield "jeffreys", shares.is_share(e)
    yield "adjusted_t", bool(design.block) | doubts.lacks_events(e)
    if design.size >= _LARGE:
        yield "expanded_bca" if design.stratified else "bca", ~(e.carriers < _MANY_CARRIERS)
        yield "adjusted_t", design.stratified  # where a second level would be slow
    yield "adjusted_t", np.asarray(e.units) <= doubts.TINY
    if e.effective_units is not None:
        yield "adjusted_t", e.effective_units < _EVEN * e.units
    if INTERVALS[own].allows < Allows.SKEW:
        yield "adjusted_t", doubts.heavy(e)
    yield own, True
