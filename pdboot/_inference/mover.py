"""A contrast's interval from those of its two groups: Zou and Donner's (2008) MOVER.

The method of variance estimates recovery reads each group's error off the arm of its interval
that points the relevant way, so each group's skew, few events or few units carry over.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdboot import _notes
from pdboot._inference.doubts import lacks_events
from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._typing import Bools, Floats, Ints

_USUAL_TAILS = (0.25, 0.2, 0.1, 0.05, 0.025, 0.01, 0.005, 0.001, 0.0005)


@functools.cache
def grid() -> tuple[Floats, Floats]:
    """The tail probabilities at which arms are found, the usual ones among them, and their z."""
    z = np.concatenate([np.arange(1e-6, 4, 0.1), np.arange(4, 8.1, 0.5)])
    tails = np.sort(np.append(scipy.special.ndtr(-z), _USUAL_TAILS))[::-1]
    return tails, -scipy.special.ndtri(tails)


class Arms(NamedTuple):
    """How far each lane's own interval reaches down, and up, at each tail of the ``grid``.

    Many contrasts share a reference, each at levels of its own, so these are found only once.
    """

    lengths: Floats  # (lanes, 2, tails)
    extreme: Bools
    notes: Ints  # (lanes,)
    share: Bools  # whether the lane is a share of yes-or-no outcomes

    def at(self, lanes: Ints, up: Bools, tail: Floats) -> tuple[Floats, Bools]:
        """For ``up`` and ``tail`` (comparisons, any)."""
        knots = grid()[1]
        position = np.interp(-scipy.special.ndtri(tail), knots, np.arange(len(knots))).round(9)
        inner, outer = (
            (lanes[:, None], up.astype(np.intp), end(position).astype(np.intp))
            for end in (np.floor, np.ceil)
        )
        near, far = self.lengths[inner], self.lengths[outer]
        return near + position % 1 * (far - near), self.extreme[outer]


def _counted(sides: Any) -> list[Bools]:
    """Whose arms count. Constant zeros or ones are taken for a share only beside another."""
    shares = np.logical_and(*sides.each_arms(lambda arms: arms.share))
    return [own | shares for own in sides.both(lambda side: side.varied | lacks_events(side))]


def has_arms(e: Evidence) -> Bools:
    """Where there is an interval, even if the contrast is constant or a ratio to zero."""
    if e.sides is None or e.sides.paired:
        return np.zeros(len(e.estimate), bool)
    known = np.logical_and(*e.sides.both(lambda side: side.se >= 0))
    reach = e.sides.each_arms(lambda arms: (arms.lengths[..., -1] > 0).any(axis=-1))
    return known & (np.array(_counted(e.sides)) & reach).any(axis=0)


def mover(e: Evidence, p: Floats) -> Bounds:
    sides = e.sides
    if sides.paired:
        return Bounds(np.full(p.shape, np.nan))
    up, tail, counted = p > 0.5, np.minimum(p, 1 - p), _counted(sides)
    own, reference = (v[:, None] for v in sides.both(lambda side: side.estimate))

    def arm(which: int, up: Bools) -> tuple[Floats, Bools]:
        length, extreme = sides.arms[which].at(sides.lanes[which], up, tail)
        return length * counted[which][:, None], extreme

    direction = np.where(up, 1, -1)
    if not sides.ratio:
        (a, first), (b, second) = arm(0, up), arm(1, ~up)
        values = own - reference + direction * np.hypot(a, b)
    else:
        # By changes of sign, every bound is the lower one of a ratio to a positive value.
        flipped = reference < 0
        sign = np.where(flipped, direction, -direction)
        a, first = arm(0, sign < 0)
        a = np.where(sign * own > 0, _short_of_zero(sides, 0, own, a), a)
        above = sign * own > a
        b, second = arm(1, above != flipped)
        b = np.where(above, b, _short_of_zero(sides, 1, reference, b))
        values = -direction * _least_ratio(sign * own, a, np.abs(reference), b)
    notes = np.bitwise_or(*sides.each_arms(lambda arms: arms.notes))
    rough = np.bitwise_or(*sides.both(lambda side: side.notes | side.errors.notes))
    # A denominator that keeps its sign may lie near zero: the bounds allow for that.
    mended = _notes.where(sides.both(lambda side: side.keeps_sign)[1], _notes.NONSMOOTH) & ~rough
    return Bounds(values + 0.0, first | second, notes=notes, mended=mended)


def _short_of_zero(sides: Any, which: int, estimate: Floats, arm: Floats) -> Floats:
    """An amount that keeps its sign only nears zero, where a ratio to it would be unbounded."""
    size, keeps = np.abs(estimate), sides.both(lambda side: side.keeps_sign)[which]
    return np.where(keeps[:, None], np.fmin(arm, -size * np.expm1(-3 * arm / size)), arm)


def _least_ratio(top: Floats, a: Floats, bottom: Floats, b: Floats) -> Floats:
    """The r at which top - r * bottom = hypot(a, r * b): Donner and Zou (2012), after Fieller."""
    units = np.abs(top) + a, bottom + b
    top, a, bottom, b = top / units[0], a / units[0], bottom / units[1], b / units[1]
    root = np.sqrt((top * b) ** 2 + a * a * (bottom - b) * (bottom + b))
    positive = (top - a) * (top + a) / (top * bottom + root)
    negative = np.where(b < bottom, (top * bottom - root) / ((bottom - b) * (bottom + b)), -np.inf)
    found = np.where(top > a, positive, negative) * units[0] / np.where(units[1] > 0, units[1], 1)
    return np.where(units[0] == 0, 0, found)
