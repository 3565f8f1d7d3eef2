"""Intervals that hold for a whole table, and contrasts that are told whether they are paired."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import pdboot.dask

ALL = {"simultaneous": "all", "method": "normal", "rng": 0}


def metrics(correlation, columns=10, n=400, seed=0):
    rng = np.random.default_rng(seed)
    values = np.sqrt(correlation) * rng.normal(size=(n, 1)) + np.sqrt(1 - correlation) * rng.normal(
        size=(n, columns)
    )
    return pd.DataFrame(values).add_prefix("m").assign(arm=np.arange(n) % 2 == 1)


def multiples(table):
    return np.asarray((table["ci_high"] - table["estimate"]) / table["se"])


def sidak(count):
    return scipy.stats.norm.ppf((1 + 0.95 ** (1 / count)) / 2)


@pytest.mark.parametrize("correlation", [0, 0.8, 1])
def test_the_width_follows_the_dependence(correlation):
    frame, normal = (
        metrics(correlation),
        metrics(correlation, n=200_000, seed=1).drop(columns="arm"),
    )
    expected = normal.abs().max(axis=1).quantile(0.95)
    assert_allclose(
        multiples(frame.groupby("arm").boot.contrast("mean", False, **ALL)), expected, 0.02
    )
    assert_allclose(multiples(frame.drop(columns="arm").boot.mean(**ALL)), expected, 0.02)


def test_groups_are_independent_and_p_values_agree_with_the_intervals():
    groups = metrics(1, columns=3).groupby(np.arange(400) % 4)[["m0", "m1", "m2"]]
    table = groups.boot.mean(null=0.2, **ALL)
    assert_allclose(multiples(table), sidak(4), 0.02)
    assert ((table["p_value"] < 0.05) == (table["ci_high"] < 0.2)).all()
    fit = groups.boot.fit("mean", rng=0)
    assert_allclose(fit.summary(simultaneous="all", method="normal")["ci_low"], table["ci_low"])


def test_without_dependent_replicates_it_is_sidaks():
    frame = metrics(0.8).drop(columns="arm")
    assert_allclose(multiples(frame.jack.mean(simultaneous="all", method="normal")), sidak(10))
    assert_allclose(
        multiples(frame.boot.mean(scheme=scipy.stats.norm, n_resamples=99, **ALL)), sidak(10)
    )


@pytest.mark.parametrize("cells", [100, 2000])
def test_more_cells_than_the_resamples_resolve(cells):
    grid = xr.DataArray(np.random.default_rng(0).normal(size=(cells, 200)), dims=["cell", "time"])
    found = grid.boot.mean(dim="time", n_resamples=199, jab=False, **ALL)
    assert_allclose(multiples(found), sidak(cells), 0.02)


def test_xarray_and_dask_give_pandas_numbers():
    frame = metrics(0.5, columns=3).assign(segment=np.arange(400) // 200)
    reference, options = {"arm": False}, ALL | {"n_resamples": 499}
    expected = frame.groupby(["segment", "arm"]).boot.contrast("mean", reference, **options)
    parts = dd.from_pandas(frame, npartitions=4).groupby(["segment", "arm"])
    assert_allclose(
        parts.boot.contrast("mean", reference, **options).compute()["ci_low"], expected["ci_low"]
    )
    frame = frame.drop(columns="segment")
    grid = frame.to_xarray().set_coords("arm").to_array("cell")
    found = grid.groupby("arm").boot.contrast("mean", False, **options)
    assert_allclose(
        found["ci_low"].values.ravel(),
        frame.groupby("arm").boot.contrast("mean", False, **options)["ci_low"],
    )
    with pytest.raises(ValueError, match="must be in memory"):
        grid.chunk(cell=1).boot.mean(dim="index", **options)
    with pytest.raises(ValueError, match="simultaneous needs the rows in one place"):
        dd.from_pandas(frame, npartitions=2).boot.mean(**options)


def test_true_points_to_all_where_it_would_do_nothing():
    with pytest.warns(UserWarning, match="pass simultaneous='all'"):
        metrics(0).groupby("arm").boot.contrast(
            "mean", False, simultaneous=True, n_resamples=999, rng=0
        )
    with pytest.raises(ValueError, match="pass simultaneous='all'"):
        metrics(0).boot.mean(simultaneous=True)


def test_paired_overrides_the_labels_and_is_recorded():
    frame = metrics(0, columns=2).assign(user=np.arange(400) // 2)
    frame["y"] = frame["m0"].groupby(frame["user"]).transform("first") + frame["m1"] / 10
    groups, options = frame.groupby("arm")["y"], {"cluster": "user", "rng": 0}
    together, apart = (
        groups.boot.contrast("mean", False, paired=own, **options) for own in (None, False)
    )
    assert together["se"].item() < 0.015
    assert apart["se"].item() == pytest.approx(np.hypot(*groups.sem()), 0.03)
    forced = groups.boot.contrast("mean", False, cluster=np.arange(400), paired=True, rng=0)
    assert [own.attrs["pdboot"]["paired"] for own in (together, apart, forced)] == [
        True,
        False,
        True,
    ]
    lazy = (
        dd.from_pandas(frame, npartitions=2)
        .groupby("arm")["y"]
        .boot.contrast("mean", False, **options)
    )
    assert lazy.compute().attrs["pdboot"]["paired"] is True
    grid = frame.to_xarray().set_coords(["arm", "user"])["y"].groupby("arm")
    assert (
        json.loads(grid.boot.contrast("mean", False, **options).attrs["pdboot"])["paired"] is True
    )


def test_a_family_on_few_rows_is_noted_unless_the_method_allows_for_them():
    options, missed = {"simultaneous": "all", "n_resamples": 1999, "jab": False}, []
    for seed in range(250):
        with pytest.warns(pdboot.ResamplingWarning, match="unstable: 10"):
            table = metrics(0, n=20, seed=seed).drop(columns="arm").boot.mean(rng=seed, **options)
        missed.append(((table["ci_low"] > 0) | (table["ci_high"] < 0)).any())
    assert np.mean(missed) > 0.1  # which the note is for
    few, many = (metrics(0, n=n).drop(columns="arm") for n in (20, 60))
    for frame, method in (few, "auto"), (many, "bca"), (few.iloc[:12, :1], "normal"):
        assert not frame.boot.mean(method=method, rng=0, **options)["note"].any()
    with pytest.warns(pdboot.ResamplingWarning, match="unstable: 10"):
        metrics(0, n=24).groupby("arm").boot.contrast("mean", False, rng=0, **options)
