"""Least squares. A resample is the sums of its rows' cross-products, and then one small solve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._schemes.base import Scheme
from pdboot._schemes.design import Design
from pdboot._schemes.jackknife import DeleteOne
from pdboot._schemes.wild import Wild
from pdboot._statistics.models import wild
from pdboot._statistics.models.basis import symmetric
from pdboot._statistics.models.model import ModelSample
from pdboot._typing import EPS, Array, Floats

_CHUNK = 2**18  # values at once
_NEARLY_ALONE = 0.999  # a leverage past which its formula loses too many digits


@dataclass(eq=False)
class LeastSquares(ModelSample):
    """Resamples are fitted to the residuals, so that they find how far the coefficients move."""

    @cached_property
    def _fit(self) -> tuple[Floats, Floats]:
        """The coefficients in the basis, and the residuals. A second round removes rounding."""
        columns, mass = self.basis.columns, _arrays.counted(self.shares, self.design.frequencies)
        response = self.rows[:, 0] - self.rows[:, 1]
        coefficients, residuals = np.zeros(columns.shape[:2]), response
        for _ in range(2):
            step = np.einsum("lpj,lj->lp", columns, residuals * mass)
            coefficients += step
            residuals = residuals - np.einsum("lpj,lp->lj", columns, step)
        perfect = _arrays.norm(residuals * mass) <= 64 * EPS * _arrays.norm(response * mass)
        return coefficients, residuals * ~perfect[:, None]

    @property
    def residuals(self) -> Floats:
        return self._fit[1]

    @cached_property
    def estimate(self) -> Floats:
        return self.basis.in_terms(self._fit[0][:, None], ~self._sound[:, None, None])[:, 0]

    def _shifts(self, curvature: Floats, score: Floats) -> Floats:
        return self.basis.in_terms(*self.basis.solved(curvature, score))

    def at(self, multipliers: Array) -> Floats:
        mass = self.mass_of(multipliers)
        score = (mass * self.residuals[:, None]) @ self.basis.columns.swapaxes(1, 2)
        return self.estimate[:, None] + self._shifts(self.crossed(mass), score)

    def refitted(self, mass: Floats) -> tuple[Floats, Floats, Any]:
        score = (mass * self.residuals[:, None]) @ self.basis.columns.swapaxes(1, 2)
        step, lost = self.basis.solved(self.crossed(mass), score)
        values = self.estimate[:, None] + self.basis.in_terms(step, lost)
        return values, self.residuals[:, None] - step @ self.basis.columns, 1.0

    @cached_property
    def _features(self) -> Floats:
        """Each unit's cross-products, and then its score."""
        by_row = np.concatenate([self.products, self.basis.columns * self.residuals[:, None]], 1)
        by_row *= self.shares[:, None]
        return self.design.totals(by_row)

    def _of_sums(self, sums: Floats) -> Floats:
        pairs, score = np.split(sums.swapaxes(1, 2), [-self.terms], axis=-1)
        return self._shifts(symmetric(pairs, self.terms), score)

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        if isinstance(scheme, Wild):
            return self.estimate[:, None] + self.scores.shifts(scheme, start, stop)
        if not self.holds_products:
            return super().replicates(scheme, start, stop)
        return self.estimate[:, None] + self._of_sums(scheme.sums(self._features, start, stop))

    @cached_property
    def scores(self) -> wild.Scores:
        return wild.Scores.of(self.basis, self.shares, self.residuals, self.design)

    @classmethod
    def has_quick_deletions(cls, design: Design) -> bool:
        return True

    def quick_shifts(self, grouped: bool) -> Floats | None:
        design = self.design.jackknife_design
        return self._without_rows() if design.clusters is None else self._without_units(design)

    def _without_rows(self) -> Floats:
        """By the leverages: Cook and Weisberg (1982), (3.4.6)."""
        columns = self.basis.columns
        leverages = np.einsum("lpj,lpj->lj", columns, columns) * self.shares
        pulls = -self.shares * self.residuals / (1 - leverages)
        shifts = self.basis.in_terms(columns.swapaxes(1, 2) * pulls[..., None], False)
        lanes, rows = np.nonzero(leverages > _NEARLY_ALONE)
        each = DeleteOne(self.design, self.streams[:1], False, self.design.units)
        for row in np.unique(rows).tolist():
            moved = self.at(each.multipliers(row, row + 1))[:, 0] - self.estimate
            own = np.repeat(np.isin(np.arange(len(columns)), lanes[rows == row]), self.terms)
            shifts[own, row] = moved[own]
        return shifts

    def _without_units(self, design: Any) -> Floats:
        """All the rows' cross-products are the identity, and their score is zero."""
        columns, found = self.basis.columns, []
        whole = np.eye(self.terms) * ~self.basis.lacking[:, None, None]
        scores = design.totals(columns * (self.shares * self.residuals)[:, None]).swapaxes(1, 2)
        for first, end in _arrays.spans(0, design.units, _CHUNK // whole.size):
            edges = design.clusters[first : end + 1]
            some = columns[..., edges[0] : edges[-1]]
            weighted = some * self.shares[:, None, edges[0] : edges[-1]]
            own = [
                _arrays.segment_sums(weighted * some[:, [term]], edges - edges[0])
                for term in range(self.terms)
            ]
            crossed = np.stack(own, axis=1).transpose(0, 3, 1, 2)
            found.append(self._shifts(whole - crossed, -scores[:, first:end]))
        return _arrays.joined(found)
