"""Plots, checked by comparing the artists drawn with the table; and the notebook repr."""

import io
import itertools
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy.special import ndtri

import pdboot
from pdboot.datasets import aircondit, cd4, gravity, nile, penguins

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
KINDS = ["forest", "hist", "qq", "influence", "jab"]
QUICK = {"n_resamples": 999, "rng": 0}


@pytest.fixture(scope="module")
def birds():
    columns = ["bill_length_mm", "body_mass_g"]
    return penguins().groupby("species")[columns].boot.fit(["mean", "std"], **QUICK)


@pytest.fixture(scope="module")
def hours():
    return aircondit()["hours"].boot.fit("mean", **QUICK)


def awkward():
    key = pd.Categorical(["usual"] * 5 + ["flat"] * 3 + ["one"] + ["infinite"] * 2)
    values = [1, 2, 3, 5, 9, 0.1, 0.1, 0.1, 7, 1, np.inf]
    frame = pd.DataFrame({"g": key.add_categories("none"), "y": values})
    return frame.groupby("g", observed=False)["y"]


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def segments(artist):
    return np.array(artist.get_segments()).reshape(-1, 2, 2)


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def texts(owner):
    return [text.get_text() for text in owner.texts]


def render(ax):
    canvas = FigureCanvasAgg(np.ravel(ax)[0].figure)
    canvas.draw()
    return canvas.get_renderer()


def assert_legible(ax, labels):
    renderer = render(ax)
    # Of the text alone: an annotation's own extent includes its line.
    boxes = [matplotlib.text.Text.get_window_extent(label, renderer) for label in labels]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_default_kind_follows_the_number_of_estimates(birds, hours):
    assert drawn(hours.plot(), "replicates")
    assert drawn(birds.plot(column="body_mass_g", statistic="mean"), "interval")
    assert drawn(birds.plot(group="Gentoo", column="body_mass_g", statistic="std"), "replicates")


@pytest.mark.parametrize("kind", KINDS)
def test_draws_on_the_axes_given_and_changes_no_global_state(hours, kind):
    before, ax = dict(matplotlib.rcParams), Figure().subplots()
    assert hours.plot(kind, ax=ax) is ax
    assert not pyplot.get_fignums()
    assert isinstance(hours.plot(kind), matplotlib.axes.Axes)
    assert len(pyplot.get_fignums()) == 1
    assert dict(matplotlib.rcParams) == before


def test_forest_has_a_panel_per_column_and_statistic(birds):
    axes, panels = birds.plot(), birds.summary().groupby(["column", "statistic"], sort=False)
    assert row_names(axes[0]) == ["Adelie", "Chinstrap", "Gentoo"]
    for ax, ((column, statistic), rows) in zip(axes, panels, strict=True):
        assert ax.get_xlabel() == f"{statistic} of {column}"
        lines = segments(*drawn(ax, "interval"))
        np.testing.assert_array_equal(lines[..., 0], rows[["ci_low", "ci_high"]])
        np.testing.assert_array_equal(lines[:, 0, 1], [0, 1, 2])
        np.testing.assert_array_equal(drawn(ax, "estimate")[0].get_xdata(), rows["estimate"])
        assert np.ptp(ax.get_xlim()) < 1.2 * np.ptp(lines[..., 0])
        assert ax.yaxis_inverted()


def test_forest_on_the_users_axes(birds):
    grid = Figure().subplots(2, 2)
    assert list(birds.plot(ax=grid)) == list(grid.ravel())
    ax = birds.plot(column="body_mass_g", ax=Figure().subplots())
    assert row_names(ax)[:3] == ["Adelie, mean", "Adelie, std", "Chinstrap, mean"]
    table = birds.summary().query("column == 'body_mass_g'")
    np.testing.assert_array_equal(drawn(ax, "estimate")[0].get_xdata(), table["estimate"])


def test_forest_of_several_methods_and_levels(birds):
    options = {"method": ["basic", "bca"], "confidence_level": [0.8, 0.975]}
    names = ["80% basic", "97.5% basic", "80% bca", "97.5% bca"]
    table = birds.summary(**options).query("column == 'body_mass_g' and statistic == 'std'")
    ax = birds.plot(column="body_mass_g", statistic="std", **options)
    lines = np.concatenate([segments(artist) for artist in drawn(ax, "interval")])
    from_top = lines[np.argsort(lines[:, 0, 1])]
    np.testing.assert_array_equal(from_top[..., 0], table[["ci_low", "ci_high"]])
    assert texts(ax.figure.legends[0]) == names


def test_the_intervals_of_one_estimate_get_a_row_and_a_note_each(hours):
    options = {"method": "percentile", "confidence_level": [0.9, 0.9999]}
    ax = hours.plot("forest", **options)
    lines = segments(*drawn(ax, "interval"))
    np.testing.assert_array_equal(lines[..., 0], hours.summary(**options)[["ci_low", "ci_high"]])
    assert row_names(ax) == ["90% percentile", "99.99% percentile"]
    notes = [(text.xy[1], text.get_text()) for text in ax.texts]
    assert notes == [(0, "unstable"), (1, "extreme_quantile, unstable")]


def test_a_list_of_groups_sets_their_order(birds):
    ax = birds.plot(group=["Gentoo", "Adelie"], column="body_mass_g", statistic="mean")
    assert row_names(ax) == ["Gentoo", "Adelie"]
    assert drawn(ax, "estimate")[0].get_xdata().round().tolist() == [5076, 3701]


def test_groups_of_several_keys_missing_keys_and_dates():
    fit = penguins().groupby(["species", "sex"], dropna=False)["body_mass_g"].jack.fit("mean")
    assert row_names(fit.plot())[:3] == ["Adelie, female", "Adelie, male", "Adelie, (missing)"]
    assert fit.plot(group=("Gentoo", "male")).get_title() == "species = Gentoo, sex = male"
    days = pd.Series(np.arange(60.0), pd.date_range("2024-01-01", periods=60))
    assert row_names(days.resample("MS").jack.fit("mean").plot()) == ["2024-01-01", "2024-02-01"]


def test_a_statistic_is_selected_by_name_or_as_it_was_given():
    stats = [np.ptp, pdboot.stats.quantile(0.9)]
    fit = nile()["flow"].boot.fit(stats, **QUICK)
    assert fit.plot(statistic=stats[0]).get_xlabel() == "ptp of flow"
    assert fit.plot(statistic=stats[1]).get_xlabel() == "quantile(0.9) of flow"


def test_an_output_that_some_groups_lack_keeps_its_row():
    frame = pd.DataFrame({"g": list("aaabbbb"), "y": np.arange(7.0)})
    fit = frame.groupby("g").boot.fit(
        pdboot.stats.rows(lambda d: {f"of {len(d)}": d["y"].mean()}), n_resamples=49, rng=0
    )
    assert [drawn(ax, "estimate")[0].get_xydata().tolist() for ax in fit.plot()] == [
        [[1, 0]],
        [[4.5, 1]],
    ]


@pytest.mark.parametrize(("alternative", "end"), [("less", 0), ("greater", 1)])
def test_an_open_interval_runs_to_the_edge(hours, alternative, end):
    bounds = hours.summary(alternative=alternative)[["ci_low", "ci_high"]].iloc[0].tolist()
    ax = hours.plot("forest", alternative=alternative)
    render(ax)
    line = segments(*drawn(ax, "interval"))[0, :, 0]
    assert (line[end], line[1 - end]) == (ax.get_xlim()[end], bounds[1 - end])
    assert drawn(ax, "open")[0].get_marker() == "<>"[end]
    (bound,) = drawn(hours.plot("hist", alternative=alternative), "bound")
    assert bound.get_xdata()[0] == bounds[1 - end]


def test_forest_keeps_awkward_groups_and_gives_their_notes():
    ax = awkward().boot.fit("mean", **QUICK).plot()
    assert row_names(ax) == ["flat", "infinite", "one", "usual", "none"]
    notes = {text.xy[1]: text.get_text() for text in ax.texts}
    assert notes == {0: "constant", 1: "nonfinite", 2: "single", 3: "unstable", 4: "empty"}
    assert segments(*drawn(ax, "interval"))[:, 0, 1].tolist() == [0, 3]
    hollow = drawn(ax, "estimate")[1]
    assert hollow.get_markerfacecolor() == "none"
    assert [7, 2] in hollow.get_xydata().tolist()
    assert_legible(ax, ax.texts)


@pytest.mark.parametrize(
    ("resampler", "kind"),
    [*(("boot", kind) for kind in KINDS), *(("jack", kind) for kind in KINDS[:-1])],
)
def test_every_awkward_group_can_be_drawn(resampler, kind):
    fit = getattr(awkward(), resampler).fit("mean")
    for group, note in {"flat": "constant", "one": "single", "none": "empty"}.items():
        ax = fit.plot(kind, group=group)
        assert note in ax.get_title() + "".join(texts(ax))
        assert not any(line.get_xdata().size for line in drawn(ax, "named"))
        render(ax)
    render(fit.plot(kind, group="infinite"))


@pytest.mark.parametrize("count", [1, 5, 60])
def test_long_labels_stay_distinct_and_apart(count):
    names = [f"Regional distribution centre {i} of the north-western area" for i in range(count)]
    values = pd.Series(np.arange(4.0 * count) % 7, name="y")
    fit = values.groupby(np.repeat(names, 4)).jack.fit("mean")
    ax = fit.plot("forest")
    assert len(set(row_names(ax))) == count
    assert_legible(ax, ax.get_yticklabels())
    assert ax.bbox.width > 0.45 * ax.figure.bbox.width


def test_a_small_axes_names_only_the_rows_it_has_room_for():
    fit = pd.Series(np.arange(600.0)).groupby(np.arange(600) // 3).jack.fit("mean")
    ax = fit.plot(ax=Figure().subplots())
    assert len(segments(*drawn(ax, "interval"))) == 200
    assert row_names(ax) == [str(tick) for tick in ax.get_yticks()]
    assert_legible(ax, ax.get_yticklabels())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("parse_math", [True, False])
def test_labels_stay_text(kind, parse_math):
    label = r"<b>$\nosuch{$"
    frame = pd.DataFrame({"g": label, label: [1.0, 2, 4, 9]}, index=[label] * 4)
    fit = frame.groupby("g").boot.fit("mean", **QUICK)
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": parse_math}):
        fit.plot(kind).figure.savefig(svg, format="svg")
    expected = 5 if kind in ("influence", "jab") else 2
    assert svg.getvalue().count(r"&lt;b&gt;$\nosuch{$") == expected


def test_notebook_repr_escapes_labels():
    frame = pd.DataFrame({"<i>": ["<b>", "$x$"] * 3, "<script>": np.arange(6.0)})
    for accessor in frame.groupby("<i>").boot, frame.groupby("<i>").jack:
        html = accessor.fit("mean")._repr_html_()
        for tag in "b", "i", "script":
            assert f"<{tag}>" not in html
            assert f"&lt;{tag}&gt;" in html
        assert "$x$" in html
        assert "mathjax_ignore" in html


def test_notebook_repr_is_compact():
    fit = pd.Series(np.arange(600.0)).groupby(np.arange(600) // 3).jack.fit("mean")
    assert fit._repr_html_().count("<tr") < 20


def test_hist_bins_the_replicates_and_marks_the_table(birds):
    ax = birds.plot(group="Gentoo", column="body_mass_g", statistic="std", method="basic")
    row = birds.summary(method="basic").iloc[-1]
    shares, edges, _ = drawn(ax, "replicates")[0].get_data()
    counts = np.histogram(birds.replicates.iloc[:, -1], edges)[0]
    np.testing.assert_allclose(shares, counts / 999, atol=1e-12)
    assert counts.sum() == 999
    assert drawn(ax, "estimate")[0].get_xdata()[0] == row["estimate"]
    assert [line.get_xdata()[0] for line in drawn(ax, "bound")] == [row["ci_low"], row["ci_high"]]
    assert texts(ax.get_legend()) == ["estimate", "95% basic"]


def test_hist_and_qq_weigh_exact_replicates():
    fit = pd.Series([0.0, 0, 3]).boot.fit("mean", n_resamples="exact")
    tops = segments(*drawn(fit.plot("hist"), "replicates"))[:, 1]
    np.testing.assert_allclose(tops, np.c_[0:4, np.array([8, 12, 6, 1]) / 27], atol=1e-12)
    z = drawn(fit.plot("qq"), "replicates")[0].get_xdata()
    assert z[-1] == pytest.approx(ndtri(1 - 1 / 54))
    fit = aircondit()["hours"].head(7).boot.fit("mean", n_resamples="exact")
    shares, edges, _ = drawn(fit.plot("hist"), "replicates")[0].get_data()
    expected = np.histogram(fit.replicates, edges, weights=fit.probabilities.to_numpy())[0]
    np.testing.assert_allclose(shares, expected, atol=1e-12)


def test_bins_hold_equally_many_values_of_a_lattice():
    fit = pd.Series(np.arange(900) % 3 == 0).boot.fit("mean", **QUICK)
    edges = drawn(fit.plot(), "replicates")[0].get_data().edges
    np.testing.assert_allclose(edges * 900 % 1, 0.5, atol=1e-6)


def test_wild_replicates_do_not_squeeze_the_histogram():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(5, 1, 20), "b": np.linspace(-1, 1, 20) + 0.36})
    fit = frame.boot.fit(pdboot.stats.ratio("a", "b"), rng=0, method="percentile")
    ax = fit.plot()
    shares = drawn(ax, "replicates")[0].get_data().values
    assert np.ptp(ax.get_xlim()) < np.ptp(fit.replicates.to_numpy()) / 10
    assert f"{100 * (1 - shares.sum()):.2g}% lie off the axis" in texts(ax.get_legend())


def test_qq_sets_the_replicates_against_normal_quantiles(hours):
    ax, values = hours.plot("qq"), hours.replicates.iloc[:, 0]
    z, y = drawn(ax, "replicates")[0].get_data()
    np.testing.assert_array_equal(y, np.sort(values))
    np.testing.assert_allclose(z, ndtri((np.arange(999) + 0.5) / 999), atol=1e-9)
    z, y = drawn(ax, "normal")[0].get_data()
    np.testing.assert_allclose(y, values.mean() + z * values.std(ddof=0))


@pytest.mark.parametrize("kind", ["delete-1", "delete-d", "infinitesimal"])
def test_a_jackknife_shows_its_pseudovalues(kind):
    fit = aircondit()["hours"].jack.fit("std", kind=kind)
    y = drawn(fit.plot("qq"), "replicates")[0].get_ydata()
    np.testing.assert_array_equal(y, np.sort(fit.pseudovalues.iloc[:, 0]))
    assert fit.plot("hist").get_ylabel() == "share of pseudovalues"
    y = drawn(fit.plot("influence"), "influence")[0].get_ydata()
    np.testing.assert_array_equal(y, fit.influence().iloc[:, 0])


def test_influence_skips_missing_rows_and_names_the_largest():
    birds = penguins().rename(lambda i: f"bird {i}")
    fit = birds.groupby("species")["body_mass_g"].boot.fit("std", **QUICK)
    ax = fit.plot("influence", group="Gentoo", n_labels=6)
    expected = fit.influence().iloc[:, 0][birds["species"] == "Gentoo"]
    x, y = drawn(ax, "influence")[0].get_data()
    np.testing.assert_array_equal(x, np.flatnonzero(expected.notna()))
    np.testing.assert_array_equal(y, expected.dropna())
    assert texts(ax) == expected.abs().nlargest(6).index.tolist()
    assert [text.xy[1] for text in ax.texts] == expected[texts(ax)].tolist()
    assert_legible(ax, ax.texts)
    assert not fit.plot("influence", group="Gentoo", n_labels=0).texts


def test_influence_keeps_row_order_under_strata():
    frame = gravity().sample(frac=1, random_state=0)
    fit = frame.jack.fit({"g": "mean"}, strata="series")
    ax, expected = fit.plot("influence"), fit.influence().iloc[:, 0]
    x, y = drawn(ax, "influence")[0].get_data()
    np.testing.assert_array_equal(y, expected.iloc[x])
    assert texts(ax)[0] == f"row {expected.abs().idxmax()}"


@pytest.mark.parametrize("kind", ["influence", "jab"])
def test_clusters_and_blocks_are_named(kind):
    frame = pd.DataFrame({"firm": list("abcdefghijkl") * 3, "y": np.arange(36.0) % 5})
    frame.loc[frame["firm"] == "h", "y"] += 50
    fit = frame.boot.fit("mean", cluster="firm", **QUICK)
    frame["firm"] = "changed"
    assert texts(fit.plot(kind, n_labels=1))[0].startswith("firm h")
    fit = nile().set_index("year")["flow"].boot.fit("mean", block=10, **QUICK)
    assert texts(fit.plot(kind, n_labels=1))[0].startswith("1871 to 1880")
    panel = pd.DataFrame({"day": np.arange(36).repeat(2), "y": np.arange(72.0) % 5})
    panel.loc[panel["day"].between(15, 17), "y"] += 50
    fit = panel.sample(frac=1, random_state=0).boot.fit("mean", block=3, cluster="day", **QUICK)
    assert texts(fit.plot(kind, n_labels=1))[0].startswith("day 15 to 17")


def test_jab_matches_the_resamples_that_lack_each_row():
    frame = pd.concat([cd4().assign(g="a"), (cd4() ** 2).assign(g="b")], ignore_index=True)
    fit = frame.groupby("g").boot.fit(pdboot.stats.corr("baseline", "oneyear"), rng=0)
    ax = fit.plot("jab", group="b", n_labels=1)
    values, indices = fit.replicates.iloc[:, 1].to_numpy(), fit.indices("b")
    pull = fit.influence().to_numpy()[20:, 0]
    without = [values[(indices != row).all(axis=1)] for row in range(20)]
    for percent in 5, 50, 84:
        x, y = drawn(ax, f"percentile {percent}")[0].get_data()
        expected = np.array([np.percentile(v, percent) - v.mean() for v in without])
        np.testing.assert_allclose(x, np.sort(pull) / pull.std())
        np.testing.assert_allclose(y, expected[np.argsort(pull)], atol=0.002)
    top = np.abs(pull).argmax()
    change = without[top].std(ddof=1) / fit.summary()["se"][1] - 1
    assert texts(ax) == [f"row {20 + top} (se {change:+.0%})"]


def test_jab_of_an_exact_fit_has_no_noise():
    ax = pd.Series([0.0, 1, 2, 30]).boot.fit("mean", n_resamples="exact").plot("jab", n_labels=1)
    change = np.std([0, 1, 2]) / np.std([0, 1, 2, 30]) - 1
    assert texts(ax) == [f"row 3 (se {change:+.0%})"]


def test_jab_thins_many_rows_but_keeps_the_ends():
    values = pd.Series(np.random.default_rng(0).lognormal(size=1500))
    ax = values.boot.fit("mean", **QUICK).plot("jab", n_labels=5)
    x = drawn(ax, "percentile 50")[0].get_xdata()
    expected = np.sort(values - values.mean()) / values.std(ddof=0)
    assert len(x) <= 200
    np.testing.assert_allclose(x[-20:], expected[-20:])
    assert_legible(ax, ax.texts)


def test_jab_says_when_there_are_too_few_resamples():
    ax = aircondit()["hours"].boot.fit("mean", n_resamples=9, rng=0).plot("jab")
    assert "raise n_resamples" in texts(ax)[0]


def test_durations_get_a_unit():
    fit = pd.to_timedelta(aircondit()["hours"], "s").boot.fit("mean", **QUICK)
    ax, row = fit.plot("forest"), fit.summary().iloc[0]
    assert ax.get_xlabel() == "mean of hours (minutes)"
    expected = [row[name].total_seconds() / 60 for name in ("ci_low", "ci_high")]
    np.testing.assert_allclose(segments(*drawn(ax, "interval"))[0, :, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("tz", [None, "Asia/Tokyo"])
def test_instants_lie_on_a_date_axis(tz):
    times = pd.Timestamp("2024-03-01", tz=tz) + pd.to_timedelta(aircondit()["hours"], "h")
    fit = times.boot.fit("mean", **QUICK)
    ax = fit.plot()
    expected = dates.date2num(fit.summary()["estimate"][0].to_pydatetime())
    assert drawn(ax, "estimate")[0].get_xdata()[0] == pytest.approx(expected, abs=1e-8)
    assert isinstance(ax.xaxis.get_major_formatter(), dates.ConciseDateFormatter)
    assert "(days)" in fit.plot("influence").get_ylabel()
    for kind in KINDS:
        render(fit.plot(kind))


def test_instants_close_together_count_from_a_second():
    start = pd.Timestamp("2024-03-01 10:00:05")
    ax = (start + pd.to_timedelta(aircondit()["hours"], "ns")).boot.fit("mean", **QUICK).plot()
    assert ax.get_xlabel() == "mean of hours (nanoseconds after 2024-03-01 10:00:05)"
    assert drawn(ax, "estimate")[0].get_xdata()[0] == pytest.approx(aircondit()["hours"].mean())


def test_times_and_numbers_get_panels_but_no_shared_axis():
    frame = aircondit().assign(wait=lambda d: pd.to_timedelta(d["hours"], "h"))
    fit = frame.jack.fit({"hours": "mean", "wait": "mean"})
    assert [ax.get_xlabel() for ax in fit.plot()] == ["mean of hours", "mean of wait (days)"]
    with pytest.raises(ValueError, match="cannot share an axis"):
        fit.plot(ax=Figure().subplots())


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"kind": "bar"}, ValueError, "kind must be one of 'forest'"),
        (
            {"kind": "qq", "statistic": "std", "ax": Figure().subplots()},
            ValueError,
            "group= .'Adelie'.* and column= ",
        ),
        ({"group": "Emperor"}, KeyError, "Adelie"),
        ({"column": "mass"}, KeyError, "choose from 'bill_length_mm', 'body_mass_g'"),
        ({"statistic": ["mean", "var"]}, KeyError, "statistic='var'"),
        ({"group": []}, ValueError, "empty list"),
        ({"confidence_level": 95}, ValueError, "pass 0.95"),
        ({"colour": "red"}, TypeError, "unknown option"),
        ({"n_labels": 2}, TypeError, "n_labels applies to"),
        ({"kind": "jab", "n_labels": -1}, ValueError, "at least 0"),
        ({"kind": "jab", "n_labels": "all"}, TypeError, "whole number"),
        ({"kind": "influence", "method": "bca"}, TypeError, "method does not apply"),
        ({"ax": Figure()}, TypeError, "ax must be a matplotlib Axes"),
        ({"ax": Figure().subplots(3)}, ValueError, "4 panel"),
    ],
)
def test_refusals_leave_no_figure(birds, keywords, error, message):
    with pytest.raises(error, match=message):
        birds.plot(**keywords)
    assert not pyplot.get_fignums()


def test_a_jackknife_refuses_jab():
    with pytest.raises(ValueError, match="jackknife fit; use .boot.fit"):
        cd4().jack.fit("mean").plot("jab")


def test_too_many_panels_or_none():
    wide = pd.DataFrame(np.arange(244.0).reshape(4, 61)).jack.fit("mean")
    with pytest.raises(ValueError, match="61 panels"):
        wide.plot()
    assert len(segments(*drawn(wide.plot(ax=Figure().subplots()), "interval"))) == 61
    with pytest.raises(ValueError, match="no estimates"):
        penguins().head(0).groupby("species")["year"].jack.fit("mean").plot()


def test_without_matplotlib_the_error_names_the_extra(hours, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pdboot\[plot\]"):
        hours.plot()


def test_matplotlib_is_imported_late_and_pyplot_only_for_a_new_figure():
    code = """
import sys, pdboot
fit = pdboot.datasets.city().jack.fit("mean")
assert "matplotlib" not in sys.modules
from matplotlib.figure import Figure
fit.plot(ax=Figure().subplots())
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
