"""Order statistics near the ends of many values, without sorting the middle."""

import numpy as np

from pdboot._typing import Bools, Floats, Ints

_PILOT = 400  # values, from which the tails' thresholds are guessed
_MARGIN = 2.5  # standard deviations of the guess
_LEAST_VALUES = 1500
_DEEPEST = 0.25
_LONG = 4000  # values, to repay a call for each lane


def from_tails(values: Floats, positions: Ints) -> Floats | None:
    """What sorted ``values`` (lanes, B), none NaN, would hold at ``positions`` (lanes, any).

    None where sorting is about as quick.
    """
    size = values.shape[-1]
    upper = 2 * positions >= size
    depths = [np.where(upper, 0, positions), np.where(upper, size - 1 - positions, 0)]
    shares = (np.max(depths, axis=-1) + 1) / size
    if size < _LEAST_VALUES or shares.max() > _DEEPEST:
        return None
    reach = (shares * _PILOT + _MARGIN * np.sqrt(shares * _PILOT) + _MARGIN).astype(int)
    lanes, pilot = np.arange(len(values))[:, None], np.sort(values[:, :_PILOT])
    low, high = pilot[lanes, reach[0, :, None]], pilot[lanes, -1 - reach[1, :, None]]
    kept = values <= low
    kept |= values >= high
    held = counts(kept)[:, None]
    tails = np.full((len(values), held.max()), np.inf)
    tails[np.arange(held.max()) < held] = values.take(np.flatnonzero(kept), mode="wrap")
    tails.sort()
    places = positions - upper * (size - held)
    found = tails[lanes, places % held]
    within = (places >= 0) & (places < held) & np.where(upper, found >= high, found <= low)
    for lane in np.flatnonzero(~within.all(axis=-1)):  # a guess left a position out
        found[lane] = np.sort(values[lane])[positions[lane]]
    return found


def counts(mask: Bools) -> Ints:
    """Of True in each lane. ``count_nonzero`` is quick only without an axis."""
    if mask.shape[-1] >= _LONG:
        return np.array([np.count_nonzero(lane) for lane in mask], np.intp)
    return mask.view(np.uint8).sum(axis=-1, dtype=np.uint32).astype(np.intp)
