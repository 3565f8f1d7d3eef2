"""The wild bootstrap against a refit of every resample, and against wildboottest."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

REFERENCE = Path(__file__).parents[1] / "reference"
WILD = {"scheme": "wild", "n_resamples": 199, "rng": 0}


def sample(clusters, seed=0):
    rng = np.random.default_rng(seed)
    c = np.repeat(np.arange(clusters), rng.integers(1, 8, clusters))
    frame = pd.DataFrame({"c": c, "x": rng.normal(size=clusters)[c] + rng.normal(size=len(c))})
    frame["y"] = frame["x"] / 3 + rng.normal(size=clusters)[c] + rng.normal(size=len(c))
    return frame.assign(z=rng.normal(size=len(c)), w=rng.uniform(1, 3, len(c)))


def refitted(frame, units, weights, signs, term, null):
    """The p-value, from a restricted fit and then a whole fit for each resample."""
    root = np.sqrt(weights)
    x, y = (
        frame[["x", "z"]].assign(one=1)[["one", "x", "z"]].to_numpy() * root[:, None],
        frame["y"].to_numpy() * root,
    )

    def t(response):
        solver = np.linalg.pinv(x)
        scores = np.bincount(units, solver[term] * (response - x @ (solver @ response)))
        return abs(solver[term] @ response - null) / np.linalg.norm(scores)

    others, shifted = np.delete(x, term, axis=1), y - null * x[:, term]
    residuals = shifted - others @ np.linalg.lstsq(others, shifted, rcond=None)[0]
    sizes = np.array([t(y - residuals + own[units] * residuals) for own in signs])
    return (1 + (sizes >= t(y) * (1 - 1e-9)).sum()) / (1 + len(signs))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("clusters", "cluster"), [(8, "c"), (15, "c"), (15, None)])
def test_p_values_are_those_of_refits_and_the_bounds_are_where_they_cross(
    clusters, cluster, weighted, engine
):
    frame = sample(clusters)
    fit = frame.boot.fit(
        stats.ols("y ~ x + z"), cluster=cluster, weights="w" if weighted else None, **WILD
    )
    signs = fit._parts[0].scheme(fit._job.options).multipliers(0, 199)[0]
    assert len(np.unique(signs)) == (6 if clusters == 8 else 2) and signs.var() == pytest.approx(
        1, 0.06
    )
    design = (
        frame["c"].to_numpy() if cluster else np.arange(len(frame)),
        frame["w"].to_numpy() ** weighted,
        signs,
    )
    for term, row in fit.summary().iterrows():
        assert row.ci_method == "wild" and row.p_value == pytest.approx(
            refitted(frame, *design, term, 0)
        )
        for bound, outwards in (row.ci_low, -1e-4), (row.ci_high, 1e-4):
            assert refitted(frame, *design, term, bound + outwards) <= 0.05
            assert refitted(frame, *design, term, bound - outwards) > 0.05
    assert fit.summary(null=0.5)["p_value"][1] == pytest.approx(refitted(frame, *design, 1, 0.5))


def test_p_values_are_wildboottests():
    schools = pd.read_csv(REFERENCE / "api_clustered.csv")
    formula = "I(api00 - api99) ~ api99 + enroll + `avg.ed`"
    found = schools.boot.ols(formula, cluster="dnum", scheme="wild", n_resamples=49_999, rng=0)
    expected = pd.read_csv(REFERENCE / "expected_wild.csv")["p-value"]
    assert (
        abs(found["p_value"] - expected) < 4 * np.sqrt(expected * (1 - expected) / 49_999) + 3e-4
    ).all()


def test_groups_sides_levels_and_pickles():
    frame = pd.concat([sample(20), sample(20, 1)], keys=[0, 1], names=["g", None])
    fit = frame.groupby("g").boot.fit(stats.ols("y ~ x"), cluster="c", **WILD)
    both, upper = fit.summary(confidence_level=0.9), fit.summary(alternative="less")
    assert_allclose(upper["ci_high"], both["ci_high"])
    assert_allclose(
        upper["p_value"],
        np.where(both["estimate"] < 0, both["p_value"] / 2, 1 - both["p_value"] / 2),
    )
    later = {"method": ["auto", "normal"], "details": True, "simultaneous": "all"}
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).summary(**later), fit.summary(**later))
    rows = frame.groupby("g").boot.ols("y ~ x", **WILD)
    assert rows["ci_low"].lt(rows["estimate"]).all()


def test_equal_groups_are_computed_together_as_they_are_apart():
    frame = sample(30)[:80].assign(g=np.arange(80) % 2)
    together = frame.groupby("g").boot.ols("y ~ x", **WILD)
    apart = pd.concat(
        [own.groupby("g").boot.ols("y ~ x", **WILD) for _, own in frame.groupby("g")],
        ignore_index=True,
    )
    assert_frame_equal(together, apart)


def test_degenerate_fits():
    frame = sample(20)
    table = frame.boot.ols("I(2 * x) ~ x + z + I(2 * z)", cluster="c", **WILD)
    assert table["note"].tolist() == ["constant"] * 2 + ["nonfinite"] * 2
    own = frame.boot.ols("y ~ C(c)", cluster="c", **WILD)
    assert own["note"].all()


@pytest.mark.parametrize(
    ("stat", "options", "message"),
    [
        ("mean", {}, "use ols, as with 'y ~ 1'"),
        (stats.logit("y ~ x"), {}, "has none"),
        (stats.ols("y ~ x"), {"strata": "c"}, "does not combine with strata"),
        (stats.ols("y ~ x"), {"method": "bca"}, "has no meaning under"),
        (stats.ols("y ~ x"), {"method": "wild", "scheme": "ordinary"}, "is for scheme='wild'"),
    ],
)
def test_what_is_refused(stat, options, message):
    with pytest.raises(ValueError, match=message):
        sample(20).boot.agg(stat, **WILD | options)


def test_a_term_that_rests_on_one_cluster_is_noted():
    frame = sample(30).assign(treated=lambda d: d["c"] == 3)
    table = frame.boot.ols("y ~ treated + x", cluster="c", method=["wild", "normal"], **WILD)
    assert table["note"].str.contains("few_units").tolist() == [
        False,
        False,
        True,
        True,
        False,
        False,
    ]
