"""A grid cell gives the numbers of the same values in pandas, in memory and in chunks."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdboot
from pdboot import stats
from pdboot._results import cells

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
FEW = {"n_resamples": 99, "rng": 7}
N = 40


@pytest.fixture
def ds():
    """Six cells: one masked, two with gaps of their own, three complete."""
    rng = np.random.default_rng(0)
    a = rng.gamma(3, size=(2, N, 3))
    b = a + rng.gamma(2, size=a.shape)
    a[0, :, 0] = a[1, ::7, 1] = b[1, 3:6, 2] = np.nan
    return xr.Dataset(
        {"a": (("lat", "time", "lon"), a), "b": (("time", "lon", "lat"), b.transpose(1, 2, 0))},
        {
            "lat": [10.0, 20.0],
            "lon": [1, 2, 3],
            "time": pd.date_range("2001-01-01", periods=N, freq="9D"),
            "w": ("time", rng.uniform(1, 3, N)),
            "half": ("time", np.repeat(["early", "late"], N // 2)),
            "run": ("time", np.arange(N) // 2),
            "arm": ("time", np.resize(["x", "y", "z"], N)),
        },
    )


def refuse(*args, **kwargs):
    raise AssertionError("computed while the graph was being built")


@pytest.fixture(params=["memory", "chunks"])
def run(request):
    """Makes a call on the data as it is, or on chunks that split every dimension."""

    def lazily(call, data):
        chunked = data.chunk({"time": 15, "lat": 1, "lon": 2})
        with dask.config.set(scheduler=refuse):
            result = call(chunked)
        assert all(variable.chunks for variable in result.values() if variable.ndim)
        return result.compute(scheduler="synchronous")

    return lazily if request.param == "chunks" else lambda call, data: call(data)


def assert_cells_equal(result, ds, call):
    """`call` takes a cell as a DataFrame, and gives the table that `result` must hold there."""
    for lat in ds["lat"].values:
        for lon in ds["lon"].values:
            table = call(ds.sel(lat=lat, lon=lon, drop=True).to_dataframe())
            cell = result.sel(lat=lat, lon=lon, drop=True)
            assert set(table.columns) == set(cell.variables)
            found = cell.sel({dim: xr.Variable("row", table[dim].to_numpy()) for dim in cell.dims})
            for name, expected in table.items():
                values = np.broadcast_to(found[name].values, len(table))
                if expected.dtype.kind == "f":
                    np.testing.assert_allclose(values, expected, 1e-7, 1e-10, err_msg=name)
                else:
                    assert pd.Series(values).tolist() == expected.tolist(), name


def test_every_statistic(ds, run):
    names = ["mean", "sum", "median", "std", "var", "skew", "kurt", "min", "max"]
    stat = [*names, stats.quantile(0.9), stats.trimmed_mean(0.1)]
    result = run(lambda d: d.boot.agg(stat, dim="time", details=True, **FEW), ds)
    assert_cells_equal(result, ds, lambda f: f[["a", "b"]].boot.agg(stat, details=True, **FEW))


def test_statistics_of_two_variables(ds, run):
    stat = [stats.corr("a", "b"), stats.corr("a", "b", method="spearman"), stats.ratio("a", "b")]
    stat += [stats.slope("w", "a"), stats.cov("a", "b")]
    result = run(lambda d: d.boot.agg(stat, dim="time", **FEW), ds)
    assert_cells_equal(result, ds, lambda f: f.boot.agg(stat, **FEW))


@pytest.mark.parametrize(
    "options",
    [
        {"method": ["normal", "basic", "percentile", "bc"], "confidence_level": [0.8, 0.9]},
        {"method": ["student", "abc"]},
        {"method": ["double", "prepivot", "prepivot_student"], "n_inner": 20},
        {"method": "student", "studentize": lambda x: x.std() / len(x) ** 0.5},
        {"method": "auto"},
        {"alternative": "less", "jab": "plain"},
        {"n_resamples": "auto", "tolerance": 0.3},
        {"skipna": False},
        {"weights": "w"},
        {"strata": "half"},
        {"strata": ["half", "arm"]},
        {"strata": "half", "cluster": "run", "weights": "w"},
        {"block": 4, "block_kind": "moving"},
        {"block": "auto", "details": True},
    ],
    ids=lambda options: "-".join(options),
)
def test_methods_and_designs(ds, run, options):
    options = FEW | options
    result = run(lambda d: d["a"].boot.mean(dim="time", **options), ds)
    assert_cells_equal(result, ds, lambda f: f.boot.agg({"a": "mean"}, **options))


@pytest.mark.parametrize(
    "options", [{"cluster": "run"}, {"kind": "infinitesimal"}, {"kind": "delete-d", **FEW}]
)
def test_jackknives(ds, run, options):
    result = run(lambda d: d.jack.std(dim="time", details=True, **options), ds)
    spec = {"a": "std", "b": "std"}
    assert_cells_equal(result, ds, lambda f: f.jack.agg(spec, details=True, **options))


@pytest.mark.parametrize(
    ("in_xarray", "in_pandas"),
    [
        (lambda d: d.groupby("time.month"), lambda f: f.groupby(f.index.month.rename("month"))),
        (lambda d: d.resample(time="QS"), lambda f: f.resample("QS")),
        (
            lambda d: d.groupby_bins("lead", [0, 10, 10.5, 30]),
            lambda f: f.groupby(
                pd.cut(f["lead"].rename("lead_bins"), [0, 10, 10.5, 30]), observed=False
            ),
        ),
    ],
    ids=["month", "resample", "bins"],
)
def test_groups(ds, run, in_xarray, in_pandas):
    lead = ("time", np.arange(float(N)))
    stat, options = ["mean", "median"], FEW | {"weights": "w"}
    result = run(lambda d: in_xarray(d.assign_coords(lead=lead)).boot.agg(stat, **options), ds)
    ds = ds.assign_coords(lead=lead)
    assert_cells_equal(result, ds, lambda f: in_pandas(f)[["a", "b"]].boot.agg(stat, **options))


@pytest.mark.skipif(xr.__version__.startswith("2024.7"), reason="it groups by one key only")
def test_several_keys_and_their_contrast(ds):
    by = ["half", "arm"]
    result = ds.groupby(by).boot.mean(**FEW)
    assert_cells_equal(result, ds, lambda f: f.groupby(by)[["a", "b"]].boot.mean(**FEW))
    arguments = "mean", {"arm": "y"}
    result = ds.groupby(by).boot.contrast(*arguments, **FEW)
    assert result["arm"].values.tolist() == ["x", "z"]
    assert_cells_equal(
        result, ds, lambda f: f.groupby(by)[["a", "b"]].boot.contrast(*arguments, **FEW)
    )


@pytest.mark.parametrize(
    "options", [{}, {"kind": "ratio", "simultaneous": True}, {"cluster": "run"}], ids=str
)
def test_contrasts(ds, run, options, monkeypatch):
    monkeypatch.setattr(cells, "_MOST_COMPARED", 99 * 3 * 4)  # four cells at a time
    arm, stat, options = ds["arm"].variable, ["mean", np.std], FEW | options
    result = run(
        lambda d: d.assign_coords(arm=arm).groupby("arm").boot.contrast(stat, "y", **options), ds
    )
    assert result["arm"].values.tolist() == ["x", "z"]
    assert_cells_equal(
        result, ds, lambda f: f.groupby("arm")[["a", "b"]].boot.contrast(stat, "y", **options)
    )


def test_several_dimensions_are_rows_in_the_order_named(ds, run):
    weights = np.cos(np.radians(ds["lat"]))
    result = run(lambda d: d["b"].boot.mean(dim=["lat", "time"], weights=weights, **FEW), ds)
    for lon in ds["lon"].values:
        values = pd.Series(ds["b"].sel(lon=lon).transpose("lat", "time").values.ravel())
        table = values.boot.mean(weights=np.repeat(weights.values, N), **FEW)
        np.testing.assert_allclose(result["ci_low"].sel(lon=lon), table["ci_low"][0])


def test_groups_over_two_dimensions(ds, run):
    region = xr.DataArray([[1, 2, np.nan], [2, 2, 1]], dims=["lat", "lon"], name="region")
    result = run(lambda d: d["b"].groupby(region).boot.sum(dim=..., **FEW), ds)
    table = ds["b"].assign_coords(region=region).to_dataframe().groupby("region")["b"]
    np.testing.assert_allclose(result["se"], table.boot.sum(**FEW)["se"])
    by_time = run(lambda d: d["b"].groupby(region).boot.sum(**FEW), ds)
    np.testing.assert_allclose(by_time["estimate"], ds["b"].groupby(region).sum().T)


def ends(x):
    return {"first": x.iloc[0], "last": x.iloc[-1]}


def test_functions(ds, run):
    stat = [np.mean, ends, lambda x: x.index.day.to_numpy() @ x]
    result = run(lambda d: d["b"].boot.agg(stat, dim="time", **FEW), ds)
    assert result["statistic"].values.tolist() == ["mean", "ends[first]", "ends[last]", "<lambda>"]
    assert_cells_equal(result, ds, lambda f: f["b"].boot.agg(stat, **FEW))


def test_a_masked_cell_is_empty_for_every_output_of_a_function(ds, run):
    result = run(lambda d: d["a"].boot.agg(ends, dim="time", **FEW), ds)
    assert result["note"].sel(lat=10, lon=1).values.tolist() == ["empty", "empty"]


@pytest.mark.parametrize("options", [{}, {"cluster": "run"}, {"block": "auto"}], ids=str)
def test_apply_gets_a_cell_as_a_frame(ds, run, options):
    def gaps(d):
        return {"gap": (d["b"] - d["w"]).mean(), "runs": d["run"].nunique() + d["b"].max()}

    if "block" in options:  # in pandas the coordinates would have a say in the block length
        ds = ds.reset_coords()
    ds, options = ds.drop_vars("a"), options | {"n_resamples": 19, "rng": 1}
    result = run(lambda d: d.boot.apply(gaps, dim="time", **options), ds)
    assert_cells_equal(result, ds, lambda f: f.boot.apply(gaps, **options))


@pytest.mark.parametrize(
    "stat", ["median", "std", lambda x: x.max()], ids=["same", "spread", "own"]
)
@pytest.mark.parametrize("origin", [np.datetime64("2020-01-01", "ns"), np.timedelta64(0, "ns")])
def test_times_keep_their_kind(ds, run, stat, origin):
    times = origin + ds["a"] * np.timedelta64(86_400 * 10**9, "ns")
    result = run(lambda d: d.boot.agg(stat, dim="time", n_resamples=19, rng=1), times)
    table = times.sel(lat=20, lon=2).to_series().boot.agg(stat, n_resamples=19, rng=1)
    for name in ("estimate", "se", "ci_low"):
        assert result[name].dtype.kind == table[name].dtype.kind
        gap = result[name].sel(lat=20, lon=2).values - table[name].to_numpy()[0]
        assert abs(gap) < np.timedelta64(1, "us")
        assert result[name].sel(lat=10, lon=1).isnull()


@pytest.mark.parametrize(("kind", "options"), [("boot", FEW), ("jack", {})])
def test_fits(ds, kind, options):
    accessor, stat = getattr(ds.groupby("half"), kind), ["mean", ends]
    fit = accessor.fit(stat, **options)
    assert isinstance(fit, pdboot.BootstrapFit if kind == "boot" else pdboot.JackknifeFit)
    expected = accessor.agg(stat, method="normal", confidence_level=[0.5, 0.9], **options)
    xr.testing.assert_identical(fit.summary(), accessor.agg(stat, **options))
    ds["b"].values[:] = 0
    for same in (fit, pickle.loads(pickle.dumps(fit))):
        found = same.summary(method="normal", confidence_level=[0.5, 0.9])
        xr.testing.assert_identical(found, expected)
    assert fit.replicates.columns.is_unique
    with pd.option_context("display.max_columns", None):
        assert "a[lat=10.0, lon=1]" in repr(fit)


def test_a_fit_names_its_cells(ds):
    fit, cell = ds["a"].boot.fit("mean", dim="time", **FEW), "a[lat=20.0, lon=2]"
    values = ds["a"].sel(lat=20, lon=2)
    drawn = values.values[fit.indices(column=cell)]
    np.testing.assert_allclose(drawn.mean(axis=1), fit.replicates[cell, "mean"])
    np.testing.assert_allclose(fit.influence()[cell, "mean"], values - values.mean())
    assert fit.cov().shape == (6, 6)
