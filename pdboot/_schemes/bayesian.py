"""Rubin's (1981) Bayesian bootstrap: flat Dirichlet weights over the units of each stratum."""

import functools
from collections.abc import Iterator

import numpy as np

from pdboot import _arrays
from pdboot._kernels.arithmetic import uniform
from pdboot._random.stream import Purpose, resample_keys, word
from pdboot._schemes.base import Options, Scheme, Task, rounded
from pdboot._typing import Floats, Ints


class Bayesian(Scheme):
    """Frozen: unit j takes its weight from word j of the resample's stream.

    With ``block``, the units of each of the jackknife's separate blocks share a weight.
    """

    whole = False
    skewness = 2

    def multipliers(self, start: int, stop: int) -> Floats:
        design = self.design
        weights = design.blocks.per_row(self._exponentials(0, design.blocks.units, start, stop))
        scales = _arrays.sizes_of(design.strata) / _arrays.segment_sums(weights, design.strata)
        weights *= _arrays.per_member(scales, design.strata)
        return weights

    @property
    def spread(self) -> float:
        blocks = self.design.blocks
        return blocks.units / (blocks.units + len(blocks.strata) - 1)

    def _exponentials(self, first: int, end: int, start: int, stop: int) -> Floats:
        keys = resample_keys(self.streams, Purpose.BAYESIAN, start, stop)
        return -np.log(uniform(word(keys[..., None], np.arange(first, end))))

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        yield from super().refusals(options)
        if "block_kind" in options.given:
            yield "block_kind does not apply to scheme='bayesian', which weights separate blocks"

    def indices(self, start: int, stop: int) -> Ints:
        blocks = self.design.blocks
        if blocks.clusters is None:
            return super().indices(start, stop)
        # Whole blocks, since a row repeated on the spot would pass for serial dependence.
        weights = self._exponentials(0, blocks.units, start, stop)
        counts = rounded(weights).reshape(-1, blocks.units)
        rows = (blocks.expand(np.repeat(np.arange(blocks.units), own))[0] for own in counts)
        return np.reshape([np.resize(own, blocks.rows) for own in rows], (*weights.shape[:2], -1))

    def stretch_sums(self, features: Floats, first: int) -> Task:
        """Unscaled, and with the sum of the weights as one more feature."""
        weights = functools.partial(self._exponentials, first, first + features.shape[-1])
        extended = np.concatenate([features, np.ones_like(features[:, :1])], axis=1)
        return functools.partial(self._summed, weights, extended)

    def merged_sums(self, total: Floats) -> Floats:
        return total[:, :-1] * (self.design.units / total[:, -1:])
