"""Block bootstraps of units in sequence, and the choice of a block length."""

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._kernels.arithmetic import uniform
from pdboot._random.stream import Purpose, below, resample_keys, word
from pdboot._schemes.base import Scheme
from pdboot._typing import Counts, Floats, Ints


class Blocks(Scheme):
    """Runs of consecutive units, the last cut short to keep n.

    Frozen: run j of a resample takes its start from word 2j and its length from word 2j + 1.
    """

    has_jab = True

    def multipliers(self, start: int, stop: int) -> Counts:
        n = self.design.units
        shape = (len(self.streams), stop - start, n)
        if not self.compiled:
            rows = self.indices(start, stop).reshape(-1, n)
            rows += np.arange(0, rows.size, n)[:, None]
            return np.bincount(rows.ravel(), minlength=rows.size).astype(np.uint8).reshape(shape)
        out = np.zeros(shape, np.uint8)
        _kernels.drawing().count_runs(*self._runs(start, stop), out.reshape(-1, n))
        return out

    def indices(self, start: int, stop: int) -> Ints:
        n = self.design.units
        starts, lengths = self._runs(start, stop)
        rows = _arrays.ranges(starts.ravel(), lengths.ravel())
        rows -= n * (rows >= n)
        return rows.reshape(len(self.streams), stop - start, n)

    def _runs(self, start: int, stop: int) -> tuple[Ints, Ints]:
        n, length, kind = self.design.units, self.design.block, self.design.block_kind
        keys = resample_keys(self.streams, Purpose.BLOCKS, start, stop).reshape(-1, 1)
        count = -(-n // length)
        ends = np.tile(np.arange(1, count + 1) * length, (len(keys), 1))
        while kind == "stationary" and length > 1:
            count += int(5 * np.sqrt(count)) + 2
            chances = uniform(word(keys, 2 * np.arange(count) + 1))
            ends = np.cumsum(1 + (np.log(chances) / np.log1p(-1 / length)).astype(int), axis=1)
            if ends[:, -1].min() >= n:
                break
        starts = below(word(keys, 2 * np.arange(count)), n - length + 1 if kind == "moving" else n)
        return starts, np.diff(np.minimum(ends, n), prepend=0)


def best_lengths(values: Floats, kind: str) -> Ints:
    """Politis and White's (2004) length with Patton's (2009) correction, rounded up.

    The series lie along the last axis. Thresholds and limits are those of the arch package.
    """
    n = values.shape[-1]
    if n < 3:
        return np.ones(values.shape[:-1], np.intp)
    known = np.isfinite(values)
    x = np.where(known, values, 0)
    x = np.where(known, x - x.sum(axis=-1, keepdims=True) / known.sum(axis=-1, keepdims=True), 0)
    x /= _arrays.magnitude(x)[..., None]

    quiet_run = max(5, int(np.log10(n)))
    last_lag = int(np.ceil(np.sqrt(n))) + quiet_run
    lags = np.arange(last_lag + 1)
    size = 1 << (n + last_lag).bit_length()
    products = np.fft.irfft(np.abs(np.fft.rfft(x, size)) ** 2, size)[..., : last_lag + 1]
    squares, kept = x * x, np.maximum(n - lags - 2, 0)
    energy = np.cumsum(squares, axis=-1)[..., kept] * np.cumsum(squares[..., ::-1], -1)[..., kept]
    quiet = np.abs(products) < 2 * np.sqrt(np.log10(n) / n * energy)
    quiet |= lags >= n
    runs = np.lib.stride_tricks.sliding_window_view(quiet[..., :-1], quiet_run, -1).all(axis=-1)
    width = np.where(runs.any(axis=-1), 2 * np.maximum(runs.argmax(axis=-1), 1), last_lag)

    tapered = products * np.clip(2 - 2 * lags / np.minimum(width, last_lag)[..., None], 0, 1)
    ratio = 2 * (tapered * lags).sum(axis=-1) / (2 * tapered.sum(axis=-1) - products[..., 0])
    length = np.cbrt(ratio * ratio * n * (1 if kind == "stationary" else 1.5))
    longest = np.ceil(min(3 * np.sqrt(n), n / 3))
    return np.clip(np.ceil(np.nan_to_num(length)), 1, longest).astype(np.intp)
