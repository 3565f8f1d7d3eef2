"""A reduction of rows that depend on another reduction, so that each resample has its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot._caching import cached_property
from pdboot._schemes.base import Scheme
from pdboot._schemes.design import Design
from pdboot._statistics.expressions import arithmetic
from pdboot._statistics.expressions.formula import Formula, Term
from pdboot._statistics.expressions.tree import Node
from pdboot._statistics.sample import RowSample, Sample
from pdboot._typing import Array, Bools, Floats, Ints

_DRAWS_A_ROW = 40  # take as long as making and reducing one row
_FEW_CLASSES, _FEW_ROWS = 32, 50


@dataclass(frozen=True, kw_only=True, repr=False)
class NestedFormula(Formula):
    """``outer`` reduces the children of ``tree``, which are formulas of inputs and terms."""

    outer: Term


@dataclass(eq=False)
class NestedSample(RowSample):
    family = "windows"
    reweights = property(lambda self: self.statistic.roughness == "smooth")

    @classmethod
    def cost(cls, design: Design, rows: int) -> int:
        return _DRAWS_A_ROW * max(rows, design.units)

    @property
    def step(self) -> int:
        return super().step // _DRAWS_A_ROW + 1

    @cached_property
    def _terms(self) -> list[Sample]:
        rows = self.design, self.streams, self.values, self.weights
        return [term.bind(*rows) for term in self.statistic.terms]

    @cached_property
    def finite(self) -> Bools:
        return np.asarray(~np.isinf(self.values).any(axis=(1, 2)))

    def at(self, multipliers: Array) -> Floats:
        by_lane = np.repeat(multipliers, self.lanes // len(multipliers), axis=0)
        outer = self._outer([term.at(multipliers) for term in self._terms], by_lane)
        return outer.at(by_lane.reshape(outer.lanes, 1, -1)).reshape(self.lanes, -1)

    def _outer(self, inner: list[Floats], by_lane: Array) -> Sample:
        """Each resample of each lane as a lane with its own stream, given the terms' values."""
        shape = (*by_lane.shape[:2], self.design.rows)
        leaves = {"term": [values[..., None] for values in inner]}
        leaves["input"] = list(self.values.swapaxes(0, 1)[:, :, None])
        trees: list[Node] = self.statistic.tree.children
        made = [np.broadcast_to(arithmetic.evaluate(tree, **leaves), shape) for tree in trees]
        values, count = np.stack(made, axis=2), shape[0] * shape[1]
        if (infinite := np.isinf(values)).any():  # harmless in a row that was not drawn
            values[infinite & (self.design.per_row(by_lane) == 0)[:, :, None]] = np.nan
        values = values.reshape(count, len(made), shape[2])
        weights: Any = None if self.weights is None else np.repeat(self.weights, shape[1], axis=0)
        return self.statistic.outer.bind(self.design, np.zeros(count, np.uint64), values, weights)

    @cached_property
    def _classes(self) -> Ints | None:
        """Numbers each lane's deletions by the values that they leave the terms, if those are few,
        as they are for a quantile."""
        plain = self.design.plain and self.design.frequencies is None
        if not plain or any(t.statistic.roughness == "smooth" for t in self._terms):
            return None
        outer = self._outer([t.estimate[:, None] for t in self._terms], np.ones((self.lanes, 1, 1)))
        if not all(sample.deletes_quickly for sample in (outer, *self._terms)):
            return None
        shifts = np.stack([term.deleted(_directly).shifts for term in self._terms], axis=-1)
        classes = np.array(
            [np.unique(own, axis=0, return_inverse=True)[1].ravel() for own in shifts]
        )
        return classes if classes.max() < _FEW_CLASSES else None

    deletes_quickly = property(
        lambda self: self.design.units > _FEW_ROWS and self._classes is not None
    )

    def leave_one_out(self) -> Floats:
        """Within a class the rows are fixed, so the outer statistic's own deletions serve."""
        classes: Any = self._classes
        rows = self.design, np.zeros(self.lanes, np.uint64), self.values, self.weights
        terms, shifts = [term.bind(*rows) for term in self.statistic.terms], np.empty(classes.shape)
        for members in (classes == number for number in range(classes.max() + 1)):
            kept = np.arange(self.design.units) != members.argmax(axis=-1)[:, None, None]
            outer = self._outer([term.at(kept.view(np.uint8)) for term in terms], kept | True)
            moved = (outer.estimate - self.estimate)[:, None] + outer.deleted(_directly).shifts
            shifts[members] = moved[members]
        return shifts


def _directly(sample: Sample, scheme: Scheme) -> Floats:
    return sample.replicates(scheme, 0, scheme.size)
