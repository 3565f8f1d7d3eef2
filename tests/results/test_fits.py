"""Fits, the table they summarise to, and what a seed promises."""

import json
import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import column, sample
from pandas.testing import assert_frame_equal

import pdboot

STATS = ["mean", "std"]
OPTIONS = {"boot": {"n_resamples": 1999, "rng": 0}, "jack": {}}
each_kind = pytest.mark.parametrize("kind", OPTIONS)


@pytest.fixture
def frame():
    data = sample(90).assign(g=np.resize(["b", "a", "b"], 90))
    return data.set_axis([f"row {i}" for i in range(90)])


def fit_of(data, kind, stat=STATS, **options):
    return getattr(data, kind).fit(stat, **OPTIONS[kind] | options)


@each_kind
@pytest.mark.parametrize(
    "select",
    [
        lambda d: d["x"],
        lambda d: d,
        lambda d: d.groupby(d.index.month)["x"],
        lambda d: d.groupby(d.index.month),
        lambda d: d["x"].resample("MS"),
        lambda d: d.resample("MS"),
    ],
    ids=["series", "frame", "series groups", "frame groups", "series periods", "frame periods"],
)
def test_every_pandas_object_has_both_accessors(select, kind):
    data = select(sample(90).set_axis(pd.date_range("2023-01-01", periods=90)))
    fit = fit_of(data, kind, "mean")
    table = getattr(data, kind).agg("mean", **OPTIONS[kind])
    assert isinstance(fit, pdboot.BootstrapFit if kind == "boot" else pdboot.JackknifeFit)
    assert_frame_equal(fit.summary(), table)
    assert_allclose(table["estimate"], np.ravel(data.mean()))


@each_kind
@oracles.may_be_unstable
def test_columns_of_the_table(frame, kind):
    fit = fit_of(frame.groupby("g"), kind)
    jab = ["jab_se"] if kind == "boot" else []
    names = ["g", "column", "statistic", "n", "estimate", "bias", "se", *jab]
    names += ["ci_low", "ci_high", "ci_method", "ci_level", "note"]
    details = {"n_missing", "bias_corrected", "acceleration"}
    if kind == "boot":
        details |= {"z0", "n_resamples", "n_failed", "mc_se", "mc_low", "mc_high"}
    assert fit.summary().columns.tolist() == names
    assert set(fit.summary(details=True)) == {*names, *details}
    assert isinstance(fit.summary().index, pd.RangeIndex)


@oracles.may_be_unstable
def test_rows_nest_by_group_column_statistic_method_and_level(frame):
    methods, levels = ["percentile", "basic"], [0.9, 0.5]
    fit = fit_of(frame.groupby("g"), "boot", ["std", "mean"])
    table = fit.summary(method=methods, confidence_level=levels)
    expected = pd.MultiIndex.from_product(
        [["a", "b"], ["x", "y"], ["std", "mean"], methods, levels]
    )
    labels = table[["g", "column", "statistic", "ci_method", "ci_level"]]
    assert list(labels.itertuples(index=False, name=None)) == expected.tolist()
    assert table["n"].tolist() == [30] * 16 + [60] * 16
    assert_allclose(table["se"][::4], fit.replicates.std())


@pytest.mark.parametrize(("kind", "methods"), [("boot", ["basic", "bca"]), ("jack", ["normal"])])
def test_a_new_summary_does_not_call_the_function_again(frame, kind, methods):
    calls = []

    def mean(values):
        calls.append(1)
        return values.mean()

    fit = fit_of(frame["x"], kind, mean, raw=True)
    fit.summary()
    calls.clear()
    changes = {"method": methods, "confidence_level": [0.8, 0.9], "alternative": "less"}
    table = fit.summary(**changes)
    assert not calls
    assert_frame_equal(table, fit_of(frame["x"], kind, mean, raw=True, **changes).summary())


@pytest.mark.parametrize("method", ["bca", "student", "double", "abc"])
def test_a_summary_can_ask_for_a_method_that_needs_more(frame, method):
    fit = fit_of(frame["x"], "boot", "mean", method="percentile", confidence_level=0.8)
    expected = fit_of(frame["x"], "boot", "mean", method=method, confidence_level=0.8).summary()
    assert_frame_equal(fit.summary(method=method), expected)


@each_kind
def test_a_fit_is_unmoved_by_later_changes_to_the_data(frame, kind):
    fit, twin = fit_of(frame, kind), fit_of(frame.copy(), kind)
    frame.iloc[:40, :2] = 0.0
    assert_frame_equal(fit.summary(details=True), twin.summary(details=True))
    assert_frame_equal(fit.influence(), twin.influence())


@each_kind
def test_influence_is_by_original_label_within_each_group(frame, kind):
    influence = fit_of(frame.groupby("g"), kind).influence()
    assert influence.shape == (90, 4)
    values = frame[["x", "y"]]
    expected = values - values.groupby(frame["g"]).transform("mean")
    assert_allclose(influence.loc[frame.index].iloc[:, [0, 2]], expected)


@each_kind
def test_rows_of_a_cluster_share_its_influence(frame, kind):
    cluster = np.arange(90) ** 2 % 29
    left_out = oracles.leave_one_out(oracles.std, oracles.arrays(frame), units=cluster)
    expected = (len(left_out) - 1) * (left_out.mean() - left_out)
    influence = fit_of(frame["x"], kind, "std", cluster=cluster, method="normal").influence()
    position = np.unique(cluster, return_inverse=True)[1]
    assert_allclose(influence.loc[frame.index].iloc[:, 0], expected[position])


def test_bootstrap_covariance_is_that_of_the_replicates(frame):
    fit = fit_of(frame, "boot")
    assert_allclose(fit.cov(), np.cov(fit.replicates.to_numpy().T))


def test_jackknife_covariance_of_means(frame):
    assert_allclose(frame.jack.fit("mean").cov(), frame[["x", "y"]].cov() / 90)


@each_kind
@oracles.may_be_unstable
def test_the_diagonal_of_a_grouped_covariance_is_se_squared(frame, kind):
    fit = fit_of(frame.groupby("g"), kind)
    assert_allclose(np.diag(fit.cov()), fit.summary()["se"] ** 2)


@each_kind
@oracles.may_be_unstable
def test_a_fit_survives_pickling(frame, kind):
    fit = fit_of(frame.groupby("g"), kind)
    copy = pickle.loads(pickle.dumps(fit))
    assert_frame_equal(copy.summary(confidence_level=0.8), fit.summary(confidence_level=0.8))
    assert_frame_equal(copy.replicates, fit.replicates)
    assert_frame_equal(copy.influence(), fit.influence())


@each_kind
def test_reprs_show_the_estimates(frame, kind):
    fit = fit_of(frame.groupby("g"), kind)
    assert type(fit).__name__ in repr(fit)
    assert "estimate" in fit._repr_html_()


@pytest.mark.parametrize("rng", [None, 5, np.random.default_rng(5), np.random.SeedSequence(5)])
def test_the_recorded_seed_repeats_the_table(frame, rng):
    grouped = frame.groupby("g")
    table = grouped.boot.mean(method="normal", jab=False, n_resamples=99, rng=rng)
    record = json.loads(json.dumps(table.attrs["pdboot"]))
    assert record["version"] == pdboot.__version__
    again = grouped.boot.mean(method="normal", jab=False, n_resamples=99, rng=record["seed"])
    assert_frame_equal(again, table, check_exact=True)


def test_a_longer_run_begins_with_the_shorter(frame, engine):
    short, long = (fit_of(frame["x"], "boot", "mean", n_resamples=count) for count in (777, 2500))
    assert_array_equal(long.indices()[:777], short.indices())
    assert_allclose(column(long)[:777], column(short))


@oracles.may_be_unstable
def test_a_group_is_unaffected_by_other_groups_and_columns(frame, engine):
    whole = fit_of(frame.groupby("g"), "boot").summary()
    part = fit_of(frame[frame["g"] == "b"].groupby("g")["y"], "boot", "std").summary()
    oracles.assert_same_numbers(whole[-1:], part)


def test_groups_with_the_same_rows_draw_independently():
    twice = pd.concat({"a": sample(30)["x"], "b": sample(30)["x"]})
    replicates = twice.groupby(level=0).boot.fit("mean", rng=0).replicates
    assert abs(replicates.corr().iloc[0, 1]) < 0.04


@pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
def test_engines_and_threads_agree(monkeypatch):
    grouped = sample(6000, ties=True).groupby(np.repeat([0, 1, 2, 3], [20, 20, 960, 5000]))
    tables = []
    for engine, workers in [("numpy", 1), ("numba", 1), ("numba", 3)]:
        monkeypatch.setenv("PDBOOT_KERNELS", engine)
        options = {"workers": workers, "n_resamples": 499, "details": True, "rng": 0}
        tables.append(grouped.boot.agg(["mean", "std", "median"], **options))
    for table in tables[1:]:
        oracles.assert_same_numbers(table, tables[0])


@pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
def test_memory_does_not_grow_with_rows_times_resamples(engine):
    values = sample(20_000)["x"]
    values.boot.agg(["mean", "median"], n_resamples=9, rng=0)  # compile outside the trace
    tracemalloc.start()
    try:
        values.boot.agg(["mean", "median"], n_resamples=999, workers=1, rng=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20_000 * 999 * 8 / 4


def run_python(code):
    environment = {name: value for name, value in os.environ.items() if name != "PDBOOT_KERNELS"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_small_first_call_does_not_wait_for_the_compiler():
    code = """
import sys, pdboot
pdboot.datasets.penguins().groupby("species")["body_mass_g"].boot.mean(rng=0)
print("numba" in sys.modules)
"""
    assert run_python(code) == "False"


def test_asking_for_kernels_gives_the_same_numbers_where_numba_will_not_import(monkeypatch):
    code = """
import os, sys
sys.modules["numba"] = None
os.environ["PDBOOT_KERNELS"] = "numba"
import pandas as pd, pdboot
print(pd.Series(range(3000)).boot.mean(n_resamples=999, rng=0)["se"][0])
"""
    monkeypatch.setenv("PDBOOT_KERNELS", "numba")
    expected = pd.Series(range(3000)).boot.mean(n_resamples=999, rng=0)["se"][0]
    assert float(run_python(code)) == pytest.approx(expected, rel=1e-9)


@each_kind
def test_degenerate_groups_get_notes_one_warning_and_spoil_no_other(frame, kind):
    odd = pd.DataFrame({"g": ["c", "d", "d", "d", "e"], "x": [1, 2, 2, 2, np.nan]})
    grouped = pd.concat([frame, odd]).groupby("g")["x"]
    with pytest.warns(pdboot.ResamplingWarning) as caught:
        table = getattr(grouped, kind).mean(**OPTIONS[kind])
    assert len(caught) == 1
    assert table["note"].tolist() == ["", "", "single", "constant", "empty"]
    oracles.assert_same_numbers(table[:2], fit_of(frame.groupby("g")["x"], kind, "mean").summary())


@pytest.mark.parametrize(
    "bad", [{"confidence_level": 95}, {"method": "bac"}, {"alternative": "both"}, {"jab": "yes"}]
)
def test_a_bad_argument_is_refused_before_any_work(frame, bad):
    calls = []
    with pytest.raises(ValueError, match=next(iter(bad))):
        frame["x"].boot.agg(calls.append, **bad)
    assert not calls
