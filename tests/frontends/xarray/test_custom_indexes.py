"""An index that pandas cannot represent changes no number."""

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr

import pdboot  # noqa: F401

VALUES = np.random.default_rng(0).normal(size=(30, 3))
COORDS = {"t": pd.date_range("2001", periods=30), "x": [1.0, 2, 4], "g": ("t", np.arange(30) % 2)}
PLAIN = xr.DataArray(VALUES, COORDS, ["t", "x"], "v")
CALLS = {
    "mean": lambda d: d.jack.mean(dim="t"),
    "all dimensions": lambda d: d.jack.mean(weights=d**2),
    "chunks": lambda d: d.chunk(x=1).jack.mean(dim="t").compute(),
    "contrast": lambda d: d.groupby("g").jack.contrast("mean", 0),
    "fit": lambda d: d.jack.fit("mean", dim="t").summary(),
    "aligned weights": lambda d: d.jack.mean(dim="t", weights=PLAIN[::-1, 0] ** 2),
    "labels": lambda d: d.jack.agg(lambda s: (s * s.index.day).mean(), dim="t"),
}


class Custom(xr.Index):
    @classmethod
    def from_variables(cls, variables, *, options):
        return cls()


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("names", [["x"], ["t"], ["t", "x"]], ids="".join)
@oracles.may_be_unstable
def test_results_are_those_of_a_pandas_index(names, call):
    found = CALLS[call](PLAIN.drop_indexes(names).set_xindex(names, Custom))
    expected = CALLS[call](PLAIN)
    for name in ("estimate", "se", *expected.dims):
        np.testing.assert_array_equal(found[name].values, expected[name].values)
    if names == ["x"] and "x" in expected.dims:
        assert isinstance(found.xindexes["x"], Custom)
