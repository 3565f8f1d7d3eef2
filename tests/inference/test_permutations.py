"""Permutation tests against SciPy and against listings written out."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pdboot.dask  # noqa: F401
from pdboot import col, stats
from pdboot._random import subsets
from pdboot._random.stream import word

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")


def arms(a, b, seed=0, shift=1.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"arm": ["a"] * a + ["b"] * b, "y": rng.normal(size=a + b), "x": rng.normal(size=a + b)}
    )
    return frame.assign(y=frame["y"] + shift * (frame["arm"] == "b"))


def run(frame, stat="mean", **options):
    return frame.groupby("arm")["y"].boot.permutation_test(stat, "a", **{"rng": 0} | options)


def by_scipy(frame, statistic, **options):
    a, b = (own.to_numpy() for _, own in frame.groupby("arm")["y"])
    return scipy.stats.permutation_test((b, a), statistic, **options).pvalue


def welch(b, a, axis):
    return (b.mean(axis) - a.mean(axis)) / np.sqrt(
        b.var(axis, ddof=1) / b.shape[axis] + a.var(axis, ddof=1) / a.shape[axis]
    )


def gap(function):
    return lambda b, a, axis: function(b, axis=axis) - function(a, axis=axis)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.integers(2, 6),
    st.integers(2, 6),
    st.integers(0, 99),
    st.sampled_from(["two-sided", "less", "greater"]),
    st.booleans(),
)
def test_exact_p_values_are_scipys(a, b, seed, alternative, tied):
    frame = arms(a, b, seed).round(0 if tied else 9)
    cases = [
        ("median", np.median, {}),
        (np.max, np.max, {}),
        ("sum", np.sum, {"studentize": False}),
    ]
    for stat, plain, options in [*cases, ("mean", np.mean, {"studentize": False})]:
        found = run(frame, stat, alternative=alternative, **options).iloc[0]
        assert found.p_value == pytest.approx(by_scipy(frame, gap(plain), alternative=alternative))
        assert found.estimate == pytest.approx(plain(frame["y"][a:]) - plain(frame["y"][:a]))
        assert (found.n, found.n_resamples) == (a + b, scipy.special.comb(a + b, a, exact=True))
    if not tied:
        assert run(frame, alternative=alternative)["p_value"].item() == pytest.approx(
            by_scipy(frame, welch, alternative=alternative)
        )


def test_the_columns():
    table = run(arms(30, 30))
    assert table.columns.tolist() == [
        "arm",
        "reference",
        "column",
        "statistic",
        "n",
        "estimate",
        "p_value",
        "n_resamples",
        "note",
    ]
    assert table[["n_resamples", "note"]].values.tolist() == [[9999, ""]]
    assert table.attrs["pdboot"]["paired"] is False


def test_unequal_variances_and_sizes_keep_the_level():
    small = np.arange(100) < 20
    values = np.random.default_rng(0).normal(size=(100, 3000)) * np.where(small, 3, 1)[:, None]
    groups = pd.DataFrame(values).groupby(small)
    found = groups.boot.permutation_test("mean", False, n_resamples=999, rng=0)
    assert 0.04 < (found["p_value"] <= 0.05).mean() < 0.065


def test_strata_with_unequal_shares_keep_the_level_and_the_power():
    stratum, row = np.arange(200) // 100, np.arange(200) % 100
    treated = row < np.where(stratum, 80, 20)
    values = np.random.default_rng(0).normal(size=(200, 1000)) + stratum[:, None]
    for effect, low, high in (0, 0.03, 0.07), (-0.8, 0.9, 1):
        groups = pd.DataFrame(values + effect * treated[:, None]).groupby(treated)
        found = groups.boot.permutation_test("mean", False, strata=stratum, n_resamples=499, rng=0)
        assert low < (found["p_value"] <= 0.05).mean() <= high


def test_random_p_values_are_near_scipys_and_never_zero(engine):
    frame, theirs = arms(80, 20, shift=0.4), {"n_resamples": 49_999, "random_state": 0}
    expected = by_scipy(
        frame,
        lambda *a, axis: abs(welch(*a, axis)),
        alternative="greater",
        vectorized=True,
        **theirs,
    )
    assert run(frame)["p_value"].item() == pytest.approx(expected, abs=0.01)
    expected = by_scipy(frame, gap(np.mean), **theirs)
    assert run(frame, studentize=False)["p_value"].item() == pytest.approx(expected, abs=0.012)
    assert (
        run(arms(40, 40, shift=9), n_resamples=99, alternative="greater")["p_value"].item() == 0.01
    )


def test_pairs_swap_as_in_scipy():
    frame = arms(9, 9).assign(user=list(range(9)) * 2)
    found = run(frame.sample(frac=1, random_state=0), cluster="user")
    assert found["p_value"].item() == pytest.approx(
        by_scipy(frame, gap(np.mean), permutation_type="samples")
    )
    assert found["n_resamples"].item() == 512 and found.attrs["pdboot"]["paired"] is True
    apart = run(frame, cluster="user", paired=False, n_resamples=50_000)
    assert apart["p_value"].item() == pytest.approx(by_scipy(frame, welch, n_resamples=50_000))


def test_whole_clusters_move_within_strata():
    cluster = np.repeat(np.arange(9), [1, 2, 3] * 3)
    frame = arms(9, 9).assign(c=cluster, h=cluster < 5, w=1 + cluster % 2)
    frame["arm"] = np.where(np.isin(cluster, [0, 3, 5, 6, 7]), "b", "a")

    def difference(chosen):
        own = frame["c"].isin(chosen)
        return np.subtract(
            *(np.average(frame["y"][rows], weights=frame["w"][rows]) for rows in (own, ~own))
        )

    every = itertools.product(
        itertools.combinations(range(5), 2), itertools.combinations(range(5, 9), 3)
    )
    values = np.array([difference(first + second) for first, second in every])
    found = run(
        frame, cluster="c", strata="h", weights="w", studentize=False, alternative="less"
    ).iloc[0]
    assert found.n_resamples == 40 and found.estimate == pytest.approx(difference([0, 3, 5, 6, 7]))
    assert found.p_value == pytest.approx(np.mean(values <= found.estimate + 1e-12))


def test_counted_rows_are_the_repeated_rows():
    frame = pd.DataFrame({"arm": list("aabb"), "y": [0, 1, 0, 1], "f": [5, 2, 1, 5]})
    expected = run(frame.loc[frame.index.repeat(frame["f"])])
    assert_allclose(
        run(frame, frequencies="f")[["n", "estimate", "p_value"]],
        expected[["n", "estimate", "p_value"]],
    )
    large = frame.assign(f=[9_000_000, 1_000_000, 8_998_000, 1_002_000])
    fisher = scipy.stats.chi2_contingency(large["f"].to_numpy().reshape(2, 2)).pvalue
    assert run(large, frequencies="f")["p_value"].item() == pytest.approx(fisher, abs=0.015)


def test_expressions_models_and_functions_share_their_permutations():
    groups, options = (
        arms(20, 25).groupby("arm"),
        {"rng": 0, "n_resamples": 99, "studentize": False},
    )
    ours = groups.boot.permutation_test(
        [col("y").mean() / col("x").std(), stats.ols("y ~ x")], "a", **options
    )

    def same(d):
        return [d["y"].mean() / d["x"].std(), *np.polyfit(d["x"], d["y"], 1)[::-1]]

    theirs = groups.boot.permutation_test(stats.rows(same), "a", **options)
    assert_allclose(ours[["estimate", "p_value"]], theirs[["estimate", "p_value"]])


def test_step_down_is_westfall_and_youngs():
    frame = arms(5, 5).assign(z=lambda d: d["y"] + d["x"] / 2)
    values = frame[["y", "x", "z"]].to_numpy()
    gaps = np.array([values[list(own)].sum(axis=0) for own in itertools.combinations(range(10), 5)])
    tails = np.minimum(
        (gaps[:, None] <= gaps + 1e-12).mean(axis=1), (gaps[:, None] >= gaps - 1e-12).mean(axis=1)
    )
    each = np.minimum(2 * tails, 1)
    order, expected = np.argsort(each[-1]), np.empty(3)
    steps = [
        np.mean(each[:, order[i:]].min(axis=1) <= each[-1, order[i]] + 1e-12) for i in range(3)
    ]
    expected[order] = np.maximum.accumulate(steps)
    found = frame.groupby("arm").boot.permutation_test("mean", "a", simultaneous="all")
    assert_allclose(found["p_value"], expected)
    with pytest.warns(UserWarning, match="pass simultaneous='all'"):
        alone = frame.groupby("arm").boot.permutation_test("mean", "a", simultaneous=True)
    assert_allclose(alone["p_value"], each[-1])


def test_separate_comparisons_are_adjusted_as_independent():
    frame = pd.concat([arms(30, 30, shift=0.6), arms(0, 30, 1, shift=0).assign(arm="c")])
    single, joint = run(frame)["p_value"], run(frame, simultaneous=True)["p_value"]
    assert joint.min() == pytest.approx(
        1 - (1 - single.min()) ** 2, abs=3e-4
    ) and joint.max() == pytest.approx(single.max())


def test_degenerate_comparisons_are_noted():
    frame = arms(6, 6).assign(
        flat=1.0,
        gone=lambda d: d["y"].where(d["arm"] == "a"),
        odd=lambda d: d["y"].mask(d.index == 0, np.inf),
    )
    table = frame.groupby("arm")[["flat", "gone", "odd"]].boot.permutation_test("mean", "a")
    assert table["note"].tolist() == ["constant", "empty", "nonfinite"]
    assert_array_equal(table["p_value"], [1, np.nan, np.nan])
    assert run(arms(3, 3))["note"].item() == "few_units"
    assert run(frame, strata=frame["arm"].to_numpy())["note"].item() == "single"
    gappy = frame.assign(y=frame["y"].mask(frame.index == 3))
    assert run(gappy)["p_value"].item() == run(gappy.dropna(subset="y"))["p_value"].item()
    assert run(gappy, skipna=False)["note"].item() == "nonfinite"
    assert not len(run(frame[:0])) and not len(run(frame[:6]))


@pytest.mark.parametrize("simultaneous", [False, "all"])
def test_dask_and_xarray(simultaneous):
    frame, options = arms(20, 25), {"rng": 0, "n_resamples": 99, "simultaneous": simultaneous}
    expected = frame.groupby("arm").boot.permutation_test("mean", "a", **options)
    lazy = (
        dd.from_pandas(frame, npartitions=3)
        .groupby("arm")
        .boot.permutation_test("mean", "a", **options)
    )
    assert list(lazy.columns) == list(expected) and lazy.compute()["p_value"].equals(
        expected["p_value"]
    )
    grid = frame.to_xarray().set_coords("arm").to_array("cell")
    for own in (
        [grid] if simultaneous else [grid, grid.copy(data=grid.variable.chunk({"cell": 1}).data)]
    ):
        found = own.groupby("arm").boot.permutation_test("mean", "a", **options)
        assert (
            set(found) == {"n", "estimate", "p_value", "n_resamples", "note"}
            and "ci_level" not in found.coords
        )
        assert_allclose(found["p_value"].values.ravel(), expected["p_value"])


def test_subsets_are_uniform_and_the_same_on_both_engines():
    keys, strata, chosen = (
        word(np.ones(1, np.uint64), np.arange(20_000)),
        np.array([0, 5, 7, 67, 70, 270]),
        np.array([2, 1, 57, 3, 20]),
    )
    drawn = subsets.within_strata(keys, strata, chosen, False)
    assert_array_equal(drawn, subsets.within_strata(keys, strata, chosen, True))
    assert (np.add.reduceat(drawn, strata[:-1], axis=1, dtype=int) == chosen).all()
    assert_allclose(
        drawn.mean(axis=0), np.repeat(chosen / np.diff(strata), np.diff(strata)), atol=0.012
    )
    counts = np.unique(drawn[:, :7], axis=0, return_counts=True)[1]
    assert len(counts) == 20 and scipy.stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "bca"}, TypeError, "does not apply to a permutation test"),
        ({"block": 3}, TypeError, "does not apply to a permutation test"),
        ({"paired": True}, ValueError, "name their column as cluster"),
        ({"n_resamples": "exact"}, ValueError, "must be a count"),
    ],
)
def test_what_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        run(arms(5, 5), **options)


def test_a_model_is_studentized_as_a_mean_is():
    frame = arms(40, 15, shift=0.5).assign(c=np.arange(55) // 5, f=1 + np.arange(55) % 3)
    for design in {}, {"cluster": "c"}, {"frequencies": "f"}:
        options = {"n_resamples": 499, "rng": 0, **design}
        found = frame.groupby("arm").boot.permutation_test(stats.ols("y ~ 1"), "a", **options)
        assert found["p_value"].item() == pytest.approx(run(frame, **options)["p_value"].item())
    counts = frame.assign(y=frame["y"].abs()).groupby("arm")
    found = counts.boot.permutation_test(
        [stats.poisson("y ~ 1"), np.log(col("y").mean())], "a", rng=0, n_resamples=499
    )
    assert found["p_value"][0] == found["p_value"][1]


def test_a_family_too_wide_for_its_permutations_is_noted():
    y = pd.Series(np.random.default_rng(0).normal(size=600) + 10 * (np.arange(600) < 30))
    groups = y.groupby(np.arange(600) // 30)
    found = groups.boot.permutation_test("mean", 1, simultaneous="all", n_resamples=199, rng=0)
    assert found["p_value"][0] > 0.05 and found["note"][0] == "extreme_quantile"
