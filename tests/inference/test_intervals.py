"""Bias, standard error and the intervals that need one level of resampling."""

from types import SimpleNamespace

import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from oracles import BUILT_INS, MOMENTS, arrays, bounds, column, notes, row, sample
from scipy.special import ndtri

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

SIMPLE = ["normal", "basic", "percentile", "bc", "bca"]
EVERY = [*SIMPLE, "student", "double", "prepivot", "prepivot_student", "abc"]


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("name", [name for name in BUILT_INS if name not in ("min", "max")])
def test_the_table_follows_from_the_replicates(name, ties, engine):
    frame, plain = sample(37, seed=4, ties=ties), BUILT_INS[name][1]
    # With 1,500 resamples the ranks fall between order statistics.
    fit = frame.boot.fit(oracles.request(name), n_resamples=1500, jab=False, rng=1)
    replicates, estimate = column(fit), plain(*arrays(frame))
    left_out = oracles.leave_one_out(plain, arrays(frame))
    a = oracles.acceleration(left_out) if np.ptp(left_out) > 1e-9 else 0.0
    table = fit.summary(method=SIMPLE, confidence_level=[0.8, 0.95], details=True)

    assert table["ci_method"].tolist() == np.repeat(SIMPLE, 2).tolist()
    assert table["ci_level"].tolist() == [0.8, 0.95] * 5
    expected = {
        "bias": replicates.mean() - estimate,
        "bias_corrected": 2 * estimate - replicates.mean(),
        "se": replicates.std(ddof=1),
        "z0": ndtri(oracles.share_below(replicates, estimate)),
        "acceleration": a,
        "n_resamples": 1500,
        "n_failed": 0,
    }
    for label, value in expected.items():
        assert_allclose(table[label], value, rtol=1e-8, atol=1e-10, err_msg=label)
    intervals = [
        oracles.interval(method, replicates, estimate, a, level)
        for method in SIMPLE
        for level in [0.8, 0.95]
    ]
    assert_allclose(bounds(table), intervals, rtol=1e-8)


def test_whole_ranks_give_order_statistics():
    fit = sample(20)["x"].boot.fit("mean", n_resamples=999, rng=0)
    assert_allclose(bounds(fit.summary(method="percentile")), np.sort(column(fit))[[24, 974]])


def test_ranks_beyond_the_replicates_give_the_extremes_and_a_note():
    fit = sample(60)["x"].boot.fit("mean", n_resamples=30, jab=False, rng=0)
    table = fit.summary(method="percentile", confidence_level=[0.5, 0.99])
    assert table["note"].tolist() == ["", "extreme_quantile"]
    assert_allclose(bounds(table)[1], [column(fit).min(), column(fit).max()])


@pytest.mark.parametrize("method", ["basic", "percentile", "bca"])
@pytest.mark.parametrize("name", ["mean", "var"])
def test_scipy_finds_the_same_bounds_in_the_same_replicates(method, name):
    values = sample(40)["x"]
    fit = values.boot.fit(name, n_resamples=49_999, jab=False, rng=0)
    theirs = scipy.stats.bootstrap(
        (values.to_numpy(),),
        {"mean": np.mean, "var": lambda v, axis: np.var(v, axis=axis, ddof=1)}[name],
        n_resamples=0,
        method=method,
        bootstrap_result=SimpleNamespace(bootstrap_distribution=column(fit)),
    )
    table = fit.summary(method=method)
    assert row(table)["se"] == pytest.approx(theirs.standard_error)
    # SciPy's ranks differ from R's by up to one.
    assert_allclose(bounds(table), theirs.confidence_interval, atol=0.01 * theirs.standard_error)


@pytest.mark.parametrize("method", EVERY)
def test_a_one_sided_bound_is_an_end_of_the_two_sided_interval(method):
    values = sample(25)["x"]
    options = {"method": method, "n_resamples": 399, "rng": 0}
    low, high = bounds(values.boot.mean(confidence_level=0.8, **options))
    less = values.boot.mean(confidence_level=0.9, alternative="less", **options)
    greater = values.boot.mean(confidence_level=0.9, alternative="greater", **options)
    assert_allclose(bounds(less), [-np.inf, high])
    assert_allclose(bounds(greater), [low, np.inf])


@pytest.mark.parametrize("method", EVERY)
def test_bounds_follow_a_linear_change_of_units(method):
    values = sample(25)["x"]
    options = {"method": method, "confidence_level": 0.8, "n_resamples": 399, "rng": 0}
    expected = 7 - 3 * bounds(values.boot.mean(**options))[::-1]
    assert_allclose(bounds((7 - 3 * values).boot.mean(**options)), expected, rtol=1e-7)


def test_methods_asked_for_together_equal_those_asked_for_alone():
    values = sample(25)["x"]
    together = values.boot.std(method=[m.upper() for m in EVERY], n_resamples=199, rng=0)
    alone = pd.concat([values.boot.std(method=m, n_resamples=199, rng=0) for m in EVERY])
    assert together["ci_method"].tolist() == EVERY
    oracles.assert_same_numbers(together, alone)


def test_the_default_is_bca_at_95_percent_from_9999_resamples():
    got = row(sample(25)["x"].boot.mean(details=True, rng=0))
    assert got[["ci_method", "ci_level", "n_resamples", "note"]].tolist() == ["bca", 0.95, 9999, ""]


def test_rounding_does_not_move_bounds_on_discrete_data(engine):
    counts = pd.Series(np.arange(30) % 4)
    whole, tenths = (
        values.boot.mean(n_resamples=1999, details=True, rng=0) for values in (counts, counts * 0.1)
    )
    assert row(tenths)["z0"] == pytest.approx(row(whole)["z0"], abs=1e-12)
    assert_allclose(bounds(tenths) * 10, bounds(whole))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("name", MOMENTS)
def test_abc_equals_finite_differences(name, weights):
    frame = sample(120).assign(w=np.linspace(1, 2, 120))
    table = frame.boot.agg(
        oracles.request(name), method="abc", confidence_level=0.8, weights=weights, n_resamples=9
    )
    expected = oracles.abc_interval(BUILT_INS[name][1], arrays(frame, weights), 0.8)
    assert_allclose(bounds(table), expected, rtol=1e-4)


@pytest.mark.parametrize("stat", ["median", lambda values: values.mean()])
def test_abc_needs_a_smooth_weighted_form(stat):
    with pytest.raises(ValueError, match="abc"):
        sample(20)["x"].boot.agg(stat, method="abc")


@pytest.mark.parametrize("ordered", [False, True])
def test_bca_of_a_function_on_many_rows_deletes_groups_of_rows(ordered):
    values = pd.Series(np.random.RandomState(0).lognormal(0, 2.5, 20_000))
    values = values.sort_values() if ordered else values
    calls = []

    def mean(resample):
        calls.append(len(resample))
        return resample.mean()

    options = {"n_resamples": 499, "jab": False, "details": True, "rng": 0}
    got = row(values.boot.agg(mean, raw=True, **options))
    assert len(calls) < 2000
    assert got["ci_method"] == "bca"
    exact = scipy.stats.skew(values) / (6 * np.sqrt(len(values)))
    assert exact > 0.04
    assert got["acceleration"] == pytest.approx(exact, abs=0.015)


def test_large_groups_of_whole_numbers_get_finite_bca_bounds(monkeypatch):
    monkeypatch.setenv("PDBOOT_KERNELS", "numba")
    rng = np.random.RandomState(0)
    carrier = rng.permutation(np.repeat(list("ABCDE"), [32, 600, 3000, 12_000, 25_000]))
    delays = np.round(rng.lognormal(2.5, 1, (len(carrier), 2)) - 15)
    delays[rng.uniform(size=delays.shape) < 0.03] = np.nan
    grouped = pd.DataFrame(delays, columns=["departure", "arrival"]).groupby(carrier)
    table = grouped.boot.agg(["mean", "median"], n_resamples=1999, rng=0)
    assert_allclose(table["estimate"], grouped.agg(["mean", "median"]).to_numpy().ravel())
    assert (table["ci_method"] == "bca").all()
    assert np.isfinite(bounds(table)).all()
    assert oracles.coverage(table, table["estimate"]) == 1


@pytest.mark.parametrize(
    ("name", "draw", "truth"),
    [
        ("mean", lambda rng, size: rng.gamma(0.7, size=size), 0.7),
        ("std", lambda rng, size: rng.logistic(size=size), np.pi / np.sqrt(3)),
    ],
)
def test_auto_halves_the_coverage_error_of_bca_on_small_samples(name, draw, truth):
    samples, n = 1500, 12
    values = pd.Series(draw(np.random.RandomState(0), samples * n))
    grouped = values.groupby(np.arange(samples * n) // n)
    auto, bca = (
        grouped.boot.agg(name, method=method, n_resamples=499, jab=False, rng=0)
        for method in ["auto", "bca"]
    )
    assert "auto" not in set(auto["ci_method"])
    errors = [abs(oracles.coverage(table, truth) - 0.95) for table in (auto, bca)]
    assert errors[0] < errors[1] / 2
    assert np.median(np.diff(bounds(auto)) / np.diff(bounds(bca))) < 2.5


def test_auto_agrees_with_normal_theory_on_a_large_sample():
    values = pd.Series(np.random.RandomState(0).normal(size=3000))
    table = values.boot.mean(method="auto", rng=0)
    expected = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    assert_allclose(bounds(table), expected, atol=0.12 * values.sem())
    assert not notes(table)
