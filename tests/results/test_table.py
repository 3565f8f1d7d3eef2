"""The result table: its shape, dtypes, record of options, warning and round trips."""

import contextlib
import io
import itertools
import json
import pickle
import sqlite3
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdboot
from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 199, "rng": 0}
BOOT = ["column", "statistic", "n", "estimate", "bias", "se", "jab_se"]
BOOT += ["ci_low", "ci_high", "ci_method", "ci_level", "note"]
JACK = [name for name in BOOT if name != "jab_se"]
DETAILS = {"n_missing", "bias_corrected", "acceleration"}
BOOT_DETAILS = DETAILS | {"z0", "n_resamples", "n_failed", "mc_se", "mc_low", "mc_high"}


@pytest.fixture
def df():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"k": list("ba") * 30, "x": rng.normal(size=60), "y": rng.normal(size=60)})


def test_columns(df):
    assert list(df.boot.mean(**FEW)) == list(df["x"].boot.mean(**FEW)) == BOOT
    assert list(df.groupby("k").boot.mean(jab=False, **FEW)) == ["k", *BOOT]
    assert list(df.groupby("k").jack.mean()) == ["k", *JACK]
    assert set(df.boot.mean(details=True, **FEW)) == {*BOOT, *BOOT_DETAILS}
    assert set(df.jack.mean(details=True)) == {*JACK, *DETAILS}
    contrast = df.groupby("k").boot.contrast("mean", reference="a", **FEW)
    assert set(contrast) == {"k", *BOOT, "reference", "p_value"}


def test_dtypes(df):
    table = df.boot.mean(details=True, **FEW)
    assert type(table) is pd.DataFrame
    for name, column in table.items():
        if name in ("column", "statistic", "ci_method", "note"):
            assert column.dtype == pd.Series(["text"]).dtype, name
        else:
            counts = name in ("n", "n_missing", "n_resamples", "n_failed")
            assert column.dtype == (np.int64 if counts else np.float64), name


def test_rows_nest_by_group_column_statistic_method_and_level(df):
    axes = [["b", "a"], ["y", "x"], ["std", "mean"], ["percentile", "normal"], [0.9, 0.5]]
    by = df.groupby("k", sort=False)[axes[1]]
    table = by.boot.agg(axes[2], method=axes[3], confidence_level=axes[4], **FEW)
    labels = table[["k", "column", "statistic", "ci_method", "ci_level"]]
    assert list(labels.itertuples(index=False, name=None)) == list(itertools.product(*axes))
    pd.testing.assert_index_equal(table.index, pd.RangeIndex(32), exact=True)
    for row in table.itertuples():
        options = {"method": row.ci_method, "confidence_level": row.ci_level, **FEW}
        alone = df[df["k"] == row.k].groupby("k")[row.column].boot.agg(row.statistic, **options)
        assert_allclose(alone[["estimate", "ci_low"]], [[row.estimate, row.ci_low]])


def test_labels_of_columns_and_statistics(df):
    def labels(table):
        return table[["column", "statistic"]].to_numpy().tolist()

    assert labels(df["x"].rename(None).jack.mean()) == [["", "mean"]]
    assert labels(df["x"].jack.quantile([0.9, 0.1])) == [
        ["x", "quantile(0.9)"],
        ["x", "quantile(0.1)"],
    ]
    assert labels(df.jack.ratio("y", "x")) == [["y, x", "ratio"]]
    assert labels(df.jack.agg({"y": ["max", np.ptp], "x": "sum"})) == [
        ["y", "max"],
        ["y", "ptp"],
        ["x", "sum"],
    ]


def test_agg_is_the_summary_of_a_fit(df):
    by, wanted = df.groupby("k"), ["mean", "median", stats.corr("x", "y")]
    for accessor, options in ((by.boot, FEW), (by.jack, {})):
        fit = accessor.fit(wanted, **options)
        assert_frame_equal(fit.summary(), accessor.agg(wanted, **options))
        assert_frame_equal(pickle.loads(pickle.dumps(fit)).summary(), fit.summary())
        assert fit.replicates.shape[1] == len(fit.summary()) == 10


DEGENERATE = {
    "no rows": lambda d: d[:0],
    "one row a group": lambda d: d[:2],
    "all missing": lambda d: d.assign(x=d["x"].where(d["y"] > 99)),
    "constant": lambda d: d.assign(x=d["x"][0]),
}
CALLS = {
    "boot": lambda d: d[["x"]].boot.agg(["mean", "max"], details=True, **FEW),
    "jack": lambda d: d["x"].jack.agg(["mean", "median"], details=True),
    "grouped boot": lambda d: d.groupby("k")["x"].boot.median(details=True, **FEW),
    "grouped jack": lambda d: d.groupby(["k", d["y"] > 99])["x"].jack.std(details=True),
    "clusters": lambda d: d.groupby("k")["x"].boot.mean(cluster=d.index // 4, **FEW),
    "function": lambda d: d.groupby("k")["y"].jack.agg(np.ptp, raw=True),
    "apply": lambda d: d.groupby("k").jack.apply(len),
    "pair": lambda d: d.assign(z=d.index).groupby("k").boot.corr("y", "z", **FEW),
    "fit": lambda d: d.groupby("k")["x"].boot.fit("mean", **FEW).summary(),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("times", [False, True], ids=["numbers", "datetimes"])
def test_columns_and_dtypes_do_not_depend_on_the_values(df, call, times):
    if times:
        df["x"] = pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + pd.to_timedelta(df["x"], unit="D")
    expected = CALLS[call](df).dtypes.to_dict()
    for name, degrade in DEGENERATE.items():
        assert list(CALLS[call](degrade(df)).dtypes.items()) == list(expected.items()), name


def test_no_groups_give_no_rows(df):
    assert len(df[:0].groupby("k").boot.mean()) == 0
    assert df[:0].boot.mean()["note"].tolist() == ["empty"] * 2


@pytest.mark.parametrize(
    "dtype", ["int8", "Int64", "float32", "bool", "category", "M8[s]", "string"]
)
def test_keys_keep_their_dtype(df, dtype):
    df["k"] = pd.Series([0, 1] * 30).astype(dtype)
    for frame in (df, df[:0]):
        assert frame.groupby("k", observed=True).jack.mean()["k"].dtype == df["k"].dtype


def test_attrs_record_the_call_as_json(df):
    table = df.boot.mean(
        n_resamples=np.int64(99),
        confidence_level=np.array([0.8, 0.9]),
        method="student",
        studentize=lambda values: 1.0,
        cluster=df.index % 20,
        strata="k",
        rng=np.int64(7),
    )
    record = table.attrs["pdboot"]
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    assert (record["version"], record["seed"]) == (pdboot.__version__, 7)
    assert '"n_resamples": 99' in json.dumps(record)


@pytest.mark.parametrize(
    "make",
    [
        lambda: None,
        lambda: 2**100,
        lambda: [1, 2, 3],
        lambda: np.random.default_rng(1),
        lambda: np.random.SeedSequence(1),
        lambda: np.random.PCG64(1),
    ],
    ids=["None", "big", "list", "Generator", "SeedSequence", "BitGenerator"],
)
def test_recorded_seed_repeats_the_table(df, make):
    table = df.groupby("k").boot.mean(n_resamples=99, rng=make())
    seed = json.loads(json.dumps(table.attrs["pdboot"]))["seed"]
    assert_frame_equal(df.groupby("k").boot.mean(n_resamples=99, rng=seed), table, check_exact=True)


def test_tables_concatenate(df):
    tables = [df.boot.mean(**FEW), df.boot.median(**FEW), df[:0].boot.mean(**FEW)]
    assert pd.concat(tables).dtypes.equals(tables[0].dtypes)


def test_one_warning_counts_all_notes():
    x = pd.Series([*range(37), *[1.0] * 22, np.nan]).groupby(np.r_[:37, 37:48, 37:48, 48])
    for call in (x.boot.mean, x.jack.mean, lambda: x.boot.fit("mean").summary()):
        with pytest.warns(pdboot.ResamplingWarning) as caught:
            call()
        [warning] = caught
        for word in ("37", "single", "11", "constant", "empty"):
            assert word in str(warning.message)
        assert warning.filename == __file__


def test_clean_data_raises_no_warning(df):
    df["y"] = df["y"].clip(-2, 2)  # one far value would decide the error of a spread of 30 rows
    by, wanted = df.groupby("k"), ["mean", "sum", "std", "var", stats.corr("x", "y")]
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        tables = [by.boot.agg([*wanted, "median"], rng=0), by.jack.agg(wanted)]
    assert {note for table in tables for note in table["note"]} == {""}


@pytest.fixture
def table(df):
    odd = pd.DataFrame({"k": ["lone", "flat", "flat", "none"], "x": [1, 2, 2, np.nan]})
    by = pd.concat([df[["k", "x"]], odd]).groupby("k")
    table = by.boot.agg(["mean", stats.quantile(0.9)], details=True, alternative="less", **FEW)
    assert table["se"].isna().any() and np.isinf(table["ci_low"]).any()
    return table


def test_parquet_round_trip(table, tmp_path):
    table.to_parquet(tmp_path / "table.parquet")
    back = pd.read_parquet(tmp_path / "table.parquet")
    assert_frame_equal(back, table, check_exact=True)
    assert back.attrs == table.attrs


def test_parquet_round_trip_of_times(tmp_path):
    when = pd.Series(pd.date_range("2024-01-01", periods=9, freq="17h", tz="UTC"), name="when")
    table = when.groupby(pd.Categorical(list("aaaabbbbc")), observed=True).boot.mean(**FEW)
    table.to_parquet(tmp_path / "table.parquet")
    assert_frame_equal(pd.read_parquet(tmp_path / "table.parquet"), table)


def test_csv_round_trip(table):
    back = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    # CSV cannot tell an empty note from a missing one.
    assert_frame_equal(back.fillna({"note": ""}), table, rtol=1e-12, atol=0)


def test_sqlite_round_trip(table):
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        table.to_sql("results", connection, index=False)
        back = pd.read_sql("select * from results", connection)
    # A column of nothing but NULL comes back untyped.
    untyped = table.columns[table.isna().all()]
    assert_frame_equal(back.astype(dict.fromkeys(untyped, float)), table, check_exact=True)


def test_labels_stay_text_in_the_notebook_repr(df):
    def spread(values):
        return values.std()

    spread.__name__ = "<u>spread</u>"
    frame = pd.DataFrame({"<i>k</i>": df["k"] + "<script>", "<b>x</b>": df["x"], "$y$": df["y"]})
    by = frame.groupby("<i>k</i>")
    for fit in (by.boot.fit(spread, n_resamples=19, rng=0), by.jack.fit(spread)):
        page = fit._repr_html_()
        for tag in ("b", "i", "u", "script"):
            assert f"&lt;{tag}&gt;" in page
        for markup in ("<b>x", "<i>k", "<u>spread", "<script>"):
            assert markup not in page
        # MathJax 2 and 3 each leave alone an element with their own class.
        assert "$y$" not in page or ("tex2jax_ignore" in page and "mathjax_ignore" in page)
