"""Draws from rows that each stand for many observations, at a cost that follows the rows.

Frozen: any change here changes users' draws.
"""

import itertools

import numpy as np

from pdboot._kernels.arithmetic import uniform
from pdboot._random.stream import word
from pdboot._random.tiles import large_binomials
from pdboot._typing import Floats, Ints, Keys

_LEAST_FOR_REJECTION = 10  # expected successes


def binomials(keys: Keys, trials: Ints, successes: Ints, total: Ints) -> Ints:
    """Of ``trials`` with the chance ``successes / total``, each from its own key."""
    flipped = 2 * successes > total
    chance = np.where(flipped, total - successes, successes) / total
    keys, trials, chance = np.broadcast_arrays(keys, trials, chance)
    large, drawn = trials * chance >= _LEAST_FOR_REJECTION, np.empty(keys.shape, np.int64)
    drawn[large] = large_binomials(keys[large], trials[large], chance[large])
    small = ~large
    drawn[small] = _inverted(uniform(word(keys[small], 0)), trials[small], chance[small])
    return np.where(flipped, trials - drawn, drawn)


def _inverted(u: Floats, trials: Ints, chance: Floats) -> Ints:
    """The least count whose cumulative probability reaches ``u``."""
    drawn, at = np.zeros(len(u), np.int64), np.arange(len(u))
    mass, odds = np.exp(trials * np.log1p(-chance)), chance / (1 - chance)
    for count in itertools.count(1):
        further = np.flatnonzero((u > mass) & (trials >= count) & (mass > 1e-300))
        if not len(further):
            break
        at, u, trials, odds = at[further], (u - mass)[further], trials[further], odds[further]
        mass = mass[further] * odds * (trials - count + 1) / count
        drawn[at] = count
    return drawn


def with_replacement(keys: Keys, frequencies: Ints, strata: Ints) -> Ints:
    """(keys, rows): each stratum's total, shared out by halving its rows again and again.

    The split before row j reads word j of the key.
    """
    reached = np.concatenate([[0], np.cumsum(frequencies, dtype=np.int64)])
    drawn = np.tile(reached, (len(keys), 1))  # the draws that fall before each row
    low, high = strata[:-1], strata[1:]
    while (wide := high - low > 1).any():
        low, high = low[wide], high[wide]
        middle = (low + high) // 2
        shares = reached[middle] - reached[low], reached[high] - reached[low]
        left = binomials(word(keys[:, None], middle), drawn[:, high] - drawn[:, low], *shares)
        drawn[:, middle] = drawn[:, low] + left
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    return np.diff(drawn)


def without_replacement(keys: Keys, frequencies: Ints, count: int) -> Ints:
    """(keys, rows): ``count`` of the observations.

    A round takes each free observation with the chance that would fill the count on average, or
    gives back each taken one likewise. All are treated alike, so every subset is equally likely.
    """
    taken, rows = np.zeros((len(keys), len(frequencies)), np.int64), np.arange(len(frequencies))
    for round_ in itertools.count():
        lacking = count - taken.sum(axis=-1, keepdims=True)
        if not len(open_ := np.flatnonzero(lacking)):
            break
        lacking, own = lacking[open_], word(word(keys[open_], round_)[:, None], rows)
        pool = np.where(lacking > 0, frequencies - taken[open_], taken[open_])
        moved = binomials(own, pool, np.abs(lacking), pool.sum(axis=-1, keepdims=True))
        taken[open_] += np.sign(lacking) * moved
    return taken
