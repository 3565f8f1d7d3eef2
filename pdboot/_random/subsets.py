"""Random subsets of a given size in each stratum. Frozen: any change here changes users' draws.

Unit j is taken if byte j of the key's words is below a threshold, which gets the size nearly right.
Random units are then added, or taken out, until it is. All of a stratum's units are treated
alike, so every subset is equally likely.
"""

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._kernels.arithmetic import uniform
from pdboot._random.stream import word
from pdboot._typing import Counts, Ints, Keys

_LOPSIDED = 0.2


def _thresholds(sizes: Ints, chosen: Ints) -> Ints:
    """Out of 256. The rare kind starts too rare, since its units are slow to find and take out."""
    rare = np.minimum(chosen, sizes - chosen)
    short = np.where(rare < _LOPSIDED * sizes, np.maximum(rare - 3 * np.sqrt(rare), 0), rare)
    level = (256 * short / sizes).astype(np.intp)
    return np.where(rare == chosen, level, 256 - level)


def within_strata(keys: Keys, strata: Ints, chosen: Ints, compiled: bool) -> Counts:
    """(keys, units), with ``chosen`` ones in each stratum."""
    sizes, units = _arrays.sizes_of(strata), int(strata[-1])
    thresholds = _thresholds(sizes, chosen)
    if compiled:
        out = np.empty((len(keys), units), np.uint8)
        _kernels.drawing().subsets(keys, strata, chosen, thresholds, out)
        return out
    words = word(word(keys, 0)[:, None], np.arange(-(-units // 8))).astype("<u8", copy=False)
    taken = words.view(np.uint8)[:, :units] < _arrays.per_member(
        thresholds.astype(np.int16), strata
    )
    lacking = (chosen - np.add.reduceat(taken, strata[:-1], -1, np.intp)).ravel()
    own_keys = word(keys[:, None], 1 + np.arange(len(sizes))).ravel()
    flat, read = taken.reshape(-1), np.zeros(len(lacking), np.intp)
    while len(open_ := np.flatnonzero(lacking)):
        # As many tries as units are lacking can never be too many.
        tries = np.abs(lacking[open_])
        cell = np.repeat(open_, tries)
        subset, stratum = np.divmod(cell, len(sizes))
        chances = uniform(word(own_keys[cell], _arrays.ranges(read[open_], tries)))
        at = subset * units + strata[stratum] + (chances * sizes[stratum]).astype(np.intp)
        useful = flat[at] != (lacking[cell] > 0)
        at, first = np.unique(at[useful], return_index=True)
        flat[at] ^= True
        read[open_] += tries
        lacking -= np.sign(lacking) * np.bincount(cell[useful][first], minlength=len(lacking))
    return taken.view(np.uint8)
