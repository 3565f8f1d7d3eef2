"""The arithmetic of the random stream. Frozen: any change here changes users' draws.

Each function is valid both on NumPy arrays and, compiled, on scalars, so the two paths cannot
drift apart. This module does not import Numba.
"""

from typing import Any

import numpy as np

GAMMA = np.uint64(0x9E3779B97F4A7C15)
TILE = 2048  # 16 kB of float64, so a tile and its indices stay in the first-level cache
TILE_MASK = np.uint64((TILE - 1) * 0x0001_0001_0001_0001)
LOW_HALF = np.uint64(0xFFFF_FFFF)
_SHIFTS = np.uint64(30), np.uint64(27), np.uint64(31)
_FACTORS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def mix(state: Any) -> Any:
    """SplitMix64's output function (Steele, Lea and Flood 2014). An array is overwritten."""
    state ^= state >> _SHIFTS[0]
    state *= _FACTORS[0]
    state ^= state >> _SHIFTS[1]
    state *= _FACTORS[1]
    state ^= state >> _SHIFTS[2]
    return state


def uniform(word: Any) -> Any:
    """The top 52 bits as a float strictly inside (0, 1)."""
    return ((word >> np.uint64(12)) + 0.5) * 2.0**-52


def propose_binomial(trials: Any, p: Any, u: Any, v: Any) -> tuple[Any, Any, Any]:
    """One attempt of Hoermann's (1993) BTRS, valid for p <= 1/2 and trials * p >= 10.

    Returns the candidate, whether the squeeze already accepts it, and its height under the hat.
    """
    spread = np.sqrt(trials * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    edge = 0.5 - np.abs(u - 0.5)
    candidate = np.floor((2 * a / edge + b) * (u - 0.5) + trials * p + 0.5)
    sure = (edge >= 0.07) & (v <= 0.92 - 4.2 / b)
    return candidate, sure, v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)


def log_binomial_ratio(trials: Any, p: Any, k: Any) -> Any:
    """log P(k) - log P(mode) for 0 <= k <= trials, from Stirling's series.

    Differences of log-gamma would lose eight digits at 10^8 trials, enough for two maths
    libraries to disagree now and then on whether a candidate is accepted.
    """
    mode = np.floor((trials + 1) * p)
    a, b, c, d = mode + 1, trials - mode + 1, k + 1, trials - k + 1
    return (
        (a - 0.5) * np.log1p((a - c) / c)
        + (b - 0.5) * np.log1p((b - d) / d)
        + (k - mode) * np.log(d * p / (c * (1 - p)))
        + (1 / a + 1 / b - 1 / c - 1 / d) / 12
        - (1 / (a * a * a) + 1 / (b * b * b) - 1 / (c * c * c) - 1 / (d * d * d)) / 360
    )
