"""The wild bootstrap's test with the null imposed, and the interval of the nulls that it keeps."""

import numpy as np
import scipy

from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._typing import Floats

_TIES = 1e-9  # a resample with equal weights repeats the data's own t
_FARTHEST = 1e6  # standard errors


def _sizes(pivots: Floats, distance: Floats | float) -> Floats:
    """The resamples' absolute t at a null so many standard errors below the estimate."""
    a, b, first, second, third = pivots
    variance = first + distance * (2 * second + distance * third)
    return np.nan_to_num(np.abs(a + b * distance) / np.sqrt(np.maximum(variance, 0)), nan=np.inf)


def tests(e: Evidence, null: float) -> Floats:
    """The p-value of each tail. The weights are symmetric, so each tail holds half of the sizes."""
    found = e.second_level["wild"]
    distance = ((e.estimate - null) / found.se)[:, None]
    sizes = _sizes(np.moveaxis(found.errors, -1, 0), distance)
    beyond = np.count_nonzero(sizes >= np.abs(distance) * (1 - _TIES), axis=-1)
    tail = (1 + beyond[:, None]) / (2 + 2 * sizes.shape[-1])
    return np.where((distance > 0) == [False, True], tail, 1 - tail)


def wild(e: Evidence, p: Floats) -> Bounds:
    """Outwards from the estimate, the first null that is rejected."""
    found, distances = e.second_level["wild"], np.full(p.shape, np.nan)
    ranks = np.floor(2 * np.minimum(p, 1 - p) * (found.errors.shape[1] + 1) + 1e-8).astype(int)
    for lane in np.flatnonzero(e.varied & (found.se > 0)):
        pivots = np.ascontiguousarray(found.errors[lane].T)
        for end, side in enumerate(np.where(p[lane] < 0.5, 1, -1)):
            rank = int(np.clip(ranks[lane, end], 1, pivots.shape[-1]))
            distances[lane, end] = side * _first_rejected(pivots, side, rank)
    return Bounds(e.estimate[:, None] - distances * found.se[:, None], ranks < 1)


def _first_rejected(pivots: Floats, side: int, rank: int) -> float:
    def excess(distance: float) -> float:
        sizes = _sizes(pivots, side * distance)
        return float(distance * (1 - _TIES) - min(np.partition(sizes, -rank)[-rank], 2 * _FARTHEST))

    near, far = 0.0, max(-excess(0.0), 0.01)
    while far < _FARTHEST and excess(far) <= 0:
        near, far = far, 1.25 * far
    return scipy.optimize.brentq(excess, near, far, xtol=1e-7) if far < _FARTHEST else np.inf
