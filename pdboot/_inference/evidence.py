"""What resampling found for a batch of lanes: the input of every formula."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdboot import _arrays, _notes
from pdboot._caching import cached_property
from pdboot._schemes.base import Errors, Scheme
from pdboot._schemes.deletions import Tally
from pdboot._schemes.design import FEW_CLUSTERS
from pdboot._schemes.distribution import Distribution
from pdboot._statistics.base import Statistic
from pdboot._typing import Bools, Floats, Ints

_TIES = 1e-9  # standard errors
_FAR_FROM_ZERO = 3  # standard errors


class SecondLevel(NamedTuple):
    """What one interval method needs to know of each resample, as (lanes, resamples)."""

    se: Any = None  # of the data, by the rule of ``errors``; None if that is the scheme's own
    errors: Any = None  # each resample's own standard error
    shares: Any = None  # where its own bootstrap puts it
    n_inner: int = 0
    notes: Any = 0

    def of(self, resamples: Ints) -> "SecondLevel":
        errors, shares = (v if v is None else v[:, resamples] for v in (self.errors, self.shares))
        return self._replace(errors=errors, shares=shares)


@dataclass(eq=False)
class Evidence:
    """The pipeline fills in the optional fields that the scheme and the intervals say they need."""

    statistic: Statistic
    scheme: Scheme
    estimate: Floats
    rounding: Floats  # closer values are the same value
    notes: Any  # those known before resampling
    units: Any  # independent units
    freedom: Any  # degrees of freedom
    sample: Any = None  # the Sample; a contrast has none, nor have rows that stay in partitions
    sides: Any = None  # a contrast's Pair
    log_error: Any = None  # of a jackknifed ratio's logarithm; NaN where its sign is in doubt
    arms: Any = None  # the Arms of one side of a contrast, once they are found
    effective_units: Any = None  # Kish's number, given clusters or weights
    unseen: Any = None  # as ``Sample.unseen``
    high_moments: Any = False  # the lanes of a function that prove to have this trait

    replicates: Any = None  # (lanes, resamples); NaN where undefined or infinite
    deleted: Any = None  # a Deleted
    tally: Any = None  # a Tally of the deletions
    derivatives: Any = None
    second_level: dict[str, SecondLevel] = field(default_factory=dict)  # by method
    jab: tuple[Floats, Bools] | None = None  # jab_se, and where noise dominates it

    @property
    def sound(self) -> Bools:
        return self.notes & _notes.UNUSABLE == 0

    @cached_property
    def distribution(self) -> Distribution:
        return Distribution(self.replicates, self.scheme.probabilities, self.scheme.compiled)

    @property
    def chances(self) -> Floats:
        """Of each of the replicates."""
        listed = self.scheme.probabilities
        chances = 1 / self.scheme.size if listed is None else listed
        return np.broadcast_to(chances, self.replicates.shape)

    @cached_property
    def errors(self) -> Errors:
        """By the scheme's own rule."""
        found = self.scheme.errors(self)
        bias, se = (np.where(self.sound, values, np.nan) for values in found[:2])
        return found._replace(bias=bias, se=se, notes=found.notes * self.sound)

    @property
    def se(self) -> Floats:
        return self.errors.se

    @cached_property
    def varied(self) -> Bools:
        """The lanes that have an interval to find."""
        return self.se > 0 if self.sound.any() else self.sound

    @cached_property
    def tolerance(self) -> Floats:
        """Closer values are tied, so that the order of a sum cannot move a bound."""
        return self.rounding + _TIES * np.fmax(self.se, 0)

    @cached_property
    def z0(self) -> Floats:
        """BCa's bias correction: Efron and Tibshirani (1993), (14.14), with ties counted half."""
        return scipy.special.ndtri(self.distribution.share_below(self.estimate, self.tolerance))

    @cached_property
    def acceleration(self) -> Floats:
        if self.tally is not None:
            return self.tally.acceleration(self.rounding)
        if self.derivatives is not None:
            return self.derivatives.acceleration
        return np.full(len(self.estimate), np.nan)

    @cached_property
    def carriers(self) -> Floats:
        """How many units carry the variance; NaN if that is unknown."""
        if self.tally is not None:
            return self.tally.carriers()
        if self.derivatives is not None:
            influence, _, counts = self.derivatives
            return Tally.of(influence, self.scheme.design.blocks.strata, counts).carriers()
        return np.full(len(self.estimate), np.nan)

    @property
    def in_sequence(self) -> bool:
        """Whether the units are the blocks of one series, and enough to compare neighbours."""
        design, apart = self.scheme.design, self.sides is not None and not self.sides.paired
        return bool(design.block) and design.blocks.units > 2 and not apart

    @cached_property
    def series(self) -> Floats | None:
        """The influence of each block in turn, unless they were deleted in random groups."""
        if not self.in_sequence or self.deleted is None:
            return None
        whole = self.deleted.strata[-1] == self.scheme.design.blocks.units
        return self.deleted.influence if whole else None

    @cached_property
    def persistence(self) -> Any:
        return persistence_of(self.series)

    @cached_property
    def trials(self) -> Any:
        return None if self.sample is None else self.sample.trials()

    @cached_property
    def keeps_sign(self) -> Bools:
        """Whether the true value surely has the estimate's sign.

        Either it lies far from zero, or the units that pull towards zero could not together pass
        it, as with a mean of counts or amounts.
        """
        size = np.abs(self.estimate)
        pull = np.maximum(-np.sign(self.estimate)[:, None] * self.deleted.influence, 0)
        pull = _arrays.counted(pull, self.deleted.counts).sum(axis=-1)
        return (size > _FAR_FROM_ZERO * self.se) | (size > 0) & (pull <= 1.1 * size)

    def of(self, resamples: Ints) -> "Evidence":
        """The same evidence from some of the resamples."""
        second_level = {name: found.of(resamples) for name, found in self.second_level.items()}
        some = self.replicates[:, resamples]
        part = replace(self, replicates=some, second_level=second_level, arms=None)
        part.tolerance, part.acceleration = self.tolerance, self.acceleration
        part.varied, part.sides = self.varied, self.sides and self.sides.of(resamples)
        return part


def persistence_of(series: Floats | None) -> Any:
    """The correlation of neighbours in a centred series, less its bias."""
    if series is None:
        return None
    scaled = series / _arrays.norm(series)[:, None]
    return np.einsum("lj,lj->l", scaled[:, 1:], scaled[:, :-1]) + 1 / series.shape[-1]


def known_notes(units: int, with_weight: Any, defined: Bools, doubts: Any) -> Ints:
    """The notes that need no resampling. ``doubts`` apply only where the estimate is defined."""
    doubts = doubts | _notes.where(with_weight < min(units, FEW_CLUSTERS), _notes.FEW_UNITS)
    return _notes.where(units < 2, _notes.SINGLE) | np.where(defined, doubts, _notes.NONFINITE)
