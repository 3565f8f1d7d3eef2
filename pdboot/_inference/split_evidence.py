"""The result columns of one lane whose rows lie in several places, from its merged sums."""

from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from pdboot import _kernels
from pdboot._caching import cached_property
from pdboot._engine.absence import Spreads
from pdboot._engine.jackknife import Deleted
from pdboot._engine.moment_sample import MomentSample
from pdboot._engine.plans import Draws, Plan
from pdboot._engine.runner import SERIAL
from pdboot._engine.split_rows import Deletions, Survey, Whole, design_of
from pdboot._inference import jab, jackknives, summary
from pdboot._inference.evidence import Evidence, notes_of
from pdboot._inference.options import Options
from pdboot._inference.summary import Summary
from pdboot._statistics.base import Statistic
from pdboot._statistics.moments import Moments
from pdboot._typing import Floats, Keys

METHODS = ("normal", "basic", "percentile", "bc", "bca", "expanded_percentile", "expanded_bca")


def obstacles(options: Options, statistics: Sequence[Statistic]) -> Iterator[tuple[str, str]]:
    """What needs the rows in one place, and what to use instead."""
    for statistic in statistics:
        if not isinstance(statistic, Moments):
            yield statistic.name, "use mean, sum, var, std, skew, kurt, ratio, cov, corr or slope"
    for name in ("strata", "cluster", "block"):
        if getattr(options, name) is not None:
            yield name, "leave it out"
    if options.resampler == "boot":
        for method in options.method:
            if method not in METHODS:
                yield f"method={method!r}", "use normal, basic, percentile, bc or bca"
    if isinstance(options.n_resamples, str):
        yield f"n_resamples={options.n_resamples!r}", "pass a count"
    if options.jab == "plain":
        yield "jab='plain'", "use 'corrected'"
    if options.kind != "delete-1":
        yield f"kind={options.kind!r}", "use 'delete-1'"


class SplitEvidence(Evidence):
    """``deletions`` is set once the last pass is over; the rest decides what that pass collects."""

    deletions: Deletions
    runner = SERIAL

    def __init__(self, whole: Whole, survey: Survey, key: Keys) -> None:
        self.whole, self._key = whole, key
        self.statistic, self.estimate = whole.form.statistic, whole.estimate(survey)
        self.magnitude = np.abs(self.estimate)
        self._size, self.units = survey.size, np.ravel(whole.rows)
        self.freedom = np.maximum(1, self.units - 1)
        self._finite = np.isfinite(whole.totals).all()
        defined = self._finite & np.isfinite(self.estimate)
        near_pole = whole.form.near_pole(whole.totals, lambda f: np.sqrt(whole.sums.scatter[f, f]))
        self.notes = notes_of(self._size, self.units, defined, near_pole)
        self._unit = whole.form.unit[0]

    @property
    def sound(self) -> bool:
        return not (self.notes & summary.UNUSABLE).any()

    def _all_replicates(self) -> Floats:
        return self._replicates

    @cached_property
    def _replicates(self) -> Floats:
        values = self.whole.replicates()
        return np.where(np.isfinite(values) & self._finite, values, np.nan)

    @property
    def acceleration(self) -> Floats:
        shifts = self.deletions.shifts
        reach = (shifts.high - shifts.low) * self._unit * (self._size - 1)
        skew = np.divide(-shifts.cubes, 6 * np.power(shifts.squares, 1.5))
        flat = (reach <= self.statistic.precision * self.magnitude) | (shifts.squares == 0)
        return np.where(flat, 0.0, skew)

    @property
    def linear(self) -> bool:
        return len(self.whole.sums.rest) == 1 or self.whole.form.statistic.totals

    @property
    def may_count(self) -> bool:
        """Whether jab_se may be counted, which takes each row's deletion. Only few rows are."""
        return not self.linear and jab.countable(self._size, self.replicates.shape[-1])

    @property
    def sample(self) -> Any:
        """As much of one as ``jab.spreads`` looks at."""
        spreads = self.deletions.listed[1:] * self._unit
        return SimpleNamespace(
            design=design_of(self._size),
            statistic=self.statistic,
            linear=self.linear,
            deleted_spreads=lambda: (spreads, self.whole.delta_error()),
        )

    def jab_se(self, kind: str) -> tuple[Floats, Any]:
        if self.may_count:
            return jab.combine(jab.spreads(cast(jab.Sampled, self), kind), self.se, kind)
        off = jab.disagrees(self.whole.delta_error(), self.distribution).any()
        if not self.linear and (off or self._size < jab.DELTA_FROM):
            return jab.combine(None, self.se, kind)
        # Two units at plus and minus a value have its square as their jackknife variance.
        value = np.sqrt(self.deletions.spreads.squares * (1 - 1 / self._size)) * self._unit
        pair = (value / self.se)[:, None] * [-1, 1]
        return jab.combine(Spreads(pair, np.zeros(1), np.array([0, 2])), self.se, kind)

    @property
    def plan(self) -> Plan:
        _kernels.expect(MomentSample.family, self._size * self.replicates.shape[-1])
        return Draws(design_of(self._size), self._key, _kernels.active(MomentSample.family))

    @cached_property
    def deleted(self) -> Deleted:
        return Deleted(self.deletions.listed[:1] * self._unit, np.array([0, self._size]))

    def standardised(self) -> Floats:
        return jab.standardised(self.replicates, self.estimate, self.distribution)

    def summarise(self, options: Options) -> Summary:
        if not self.sound:
            return summary.blank(self.estimate, self.notes, options)
        if options.resampler == "boot":
            return summary.of_bootstrap(self, options)
        shifts, n = self.deletions.shifts, self._size
        jackknife = jackknives.Jackknife(
            estimate=self.estimate,
            bias=(n - 1) * shifts.mean * self._unit,
            se=np.sqrt(shifts.squares * (1 - 1 / n)) * self._unit,
            acceleration=self.acceleration,
            rounding=self.statistic.precision * self.magnitude,
            notes=self.notes,
            freedom=self.freedom,
            # Only their number is known, and this view of it takes no memory.
            deleted=Deleted(np.broadcast_to(np.nan, (1, n)), np.array([0, n])),
            leverage=n - 1,
        )
        return jackknives.summarise(jackknife, options)
