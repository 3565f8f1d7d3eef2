"""The wild bootstrap: the regressors stay, and each unit's residuals get one random weight."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdboot import _notes
from pdboot._random.stream import Purpose, below, resample_keys, word
from pdboot._schemes.base import COMPILED_CHUNK, Evidence, Options, Scheme
from pdboot._typing import Floats

_LEAST_FOR_SIGNS = 12  # units; with fewer, two values give too few distinct resamples
_FEW = 4  # units, by their shares of a term's leverage
_WEBB = np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * np.repeat([-1, 1], 3)


class Wild(Scheme):
    """Rademacher's signs, or Webb's (2023) six points. They multiply residuals, and not rows.

    Frozen: unit j takes bit j of the resample's words, or its point from word j.
    """

    whole = False
    draws = None
    intervals = ("wild", "normal", "percentile")
    chunk = COMPILED_CHUNK // 4  # type: ignore[assignment]

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        yield from super().refusals(options)
        if options.strata is not None or options.block:
            yield (
                "scheme='wild' does not combine with strata or block, as it keeps every row in its "
                "place; put the strata in the formula, and pass runs of dates as cluster"
            )
        if options.contrast:
            yield "scheme='wild' fits one model; to compare groups put them in its formula"

    def multipliers(self, start: int, stop: int) -> Floats:
        units = self.design.units
        keys = resample_keys(self.streams, Purpose.WILD, start, stop)[..., None]
        if units < _LEAST_FOR_SIGNS:
            return _WEBB[below(word(keys, np.arange(units)), len(_WEBB))]
        words = word(keys, np.arange(-(-units // 64))).astype("<u8", copy=False)
        bits = np.unpackbits(words.view(np.uint8), axis=-1, count=units, bitorder="little")
        return (bits.view(np.int8) * np.int8(2) - np.int8(1)).astype(float)

    def doubts(self, e: Evidence) -> Any:
        """A cluster that a term rests on is fitted closely, so its residuals hide the error."""
        return _notes.where(e.sample.scores.effective_units < _FEW, _notes.FEW_UNITS)

    def squared_sums(self, features: Floats, start: int, stop: int) -> Floats:
        """As ``sums``, of the weights' squares."""
        if self.design.units >= _LEAST_FOR_SIGNS:
            return features.sum(axis=-1, keepdims=True)
        return self._summed(lambda *span: self.multipliers(*span) ** 2, features, start, stop)
