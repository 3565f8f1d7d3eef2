"""A batch with what its resampling has yielded so far. A fit holds on to these."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdboot import _arrays, _kernels, _notes
from pdboot._inference import doubts, methods
from pdboot._inference.evidence import Evidence, SecondLevel, known_notes
from pdboot._inference.summary import Summary, blank
from pdboot._pipeline.batches import Batch
from pdboot._pipeline.job import COUNTS, Name, Results
from pdboot._pipeline.options import Options
from pdboot._pipeline.second_level import Nested
from pdboot._pipeline.simulated import Simulated
from pdboot._pipeline.threads import Runner
from pdboot._records import stored
from pdboot._schemes.base import Need, Scheme
from pdboot._schemes.deletions import Deleted, Derivatives
from pdboot._schemes.design import Design
from pdboot._schemes.parametric import Parametric
from pdboot._statistics.functions import FunctionSample
from pdboot._statistics.sample import Sample
from pdboot._typing import Bools, Floats, Ints


@stored("part")
@dataclass(eq=False)
class Part:
    """A method that takes a runner evaluates the statistic, unless the result is here already."""

    request: int
    batch: Batch
    size: int = 0  # resamples

    estimate: Floats | None = None
    finite: Bools | None = None
    names: list[Name] | None = None  # one per lane, if the statistic has several outputs
    replicates: Floats | None = None
    deleted: Deleted | None = None
    deleted_singly: Deleted | None = None  # if ``deleted`` made do with groups of units
    derivatives: Derivatives | None = None
    # By what it is, and then the source of its errors and n_inner, where it depends on them.
    second_level: dict[tuple[Any, ...], Floats] = field(default_factory=dict)
    jab: dict[str, tuple[Floats, Bools]] = field(default_factory=dict)  # by kind
    grown: bool = False  # whether n_resamples="auto" has settled on its size
    model_notes: Any = 0  # on the fit of a parametric scheme's model

    sample: Sample | None = field(default=None, init=False)  # not stored

    def __post_init__(self) -> None:
        request = self.batch.request
        if request.statistic.coefficients and self.names is None:
            own = (request.names[column] for column in self.batch.columns)
            self.names = [
                name._replace(column=t) for name in own for t in request.statistic.coefficients
            ]

    @property
    def lanes(self) -> int:
        return len(self.batch.groups if self.names is None else self.names)

    def per_lane(self, values: Any) -> Ints:
        """From a value for each of the batch's lanes, or for all, to one for each output."""
        if self.names is not None and np.ndim(values):
            values = np.repeat(values, self.lanes // len(values))
        return np.full(self.lanes, values, np.int64)

    def blank(self, options: Options) -> Summary:
        """The columns of lanes without rows, or with a missing value that may not be skipped."""
        empty = self.per_lane(self.batch.n) == 0
        estimate = np.where(empty, self.batch.request.statistic.when_empty, np.nan)
        return blank(estimate, np.where(empty, _notes.EMPTY, _notes.NONFINITE), options)

    def results(self, columns: Summary) -> Results:
        batch, codes, names = self.batch, np.arange(self.lanes), self.names
        if names is None:
            used = sorted(set(batch.columns.tolist()))
            names = [batch.request.names[column] for column in used]
            codes = np.array(used).searchsorted(batch.columns)
        block = 0 if batch.design is None else batch.design.block
        sizes = batch.observations, batch.n_missing
        counts = self.request, batch.groups, batch.columns, codes, *sizes, block
        return Results(columns | dict(zip(COUNTS, map(self.per_lane, counts), strict=True)), names)

    def clear(self) -> None:
        self.sample = self.replicates = self.deleted = self.derivatives = None
        self.second_level = {}

    def bind(self) -> Sample:
        """Bind the statistic to the rows, which finds the estimate."""
        if self.sample is not None:
            return self.sample
        request = self.batch.request
        with np.errstate(all="ignore"):
            sample = request.statistic.sample.of(self.batch)
            if self.estimate is None or self.finite is None:
                self.estimate, self.finite = sample.estimate, sample.finite
                if sample.outputs is not None:
                    own = (request.names[column] for column in self.batch.columns)
                    self.names = [output for name in own for output in sample.outputs.named(name)]
        self.sample, sample.estimate, sample.finite = sample, self.estimate, self.finite
        return sample

    def scheme(self, options: Options) -> Scheme:
        sample = self.bind()
        scheme = options.scheme_type.of(sample.design, sample.streams, sample.compiled, options)
        return scheme if scheme.size == self.size else replace(scheme, size=self.size)

    def evidence(self, options: Options, runner: Runner | None = None) -> Evidence:
        """With a runner, including what the scheme's variance rule needs."""
        sample, layout = self.bind(), self.batch.layout
        statistic, design, estimate = sample.statistic, sample.design, sample.estimate
        units: Any = design.independent_units
        freedom: Any = design.freedom
        if layout.has_zero_weights or self.batch.sizes is not None:
            weights: Any = self.batch.weights()
            units, freedom = map(self.per_lane, design.units_with_weight(weights))
        defined = sample.finite & np.isfinite(estimate)
        notes = known_notes(design.independent_units, units, defined, sample.notes())
        notes |= _notes.where(
            self.per_lane(design.few_units) | self._is_cut_off(options), _notes.FEW_UNITS
        )
        rounding, scheme = statistic.precision * np.abs(estimate), self.scheme(options)
        e = Evidence(statistic, scheme, estimate, rounding, notes, units, freedom, sample)
        e.unseen = sample.unseen()
        if runner is not None and e.sound.any():
            self.supply(e, e.scheme.needs, runner)
        return e

    def _is_cut_off(self, options: Options) -> bool:
        """Whether it looks like a survey's total for a group, whose size is not really fixed."""
        layout = self.batch.layout
        designed = layout.weights is not None and options.strata is not None
        grouped = layout.codes is not None and layout.frequencies is None
        totals = getattr(self.batch.request.statistic, "totals", False)
        return designed and grouped and totals and not self.batch.is_domain

    def supply(self, e: Evidence, needs: Need, runner: Runner) -> None:
        if Need.REPLICATES in needs:
            more = functools.partial(self._replicates, e.scheme, runner)
            self.replicates = self._extended(self.replicates, more)
            e.replicates = e.scheme.rescaled(e, self.replicates)
            e.notes = e.notes | (e.scheme.doubts(e) | self.model_notes) * e.sound
        if Need.DELETIONS in needs and e.deleted is None:
            e.deleted = self.delete(e.scheme, runner)
            e.tally = e.scheme.tally(e, e.deleted)
            e.effective_units = self._effective_units(e.scheme.design)
            e.high_moments = self._high_moments(e.deleted)
        if Need.DERIVATIVES in needs:
            if self.derivatives is None:
                self.derivatives = self.bind().derivatives(runner.evaluate)
            e.derivatives = self.derivatives

    def _effective_units(self, design: Design) -> Floats | None:
        weights = self.batch.weights()
        if weights is None and design.clusters is None:
            return None
        counts = design.effective_units(np.ones((1, design.rows)) if weights is None else weights)
        return np.repeat(counts, self.lanes // len(counts))

    def _high_moments(self, deleted: Deleted) -> Any:
        """A function of one column shows them in its deletions of single rows."""
        statistic = self.batch.request.statistic
        if statistic.function is None or deleted.shifts.shape[-1] != self.batch.own_design().rows:
            return False
        values = self.batch.values()[0]
        if values.shape[1] != 1:
            return False
        influence = deleted.influence.reshape(len(values), -1, values.shape[-1])
        return doubts.of_high_moments(values[:, 0], influence)

    def prepare(self, e: Evidence, asked: Sequence[str], options: Options, runner: Runner) -> None:
        """Supply what the records of these interval methods ask for."""
        for name in asked if (e.varied | doubts.lacks_events(e)).any() else ():
            if name == "auto":
                self.supply(e, Need.DELETIONS, runner)
            for method in methods.resolved(name, e):
                interval = methods.INTERVALS[method]
                self.supply(e, interval.needs, runner)
                if interval.tests is not None:
                    e.second_level[method] = self._pivots(e, runner)
                if interval.errors or interval.shares:
                    e.second_level[method] = self.nest(e, method, options, runner)

    def _pivots(self, e: Evidence, runner: Runner) -> SecondLevel:
        """What the wild bootstrap needs of each resample, as (lanes, resamples, 5)."""

        def more(start: int) -> Floats:
            tasks = (e.sample.scores.pivots(e.scheme, t) for t in range(e.sample.terms))
            each = [
                runner.collect(task, start, self.size, e.sample.step, True, 0) for task in tasks
            ]
            return np.stack(each, axis=1).reshape(self.lanes, 5, -1)

        held = self._extended(self.second_level.get(("pivots",)), more)
        self.second_level["pivots",] = held
        return SecondLevel(e.sample.scores.errors, held.swapaxes(1, 2))

    def _replicates(self, scheme: Scheme, runner: Runner, start: int) -> Floats:
        source: Any = self.bind()
        if isinstance(scheme, Parametric):
            source = Simulated.of(self.batch, scheme.model)
            self.model_notes = self.per_lane(source.notes())
        values = runner.evaluate(source, scheme, start)
        if (infinite := np.isinf(values)).any():
            values[infinite] = np.nan
        values[~self.bind().finite] = np.nan
        return values

    def _extended(self, held: Floats | None, more: Callable[[int], Floats]) -> Floats:
        """Values for ``size`` resamples, of which the first may be held already."""
        if held is None:
            return more(0) if self.size else np.empty((self.lanes, 0))
        done = held.shape[-1]
        return held if done >= self.size else np.concatenate([held, more(done)], axis=-1)

    def delete(self, scheme: Scheme, runner: Runner) -> Deleted:
        """Deletions that only serve an interval may cost no more than its resamples."""
        if self.deleted is None:
            budget = None if Need.DELETIONS in scheme.needs else self.size
            self.deleted = self.bind().deleted(runner.evaluate, budget)
        return self.deleted

    def influence(self, options: Options, runner: Runner) -> Floats | None:
        """(n - 1) times the mean of the leave-one-out values less each one, within strata."""
        if (design := self.batch.design) is None:
            return None
        strata, e = design.blocks.strata, self.evidence(options, runner)
        if design.independent_units < 2:
            return np.full((self.lanes, strata[-1]), np.nan)
        if e.derivatives is not None:
            influence = _arrays.deviations(e.derivatives.influence, strata, design.frequencies)
        else:
            held = self.deleted_singly or self.deleted
            if held is None or held.shifts.shape[-1] != strata[-1]:  # BCa made do with groups
                held = self.deleted_singly = e.sample.deleted(runner.evaluate)
            influence = held.influence
        return influence * _arrays.per_member(design.blocks.stratum_sizes, strata)

    def nest(self, e: Evidence, method: str, options: Options, runner: Runner) -> SecondLevel:
        """The second level that the interval's record asks for."""
        interval, n_inner = methods.INTERVALS[method], options.n_inner
        source = options.error_source(interval, e.statistic)

        def held(key: tuple[Any, ...], source: Any) -> Floats:
            """The first part of the key names the method of ``Nested`` that finds the values."""

            def more(start: int) -> Floats:
                return getattr(self._nested(e, source, n_inner), key[0])(start, runner)

            self.second_level[key] = self._extended(self.second_level.get(key), more)
            return self.second_level[key]

        se = errors = shares = None
        if source == "bootstrap":
            errors = held(("shares", n_inner), source)[0]
        elif source is not None:
            if ("error", source) not in self.second_level:
                own = self._nested(e, source, n_inner).standard_error(runner)
                self.second_level["error", source] = own
            se, errors = self.second_level["error", source], held(("errors", source), source)
        if interval.shares == "studentized":
            shares = held(("student_shares", source, n_inner), source)
        elif interval.shares:
            shares = held(("shares", n_inner), "bootstrap")[2 if interval.shares == "roots" else 1]
        rough = source == "jackknife" and e.statistic.roughness != "smooth"
        return SecondLevel(se, errors, shares, n_inner, _notes.where(rough, _notes.NONSMOOTH))

    def _nested(self, e: Evidence, source: Any, n_inner: int) -> Nested:
        formula = FunctionSample.of(self.batch, source) if callable(source) else None
        if formula is not None and formula.lanes != self.lanes:
            raise ValueError(
                f"the studentize function must return one standard error per output of "
                f"{e.statistic.name}, in the same order"
            )
        source = source if formula is None else "formula"
        return Nested(e.sample, e.scheme, e.estimate, e.tolerance, source, n_inner, formula)

    def grow(self, size: int) -> None:
        sample = self.bind()
        _kernels.expect(sample.family, sample.design.units * (size - self.size))
        self.size, self.jab = size, {}
