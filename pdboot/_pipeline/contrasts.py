"""Runs a contrast: resamples every group, and then sets each lane against its reference's."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot import _arrays, _notes
from pdboot._inference import jab, methods, summary
from pdboot._inference.contrasts import Pair
from pdboot._inference.evidence import Evidence
from pdboot._inference.jab import Spreads
from pdboot._inference.p_values import Joint
from pdboot._inference.summary import Summary
from pdboot._pipeline import schedule
from pdboot._pipeline.jab import counted, spreads
from pdboot._pipeline.job import COUNTS, Job, Results
from pdboot._pipeline.options import Options
from pdboot._pipeline.part import Part
from pdboot._pipeline.threads import SERIAL, Runner
from pdboot._schemes.base import Need
from pdboot._typing import Ints
from pdboot._warnings import warn


class _Side(NamedTuple):
    evidence: Evidence
    spreads: Spreads | None = None


def contrasted(kind: Any, options: Options) -> Any:
    """The kind of this call's estimates, given the statistic's."""
    if options.contrast == "ratio":
        return type(kind)("number")
    return kind.spread if options.contrast else kind


def compare(job: Job, parts: Sequence[Part]) -> Results:
    options = job.options
    kinds = {name.kind.name for request in job.requests for name in request.names}
    if options.contrast == "ratio" and "datetime" in kinds:
        raise TypeError("a ratio of datetimes has no meaning; use kind='difference'")
    if Need.REPLICATES in options.scheme_type.needs:
        schedule.Held.of(parts, options)
    work = _Comparisons(job)
    pieces = schedule.each(parts, options, work.resample)
    groups = Results.joined(pieces, options) if parts else Results.none(job)
    lanes, (own, reference) = groups.lanes, _matched(job, groups)

    absent, combine = reference < 0, np.divide if options.contrast == "ratio" else np.subtract
    with np.errstate(all="ignore"):
        base = np.where(absent, np.nan, lanes["estimate"][reference])
        notes = lanes["note"][own, 0] | np.where(absent, _notes.EMPTY, lanes["note"][reference, 0])
        found = summary.blank(combine(lanes["estimate"][own], base), notes, options)
        sound = np.flatnonzero(notes & _notes.UNUSABLE == 0)
        for at, columns in work.run(parts, own[sound], reference[sound]):
            for key, values in columns.items():
                found[key][sound[at]] = values
    found |= {key: lanes[key][own] for key in COUNTS}
    for key in ("n", "n_missing"):
        found[key] += lanes[key][reference] * ~absent
    names = [name._replace(kind=contrasted(name.kind, options)) for name in groups.names]
    return Results(found, names, job.layout.is_paired)


def simultaneous_families(by_reference: Ints, options: Options) -> Ints:
    """The comparisons that are adjusted together, given those with the same reference lane."""
    if options.simultaneous == "all":
        return np.zeros_like(by_reference)
    if options.simultaneous and len(np.unique(by_reference)) == len(by_reference) > 0:
        warn(
            "simultaneous=True adjusts over the groups that share a reference, and there is only "
            "one, so it changes nothing; to adjust over the metrics and segments too, pass "
            "simultaneous='all'"
        )
    return by_reference


def _side(part: Part, options: Options, runner: Runner) -> _Side:
    e = part.evidence(options, runner)
    if not e.sound.any():
        return _Side(e)
    part.supply(e, Need.DELETIONS, runner)
    if methods.combines(options.method) and not part.batch.is_domain:
        part.prepare(e, ["auto"], options, runner)
    if not options.jab_kind or part.batch.is_domain:
        return _Side(e)
    return _Side(e, spreads(e, part.batch, options.jab_kind, lambda: e.deleted, runner))


def _matched(job: Job, groups: Results) -> tuple[Ints, Ints]:
    """The lanes that are compared, and the reference lane of each; -1 if it has none."""
    kinds: dict[Any, Any] = {}
    numbers: dict[Any, int] = {}
    identities = np.zeros(len(groups.names), np.int64)
    for code in np.unique(groups.lanes["name"]).tolist():
        name = groups.names[code]
        identities[code] = numbers.setdefault(same := name._replace(kind=None), len(numbers))
        # Times that a function returns are counted from a point of each group's own.
        if kinds.setdefault(same, name.kind) != name.kind:
            raise TypeError(
                f"cannot contrast the times that {name.statistic} returns; have it return a "
                "number, such as seconds since a fixed date"
            )
    group = groups.lanes["group"]
    cells = job.matching.families[group] * len(numbers) + identities[groups.lanes["name"]]
    bases = np.flatnonzero(job.matching.is_reference[group])
    own = np.flatnonzero(~job.matching.is_reference[group])
    return own, np.append(bases, -1)[pd.Index(cells[bases]).get_indexer(cells[own])]


class _Comparisons:
    """Contrasts with the same reference lane form a family for simultaneous intervals."""

    def __init__(self, job: Job) -> None:
        self._options, self._is_reference = job.options, job.matching.is_reference
        self._sides: dict[Part, _Side] = {}
        self._sets: dict[Part, list[tuple[Ints, Part]]] = defaultdict(list)  # with each reference

    def resample(self, part: Part, runner: Runner) -> Results:
        """A domain's deletions span the units of all, so only the reference's are kept."""
        options = self._options
        if part.batch.design is None:
            return part.results(part.blank(options))
        if not part.batch.is_domain or self._is_reference[part.batch.groups].any():
            e = self._sides.setdefault(part, _side(part, options, runner)).evidence
        else:
            e = self._resampled(part, runner)
        return part.results(summary.blank(e.estimate, e.notes, options))

    def _resampled(self, part: Part, runner: Runner) -> Evidence:
        if part in self._sides:
            return self._sides[part].evidence
        e = part.evidence(self._options)
        part.supply(e, e.scheme.needs & Need.REPLICATES, runner)
        part.sample = None
        return e

    def run(self, parts: Sequence[Part], own: Ints, reference: Ints) -> list[tuple[Ints, Summary]]:
        options = self._options
        self._families = simultaneous_families(reference, options)
        self._joint = Joint.of(self._families, options)
        offsets = _arrays.offsets_of(np.array([part.lanes for part in parts], np.int64))
        homes = np.searchsorted(offsets, [own, reference], side="right") - 1
        self._lanes = [own, reference] - offsets[homes]
        for at in _arrays.classes(*homes):
            part, base = parts[homes[0, at[0]]], parts[homes[1, at[0]]]
            self._sets[part].append((at, base))
            if self._joint is not None and options.shows_dependence:
                e = self._pair(self._resampled(part, SERIAL), at, base).resampled()
                self._joint.add(e, self._families[at], options.alternative)
        if all(part in self._sides for part in self._sets):  # what is left is quick
            options = dataclasses.replace(options, progress=False)
        found = schedule.each(list(self._sets), options, self._compare)
        return [piece for pieces in found for piece in pieces]

    def _pair(self, e: Evidence, at: Ints, base: Part) -> Pair:
        ratio, paired = self._options.contrast == "ratio", base.batch.is_domain
        return Pair((e, self._sides[base].evidence), self._lanes[:, at], ratio, paired)

    def _compare(self, part: Part, runner: Runner) -> list[tuple[Ints, Summary]]:
        options, kind, pieces = self._options, self._options.jab_kind, []
        side = self._sides.get(part) or _side(part, options, runner)
        for at, base in self._sets[part]:
            pair, other = self._pair(side.evidence, at, base), self._sides[base]
            e, found = pair.evidence(), None
            if kind and e.varied.any():
                if pair.paired:
                    found = counted(e, kind, functools.partial(getattr, e, "deleted"), runner)
                elif side.spreads is not None and other.spreads is not None:
                    found = pair.spreads(e.estimate, side.spreads, other.spreads)
                e.jab = jab.of_spreads(found, e.se, kind)
            pieces.append((at, summary.jointly(e, options, self._joint, self._families[at])))
        if part not in self._sides:
            part.clear()
        return pieces
