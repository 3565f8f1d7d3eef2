"""Clusters, strata, weights and contrasts on awkward data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 199, "rng": 0}
NUMBERS = ["estimate", "bias", "se", "ci_low", "ci_high"]


@pytest.fixture
def df():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "school": list("abcd") * 3,
            "region": ["east", "east", "west", "west"] * 3,
            "share": rng.uniform(1, 3, 12),
            "x": rng.normal(size=12),
        }
    )


def test_equal_clusters_keep_the_number_of_rows(df):
    for stat in ({"x": len}, stats.rows(len)):
        assert (df.boot.fit(stat, cluster="school", **FEW).replicates == 12).all(axis=None)
        assert df.jack.fit(stat, cluster="school").replicates.iloc[:, 0].tolist() == [9] * 4


def test_clusters_are_drawn_whole(df):
    drawn = df.boot.fit({"x": "mean"}, cluster="school", **FEW).indices()
    counts = np.array([np.bincount(rows, minlength=12) for rows in drawn]).reshape(-1, 3, 4)
    assert (counts == counts[:, :1]).all()
    assert counts.max() > 1


def test_cluster_drawn_twice_has_two_ids(df):
    fit = df.boot.fit(stats.rows(lambda rows: rows["school"].nunique()), cluster="school", **FEW)
    assert (fit.replicates == 4).all(axis=None)


def test_cluster_ids_that_start_again_in_each_stratum(df):
    reused = df.assign(school=list("abab") * 3)
    with pytest.raises(ValueError, match=r"'school'.*cluster=\['region', 'school'\]"):
        reused.jack.mean(strata="region", cluster="school")
    table = reused.jack.mean(strata="region", cluster=["region", "school"])
    assert_frame_equal(table, df.jack.mean(strata="region", cluster="school"))


def test_cluster_whose_values_are_all_missing_is_dropped(df):
    gappy = df.assign(x=df["x"].mask(df["school"] == "b"))
    table = gappy.boot.agg({"x": "mean"}, cluster="school", **FEW)
    assert_frame_equal(table, gappy.dropna().boot.agg({"x": "mean"}, cluster="school", **FEW))


def test_one_cluster_gives_no_standard_error(df):
    one = np.zeros(12)
    for table in (df["x"].boot.mean(cluster=one, **FEW), df["x"].jack.mean(cluster=one)):
        assert table["estimate"].item() == pytest.approx(df["x"].mean())
        assert table[["se", "ci_low", "ci_high"]].isna().all(axis=None)
        assert table["note"].item() != ""


@pytest.mark.usefixtures("engine")
def test_strata_keep_their_sizes():
    small = np.isin(np.arange(42), [5, 30])
    frame = pd.DataFrame({"small": small, "x": np.random.default_rng(0).normal(size=42)})
    fit = frame.boot.fit("mean", strata="small", **FEW)
    drawn = fit.indices()
    assert drawn.shape == (199, 42)
    assert (small[drawn].sum(axis=1) == 2).all()
    assert_allclose(fit.replicates.iloc[:, 0], frame["x"].to_numpy()[drawn].mean(axis=1))
    assert "few_units" in fit.summary()["note"].item()


def test_stratum_of_one_row_is_noted(df):
    lone = np.arange(12) == 0
    for table in (df["x"].boot.mean(strata=lone, **FEW), df["x"].jack.mean(strata=lone)):
        assert "few_units" in table["note"].item()
        assert 0 < table["se"].item() < np.inf


@pytest.mark.usefixtures("engine")
def test_weights_travel_with_their_rows():
    x, w = np.array([2.0, 4.0, 10.0]), np.array([1.0, 1.0, 8.0])
    fit = pd.Series(x).boot.fit("mean", weights=w, **FEW)
    drawn = fit.indices()
    assert fit.summary()["estimate"].item() == pytest.approx(8.6)
    assert_allclose(fit.replicates.iloc[:, 0], np.average(x[drawn], weights=w[drawn], axis=1))
    assert (drawn == pd.Series(x).boot.fit("mean", **FEW).indices()).all()
    assert_allclose(pd.Series(x).jack.fit("mean", weights=w).replicates.T, [[84 / 9, 82 / 9, 3]])


def test_weights_are_aligned_by_label(df):
    table = df["x"].boot.mean(weights=df["share"][::-1], **FEW)
    assert_frame_equal(table, df.boot.agg({"x": "mean"}, weights="share", **FEW))


def test_function_that_cannot_take_weights_is_refused(df):
    with pytest.raises((TypeError, ValueError), match="weights"):
        df["x"].boot.agg(lambda values: values.mean(), weights=df["share"], **FEW)


def test_group_with_no_weight_spoils_no_other(df):
    frame = df.assign(share=df["share"].where(df["region"] == "west", 0))
    table = frame.groupby("region")["x"].jack.mean(weights="share")
    west = df[df["region"] == "west"]
    assert_allclose(table["estimate"], [np.nan, np.average(west["x"], weights=west["share"])])
    assert table["note"][0] != ""


@pytest.mark.parametrize("accessor", ["boot", "jack"])
@pytest.mark.parametrize(
    ("option", "column", "value"),
    [
        ("weights", "share", -1.0),
        ("weights", "share", np.inf),
        ("weights", "share", np.nan),
        ("cluster", "school", None),
        ("strata", "region", None),
    ],
)
def test_bad_design_value_names_the_column(df, accessor, option, column, value):
    df.loc[3, column] = value
    for obj, spec in ((df, column), (df.groupby(df.index % 2)["x"], column), (df["x"], df[column])):
        with pytest.raises(ValueError, match=column):
            getattr(obj, accessor).mean(**{option: spec})


def test_text_weights_name_the_column(df):
    with pytest.raises(TypeError, match="school"):
        df.boot.mean(weights="school")


@pytest.fixture
def arms():
    spend = pd.Series([3.1, 9.4, 4.7, 1.2, 15.8, 6.6, 5.3, 2.9, 0.4, 7.5, 3.8])
    return spend.groupby(np.array(list("aaaaaaabbbb")))


@pytest.mark.parametrize("stat", ["mean", "median"])
def test_contrast_is_mirrored(arms, stat):
    options = {"method": ["normal", "basic", "percentile", "bca"], "n_resamples": 999, "rng": 0}
    ab, ba = (arms.boot.contrast(stat, reference=key, **options) for key in "ba")
    assert set(ab["group"]) == set(ba["reference"]) == {"a"}
    assert_allclose(ab["estimate"], -arms.agg(stat).diff()["b"])
    assert_allclose(ab[["estimate", "bias"]], -ba[["estimate", "bias"]])
    assert_allclose(ab[["ci_low", "ci_high"]], -ba[["ci_high", "ci_low"]])
    assert_allclose(ab[["se", "p_value"]], ba[["se", "p_value"]])


def test_jackknife_contrast_is_mirrored(arms):
    ab, ba = (arms.jack.contrast("mean", reference=key) for key in "ba")
    assert ab["se"].item() == pytest.approx(np.hypot(*arms.sem()))
    assert_allclose(ab[["estimate", "ci_low", "ci_high"]], -ba[["estimate", "ci_high", "ci_low"]])
    assert_allclose(ab[["se", "p_value"]], ba[["se", "p_value"]])


def test_empty_group_spoils_no_other_contrast(arms):
    key = pd.Categorical(list("aaaaaaabbbb"), categories=["a", "unused", "b"])
    table = arms.obj.groupby(key, observed=False).boot.contrast("mean", reference="a", **FEW)
    assert table["group"].tolist() == ["unused", "b"]
    assert "empty" in table["note"][0] and table.loc[0, [*NUMBERS, "p_value"]].isna().all()
    assert_allclose(table[NUMBERS][1:], arms.boot.contrast("mean", reference="a", **FEW)[NUMBERS])


def test_unknown_reference_is_refused(arms):
    with pytest.raises((KeyError, ValueError), match="reference.*'control'"):
        arms.boot.contrast("mean", reference="control")
