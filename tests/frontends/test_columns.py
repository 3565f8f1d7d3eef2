import datetime as dt
import io
import pickle
from decimal import Decimal

import dateutil.tz
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pdboot._frontends.columns import NUMBER, Kind, label_text, to_floats, usable_columns


@pytest.mark.parametrize(
    "column",
    [
        *(
            pd.Series([1, None, 0], dtype=dtype)
            for dtype in ("Int64", "Float64", "boolean", "float32", "int8[pyarrow]", object)
        ),
        pd.Series([1, np.nan, 0], dtype="Sparse[float]"),
        pd.Series([True, None, False], dtype="bool[pyarrow]"),
        pd.Series([Decimal(1), Decimal("NaN"), np.False_]),
        pd.Series([Decimal(1), None, Decimal(0)], dtype=pd.ArrowDtype(pa.decimal128(5, 2))),
        pd.Series([True, pd.NA, 0.0]),
        pd.Series(pd.arrays.FloatingArray(np.array([1, np.nan, 0]), np.zeros(3, bool))),
    ],
    ids=lambda column: str(column.dtype),
)
def test_numbers(column):
    values, kind = to_floats(column, "x")
    np.testing.assert_array_equal(values, [1, np.nan, 0])
    assert values.dtype == np.float64 and kind == NUMBER
    assert usable_columns(pd.DataFrame({"text": list("abc"), "x": column}), []) == [1]


@pytest.mark.parametrize("dtype", ["uint8", "Sparse[int]", "float16", "longdouble"])
def test_numbers_with_none_missing(dtype):
    assert to_floats(pd.Series([255, 0], dtype=dtype), "x")[0].tolist() == [255, 0]


def test_floats_are_a_read_only_view():
    column = pd.Series([1.0, 2.0])
    values, _ = to_floats(column, "x")
    assert np.shares_memory(values, column.to_numpy()) and not values.flags.writeable
    column.iloc[0] = 3.0


def test_kinds_survive_pickling():
    assert pickle.loads(pickle.dumps(NUMBER)) == NUMBER
    kind = Kind("datetime", "ns", dt.UTC, 5)
    assert pickle.loads(pickle.dumps(kind)) == kind


def test_long_timedeltas():
    values, kind = to_floats(pd.Series(pd.to_timedelta([60_000, 70_000, 80_000], unit="D")), "x")
    assert kind.restore(np.array([values.mean()]))[0] == pd.Timedelta(days=70_000)
    assert kind.spread == kind


TIMES = pd.Series(pd.to_datetime([None, "2024-03-31 00:30:00", "2024-03-31 12:00:01"]))


@pytest.mark.parametrize(
    "column",
    [
        TIMES.dt.as_unit("s"),
        TIMES + pd.Timedelta(1, "ns"),
        TIMES.dt.tz_localize("Europe/Paris"),
        TIMES.dt.tz_localize(dateutil.tz.tzoffset(None, 3600)),
        TIMES.astype(object),
        TIMES.dt.tz_localize("Europe/Paris").astype(object),
        TIMES.astype("timestamp[ms][pyarrow]"),
        TIMES.dt.tz_localize("UTC").astype(pd.ArrowDtype(pa.timestamp("us", "Asia/Tokyo"))),
        TIMES - TIMES[1],
        (TIMES - TIMES[1]).astype(object),
        (TIMES - TIMES[1]).astype("duration[s][pyarrow]"),
    ],
    ids=lambda column: str(column.dtype),
)
def test_times_come_back_exactly(column):
    values, kind = to_floats(column, "x")
    back = pd.Series(kind.restore(values))
    assert back.isna().tolist() == [True, False, False]
    assert list(map(str, back[1:])) == list(map(str, column[1:]))
    assert kind.unit in ("us", "ns") and kind in {kind}
    assert pd.Series(kind.spread.restore(np.diff(values[1:])))[0] == column[2] - column[1]


@pytest.mark.parametrize("dtype", [object, "date32[pyarrow]"])
def test_dates(dtype):
    values, kind = to_floats(pd.Series([dt.date(1500, 1, 1), dt.date(1500, 1, 2)], dtype=dtype), "")
    assert kind.restore(np.array([values.mean()]))[0] == np.datetime64("1500-01-01T12")


def test_datetimes_further_apart_than_int64():
    column = pd.Series(np.array(["1700-01-01", "2250-01-01"], dtype="M8[ns]"))
    values, kind = to_floats(column, "x")
    assert values[1] > 2**63
    assert abs(kind.restore(values) - column.to_numpy()).max() < np.timedelta64(3, "us")


@pytest.mark.parametrize("kind", [Kind("timedelta", "us"), Kind("datetime", "ns", origin=2**62)])
def test_what_a_time_cannot_hold_is_nat(kind):
    back = kind.restore(np.array([[np.nan, np.inf, -1e300], [2.0**63, -(2.0**64), -1.4]]))
    assert np.isnat(back).tolist() == [[True] * 3, [True, True, False]]
    assert back[1, 2].astype(np.int64) == kind.origin - 1


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.Series([None, "red"]), "text, such as 'red'.*to_numeric"),
        (pd.Series(["1,5"]), "'1,5'.*decimal=','"),
        (pd.Series([1, "2"]), "'2'.*to_numeric"),
        (pd.Series([1j]), "complex.*np.real"),
        (pd.Series([1, 2], dtype="category"), "astype"),
        (pd.Series([[1], [2]] * 200), "list values"),
        (pd.Series(pd.period_range("2024", periods=2, freq="M")), "to_timestamp"),
        (pd.Series([TIMES[1], TIMES[1].tz_localize("UTC")]), "utc=True"),
        (pd.Series([], dtype="string"), "dtype string"),
    ],
)
def test_refusals_name_the_column_and_the_fix(column, message):
    with pytest.raises(TypeError, match=f"'price'.*{message}"):
        to_floats(column.rename("price"), "price")


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("cells", "fix"),
    [
        (["1,5"], "decimal=','"),
        (["1,234.5", "12"], "thousands=','"),
        (["1,234", "12"], "thousands=',' (or decimal=','"),
        (["1,234", "0,500"], "with decimal=','"),
        (["1.234", "12,5"], "decimal=',', thousands='.'"),
        (["1.234,5"], "decimal=',', thousands='.'"),
        (["1 234,5"], "decimal=',', thousands=' '"),
        (["1\u00a0234"], "thousands='\\xa0'"),
        (["$3"], "symbols"),
        (["3,50 \u20ac"], "symbols"),
        (["12%"], "symbols"),
        (["(3)"], "minus"),
        (["\u22124"], "non-ASCII"),
        ([" 7 "], "to_numeric"),
        (["1e-3", "n/a", "-", " "], "na_values=[' ', '-', 'n/a']"),
        (["1", "2", "see note"], "na_values=['see note']"),
        (["-"] * 5000 + ["3"] + ["-"] * 5000, "na_values=['-']"),
        ([None] * 5000 + ["3"] + [None] * 5000, "to_numeric"),
    ],
)
def test_numbers_as_text_are_never_dropped_in_silence(cells, fix, dtype):
    frame = pd.DataFrame({"x": 1.0, "price": pd.Series(cells, dtype=dtype)})
    with pytest.warns(UserWarning, match="'price'") as caught:
        assert usable_columns(frame, []) == [0]
    assert fix in str(caught[0].message)


def test_one_warning_names_every_doubtful_column():
    frame = pd.DataFrame(
        {
            "x": [1, 2],
            "when": TIMES[1:].to_numpy(),
            "mixed": [1.5, "high"],
            "z": [1j, 2],
            "grade": pd.Categorical([1, 2]),
            "cluster": ["1", "2"],
        }
    )
    with pytest.warns(UserWarning) as caught:
        assert usable_columns(frame, ["cluster"]) == [0]
    [warning] = caught
    assert [name for name in frame if repr(name) in str(warning.message)] == list(frame)[1:5]


def test_ordinary_text_is_skipped_quietly():
    cells = ["Adelie", "N14228", "2024-01-01", "01.02.2024", "10.0.0.1", "12 High St", "-", None]
    frame = pd.DataFrame({str(cell): [cell] for cell in cells}).assign(x=True, w=1)
    assert usable_columns(frame, ["w"]) == [len(cells)]


def test_fallbacks():
    assert usable_columns(pd.DataFrame({"k": "a", "t": TIMES}), []) == [1]
    assert usable_columns(pd.DataFrame(columns=["a", "b"]), []) == [0, 1]
    with pytest.raises(TypeError, match="no numeric.*'k'"):
        usable_columns(pd.DataFrame({"k": ["a"], "w": [1]}), ["w"])
    with pytest.raises(TypeError, match="sep="):
        usable_columns(pd.read_csv(io.StringIO("a;b\n1;2")), [])
    with pytest.raises(TypeError, match="decimal=','"):
        usable_columns(pd.DataFrame({"a": ["1,5"]}), [])


def test_label_text():
    labels = ["a", np.int64(3), None, ("a", 1), ("a", "")]
    assert [label_text(label) for label in labels] == ["a", "3", "", "a_1", "a"]
