import gc
import pickle
import subprocess
import sys
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.api.typing import DataFrameGroupBy, Resampler, SeriesGroupBy

from pdboot._frontends.lookup import look_up
from pdboot._frontends.pandas.groups import grouped, register

PANDAS_2 = pd.__version__.startswith("2.")
CLASSES = (pd.Series, pd.DataFrame, SeriesGroupBy, DataFrameGroupBy, Resampler)


def design_values(g, spec, option):
    return look_up(g.parent, g.order, spec, option)


class Probe:
    def __init__(self, obj):
        self.obj = obj


@pytest.fixture(autouse=True)
def probe():
    register("probe", Probe)
    yield
    for cls in CLASSES:
        del cls.probe


@pytest.fixture
def df():
    dates = pd.to_datetime(["2024-03-05", "2024-01-09", "2024-03-02", "2024-01-20"])
    return pd.DataFrame(
        {"t": dates, "k": list("baab"), "x": [100.0, 1, 200, 2], "w": [10, 20, 30, 40]},
        index=[5, 5, 5, 8],
    )


def plain(values):
    return [None if pd.isna(value) else value for value in values]


def assert_matches_pandas(by):
    """Keys, sizes and sums of column x, against pandas' own."""
    g = grouped(by)
    size = by.size()
    assert g.keys.shape == (len(size), size.index.nlevels)
    for i in range(size.index.nlevels):
        assert plain(g.keys.iloc[:, i]) == plain(size.index.get_level_values(i))
    kept = g.codes >= 0
    x = (g.data if g.data.ndim == 1 else g.data["x"]).to_numpy()
    assert np.bincount(g.codes[kept], minlength=len(size)).tolist() == size.tolist()
    sums = by.sum() if g.data.ndim == 1 else by["x"].sum()
    assert np.bincount(g.codes[kept], x[kept], len(size)).tolist() == sums.tolist()
    assert g.parent.index.equals(g.data.index)
    return g


KEYS = {
    "text": lambda v: pd.array([None if i < 0 else "cab"[i] for i in v], dtype=object),
    "float": lambda v: np.array([np.nan if i < 0 else i / 2 for i in v]),
    "masked": lambda v: pd.array([None if i < 0 else i for i in v], dtype="Int64"),
    "category": lambda v: pd.Categorical.from_codes(v, ["z", "x", "y", "unused"]),
    "time": lambda v: pd.to_datetime([None if i < 0 else i for i in v], unit="D", utc=True),
}


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(*[st.integers(-1, 2)] * 3), min_size=1, max_size=9),
    kinds=st.lists(st.sampled_from(sorted(KEYS)), min_size=1, max_size=3),
    options=st.fixed_dictionaries(dict.fromkeys(["sort", "dropna", "observed"], st.booleans())),
)
def test_groups_are_pandas_groups(rows, kinds, options):
    keys = {f"k{i}": KEYS[kind]([row[i] for row in rows]) for i, kind in enumerate(kinds)}
    frame = pd.DataFrame({**keys, "x": 2.0 ** np.arange(len(rows))})
    before = frame.copy()
    g = assert_matches_pandas(frame.groupby(list(keys), **options))
    assert g.keys.dtypes.to_dict() == frame.dtypes[list(keys)].to_dict()
    kept = g.codes >= 0
    for name in keys:
        assert plain(g.keys[name].take(g.codes[kept])) == plain(frame[name][kept])
    pd.testing.assert_frame_equal(frame, before)


def test_ungrouped(df):
    g = grouped(df)
    assert g.data is df and g.parent is df and g.codes is None
    assert g.keys.shape == (1, 0) and not g.selected
    assert grouped(df["x"]).selected


def test_missing_and_unused_categories():
    key = pd.Categorical(["p", None, "p", None])
    g = grouped(pd.Series([1, 2, 3, 4]).groupby(key, dropna=False, observed=True))
    assert (plain(g.keys["group"]), g.codes.tolist()) == (["p", None], [0, 1, 0, 1])
    key = pd.Categorical(list("cac"), categories=list("abc"))
    g = grouped(pd.Series([1, 2, 3]).groupby(key, observed=False))
    assert (g.keys["group"].tolist(), g.codes.tolist()) == (list("abc"), [2, 0, 2])


BY_TIME = {
    "grouper": lambda d: d.groupby(pd.Grouper(key="t", freq="MS")),
    "grouper in a list": lambda d: d.groupby([pd.Grouper(key="t", freq="MS")]),
    "grouper and key": lambda d: d.groupby([pd.Grouper(key="t", freq="MS"), "k"]),
    "key and grouper": lambda d: d.groupby(["k", pd.Grouper(key="t", freq="MS")]),
    "on": lambda d: d.resample("MS", on="t"),
    "index": lambda d: d.set_index("t").resample("MS"),
    "level": lambda d: d.set_index(["k", "t"]).resample("MS", level="t"),
    "within groups": lambda d: d.set_index("t").groupby("k").resample("MS"),
    "within groups, on": lambda d: d.groupby("k").resample("MS", on="t"),
}


@pytest.mark.parametrize("how", BY_TIME)
@pytest.mark.parametrize("selection", [None, "x", ("x",)])
def test_design_columns_follow_resorted_rows(df, how, selection):
    by = BY_TIME[how](df)
    if selection is not None:
        by = by[selection if selection == "x" else list(selection)]
    g = grouped(by)
    assert g.selected == (selection is not None)
    assert "t" in g.keys and "t" not in pd.DataFrame(g.data)
    x = pd.DataFrame(g.data)["x"]
    expected = x.map(dict(zip(df["x"], df["w"], strict=True))).tolist()
    original = pd.Series(df["w"].to_numpy(), index=df.index)
    if how in ("index", "within groups", "level"):
        original.index = df.set_index(["k", "t"] if how == "level" else "t").index
    for spec in ("w", df["w"].to_numpy(), df["w"].tolist(), original):
        [(_, values)] = design_values(g, spec, "weights")
        assert values.tolist() == expected
        assert values.index.equals(x.index)


@pytest.mark.parametrize("how", [how for how in BY_TIME if "within" not in how])
def test_time_bins(df, how):
    assert_matches_pandas(BY_TIME[how](df))
    df.iloc[1, 0] = pd.NaT
    assert_matches_pandas(BY_TIME[how](df))


def test_empty_bin_and_row_order(df):
    g = grouped(df.groupby(pd.Grouper(key="t", freq="MS"))["x"])
    assert (g.data.tolist(), g.codes.tolist(), len(g.keys)) == ([1, 2, 200, 100], [0, 0, 2, 2], 3)


@pytest.mark.parametrize("closed", [None, "left", "right"])
@pytest.mark.parametrize("tz", [None, "Europe/Paris"])
@pytest.mark.parametrize("rule", ["MS", "2MS", "ME", "QE", "YS", "W", "D", "7D", "12h", "35h", "B"])
def test_bins_within_groups(rule, tz, closed):
    rng = np.random.default_rng(0)
    hours = np.append(rng.integers(0, 600, 24) * 6, [0, 31 * 24, 60 * 24])
    times = pd.Timestamp("2024-01-01", tz=tz) + pd.to_timedelta(hours, unit="h")
    keys = rng.choice(np.array(["b", "a", "c", None]), len(times))
    x = pd.Series(2.0 ** np.arange(len(times)), index=times)
    assert_matches_pandas(x.groupby(keys, sort=False).resample(rule, closed=closed))


def test_periods_durations_and_arrow_times(df):
    days = pd.Series([1.0, 2, 4, 8], index=pd.DatetimeIndex(df["t"]).to_period("D"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # pandas 2 deprecates resampling periods.
        by, within = days.resample("M"), days.groupby(list("abab")).resample("W")
    assert_matches_pandas(by)
    assert np.bincount(grouped(within).codes).tolist() == [1, 1, 1, 1]
    assert grouped(within).keys["t"][0] == pd.Period("2024-03-02", "W")
    assert_matches_pandas(days.set_axis(pd.to_timedelta([9, 1, 5, 2], unit="h")).resample("2h"))
    arrow = df.astype({"t": "timestamp[us][pyarrow]"})
    g = grouped(arrow.resample("MS", on="t"))
    assert g.keys["t"].dtype == arrow["t"].dtype and g.codes.tolist() == [0, 0, 2, 2]


@pytest.mark.parametrize("how", BY_TIME)
def test_no_rows(df, how):
    g = grouped(BY_TIME[how](df.iloc[:0]))
    assert len(g.keys) == len(g.codes) == 0
    assert g.keys.dtypes.equals(grouped(BY_TIME[how](df)).keys.dtypes)


def test_kinds_of_key(df):
    def names(by):
        return list(assert_matches_pandas(by).keys)

    assert names(df.groupby(level=0)) == ["group"]
    assert names(df.groupby(lambda label: label % 2)) == ["group"]
    assert names(df.groupby([np.arange(4) % 2, "k", np.arange(4)])) == ["group_0", "k", "group_1"]
    assert names(df.groupby(["k", df["k"].str.upper()])) == ["k", "k_1"]
    assert names(df.assign(group=1).groupby([np.arange(4), "group"])) == ["group_1", "group"]
    pairs = pd.Series([(1, 2), (0, 1), (1, 2), (0, 1)], index=df.index, name="pair")
    assert grouped(df.groupby(pairs)).keys["pair"].tolist() == [(0, 1), (1, 2)]
    flat = grouped(df.groupby("k", as_index=False, sort=False)["x"])
    assert flat.keys["k"].tolist() == ["b", "a"] and flat.data.name == "x"


def test_selection_shares_memory_and_keeps_the_parent(df):
    by = df.groupby("k")
    assert list(grouped(by).data) == ["t", "x", "w"]
    assert list(grouped(by[["k", "x"]]).data) == ["k", "x"]
    for obj in (by, by["x"], by[["w", "x"]]):
        g = grouped(obj)
        assert g.parent is df and g.selected == (obj is not by)
        x = g.data if g.data.ndim == 1 else g.data["x"]
        assert np.shares_memory(x.to_numpy(), df["x"].to_numpy())


def test_duplicate_and_multiindex_labels():
    frame = pd.DataFrame([[0, 1, 2], [0, 3, 4]], columns=["k", "a", "a"])
    assert grouped(frame.groupby("k")["a"]).data.shape == (2, 2)
    with pytest.raises(ValueError, match="ambiguous: 2 columns"):
        design_values(grouped(frame), "a", "strata")
    frame.columns = pd.MultiIndex.from_tuples([("k", ""), ("a", "x"), ("a", "y")])
    g = grouped(frame.groupby(("k", "")))
    assert list(g.keys) == [("k", "")] and g.data.shape == (2, 2)
    assert design_values(g, ("a", "y"), "weights")[0][1].tolist() == [2, 4]


def test_edits_after_grouping(df):
    by = df.groupby("k")
    grouped(by)
    df["x"] = 0.0
    assert grouped(by).data["x"].sum() == 0
    df.loc[9] = df.iloc[-1]
    with pytest.raises(ValueError, match="group again"):
        grouped(by)


@pytest.mark.skipif(not PANDAS_2, reason="pandas 3 has no axis argument")
def test_grouping_columns_is_refused(df):
    with pytest.warns(FutureWarning):
        by = df.groupby([0, 0, 1, 1], axis=1)
    with pytest.raises(ValueError, match="transpose"):
        grouped(by)


def test_design_names(df):
    frame = df.reset_index(drop=True).rename_axis("row")
    g = grouped(frame.groupby("k")["x"])

    def resolve(spec):
        return [(name, values.tolist()) for name, values in design_values(g, spec, "strata")]

    w = [10, 20, 30, 40]
    assert resolve(["w", "row"]) == [("w", w), ("row", [0, 1, 2, 3])]
    assert resolve(frame["w"]) == resolve(frame["w"][::-1]) == resolve(frame[["w"]]) == [("w", w)]
    assert resolve(frame["w"] * 0) == [(None, [0] * 4)]
    assert resolve(["w", np.array(w)]) == [("w", w), (None, w)]
    assert resolve(list("kkxx")) == [(None, list("kkxx"))]


@pytest.mark.parametrize(
    ("spec", "error", "message"),
    [
        ("W ", KeyError, "did you mean 'w'"),
        (["k", "nope"], KeyError, "'nope' is not a column"),
        ([], ValueError, "is empty"),
        ([1, 2, 3], ValueError, "3 values but the data has 4 rows"),
        (np.ones((4, 2)), ValueError, "one-dimensional"),
        (pd.Series([1, 2, 3, 4]), ValueError, "lacks 4 .* such as 5"),
        (pd.Series([1, 2, 3, 4], index=[8, 5, 5, 5]), ValueError, "duplicate labels"),
        ({"w": 1}, TypeError, "got dict"),
    ],
)
def test_design_errors(df, spec, error, message):
    with pytest.raises(error, match=f"cluster.*{message}"):
        design_values(grouped(df), spec, "cluster")


def test_name_of_both_a_column_and_a_level(df):
    assert design_values(grouped(df.set_index("w", drop=False)), "w", "strata")[0][0] == "w"
    with pytest.raises(ValueError, match="ambiguous"):
        design_values(grouped(df.rename_axis("w")), "w", "strata")


def test_sorting_grouper_refuses_positions(df):
    g = grouped(df.groupby(pd.Grouper(key="k", sort=True))["x"])
    assert design_values(g, "w", "weights")[0][1].tolist() == [20, 30, 10, 40]
    assert g.data.tolist() == [1, 200, 100, 2]
    with pytest.raises(ValueError, match="moved the rows"):
        design_values(g, np.arange(4), "weights")


def test_accessor_is_stateless(df):
    for obj in (df, df["x"], df.groupby("k"), df.groupby("k")["x"], df.resample("MS", on="t")):
        assert obj.probe.obj is obj and "probe" not in vars(obj)
        assert type(obj).probe is Probe
    frame = df.copy()
    alive = weakref.ref(frame)
    gc.disable()
    try:
        assert frame.probe.obj is frame
        del frame
        assert alive() is None
    finally:
        gc.enable()


def test_column_with_the_accessors_name(df):
    frame = df.assign(probe=1)
    assert frame["probe"].sum() == frame.groupby("k")["probe"].sum().sum() == 4
    assert isinstance(frame.groupby("k").probe, Probe)


def test_only_a_foreign_attribute_warns():
    register("probe", Probe)
    pd.Series.probe = object()
    with pytest.warns(UserWarning, match="overriding a preexisting attribute"):
        register("probe", Probe)


def test_selections_still_pickle(df):
    by = pickle.loads(pickle.dumps(df.groupby(pd.Grouper(key="t", freq="MS"))["x"]))
    assert by.sum().tolist() == [3, 0, 300]
    assert grouped(pickle.loads(pickle.dumps(df.resample("MS", on="t")[["x"]]))).selected
    by = pickle.loads(pickle.dumps(df.groupby("k")["x"]))
    assert design_values(grouped(by), "w", "weights")[0][1].tolist() == [10, 20, 30, 40]


def test_importing_pdboot_changes_no_pickle():
    code = """
import pickle, pandas as pd

def pickles():
    df = pd.DataFrame({"k": [0, 1, 0], "x": 1.0, "w": 2}, pd.date_range("2024", periods=3))
    month = pd.Grouper(freq="MS")
    groups = [df.groupby(keys) for keys in ("k", month, [month], [month, "k"])]
    for by in (*groups, df.resample("MS"), df.groupby("k").resample("MS")):
        yield from map(pickle.dumps, (by, by["x"], by.x, by[["x"]]))

before = list(pickles())
import pdboot
print(sum(old == new for old, new in zip(before, pickles())))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "24"


@pytest.mark.parametrize("how", BY_TIME)
def test_a_temporary_frame_lasts_as_long_as_its_selection(df, how):
    by = BY_TIME[how](df.reset_index(drop=True))["x"]
    gc.collect()
    g = grouped(by)
    weights = design_values(g, "w", "weights")[0][1]
    assert dict(zip(g.data, weights, strict=True)) == {100: 10, 1: 20, 200: 30, 2: 40}
    alive, result = weakref.ref(g.parent), by.sum()
    del by, g, weights
    gc.collect()
    assert alive() is None and result.sum() == 303
