"""The accessors on xarray objects: the resampled dimensions are rows, and cells are columns."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from pdboot._frontends import specs
from pdboot._frontends.methods import Accessor
from pdboot._frontends.xarray import chunks as xarray_chunks
from pdboot._frontends.xarray import jobs as xarray_jobs
from pdboot._frontends.xarray import rows as xarray_rows
from pdboot._frontends.xarray import targets as xarray_targets
from pdboot._frontends.xarray.groups import register, source_of
from pdboot._frontends.xarray.rows import Dims, Rows
from pdboot._inference.options import Options
from pdboot._results import cells, dataset
from pdboot._results.cells import Slot, Target
from pdboot._results.contrast import Matching
from pdboot._results.job import Job
from pdboot._statistics.base import UserFunction


class _Xarray(Accessor):
    _extra = ("dim",)

    def _agg(self, spec: specs.Spec, options: Options, dim: Any = None) -> Any:
        return _Call(self._obj, spec, options, dim).result()

    def _fit(self, spec: specs.Spec, options: Options, dim: Any = None) -> Any:
        return _Call(self._obj, spec, options, dim).fit()

    def _contrast(self, spec: specs.Spec, options: Options, reference: Any, dim: Any = None) -> Any:
        return _Call(self._obj, spec, options, dim, reference).result()


class Boot(_Xarray, resampler="boot"):
    """Bootstrap estimates, standard errors and confidence intervals along dimensions."""


class Jack(_Xarray, resampler="jack"):
    """Jackknife estimates, standard errors and confidence intervals along dimensions."""


def register_accessors() -> None:
    register("boot", Boot)
    register("jack", Jack)


def _plain(reference: Any) -> Any:
    """With labels such as ``ds["year"][0]`` taken out of their arrays."""
    if isinstance(reference, Mapping):
        return {key: _plain(label) for key, label in reference.items()}
    if isinstance(reference, tuple):
        return tuple(map(_plain, reference))
    if isinstance(reference, xr.DataArray | xr.Variable) and reference.ndim == 0:
        return pd.Series(reference.values.reshape(1)).tolist()[0]
    return reference


class _Call:
    """One call's arguments, resolved against the data and checked before any work."""

    def __init__(
        self, obj: Any, spec: specs.Spec, options: Options, dim: Any, reference: Any = None
    ) -> None:
        source = source_of(obj)
        if options.contrast and source.codes is None:
            raise TypeError(
                "contrast compares groups; call it as ds.groupby(...).boot.contrast(...)"
            )
        dims = xarray_rows.resampled_dims(source, dim, options)
        self._data, self._keys, self._options = source.data, source.keys, options
        self._design = xarray_rows.design_of(source, dims, options)
        design_names = [role.name for role, _ in self._design if role.name is not None]
        self._targets = xarray_targets.targets_of(source, spec, dims, design_names)
        cells.check_kinds(
            Slot(t.column, t.statistic.name, cells.contrasted(t.kind, options))
            for t in self._targets
            if not isinstance(t.statistic, UserFunction)
        )

        kept = self._kept(dims, xarray_targets.untouched(source, spec, dims))
        for coords in source.coords():
            kept = kept.assign_coords(coords)
        groups = {name: len(level) for name, level in source.levels.items()}
        matching = Matching.of(self._keys, _plain(reference)) if options.contrast else None
        self._grid = dataset.Grid(kept, groups, matching)

    def _kept(self, dims: Dims, untouched: list[Hashable]) -> xr.Dataset:
        data = self._data.drop_dims(dims)
        data = data.drop_vars([name for name in data.data_vars if name not in untouched])
        used = {dim for target in self._targets for dim in target.cells}
        used |= {dim for variable in data.data_vars.values() for dim in variable.dims}
        return data.drop_dims([dim for dim in data.dims if dim not in used])

    @property
    def _chunked(self) -> bool:
        variables = [self._data.variables[name] for t in self._targets for name in t.reads]
        return any(variable.chunks is not None for variable in variables)

    def result(self) -> xr.Dataset:
        if self._chunked:
            options = xarray_chunks.task_options(self._options)
            pieces = [self._lazy_piece(target, options) for target in self._targets]
            # Coordinates still have the input's chunks, which may have been split.
            return self._grid.of_pieces(pieces, self._options).unify_chunks()
        jobs = [(self._job(targets), targets) for targets in self._by_rows()]
        found = {
            lanes.target: lanes
            for job, targets in jobs
            for lanes in cells.run(job, targets, self._grid.matching)
        }
        return self._grid.of_lanes([found[target] for target in self._targets], self._options)

    def fit(self) -> Any:
        if self._chunked:
            raise ValueError(
                "a fit holds its data and replicates in memory, and this data is chunked; call "
                ".compute() on it first, or use agg, which stays lazy"
            )
        targets, *others = self._by_rows()
        if others:
            one, other = targets[0], others[0][0]
            raise ValueError(
                f"a fit has one set of rows, but {one.column!r} lies along {list(one.rows)} and "
                f"{other.column!r} along {list(other.rows)}; fit them separately"
            )
        return dataset.fit(self._job(targets, for_fit=True), targets, self._grid)

    def _by_rows(self) -> list[list[Target]]:
        """As in xarray's reductions, a variable is reduced along those dimensions that it has."""
        alike: dict[Dims, list[Target]] = {}
        for target in self._targets:
            alike.setdefault(tuple(target.rows), []).append(target)
        return list(alike.values())

    def _rows(self, target: Target, options: Options) -> tuple[Rows, list[xr.Variable]]:
        design = xarray_rows.spread(self._design, target.rows, f"variable {target.column!r}")
        index = xarray_rows.index_of(self._data, tuple(target.rows))
        roles = [role for role, _ in self._design]
        return Rows(index, self._keys, roles, options, self._grid.matching), design

    def _reads(self, target: Target) -> list[xr.Variable]:
        variables = (self._data.variables[name].to_base_variable() for name in target.reads)
        return [variable.set_dims(target.cells | target.rows) for variable in variables]

    def _job(self, targets: Sequence[Target], for_fit: bool = False) -> Job:
        rows, design = self._rows(targets[0], self._options)
        values = [variable.values for variable in design]
        job = xarray_jobs.job_of(
            rows,
            rows.layout(values),
            targets,
            lambda target: [variable.values for variable in self._reads(target)],
            {dim: self._data.get_index(dim) for target in targets for dim in target.cells},
            for_fit,
        )
        return dataclasses.replace(job, cluster_keys=rows.cluster_keys(values)) if for_fit else job

    def _lazy_piece(self, target: Target, options: Options) -> dataset.Piece:
        rows, design = self._rows(target, options)
        if all(variable.chunks is None for variable in design):
            rows.layout([variable.values for variable in design])  # refuses a bad design now
        return xarray_chunks.piece_of(target, self._reads(target), rows, design, self._grid.groups)
