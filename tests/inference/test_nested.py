"""Studentized intervals and the double bootstraps."""

import functools

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import BUILT_INS, MOMENTS, arrays, bounds, column, notes, row, sample
from oracles import order_quantile as quantile

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

DOUBLE = ["double", "prepivot", "prepivot_student"]
STUDENT = {"method": "student", "confidence_level": 0.8, "n_resamples": 29, "jab": False, "rng": 0}


def jackknife_se(statistic, data):
    return oracles.jackknife_se(oracles.leave_one_out(statistic, data))


def expected_student(fit, statistic, error, data):
    errors = oracles.on_rows(lambda *rows: error(statistic, rows), data, fit.indices())
    return oracles.student_interval(
        column(fit), errors, statistic(*data), error(statistic, data), level=0.8
    )


@pytest.mark.parametrize("name", MOMENTS)
@pytest.mark.parametrize("weights", [None, "w"])
def test_student_with_the_delta_method(name, weights, engine):
    frame = sample(14).assign(w=np.linspace(1, 3, 14))
    fit = frame.boot.fit(oracles.request(name), studentize="delta", weights=weights, **STUDENT)
    expected = expected_student(fit, BUILT_INS[name][1], oracles.delta_se, arrays(frame, weights))
    assert_allclose(bounds(fit.summary()), expected, rtol=1e-6)


@pytest.mark.parametrize("name", [*MOMENTS, "trimmed_mean", "spearman"])
def test_student_with_the_jackknife(name, engine):
    frame = sample(16)
    fit = frame.boot.fit(oracles.request(name), studentize="jackknife", **STUDENT)
    expected = expected_student(fit, BUILT_INS[name][1], jackknife_se, arrays(frame))
    assert_allclose(bounds(fit.summary()), expected, rtol=1e-8)


@pytest.mark.parametrize("stat", ["median", lambda values: values.median()])
def test_student_with_a_formula(stat, engine):
    def formula(values):
        return (np.max(values) - np.min(values)) / len(values)

    frame = sample(15)
    fit = frame["x"].boot.fit(stat, studentize=formula, **STUDENT)
    expected = expected_student(
        fit, oracles.quantile(0.5), lambda _, data: formula(data[0]), arrays(frame)
    )
    assert_allclose(bounds(fit.summary()), expected, rtol=1e-10)


def test_a_formula_for_whole_rows_gets_the_frame():
    def gap(d):
        return (d["x"] - d["y"]).mean()

    frame = sample(15)
    got = frame.boot.apply(gap, studentize=lambda d: (d["x"] - d["y"]).sem(), **STUDENT)
    expected = (frame["x"] - frame["y"]).boot.mean(studentize="jackknife", **STUDENT)
    assert_allclose(bounds(got), bounds(expected))


@pytest.mark.parametrize("source", ["delta", "jackknife", "bootstrap"])
def test_student_of_a_function_equals_that_of_the_built_in(source):
    def mean(values, weights=None):
        return np.average(values, weights=weights)

    values = sample(12)["x"]
    options = STUDENT | ({"n_inner": 20} if source == "bootstrap" else {})
    assert_allclose(
        bounds(values.boot.agg(mean, raw=True, studentize=source, **options)),
        bounds(values.boot.mean(studentize=source, **options)),
        rtol=1e-6,
    )


def test_a_long_second_level_tends_to_the_delta_method_for_a_mean(engine):
    values = sample(15)["x"]
    options = STUDENT | {"n_resamples": 199}
    nested = values.boot.mean(studentize="bootstrap", n_inner=4000, **options)
    delta = values.boot.mean(studentize="delta", **options)
    centre = values.mean()
    # Each scales its t quantiles by its own standard error of the data.
    assert_allclose(
        (bounds(nested) - centre) / row(nested)["se"],
        (bounds(delta) - centre) / (values.std(ddof=0) / np.sqrt(15)),
        rtol=0.04,
    )


@pytest.mark.parametrize(("name", "source"), [("std", "delta"), ("median", "bootstrap")])
def test_the_default_source_depends_on_the_statistic(name, source):
    values = sample(30)["x"]
    assert_allclose(
        bounds(values.boot.agg(name, **STUDENT)),
        bounds(values.boot.agg(name, studentize=source, **STUDENT)),
    )


def test_a_resample_without_spread_keeps_its_rank():
    values = pd.Series([2.0, 5, 6, 6, 6, 12])
    fit = values.boot.fit("mean", **STUDENT | {"n_resamples": 999})
    errors = values.to_numpy()[fit.indices()].std(axis=1)
    assert (errors == 0).sum() > 5
    with np.errstate(divide="ignore"):
        t = np.sort((column(fit) - values.mean()) / errors)
    assert_allclose(bounds(fit.summary()), values.mean() - t[[899, 99]] * values.std(ddof=0))


# The three methods give clearly different upper bounds on this sample.
SKEWED = sample(16, seed=2)["x"]


@functools.cache
def calibrated(n_resamples=9999, n_inner=200):
    """The three double bootstraps of the mean at level 0.8, from NumPy's own draws."""
    rng, x, p = np.random.RandomState(0), SKEWED.to_numpy(), oracles.tails(0.8)
    outer = rng.choice(x, (n_resamples, len(x)))
    means, roots = outer.mean(axis=1), outer.mean(axis=1) - x.mean()
    t = roots / outer.std(axis=1)
    u = np.empty((3, n_resamples))
    for i, resample in enumerate(outer):
        inner = resample[rng.randint(0, len(x), (len(x), n_inner))]
        inner_roots = inner.mean(axis=0) - means[i]
        with np.errstate(divide="ignore"):
            inner_t = inner_roots / inner.std(axis=0)
        u[:, i] = np.mean([inner_roots < -roots[i], inner_roots < roots[i], inner_t < t[i]], axis=1)
    return {
        "double": quantile(means, quantile(u[0], p)),
        "prepivot": x.mean() - quantile(roots, quantile(u[1], p[::-1])),
        "prepivot_student": x.mean() - quantile(t, quantile(u[2], p[::-1])) * x.std(),
    }


@pytest.mark.parametrize("method", DOUBLE)
def test_double_bootstraps_agree_with_an_independent_simulation(method, engine):
    table = SKEWED.boot.mean(
        method=method, confidence_level=0.8, n_resamples=9999, n_inner=200, rng=0
    )
    assert row(table)["ci_method"] == method
    centre = SKEWED.mean()
    assert_allclose(bounds(table) - centre, calibrated()[method] - centre, rtol=0.07)


@pytest.mark.parametrize("name", ["mean", "std", "median", "corr", "trimmed_mean", "spearman"])
def test_both_engines_draw_the_same_second_level(name, monkeypatch):
    frame, tables = sample(21), []
    options = STUDENT | {"method": ["student", "double", "prepivot"], "n_resamples": 99}
    for engine in ["numpy", "numba"]:
        monkeypatch.setenv("PDBOOT_KERNELS", engine)
        tables.append(
            frame.boot.agg(oracles.request(name), studentize="bootstrap", n_inner=50, **options)
        )
    oracles.assert_same_numbers(*tables)


@pytest.mark.parametrize("method", DOUBLE)
def test_a_double_bootstrap_of_a_function_equals_that_of_the_built_in(method):
    values = sample(12)["x"]
    options = STUDENT | {"method": method, "confidence_level": 0.6, "n_inner": 20}
    if method == "prepivot_student":
        options["studentize"] = "jackknife"
    assert_allclose(
        bounds(values.boot.agg(np.mean, raw=True, **options)), bounds(values.boot.mean(**options))
    )


def test_double_respects_a_monotone_transformation():
    values = sample(20)["x"]
    options = {"method": "double", "confidence_level": 0.8, "n_resamples": 999, "rng": 0}
    assert_allclose(
        bounds(values.boot.std(**options)) ** 2, bounds(values.boot.var(**options)), rtol=1e-4
    )


@pytest.mark.parametrize("method", DOUBLE)
def test_a_level_beyond_the_second_level_is_noted(method):
    table = sample(40)["x"].boot.mean(
        method=method, confidence_level=[0.5, 0.99], n_resamples=1999, n_inner=20, rng=0
    )
    assert table["note"].tolist() == ["", "extreme_quantile"]
    assert np.isfinite(bounds(table)).all()


def test_a_second_level_leaves_the_first_unchanged():
    values = sample(30)["x"]
    nested = values.boot.fit("mean", method="double", confidence_level=0.8, n_resamples=499, rng=0)
    assert_allclose(column(nested), column(values.boot.fit("mean", n_resamples=499, rng=0)))
    assert not notes(nested.summary())


@pytest.mark.parametrize("stat", ["median", lambda values: values.mean()])
def test_the_delta_method_needs_a_smooth_weighted_form(stat):
    with pytest.raises(ValueError, match="delta"):
        sample(20)["x"].boot.agg(stat, method="student", studentize="delta")
