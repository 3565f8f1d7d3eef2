"""From columns and group codes to batches of lanes that share a design."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdboot import _arrays
from pdboot._caching import cached_property
from pdboot._engine import blocks, design
from pdboot._engine.design import Design
from pdboot._engine.function_sample import Evaluator, FunctionSample
from pdboot._engine.moment_sample import MomentSample
from pdboot._engine.ranked_samples import RankSample, WindowSample
from pdboot._engine.sample import Sample
from pdboot._statistics.base import Statistic, UserFunction
from pdboot._statistics.moments import Moments
from pdboot._statistics.ranks import RankCorrelation
from pdboot._statistics.windows import Window
from pdboot._typing import Bools, Floats, Ints, Keys

# Takes a function, a group, a column and the positions of its rows.
Binder = Callable[[Callable[..., Any], int, int, Ints], Evaluator]

_BUILT_IN: dict[type[Statistic], tuple[str, Callable[..., Sample]]] = {
    Moments: (MomentSample.family, MomentSample.of),
    Window: (WindowSample.family, WindowSample),
    RankCorrelation: (RankSample.family, RankSample),
}
_MOST_VALUES = 2**19  # rows, or replicates, over a batch's lanes
_MOST_SHARED_VALUES = 2**21  # lanes that share draws gain from staying together


@dataclass(frozen=True, eq=False)
class Layout:
    """The groups and design of a table's rows."""

    n_rows: int
    codes: Ints | None  # each row's group, or -1; None for a single group
    keys: Keys  # each group's random stream
    strata: Ints | None = None
    clusters: Ints | None = None  # nested in strata
    weights: Floats | None = None
    block: int | str = 0
    block_kind: str = "circular"
    skipna: bool = True
    leaders: Ints | None = None  # groups with the same leader draw their clusters together

    @cached_property
    def sizes(self) -> Ints:
        if self.codes is None:
            return np.array([self.n_rows])
        return np.bincount(self.codes + 1, minlength=len(self.keys) + 1)[1:]

    @cached_property
    def has_zero_weights(self) -> bool:
        return self.weights is not None and not self.weights.all()

    @cached_property
    def _order(self) -> tuple[Ints, Ints]:
        """The rows sorted by group, and where each group starts among them."""
        assert self.codes is not None
        dropped = self.n_rows - self.sizes.sum()
        return _arrays.stable_order(self.codes + 1), _arrays.offsets_of(self.sizes) + dropped

    def rows_of(self, groups: Ints) -> Ints:
        """The rows of each of ``groups``, end to end."""
        if self.codes is None:
            return np.tile(np.arange(self.n_rows), len(groups))
        order, starts = self._order
        return order[_arrays.ranges(starts[groups], self.sizes[groups])]


@dataclass(frozen=True, eq=False)
class Request:
    """One statistic, to be computed for each of several columns in every group."""

    statistic: Statistic
    values: Floats  # (columns, what the statistic reads of each, rows); NaN where missing
    bind: Binder

    @property
    def family(self) -> str:
        return _BUILT_IN.get(type(self.statistic), (FunctionSample.family,))[0]

    @cached_property
    def missing(self) -> Bools | None:
        """(columns, rows), or None if no row is to be dropped."""
        if isinstance(self.statistic, UserFunction) and self.statistic.whole_rows:
            return None
        missing = np.asarray(np.isnan(self.values).any(axis=1))
        return missing if missing.any() else None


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
    arranged: Ints | None = None  # the lanes' common rows in unit order, given strata or clusters

    @cached_property
    def keys(self) -> Keys:
        groups = self.groups[:: np.count_nonzero(self.groups == self.groups[0])]
        leaders = self.layout.leaders
        return self.layout.keys[groups if leaders is None else leaders[groups]]

    def rows(self) -> Ints:
        """The positions of each lane's rows in unit order, as (lanes, n)."""
        shape = (len(self.groups), self.n)
        if self.arranged is not None:
            return np.broadcast_to(self.arranged, shape)
        if self.request.missing is None and len(self.keys) == 1:
            return np.broadcast_to(self.layout.rows_of(self.groups[:1]), shape)
        rows = self.layout.rows_of(self.groups)
        if self.request.missing is not None:
            columns = np.repeat(self.columns, self.layout.sizes[self.groups])
            rows = rows[~self.request.missing[columns, rows]]
        return rows.reshape(shape)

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
        return values, None if weights is None else np.ascontiguousarray(weights[rows])

    def sample(self) -> Sample:
        statistic, weights = self.request.statistic, self.layout.weights
        sample: Sample
        if isinstance(statistic, UserFunction):
            sample = self.function_sample(statistic.function)
        else:
            sample = _BUILT_IN[type(statistic)][1](
                statistic, *self.values(), self.design, self.keys
            )
        if weights is not None and self.layout.has_zero_weights:
            sample.units, sample.freedom = sample.design.carrying(weights[self.rows()])
        return sample

    def function_sample(self, function: Callable[..., Any]) -> FunctionSample:
        """``function`` on the lanes' rows, which it is given in their own order."""
        assert self.design is not None
        rows, within = self.rows(), None
        if self.arranged is not None:
            ordered = np.sort(self.arranged)
            within = np.tile(np.searchsorted(ordered, self.arranged), (len(rows), 1))
            rows = np.broadcast_to(ordered, rows.shape)
        lanes = zip(self.groups.tolist(), self.columns.tolist(), rows, strict=True)
        evaluators = [self.request.bind(function, *lane) for lane in lanes]
        return FunctionSample(self.request.statistic, evaluators, within, self.design, self.keys)

    def take(self, lanes: Ints | list[int], **changes: Any) -> "Batch":
        names = ("groups", "columns", "n_missing")
        return replace(self, **{name: getattr(self, name)[lanes] for name in names}, **changes)


def batches(layout: Layout, request: Request, resamples: int, singly: bool) -> list[Batch]:
    """Every lane of the request, in batches of bounded size; of one lane each if ``singly``."""
    n_columns = len(request.values)
    groups, columns = np.divmod(np.arange(len(layout.keys) * n_columns), max(n_columns, 1))
    n_missing = _count_missing(layout, request).ravel()
    sizes = layout.sizes[groups]
    lanes = Batch(layout, request, groups, columns, 0, n_missing, None)
    n = sizes - n_missing if layout.skipna else sizes
    blank = (n == 0) if layout.skipna else (n == 0) | (n_missing > 0)
    found = [lanes.take(np.flatnonzero(blank), n=n[blank])] if blank.any() else []
    lanes, n = lanes.take(np.flatnonzero(~blank)), n[~blank]

    singly |= isinstance(request.statistic, UserFunction)
    designed = layout.strata is not None or layout.clusters is not None
    for alike in _by_arrangement(lanes) if designed else _by_size(lanes, n):
        for batch in _bounded(alike, resamples, singly):
            found += _by_block_length(batch, resamples) if layout.block == "auto" else [batch]
    return found


def _count_missing(layout: Layout, request: Request) -> Ints:
    """(groups, columns)."""
    shape = (len(layout.keys), len(request.values))
    if request.missing is None:
        return np.zeros(shape, np.int64)
    if layout.codes is None:
        return np.count_nonzero(request.missing, axis=-1)[None]
    columns, rows = np.nonzero(request.missing)
    cells = (layout.codes[rows] + 1) * shape[1] + columns
    return np.bincount(cells, minlength=(shape[0] + 1) * shape[1])[shape[1] :].reshape(shape)


def _by_size(lanes: Batch, n: Ints) -> Iterator[Batch]:
    block = lanes.layout.block if isinstance(lanes.layout.block, int) else 0
    for same in _arrays.classes(n):
        size = int(n[same[0]])
        yield lanes.take(same, n=size, design=design.of_rows(size, block, lanes.layout.block_kind))


def _by_block_length(batch: Batch, resamples: int) -> Iterator[Batch]:
    kind = batch.layout.block_kind
    with np.errstate(all="ignore"):
        lengths = blocks.best_lengths(batch.values()[0], kind).max(axis=1, initial=1)
    for same in _arrays.classes(lengths):
        alike = batch.take(same, design=design.of_rows(batch.n, int(lengths[same[0]]), kind))
        yield from _bounded(alike, resamples, singly=False)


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
        most = 1 if singly else max(1, _MOST_SHARED_VALUES // per_lane)
        outer = run if run > most else run * max(1, min(most, _MOST_VALUES // per_lane) // run)
        for first, end in _arrays.spans(0, len(same), outer):
            for span in _arrays.spans(first, end, most):
                yield alike.take(same[slice(*span)])


def _by_arrangement(lanes: Batch) -> Iterator[Batch]:
    """With strata or clusters, each group and pattern of missing values has its own design."""
    layout, missing = lanes.layout, lanes.request.missing
    leaders = lanes.groups if layout.leaders is None else layout.leaders[lanes.groups]
    for together in _arrays.classes(leaders):
        family = lanes.take(together)
        rows = layout.rows_of(np.unique(family.groups))
        if layout.leaders is not None:
            rows = np.sort(rows)
        patterns: dict[bytes, list[int]] = {}
        for column in np.unique(family.columns).tolist():
            pattern = b"" if missing is None else np.packbits(missing[column, rows]).tobytes()
            patterns.setdefault(pattern, []).append(column)
        for columns in patterns.values():
            kept = rows if missing is None else rows[~missing[columns[0], rows]]
            yield from _arranged(
                family.take(np.flatnonzero(np.isin(family.columns, columns))), kept
            )


def _arranged(lanes: Batch, rows: Ints) -> Iterator[Batch]:
    layout = lanes.layout
    every = len(rows) == layout.n_rows  # in increasing order, so there is nothing to select
    labels = (v if v is None or every else v[rows] for v in (layout.strata, layout.clusters))
    order, shared = design.arrange(*labels)
    rows = order if every else rows[order]
    for same in _arrays.classes(lanes.groups):
        own, kept = shared, rows
        if layout.leaders is not None and layout.codes is not None:
            mine = layout.codes[rows] == lanes.groups[same[0]]
            sizes = shared.totals(mine.astype(np.int64))
            own, kept = Design(shared.strata, _arrays.offsets_of(sizes)), rows[mine]
        yield lanes.take(same, n=len(kept), design=own, arranged=kept)
