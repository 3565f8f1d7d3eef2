"""Numbers with units count as the magnitudes that they show, or are refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.api.extensions import ExtensionArray, ExtensionDtype, take

import pdboot  # noqa: F401

VALUES = np.arange(20.0)


class Quantity:
    """Like pint's grams per kilogram, which float() turns into a plain fraction."""

    units = "g/kg"

    def __init__(self, magnitude):
        self.magnitude = magnitude

    def __float__(self):
        return float(self.magnitude) / 1000


class QuantityDtype(ExtensionDtype):
    name, type, _is_numeric = "g/kg", Quantity, True

    @classmethod
    def construct_array_type(cls):
        return Quantities


class Quantities(ExtensionArray):
    """With only the conversion that pandas supplies, which calls float() on each cell."""

    dtype = QuantityDtype()

    def __init__(self, values):
        self.values = values

    def __len__(self):
        return len(self.values)

    def __getitem__(self, item):
        found = self.values[item]
        return type(self)(found) if np.ndim(found) else Quantity(found)

    def isna(self):
        return np.isnan(self.values)

    def copy(self):
        return type(self)(self.values.copy())

    def take(self, indices, allow_fill=False, fill_value=None):
        return type(self)(take(self.values, indices, allow_fill=allow_fill))


class Convertible(Quantities):
    def astype(self, dtype, copy=True):
        return self.values.astype(dtype) if dtype == np.float64 else super().astype(dtype, copy)


class Inconvertible(Quantities):
    def astype(self, dtype, copy=True):
        if dtype == np.float64:
            raise TypeError("cannot convert")
        return super().astype(dtype, copy)


class QuantityArray(Quantity):
    """The duck array that xarray wraps."""

    shape, ndim, dtype = VALUES.shape, 1, VALUES.dtype

    def __array_function__(self, *args, **kwargs):
        return NotImplemented

    __array_ufunc__ = __array_function__


def test_an_extension_array_gives_its_magnitudes():
    gaps = np.append(VALUES, np.nan)
    for stat in ("mean", lambda s: s.mean()):
        found = pd.DataFrame({"x": Convertible(gaps)}).jack.agg(stat).iloc[0]
        assert (found["n"], found["estimate"]) == (20, pytest.approx(9.5))
        assert found["se"] == pytest.approx(pd.Series(VALUES).sem())
    assert xr.Dataset({"x": ("t", Convertible(gaps))}).jack.mean()["estimate"] == pytest.approx(9.5)


@pytest.mark.parametrize("data", [pd.Series(VALUES), xr.DataArray(VALUES)], ids=type)
def test_weights_are_magnitudes(data):
    for weights in (Convertible(VALUES), pd.Series(Convertible(VALUES)), QuantityArray(VALUES)):
        assert data.jack.sum(weights=weights)["estimate"].item() == pytest.approx(VALUES @ VALUES)
    with pytest.raises(TypeError, match="'weights'.*holds quantities"):
        data.jack.sum(weights=[Quantity(value) for value in VALUES])


@pytest.mark.parametrize(
    "cells",
    [Quantities(VALUES), Inconvertible(VALUES), [1.0, *map(Quantity, VALUES[1:])]],
    ids=type,
)
def test_other_quantities_are_refused(cells):
    frame = pd.DataFrame({"x": cells, "y": VALUES})
    for call in (frame["x"].jack.mean, lambda: frame["y"].jack.sum(weights=frame["x"])):
        with pytest.raises(TypeError, match="'x': it holds quantities.*one unit"):
            call()


def test_quantities_in_an_object_column_are_not_skipped_in_silence():
    frame = pd.DataFrame({"x": list(map(Quantity, VALUES)), "y": VALUES})
    with pytest.warns(UserWarning, match="'x' holds quantities"):
        assert frame.jack.mean()["column"].tolist() == ["y"]


def test_xarray_keeps_the_unit():
    array = xr.DataArray(QuantityArray(VALUES), dims="t")
    found = array.jack.sum()["estimate"]
    assert found.item() == pytest.approx(190) and found.attrs == {"units": "g/kg"}
    weighted = xr.DataArray(VALUES, dims="t").jack.sum(weights=array)
    assert weighted["estimate"].item() == pytest.approx(VALUES @ VALUES)
