"""Gini's coefficient: the mean distance between two rows, over twice their mean."""

from typing import Any

import numpy as np

from pdboot import _notes
from pdboot._schemes.design import Design
from pdboot._statistics.base import Statistic
from pdboot._statistics.sample import RowSample
from pdboot._typing import Array, Floats


class Gini(RowSample):
    def at(self, multipliers: Array) -> Floats:
        mass = self.mass(multipliers).astype(float)
        reached = np.cumsum(mass, axis=-1)
        weight = mass.sum(axis=-1)
        # A gap between neighbours is crossed by every pair with a row on each side of it.
        pairs = reached[..., :-1] * (reached[..., -1:] - reached[..., :-1])
        distances = np.einsum("lrj,lj->lr", pairs, np.diff(self.sorted))
        return distances / (weight * np.einsum("lrj,lj->lr", mass, self.sorted))

    def notes(self) -> Any:
        """With values of both signs the mean may come near zero, and the coefficient pass 1."""
        negative, positive = (self.sorted < 0).any(axis=-1), (self.sorted > 0).any(axis=-1)
        return _notes.where(negative & positive, _notes.NONSMOOTH)

    def bounds(self) -> tuple[Any, Any]:
        negative = (self.sorted < 0).any(axis=-1, keepdims=True)
        return np.where(negative, -np.inf, 0), np.where(negative, np.inf, 1)

    @classmethod
    def has_quick_deletions(cls, design: Design) -> bool:
        return design.plain

    def leave_one_out(self) -> Floats:
        weights = np.ones_like(self.sorted) if self.sorted_weights is None else self.sorted_weights
        gaps = np.diff(self.sorted)

        def others(values: Floats) -> Floats:
            """Summed from both ends: the total less an outlier would leave only rounding."""
            return _before(values[:, :-1]) + _after(values[:, 1:])

        below, above = _before(weights[:, :-1]), _after(weights[:, 1:])
        # Without row j, the pairs across each gap lose its weight on the side where it lies.
        low, high = below[:, 1:], above[:, :-1]
        distances = _before(gaps * low * high) - weights * _before(gaps * low)
        distances += _after(gaps * low * high) - weights * _after(gaps * high)
        values = distances / ((below + above) * others(weights * self.sorted))
        return self.by_row(values - self.estimate[:, None])


def _before(steps: Floats) -> Floats:
    """For each of n rows, the sum of those of the n - 1 steps between rows that come before it."""
    return np.pad(np.cumsum(steps, axis=-1), [(0, 0), (1, 0)])


def _after(steps: Floats) -> Floats:
    return _before(steps[:, ::-1])[:, ::-1]


GINI = Statistic(name="gini", sample=Gini, differentiable=True)
