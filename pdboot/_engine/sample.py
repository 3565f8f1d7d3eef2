"""What the drivers need from a batch of lanes, whatever its statistic."""

import functools
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pdboot import _kernels
from pdboot._engine import jackknife
from pdboot._engine.blocks import Blocks
from pdboot._engine.design import Design
from pdboot._engine.jackknife import Deleted
from pdboot._engine.listings import Deletions
from pdboot._engine.plans import Draws, Plan
from pdboot._engine.runner import Runner
from pdboot._random.stream import Purpose, resample_keys
from pdboot._statistics.base import Statistic
from pdboot._typing import Array, Bools, Floats, Ints, Keys

TASK_DRAWS = 2**23  # a few milliseconds: long beside a thread hand-over, short beside Ctrl-C
_ALWAYS_DELETED_SINGLY = 1000


class Derivatives(NamedTuple):
    """The infinitesimal jackknife."""

    influence: Floats  # (lanes, units): first derivatives by each unit's count
    bias: Floats  # half the sum of the second derivatives


class Sample(ABC):
    """Lanes that share a design, with their rows in the order of its units."""

    family: ClassVar[str]  # names the kernels it would compile
    threaded = True

    def __init__(self, statistic: Statistic, design: Design, keys: Keys, lanes: int) -> None:
        self.statistic, self.design, self.keys, self.lanes = statistic, design, keys, lanes
        self.finite: Bools = np.ones(lanes, bool)  # whether the data is
        # Per lane where weights of zero leave some units out.
        self.units: Any = design.independent_units
        self.freedom: Any = design.freedom

    @property
    @abstractmethod
    def estimate(self) -> Floats: ...

    @abstractmethod
    def replicates(self, plan: Plan, start: int, stop: int) -> Floats:
        """The statistic on a range of resamples, as (lanes, resamples)."""

    @abstractmethod
    def _of_units(self, units: Ints, keys: Keys) -> "Sample":
        """The resamples that hold ``units`` (keys, resamples, draws) as samples of their own."""

    @property
    def ragged(self) -> bool:
        """Whether resamples differ in shape, and so become samples one at a time."""
        return self.design.clusters is not None

    @property
    def step(self) -> int:
        """The resamples in one task."""
        return max(1, TASK_DRAWS // (self.lanes * max(self.design.rows, 32)))

    @property
    def compiled(self) -> bool:
        return _kernels.active(self.family)

    def draws(self) -> Plan:
        return (Blocks if self.design.block else Draws)(self.design, self.keys, self.compiled)

    def run(self, plan: Plan, start: int, stop: int, runner: Runner) -> Floats:
        task = functools.partial(self.replicates, plan)
        return runner.collect(task, start, stop, self.step, self.threaded)

    def resampled(self, plan: Plan, start: int, stop: int) -> "Sample":
        """Resamples as lanes, nested as key, resample, lane; each with a stream of its own."""
        keys = resample_keys(self.keys, Purpose.INNER, start, stop).ravel()
        return self._of_units(plan.indices(start, stop), keys)

    def deleted(self, runner: Runner, budget: int | None = None) -> Deleted:
        """The jackknife, by evaluating each deletion. Past ``budget`` units they go in groups."""
        deleting = self.design.deleting
        members, strata = None, deleting.strata
        if budget is not None and self._deleted_in_groups(budget):
            count = int(np.clip(budget // 5, 100, _ALWAYS_DELETED_SINGLY))
            members, strata = jackknife.random_groups(deleting, self.keys[:1], count)
        if self.design.block:
            blocks = deleting.unit_of_row()
            members = blocks if members is None else members[blocks]
        plan = Deletions(self.design, self.keys, self.compiled, members)
        values = self.run(plan, 0, int(strata[-1]), runner)
        return self._stratified(Deleted(values - self.estimate[:, None], strata, members, values))

    def _deleted_in_groups(self, budget: int | None) -> bool:
        units = self.design.deleting.units
        return budget is not None and units > max(budget, _ALWAYS_DELETED_SINGLY)

    def _stratified(self, plain: Deleted) -> Deleted:
        if not self.design.stratified:
            return plain
        shifts = jackknife.as_reweighted(plain.shifts, plain.strata, self._factors(plain))
        return Deleted(shifts, plain.strata, plain.members)

    def _factors(self, plain: Deleted) -> Floats:
        return jackknife.pooled_factors(plain.strata)

    def derivatives(self, runner: Runner) -> Derivatives:
        raise TypeError(f"{self.statistic.name} has no smooth weighted form")

    def along(self, direction: Floats, steps: Floats) -> Floats:
        """How far counts of ``1 + step * direction`` move the statistic, as (lanes, steps)."""
        raise TypeError(f"{self.statistic.name} has no smooth weighted form")

    def studentized(self, plan: Plan, start: int, stop: int) -> Floats | None:
        """Replicates stacked on their delta-method errors, if there is a short cut to those."""
        return None

    def deleted_spreads(self) -> tuple[Floats, Floats | None] | None:
        """The bootstrap standard error without each unit, if it has a closed form.

        Also the form's value on all units if it is approximate, to be checked by.
        """
        return None

    @property
    def linear(self) -> bool:
        return False

    def near_pole(self) -> Any:
        """Whether the statistic divides by something that chance could make zero."""
        return False


def take_resamples(values: Array, indices: Ints) -> Array:
    """(lanes, ..., n) at (keys, resamples, draws) gives (keys * resamples * lanes per key, ...)."""
    n_keys, n_resamples, draws = indices.shape
    by_key = values.reshape(n_keys, 1, -1, values.shape[-1])
    firsts = np.arange(0, values.size, values.shape[-1]).reshape(*by_key.shape[:3], 1)
    taken = by_key.take(firsts + indices[:, :, None])
    return taken.reshape(n_resamples * len(values), *values.shape[1:-1], draws)
