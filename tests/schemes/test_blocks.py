"""Block bootstraps and the block jackknife. The stored values come from arch 9.0.0."""

import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BUILT_INS, arrays, bounds, column, notes, row, sample
from scipy.signal import lfilter

from pdboot import datasets

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

KINDS = ["circular", "moving", "stationary"]
QUICK = {"method": "percentile", "jab": False, "rng": 0}


def autoregression(n, phi, seed):
    return pd.Series(lfilter([1], [1, -phi], np.random.RandomState(seed).standard_normal(n)))


def nile():
    return datasets.nile()["flow"]


def draws(n, length, kind, n_resamples=999):
    values = sample(n)["x"]
    return values.boot.fit(
        "mean", block=length, block_kind=kind, n_resamples=n_resamples, **QUICK
    ).indices()


@pytest.mark.parametrize(("kind", "n_starts"), [("circular", 23), ("moving", 19)])
def test_fixed_blocks_are_runs_from_uniform_starts(kind, n_starts, engine):
    drawn = draws(23, 5, kind)
    starts = drawn[:, ::5]
    assert_array_equal(drawn, (np.repeat(starts, 5, axis=1)[:, :23] + np.arange(23) % 5) % 23)
    counts = np.bincount(starts.ravel())
    assert len(counts) == n_starts
    assert scipy.stats.chisquare(counts).pvalue > 0.001


def test_stationary_blocks_end_with_the_same_chance_at_every_step(engine):
    n, length = 60, 5
    drawn = draws(n, length, "stationary", n_resamples=3999)
    breaks = np.diff(drawn, axis=1) % n != 1
    chance = (1 - 1 / n) / length  # a new block may start where the last one would have gone on
    assert breaks.mean() == pytest.approx(chance, rel=0.02)
    assert_allclose(breaks.mean(axis=0), chance, atol=0.03)
    assert breaks[:, 1:][breaks[:, :-1]].mean() == pytest.approx(chance, rel=0.05)
    assert scipy.stats.chisquare(np.bincount(drawn[:, 0])).pvalue > 0.001


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("n", "length", "weights"), [(47, 6, None), (47, 6, "w"), (2500, 30, None)]
)
def test_replicates_equal_the_statistic_of_the_rows_drawn(n, length, weights, kind, engine):
    frame = sample(n, ties=True).assign(w=np.linspace(1, 3, n))
    options = {"block": length, "block_kind": kind, "weights": weights, "n_resamples": 9} | QUICK
    for name in ["mean", "sum", "kurt", "median", "max", "corr", "spearman"]:
        fit = frame.boot.fit(oracles.request(name), **options)
        expected = oracles.on_rows(BUILT_INS[name][1], arrays(frame, weights), fit.indices())
        assert_allclose(column(fit), expected, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
def test_a_function_sees_rows_in_the_order_drawn(kind):
    def lagged(values):
        return values[1:] @ values[:-1]

    values = autoregression(50, 0.7, 0)
    fit = values.boot.fit(lagged, raw=True, block=7, block_kind=kind, n_resamples=49, **QUICK)
    assert_allclose(
        column(fit), [lagged(resample) for resample in values.to_numpy()[fit.indices()]]
    )


# Mean, std and median of the Nile's flow, from 199,999 resamples in blocks of 8.
ARCH = {
    "circular": {"se": [30.028, 15.495, 37.934], "bias": [-0.049, -3.421, 0.441]},
    "moving": {"se": [30.636, 16.240, 37.538], "bias": [-1.905, -5.728, -2.221]},
    "stationary": {"se": [33.752, 15.983, 41.637], "bias": [-0.066, -4.251, 1.381]},
}


@pytest.mark.parametrize("kind", KINDS)
def test_bias_and_se_agree_with_arch(kind, engine):
    table = nile().boot.agg(
        ["mean", "std", "median"], block=8, block_kind=kind, n_resamples=29_999, **QUICK
    )
    assert_allclose(table["se"], ARCH[kind]["se"], rtol=0.02)
    assert_allclose((table["bias"] - ARCH[kind]["bias"]) / table["se"], 0, atol=0.025)


def test_the_se_of_a_circular_mean_is_that_of_its_block_means():
    values = nile().to_numpy()
    means = [np.roll(values, -start)[:10].mean() for start in range(100)]
    got = row(nile().boot.mean(block=10, n_resamples=49_999, **QUICK))
    assert got["se"] == pytest.approx(np.std(means) / np.sqrt(10), rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_blocks_of_one_are_rows(kind):
    got = row(nile().boot.mean(block=1, block_kind=kind, **QUICK))
    assert got["se"] == pytest.approx(nile().std(ddof=0) / 10, rel=0.025)


# optimal_block_length: the series, the stationary length, the circular length.
LENGTHS = {
    "nile": (nile(), 12.3335, 14.1183),
    "mild": (autoregression(1000, 0.5, 0), 12.4685, 14.2728),
    "strong": (autoregression(3000, 0.9, 1), 60.6691, 69.4487),
    "alternating": (autoregression(400, -0.6, 2), 10.7755, 12.3349),
    "white": (autoregression(200, 0, 3), 0.9837, 1.1261),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("series", LENGTHS)
def test_automatic_lengths_agree_with_arch(series, kind):
    values, stationary, circular = LENGTHS[series]
    length = int(np.ceil(stationary if kind == "stationary" else circular))
    options = {"block_kind": kind, "n_resamples": 49} | QUICK
    table = values.boot.mean(block="auto", details=True, **options)
    assert row(table)["block"] == length
    oracles.assert_same_numbers(values.boot.mean(block=length, **options), table)


def test_each_group_gets_its_own_length_from_its_own_rows():
    values = pd.concat({name: LENGTHS[name][0] for name in ["mild", "strong", "white"]})
    interleaved = values.sort_index(level=1)
    table = interleaved.groupby(level=0).boot.mean(
        block="auto", details=True, n_resamples=49, **QUICK
    )
    assert table["block"].tolist() == [15, 70, 2]


@pytest.mark.parametrize("name", ["mean", "std", "median", "corr"])
def test_the_jackknife_deletes_blocks(name):
    frame, plain = sample(72), BUILT_INS[name][1]
    left_out = oracles.leave_one_out(plain, arrays(frame), units=np.arange(72) // 6)
    fit = frame.jack.fit(oracles.request(name), block=6)
    assert_allclose(column(fit), left_out)
    expected = scipy.stats.t.interval(
        0.95, 11, plain(*arrays(frame)), oracles.jackknife_se(left_out)
    )
    assert_allclose(bounds(fit.summary()), expected)


def test_deleted_blocks_are_nearly_equal_and_cover_the_rows_once():
    def gap(values):
        missing = np.setdiff1d(np.arange(75), values)
        return (missing[0], missing[-1], len(missing)) if len(missing) else (0, 0, 0)

    first, last, size = pd.Series(np.arange(75)).jack.fit(gap, block=7).replicates.to_numpy().T
    assert_array_equal(last - first + 1, size)
    assert_array_equal(np.append(first, 75), np.append(0, last + 1))
    assert np.ptp(size) <= 1
    assert 7 in size


@pytest.mark.parametrize("kind", KINDS)
def test_bca_takes_its_acceleration_from_the_block_jackknife(kind):
    frame = sample(72)
    left_out = oracles.leave_one_out(oracles.std, arrays(frame), units=np.arange(72) // 6)
    a = oracles.acceleration(left_out)
    fit = frame["x"].boot.fit("std", block=6, block_kind=kind, n_resamples=999, rng=0)
    table = fit.summary(details=True)
    assert row(table)["acceleration"] == pytest.approx(a)
    assert_allclose(bounds(table), oracles.interval("bca", column(fit), frame["x"].std(), a))


def test_student_takes_its_errors_from_blocks():
    def error(x, y, w):
        return scipy.stats.sem(x.reshape(-1, 10).mean(axis=1))

    values = nile().to_numpy(float)
    fit = nile().boot.fit(
        "mean", block=10, method="student", studentize="jackknife", n_resamples=99, rng=0
    )
    errors = oracles.on_rows(error, [values] * 3, fit.indices())
    expected = oracles.student_interval(column(fit), errors, values.mean(), error(*[values] * 3))
    assert_allclose(bounds(fit.summary()), expected)


def test_jab_se_estimates_the_spread_of_se_over_series():
    samples, n = 100, 300
    values = autoregression(samples * n, 0.5, 0)
    table = values.groupby(np.arange(samples * n) // n).boot.mean(block=10, n_resamples=1999, rng=0)
    assert table["jab_se"].notna().mean() > 0.9
    assert table["jab_se"].mean() == pytest.approx(table["se"].std(), rel=0.35)


@pytest.mark.parametrize(("length", "few"), [(10, False), (20, True)])
def test_few_blocks_are_noted(length, few):
    assert ("few_units" in notes(nile().boot.mean(block=length, n_resamples=99, **QUICK))) == few
    assert ("few_units" in notes(nile().jack.mean(block=length))) == few


@pytest.mark.parametrize(
    "options",
    [
        {"strata": np.arange(100) % 2},
        {"n_resamples": "exact"},
        *[{"method": method} for method in ["double", "prepivot", "prepivot_student", "abc"]],
        {"block": 0},
        {"block": "long"},
        {"block_kind": "tapered"},
        {"block": None, "block_kind": "moving"},
    ],
)
def test_refusals(options):
    with pytest.raises((TypeError, ValueError), match="block"):
        nile().boot.mean(**{"block": 5} | options)


def test_delete_d_is_refused():
    with pytest.raises(ValueError, match="block"):
        nile().jack.mean(block=5, kind="delete-d")


def test_an_autoregressive_mean_is_covered_by_blocks_and_not_by_rows():
    samples, n = 1000, 1000
    grouped = autoregression(samples * n, 0.5, 0).groupby(np.arange(samples * n) // n)
    options = {"n_resamples": 399, "jab": False, "rng": 0}
    assert 0.92 <= oracles.coverage(grouped.boot.mean(block="auto", **options), 0) <= 0.97
    assert oracles.coverage(grouped.boot.mean(**options), 0) < 0.8


@pytest.fixture
def panel():
    """20 firms on 120 dates that share a shock, sorted by firm."""
    rng, dates = np.random.RandomState(0), pd.date_range("2020", periods=120, name="date")
    index = pd.MultiIndex.from_product([pd.RangeIndex(20, name="firm"), dates])
    return pd.Series((rng.normal(size=120) + rng.normal(size=(20, 120))).ravel(), index)


def test_rows_of_a_panel_are_told_to_cluster_by_date(panel):
    with pytest.warns(UserWarning, match="pass cluster='date' with block"):
        panel.boot.mean(block=5, n_resamples=99)


@pytest.mark.parametrize(
    "call",
    [
        lambda s, **o: s.boot.mean(block=5, rng=0, **o),
        lambda s, **o: s.boot.mean(block="auto", block_kind="stationary", rng=0, **o),
        lambda s, **o: s.boot.mean(block=5, method="student", n_resamples=199, rng=0, **o),
        lambda s, **o: s.boot.mean(block=5, scheme="bayesian", rng=0, **o),
        lambda s, **o: s.jack.mean(block=5, **o),
        lambda s, **o: s.jack.mean(block=5, kind="infinitesimal", **o),
        lambda s, **o: s.jack.agg(lambda v: v.mean(), block=5, **o),
    ],
)
def test_blocks_of_dates_are_blocks_of_the_dates_means(panel, call, engine):
    expected = call(panel.groupby("date").mean())
    assert 0.06 < expected["se"].item() < 0.12
    for rows in (panel, panel.sample(frac=1, random_state=0)):
        oracles.assert_same_numbers(call(rows, cluster="date"), expected)


def test_a_statistic_that_is_flat_to_first_order_gets_no_absurd_jab_se():
    found = pd.Series(np.random.RandomState(0).permutation([0.0, 1] * 15)).boot.agg("kurt", block=2)
    assert np.isnan(found["jab_se"].item()) and "jab_noisy" in found["note"].item()


@pytest.mark.parametrize("n", [900, 2500])
def test_the_automatic_length_follows_the_statistics_influence(n):
    """Returns are uncorrelated, but their size persists."""
    returns = np.exp(autoregression(n, 0.97, 0) / 8) * np.random.RandomState(1).normal(size=n)
    options = {"block": "auto", "details": True, "n_resamples": 49, **QUICK}
    mean, std, own = returns.boot.agg(["mean", "var", np.var], **options)["block"]
    squares = row(((returns - returns.mean()) ** 2).boot.mean(**options))["block"]
    assert std == squares > 2 * mean
    assert own == pytest.approx(squares, rel=0.4)
