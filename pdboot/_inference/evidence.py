"""What intervals and summaries may ask about a batch of estimates. Each answer is found once."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Self

import numpy as np
import scipy

from pdboot._caching import cached_property
from pdboot._engine import jackknife
from pdboot._engine.absence import Spreads
from pdboot._engine.design import FEW_CLUSTERS
from pdboot._engine.jackknife import Deleted
from pdboot._engine.listings import Exact
from pdboot._engine.plans import Plan
from pdboot._engine.runner import Runner
from pdboot._engine.sample import Derivatives, Sample
from pdboot._engine.second_level import Nested, roots
from pdboot._inference import jab, notes
from pdboot._inference.distribution import Distribution
from pdboot._inference.options import Options
from pdboot._statistics.base import Statistic
from pdboot._typing import Floats, Ints

Memo = dict[Hashable, Any]

_TIES = 1e-9  # standard errors


class Evidence(ABC):
    """Bootstrap replicates and what follows from them."""

    statistic: Statistic
    estimate: Floats
    magnitude: Floats  # of the numbers the estimate was computed from, which sets its rounding
    notes: Any  # known before resampling
    units: Any  # independent units
    freedom: Any
    probabilities: Floats | None = None
    _kept: Ints | slice = slice(None)

    @abstractmethod
    def _all_replicates(self) -> Floats:
        """(lanes, B), NaN where the statistic is undefined or infinite."""

    @property
    @abstractmethod
    def acceleration(self) -> Floats: ...

    @abstractmethod
    def jab_se(self, kind: str) -> tuple[Floats, Any]:
        """The value, and where noise dominates it."""

    @property
    def replicates(self) -> Floats:
        return self._all_replicates()[:, self._kept]

    @cached_property
    def distribution(self) -> Distribution:
        return Distribution(self.replicates, self.probabilities)

    @property
    def se(self) -> Floats:
        return self.distribution.sd

    @cached_property
    def tolerance(self) -> Floats:
        """Closer values are tied, so that the order of a sum cannot move a bound."""
        return self.statistic.precision * self.magnitude + _TIES * np.fmax(self.se, 0)

    @cached_property
    def z0(self) -> Floats:
        return scipy.special.ndtri(self.distribution.share_below(self.estimate, self.tolerance))

    def part(self, kept: Ints) -> Self:
        """The same evidence from some of the resamples."""
        part = copy.copy(self)
        for name in ("distribution", "z0", "_distributions"):
            vars(part).pop(name, None)
        part._kept = kept
        return part


class SampleEvidence(Evidence):
    """Draws on demand, and keeps what took drawing in ``memo``, which a fit holds on to."""

    def __init__(
        self,
        sample: Sample,
        memo: Memo,
        options: Options,
        runner: Runner,
        bind: Callable[[Any], Sample],
    ) -> None:
        self.sample, self.memo, self.options, self.runner = sample, memo, options, runner
        self._bind = bind
        self.statistic, self.estimate = sample.statistic, sample.estimate
        self.magnitude = np.abs(sample.estimate)
        self.units, self.freedom = sample.units, sample.freedom
        self.notes = known_notes(sample)
        self.probabilities = self.plan.probabilities

    @property
    def plan(self) -> Plan:
        sample = self.sample
        if self.options.n_resamples == "exact":
            return Exact(sample.design, sample.keys, sample.compiled)
        return sample.draws()

    def _once(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self.memo:
            self.memo[key] = compute()
        return self.memo[key]

    def _per_resample(self, key: Hashable, compute: Callable[..., Floats]) -> Floats:
        """Values for ``memo["size"]`` resamples, extending those already made."""
        held = self.memo.get(key)
        done = 0 if held is None else held.shape[-1]
        if done < self.memo["size"]:
            more = compute(self.plan, done, self.memo["size"], self.runner)
            self.memo[key] = more if held is None else np.concatenate([held, more], axis=-1)
        return self.memo[key]

    def _all_replicates(self) -> Floats:
        return self._per_resample("replicates", self._draw)

    def _draw(self, plan: Plan, start: int, stop: int, runner: Runner) -> Floats:
        values = self.sample.run(plan, start, stop, runner)
        values[np.isinf(values)] = np.nan
        values[~self.sample.finite] = np.nan
        return values

    @property
    def deleted(self) -> Deleted:
        return self._once("deleted", lambda: self.sample.deleted(self.runner, self.memo["size"]))

    @property
    def derivatives(self) -> Derivatives:
        return self._once("derivatives", lambda: self.sample.derivatives(self.runner))

    @property
    def acceleration(self) -> Floats:
        return self._once("acceleration", self._acceleration)

    def _acceleration(self) -> Floats:
        return rounded_acceleration(self.deleted, self.statistic.precision * self.magnitude)

    def standardised(self) -> Floats:
        return jab.standardised(self.replicates, self.estimate, self.distribution)

    def spreads(self, kind: str) -> Spreads | None:
        return jab.spreads(self, kind)

    def jab_se(self, kind: str) -> tuple[Floats, Any]:
        key = ("jab", kind, self.memo["size"])
        return self._once(key, lambda: jab.combine(self.spreads(kind), self.se, kind))

    def source(self, calibrated: bool = False) -> Any:
        return self.options.error_source(self.statistic, calibrated)

    def _nested(self, source: Any) -> Nested:
        if not callable(source):
            return Nested(self.sample, source, self.options.n_inner, self.tolerance)
        formula = self._once(("formula", source), lambda: self._bind(source))
        if formula.lanes != self.sample.lanes:
            raise ValueError(
                f"the studentize function must return one standard error per output of "
                f"{self.statistic.name}, in the same order"
            )
        return Nested(self.sample, "formula", self.options.n_inner, self.tolerance, formula)

    def errors(self, source: Any) -> tuple[Floats, Floats]:
        """The data's standard error and each resample's, by one rule."""
        if source == "bootstrap":
            return self.se, self.shares()[0]
        nested = self._nested(source)
        own = self._once(("error", source), lambda: nested.standard_error(self.runner))
        return own, self._per_resample(("errors", source), nested.errors)[:, self._kept]

    def shares(self) -> Floats:
        key = ("shares", self.options.n_inner)
        return self._per_resample(key, self._nested("bootstrap").shares)[..., self._kept]

    def student_shares(self, source: Any) -> Floats:
        key = ("student_shares", source, self.options.n_inner)
        return self._per_resample(key, self._nested(source).student_shares)[:, self._kept]

    def roots(self, errors: Floats) -> Floats:
        return roots(self.replicates, self.estimate, errors, self.tolerance)

    @cached_property
    def _distributions(self) -> dict[Hashable, Distribution]:
        return {}

    def distribution_of(self, key: Hashable, values: Callable[[], Floats]) -> Distribution:
        """The distribution of other values per resample, sorted once for all levels."""
        if key not in self._distributions:
            defined = np.where(np.isnan(self.replicates), np.nan, values())
            self._distributions[key] = Distribution(defined, self.probabilities)
        return self._distributions[key]


def known_notes(sample: Sample) -> Ints:
    """The notes that need no resampling."""
    design = sample.design
    defined = sample.finite & np.isfinite(sample.estimate)
    found = notes_of(design.independent_units, sample.units, defined, sample.near_pole())
    return found | notes.FEW_UNITS * design.few_units


def notes_of(units: int, carrying: Any, defined: Any, near_pole: Any) -> Ints:
    """``carrying`` counts the units that have any weight."""
    doubts = notes.FEW_UNITS * (carrying < min(units, FEW_CLUSTERS)) | notes.NONSMOOTH * near_pole
    return notes.SINGLE * (units < 2) | np.where(defined, doubts, notes.NONFINITE)


def rounded_acceleration(deleted: Deleted, rounding: Floats) -> Floats:
    """The acceleration; zero where the deletions differ by no more than ``rounding`` can."""
    influence = deleted.influence
    # Built-in statistics give exact shifts, which at large n lie below their own rounding.
    flat = np.ptp(influence, axis=-1) * influence.shape[-1] <= rounding
    return np.where(flat, 0.0, jackknife.acceleration(influence))
