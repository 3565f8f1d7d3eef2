"""Results that look sound and are not: each has a note or a warning, unlike its sound twin."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import pdboot.dask  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

OPTIONS = {"boot": {"n_resamples": 999, "rng": 0, "jab": False, "method": "percentile"}, "jack": {}}


@pytest.fixture(params=list(OPTIONS))
def call(request):
    def call(data, method, *arguments, **options):
        bound = getattr(getattr(data, request.param), method)
        return bound(*arguments, **OPTIONS[request.param] | options)

    return call


def normal(n, seed=0):
    values = np.random.RandomState(seed).normal(size=n)
    return values - values.mean()


def two_groups(a, b):
    return pd.Series(np.r_[a, b]).groupby(np.repeat(["a", "b"], [len(a), len(b)]))


@pytest.mark.parametrize("reference", ["a", "b"])
def test_a_contrast_keeps_the_notes_of_either_side(call, reference):
    def note(a):
        return call(two_groups(a, np.arange(200) < 20), "contrast", "mean", reference)["note"][0]

    assert note(np.zeros(10)) == "constant"
    assert note([0, 1, 1]) == "few_units"
    assert note([0, 1, 1, 0, 0]) == "unstable"
    assert note([0, 1, 1, 0, 0] * 4) == ""


@pytest.mark.parametrize(("level", "note"), [(0.1, "nonsmooth"), (-0.1, "nonsmooth"), (1, "")])
def test_a_denominator_that_could_be_zero(call, level, note):
    frame = pd.DataFrame({"top": normal(50) + 5, "bottom": normal(50, 1) + level})
    groups = two_groups(frame["top"], frame["bottom"])
    assert call(groups, "contrast", "mean", "b", kind="ratio")["note"][0] == note
    assert call(frame, "ratio", "top", "bottom")["note"][0] == note
    assert call(dd.from_pandas(frame, 3), "ratio", "top", "bottom").compute()["note"][0] == note


@pytest.mark.parametrize(("live", "note"), [(3, "few_units"), (10, "")])
def test_units_of_no_weight_give_no_degrees_of_freedom(live, note):
    frame = pd.DataFrame({"x": normal(60), "w": 1.0 * (np.arange(60) % (60 // live) == 0)})
    for table in (
        frame.jack.mean(weights="w"),
        frame.jack.agg(np.average, weights="w"),
        frame[["x"]].jack.mean(weights=frame["w"], cluster=np.arange(60) // 2),
        dd.from_pandas(frame, 3).jack.mean(weights="w").compute(),
    ):
        reach = (table["ci_high"] - table["estimate"]) / table["se"]
        assert_allclose(reach, scipy.stats.t.ppf(0.975, live - 1))
        assert table["note"][0] == note


def test_strata_of_no_weight_cost_no_degrees_of_freedom():
    """Twenty units in two strata are left."""
    x, strata = pd.Series(normal(100)), np.arange(100) // 10
    table = x.jack.mean(strata=strata, weights=1.0 * (strata < 2))
    reach = (table["ci_high"] - table["estimate"]) / table["se"]
    assert_allclose(reach, scipy.stats.t.ppf(0.975, 18))


@pytest.mark.parametrize("options", [{}, {"block": 5}, {"kind": "delete-d", "rng": 0}])
def test_the_jackknife_of_a_function_that_is_a_total(options):
    table = pd.Series(normal(103) + 100).jack.agg([np.sum, np.mean, "sum"], **options)
    assert table["note"].tolist() == ["nonsmooth", "", ""]


def test_a_later_summary_says_when_it_misses_the_tolerance():
    fit = pd.Series(np.exp(normal(30))).boot.fit("mean", n_resamples="auto", rng=0, jab=False)
    for level in (0.95, 0.999, 0.8):
        row = fit.summary(confidence_level=level, details=True).iloc[0]
        missed = max(row["mc_low"], row["mc_high"]) >= 0.02 * row["se"]
        assert missed == (level == 0.999) == (row["note"] == "extreme_quantile")


def test_blocks_of_rows_that_are_out_of_time_order(call):
    series = pd.Series(normal(120), pd.date_range("2020", periods=120))
    shuffled, stacked = series.sample(frac=1, random_state=0), pd.concat([series, series])
    for data in (
        shuffled,
        shuffled.to_period("D"),
        shuffled.groupby(shuffled.index.month),
        stacked,
    ):
        with pytest.warns(UserWarning, match="out of order.*sort by time"):
            call(data, "mean", block=3)
    with pytest.warns(UserWarning, match="out of order"):
        call(shuffled.to_xarray(), "mean", block=3)
    for data in (
        series,
        series[::-1],
        shuffled.resample("YS"),
        stacked.groupby(np.arange(240) < 120),
    ):
        assert (call(data, "mean", block=3)["note"] == "").all()


def test_skipna_is_refused_where_it_would_do_nothing(call):
    with pytest.raises(ValueError, match="skipna does not apply"):
        call(pd.Series([1, 2, np.nan]), "apply", np.mean, skipna=False)


def test_the_total_of_a_domain_varies_with_its_size():
    """As the manual's recipe says: a group's own sum holds its size fixed."""
    x, inside = pd.Series(normal(200) + 50), np.arange(200) % 4 == 0
    expected = np.sqrt(200) * (x * inside).std()
    assert_allclose((x * inside).jack.sum()["se"], expected)
    assert x.groupby(inside).jack.sum()["se"][1] < expected / 20
