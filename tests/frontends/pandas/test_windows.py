"""Rolling and expanding windows, against pandas and against groups that copy each window's rows."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.api.indexers import BaseIndexer, FixedForwardWindowIndexer, VariableOffsetWindowIndexer

import pdboot

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
QUICK = {"n_resamples": 49, "rng": 0}
BARE = {"n_resamples": 9, "method": "percentile", "jab": False}


@pytest.fixture
def sales():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.cumsum(rng.integers(1, 4, 30)), "D")
    columns = {"x": rng.normal(size=30), "y": rng.lognormal(size=30)}
    frame = pd.DataFrame(columns | {"shop": rng.choice(["b", "a"], 30)}, days.rename("day"))
    frame.iloc[[4, 5, 17], 0] = np.nan
    return frame


def assert_estimates(table, expected):
    np.testing.assert_allclose(table["estimate"], np.ravel(expected), atol=1e-6)


WINDOWS = {
    "rows": lambda d: d.rolling(5),
    "min_periods": lambda d: d.rolling(6, min_periods=3),
    "none needed": lambda d: d.rolling(2, min_periods=0, closed="left"),
    "center": lambda d: d.rolling(6, min_periods=2, center=True),
    "closed": lambda d: d.rolling(4, closed="both"),
    "offset": lambda d: d.rolling("9D"),
    "centred offset": lambda d: d.rolling("9D", center=True, closed="neither", min_periods=3),
    "forward": lambda d: d.rolling(FixedForwardWindowIndexer(window_size=4), min_periods=2),
    "expanding": lambda d: d.expanding(4),
}


@pytest.mark.parametrize("name", WINDOWS)
@pytest.mark.parametrize("grouped", [False, True])
def test_estimates_and_labels_are_those_of_pandas(sales, name, grouped):
    windows = WINDOWS[name]((sales.groupby("shop") if grouped else sales)[["x", "y"]])
    for statistic in "mean", "sum", "count", "median", "std", "max":
        table, expected = windows.boot.agg(statistic, **BARE), getattr(windows, statistic)()
        assert_estimates(table, expected)
    keys = expected.index.to_frame(index=False)
    pd.testing.assert_frame_equal(table[list(keys)][::2].reset_index(drop=True), keys)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(
        st.tuples(st.integers(0, 3), st.none() | st.integers(-9, 9), st.sampled_from("abc")),
        min_size=1,
        max_size=12,
    ),
    size=st.integers(1, 5),
    least=st.none() | st.integers(0, 5),
    closed=st.sampled_from([None, "left", "both", "neither"]),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_any_window_gives_the_sum_of_pandas(rows, size, least, closed, flags):
    center, timed, grouped = flags
    frame = pd.DataFrame(rows, columns=["gap", "x", "k"]).astype({"x": float})
    frame.index = pd.to_datetime(frame["gap"].cumsum(), unit="D")
    windows = (frame.groupby("k") if grouped else frame)["x"].rolling(
        f"{size}D" if timed else size, least and min(least, size), center, closed=closed
    )
    assert_estimates(windows.jack.sum(), windows.sum())


def test_step_on_and_business_days(sales):
    windows = sales["y"].rolling(5, step=4)
    assert_estimates(table := windows.jack.mean(), windows.mean())
    assert table["day"].tolist() == sales.index[::4].tolist()
    flat = sales.reset_index()
    for windows in flat.rolling("9D", on="day"), flat.groupby("shop").rolling("9D", on="day"):
        assert_estimates(table := windows["y"].jack.mean(), windows["y"].mean())
        assert sorted(table["day"]) == flat["day"].tolist()
        assert windows.jack.mean()["column"].unique().tolist() == ["x", "y"]
    indexer = VariableOffsetWindowIndexer(index=sales.index, offset=pd.offsets.BDay(5))
    assert_estimates(sales["y"].rolling(indexer).jack.mean(), sales["y"].rolling(indexer).mean())


@pytest.mark.parametrize("dropna", [True, False])
@pytest.mark.parametrize("sort", [True, False])
def test_several_keys_with_missing_ones(sales, dropna, sort):
    sales["till"] = np.resize([1, np.nan, 2], 30)
    windows = sales.groupby(["shop", "till"], dropna=dropna, sort=sort)["y"].rolling(2)
    table, expected = windows.jack.mean(), windows.mean()
    assert_estimates(table, expected)
    np.testing.assert_array_equal(table["till"], expected.index.get_level_values("till"))


def test_an_unobserved_category_has_no_windows(sales):
    shops = sales.astype({"shop": pd.CategoricalDtype(["a", "none", "b"])})
    table = shops.groupby("shop", observed=False)["y"].rolling(3).jack.mean()
    assert_estimates(table, sales.groupby("shop")["y"].rolling(3).mean())
    assert table["shop"].tolist() == sorted(sales["shop"])


def test_the_names_of_keys(sales):
    assert pd.Series([1.0, 2, 4]).expanding().jack.mean().columns[0] == "window"
    panel = sales.set_index("shop", append=True)["y"]
    table = panel.groupby("shop").rolling(3).jack.mean()
    assert table.columns[:3].tolist() == ["shop", "day", "column"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "auto", "details": True},
        {"weights": "y"},
        {"cluster": "week"},
        {"strata": "half"},
        {"block": 2},
        {"frequencies": "count", "details": True},
        {"scheme": "bayesian"},
        {"skipna": False},
    ],
    ids=lambda options: next(iter(options), "plain"),
)
def test_a_window_gives_the_table_of_a_group_with_its_rows(sales, options):
    steps = np.arange(30)
    sales = sales.assign(week=steps // 3, half=steps % 2, count=steps % 3)
    copies = {
        (shop, day): own.iloc[max(0, i - 7) : i + 1].drop(columns="shop")
        for shop, own in sales.groupby("shop")
        for i, day in enumerate(own.index)
    }
    copies = pd.concat(copies, names=["shop", "end"]).groupby(["shop", "end"])
    windows = sales.groupby("shop")["x"].rolling(8, min_periods=0)
    table, expected = (own.boot.mean(**QUICK, **options) for own in (windows, copies["x"]))
    pd.testing.assert_frame_equal(table.iloc[:, 2:], expected.iloc[:, 2:])


def test_formulas_and_functions(sales):
    windows = sales[["x", "y"]].dropna().rolling(6)
    expected = windows["x"].corr(sales.dropna()["y"])
    assert_estimates(windows.boot.corr("x", "y", **BARE), expected)
    assert_estimates(windows.boot.apply(lambda d: d["x"].corr(d["y"]), **BARE), expected)
    sharpe = pdboot.col("x").mean() / pdboot.col("x").std()
    assert_estimates(windows.jack.agg(sharpe), windows["x"].mean() / windows["x"].std())
    assert_estimates(windows["y"].boot.agg(np.ptp, **BARE), windows["y"].apply(np.ptp))


@pytest.mark.filterwarnings("error")
def test_windows_under_min_periods_are_noted_without_a_warning():
    table = pd.Series(np.arange(62.0) % 7).rolling(60).jack.sum()
    assert table["note"].tolist() == ["min_periods"] * 59 + [""] * 3
    assert table["n"].tolist() == [*range(1, 61), 60, 60]
    assert table[["estimate", "se", "ci_low"]][:59].isna().all(axis=None)


def test_no_rows(sales):
    for windows in sales[:0]["x"].rolling(3), sales[:0].groupby("shop")["x"].expanding():
        table = windows.boot.mean()
        assert table.empty and "ci_low" in table


def test_the_rows_are_not_copied_for_each_window(monkeypatch):
    monkeypatch.setenv("PDBOOT_KERNELS", "numpy")
    windows = pd.Series(np.arange(8000.0) % 13).rolling(4000)
    tracemalloc.start()
    try:
        table = windows.jack.mean(workers=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * table["n"].sum() / 3


def test_a_fit_pickles_and_refuses_what_overlap_would_make_wrong(sales):
    before = sales.copy()
    windows = sales["x"].rolling(8, min_periods=6)
    fit = pickle.loads(pickle.dumps(windows.boot.fit("mean", **QUICK)))
    pd.testing.assert_frame_equal(sales, before)
    expected = windows.boot.mean(method="basic", **QUICK)
    pd.testing.assert_frame_equal(fit.summary(method="basic"), expected)
    drawn = sales["x"].to_numpy()[-8:][fit.indices(sales.index[-1])]
    np.testing.assert_allclose(drawn.mean(axis=1), fit.replicates.iloc[:, -1])
    for method in fit.cov, fit.influence:
        with pytest.raises(ValueError, match="windows share their rows"):
            method()


class TooFew(BaseIndexer):
    def get_window_bounds(self, num_values, min_periods, center, closed, step):
        return np.array([0]), np.array([1])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda d: d["x"].rolling(5, win_type="triang").boot.mean(),
            ValueError,
            "'triang' weights",
        ),
        (
            lambda d: d.groupby("shop").rolling(5, win_type="triang").jack.mean(),
            ValueError,
            "plain",
        ),
        (lambda d: d["x"].ewm(span=5).boot.mean(), ValueError, "ewm weights"),
        (lambda d: d["x"].rolling(5).boot.contrast("mean", d.index[9]), TypeError, "overlap"),
        (
            lambda d: d.rolling(5)["x"].boot.mean(survey=pdboot.Survey(weights="y")),
            ValueError,
            "survey does not combine",
        ),
        (lambda d: d["x"].rolling(TooFew()).boot.mean(), ValueError, "1 ends for 30 windows"),
    ],
)
def test_refusals(sales, call, error, message):
    with pytest.raises(error, match=message):
        call(sales)
