"""Logistic and Poisson regression. Each resample takes Newton's steps from the data's own fit."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._schemes.base import products
from pdboot._statistics.models.basis import symmetric
from pdboot._statistics.models.model import ModelSample
from pdboot._typing import Array, Bools, Floats

_MOST_STEPS, _MOST_HALVINGS = 150, 40
_CONVERGED = 1e-6  # a step in the linear predictor, after which about its square is left
_CALM = 0.02  # while no row's predictor has moved further, the curvature is off by no larger share
_LEFT = 1e-8  # the most error in any row's predictor that a kept curvature may leave
_SOON = 4  # steps; a slower fit may be running off, and needs every curvature to stop
_BOLD = 0.3  # a longer step is checked against the likelihood


@dataclass(eq=False)
class Generalized(ModelSample):
    """A model with its canonical link."""

    @staticmethod
    @abstractmethod
    def mean(predictor: Floats) -> Floats:
        """Of the response. It may overwrite its argument."""

    @staticmethod
    @abstractmethod
    def variance(mean: Floats) -> Floats:
        """As a new array."""

    @staticmethod
    @abstractmethod
    def cumulant(predictor: Floats) -> Floats:
        """The log-likelihood is the response times the predictor, less this."""

    @staticmethod
    @abstractmethod
    def start(response: Floats, mean: float) -> tuple[Floats, float]:
        """A first linear predictor, and the variance at the mean."""

    @classmethod
    def cost(cls, design: object, rows: int) -> int:
        return 5 * super().cost(design, rows)

    @cached_property
    def _fits(self) -> list[tuple[Floats, Bools, float]]:
        """Each lane's coefficients in the basis, the terms that ran off, and a typical variance."""
        fits = []
        for lane, mass in enumerate(_arrays.counted(self.shares, self.design.frequencies)):
            response, offset = self.rows[lane, :2]
            first, scale = self.start(response, mass @ response)
            guess = self.basis.columns[lane] @ (mass * (first - offset))
            fits.append((*self._newton(lane, mass[None], guess, scale), scale))
        return fits

    @cached_property
    def estimate(self) -> Floats:
        coefficients, lost, _ = map(np.array, zip(*self._fits, strict=True))
        return self.basis.in_terms(coefficients, lost | ~self._sound[:, None, None])[:, 0]

    def at(self, multipliers: Array) -> Floats:
        """Real multipliers may be tiny tilts, whose differences need every digit."""
        sums = products(multipliers, self._features, self.compiled) if self.holds_products else None
        thrifty = multipliers.dtype.kind != "f"
        return self.basis.in_terms(*self._solved(self.mass_of(multipliers), sums, thrifty))

    @cached_property
    def _features(self) -> Floats:
        """Each unit's curvature and then its score, at the data's own fit."""
        mean = self._mean_at(np.array([fit[0] for fit in self._fits]))
        parts = self.products * self.variance(mean), self.basis.columns * (self.rows[:, :1] - mean)
        return self.design.totals(np.concatenate(parts, axis=1) * self.shares[:, None])

    def _mean_at(self, coefficients: Floats, lanes: Any = slice(None)) -> Floats:
        predictor, offset = coefficients @ self.basis.columns[lanes], self.rows[lanes, 1:2]
        return self.mean(predictor + offset if offset.any() else predictor)

    def _solved(
        self, mass: Floats, sums: Floats | None = None, thrifty: bool = False
    ) -> tuple[Floats, Bools]:
        found = [
            self._newton(
                lane, mass[lane], start[0], scale, None if sums is None else sums[lane].T, thrifty
            )
            for lane, (start, _, scale) in enumerate(self._fits)
        ]
        coefficients, lost = zip(*found, strict=True)
        return np.array(coefficients), np.array(lost)

    def refitted(self, mass: Floats) -> tuple[Floats, Floats, Floats]:
        coefficients, lost = self._solved(mass)
        mean = self._mean_at(coefficients)
        return self.basis.in_terms(coefficients, lost), self.rows[:, :1] - mean, self.variance(mean)

    def _newton(
        self,
        lane: int,
        mass: Floats,
        start: Floats,
        scale: float,
        sums: Floats | None = None,
        thrifty: bool = False,
    ) -> tuple[Floats, Bools]:
        """For ``mass`` (resamples, rows). A fit that does not converge loses every term.

        The curvature costs most to find. ``sums`` of ``_features`` give the first step's, and if
        ``thrifty``, a fit that is soon near its end keeps the one it has.
        """
        basis, terms = self.basis.lane(lane), self.terms
        coefficients = np.tile(start, (len(mass), 1))
        lost, open_ = np.ones(coefficients.shape, bool), np.arange(len(mass))
        curvature = np.empty((len(mass), terms, terms))
        drift = np.full(len(mass), np.inf)  # of any row's predictor, since the curvature was found
        for taken in range(_MOST_STEPS if scale > 0 and np.isfinite(start).all() else 0):
            kept = (drift <= _CALM) & (thrifty and taken < _SOON)
            drift[~kept] = 0
            if taken == 0 and sums is not None:
                curvature, score = symmetric(sums[:, :-terms], terms), sums[:, -terms:]
            else:
                curvature[~kept], score = self._slopes(lane, mass, coefficients[open_], ~kept)
            [step], [flat] = basis.solved(curvature[None] / scale, score[None] / scale)
            length = np.sqrt(np.einsum("ra,ra->r", step, step))
            if (bold := np.flatnonzero(length > _BOLD)).size:
                step[bold] = self._cut(lane, mass[bold], coefficients[open_[bold]], step[bold])
            coefficients[open_] += step
            move = length * self._longest_rows[lane]
            going = (length > _CONVERGED) | (drift * move > _LEFT)  # a step of NaN ends the fit
            drift += move
            lost[open_[~going]] = flat[~going] | np.isnan(length[~going, None])
            if not going.any():
                break
            if not going.all():
                open_, mass, curvature, drift = (v[going] for v in (open_, mass, curvature, drift))
        return coefficients, lost

    @cached_property
    def _longest_rows(self) -> Floats:
        """The most that a step of length 1 can move any row's predictor."""
        return _arrays.norm(self.basis.columns.swapaxes(1, 2)).max(axis=-1, initial=0)

    def _slopes(
        self, lane: int, mass: Floats, points: Floats, curved: Bools
    ) -> tuple[Floats, Floats]:
        """The curvature at those of the points that are marked ``curved``, and the score at all."""
        mean, some = self._mean_at(points, lane), slice(None) if curved.all() else curved
        weights = self.variance(mean[some])
        weights *= mass[some]
        pulls = np.subtract(self.rows[lane, 0], mean, out=mean)
        pulls *= mass
        own = slice(lane, lane + 1)
        score = products(pulls[None], self.basis.columns[own], self.compiled)
        return self.crossed(weights[None], own)[0], score[0].T

    def _cut(self, lane: int, mass: Floats, point: Floats, step: Floats) -> Floats:
        """Halved until the likelihood does not fall."""
        (response, offset), columns = self.rows[lane, :2], self.basis.columns[lane]

        def likelihood(at: Floats, mass: Floats) -> Floats:
            predictor = at @ columns + offset
            return np.einsum("rj,rj->r", mass, response * predictor - self.cumulant(predictor))

        least, worse = likelihood(point, mass), np.arange(len(step))
        least -= 1e-12 * (1 + np.abs(least))
        for _ in range(_MOST_HALVINGS):
            worse = worse[~(likelihood(point[worse] + step[worse], mass[worse]) >= least[worse])]
            if not len(worse):
                break
            step[worse] /= 2
        return step


class Logistic(Generalized):
    @staticmethod
    def mean(predictor: Floats) -> Floats:
        chance = np.exp(np.negative(predictor, out=predictor), out=predictor)
        chance += 1
        return np.divide(1, chance, out=chance)

    @staticmethod
    def variance(mean: Floats) -> Floats:
        variance = 1 - mean
        variance *= mean
        return variance

    @staticmethod
    def cumulant(predictor: Floats) -> Floats:
        return np.asarray(np.logaddexp(0, predictor))

    @staticmethod
    def start(response: Floats, mean: float) -> tuple[Floats, float]:
        return np.full(len(response), np.log(mean) - np.log1p(-mean)), mean * (1 - mean)


class Poisson(Generalized):
    @staticmethod
    def mean(predictor: Floats) -> Floats:
        return Poisson.cumulant(predictor)

    @staticmethod
    def variance(mean: Floats) -> Floats:
        return mean.copy()

    @staticmethod
    def cumulant(predictor: Floats) -> Floats:
        """Finite even for a row that a resample lacks, and so does not hold in check."""
        return np.asarray(np.exp(np.minimum(predictor, 300)))

    @staticmethod
    def start(response: Floats, mean: float) -> tuple[Floats, float]:
        return np.log((response + mean) / 2), mean
