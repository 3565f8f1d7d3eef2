"""xarray objects to a Dataset and group codes.

xarray offers no public way to get the grouped object or its codes, nor to register an accessor on
groupby objects. Every use of its private attributes is kept here.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.groupby import DataArrayGroupBy, DatasetGroupBy
from xarray.core.resample import DataArrayResample, DatasetResample

from pdboot._frontends.columns import to_floats

try:
    from xarray.computation.weighted import Weighted
except ImportError:  # its place in older versions
    from xarray.core.weighted import Weighted  # type: ignore[no-redef]

GROUPED = (DataArrayGroupBy, DatasetGroupBy, DataArrayResample, DatasetResample)
ACCESSED = (xr.DataArray, xr.Dataset, Weighted, *GROUPED)
THE_ARRAY = "<this array>"  # a DataArray may have no name, or that of one of its coordinates


@dataclass(frozen=True, eq=False)
class XarrayInput:
    """The data, and the groups that its elements fall in."""

    data: xr.Dataset  # a DataArray is held as a Dataset of one variable
    array: xr.DataArray | None  # the DataArray, if it was one
    codes: xr.Variable | None = None  # each element's row of `keys`, or -1 if xarray drops it
    levels: dict[Hashable, pd.Index] = field(default_factory=dict)  # of each dimension of groups
    coords: xr.Coordinates = field(default_factory=xr.Coordinates)  # those levels, for the result

    @property
    def keys(self) -> pd.DataFrame:
        """A row for every combination of the levels, the last varying fastest."""
        shape = [len(level) for level in self.levels.values()]
        count = int(np.prod(shape))
        positions = np.indices(shape).reshape(len(shape), count)
        columns = {
            name: level.to_flat_index().take(at)
            for (name, level), at in zip(self.levels.items(), positions, strict=True)
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(count))

    def name(self, variable: Hashable) -> Hashable:
        """What the user calls this variable of `data`."""
        return self.array.name if self.array is not None and variable == THE_ARRAY else variable


def source_of(obj: Any) -> XarrayInput:
    """Take apart a DataArray, a Dataset, or a groupby, resample or weighted object of either."""
    obj = obj.obj if isinstance(obj, Weighted) else obj
    if isinstance(obj, xr.DataArray):
        return XarrayInput(obj.to_dataset(name=THE_ARRAY), obj)
    if isinstance(obj, xr.Dataset):
        return XarrayInput(obj, None)
    whole = source_of(obj._original_obj)
    codes = (obj.encoded.codes if hasattr(obj, "encoded") else obj._codes).variable
    if not set(codes.dims) <= set(whole.data.dims):  # xarray adds one to hold several codes each
        raise ValueError(
            "the groups overlap, and each element must be in one group at most; make a call for "
            "each set of groups that do not, as with SeasonGrouper(['DJFM', 'JJAS']) and "
            "SeasonGrouper(['MAMJ', 'SOND'])"
        )
    if codes.dtype.kind == "f":  # older versions unstack the codes, which can fill in NaN
        codes = codes.fillna(-1).astype(np.intp)
    resampled = isinstance(obj, DataArrayResample | DatasetResample)
    groupers = {obj._dim if resampled else grouper.name: grouper for grouper in obj.groupers}
    levels, added = {name: grouper.full_index for name, grouper in groupers.items()}, xr.Dataset()
    for name, level in levels.items():
        added = added.assign_coords(
            xr.Coordinates.from_pandas_multiindex(level, name)
            if isinstance(level, pd.MultiIndex)
            else {name: ((name,), level.rename(name), dict(groupers[name].group.attrs))}
        )
    return XarrayInput(whole.data, whole.array, codes.to_base_variable(), levels, added.coords)


def with_own_weights(obj: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """The call's keywords, with the weights of a weighted object among them."""
    if not isinstance(obj, Weighted):
        return keywords
    if keywords.get("weights") is not None or keywords.get("survey") is not None:
        raise ValueError(
            "this object has its weights from .weighted(); leave out weights= and survey=, or "
            "call .boot or .jack on the data itself"
        )
    return keywords | {"weights": obj.weights}


def labels_along(data: xr.Dataset | xr.DataArray, dim: Hashable) -> pd.Index:
    """Read from the coordinate, since a custom index need not convert to one of pandas."""
    return data[dim].to_index() if dim in data.xindexes else data.get_index(dim)


def plain(variable: xr.Variable) -> xr.Variable:
    """Over a NumPy or Dask array. Quantities become their magnitudes, and ``units`` says which."""
    dims = variable.dims
    data: Any = variable._data  # .data would load a file
    if hasattr(data, "magnitude"):
        return xr.Variable(dims, data.magnitude, {"units": str(data.units)})
    if isinstance(variable.dtype, np.dtype):
        return variable.to_base_variable()
    if variable.dtype.kind == "O" and pd.api.types.is_numeric_dtype(variable.dtype):
        return xr.Variable(dims, to_floats(pd.Series(variable.data), "")[0], variable.attrs)
    return xr.Variable(dims, variable.values, variable.attrs, fastpath=True)
