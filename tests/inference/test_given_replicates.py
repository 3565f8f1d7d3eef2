"""Intervals from known resamples: against R's boot.ci, and against a naive nested loop."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pdboot
from pdboot._random import stream
from pdboot._random.tiles import Tiles

REFERENCE = Path(__file__).parents[1] / "reference"
BOUNDS = pd.read_csv(REFERENCE / "boot_ci_bounds.csv")
STATISTICS = {
    "mean": {"x": "mean"},
    "ratio": pdboot.stats.ratio("x", "y"),
    "corr": pdboot.stats.corr("x", "y"),
}
pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")


@pytest.mark.parametrize("row", list(BOUNDS.itertuples()), ids=lambda r: f"{r.case}-{r.method}")
def test_bounds_equal_boot_ci_on_the_same_replicates(row):
    data = pd.read_csv(REFERENCE / "boot_ci_data.csv")
    replicates = pd.read_csv(REFERENCE / "boot_ci_replicates.csv")[row.case].dropna()
    fit = data.boot.fit(STATISTICS[row.statistic], n_resamples=row.n_resamples, jab=False)
    fit._parts[0].replicates = replicates.to_numpy()[None]
    found = fit.summary(method=row.method, confidence_level=row.level).iloc[0]
    assert (found.ci_low, found.ci_high) == pytest.approx((row.low, row.high), rel=1e-10)
    past_the_end = max(row.rank_low, row.rank_high) > row.n_resamples
    others = set(found.note.split(";")) - {"", "unstable"}
    assert others == ({"extreme_quantile"} if past_the_end else set())


def quantile(values, p):
    values, size = np.sort(values), len(values)
    ranks = np.arange(1, size + 1)
    return np.interp(norm.ppf(p), norm.ppf(ranks / (size + 1)), values)


def share(values, point):
    return np.mean(values < point - 1e-9) + np.mean(np.abs(values - point) <= 1e-9) / 2


def jackknife_se(statistic, x):
    values = [statistic(np.delete(x, j)) for j in range(len(x))]
    return np.sqrt((len(x) - 1) * np.var(values))


@pytest.mark.parametrize(
    ("stat", "statistic"),
    [
        ("mean", np.mean),
        ("std", lambda x: np.std(x, ddof=1)),
        (
            pdboot.stats.trimmed_mean(0.1),
            lambda x: np.sort(x)[len(x) // 10 : -(len(x) // 10)].mean(),
        ),
        (np.var, np.var),
    ],
)
def test_double_bootstraps_equal_a_naive_nested_loop(engine, stat, statistic):
    n, size, n_inner, p = 12, 39, 25, np.array([0.1, 0.9])
    x = np.random.default_rng(0).lognormal(size=n)
    key, layout = stream.group_keys(7, np.zeros(1, np.uint64)), Tiles.of(np.array([0, n]))
    inner_keys = stream.resample_keys(key, stream.Purpose.INNER, 0, size)[0]
    estimate, se = statistic(x), jackknife_se(statistic, x)

    rows = []
    for i, drawn in enumerate(layout.indices(key, 0, size, False)[0]):
        resample = x[drawn]
        own = statistic(resample)
        inner = resample[layout.indices(inner_keys[[i]], 0, n_inner, False)[0]]
        values = np.array([statistic(v) for v in inner])
        t = (own - estimate) / jackknife_se(statistic, resample)
        with np.errstate(divide="ignore"):
            roots = (values - own) / np.array([jackknife_se(statistic, v) for v in inner])
        shares = share(values, estimate), share(values - own, own - estimate), share(roots, t)
        rows.append((own, t, (own - estimate) / values.std(ddof=1), *shares))
    replicates, t, nested_t, u_double, u_root, u_student = np.array(rows).T
    expected = [
        quantile(replicates, quantile(u_double, p)),
        estimate - quantile(replicates - estimate, quantile(u_root, 1 - p)),
        estimate - quantile(t, quantile(u_student, 1 - p)) * se,
        estimate - quantile(nested_t, 1 - p) * replicates.std(ddof=1),
    ]

    fit = pd.Series(x).boot.fit(
        stat, n_resamples=size, n_inner=n_inner, rng=7, confidence_level=0.8
    )
    found = pd.concat(
        [
            fit.summary(method=["double", "prepivot", "prepivot_student"], studentize="jackknife"),
            fit.summary(method="student", studentize="bootstrap"),
        ]
    )
    np.testing.assert_allclose(found[["ci_low", "ci_high"]], expected, rtol=1e-8)
