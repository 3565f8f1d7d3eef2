"""The rule of ``method="auto"``, and the resampled intervals that it picks among."""

import functools

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import beta, norm, t

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

QUICK = {"n_resamples": 199, "rng": 0, "jab": False}
RULE = {
    "guarded_student": ["mean", "sum", "ratio", "std", "var", "cov"],
    "expanded_percentile": ["trimmed_mean", "min", "max"],
    "order_statistic": ["median", "quantile"],
    "adjusted_t": ["skew", "kurt", "gini"],
}


def expanded(units, freedom, level=0.95):
    return norm.cdf(np.sqrt(units / freedom) * t.ppf(oracles.tails(level), freedom))


def auto(frame, name, **options):
    return frame.boot.agg(oracles.request(name), method="auto", **QUICK, **options)


def resampled(frame, name, **options):
    """The fit, and the estimate and replicates worked out again from its row positions."""
    fit = frame.boot.fit(oracles.request(name), **QUICK, **options)
    statistic, data = oracles.BUILT_INS[name][1], oracles.arrays(frame)
    return fit, statistic(*data), oracles.on_rows(statistic, data, fit.indices())


# The rule.


@pytest.mark.parametrize(("method", "name"), [(m, name) for m in RULE for name in RULE[m]])
def test_rule_for_built_in_statistics(method, name):
    frame = oracles.sample(25)
    table = auto(frame, name)
    assert oracles.row(table)["ci_method"] == method
    pd.testing.assert_frame_equal(
        table, frame.boot.agg(oracles.request(name), method=method, **QUICK)
    )


def test_functions_get_adjusted_t():
    table = oracles.sample(25)["x"].boot.agg(lambda x: x.mean(), method="auto", **QUICK)
    assert oracles.row(table)["ci_method"] == "adjusted_t"


@pytest.mark.parametrize(
    ("name", "method"),
    [("corr", "adjusted_t"), ("slope", "adjusted_t"), ("spearman", "expanded_percentile")],
)
def test_an_outlier_changes_the_method_of_a_fitted_line_but_not_of_ranks(name, method):
    x, noise = np.random.RandomState(0).normal(size=(2, 60))
    frame = pd.DataFrame({"x": x, "y": x + noise})
    assert oracles.row(auto(frame, name))["ci_method"] == "expanded_percentile"
    frame.loc[0] = 5, -5
    assert oracles.row(auto(frame, name))["ci_method"] == method


@pytest.mark.parametrize("name", ["mean", "median", "corr"])
@pytest.mark.parametrize(
    ("design", "method"), [({}, "mover"), ({"cluster": np.arange(60) // 2}, "adjusted_t")]
)
def test_rule_for_contrasts(name, design, method):
    contrast = functools.partial(
        oracles.sample(60).groupby(np.arange(60) % 2).boot.contrast, oracles.request(name), 0
    )
    table = contrast(method="auto", **design, **QUICK)
    assert oracles.row(table)["ci_method"] == method
    pd.testing.assert_frame_equal(table, contrast(method=method, **design, **QUICK))


@pytest.mark.parametrize(
    ("design", "method"),
    [
        ({"cluster": np.arange(60) // 3}, "guarded_student"),
        ({"cluster": np.maximum(np.arange(60), 30)}, "adjusted_t"),
        ({"cluster": np.arange(60) // 12}, "adjusted_t"),
        ({"weights": np.full(60, 3.0)}, "guarded_student"),
        ({"weights": 1.1 ** np.arange(60)}, "adjusted_t"),
        ({"block": 3}, "adjusted_t"),
    ],
)
def test_uneven_or_very_few_units_and_blocks_get_adjusted_t(design, method):
    assert oracles.row(auto(oracles.sample(60), "mean", **design))["ci_method"] == method


def test_each_lane_of_a_batch_gets_its_own_method():
    x = oracles.sample(40)["x"]
    frame = pd.DataFrame({"amount": x, "share": 1.0 * (x > x.median()), "none": 0.0})
    options = {"method": "auto", "null": 0.4, "details": True, **QUICK}
    table = frame.boot.mean(**options)
    assert table["ci_method"].tolist() == ["guarded_student", "jeffreys", "jeffreys"]
    alone = pd.concat([frame[name].boot.mean(**options) for name in frame], ignore_index=True)
    pd.testing.assert_frame_equal(table, alone)


def test_a_large_sample_whose_error_few_rows_carry_is_a_small_one():
    x = pd.Series(np.where(np.arange(20_000) < 8, np.arange(20_000) + 1.5, 0))
    assert oracles.row(x.boot.mean(method="auto", **QUICK))["ci_method"] == "guarded_student"


def test_small_strata_are_allowed_for_at_any_size():
    x = pd.Series(np.random.RandomState(0).normal(size=10_000))
    strata = np.arange(10_000) // 5
    low, high = oracles.bounds(x.boot.mean(strata=strata, method="auto", n_resamples=3999, rng=0))
    expected = 2 * 1.96 * np.sqrt(x.groupby(strata).var().mean() / 10_000)
    assert high - low == pytest.approx(expected, rel=0.04)


def test_each_group_is_judged_by_its_own_size():
    grouped = oracles.sample(19_999).groupby(np.arange(19_999) >= 9_999)["x"]
    table = grouped.boot.agg(["mean", "median"], method="auto", **QUICK)
    assert table["n"].tolist() == [9_999, 9_999, 10_000, 10_000]
    assert table["ci_method"].tolist() == [
        "guarded_student",
        "order_statistic",
        "bca",
        "order_statistic",
    ]


def test_size_counts_clusters_not_rows():
    table = auto(oracles.sample(12_000), "mean", cluster=np.arange(12_000) % 40)
    assert oracles.row(table)["ci_method"] == "guarded_student"


# guarded_student.


def guarded(frame, name, levels):
    """The fit, the bounds, and the share of resamples whose error was raised to the floor."""
    fit, estimate, replicates = resampled(frame, name)
    statistic, data = oracles.BUILT_INS[name][1], oracles.arrays(frame)
    se = oracles.delta_se(statistic, data)
    errors = np.array(
        [oracles.delta_se(statistic, [column[rows] for column in data]) for rows in fit.indices()]
    )
    roots = (replicates - estimate) / np.maximum(errors, se / 4)
    return (
        fit,
        estimate - se * oracles.order_quantile(roots, levels[::-1]),
        np.mean(errors < se / 4),
    )


@pytest.mark.parametrize("name", ["mean", "sum", "ratio", "std", "cov"])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_guarded_student(engine, name, level):
    nominal = name in ("mean", "sum", "ratio")
    levels = oracles.tails(level) if nominal else expanded(14, 13, level)
    fit, expected, _ = guarded(oracles.sample(14), name, levels)
    table = fit.summary(method="guarded_student", confidence_level=level)
    assert_allclose(oracles.bounds(table), expected, rtol=1e-6)


def test_the_floor_tames_resamples_that_lack_an_outlier(engine):
    frame = oracles.sample(12)
    frame.loc[0, "x"] = 500
    fit, expected, floored = guarded(frame, "mean", oracles.tails(0.95))
    tamed, plain = oracles.bounds(fit.summary(method=["guarded_student", "student"]))
    assert floored > 0.25
    assert_allclose(tamed, expected, rtol=1e-6)
    assert tamed[1] < plain[1] / 5


@pytest.mark.parametrize("outlier", [8, 500])
def test_the_interval_of_var_is_that_of_std_squared(outlier):
    frame = oracles.sample(10)
    frame.loc[0, "x"] = outlier
    std, var = (oracles.bounds(auto(frame, name)) for name in ("std", "var"))
    assert std[0] >= 0
    assert_allclose(var, std**2, rtol=1e-8)


@pytest.mark.parametrize("ones", [1, 2, 8, 9])
def test_a_proportion_stays_between_zero_and_one(ones):
    table = pd.Series(np.arange(10) < ones).boot.mean(method="auto", **QUICK)
    low, high = oracles.bounds(table)
    assert 0 <= low < ones / 10 < high <= 1


@pytest.mark.parametrize("name", ["std", "var"])
def test_the_spread_of_zeros_and_ones_falls_back_to_percentile(name):
    table = pd.Series([0, 0, 1] * 6).boot.agg(name, method=["auto", "percentile"], **QUICK)
    assert table["ci_method"].tolist() == ["percentile"] * 2
    assert "fallback" in oracles.notes(table[:1])
    assert_allclose(*oracles.bounds(table))


# The expanded intervals.


@pytest.mark.parametrize("name", ["corr", "spearman", "slope", "trimmed_mean", "skew", "mean"])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_expanded_intervals(engine, name, level):
    frame = oracles.sample(20)
    fit, estimate, replicates = resampled(frame, name)
    deleted = oracles.leave_one_out(oracles.BUILT_INS[name][1], oracles.arrays(frame))
    levels = expanded(20, 19, level)
    corrected = oracles.bca_levels(replicates, estimate, oracles.acceleration(deleted), levels)
    table = fit.summary(method=["expanded_percentile", "expanded_bca"], confidence_level=level)
    expected = [oracles.order_quantile(replicates, p) for p in (levels, corrected)]
    assert_allclose(oracles.bounds(table), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("design", "units", "freedom"),
    [({"strata": np.arange(36) % 3}, 36, 33), ({"cluster": np.arange(36) // 3}, 12, 11)],
    ids=["strata", "cluster"],
)
def test_expansion_counts_units_and_strata(design, units, freedom):
    fit = oracles.sample(36)["x"].boot.fit("mean", **QUICK, **design)
    expected = oracles.order_quantile(oracles.column(fit), expanded(units, freedom))
    assert_allclose(oracles.bounds(fit.summary(method="expanded_percentile")), expected)


def test_expansion_of_a_contrast_takes_welchs_freedom():
    x, arm = oracles.sample(30)["x"], np.arange(30) >= 22
    variances = x.groupby(arm).var() / [22, 8]
    freedom = variances.sum() ** 2 / (variances**2 / [21, 7]).sum()
    low, high = expanded(freedom + 1, freedom)
    contrast = functools.partial(x.groupby(arm).boot.contrast, "mean", reference=False, **QUICK)
    assert_allclose(
        oracles.bounds(contrast(method="expanded_percentile")),
        oracles.bounds(contrast(method="percentile", confidence_level=high - low)),
    )


# order_statistic.


def upper_bound(x, q, miss):
    n, x = len(x), np.sort(x)
    if q**n > miss:
        return x[-1] + 2 * (x[-1] - x[-4]) * np.log(np.log(miss) / (n * np.log(q)))
    rank = brentq(lambda h: beta.cdf(q, h, n + 1 - h) - miss, 1, n)
    return np.interp(rank, np.arange(1, n + 1), x)


@pytest.mark.parametrize("n", [5, 10, 37, 200])
@pytest.mark.parametrize("q", [0.05, 0.5, 0.9])
@pytest.mark.parametrize("level", [0.9, 0.99])
def test_order_statistic(n, q, level):
    x, miss = oracles.sample(n)["x"], (1 - level) / 2
    table = x.boot.quantile(q, method="order_statistic", confidence_level=level, **QUICK)
    expected = [-upper_bound(-x, 1 - q, miss), upper_bound(x, q, miss)]
    assert_allclose(oracles.bounds(table), expected, rtol=1e-8)
    assert ("extreme_quantile" in oracles.notes(table)) == (max(q, 1 - q) ** n > miss)


def test_order_statistic_at_a_whole_rank_is_the_sign_test_interval():
    x = oracles.sample(10)["x"]
    level = 1 - 2 * (1 + 10) / 2**10  # at most one of ten rows on a given side of the median
    table = x.boot.median(method="auto", confidence_level=level, **QUICK)
    assert_allclose(oracles.bounds(table), np.sort(x)[[1, 8]])


@pytest.mark.parametrize("name", ["mean", "std", "corr", "skew", "median"])
def test_one_sided_bounds_are_those_of_a_two_sided_interval(name):
    frame = oracles.sample(20)
    low = oracles.bounds(auto(frame, name, alternative="greater"))[0]
    high = oracles.bounds(auto(frame, name, alternative="less"))[1]
    assert_allclose([low, high], oracles.bounds(auto(frame, name, confidence_level=0.9)))


# Coverage; benchmarks/interval_coverage.py is the full study.


@pytest.mark.parametrize(
    ("stat", "truth"),
    [("mean", 1), ("std", 1), (stats.quantile(0.9), np.log(10))],
    ids=["mean", "std", "quantile"],
)
def test_auto_at_least_halves_the_error_of_bca_on_ten_skewed_rows(stat, truth):
    x = pd.Series(np.random.RandomState(0).exponential(size=20_000))
    grouped = x.groupby(x.index // 10)
    table = grouped.boot.agg(stat, method=["bca", "auto"], n_resamples=499, rng=0, jab=False)
    bca, chosen = (abs(oracles.coverage(table[i::2], truth) - 0.95) for i in (0, 1))
    assert chosen < min(bca / 2, 0.035)
