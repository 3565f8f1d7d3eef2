"""Agreement with R's boot and survey packages; reference/README.md describes the files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import bounds, may_be_unstable, row

from pdboot import datasets, stats

pytestmark = may_be_unstable  # the textbook data have 10 to 20 rows

FOLDER = Path(__file__).parent
IID = pd.read_csv(FOLDER / "expected_iid.csv", index_col="data")
DESIGNS = pd.read_csv(FOLDER / "expected_designs.csv", index_col="data")
R_RESAMPLES = 199_999


def mean_hours(d, weights=None):
    return np.average(d["hours"], weights=weights)


def growth(d, weights=None):
    return np.average(d["x"], weights=weights) / np.average(d["u"], weights=weights)


def correlation(d, weights=None):
    # Not np.cov, which refuses the negative weights that ABC reaches.
    x, y = (d[name] - np.average(d[name], weights=weights) for name in ["baseline", "oneyear"])
    xy, xx, yy = np.average([x * y, x * x, y * y], axis=1, weights=weights)
    return xy / np.sqrt(xx * yy)


BUILT_IN = {
    "aircondit": "mean",
    "city": stats.ratio("x", "u"),
    "cd4": stats.corr("baseline", "oneyear"),
}
FUNCTION = {"aircondit": mean_hours, "city": growth, "cd4": correlation}


def load(name):
    return pd.read_csv(FOLDER / "amis.csv") if name == "amis" else getattr(datasets, name)()


@pytest.fixture(params=list(IID.index))
def name(request):
    return request.param


@pytest.fixture(params=["built-in", "function"])
def stat(request, name):
    return BUILT_IN[name] if request.param == "built-in" else stats.rows(FUNCTION[name])


def test_jackknife(name, stat):
    got, expected = row(load(name).jack.agg(stat, details=True)), IID.loc[name]
    assert got["n"] == expected["n"]
    assert_allclose(
        got[["estimate", "bias", "se", "acceleration"]].to_numpy(float),
        expected[["estimate", "jack_bias", "jack_se", "acceleration"]].to_numpy(float),
        rtol=1e-10,
        atol=1e-10,
    )


def test_infinitesimal_jackknife(name, stat):
    got = row(load(name).jack.agg(stat, kind="infinitesimal"))
    assert got["se"] == pytest.approx(IID.loc[name, "infinitesimal_se"], rel=1e-3)


def test_abc(name, stat):
    table = load(name).boot.agg(stat, method="abc", n_resamples=99, jab=False, rng=0)
    assert row(table)["ci_method"] == "abc"
    assert_allclose(bounds(table), IID.loc[name, ["abc_low", "abc_high"]].astype(float), rtol=1e-3)


def test_bootstrap_bias_and_se(name, engine):
    table = load(name).boot.agg(BUILT_IN[name], n_resamples=R_RESAMPLES, details=True, rng=0)
    got, expected = row(table), IID.loc[name]
    assert got["estimate"] == pytest.approx(expected["estimate"], rel=1e-12)
    assert got["acceleration"] == pytest.approx(expected["acceleration"], rel=1e-9)
    assert got["se"] == pytest.approx(expected["se"], rel=0.015)
    noise = expected["se"] * np.sqrt(2 / R_RESAMPLES)
    assert got["bias"] == pytest.approx(expected["bias"], abs=4 * noise)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        (name, method)
        for name in IID.index
        for method in ["basic", "percentile", "bca", "student"]
        if not np.isnan(IID.loc[name, f"{method}_low"])
    ],
)
def test_bootstrap_bounds(name, method, engine):
    table = load(name).boot.agg(
        BUILT_IN[name], method=method, n_resamples=R_RESAMPLES, jab=False, rng=0
    )
    expected = IID.loc[name, [f"{method}_low", f"{method}_high"]].to_numpy(float)
    estimate = IID.loc[name, "estimate"]
    assert row(table)["ci_method"] == method
    # A long arm lies in a thin tail, so its Monte Carlo error grows with its length.
    assert_allclose(bounds(table) - estimate, expected - estimate, rtol=0.025)


@pytest.mark.parametrize("name", DESIGNS.index)
def test_design_means(name, engine):
    expected = DESIGNS.loc[name]
    design = expected[["strata", "cluster", "weights"]].dropna().to_dict()
    got = row(load(name).jack.agg({expected["column"]: "mean"}, **design))
    assert got["estimate"] == pytest.approx(expected["estimate"], rel=1e-12)
    assert got["se"] == pytest.approx(expected["jack_se"], rel=1e-10)


# survey 4.1-1: svymean, svytotal and svyratio on as.svrepdesign(type = "JKn" or "JK1").
SURVEY_ESTIMATES = [8.92, 1338.0, 1.46871569703622]
SURVEY_ERRORS = {
    ("strata",): [0.575099392063883, 116.906203428218, 0.169703165134021],
    ("cluster",): [0.6735507660047, 244.934801820519, 0.175545579455731],
    ("strata", "cluster"): [0.635168765504345, 168.168401048208, 0.171695406182959],
}


@pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
@pytest.mark.parametrize("parts", SURVEY_ERRORS, ids="+".join)
def test_weighted_mean_total_and_ratio_of_a_survey(parts):
    i = np.arange(60)
    frame = pd.DataFrame({"x": i * 7 % 13 + i / 10, "y": i * 5 % 11 + 1, "w": 1 + i * 3 % 4})
    frame["cluster"] = np.sqrt(4 * i).astype(int)
    frame["strata"] = frame["cluster"] >= 6
    design = {"weights": "w"} | {part: part for part in parts}
    table = pd.concat(
        [frame.jack.agg({"x": ["mean", "sum"]}, **design), frame.jack.ratio("x", "y", **design)]
    )
    assert_allclose(table["estimate"], SURVEY_ESTIMATES, rtol=1e-12)
    # survey centres all strata on one mean, which shows in the fifth digit of a nonlinear result.
    assert_allclose(table["se"], SURVEY_ERRORS[parts], rtol=2e-4 if "strata" in parts else 1e-10)
