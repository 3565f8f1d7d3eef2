"""Metrics and formulas in which a kind of event may be absent by chance, or that near a limit."""

import dask.dataframe as dd
import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from scipy.special import expit, logit, ndtri

import pdboot.dask  # noqa: F401
from pdboot import col, metrics

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

QUICK = {"n_resamples": 399, "rng": 0, "jab": False}
AUTO = {"method": "auto", **QUICK}
EVENTS = -np.log(0.025)  # the Poisson mean at which none has a chance of 2.5%
AUC, BALANCED = metrics.roc_auc("y", "x"), metrics.balanced_accuracy("y", "x")
GAP = col("x")[col("y") == 1].mean() - col("x")[col("y") == 0].mean()


def classified(hits, misses, alarms, quiet):
    counts = [hits, misses, alarms, quiet]
    return pd.DataFrame(
        {"y": np.repeat([1, 1, 0, 0], counts), "x": np.repeat([1, 0, 1, 0], counts)}
    )


def simulated(stat, truth, x, y):
    n = x.shape[1]
    frame = pd.DataFrame({"x": x.ravel(), "y": np.broadcast_to(y, x.shape).ravel()})
    table = frame.groupby(frame.index // n).boot.agg(stat, method=["bca", "auto"], **QUICK)
    table["covered"] = (table["ci_low"] <= truth) & (truth <= table["ci_high"])
    return table[::2], table[1::2]


@pytest.mark.parametrize("factor", [100, -100])
@pytest.mark.parametrize("stat", [col().mean(), col().sum() / col().count()], ids=str)
def test_a_percentage_without_events_has_about_the_exact_bound(stat, factor):
    table = pd.Series(np.zeros(500)).boot.agg(factor * stat, **AUTO)
    exact = scipy.stats.binomtest(0, 500).proportion_ci()
    assert_allclose(oracles.bounds(table), np.sort(factor * np.array(exact)), rtol=0.005)


def test_percentages_without_events_can_be_compared():
    x = pd.Series(np.zeros(300))
    contrast = x.groupby(x.index < 100).boot.contrast(100 * col().mean(), False, **AUTO)
    assert_allclose(oracles.bounds(contrast), [-EVENTS / 2, EVENTS])


@pytest.mark.parametrize(
    ("stat", "step"), [(BALANCED, 1 / 20), (GAP, 1 / 10), (2 * BALANCED - 1, 1 / 10)], ids=str
)
def test_a_small_class_without_a_miss_is_noted_and_auto_allows_for_it(stat, step):
    frame = classified(10, 0, 200, 1800)
    bca, auto = frame.boot.agg(stat, method=["bca", "auto"], **QUICK).itertuples()
    assert (bca.note, auto.note) == ("unstable", "")
    assert frame.jack.agg(stat)["note"].item() == "unstable"
    seen = auto.ci_high - auto.estimate
    assert seen == pytest.approx(bca.ci_high - bca.estimate, rel=0.2)
    assert auto.estimate - auto.ci_low == pytest.approx(np.hypot(seen, EVENTS * step), rel=0.01)


@pytest.mark.parametrize("stat", [BALANCED, GAP], ids=str)
def test_a_large_class_without_a_miss_matters_little(stat):
    assert classified(2000, 0, 40, 60).boot.agg(stat, **QUICK)["note"].item() == ""


@pytest.mark.parametrize("misses", [0, 20])
def test_rows_that_stay_in_their_partitions_get_the_same_note(misses):
    frame = classified(20, misses, 200, 1800)
    found = dd.from_pandas(frame, npartitions=3).boot.agg(GAP, gather=False, **QUICK).compute()
    assert found["note"].item() == frame.boot.agg(GAP, **QUICK)["note"].item()
    assert found["note"].item() == ("" if misses else "unstable")


@pytest.mark.parametrize("sign", [1, -1])
def test_scores_that_part_the_classes_still_have_an_interval(sign):
    frame = pd.DataFrame({"x": sign * np.arange(100.0), "y": np.arange(100) >= 80})
    reach = EVENTS / 2 / 20
    expected = [1 - reach, 1] if sign > 0 else [0, reach]
    assert_allclose(oracles.bounds(frame.boot.agg(AUC, **AUTO)), expected)


def test_the_arm_away_from_a_limit_is_at_least_that_of_the_logit():
    y = np.arange(200) < 15
    frame = pd.DataFrame({"x": np.random.RandomState(0).normal(size=200) + 2.5 * y, "y": y})
    found = oracles.row(frame.boot.agg(AUC, **AUTO))
    area = found["estimate"]
    assert found["ci_low"] <= expit(logit(area) - 1.96 * found["se"] / (area * (1 - area)))
    assert 0.8 < found["ci_low"] < area < found["ci_high"] <= 1


def test_an_area_from_few_positives_is_noted_under_bca_and_covered_under_auto():
    y = np.arange(200) < 15
    x = np.random.RandomState(0).normal(size=(600, 200)) + y * ndtri(0.95) * np.sqrt(2)
    bca, auto = simulated(AUC, 0.95, x, y)
    assert bca["covered"].mean() < 0.92 and auto["covered"].mean() > 0.93
    assert (bca["note"] != "").mean() > 0.8 and (auto["note"] != "").mean() < 0.05


def test_balanced_accuracy_from_few_positives_is_noted_under_bca_and_covered_under_auto():
    y = 1 * (np.arange(300) < 30)
    x = 1 * (np.random.RandomState(0).random_sample((600, 300)) < np.where(y, 0.95, 0.1))
    bca, auto = simulated(BALANCED, 0.925, x, y)
    assert bca["covered"].mean() < 0.9 and auto["covered"].mean() > 0.94
    assert (~bca["covered"] & (bca["note"] == "")).mean() < 0.05
