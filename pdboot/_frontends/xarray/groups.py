"""xarray objects to a Dataset and group codes.

xarray offers no public way to get the grouped object or its codes, nor to register an accessor on
groupby objects. Every use of its private attributes is kept here.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.groupby import DataArrayGroupBy, DatasetGroupBy
from xarray.core.resample import DataArrayResample, DatasetResample

from pdboot._frontends.columns import label_text
from pdboot._frontends.registration import attach

_OWNERS = (
    *(xr.DataArray, xr.Dataset),
    *(DataArrayGroupBy, DatasetGroupBy, DataArrayResample, DatasetResample),
)
THE_ARRAY = "<this array>"  # a DataArray may have no name, or that of one of its coordinates


@dataclass(frozen=True, eq=False)
class Source:
    """The data, and the groups that its elements fall in.

    Attributes
    ----------
    data
        A DataArray is held as a Dataset of one variable.
    array
        The DataArray, if it was one.
    codes
        Each element's row of `keys`, or -1 if xarray drops it. None when ungrouped.
    levels
        The labels along each dimension that the groups add to the result.
    level_attrs
        The attributes of those dimensions' coordinates.
    """

    data: xr.Dataset
    array: xr.DataArray | None
    codes: xr.Variable | None = None
    levels: dict[Hashable, pd.Index] = field(default_factory=dict)
    level_attrs: dict[Hashable, dict[Any, Any]] = field(default_factory=dict)

    @property
    def group_dims(self) -> tuple[Hashable, ...]:
        """The dimensions of the data along which the groups vary."""
        return () if self.codes is None else self.codes.dims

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

    def label(self, variable: Hashable) -> str:
        return label_text(self.name(variable))

    def coords(self) -> list[xr.Coordinates]:
        """The coordinates that the groups add to the result."""
        return [
            xr.Coordinates.from_pandas_multiindex(level, name)
            if isinstance(level, pd.MultiIndex)
            else xr.Coordinates({name: ((name,), level.rename(name), self.level_attrs[name])})
            for name, level in self.levels.items()
        ]


def source_of(obj: Any) -> Source:
    """Take apart a DataArray, a Dataset, or a groupby or resample object of either."""
    if isinstance(obj, xr.DataArray):
        return Source(obj.to_dataset(name=THE_ARRAY), obj)
    if isinstance(obj, xr.Dataset):
        return Source(obj, None)
    whole = source_of(obj._original_obj)
    codes = (obj.encoded.codes if hasattr(obj, "encoded") else obj._codes).variable
    if not set(codes.dims) <= set(whole.data.dims):  # xarray adds one to hold several codes each
        raise ValueError(
            "the groups overlap, and each element must be in one group at most; make a call for "
            "each set of groups that do not, as with SeasonGrouper(['DJFM', 'JJAS']) and "
            "SeasonGrouper(['MAMJ', 'SOND'])"
        )
    if codes.dtype.kind == "f":  # older versions unstack the codes, which can fill in NaN
        codes = codes.fillna(-1).astype(np.int64)
    resampled = isinstance(obj, DataArrayResample | DatasetResample)
    groupers = {obj._dim if resampled else grouper.name: grouper for grouper in obj.groupers}
    return Source(
        whole.data,
        whole.array,
        codes.to_base_variable(),
        {name: grouper.full_index for name, grouper in groupers.items()},
        {name: dict(grouper.group.attrs) for name, grouper in groupers.items()},
    )


def register(name: str, accessor: Callable[[Any], Any]) -> None:
    attach(name, accessor, _OWNERS)
