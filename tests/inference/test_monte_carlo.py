"""Monte Carlo errors against the spread over seeds, and the run that stops by them."""

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import bounds, notes, row, sample

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

ERRORS = {"se": "mc_se", "ci_low": "mc_low", "ci_high": "mc_high"}
AUTO = {"n_resamples": "auto", "details": True, "rng": 0}


def reported_over_observed(table):
    """For each method, the root mean square of each stated error over the real one."""
    methods = table.groupby("ci_method")
    stated = methods[list(ERRORS.values())].agg(lambda v: np.sqrt(np.mean(v.to_numpy() ** 2)))
    return stated / methods[list(ERRORS)].std().to_numpy()


def copies(data, count):
    """Groups of the same rows. Each draws as another seed would, and one call runs them all."""
    return pd.concat(dict.fromkeys(range(count), data)).groupby(level=0)


@pytest.mark.parametrize("name", ["mean", "std", "corr"])
def test_errors_match_the_spread_over_seeds(name):
    methods = ["normal", "basic", "percentile", "bc", "bca", "student"]
    options = {"method": methods, "confidence_level": 0.9, "jab": False, "details": True}
    table = copies(sample(40), 120).boot.agg(
        oracles.request(name), n_resamples=999, rng=0, **options
    )
    ratios = reported_over_observed(table)
    assert len(ratios) == len(methods)
    assert_allclose(ratios, 1, atol=0.3)


def test_errors_of_the_double_bootstraps_match_the_spread_over_seeds():
    methods = ["double", "prepivot", "prepivot_student"]
    options = {"method": methods, "confidence_level": 0.8, "jab": False, "details": True}
    table = copies(sample(25)["x"], 80).boot.mean(n_resamples=499, n_inner=100, rng=0, **options)
    ratios = reported_over_observed(table)
    assert len(ratios) == len(methods)
    assert_allclose(ratios, 1, atol=0.35)


def test_the_error_of_se_allows_for_heavy_tailed_replicates():
    values = pd.Series(np.random.RandomState(3).standard_cauchy(9))
    options = {"method": "normal", "jab": False, "details": True, "n_resamples": 1999}
    ratios = reported_over_observed(copies(values, 120).boot.median(rng=0, **options))
    assert_allclose(ratios["mc_se"], 1, atol=0.25)


def test_errors_match_normal_theory():
    values = pd.Series(np.random.RandomState(0).normal(size=200))
    got = row(values.boot.mean(method="percentile", n_resamples=99_999, details=True, rng=0))
    unit = got["se"] / np.sqrt(99_999)
    assert got["mc_se"] == pytest.approx(unit / np.sqrt(2), rel=0.05)
    # sqrt(p (1 - p)) over the normal density at its 2.5% point
    assert got[["mc_low", "mc_high"]].tolist() == pytest.approx([2.671 * unit] * 2, rel=0.25)


def test_abc_bounds_have_no_monte_carlo_error():
    got = row(sample(30)["x"].boot.mean(method="abc", n_resamples=99, details=True, rng=0))
    assert got[["mc_low", "mc_high"]].tolist() == [0, 0]


@pytest.mark.parametrize("method", ["percentile", "bca", "student"])
@pytest.mark.parametrize("tolerance", [None, 0.05])
def test_auto_runs_until_the_bounds_are_within_tolerance(method, tolerance):
    given = {} if tolerance is None else {"tolerance": tolerance}
    got = row(sample(40)["x"].boot.mean(method=method, **AUTO, **given))
    worst = max(got["mc_low"], got["mc_high"]) / got["se"]
    assert (tolerance or 0.02) / 3 < worst <= (tolerance or 0.02)


def test_auto_bounds_really_vary_by_about_the_tolerance():
    values = sample(40)["x"]
    table = pd.concat(
        values.boot.mean(n_resamples="auto", tolerance=0.05, jab=False, rng=seed)
        for seed in range(60)
    )
    assert bounds(table).std(axis=0).max() < 1.3 * 0.05 * table["se"].mean()


@pytest.mark.parametrize("stat", ["std", np.mean])
def test_auto_equals_the_fixed_run_of_its_length(stat, engine):
    values = sample(30)["x"]
    auto = values.boot.agg(stat, tolerance=0.04, **AUTO)
    fixed = values.boot.agg(stat, **AUTO | {"n_resamples": int(row(auto)["n_resamples"])})
    oracles.assert_same_numbers(auto, fixed)


def test_a_group_stops_regardless_of_the_others():
    rng = np.random.RandomState(0)
    values = pd.Series([*rng.uniform(size=30), *rng.lognormal(0, 2, 30)])
    keys = np.repeat(["easy", "hard"], 30)
    both = values.groupby(keys).boot.mean(tolerance=0.04, **AUTO)
    alone = values[:30].groupby(keys[:30]).boot.mean(tolerance=0.04, **AUTO)
    assert both["n_resamples"][0] == row(alone)["n_resamples"] < both["n_resamples"][1]
    oracles.assert_same_numbers(both[:1], alone)


def test_auto_stops_at_its_cap_and_says_so():
    table = sample(8)["x"].boot.mean(method="normal", jab=False, tolerance=1e-5, **AUTO)
    assert row(table)["n_resamples"] == 999_999
    assert notes(table)


def test_auto_does_not_chase_constant_data():
    table = pd.Series([4.0] * 10).boot.mean(**AUTO)
    assert row(table)["n_resamples"] <= 9999
    assert notes(table) == {"constant"}


@pytest.mark.parametrize("options", [{"tolerance": 0.1}, {"n_resamples": "auto", "tolerance": 0}])
def test_a_tolerance_that_means_nothing_is_refused(options):
    with pytest.raises((TypeError, ValueError), match="tolerance"):
        sample(10)["x"].boot.mean(**options)
