"""Keys of the counter-based random stream. Frozen: any change here changes users' draws.

``word(key, i)`` is the i-th output of SplitMix64 started at ``key``, and serves both as 64 random
bits and as the key of a further stream. Keys form a tree: seed, group, purpose, and below that
whatever the purpose needs. So any resample can be made again without making those before it.
"""

import enum
from typing import Any

import numpy as np

from pdboot._kernels.arithmetic import GAMMA, mix, uniform
from pdboot._typing import Ints, Keys


class Purpose(enum.IntEnum):
    DRAWS = 0
    SPLITS = 1
    INNER = 2
    BLOCKS = 3
    SUBSETS = 4
    GROUPING = 5
    BAYESIAN = 6
    RAO_WU = 7
    FACTORS = 8
    SIMULATIONS = 9
    COUNTED = 10
    WILD = 11
    PERMUTATIONS = 12


def word(keys: Keys, counters: Any) -> Keys:
    # As an array, because NumPy warns when scalars wrap around.
    steps = np.array(counters, dtype=np.uint64, ndmin=1) + np.uint64(1)
    return mix(keys + steps * GAMMA)


def group_keys(seed: int, hashes: Keys) -> Keys:
    """The key of each group, from the hash of its label."""
    root: Any = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return word(root, hashes)


def resample_keys(keys: Keys, purpose: Purpose, start: int, stop: int) -> Keys:
    """A key for each of ``keys`` and each resample."""
    return word(word(keys, purpose)[:, None], np.arange(start, stop))


def below(words: Keys, bound: int) -> Ints:
    """Whole numbers from 0 to ``bound - 1``, uniform to within ``bound / 2**52``."""
    return (uniform(words) * bound).astype(np.intp)
