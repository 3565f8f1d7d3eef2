"""The jackknife of a moment statistic, from totals that merge across stretches of units.

Units in memory are one stretch, and each partition of a Dask collection is one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._statistics.moment_form import Form
from pdboot._typing import Floats, Ints


@dataclass(eq=False)
class Totals:
    """The features' sums by stratum, as (lanes, features, strata).

    Subtracting a unit that dwarfs the rest would leave only rounding, so the largest of each
    feature is kept out of them, and added back for the other units.
    """

    form: Form
    strata: Ints
    rest: Floats
    largest: Floats  # (lanes, features, 1)
    top: Ints  # its unit
    scatter: Any = None  # (lanes, features, features, strata): sums of products of deviations
    counts: Ints | None = None  # the units' frequencies

    @classmethod
    def of(
        cls, form: Form, features: Floats, strata: Ints, first: int = 0, counts: Ints | None = None
    ) -> "Totals":
        """``first`` units come before these."""
        top = np.abs(features).argmax(axis=-1, keepdims=True)
        places = np.arange(0, features.size, features.shape[-1]).reshape(top.shape) + top
        largest, rest = features.take(places), _arrays.counted(features.copy(), counts)
        rest.put(places, 0 if counts is None else largest * (counts[top] - 1))
        rest = _arrays.segment_sums(rest, strata)
        return cls(form, strata, rest, largest, top + first, counts=counts)

    @cached_property
    def _sizes(self) -> Ints:
        return _arrays.sizes_of(self.strata, self.counts)

    def with_scatter(self, features: Floats) -> "Totals":
        deviations = _arrays.deviations(self.form.smooth(features), self.strata, self.counts)
        counted = _arrays.counted(deviations, self.counts)
        if len(self.strata) == 2:
            self.scatter = np.einsum("laj,lbj->lab", deviations, counted)[..., None]
        else:
            rows = (deviations[:, [a]] * counted for a in range(deviations.shape[1]))
            self.scatter = np.stack([_arrays.segment_sums(row, self.strata) for row in rows], 1)
        return self

    @classmethod
    def merged(cls, parts: Sequence["Totals"]) -> "Totals":
        """Of stretches of one stratum."""
        form, sizes = parts[0].form, np.array([part.strata[-1] for part in parts])
        rest, largest, top = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in ("rest", "largest", "top")
        )
        sums = form.smooth(rest + largest)
        gaps = sums / sizes - sums.sum(axis=-1, keepdims=True) / sizes.sum()
        scatter = np.einsum("p,lap,lbp->lab", sizes, gaps, gaps)[..., None]
        scatter += sum(part.scatter for part in parts)
        at = np.abs(largest).argmax(axis=-1, keepdims=True)
        rest = (rest + np.where(np.arange(len(parts)) == at, 0, largest)).sum(-1, keepdims=True)
        largest, top = (np.take_along_axis(values, at, axis=-1) for values in (largest, top))
        return cls(form, np.array([0, sizes.sum()]), rest, largest, top, scatter)

    @cached_property
    def sums(self) -> Floats:
        return self.rest.sum(axis=-1, keepdims=True) + self.largest

    @cached_property
    def rows(self) -> Any:
        return self.form.rows(self.sums, self._sizes.sum())

    @cached_property
    def whole(self) -> Floats:
        """The scaled statistic on all the units."""
        return self.form.scaled(self.sums.swapaxes(0, 1), self.rows)

    def _strata_at(self, first: int, count: int) -> tuple[Ints, Floats]:
        """Each unit's stratum, and the share by which the others there gain weight without it."""
        stratum = np.zeros(1, np.intp)
        if len(self.strata) > 2:
            stratum = np.searchsorted(self.strata, np.arange(first, first + count), "right") - 1
        others = self._sizes[stratum] - 1
        return stratum, (others > 0) / np.maximum(others, 1)

    def _without(self, own: Floats, first: int) -> tuple[Floats, Any]:
        """The sums with each unit deleted and its weight shared out, and the rows behind them."""
        stratum, gain = self._strata_at(first, own.shape[-1])
        is_top = np.arange(first, first + own.shape[-1]) == self.top
        total = self.rest.sum(axis=-1, keepdims=True)
        left = np.where(is_top, total, (total - own) + self.largest)
        rows = self.form.rows(left, self._sizes.sum() - 1)
        if len(self.strata) == 2:
            return left * (1 + gain), rows
        near = self.rest[..., stratum]
        near = np.where(is_top, near, (near - own) + self.largest * (stratum == self._top_stratum))
        # A unit alone in its stratum is in every resample, so it is never deleted.
        rows = np.where(gain == 0, self.rows, rows)
        return np.where(gain == 0, self.sums, left + near * gain), rows

    def deletions(self, own: Floats, first: int) -> Floats:
        """The scaled statistic without each unit from ``first`` on, given their features."""
        sums, rows = self._without(own, first)
        return self.form.scaled(sums.swapaxes(0, 1), rows)

    def spreads(self, own: Floats, first: int) -> Floats:
        """For the same units, the delta method's error for n draws from each stratum less one."""
        stratum, gain = self._strata_at(first, own.shape[-1])
        gradient = self.form.gradient(self._without(own, first)[0], self.rows)
        deviations = self.form.smooth(own - self._means[..., stratum])
        pull = (1 + gain) * np.einsum("lfj,lfj->lj", gradient, deviations)
        scatter = self.scatter.sum(axis=-1, keepdims=True) + self.scatter[..., stratum] * gain
        return np.sqrt(np.maximum(_quadratic(gradient, scatter) - pull * pull, 0)) * self.form.unit

    @property
    def _top_stratum(self) -> Ints:
        return np.searchsorted(self.strata, self.top, "right") - 1

    @cached_property
    def _means(self) -> Floats:
        holds_top = np.arange(self.rest.shape[-1]) == self._top_stratum
        return (self.rest + self.largest * holds_top) / self._sizes

    def delta_error(self) -> Floats:
        gradient = self.form.gradient(self.sums, self.rows)
        variance = _quadratic(gradient, self.scatter.sum(axis=-1, keepdims=True))
        return (np.sqrt(np.maximum(variance, 0)) * self.form.unit)[:, 0]


def _quadratic(gradient: Floats, scatter: Floats) -> Floats:
    return np.einsum("laj,laj->lj", np.einsum("labj,lbj->laj", scatter, gradient), gradient)
