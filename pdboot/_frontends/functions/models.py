"""Fits a SciPy distribution to a column, for the parametric bootstrap."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdboot._schemes.parametric import DISCRETE
from pdboot._typing import Floats

_REJECTED = 0.05  # by Kolmogorov's test, which with fitted parameters is far stricter than that


class Fitted(NamedTuple):
    distribution: Any  # None if no fit was found
    p_value: float

    @property
    def is_poor(self) -> bool:
        return not self.p_value > _REJECTED


def fitted(family: Any, values: Floats) -> Fitted:
    """By maximum likelihood, on the family's own range if the data fit it there."""
    if family.name in DISCRETE:
        model = family(DISCRETE[family.name](values.mean()))
        low, high = family.a, family.b
        if (outside := (values < low) | (values > high) | (values % 1 != 0)).any():
            raise ValueError(
                f"scipy.stats.{family.name} cannot give the value {values[outside][0]:g}, which is "
                "in the data; pass another distribution as scheme"
            )
        return Fitted(model, _agreement(model, values, step=1))
    fixed: list[dict[str, float]] = [{}]
    if family.a == 0 and values.min() >= 0:
        fixed.insert(0, {"floc": 0})
        if family.b == 1 and values.max() <= 1 and family.numargs:
            fixed.insert(0, {"floc": 0, "fscale": 1})
    best = Fitted(None, -1)
    for own in fixed:
        with contextlib.suppress(ValueError, RuntimeError):  # SciPy's errors for a failed fit
            model = family(*family.fit(values, **own))
            if (p_value := _agreement(model, values, step=0)) > best.p_value:
                best = Fitted(model, p_value)
        if not best.is_poor:
            break
    return best


def _agreement(model: Any, values: Floats, step: int) -> float:
    """Kolmogorov's p-value. ``step`` is the gap between a discrete distribution's values."""
    distinct, counts = np.unique(values, return_counts=True)
    reached, n = np.cumsum(counts), len(values)
    gaps = reached / n - model.cdf(distinct), model.cdf(distinct - step) - (reached - counts) / n
    return float(scipy.special.kolmogorov(np.max(gaps) * (np.sqrt(n) + 0.12)))
