"""``run(job)``: cut the work into parts, gather each part's evidence, and summarise it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdboot import _notes
from pdboot._inference import jab, summary
from pdboot._inference.evidence import Evidence
from pdboot._inference.p_values import Joint
from pdboot._inference.summary import Summary
from pdboot._pipeline import contrasts, permutations, schedule
from pdboot._pipeline.jab import spreads
from pdboot._pipeline.job import Job, Results
from pdboot._pipeline.options import Options
from pdboot._pipeline.part import Part
from pdboot._pipeline.schedule import MOST_AUTO, Held
from pdboot._pipeline.threads import Runner, quietly
from pdboot._schemes.base import Need


def run(job: Job, kept: Sequence[Part] | None = None) -> Results:
    """A fit passes the parts that it keeps, from ``schedule.plan``. Others go as each is done."""
    options = job.options
    if options.permutes:
        return permutations.test(job)
    parts = schedule.plan(job) if kept is None else kept
    if options.contrast:
        return contrasts.compare(job, parts)
    if not parts:
        return Results.none(job)
    held = None if kept is None else Held.of(parts, options)
    if held is not None and options.n_resamples == "auto":
        _check_growth(parts, options)
    joint = _joint(parts, options) if options.simultaneous else None
    found = schedule.each(parts, options, functools.partial(_summarise, options, held, joint))
    return Results.joined(found, options)


def influences(parts: Sequence[Part], options: Options) -> list[Any]:
    """For each part, the jackknife's influence values as (lanes, units); None without rows."""
    return schedule.each(parts, options, lambda part, r: part.influence(options, r), singly=True)


def _joint(parts: Sequence[Part], options: Options) -> Joint:
    """One family of all the lanes that vary. Every part is resampled for it, and stays so."""
    Held.of(parts, options)
    drawn = [part for part in parts if part.batch.design is not None]
    found = schedule.each(drawn, options, lambda part, runner: part.evidence(options, runner))
    joint = Joint(np.array([max(1, sum(np.count_nonzero(e.sound) for e in found))]), wide=True)
    while found and options.shows_dependence:
        if (e := found.pop()).sound.any():
            quietly(joint.add, e, np.zeros(len(e.estimate), np.intp), options.alternative)
    return joint


def _summarise(
    options: Options, held: Held | None, joint: Joint | None, part: Part, runner: Runner
) -> Results:
    columns = _columns(part, options, held or Held.of([part], options), joint, runner)
    results = part.results(columns)
    if held is None:
        part.clear()
    return results


def _columns(
    part: Part, options: Options, held: Held, joint: Joint | None, runner: Runner
) -> Summary:
    if part.batch.design is None:
        return part.blank(options)
    converged = options.n_resamples != "auto" or _grow(part, options, held, runner)
    e = _evidence(part, options, runner)
    if e.varied.any() and "z0" in options.columns:
        part.supply(e, Need.DELETIONS, runner)
    if e.varied.any() and (kind := options.jab_kind):
        if kind not in part.jab:
            found = spreads(e, part.batch, kind, lambda: part.delete(e.scheme, runner), runner)
            part.jab[kind] = jab.of_spreads(found, e.se, kind)
        e.jab = part.jab[kind]
    if e.varied.any() and _deletes_for_notes(part, options):
        part.supply(e, Need.DELETIONS, runner)
    columns = summary.jointly(e, options, joint, np.zeros(len(e.estimate), np.intp))
    columns["note"] |= _notes.where(not converged, _notes.EXTREME)
    return columns


def _deletes_for_notes(part: Part, options: Options) -> bool:
    """A user's function is never called for the sake of a note alone."""
    if options.resampler != "boot" and options.survey is None:
        return False
    held = bool(options.jab_kind) and part.deleted is not None
    return held or part.batch.request.statistic.function is None


def _evidence(part: Part, options: Options, runner: Runner) -> Evidence:
    """With what the scheme's variance rule needs, and what each interval's record asks for."""
    e = part.evidence(options, runner)
    part.prepare(e, options.method, options, runner)
    return e


def _excess(options: Options, part: Part, runner: Runner) -> float:
    """The bounds' largest Monte Carlo error, in multiples of the tolerance."""
    if part.batch.design is None or not (e := _evidence(part, options, runner)).varied.any():
        return 0
    alphas = summary.nominal_alphas(len(e.se), options)
    errors = summary.bound_errors(e, options, alphas) / e.se[:, None, None]
    return float(np.nan_to_num(errors[e.varied], posinf=0).max() / options.tolerance)


def _grow(part: Part, options: Options, held: Held, runner: Runner) -> bool:
    """Add resamples until the bounds' Monte Carlo error is within tolerance, or the cap is met.

    A fit grows only for its first summary; later ones are just checked.
    """
    most, part.grown = 0 if part.grown else MOST_AUTO, True
    while (excess := _excess(options, part, runner)) >= 1 and part.size < most:
        wanted = part.size * np.clip(1.2 * excess**2, 1.5, 16)
        size = min(int(-(-wanted // 1000) * 1000 - 1), MOST_AUTO)
        held.add(part.lanes * (size - part.size) * schedule.arrays_held(part, options))
        part.grow(size)
    return excess < 1


def _check_growth(parts: Sequence[Part], options: Options) -> None:
    """Refuse a fit as soon as its first resamples show that it would outgrow the limit."""
    widths = {p: p.lanes * schedule.arrays_held(p, options) for p in parts if not p.grown}
    expected = Held()

    def project(part: Part, runner: Runner) -> None:
        size = min(_excess(options, part, runner) ** 2 * part.size, MOST_AUTO)
        expected.add(int(widths[part] * size))

    if sum(widths.values()) * MOST_AUTO > schedule.MOST_KEPT:
        schedule.each(list(widths), dataclasses.replace(options, progress=False), project)
