"""Kernels that read replicates (lanes, resamples), none NaN, in one pass each."""

from pdboot._kernels.compiler import kernel
from pdboot._typing import Floats, Ints


@kernel(reassociate=True)
def powers(values: Floats, centre: Floats, inverse: Floats, out: Floats) -> None:
    """Into ``out`` (2, lanes), the sums of ``(values - centre) * inverse`` and of its square."""
    for lane in range(len(values)):
        total = squares = 0.0
        for r in range(values.shape[1]):
            scaled = (values[lane, r] - centre[lane]) * inverse[lane]
            total += scaled
            squares += scaled * scaled
        out[0, lane], out[1, lane] = total, squares


@kernel()
def halves_below(values: Floats, under: Floats, reached: Floats, out: Ints) -> None:
    """Two for each value below ``under``, and one for each other up to ``reached``."""
    for lane in range(len(values)):
        count = 0
        for r in range(values.shape[1]):
            count += int(values[lane, r] < under[lane]) + int(values[lane, r] <= reached[lane])
        out[lane] = count
