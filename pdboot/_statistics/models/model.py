"""What a model declares, and what its samples share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._schemes.base import Scheme, products
from pdboot._statistics.base import Statistic
from pdboot._statistics.models.basis import Basis, pair_products, symmetric
from pdboot._statistics.sample import RowSample
from pdboot._typing import Array, Bools, Floats

_CHUNK = 2**19  # rows, over the lanes and resamples fitted at once
_MOST_PRODUCTS = 2**23  # of pairs of terms, over the lanes and rows; more are not held


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Statistic):
    """A front end makes the formula's design once, and sets ``coefficients``.

    The values of a row are then its response, its offset, and one for each term.
    """

    kind: str
    formula: str
    differentiable: bool = True
    error_source: str = "jackknife"
    precision: float = 1e-12

    def _as_node(self) -> NoReturn:
        raise TypeError(
            f"{self.kind} has a value for each term, and arithmetic takes one number; combine the "
            "coefficients in fit.replicates, or reword the formula so that one term is the result"
        )

    def __repr__(self) -> str:
        return f"<statistic {self.kind}({self.formula!r})>"


@dataclass(eq=False)
class ModelSample(RowSample):
    """Each of the batch's lanes has a lane for each term."""

    family = "sums"
    reweights = False

    @cached_property
    def _sound(self) -> Bools:
        return np.asarray(np.isfinite(self.values).all(axis=(1, 2)) & (self._total > 0))

    @cached_property
    def finite(self) -> Bools:
        return np.repeat(self._sound, self.terms)

    @property
    def terms(self) -> int:
        return self.values.shape[1] - 2

    @cached_property
    def _total(self) -> Floats:
        weights = np.ones(self.values[:, 0].shape) if self.weights is None else self.weights
        return np.asarray(_arrays.counted(weights, self.design.frequencies).sum(axis=-1))

    @cached_property
    def shares(self) -> Floats:
        """Each row's weight, in all 1; under frequencies, that of one of its observations."""
        weights = np.ones(self.values[:, 0].shape) if self.weights is None else self.weights
        return np.where(self._sound[:, None], weights / self._total[:, None], 0)

    @cached_property
    def rows(self) -> Floats:
        """The values, with zeros for a lane that has no fit."""
        return self.values if self._sound.all() else np.nan_to_num(self.values, posinf=0, neginf=0)

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.rows[:, 2:], _arrays.counted(self.shares, self.design.frequencies))

    @property
    def holds_products(self) -> bool:
        return self.values.size * self.terms // 2 <= _MOST_PRODUCTS

    @cached_property
    def products(self) -> Floats:
        return pair_products(self.basis.columns)

    def mass_of(self, multipliers: Array) -> Floats:
        """(the batch's lanes, resamples, rows)."""
        by_lane = np.repeat(multipliers, len(self.values) // len(multipliers), axis=0)
        return np.asarray(self.design.per_row(by_lane) * self.shares[:, None])

    def crossed(self, mass: Floats, lanes: Any = slice(None)) -> Floats:
        """The sums of the columns' outer products, as (lanes, resamples, terms, terms)."""
        if self.holds_products:
            sums = products(mass, self.products[lanes], self.compiled)
            return symmetric(sums.swapaxes(1, 2), self.terms)
        columns = self.basis.columns[lanes]
        crossed = np.empty((*mass.shape[:2], self.terms, self.terms))
        for resample, own in enumerate(mass.swapaxes(0, 1)):
            crossed[:, resample] = (columns * own[:, None]) @ columns.swapaxes(1, 2)
        return crossed

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        spans = _arrays.spans(start, stop, _CHUNK // self.shares.size)
        return _arrays.joined([self.at(scheme.multipliers(*span)) for span in spans])

    @abstractmethod
    def refitted(self, mass: Floats) -> tuple[Floats, Floats, Any]:
        """The outputs under ``mass``, and each row's residual and variance there."""

    def in_two(self, scheme: Any, start: int, stop: int) -> tuple[Floats, Floats, Floats | None]:
        if min(scheme.draws, scheme.rest.draws) <= 2 * self.terms:  # too few residuals to go by
            return super().in_two(scheme, start, stop)
        spans = list(_arrays.spans(start, stop, _CHUNK // self.values.size))
        own, rest = (
            _arrays.joined(
                [self._with_error(side.multipliers(*span), side.draws) for span in spans]
            )
            for side in (scheme, scheme.rest)
        )
        return own[0], rest[0], np.hypot(own[1], rest[1])

    def _with_error(self, multipliers: Array, draws: int) -> Floats:
        """The outputs, stacked on their sandwich errors."""
        mass = self.mass_of(multipliers)
        values, residuals, variances = self.refitted(mass)
        curvature = np.nan_to_num(self.crossed(mass * variances))
        bread = self.basis.to_terms[:, None] @ np.linalg.pinv(curvature, 1e-10, hermitian=True)
        pulls = self.design.totals(
            bread @ self.basis.columns[:, None] * (mass * residuals)[:, :, None]
        )
        errors = _arrays.norm(pulls / np.sqrt(np.maximum(multipliers, 1), dtype=float)[:, :, None])
        return np.stack(
            [values, errors.swapaxes(1, 2).reshape(values.shape) * np.sqrt(draws / (draws - 1))]
        )

    @classmethod
    def cost(cls, design: Any, rows: int) -> int:
        return 10 * max(rows, design.units) + 1000

    @property
    def step(self) -> int:
        return int(
            np.clip(2**21 // (len(self.values) * max(self.design.rows, 8 * self.terms**2)), 1, 4096)
        )
