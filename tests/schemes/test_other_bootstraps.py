"""Subsampling, the pigeonhole and the parametric bootstrap, against theory and R's boot."""

import json
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdboot.dask
from pdboot import col, metrics, stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

NUMBERS = ["estimate", "bias", "se", "ci_low", "ci_high"]
HOURS = pdboot.datasets.aircondit()["hours"]
CROSSED = {"scheme": "pigeonhole", "cluster": ["firm", "year"], "rng": 0}


def drawn(law, n, seed=0):
    return pd.Series(getattr(np.random.default_rng(seed), law)(size=n), name="x")


@pytest.mark.parametrize("m", [None, 5, 90])
def test_subsampling_gives_a_mean_its_usual_error_and_a_plug_in_variance_its_bias(m):
    x = drawn("normal", 100)
    table = x.boot.agg(["mean", "sum", col().var(ddof=0)], scheme="subsample", m=m, rng=0)
    assert_allclose(table["se"][:2], [x.sem(), 100 * x.sem()], 0.03)
    assert table["bias"][2] == pytest.approx(-x.var() / 100, rel=0.5)
    assert set(table["ci_method"]) == {"basic"} and table["jab_se"].isna().all()
    assert set(table["note"]) == {""}


def test_subsampling_covers_the_end_of_a_uniform():
    frame = drawn("uniform", 40_000).to_frame().assign(sample=np.arange(40_000) // 100)
    table = frame.groupby("sample").boot.agg("max", scheme="subsample", n_resamples=499, rng=0)
    assert table["ci_low"].equals(table["estimate"]) and (table["ci_high"] >= 1).mean() > 0.9
    assert (table["ci_high"] - table["ci_low"]).mean() < 0.05
    assert (table["note"] != "").mean() < 0.1


def test_subsampling_notes_an_extreme_without_a_sharp_edge_or_within_a_formula():
    frame = drawn("exponential", 20_000).to_frame().assign(sample=np.arange(20_000) // 200)
    table = frame.groupby("sample").boot.agg("max", scheme="subsample", n_resamples=999, rng=0)
    assert (table["note"] == "nonsmooth").mean() > 0.8
    x = drawn("uniform", 400)
    table = x.boot.agg(
        [col().max() - col().min(), col().max() - col().mean()], scheme="subsample", rng=0
    )
    assert table["se"][0] < 0.01 and table["se"][1] == pytest.approx(x.sem(), rel=0.2)
    assert "nonsmooth" in table["note"][1]


def test_a_contrast_of_subsamples_rescales_each_group():
    x, groups = drawn("normal", 430), np.arange(430) < 30
    found = x.groupby(groups).boot.contrast("mean", False, scheme="subsample", rng=0)
    assert found["se"].item() == pytest.approx(np.hypot(*x.groupby(groups).sem()), rel=0.03)


def panel(firms=40, years=12, seed=0):
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    y = rng.normal(size=firms)[firm] + rng.normal(size=years)[year] + rng.normal(size=len(firm))
    return pd.DataFrame({"firm": firm, "year": year, "y": y})


def test_the_pigeonhole_variance_of_a_mean_is_owens(engine):
    frame = panel()
    grid = (frame["y"] - frame["y"].mean()).to_numpy().reshape(40, 12)
    rows, columns = grid.mean(axis=1), grid.mean(axis=0)
    rest = grid - rows[:, None] - columns
    expected = np.sqrt(rows.var() / 40 + columns.var() / 12 + rest.var() / 480)
    found = frame.boot.mean(n_resamples=20_000, **CROSSED).iloc[0]
    assert found.se == pytest.approx(expected, rel=0.015)
    assert (found.ci_method, found.note) == ("expanded_percentile", "")
    student = frame.boot.mean(method="t", **CROSSED).iloc[0]
    assert student.ci_high - student.estimate == pytest.approx(
        student.se * scipy.stats.t.ppf(0.975, 11)
    )
    assert panel(years=5).boot.mean(**CROSSED)["note"].item() == "few_units"


def test_groups_that_share_the_years_are_compared_in_pairs():
    frame = panel().assign(treated=lambda d: d["firm"] % 2 == 1)
    y, treated = col("y"), col("treated")
    found = frame.groupby("treated")["y"].boot.contrast("mean", False, **CROSSED)
    expected = frame.boot.agg(y[treated].mean() - y[~treated].mean(), **CROSSED)
    assert_allclose(found["se"], expected["se"], 0.04)


def exponential(data, rng):
    return rng.exponential(data.mean(), len(data))


@pytest.mark.parametrize("model", [scipy.stats.expon, exponential])
def test_the_parametric_bootstrap_of_aircondit_is_rs_and_the_gamma_laws(model):
    expected = pd.read_csv(Path(__file__).parents[1] / "reference" / "expected_parametric.csv")
    found = HOURS.boot.mean(scheme=model, method=["basic", "percentile"], rng=0)
    assert_allclose(found["se"], expected["se"], 0.025)
    assert_allclose(found[["ci_low", "ci_high"]], expected[["ci_low", "ci_high"]], atol=3)
    law = scipy.stats.gamma(12, scale=HOURS.mean() / 12)
    assert_allclose(found.loc[1, ["ci_low", "ci_high"]].tolist(), law.ppf([0.025, 0.975]), 0.025)
    assert set(found["note"]) == {""} and found["jab_se"].isna().all()
    assert json.loads(json.dumps(found.attrs))["pdboot"]["options"]["scheme"].startswith("<expon")


@pytest.mark.parametrize("model", [scipy.stats.gamma, exponential])
def test_built_ins_expressions_and_functions_see_the_same_simulations(model):
    options = {"scheme": model, "n_resamples": 49, "rng": 0}
    x = col()
    ours = ["median", "std", np.log(x).mean() - x[x > 20].median()]
    theirs = [pd.Series.median, lambda s: s.std(), lambda s: np.log(s).mean() - s[s > 20].median()]
    assert_allclose(
        HOURS.boot.agg(ours, **options)[NUMBERS], HOURS.boot.agg(theirs, **options)[NUMBERS]
    )


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (scipy.stats.norm, scipy.stats.norm(5, 2)),
        (scipy.stats.lognorm, scipy.stats.lognorm(0.5)),
        (scipy.stats.expon, scipy.stats.expon(100, 2)),
        (scipy.stats.uniform, scipy.stats.uniform(5, 1)),
        (scipy.stats.beta, scipy.stats.beta(2, 5)),
        (scipy.stats.poisson, scipy.stats.poisson(3)),
        (scipy.stats.bernoulli, scipy.stats.bernoulli(0.3)),
        (scipy.stats.geom, scipy.stats.geom(0.3)),
    ],
)
def test_a_family_is_fitted(family, truth):
    x = pd.Series(truth.rvs(400, random_state=0))
    found = x.boot.mean(scheme=family, n_resamples=499, rng=0).iloc[0]
    assert found.se == pytest.approx(truth.std() / 20, rel=0.15) and found.note == ""


def test_a_family_that_does_not_fit_is_noted():
    frame = pd.DataFrame(
        {"good": drawn("normal", 300), "bad": drawn("lognormal", 300), "flat": 1.0}
    )
    with pytest.warns(pdboot.ResamplingWarning, match="does not fit the data"):
        table = frame.boot.mean(scheme=scipy.stats.norm, n_resamples=199, rng=0)
    assert table["note"].tolist()[:2] == ["", "biased"] and table["note"][2]


def around_the_line(data, rng):
    slope, level = np.polyfit(data["x"], data["y"], 1)
    spread = (data["y"] - level - slope * data["x"]).std()
    return data.assign(y=rng.normal(level + slope * data["x"], spread))


def line(n=60):
    return drawn("normal", n).to_frame().assign(y=lambda d: d["x"] + drawn("normal", n, 1))


def test_a_model_of_several_columns():
    frame, options = line(), {"scheme": around_the_line, "n_resamples": 499, "rng": 0}
    found = frame.boot.agg(stats.slope("x", "y"), **options)
    assert found["se"].item() == pytest.approx(
        scipy.stats.linregress(frame["x"], frame["y"]).stderr, 0.08
    )
    own = frame.boot.apply(lambda d: np.polyfit(d["x"], d["y"], 1)[0], **options)
    assert_allclose(own[NUMBERS], found[NUMBERS], atol=1e-9)
    assert frame.boot.agg(metrics.roc_auc(col("y") > 0, "x"), **options)["se"].item() > 0.02


def test_simulations_of_varying_length():
    def thinned(data, rng):
        return rng.choice(data.to_numpy(), rng.poisson(len(data)))

    x = drawn("uniform", 50)
    found = x.boot.sum(scheme=thinned, n_resamples=999, rng=0)
    assert found["se"].item() == pytest.approx(np.sqrt((x**2).sum()), rel=0.08)


def test_parametric_groups_fits_and_front_ends():
    frame = line().assign(g=np.arange(60) % 2)
    options = {"scheme": scipy.stats.norm, "n_resamples": 999, "rng": 0}
    fit = frame.groupby("g").boot.fit(["mean", "std"], **options)
    table, cov = fit.summary(), fit.cov().to_numpy()
    assert np.isfinite(cov[0, 1]) and np.isnan(cov[0, 2]) and cov[0, 4] == 0
    assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).summary(method="bc"), fit.summary(method="bc")
    )
    gap = frame.groupby("g")["x"].boot.contrast("mean", 0, method="auto", **options)
    assert gap["se"].item() == pytest.approx(np.hypot(table["se"][0], table["se"][4]), rel=0.08)
    parts = dd.from_pandas(frame, npartitions=2).groupby("g")
    assert_allclose(parts.boot.agg(["mean", "std"], **options).compute()[NUMBERS], table[NUMBERS])
    grid = frame["x"].to_xarray().boot.mean(**options)
    assert_allclose(
        [grid[n].item() for n in NUMBERS], frame["x"].boot.mean(**options)[NUMBERS].iloc[0]
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"scheme": "subsample", "m": 480}, ValueError, "m must be below the number of units"),
        ({"scheme": "subsample", "method": "bca"}, ValueError, "has no meaning under"),
        ({"scheme": "subsample", "strata": "year"}, ValueError, "does not combine with strata"),
        ({"m": 5}, ValueError, "m applies only to scheme='subsample'"),
        ({"method": "t"}, ValueError, "use 'student' for the bootstrap-t"),
        ({"scheme": "pigeonhole", "cluster": "firm"}, ValueError, "crosses two or more factors"),
        (CROSSED | {"method": "student"}, ValueError, "has no meaning under"),
        ({"scheme": scipy.stats.norm(0, 1)}, TypeError, "takes a family to fit"),
        ({"scheme": scipy.stats.nbinom}, ValueError, "only poisson, bernoulli, geom"),
        ({"scheme": scipy.stats.poisson}, ValueError, "cannot give the value"),
        ({"scheme": scipy.stats.norm, "method": "bca"}, ValueError, "has no meaning under"),
        ({"scheme": scipy.stats.norm, "cluster": "firm"}, ValueError, "the model alone"),
        ({"scheme": scipy.stats.norm, "stat": stats.corr("y", "year")}, ValueError, "one column"),
        ({"scheme": lambda data, rng: 1.0}, TypeError, "return new data like the old"),
    ],
)
def test_what_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        panel().boot.agg(**{"stat": {"y": "mean"}} | options)


def test_the_default_for_a_parametric_extreme_lies_on_its_far_side():
    x, options = drawn("uniform", 50), {"scheme": scipy.stats.uniform, "n_resamples": 999, "rng": 0}
    found = x.boot.agg(["max", "mean"], **options)
    assert found["ci_method"].tolist() == ["basic", "percentile"] and found["note"][0] == ""
    assert found["ci_high"][0] - x.max() == pytest.approx(np.ptp(x) * (1 - 0.025 ** (1 / 50)), 0.15)
    assert x.boot.agg("max", method="percentile", **options)["note"].item() == "nonsmooth"


def test_subsampled_quantiles_cover_or_are_noted():
    groups = drawn("normal", 50_000).groupby(np.arange(50_000) // 100)
    middle, tail = (
        groups.boot.quantile(q, scheme="subsample", n_resamples=499, rng=0) for q in (0.5, 0.95)
    )
    assert ((middle["ci_low"] < 0) & (middle["ci_high"] > 0)).mean() > 0.93
    assert tail["note"].str.contains("nonsmooth").all()
