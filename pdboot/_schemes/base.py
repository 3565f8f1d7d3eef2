"""The scheme protocol: each resample's multipliers of the units, and a rule for the variance."""

import enum
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from pdboot import _kernels, _notes
from pdboot._arrays import joined, spans
from pdboot._schemes.deletions import Deleted, Tally
from pdboot._schemes.design import Design
from pdboot._schemes.distribution import Distribution
from pdboot._typing import Array, Floats, Ints, Keys

if TYPE_CHECKING:
    from pdboot._inference.evidence import Evidence
    from pdboot._pipeline.options import Options
else:  # of higher layers, so for annotations only
    Evidence = Options = Any

Task = Callable[[int, int], Floats]  # values for resamples start:stop, along the last axis

# Elements handled at once, so that the working arrays stay in the second-level cache.
COMPILED_CHUNK = 2**20
NUMPY_CHUNK = 2**15
MOST_WITHOUT_BLAS = 24  # features
_LONG = 256  # units; with fewer, the kernel spends its time on starting and ending sums
_FIRST_OF_AUTO = 1999  # resamples


class Need(enum.Flag):
    """What the pipeline must evaluate before a formula can be applied."""

    NOTHING = 0
    REPLICATES = enum.auto()
    DELETIONS = enum.auto()
    DERIVATIVES = enum.auto()


class Errors(NamedTuple):
    """What a variance rule finds. ``se`` is 0 where only rounding varies, and NaN if unknown."""

    bias: Floats
    se: Floats
    notes: Any = 0
    offset: Any = 0.0  # from the estimate to where the bounds meet, if ``se`` is 0


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """``size`` resamples of a design for each of ``streams``, any of which is made on demand."""

    design: Design
    streams: Keys
    compiled: bool  # whether kernels may be used
    size: int

    whole: ClassVar[bool] = True  # the multipliers are counts, or else real weights
    random: ClassVar[bool] = True  # it takes rng and n_resamples
    needs: ClassVar[Need] = Need.REPLICATES  # what ``errors`` reads
    centred: ClassVar[bool] = True  # its replicates should lie about the estimate
    has_jab: ClassVar[bool] = False  # whether jab_se is defined
    skewness: ClassVar[float] = 1  # of a unit's multiplier in a large sample; BCa allows for it
    fails_on: ClassVar[tuple[str, ...]] = ("extreme",)  # roughnesses that get the note nonsmooth
    intervals: ClassVar[tuple[str, ...]] = ()  # if only some suit it; the first is its default
    simulates: ClassVar[bool] = False  # it makes new rows, and has no multipliers

    @abstractmethod
    def multipliers(self, start: int, stop: int) -> Array:
        """(streams, resamples, units): uint8 counts if ``whole``, and float64 weights if not.

        Under frequencies, counts are int64, and each stands for all of its row's observations.
        """

    @classmethod
    def of(cls, design: Design, streams: Keys, compiled: bool, options: Options) -> Self:
        count = options.n_resamples
        return cls(design, streams, compiled, _FIRST_OF_AUTO if count == "auto" else int(count))

    @classmethod
    def default_interval(cls) -> str:
        """Of a scheme that limits them. Where extremes work, the best depends on the statistic."""
        return "auto" if cls.fails_on == () else cls.intervals[0]

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        """Why it cannot run with these options, and what to do instead."""
        if options.n_resamples == "exact":
            yield "n_resamples='exact' lists the ordinary bootstrap's resamples; pass a count"

    @classmethod
    def check(cls, designs: list[Design], options: Options, complete: bool) -> None:
        """Refuse designs past a limit. Unless ``complete``, the call has other groups too."""
        return

    def errors(self, e: Evidence) -> Errors:
        """The variance rule; by default the replicates' mean and standard deviation.

        Efron and Tibshirani (1993), (10.4) for the bias and (6.6) for the standard error.
        """
        found: Distribution = e.distribution
        usable = (found.size > 1) & np.isfinite(found.sd)
        constant = usable & (found.high - found.low <= e.rounding)
        bias = np.where(usable, found.mean_less(e.estimate), np.nan)
        bias[constant & (np.abs(bias) <= 64 * e.rounding)] = 0
        notes = _notes.where(found.size < found.values.shape[-1], _notes.FAILED)
        notes |= _notes.where(~usable, _notes.NONFINITE)
        se = np.where(constant, 0.0, np.where(usable, found.sd, np.nan))
        return Errors(bias, se, notes, offset=bias)

    def rescaled(self, e: Evidence, values: Floats) -> Floats:
        """The replicates, from the statistic's values on all the resamples."""
        return values

    def doubts(self, e: Evidence) -> Any:
        """The notes that its replicates show to be due in one group."""
        return 0

    def tally(self, e: Evidence, deleted: Deleted) -> Tally | None:
        """What deletions tell of the statistic's error under this scheme; None if nothing."""
        return deleted.tally

    def values(self, e: Evidence) -> Floats:
        """What a fit shows as its replicates."""
        return e.replicates

    def scores(self, e: Evidence, lane: int) -> Floats:
        """A value per resample, whose products between lanes sum to a multiple of a covariance."""
        values = e.replicates[lane] - np.nanmax(e.replicates[lane])
        chances = np.ones(len(values)) if self.probabilities is None else self.probabilities
        mean = np.nansum(values * chances) / chances[~np.isnan(values)].sum()
        return (values - mean) * np.sqrt(chances)

    @property
    def draws(self) -> int | None:
        """The sum of a resample's multipliers; None if it varies, as only real ones' may."""
        return self.design.size

    @property
    def spread(self) -> float:
        """A mean's variance over the ordinary bootstrap's; small-sample intervals allow for it."""
        return 1

    @property
    def probabilities(self) -> Floats | None:
        """The chance of each resample, or None if they are equally likely."""
        return None

    @property
    def in_bytes(self) -> bool:
        """Whether the kernels that read counts as bytes may be used."""
        return self.compiled and self.whole and self.design.frequencies is None

    @property
    def chunk(self) -> int:
        return COMPILED_CHUNK if self.in_bytes else NUMPY_CHUNK

    @property
    def step(self) -> int:
        """The resamples whose multipliers stay in cache."""
        return self.chunk // (len(self.streams) * self.design.units)

    def inner(self, design: Design, streams: Keys, compiled: bool, size: int) -> "Scheme":
        """The scheme by which resamples are resampled in turn."""
        return replace(self, design=design, streams=streams, compiled=compiled, size=size)

    def indices(self, start: int, stop: int) -> Ints:
        """The units as (streams, resamples, draws); one resample at a time if ``draws`` varies.

        Real weights give the nearest resample of whole units, for the second level to work on.
        """
        counts = self.multipliers(start, stop)
        if not self.whole:
            counts = rounded(counts)
        units = np.broadcast_to(np.arange(self.design.units), counts.shape)
        return np.repeat(units, counts.ravel()).reshape(*counts.shape[:2], -1)

    def sums(self, features: Floats, start: int, stop: int) -> Floats:
        """``features`` (lanes, features, units) times the multipliers, summed over the units."""
        return self._summed(self.multipliers, features, start, stop)

    def stretch_sums(self, features: Floats, first: int) -> Task:
        """What units ``first`` onward add to ``sums``, from their features alone."""
        units = slice(first, first + features.shape[-1])
        return functools.partial(
            self._summed, lambda *span: self.multipliers(*span)[..., units], features
        )

    def merged_sums(self, total: Floats) -> Floats:
        """``sums``, from the total of every stretch's ``stretch_sums``."""
        return total

    def _summed(self, multipliers: Task, features: Floats, start: int, stop: int) -> Floats:
        held = len(self.streams) * features.shape[-1]
        step = max(self.chunk // held, 4, min(2 * features.size // held, 512))
        each = (multipliers(*span) for span in spans(start, stop, step))
        return joined([products(some, features, self.compiled) for some in each])


def rounded(weights: Floats) -> Ints:
    """n whole counts that follow the weights' running sum, so that strata keep their shares."""
    reached = np.cumsum(weights / weights.mean(axis=-1, keepdims=True), axis=-1)
    return np.diff(np.rint(reached), prepend=0).astype(np.intp)


def products(multipliers: Array, features: Floats, compiled: bool) -> Floats:
    """(streams, resamples, units) by (lanes, features, units): (lanes, features, resamples)."""
    by_stream = np.ascontiguousarray(features).reshape(len(multipliers), -1, features.shape[-1])
    if compiled and _beats_blas(multipliers, by_stream.shape[1]):
        out = np.empty((*by_stream.shape[:2], multipliers.shape[1]))
        _kernels.reducing().dots(np.ascontiguousarray(multipliers), by_stream, out)
    else:
        out = by_stream @ multipliers.astype(np.float64, copy=False).swapaxes(1, 2)
    return out.reshape(*features.shape[:2], -1)


def _beats_blas(multipliers: Array, features: int) -> bool:
    """BLAS must first turn counts into floats and repack them, but it knows every processor."""
    long_counts = multipliers.dtype == np.uint8 and multipliers.shape[-1] >= _LONG
    return features <= MOST_WITHOUT_BLAS or (long_counts and _kernels.has_wide_vectors())
