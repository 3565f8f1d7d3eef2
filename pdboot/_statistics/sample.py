"""A statistic bound to a batch's rows. ``at`` defines it, and all else has a slow default."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._caching import cached_property
from pdboot._random.stream import Purpose, resample_keys
from pdboot._schemes import deletions
from pdboot._schemes.base import Scheme
from pdboot._schemes.deletions import MOST_GROUPS, Deleted, Derivatives
from pdboot._schemes.design import Design, of_rows
from pdboot._schemes.jackknife import TILT, DeleteOne, Reweighted, Tilts
from pdboot._typing import Array, Bools, Floats, Ints, Keys

if TYPE_CHECKING:
    from pdboot._pipeline.batches import Batch
else:  # of a higher layer, so for annotations only
    Batch = Any

# Evaluates a sample on all of a scheme's resamples, with the call's threads and progress.
Evaluate = Callable[["Sample", Scheme], Floats]

TASK_DRAWS = 2**23  # a few milliseconds: long beside a thread hand-over, short beside Ctrl-C
_CHUNK = 2**16  # values handled at once by ``at``


@dataclass(eq=False)
class Sample(ABC):
    """Lanes that share a design. Consecutive lanes may share a stream, and so their resamples."""

    statistic: Any  # its record, of whichever subclass of Statistic
    design: Design
    streams: Keys

    family: ClassVar[str] = "counts"  # names the kernels it would compile
    ragged: ClassVar[bool] = True  # resamples of clusters become samples one at a time
    has_quick_derivatives: ClassVar[bool] = False
    deletes_weighted_rows_quickly: ClassVar[bool] = True  # wherever it has quick deletions
    # Under strata, whether deletions are JKn's own. If not, plain ones are rescaled to first order.
    reweights: ClassVar[Any] = True
    groups_deletions: ClassVar[Any] = False  # even if quick, as seeded BCa bounds rely on it
    threaded: ClassVar[Any] = True
    outputs: ClassVar[Any] = None  # names them, if each of the batch's lanes may have several

    @classmethod
    def of(cls, batch: Batch) -> "Sample":
        statistic, design = batch.request.statistic, batch.own_design()
        return cls.of_rows(statistic, design, batch.streams, *batch.values())

    @classmethod
    def of_rows(
        cls, statistic: Any, design: Design, streams: Keys, values: Floats, weights: Floats | None
    ) -> "Sample":
        """From ``values`` (lanes, columns read, rows) and ``weights`` (lanes, rows)."""
        raise NotImplementedError

    @abstractmethod
    def at(self, multipliers: Array) -> Floats:
        """The statistic (lanes, resamples) under ``multipliers`` (streams, resamples, units).

        Whole counts repeat a unit's rows. Real ones multiply their weights, and leave n as it is.
        """

    @abstractmethod
    def of_units(self, units: Ints, streams: Keys, counted: Design | None = None) -> "Sample":
        """The resamples that hold ``units`` (streams, resamples, draws) as samples of their own.

        Under frequencies there is one, and ``counted`` is its design.
        """

    @cached_property
    def finite(self) -> Bools:
        """Whether each lane's data is."""
        return np.isfinite(self.estimate)

    @cached_property
    def estimate(self) -> Floats:
        return self.at(np.tile(self.design.as_observed, (len(self.streams), 1, 1)))[:, 0]

    @property
    def lanes(self) -> int:
        return len(self.finite)

    @property
    def compiled(self) -> bool:
        return _kernels.active(self.family)

    @property
    def step(self) -> int:
        """The resamples in one task."""
        return max(1, TASK_DRAWS // (self.lanes * max(self.design.rows, 32)))

    @classmethod
    def cost(cls, design: Design, rows: int) -> int:
        """Of evaluating one lane once, roughly, in draws."""
        return max(rows, design.units)

    @classmethod
    def has_quick_deletions(cls, design: Design) -> bool:
        """Whether ``leave_one_out`` serves this design."""
        return False

    @property
    def deletes_quickly(self) -> bool:
        return self.has_quick_deletions(self.design)

    def replicates(self, scheme: Scheme, start: int, stop: int) -> Floats:
        """The statistic on a range of resamples, as (lanes, resamples)."""
        step = _CHUNK // (self.lanes * max(self.design.rows, self.design.units))
        spans = _arrays.spans(start, stop, step)
        return _arrays.joined([self.at(scheme.multipliers(*span)) for span in spans])

    def resampled(self, scheme: Scheme, start: int, stop: int) -> "Sample":
        """Resamples as lanes, nested as stream, resample, lane; each with a stream of its own."""
        streams = resample_keys(self.streams, Purpose.INNER, start, stop).ravel()
        if self.design.frequencies is not None:
            units, design = self.design.recounted(scheme.multipliers(start, stop)[0, 0])
            return self.of_units(units[None, None], streams, design)
        return self.of_units(scheme.indices(start, stop), streams)

    def leave_one_out(self) -> Floats:
        """How far deleting each unit, or block, moves the statistic; strata aside."""
        raise NotImplementedError

    def deleted(self, evaluate: Evaluate, budget: int | None = None) -> Deleted:
        """The jackknife. Past ``budget`` evaluations, units are deleted in groups."""
        design = self.design
        members, strata = design.block_of_unit, design.blocks.strata
        counts = design.frequencies
        grouped = budget is not None and design.blocks.units > max(budget, MOST_GROUPS)
        grouped &= counts is None
        if (shifts := self.quick_shifts(grouped)) is not None:
            return self._rescaled(Deleted(shifts, strata, members, counts=counts))
        if grouped:
            count = int(np.clip((budget or 0) // 5, 100, MOST_GROUPS))
            groups, strata = deletions.random_groups(strata, self.streams[:1], count)
            members = design.blocks.per_row(groups)
        elif design.stratified and self.reweights:
            values = evaluate(self, Reweighted(design, self.streams, False, design.units))
            # A unit alone in its stratum is in every resample, so it is never deleted.
            shifts = np.where(
                _arrays.kept_share(strata, counts), values - self.estimate[:, None], 0
            )
            return Deleted(shifts, strata, counts=counts)
        values = evaluate(self, DeleteOne(design, self.streams, self.compiled, strata[-1], members))
        shifts = values - self.estimate[:, None]
        return self._rescaled(Deleted(shifts, strata, members, values, counts))

    def quick_shifts(self, grouped: bool) -> Floats | None:
        """``leave_one_out``, if it serves. ``grouped`` says that groups of units would do."""
        quick = self.deletes_quickly and not (grouped and self.groups_deletions)
        return self.leave_one_out() if quick else None

    def _rescaled(self, plain: Deleted) -> Deleted:
        if not self.design.stratified:
            return plain
        shifts = deletions.as_reweighted(plain, self._factors(plain))
        return Deleted(shifts, plain.strata, plain.members, counts=plain.counts)

    def _factors(self, plain: Deleted) -> Floats:
        return deletions.pooled_factors(plain)

    def derivatives(self, evaluate: Evaluate) -> Derivatives:
        """By central differences."""
        tilts = Tilts(self.design, self.streams, False, 2 * self.design.blocks.units)
        shifts = evaluate(self, tilts) - self.estimate[:, None]
        up, down = shifts[:, ::2], shifts[:, 1::2]
        steps = TILT * np.sqrt(self.design.blocks.as_observed, dtype=float)
        bias = (up + down).sum(axis=-1) / (2 * TILT**2)
        return Derivatives((up - down) / (2 * steps), bias, self.design.frequencies)

    def along(self, direction: Floats, steps: Floats) -> Floats:
        """How far multipliers of ``1 + step * direction`` move the statistic, as (lanes, steps)."""
        moved, sharing = np.full(steps.shape, np.nan), self.lanes // len(self.streams)
        for lanes in (slice(first, None, sharing) for first in range(sharing)):
            multipliers = 1 + steps[lanes, :, None] * direction[lanes, None]
            multipliers = _arrays.counted(multipliers, self.design.frequencies)
            if np.isfinite(multipliers).all(axis=(1, 2)).any():
                moved[lanes] = self.at(multipliers)[lanes]
        return moved - self.estimate[:, None]

    def studentized(self, scheme: Scheme, start: int, stop: int) -> Floats | None:
        """Replicates stacked on their delta-method errors, if there is a short cut to those."""
        return None

    def in_two(self, scheme: Any, start: int, stop: int) -> tuple[Floats, Floats, Floats | None]:
        """Under a ``Relabelling``, the statistic of each group, and the error of their difference
        if the delta method gives it quickly."""
        return self.replicates(scheme, start, stop), self.replicates(scheme.rest, start, stop), None

    def deleted_spreads(self) -> tuple[Floats, Floats | None] | None:
        """The bootstrap standard error without each unit, if it has a closed form.

        Also the form's value on all units if it is approximate, to be checked by.
        """
        return None

    @property
    def linear(self) -> bool:
        """Whether a replicate is linear in the multipliers; a weighted mean's is not."""
        return False

    def notes(self) -> Any:
        """What only this statistic knows to be doubtful in each lane."""
        return 0

    def bounds(self) -> tuple[Any, Any]:
        """The least and the greatest value that the statistic can take on such data."""
        return self.statistic.bounds

    def trials(self) -> tuple[Any, Any] | None:
        """For a share of yes-or-no outcomes, their number and its value if all were yes.

        The number is Kish's effective one under weights, and NaN in lanes that are no such share.
        """
        return None

    def unseen(self) -> Floats | None:
        """How far down, and up, one event of each kind that the data lack would move it.

        A share of 0 or 1 within the statistic, such as a class without a miss, adds nothing to
        any resample's spread. This is (lanes, 2), with the kinds added in quadrature.
        """
        return None


def reach(shifts: Floats) -> Floats:
    """``Sample.unseen``, from the shift (lanes, kinds) that each kind of event would make."""
    shifts = np.where(np.isfinite(shifts), shifts, 0)
    return np.stack([_arrays.norm(np.maximum(sign * shifts, 0)) for sign in (-1, 1)], axis=-1)


@dataclass(eq=False)
class RowSample(Sample):
    """Keeps its rows, for a statistic that cannot reduce them to sums."""

    values: Floats  # (lanes, columns read, rows)
    weights: Floats | None  # (lanes, rows)

    @cached_property
    def finite(self) -> Bools:
        return np.asarray(np.isfinite(self.values).all(axis=(1, 2)))

    @classmethod
    def of_rows(
        cls, statistic: Any, design: Design, streams: Keys, values: Floats, weights: Floats | None
    ) -> Sample:
        return cls(statistic, design, streams, values, weights)

    def of_units(self, units: Ints, streams: Keys, counted: Design | None = None) -> Sample:
        rows, design = self.design.expand(units if self.design.clusters is None else units[0, 0])
        rows = rows.reshape(*units.shape[:2], -1)
        weights = None if self.weights is None else take_resamples(self.weights, rows)
        values = take_resamples(self.values, rows)
        return type(self)(self.statistic, counted or design, streams, values, weights)

    def quick_shifts(self, grouped: bool) -> Floats | None:
        if self.design.frequencies is None:
            return super().quick_shifts(grouped)
        shifts = self.one_and_others().quick_shifts(False) if self.deletes_quickly else None
        return None if shifts is None else shifts[:, : self.design.rows]

    def count(self, among: Any = True) -> Ints:
        """The observations of positive weight in each lane, ``among`` those rows."""
        present = (
            np.ones(self.values[:, 0].shape, bool) if self.weights is None else self.weights > 0
        )
        return _arrays.counted(present & among, self.design.frequencies).sum(axis=-1)

    def one_and_others(self) -> "RowSample":
        """Each counted row as two weighted ones: one of its observations, and all the others."""
        counts = self.design.as_observed
        weights = np.tile(
            np.ones((self.lanes, len(counts))) if self.weights is None else self.weights, 2
        )
        weights[:, len(counts) :] *= counts - 1
        rows = of_rows(2 * len(counts)), self.streams, np.tile(self.values, 2), weights
        return type(self)(self.statistic, *rows)

    @cached_property
    def order(self) -> Ints:
        """The rows of each lane by its first column."""
        return np.argsort(self.values[:, 0], axis=-1)

    @cached_property
    def sorted(self) -> Floats:
        return self.in_order(self.values[:, 0])

    @cached_property
    def sorted_weights(self) -> Floats | None:
        return None if self.weights is None else self.in_order(self.weights)

    @cached_property
    def sorted_units(self) -> Ints:
        return self.order if self.design.clusters is None else self.design.unit_of_row()[self.order]

    def in_order(self, values: Array) -> Array:
        return np.take_along_axis(values, self.order, axis=-1)

    def by_row(self, ordered: Array) -> Array:
        values = np.empty_like(ordered)
        np.put_along_axis(values, self.order, ordered, axis=-1)
        return values

    def mass(self, multipliers: Array) -> Array:
        """The weight (lanes, resamples, rows) that each of the ``sorted`` rows carries."""
        by_lane = np.repeat(multipliers, self.lanes // len(multipliers), axis=0)
        if self.lanes == 1:
            mass = by_lane.take(self.sorted_units[0], axis=-1)
        else:
            mass = np.take_along_axis(by_lane, self.sorted_units[:, None], axis=-1)
        return mass if self.sorted_weights is None else mass * self.sorted_weights[:, None]


def take_resamples(values: Array, indices: Ints) -> Array:
    """(lanes, ..., n) at (streams, resamples, draws) gives (resamples * lanes, ..., draws)."""
    n_streams, n_resamples, draws = indices.shape
    by_stream = values.reshape(n_streams, 1, -1, values.shape[-1])
    firsts = np.arange(0, values.size, values.shape[-1]).reshape(*by_stream.shape[:3], 1)
    taken = by_stream.take(firsts + indices[:, :, None])
    return taken.reshape(n_resamples * len(values), *values.shape[1:-1], draws)
