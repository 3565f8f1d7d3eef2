"""Chunked input: a task for each chunk of cells, over the whole of the resampled dimensions."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pdboot._frontends import model_rows
from pdboot._frontends.xarray import jobs
from pdboot._frontends.xarray.rows import PendingLayout
from pdboot._pipeline.contrasts import contrasted
from pdboot._pipeline.job import Layout, Name
from pdboot._pipeline.options import DESIGNS, Options
from pdboot._results import cells
from pdboot._results.cells import Field, Slot, Target
from pdboot._results.dataset import Piece
from pdboot._statistics.models.model import Model
from pdboot._typing import Array

_MOST_VALUES = 2**24  # in a chunk that has been joined along the resampled dimensions


def task_options(options: Options) -> Options:
    """The scheduler runs chunks side by side, so each keeps to one thread and shows nothing."""
    if options.executor is not None:
        raise ValueError(
            "executor does not apply to chunked data, which its own scheduler spreads; leave it "
            "out, or call .compute() on the data first"
        )
    if options.progress is True:
        raise ValueError(
            "progress=True does not apply to chunked data, where nothing runs until .compute(); "
            "leave it out, and use dask.diagnostics.ProgressBar"
        )
    # The design reaches a task as its arguments, and need not be sent with it as well.
    design = {name: name for name in DESIGNS if getattr(options, name) is not None}
    return dataclasses.replace(options, workers=options.workers or 1, progress=False, **design)  # type: ignore[arg-type]


def _resample(
    target: Target,
    rows: PendingLayout,
    groups: tuple[int, ...],
    slots: list[Slot],
    fields: dict[str, Field],
    *arrays: Array,
) -> tuple[Array, ...]:
    """One task. `arrays` are a chunk of each variable read, and then the design's values."""
    reads, design = arrays[: len(target.reads)], arrays[len(target.reads) :]
    sizes = dict(zip(target.cells, reads[0].shape, strict=False))
    target = dataclasses.replace(target, cells=sizes)
    job = jobs.job_of(rows, design, [target], lambda _: reads, None)
    (lanes,) = cells.lanes_of(job, [target])
    found = {(*slot[:2], slot.kind.name) for slot in lanes.slots() if slot is not lanes.default}
    if not found <= {(*slot[:2], slot.kind.name) for slot in slots}:
        raise ValueError(
            f"{target.statistic.name} returned other outputs for the data than for the made-up "
            "values that set the shape of the lazy result; have it always return the same ones, "
            "or call .compute() on the data first"
        )
    return tuple(cells.arranged(lanes, slots, groups, fields).values())


def piece_of(
    target: Target,
    reads: Sequence[xr.Variable],
    rows: PendingLayout,
    design: Sequence[xr.Variable],
    groups: dict[Hashable, int],
) -> Piece:
    """`reads` lie along the target's cells and then its rows, and `design` along its rows."""
    slots = _expected(target, reads, rows)
    slots = [slot._replace(kind=contrasted(slot.kind, rows.options)) for slot in slots]
    fields = cells.fields(target, slots[0].kind, rows.options, lazy=True)
    inputs = [_whole_rows(variable, target) for variable in reads]
    inputs += [variable.chunk(-1) for variable in design]

    # Made-up names, since a group's dimension may be named as the one it replaces.
    shapes = [(*groups.values(), len(slots), *f.sizes.values()) for f in fields.values()]
    sizes = {f"<axis {axis}>": size for shape in shapes for axis, size in enumerate(shape)}
    outputs = xr.apply_ufunc(
        functools.partial(_resample, target, rows, tuple(groups.values()), slots, fields),
        *inputs,
        input_core_dims=[list(target.rows)] * len(inputs),
        output_core_dims=[list(sizes)[: len(shape)] for shape in shapes],
        dask="parallelized",
        keep_attrs=False,
        dask_gufunc_kwargs={
            "output_sizes": sizes,
            # The variables read may be chunked differently. Without rows they are one chunk each,
            # and Dask's rechunking would divide by zero.
            "allow_rechunk": len(rows.index) > 0,
            "meta": tuple(np.empty((0,), field.dtype) for field in fields.values()),
        },
    )
    arrays = {name: output.data for name, output in zip(fields, outputs, strict=True)}
    return Piece(target, slots, fields, arrays)


def _whole_rows(variable: xr.Variable, target: Target) -> xr.Variable:
    """Joined along the rows, and split along the cells if the chunks would be too large."""
    chunks = variable.chunksizes
    spans = {dim: max(chunks.get(dim, [size])) for dim, size in target.cells.items()}
    rows, wanted = math.prod(target.rows.values()), dict.fromkeys(target.rows, -1)
    if not rows:
        return variable.chunk(-1)
    for dim in spans:
        excess = rows * math.prod(spans.values()) / _MOST_VALUES
        if excess > 1:
            wanted[dim] = spans[dim] = max(1, int(spans[dim] / excess))
    return variable.chunk(wanted)


def _terms(target: Any, reads: Sequence[xr.Variable]) -> tuple[str, ...]:
    """From the first cell, with made-up values for what is chunked."""
    pooled = model_rows.pooled_columns(target.statistic, [own.dtype for own in reads])
    rng, first, made = np.random.default_rng(0), dict.fromkeys(target.cells, slice(1)), []
    for name, own in zip(target.statistic.columns, reads, strict=True):
        cell = own.isel(first)
        if name in pooled and (own.chunks is not None or (own.values != cell.values).any()):
            raise ValueError(
                f"the terms of {name!r} depend on all its values, as levels and splines do, and "
                "the data is chunked; compute them as variables, or call .compute() first"
            )
        made.append(rng.random(cell.shape).astype(own.dtype) if own.chunks else cell.values)
    return jobs.model_of(target, made).model.coefficients


def _expected(target: Target, reads: Sequence[xr.Variable], rows: PendingLayout) -> list[Slot]:
    """The outputs. A function's are learnt by calling it on made-up values, as Dask does."""
    statistic, n = target.statistic, len(rows.index)
    name = Name(target.column, statistic.name, target.kind, 0)
    if isinstance(statistic, Model):
        terms = _terms(target, reads) or [name.column]
        return [target.slot(name._replace(column=term)) for term in terms]
    if statistic.function is None:
        return [target.slot(name)]
    given = rows.options.weights, rows.options.frequencies, rows.options.survey
    weights = None if all(own is None for own in given) else np.ones(n)
    layout = Layout(n, None, np.zeros(1, np.uint64), weights=weights)
    numbers = np.random.default_rng(0).uniform(1, 100, (len(reads), 1, n))
    arrays = [
        (values if v.dtype.kind == "f" else values.astype(np.int64)).astype(v.dtype)
        for values, v in zip(numbers, reads, strict=True)
    ]
    bind = jobs.binder(target, arrays, rows, layout, [target.column])
    try:
        with warnings.catch_warnings(action="ignore"):
            outputs = bind(statistic.function, 0, 0, np.arange(n)).outputs
    except Exception:  # it may well work on the data, and is then taken to give one value
        return [target.slot(name)]
    return [target.slot(own) for own in outputs.named(name)]
