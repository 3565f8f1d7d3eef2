"""Arranges many small groups, or patterns of gaps, at once, and batches those that are alike."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pdboot import _arrays
from pdboot._schemes.design import Design, arrange
from pdboot._statistics.moment_form import OfSums
from pdboot._typing import Bools, Ints

if TYPE_CHECKING:
    from pdboot._pipeline.batches import Batch

_MOST_ROWS = 2000  # in a lane; with more, the cost of a batch of its own hardly shows
_AT_ONCE = 2**18  # rows


def stackable(lanes: "Batch", n: Ints) -> Bools:
    """The lanes with strata or clusters that gain from it, given their rows."""
    layout = lanes.layout
    plain = all(
        own is None for own in (layout.leaders, layout.frequencies, layout.factors, layout.survey)
    )
    several = lanes.n_missing.any() or lanes.groups[:1] != lanes.groups[-1:]
    return (n <= _MOST_ROWS) & bool(plain and not layout.block and np.any(several))


def stacked(lanes: "Batch", n: Ints) -> Iterator["Batch"]:
    """Batches whose lanes have their own rows, and strata of the same sizes.

    A moment statistic first sums each cluster, so its lanes may differ in their clusters' sizes.
    """
    reached = np.cumsum(n) // _AT_ONCE
    for some in np.split(np.arange(len(n)), np.flatnonzero(np.diff(reached)) + 1):
        yield from _alike(lanes.take(some), n[some])


def _alike(lanes: "Batch", n: Ints) -> Iterator["Batch"]:
    layout, rows = lanes.layout, lanes.kept_rows()
    lane, starts = np.repeat(np.arange(len(n)), n), _arrays.offsets_of(n)

    def within_lanes(labels: Ints) -> Ints:
        own = _arrays.by_first_appearance(labels[rows])
        return lane * (own.max() + 1) + own

    strata = lane if layout.strata is None else within_lanes(layout.strata)
    order, whole = arrange(
        strata, None if layout.clusters is None else within_lanes(layout.clusters)
    )
    rows, edges = rows[order], whole.clusters
    units = starts if edges is None else edges.searchsorted(starts)
    cuts = whole.strata.searchsorted(units)
    sums = isinstance(lanes.request.statistic, OfSums)
    shapes: dict[tuple[object, ...], list[int]] = {}
    for at in range(len(n)):
        shape: tuple[object, ...] = (
            n[at],
            (whole.strata[cuts[at] : cuts[at + 1] + 1] - units[at]).tobytes(),
        )
        if edges is not None and not sums:
            shape += ((edges[units[at] : units[at + 1]] - starts[at]).tobytes(),)
        shapes.setdefault(shape, []).append(at)
    for same in map(np.array, shapes.values()):
        first, size = same[0], int(n[same[0]])
        design = Design(whole.strata[cuts[first] : cuts[first + 1] + 1] - units[first])
        own = None
        if edges is not None:
            own = edges[units[same, None] + np.arange(design.units + 1)] - starts[same, None]
            design = replace(design, clusters=own[0])
        arranged = rows[starts[same, None] + np.arange(size)]
        some = lanes.take(same)
        yield replace(some, n=size, design=design, arranged=arranged, edges=own if sums else None)
