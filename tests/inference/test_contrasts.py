"""Each group against a reference: independent, paired and simultaneous."""

from types import SimpleNamespace

import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from oracles import BUILT_INS, arrays, bounds, row, sample

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

METHODS = ["normal", "basic", "percentile", "bc", "bca"]
COMPARE = {"difference": np.subtract, "ratio": np.divide}
NULL = {"difference": 0, "ratio": 1}


@pytest.fixture
def trial():
    arm = np.random.RandomState(0).permutation(np.repeat(["a", "b", "control"], [14, 45, 27]))
    return sample(len(arm)).add(1.2 * (arm == "a"), axis=0).assign(arm=arm)


def contrast(frame, stat="mean", **options):
    options = {"reference": "control", "n_resamples": 1999, "rng": 0} | options
    return frame.groupby("arm")["x"].boot.contrast(stat, **options)


def arms(n_arms, n, seed):
    values = np.random.RandomState(seed).normal(size=n_arms * n)
    return pd.DataFrame({"x": values, "arm": np.repeat(["control", *"abcd"][:n_arms], n)})


def test_the_table_has_a_row_for_each_other_group(trial):
    table = contrast(trial, ["mean", "median"])
    assert table["arm"].tolist() == ["a", "a", "b", "b"]
    assert table["reference"].tolist() == ["control"] * 4
    assert table["ci_method"].tolist() == ["bca"] * 4
    estimates = trial.groupby("arm")["x"].agg(["mean", "median"])
    assert_allclose(
        table["estimate"], (estimates - estimates.loc["control"])[:2].to_numpy().ravel()
    )
    assert table["p_value"].between(0, 1, inclusive="right").all()


@pytest.mark.parametrize("kind", COMPARE)
@pytest.mark.parametrize("name", ["mean", "std", "trimmed_mean", "corr"])
def test_contrasts_follow_from_the_groups_own_replicates(trial, name, kind, engine):
    grouped, compare, plain = trial.groupby("arm"), COMPARE[kind], BUILT_INS[name][1]
    options = {"n_resamples": 999, "rng": 0}
    stat = oracles.request(name)
    replicates = grouped.boot.fit(stat, **options).replicates.to_numpy().T
    table = grouped.boot.contrast(
        stat, reference="control", kind=kind, method=METHODS, details=True, **options
    )
    control = arrays(grouped.get_group("control"))
    for position, arm in enumerate("ab"):
        treated, got = arrays(grouped.get_group(arm)), table[table["arm"] == arm]
        estimate = compare(plain(*treated), plain(*control))
        values = compare(replicates[position], replicates[2])
        a = oracles.acceleration(
            compare(oracles.leave_one_out(plain, treated), plain(*control)),
            compare(plain(*treated), oracles.leave_one_out(plain, control)),
        )
        assert_allclose(got["estimate"], estimate)
        assert_allclose(got["bias"], values.mean() - estimate)
        assert_allclose(got["se"], values.std(ddof=1))
        assert_allclose(got["acceleration"], a)
        assert_allclose(bounds(got), [oracles.interval(m, values, estimate, a) for m in METHODS])


@pytest.mark.parametrize("kind", COMPARE)
def test_bca_with_unequal_sizes_agrees_with_scipy(trial, kind):
    def statistic(treated, control, axis):
        return COMPARE[kind](treated.mean(axis=axis), control.mean(axis=axis))

    pair = trial[trial["arm"] != "b"]
    samples = [part.to_numpy() for _, part in pair.groupby("arm")["x"]]
    table = contrast(pair, kind=kind, n_resamples=99_999)
    se = row(table)["se"]

    own_draws = scipy.stats.bootstrap(samples, statistic, n_resamples=99_999, random_state=0)
    assert se == pytest.approx(own_draws.standard_error, rel=0.015)
    assert_allclose(bounds(table), own_draws.confidence_interval, atol=0.06 * se)

    fit = pair.groupby("arm")["x"].boot.fit("mean", n_resamples=99_999, rng=0)
    ours = SimpleNamespace(bootstrap_distribution=COMPARE[kind](*fit.replicates.to_numpy().T))
    same_draws = scipy.stats.bootstrap(samples, statistic, n_resamples=0, bootstrap_result=ours)
    assert_allclose(bounds(table), same_draws.confidence_interval, atol=0.003 * se)


def test_a_function_gets_the_contrast_of_the_built_in(trial):
    oracles.assert_same_numbers(
        contrast(trial, lambda values: values.std(), n_resamples=199, jab=False),
        contrast(trial, "std", n_resamples=199, jab=False),
    )


def test_swapping_the_groups_mirrors_the_result(trial):
    pair = trial[trial["arm"] != "b"]
    forth, back = (contrast(pair, reference=arm, method=METHODS) for arm in ["control", "a"])
    assert_allclose(bounds(back), -bounds(forth)[:, ::-1])
    assert_allclose(back[["se", "p_value"]], forth[["se", "p_value"]])


@pytest.mark.parametrize("simultaneous", [False, True])
@pytest.mark.parametrize("kind", COMPARE)
@pytest.mark.parametrize("method", METHODS)
def test_the_p_value_is_the_level_at_which_a_bound_meets_the_null(
    trial, method, kind, simultaneous
):
    options = {"method": method, "kind": kind, "simultaneous": simultaneous, "jab": False}
    p = contrast(trial, **options)["p_value"][0]
    assert 0.002 < p < 0.9
    table = contrast(trial, confidence_level=[1 - 1.05 * p, 1 - 0.95 * p], **options)
    narrow, wide = table["ci_low"][:2]
    assert wide < NULL[kind] < narrow


@pytest.mark.parametrize("method", METHODS)
def test_one_sided_p_values(trial, method):
    both, greater, less = (
        contrast(trial, method=method, alternative=alternative)["p_value"]
        for alternative in ["two-sided", "greater", "less"]
    )
    assert greater[0] < 0.5
    assert_allclose(greater + less, 1, atol=0.002)
    assert_allclose(both, 2 * np.minimum(greater, less), atol=0.002)


def test_p_values_agree_with_welch_on_large_normal_samples():
    frame = arms(3, 400, seed=1)
    x = frame.groupby("arm")["x"].get_group
    expected = [scipy.stats.ttest_ind(x(arm), x("control"), equal_var=False).pvalue for arm in "ab"]
    assert_allclose(contrast(frame, n_resamples=19_999)["p_value"], expected, atol=0.02)


@pytest.mark.parametrize("method", ["basic", "percentile", "bca"])
def test_a_p_value_is_never_finer_than_the_resamples_can_show(trial, method):
    apart = trial.assign(x=trial["x"] + 100 * (trial["arm"] == "a"))
    assert 1e-5 < contrast(apart, method=method, n_resamples=999)["p_value"][0] < 0.01


def test_with_several_keys_the_comparison_runs_within_the_others(trial):
    north, south = trial.assign(site="north"), trial.assign(site="south", x=trial["y"] + 50)
    grouped = pd.concat([north, south]).groupby(["site", "arm"])["x"]
    table = grouped.boot.contrast("mean", reference={"arm": "control"}, rng=0)
    assert table["site"].tolist() == ["north", "north", "south", "south"]
    assert table["arm"].tolist() == ["a", "b", "a", "b"]
    means = grouped.mean().unstack().to_numpy()
    variances = (grouped.var(ddof=0) / grouped.size()).unstack().to_numpy()
    assert_allclose(table["estimate"], (means[:, :2] - means[:, 2:]).ravel())
    assert_allclose(table["se"], np.sqrt(variances[:, :2] + variances[:, 2:]).ravel(), rtol=0.03)


@pytest.fixture
def visits():
    """Forty patients who differ far more from each other than between their two visits."""
    before = 10 * sample(40)["x"]
    after = before + sample(40, seed=1)["x"] - 4
    frame = pd.concat({"control": before, "later": after}, names=["arm", "patient"])
    return frame.reset_index().sample(frac=1, random_state=0)


def test_clusters_that_span_groups_give_a_paired_comparison(visits, engine):
    wide = visits.pivot(index="patient", columns="arm", values="x")
    change = wide["later"] - wide["control"]
    options = {"n_resamples": 19_999, "details": True, "rng": 0}
    table, expected = contrast(visits, cluster="patient", **options), change.boot.mean(**options)
    got = row(table)
    assert got["estimate"] == pytest.approx(change.mean())
    assert got["se"] == pytest.approx(change.std(ddof=0) / np.sqrt(40), rel=0.02)
    assert got["acceleration"] == pytest.approx(scipy.stats.skew(change) / (6 * np.sqrt(40)))
    assert_allclose(bounds(table), bounds(expected), atol=0.12 * got["se"])
    assert row(contrast(visits))["se"] > 5 * got["se"]


@pytest.mark.parametrize("stat", ["mean", "median", lambda values: values.median()])
def test_a_constant_paired_shift_has_no_error(visits, stat):
    shifted = visits.assign(x=visits["patient"] ** 2 + 3.0 * (visits["arm"] == "later"))
    table = contrast(shifted, stat, cluster="patient", n_resamples=99)
    assert row(table)["se"] == pytest.approx(0, abs=1e-9)
    assert_allclose(bounds(table), 3)


def test_clusters_seen_in_only_one_group_are_drawn_with_the_rest(visits):
    partial = visits[10:]
    wide = partial.pivot(index="patient", columns="arm", values="x").to_numpy()
    drawn = np.random.RandomState(0).randint(0, len(wide), (9999, len(wide)))
    expected = np.diff(np.nanmean(wide[drawn], axis=1)).std()
    got = row(contrast(partial, cluster="patient", n_resamples=9999))
    assert got["se"] == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("part", ["cluster", "strata", "weights", "block"])
def test_independent_groups_add_their_variances_under_any_design(trial, part):
    labels = {
        "cluster": trial["arm"] + (trial.groupby("arm").cumcount() // 2).astype(str),
        "strata": trial["x"] > trial.groupby("arm")["x"].transform("median"),
        "weights": trial["y"] ** 2,
        "block": 3,
    }
    options = {part: labels[part], "n_resamples": 9999, "rng": 0}
    groups, table = trial.groupby("arm")["x"].boot.mean(**options), contrast(trial, **options)
    assert_allclose(table["estimate"], groups["estimate"][:2] - groups["estimate"][2])
    assert_allclose(table["se"], np.hypot(groups["se"][:2], groups["se"][2]), rtol=0.03)


def test_jab_se_of_a_difference_of_means(trial):
    parts = [part.to_numpy() for _, part in trial[trial["arm"] != "b"].groupby("arm")["x"]]
    errors = []
    for part, other in (parts, parts[::-1]):
        rests = np.array([np.delete(part, j).var() for j in range(len(part))])
        errors.append(oracles.jackknife_se(np.sqrt(rests / len(part) + other.var() / len(other))))
    got = contrast(trial, n_resamples=9999)["jab_se"][0]
    assert got == pytest.approx(np.hypot(*errors), rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_simultaneous_intervals_have_dunnetts_width(method):
    frame = arms(5, 300, seed=0)
    options = {"method": method, "n_resamples": 9999, "jab": False}
    together, alone = contrast(frame, simultaneous=True, **options), contrast(frame, **options)
    # Dunnett's two-sided 5% point for four comparisons; Bonferroni's would be 2.50.
    assert (np.diff(bounds(together))[:, 0] / (2 * together["se"])).mean() == pytest.approx(
        2.44, abs=0.05
    )
    assert (together["p_value"] >= alone["p_value"]).all()
    assert_allclose(together[["estimate", "se"]], alone[["estimate", "se"]])


def test_simultaneous_intervals_over_five_arms_hold_their_level():
    options = {"simultaneous": True, "confidence_level": 0.9, "n_resamples": 499, "jab": False}
    tables = [contrast(arms(5, 80, seed), rng=seed, **options) for seed in range(250)]
    held = np.mean([oracles.coverage(table, 0) == 1 for table in tables])
    assert held == pytest.approx(0.9, abs=0.05)


def test_identical_arms_are_rejected_one_time_in_twenty():
    experiments, n = 2500, 100
    i = np.arange(2 * experiments * n)
    values = pd.Series(np.random.RandomState(0).normal(size=len(i)))
    keys = [pd.Series(i // (2 * n), name="experiment"), pd.Series(i % 2, name="arm")]
    table = values.groupby(keys).boot.contrast(
        "mean", reference={"arm": 0}, n_resamples=399, jab=False, rng=0
    )
    rejected = table["p_value"] < 0.05
    assert len(table) == experiments
    assert 0.04 <= rejected.mean() <= 0.06
    assert (rejected != ((table["ci_low"] > 0) | (table["ci_high"] < 0))).mean() < 0.002


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"reference": "placebo"}, "placebo"),
        ({"reference": {"site": "north"}}, "site"),
        ({"kind": "odds"}, "kind"),
        ({"method": "student"}, "student"),
        ({"method": "abc"}, "abc"),
    ],
)
def test_refusals(trial, options, named):
    with pytest.raises((KeyError, ValueError), match=named):
        contrast(trial, **options)
