"""A moment statistic of rows that lie in several places, which only exchange sums.

There are three passes over each stretch of rows, and what one finds is merged before the next:
``Extent`` fixes the centre and scale, ``Sums`` gives the replicates, and ``Deletions`` the
jackknife. The schemes, the draws and the formulas are those of the same rows in one array.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._inference import jab, methods
from pdboot._inference.evidence import Evidence, known_notes
from pdboot._inference.summary import Summary, summarise
from pdboot._pipeline.jab import DELTA_FROM, checked, countable
from pdboot._pipeline.options import Options
from pdboot._pipeline.threads import SERIAL, Runner
from pdboot._schemes.base import Need, Scheme
from pdboot._schemes.deletions import Deleted, Tally
from pdboot._schemes.design import Design
from pdboot._statistics import registry
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.formula import typical
from pdboot._statistics.moment_form import Form, OfSums
from pdboot._statistics.moment_totals import Totals
from pdboot._typing import Floats, Ints, Keys

_CHUNK = 2**15  # rows whose features are held at once; a whole number of tiles
_TYPICAL = 101  # rows
_RESAMPLES_AT_ONCE = 2**10


def obstacles(options: Options, statistics: Sequence[Statistic]) -> Iterator[tuple[str, str]]:
    """What needs the rows in one place, and what to use instead."""
    moments = [name for name, own in registry.FIXED.items() if isinstance(own, OfSums)]
    for statistic in statistics:
        if not isinstance(statistic, OfSums):
            yield statistic.name, f"use {', '.join(moments)} or a smooth formula of those"
    for name in ("survey", "strata", "cluster", "block", "frequencies"):
        if getattr(options, name) is not None:
            yield name, "leave it out"
    allowed = methods.names(options.resampler, lambda interval: interval.from_replicates)
    for method in options.method:
        if method not in allowed:
            yield f"method={method!r}", f"use one of {', '.join(allowed)}"
    if isinstance(options.n_resamples, str):
        yield f"n_resamples={options.n_resamples!r}", "pass a count"
    if options.simultaneous:
        yield "simultaneous", "leave it out"
    if options.jab == "plain":
        yield "jab='plain'", "use 'corrected'"
    if options.kind != "delete-1":
        yield f"kind={options.kind!r}", "use 'delete-1'"
    scheme = options.scheme_type
    if (
        scheme.intervals
        or scheme.of(_design(2), np.zeros(1, np.uint64), False, options).draws is None
    ):
        yield options.scheme_text, "use 'ordinary'"


class Rows(NamedTuple):
    """A stretch of one lane's rows. Only a formula's may have gaps."""

    values: Floats  # (columns read, rows)
    weights: Floats | None

    @property
    def size(self) -> int:
        return self.values.shape[-1]

    def features(self, form: Form, start: int, stop: int) -> Floats:
        """(1, features, rows)."""
        weights = None if self.weights is None else self.weights[None, start:stop]
        return form.features(self.values[None, :, start:stop], weights, sized=False)


class Extent(NamedTuple):
    size: int
    weight: float
    marks: Floats  # (columns, 3): the lowest, a typical and the highest value
    sums: Floats  # of each column, weighted
    present: Ints  # values in each column

    @classmethod
    def of(cls, rows: Rows) -> "Extent":
        values, weights = rows
        present = np.count_nonzero(~np.isnan(values), axis=1)
        middle = typical(values[:, :: max(1, -(-present.min() // _TYPICAL))])
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        marks = np.column_stack([low, np.clip(middle[:, 0], low, high), high])
        if weights is None:
            return cls(rows.size, rows.size, marks, values.sum(axis=1), present)
        return cls(rows.size, weights.sum(), marks, (values * weights).sum(axis=1), present)

    @classmethod
    def merged(cls, parts: Sequence["Extent"]) -> "Extent":
        sizes, weights, marks, sums, present = map(np.array, zip(*parts, strict=True))
        middles = []
        for values, counts in zip(marks[..., 1].T, present.T, strict=True):
            order = np.argsort(values)  # the median of the stretches' medians, by their rows
            middles.append(values[order[np.searchsorted(counts[order].cumsum(), counts.sum() / 2)]])
        ends = [np.fmin.reduce(marks[..., 0]), middles, np.fmax.reduce(marks[..., 2])]
        return cls(
            int(sizes.sum()), weights.sum(), np.column_stack(ends), sums.sum(0), present.sum(0)
        )


class Sums(NamedTuple):
    totals: Totals
    resampled: Any  # what ``Scheme.stretch_sums`` gives, or 0 if nothing is drawn

    @classmethod
    def merged(cls, parts: Sequence["Sums"]) -> "Sums":
        totals, resampled = zip(*parts, strict=True)
        return cls(Totals.merged(totals), sum(resampled))


class Deletions(NamedTuple):
    """Over the rows deleted in turn."""

    shifts: Tally  # of the statistic
    spreads: Tally  # the delta method's error for n draws from the other rows
    listed: Floats  # (2, rows): both for each row, if jab_se may have to be counted

    @classmethod
    def merged(cls, parts: Sequence["Deletions"]) -> "Deletions":
        shifts, spreads, listed = zip(*parts, strict=True)
        return cls(Tally.merged(shifts), Tally.merged(spreads), np.hstack(listed))


class SplitLane(NamedTuple):
    """A lane after the first pass. In each method, ``first`` of its rows come before ``rows``."""

    extent: Extent
    form: Form
    stream: Keys
    options: Options

    @classmethod
    def of(cls, extent: Extent, statistic: Any, stream: Keys, options: Options) -> "SplitLane":
        weight, weighted = np.array([extent.weight], float), options.weights is not None
        marks = extent.marks
        if (gappy := extent.present < extent.size).any():
            marks = np.column_stack([marks, np.where(gappy, np.nan, marks[:, 1])])
        form = statistic.form(marks[None], weight, weighted)
        return cls(extent, form, stream, options)

    def scheme(self, draws: int = 0) -> Scheme:
        family = self.form.statistic.sample.family
        _kernels.expect(family, draws)
        design, compiled = _design(self.extent.size), _kernels.active(family)
        return self.options.scheme_type.of(design, self.stream, compiled, self.options)

    def _chunks(self, rows: Rows, first: int) -> Iterator[tuple[Floats, int]]:
        for start, stop in _arrays.spans(0, rows.size, _CHUNK):
            yield rows.features(self.form, start, stop), first + start

    def totals(self, rows: Rows, first: int) -> Totals:
        each = ((own, np.array([0, own.shape[-1]]), at) for own, at in self._chunks(rows, first))
        return Totals.merged([Totals.of(self.form, *own).with_scatter(own[0]) for own in each])

    def _counts_jab(self, totals: Totals) -> bool:
        return not self.form.linear(totals.sums) and countable(self.scheme())

    def deletions(self, rows: Rows, first: int, totals: Totals) -> Deletions:
        parts, listed = [], self.options.jab_kind and self._counts_jab(totals)
        for own, start in self._chunks(rows, first):
            shifts = (totals.deletions(own, start) - totals.whole) * self.form.unit
            spreads = totals.spreads(own, start) if self.options.jab_kind else np.zeros((1, 1))
            tallies = [Tally.of(values, np.array([0, values.size])) for values in (shifts, spreads)]
            each = np.concatenate([shifts, spreads]) if listed else np.empty((2, 0))
            parts.append(Deletions(tallies[0], tallies[1], each))
        return Deletions.merged(parts)

    def summary(self, sums: Sums, deletions: Deletions) -> Summary:
        form, totals, n, scheme = self.form, sums.totals, self.extent.size, self.scheme()
        estimate = form.estimate(totals.sums, n, lambda: self.extent.sums[None])
        units, finite = np.ravel(form.units(totals.rows)), np.isfinite(totals.sums).all()
        doubts = form.notes(totals.sums, totals.rows, lambda: totals.scatter[..., 0])
        notes = known_notes(n, units, finite & np.isfinite(estimate), doubts)
        rounding, freedom = form.statistic.precision * np.abs(estimate), np.maximum(1, units - 1)
        e = Evidence(form.statistic, scheme, estimate, rounding, notes, units, freedom)
        e.tally, e.unseen = deletions.shifts, form.unseen(totals.sums, totals.rows)
        if Need.REPLICATES in scheme.needs:
            drawn = scheme.merged_sums(sums.resampled)
            values = form.value(drawn, form.rows(drawn, n) if scheme.whole else totals.rows)
            e.replicates = np.where(np.isfinite(values), values, np.nan)
        if self.options.jab_kind and e.varied.any():
            e.jab = self._jab(e, totals, deletions)
        return summarise(e, self.options)

    def _jab(self, e: Evidence, totals: Totals, found: Deletions) -> Any:
        large, delta_error = self.extent.size >= DELTA_FROM, totals.delta_error()
        if self._counts_jab(totals):
            closed = (found.listed[1:], delta_error) if large else None
            deleted = Deleted(found.listed[:1], totals.strata)
            return jab.of_spreads(checked(e, closed, lambda: deleted, SERIAL), e.se, "corrected")
        agrees = large and not jab.disagrees(delta_error, e.distribution).any()
        if not agrees and not self.form.linear(totals.sums):
            return jab.of_spreads(None, e.se, "corrected")
        relative = found.spreads._replace(reach=found.spreads.reach / e.se)
        return jab.of_tally(relative, np.zeros(1), e.se, "corrected")


@functools.lru_cache(maxsize=4)
def _design(n: int) -> Design:
    """Few are kept, since the tiles of a billion rows take 50 MB."""
    return Design(np.array([0, n]))


def resampled(lanes: Sequence[tuple[SplitLane, Rows]], first: int, runner: Runner) -> list[Floats]:
    """What rows ``first`` onward add to each resample, for lanes that share them and the draws."""
    lead, end = lanes[0][0], first + lanes[0][1].size
    scheme, out = lead.scheme(len(lanes) * lead.extent.size * lead.scheme().size), np.zeros(1)
    cuts = [first, *range(first - first % _CHUNK + _CHUNK, end, _CHUNK), end]
    for start, stop in itertools.pairwise(cuts):
        each = [rows.features(lane.form, start - first, stop - first) for lane, rows in lanes]
        task = scheme.stretch_sums(np.concatenate(each, axis=1), start)
        out = out + runner.collect(task, 0, scheme.size, _RESAMPLES_AT_ONCE, threaded=True, cost=0)
    *own, shared = np.split(out, np.cumsum([features.shape[1] for features in each]), axis=1)
    return [np.concatenate([sums, shared], axis=1) for sums in own]
