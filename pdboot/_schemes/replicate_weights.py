"""Replicates that are fixed by the design, and those whose weights come with the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pdboot import _arrays, _notes
from pdboot._caching import cached_property
from pdboot._records import stored
from pdboot._schemes.base import Errors, Evidence, Options, Scheme
from pdboot._schemes.deletions import Deleted, Tally
from pdboot._schemes.design import FEW_CLUSTERS, Design
from pdboot._typing import Floats, Ints, Keys

_JACKKNIVES = ("jk1", "jkn")
_ROWS_A_REPLICATE = 4  # from which the rank is found
_LEAST_SINGULAR = 1e-5  # of the largest, as in R's survey
_SPARSE = 8  # rows for each one read: a line of the cache
_CHUNK = 2**18  # weights


@dataclass(frozen=True, eq=False)
class Replicated(Scheme):
    """The variance is the sum of ``factors`` times the replicates' squares about a centre."""

    kind: str
    factors: Floats
    center: str

    whole = random = centred = False
    draws = None
    intervals = ("t", "normal", "jeffreys")
    fails_on = property(  # type: ignore[assignment]
        lambda self: ("quantile", "extreme") if self.kind in _JACKKNIVES else ("extreme",)
    )

    def _shifts(self, e: Evidence, lanes: Any = ...) -> Floats:
        """From the estimate; NaN where a replicate failed, or does not count."""
        return np.where(self.factors > 0, e.replicates[lanes] - e.estimate[lanes, None], np.nan)

    def _scores(self, shifts: Floats) -> Floats:
        if self.center == "mean":
            known = np.count_nonzero(~np.isnan(shifts), axis=-1, keepdims=True)
            shifts = shifts - np.nansum(shifts, axis=-1, keepdims=True) / known
        return np.nan_to_num(shifts) * np.sqrt(self.factors)

    def errors(self, e: Evidence) -> Errors:
        """Half samples and successive differences have no rule for the bias."""
        shifts, counted = self._shifts(e), np.count_nonzero(self.factors)
        known = np.count_nonzero(~np.isnan(shifts), axis=-1)
        se = np.where(known >= min(counted, 2), _arrays.norm(self._scores(shifts)), np.nan)
        se[np.nan_to_num(np.abs(shifts)).max(axis=-1) <= 64 * e.rounding] *= 0
        bias = np.full(len(se), np.nan)
        if self.kind in (*_JACKKNIVES, "bootstrap"):
            bias = np.nan_to_num(shifts) @ self.factors
            bias[np.abs(bias) <= 64 * e.rounding * self.factors.sum()] = 0
        notes = _notes.where(known < counted, _notes.FAILED)
        return Errors(np.where(se > 0, bias, se * bias), se, notes)

    def scores(self, e: Evidence, lane: int) -> Floats:
        return self._scores(self._shifts(e, lane))

    def pseudovalues(self, e: Evidence) -> Floats:
        raise ValueError("a survey's replicates have no pseudovalues; see fit.replicates")


def mixture_of(columns: list[Floats]) -> Floats:
    """A sum of the columns that is finite only where all are, and tells unlike rows apart."""
    mixture = np.zeros(len(columns[0]))
    for number, column in enumerate(columns):
        mixture += column
        mixture *= (2 + np.cos(number)) / (2 + np.cos(number + 1))
    return mixture


@stored("replicate weights")
class ReplicateWeights(NamedTuple):
    """The columns as they lie in the table, for all groups to read."""

    columns: list[Floats]
    weights: Floats
    patterns: Floats  # equal in rows that the replicates treat alike, as those of a cluster
    freedom: int
    pads: bool  # whether domains may be padded to one size; a fit shows their rows, so it may not

    @classmethod
    def of(cls, columns: list[Floats], weights: Floats, mixture: Floats, pads: bool) -> Self:
        patterns = (mixture / np.where(weights > 0, weights, np.nan)).round(6)
        # The degrees of freedom are the columns' rank less one, and like rows add nothing to it.
        order = np.argsort(patterns)
        rows = order[np.diff(np.nan_to_num(patterns[order]), prepend=np.inf) != 0]
        rows = rows[:: 1 + (len(rows) - 1) // (_ROWS_A_REPLICATE * len(columns))]
        some = np.array([column[rows] for column in columns])
        some /= _arrays.magnitude(some.T)
        squares = np.linalg.eigvalsh(some @ some.T)
        rank = int(np.count_nonzero(squares > _LEAST_SINGULAR**2 * squares[-1]))
        return cls(columns, weights, patterns, max(1, rank - 1), pads)

    def design(self, positions: Ints) -> Design:
        return ReplicateDesign(np.array([0, positions.shape[-1]]), table=self, positions=positions)

    def domain(self, rows: Ints) -> tuple[Ints, Design, Ints | None]:
        return rows, self.design(rows[None]), None


@stored("replicate design")
@dataclass(frozen=True, eq=False)
class ReplicateDesign(Design):
    table: Any = None  # the ReplicateWeights
    positions: Any = None  # (streams, rows), in that table

    plain = False  # type: ignore[assignment]

    @cached_property
    def _clusters(self) -> Ints:
        """Of each stream; at most, as far as the replicates show them."""
        patterns = np.sort(self.table.patterns[self.positions])
        return 1 + np.count_nonzero(np.diff(patterns) > 0, axis=-1)

    @property
    def freedom(self) -> Any:
        return np.clip(self._clusters - 1, 1, self.table.freedom).squeeze()

    def freedom_of(self, occupied: Ints) -> Any:
        return np.full(occupied.shape[:-1], self.freedom)

    @cached_property
    def few_units(self) -> Any:
        return (self._clusters < FEW_CLUSTERS).squeeze()


@dataclass(frozen=True, eq=False)
class Supplied(Replicated):
    design: ReplicateDesign

    @classmethod
    def of(cls, design: Design, streams: Keys, compiled: bool, options: Options) -> Self:
        assert isinstance(design, ReplicateDesign)
        kind, factors, center, _ = options.survey
        return cls(design, streams, compiled, len(factors), kind, np.array(factors), center)

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        if "n_resamples" in options.given:
            yield "the survey's replicate weights are the resamples; leave n_resamples out"

    def _read(self, start: int, stop: int) -> Floats:
        """(streams, resamples, rows)."""
        positions = self.design.positions
        out = np.empty((stop - start, *positions.shape))
        for own, column in zip(out, self.design.table.columns[start:stop], strict=True):
            if _SPARSE * positions.size > len(column):
                # Only to fill the cache, which reading in order does far sooner than jumping about.
                column.max()
            column.take(positions, out=own, mode="wrap")
        return out.swapaxes(0, 1)

    @cached_property
    def _weights(self) -> Floats:
        weights = self.design.table.weights[self.design.positions]
        return np.where(weights > 0, weights, 1)[:, None]

    def multipliers(self, start: int, stop: int) -> Floats:
        return np.ascontiguousarray(self._read(start, stop) / self._weights)

    def sums(self, features: Floats, start: int, stop: int) -> Floats:
        by_stream = features.reshape(len(self.streams), -1, self.design.units) / self._weights
        spans = _arrays.spans(start, stop, max(_CHUNK // self.design.positions.size, 4))
        found = _arrays.joined([by_stream @ self._read(*span).swapaxes(1, 2) for span in spans])
        return found.reshape(*features.shape[:2], -1)

    def tally(self, e: Evidence, deleted: Deleted) -> Tally:
        """Single rows show the shape of the influence, but only the replicates show its size."""
        own = deleted.tally.standard_error()
        return deleted.tally._replace(reach=deleted.tally.reach * np.where(own > 0, e.se / own, 1))
