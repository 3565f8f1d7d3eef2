"""The accessors on xarray objects: the resampled dimensions are rows, and cells are columns."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd
import xarray as xr

from pdboot._frontends import families, specs
from pdboot._frontends.methods import Accessor, Permuting
from pdboot._frontends.registration import attach
from pdboot._frontends.xarray import chunks, jobs
from pdboot._frontends.xarray.groups import (
    ACCESSED,
    labels_along,
    plain,
    source_of,
    with_own_weights,
)
from pdboot._frontends.xarray.rows import Dims, PendingLayout, resampled_dims, row_variables
from pdboot._frontends.xarray.targets import met, targets_of
from pdboot._pipeline.contrasts import contrasted
from pdboot._pipeline.job import Job
from pdboot._pipeline.matching import Matching
from pdboot._pipeline.options import Option, Options
from pdboot._results import cells, dataset, fits
from pdboot._results.cells import Slot, Target

_DIM = "A name or a list: the dimensions to resample along. By default all, or the grouped ones."


class _Xarray(Accessor):
    _extra: ClassVar = {"dim": Option(None, None, _DIM)}

    def _call(self, run: Any, stat: Any, keywords: dict[str, Any], **fixed: Any) -> Any:
        return super()._call(run, stat, with_own_weights(self._obj, keywords), **fixed)

    def _agg(self, spec: specs.Spec, options: Options, dim: Any = None) -> Any:
        return _Reduction(self._obj, spec, options, dim).result()

    def _fit(self, spec: specs.Spec, options: Options, dim: Any = None) -> Any:
        return _Reduction(self._obj, spec, options, dim).fit()

    def _contrast(self, spec: specs.Spec, options: Options, reference: Any, dim: Any = None) -> Any:
        return _Reduction(self._obj, spec, options, dim, _unboxed(reference)).result()


class Boot(_Xarray, Permuting, resampler="boot"):
    """Bootstrap estimates, standard errors and confidence intervals along dimensions."""


class Jack(_Xarray, resampler="jack"):
    """Jackknife estimates, standard errors and confidence intervals along dimensions."""


def register_accessors() -> None:
    attach("boot", Boot, ACCESSED)
    attach("jack", Jack, ACCESSED)


def _unboxed(reference: Any) -> Any:
    """With labels such as ``ds["year"][0]`` taken out of their arrays."""
    if isinstance(reference, Mapping):
        return {key: _unboxed(label) for key, label in reference.items()}
    if isinstance(reference, tuple):
        return tuple(map(_unboxed, reference))
    if isinstance(reference, xr.DataArray | xr.Variable) and reference.ndim == 0:
        return pd.Series(reference.values.reshape(1)).tolist()[0]
    return reference


class _Reduction:
    """One call's arguments, resolved against the data and checked before any work."""

    def __init__(
        self, obj: Any, spec: specs.Spec, options: Options, dim: Any, reference: Any = None
    ) -> None:
        source = source_of(obj)
        if options.contrast and source.codes is None:
            raise TypeError(
                "contrast compares groups; call it as ds.groupby(...).boot.contrast(...)"
            )
        dims = resampled_dims(source, dim, options)
        self._data, self._keys, self._options = source.data, source.keys, options
        self._design = row_variables(source, dims, options)
        design_names = tuple(role.name for role, _ in self._design if role.name is not None)
        spec = met(source, spec, dims, design_names)
        self._value_keys = spec.value_keys
        self._targets = targets_of(source, spec, dims, design_names)
        cells.check_kinds(
            Slot(t.column, t.statistic.name, contrasted(t.kind, options))
            for t in self._targets
            if t.statistic.function is None
        )
        self._chunked = any(
            self._data.variables[name].chunks is not None for t in self._targets for name in t.reads
        )
        # As in xarray's reductions, a variable is reduced along those dimensions that it has.
        self._by_rows: dict[Dims, list[Target]] = {}
        for target in self._targets:
            self._by_rows.setdefault(tuple(target.rows), []).append(target)

        kept = self._kept(spec, dims).assign_coords(source.coords)
        groups = {name: len(level) for name, level in source.levels.items()}
        matching = Matching.of(self._keys, reference) if options.contrast else None
        self._grid = dataset.Grid(kept, groups, matching, self._targets)

    def _kept(self, spec: specs.Spec, dims: Dims) -> xr.Dataset:
        """The cells' coordinates, and the variables that xarray's reductions pass through."""
        data, every = self._data, spec.for_every_column
        passed = [n for n, v in data.data_vars.items() if every and set(v.dims).isdisjoint(dims)]
        used = {dim for target in self._targets for dim in target.cells}
        used |= {dim for name in passed for dim in data.variables[name].dims}
        for _, coords in data.xindexes.group_by_index():
            # A custom index may span several dimensions, and cannot lose only some of them.
            if any(not used.issuperset(coord.dims) for coord in coords.values()):
                data = data.drop_indexes(list(coords))
        data = data.drop_vars([name for name in data.data_vars if name not in passed])
        return data.drop_dims([dim for dim in data.dims if dim not in used])

    def result(self) -> xr.Dataset:
        return families.with_value_key(self._dataset(), self._value_keys)

    def _dataset(self) -> xr.Dataset:
        if self._options.simultaneous == "all" and (self._chunked or len(self._by_rows) > 1):
            raise ValueError(
                "simultaneous='all' compares all cells resample by resample, so they must be in "
                "memory and lie along the same dimensions; call .compute(), or select variables"
            )
        if self._chunked:
            options = chunks.task_options(self._options)
            pieces = [self._lazy_piece(target, options) for target in self._targets]
            # Coordinates still have the input's chunks, which may have been split.
            return self._grid.of_pieces(pieces, self._options, self._is_paired()).unify_chunks()
        work = [(self._job(targets), targets) for targets in self._by_rows.values()]
        found = {
            lanes.target: lanes for job, targets in work for lanes in cells.lanes_of(job, targets)
        }
        paired = any(job.layout.is_paired for job, _ in work)
        return self._grid.of_lanes([found[own] for own in self._targets], self._options, paired)

    def _is_paired(self) -> bool | None:
        """None if only computing the design would tell."""
        rows, design = self._rows(self._targets[0], self._options)
        if not self._options.contrast or any(own.chunks is not None for own in design):
            return None
        return rows.layout([own.values for own in design]).is_paired

    def fit(self) -> Any:
        if self._chunked:
            raise ValueError(
                "a fit holds its data and replicates in memory, and this data is chunked; call "
                ".compute() on it first, or use agg, which stays lazy"
            )
        targets, *others = self._by_rows.values()
        if others:
            one, other = targets[0], others[0][0]
            raise ValueError(
                f"a fit has one set of rows, but {one.column!r} lies along {list(one.rows)} and "
                f"{other.column!r} along {list(other.rows)}; fit them separately"
            )
        grid = dataclasses.replace(self._grid, kept=self._grid.kept.copy(deep=True))
        return fits.fit(self._job(targets, for_fit=True), grid)

    def _rows(self, target: Target, options: Options) -> tuple[PendingLayout, list[xr.Variable]]:
        """The target's rows, the last dimension varying fastest, and the design over them."""
        for (option, _), variable in self._design:
            if lacking := [dim for dim in variable.dims if dim not in target.rows]:
                follow = "follows" if option == "cluster" else "follow"
                raise ValueError(
                    f"variable {target.column!r} has only some of the resampled dimensions, and "
                    f"lacks {lacking[0]!r}, which {option} {follow}; drop that variable, or "
                    "summarise it separately"
                )
        index, *others = (labels_along(self._data, dim) for dim in target.rows)
        if others:
            levels = [level.to_flat_index() for level in (index, *others)]
            index = pd.MultiIndex.from_product(levels, names=list(target.rows))
        roles = [role for role, _ in self._design]
        design = [variable.set_dims(target.rows) for _, variable in self._design]
        return PendingLayout(index, self._keys, roles, options, self._grid.matching), design

    def _reads(self, target: Target) -> list[xr.Variable]:
        sizes = target.cells | target.rows
        return [plain(self._data.variables[name]).set_dims(sizes) for name in target.reads]

    def _job(self, targets: Sequence[Target], for_fit: bool = False) -> Job:
        rows, design = self._rows(targets[0], self._options)
        return jobs.job_of(
            rows,
            [variable.values for variable in design],
            targets,
            lambda target: [variable.values for variable in self._reads(target)],
            {dim: labels_along(self._data, dim) for target in targets for dim in target.cells},
            for_fit,
        )

    def _lazy_piece(self, target: Target, options: Options) -> dataset.Piece:
        rows, design = self._rows(target, options)
        if all(variable.chunks is None for variable in design):
            rows.layout([variable.values for variable in design])  # refuses a bad design now
        return chunks.piece_of(target, self._reads(target), rows, design, self._grid.groups)
