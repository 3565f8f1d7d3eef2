"""From columns and group codes to batches of lanes that share a design."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._pipeline import block_lengths, stacks
from pdboot._pipeline.job import Layout, Request
from pdboot._records import stored
from pdboot._schemes import design
from pdboot._schemes.design import Design, Stacked
from pdboot._schemes.pigeonhole import CrossedDesign
from pdboot._typing import Floats, Ints, Keys

_MOST_VALUES = 2**20  # rows, or replicates, over a batch's lanes
_MOST_PADDED = 1.5  # times a domain's own rows


@stored("batch")
@dataclass(frozen=True, eq=False)
class Batch:
    """Lanes with the same design, in runs of equal length that share a group."""

    layout: Layout
    request: Request
    groups: Ints
    columns: Ints
    n: Any  # rows used: one number, or one per lane if there is no design
    n_missing: Ints
    design: Design | None  # None if there is nothing to compute
    arranged: Ints | None = None  # given a design, the rows in unit order: common, or by lane
    units: Ints | None = None  # each row's, if the group is a domain: others share the design
    sizes: Ints | None = None  # each lane's own rows, if weightless copies pad them out to n
    unfilled: bool = False  # whether these are windows with fewer values than min_periods
    pool: Ints | None = None  # the groups whose rows it has, in a permutation test
    edges: Ints | None = None  # each lane's own ``Design.clusters``, where those differ

    @property
    def is_domain(self) -> bool:
        return self.units is not None or self.layout.survey is not None

    @property
    def observations(self) -> Any:
        """The column ``n``."""
        layout = self.layout
        if self.pool is not None:
            return layout.observations[self.pool].sum() - self.n_missing * layout.skipna
        if layout.frequencies is None:
            return self.n if self.sizes is None else self.sizes
        return layout.observations[self.groups] - self.n_missing * layout.skipna

    def own_design(self) -> Design:
        """A domain's has empty units. It is made on demand, as domains times units can be vast."""
        assert self.design is not None
        if self.edges is not None:
            return Stacked(self.design.strata, self.edges[0], edges=self.edges)
        if self.units is None:
            return self.design
        sizes = np.bincount(self.units, minlength=self.design.units)
        return replace(self.design, clusters=_arrays.offsets_of(sizes))

    @cached_property
    def streams(self) -> Keys:
        groups = self.groups[:: np.count_nonzero(self.groups == self.groups[0])]
        groups = groups if self.sizes is None else self.groups
        leaders = self.layout.leaders
        return self.layout.streams[groups if leaders is None else leaders[groups]]

    def rows(self) -> Ints:
        """The positions of each lane's rows in unit order, as (lanes, n)."""
        shape = (len(self.groups), self.n)
        if self.arranged is not None:
            return np.broadcast_to(self.arranged, shape)
        if self.request.missing is None and len(self.streams) == 1:
            return np.broadcast_to(self.layout.rows_of(self.groups[:1]), shape)
        return self.kept_rows().reshape(shape)

    def kept_rows(self) -> Ints:
        """Each lane's rows that have values, end to end."""
        rows = self.layout.rows_of(self.groups)
        if self.request.missing is None:
            return rows
        columns = np.repeat(self.columns, self.layout.sizes[self.groups])
        return rows[~self.request.missing[columns, rows]]

    def weights(self) -> Floats | None:
        """(lanes, n)."""
        if self.layout.weights is None:
            return None
        weights = np.ascontiguousarray(self.layout.weights[self.rows()])
        if self.sizes is not None:
            weights *= np.arange(self.n) < self.sizes[:, None]
        return weights

    def values(self) -> tuple[Floats, Floats | None]:
        """Copies of the lanes' values (lanes, columns read, n) and weights (lanes, n)."""
        source, weights = self.request.values, self.layout.weights
        if self.n == self.layout.n_rows and self.arranged is None:
            tiled = None if weights is None else np.tile(weights, (len(self.columns), 1))
            return np.ascontiguousarray(source[self.columns]), tiled
        rows = self.rows()
        values = np.empty((len(rows), source.shape[1], self.n))
        for read in range(source.shape[1]):
            if len(source) == 1:
                values[:, read] = source[0, read][rows]
            else:
                values[:, read] = source[self.columns[:, None], read, rows]
        return values, self.weights()

    def take(self, lanes: Any, **changes: Any) -> "Batch":
        names = ["groups", "columns", "n_missing"]
        names += ["arranged"] if self.arranged is not None and self.arranged.ndim == 2 else []
        names += ["edges"] if self.edges is not None else []
        return replace(self, **{name: getattr(self, name)[lanes] for name in names}, **changes)

    def of_columns(self, columns: Any) -> "Batch":
        return self.take(np.flatnonzero(np.isin(self.columns, columns)))


def batches(layout: Layout, request: Request, resamples: int, singly: bool) -> list[Batch]:
    """Every lane of the request, in batches of bounded size; of one lane each if ``singly``."""
    n_columns = len(request.values)
    groups, columns = np.divmod(np.arange(len(layout.streams) * n_columns), max(n_columns, 1))
    n_missing = count_missing(layout, request).ravel()
    sizes = layout.sizes[groups]
    lanes = Batch(layout, request, groups, columns, 0, n_missing, None)
    if layout.frequencies is not None:
        lanes = replace(lanes, n_missing=count_missing(layout, request, counted=True).ravel())
    n = sizes - n_missing if layout.skipna else sizes
    blank = (n == 0) if layout.skipna else (n == 0) | (n_missing > 0)
    short = np.zeros(len(n), bool) if (own := layout.unfilled(request)) is None else own.ravel()
    found = []
    if (idle := blank | short).any():
        found = [
            lanes.take(np.flatnonzero(some), n=n[some], unfilled=some is short)
            for some in (idle & ~short, short)
            if some.any()
        ]
        lanes, n = lanes.take(np.flatnonzero(~idle)), n[~idle]

    singly |= request.statistic.function is not None
    if getattr(layout.survey, "pads", False) and not singly:
        return [*found, *_padded(lanes, n)]
    parts = layout.strata, layout.clusters, layout.frequencies, layout.survey
    designed = any(part is not None for part in parts)
    if designed and not singly and (small := stacks.stackable(lanes, n)).any():
        for alike in stacks.stacked(lanes.take(np.flatnonzero(small)), n[small]):
            found += _bounded(alike, resamples, singly)
        lanes, n = lanes.take(np.flatnonzero(~small)), n[~small]
    for alike in _by_arrangement(lanes) if designed else _by_size(lanes, n):
        for batch in _bounded(alike, resamples, singly):
            if layout.block == "auto" and not designed:
                found += (b for own in _in_blocks(batch) for b in _bounded(own, resamples, False))
            else:
                found.append(batch)
    return found


def count_missing(layout: Layout, request: Request, counted: bool = False) -> Ints:
    """(groups, columns), in rows or, if ``counted``, by their frequencies."""
    shape = (len(layout.streams), len(request.values))
    if request.missing is None:
        return np.zeros(shape, np.intp)
    return layout.count(request.missing, counted)


def _by_size(lanes: Batch, n: Ints) -> Iterator[Batch]:
    block = lanes.layout.block if isinstance(lanes.layout.block, int) else 0
    for same in _arrays.classes(n):
        size = int(n[same[0]])
        yield lanes.take(same, n=size, design=design.of_rows(size, block, lanes.layout.block_kind))


def _padded(lanes: Batch, n: Ints) -> Iterator[Batch]:
    """Domains of like size together, so that each replicate's column is read once for them all."""
    layout = lanes.layout
    for same in _arrays.classes(np.ceil(np.log(n) / np.log(_MOST_PADDED))):
        width = int(n[same].max())
        for span in _arrays.spans(0, len(same), _MOST_VALUES // (2 * width)):
            some, sizes = lanes.take(same[slice(*span)]), n[same[slice(*span)]]
            rows = some.kept_rows()
            places = np.minimum(np.arange(width), sizes[:, None] - 1)
            rows = rows[_arrays.offsets_of(sizes)[:-1, None] + places]
            yield replace(
                some, n=width, design=layout.survey.design(rows), arranged=rows, sizes=sizes
            )


def _in_blocks(batch: Batch) -> Iterator[Batch]:
    """With the block length asked for, or else each lane's best."""
    own, length, kind = batch.own_design(), batch.layout.block, batch.layout.block_kind
    if isinstance(length, int):
        yield replace(batch, design=own.in_blocks(length, kind)) if length else batch
        return
    lengths = block_lengths.of(batch)
    for same in _arrays.classes(lengths):
        yield batch.take(same, design=own.in_blocks(int(lengths[same[0]]), kind))


def _bounded(alike: Batch, resamples: int, singly: bool) -> Iterator[Batch]:
    """Cut lanes of one design into batches whose groups each have the same number of lanes."""
    if len(alike.groups) == 1:
        yield alike
        return
    per_lane = max(resamples, int(alike.layout.sizes[alike.groups].max()))
    _, counts = np.unique(alike.groups, return_counts=True)
    sharing = np.repeat(counts, counts)
    for same in _arrays.classes(sharing):
        run = int(sharing[same[0]])
        most = 1 if singly else _MOST_VALUES // per_lane
        together = _arrays.halved(len(same) // run, most // run)  # so that threads share evenly
        for first, end in _arrays.spans(0, len(same), run * together):
            for span in _arrays.spans(first, end, _arrays.halved(end - first, most)):
                yield alike.take(same[slice(*span)])


def _by_arrangement(lanes: Batch) -> Iterator[Batch]:
    """With a design, each group and pattern of missing values has its own design."""
    layout = lanes.layout
    leaders = lanes.groups if layout.leaders is None else layout.leaders[lanes.groups]
    for together in _arrays.classes(leaders):
        family = lanes.take(together)
        rows = layout.rows_of(np.array(sorted(set(family.groups.tolist()))))
        if layout.leaders is not None:
            rows = np.sort(rows)
        for alike, kept in by_gaps(family, rows):
            yield from _arranged(alike, kept)


def by_gaps(lanes: Batch, rows: Ints) -> Iterator[tuple[Batch, Ints]]:
    """The lanes whose columns lack the same of these rows, and the rows that they have."""
    missing, patterns = lanes.request.missing, dict[bytes, list[int]]()
    for column in sorted(set(lanes.columns.tolist())):
        pattern = b"" if missing is None else np.packbits(missing[column, rows]).tobytes()
        patterns.setdefault(pattern, []).append(column)
    for columns in patterns.values():
        kept = rows if missing is None else rows[~missing[columns[0], rows]]
        yield lanes.of_columns(columns) if len(patterns) > 1 else lanes, kept


def _arranged(lanes: Batch, rows: Ints) -> Iterator[Batch]:
    layout = lanes.layout
    if layout.survey is not None:
        rows, shared, units = layout.survey.domain(rows)
        yield lanes.take(..., n=len(rows), design=shared, arranged=rows, units=units)
        return
    every = len(rows) == layout.n_rows  # in increasing order, so there is nothing to select
    labels = (v if v is None or every else v[rows] for v in (layout.strata, layout.clusters))
    strata, clusters = labels
    if strata is None and clusters is None:
        shared = design.of_rows(len(rows))
    else:
        order, shared = design.arrange(strata, clusters, in_sequence=bool(layout.block))
        rows = order if every else rows[order]
    if layout.frequencies is not None:
        shared = replace(shared, frequencies=layout.frequencies[rows])
    if layout.factors is not None:
        shared = CrossedDesign.of(shared, layout.factors[:, rows])
    # One lane stands for each column, over the rows of all the groups.
    first = ... if layout.leaders is None else np.unique(lanes.columns, return_index=True)[1]
    for whole in _in_blocks(lanes.take(first, n=len(rows), design=shared, arranged=rows)):
        if layout.leaders is None or layout.codes is None or not np.ptp(layout.codes[rows]):
            yield whole
        else:
            yield from _domains(lanes.of_columns(whole.columns), whole)


def _domains(lanes: Batch, whole: Batch) -> Iterator[Batch]:
    """Each group as a domain of the design that they all share."""
    assert lanes.layout.codes is not None and whole.arranged is not None
    codes, units = lanes.layout.codes[whole.arranged], whole.own_design().unit_of_row()
    by_group = {codes[own[0]]: own for own in _arrays.classes(codes)}
    for same in _arrays.classes(lanes.groups):
        own = by_group[lanes.groups[same[0]]]
        rows = whole.arranged[own]
        yield lanes.take(same, n=len(own), design=whole.design, arranged=rows, units=units[own])
