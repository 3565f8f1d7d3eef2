"""Order statistics near the ends of many values, without sorting the middle."""

import numpy as np

from pdboot._typing import Bools, Floats, Ints

_PILOT = 400  # values, from which the tails' thresholds are guessed
_MARGIN = 4  # standard deviations of the guess
_LEAST_VALUES = 1500
_DEEPEST = 0.25


def from_tails(values: Floats, positions: Ints) -> Floats | None:
    """What sorted ``values`` (lanes, B), none NaN, would hold at ``positions`` (lanes, any).

    None where sorting is about as quick, or if a guessed threshold left a position out.
    """
    size = values.shape[-1]
    upper = 2 * positions >= size
    depths = [np.where(upper, 0, positions), np.where(upper, size - 1 - positions, 0)]
    shares = (np.max(depths, axis=-1) + 1) / size
    if size < _LEAST_VALUES or shares.max() > _DEEPEST:
        return None
    reach = (shares * _PILOT + _MARGIN * np.sqrt(shares * _PILOT) + 2 * _MARGIN).astype(int)
    lanes, pilot = np.arange(len(values)), np.sort(values[:, :_PILOT])
    low = values <= pilot[lanes, reach[0], None]
    high = values >= pilot[lanes, -1 - reach[1], None]
    kept = low | high
    if any((counts(tail) <= d.max(-1)).any() for tail, d in zip((low, high), depths, strict=True)):
        return None
    held = counts(kept)[:, None]
    tails = np.full((len(values), held.max()), np.inf)
    tails[np.arange(held.max()) < held] = values.take(np.flatnonzero(kept))
    tails.sort()
    return tails[lanes[:, None], positions - upper * (size - held)]


def counts(mask: Bools) -> Ints:
    """Of True along the last axis; twice as quick as ``count_nonzero``."""
    return mask.view(np.uint8).sum(axis=-1, dtype=np.uint32).astype(np.intp)
