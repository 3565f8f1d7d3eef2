"""Masked arrays, pandas objects and unusual dtypes mean to xarray what they mean to pandas."""

import datetime as dt

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdboot

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
VALUES = np.array([1.0, 2, 4, 8, 16, 100])
LAST = np.arange(6) == 5


@pytest.fixture
def da():
    return xr.DataArray(VALUES, dims="t", name="v")


def refuse(*args, **kwargs):
    raise AssertionError("computed while the graph was being built")


def assert_same(result, table):
    for name in ("n", "estimate", "se"):
        np.testing.assert_allclose(result[name].values.ravel(), table[name])


@pytest.mark.parametrize(
    ("option", "values"),
    [
        ("weights", np.ones(6)),
        ("weights", np.ones(6, int)),
        ("weights", np.ones(6, bool)),
        ("cluster", np.arange(6) // 2),
        ("cluster", (np.arange(6) // 2).astype("datetime64[ns]")),
        ("strata", np.array(list("aaabbb"))),
    ],
)
def test_masked_design_values_are_missing(da, option, values):
    masked = np.ma.masked_array(values, LAST)
    for data in (da.to_series(), da, da.chunk()):
        with pytest.raises(ValueError, match=f"{option} has 1 missing value.*row 5"):
            data.jack.mean(**{option: masked})
    with pytest.raises(ValueError, match=f"{option} has 1 missing value"):
        xr.DataArray(VALUES.reshape(2, 3)).jack.mean(**{option: masked.reshape(2, 3)})
    unmasked = {option: np.ma.masked_array(values, False)}
    assert_same(da.jack.mean(**unmasked), da.to_series().jack.mean(**{option: values}))


def test_masked_weights_outside_every_group_do_not_matter(da):
    key = xr.DataArray([0, 0, 0, 1, 1, np.nan], dims="t", name="k")
    weights = np.ma.masked_array([1, 2, 3, 4, 5, -999], LAST)
    expected = da.to_series().groupby(key.values).jack.mean(weights=weights)
    assert_same(da.groupby(key).jack.mean(weights=weights), expected)


def test_a_series_is_aligned_along_a_dimension_without_a_coordinate(da):
    weights = pd.Series(np.arange(1.0, 7))[::-1]
    assert_same(da.jack.mean(weights=weights), da.to_series().jack.mean(weights=weights))
    with pytest.raises(ValueError, match=r"cannot be aligned.*to_numpy\(\)"):
        da.jack.mean(weights=weights.set_axis(list("abcdef")))


def test_a_series_is_aligned_along_a_stacked_dimension():
    grid = xr.DataArray(VALUES.reshape(2, 3), {"y": [5, 6], "x": [1, 2, 3]})
    found = grid.stack(cell=["y", "x"]).jack.mean(weights=grid.T.to_series())
    np.testing.assert_allclose(found["estimate"], grid.weighted(grid).mean())


def test_a_series_lies_along_the_dimension_that_its_index_names():
    grid = xr.DataArray(np.eye(3), dims=["y", "x"])
    with pytest.raises(ValueError, match=r"weights varies along \['x'\]"):
        grid.jack.mean(dim="y", weights=grid.sum("y").to_series())


def test_a_dataframe_is_refused_with_a_fix_that_aligns_it():
    grid = xr.DataArray([[1.0, 2], [4, 8]], {"y": [5, 6], "x": [1, 2]})
    frame = grid.to_pandas().T[::-1]
    for design in ({"weights": frame}, {"strata": [frame]}):
        with pytest.raises(TypeError, match=r"got a DataFrame; pass xr.DataArray\(frame, dims="):
            grid.jack.mean(**design)
    found = grid.jack.mean(weights=xr.DataArray(frame, dims=["x", "y"]))
    np.testing.assert_allclose(found["estimate"], grid.weighted(grid).mean())


def test_a_categorical_of_numbers_is_not_averaged(da):
    frame = pd.DataFrame({"v": VALUES, "c": pd.Categorical([1, 2, None] * 2)})
    ds = xr.Dataset({"v": da, "c": ("t", frame["c"].array)})
    with pytest.warns(UserWarning, match="'c' is a categorical of numbers") as caught:
        assert_same(ds.jack.mean(), frame.jack.mean())
    assert len(caught) == 2
    for call in (ds["c"].jack.mean, lambda: ds.jack.corr("v", "c")):
        with pytest.raises(TypeError, match="categorical of numbers"):
            call()


@pytest.mark.parametrize("labels", [pd.Categorical([1, 2, 3] * 2), np.array([*"abcabc"], object)])
def test_labels_in_memory_beside_chunked_values(da, labels):
    frame = pd.DataFrame({"v": VALUES, "c": labels})
    ds = xr.Dataset({"v": da.chunk(2), "c": ("t", labels)})
    assert_same(ds.jack.mean(cluster="c"), frame.jack.mean(cluster="c"))
    assert_same(ds.jack.apply(lambda rows: rows["v"].mean()), frame["v"].jack.mean())


@pytest.mark.parametrize("kind", ["text", "cftime"])
def test_chunked_objects_are_left_out(da, kind):
    objects = np.array(list("abcdef"), object)
    if kind == "cftime":
        pytest.importorskip("cftime")
        objects = xr.date_range("2001", periods=6, calendar="noleap", use_cftime=True).values
    ds = xr.Dataset({"v": da, "o": ("t", objects)})
    chunked = ds.chunk(t=2)
    with dask.config.set(scheduler=refuse):
        lazy = chunked.jack.mean()
    xr.testing.assert_identical(lazy.compute(), ds.jack.mean())


def test_chunked_objects_that_are_numbers_can_be_named(da):
    ds = xr.Dataset({"v": da, "o": da.astype(object)}).chunk(t=2)
    assert_same(ds.jack.agg({"o": "mean"}), da.to_series().jack.mean())


def test_zoned_datetimes_come_back_in_utc():
    times = pd.Series(pd.date_range("2001-01-04", periods=3, tz=dt.timezone(dt.timedelta(hours=9))))
    found = xr.DataArray(times.to_numpy(object)).jack.mean()["estimate"]
    assert found.values == times.mean().tz_convert(None).to_datetime64()


@pytest.mark.skipif(not hasattr(xr.groupers, "SeasonGrouper"), reason="xarray has no seasons")
def test_seasons_must_not_overlap():
    time = pd.date_range("2001", periods=36, freq="MS")
    da = xr.DataArray(np.sqrt(np.arange(36)), {"time": time})
    apart = da.groupby(time=xr.groupers.SeasonGrouper(["DJFM", "JJAS"]))
    np.testing.assert_allclose(apart.jack.mean()["estimate"], apart.mean())
    with pytest.raises(ValueError, match="the groups overlap"):
        da.groupby(time=xr.groupers.SeasonGrouper(["DJFM", "MAMJ", "JJAS", "SOND"])).jack.mean()


def test_an_empty_chunked_dimension():
    empty = xr.DataArray(np.ones((0, 3)), dims=["time", "x"])
    ds = xr.Dataset({"a": empty.chunk(x=1), "b": empty.chunk(x=2)})
    stat = ["sum", pdboot.stats.cov("a", "b")]
    with pytest.warns(pdboot.ResamplingWarning, match="empty"):
        expected = ds.compute().boot.agg(stat, dim="time", rng=0)
    xr.testing.assert_identical(ds.boot.agg(stat, dim="time", rng=0).compute(), expected)


@pytest.mark.parametrize("labels", [[3, 4], ["p", "q"], pd.date_range("2001", periods=2)])
def test_a_reference_taken_from_a_coordinate(da, labels):
    da = da.assign_coords(k=("t", np.tile(labels, 3)))
    expected = da.groupby("k").jack.contrast("mean", labels[1])
    for reference in (da["k"][1], da["k"].variable[1], {"k": da["k"][1]}):
        xr.testing.assert_identical(da.groupby("k").jack.contrast("mean", reference), expected)


def test_float32_coordinates_label_cells_as_they_were_written():
    lat = np.array([60.1], np.float32)
    array = xr.DataArray([np.arange(9.0)], {"lat": lat}, ["lat", "time"], "a")
    assert array.jack.fit("mean", dim="time").replicates.columns[0][0] == "a[lat=60.1]"
