"""The record of a compiled expression."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from pdboot._schemes.design import Design
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.tree import Node
from pdboot._statistics.sample import Sample
from pdboot._typing import Floats, Keys


class Term(NamedTuple):
    """A statistic within a formula, and which of the formula's inputs it reads."""

    statistic: Any
    reads: tuple[int, ...]

    def of(self, values: Floats) -> Floats:
        """Its own among the inputs (lanes, inputs, rows)."""
        return values if self.reads == tuple(range(values.shape[1])) else values[:, self.reads]

    def bind(self, design: Design, streams: Keys, values: Floats, weights: Floats | None) -> Sample:
        """A formula skips its own gaps. Any other statistic is given no weight on them."""
        values = self.of(values)
        gaps: Any = np.isnan(values).any(axis=1)
        if gaps.any() and not isinstance(self.statistic, Formula):
            weights = ~gaps * (1.0 if weights is None else weights)
            values = filled(values, gaps[:, None])
        return self.statistic.sample.of_rows(self.statistic, design, streams, values, weights)

    def sign(self, low: Floats, high: Floats) -> Any:
        """Of its value on any resample, or 0 if it may have either, given each input's range."""
        if self.statistic.bounds[0] >= 0:
            return 1
        low, high = low[:, self.reads[0]], high[:, self.reads[0]]
        follows = self.statistic.on_times in ("same", "durations")  # a location or a total
        return (low >= 0) * 1 - (low < 0) * (high <= 0) if follows else 0


@dataclass(frozen=True, kw_only=True, repr=False)
class Formula(Statistic):
    """``tree`` over the values of ``terms``, which read the floats of ``inputs``.

    A front end evaluates the inputs once, on the columns themselves. NaN in one is a gap, which
    only the terms that read it skip.
    """

    source: Node  # all of it, with nothing but "reduce" for a reduction
    inputs: tuple[Node, ...]  # a value for each row, the same in every resample
    terms: tuple[Term, ...]
    tree: Node
    drops: Literal["all", "any", "none"] = "all"  # a row goes if this many of its columns are gaps

    @property
    def only_extremes(self) -> bool:
        return all(node.args[0].only_extremes for node in self.source.walk() if node.op == "reduce")

    @property
    def is_one_term(self) -> bool:
        return bool(self.tree.op == "term")


def typical(values: Floats) -> Floats:
    """The median of the values that are there, along the last axis; 0 if none is."""
    if not values.shape[-1]:
        return np.zeros((*values.shape[:-1], 1))
    middle = np.maximum(np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True) - 1, 0) // 2
    return np.nan_to_num(np.take_along_axis(np.sort(values), middle, axis=-1), posinf=0, neginf=0)


def filled(values: Floats, gaps: Any) -> Floats:
    """With a typical value in the gaps, which then move neither the centre nor the scale."""
    return np.where(gaps, typical(np.where(gaps, np.nan, values)), values)
