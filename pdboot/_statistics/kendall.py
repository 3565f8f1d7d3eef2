"""Kendall's (1945) tau-b: concordant less discordant pairs, over the pairs that are not tied."""

import numpy as np

from pdboot import _kernels
from pdboot._caching import cached_property
from pdboot._statistics.base import Statistic
from pdboot._statistics.ranks import Ranked, concordance, tied_mass
from pdboot._typing import Array, Floats, Ints


class Kendall(Ranked):
    def of_mass(self, mass: Floats) -> Floats:
        flat = mass.reshape(-1, mass.shape[-1])
        pairs = _pairs(np.repeat(self.levels, mass.shape[1], axis=0), flat)
        return _tau((pairs * flat).sum(axis=-1), flat.sum(axis=-1)).reshape(mass.shape[:2])

    def compiled_into(self, multipliers: Array, out: Floats) -> None:
        _kernels.reducing().kendall_taus(multipliers, *self._by_x, out)

    @cached_property
    def _by_x(self) -> tuple[Ints, Floats, Ints]:
        levels = np.take_along_axis(self.levels, self.order[:, None], axis=-1)
        return self.sorted_units, self.in_order(self.row_weights), levels

    def without_each(self) -> Floats:
        weights = self.row_weights
        own = _pairs(self.levels, weights) * weights
        total = weights.sum(axis=-1, keepdims=True)
        return _tau(own.sum(axis=-1, keepdims=True) - 2 * own, total)


def _pairs(levels: Ints, mass: Floats) -> Floats:
    """For each row, the mass that agrees less that which disagrees; and that untied in x and y."""
    x, y, total = levels[:, 0], levels[:, 1], mass.sum(axis=-1, keepdims=True)
    untied = [total - tied_mass(column, mass) for column in (x, y)]
    return np.stack([concordance(x, y, mass), *untied])


def _tau(pairs: Floats, total: Floats) -> Floats:
    varies = np.minimum(pairs[1], pairs[2]) > 1e-13 * total**2
    return np.where(varies, pairs[0] / np.sqrt(pairs[1] * pairs[2]), np.nan).clip(-1, 1)


KENDALL = Statistic(
    name="kendall",
    sample=Kendall,
    columns=("x", "y"),
    bounds=(-1, 1),
    small_sample_method="expanded_percentile",
)
