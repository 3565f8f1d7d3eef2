"""The exact bootstrap against a list of all n^n resamples."""

import itertools

import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from oracles import BUILT_INS, arrays, bounds, row, sample

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

METHODS = ["normal", "percentile", "basic", "bc", "bca"]
EXACT = {"n_resamples": "exact", "confidence_level": 0.8}
TAILS = oracles.tails(0.8)


def all_draws(units):
    return np.array(list(itertools.product(units, repeat=len(units))))


def least_reaching(values, p):
    return np.sort(values)[np.ceil(p * len(values) - 1e-9).astype(int) - 1]


def assert_matches_listing(table, values, estimate):
    """``table`` has the percentile interval, and ``values`` are equally likely."""
    got = row(table)
    assert got["bias"] == pytest.approx(values.mean() - estimate, abs=1e-10)
    assert got["se"] == pytest.approx(values.std())
    assert_allclose(bounds(table), least_reaching(values, TAILS), atol=1e-12)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    "name", ["mean", "sum", "var", "std", "median", "max", "quantile", "cov", "ratio"]
)
def test_built_ins(name, ties, engine):
    frame, plain = sample(4, ties=ties), BUILT_INS[name][1]
    values = oracles.on_rows(plain, arrays(frame), all_draws(range(4)))
    table = frame.boot.agg(oracles.request(name), method="percentile", **EXACT)
    assert_matches_listing(table, values, plain(*arrays(frame)))


@pytest.mark.parametrize("stat", ["var", lambda values: values.var()])
def test_every_simple_interval(stat):
    frame = sample(6, seed=1)
    values, estimate = frame["x"].to_numpy()[all_draws(range(6))].var(axis=1, ddof=1), frame.x.var()
    a = oracles.acceleration(oracles.leave_one_out(oracles.var, arrays(frame)))
    expected = [
        scipy.stats.norm.ppf(TAILS, estimate, values.std()),
        least_reaching(values, TAILS),
        2 * estimate - least_reaching(values, TAILS[::-1]),
        least_reaching(values, oracles.bca_levels(values, estimate, 0, TAILS)),
        least_reaching(values, oracles.bca_levels(values, estimate, a, TAILS)),
    ]
    assert_allclose(bounds(frame["x"].boot.agg(stat, method=METHODS, **EXACT)), expected)


def test_student():
    x = sample(5)["x"].to_numpy()
    resamples = x[all_draws(range(5))]
    with np.errstate(divide="ignore"):
        t = (resamples.mean(axis=1) - x.mean()) / resamples.std(axis=1)
    table = pd.Series(x).boot.mean(method="student", **EXACT)
    assert_allclose(bounds(table), x.mean() - least_reaching(t, TAILS[::-1]) * x.std())


def test_a_probability_reached_exactly_takes_the_lower_value():
    # The means 0, 0.5 and 1 have cumulative probabilities 1/4, 3/4 and 1.
    table = pd.Series([0, 1]).boot.mean(
        n_resamples="exact", method="percentile", confidence_level=0.5
    )
    assert bounds(table).tolist() == [0, 0.5]


@pytest.mark.parametrize("jab", ["plain", "corrected"])
@pytest.mark.parametrize("name", ["mean", "std", "median"])
def test_jab_se_has_no_noise_to_correct(name, jab):
    frame, draws = sample(5), all_draws(range(5))
    values = getattr(pd.DataFrame(frame["x"].to_numpy()[draws]), name)(axis=1).to_numpy()
    spreads = [values[(draws != j).all(axis=1)].std() for j in range(5)]
    got = row(frame["x"].boot.agg(name, jab=jab, **EXACT))
    assert got["jab_se"] == pytest.approx(oracles.jackknife_se(spreads))


def test_weights():
    frame = sample(4).assign(w=[1, 2, 0.5, 4])
    data = arrays(frame, "w")
    table = frame.boot.agg({"x": "mean"}, weights="w", method="percentile", **EXACT)
    values = oracles.on_rows(oracles.mean, data, all_draws(range(4)))
    assert_matches_listing(table, values, oracles.mean(*data))


def test_strata():
    x = sample(7)["x"]
    draws = itertools.product(all_draws([0, 2, 4, 6]), all_draws([1, 3, 5]))
    values = x.to_numpy()[[np.concatenate(pair) for pair in draws]].std(axis=1, ddof=1)
    table = x.boot.std(strata=np.arange(7) % 2, method="percentile", **EXACT)
    assert_matches_listing(table, values, x.std())


@pytest.mark.parametrize("name", ["mean", "median"])
def test_the_limit_counts_clusters_rather_than_rows(name):
    x = sample(60)["x"]
    cluster = np.repeat(range(4), [5, 10, 20, 25])
    parts = [x.to_numpy()[cluster == c] for c in range(4)]
    function = getattr(np, name)
    values = [function(np.concatenate([parts[c] for c in draw])) for draw in all_draws(range(4))]
    table = x.boot.agg(name, cluster=cluster, method="percentile", **EXACT)
    assert_matches_listing(table, np.array(values), function(x))


def test_groups_of_different_sizes():
    grouped = sample(21)["x"].groupby(np.repeat(list("abc"), [4, 7, 10]))
    table = grouped.boot.mean(**EXACT)
    assert_allclose(table["se"], grouped.std(ddof=0) / np.sqrt(grouped.size()))
    assert_allclose(table["bias"], 0, atol=1e-10)


def test_a_proportion_of_twelve_rows_is_binomial():
    table = pd.Series([1] * 4 + [0] * 8).boot.sum(method="percentile", jab=False, **EXACT)
    binomial = scipy.stats.binom(12, 1 / 3)
    assert row(table)["se"] == pytest.approx(binomial.std())
    assert_allclose(bounds(table), binomial.ppf(TAILS))


def test_nothing_is_random():
    values = sample(7)["x"]
    first, second = (values.boot.std(details=True, rng=seed, **EXACT) for seed in (0, 1))
    pd.testing.assert_frame_equal(first, second)
    assert row(first)[["mc_se", "mc_low", "mc_high"]].tolist() == [0, 0, 0]


def test_too_many_rows_are_refused():
    with pytest.raises(ValueError, match="exact"):
        sample(50)["x"].boot.mean(n_resamples="exact")
