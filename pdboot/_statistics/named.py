"""The statistics with a name that are formulas of others."""

from typing import Any

import numpy as np

from pdboot._statistics.expressions.builder import col, operation

_x: Any = col()
_SPREAD: dict[str, Any] = {"bounds": (0, np.inf), "on_times": "spread"}

# With the traits that a formula cannot know of itself.
FORMULAS: dict[str, tuple[Any, dict[str, Any]]] = {
    "count": (_x.count(), {}),
    "iqr": (_x.quantile(0.75) - _x.quantile(0.25), _SPREAD),
    "mad": (abs(_x - _x.median()).median(), _SPREAD),
    "cv": (_x.std() / _x.mean(), {}),
    "geometric_mean": (np.exp(operation("logarithm", _x).mean()), {"bounds": (0, np.inf)}),
}
