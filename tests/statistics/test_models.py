"""Regression against statsmodels, R's sandwich and NIST, and where a term cannot be estimated."""

import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdboot.dask
from pdboot import stats
from pdboot._statistics.models import generalized, model

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

REFERENCE = Path(__file__).parents[1] / "reference"
NUMBERS = ["estimate", "bias", "se", "ci_low", "ci_high"]
FORMULAS = {"ols": "y ~ x * b + k", "logit": "yes ~ x + b", "poisson": "count ~ x + b"}
FAMILIES = {
    "ols": sm.families.Gaussian,
    "logit": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}
FEW = {"n_resamples": 29, "rng": 0}


def sample(n=72, seed=0):
    rng, row = np.random.default_rng(seed), np.arange(n)
    frame = pd.DataFrame(
        {"x": rng.normal(size=n), "b": rng.random(n) < 0.5, "k": rng.choice(list("pqr"), n)}
    )
    frame["y"], frame["w"] = frame["x"] + rng.normal(size=n), rng.uniform(1, 3, n)
    frame["yes"] = (frame["x"] / 2 + rng.logistic(size=n) > 0) * 1
    frame["count"] = rng.poisson(np.exp(1 + frame["x"] / 3))
    return frame.assign(c=row // 3, h=row * 2 // n, g=row % 2, f=1 + row % 3)


def by_statsmodels(kind, formula, frame):
    """The same matrices for every resample, which is quicker than a formula for each."""
    made = smf.glm(formula, frame)

    def coefficients(rows, weights=None):
        at = rows["row"].to_numpy()
        fit = sm.GLM(made.endog[at], made.exog[at], FAMILIES[kind](), var_weights=weights).fit(
            tol=1e-13
        )
        return pd.Series(fit.params, made.exog_names)

    return coefficients


@pytest.mark.parametrize("kind", FORMULAS)
def test_the_table_is_that_of_statsmodels_in_apply(kind, engine):
    def coefficients(rows):
        return (
            getattr(smf, kind)(FORMULAS[kind], rows)
            .fit(**{} if kind == "ols" else {"disp": 0})
            .params
        )

    groups = sample(100).groupby("g")
    found, expected = (
        getattr(groups.boot, kind)(FORMULAS[kind], **FEW),
        groups.boot.apply(coefficients, **FEW),
    )
    assert set(found["statistic"]) == {kind}
    assert_frame_equal(
        found.drop(columns="statistic"), expected.drop(columns="statistic"), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("resampler", "options"),
    [
        ("boot", {"cluster": "c", "strata": "h", "weights": "w", **FEW}),
        ("boot", {"block": 4, **FEW}),
        ("boot", {"scheme": "bayesian", **FEW}),
        ("boot", {"scheme": "subsample", "m": 50, **FEW}),
        ("boot", {"frequencies": "f", **FEW}),
        ("boot", {"method": "abc", "confidence_level": 0.6, "cluster": "c", **FEW}),
        ("boot", {"method": "student", "studentize": "bootstrap", "n_inner": 3, **FEW}),
        ("boot", {"survey": pdboot.Survey(strata="h", cluster="c", weights="w"), **FEW}),
        ("jack", {}),
        ("jack", {"cluster": "c", "weights": "w"}),
        ("jack", {"frequencies": "f"}),
        ("jack", {"kind": "infinitesimal", "cluster": "c"}),
        ("jack", {"kind": "delete-d", **FEW}),
    ],
)
@pytest.mark.parametrize("kind", FORMULAS)
def test_every_design_interval_and_jackknife(kind, resampler, options):
    frame, formula = sample(), FORMULAS[kind].replace("* b + k", "+ b")
    accessor = getattr(frame.assign(row=frame.index), resampler)
    found, expected = (
        getattr(accessor, kind)(formula, **options),
        accessor.apply(by_statsmodels(kind, formula, frame), **options),
    )
    # Under strata a model's deletions are JKn's only to first order.
    close = {"atol": 0.02 * expected["se"].max()} if "strata" in options else {"atol": 1e-6}
    assert_allclose(found[NUMBERS], expected[NUMBERS], 1e-5, **close)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x:w + k + x",
        "y ~ 0 + k + x:k + np.log(w) + I(x ** 2)",
        "y ~ C(k, Treatment('q')) + Q('my w') + C(f)",
        "np.log(w) ~ k:b + I(x > 0) + C(f, Sum)",
        "y ~ center(x) + ordered - 1",
    ],
)
def test_terms_are_named_and_ordered_as_in_statsmodels(formula):
    frame = sample().assign(
        **{"my w": lambda d: d["w"], "ordered": lambda d: pd.Categorical(d["k"], list("rpq"))}
    )
    found, expected = frame.jack.ols(formula), smf.ols(formula, frame).fit().params
    assert found["column"].tolist() == expected.index.tolist()
    assert_allclose(found["estimate"], expected)


def test_the_jackknife_is_sandwichs():
    schools, expected = (
        pd.read_csv(REFERENCE / "api_clustered.csv"),
        pd.read_csv(REFERENCE / "expected_models.csv"),
    )
    for cluster, own, about_the_estimate in (
        (None, "jackknife", "hc3"),
        ("dnum", "cluster_jackknife", "cr3"),
    ):
        fit = schools.jack.fit(stats.ols("api00 ~ api99 + enroll"), cluster=cluster)
        assert_allclose(fit.summary()[["estimate", "se"]], expected[["estimate", own]], 1e-9)
        squares = ((fit.replicates - expected["estimate"].to_numpy()) ** 2).sum()
        factor = 1 if cluster is None else 14 / 15
        assert_allclose(np.sqrt(factor * squares), expected[about_the_estimate], 1e-8)
        assert_allclose(fit.cov(), fit.replicates.cov(ddof=0) * (len(fit.replicates) - 1))


def test_longleys_coefficients_are_nists_to_ten_digits():
    certified = [-3482258.63459582, 15.0618722713733, -0.0358191792925910, -2.02022980381683]
    certified += [-1.03322686717359, -0.0511041056535807, 1829.15146461355]
    frame = sm.datasets.longley.load_pandas().data
    found = frame.jack.ols("TOTEMP ~ GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR")
    assert_allclose(found["estimate"], certified, 1e-11)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(list(FORMULAS)),
    st.sampled_from([0, 2020, 1.7e9]),
    st.sampled_from([1e-9, 1, 1e9]),
)
def test_the_origin_and_unit_of_a_regressor_cost_no_digits(kind, origin, unit):
    frame, formula = (
        sample().assign(x=lambda d: (d["x"] * 64).round()),
        FORMULAS[kind].replace("*", "+"),
    )
    moved = frame.assign(x=(frame["x"] + origin) * unit)
    found, expected = (
        getattr(d.boot, kind)(formula, **FEW).iloc[-1][NUMBERS] for d in (moved, frame)
    )
    assert_allclose(found.astype(float) * unit, expected.astype(float), 1e-6)


def test_many_terms_take_a_product_for_each_resample(monkeypatch):
    wanted = [getattr(stats, kind)(formula) for kind, formula in FORMULAS.items()]
    expected = sample().boot.agg(wanted, cluster="c", **FEW)
    monkeypatch.setattr(model, "_MOST_PRODUCTS", 0)
    assert_frame_equal(sample().boot.agg(wanted, cluster="c", **FEW), expected)


def notes(table):
    return dict(
        zip(table["column"], table["note"].str.replace("jab_noisy", "").str.strip(";"), strict=True)
    )


@pytest.mark.parametrize("kind", FORMULAS)
@pytest.mark.parametrize("digits", [15, 9])
def test_collinear_terms_are_missing_and_the_others_unharmed(kind, digits):
    frame = sample().assign(twice=lambda d: (2 * d["w"] / 3).round(digits))
    formula = FORMULAS[kind].replace("* b + k", "+ b") + " + w"
    found = getattr(frame.jack, kind)(formula + " + twice").set_index("column")
    expected = getattr(frame.jack, kind)(formula).set_index("column")
    assert found.loc[["w", "twice"], "estimate"].isna().all()
    assert set(found.loc[["w", "twice"], "note"]) == {"nonfinite"}
    assert_allclose(found[NUMBERS][:3], expected[NUMBERS][:3], 1e-6)


def test_a_resample_that_loses_a_level_fails_only_for_the_terms_it_touches():
    frame = sample(60).assign(k=["a"] * 2 + ["b", "c"] * 29)
    fit = frame.boot.fit(stats.ols("y ~ k + x"), n_resamples=999, rng=0)
    lost = ~(fit.indices() < 2).any(axis=1)
    assert (fit.replicates.isna().to_numpy() == np.outer(lost, [True, True, True, False])).all()
    table = fit.summary()
    assert ["failed_resamples" in note for note in table["note"]] == [True, True, True, False]
    assert table["se"].max() < 1.5
    rows = frame.iloc[fit.indices()[lost.argmax()]]
    assert fit.replicates.iloc[lost.argmax(), 3] == pytest.approx(
        smf.ols("y ~ k + x", rows).fit().params["x"]
    )


def test_a_level_of_one_row_is_noted_under_the_jackknife():
    frame = sample(60).assign(k=["z"] + ["a"] * 59)
    table = frame.jack.ols("y ~ k + x")
    assert ["failed_resamples" in note for note in table["note"]] == [False, True, False]
    assert_allclose(table["se"][[0, 2]], frame[1:].jack.ols("y ~ x")["se"], 1e-3)


@pytest.mark.parametrize(("kind", "response"), [("logit", "yes"), ("poisson", "count")])
def test_a_separated_term_is_missing_and_the_others_are_those_without_its_rows(kind, response):
    frame = sample(120)
    frame.loc[frame["k"] == "r", response] = 0
    found = getattr(frame.boot, kind)(f"{response} ~ k + x", **FEW).set_index("column")
    assert np.isnan(found.loc["k[T.r]", "estimate"]) and found.loc["k[T.r]", "note"] == "nonfinite"
    expected = smf.glm(
        f"{response} ~ k + x", frame[frame["k"] != "r"], family=FAMILIES[kind]()
    ).fit()
    assert_allclose(found.drop("k[T.r]")["estimate"], expected.params, 1e-6)
    assert found.drop("k[T.r]")["se"].between(0.01, 2).all()


@pytest.mark.parametrize("seed", range(8))
def test_complete_separation_never_gives_a_huge_coefficient(seed):
    frame = sample(30, seed).assign(apart=lambda d: d["x"] + d["w"] > 2, none=0)
    for formula in "apart ~ x + w", "none ~ x":
        table = frame.boot.logit(formula, **FEW)
        assert table["estimate"].isna().all() and set(table["note"]) == {"nonfinite"}
    frame = pd.DataFrame({"x": np.sort(frame["x"]), "y": np.arange(30) > 14})
    frame.loc[[14, 15], "y"] = True, False
    fit = frame.boot.fit(stats.logit("y ~ x"), n_resamples=199, rng=0)
    overlaps = np.array([{14, 15} <= set(rows) for rows in fit.indices()])
    assert (fit.replicates.iloc[:, 1].notna() == overlaps).all()
    assert "failed_resamples" in fit.summary()["note"][1]


def test_an_offset_a_perfect_fit_and_too_few_rows():
    frame = sample()
    expected = smf.poisson("count ~ x", frame, exposure=frame["w"]).fit(disp=0).params
    assert_allclose(frame.jack.poisson("count ~ x + offset(np.log(w))")["estimate"], expected)
    line = frame.boot.ols("I(2 * x + 1) ~ x", **FEW)
    assert_allclose(line[["estimate", "se"]], [[1, 0], [2, 0]])
    assert set(line["note"]) == {"constant"}
    for size in range(3):
        table = frame[:size].boot.ols("y ~ x + w", **FEW)
        assert table["estimate"].isna().all() and table["note"].all()


def test_gaps_and_dtypes():
    frame = sample()
    frame.loc[:2, "x"], frame.loc[5, "k"], frame.loc[7, "y"] = np.nan, None, np.nan
    expected = frame.dropna().boot.ols("y ~ x + k + b + C(f)", **FEW)
    for typed in frame, frame.convert_dtypes(), frame.convert_dtypes(dtype_backend="pyarrow"):
        before = typed.copy()
        assert_frame_equal(typed.boot.ols("y ~ x + k + b + C(f)", **FEW), expected)
        assert_frame_equal(typed, before)
    unused = frame.assign(k=pd.Categorical(frame["k"], list("apqr")), f=frame["f"].astype("int8"))
    assert_frame_equal(unused.boot.ols("y ~ x + k + b + C(f)", **FEW), expected)
    assert frame.jack.ols("np.log(y) ~ w")["n"][0] == (frame["y"] > 0).sum()
    assert frame.jack.ols("y ~ x", skipna=False)["note"].tolist() == ["nonfinite"] * 2


def test_a_term_means_the_same_in_every_group():
    frame = sample().loc[lambda d: (d["g"] == 0) | (d["k"] != "p")]
    table = frame.groupby("g").jack.ols("y ~ k + x")
    assert table["estimate"].isna().tolist() == [False] * 4 + [True, True, True, False]
    gap = sample().groupby("g").boot.contrast(stats.ols("y ~ x"), 0, method="auto", **FEW)
    assert_allclose(gap["estimate"], smf.ols("y ~ x * g", sample()).fit().params[["g", "x:g"]])


@pytest.mark.parametrize("formula", ["y ~ x + np.log(w)", "y ~ center(x) + k"])
def test_dask_and_a_pickle(formula):
    frame = sample()
    parts = dd.from_pandas(frame, npartitions=3)
    for ours, theirs in (parts, frame), (parts.groupby("h"), frame.groupby("h")):
        found, expected = ours.boot.ols(formula, **FEW).compute(), theirs.boot.ols(formula, **FEW)
        assert found["column"].tolist() == expected["column"].tolist()
        assert_allclose(found[NUMBERS], expected[NUMBERS])
    fit, later = frame.boot.fit(stats.ols(formula), **FEW), {"method": ["student", "auto"]}
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).summary(**later), fit.summary(**later))


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ center(x) + k"])
@pytest.mark.parametrize("chunks", [None, {"cell": 2}])
def test_a_model_for_each_cell(formula, chunks):
    frame, values = sample(), np.random.default_rng(1).normal(size=(3, 72))
    values[0, :5], values[2] = np.nan, np.nan
    coords = {name: ("time", frame[name].to_numpy()) for name in "xk"}
    grid = xr.Dataset({"y": (("cell", "time"), values)}, coords)
    grid["y"] = grid["y"].chunk(chunks) if chunks else grid["y"]
    found = grid.boot.ols(formula, dim="time", **FEW).compute()
    assert found["se"].dims == ("cell", "column") and (found["note"][2] == "empty").all()
    for cell in range(2):
        expected = frame.assign(y=values[cell]).boot.ols(formula, **FEW)
        assert found["column"].values.tolist() == expected["column"].tolist()
        assert_allclose(found[NUMBERS].isel(cell=cell).to_array().T[1:], expected[NUMBERS][1:])


def test_automatic_blocks_many_rows_and_a_simulation():
    frame = sample(400)
    assert frame.boot.ols("y ~ x", block="auto", details=True, **FEW)["block"].between(1, 40).all()
    assert frame.boot.ols("y ~ x", **FEW)["jab_se"].gt(0).all()

    def simulate(data, rng):
        return data.assign(y=data["x"] + rng.normal(size=len(data)))

    found = frame.boot.ols("y ~ x + k", scheme=simulate, n_resamples=499, rng=0)
    assert_allclose(
        found["se"], np.sqrt(np.diag(smf.ols("y ~ x + k", frame).fit().normalized_cov_params)), 0.12
    )


@pytest.mark.parametrize(
    ("kind", "formula", "error", "message"),
    [
        ("ols", "y ~ cuont", KeyError, "did you mean 'count'"),
        ("ols", "y ~ np.log(ww)", KeyError, "did you mean 'w'"),
        ("ols", "x + w", ValueError, "needs one response"),
        ("ols", "y ~ (x", ValueError, "cannot read the formula"),
        ("ols", "1 ~ 1", ValueError, "names no column"),
        ("ols", "y ~ mine(x)", ValueError, "compute anything else as a column"),
        ("ols", "k ~ x", TypeError, "for a class write a comparison"),
        ("ols", "y ~ day", TypeError, "'day' holds times"),
        ("logit", "count ~ x", ValueError, "takes a response from 0 to 1"),
        ("poisson", "y ~ x", ValueError, "takes a response from 0 up"),
    ],
)
def test_what_is_refused(kind, formula, error, message):
    frame = sample().assign(day=pd.date_range("2020", periods=72))
    with pytest.raises(error, match=message):
        getattr(frame.boot, kind)(formula)


def test_arithmetic_is_refused_and_two_models_are_told_apart():
    with pytest.raises(TypeError, match="a value for each term"):
        stats.ols("y ~ x") * 2
    table = sample().jack.agg([stats.ols("y ~ x"), stats.ols("y ~ w")])
    assert table["statistic"].tolist() == ["ols", "ols", "ols_1", "ols_1"]


def test_a_formula_may_fill_gaps_and_an_exposure_may_be_zero():
    frame = sample().assign(x=lambda d: d["x"].where(d.index > 20))
    for formula in "y ~ x.fillna(0) + w", "I(1 * x.isna()) ~ w":
        assert_allclose(frame.jack.ols(formula)["estimate"], smf.ols(formula, frame).fit().params)
    frame = sample()
    frame.loc[:2, ["count", "w"]] = 0
    formula = "count ~ x + offset(np.log(w))"
    assert_frame_equal(frame.jack.poisson(formula), frame[3:].jack.poisson(formula))
    with pytest.raises(ValueError, match="would ignore their frequencies"):
        frame.jack.ols("y ~ scale(x)", frequencies="f")
    with pytest.raises(ValueError, match="list the terms"):
        frame.jack.ols("y ~ .")


@pytest.mark.parametrize("kind", ["logit", "poisson"])
@pytest.mark.parametrize("rare", ["", " + rare"])
def test_a_kept_curvature_leaves_large_fits_as_statsmodels_has_them(kind, rare, engine):
    frame, formula = sample(8000).assign(row=np.arange(8000)), FORMULAS[kind] + rare
    frame["rare"] = frame["row"] < 40
    fit = frame.boot.fit(getattr(stats, kind)(formula), n_resamples=8, rng=0, jab=False)
    oracle = by_statsmodels(kind, formula, frame)
    expected = [oracle(frame.iloc[rows]) for rows in fit.indices()]
    assert_allclose(fit.replicates, expected, rtol=0, atol=1e-8)
    jackknife = {"cluster": frame["row"] % 12}
    found, expected = (
        getattr(frame.jack, kind)(formula, **jackknife),
        frame.jack.apply(oracle, **jackknife),
    )
    assert_allclose(found[NUMBERS], expected[NUMBERS], rtol=0, atol=1e-7)


def test_separated_levels_seldom_cost_a_resample_its_other_terms(engine):
    rng, n = np.random.default_rng(7), 200
    frame = pd.DataFrame({"x": rng.normal(size=n), "t": rng.integers(4, size=n) / 10})
    frame["level"] = rng.integers(12, size=n).astype(str)
    frame["yes"] = (rng.random(n) < 1 / (1 + np.exp(-frame["x"]))) * 1
    fit = frame.boot.fit(stats.logit("yes ~ x + level * t"), n_resamples=400, rng=0, jab=False)
    failed = fit.replicates.isna().mean()
    assert failed.min() < 0.045 and failed.max() > 0.3


@pytest.mark.parametrize("kind", ["logit", "poisson"])
def test_derivatives_take_every_curvature(kind, monkeypatch):
    def table():
        return getattr(sample(40).jack, kind)(FORMULAS[kind], kind="infinitesimal")[NUMBERS]

    found = table()
    monkeypatch.setattr(generalized, "_SOON", 0)
    assert_frame_equal(found, table(), check_exact=True)
