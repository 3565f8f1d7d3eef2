"""The notes ``unstable`` and ``biased``, and coverage on awkward data.

benchmarks/coverage_regimes.py is the full study.
"""

import dask.dataframe as dd
import numpy as np
import oracles
import pandas as pd
import pytest
from scipy.signal import lfilter

import pdboot
import pdboot.dask
from pdboot import col, stats
from pdboot._schemes.deletions import Tally

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

QUICK = {"n_resamples": 399, "rng": 0, "jab": False}
SAMPLES = 600


def revenue(rng, shape):
    return (rng.random_sample(shape) < 0.02) * rng.lognormal(0, 1.5, shape)


def persistent(rng, shape, phi=0.95):
    return lfilter([1], [1, -phi], rng.normal(size=(shape[0], shape[1] + 200)))[:, 200:]


def simulated(law, n, stat, truth, **options):
    """For bca and for auto: the shares covered, noted, and both wrong and without a note."""
    x = pd.Series(law(np.random.RandomState(0), (SAMPLES, n)).ravel() * 1.0)
    table = x.groupby(x.index // n).boot.agg(stat, method=["bca", "auto"], **QUICK, **options)
    covered = (table["ci_low"] <= truth) & (truth <= table["ci_high"])
    noted = table["note"] != ""
    shares = pd.DataFrame({"covered": covered, "noted": noted, "silent": ~covered & ~noted})
    return shares[::2].mean(), shares[1::2].mean()


@pytest.mark.parametrize(
    ("law", "n", "stat", "truth", "options", "target"),
    [
        (lambda rng, shape: rng.random_sample(shape) < 0.002, 500, "mean", 0.002, {}, 0.93),
        (lambda rng, shape: rng.lognormal(0, 1.5, shape), 200, "gini", 0.7112, {}, 0.89),
        (persistent, 500, "mean", 0, {"block": "auto"}, 0.92),
        (lambda rng, shape: persistent(rng, shape, 0.7), 500, "mean", 0, {"block": 3}, 0.9),
        (lambda rng, shape: rng.exponential(size=shape), 50, "skew", 2, {}, 0),
        (
            lambda rng, shape: rng.lognormal(size=shape),
            100,
            stats.quantile(0.99),
            10.24,
            {"weights": np.tile([1, 2], 50 * SAMPLES)},
            0.9,
        ),
    ],
    ids=["rate", "gini", "persistent", "short blocks", "skew", "weighted tail"],
)
def test_where_bca_fails_it_says_so_and_auto_covers_or_says_so(
    law, n, stat, truth, options, target
):
    bca, auto = simulated(law, n, stat, truth, **options)
    assert bca["covered"] < 0.9
    assert bca["silent"] <= 0.1
    assert auto["covered"] >= target if target else auto["silent"] <= 0.1


@pytest.mark.parametrize(
    ("law", "n", "stat", "truth"),
    [
        (lambda rng, shape: rng.normal(size=shape), 40, "mean", 0),
        (lambda rng, shape: rng.normal(size=shape), 40, "median", 0),
        (lambda rng, shape: rng.normal(size=shape), 200, "std", 1),
        (lambda rng, shape: rng.random_sample(shape) < 0.1, 400, "mean", 0.1),
        (lambda rng, shape: rng.random_sample(shape) < 0.02, 500, "mean", 0.02),
    ],
)
def test_sound_intervals_are_rarely_noted(law, n, stat, truth):
    for found in simulated(law, n, stat, truth):
        assert found["noted"] <= 0.05 and found["covered"] >= 0.92


def standardised_power(x, power, axis):
    return np.mean(((x - x.mean(axis, keepdims=True)) / x.std(axis, keepdims=True)) ** power, axis)


@pytest.mark.parametrize(
    ("stat", "high"),
    [
        (lambda x, axis=-1: standardised_power(np.asarray(x), 3, axis), True),
        (lambda x, axis=-1: standardised_power(np.asarray(x), 4, axis), True),
        (((col() - col().mean()) ** 3).mean() / col().std() ** 3, True),
        (lambda x, axis=-1: np.std(np.asarray(x), axis) / np.mean(np.asarray(x), axis), False),
        (lambda x, axis=-1: np.mean(np.log(np.asarray(x)), axis), False),
        (lambda x, axis=-1: np.median(x, axis), False),
    ],
)
def test_high_moments_are_known_under_any_name(stat, high):
    x = pd.Series(np.random.RandomState(0).exponential(size=5000))
    noted = x.groupby(x.index // 50).boot.agg(stat, method="auto", **QUICK)["note"] != ""
    assert noted.mean() > 0.9 if high else noted.mean() < 0.05


def test_a_contrast_of_revenue_is_noted_under_bca_and_covered_under_auto():
    x = pd.Series(revenue(np.random.RandomState(0), SAMPLES * 1000))
    grouped = x.groupby([pd.Index(x.index // 1000, name="sample"), x.index.rename("arm") % 2])
    table = grouped.boot.contrast("mean", {"arm": 0}, method=["bca", "auto"], **QUICK)
    assert oracles.coverage(table[::2], 0) < 0.85 and oracles.coverage(table[1::2], 0) > 0.92
    assert table["note"][::2].str.contains("unstable").mean() > 0.95
    assert not table["note"][1::2].str.contains("unstable").any()


def test_the_warning_names_the_remedy_and_the_remedy_clears_it():
    x = pd.Series(revenue(np.random.RandomState(0), 500))
    with pytest.warns(pdboot.ResamplingWarning, match="unstable: 1 .*method='auto'"):
        assert x.boot.mean(rng=0)["note"].item() == "unstable"
    assert x.jack.mean()["note"].item() == "unstable"
    assert x.jack.mean(kind="infinitesimal")["note"].item() == "unstable"
    assert x.boot.mean(method="auto", rng=0)["note"].item() == ""


@pytest.mark.parametrize("n", [2, 3, 5])
def test_a_tiny_group_is_noted_under_any_method(n):
    x = pd.Series(np.arange(n) ** 1.1)
    tables = x.boot.mean(method=["bca", "percentile", "auto"], rng=0), x.jack.mean()
    assert all("unstable" in note for table in tables for note in table["note"])


def test_counts_passed_as_weights_are_told_apart_from_frequencies():
    frame = pd.DataFrame({"y": [0, 1], "count": [9000, 1000]})
    with pytest.warns(pdboot.ResamplingWarning, match="weights are not frequencies"):
        assert "unstable" in frame.boot.mean(weights="count", rng=0)["note"].item()


def test_a_count_of_distinct_values_is_biased():
    x = pd.Series(np.random.RandomState(0).randint(60, size=120))
    table = x.boot.agg(lambda s: s.nunique(), method=["percentile", "bca", "auto"], **QUICK)
    assert all("biased" in note for note in table["note"])


def test_a_trend_against_position_is_biased_and_against_a_column_is_not():
    frame = pd.DataFrame({"t": np.arange(200.0)})
    frame["y"] = 0.7 * frame["t"] + np.random.RandomState(0).normal(size=200)
    with pytest.warns(pdboot.ResamplingWarning, match="biased: 1 .*loses their position"):
        frame["y"].boot.agg(lambda s: np.polyfit(np.arange(len(s)), s, 1)[0], block=10, **QUICK)
    table = frame.boot.apply(lambda d: np.polyfit(d["t"], d["y"], 1)[0], block=5, **QUICK)
    assert table["note"].item() == ""


@pytest.mark.parametrize("options", [{}, {"method": "percentile"}, {"weights": "w"}, None])
def test_rows_that_stay_in_their_partitions_get_the_same_notes(options):
    rng = np.random.RandomState(0)
    frame = pd.DataFrame({f"x{s}": rng.lognormal(0, s / 4, 300) for s in range(1, 9)})
    frame["w"], stat = rng.uniform(1, 2, 300), ["mean", "std", "skew"]
    parts = dd.from_pandas(frame, npartitions=7)
    if options is None:
        expected, found = frame.jack.agg(stat), parts.jack.agg(stat, gather=False)
    else:
        expected = frame.boot.agg(stat, **options, **QUICK)
        found = parts.boot.agg(stat, gather=False, **options, **QUICK)
    assert {"", "unstable"} <= set(expected["note"])
    assert found.compute()["note"].tolist() == expected["note"].tolist()


def test_the_count_of_carriers_merges_over_stretches():
    x = np.random.RandomState(0).lognormal(size=100) + np.arange(100)
    parts = [Tally.of(own[None], np.array([0, len(own)])) for own in np.split(x, [1, 30, 70])]
    deviations = x - x.mean()
    expected = np.sum(deviations**2) ** 2 / np.sum(deviations**4)
    assert Tally.merged(parts).carriers().item() == pytest.approx(expected)
