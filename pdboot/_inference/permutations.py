"""P-values from a statistic's values under permuted labels, alone and over a family."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdboot import _notes
from pdboot._inference.p_values import for_alternative
from pdboot._typing import Floats, Ints

_TIES = 1e-9  # of the values' usual size
USUAL_LEVEL = 0.05


class Tested(NamedTuple):
    p_value: Floats  # (lanes,)
    notes: Any
    each: Floats | None  # (lanes, permutations): the p-value that each would have had


def sizes(t: Floats, centred: bool) -> Floats:
    """Each t's distance from their centre, for a two-sided test.

    Under unequal variances the permuted t is skewed against the data's own, so twice its smaller
    tail rejects too often. The two tails together are hardly affected.
    """
    finite = np.isfinite(t)
    mean = np.where(finite, t, 0).sum(axis=-1, keepdims=True) / finite.sum(axis=-1, keepdims=True)
    return np.abs(t if centred else t - mean)


def tested(values: Floats, rounding: Floats, listed: bool, alternative: str, keep: bool) -> Tested:
    """``values`` (lanes, 1 + permutations) starts with the data's own, which a listing repeats."""
    null = values[:, 1:] if listed else values
    ordered, known = np.sort(null), np.count_nonzero(~np.isnan(null), axis=-1)
    finite = np.abs(np.where(np.isfinite(null), null, 0))
    ties = rounding + _TIES * np.median(finite, axis=-1)
    found: Floats = np.empty((len(values), values.shape[-1] if keep else 1))
    least = np.empty(len(values))
    for lane, own in enumerate(ordered):
        own = own[: known[lane]]
        points = np.concatenate([values[lane, : found.shape[-1]], own[:1], own[-1:], [np.nan] * 2])
        below = own.searchsorted(points + ties[lane], "right")
        above = len(own) - own.searchsorted(points - ties[lane], "left")
        p = for_alternative(np.stack([below, above], axis=-1) / known[lane], alternative)
        p[np.isnan(points)] = np.nan
        found[lane], least[lane] = p[: found.shape[-1]], np.fmin.reduce(p[found.shape[-1] :])
    notes = _notes.where(known < null.shape[-1], _notes.FAILED)
    if null.shape[-1] == 1:
        notes |= _notes.SINGLE
    else:
        notes |= _notes.where(least == 1, _notes.CONSTANT)
        notes |= _notes.where(listed & (least > USUAL_LEVEL) & (least < 1), _notes.FEW_UNITS)
    notes = np.where(np.isnan(found[:, 0]), _notes.NONFINITE, notes)
    return Tested(found[:, 0], notes, found[:, int(listed) :] if keep else None)


def step_down(p_values: Floats, each: Sequence[Any], blocks: Ints) -> Floats:
    """Westfall and Young's (1993) min-P for one family.

    Tests of one block share their permutations, and ``each`` has their p-values under those.
    Different blocks are taken as independent.
    """
    order = np.argsort(p_values, kind="stable")[: np.count_nonzero(~np.isnan(p_values))]
    ordered, passed = p_values[order], np.ones(len(order))
    for block in np.unique(blocks[order]):
        ranks, least = np.flatnonzero(blocks[order] == block), np.inf
        # From one of its tests back to the one before, the same tests of the block remain.
        for first, last in zip(np.append(-1, ranks[:-1])[::-1] + 1, ranks[::-1], strict=True):
            least = np.fmin(least, each[order[last]])
            reached = np.sort(least).searchsorted(ordered[first : last + 1] * (1 + _TIES), "right")
            passed[first : last + 1] *= 1 - reached / len(least)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(np.maximum(1 - passed, ordered))
    return adjusted
