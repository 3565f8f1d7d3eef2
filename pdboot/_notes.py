"""The codes of the ``note`` column, kept as bits until the table is built."""

import functools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from pdboot._typing import Array
from pdboot._warnings import ResamplingWarning, warn

_MEANINGS = {
    "empty": "no rows",
    "single": "one unit, so no error can be estimated",
    "constant": "every resample of a group gives the same value",
    "nonfinite": "infinite or undefined values, as of a collinear or separated term",
    "failed_resamples": "undefined on some resamples, which were left out",
    "extreme_quantile": "a bound lies past the data, or needs more resamples",
    "fallback": "the method is undefined here, so the bounds are percentile ones",
    "nonsmooth": "this kind of resampling is unreliable for the statistic",
    "jab_noisy": "jab_se cannot be resolved; jab=False skips it",
    "few_units": "too few clusters, blocks, weighted rows, or units in a stratum or compared group",
    "unstable": "a few units decide the error, so the interval is likely too narrow; use "
    ".boot with method='auto', and if the note stays, more data or longer blocks",
    "biased": "the replicates lie far from the estimate, so the bootstrap may not suit the "
    "statistic: a resample repeats rows and loses their position, so keep a trend's time in a "
    "column, and do not count distinct values",
    "min_periods": "the window has fewer values than min_periods",
}
(
    EMPTY,
    SINGLE,
    CONSTANT,
    NONFINITE,
    FAILED,
    EXTREME,
    FALLBACK,
    NONSMOOTH,
    JAB_NOISY,
    FEW_UNITS,
    UNSTABLE,
    BIASED,
    MIN_PERIODS,
) = (1 << bit for bit in range(len(_MEANINGS)))

UNUSABLE = EMPTY | SINGLE | NONFINITE  # known from the data, and leaving only the estimate

# The width of a note with every code, for formats that need to know it in advance.
LONGEST = len(";".join(_MEANINGS))


def where(condition: Any, note: int) -> Any:
    """The note's bit where the condition holds, and no bit elsewhere."""
    return note * condition


@functools.cache
def text(bits: int) -> str:
    return ";".join(code for bit, code in enumerate(_MEANINGS) if bits >> bit & 1)


def explained(code: str) -> str:
    """For the reader of a report, so without the advice on what to call."""
    meaning = re.split("[;:] ", _MEANINGS.get(code, ""))[0]
    return f"{code}: {meaning}" if meaning else code


def report(notes: Array, hints: Iterable[tuple[int, str]] = ()) -> None:
    """One warning for the whole result. ``jab_noisy`` and ``min_periods`` cast no doubt on it.

    Each hint is added if any of its notes occurs.
    """
    if not (notes & ~(JAB_NOISY | MIN_PERIODS)).any():
        return
    lines = [
        f"\n  {code}: {count} ({meaning})"
        for bit, (code, meaning) in enumerate(_MEANINGS.items())
        if (count := np.count_nonzero(notes >> bit & 1))
    ]
    lines += [f"\n{hint}" for bits, hint in hints if (notes & bits).any()]
    noted = np.count_nonzero(notes)
    warn(f"{noted} of {notes.size} results have a note:{''.join(lines)}", ResamplingWarning)
