"""Expected shortfall: the mean of the quantile function from 0 to a share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot._statistics.windows import Window, WindowSample
from pdboot._typing import Array


@dataclass(frozen=True, kw_only=True, repr=False)
class Shortfall(Window):
    def span(self, n: Any, weight: Any) -> tuple[Array, Array]:
        """A row that straddles the share counts in part."""
        high = np.where(np.greater(n, 0), np.multiply(weight, self.share), np.nan)
        return 0 * high, high


def expected_shortfall(share: float) -> Window:
    return Shortfall(
        name=f"expected_shortfall({share:.12g})",
        sample=WindowSample,
        recipe=("expected_shortfall", share),
        share=share,
        trims=True,
        small_sample_method="expanded_bca",
    )
