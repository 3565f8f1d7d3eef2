"""Survey designs and supplied replicates, against R's survey package and against theory."""

import json
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdboot.dask
from pdboot import Survey, col, metrics, stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

REFERENCE = Path(__file__).parents[1] / "reference"
EXPECTED = pd.read_csv(REFERENCE / "expected_surveys.csv").fillna({"group": ""})
STRATIFIED, CLUSTERED, SCD = (
    pd.read_csv(REFERENCE / f"{name}.csv") for name in ("api_stratified", "api_clustered", "scd")
)
API = {
    "stratified": (STRATIFIED, {"strata": "stype", "fpc": "fpc"}),
    "clustered": (CLUSTERED, {"cluster": "dnum", "fpc": "fpc"}),
    "nested": (STRATIFIED, {"strata": "stype", "cluster": "dnum"}),
    "no_fpc": (CLUSTERED, {"cluster": "dnum"}),
}
OF_API = {"mean": {"api00": "mean"}, "gappy_mean": {"avg.ed": "mean"}, "total": {"enroll": "sum"}}
OF_API["ratio"] = stats.ratio("api00", "api99")
HALVES = (
    2 * np.array([[1, 0, 1, 0, 1, 0], [1, 0, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1], [0, 1, 0, 1, 1, 0]]).T
)
SUPPLIED = {
    "brr": {"replicates": HALVES},
    "fay": {"replicates": 0.3 + 0.7 * HALVES, "rho": 0.3},
    "sdr": {"replicates": 0.5 + 0.5 * HALVES},
    "bootstrap": {"replicates": HALVES},
    "jk1": {"replicates": 1.2 * (1 - np.eye(6))},
}
DESIGN = Survey(strata="h", cluster="psu", weights="w")
NUMBERS = ["n", "estimate", "se", "ci_low", "ci_high"]


def sampled(strata=12, clusters=2, rows=5, seed=0):
    rng, n = np.random.default_rng(seed), strata * clusters * rows
    unit = np.arange(n) // rows
    frame = pd.DataFrame({"h": unit // clusters, "psu": unit % clusters, "w": rng.uniform(1, 3, n)})
    frame["y"] = 5 + rng.normal(size=unit.max() + 1)[unit] + rng.normal(size=n)
    return frame.assign(x=frame["y"] + rng.normal(size=n), g=rng.choice(["a", "b", "c"], n))


def jkn_weights(frame, strata, cluster, weights):
    """JKn's replicate weights and their rscales, written out."""
    columns, rscales = [], []
    for (h, _), rows in frame.groupby([strata, cluster]):
        same = frame[strata] == h
        n = frame.loc[same, cluster].nunique()
        own = frame[weights].mask(same, frame[weights] * n / (n - 1))
        columns.append(own.mask(frame.index.isin(rows.index), 0))
        rscales.append((n - 1) / n)
    return pd.concat(columns, axis=1, keys=[f"r{i}" for i in range(len(columns))]), rscales


def as_in_r(frame, case, center, resampler, survey, tolerance, **options):
    rows = EXPECTED[(EXPECTED["case"] == case) & (EXPECTED["center"] == center)]
    assert len(rows) == 8
    for (name, grouped), expected in rows.groupby(["statistic", rows["group"] != ""]):
        subject = frame.groupby("awards") if grouped else frame
        found = getattr(subject, resampler).agg(OF_API[name], survey=survey, **options)
        assert_allclose(found["estimate"], expected["estimate"], 1e-12)
        assert_allclose(found["se"], expected["se"], tolerance, err_msg=name)


@pytest.mark.parametrize("center", ["estimate", "mean"])
@pytest.mark.parametrize("case", ["stratified", "clustered", "nested"])
def test_jkn_is_rs(case, center, engine):
    frame, design = API[case]
    as_in_r(frame, case, center, "jack", Survey(weights="pw", center=center, **design), 1e-9)


@pytest.mark.parametrize("resampler", ["boot", "jack"])
@pytest.mark.parametrize("center", ["estimate", "mean"])
def test_supplied_jkn_weights_are_rs(center, resampler):
    columns, rscales = jkn_weights(STRATIFIED, "stype", "dnum", "pw")
    survey = Survey(
        weights="pw", replicates=list(columns), kind="jkn", rscales=rscales, center=center
    )
    as_in_r(STRATIFIED.join(columns), "nested", center, resampler, survey, 1e-9)


@pytest.mark.parametrize("center", ["estimate", "mean"])
@pytest.mark.parametrize("kind", SUPPLIED)
def test_every_kind_of_supplied_weights_is_rs(kind, center):
    survey = Survey(kind=kind, center=center, **SUPPLIED[kind])
    wanted = {
        "mean": ("alive", "mean"),
        "total": ("alive", "sum"),
        "ratio": stats.ratio("alive", "arrests"),
    }
    boot, jack = SCD.boot.agg(**wanted, survey=survey), SCD.jack.agg(**wanted, survey=survey)
    expected = EXPECTED[(EXPECTED["case"] == kind) & (EXPECTED["center"] == center)]
    assert_allclose(boot[["estimate", "se"]], expected[["estimate", "se"]], 1e-10)
    assert_frame_equal(boot.drop(columns="jab_se"), jack)
    assert boot["jab_se"].isna().all()
    assert boot["bias"].isna().all() == (kind in ("brr", "fay", "sdr"))
    freedom = 5 if kind == "jk1" else 3
    assert_allclose(
        boot["ci_high"] - boot["estimate"], boot["se"] * scipy.stats.t.ppf(0.975, freedom)
    )


@pytest.mark.parametrize("case", ["nested", "no_fpc"])
def test_rao_wu_is_rs_within_monte_carlo_error(case, engine):
    """R's 4,000 replicates leave it an error of about 1.3%."""
    frame, design = API[case]
    as_in_r(frame, case, "rao_wu", "boot", Survey(weights="pw", **design), 0.05, rng=0)


@pytest.mark.parametrize("case", ["stratified", "clustered", "nested"])
def test_rao_wus_variance_of_a_total_is_the_designs(case):
    frame, design = API[case]
    survey = Survey(weights="pw", **design)
    found = frame.boot.agg(OF_API["total"], survey=survey, n_resamples=40_000, rng=1)
    assert_allclose(found["se"], frame.jack.agg(OF_API["total"], survey=survey)["se"], 0.015)


def test_rao_wu_draws_all_but_one_of_each_stratums_clusters(engine):
    frame = sampled(strata=4, clusters=3)
    fit = frame.boot.fit({"y": "mean"}, survey=DESIGN, n_resamples=3000, rng=0)
    counts = fit._parts[0].scheme(fit._job.options).multipliers(0, 3000)[0].reshape(-1, 3) / 1.5
    assert_allclose(counts.sum(axis=1), 2)
    shares = [(counts.round() == k).mean(axis=0) for k in range(3)]
    assert_allclose(shares, np.tile([[4 / 9], [4 / 9], [1 / 9]], 3), atol=0.015)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(2, 6), st.integers(2, 4), st.integers(0, 99), st.sampled_from(["boot", "jack"]))
def test_a_domains_total_is_that_of_zeros_elsewhere(strata, clusters, seed, resampler):
    frame = sampled(strata, clusters, seed=seed).sample(frac=1, random_state=seed)
    frame.loc[frame.index[:3], "y"], frame.loc[frame["h"] + frame["psu"] == 0, "g"] = np.nan, None
    options = {"survey": DESIGN} | ({"rng": 1, "n_resamples": 50} if resampler == "boot" else {})
    found = getattr(frame.groupby("g")["y"], resampler).sum(**options).set_index("g")
    for group in found.index[found["se"].notna()]:
        zeroed = frame.assign(y=frame["y"].where(frame["g"] == group).fillna(0))
        expected = getattr(zeroed, resampler).agg({"y": "sum"}, **options).iloc[0]
        assert_allclose(
            found.loc[group, ["estimate", "se"]].tolist(), [expected.estimate, expected.se]
        )


def test_the_interval_is_t_on_the_designs_freedom():
    frame = sampled(strata=12, clusters=3)
    for table in frame.boot.mean(survey=DESIGN, rng=0), frame.jack.mean(survey=DESIGN):
        assert table["column"].tolist() == ["y", "x"]
        assert set(table["ci_method"]) == {"t"} and set(table["note"]) == {""}
        assert_allclose(
            table["ci_high"] - table["estimate"], table["se"] * scipy.stats.t.ppf(0.975, 24)
        )
    few = frame.groupby(frame["h"] < 4)["y"].jack.mean(survey=DESIGN).iloc[1]
    assert few.ci_high - few.estimate == pytest.approx(few.se * scipy.stats.t.ppf(0.975, 8))


def surveys(frame):
    columns, rscales = jkn_weights(frame, "h", "psu", "w")
    supplied = Survey(weights="w", replicates=list(columns), kind="jkn", rscales=rscales)
    return frame.join(columns), [("boot", DESIGN), ("jack", DESIGN), ("boot", supplied)]


def seeded(resampler, survey):
    return {"rng": 0, "n_resamples": 99} if resampler == "boot" and survey is DESIGN else {}


def test_a_contrast_is_paired_and_a_fit_knows_the_covariance_of_domains():
    frame, cases = surveys(sampled())
    gap = col("y")[col("g") == "b"].mean() - col("y")[col("g") == "a"].mean()
    for resampler, survey in cases:
        options = {"survey": survey, **seeded(resampler, survey)}
        groups = getattr(frame.groupby("g")["y"], resampler)
        found = groups.contrast("mean", "a", **options).iloc[0]
        expected = getattr(frame, resampler).agg(gap, **options).iloc[0]
        assert_allclose([found.estimate, found.se], [expected.estimate, expected.se])
        cov = groups.fit("mean", **options).cov().to_numpy()
        assert np.sqrt(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]) == pytest.approx(found.se)
        joint = groups.contrast("mean", "a", simultaneous=True, kind="ratio", **options)
        single = groups.contrast("mean", "a", kind="ratio", **options)
        assert (joint["ci_low"] < single["ci_low"]).all()


def weighted_mean(values, weights):
    return np.average(values, weights=weights)


def test_functions_metrics_and_quantiles():
    frame, cases = surveys(sampled())
    auc = metrics.roc_auc(col("y") > 5, "x")
    found = []
    for resampler, survey in cases:
        options = {"survey": survey, **seeded(resampler, survey)}
        groups = getattr(frame.groupby("g"), resampler)
        own = groups.agg({"y": weighted_mean}, **options)
        assert_allclose(own[NUMBERS], groups.agg({"y": "mean"}, **options)[NUMBERS])
        found.append(getattr(frame, resampler).agg(auc=auc, median=("y", "median"), **options))
        with pytest.raises(ValueError, match="has no `weights` argument"):
            groups.agg({"y": np.mean}, **options)
    assert_allclose(found[1][NUMBERS], found[2][NUMBERS])
    assert_allclose(found[0]["se"][0], found[1]["se"][0], 0.25)
    assert ["nonsmooth" in table["note"][1] for table in found] == [False, True, True]


def test_every_front_end_and_a_pickle_give_the_same_table():
    frame, cases = surveys(sampled())
    frame.loc[:6, "g"] = None
    for resampler, survey in cases:
        options = {"survey": survey, "details": True, **seeded(resampler, survey)}
        fit = getattr(frame.groupby("g")["y"], resampler).fit("mean", **options)
        expected = fit.summary()
        json.dumps(expected.attrs)
        parts = dd.from_pandas(frame, npartitions=3).groupby("g")["y"]
        assert_allclose(
            getattr(parts, resampler).mean(**options).compute()[NUMBERS], expected[NUMBERS]
        )
        whole = getattr(frame, resampler).agg({"y": "mean"}, **options)
        grid = frame.drop(columns="g").to_xarray()
        for data in grid, grid.chunk(index=50):
            found = getattr(data, resampler).agg({"y": "mean"}, **options).compute()
            assert_allclose([found[name].item() for name in NUMBERS], whole[NUMBERS].iloc[0])
        later = {"method": ["normal", "t"], "confidence_level": 0.8}
        assert_frame_equal(pickle.loads(pickle.dumps(fit)).summary(**later), fit.summary(**later))
    with pytest.raises(ValueError, match="survey needs the rows in one place"):
        dd.from_pandas(frame[["h", "psu", "w", "y"]], npartitions=3).boot.mean(survey=DESIGN)


def test_domains_computed_together_are_those_computed_apart():
    frame, cases = surveys(sampled(rows=9))
    frame["g"] = np.random.default_rng(1).geometric(0.2, len(frame))
    frame.loc[::7, "y"] = np.nan
    wanted = [
        "mean",
        "sum",
        "std",
        "median",
        "max",
        "count",
        "gini",
        stats.corr("x", "y", "spearman"),
    ]
    groups, options = (
        frame.groupby("g")[["x", "y"]],
        {"survey": cases[2][1], "method": ["t", "auto"]},
    )
    together, apart = (
        groups.boot.agg(wanted, **options),
        groups.boot.fit(wanted, **options).summary(),
    )
    assert_frame_equal(together, apart, atol=1e-9)


def test_supplied_weights_are_read_in_place_but_a_fit_keeps_its_own():
    frame, cases = surveys(sampled())
    before, survey = frame.copy(), cases[2][1]
    fit = frame.boot.fit({"y": "mean"}, survey=survey)
    assert_frame_equal(frame, before)
    assert not np.shares_memory(fit._job.layout.survey.columns[0], frame["r0"].to_numpy())


def test_a_share_of_none_has_an_interval_under_auto():
    frame, cases = surveys(sampled())
    for _, survey in cases[::2]:
        options = {"survey": survey, "method": "auto", **seeded("boot", survey)}
        table = frame.boot.agg(
            none=(col("y") > 99).mean(), some=(col("y") > 5).mean(), y=("y", "mean"), **options
        )
        assert table["ci_method"].tolist() == ["jeffreys", "jeffreys", "t"]
        assert table["ci_low"][0] == 0 and 0.02 < table["ci_high"][0] < 0.1
        assert table["ci_high"][1] - table["ci_low"][1] == pytest.approx(4.2 * table["se"][1], 0.2)


@pytest.mark.parametrize(("lone", "merged"), [([0], {0: 1}), ([0, 5, 7], {5: 0, 7: 0})])
def test_strata_of_one_cluster_are_merged_and_noted(lone, merged):
    frame = sampled()
    frame = frame[~(frame["h"].isin(lone) & (frame["psu"] == 1))]
    with pytest.warns(pdboot.ResamplingWarning, match="single cluster was merged"):
        found = frame.jack.agg({"y": "sum"}, survey=DESIGN)
    by_hand = frame.assign(psu=frame["h"] * 2 + frame["psu"], h=frame["h"].replace(merged))
    assert_allclose(found[NUMBERS], by_hand.jack.agg({"y": "sum"}, survey=DESIGN)[NUMBERS])
    assert found["note"].item() == "few_units"


def test_a_unit_taken_with_certainty_adds_no_variance_and_no_note():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": [1e9, 3e9, 5e7, *rng.normal(size=40)], "h": [0, 0, 1] + [2] * 40})
    survey = Survey(strata="h", fpc=frame["h"].map({0: 2, 1: 1, 2: 100}))
    expected = 100 * frame["y"][3:].sem() * np.sqrt(1 - 0.4)
    for table in (
        frame.jack.agg({"y": "sum"}, survey=survey),
        frame.boot.agg({"y": "sum"}, survey=survey, rng=0),
    ):
        assert table["estimate"].item() == pytest.approx(
            4.05e9 + 100 * frame["y"][3:].mean(), 1e-12
        )
        assert table["se"].item() == pytest.approx(expected, 0.02)
        assert table["note"].item() == ""


def test_the_population_as_a_size_a_share_or_one_number():
    y = sampled()["y"]
    for fpc in 480, 0.25, np.full(120, 480), np.full(120, 0.25):
        found = y.jack.sum(survey=Survey(fpc=fpc)).iloc[0]
        assert_allclose([found.estimate, found.se], [4 * y.sum(), 480 * y.sem() * np.sqrt(0.75)])


def test_calls_without_a_survey_point_to_it():
    design = {"strata": "h", "cluster": ["h", "psu"], "weights": "w", "rng": 0}
    with pytest.warns(pdboot.ResamplingWarning, match=r"pass survey=pdboot\.Survey"):
        assert sampled().boot.agg({"y": "mean"}, **design)["note"].item() == "few_units"
    with pytest.warns(pdboot.ResamplingWarning, match=r"pass survey=pdboot\.Survey"):
        totals = sampled(3, 60).groupby("g")["y"].boot.sum(**design)
    assert set(totals["note"]) == {"few_units"}
    with pytest.raises(ValueError, match=r"pass replicate weights as survey=pdboot\.Survey"):
        sampled().boot.mean(weights=["w", "x"])


def test_no_rows():
    table = sampled().iloc[:0].boot.agg({"y": "mean"}, survey=DESIGN)
    assert table["note"].tolist() == ["empty"]


def test_factors_passed_as_replicate_weights_are_told():
    survey = Survey(weights=np.full(6, 50), replicates=HALVES, kind="brr")
    with pytest.warns(UserWarning, match="if the replicates are only factors"):
        SCD.jack.mean(survey=survey)


TWO = {"replicates": ["w", "x"]}


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (
            {"strata": "h", "cluster": "psu", "fpc": 1.5},
            {},
            "population of 1.5 to a stratum with 2",
        ),
        ({"strata": "h", "fpc": "w"}, {}, "give all of a stratum's rows one value"),
        ({"fpc": 0}, {}, "fpc must be finite and above 0"),
        ({"cluster": ["psu", "g"]}, {}, "leave later stages out"),
        ({"replicates": ["w", "gappy"], "kind": "brr"}, {}, "'gappy' has 1 missing or infinite"),
        ({"weights": "psu", **TWO, "kind": "brr"}, {}, "rows of weight 0 must have 0"),
        (TWO, {}, "kind must be one of"),
        ({**TWO, "kind": "fay"}, {}, "needs rho"),
        ({**TWO, "kind": "brr", "rho": 0.5}, {}, "rho applies to kind='fay'"),
        ({**TWO, "kind": "jkn"}, {}, "needs rscales"),
        ({**TWO, "kind": "jkn", "rscales": [1, 1, 1]}, {}, "one for each of the 2 replicates"),
        ({**TWO, "kind": "brr", "strata": "h"}, {}, "already hold the design"),
        ({"replicates": "w", "kind": "brr"}, {}, "at least two columns"),
        ({"kind": "brr"}, {}, "pass them as replicates="),
        ({**TWO, "kind": "brr"}, {"method": "percentile"}, "has no meaning under a survey"),
        ({**TWO, "kind": "brr"}, {"n_resamples": 99}, "leave n_resamples out"),
        ({}, {"method": "bca"}, "has no meaning under a survey"),
        ({}, {"weights": "w"}, "pass it to the Survey instead"),
        ({}, {"scheme": "bayesian"}, "does not combine with survey"),
        ({}, {"jab": "plain"}, "a survey has none"),
        ({"center": "mean"}, {}, "center applies to JKn"),
    ],
)
def test_what_is_refused(design, options, message):
    frame = sampled().assign(gappy=lambda d: d["w"].mask(d.index == 3))
    with pytest.raises(ValueError, match=message):
        frame.boot.agg({"y": "mean"}, survey=Survey(**design), **options)


def test_a_domains_influence_is_that_of_its_clusters():
    frame = sampled()
    found = frame.groupby("g")["y"].jack.fit("sum", survey=DESIGN).influence().iloc[:, 0]
    totals = (
        (frame["w"] * frame["y"])
        .groupby([frame["g"], frame["h"], frame["psu"]])
        .sum()
        .unstack(fill_value=0)
    )
    gaps = (totals[0] - totals[1]).reindex(pd.MultiIndex.from_frame(frame[["g", "h"]]))
    assert_allclose(found, gaps * (1 - 2 * frame["psu"].to_numpy()))
