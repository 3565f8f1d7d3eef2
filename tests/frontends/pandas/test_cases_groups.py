"""Groupings and labels that other libraries get wrong, through both accessors."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pdboot

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")


@pytest.fixture(params=["boot", "jack"])
def agg(request):
    def run(obj, stat="mean", **options):
        if request.param == "boot":
            return obj.boot.agg(stat, n_resamples=99, rng=0, **options)
        return obj.jack.agg(stat, **options)

    return run


@pytest.fixture
def df():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "k": list("cabacbbacabc") * 2,
            "j": [2] * 12 + [1] * 12,
            "a": rng.normal(size=24),
            "b": rng.exponential(size=24),
        },
        index=pd.Index(rng.permutation(24), name="row"),
    )


@pytest.fixture
def sales():
    dates = pd.to_datetime(["2024-03-05", "2024-01-09", "2024-03-02", "2024-01-20"])
    return pd.DataFrame({"t": dates, "x": [100, 1, 200, 2], "w": [3.0, 1.0, 1.0, 4.0]})


def plain(values):
    return [None if pd.isna(value) else value for value in values]


@pytest.mark.parametrize("observed", [True, False])
@pytest.mark.parametrize("sort", [True, False])
def test_missing_categorical_key_is_a_group(agg, observed, sort):
    frame = pd.DataFrame({"k": pd.Categorical(["p", None, "p", None]), "x": [1, 10, 3, 30]})
    by = frame.groupby("k", dropna=False, observed=observed, sort=sort)
    table = agg(by)
    assert plain(table["k"]) == plain(by.size().index) == ["p", None]
    assert table["n"].tolist() == [2, 2]
    assert table["estimate"].tolist() == [2, 20]
    assert table["k"].dtype == frame["k"].dtype


def test_rows_with_a_missing_key_are_dropped_by_default(agg):
    table = agg(pd.Series([1, 10, 3, 30]).groupby(np.array(["p", None, "p", None])))
    assert table[["group", "n", "estimate"]].to_numpy().tolist() == [["p", 2, 2]]


def test_unused_category_is_an_empty_group(agg):
    key = pd.Categorical(list("cacac"), categories=list("abc"))
    table = agg(pd.DataFrame({"k": key, "x": [10, 1, 20, 2, 60]}).groupby("k", observed=False))
    assert table["k"].tolist() == ["a", "b", "c"]
    assert table["n"].tolist() == [2, 0, 3]
    assert_allclose(table["estimate"], [1.5, np.nan, 30])
    assert ["empty" in note for note in table["note"]] == [False, True, False]


MONTHLY = {
    "grouper": lambda d: d.groupby(pd.Grouper(key="t", freq="MS")),
    "resample on": lambda d: d.resample("MS", on="t"),
    "resample index": lambda d: d.set_index("t").resample("MS"),
}


@pytest.mark.parametrize("how", MONTHLY)
def test_months_of_unsorted_dates(agg, sales, how):
    table = agg(MONTHLY[how](sales)["x"])
    assert table["t"].tolist() == pd.date_range("2024-01", periods=3, freq="MS").tolist()
    assert_allclose(table["estimate"], [1.5, np.nan, 150])
    assert table["note"][1] == "empty"


@pytest.mark.parametrize("how", MONTHLY)
@pytest.mark.parametrize("by_name", [True, False])
def test_weights_follow_rows_that_pandas_sorted(agg, sales, how, by_name):
    weights = "w" if by_name else sales["w"].to_numpy()
    table = agg(MONTHLY[how](sales)["x"], weights=weights)
    assert_allclose(table["estimate"], [1.8, np.nan, 125])


def test_months_within_groups(agg, sales):
    by = sales.set_index("t").groupby(np.array(list("uuuv"))).resample("MS")["x"]
    table = agg(by)
    assert table["group"].tolist() == list("uuuv")
    assert table["t"].dt.month.tolist() == [1, 2, 3, 1]
    assert_allclose(table["estimate"], [1, np.nan, 150, 2])


GROUPINGS = {
    "unsorted": (lambda d: d.groupby("k", sort=False), ["k"]),
    "level": (lambda d: d.set_index("k").groupby(level="k"), ["k"]),
    "levels": (lambda d: d.set_index(["k", "j"]).groupby(level=[1, 0]), ["j", "k"]),
    "function": (lambda d: d.rename_axis(None).groupby(lambda label: label % 3), ["group"]),
    "array": (lambda d: d.groupby(np.arange(24) % 4), ["group"]),
    "series": (lambda d: d.groupby(d["k"].str.upper()[::-1]), ["k"]),
    "intervals": (lambda d: d.groupby(pd.qcut(d["b"], 3), observed=True), ["b"]),
    "two keys": (lambda d: d.groupby(["k", "j"]), ["k", "j"]),
    "two keys unsorted": (lambda d: d.groupby(["j", "k"], sort=False), ["j", "k"]),
}


@pytest.mark.parametrize("how", GROUPINGS)
def test_groups_and_their_order_are_pandas(agg, df, how):
    group, names = GROUPINGS[how]
    expected = group(df)["a"].agg(["count", "mean"])
    table = agg(group(df)["a"])
    assert list(table.columns[: len(names) + 1]) == [*names, "column"]
    for i, name in enumerate(names):
        assert table[name].tolist() == expected.index.get_level_values(i).tolist()
    assert table["n"].tolist() == expected["count"].tolist()
    assert_allclose(table["estimate"], expected["mean"])


def test_as_index_changes_nothing(agg, df):
    for select in (lambda by: by, lambda by: by["a"], lambda by: by[["a"]]):
        flat, indexed = (agg(select(df.groupby("k", as_index=flag))) for flag in (False, True))
        pd.testing.assert_frame_equal(flat, indexed)


def test_selection_of_columns(agg, df):
    by = df.groupby("j")
    assert agg(by)["column"].tolist() == ["a", "b"] * 2
    assert agg(by[["a"]])["column"].tolist() == ["a"] * 2
    assert agg(by[["b", "a"]])["column"].tolist() == ["b", "a"] * 2
    assert agg(by[["j"]])["estimate"].tolist() == [1, 2]


@pytest.mark.parametrize("name", ["n", "bias", "se", "column", "statistic", "note", "ci_method"])
def test_key_named_like_a_result_column_gets_a_suffix(agg, df, name):
    table = agg(df.rename(columns={"k": name}).groupby(name)["a"])
    expected = agg(df.groupby("k")["a"]).rename(columns={"k": f"{name}_key"})
    pd.testing.assert_frame_equal(table, expected)


def test_key_named_like_an_option_keeps_its_name(agg, df):
    table = agg(df.rename(columns={"k": "method"}).groupby("method")["a"])
    assert table["method"].tolist() == ["a", "b", "c"]
    assert table["ci_method"].notna().all()


def test_suffix_does_not_overwrite_another_key(agg, df):
    table = agg(df.rename(columns={"k": "n", "j": "n_key"}).groupby(["n", "n_key"])["a"])
    assert table.columns.is_unique
    assert table.iloc[:, 0].tolist() == list("aabbcc")
    assert table.iloc[:, 1].tolist() == [1, 2] * 3
    assert table["n"].tolist() == [4] * 6


@pytest.mark.parametrize("name", ["boot", "jack"])
def test_column_named_like_the_accessor(agg, df, name):
    frame = df[["k", "a"]].rename(columns={"a": name})
    assert agg(frame[name])["estimate"].item() == pytest.approx(df["a"].mean())
    for by in (frame.groupby("k"), frame.groupby("k")[name]):
        table = agg(by)
        assert table["column"].tolist() == [name] * 3
        assert_allclose(table["estimate"], df.groupby("k")["a"].mean())


def test_attribute_error_inside_the_accessor_is_not_swallowed(agg, df):
    frame = df.assign(boot=1.0, jack=2.0)
    for obj in (frame, frame.groupby("k"), frame.groupby("k")["a"]):
        with pytest.raises(AttributeError, match="no_such_method"):
            agg(obj, lambda values: values.no_such_method())


def test_duplicate_index_labels_do_not_multiply_rows():
    x = pd.Series([1.0, 2.0, 3.0, 4.0], index=[5, 5, 5, 8])
    for obj, stat in ((x, len), (x.to_frame("x"), pdboot.stats.rows(len))):
        assert (obj.boot.fit(stat, n_resamples=50, rng=0).replicates == 4).all(axis=None)
        assert obj.jack.fit(stat).replicates.to_numpy().ravel().tolist() == [3] * 4


def test_influence_keeps_duplicate_labels():
    x = pd.Series([1.0, 2.0, 3.0, 10.0], index=[5, 5, 5, 8])
    assert x.jack.fit("mean").influence().index.tolist() == [5, 5, 5, 8]


@pytest.mark.parametrize(
    ("labels", "texts"),
    [
        (pd.Index(["a", "a"]), ["a", "a"]),
        (pd.Index([0, 1.5], dtype=object), ["0", "1.5"]),
        (pd.MultiIndex.from_tuples([("a", "x"), ("a", "y")]), ["a_x", "a_y"]),
    ],
    ids=["duplicate", "numbers", "multiindex"],
)
def test_a_row_for_each_column_whatever_its_label(agg, df, labels, texts):
    frame = df[["a", "b"]].set_axis(labels, axis=1)
    table = agg(frame)
    assert table["column"].tolist() == texts
    assert_allclose(table["estimate"], df[["a", "b"]].mean())
    table = agg(frame.groupby(df["j"].to_numpy()))
    assert table["column"].tolist() == texts * 2
    assert_allclose(table["estimate"], df.groupby("j")[["a", "b"]].mean().to_numpy().ravel())


def test_results_follow_edits_to_the_frame(agg):
    frame = pd.DataFrame({"x": [1.0, 2.0, 6.0]})
    assert agg(frame)["estimate"].tolist() == [3]
    frame.loc[2, "x"] = 9.0
    frame["y"] = [0.0, 1.0, 5.0]
    assert agg(frame)["estimate"].tolist() == [4, 2]


def test_fit_does_not_follow_edits_to_the_frame():
    frame = pd.DataFrame({"x": [1.0, 2.0, 6.0, 11.0, 4.0]})
    expected = frame.copy().boot.fit("mean", n_resamples=99, rng=0).summary(method="bca")
    fit = frame.boot.fit("mean", n_resamples=99, rng=0, method="percentile")
    frame.iloc[2, 0] = 900.0
    pd.testing.assert_frame_equal(fit.summary(method="bca"), expected)


@pytest.mark.parametrize("stat", ["mean", np.ptp])
def test_frame_is_not_kept_alive(agg, stat):
    frame = pd.DataFrame({"k": [0, 1] * 4, "x": np.arange(8.0)})
    alive = weakref.ref(frame)
    tables = [agg(frame, stat), agg(frame.groupby("k"), stat)]
    del frame
    gc.collect()
    assert alive() is None
    assert [len(table) for table in tables] == [2, 2]
