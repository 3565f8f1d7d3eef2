"""Plots of result tables, and panels for a fit, checked by comparing the artists with the table."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import dates, pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import pdboot
from pdboot import plot
from pdboot.datasets import nile, penguins

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
QUICK = {"n_resamples": 199, "rng": 0}
BOUNDS = ["ci_low", "ci_high"]


@pytest.fixture(scope="module")
def sales():
    steps = np.arange(480)
    weeks = pd.date_range("2024-03-03", periods=6, freq="W", tz="Europe/Paris")
    y = np.random.default_rng(0).uniform(9, 11, 480) + steps % 2
    return pd.DataFrame({"week": weeks.repeat(80), "arm": np.where(steps % 2, "B", "A"), "y": y})


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def legend(ax):
    return [text.get_text() for text in ax.figure.legends[0].texts]


def line_of_no_effect(ax):
    return [line.get_xdata()[0] for line in drawn(ax, "null")]


def band_bounds(band):
    corners = pd.DataFrame(np.concatenate([path.vertices for path in band.get_paths()]))
    return corners.groupby(0)[1].agg(["min", "max"])


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv()))


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(0, 5), min_size=1, unique=True), st.booleans())
def test_any_rows_in_any_order_are_drawn_beside_their_names(rows, from_file):
    table = penguins().groupby(["species", "sex"])["body_mass_g"].jack.mean().take(rows)
    ax = plot(through_csv(table) if from_file else table, color=False, ax=Figure().subplots())
    assert row_names(ax) == (table["species"] + ", " + table["sex"]).tolist()
    lines = np.array(drawn(ax, "interval")[0].get_segments())
    np.testing.assert_allclose(lines[..., 0], table[BOUNDS])
    np.testing.assert_array_equal(lines[:, 0, 1], range(len(rows)))


def test_a_second_key_gets_the_colours():
    table = penguins().groupby(["species", "sex"])["body_mass_g"].jack.mean()
    before, ax = table.copy(), plot(table)
    pd.testing.assert_frame_equal(table, before)
    assert (row_names(ax), legend(ax)) == (["Adelie", "Chinstrap", "Gentoo"], ["female", "male"])
    for dots, (_, rows) in zip(drawn(ax, "estimate"), table.groupby("sex"), strict=True):
        np.testing.assert_array_equal(dots.get_xdata(), rows["estimate"])
        np.testing.assert_array_equal(dots.get_ydata().round(), [0, 1, 2])
    assert row_names(plot(table, color="species")) == ["female", "male"]
    nested = table.assign(sex=list("abcdef"))
    assert len(row_names(plot(nested))) == 6


def test_columns_may_get_the_colours():
    columns = ["bill_length_mm", "bill_depth_mm"]
    ax = plot(penguins().groupby("species")[columns].jack.mean(), color="column")
    assert (legend(ax), ax.get_xlabel()) == (columns, "mean")


@pytest.mark.parametrize(("kind", "null"), [("difference", 0), ("ratio", 1)])
def test_a_contrast_has_its_line_of_no_effect_in_view(kind, null):
    table = (
        penguins().groupby("species")["bill_depth_mm"].jack.contrast("mean", "Adelie", kind=kind)
    )
    for own in table, through_csv(table), table.tail(1):
        ax = plot(own)
        assert line_of_no_effect(ax) == [null] and ax.get_xlim()[0] < null < ax.get_xlim()[1]
        assert kind in ax.get_xlabel()
    assert line_of_no_effect(plot(table, null=False)) == []
    assert line_of_no_effect(plot(table, null=0.5)) == [0.5]


def test_a_contrast_of_unknown_kind_gets_a_warning_and_no_line():
    table = through_csv(penguins().groupby("sex")["body_mass_g"].jack.contrast("mean", "female"))
    with pytest.warns(UserWarning, match="pass null=0 or null=1"):
        assert line_of_no_effect(plot(table)) == []


def test_other_tables_have_a_line_only_at_the_value_tested():
    flow = nile()["flow"]
    assert line_of_no_effect(plot(flow.jack.mean())) == []
    assert line_of_no_effect(plot(flow.jack.mean(null=900))) == [900]


def test_terms_share_a_panel_and_a_test_shows_its_p_value():
    terms = {"g": list("aabb"), "column": ["Intercept", "x"] * 2, "statistic": "ols"}
    table = pd.DataFrame(terms | {"estimate": [1.0, 2, 3, 4], "ci_low": 0.5, "ci_high": 5.0})
    ax = plot(table)
    assert (row_names(ax), legend(ax)) == (["Intercept", "x"], ["a", "b"])
    assert (ax.get_xlabel(), line_of_no_effect(ax)) == ("ols coefficient", [0])
    assert drawn(ax, "estimate")[1].get_xdata().tolist() == [3, 4]
    tests = {"arm": ["B", "C"], "reference": "A", "column": "y", "statistic": "mean"}
    ax = plot(pd.DataFrame(tests | {"estimate": [0.4, 0.1], "p_value": [1e-4, 0.4]}))
    assert [text.get_text() for text in ax.texts] == ["p < 0.001", "p = 0.400"]
    assert line_of_no_effect(ax) == [0]


@pytest.mark.parametrize("change", [lambda t: t, through_csv, lambda t: t.sort_values("se")])
def test_times_get_a_band_for_each_colour(sales, change):
    table = sales.groupby(["week", "arm"])["y"].jack.mean()
    ax = plot(change(table))
    for arm, line, band in zip(legend(ax), drawn(ax, "estimate"), drawn(ax, "band"), strict=False):
        rows = table[table["arm"] == arm]
        days = dates.date2num([week.to_pydatetime() for week in rows["week"]])
        np.testing.assert_allclose(line.get_xydata(), np.c_[days, rows["estimate"]], rtol=1e-12)
        np.testing.assert_allclose(band_bounds(band), rows[BOUNDS])
    assert sorted(legend(ax)) == ["95% t", "A", "B"] and len(drawn(ax, "band")) == 2


@pytest.mark.parametrize(
    ("keys", "banded"),
    [
        (pd.period_range("2024", periods=6, freq="Q"), True),
        (pd.period_range("2024", periods=6, freq="W").astype(str), True),
        (pd.period_range("2024", periods=6, freq="M").astype(str), True),
        (pd.date_range("2024", periods=6).date, True),
        (pd.to_timedelta(range(6), "h"), True),
        (np.arange(6) / 2, True),
        (pd.Categorical(range(6)), False),
        ([3, 1, 2, 5, 4, 0], False),
        ([f"20{year}-{year + 1}" for year in range(20, 26)], False),
    ],
)
def test_which_keys_get_a_band(sales, keys, banded):
    ax = plot(sales.groupby("week")["y"].jack.mean().assign(week=keys))
    assert bool(drawn(ax, "band")) == banded
    ax.figure.canvas.draw()


def test_kind_and_x_override_the_choice(sales):
    table = sales.groupby("week")["y"].jack.mean()
    assert len(row_names(plot(table, "forest"))) == 6
    assert not drawn(plot(table.head(2)), "band") and drawn(plot(table.head(2), "band"), "band")
    table.insert(0, "dose", [1, 2, 3, 4, 6, 5])
    assert plot(table.assign(week=table["week"][0]), x="dose").get_xlabel() == "dose"
    assert drawn(sales.groupby("week")["y"].jack.fit("mean").plot("band"), "band")


def test_a_band_has_gaps_and_marks_its_notes():
    values = pd.Series([1, 2, 4, 3, np.nan, np.nan, np.nan, 5, 5, 5, 7, 6.0], name="y")
    table = values.rolling(3, min_periods=2).jack.mean()
    ax = plot(table)
    np.testing.assert_array_equal(drawn(ax, "estimate")[0].get_ydata(), table["estimate"])
    assert len(drawn(ax, "band")[0].get_paths()) == 2
    noted = table.dropna(subset="estimate").query("note != ''")
    assert drawn(ax, "noted")[0].get_xdata().tolist() == noted["window"].tolist()
    assert "constant" in legend(ax)[-1] and "min_periods" not in legend(ax)[-1]


def test_bands_of_several_levels_of_contrasts_and_of_one_side(sales):
    arms = sales.groupby(["week", "arm"])["y"]
    table = arms.jack.contrast("mean", {"arm": "A"}, confidence_level=[0.8, 0.95])
    ax = plot(table)
    for band, (_, rows) in zip(drawn(ax, "band"), table.groupby("ci_level"), strict=True):
        np.testing.assert_allclose(band_bounds(band), rows[BOUNDS])
    assert drawn(ax, "null")[0].get_ydata()[0] == 0 > ax.get_ylim()[0]
    ax = plot(sales.groupby("week")["y"].jack.mean(alternative="less"))
    assert (band_bounds(*drawn(ax, "band"))["min"] == ax.get_ylim()[0]).all()


def test_many_series_get_a_panel_each_and_a_missing_key_is_told(sales):
    table = sales.groupby([sales.index % 7, "week"])["y"].jack.mean()
    axes = plot(table)
    assert [ax.get_title() for ax in axes] == [f"group = {i}" for i in range(7)]
    np.testing.assert_array_equal(drawn(axes[6], "estimate")[0].get_ydata(), table["estimate"][-6:])
    assert len(drawn(plot(table, color="group"), "band")) == 7
    table.loc[0, "week"] = pd.NaT
    assert legend(plot(table)[0])[-1] == "1 with a missing key not drawn"


def test_durations_read_back_as_text_keep_their_unit(sales):
    table = pd.to_timedelta(sales["y"], "h").groupby(sales["arm"]).jack.mean()
    ax = plot(through_csv(table))
    assert ax.get_xlabel() == "mean of y (hours)"
    expected = sales.groupby("arm")["y"].mean()
    np.testing.assert_allclose(drawn(ax, "estimate")[0].get_xdata(), expected)


def test_labels_in_a_legend_stay_text(sales):
    names = {"A": r"$\nosuch{$", "B": "_hidden"}
    table = sales.replace({"arm": names}).groupby(["week", "arm"])["y"].jack.mean()
    for kind in "forest", "band":
        ax = plot(table.rename(columns={"arm": r"$\arm$"}), kind)
        ax.figure.canvas.draw()
        assert legend(ax)[:2] == [r"\$\nosuch{\$", "_hidden"]


@pytest.mark.parametrize("kind", ["forest", "hist", "qq", "influence", "jab"])
def test_no_text_reads_lambda(kind):
    fit = nile()["flow"].head(20).boot.fit([lambda s: s.mean(), lambda s: s.std()], **QUICK)
    for axes in fit.plot(kind), [fit.plot(ax=Figure().subplots())]:
        texts = [text.get_text() for text in axes[0].figure.findobj(Text)]
        assert any("estimate 2" in text for text in texts)
        assert not any("lambda" in text for text in texts)


@pytest.mark.parametrize("kind", ["hist", "qq", "influence", "jab"])
def test_each_estimate_has_the_panel_that_it_would_have_alone(kind):
    fit = penguins().groupby("species")["body_mass_g"].boot.fit("mean", **QUICK)
    for axes in fit.plot(kind), fit.plot(kind, ax=Figure().subplots(3)):
        for ax, species in zip(axes, ["Adelie", "Chinstrap", "Gentoo"], strict=True):
            alone = fit.plot(kind, group=species, ax=Figure().subplots())
            assert ax.get_title() == alone.get_title() == f"species = {species}"
            for line, expected in zip(ax.lines, alone.lines, strict=True):
                np.testing.assert_array_equal(line.get_xydata(), expected.get_xydata())


def test_panels_share_a_legend_and_have_a_limit():
    axes = penguins().groupby("sex")["body_mass_g"].boot.fit("mean", **QUICK).plot("hist")
    assert legend(axes[0]) == ["estimate", "95% bca"] and axes[0].get_legend() is None
    with pytest.raises(ValueError, match="61 panels.*choose with column="):
        pd.DataFrame(np.arange(244.0).reshape(4, 61)).jack.fit("mean").plot("hist")


def test_a_surveys_domain_shows_its_own_clusters_and_its_error(sales):
    psu = np.arange(480) // 20
    frame = sales.assign(psu=psu, h=psu // 8, w=1.0 + psu % 3)
    frame.loc[frame["psu"].isin([3, 23]), "arm"] = "A"
    frame.loc[(frame["psu"] == 9) & (frame["arm"] == "B"), "y"] += 30
    survey = pdboot.Survey(strata="h", cluster="psu", weights="w")
    fit = frame.groupby("arm")["y"].jack.fit("mean", survey=survey)
    ax, own = fit.plot("influence", group="B", n_labels=1), frame[frame["arm"] == "B"]
    assert ax.texts[0].get_text() == "psu 9"
    x, y = drawn(ax, "influence")[0].get_xydata().T
    rests = (own[own["psu"] != left] for left in own["psu"].unique())
    assert np.corrcoef(y[~np.isnan(y)], [np.average(d.y, weights=d.w) for d in rests])[0, 1] < -0.9
    expected = fit.influence().iloc[own.index, 0].groupby(own["psu"]).first()
    np.testing.assert_array_equal(y[np.argsort(x)][:22], expected)
    row = fit.summary().iloc[1]
    values = drawn(fit.plot("qq", group="B"), "replicates")[0].get_ydata()
    assert np.sqrt(np.mean((values - row["estimate"]) ** 2)) == pytest.approx(row["se"])


@pytest.mark.parametrize("options", [{"frequencies": "year"}, {"scheme": scipy.stats.norm}])
def test_counted_and_parametric_fits_show_their_replicates(options):
    fit = nile().boot.fit({"flow": "mean"}, **QUICK, **options)
    values = drawn(fit.plot("qq"), "replicates")[0].get_ydata()
    np.testing.assert_array_equal(values, np.sort(fit.replicates.iloc[:, 0]))
    pulls = drawn(fit.plot("influence"), "influence")[0].get_ydata()
    np.testing.assert_allclose(pulls, nile()["flow"] - fit.summary()["estimate"][0], atol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"kind": "hist"}, ValueError, "make a fit"),
        ({"kind": "band"}, ValueError, "needs a key of times or numbers"),
        ({"x": "arm"}, ValueError, "must be a key of times or numbers"),
        ({"kind": "forest", "x": "arm"}, TypeError, "x applies to kind='band'"),
        ({"color": "arms"}, KeyError, "did you mean 'arm'"),
        ({"color": "shop"}, ValueError, "11 values"),
        ({"null": "none"}, TypeError, "null must be a number"),
        ({"ax": Figure().subplots(2)}, ValueError, "1 panel"),
    ],
)
def test_refusals_leave_no_figure(sales, keywords, error, message):
    table = (
        sales.assign(shop=(sales.index % 11).astype(str)).groupby(["shop", "arm"])["y"].jack.mean()
    )
    with pytest.raises(error, match=message):
        plot(table, **keywords)
    with pytest.raises(ValueError, match="no rows to plot"):
        plot(table.head(0))
    assert not pyplot.get_fignums()
