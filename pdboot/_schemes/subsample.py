"""Politis and Romano's (1994) subsampling: m of the n units, without replacement."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from pdboot import _notes
from pdboot._schemes.base import Errors, Evidence, Options, Scheme
from pdboot._schemes.delete_d import DeleteD
from pdboot._schemes.deletions import Deleted, Tally
from pdboot._schemes.design import Design
from pdboot._typing import Floats, Keys

_GAPS = 20  # between the outermost values, by which their spacing is judged
_LEAST_BEYOND = 5  # units of a subsample, past a quantile
_UNEVEN = 1.2  # standard errors


class Subsample(DeleteD):
    """The delete-d jackknife's subsets, rescaled to vary as the statistic of all n units does."""

    centred = True
    fails_on = ()
    intervals = ("basic", "normal", "percentile")

    @classmethod
    def of(cls, design: Design, streams: Keys, compiled: bool, options: Options) -> Self:
        n = design.size
        d = max(1, n - (options.m or max(round(n ** (2 / 3)), 1)))
        size = int(options.n_resamples)
        return cls(design, streams, compiled, size, d, listed=False)

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        if isinstance(options.n_resamples, str):
            yield f"scheme='subsample' takes a count as n_resamples, got {options.n_resamples!r}"
        if options.strata is not None or options.block:
            yield (
                "scheme='subsample' does not combine with strata or block: its subsets would break "
                "up the strata or the sequence; use the ordinary scheme"
            )

    @classmethod
    def check(cls, designs: list[Design], options: Options, complete: bool) -> None:
        least = min((design.size for design in designs if design.size > 1), default=np.inf)
        if options.m and least <= options.m:
            raise ValueError(
                f"m must be below the number of units, which is {least} here, got {options.m}; "
                "lower it, or leave it out to suit each group"
            )

    def rescaled(self, e: Evidence, values: Floats) -> Floats:
        """A bias shrinks as 1 / n. So does the spread at a sharp edge, and else as its root."""
        shifts, ratio = values - e.estimate[:, None], self.draws / self.d
        known = np.count_nonzero(~np.isnan(shifts), axis=-1, keepdims=True)
        mean = np.nansum(shifts, axis=-1, keepdims=True) / known
        if e.statistic.only_extremes:
            # The more the values thin out, the nearer the rate is to the root of n.
            rates = np.clip(1 - _thinning(shifts), 0.5, 1)[:, None]
            return e.estimate[:, None] + np.maximum(ratio**rates, ratio) * shifts
        spread = np.sqrt(ratio)
        return e.estimate[:, None] + (spread * shifts + (ratio - spread) * mean)

    def doubts(self, e: Evidence) -> Any:
        if e.statistic.roughness == "quantile":
            share = getattr(e.statistic, "share", 0.5)
            return _notes.where(
                self.draws * min(share, 1 - share) < _LEAST_BEYOND, _notes.NONSMOOTH
            )
        if not e.statistic.only_extremes:
            return _notes.where(e.statistic.roughness == "extreme", _notes.NONSMOOTH)
        thins = _thinning(e.replicates - e.estimate[:, None]) > _UNEVEN
        return _notes.where(thins, _notes.NONSMOOTH)

    def errors(self, e: Evidence) -> Errors:
        return Scheme.errors(self, e)

    def tally(self, e: Evidence, deleted: Deleted) -> Tally | None:
        """One unit always decides an extreme, and this scheme allows for that."""
        return None if e.statistic.only_extremes else deleted.tally


def _thinning(shifts: Floats) -> Floats:
    """In standard errors, how much sparser the values grow towards their end.

    At a sharp edge, where an extreme converges as 1 / n, their distances from it are uniform.
    """
    found = np.zeros(len(shifts))
    for lane, gaps in enumerate(np.abs(shifts)):
        if len(nearest := np.unique(gaps[gaps > 0])[:_GAPS]) > 1:
            found[lane] = (nearest[:-1].mean() / nearest[-1] - 0.5) * np.sqrt(
                12 * len(nearest) - 12
            )
    return found
