"""How much a sample really holds: its error, degrees of freedom and trials, under its design."""

from typing import Any

import numpy as np
import scipy

from pdboot import _arrays
from pdboot._inference.evidence import Evidence
from pdboot._typing import Floats

_PRIOR_CARRIERS = 5  # with so many, the estimated design effect counts as much as Kish's


def freedom(e: Evidence) -> Floats:
    """The design's degrees of freedom, or fewer if some units are much larger than others."""
    own = np.minimum(e.freedom, np.inf if e.effective_units is None else 2 * e.effective_units)
    return np.broadcast_to(own, e.estimate.shape)


def slow_waves(series: Floats, persistence: Floats) -> tuple[Floats, Floats]:
    """The long-run variance of blocks as a multiple of their variance, and its degrees of freedom.

    Equal-weighted cosines (Lazarus, Lewis, Stock and Watson, 2018): the mean power of the slowest
    waves, of which fewer are used the more alike neighbouring blocks are.
    """
    size = series.shape[-1]
    scaled = series / _arrays.magnitude(series)[:, None]
    power = np.cumsum(scipy.fft.dct(scaled, norm="ortho")[:, 1:] ** 2, axis=-1)
    waves = np.clip(np.rint(size * (1 - np.fmax(persistence, 0)) / 2), 2, size - 1).astype(np.intp)
    slow = np.take_along_axis(power, waves[:, None] - 1, axis=-1)[:, 0] / waves
    gain = slow / (power[:, -1] / (size - 1))
    return np.where(gain > 0, gain, 1.0), waves * 1.0


def under_blocks(e: Evidence, series: Floats | None, persistence: Any) -> tuple[Any, Floats]:
    """The factor on a variance that took the units to be independent, and the freedom left."""
    if series is None:
        return 1.0, freedom(e)
    gain, waves = slow_waves(series, persistence)
    return gain, np.minimum(waves, freedom(e))


def trials(estimated: Floats, carriers: Floats, kish: Any, rows: Any) -> Floats:
    """The independent rows that would give a share the same variance; at most those there are.

    Where few units carry that variance, it is often too small, and Kish's number is mixed in.
    """
    mixed = (carriers + _PRIOR_CARRIERS) / (carriers / estimated + _PRIOR_CARRIERS / kish)
    count = np.where(np.isnan(mixed), kish, np.minimum(estimated, mixed))
    return np.minimum(count, rows).round(6)


def discounted(count: Floats, freedom: Floats, rows: Any, p: Floats) -> Floats:
    """Korn and Graubard's (1998) allowance for a variance that rests on few units, at each p."""
    full, freedom = np.reshape(np.maximum(rows - 1, 1), (-1, 1)), freedom[:, None]
    if (freedom >= full).all():
        return np.broadcast_to(count[:, None], p.shape)
    tail = np.minimum(np.minimum(p, 1 - p), 0.49)
    ratio = scipy.special.stdtrit(full, tail) / scipy.special.stdtrit(freedom, tail)
    return count[:, None] * np.minimum(ratio, 1) ** 2


def rows_of(e: Evidence) -> Any:
    """The rows, less those of zero weight where that is known."""
    design = e.scheme.design
    return e.units if design.jackknife_design.clusters is None else design.rows
