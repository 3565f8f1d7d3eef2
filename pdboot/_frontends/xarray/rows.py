"""The resampled dimensions as rows, with their groups, strata, clusters and weights."""

import dataclasses
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdboot._frontends import designs
from pdboot._frontends.lookup import RowOrder, aligned
from pdboot._frontends.xarray.groups import THE_ARRAY, XarrayInput, labels_along, plain
from pdboot._messages import suggestion
from pdboot._pipeline.job import Layout
from pdboot._pipeline.matching import Matching
from pdboot._pipeline.options import DESIGNS, Options
from pdboot._typing import Array

Dims = tuple[Hashable, ...]
_GROUPS = "the groups"
_ARRAYS = (xr.DataArray, xr.Variable, pd.Series, pd.DataFrame, np.ndarray)


class Role(NamedTuple):
    """What a variable with a value per row is for."""

    option: str  # a design option, or the groups
    name: Hashable  # None if it is not one of the data's own


@dataclasses.dataclass(frozen=True, eq=False)
class PendingLayout:
    """All that a layout needs besides the design's values, which may be known only later."""

    index: pd.Index
    keys: pd.DataFrame
    roles: list[Role]
    options: Options
    matching: Matching | None

    def layout(self, values: Sequence[Array], copy: bool = False) -> Layout:
        """`values` has an array over the resampled dimensions for each of `roles`."""
        codes = None
        found: dict[str, Any] = {option: [] for option in DESIGNS}
        for (option, name), array in zip(self.roles, values, strict=True):
            if option == _GROUPS:
                codes = array.astype(np.intp).ravel()
            else:
                found[option].append((name, pd.Series(array.ravel(), self.index, name=name)))
        size = len(self.index)
        return designs.layout_of(size, codes, self.keys, found, self.options, self.matching, copy)


def resampled_dims(source: XarrayInput, dim: Any, options: Options) -> Dims:
    """The `dim` argument, checked. Its order is the order of the rows."""
    data = source.data
    every = tuple(dict.fromkeys(d for v in data.data_vars.values() for d in v.dims))
    grouped = () if source.codes is None else source.codes.dims
    if dim is None or dim is ...:
        dims = every if dim is ... else grouped or every
    elif isinstance(dim, xr.DataArray):
        raise TypeError(f"dim must be a name or a list of names; pass dim={list(dim.dims)}")
    elif isinstance(dim, set | frozenset):
        dims = tuple(sorted(dim, key=[*every, *dim].index))
    else:
        dims = tuple(dim) if isinstance(dim, Iterable) and not isinstance(dim, str) else (dim,)

    for name in dims:
        if name not in data.dims:
            hint = suggestion(name, data.dims)
            if name in data.coords and data[name].ndim:
                hint = f"it is a coordinate, so pass dim={list(data[name].dims)}"
            raise ValueError(f"dim={name!r} is not a dimension; {hint}")
    if not dims:
        raise ValueError("there is no dimension to resample along; name at least one with dim=")
    if len(set(dims)) < len(dims):
        raise ValueError(f"dim has a name twice, got {dim!r}; list each once")
    if lacking := [name for name in grouped if name not in dims]:
        raise ValueError(
            f"dim must include the grouped dimension {lacking[0]!r}, got {dim!r}; pass "
            f"dim={[*lacking, *dims]}, or drop the grouping"
        )
    if options.block and options.cluster is None and sum(data.sizes[name] > 1 for name in dims) > 1:
        raise ValueError(
            f"block follows the order of one dimension, and {list(dims)} are resampled; name it "
            "with dim=, or pass it as cluster= too, which keeps the others together"
        )
    return dims


def row_variables(
    source: XarrayInput, dims: Dims, options: Options
) -> list[tuple[Role, xr.Variable]]:
    """The groups' codes and the design options, as variables over some of `dims`."""
    found = [] if source.codes is None else [(Role(_GROUPS, None), source.codes)]
    sizes = {dim: source.data.sizes[dim] for dim in dims}
    for option in DESIGNS:
        for item in _items(source.data, getattr(options, option), option, sizes):
            name, variable = _resolved(source.data, item, option, sizes)
            if others := [dim for dim in variable.dims if dim not in dims]:
                raise ValueError(
                    f"{option} varies along {others}, and only {list(dims)} are resampled; all "
                    "cells share one design, so add those to dim, or select one position of them"
                )
            if options.block and option == "cluster" and getattr(variable.dtype, "ordered", False):
                codes = pd.Categorical(variable.data).codes  # NumPy would forget their order
                variable = xr.Variable(variable.dims, np.where(codes < 0, np.nan, codes))
            found.append((Role(option, name), plain(variable)))
    return found


def _items(data: xr.Dataset, spec: Any, option: str, sizes: Mapping[Hashable, int]) -> list[Any]:
    """Tell a list of names and arrays from a list that holds a value per row."""
    if not isinstance(spec, list | tuple):
        return [] if spec is None else [spec]
    if not spec:
        raise ValueError(f"{option} is empty; name at least one coordinate, or pass None")
    if any(isinstance(item, _ARRAYS) for item in spec):
        return list(spec)
    if not all(isinstance(item, str) for item in spec):
        return [spec]
    named = len(set(spec)) == len(spec) and all(_named(data, item) is not None for item in spec)
    return list(spec) if named or len(spec) != math.prod(sizes.values()) else [spec]


def _named(data: xr.Dataset, name: Hashable) -> xr.Variable | None:
    try:
        return data[name].variable
    except (KeyError, AttributeError):  # the latter from a part of a time, as in "time.yaer"
        return None


def _resolved(
    data: xr.Dataset, spec: Any, option: str, sizes: Mapping[Hashable, int]
) -> tuple[Hashable, xr.Variable]:
    if isinstance(spec, pd.api.extensions.ExtensionArray) and [len(spec)] == [*sizes.values()]:
        spec = xr.Variable(tuple(sizes), _array(pd.Series(spec)))
    if isinstance(spec, pd.Series) and len(sizes) == 1:
        dim = spec.index.name if spec.index.name in data.dims else next(iter(sizes))
        values = aligned(labels_along(data, dim), RowOrder(), spec, option)
        spec = xr.DataArray(_array(values), dims=[dim], name=spec.name)
    if isinstance(spec, xr.DataArray | xr.Variable):
        array = xr.DataArray(spec)
        variable = _aligned(data, array, option)
        return (array.name if _is_own(data.variables.get(array.name), variable) else None), variable
    if isinstance(spec, pd.DataFrame | pd.Series | Mapping | set):
        fix = f"pass a DataArray over {list(sizes)}"
        if isinstance(spec, pd.DataFrame):
            fix = (
                "pass xr.DataArray(frame, dims=[...]) with the dimensions of its index and its "
                "columns, which is aligned by label, or pass a column of it"
            )
        raise TypeError(
            f"{option} must be a name, a DataArray or an array, got a {type(spec).__name__}; {fix}"
        )
    spec = getattr(spec, "magnitude", spec)  # of an array with a unit
    if np.ndim(spec) == 0:
        if (named := _named(data, spec)) is None:
            hint = suggestion(spec, [name for name in data.variables if name != THE_ARRAY])
            raise KeyError(f"{option}={spec!r} is not a coordinate or variable; {hint}")
        return spec, named
    # Through objects and pandas: NumPy would turn a NaN among texts into "nan", and drop a mask.
    values = np.asanyarray(spec, None if hasattr(spec, "dtype") else object)
    shape = tuple(sizes.values())
    if values.shape not in (shape, (math.prod(shape),)):
        raise ValueError(
            f"{option} has shape {values.shape}, and the resampled dimensions are {dict(sizes)}; "
            "pass one value per element of those, or a DataArray, which is broadcast by name"
        )
    flat = pd.Series(values.ravel()).infer_objects().to_numpy()
    return None, xr.Variable(tuple(sizes), flat.reshape(shape), fastpath=True)


def _array(values: pd.Series) -> Any:
    """NumPy's, unless that would lose the order of categories or convert quantities."""
    quantities = values.dtype.kind == "O" and pd.api.types.is_numeric_dtype(values)
    return values.array if quantities or values.dtype.name == "category" else values.to_numpy()


def _aligned(data: xr.Dataset, values: xr.DataArray, option: str) -> xr.Variable:
    variable = values.variable
    for dim in values.dims:
        if dim in values.xindexes and dim in data.xindexes:
            own, wanted = labels_along(values, dim), labels_along(data, dim)
            if own.equals(wanted):
                continue
            if not own.is_unique or (positions := own.get_indexer(wanted)).min(initial=0) < 0:
                raise ValueError(
                    f"{option} cannot be aligned with the data: its labels along {dim!r} repeat or "
                    "lack some of the data's; give it the data's coordinate, or pass .values to "
                    "match by position"
                )
            variable = variable.isel({dim: positions})
        elif dim in data.dims and values.sizes[dim] != data.sizes[dim]:
            raise ValueError(
                f"{option} has {values.sizes[dim]} values along {dim!r} but the data has "
                f"{data.sizes[dim]}; pass one value for each"
            )
    return variable


def _is_own(own: xr.Variable | None, variable: xr.Variable) -> bool:
    """Whether this is ``ds["w"]``, which must be treated like the name ``"w"``."""
    if own is not None and own.chunks is None and variable.chunks is None:
        return bool(own.equals(variable))
    return own is not None and own.data is variable.data  # comparing values would compute them
