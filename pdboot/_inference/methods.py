"""A record for each value of the option ``method``, and the rule by which ``"auto"`` picks."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from pdboot._inference import intervals, p_values, small_samples
from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._schemes.base import Need
from pdboot._typing import Floats

_LARGE = 10_000  # units; from here BCa covers as well, and costs least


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

    @property
    def from_replicates(self) -> bool:
        """Whether it serves contrasts and rows that stay in partitions, which have no sample."""
        return not (self.errors or self.shares or self.reads_rows)

    @property
    def needs_independence(self) -> bool:
        return bool(self.shares or self.needs & Need.DERIVATIVES)


INTERVALS = {
    "t": Interval(intervals.t, ("jack",), tails=p_values.student_tails),
    "normal": Interval(intervals.normal, ("boot", "jack"), tails=p_values.normal_tails),
    "basic": Interval(intervals.basic),
    "percentile": Interval(intervals.percentile),
    "bc": Interval(intervals.bc),
    "bca": Interval(intervals.bca, needs=Need.DELETIONS),
    "student": Interval(intervals.student, errors="studentize"),
    "double": Interval(intervals.double, shares="replicates"),
    "prepivot": Interval(intervals.prepivot, shares="roots"),
    "prepivot_student": Interval(
        intervals.prepivot_student, errors="studentize", shares="studentized"
    ),
    "abc": Interval(intervals.abc, needs=Need.DERIVATIVES, reads_rows=True),
    "expanded_percentile": Interval(small_samples.expanded_percentile),
    "expanded_bca": Interval(small_samples.expanded_bca, needs=Need.DELETIONS),
    "guarded_student": Interval(small_samples.guarded_student, errors="quickest"),
    "order_statistic": Interval(small_samples.order_statistic, reads_rows=True),
}


def names(resampler: str = "boot", where: Callable[[Interval], Any] = bool) -> list[str]:
    return [k for k, found in INTERVALS.items() if resampler in found.resamplers and where(found)]


def resolved(method: str, e: Evidence) -> str:
    if method != "auto":
        return method
    if e.sample is None:
        # In a contrast the two sides' skews largely cancel, and BCa's estimate of it is noise.
        return "expanded_percentile"
    method, design = e.statistic.small_sample_method, e.scheme.design
    if method == "order_statistic":
        return method if design.plain and e.sample.weights is None else "expanded_percentile"
    return "bca" if design.units >= _LARGE else method
