"""Logistic and Poisson regression. Each resample takes Newton's steps from the data's own fit."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._statistics.models.model import ModelSample
from pdboot._typing import Array, Bools, Floats

_MOST_STEPS, _MOST_HALVINGS = 150, 40
_CONVERGED = 1e-6  # a step in the linear predictor, after which about its square is left
_BOLD = 0.3  # a longer step is checked against the likelihood


@dataclass(eq=False)
class Generalized(ModelSample):
    """A model with its canonical link."""

    @staticmethod
    @abstractmethod
    def moments(predictor: Floats) -> tuple[Floats, Floats]:
        """The response's mean and variance. It may overwrite its argument."""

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
        return self.basis.in_terms(*self._solved(self.mass_of(multipliers)))

    def _solved(self, mass: Floats) -> tuple[Floats, Bools]:
        lanes = enumerate(zip(mass, self._fits, strict=True))
        found = [self._newton(lane, own, fit[0][0], fit[2]) for lane, (own, fit) in lanes]
        coefficients, lost = zip(*found, strict=True)
        return np.array(coefficients), np.array(lost)

    def refitted(self, mass: Floats) -> tuple[Floats, Floats, Floats]:
        coefficients, lost = self._solved(mass)
        mean, variance = self.moments(coefficients @ self.basis.columns + self.rows[:, 1:2])
        return self.basis.in_terms(coefficients, lost), self.rows[:, :1] - mean, variance

    def _newton(self, lane: int, mass: Floats, start: Floats, scale: float) -> tuple[Floats, Bools]:
        """For ``mass`` (resamples, rows). A fit that does not converge loses every term."""
        basis, (response, offset) = self.basis.lane(lane), self.rows[lane, :2]
        columns, shifted = basis.columns[0], offset.any()
        coefficients = np.tile(start, (len(mass), 1))
        lost, open_ = np.ones(coefficients.shape, bool), np.arange(len(mass))
        current = coefficients[:1]  # the first step is from one point
        for _ in range(_MOST_STEPS if scale > 0 and np.isfinite(start).all() else 0):
            mean, variance = self.moments(
                current @ columns + offset if shifted else current @ columns
            )
            score = (np.subtract(response, mean, out=mean) * mass) @ columns.T
            curvature = self.crossed((variance * mass)[None], slice(lane, lane + 1))
            step, flat = (own[0] for own in basis.solved(curvature / scale, score[None] / scale))
            length = np.sqrt(np.einsum("ra,ra->r", step, step))
            if (bold := np.flatnonzero(length > _BOLD)).size:
                step[bold] = self._cut(lane, mass[bold], coefficients[open_[bold]], step[bold])
            coefficients[open_] += step
            done = ~(length > _CONVERGED)
            lost[open_[done]] = flat[done] | np.isnan(length[done, None])
            if done.all():
                break
            if done.any():
                open_, mass = open_[~done], mass[~done]
            current = coefficients[open_]
        return coefficients, lost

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
    def moments(predictor: Floats) -> tuple[Floats, Floats]:
        chance = np.exp(np.negative(predictor, out=predictor), out=predictor)
        chance += 1
        np.reciprocal(chance, out=chance)
        variance = 1 - chance
        variance *= chance
        return chance, variance

    @staticmethod
    def cumulant(predictor: Floats) -> Floats:
        return np.asarray(np.logaddexp(0, predictor))

    @staticmethod
    def start(response: Floats, mean: float) -> tuple[Floats, float]:
        return np.full(len(response), np.log(mean) - np.log1p(-mean)), mean * (1 - mean)


class Poisson(Generalized):
    @staticmethod
    def moments(predictor: Floats) -> tuple[Floats, Floats]:
        rate = Poisson.cumulant(predictor)
        return rate, rate.copy()

    @staticmethod
    def cumulant(predictor: Floats) -> Floats:
        """Finite even for a row that a resample lacks, and so does not hold in check."""
        return np.asarray(np.exp(np.minimum(predictor, 300)))

    @staticmethod
    def start(response: Floats, mean: float) -> tuple[Floats, float]:
        return np.log((response + mean) / 2), mean
