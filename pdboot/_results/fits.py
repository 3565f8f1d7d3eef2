"""The bootstrap fit and the jackknife fit."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdboot import _arrays
from pdboot._pipeline.job import Job
from pdboot._pipeline.schedule import check_kept
from pdboot._results.fit_base import Estimate, Fit


class BootstrapFit(Fit):
    """The result of ``.boot.fit``: the replicates, and a copy of the data they came from."""

    __module__ = "pdboot"

    @property
    def probabilities(self) -> pd.DataFrame:
        """The chance of each of ``replicates``: equal, except with ``n_resamples="exact"``.

        Examples
        --------
        >>> import pandas as pd, pdboot
        >>> pd.Series([1, 2]).boot.fit("mean", n_resamples="exact").probabilities.squeeze().tolist()
        [0.25, 0.5, 0.25]
        """
        return self._wide(lambda e: e.chances, restore=False)

    def indices(self, group: Hashable = None, *, column: Hashable = None) -> Any:
        """The row positions drawn, as an array of shape (resamples, n).

        Positions count the group's own rows from 0, as ``get_group(group).iloc`` does; rows with
        missing values are never drawn. Clusters of unequal size give a list of arrays instead.

        If there are several groups, ``group`` says which; with several keys it is a tuple. If the
        columns use different rows, ``column`` says which, as the table names it.

        Examples
        --------
        >>> import numpy as np, pdboot
        >>> hours = pdboot.datasets.aircondit()["hours"]
        >>> fit = hours.boot.fit("mean", rng=0)
        >>> np.allclose(hours.to_numpy()[fit.indices()].mean(axis=1), fit.replicates.iloc[:, 0])
        True
        """
        number = self._group_number(group)
        estimate = self._drawn_estimate(number, column)
        if estimate.design is None:
            return np.empty((0, 0), np.intp)
        scheme = estimate.scheme(self._job.options)
        if not scheme.whole or scheme.simulates or scheme.design.frequencies is not None:
            raise ValueError(
                "this fit weights the rows and draws none, or makes new ones, so there are no "
                "indices; fit with scheme='ordinary' and without frequencies for those"
            )
        design = scheme.design
        check_kept(scheme.size * design.rows)
        positions = np.searchsorted(self._job.layout.rows_of(np.array([number])), estimate.rows())
        spans = _arrays.spans(0, scheme.size, scheme.chunk // design.units)
        units = np.concatenate([scheme.indices(*span)[0] for span in spans])
        if design.clusters is None:
            return positions[units]
        drawn = [positions[design.expand(resample)[0]] for resample in units]
        return np.array(drawn) if len(set(map(len, drawn))) == 1 else drawn

    def _drawn_estimate(self, group: int, column: Hashable) -> Estimate:
        found = [estimate for estimate in self._estimates() if estimate.group == group]
        columns = list(dict.fromkeys(estimate.name.column for estimate in found))
        found = [e for e in found if column is None or e.name.column == str(column)]
        if not found:
            raise KeyError(f"column={column!r} is not in this fit; choose from {columns}")
        drawn = [estimate for estimate in found if estimate.design is not None]
        if len({estimate.draws() for estimate in drawn}) > 1:
            raise ValueError(
                f"the columns use different rows or blocks, so their resamples differ; pass "
                f"column= one of {columns}"
            )
        return max(drawn or found, key=lambda estimate: estimate.part.size)


class JackknifeFit(Fit):
    """The result of ``.jack.fit``: the leave-out values, and a copy of the data they came from.

    Under the infinitesimal jackknife, ``replicates`` are their first-order approximations.
    """

    __module__ = "pdboot"

    @property
    def pseudovalues(self) -> pd.DataFrame:
        """n times the estimate less (n - 1) times each of ``replicates``; the data, for a mean.

        With strata, n is the stratum's size; under delete-d the weights are n / d and n / d - 1.

        Examples
        --------
        >>> import pandas as pd, pdboot
        >>> pd.Series([1, 2, 6]).jack.fit("mean").pseudovalues.squeeze().round(9).tolist()
        [1.0, 2.0, 6.0]
        """
        return self._wide(lambda e: e.scheme.pseudovalues(e))  # type: ignore[attr-defined]


def fit(job: Job, grid: Any = None) -> Fit:
    return (BootstrapFit if job.options.resampler == "boot" else JackknifeFit)(job, grid)
