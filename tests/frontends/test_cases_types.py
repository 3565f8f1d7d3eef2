"""Storage types, missing values, times and columns that are not numbers."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 199, "rng": 0}
LOCATED, SPREADS = ["estimate", "ci_low", "ci_high"], ["bias", "se", "jab_se"]
WHOLE = [250, 3, 17, 255, 0, 99, 201, 8]
GAPPY = [250, 3, None, 255, 0, 99, 201, 8]
FLAGS = [True, False, None, True, True, False, False, True]
DECIMALS = [None if value is None else Decimal(value) for value in GAPPY]
NA_AND_NAN = pd.arrays.FloatingArray(np.array([1, np.nan, 0, 4, 9, 2.5]), np.arange(6) == 2)

STORED = {
    **{
        dtype: (pd.Series(GAPPY, dtype=dtype), GAPPY)
        for dtype in ("Int64", "UInt8", "float32", "int16[pyarrow]", "double[pyarrow]", "object")
    },
    **{
        dtype: (pd.Series(WHOLE, dtype=dtype), WHOLE)
        for dtype in ("uint8", "uint64", "float16", ">f8", "Sparse[int]")
    },
    **{dtype: (pd.Series(FLAGS, dtype=dtype), FLAGS) for dtype in ("boolean", "bool[pyarrow]")},
    "bool": (pd.Series(WHOLE) > 50, [value > 50 for value in WHOLE]),
    "Float64": (pd.Series(NA_AND_NAN), [1, None, None, 4, 9, 2.5]),
    "Sparse[float]": (pd.Series(GAPPY).astype("Sparse[float]"), GAPPY),
    "Decimal": (pd.Series(DECIMALS), GAPPY),
    "decimal[pyarrow]": (pd.Series(DECIMALS, dtype=pd.ArrowDtype(pa.decimal128(5, 1))), GAPPY),
    "mixed objects": (pd.Series([1, 2.5, pd.NA, np.int8(4), True]), [1, 2.5, None, 4, 1]),
}


@pytest.mark.parametrize("name", STORED)
def test_any_storage_gives_the_float64_result(name):
    column, values = STORED[name]
    stored, floats = column.to_frame("x"), pd.DataFrame({"x": np.array(values, dtype=float)})
    wanted = ["mean", "sum", "median", "var", np.ptp]
    few = {"n_resamples": 39, "rng": 0}
    assert_frame_equal(stored.boot.agg(wanted, **few), floats.boot.agg(wanted, **few))
    assert_frame_equal(stored["x"].jack.agg(wanted), floats["x"].jack.agg(wanted))


def test_integers_do_not_overflow():
    table = pd.Series([2**62, 2**62, 2**61]).jack.agg(["sum", "mean"])
    assert_allclose(table["estimate"], [5 * 2.0**61, 5 * 2.0**61 / 3])


@pytest.fixture
def gappy():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=["x", "y", "z"])
    frame.loc[[1, 5, 6], "x"] = np.nan
    frame.loc[[6, 9], "y"] = np.nan
    return frame


def test_missing_values_are_dropped_per_column_before_drawing(gappy):
    table = gappy.boot.agg(["mean", "median"], **FEW)
    alone = [gappy[name].dropna().boot.agg(["mean", "median"], **FEW) for name in gappy]
    assert table["n"].tolist() == [17, 17, 18, 18, 20, 20]
    assert_frame_equal(table, pd.concat(alone, ignore_index=True))


def test_missing_values_are_dropped_over_the_columns_a_statistic_reads(gappy):
    table = gappy.boot.agg([stats.corr("x", "y"), stats.ratio("y", "z")], details=True, **FEW)
    assert table[["n", "n_missing"]].to_numpy().tolist() == [[16, 4], [18, 2]]
    complete = gappy.dropna().boot.corr("x", "y", **FEW)
    assert_frame_equal(table.loc[:0, complete.columns], complete)
    assert table["estimate"][1] == pytest.approx(gappy["y"].sum() / gappy["z"].drop([6, 9]).sum())


def test_apply_gets_rows_as_they_are(gappy):
    frame = gappy.assign(label=pd.Categorical(list("ab") * 10), count=pd.array(range(20), "Int8"))

    def gaps(rows):
        assert rows.dtypes.equals(frame.dtypes)
        return rows["x"].isna().sum()

    table = frame.boot.apply(gaps, n_resamples=39, rng=0)
    assert table[["n", "estimate"]].to_numpy().tolist() == [[20, 3]]
    assert table["se"].item() > 0


def test_skipna_false_makes_only_that_row_missing(gappy):
    for table in (gappy.boot.mean(skipna=False, **FEW), gappy.jack.median(skipna=False)):
        assert table["n"].tolist() == [20] * 3
        assert table[[*LOCATED, "se"]].isna().to_numpy().tolist() == [[m] * 4 for m in (1, 1, 0)]
        assert ["nonfinite" in note for note in table["note"]] == [True, True, False]


def test_timedeltas_whose_sum_overflows():
    days = pd.Series([60_000, 70_000, 80_000])
    spans = pd.Series(pd.to_timedelta(days, unit="D").astype("m8[ns]"))
    table, expected = spans.boot.mean(**FEW), days.boot.mean(**FEW)
    assert table["estimate"].item() == pd.Timedelta(days=70_000)
    for name in LOCATED + SPREADS:
        assert table[name].dtype.kind == "m"
        assert_allclose(table[name] / pd.Timedelta(days=1), expected[name], atol=1e-6)


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Paris"])
@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_datetimes_come_back_as_datetimes(zone, unit):
    # In Paris the clocks change among these hours.
    hours = pd.Series([0, 5, 9, np.nan, 30, 31, 44, 70])
    start, hour = pd.Timestamp("2024-03-30", tz=zone), pd.Timedelta(hours=1)
    times = (start + pd.to_timedelta(hours, unit="h")).dt.as_unit(unit)
    wanted = ["mean", "median"]
    for table, expected in (
        (times.boot.agg(wanted, **FEW), hours.boot.agg(wanted, **FEW)),
        (times.jack.agg(wanted), hours.jack.agg(wanted)),
    ):
        for name in LOCATED:
            assert str(table[name].dt.tz) == str(zone)
            assert_allclose((table[name] - start) / hour, expected[name], atol=1e-8)
        for name in table.columns.intersection(SPREADS):
            assert table[name].dtype.kind == "m"
            assert_allclose(table[name] / hour, expected[name], atol=1e-8)


@pytest.fixture
def dates():
    return pd.Series(pd.to_datetime(["2024-01-01", "2024-01-03", "2024-01-11"]), name="when")


def test_spread_of_datetimes_is_a_duration(dates):
    estimate = dates.jack.std()["estimate"]
    assert estimate.dtype.kind == "m"
    assert abs(estimate.item() - dates.std()) <= pd.Timedelta(1, "us")


def test_mixed_kinds_share_an_object_column(dates):
    frame = pd.DataFrame({"when": dates, "wait": dates - dates[0], "x": [1, 2, 6]})
    table = frame.jack.agg({"when": "mean", "wait": "mean", "x": "mean"})
    assert table["estimate"].dtype == object
    assert table["estimate"].tolist() == [pd.Timestamp("2024-01-05"), pd.Timedelta(days=4), 3]


@pytest.mark.parametrize("stat", ["sum", "var", "skew"])
def test_statistic_with_no_meaning_for_datetimes_is_refused(dates, stat):
    with pytest.raises(TypeError, match="when") as caught:
        dates.boot.agg(stat)
    assert stat in str(caught.value)


def test_numeric_and_boolean_columns_are_picked(gappy):
    frame = gappy.assign(name="Adelie", flag=gappy["z"] > 0, kind=pd.Categorical(list("ab") * 10))
    assert frame.boot.mean(**FEW)["column"].tolist() == ["x", "y", "z", "flag"]


def test_design_columns_are_not_summarised(gappy):
    frame = gappy.assign(s=np.arange(20) // 10, c=np.arange(20) // 2, w=2.0)
    for design in ({"strata": "s", "cluster": ["c"], "weights": "w"}, None):
        design = design or {"strata": frame["s"], "cluster": frame["c"], "weights": frame["w"]}
        assert frame.jack.mean(**design)["column"].tolist() == ["x", "y", "z"]
    assert frame.jack.agg({"w": "mean"}, weights="w")["estimate"].tolist() == [2]


@pytest.mark.parametrize(
    "cells",
    [
        ["1,5", "2,5"],
        ["$3", "$4"],
        [" 7 ", " 8 "],
        [1.5, "n/a"],
        pd.to_datetime(["2024-01-01", "2024-01-02"]),
        pd.to_timedelta([1, 2], unit="s"),
    ],
    ids=lambda cells: str(cells[0]),
)
def test_skipped_column_that_may_have_been_wanted_is_named(cells):
    frame = pd.DataFrame({"x": [1.0, 2.0], "doubtful": cells})
    for obj in (frame, frame.groupby(np.zeros(2))):
        with pytest.warns(UserWarning, match="'doubtful'"):
            assert obj.jack.mean()["column"].tolist() == ["x"]


def test_skipped_column_is_named_once_for_many_statistics():
    frame = pd.DataFrame({"x": np.arange(30.0), "price": "$3"})
    with pytest.warns(UserWarning, match="'price'") as caught:
        frame.jack.agg(["mean", "std", np.mean])
    assert len(caught) == 1


ASK_BY_NAME = {
    "series": lambda d: d["odd"].boot.mean(),
    "dict": lambda d: d.boot.agg({"odd": "mean"}),
    "group column": lambda d: d.groupby("k")["odd"].jack.mean(),
    "group columns": lambda d: d.groupby("k")[["x", "odd"]].boot.mean(),
    "pair": lambda d: d.boot.corr("x", "odd"),
}


@pytest.mark.parametrize("how", ASK_BY_NAME)
@pytest.mark.parametrize(
    ("cells", "fix"), [(list("abcd"), "to_numeric"), ([1j, 2, 3, 4], "np.real")], ids=["text", "j"]
)
def test_unusable_column_asked_for_by_name(how, cells, fix):
    frame = pd.DataFrame({"k": [0, 0, 1, 1], "x": [1.0, 2.0, 3.0, 5.0], "odd": cells})
    with pytest.raises(TypeError, match=f"'odd'.*{fix}"):
        ASK_BY_NAME[how](frame)


def test_apply_serves_a_statistic_of_text():
    words = pd.Series(list("aabab") * 4)
    table = words.boot.apply(lambda s: (s == "a").mean(), method="percentile", **FEW)
    expected = (words == "a").boot.mean(method="percentile", **FEW)
    assert_allclose(table[[*LOCATED, "se"]], expected[[*LOCATED, "se"]])
