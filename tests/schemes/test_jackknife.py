"""The delete-1, delete-d and infinitesimal jackknives."""

import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from oracles import BUILT_INS, MOMENTS, arrays, bounds, column, notes, row, sample

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")


@pytest.mark.parametrize("name", [name for name in BUILT_INS if name != "sum"])
def test_delete_1_formulas(name):
    n, plain = 22, BUILT_INS[name][1]
    frame = sample(n)
    estimate, left_out = plain(*arrays(frame)), oracles.leave_one_out(plain, arrays(frame))
    bias, se = (n - 1) * (left_out.mean() - estimate), oracles.jackknife_se(left_out)
    fit = frame.jack.fit(oracles.request(name))
    table = fit.summary(details=True)
    assert_allclose(
        row(table)[["bias", "bias_corrected", "se", "acceleration"]].to_numpy(float),
        [bias, estimate - bias, se, oracles.acceleration(left_out)],
        atol=1e-10,
    )
    assert row(table)["ci_method"] == "t"
    assert_allclose(bounds(table), scipy.stats.t.interval(0.95, n - 1, estimate, se))
    assert_allclose(fit.pseudovalues.iloc[:, 0], n * estimate - (n - 1) * left_out, atol=1e-10)
    assert_allclose(fit.influence().iloc[:, 0], (n - 1) * (left_out.mean() - left_out), atol=1e-10)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_the_interval_of_a_mean_is_students(alternative):
    values = sample(13)["x"]
    table = values.jack.mean(alternative=alternative, confidence_level=0.9)
    test = scipy.stats.ttest_1samp(values, 0, alternative=alternative)
    assert_allclose(bounds(table), test.confidence_interval(0.9))


def test_several_methods_and_levels():
    values = sample(13)["x"]
    table = values.jack.mean(method=["normal", "T"], confidence_level=[0.8, 0.99])
    expected = [
        law.interval(level)
        for law in (
            scipy.stats.norm(values.mean(), values.sem()),
            scipy.stats.t(12, values.mean(), values.sem()),
        )
        for level in (0.8, 0.99)
    ]
    assert table["ci_method"].tolist() == ["normal", "normal", "t", "t"]
    assert_allclose(bounds(table), expected)


def test_groups_get_pandas_standard_error_of_the_mean():
    grouped = sample(90).groupby(np.arange(90) ** 2 % 7)
    assert_allclose(grouped.jack.mean()["se"], grouped.sem().to_numpy().ravel())


@pytest.mark.parametrize("options", [{}, {"kind": "delete-d", "d": 8, "rng": 0}])
def test_a_sum_is_n_means(options):
    table = sample(25)["x"].jack.agg(["mean", "sum"], **options)
    mean, total = table[["estimate", "bias", "se", "ci_low", "ci_high"]].to_numpy()
    assert_allclose(total, 25 * mean, atol=1e-9)


def test_correcting_the_plug_in_variance_gives_the_unbiased_one():
    values = sample(11)["x"]
    assert row(values.jack.agg(np.var, details=True))["bias_corrected"] == pytest.approx(
        values.var()
    )


def test_pseudovalues_of_a_mean_are_the_data():
    frame = sample(9)
    fit = frame.jack.fit("mean")
    assert fit.pseudovalues.columns.equals(fit.replicates.columns)
    assert fit.pseudovalues.index.equals(fit.replicates.index)
    assert_allclose(fit.pseudovalues, frame)


def test_a_function_of_rows_has_an_error_per_output():
    def line(d):
        return pd.Series(np.polyfit(d["x"], d["y"], 1), index=["slope", "intercept"])

    frame = sample(15)
    left_out = pd.DataFrame([line(frame.drop(label)) for label in frame.index])
    table = frame.jack.apply(line)
    assert table["column"].tolist() == ["slope", "intercept"]
    assert_allclose(table["se"], left_out.apply(oracles.jackknife_se))


def test_a_function_on_many_rows_keeps_its_standard_error():
    values = sample(5500)["x"]
    got = row(values.jack.agg(lambda v: v.mean(), raw=True))
    assert got["se"] == pytest.approx(values.sem(), rel=1e-8)


def test_delete_1_flags_quantiles_and_delete_d_does_not():
    values = sample(60)["x"]
    assert values.jack.agg(["mean", "median"])["note"].tolist() == ["", "nonsmooth"]
    assert not notes(values.jack.median(kind="delete-d", rng=0))


@pytest.mark.parametrize("name", ["mean", "std", "median", "corr"])
def test_delete_d_formulas(name, engine):
    n, d = 30, 9
    frame = sample(n)
    fit = frame.jack.fit(oracles.request(name), kind="delete-d", d=d, n_resamples=499, rng=0)
    values, got = column(fit), row(fit.summary())
    assert len(values) == 499
    assert got["bias"] == pytest.approx((n - d) / d * (values.mean() - got["estimate"]))
    assert got["se"] == pytest.approx(np.sqrt((n - d) / d * values.var()))


def test_delete_d_keeps_a_uniform_subset_of_distinct_rows(engine):
    n, d = 20, 6
    # The binary digits of a sum of these values spell out its rows.
    values = pd.Series(2.0 ** np.arange(n))
    fit = values.jack.fit("mean", kind="delete-d", d=d, n_resamples=4000, rng=0)
    kept = np.rint(column(fit) * (n - d)).astype(int)[:, None] >> np.arange(n) & 1
    assert (kept.sum(axis=1) == n - d).all()
    expected = np.full((n, n), (n - d) * (n - d - 1) / (n * (n - 1)))
    np.fill_diagonal(expected, (n - d) / n)
    assert_allclose(kept.T @ kept / 4000, expected, atol=0.035)


@pytest.mark.parametrize("name", ["std", "skew", "median", "quantile", "corr", "spearman"])
def test_delete_d_of_a_function_equals_that_of_the_built_in(name, engine):
    frame, plain = sample(25, ties=True), BUILT_INS[name][1]
    options = {"kind": "delete-d", "d": 7, "n_resamples": 49, "rng": 0}
    oracles.assert_same_numbers(
        frame.jack.apply(lambda d: plain(*arrays(d)), **options),
        frame.jack.agg(oracles.request(name), **options),
    )


@pytest.mark.parametrize("n", [10, 100, 2500])
def test_the_default_d_lies_between_root_n_and_n(n):
    fit = sample(n)["x"].jack.fit(len, kind="delete-d", n_resamples=5, rng=0)
    (kept,) = set(column(fit))
    assert np.sqrt(n) < n - kept < n


def test_delete_d_of_a_mean_tends_to_the_usual_standard_error():
    values = sample(50)["x"]
    got = row(values.jack.mean(kind="delete-d", d=20, rng=0))
    assert got["se"] == pytest.approx(values.sem(), rel=0.03)


def test_delete_d_is_consistent_for_the_median():
    samples, n = 60, 400
    values = pd.Series(np.random.RandomState(0).normal(size=samples * n))
    grouped = values.groupby(np.arange(samples * n) // n)
    truth = np.sqrt(np.pi / (2 * n))
    good = grouped.jack.median(kind="delete-d", n_resamples=299, rng=0)["se"] / truth
    bad = grouped.jack.median()["se"] / truth
    assert good.mean() == pytest.approx(1, abs=0.12)
    assert good.std() < bad.std() / 2


def test_delete_d_deletes_whole_clusters():
    fit = sample(36)["x"].jack.fit(
        len, cluster=np.arange(36) % 12, kind="delete-d", d=4, n_resamples=20, rng=0
    )
    assert set(column(fit)) == {24}


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("name", MOMENTS)
def test_infinitesimal_formulas(name, weights):
    n = 18
    frame = sample(n).assign(w=np.linspace(1, 3, n))
    first, second = oracles.derivatives(BUILT_INS[name][1], arrays(frame, weights))
    got = row(frame.jack.agg(oracles.request(name), kind="infinitesimal", weights=weights))
    se = np.sqrt(first @ first) / n
    assert got["se"] == pytest.approx(se, rel=1e-5)
    assert got["bias"] == pytest.approx(second.sum() / (2 * n * n), abs=1e-4 * se)


def test_infinitesimal_jackknife_of_a_function_with_weights():
    def plug_in_variance(values, weights=None):
        return np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)

    values = sample(18)["x"]
    got = row(values.jack.agg(plug_in_variance, kind="infinitesimal"))
    squares = (values - values.mean()) ** 2
    assert got["bias"] == pytest.approx(-squares.mean() / 18, rel=1e-4)
    assert got["se"] == pytest.approx(squares.std(ddof=0) / np.sqrt(18), rel=1e-4)


@pytest.mark.parametrize(
    ("stat", "options", "named"),
    [
        ("median", {"kind": "infinitesimal"}, "infinitesimal"),
        (lambda values: values.mean(), {"kind": "infinitesimal"}, "weights"),
        ("mean", {"kind": "delete-2"}, "kind"),
        ("mean", {"d": 3}, "delete-d"),
        ("mean", {"kind": "delete-d", "d": 0}, r"\bd\b"),
        ("mean", {"kind": "delete-d", "strata": np.arange(20) % 2}, "strata"),
        ("mean", {"method": "bca"}, "method"),
        ("mean", {"jab": "plain"}, "jab"),
        ("mean", {"n_resamples": 99}, "n_resamples"),
    ],
)
def test_refusals(stat, options, named):
    with pytest.raises((TypeError, ValueError), match=named):
        sample(20)["x"].jack.agg(stat, **options)
