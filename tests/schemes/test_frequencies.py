"""Counted rows against the same rows repeated, and against theory where those would not fit."""

import pickle

import dask.dataframe as dd
import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdboot.dask
from pdboot import col, metrics, stats
from pdboot._random import counted
from pdboot._random.stream import word

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

X, Y = col("x"), col("y")
STATISTICS = {name: oracles.request(name) for name in oracles.BUILT_INS} | {
    "count": {"x": "count"},
    "summed": X.where(Y > 5).std() / Y.mean() + X.sum(),
    "composed": X.where(Y > 5).median() / (X - 5).mean(),
    "nested": np.sqrt(X + Y.mean()).mean(),
    "roc_auc": metrics.roc_auc(Y > 5.5, X.round()),
    "average_precision": metrics.average_precision(Y > 5.5, X.round()),
    "mcc": metrics.mcc(X * 7 // 1 % 3, Y * 7 // 1 % 3),
    "no_misses": metrics.mcc(X > 5, X > 5) + metrics.roc_auc(X > 5, X),
    "share": (X > 5).mean(),
    "function": {"x": lambda x, weights: np.average(x**2, weights=weights) ** 0.5},
}
DESIGNS = {"rows": {}, "weights": {"weights": "w"}, "strata": {"strata": "h"}}
NUMBERS = ["n", "estimate", "bias", "se", "ci_low", "ci_high"]
KEYS = word(np.zeros(1, np.uint64), np.arange(40_000))


def table(n=14, most=9, seed=0):
    rng = np.random.default_rng(seed)
    frame = oracles.sample(n).assign(f=rng.integers(1, most, n), w=rng.uniform(1, 2, n))
    return frame.assign(h=np.arange(n) // 8, g=np.arange(n) % 2)


def repeated(frame):
    return frame.loc[frame.index.repeat(frame["f"])].reset_index(drop=True)


def both(frame, call, columns=NUMBERS, tolerance=1e-7):
    found, expected = call(frame, frequencies="f"), call(repeated(frame))
    assert_allclose(found[columns], expected[columns], tolerance, 1e-9)
    return found, expected


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", STATISTICS)
def test_the_jackknife_is_that_of_the_repeated_rows(name, design, engine):
    stat = STATISTICS[name]
    found, expected = both(table(), lambda d, **f: d.jack.agg(stat, **DESIGNS[design], **f))
    assert found["note"].item() == expected["note"].item()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", STATISTICS)
def test_small_counts_get_the_repeated_rows_own_draws(name, design, engine):
    options = {"n_resamples": 199, "rng": 3, "details": True, **DESIGNS[design]}
    columns = [*NUMBERS, "acceleration", "z0"]
    both(table(), lambda d, **f: d.boot.agg(STATISTICS[name], **options, **f), columns)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", ["mean", "sum", "std", "corr", "gini", "function"])
def test_derivatives_and_studentized_intervals(name, design):
    stat, own = STATISTICS[name], DESIGNS[design]
    both(table(), lambda d, **f: d.jack.agg(stat, kind="infinitesimal", **own, **f), tolerance=1e-3)
    options = {"method": ["abc", "student"], "studentize": "jackknife", "n_resamples": 39, "rng": 0}
    both(table(), lambda d, **f: d.boot.agg(stat, **options, **own, **f), tolerance=1e-4)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", ["mean", "std", "median", "share", "corr", "roc_auc", "no_misses"])
def test_auto_and_contrasts(name, design):
    stat, frame = STATISTICS[name], table(40)
    options = {"method": ["auto", "bca"], "n_resamples": 99, "rng": 0, **DESIGNS[design]}
    # A design effect for a quantile is measured a few rows from the ends, so it may differ.
    tolerance = 0.05 if name == "median" and design != "rows" else 1e-6
    found, expected = both(
        frame, lambda d, **f: d.boot.agg(stat, **options, **f), tolerance=tolerance
    )
    assert found["ci_method"].tolist() == expected["ci_method"].tolist()
    for kind in "difference", "ratio":
        own = {"kind": kind, **DESIGNS[design]}
        both(frame, lambda d, own=own, **f: d.groupby("g").jack.contrast(stat, 0, **own, **f))
        if tolerance < 0.05:
            own |= options
            both(frame, lambda d, own=own, **f: d.groupby("g").boot.contrast(stat, 0, **own, **f))


@pytest.mark.parametrize("name", ["mean", "sum", "std", "corr", "median", "gini"])
def test_large_counts_agree_in_distribution(name):
    frame, stat = table(300, most=40), STATISTICS[name]
    options = {"rng": 0, "n_resamples": 2999}
    for resampler, own in ("boot", {"strata": "h"}), ("jack", {"kind": "delete-d"}):
        ours = getattr(frame, resampler).fit(stat, frequencies="f", **own, **options)
        theirs = getattr(repeated(frame), resampler).fit(stat, **own, **options)
        replicates = (fit.replicates.iloc[:, 0].round(9) for fit in (ours, theirs))
        assert scipy.stats.ks_2samp(*replicates).pvalue > 0.001
        assert_allclose(ours.summary()["se"], theirs.summary()["se"], 0.1)


@pytest.mark.parametrize("name", ["mean", "std", "corr"])
def test_jab_se(name):
    stat = STATISTICS[name]
    both(table(60, 60), lambda d, **f: d.boot.agg(stat, rng=0, **f), ["jab_se"], 0.1)


def test_a_second_level():
    options = {"method": ["double", "student"], "n_resamples": 499, "n_inner": 50, "rng": 0}
    both(table(), lambda d, **f: d.boot.agg({"x": "gini"}, **options, **f), tolerance=0.02)


@pytest.mark.parametrize("total", [10**4, 10**9, 10**12])
def test_a_rate_among_very_many(total):
    frame = pd.DataFrame({"y": [0, 1], "f": [total * 9 // 10, total // 10]})
    se, options = 0.3 / np.sqrt(total), {"frequencies": "f"}
    mean = lambda y, weights: np.average(y, weights=weights)  # noqa: E731
    for found in (
        frame.boot.agg(["mean", mean], method=["bca", "auto"], n_resamples=3999, rng=0, **options),
        frame.jack.agg(["mean", mean], **options),
        frame.jack.agg(["mean", mean], kind="infinitesimal", **options),
        frame.jack.mean(kind="delete-d", rng=0, **options),
        frame.boot.mean(scheme="subsample", rng=0, **options),
    ):
        assert (found["n"] == total).all() and not found["note"].str.removeprefix("jab_noisy").any()
        assert_allclose(found["se"], se, 0.04)
        if found.attrs["pdboot"]["options"].get("kind") != "delete-d":  # whose bias is mostly noise
            assert_allclose(found["bias"], 0, atol=0.05 * se)
        assert_allclose((found[["ci_low", "ci_high"]] - 0.1).abs(), 1.96 * se, 0.08)


def test_a_rare_value_does_not_set_the_centre():
    frame = pd.DataFrame({"y": [0, 1], "f": [50, 10**10]})
    n, share = 10**10 + 50, 50 / (10**10 + 50)
    found = frame.jack.var(frequencies="f").iloc[0]
    assert found.estimate == pytest.approx(share * (1 - share) * n / (n - 1), rel=1e-12)
    assert found.se == pytest.approx(np.sqrt(50) / n, rel=1e-6)


def test_the_median_of_a_histogram_of_billions():
    values = np.linspace(-0.001, 0.001, 201)
    frame = pd.DataFrame({"y": [-9, *values, 9], "f": [10**9, *[8000] * 201, 10**9]})
    found = frame.boot.median(frequencies="f", method=["bca", "auto"], n_resamples=1999, rng=0)
    se = np.sqrt(frame["f"].sum()) / 2 / 8000 * 1e-5
    assert_allclose(found[["se", "ci_high"]], [[se, 1.96 * se]] * 2, 0.12)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 2.5, 7, np.nan]), st.integers(0, 6), st.booleans()),
        min_size=1,
        max_size=9,
    ),
    st.sampled_from(["mean", "sum", "var", "median", "max", "count", "iqr"]),
    st.booleans(),
)
def test_gaps_zeros_and_groups(rows, name, skipna):
    frame = pd.DataFrame(rows, columns=["x", "f", "g"]).astype({"g": "category", "x": float})
    options = {"details": True, "skipna": skipna}

    def call(d, **f):
        return d.groupby("g", observed=False)["x"].jack.agg(name, **options, **f)

    found, expected = both(frame, call, [*NUMBERS, "n_missing"])
    assert found["note"].tolist() == expected["note"].tolist()


def test_fits_and_front_ends():
    frame, options = table(most=99), {"frequencies": "f", "rng": 0, "n_resamples": 99}
    wanted = {"x": ["mean", "median"], "y": "mean"}
    fit = frame.boot.fit(wanted, **options)
    later = {"method": "student", "studentize": "jackknife"}
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).summary(**later), fit.summary(**later))
    with pytest.raises(ValueError, match="no indices"):
        fit.indices()
    ours, theirs = frame.jack.fit(wanted, frequencies="f"), repeated(frame).jack.fit(wanted)
    assert_allclose(ours.cov(), theirs.cov(), atol=1e-12)
    for name in "influence", "pseudovalues":
        own, expected = (
            f.influence() if name == "influence" else f.pseudovalues for f in (ours, theirs)
        )
        assert_allclose(own.loc[frame.index.repeat(frame["f"])], expected, atol=1e-7)
    expected = frame.groupby("g").boot.agg(wanted, **options)[NUMBERS]
    parts = dd.from_pandas(frame, npartitions=3)
    assert_allclose(parts.groupby("g").boot.agg(wanted, **options).compute()[NUMBERS], expected)
    found = frame.to_xarray().chunk(index=5).boot.agg({"y": "mean"}, **options).compute()
    assert_allclose([found[name].item() for name in NUMBERS], fit.summary()[NUMBERS].iloc[2])
    with pytest.raises(ValueError, match="frequencies needs the rows in one place"):
        parts.boot.agg(stats.ratio("x", "y"), **options)


@pytest.mark.parametrize(("trials", "successes"), [(1, 30), (7, 50), (40, 10), (40, 97), (500, 20)])
def test_binomial_draws(trials, successes):
    drawn = counted.binomials(KEYS, np.array(trials), np.array(successes), np.array(100))
    reached = np.cumsum(np.bincount(drawn, minlength=trials + 1)) / len(drawn)
    assert_allclose(
        reached, scipy.stats.binom.cdf(range(trials + 1), trials, successes / 100), atol=0.008
    )


def test_draws_have_the_multinomial_and_hypergeometric_moments():
    counts = np.array([3, 10**9, 40, 1, 700, 20, 5])
    drawn = counted.with_replacement(KEYS, counts, np.array([0, 3, 7]))
    assert (drawn[:, :3].sum(axis=1) == 10**9 + 43).all() and (
        drawn[:, 3:].sum(axis=1) == 726
    ).all()
    laws = [(drawn[:, 3:], scipy.stats.multinomial(726, counts[3:] / 726))]
    taken = counted.without_replacement(KEYS, counts[3:], 300)
    assert (taken.sum(axis=1) == 300).all() and (taken <= counts[3:]).all()
    laws.append((taken, scipy.stats.multivariate_hypergeom(counts[3:], 300)))
    for found, law in laws:
        scale = np.sqrt(np.diag(law.cov()))
        assert_allclose((found.mean(axis=0) - law.mean()) / scale, 0, atol=0.02)
        assert_allclose((np.cov(found.T) - law.cov()) / np.outer(scale, scale), 0, atol=0.03)
    assert_allclose(drawn[:, [0, 2]].var(axis=0), [3, 40], 0.03)


def test_counts_passed_as_weights_point_to_frequencies():
    frame = pd.DataFrame({"y": [0, 1], "count": [9000, 1000]})
    with pytest.warns(pdboot.ResamplingWarning, match="pass them as frequencies="):
        frame.boot.mean(weights="count")


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([1, 2.5], {}, "1 fractional value"),
        ([1, -2], {}, "1 negative value"),
        ([1, np.nan], {}, "1 missing value"),
        ([1, 2e12], {}, "the limit is 1e.12"),
        ([1, 2], {"cluster": [0, 1]}, "pass the counts as weights"),
        ([1, 2], {"block": 1}, "counted rows have no order"),
        ([1, 2], {"scheme": "bayesian"}, "does not combine with scheme='bayesian'"),
        ([1, 2], {"n_resamples": "exact"}, "frequencies only count them"),
        ([1, 2], {"stat": np.mean}, "reach a function as `weights`"),
    ],
)
def test_what_is_refused(counts, options, message):
    with pytest.raises(ValueError, match=message):
        pd.Series([3.0, 4]).boot.agg(**{"stat": "mean", "frequencies": counts} | options)
