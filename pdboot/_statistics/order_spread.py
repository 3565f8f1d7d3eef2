"""The exact bootstrap standard error of a quantile with each row deleted, in O(sqrt(n)).

A resample of n draws from the other n - 1 rows has its r-th and (r + 1)-th smallest values at
a pair of ranks whose probability is known, and only ranks near r have any to speak of.
"""

from functools import lru_cache

import numpy as np
import scipy

from pdboot._typing import Floats

_LAGS = 24  # the chance of a gap of k ranks between neighbouring order statistics is about e^-k
_WIDTH = 9  # standard deviations of the rank


def deleted_spreads(values: Floats, q: float) -> Floats:
    """One standard error per lane and sorted row of ``values`` (lanes, n), n >= 2."""
    n = values.shape[-1]
    rank = int((n - 1) * q)
    upper_share = (n - 1) * q - rank
    first, chances = _rank_pairs(n, rank, upper_share > 0)
    width = chances.shape[1]
    near = values[:, first : first + width + 1] - values[:, [rank]]
    unit = np.maximum(np.abs(near).max(axis=-1, keepdims=True), np.finfo(float).tiny)
    near = near / unit
    # steps[..., j]: the change in the two moments as the deleted row moves from j - 1 to j.
    steps = np.zeros((2, len(values), width + 1))
    for lag, chance in enumerate(chances):
        pairs = width - lag
        low, high = (1 - upper_share) * near[:, : pairs + 1], upper_share * near[:, lag:]
        # The deleted row lies at or below the pair, between its two ranks, or above it.
        cases = np.stack([(low + high)[:, 1:], low[:, :-1] + high[:, 1:], (low + high)[:, :-1]])
        below, between, above = np.stack([cases, cases * cases], axis=1) * chance[:pairs]
        steps[..., 0] += below.sum(axis=-1)
        steps[..., 1 : pairs + 1] += between - below
        steps[..., lag + 1 :] += above - between
    mean, square = np.cumsum(steps, axis=-1)
    spreads = np.sqrt(np.maximum(square - mean * mean, 0)) * unit
    return spreads[:, np.clip(np.arange(n) - first, 0, width)]


@lru_cache(maxsize=16)
def _rank_pairs(n: int, rank: int, both: bool) -> tuple[int, Floats]:
    """The first rank that matters, and P(lower at first + i, upper ``lag`` above) as [lag, i]."""
    m, r = n - 1, rank + 1
    reach = int(_WIDTH * np.sqrt(r * (n + 1 - r) / n)) + _LAGS
    first, last = max(0, rank - reach), min(m, rank + reach)
    edges = np.arange(first, last + 1) / m
    marginal = np.diff(scipy.special.betainc(r, n - r + 1, edges))
    if not both:
        return first, marginal[None]
    # Exactly r draws fall at or below the lower rank and hit it; likewise the rest, above.
    under, over = scipy.special.xlogy(r, edges), scipy.special.xlog1py(n - r, -edges)
    lower = under[1:] + np.log(-np.expm1(under[:-1] - under[1:]))
    upper = over[:-1] + np.log(-np.expm1(over[1:] - over[:-1]))
    ways = -scipy.special.betaln(r + 1, n - r + 1) - np.log(n + 1)  # the log of n choose r
    chances = np.zeros((min(_LAGS, len(marginal)), len(marginal)))
    for lag in range(1, len(chances)):
        chances[lag, :-lag] = np.exp(ways + lower[:-lag] + upper[lag:])
    chances[0] = np.maximum(marginal - chances.sum(axis=0), 0)
    return first, chances
