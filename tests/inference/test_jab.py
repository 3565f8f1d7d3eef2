"""The jackknife-after-bootstrap standard error against brute force and its limit in B."""

import functools

import numpy as np
import oracles
import pandas as pd
import pytest
from oracles import column, notes, row, sample
from scipy.special import betainc

from pdboot import col, metrics, stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")


def log_mean(values, axis=None):
    return np.log(np.mean(np.asarray(values), axis=axis))


def variation(values, axis=None):
    values = np.asarray(values)
    return values.std(axis=axis) / values.mean(axis=axis)


# Each statistic as a function of the means of x, y, x², y² and xy, and of n.
OF_MEANS = {
    "mean": lambda m, n: m[0],
    "var": lambda m, n: (m[2] - m[0] ** 2) * n / (n - 1),
    "std": lambda m, n: np.sqrt((m[2] - m[0] ** 2) * n / (n - 1)),
    "ratio": lambda m, n: m[0] / m[1],
    "corr": lambda m, n: (m[4] - m[0] * m[1]) / np.sqrt((m[2] - m[0] ** 2) * (m[3] - m[1] ** 2)),
    "log_mean": lambda m, n: np.log(m[0]),
    "variation": lambda m, n: np.sqrt(m[2] - m[0] ** 2) / m[0],
}
FUNCTIONS = {"log_mean": log_mean, "variation": variation}


def features(frame):
    x, y, _ = oracles.arrays(frame)
    return np.array([x, y, x * x, y * y, x * y])


def simulated_limits(frame, n_resamples=50_000, names=tuple(OF_MEANS)):
    """Bootstrap the data without each row in turn.

    Every deletion reuses one set of resamples and redraws only that row's copies, so the
    simulation's noise cancels between deletions.
    """
    f, n, rng = features(frame), len(frame), np.random.RandomState(0)
    counts = rng.multinomial(n, np.full(n, 1 / n), n_resamples).T
    sums, spreads = f @ counts, []
    for j in range(n):
        owners = np.repeat(np.arange(n_resamples), counts[j])
        others = (j + rng.randint(1, n, len(owners))) % n
        change = [np.bincount(owners, v[others] - v[j], n_resamples) for v in f]
        means = (sums + change) / n
        spreads.append([OF_MEANS[name](means, n).std() for name in names])
    return dict(zip(names, map(oracles.jackknife_se, np.transpose(spreads)), strict=True))


def delta_limit(frame, name):
    """Jackknife the delta-method standard error, which the bootstrap's approaches as n grows."""
    f, n = features(frame), len(frame)
    centred = f - f.mean(axis=1, keepdims=True)
    means = f.mean(axis=1, keepdims=True) - centred / (n - 1)
    slopes = np.array([OF_MEANS[name](means + 1e-20j * e[:, None], n).imag for e in np.eye(5)])
    slopes *= 1e20
    squares = (slopes * (centred @ centred.T @ slopes)).sum(axis=0)
    squares -= (slopes * centred).sum(axis=0) ** 2 * n / (n - 1)
    return oracles.jackknife_se(np.sqrt(squares / (n - 1) / n))


def median_limit(values):
    """For odd n the median of a resample is one order statistic, with beta probabilities."""
    n, ordered = len(values), np.sort(values) - np.median(values)
    chances = np.diff(betainc((n + 1) / 2, (n + 1) / 2, np.arange(n) / (n - 1)))
    rests = (np.delete(ordered, j) for j in range(n))
    return oracles.jackknife_se([np.sqrt(chances @ v**2 - (chances @ v) ** 2) for v in rests])


@functools.cache
def limits(n):
    frame = sample(n)
    return simulated_limits(frame) if n <= 100 else {s: delta_limit(frame, s) for s in OF_MEANS}


def request(name):
    return {"x": FUNCTIONS[name]} if name in FUNCTIONS else oracles.request(name)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("name", ["mean", "std", "median", "corr", "spearman", "variation"])
def test_plain_equals_its_definition(name, ties, engine):
    fit = sample(17, ties=ties).boot.fit(request(name), jab="plain", n_resamples=999, rng=0)
    spreads = oracles.deleted_spreads(column(fit), fit.indices(), np.arange(17))
    assert row(fit.summary())["jab_se"] == pytest.approx(oracles.jackknife_se(spreads), rel=1e-8)


def test_plain_on_more_rows_than_a_tile(engine):
    fit = sample(2100)["x"].boot.fit("mean", jab="plain", n_resamples=199, rng=0)
    spreads = oracles.deleted_spreads(column(fit), fit.indices(), np.arange(2100))
    assert row(fit.summary())["jab_se"] == pytest.approx(oracles.jackknife_se(spreads), rel=1e-8)


def test_plain_deletes_clusters(engine):
    cluster = np.random.RandomState(0).randint(0, 14, 60)
    fit = sample(60)["x"].boot.fit("std", cluster=cluster, jab="plain", n_resamples=499, rng=0)
    spreads = oracles.deleted_spreads(column(fit), fit.indices(), cluster)
    assert row(fit.summary())["jab_se"] == pytest.approx(oracles.jackknife_se(spreads), rel=1e-8)


def test_plain_sums_over_strata(engine):
    strata = (np.arange(30) % 3 == 0).astype(int)
    fit = sample(30)["x"].boot.fit("std", strata=strata, jab="plain", n_resamples=499, rng=0)
    spreads = oracles.deleted_spreads(column(fit), fit.indices(), np.arange(30))
    expected = np.hypot(*(oracles.jackknife_se(spreads[strata == s]) for s in (0, 1)))
    assert row(fit.summary())["jab_se"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("n", [20, 100, 1000, 5000])
@pytest.mark.parametrize("name", OF_MEANS)
def test_corrected_is_within_15_percent_of_its_limit(name, n):
    got = row(sample(n).boot.agg(request(name), rng=0))
    assert got["jab_se"] == pytest.approx(limits(n)[name], rel=0.15)
    assert got["note"] in ("", "unstable")


@pytest.mark.parametrize(("n", "seed"), [(100, 9), (200, 0), (1000, 3)])
def test_corrected_holds_where_a_few_rows_carry_a_correlation(n, seed):
    x, noise = np.random.RandomState(seed).normal(size=(2, n))
    frame = pd.DataFrame({"x": np.exp(x), "y": np.exp(0.6 * x + 0.8 * noise)})
    got = row(frame.boot.corr("x", "y", rng=seed))
    assert got["jab_se"] == pytest.approx(
        simulated_limits(frame, 20_000, ["corr"])["corr"], rel=0.15
    )


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("n", [21, 101, 1001, 4999])
def test_corrected_median_is_within_15_percent_of_its_limit(n, ties):
    values = sample(n)["x"].round(1 if ties else 12)
    got = row(values.boot.median(rng=0))
    assert got["jab_se"] == pytest.approx(median_limit(values), rel=0.15)


@pytest.mark.parametrize("name", ["median", "quantile", "trimmed_mean"])
def test_corrected_agrees_with_a_long_plain_run_on_an_even_number_of_rows(name):
    frame = sample(20)
    long = frame.boot.agg(request(name), jab="plain", n_resamples=199_999, rng=1)
    got = frame.boot.agg(request(name), rng=0)
    assert row(got)["jab_se"] == pytest.approx(row(long)["jab_se"], rel=0.15)


def test_moments_hold_at_a_million_rows():
    frame = sample(1_000_000)
    # Fewer resamples only add noise, so this is harder than the default.
    table = frame["x"].boot.agg(["mean", "std"], method="normal", n_resamples=49, rng=0)
    expected = [delta_limit(frame, name) for name in ["mean", "std"]]
    assert table["jab_se"].tolist() == pytest.approx(expected, rel=0.15)


def test_corrected_follows_clusters():
    values = sample(150)["x"]
    cluster = np.arange(150) % 50
    means = values.groupby(cluster).mean().to_numpy()
    spreads = [np.delete(means, j).std() / np.sqrt(50) for j in range(50)]
    got = row(values.boot.mean(cluster=cluster, rng=0))
    assert got["jab_se"] == pytest.approx(oracles.jackknife_se(spreads), rel=0.05)


def test_corrected_follows_strata():
    strata = (np.arange(90) % 3 == 0).astype(int)
    values = sample(90)["x"] * (1 + strata) + 50 * strata
    parts = [values[strata == s].to_numpy() for s in (0, 1)]
    squares = 0
    for part, other in (parts, parts[::-1]):
        rests = np.array([np.delete(part, j).var() for j in range(len(part))])
        spreads = np.sqrt(len(part) * rests + len(other) * other.var()) / 90
        squares += oracles.jackknife_se(spreads) ** 2
    got = row(values.boot.mean(strata=strata, rng=0))
    assert got["jab_se"] == pytest.approx(np.sqrt(squares), rel=0.05)


def test_jab_se_estimates_the_spread_of_se_over_samples():
    samples, n = 400, 80
    values = pd.Series(np.random.RandomState(0).normal(size=samples * n))
    table = values.groupby(np.arange(samples * n) // n).boot.mean(n_resamples=1999, rng=0)
    assert table["jab_se"].mean() == pytest.approx(table["se"].std(), rel=0.15)


def test_a_value_lost_in_noise_is_missing_and_noted():
    def erratic(values):
        return np.sin(1e4 * values.sum())

    table = sample(400)["x"].boot.agg(erratic, raw=True, n_resamples=199, rng=0)
    assert np.isnan(row(table)["jab_se"])
    assert "jab_noisy" in notes(table)


def test_switching_it_off_changes_nothing_else():
    values = sample(30)["x"]
    off, on = (values.boot.std(jab=jab, n_resamples=999, rng=0) for jab in (False, "corrected"))
    assert np.isnan(row(off)["jab_se"])
    assert notes(off) == notes(on) <= {"unstable"}
    oracles.assert_same_numbers(off, on, skip=["jab_se"])


@pytest.mark.filterwarnings("error")
def test_jab_noisy_alone_raises_no_warning():
    table = sample(400)["x"].boot.agg(np.median, block=5, n_resamples=199, rng=0)
    assert notes(table) == {"jab_noisy"}


@pytest.mark.parametrize(
    ("n", "design"),
    [
        (300, {"block": 6}),
        (900, {"n_resamples": 79}),
        (20_000, {}),
        (6000, {"block": 3}),
        (6000, {"cluster": np.arange(6000) // 2}),
        (6000, {"strata": np.arange(6000) % 3}),
    ],
)
def test_a_function_under_blocks_or_on_many_rows_has_the_built_in_value(n, design):
    x = pd.Series(np.random.RandomState(0).exponential(size=n)) + np.arange(n) % 3
    options = {"n_resamples": 499, "rng": 0, "raw": True} | design
    table = x.boot.agg(["mean", lambda v: v.mean()], **options)
    assert table["jab_se"][1] == pytest.approx(table["jab_se"][0], rel=0.2)
    assert "jab_noisy" not in notes(table)


def test_a_function_of_whole_rows_finds_its_outlier_among_many():
    frame = pd.DataFrame({"x": np.random.RandomState(0).normal(size=3000)})
    frame.loc[1234, "x"] = 40
    table = frame.boot.agg(["mean", stats.rows(lambda d: d["x"].mean())], n_resamples=199, rng=0)
    assert table["jab_se"][1] == pytest.approx(table["jab_se"][0], rel=0.2)


@pytest.mark.parametrize(("n", "design"), [(500, {"block": 5}), (5000, {})])
def test_a_rough_function_gets_no_value_from_its_linear_part(n, design):
    functions = [lambda v: np.median(v), lambda v: np.quantile(v, 0.9), lambda v: np.mean(v > 4)]
    table = sample(n)["x"].boot.agg(functions, raw=True, n_resamples=199, rng=0, **design)
    assert table["jab_se"].isna().tolist() == [True, True, False]


def scores(n, seed=0):
    noise = np.random.RandomState(seed).normal(size=(2, n))
    y = np.arange(n) % 10 == 0
    return pd.DataFrame({"y": y, "x": noise[0] + y, "z": np.exp(noise.mean(axis=0) + y / 2)})


@pytest.mark.parametrize(
    ("stat", "design"),
    [
        (metrics.roc_auc("y", "x"), {}),
        (metrics.roc_auc("y", "x"), {"cluster": np.arange(1500) // 2}),
        (metrics.roc_auc("y", "x"), {"strata": "y", "weights": 1 + np.arange(1500) % 3}),
        (metrics.roc_auc("y", "x") - metrics.roc_auc("y", "z"), {}),
        (metrics.mcc("y", col("x") > 0.5), {}),
        (metrics.roc_auc("y", "x") * col("z").std(), {}),
    ],
    ids=str,
)
def test_a_metric_of_many_more_units_than_resamples_has_the_counted_value(stat, design):
    few, many = (
        row(scores(1500).boot.agg(stat, n_resamples=b, rng=0, **design)) for b in (69, 49_999)
    )
    assert few["jab_se"] / few["se"] == pytest.approx(many["jab_se"] / many["se"], rel=0.15)


def test_a_multiple_of_a_quantile_has_that_multiple_of_its_value():
    table = scores(3000)["z"].boot.agg(["median", -2 * col().median()], n_resamples=199, rng=0)
    assert table["jab_se"][1] == pytest.approx(2 * table["jab_se"][0], rel=1e-3)


def test_a_formula_of_quantiles_has_about_the_spread_of_its_error_over_samples():
    x = scores(2000 * 100)["x"]
    stat = col().quantile(0.9) - col().median()
    table = x.groupby(x.index // 2000).boot.agg(stat, n_resamples=999, rng=0)
    assert table["jab_se"].notna().mean() > 0.7
    assert table["jab_se"].mean() == pytest.approx(table["se"].std(), rel=0.5)
