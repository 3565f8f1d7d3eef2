"""A formula of any statistics: each is evaluated on the same draws, and the formula applied."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot import _arrays, _kernels, _notes
from pdboot._caching import cached_property
from pdboot._schemes.base import Scheme
from pdboot._schemes.counted import Counted
from pdboot._schemes.deletions import MOST_GROUPS, Deleted
from pdboot._schemes.design import Design
from pdboot._schemes.ordinary import Ordinary
from pdboot._statistics.expressions import arithmetic
from pdboot._statistics.expressions.formula import Formula, Term
from pdboot._statistics.expressions.tree import Node
from pdboot._statistics.moment_form import CLEAR_OF_ZERO
from pdboot._statistics.sample import Batch, Evaluate, Sample, reach
from pdboot._typing import Array, Bools, Floats, Ints, Keys

_TRIALS = 199  # resamples, to see whether a denominator comes near zero


@dataclass(frozen=True)
class Composition:
    """Stands where a statistic has its class of samples, since the terms decide what that says."""

    kinds: tuple[Any, ...]  # the terms' classes
    alone: bool  # whether the formula is just its one term

    family = property(lambda self: max((k.family for k in self.kinds), key=_kernels.numpy_cost))
    has_quick_derivatives = False

    @property
    def deletes_weighted_rows_quickly(self) -> bool:
        return all(kind.deletes_weighted_rows_quickly for kind in self.kinds)

    def cost(self, design: Design, rows: int) -> int:
        return sum(kind.cost(design, rows) for kind in self.kinds)

    def has_quick_deletions(self, design: Design) -> bool:
        return all(kind.has_quick_deletions(design) for kind in self.kinds)

    def of(self, batch: Batch) -> Sample:
        statistic: Any = batch.request.statistic
        return self.of_rows(statistic, batch.own_design(), batch.streams, *batch.values())

    def of_rows(
        self, statistic: Formula, design: Design, streams: Keys, values: Floats, weights: Any
    ) -> Sample:
        terms = [term.bind(design, streams, values, weights) for term in statistic.terms]
        if self.alone:
            return terms[0]
        low = np.fmin.reduce(values, axis=-1, initial=np.inf)
        high = np.fmax.reduce(values, axis=-1, initial=-np.inf)
        signs = [term.sign(low, high) for term in statistic.terms]
        return Composed(statistic, design, streams, terms, signs)


def composition(terms: tuple[Term, ...], tree: Node) -> Any:
    return Composition(tuple(term.statistic.sample for term in terms), tree.op == "term")


@dataclass(frozen=True, eq=False)
class _Drawn(Scheme):
    """Some of another scheme's resamples, drawn once for all the terms."""

    source: Scheme
    held: Array

    whole = property(lambda self: self.source.whole)  # type: ignore[assignment]
    draws = property(lambda self: self.source.draws)

    def multipliers(self, start: int, stop: int) -> Array:
        return np.ascontiguousarray(self.held[:, start:stop])


@dataclass(eq=False)
class Composed(Sample):
    terms: list[Sample]
    signs: list[Any]  # of each term in every resample, or 0

    family = property(lambda self: self.statistic.sample.family)  # type: ignore[assignment]
    reweights = property(lambda self: all(term.reweights for term in self.terms))
    deletes_quickly = property(lambda self: all(term.deletes_quickly for term in self.terms))

    def _applied(self, values: list[Floats], tree: Node | None = None) -> Floats:
        return np.array(arithmetic.evaluate(tree or self.statistic.tree, term=values))

    @cached_property
    def estimate(self) -> Floats:
        return self._applied([term.estimate for term in self.terms])

    @cached_property
    def finite(self) -> Bools:
        return np.asarray(np.all([term.finite for term in self.terms], axis=0))

    def at(self, multipliers: Array) -> Floats:
        return self._applied([term.at(multipliers) for term in self.terms])

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        return self._applied(self._of_terms(scheme, start, stop))

    def _of_terms(self, scheme: Scheme, start: int, stop: int) -> list[Floats]:
        found: list[list[Floats]] = [[] for _ in self.terms]
        for first, end in _arrays.spans(start, stop, scheme.step):
            held, size = scheme.multipliers(first, end), end - first
            drawn = _Drawn(scheme.design, scheme.streams, scheme.compiled, size, scheme, held)
            for own, term in zip(found, self.terms, strict=True):
                own.append(term.replicates(drawn, 0, size))
        return [_arrays.joined(own) for own in found]

    def of_units(self, units: Ints, streams: Keys, counted: Design | None = None) -> Sample:
        design = self.design.expand(units if self.design.clusters is None else units[0, 0])[1]
        terms = [term.of_units(units, streams, counted) for term in self.terms]
        return Composed(self.statistic, counted or design, streams, terms, [1] * len(terms))

    def deleted(self, evaluate: Evaluate, budget: int | None = None) -> Deleted:
        """The formula of the terms' own deletions, unless one can only afford groups of units."""
        many = budget is not None and self.design.blocks.units > max(budget, MOST_GROUPS)
        if many and not self.deletes_quickly and self.design.frequencies is None:
            return super().deleted(evaluate, budget)
        each = []
        for term in self.terms:
            own = term.deleted(evaluate)
            each.append(term.estimate[:, None] + own.shifts if own.values is None else own.values)
        values = self._applied(each)
        return Deleted(values - self.estimate[:, None], own.strata, own.members, counts=own.counts)

    def deleted_spreads(self) -> tuple[Floats, Floats] | None:
        """With a quantile among the terms: their own, joined by the delta method."""
        if self.statistic.roughness != "quantile" or self.design.block or not self.deletes_quickly:
            return None
        estimates, spreads, pulls = [term.estimate for term in self.terms], [], []
        for at, term in enumerate(self.terms):
            if (closed := term.deleted_spreads()) is None:
                return None
            se = _arrays.norm(closed[0]) / np.sqrt(self.design.units)
            up, down = (
                self._applied([*estimates[:at], estimates[at] + step, *estimates[at + 1 :]])
                for step in (se, -se)
            )
            shifts = term.deleted(
                lambda own, scheme: own.replicates(scheme, 0, scheme.size)
            ).influence
            spreads.append(np.nan_to_num(closed[0] / se[:, None], nan=1))
            scale = np.where(se == 0, 0, (up - down) / 2 / _arrays.norm(shifts))
            pulls.append(shifts * scale[:, None])
        se = _arrays.norm(np.sum(pulls, axis=0))
        shares = np.einsum(
            "tlj,lj->tl", np.divide(pulls, se[:, None]), np.sum(pulls, axis=0) / se[:, None]
        )
        return se[:, None] * np.einsum("tl,tlj->lj", shares, spreads), se

    def unseen(self) -> Floats | None:
        estimates, shifts = [term.estimate[:, None] for term in self.terms], []
        for at, term in enumerate(self.terms):
            if (own := term.unseen()) is not None:
                moved = [*estimates[:at], estimates[at] + own * [-1, 1], *estimates[at + 1 :]]
                shifts.append(self._applied(moved) - self._applied(estimates))
        return reach(np.concatenate(shifts, axis=-1)) if shifts else None

    def notes(self) -> Any:
        notes, estimates, tried = 0, [term.estimate for term in self.terms], None
        for term in self.terms:
            notes |= term.notes()
        for node, either in arithmetic.denominators(self.statistic.tree, self.signs.__getitem__):
            kind = Ordinary if self.design.frequencies is None else Counted
            scheme = kind(self.design, self.streams, self.compiled, _TRIALS)
            tried = tried or self._of_terms(scheme, 0, _TRIALS)
            centre = self._applied(estimates, node)
            gaps = np.nan_to_num(self._applied(tried, node) - centre[:, None])
            near = np.abs(centre) < CLEAR_OF_ZERO * _arrays.norm(gaps) / np.sqrt(_TRIALS)
            notes |= _notes.where(either & near, _notes.NONSMOOTH)
        return notes
