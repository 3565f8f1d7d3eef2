"""The wild bootstrap of least squares, from a few sums for each cluster.

With the null imposed at a distance d from a coefficient's estimate, both the residuals and every
resample's scores are linear in d. So five numbers give a resample's t statistic at any null:
Roodman, MacKinnon, Nielsen and Webb (2019).
"""

from dataclasses import dataclass

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._schemes.design import Design
from pdboot._schemes.wild import Wild
from pdboot._statistics.models.basis import Basis
from pdboot._typing import Floats


@dataclass(frozen=True, eq=False)
class Scores:
    basis: Basis
    shares: Floats
    design: Design
    by_unit: Floats  # (lanes, terms, units): each unit's score, in the basis

    @classmethod
    def of(cls, basis: Basis, shares: Floats, residuals: Floats, design: Design) -> "Scores":
        return cls(
            basis, shares, design, design.totals(basis.columns * (shares * residuals)[:, None])
        )

    @cached_property
    def _pulls(self) -> Floats:
        """What each unit's residuals add to each coefficient."""
        return self.basis.to_terms @ self.by_unit

    @cached_property
    def errors(self) -> Floats:
        """The cluster-robust standard errors, without a small-sample factor."""
        return _arrays.norm(self._pulls).ravel()

    @cached_property
    def effective_units(self) -> Floats:
        """How many equal units would share each term's leverage as these do."""
        along = self.basis.to_terms @ self.basis.columns
        along /= _arrays.magnitude(along)[..., None]
        leverages = self.design.totals(along * along * self.shares[:, None])
        return np.ravel((leverages.sum(axis=-1) / _arrays.norm(leverages)) ** 2)

    def shifts(self, scheme: Wild, start: int, stop: int) -> Floats:
        """Of the coefficients, with no null imposed."""
        return scheme.sums(self._pulls, start, stop).reshape(-1, stop - start)

    def pivots(self, scheme: Wild, term: int) -> "Pivots":
        """For one term of every lane, in units of its standard error."""
        errors = self.errors.reshape(len(self.shares), -1)[:, term, None]
        row = self.basis.to_terms[:, term]
        size = _arrays.norm(row)[:, None]
        columns, direction = self.basis.columns, row / size
        along = np.einsum("lp,lpj->lj", direction, columns) * self.shares
        crossed = self.design.totals(columns * along[:, None])
        own = np.stack(
            [self._pulls[:, term] / errors, np.einsum("lp,lpj->lj", direction, crossed)], 1
        )
        scores = np.stack([self.by_unit * (size / errors)[..., None], crossed], axis=1)
        linear = np.concatenate(
            [own[:, :, None], scores, own[:, :, None] * crossed[:, None]], axis=2
        )
        squares = own[:, [0, 0, 1]] * own[:, [0, 1, 1]]
        linear = linear.reshape(len(own), -1, self.design.units)
        return Pivots(scheme, linear, squares, crossed @ crossed.swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class Pivots:
    """Each array of features has a part that is constant in d, and then the slope in d."""

    scheme: Wild
    linear: Floats  # the unit's own score; its scores of all terms; the first times its leverage
    squares: Floats  # products of the own score's two parts
    overlap: Floats  # (lanes, terms, terms)

    def __call__(self, start: int, stop: int) -> Floats:
        """(lanes, 5, resamples): a, b, A, B and C of t = (a + b d) / sqrt(A + 2 B d + C d d)."""
        terms = self.overlap.shape[-1]
        sums = self.scheme.sums(self.linear, start, stop).reshape(
            len(self.linear), 2, -1, stop - start
        )
        moves, levered = sums[:, :, 1 : terms + 1], sums[:, :, terms + 1 :]
        taken = np.einsum("lapr,lbpr->labr", self.overlap[:, None] @ moves - 2 * levered, moves)
        taken = (taken + taken.swapaxes(1, 2))[:, [0, 0, 1], [0, 1, 1]] / 2
        variance = self.scheme.squared_sums(self.squares, start, stop) + taken
        return np.concatenate([sums[:, :, 0], variance], axis=1)
