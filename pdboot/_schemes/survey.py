"""Resamples of a survey's first stage: Rao and Wu's bootstrap, and the stratified jackknife."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._kernels.arithmetic import uniform
from pdboot._random.stream import Purpose, resample_keys, word
from pdboot._schemes.base import Evidence, Options, Scheme
from pdboot._schemes.deletions import Deleted, Tally
from pdboot._schemes.design import Design
from pdboot._schemes.replicate_weights import Replicated
from pdboot._schemes.survey_design import SurveyDesign
from pdboot._typing import Floats, Ints, Keys


def _corrected(design: SurveyDesign, deleted: Deleted) -> Tally:
    """With the finite population correction, so that a unit taken with certainty raises no note."""
    tally, left = deleted.tally, design.unsampled
    if len(tally.sizes) != len(left):  # deletions in groups may pool the strata
        return tally
    powers = {"squares": 1, "cubes": 1.5, "fourths": 2}
    return tally._replace(**{name: getattr(tally, name) * left**k for name, k in powers.items()})


class RaoWu(Scheme):
    """Rao, Wu and Yue (1992): n - 1 draws from a stratum's n clusters, rescaled.

    Frozen: they are the ordinary bootstrap's n draws, less one that is picked at random.
    """

    design: SurveyDesign
    whole = False
    draws = None
    intervals = ("t", "normal", "basic", "percentile", "jeffreys")

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        yield from super().refusals(options)
        if options.survey.center != "estimate":
            yield "center applies to JKn and to supplied replicates; use .jack, or leave it out"

    def multipliers(self, start: int, stop: int) -> Floats:
        design, sizes = self.design, self.design.stratum_sizes
        counts = design.tiles.counts(self.streams, start, stop, self.compiled)
        keys = resample_keys(self.streams, Purpose.RAO_WU, start, stop).reshape(-1, 1)
        picked = (uniform(word(keys, np.arange(len(sizes)))) * sizes).astype(np.intp)
        picked += design.strata[:-1] + design.units * np.arange(len(keys))[:, None]
        counts.reshape(-1)[np.cumsum(counts, dtype=np.intp).searchsorted(picked, "right")] -= 1
        reach = np.sqrt(design.unsampled) * (sizes > 1)
        weights: Any = counts * _arrays.per_member(
            reach * sizes / np.maximum(sizes - 1, 1), design.strata
        )
        weights += _arrays.per_member(1 - reach, design.strata)
        return weights

    def tally(self, e: Evidence, deleted: Deleted) -> Tally:
        return _corrected(self.design, deleted)


@dataclass(frozen=True, eq=False)
class JKn(Replicated):
    """Replicate j deletes cluster j, and gives its weight to the rest of its stratum."""

    design: SurveyDesign

    @classmethod
    def of(cls, design: Design, streams: Keys, compiled: bool, options: Options) -> Self:
        assert isinstance(design, SurveyDesign)
        sizes = design.stratum_sizes
        factors = np.repeat(design.unsampled * (1 - 1 / sizes), sizes)
        return cls(design, streams, compiled, design.units, "jkn", factors, options.survey.center)

    @cached_property
    def _strata(self) -> tuple[Ints, Floats]:
        """Each unit's stratum, and the share by which the others there gain without it."""
        sizes = self.design.stratum_sizes
        gains = (sizes > 1) / np.maximum(sizes - 1, 1)
        return np.repeat(np.arange(len(sizes)), sizes), np.repeat(gains, sizes)

    def multipliers(self, start: int, stop: int) -> Floats:
        stratum, gains = self._strata
        weights = 1 + (stratum == stratum[start:stop, None]) * gains
        weights[np.arange(stop - start), np.arange(start, stop)] = gains[start:stop] == 0
        return np.tile(weights, (len(self.streams), 1, 1))

    def sums(self, features: Floats, start: int, stop: int) -> Floats:
        stratum, gains = self._strata[0][start:stop], self._strata[1][start:stop]
        by_stratum, own = (
            _arrays.segment_sums(features, self.design.strata),
            features[..., start:stop],
        )
        whole = by_stratum.sum(axis=-1, keepdims=True)
        return (whole - own * (gains > 0)) + (by_stratum[..., stratum] - own) * gains

    def tally(self, e: Evidence, deleted: Deleted) -> Tally:
        return _corrected(self.design, deleted)
