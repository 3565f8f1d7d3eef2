"""Differences and ratios between each group and its reference."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._engine.absence import Spreads
from pdboot._engine.design import FEW_IN_STRATUM
from pdboot._engine.jackknife import Deleted
from pdboot._engine.moment_form import CLEAR_OF_ZERO
from pdboot._engine.plans import Plan
from pdboot._engine.runner import SERIAL, Runner
from pdboot._inference import analysis, jab, jackknives, notes, p_values, summary
from pdboot._inference.analysis import Part
from pdboot._inference.evidence import Evidence, known_notes, rounded_acceleration
from pdboot._inference.options import Options
from pdboot._inference.summary import Summary
from pdboot._typing import Floats, Ints


class _Pair(Evidence):
    """Lanes of one part, each against a lane of another."""

    runner = SERIAL

    def __init__(self, sides: Sequence[tuple[Part, Ints]], options: Options) -> None:
        self._sides, self._options, self._ratio = sides, options, options.contrast == "ratio"
        self._memo: dict[str, Floats] = {}
        first, second = (part.sample for part, _ in sides)
        assert first is not None and second is not None
        self._sample, self.statistic = first, first.statistic
        self.paired = first.design.clusters is not None and bool(first.keys[0] == second.keys[0])
        self._own, self._reference = self._both(lambda part: part.sample.estimate)
        self.estimate = self._combined(self._own, self._reference)
        sizes = np.maximum(np.abs(self._own), np.abs(self._reference))
        self.magnitude = np.abs(self.estimate) if self._ratio else sizes
        self.notes = np.bitwise_or(*self._both(lambda part: part.memo["notes"]))
        self.notes |= notes.NONFINITE * ~np.isfinite(self.estimate)
        if self._ratio:
            error = self._both(lambda part: part.memo["se"])[1]
            self.notes |= notes.NONSMOOTH * (np.abs(self._reference) < CLEAR_OF_ZERO * error)

    def _both(self, get: Callable[[Any], Any]) -> list[Any]:
        return [get(part)[lanes] for part, lanes in self._sides]

    def _combined(self, own: Floats, reference: Floats) -> Floats:
        return own / reference if self._ratio else own - reference

    def _all_replicates(self) -> Floats:
        if "replicates" not in self._memo:
            values = self._combined(*self._both(lambda part: part.memo["replicates"]))
            self._memo["replicates"] = np.where(np.isfinite(values), values, np.nan)
        return self._memo["replicates"]

    def _shift(self, own: Any, reference: Any) -> Floats:
        if not self._ratio:
            return own - reference
        return (own - self.estimate[:, None] * reference) / (self._reference[:, None] + reference)

    @cached_property
    def deleted(self) -> Deleted:
        first, second = (part.memo["deleted"] for part, _ in self._sides)
        own, reference = self._both(lambda part: part.memo["deleted"].shifts)
        if self.paired:
            return Deleted(self._shift(own, reference), first.strata, first.members)
        shifts = np.concatenate([self._shift(own, 0), self._shift(0, reference)], axis=-1)
        return Deleted(shifts, _joined(first.strata, second.strata))

    @cached_property
    def acceleration(self) -> Floats:  # type: ignore[override]
        return rounded_acceleration(self.deleted, self.statistic.precision * self.magnitude)

    def _variance_shares(self, errors: Sequence[Floats]) -> Floats:
        """The part of the contrast's variance that each independent side brings, (lanes, 2)."""
        parts = np.stack([errors[0], errors[1] * (self.estimate if self._ratio else 1)], axis=-1)
        return (parts / _arrays.norm(parts)[:, None]) ** 2

    @cached_property
    def freedom(self) -> Any:  # type: ignore[override]
        """Welch and Satterthwaite's, if the sides are independent."""
        freedoms = np.stack(self._both(lambda part: part.per_lane(part.sample.freedom)), axis=-1)
        if self.paired:
            return freedoms.min(axis=-1)
        errors = self._both(lambda part: part.memo["deleted"].standard_error())
        welch = 1 / (self._variance_shares(errors) ** 2 / freedoms).sum(axis=-1)
        return np.fmax(welch, freedoms.min(axis=-1))

    @property
    def units(self) -> Any:  # type: ignore[override]
        return self.freedom + 1

    @property
    def plan(self) -> Plan:
        return self._sample.draws()

    def standardised(self) -> Floats:
        return jab.standardised(self.replicates, self.estimate, self.distribution)

    def jab_se(self, kind: str) -> tuple[Floats, Any]:
        if self.paired:
            return jab.combine(jab.counted(self, kind), self.se, kind)
        found = [part.memo["spreads"] for part, _ in self._sides]
        if None in found:
            return jab.combine(None, self.se, kind)
        shares = self._variance_shares(self._both(lambda part: part.memo["se"]))
        relative, noise = [], np.zeros(len(shares))
        for share, spreads, (_, lanes) in zip(shares.T, found, self._sides, strict=True):
            moved = share[:, None] * (spreads.relative[lanes] ** 2 - 1)
            relative.append(np.sqrt(1 + np.where(share[:, None] > 0, moved, 0)))
            noise += np.where(share > 0, share * share * spreads.noise[lanes], 0)
        strata = _joined(found[0].strata, found[1].strata)
        return jab.combine(Spreads(np.concatenate(relative, axis=-1), noise, strata), self.se, kind)


def _joined(first: Ints, second: Ints) -> Ints:
    return np.concatenate([first, second[1:] + first[-1]])


def prepare(parts: Sequence[Part], options: Options) -> Summary:
    """Resample every group. Returns the lanes, as ``analysis.gather`` does, to be matched up."""
    found = analysis.run(parts, options, functools.partial(_prepare, options))
    return analysis.gather(parts, found, options)


def _prepare(options: Options, part: Part, runner: Runner) -> Summary:
    part.prepare()
    if part.sample is None:
        return part.blank(options)
    bits = known_notes(part.sample)
    if (bits & summary.UNUSABLE).all():
        return summary.blank(part.sample.estimate, bits, options)
    if options.resampler == "jack":
        j = part.jackknife(options, runner)
        part.memo |= {"se": np.where(j.se <= j.rounding, 0, j.se), "deleted": j.deleted}
        bits = j.notes
    else:
        e, leaders = part.evidence(options, runner), part.batch.layout.leaders
        part.memo |= {"se": np.where(summary.constant_lanes(e), 0, e.se), "deleted": e.deleted}
        alone = leaders is None or np.count_nonzero(leaders == leaders[part.batch.groups[0]]) == 1
        if options.jab and alone:
            part.memo["spreads"] = e.spreads(options.jab)
    # The other side's variation would hide these, though this side's error is as doubtful.
    doubts = notes.CONSTANT * (part.memo["se"] == 0)
    doubts |= notes.FEW_UNITS * (part.sample.units < FEW_IN_STRATUM)
    part.memo["notes"] = bits | doubts
    return summary.blank(part.sample.estimate, bits, options)


def compare(
    parts: Sequence[Part], lanes: Summary, own: Ints, reference: Ints, options: Options
) -> Summary:
    """A result for each lane in ``own``, against the lane in ``reference``; -1 if it has none.

    Contrasts with the same reference lane form a family for simultaneous intervals.
    """
    absent = reference < 0
    with np.errstate(all="ignore"):
        base = np.where(absent, np.nan, lanes["estimate"][reference])
        estimate = lanes["estimate"][own]
        estimate = estimate / base if options.contrast == "ratio" else estimate - base
        bits = lanes["note"][own, 0] | np.where(absent, notes.EMPTY, lanes["note"][reference, 0])
        result = summary.blank(estimate, bits, options)
        sound = np.flatnonzero(bits & summary.UNUSABLE == 0)
        _fill(result, parts, sound, own, reference, options)
    for name in ("request", "group", "column", "block"):
        result[name] = lanes[name][own]
    for name in ("n", "n_missing"):
        result[name] = lanes[name][own] + lanes[name][reference] * ~absent
    return result


def _fill(
    result: Summary, parts: Sequence[Part], rows: Ints, own: Ints, reference: Ints, options: Options
) -> None:
    offsets = _arrays.offsets_of(np.array([part.lanes for part in parts], np.int64))
    homes = [np.searchsorted(offsets, side, side="right") - 1 for side in (own, reference)]

    def pair(at: Ints) -> _Pair:
        sides = zip((own, reference), (home[at[0]] for home in homes), strict=True)
        return _Pair([(parts[i], side[at] - offsets[i]) for side, i in sides], options)

    sets = [rows[same] for same in _arrays.classes(homes[0][rows], homes[1][rows])]
    joint = None
    if options.simultaneous:
        joint = p_values.Joint(np.bincount(reference[rows]))
        for at in sets if options.resampler == "boot" else []:
            joint.add(pair(at), reference[at], options.alternative)
    for at in sets:
        e, alphas = pair(at), summary.nominal_alphas(len(at), options)
        if joint is not None:
            alphas = joint.alphas(reference[at], alphas)
        found = (_bootstrapped if options.resampler == "boot" else _jackknifed)(e, options, alphas)
        if joint is not None:
            found["p_value"] = joint.p_values(reference[at], found["p_value"])
        for name, values in found.items():
            result[name][at] = values


def _bootstrapped(e: _Pair, options: Options, alphas: Floats) -> Summary:
    found = summary.of_bootstrap(e, options, alphas)
    null = float(options.contrast == "ratio")
    for variant, (method, _) in enumerate(options.variants):
        used = found["ci_method"][:, variant]
        sides = p_values.inverted(e, summary.method_for(e, method), null, used == "percentile")
        p = p_values.for_alternative(sides, options.alternative)
        found["p_value"][:, variant] = np.where(np.isnan(found["se"]), np.nan, p)
    return found


def _jackknifed(e: _Pair, options: Options, alphas: Floats) -> Summary:
    rounding = e.statistic.precision * e.magnitude
    bits = e.notes | notes.NONSMOOTH * (e.statistic.roughness != "smooth")
    jackknife = jackknives.of_deleted(e.estimate, e.deleted, rounding, bits, e.freedom)
    found = jackknives.summarise(jackknife, options, alphas)
    gap = e.estimate - float(options.contrast == "ratio")
    t = np.stack([gap, -gap], axis=-1) / found["se"][:, None]
    t[(np.abs(gap) <= rounding) & (found["se"] == 0)] = np.inf
    for variant, (method, _) in enumerate(options.variants):
        sides = (
            scipy.special.stdtr(np.reshape(e.freedom, (-1, 1)), t)
            if method == "t"
            else scipy.special.ndtr(t)
        )
        found["p_value"][:, variant] = p_values.for_alternative(sides, options.alternative)
    return found
