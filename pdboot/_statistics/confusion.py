"""Metrics of any number of classes: formulas of each class's hits, true rows and predictions."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._schemes.base import MOST_WITHOUT_BLAS, Scheme, products
from pdboot._schemes.design import Design
from pdboot._statistics.base import Statistic
from pdboot._statistics.sample import RowSample, reach
from pdboot._typing import Array, Floats, Ints

_CHUNK = 2**18  # margins at once
_ROUNDING = 1e-13  # of the total weight


class Margins(NamedTuple):
    """Weights, as (lanes, classes, resamples)."""

    hits: Floats
    true: Floats
    predicted: Floats

    @property
    def total(self) -> Floats:
        return self.true.sum(axis=1, keepdims=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class Confusion(Statistic):
    formula: Callable[[Margins, Margins], Floats]  # of a resample's margins, and the data's
    differentiable: bool = True


@dataclass(eq=False)
class ConfusionSample(RowSample):
    """The values are codes of the true and the predicted class."""

    family = "sums"
    reweights = False

    @cached_property
    def _classes(self) -> tuple[int, Ints]:
        distinct, codes = np.unique(self.values, return_inverse=True)
        return max(len(distinct), 1), codes.reshape(self.values.shape)

    def _by_unit(self, design: Design) -> Any:
        """What each unit adds to the margins, as a sparse (lanes * units, 3 * classes)."""
        (count, codes), weights = self._classes, 1.0 if self.weights is None else self.weights
        true, predicted = codes[:, 0], codes[:, 1]
        units = design.unit_of_row() + design.units * np.arange(self.lanes)[:, None]
        mass = np.stack(np.broadcast_arrays((true == predicted) * weights, weights, weights))
        places = np.stack([true, true + count, predicted + 2 * count])
        cells = mass.ravel(), (np.tile(units.ravel(), 3), places.ravel())
        return scipy.sparse.csr_array(cells, (self.lanes * design.units, 3 * count))

    @cached_property
    def _sparse(self) -> list[Any]:
        whole, n = self._by_unit(self.design), self.design.units
        return [whole[lane * n : (lane + 1) * n].T for lane in range(self.lanes)]

    @cached_property
    def _dense(self) -> Floats | None:
        """With few classes the margins are plain sums of features, for which there are kernels."""
        if 3 * self._classes[0] > MOST_WITHOUT_BLAS:
            return None
        by_unit = self._by_unit(self.design).toarray().reshape(self.lanes, self.design.units, -1)
        return np.ascontiguousarray(by_unit.swapaxes(1, 2))

    def _sums(self, multipliers: Array) -> Floats:
        if self._dense is not None:
            return products(multipliers, self._dense, False)
        sharing = self.lanes // len(multipliers)
        return np.array([own @ multipliers[i // sharing].T for i, own in enumerate(self._sparse)])

    @cached_property
    def _whole(self) -> Floats:
        return self._sums(np.tile(self.design.as_observed * 1.0, (len(self.streams), 1, 1)))

    def _value(self, sums: Floats) -> Floats:
        own, data = (Margins(*np.split(some, 3, axis=1)) for some in (sums, self._whole))
        return np.asarray(self.statistic.formula(own, data))

    def at(self, multipliers: Array) -> Floats:
        return self._value(self._sums(multipliers))

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        if self._dense is not None:
            return self._value(scheme.sums(self._dense, start, stop))
        step = max(scheme.step, 8)
        return _arrays.joined(
            [self.at(scheme.multipliers(*s)) for s in _arrays.spans(start, stop, step)]
        )

    @classmethod
    def has_quick_deletions(cls, design: Design) -> bool:
        return True

    def leave_one_out(self) -> Floats:
        design, found = self.design.jackknife_design, []
        by_unit, firsts = self._by_unit(design), design.units * np.arange(self.lanes)[:, None]
        for span in _arrays.spans(0, design.units, _CHUNK // self._whole.size):
            own = by_unit[(firsts + np.arange(*span)).ravel()].toarray()
            left = self._whole - own.reshape(self.lanes, span[1] - span[0], -1).swapaxes(1, 2)
            found.append(self._value(np.where(left > _ROUNDING * self._whole, left, 0)))
        return _arrays.joined(found) - self.estimate[:, None]

    def unseen(self) -> Floats | None:
        """A class without a miss loses one row to the others, and one without a hit gains it."""
        hits, true, predicted = (own[..., 0] for own in np.split(self._whole, 3, axis=1))
        row = (true.sum(axis=-1) / self.count())[:, None]
        steps = np.minimum(row, true) * ((hits == 0) * 1.0 - (hits >= true * (1 - _ROUNDING)))
        shifts = []
        for kind in np.flatnonzero(steps.any(axis=0)):
            own = np.arange(true.shape[-1]) == kind
            others = predicted * ~own
            change = steps[:, kind, None] * (own - others / others.sum(axis=-1, keepdims=True))
            moved = np.hstack([hits + change * own, true, predicted + change])
            shifts.append(self._value(moved[..., None])[:, 0] - self.estimate)
        return reach(np.stack(shifts, axis=-1)) if shifts else None


def _fraction(name: str, m: Margins) -> tuple[Floats, Floats]:
    """Each class's numerator and denominator, against all the other classes."""
    if name == "specificity":
        others = m.total - m.true
        return others - (m.predicted - m.hits), others
    bottom = {"precision": m.predicted, "recall": m.true, "f1": (m.true + m.predicted) / 2}
    return m.hits, bottom[name]


def _averaged(name: str, average: str, m: Margins, data: Margins) -> Floats:
    """Over the classes in the data.

    One whose score is undefined there counts 0, as in scikit-learn. A resample in which a score
    becomes undefined has failed: an average of the other classes would be another statistic.
    """
    (top, bottom), defined = _fraction(name, m), _fraction(name, data)[1] > 0
    present = data.true > 0 if average == "balanced" else data.true + data.predicted > 0
    if average == "micro":
        return np.asarray((top * present).sum(axis=1) / (bottom * present).sum(axis=1))
    shares = m.true if average == "weighted" else present
    scores = np.where(defined & (shares != 0), top / bottom, 0)
    return np.asarray((scores * shares).sum(axis=1) / shares.sum(axis=1))


def _beyond_chance(m: Margins) -> Floats:
    return np.asarray((m.hits / m.total - m.true * m.predicted / m.total**2).sum(axis=1))


def _differing(a: Floats, b: Floats, total: Floats) -> Floats:
    """The chance that a draw from each of two margins gives different classes."""
    chance = (a * (b.sum(axis=1, keepdims=True) - b) / total**2).sum(axis=1)
    return np.where(chance > _ROUNDING, chance, np.nan)


def _kappa(m: Margins, data: Margins) -> Floats:
    """Cohen (1960)."""
    return _beyond_chance(m) / _differing(m.true, m.predicted, m.total)


def _mcc(m: Margins, data: Margins) -> Floats:
    """Gorodkin's (2004) form of Matthews' correlation, for any number of classes."""
    spreads = [_differing(own, own, m.total) for own in (m.true, m.predicted)]
    return _beyond_chance(m) / np.sqrt(spreads[0] * spreads[1])


_of = functools.partial(Confusion, sample=ConfusionSample, columns=("y", "predicted"))
COHEN_KAPPA = _of(name="cohen_kappa", formula=_kappa, bounds=(-1, 1))
MCC = _of(name="mcc", formula=_mcc, bounds=(-1, 1))


@functools.cache
def averaged(name: str, average: str) -> Statistic:
    return _of(name=name, formula=functools.partial(_averaged, name, average), bounds=(0, 1))
