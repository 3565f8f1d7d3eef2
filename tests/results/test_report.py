"""Reports: their digits, layout and marks, tables read back from files, and the exports."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pdboot
from pdboot import report
from pdboot.datasets import aircondit, penguins

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
QUICK = {"n_resamples": 999, "rng": 0}
SIZES = ["bill_length_mm", "body_mass_g"]


def cell(estimate, se, low, high, **options):
    table = pd.DataFrame([{"estimate": estimate, "se": se, "ci_low": low, "ci_high": high}])
    return report(table, **options).iloc[0, 0]


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(**options)))


def through_parquet(table):
    return pd.read_parquet(io.BytesIO(table.to_parquet()))


@pytest.mark.parametrize(
    ("values", "options", "text"),
    [
        ((3700.66, 37.2, 3628.9, 3775.4), {}, "3,701 [3,629, 3,775]"),
        ((123456, 2345, 118860, 128052), {}, "123,500 [118,900, 128,100]"),
        ((0.12345, 0.0996, -0.0004, 0.31), {}, "0.12 [0.00, 0.31]"),
        ((1.5, 9000, 1.21, 1.83), {}, "1.50 [1.21, 1.83]"),
        ((1.23456e-12, 2e-14, 1.19e-12, 1.27e-12), {}, "1.235e-12 [1.190e-12, 1.270e-12]"),
        ((1.04e20, 2e19, 6.4e19, 1.44e20), {}, "1.04e+20 [6.4e+19, 1.44e+20]"),
        ((5.04, 1, -np.inf, 6.66), {}, "5.0 [-∞, 6.7]"),
        ((123456, 0, 123456, 123456), {}, "123,456 [123,456, 123,456]"),
        ((1 / 3, np.nan, np.nan, np.nan), {}, "0.3333"),
        ((0, np.nan, np.nan, np.nan), {}, "0"),
        ((np.inf, np.nan, np.nan, np.nan), {}, "∞"),
        ((0.1234, 0.012, 0.1, 0.15), {"format": "percent"}, "12.3% [10.0%, 15.0%]"),
        ((0.0123, 0.012, -0.01, 0.04), {"format": "points"}, "+1.2 pp [-1.0 pp, +4.0 pp]"),
        ((1.032, 0.02, 0.99, 1.071), {"format": "lift"}, "+3.2% [-1.0%, +7.1%]"),
        ((3700.66, 37.2, 3628.9, 3775.4), {"digits": 1}, "3,700.7 [3,628.9, 3,775.4]"),
    ],
)
def test_digits_follow_the_error(values, options, text):
    assert cell(*values, **options) == text


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.floats(-1e6, 1e6), st.floats(1, 10), st.integers(-30, 30))
def test_the_text_is_within_a_twentieth_of_the_error(size, error, power):
    estimate, se = size * 10.0**power, error * 10.0**power
    values = [estimate, estimate - 2 * se, estimate + 2 * se]
    texts = re.split(r" \[|, ", cell(estimate, se, *values[1:]).rstrip("]"))
    found = [float(text.replace(",", "")) for text in texts]
    np.testing.assert_allclose(found, values, rtol=0, atol=0.0503 * se)


def test_a_row_per_group_and_a_column_per_result():
    table = penguins().groupby(["species", "sex"], dropna=False)[SIZES].jack.agg(["mean", "std"])
    before, made = table.copy(), report(table, digits=2)
    pd.testing.assert_frame_equal(table, before)
    assert type(table) is pd.DataFrame and isinstance(made, pd.DataFrame)
    assert made.shape == (8, 4) and made.index.names == ["species", "sex"]
    for row in table.dropna().itertuples():
        text = made[f"{row.statistic} of {row.column}"][row.species][row.sex]
        assert text.startswith(f"{row.estimate:,.2f} [{row.ci_low:,.2f}, {row.ci_high:,.2f}]")


def test_without_groups_the_columns_go_down():
    made = report(penguins()[SIZES].jack.agg(["mean", "std"]))
    assert (list(made.index), list(made.columns)) == (SIZES, ["mean", "std"])
    made = report(penguins()["body_mass_g"].boot.agg(lambda s: s.mean(), **QUICK))
    assert (list(made.index), list(made.columns)) == (["body_mass_g"], ["estimate"])


def test_a_key_goes_across():
    table = penguins().groupby(["species", "sex"])["body_mass_g"].jack.mean()
    made = report(table, columns="sex")
    assert list(made.columns) == ["female", "male"]
    assert made.to_numpy().ravel().tolist() == report(table).iloc[:, 0].tolist()


def test_a_key_may_be_named_like_a_field_of_the_layout():
    table = penguins().rename(columns={"sex": "interval"}).groupby("interval")["year"].jack.mean()
    assert (
        list(report(table).index)
        == list(report(table, columns="interval_key"))
        == ["female", "male"]
    )


def test_sorting_and_filtering_are_kept():
    table = penguins().groupby("species")["body_mass_g"].jack.mean()
    whole = report(table)
    some = table.sort_values("estimate", ascending=False).head(2)
    for changed in some, some.reset_index(), some.set_index("species"), some.assign(big=[1, 0]):
        pd.testing.assert_frame_equal(report(changed), whole.loc[["Gentoo", "Chinstrap"]])
    assert report(table.head(0)).empty


def test_stacked_tables_are_told_apart():
    one, other = (penguins()[rows::2].groupby("sex")["year"].jack.mean() for rows in (0, 1))
    made = report(pd.concat([one.assign(half="even"), other.assign(half="odd")]), columns="half")
    assert made["odd"].tolist() == report(other).iloc[:, 0].tolist()
    assert report(pd.concat({"even": one, "odd": other})).loc["odd"].equals(report(other))
    assert len(report(pd.concat([one, other]))) == 4


def test_each_method_and_level_has_a_column():
    hours = aircondit()["hours"]
    made = report(hours.boot.mean(method=["basic", "bca"], confidence_level=[0.8, 0.9], **QUICK))
    assert list(made) == [f"mean, {level}% {m}" for m in ("basic", "bca") for level in (80, 90)]
    alone = report(hours.boot.mean(method="basic", confidence_level=0.9, **QUICK))
    assert made.iloc[0, 1] == alone.iloc[0, 0]
    table = penguins().groupby("sex")["year"].jack.mean().assign(ci_method=["bca", "percentile"])
    assert repr(report(table)).endswith("In brackets: 95% bca or percentile interval")


def test_contrasts_have_p_values_and_a_lift():
    mass = penguins().groupby("species")["body_mass_g"]
    table = mass.jack.contrast("mean", "Adelie", kind="ratio")
    made = report(table, format="lift")
    assert list(made) == ["mean of body_mass_g vs Adelie", "p"]
    assert made["p"].tolist() == [f"{table['p_value'][0]:.3f}", "<0.001"]
    means = mass.mean()
    assert made.iloc[1, 0].startswith(f"{means['Gentoo'] / means['Adelie'] - 1:+.1%} [+")
    differences = mass.jack.contrast("mean", "Adelie")
    for own in differences, through_csv(differences.assign(p_value=[0.0, 0.0], ci_low=0.5)):
        with pytest.raises(ValueError, match="holds differences"):
            report(own, format="lift")
    with pytest.raises(ValueError, match="holds ratios"):
        report(through_csv(table), format="points")


def test_terms_go_down_and_a_test_needs_no_bounds():
    terms = {"g": list("aabb"), "column": ["Intercept", "x"] * 2, "statistic": "ols"}
    table = pd.DataFrame(terms | {"estimate": [1.0, 2, 3, 4], "p_value": [0.5, 0.04, 0, np.nan]})
    made = report(table)
    assert made.loc["b"].to_dict("list") == {"ols": ["3", "4"], "p": ["<0.001", ""]}
    assert list(report(table, columns="g")) == ["a", "p (a)", "b", "p (b)"]
    test = {"arm": "B", "reference": "A", "column": "y", "statistic": "mean", "n": 9}
    made = report(pd.DataFrame([test | {"estimate": 0.123456, "p_value": 0.0312, "note": ""}]))
    assert made.to_dict("index") == {"B": {"mean of y vs A": "0.1235", "p": "0.031"}}


def test_formats_and_digits_by_column_or_statistic():
    frame = penguins().assign(male=lambda d: d["sex"] == "male")[["male", "body_mass_g"]]
    table = frame.jack.agg(["mean", "sum"])
    made = report(table, format={"male": "percent", "sum": "number"}, digits={"sum": 0})
    assert [text.split()[0] for text in made.to_numpy().ravel()] == [
        *("48.8%", "168", "4,202", "1,437,000")
    ]


def test_notes_are_marked_and_explained():
    shops = pd.Categorical(list("aaabbbc"), list("abcd"))
    sales = pd.DataFrame({"shop": shops, "units": [4, 9, 5, 7, 7, 7, 2]})
    made = report(sales.groupby("shop", observed=False).boot.mean(**QUICK))
    assert made.iloc[1:, 0].tolist() == ["7 [7, 7] (b)", "2 (c)", "(d)"]
    assert repr(made).endswith(
        "(c) single: one unit, so no error can be estimated\n(d) empty: no rows"
    )
    for text in made.to_markdown(), made.to_html(), made._repr_html_():
        assert "(a) unstable: a few units decide the error" in text
    assert "unstable" not in repr(made.tail(2))


def test_a_narrow_terminal_hides_nothing():
    made = report(penguins().groupby("species")[SIZES].jack.agg(["mean", "std", "var"]))
    with pd.option_context("display.width", 80, "display.max_columns", 2):
        assert all(text in repr(made) for text in made.to_numpy().ravel())


def timed():
    wait = pd.to_timedelta(aircondit()["hours"], "min")
    start = pd.Timestamp("2024-03-01", tz="Asia/Tokyo")
    return aircondit().assign(wait=wait, end=start + wait, late=start + 1440 * wait)


def test_times():
    def text(column, **options):
        return report(timed()[column].jack.mean(**options)).iloc[0, 0].removesuffix(" (a)")

    assert text("hours") == "108 [22, 195]"
    assert text("wait") == "1.80 h [0.36 h, 3.24 h]"
    assert text("end") == "2024-03-01 01:48 [2024-03-01 00:22, 2024-03-01 03:15]"
    assert text("late") == "2024-06-17 [2024-03-22, 2024-09-11]"
    assert text("late", alternative="less").startswith("2024-06-17 [-∞, 2024-")


TABLES = {
    "groups": lambda: penguins().groupby(["species", "year"])[SIZES].jack.agg(["mean", "max"]),
    "unnamed": lambda: pd.Series(np.arange(90.0)).jack.mean(alternative="less", details=True),
    "contrast": lambda: penguins().groupby("year")[SIZES].jack.contrast("mean", 2007),
    "durations": lambda: timed()["wait"].jack.agg(["mean", "std"]),
    "instants": lambda: timed()["end"].jack.mean(alternative="greater"),
    "windows": lambda: aircondit()["hours"].rolling(9).jack.mean(confidence_level=[0.8, 0.9]),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_read_back_gives_the_same_report(name):
    table = TABLES[name]()
    for back in through_csv(table), through_csv(table, index=False), through_parquet(table):
        assert report(back).to_markdown() == report(table).to_markdown()


def test_a_table_that_mixes_numbers_and_times():
    table = timed().jack.agg({"hours": "mean", "wait": "mean", "end": "mean"})
    apart = [report(timed()[column].jack.mean()).iloc[0, 0] for column in ("hours", "wait", "end")]
    assert report(table)["mean"].tolist() == report(through_csv(table))["mean"].tolist() == apart


def test_a_dataset():
    values = xr.DataArray(np.arange(120.0).reshape(2, 60) % 7, {"lat": [0, 5]}, ("lat", "t"), "v")
    expected = report(values.to_series().groupby("lat").jack.mean())
    assert report(values.jack.mean(dim="t")).equals(expected)
    assert report(values[0].jack.mean()).iloc[0, 0] == expected.iloc[0, 0]


LABELS = ["#N/A", "<b>", "=1+1", "a|b *c* $d$ _e_", "{=1}", "007"]


@pytest.fixture
def hostile():
    frame = pd.DataFrame({"=g": LABELS * 3, "<i>": np.arange(18.0)})
    return report(frame.groupby("=g", sort=False).jack.mean())


def test_labels_stay_text_in_html_and_markdown(hostile, tmp_path):
    for text in hostile.to_html(), hostile._repr_html_(), hostile.to_markdown():
        assert "<b>" not in text and "<i>" not in text and "&lt;b" in text
    lines = hostile.to_markdown().splitlines()
    assert lines[5].startswith(r"| a\|b \*c\* \$d\$ \_e\_ |") and lines[7].startswith("| 007 ")
    hostile.to_markdown(tmp_path / "report.md")
    assert (tmp_path / "report.md").read_text("utf-8").splitlines() == lines


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_labels_stay_text_in_excel(hostile, engine, tmp_path):
    hostile.to_excel(tmp_path / "report.xlsx", engine=engine)
    sheet = openpyxl.load_workbook(tmp_path / "report.xlsx").active
    first = [cell for cell in sheet["A"] if cell.value]
    assert [cell.value for cell in first[:8]] == ["=g", *LABELS, "In brackets: 95% t interval"]
    assert {cell.data_type for cell in first} == {"s"}
    assert [cell.value for cell in sheet["B"][1:7]] == hostile.iloc[:, 0].tolist()


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_excel_takes_zoned_keys_and_leaves_other_formulas_alone(engine, tmp_path):
    days = pd.date_range("2024-01-01", periods=60, tz="UTC", name="month")
    frame = pd.DataFrame({"k": "=A1", "y": np.arange(60.0)}, days)
    made = report(frame.groupby("k")["y"].resample("MS").jack.mean())
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine=engine) as writer:
        pd.DataFrame([["=2+2"]]).to_excel(writer, index=False, header=False)
        made.to_excel(writer, startrow=2)
    sheet = openpyxl.load_workbook(tmp_path / "book.xlsx").active
    assert [sheet[name].data_type for name in ("A1", "A4", "A5")] == ["f", "s", "s"]
    assert sheet["B5"].value == "2024-02-01"


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda t: t["estimate"], {}, TypeError, "expected a result table"),
        (lambda t: t.drop(columns="estimate"), {}, ValueError, "has a column 'estimate'"),
        (lambda t: t.drop(columns="ci_low"), {}, ValueError, "keep both"),
        (lambda t: pd.concat([t, t], axis=1), {}, ValueError, "several columns"),
        (lambda t: t.assign(estimate="1,5"), {}, TypeError, "neither numbers nor times"),
        (lambda t: t, {"format": "%"}, ValueError, "format must be one of"),
        (lambda t: t, {"format": {"yeer": "percent"}}, KeyError, "did you mean 'year'"),
        (lambda t: t, {"digits": 1.5}, TypeError, "whole number"),
        (lambda t: t, {"columns": "sx"}, KeyError, "did you mean 'sex'"),
        (lambda t: timed()["wait"].jack.mean(), {"format": "percent"}, ValueError, "to times"),
    ],
)
def test_refusals(change, options, error, message):
    with pytest.raises(error, match=message):
        report(change(penguins().groupby("sex")["year"].jack.mean()), **options)


def test_names_of_the_users_own_stand_alone():
    birds = pdboot.datasets.penguins().dropna()
    a, b = (pdboot.metrics.roc_auc("sex", name) for name in ("body_mass_g", "bill_length_mm"))
    found = pdboot.report(
        birds.jack.agg(a=a, b=b, gain=a - b), format={"sex, body_mass_g": "percent"}
    )
    assert found.index.tolist() == ["a", "b", "gain"] and found.shape == (3, 1)
    assert ["%" in cell for cell in found.iloc[:, 0]] == [True, False, False]
    assert pdboot.report(birds.jack.agg(roc_auc=a, b=b)).index.tolist() == ["roc_auc", "b"]
    shape = pdboot.stats.ratio("bill_length_mm", "bill_depth_mm").rename("shape")
    table = birds.groupby("sex").jack.contrast(
        [shape, shape.rename("again")], "male", simultaneous="all"
    )
    assert next(iter(pdboot.report(table))) == "shape vs male"
    assert "adjusted for many comparisons" in repr(pdboot.report(table))


@pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
def test_a_share_of_none_is_marked_only_if_it_has_no_interval():
    none = pd.Series([False] * 15)
    assert "(a)" not in repr(pdboot.report(none.boot.mean(method="auto")))
    assert "(a)" in repr(pdboot.report(none.boot.mean()))
