"""The shape and labels of the Dataset, laziness, and what xarray input is refused."""

import json
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr

import pdboot
from pdboot._frontends.xarray import chunks as xarray_chunks
from pdboot._pipeline import schedule

FEW = {"n_resamples": 199, "rng": 3, "method": "normal", "jab": False}
N = 24


@pytest.fixture
def ds():
    rng = np.random.default_rng(1)
    return xr.Dataset(
        {
            "t": (("time", "y", "x"), rng.normal(size=(N, 1, 3)), {"units": "K"}),
            "u": ("time", rng.normal(size=N), {"units": "K"}),
        },
        {
            "time": pd.date_range("2001-01-01", periods=N, freq="10D"),
            "x": ("x", [5, 6, 7], {"units": "km"}),
            "area": (("y", "x"), [[1.0, 2.0, 3.0]]),
            "height": 2.0,
            "w": ("time", rng.uniform(1, 2, N)),
            "arm": ("time", np.resize(["p", "q"], N), {"long_name": "treatment"}),
        },
    )


def refuse(*args, **kwargs):
    raise AssertionError("computed while the graph was being built")


def test_import_registers_the_accessors_without_dask():
    code = "import sys, pdboot, xarray; xarray.Dataset.jack; assert 'dask' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@oracles.may_be_unstable
def test_the_accessor_does_not_keep_its_object_alive():
    array = xr.DataArray([1.0, 2.0, 4.0])
    array.jack.mean()
    held = weakref.ref(array)
    del array
    assert held() is None


@oracles.may_be_unstable
def test_dimensions_appear_only_where_several_were_asked_for(ds):
    one = ds["t"].boot.mean(dim="time", **FEW)
    assert dict(one.sizes) == {"y": 1, "x": 3}
    assert set(one.coords) == {"x", "area", "height", "column", "statistic", "ci_level"}
    assert one["x"].attrs == {"units": "km"}
    options = FEW | {"method": ["normal", "basic"], "confidence_level": [0.5, 0.8]}
    many = ds.groupby("arm").boot.agg(["mean", "std"], **options)
    assert many["estimate"].dims == ("arm", "y", "x", "column", "statistic")
    assert many["ci_low"].dims == (*many["estimate"].dims, "ci_method", "ci_level")
    assert many["arm"].attrs == {"long_name": "treatment"}
    assert len(many.to_dataframe()) == 2 * 3 * 2 * 2 * 2 * 2


def test_every_dimension_is_resampled_by_default(ds):
    result = ds.jack.mean()
    assert result["n"].values.tolist() == [3 * N, N]
    np.testing.assert_allclose(result["estimate"], ds.mean().to_dataarray())


def test_variables_without_dim_pass_through_and_bounds_are_left_out(ds):
    ds["depth"] = ("x", [3, 4, 5], {"units": "m"})
    ds["time_bnds"] = (("time", "nv"), np.stack([ds["time"].values] * 2, axis=1))
    ds["time"].attrs["bounds"] = "time_bnds"
    ds["remark"] = ("time", ["fine"] * N)
    result = ds.jack.mean(dim="time")
    assert result["column"].values.tolist() == ["t", "u"]
    assert result["depth"].variable.identical(ds["depth"].variable)
    assert "nv" not in result.dims


def test_design_and_key_variables_are_not_summarised(ds):
    ds = ds.reset_coords("w").assign(k=("time", np.arange(N) % 2))
    for weights in ("w", ds["w"]):
        result = ds.groupby("k").jack.mean(weights=weights)
        assert result["column"].values.tolist() == ["t", "u"]


@oracles.may_be_unstable
def test_a_dict_leaves_holes_for_what_it_does_not_ask(ds):
    result = ds.jack.agg({"t": "mean", "u": "std"}, dim="time").isel(x=0, y=0)
    assert result["n"].values.tolist() == [[N, 0], [0, N]]
    assert result["estimate"].isnull().values.tolist() == [[False, True], [True, False]]


def test_names_that_the_result_needs_get_a_suffix(ds):
    result = ds["t"].rename(x="column", y="n", arm="se").groupby("se").jack.mean()
    assert result["se"].dims == ("se_key", "n_key", "column_key")
    assert result["column_key"].values.tolist() == [5, 6, 7]


def test_stacked_and_empty_dimensions(ds):
    stacked = ds["t"].stack(cell=["y", "x"])
    assert stacked.jack.mean(dim="time").unstack()["se"].dims == ("y", "x")
    assert stacked.jack.mean()["n"] == 3 * N
    assert ds["t"][..., :0].jack.mean(dim="time")["se"].shape == (1, 0)
    with pytest.warns(pdboot.ResamplingWarning, match="empty: 3"):
        ds["t"][:0].jack.mean(dim="time")
    with pytest.warns(pdboot.ResamplingWarning, match="single"):
        result = ds["t"].jack.mean(dim="y")
    np.testing.assert_array_equal(result["estimate"], ds["t"].mean("y"))


@pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")  # the reference is near 0
def test_units_stay_where_they_apply(ds):
    def units(result):
        return {name for name, variable in result.items() if variable.attrs.get("units") == "K"}

    assert units(ds.jack.agg(["mean", "std"])) == {"estimate", "bias", "se", "ci_low", "ci_high"}
    assert "se" in units(ds.groupby("arm").jack.contrast("mean", "p"))
    assert not units(ds.groupby("arm").jack.contrast("mean", "p", kind="ratio"))
    assert not units(ds.jack.var()) | units(ds.jack.corr("t", "u")) | units(ds.jack.agg(np.var))
    ds["u"].attrs["units"] = "m"
    assert not units(ds.jack.mean())


def test_design_values_in_every_form(ds):
    expected = ds["t"].jack.mean(dim="time", weights="w", cluster="time.day")["se"]
    for form in (lambda v: v[::-1], lambda v: v.to_series()[::-1], np.array, lambda v: [*v.values]):
        found = ds["t"].jack.mean(dim="time", weights=form(ds["w"]), cluster=form(ds["time.day"]))
        xr.testing.assert_identical(found["se"], expected)


def test_one_warning_counts_all_cells(ds):
    ds["t"][:, :, 0] = np.nan
    with pytest.warns(pdboot.ResamplingWarning, match="empty: 4") as caught:
        ds.groupby("arm").boot.agg(["mean", "std"], **FEW)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_seed_is_recorded_and_fixed_before_the_graph_is_built(ds):
    options = FEW | {"rng": None, "dim": "time"}
    with dask.config.set(scheduler=refuse):
        lazy, other = (ds.chunk(x=1, time=5).boot.mean(**options) for _ in range(2))
    first, second = dask.compute(lazy, other, scheduler="synchronous")
    seed = json.loads(lazy.attrs["pdboot"])["seed"]
    xr.testing.assert_allclose(first, ds.boot.mean(**options | {"rng": seed}))
    assert (first["se"] != second["se"]).all()
    assert {n: v.dtype for n, v in first.items()} == {n: v.dtype for n, v in lazy.items()}


def test_chunks_stay_bounded_and_use_one_thread(ds, monkeypatch):
    monkeypatch.setattr(xarray_chunks, "_MOST_VALUES", 2 * N)
    seen, run_all = [], schedule.run_all
    monkeypatch.setattr(schedule, "run_all", lambda *a: seen.append(a[1].workers) or run_all(*a))
    result = ds["t"].chunk(time=1).jack.mean(dim="time")
    assert result["se"].chunksizes["x"] == (2, 1)
    result.compute(scheduler="synchronous")
    assert seen == [1, 1]


@pytest.mark.skipif(xr.__version__.startswith("2024.7"), reason="it computes the keys")
def test_chunked_group_keys_stay_lazy(ds):
    ds = ds.assign_coords(k=("time", np.arange(N) % 2))
    with dask.config.set(scheduler=refuse):
        lazy = ds.chunk(time=5).groupby(k=xr.groupers.UniqueGrouper(labels=[0, 1])).jack.mean()
    xr.testing.assert_allclose(lazy.compute(), ds.groupby("k").jack.mean())


def test_a_function_whose_outputs_depend_on_the_values_cannot_be_lazy(ds):
    lazy = ds["t"].chunk().jack.agg(lambda x: {str(x.min() < 0): x.mean()}, dim="time")
    with pytest.raises(ValueError, match="returned other outputs"):
        lazy.compute()


@pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning", "ignore:numpy.ndarray size")
@pytest.mark.parametrize("chunks", [None, {"x": 2}], ids=["memory", "chunks"])
@pytest.mark.parametrize("backend", ["scipy", "netcdf4"])
def test_netcdf_round_trip(ds, tmp_path, backend, chunks):
    if backend == "netcdf4":
        pytest.importorskip("netCDF4")
    ds["t"][:, :, 0] = np.nan
    ds = ds if chunks is None else ds.chunk(chunks).assign_coords(arm=ds["arm"])
    results = [
        ds["t"].rename(None).boot.mean(dim="time", details=True, **FEW),
        ds.resample(time="QS").jack.agg(["mean", "std"], method=["t", "normal"], weights=ds["w"]),
        ds.groupby("arm").boot.contrast("mean", "p", **FEW),
    ]
    for i, result in enumerate(results):
        result.to_netcdf(tmp_path / f"{i}.nc", engine=backend)
        loaded = xr.load_dataset(tmp_path / f"{i}.nc", engine=backend)
        xr.testing.assert_identical(loaded, result.compute())


def test_an_error_in_a_function_names_the_cell(ds):
    with pytest.raises(ZeroDivisionError) as caught:
        ds["t"].isel(x=[1]).boot.agg(lambda x: 1 // 0, dim="time")
    assert "t[y=0, x=6]" in caught.value.__notes__[0]


REFUSED = {
    "did you mean 'time'": lambda d: d.boot.mean(dim="tiem"),
    r"coordinate, so pass dim=\['time'\]": lambda d: d.boot.mean(dim="arm"),
    "name twice": lambda d: d.boot.mean(dim=["x", "x"]),
    "no dimension to resample": lambda d: d["u"][0].boot.mean(),
    "must include the grouped dimension 'time'": lambda d: d.groupby("arm").boot.mean(dim="x"),
    "block follows the order of one dimension": lambda d: d.boot.mean(block=3),
    "all cells share one design": lambda d: d.boot.mean(dim="time", weights="area"),
    "variable 'u' has only some": lambda d: d.boot.mean(weights="area"),
    "did you mean 'arm'": lambda d: d.boot.mean(strata="arms"),
    "cannot be aligned": lambda d: d.boot.mean(dim="time", weights=d["w"][1:]),
    r"has shape \(3,\)": lambda d: d.boot.mean(dim="time", weights=[1, 2, 3]),
    "negative": lambda d: d.chunk().boot.mean(dim="time", weights=-d["w"]),
    "missing": lambda d: d.boot.mean(dim="time", strata=["a"] * (N - 1) + [np.nan]),
    "'v' is not a variable": lambda d: d.boot.corr("t", "v"),
    "'area' does not lie along": lambda d: d.boot.agg({"area": "mean"}, dim="time"),
    "this is a DataArray": lambda d: d["t"].boot.corr("a", "b"),
    "holds text": lambda d: d["arm"].boot.mean(),
    "complex": lambda d: (d["t"] * 1j).chunk().boot.mean(),
    "cannot hold both": lambda d: d["time"].boot.agg(["mean", "std"]),
    "contrast compares groups": lambda d: d.boot.contrast("mean", "p"),
    "'r' is not a group": lambda d: d.groupby("arm").boot.contrast("mean", "r"),
    "fit them separately": lambda d: d.boot.fit("mean"),
    "this data is chunked": lambda d: d.chunk().boot.fit("mean", dim="time"),
    "executor does not apply": lambda d: d.chunk().boot.agg(len, executor=ThreadPoolExecutor()),
    "ProgressBar": lambda d: d.chunk().boot.mean(progress=True),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cause(ds, message):
    with (
        dask.config.set(scheduler=refuse),
        pytest.raises((ValueError, TypeError, KeyError), match=message),
    ):
        REFUSED[message](ds)
