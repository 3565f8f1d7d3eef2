"""Areas under the ROC and precision-recall curves.

The rows are sorted once, from the highest score down. A resample is then one walk along them, with
running sums of the positive and negative weight, and ties taken together.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._caching import cached_property
from pdboot._schemes.base import Scheme
from pdboot._schemes.design import Design
from pdboot._statistics.base import Statistic
from pdboot._statistics.sample import RowSample, Sample
from pdboot._typing import Array, Bools, Floats, Keys

_STRETCH = 2**16


@dataclass(eq=False)
class CurveSample(RowSample):
    """A row's one value is twice the rank of its score, from the top, plus 1 if it is positive."""

    family = "ranks"
    reweights = False
    of_precision: ClassVar[bool]

    @classmethod
    def of_rows(
        cls, statistic: Any, design: Design, streams: Keys, values: Floats, weights: Floats | None
    ) -> Sample:
        """``values`` holds whether each row is positive, and its score."""
        whole: Any = np.int32 if values.shape[-1] < 2**30 else np.int64
        order = np.argsort(values[:, 1], axis=-1)[:, ::-1].astype(whole)
        scores = np.take_along_axis(values[:, 1], order, axis=-1)
        ranks: Any = np.zeros(order.shape, whole)
        np.cumsum(scores[:, 1:] != scores[:, :-1], axis=-1, out=ranks[:, 1:])
        sample = cls(statistic, design, streams, ranks[:, None], weights)
        sample.order = order
        sample.values = (2 * sample.by_row(ranks) + (values[:, 0] == 1))[:, None]
        return sample

    @cached_property
    def positive(self) -> Bools:
        """Of the sorted rows, as are all below."""
        return (self.in_order(self.values[:, 0]) & 1).astype(bool)

    @cached_property
    def ends(self) -> Bools:
        """Whether each row is the last of those with its score."""
        return np.diff(self.in_order(self.values[:, 0]) >> 1, axis=-1, append=np.int8(-1)) != 0

    @property
    def row_weights(self) -> Any:
        return 1.0 if self.sorted_weights is None else self.sorted_weights

    def at(self, multipliers: Array) -> Floats:
        if self.compiled and multipliers.dtype == np.uint8:
            return self._walk(multipliers)
        return self.area(self.mass(multipliers), self.positive[:, None], self.ends[:, None])

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        if not scheme.in_bytes:
            return super().replicates(scheme, start, stop)
        spans = _arrays.spans(start, stop, scheme.step)
        return _arrays.joined([self._walk(scheme.multipliers(*span)) for span in spans])

    @cached_property
    def _units(self) -> Array:
        return np.ascontiguousarray(self.sorted_units, np.uint32)

    def _walk(self, counts: Array) -> Floats:
        weights = np.empty((0, 0)) if self.sorted_weights is None else self.sorted_weights
        rows = self._units, weights, self.positive.view(np.uint8), self.ends
        out = np.empty((self.lanes, counts.shape[1]))
        _kernels.reducing().curve_areas(counts, *rows, self.of_precision, out)
        return out

    def unseen(self) -> Floats | None:
        """If the scores part the classes fully, a row of the rarer one lands among the others."""
        ends = np.abs(self.estimate[:, None] - [1, 0]) <= self.statistic.precision
        if not ends.any():
            return None
        rows = [self.count(self.values[:, 0] % 2 == side) for side in (0, 1)]
        return ends / (2 * np.minimum(*rows)[:, None])

    def area(self, mass: Array, positive: Bools, ends: Bools) -> Floats:
        raise NotImplementedError


class RocArea(CurveSample):
    """The share of pairs in which the positive row has the higher score; a tie counts half."""

    of_precision = False

    def area(self, mass: Array, positive: Bools, ends: Bools) -> Floats:
        hits, misses = mass * positive, mass * ~positive
        pairs = hits.sum(axis=-1, dtype=float) * misses.sum(axis=-1, dtype=float)
        return (misses * _above(hits, ends)).sum(axis=-1) / pairs

    @classmethod
    def has_quick_deletions(cls, design: Design) -> bool:
        return True

    def leave_one_out(self) -> Floats:
        """A unit takes with it the pairs that its rows are in: DeLong's placements."""
        positive, weights, design = self.positive, self.row_weights, self.design.jackknife_design
        hits, misses = positive * weights, ~positive * weights
        totals = [own.sum(axis=-1, keepdims=True) for own in (hits, misses)]
        # Measured from the estimate, so that the shifts lose no digits to it.
        lost = self._excess(hits, misses, self.ends, totals[1])
        del hits, misses
        lost = design.totals(self.by_row(lost))
        if design.clusters is not None:  # pairs within a unit were taken twice
            lost -= self._within(design)
        for side, total in zip((positive, ~positive), totals, strict=True):
            left = design.totals(self.by_row(side * weights))
            np.subtract(total, left, out=left)
            left[left <= 1e-13 * total] = np.nan
            lost /= left
        return np.negative(lost, out=lost)

    def _excess(self, hits: Floats, misses: Floats, ends: Bools, all_misses: Floats) -> Floats:
        """For each row, the weight of its well-ordered pairs, less that expected of the area."""
        area = self.estimate[:, None]
        excess = _above(misses, ends)
        np.subtract(all_misses * (1 - area), excess, out=excess)
        excess *= hits
        others = _above(hits, ends)
        others -= hits.sum(axis=-1, keepdims=True) * area
        others *= misses
        excess += others
        return excess

    def _within(self, design: Design) -> Floats:
        """The same excess, over the pairs that lie in one unit."""
        units, keys = design.unit_of_row(), self.values[:, 0].astype(np.int64)
        order = np.argsort(units * (2 * design.rows) + keys, axis=-1)
        keys = np.take_along_axis(keys, order, axis=-1)
        weights = 1.0 if self.weights is None else np.take_along_axis(self.weights, order, -1)
        ends = (np.diff(keys >> 1, append=-1) != 0) | (np.diff(units, append=-1) != 0)
        hits, misses = (keys & 1) * weights, (1 - (keys & 1)) * weights
        own = design.totals(hits)
        earlier = np.cumsum(own, axis=-1) - own
        expected = design.per_row(earlier + own * self.estimate[:, None])
        return design.totals(misses * (_above(hits, ends) - expected))


class PrecisionArea(CurveSample):
    """The mean, over the positive rows, of the precision among the rows that score as high."""

    of_precision = True
    deletes_weighted_rows_quickly = False

    def area(self, mass: Array, positive: Bools, ends: Bools) -> Floats:
        hits = mass * positive
        precision = np.where(hits != 0, _through(hits, ends) / _through(mass, ends), 0)
        return (hits * precision).sum(axis=-1) / hits.sum(axis=-1, dtype=float)

    @classmethod
    def has_quick_deletions(cls, design: Design) -> bool:
        return design.jackknife_design.clusters is None

    @property
    def deletes_quickly(self) -> bool:
        """Not if the weights differ: each would need its own running sums."""
        alike = self.weights is None or np.isin(self.weights, (0, 1)).all()
        return bool(alike) and self.has_quick_deletions(self.design)

    def leave_one_out(self) -> Floats:
        mass, ends = np.broadcast_to(self.row_weights, self.positive.shape), self.ends
        hits = mass * self.positive
        found, seen = _through(hits, ends), _through(mass, ends)
        now = np.where(hits > 0, found / seen, 0)
        shifts = np.zeros(hits.shape)
        for side in (0, 1):
            # Without a row, the precision changes at its own score and at every lower one.
            then = np.where((hits > 0) & (seen > 1), (found - side) / (seen - 1), 0)
            change = then - now
            total = change.sum(axis=-1, keepdims=True)
            later = total + _through(change, ends) - 2 * _above(change, ends)
            later += side * (self.estimate[:, None] - then)
            left = hits.sum(axis=-1, keepdims=True) - side
            own = (self.positive == side) & (mass > 0)
            shifts = np.where(own, later / np.where(left > 0, left, np.nan), shifts)
        return self.by_row(shifts)


def _level_ties(values: Floats, ends: Bools) -> None:
    """Give every row the value of the last in its tie: in place, and a stretch at a time."""
    if ends.all():
        return
    for start in reversed(range(0, ends.shape[-1], _STRETCH)):
        # One row more, which has its final value, for a tie that runs on into the next stretch.
        own, closes = (each[..., start : start + _STRETCH + 1] for each in (values, ends))
        n = own.shape[-1]
        last = np.where(closes, np.arange(n), n - 1)[..., ::-1]
        last = np.minimum.accumulate(last, axis=-1)[..., ::-1]
        own[...] = np.take_along_axis(own, np.broadcast_to(last, own.shape), axis=-1)


def _through(mass: Array, ends: Bools) -> Floats:
    """The running sum as it stands at the end of each row's tie."""
    reached = np.cumsum(mass, axis=-1, dtype=float)
    _level_ties(reached, ends)
    return reached


def _above(mass: Array, ends: Bools) -> Floats:
    """The mass at higher scores than each row's, and half of that at its own."""
    reached = np.cumsum(mass, axis=-1, dtype=float)
    before = reached - mass
    _level_ties(reached, ends)
    _level_ties(before[..., ::-1], np.roll(ends, 1, axis=-1)[..., ::-1])
    reached += before
    reached /= 2
    return reached


_AREA: dict[str, Any] = {"columns": ("y", "score"), "bounds": (0, 1), "differentiable": True}
ROC_AUC = Statistic(name="roc_auc", sample=RocArea, **_AREA)
AVERAGE_PRECISION = Statistic(name="average_precision", sample=PrecisionArea, **_AREA)
