"""How much the bounds would move with another seed."""

from collections.abc import Callable

import numpy as np

from pdboot._inference.evidence import Evidence
from pdboot._random.stream import word
from pdboot._typing import Floats

_HALVES = 48


def errors(evidence: Evidence, bounds: Callable[[Evidence], Floats]) -> Floats:
    """The spread of ``bounds`` over random halves of the resamples.

    A half drawn without replacement varies about the whole as the whole varies over seeds. That
    serves every method, and takes in the noise of z0 and of a calibrated level.
    """
    whole, size = bounds(evidence), evidence.replicates.shape[-1]
    if evidence.scheme.probabilities is not None:
        return np.where(np.isfinite(whole), 0.0, np.nan)
    if size < 4:
        return np.full(whole.shape, np.nan)
    unit = evidence.se.reshape(-1, *[1] * (whole.ndim - 1))
    coins = word(np.zeros(1, np.uint64), np.arange(size))
    moves = []
    for bit in range(_HALVES):
        kept = np.flatnonzero(coins >> np.uint64(bit) & np.uint64(1))
        if len(kept) > 1:
            moves.append((bounds(evidence.of(kept)) - whole) / unit)
    return np.std(moves, axis=0, ddof=1) * unit
