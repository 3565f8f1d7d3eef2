"""P-values that agree with their intervals, one at a time and over a family of contrasts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from pdboot._inference import intervals
from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._typing import Bools, Floats, Ints

_FARTHEST = 8.0  # in z; beyond it, 1 - p rounds away
_HALVINGS = 36
_SATURATED = 0.98


def normal_tails(e: Evidence, z: Floats) -> Floats:
    return scipy.special.ndtr(z)


def student_tails(e: Evidence, t: Floats) -> Floats:
    return scipy.special.stdtr(np.reshape(e.freedom, (-1, 1)), t)


def closed(e: Evidence, tails: Callable[[Evidence, Floats], Floats], null: float) -> Floats:
    """As ``inverted``, for bounds that lie a multiple of the standard error from the estimate."""
    gap = e.estimate - null
    tied = (e.se == 0) & (np.abs(gap) <= e.tolerance)
    errors = gap / e.se
    if e.log_error is not None:
        logged = -np.sign(e.estimate) * np.log(np.maximum(null / e.estimate, 0)) / e.log_error
        errors = np.where(intervals.on_log_scale(e), logged, errors)
    return np.where(tied[:, None], 1.0, tails(e, np.stack([errors, -errors], -1)))


def inverted(
    e: Evidence, interval: Callable[[Evidence, Floats], Bounds], null: float, plain: Bools
) -> Floats:
    """(lanes, 2): the least alpha at which the upper bound, and the lower bound, pass ``null``.

    The ``plain`` lanes have percentile bounds.
    """
    targets = null + np.nan_to_num(e.tolerance, posinf=0)[:, None] * np.array([-1, 1])
    plain = plain[:, None]
    z, step = np.zeros(targets.shape), _FARTHEST / 2
    for _ in range(_HALVINGS):
        bounds = interval(e, scipy.special.ndtr(z)).values
        if plain.any():
            bounds = np.where(plain, intervals.percentile(e, scipy.special.ndtr(z)).values, bounds)
        under = np.column_stack([bounds[:, 0] < targets[:, 0], bounds[:, 1] <= targets[:, 1]])
        # BCa is undefined only far out in a tail.
        z += np.where(np.where(np.isnan(bounds), z < 0, under), step, -step)
        step /= 2
    return np.maximum(scipy.special.ndtr(z * np.array([-1, 1])).round(12), 1e-12)


def for_alternative(sides: Floats, alternative: str) -> Floats:
    if alternative == "two-sided":
        return np.minimum(2 * sides.min(axis=-1), 1)
    return sides[:, int(alternative == "greater")]


class Joint:
    """Adjusts for the most extreme contrast of each family in each resample: Beran (1988).

    Contrasts are compared by the ranks of their replicates, so their scales and skews do not
    matter. A family without replicates, as under the jackknife, gets Sidak's adjustment.
    """

    @classmethod
    def of(cls, families: Ints, options: Any) -> "Joint | None":
        wide = options.simultaneous == "all"
        return cls(np.bincount(families), wide) if options.simultaneous else None

    def __init__(self, sizes: Ints, wide: bool = False) -> None:
        """A ``wide`` family may have more members than the resamples can resolve."""
        self._sizes, self._wide = sizes, wide
        self._least: dict[int, Floats] = {}
        self._curves: dict[int, tuple[Floats, Floats]] = {}

    def add(self, e: Evidence, families: Ints, alternative: str) -> None:
        spread = e.distribution
        for lane in np.flatnonzero(e.varied):
            values, size, ordered = e.replicates[lane], spread.size[lane], spread.sorted[lane]
            ranks = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
            share = np.where(np.isnan(values), np.nan, (ranks + 1) / (2 * size + 2))
            tails = for_alternative(np.stack([1 - share, share], axis=-1), alternative)
            family = int(families[lane])
            self._least[family] = np.fmin(self._least.get(family, 1.0), tails)

    def _curve(self, family: int) -> tuple[Floats, Floats]:
        """Alphas for one contrast, and the chance that any contrast passes each."""
        if family not in self._curves:
            least = self._least[family].round(12) if self._wide else self._least[family]
            alphas, counts = np.unique(least, return_counts=True)
            shares = np.cumsum(counts) / (counts.sum() + 1)
            if self._wide:
                # Beyond the outermost rank, go on as independent tests would. If nearly every
                # resample has some member there, only their number is left to go by.
                finer = alphas[0] * np.geomspace(1e-9, 1, 400)[:-1]
                tests = np.log1p(-shares[0]) / np.log1p(-alphas[0])
                tests = tests if shares[0] < _SATURATED else max(tests, self._sizes[family])
                below = np.minimum(-np.expm1(tests * np.log1p(-finer)), shares[0])
                alphas, shares = np.r_[finer, alphas], np.r_[below, shares]
            self._curves[family] = np.r_[0, alphas, 1], np.r_[0, shares, 1]
        return self._curves[family]

    def alphas(self, families: Ints, joint: Floats) -> Floats:
        sizes = self._sizes[families][:, None]
        each = -np.expm1(np.log1p(-joint) / sizes)
        for lane, family in enumerate(families.tolist()):
            if family in self._least:
                each[lane] = np.interp(joint[lane], *self._curve(family)[::-1])
        return np.clip(each, joint / sizes, joint)

    def p_values(self, families: Ints, each: Floats) -> Floats:
        sizes = self._sizes[families][:, None]
        joint = -np.expm1(np.log1p(-each) * sizes)
        for lane, family in enumerate(families.tolist()):
            if family in self._least:
                joint[lane] = np.interp(each[lane], *self._curve(family))
        return np.clip(joint, each, np.minimum(each * sizes, 1))
