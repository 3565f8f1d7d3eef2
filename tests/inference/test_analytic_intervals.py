"""The intervals of ``method="auto"`` that have a formula: for shares, quantiles and contrasts."""

import functools

import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from pdboot import col, stats
from pdboot._inference.methods import INTERVALS, names

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

AUTO = {"method": "auto", "n_resamples": 199, "rng": 0, "jab": False}
PROPERTY = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def events(k, n):
    return pd.Series(np.arange(n) < k)


def two_groups(reference, own):
    return pd.Series(np.r_[reference, own]).groupby(np.repeat([0, 1], [len(reference), len(own)]))


def lognormal(n, seed=0):
    return pd.Series(np.random.RandomState(seed).lognormal(size=n))


# jeffreys.


@pytest.mark.parametrize(("k", "n"), [(1, 500), (12, 500), (5, 10), (59, 60), (3, 30_000)])
@pytest.mark.parametrize("level", [0.8, 0.99])
def test_a_share_gets_jeffreys_interval(k, n, level):
    table = events(k, n).boot.agg(["mean", "sum"], confidence_level=level, **AUTO)
    expected = scipy.stats.beta.interval(level, k + 0.5, n - k + 0.5)
    assert_allclose(oracles.bounds(table), np.outer([1, n], expected))
    assert table["ci_method"].tolist() == ["jeffreys"] * 2
    assert not oracles.notes(table)


@pytest.mark.parametrize("k", [0, 40])
def test_a_share_of_none_or_all_has_clopper_and_pearsons_bound(k):
    table, exact = events(k, 40).boot.mean(null=0.1 + k / 50, **AUTO), scipy.stats.binomtest(k, 40)
    assert_allclose(oracles.bounds(table), exact.proportion_ci())
    assert table["p_value"].item() == pytest.approx(2 * 0.9**40)
    assert oracles.notes(table) == {"constant"}


def test_other_constants_and_other_data_are_no_shares():
    assert_allclose(oracles.bounds(pd.Series([2.0] * 20).boot.mean(**AUTO)), 2)
    table = lognormal(20).boot.mean(**AUTO | {"method": ["jeffreys", "percentile"]})
    assert_allclose(*oracles.bounds(table))
    assert "fallback" in table["note"][0]


def test_copies_of_a_row_in_its_cluster_add_next_to_nothing_to_a_share():
    share = events(30, 100)
    copies = share.repeat(5)
    table = copies.boot.mean(cluster=copies.index, **AUTO)
    assert_allclose(oracles.bounds(table), oracles.bounds(share.boot.mean(**AUTO)), rtol=0.01)


def test_a_weighted_share_is_korn_and_graubards():
    rng = np.random.RandomState(0)
    x, w = pd.Series(rng.rand(2000) < 0.2), rng.lognormal(size=2000)
    share = np.average(x, weights=w)
    n = share * (1 - share) / np.sum((w * (x - share) / w.sum()) ** 2)
    expected = scipy.stats.beta.interval(0.95, n * share + 0.5, n * (1 - share) + 0.5)
    assert_allclose(oracles.bounds(x.boot.mean(weights=w, **AUTO)), expected, rtol=0.01)


# order_statistic under a design.


@pytest.mark.parametrize("q", [0.01, 0.5, 0.9, 0.99])
@pytest.mark.parametrize(
    "design", [{"weights": np.ones(100)}, {"weights": np.full(100, 0.3)}, {"cluster": range(100)}]
)
def test_a_design_that_changes_nothing_leaves_a_quantiles_interval(q, design):
    design = {name: np.asarray(values) for name, values in design.items()}
    plain, table = (lognormal(100).boot.quantile(q, **own, **AUTO) for own in ({}, design))
    assert_allclose(oracles.bounds(table), oracles.bounds(plain))
    assert table["note"].item() == ("" if 0.1 < q < 0.95 else "extreme_quantile")


def test_rows_of_no_weight_leave_a_quantiles_interval():
    x = lognormal(90)
    table = x.boot.quantile(0.97, weights=1.0 * (x.index % 3 > 0), **AUTO)
    kept = x[x.index % 3 > 0].boot.quantile(0.97, **AUTO)
    assert_allclose(oracles.bounds(table), oracles.bounds(kept), rtol=0.01)


@pytest.mark.parametrize("q", [0.5, 0.99])
def test_copies_of_a_row_in_its_cluster_add_next_to_nothing_to_a_quantile(q):
    x = lognormal(100)
    table = x.repeat(4).boot.quantile(q, cluster=np.arange(400) // 4, **AUTO)
    assert_allclose(oracles.bounds(table), oracles.bounds(x.boot.quantile(q, **AUTO)), rtol=0.03)


def test_order_statistic_is_refused_for_other_statistics():
    with pytest.raises(ValueError, match="is for quantiles, and mean is none"):
        lognormal(20).boot.mean(method="order_statistic")


# adjusted_t.


def test_adjusted_t_is_its_formula():
    x = lognormal(30).to_numpy()
    table = pd.Series(x).boot.agg(np.std, raw=True, **AUTO)
    deleted = np.array([np.delete(x, j).std() for j in range(30)])
    pulls = deleted.mean() - deleted
    carriers, a = np.sum(pulls**2) ** 2 / np.sum(pulls**4), oracles.acceleration(deleted)
    se = table["se"].item() * np.sqrt(30 / 29)
    se = np.clip(oracles.jackknife_se(deleted), se, se * np.sqrt(1 + 3 / carriers))
    short, long = scipy.stats.t.ppf(0.975, [29, 3 * carriers])
    assert a > 0 and carriers < 9
    expected = x.std() + se * np.array([-short, ((1 + 2 * a * long) ** 3 - 1) / (6 * a)])
    assert_allclose(oracles.bounds(table), expected)


def test_adjusted_t_of_a_symmetric_sample_is_students():
    x = pd.Series([-3.0, -1, 1, 3])
    low, high = oracles.bounds(x.boot.mean(method="auto", n_resamples="exact"))
    assert_allclose([low, high], scipy.stats.ttest_1samp(x, 0).confidence_interval())


def test_a_function_that_is_a_share_stays_between_zero_and_one():
    for k in (1, 29):
        low, high = oracles.bounds(events(k, 30).boot.agg(lambda s: s.mean(), **AUTO))
        assert 0 <= low < k / 30 < high <= 1


def test_a_paired_contrast_in_strata_of_two_clusters_is_as_wide_as_the_jackknife():
    row = np.arange(360)
    grouped = pd.Series(np.random.RandomState(0).normal(size=360)).groupby(row % 2)
    design = {"cluster": row // 6, "strata": row // 12}
    boot = grouped.boot.contrast("mean", 0, **design, **AUTO | {"n_resamples": 3999})
    jack = grouped.jack.contrast("mean", 0, **design)
    assert_allclose(np.diff(oracles.bounds(boot)), np.diff(oracles.bounds(jack)), rtol=0.04)


# mover.


def own_intervals(grouped, stat, **options):
    table = grouped.boot.agg(stat, **AUTO, **options)
    return table[["ci_low", "estimate", "ci_high"]].to_numpy()


@pytest.mark.parametrize("stat", ["mean", "std", "median", "skew", np.mean])
@pytest.mark.parametrize(("level", "precision"), [(0.95, 1e-7), (0.87, 0.03)])
def test_a_difference_squares_and_adds_the_groups_arms(stat, level, precision):
    grouped = two_groups(lognormal(25), lognormal(60, 1))
    (l0, e0, u0), (l1, e1, u1) = own_intervals(grouped, stat, confidence_level=level)
    found = oracles.bounds(grouped.boot.contrast(stat, 0, confidence_level=level, **AUTO))
    expected = [-np.hypot(e1 - l1, u0 - e0), np.hypot(u1 - e1, e0 - l0)]
    assert_allclose(np.subtract(found, e1 - e0), expected, rtol=precision)


@pytest.mark.parametrize("shift", [0, -1.8, -4])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_ratios_bounds_are_where_the_difference_just_reaches_zero(shift, sign):
    grouped = two_groups(sign * lognormal(25), lognormal(60, 1) + shift)
    (l0, e0, u0), (l1, e1, u1) = own_intervals(grouped, "mean")

    def gap(r):
        difference, (low, high) = e1 - r * e0, sorted([r * l0, r * u0])
        arms = (e1 - l1, high - r * e0) if difference > 0 else (u1 - e1, r * e0 - low)
        return abs(difference) - np.hypot(*arms)

    expected = [brentq(gap, -100, e1 / e0), brentq(gap, e1 / e0, 100)]
    table = grouped.boot.contrast("mean", 0, kind="ratio", **AUTO)
    assert_allclose(oracles.bounds(table), expected, rtol=1e-6)


@PROPERTY
@given(st.integers(0, 6), st.integers(0, 6))
def test_a_ratio_of_rates_always_has_bounds_and_either_may_be_the_reference(k, m):
    grouped = two_groups(events(k, 300), events(m, 200))
    one, other = (grouped.boot.contrast("mean", r, kind="ratio", **AUTO) for r in (0, 1))
    low, high = oracles.bounds(one)
    assert (low == 0) == (m == 0) and low < high and (high == np.inf) == (k == 0)
    with np.errstate(divide="ignore"):
        assert_allclose([low, high], 1 / np.array(oracles.bounds(other))[::-1], rtol=1e-6)
    difference = grouped.boot.contrast("mean", 0, **AUTO)["p_value"].item()
    assert one["p_value"].item() == pytest.approx(other["p_value"].item())
    assert (one["p_value"].item() < 0.05) == (not low <= 1 <= high) == (difference < 0.05)


def test_a_constant_group_is_a_share_only_beside_another():
    amounts = lognormal(40) / 1000
    table = two_groups(np.zeros(30), amounts).boot.contrast("mean", 0, **AUTO)
    alone = two_groups(np.zeros(30), amounts).boot.mean(**AUTO)[1:]
    assert_allclose(oracles.bounds(table), oracles.bounds(alone))


def test_mover_needs_two_independent_groups():
    with pytest.raises(ValueError, match="combines the intervals of two groups"):
        lognormal(20).boot.mean(method="mover")
    grouped = two_groups(lognormal(20), lognormal(20, 1))
    table = grouped.boot.contrast("mean", 0, cluster=np.arange(40) % 20, method="mover", rng=0)
    assert "fallback" in oracles.notes(table)


def test_movers_monte_carlo_error_is_its_spread_over_seeds():
    contrast = functools.partial(two_groups(lognormal(50), lognormal(50, 1)).boot.contrast, "mean")
    options = AUTO | {"n_resamples": 999}
    spread = np.std([contrast(0, **options | {"rng": seed})["ci_low"] for seed in range(40)])
    assert 0.5 < contrast(0, details=True, **options)["mc_low"].item() / spread < 2


# The jackknife's ratio.


@pytest.mark.parametrize("k", [4, 1])
@pytest.mark.parametrize("method", ["t", "normal"])
def test_a_jackknifed_ratio_of_rates_is_on_the_log_scale(k, method):
    grouped = two_groups(events(k, 500), events(12, 500))
    one, other = (grouped.jack.contrast("mean", r, kind="ratio", method=method) for r in (0, 1))
    assert one["p_value"].item() == pytest.approx(other["p_value"].item())
    assert_allclose(oracles.bounds(one), 1 / np.array(oracles.bounds(other))[::-1])
    katz = scipy.stats.contingency.relative_risk(12, 500, k, 500).confidence_interval()
    assert_allclose(oracles.bounds(one), katz, rtol=0.01)


def test_a_jackknifed_ratio_whose_sign_is_in_doubt_can_pass_zero():
    noise = np.random.RandomState(0).normal(size=(2, 50))
    grouped = two_groups(noise[0] + 5, noise[1] - noise[1].mean() + 0.1)
    low, high = oracles.bounds(grouped.jack.contrast("mean", 0, kind="ratio"))
    assert low < 0 < high


# P-values.

X, ROW = lognormal(60), np.arange(60)
CALLS = {
    "jeffreys": lambda **o: (X > 3).boot.mean(**AUTO, **o),
    "jeffreys in clusters": lambda **o: (X > 2).boot.mean(cluster=ROW // 5, **AUTO, **o),
    "adjusted_t": lambda **o: X.boot.agg("skew", **AUTO, **o),
    "adjusted_t in blocks": lambda **o: X.boot.mean(block=4, **AUTO, **o),
    "order_statistic": lambda **o: X.boot.agg(stats.quantile(0.9), weights=ROW + 99, **AUTO, **o),
    "mover": lambda **o: X.groupby(ROW % 2).boot.contrast("std", 0, **AUTO, **o),
    "mover of a ratio": lambda **o: X.groupby(ROW % 2).boot.contrast(
        "mean", 0, kind="ratio", **AUTO, **o
    ),
    "log scale": lambda **o: (-X).groupby(ROW % 2).jack.contrast("mean", 0, kind="ratio", **o),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("level", [0.7, 0.95])
def test_the_p_value_at_a_bound_is_its_level(name, level):
    low, high = oracles.bounds(CALLS[name](confidence_level=level))
    for bound, alternative in [(low, "greater"), (high, "less")]:
        assert CALLS[name](null=bound)["p_value"].item() == pytest.approx(1 - level, rel=1e-4)
        one_sided = CALLS[name](null=bound, alternative=alternative)["p_value"].item()
        assert one_sided == pytest.approx((1 - level) / 2, rel=1e-4)


@pytest.mark.parametrize("method", [*names("boot"), "auto"])
def test_every_method_has_a_p_value_that_agrees_with_its_interval(method):
    options = {"method": method, "confidence_level": 0.8, "n_resamples": 199, "rng": 0}
    if method != "auto" and INTERVALS[method].shares:
        options["n_inner"] = 40
    if method == "mover":
        call = functools.partial(X.groupby(ROW % 2).boot.contrast, "mean", 0, **options)
    else:
        x, stat = (X > 1) * 1.0 if method == "jeffreys" else X, "mean"
        stat = "median" if method == "order_statistic" else stat
        call = functools.partial(x.boot.agg, stat, jab=False, **options)
    low, high = oracles.bounds(call())
    step = 1e-5 * (high - low)
    p = [call(null=v)["p_value"].item() for v in (low - step, low + step, high - step, high + step)]
    assert max(p[0], p[3]) <= 0.2 <= min(p[1], p[2])


@pytest.mark.parametrize("design", [{}, {"cluster": ROW // 2}])
def test_a_quantile_within_a_formula_takes_order_statistic_by_name(design):
    options = {"method": "order_statistic", "rng": 0, **design}
    found = X.boot.agg(np.log(col()).quantile(0.9), **options)
    assert_allclose(oracles.bounds(found), oracles.bounds(np.log(X).boot.quantile(0.9, **options)))


@PROPERTY
@given(st.sampled_from(list(CALLS)), st.lists(st.floats(0.2, 0.9999), min_size=2, unique=True))
def test_intervals_grow_with_the_level(name, levels):
    table = CALLS[name](confidence_level=sorted(levels))
    assert (np.diff(table["ci_low"]) <= 1e-9).all() and (np.diff(table["ci_high"]) >= -1e-9).all()


@PROPERTY
@given(st.integers(0, 99), st.integers(-100, 100), st.sampled_from(["mean", "median", "std"]))
def test_a_contrast_scales_with_the_data_and_mirrors_with_the_reference(seed, power, stat):
    x, design = lognormal(60, seed), {"weights": 1.1 ** (ROW // 2)}
    one = x.groupby(ROW % 2).boot.contrast(stat, 0, **design, **AUTO)
    other = (x * 2.0**power).groupby(ROW % 2).boot.contrast(stat, 1, **design, **AUTO)
    assert_allclose(oracles.bounds(one), -np.array(oracles.bounds(other))[::-1] / 2.0**power)
