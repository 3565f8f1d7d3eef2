"""The ordinary bootstrap of the observations that counted rows stand for."""

from collections.abc import Iterator

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._random import counted
from pdboot._random.stream import Purpose, resample_keys
from pdboot._schemes.base import Options, Scheme
from pdboot._schemes.design import Design
from pdboot._schemes.ordinary import Ordinary
from pdboot._typing import Floats, Ints

_MOST_DRAWN_SINGLY = 16  # observations a row; with more, binomial splits are quicker


class Counted(Scheme):
    """Frozen: few observations get the expanded rows' own draws, and more get binomial splits."""

    has_jab = True
    chunk = 2**17  # type: ignore[assignment]

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        if options.n_resamples == "exact" or options.jab == "plain":
            yield (
                "n_resamples='exact' and jab='plain' follow each observation, and frequencies "
                "only count them; leave the option out, or repeat the rows"
            )

    @cached_property
    def _expanded(self) -> Ordinary | None:
        design = self.design
        if design.size > _MOST_DRAWN_SINGLY * design.units:
            return None
        rows = Design(_arrays.offsets_of(design.stratum_sizes))
        return Ordinary(rows, self.streams, self.compiled, self.size)

    def sums(self, features: Floats, start: int, stop: int) -> Floats:
        if self._expanded is None:
            return super().sums(features, start, stop)
        return self._expanded.sums(np.repeat(features, self.design.as_observed, -1), start, stop)

    def multipliers(self, start: int, stop: int) -> Ints:
        design, frequencies = self.design, self.design.as_observed
        if self._expanded is not None:
            singly = self._expanded.multipliers(start, stop)
            return np.add.reduceat(singly, _arrays.offsets_of(frequencies)[:-1], -1, np.int64)
        keys = resample_keys(self.streams, Purpose.COUNTED, start, stop)
        drawn = counted.with_replacement(keys.ravel(), frequencies, design.strata)
        return drawn.reshape(*keys.shape, -1)
