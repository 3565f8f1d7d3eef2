"""The result of a call on an xarray object."""

import dataclasses
import json
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pdboot import _notes
from pdboot._pipeline.job import Job, Results
from pdboot._pipeline.matching import Matching
from pdboot._pipeline.options import Options
from pdboot._records import stored
from pdboot._results import cells, table
from pdboot._results.cells import Field, Lanes, Slot, Target
from pdboot._results.fits import BootstrapFit, JackknifeFit
from pdboot._results.hints import hints

# Fits pickled in format 0 name their class by this module.
GridBootstrapFit, GridJackknifeFit = BootstrapFit, JackknifeFit

_SPARE = "<slot>"


class Piece(NamedTuple):
    """One target's share of the result."""

    target: Target
    slots: list[Slot]
    fields: dict[str, Field]
    arrays: dict[str, Any]  # as ``cells.arranged`` shapes them, in memory or chunked


@stored("grid")
@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """What the result takes over from the input."""

    kept: xr.Dataset  # the coordinates, those of the groups too, and variables passed through
    groups: dict[Hashable, int]  # the sizes of the dimensions that the groups add
    matching: Matching | None
    targets: list[Target]

    def of_fit(self, job: Job, results: Results, options: Options) -> xr.Dataset:
        return self.of_lanes(list(cells.split(job, self.targets, results)), options).copy(deep=True)

    def of_lanes(
        self, results: Sequence[Lanes], options: Options, paired: bool = False
    ) -> xr.Dataset:
        """The result of work done in memory, with the call's one warning."""
        pieces = []
        for lanes in results:
            slots = lanes.slots()
            fields = cells.fields(lanes.target, slots[0].kind, options, lazy=False)
            arrays = cells.arranged(lanes, slots, list(self.groups.values()), fields)
            pieces.append(Piece(lanes.target, slots, fields, arrays))
        result = self.of_pieces(pieces, options, paired)
        notes = np.concatenate([lanes.found["note"].ravel() for lanes in results])
        _notes.report(notes, hints(options))
        return result

    def of_pieces(
        self, pieces: Sequence[Piece], options: Options, paired: bool | None
    ) -> xr.Dataset:
        slots = [slot for piece in pieces for slot in piece.slots]
        cells.check_kinds(slots)
        labels: dict[str, list[Any]] = {
            "column": list(dict.fromkeys(slot.column for slot in slots)),
            "statistic": list(dict.fromkeys(slot.statistic for slot in slots)),
            "ci_method": list(options.method),
            "ci_level": list(options.confidence_level),
        }
        sizes = self.groups | {d: n for piece in pieces for d, n in piece.target.cells.items()}
        own = list(dict.fromkeys([*sizes, *self.kept.dims, *self.kept.variables]))
        renamed = dict(zip(own, table.key_names(own, pieces[0].fields), strict=True))

        variables = {
            name: self._joined(pieces, name, labels, sizes, renamed) for name in pieces[0].fields
        }
        if (units := _common_units(pieces, options)) is not None:
            for name in variables.keys() & table.MEASURES:
                variables[name].attrs["units"] = units
        coords = {
            dim: values if len(values) > 1 else values[0]
            for dim, values in labels.items()
            if dim not in variables and not (options.permutes and dim.startswith("ci_"))
        }
        present = {*self.kept.dims, *self.kept.variables}
        kept = self.kept.rename({a: b for a, b in renamed.items() if a != b and a in present})
        result = xr.Dataset(variables, kept.coords).assign_coords(coords).assign(kept.data_vars)
        # As text, because NetCDF attributes cannot nest.
        result.attrs = {"pdboot": json.dumps(table.record(options, paired))}
        return self._without_reference(result, [renamed[dim] for dim in self.groups])

    def _joined(
        self,
        pieces: Sequence[Piece],
        name: str,
        labels: dict[str, list[Any]],
        sizes: dict[Hashable, int],
        renamed: dict[Hashable, Hashable],
    ) -> xr.Variable:
        """One variable, with every piece broadcast over the cells of all."""
        field = pieces[0].fields[name]
        shape = {renamed[dim]: size for dim, size in sizes.items()} | field.sizes
        shape[_SPARE] = 1  # Dask cannot index text that has no dimension
        found: dict[tuple[str, str], xr.Variable] = {}
        for target, slots, _, arrays in pieces:
            dims = [renamed[dim] for dim in (*target.cells, *self.groups)]
            whole = xr.Variable([*dims, _SPARE, *field.sizes], arrays[name])
            for i, slot in enumerate(slots):
                found[slot[:2]] = whole.isel({_SPARE: slice(i, i + 1)}).set_dims(shape)
        hole = xr.Variable((), field.blank).set_dims(shape)
        columns = [
            _along("statistic", [found.get((column, s), hole) for s in labels["statistic"]])
            for column in labels["column"]
        ]
        order = [*(renamed[dim] for dim in sizes), *labels]
        return _along("column", columns).isel({_SPARE: 0}).transpose(*order, missing_dims="ignore")

    def _without_reference(self, result: xr.Dataset, dims: list[Hashable]) -> xr.Dataset:
        if self.matching is None or not len(self.matching.labels):
            return result
        is_reference = self.matching.is_reference.reshape(list(self.groups.values()))
        others = {
            dim: np.flatnonzero(~np.moveaxis(is_reference, axis, 0).reshape(size, -1).all(axis=1))
            for axis, (dim, size) in enumerate(zip(dims, is_reference.shape, strict=True))
        }
        label = self.matching.labels.to_numpy()[:1].reshape(())
        return result.isel(others).assign_coords(reference=((), label))


def _along(dim: str, variables: list[xr.Variable]) -> xr.Variable:
    return variables[0] if len(variables) == 1 else xr.Variable.concat(variables, dim)


def _common_units(pieces: Sequence[Piece], options: Options) -> Any:
    units = [piece.target.units for piece in pieces]
    agree = all(np.array_equal(other, units[0]) for other in units)
    return units[0] if agree and options.contrast != "ratio" else None
