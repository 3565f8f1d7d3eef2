"""A reduction of rows that depend on another reduction, so that each resample has its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot._caching import cached_property
from pdboot._schemes.design import Design
from pdboot._statistics.expressions import arithmetic
from pdboot._statistics.expressions.formula import Formula, Term
from pdboot._statistics.expressions.tree import Node
from pdboot._statistics.sample import RowSample, Sample
from pdboot._typing import Array, Bools, Floats

_DRAWS_A_ROW = 40  # take as long as making and reducing one row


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
        """Each resample of each lane becomes a lane, with a stream of one resample."""
        shape = (self.lanes, multipliers.shape[1], self.design.rows)
        leaves = {"term": [term.at(multipliers)[..., None] for term in self._terms]}
        leaves["input"] = list(self.values.swapaxes(0, 1)[:, :, None])
        trees: list[Node] = self.statistic.tree.children
        made = [np.broadcast_to(arithmetic.evaluate(tree, **leaves), shape) for tree in trees]
        count = shape[0] * shape[1]
        values = np.stack(made, axis=2).reshape(count, len(made), shape[2])
        by_lane = np.repeat(multipliers, self.lanes // len(multipliers), axis=0)
        by_lane = by_lane.reshape(count, 1, -1)
        if (infinite := np.isinf(values)).any():  # harmless in a row that was not drawn
            values[infinite & (self.design.per_row(by_lane) == 0)] = np.nan
        weights: Any = None if self.weights is None else np.repeat(self.weights, shape[1], axis=0)
        sample = self.statistic.outer.bind(self.design, np.zeros(count, np.uint64), values, weights)
        return sample.at(by_lane).reshape(shape[:2])
