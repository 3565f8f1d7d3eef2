"""The accessors on xarray's weighted objects."""

import numpy as np
import pytest
import xarray as xr

import pdboot  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
QUICK = {"n_resamples": 99, "rng": 0}


@pytest.fixture
def ds():
    values = np.random.default_rng(0).normal(size=(2, 3, 8, 4))
    values[0, 1, 2, 3] = np.nan
    dims = ("time", "lat", "lon")
    return xr.Dataset({"a": (dims, values[0]), "b": (dims, values[1])}, {"lat": np.arange(8) * 10})


@pytest.fixture
def area(ds):
    return np.cos(np.radians(ds["lat"]))[::-1]


@pytest.mark.parametrize("statistic", ["mean", "sum"])
@pytest.mark.parametrize("dim", [None, "lat", ["lat", "lon"]])
def test_estimates_are_those_of_xarray(ds, area, statistic, dim):
    weighted = ds["a"].weighted(area)
    expected = getattr(weighted, statistic)(dim)
    np.testing.assert_allclose(weighted.jack.agg(statistic, dim=dim)["estimate"], expected)


def test_it_is_the_option_weights(ds, area):
    expected = ds.boot.mean(dim=["lat", "lon"], weights=area, **QUICK)
    xr.testing.assert_identical(ds.weighted(area).boot.mean(dim=["lat", "lon"], **QUICK), expected)
    fit = ds.weighted(area).boot.fit("mean", dim=["lat", "lon"], **QUICK)
    xr.testing.assert_identical(fit.summary(), expected)


def test_the_variance_has_the_divisor_of_a_sample(ds, area):
    weighted = ds["b"].weighted(area)
    np.testing.assert_allclose(
        weighted.jack.var(dim="lat")["estimate"], weighted.var("lat") * 8 / 7
    )


def test_chunked_data_stays_lazy(ds, area):
    pytest.importorskip("dask")
    lazy = ds["a"].chunk(time=1).weighted(area).jack.mean(dim="lat")
    assert lazy["se"].chunks is not None
    np.testing.assert_allclose(lazy["estimate"], ds["a"].weighted(area).mean("lat"))


def test_refusals(ds, area):
    weighted = ds["a"].weighted(area)
    with pytest.raises(ValueError, match="leave out weights="):
        weighted.boot.mean(weights=area)
    with pytest.raises(ValueError, match="weights would be ignored"):
        weighted.boot.agg(lambda s: s.mean())
    with pytest.raises(ValueError, match="weights varies along"):
        weighted.boot.mean(dim="time")
