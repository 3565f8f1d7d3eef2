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


@stored("replicate weights")
class ReplicateWeights(NamedTuple):
    """The columns as they lie in the table, for all groups to read."""

    columns: list[Floats]
    weights: Floats
    patterns: Floats  # equal in rows that the replicates treat alike, as those of a cluster
    freedom: int

    @classmethod
    def of(cls, columns: list[Floats], weights: Floats) -> "ReplicateWeights":
        mixture = np.zeros(len(weights))
        for number, column in enumerate(columns):
            mixture += np.cos(number + 1) * column
        patterns = (mixture / np.where(weights > 0, weights, np.nan)).round(6)
        # The degrees of freedom are the columns' rank less one, and like rows add nothing to it.
        rows = np.unique(np.nan_to_num(patterns), return_index=True)[1]
        rows = rows[:: 1 + (len(rows) - 1) // (_ROWS_A_REPLICATE * len(columns))]
        some = np.array([column[rows] for column in columns])
        some /= _arrays.magnitude(some.T)
        squares = np.linalg.eigvalsh(some @ some.T)
        rank = int(np.count_nonzero(squares > _LEAST_SINGULAR**2 * squares[-1]))
        return cls(columns, weights, patterns, max(1, rank - 1))

    def domain(self, rows: Ints) -> tuple[Ints, Design, Ints | None]:
        return rows, ReplicateDesign(np.array([0, len(rows)]), table=self, positions=rows), None


@stored("replicate design")
@dataclass(frozen=True, eq=False)
class ReplicateDesign(Design):
    table: Any = None  # the ReplicateWeights
    positions: Any = None  # of its rows there

    plain = False  # type: ignore[assignment]

    @cached_property
    def _clusters(self) -> int:
        """At most, as far as the replicates show them."""
        patterns = self.table.patterns[self.positions]
        return len(np.unique(patterns[~np.isnan(patterns)]))

    @property
    def freedom(self) -> int:
        return max(1, min(self.table.freedom, self._clusters - 1))

    def freedom_of(self, occupied: Ints) -> Any:
        return np.full(occupied.shape[:-1], self.freedom)

    @cached_property
    def few_units(self) -> bool:
        return self._clusters < FEW_CLUSTERS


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
        out = np.empty((stop - start, self.design.units))
        for row, column in zip(out, self.design.table.columns[start:stop], strict=True):
            column.take(self.design.positions, out=row, mode="clip")
        return out

    @cached_property
    def _weights(self) -> Floats:
        weights = self.design.table.weights[self.design.positions]
        return np.where(weights > 0, weights, 1)

    def multipliers(self, start: int, stop: int) -> Floats:
        return np.tile(self._read(start, stop) / self._weights, (len(self.streams), 1, 1))

    def sums(self, features: Floats, start: int, stop: int) -> Floats:
        flat = (features / self._weights).reshape(-1, self.design.units)
        spans = _arrays.spans(start, stop, _CHUNK // self.design.units)
        found = _arrays.joined([flat @ self._read(*span).T for span in spans])
        return found.reshape(*features.shape[:2], -1)

    def tally(self, e: Evidence, deleted: Deleted) -> Tally:
        """Single rows show the shape of the influence, but only the replicates show its size."""
        own = deleted.tally.standard_error()
        return deleted.tally._replace(reach=deleted.tally.reach * np.where(own > 0, e.se / own, 1))
