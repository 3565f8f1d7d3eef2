"""A smooth formula of moments is a moment statistic itself, whose terms share their sums."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pdboot import _notes
from pdboot._caching import cached_property
from pdboot._statistics.expressions import arithmetic
from pdboot._statistics.expressions.formula import Formula, filled
from pdboot._statistics.moment_form import (
    CLEAR_OF_ZERO,
    Form,
    MomentForm,
    OfSums,
    complex_step,
    effective_rows,
)
from pdboot._statistics.sample import reach
from pdboot._typing import EPS, Array, Floats

Mask = tuple[int, ...]  # the inputs whose gaps a term skips


class Feature(NamedTuple):
    """A row's weight, or zero in a gap, times a product of scaled inputs."""

    mask: Mask
    factors: tuple[tuple[int, bool], ...] = ()  # an input, and whether it is centred


@dataclass(frozen=True, kw_only=True, repr=False)
class SummedFormula(OfSums, Formula):
    def form(self, values: Floats, weight: Floats, weighted: bool) -> Form:
        odd = ~np.isfinite(values)
        usual = filled(values, odd) if odd.any() else values
        forms = [term.statistic.form(term.of(usual), weight, weighted) for term in self.terms]
        gappy: Any = np.isnan(values).any(axis=(0, 2)).tolist()
        masks = [tuple(sorted({i for i in term.reads if gappy[i]})) for term in self.terms]
        return FormulaForm(self, forms, masks, usual.min(-1), usual.max(-1), weighted)


@dataclass(frozen=True, eq=False)
class FormulaForm(Form):
    """The features are the terms' own; then, where units differ in size, a row's weight; then,
    with weights, whether it is positive under each mask."""

    statistic: SummedFormula
    forms: list[MomentForm]  # one per term
    masks: list[Mask]
    low: Floats  # (lanes, inputs)
    high: Floats
    weighted: bool

    def take(self, lanes: Array) -> "FormulaForm":
        forms = [form.take(lanes) for form in self.forms]
        return replace(self, forms=forms, low=self.low[lanes], high=self.high[lanes])

    @cached_property
    def proportion(self) -> Array:
        return self.forms[0].proportion & self.statistic.is_one_term

    @cached_property
    def unit(self) -> Floats:
        return np.ones((len(self.low), 1))

    @cached_property
    def _by_term(self) -> list[list[Feature]]:
        """Each term's powers and then, if it is a mean with gaps, its weight."""
        by_term = []
        for (statistic, reads), mask in zip(self.statistic.terms, self.masks, strict=True):
            inputs = (sorted(np.repeat(reads, power).tolist()) for power in statistic.powers)
            own = [Feature(mask, tuple((i, statistic.centred) for i in some)) for some in inputs]
            by_term.append(own + [Feature(mask)] * bool(mask and not statistic.totals))
        return by_term

    @cached_property
    def _places(self) -> dict[Feature, int]:
        distinct = dict.fromkeys(feature for own in self._by_term for feature in own)
        return {feature: place for place, feature in enumerate(distinct)}

    @cached_property
    def _counted(self) -> list[Mask]:
        """Those that have a feature to count their rows. Without weights, the weight does."""
        return list(dict.fromkeys([(), *self.masks])) if self.weighted else []

    @property
    def width(self) -> int:
        return len(self._places)

    def features(self, values: Floats, weights: Floats | None, sized: bool) -> Floats:
        scaled: dict[tuple[int, bool], Floats] = {}
        for term, form in zip(self.statistic.terms, self.forms, strict=True):
            keys = [(i, term.statistic.centred) for i in term.reads]
            if not scaled.keys() >= set(keys):
                own = term.of(values)
                own = np.where(np.isinf(own), own, form.standardised(own))
                scaled |= dict(zip(keys, own.swapaxes(0, 1), strict=True))
        smooth = [*self._places, *[Feature(())] * (sized or self.weighted)]
        listed = [*smooth, *map(Feature, self._counted)]
        out = np.empty((len(values), len(listed), values.shape[-1]))
        out[:] = 1 if weights is None else weights[:, None]
        out[:, len(smooth) :] = out[:, len(smooth) :] > 0
        for feature, (mask, factors) in zip(out.swapaxes(0, 1), listed, strict=True):
            for factor in factors:
                feature *= scaled[factor]
            for i in mask:
                feature[np.isnan(values[:, i])] = 0
        return out

    def smooth(self, features: Array) -> Array:
        return features[:, : features.shape[1] - len(self._counted)]

    def rows(self, sums: Floats, units: Any) -> Any:
        """The rows in all, and then those of each term, along a new first axis."""
        counts: dict[Mask, Any] = {(): sums[:, self.width] if sums.shape[1] > self.width else units}
        counts |= {own.mask: sums[:, at] for own, at in self._places.items() if not own.factors}
        counts |= {mask: sums[:, self.width + 1 + i] for i, mask in enumerate(self._counted)}
        each = [counts.get(mask, counts[()]) for mask in [(), *self.masks]]
        return np.array(np.broadcast_arrays(*each, np.empty((1, 1)))[:-1], float)

    def units(self, rows: Any) -> Any:
        return rows[0]

    def trials(self, features: Floats) -> tuple[Any, Any] | None:
        statistic, form, mask = self.statistic, self.forms[0], self.masks[0]
        if not statistic.linear or statistic.counts or (statistic.totals and features.shape[1] > 1):
            return None
        count, rows = form.weight, self.rows(features, 1)[1]
        if mask and not statistic.totals:
            count = effective_rows(features[:, self._places[Feature(mask)]], rows)
        elif self.weighted:
            count = effective_rows(features[:, self.width], rows)
        alike = (self.low == self.high) & np.isin(self.low, (0, 1))
        count = np.where(form.proportion | alike[:, 0], count, np.nan)
        return count, form.weight if statistic.totals else 1.0

    def unseen(self, sums: Floats, rows: Any) -> Floats | None:
        if self.statistic.is_one_term:
            return None  # a share on its own has ``trials``
        values, tree = self._terms(sums.swapaxes(0, 1), rows), self.statistic.tree
        estimate, shifts = arithmetic.evaluate(tree, term=values), []
        for at, (term, form) in enumerate(zip(self.statistic.terms, self.forms, strict=True)):
            if not term.statistic.linear or term.statistic.counts:
                continue
            low, high, own = self.low[:, term.reads], self.high[:, term.reads], values[at]
            none, every = (low == 0) & (high == 0), (low == 1) & (high == 1)
            if term.statistic.totals:
                step = none * form.weight[:, None] / rows[0]
            else:
                step = (1.0 * none - every) / rows[1 + at]
            if step.any():
                moved = [*values[:at], own + step, *values[at + 1 :]]
                shifts.append(arithmetic.evaluate(tree, term=moved) - estimate)
        return reach(np.concatenate(shifts, axis=-1)) if shifts else None

    def _terms(self, sums: Sequence[Array] | Array, rows: Any) -> list[Array]:
        values = []
        for form, features, count in zip(self.forms, self._by_term, rows[1:], strict=True):
            own = [sums[self._places[feature]] for feature in features]
            if form.statistic.totals:  # not by way of a mean, so that a count stays whole
                values.append(own[0] * np.ldexp(1.0, form.exponents))
                continue
            if len(own) == form.width and len(sums) > self.width:
                own.append(sums[self.width])
            value = form.unscaled(form.scaled(own, count))
            if form.statistic.locates:  # a mean of zeros must be zero, as it may be a denominator
                rounded = np.abs(value.real) <= 64 * EPS * np.abs(form.centres)
                value = value - np.where(rounded, value.real, 0)
            values.append(value)
        return values

    def scaled(self, sums: Sequence[Array] | Array, rows: Any) -> Array:
        return np.array(arithmetic.evaluate(self.statistic.tree, term=self._terms(sums, rows)))

    def notes(self, sums: Floats, rows: Any, scatter: Callable[[], Floats]) -> Any:
        terms, notes = self.statistic.terms, 0
        for form, features in zip(self.forms, self._by_term, strict=True):
            at = [self._places[feature] for feature in features]
            notes |= form.notes(sums[:, at], None, lambda at=at: scatter()[:, at][..., at])  # type: ignore[misc]
        tree = self.statistic.tree
        for node, either in arithmetic.denominators(
            tree, lambda t: terms[t].sign(self.low, self.high)
        ):

            def below(own: Any, node: Any = node) -> Array:
                return np.asarray(arithmetic.evaluate(node, term=self._terms(own, rows)))

            gradient = complex_step(below, self.smooth(sums))[..., 0]
            error = np.sqrt(np.einsum("la,lab,lb->l", gradient, scatter(), gradient))
            near = np.abs(below(sums.swapaxes(0, 1)))[:, 0] < CLEAR_OF_ZERO * error
            notes |= _notes.where(either & near, _notes.NONSMOOTH)
        return notes
