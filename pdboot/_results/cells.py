"""From lanes to arrays over a grid's cells and groups."""

import dataclasses
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdboot import _notes
from pdboot._arrays import spans
from pdboot._inference.methods import INTERVALS
from pdboot._inference.summary import Summary
from pdboot._pipeline.contrasts import contrasted
from pdboot._pipeline.job import Job, Name, Request, Results
from pdboot._pipeline.options import Options
from pdboot._pipeline.run import run
from pdboot._records import stored
from pdboot._results import table
from pdboot._statistics.base import Statistic
from pdboot._statistics.models.model import Model
from pdboot._typing import Array

_MOST_COMPARED = 2**24  # replicates that a contrast holds at a time
_WIDTHS = {"note": _notes.LONGEST, "ci_method": max(map(len, INTERVALS))}


class Slot(NamedTuple):
    """A position along the result's ``column`` and ``statistic`` dimensions."""

    column: str
    statistic: str
    kind: Any


@stored("target")
@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """One statistic of one variable, or of several together, in every cell."""

    statistic: Statistic
    reads: tuple[Hashable, ...]
    names: tuple[Hashable, ...]  # of the reads, as a function sees them
    measured: tuple[bool, ...]  # whether each is data, rather than a coordinate or the design
    as_frame: bool  # whether a function gets them as a DataFrame
    column: str
    kind: Any
    units: Any
    rows: dict[Hashable, int]  # the sizes of the resampled dimensions
    cells: dict[Hashable, int]  # and of the others

    def slot(self, name: Name) -> Slot:
        """Where a lane of this name belongs, whichever cell it is of."""
        if self.statistic.whole_rows or isinstance(self.statistic, Model):
            return Slot(name.column, self.statistic.name, name.kind)
        return Slot(self.column, name.statistic, name.kind)


@dataclasses.dataclass(frozen=True, eq=False)
class Lanes:
    """The results of one target."""

    target: Target
    found: Summary
    default: Slot
    own: list[Slot] | None  # each lane's, for a function, whose outputs may differ between cells

    def slots(self) -> list[Slot]:
        """A lane that is missing, and has no labelled outputs, says nothing about them."""
        slots: dict[tuple[str, str], Slot] = {}
        for slot, missing in zip(self.own or (), np.isnan(self.found["estimate"]), strict=False):
            if not missing:
                slots[slot[:2]] = slot
            elif slot[:2] != self.default[:2]:
                slots.setdefault(slot[:2], slot)
        return list(slots.values()) or [self.default]


def lanes_of(job: Job, targets: Sequence[Target]) -> list[Lanes]:
    if job.matching is not None and job.options.simultaneous == "all":
        places = itertools.count()
        named = (_placed(request, places) for request in job.requests)
        job = dataclasses.replace(job, requests=list(named))
    elif job.matching is not None:
        return [_contrasts(job, i, target) for i, target in enumerate(targets)]
    return list(split(job, targets, run(job)))


def _placed(request: Request, places: Iterator[int]) -> Request:
    """With a name of its own for each cell, since lanes meet their reference's by name."""
    names = [name._replace(place=next(places)) for name in request.names]
    return dataclasses.replace(request, names=names)


def split(job: Job, targets: Sequence[Target], results: Results) -> Iterator[Lanes]:
    """The lanes of each request."""
    table.check_null(results.names, job.options)
    lanes = table.with_overflow_notes(results)
    for number, (target, request) in enumerate(zip(targets, job.requests, strict=True)):
        at = np.flatnonzero(lanes["request"] == number)
        own = None
        if target.statistic.function is not None or request.statistic.coefficients:
            own = [target.slot(results.names[code]) for code in lanes["name"][at].tolist()]
        kind = contrasted(request.names[0].kind if request.names else target.kind, job.options)
        found = {name: values[at] for name, values in lanes.items()}
        yield Lanes(target, found, Slot(target.column, target.statistic.name, kind), own)


def _contrasts(job: Job, number: int, target: Target) -> Lanes:
    """A few cells at a time, since a contrast holds all their replicates."""
    request, options, cells = job.requests[number], job.options, len(job.requests[number].names)
    random = options.scheme_type.random
    held = int(options.n_resamples) * len(job.keys) if random else len(job.index)
    # A function is bound to a cell by its position among them all.
    step = cells if request.statistic.function is not None else _MOST_COMPARED // max(held, 1)
    pieces = []
    for start, stop in list(spans(0, cells, step)) or [(0, 0)]:
        names = request.names[start:stop]
        gaps = None if request.gaps is None else request.gaps[start:stop]
        own = dataclasses.replace(
            request, values=request.values[start:stop], names=names, gaps=gaps
        )
        some = dataclasses.replace(job, requests=[_placed(own, itertools.count(start))])
        (piece,) = split(some, [target], run(some))
        piece.found["column"] += start
        pieces.append(piece)
    found = {name: np.concatenate([p.found[name] for p in pieces]) for name in piece.found}
    return dataclasses.replace(piece, found=found)


def check_kinds(slots: Iterable[Slot]) -> None:
    examples = {slot.kind.name: slot for slot in slots}
    if len(examples) > 1:
        first, second = (
            f"{slot.statistic}{f' of {slot.column!r}' * bool(slot.column)} is a {name}"
            for name, slot in list(examples.items())[:2]
        )
        raise TypeError(
            f"{first} and {second}, and one variable cannot hold both; ask for them separately"
        )


def variant_sizes(options: Options) -> dict[Hashable, int]:
    """The dimensions that the methods and levels add."""
    sizes = {"ci_method": len(options.method), "ci_level": len(options.confidence_level)}
    return {dim: size for dim, size in sizes.items() if size > 1}


class Field(NamedTuple):
    """How one variable of the result is stored."""

    dtype: np.dtype[Any]
    sizes: dict[Hashable, int]  # of the dimensions after the slots'

    @property
    def blank(self) -> Array:
        """What stands where nothing was computed."""
        fills = {"f": np.nan, "i": 0, "m": "NaT", "M": "NaT"}
        return np.array(fills.get(self.dtype.kind, ""), self.dtype)


def fields(target: Target, kind: Any, options: Options, lazy: bool) -> dict[str, Field]:
    """The result's variables. Lazy text has a fixed width, so that writing it need not look."""
    empty, variants = Results.joined([], options).lanes, variant_sizes(options)
    found = {}
    for name in table.shown(empty, options):
        dtype = empty[name].dtype
        if name in _WIDTHS:
            dtype = np.dtype(f"U{_WIDTHS[name]}" if lazy else object)
        elif kind.name != "number" and name in table.MEASURES:
            dtype = np.dtype(f"{table.kind_in(name, kind).name}64[{target.kind.unit or 'ns'}]")
        if name not in variants:
            found[name] = Field(dtype, variants if empty[name].ndim == 2 else {})
    return found


def arranged(
    lanes: Lanes, slots: Sequence[Slot], groups: Sequence[int], variables: dict[str, Field]
) -> dict[str, Array]:
    """Each variable as (*cells, *groups, slots, *methods and levels)."""
    check_kinds(slots)
    cell, group = lanes.found["column"], lanes.found["group"]
    at = np.full(len(cell), -1)
    if lanes.own is not None:
        positions = {slot[:2]: i for i, slot in enumerate(slots)}
        at[:] = [positions.get(slot[:2], -1) for slot in lanes.own]
    # A cell without data has one lane, which stands for all of a function's outputs.
    every, one = np.flatnonzero(at < 0), np.flatnonzero(at >= 0)

    cells = tuple(lanes.target.cells.values())
    arrays = {}
    for name, field in variables.items():
        values = _stored(lanes, name, field, slots[0].kind)
        shape = math.prod(cells), math.prod(groups), len(slots), *values.shape[1:]
        out = np.full(shape, field.blank)
        out[cell[every], group[every]] = values[every, None]
        out[cell[one], group[one], at[one]] = values[one]
        arrays[name] = out.reshape(*cells, *groups, len(slots), *field.sizes.values())
    return arrays


def _stored(lanes: Lanes, name: str, field: Field, kind: Any) -> Array:
    values = lanes.found[name]
    if name == "note":
        distinct, which = np.unique(values.ravel(), return_inverse=True)
        texts = np.array([_notes.text(bits) for bits in distinct.tolist()], field.dtype)
        return texts[which].reshape(values.shape)
    if field.dtype.kind not in "mM":
        return values

    def restore(own: Any, floats: Array) -> Array:
        return dataclasses.replace(table.kind_in(name, own), tz=None).restore(floats)

    if lanes.own is None:
        return restore(lanes.default.kind, values)
    # The times that a function returns are counted from a point of each lane's own.
    times = np.full(values.shape, field.blank)
    for lane, slot in enumerate(lanes.own):
        if slot.kind.name == kind.name:
            times[lane : lane + 1] = restore(slot.kind, values[lane : lane + 1])
    return times
