"""The evidence on a difference or a ratio, from that on the two groups compared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdboot import _arrays, _notes
from pdboot._inference import summary
from pdboot._inference.evidence import Evidence
from pdboot._inference.jab import Spreads
from pdboot._inference.mover import Arms
from pdboot._schemes.deletions import Deleted, Tally
from pdboot._schemes.design import FEW_IN_STRATUM
from pdboot._statistics.moment_form import CLEAR_OF_ZERO
from pdboot._typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pair:
    """Lanes of one batch, each against a lane of its reference's batch."""

    sides: Sequence[Evidence]
    lanes: Ints  # (2, comparisons)
    ratio: bool
    paired: bool  # whether the two draw the same clusters

    def both(self, get: Callable[[Evidence], Any]) -> list[Any]:
        found = zip((np.asarray(get(e)) for e in self.sides), self.lanes, strict=True)
        return [v[lanes] if v.ndim else np.full(len(lanes), v) for v, lanes in found]

    @property
    def arms(self) -> list[Arms]:
        """Kept with each side, which may be in many pairs."""
        for side in self.sides:
            side.arms = side.arms or summary.arms(side)
        return [side.arms for side in self.sides]

    def each_arms(self, get: Callable[[Arms], Any]) -> list[Any]:
        return [get(arms)[lanes] for arms, lanes in zip(self.arms, self.lanes, strict=True)]

    def of(self, resamples: Ints) -> "Pair":
        """From some of the resamples. Only the arms read them, and only if they are in use."""
        if self.sides[0].arms is None:
            return self
        return replace(self, sides=[side.of(resamples) for side in self.sides])

    def resampled(self) -> Evidence:
        """With the estimate and the replicates alone."""
        combine, first = np.divide if self.ratio else np.subtract, self.sides[0]
        own, reference = self.both(lambda side: side.estimate)
        estimate = combine(own, reference)
        size = np.abs(estimate) if self.ratio else np.maximum(np.abs(own), np.abs(reference))
        notes = np.bitwise_or(*self.both(lambda side: side.notes))
        notes |= _notes.where(~np.isfinite(estimate), _notes.NONFINITE)
        rounding = first.statistic.precision * size
        e = Evidence(first.statistic, first.scheme, estimate, rounding, notes, None, None)
        if first.replicates is not None:
            e.replicates = combine(*self.both(lambda side: side.replicates))
            e.replicates[np.isinf(e.replicates)] = np.nan
        return e

    def evidence(self) -> Evidence:
        """With the deletions, the degrees of freedom and the notes too."""
        e = self.resampled()
        e.notes |= np.bitwise_or(*self.both(_hidden_doubts))
        if self.ratio:
            near_zero = self.both(lambda side: np.abs(side.estimate) < CLEAR_OF_ZERO * side.se)[1]
            e.notes |= _notes.where(near_zero, _notes.NONSMOOTH)
        e.deleted, e.freedom = self._deleted(e.estimate), self._freedom(e.estimate)
        e.tally, e.units, e.sides = e.scheme.tally(e, e.deleted), e.freedom + 1, self
        if self.paired:
            e.effective_units = np.minimum(*self.both(lambda side: side.effective_units))
        if self.ratio and e.replicates is None:
            e.log_error = self._log_error()
        return e

    def _log_error(self) -> Floats:
        """By the delta method, so that it is the same whichever group is the reference."""
        own, reference = self.both(lambda side: side.deleted.shifts / side.estimate[:, None])
        strata = [side.deleted.strata for side in self.sides]
        if self.paired:
            found = Tally.of(own - reference, strata[0])
        else:
            apart = np.concatenate([own, reference], axis=-1)
            found = Tally.of(apart, _joined(*strata), _counts(*(s.deleted for s in self.sides)))
        error, signed = found.standard_error(), np.logical_and(*self.both(lambda s: s.keeps_sign))
        return np.where(signed & (error > self.sides[0].statistic.precision), error, np.nan)

    def _deleted(self, estimate: Floats) -> Deleted:
        base = self.both(lambda side: side.estimate)[1][:, None]

        def shifts(own: Any, reference: Any) -> Floats:
            if self.ratio:
                return (own - estimate[:, None] * reference) / (base + reference)
            return own - reference

        first, second = (side.deleted for side in self.sides)
        own, reference = self.both(lambda side: side.deleted.shifts)
        # Supplied replicates pair the groups without naming the clusters, so rows are deleted.
        if self.paired and self.sides[0].scheme.design.clusters is not None:
            return Deleted(shifts(own, reference), first.strata, first.members)
        apart = np.concatenate([shifts(own, 0), shifts(0, reference)], axis=-1)
        return Deleted(apart, _joined(first.strata, second.strata), counts=_counts(first, second))

    def _variance_shares(self, estimate: Floats, errors: Sequence[Floats]) -> Floats:
        """The part of the contrast's variance that each independent side brings, (lanes, 2)."""
        parts = np.stack([errors[0], errors[1] * (estimate if self.ratio else 1)], axis=-1)
        return (parts / _arrays.norm(parts)[:, None]) ** 2

    def _freedom(self, estimate: Floats) -> Floats:
        """Welch's (1947) and Satterthwaite's (1946), if the sides are independent."""
        freedoms = np.stack(self.both(lambda side: side.freedom), axis=-1)
        if self.paired:
            return freedoms.min(axis=-1)
        errors = self.both(lambda side: side.deleted.tally.standard_error())
        welch = 1 / (self._variance_shares(estimate, errors) ** 2 / freedoms).sum(axis=-1)
        return np.fmax(welch, freedoms.min(axis=-1))

    def spreads(self, estimate: Floats, own: Spreads, reference: Spreads) -> Spreads:
        """Of independent sides: deleting a unit changes only its own side's share of the error."""
        shares = self._variance_shares(estimate, self.both(lambda side: side.se))
        relative, noise = [], np.zeros(len(shares))
        for share, spreads, lanes in zip(shares.T, (own, reference), self.lanes, strict=True):
            moved = share[:, None] * (spreads.relative[lanes] ** 2 - 1)
            relative.append(np.sqrt(1 + np.where(share[:, None] > 0, moved, 0)))
            noise += np.where(share > 0, share * share * spreads.noise[lanes], 0)
        strata = _joined(own.strata, reference.strata)
        return Spreads(np.concatenate(relative, axis=-1), noise, strata, _counts(own, reference))


def _hidden_doubts(side: Evidence) -> Ints:
    """The other side's variation would hide these, though this side's error is as doubtful."""
    notes = _notes.where(side.se == 0, _notes.CONSTANT) | side.errors.notes & _notes.NONSMOOTH
    return notes | _notes.where(side.units < FEW_IN_STRATUM, _notes.FEW_UNITS)


def _counts(first: Deleted | Spreads, second: Deleted | Spreads) -> Ints | None:
    if first.counts is None or second.counts is None:
        return None
    return np.concatenate([first.counts, second.counts])


def _joined(first: Ints, second: Ints) -> Ints:
    return np.concatenate([first, second[1:] + first[-1]])
