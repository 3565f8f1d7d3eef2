"""Runs a permutation test: pools each group with its reference, and permutes their labels."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot import _arrays, _notes
from pdboot._inference import permutations, summary
from pdboot._pipeline import contrasts, schedule
from pdboot._pipeline.batches import Batch, by_gaps, count_missing
from pdboot._pipeline.job import Job, Layout, Request, Results
from pdboot._pipeline.options import Options
from pdboot._pipeline.part import Part
from pdboot._pipeline.threads import Runner
from pdboot._schemes import design as designs
from pdboot._schemes.design import Design
from pdboot._schemes.relabelling import Relabelling
from pdboot._statistics.sample import Sample
from pdboot._typing import Bools, Floats, Ints

_MOST_VALUES = 2**21  # rows, or permutations, over a batch's lanes


class _Found(NamedTuple):
    results: Results
    each: Floats | None  # as ``Tested.each``
    draws: Any  # equal where the permutations are the same


def test(job: Job) -> Results:
    options = job.options
    parts = [
        Part(number, batch)
        for number, own in enumerate(job.requests)
        for batch in _pooled(job, own)
    ]
    for part in parts:
        part.size = int(options.n_resamples)
    if options.simultaneous:
        schedule.Held.of(parts, options)
    found = schedule.each(parts, options, functools.partial(_tested, options))
    results = (
        Results.joined([own.results for own in found], options) if parts else Results.none(job)
    )
    if options.simultaneous and parts:
        lanes, adjusted = results.lanes, _adjusted(job, results, found)[:, None]
        at_floor = lanes["p_value"] * (lanes["n_resamples"] + 1) < 2.5
        lanes["note"] |= _notes.where(
            at_floor & (adjusted > permutations.USUAL_LEVEL), _notes.EXTREME
        )
        lanes["p_value"] = adjusted
    names = [name._replace(kind=contrasts.contrasted(name.kind, options)) for name in results.names]
    return Results(results.lanes, names, job.layout.is_paired)


def _pooled(job: Job, request: Request) -> Iterator[Batch]:
    """Batches that each have the rows of a group and of its reference."""
    layout, families = job.layout, job.matching.families
    references = {families[own]: own for own in np.flatnonzero(job.matching.is_reference)}
    gaps, columns = count_missing(layout, request, counted=True), np.arange(len(request.values))
    for group in np.flatnonzero(~job.matching.is_reference).tolist():
        pool = np.unique([group, references.get(families[group], group)])
        groups, lacking = np.full(len(columns), group), gaps[pool].sum(axis=0)
        lanes = Batch(layout, request, groups, columns, 0, lacking, None, pool=pool)
        rows = np.sort(layout.rows_of(pool))
        for alike, kept in by_gaps(lanes, rows):
            own, alike = _in_first(layout, kept, group), dataclasses.replace(alike, n=len(kept))
            if own.any() and not own.all() and (layout.skipna or len(kept) == len(rows)):
                design, arranged = _arranged(layout, kept, own)
                alike = dataclasses.replace(alike, design=design, arranged=arranged)
            most = _MOST_VALUES // max(len(kept), int(job.options.n_resamples))
            step = most if request.statistic.function is None else 1
            yield from (alike.take(slice(*s)) for s in _arrays.spans(0, len(alike.groups), step))


def _in_first(layout: Layout, rows: Ints, group: int) -> Bools:
    assert layout.codes is not None
    return np.asarray(layout.codes[rows] == group)


def _arranged(layout: Layout, rows: Ints, own: Bools) -> tuple[Design, Ints]:
    """A unit is a cluster's rows in one group. If it has rows in both, those two are a stratum."""
    strata = np.zeros(len(rows), np.intp) if layout.strata is None else layout.strata[rows]
    clusters = None
    if layout.clusters is not None:
        labels = _arrays.by_first_appearance(layout.clusters[rows])
        clusters = 2 * labels + own
        if layout.leaders is not None:
            in_both = np.isin(labels, labels[own]) & np.isin(labels, labels[~own])
            strata = np.where(in_both, strata.max() + 1 + labels, strata)
    order, design = designs.arrange(strata, clusters)
    if layout.frequencies is not None:
        design = dataclasses.replace(design, frequencies=layout.frequencies[rows[order]])
    return design, rows[order]


def _tested(options: Options, part: Part, runner: Runner) -> _Found:
    batch, design = part.batch, part.batch.design
    if design is None:
        gappy = (part.per_lane(batch.n_missing) > 0) & (not batch.layout.skipna)
        notes = np.where(gappy, _notes.NONFINITE, _notes.EMPTY)
        return _Found(part.results(summary.blank(notes * np.nan, notes, options)), None, None)
    sample, rows = part.bind(), batch.rows()[0]
    own = _in_first(batch.layout, rows, batch.groups[0])
    streams = batch.layout.streams[batch.groups[:1]]
    scheme = Relabelling.between(
        design, streams, sample.compiled, design.totals(own.astype(float)) > 0, part.size
    )
    task = functools.partial(_differences, sample, scheme, options.studentize is not False)
    values = runner.collect(task, 0, scheme.size, sample.step, sample.threaded, 2)
    estimate = values[0, :, 0] if sample.statistic.function is not None else _observed(batch, own)
    values[1][~(sample.finite & np.isfinite(estimate))] = np.nan
    keep, alternative = bool(options.simultaneous), options.alternative
    if alternative == "two-sided" and values[3].all() and not scheme.listed:
        values[1], alternative = permutations.sizes(values[1], scheme.is_even), "greater"
    found = permutations.tested(values[1], values[2, :, 0], scheme.listed, alternative, keep)
    columns = summary.blank(estimate, found.notes, options)
    columns["p_value"][:, 0], columns["n_resamples"][:] = found.p_value, scheme.size - 1
    part.clear()
    return _Found(part.results(columns), found.each, (batch.groups[0], hash(rows.tobytes())))


def _differences(
    sample: Sample, scheme: Relabelling, studentize: bool, start: int, stop: int
) -> Floats:
    """Stacked: the difference, what is compared, its rounding, and whether it is studentized."""
    own, rest, error = sample.in_two(scheme, start, stop)
    gap, rounding = own - rest, 64 * sample.statistic.precision * (np.abs(own) + np.abs(rest))
    if error is None or not studentize:
        return np.stack([gap, gap, np.nan_to_num(rounding), np.zeros_like(gap)])
    t = np.where(np.abs(gap) <= rounding, 0, gap / error)
    return np.stack([gap, t, np.nan_to_num(rounding / error, posinf=0), np.ones_like(gap)])


def _observed(batch: Batch, own: Bools) -> Floats:
    """From each group's own rows, since a resample's total is scaled to the size of the pool."""
    statistic, (values, weights), estimates = batch.request.statistic, batch.values(), []
    counts = batch.own_design().frequencies
    for rows in own, ~own:
        design = Design(
            np.array([0, rows.sum()]), frequencies=None if counts is None else counts[rows]
        )
        some = values[..., rows], None if weights is None else weights[:, rows]
        estimates.append(statistic.sample.of_rows(statistic, design, batch.streams, *some).estimate)
    return np.asarray(estimates[0] - estimates[1])


def _adjusted(job: Job, results: Results, found: list[_Found]) -> Floats:
    lanes = results.lanes
    sizes = [len(own.results.lanes["name"]) for own in found]
    each = [
        own.each if own.each is None else own.each[i]
        for own, n in zip(found, sizes, strict=True)
        for i in range(n)
    ]
    blocks = np.repeat(
        pd.factorize(pd.Series([own.draws for own in found], dtype=object))[0], sizes
    )
    labels = [name._replace(kind=None) for name in results.names]
    identities = pd.factorize(pd.Series(labels, dtype=object))[0][lanes["name"]]
    families = job.matching.families[lanes["group"]] * len(labels) + identities
    families = contrasts.simultaneous_families(families, job.options)
    adjusted = np.empty(len(each))
    for same in _arrays.classes(families):
        p_values = lanes["p_value"][same, 0]
        adjusted[same] = permutations.step_down(p_values, [each[i] for i in same], blocks[same])
    return adjusted
