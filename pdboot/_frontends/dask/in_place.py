"""Moment statistics without moving rows: the passes of ``_pipeline.split`` as Dask tasks."""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot import _notes
from pdboot._arrays import offsets_of
from pdboot._frontends.columns import holds_times
from pdboot._frontends.dask import keys as dask_keys
from pdboot._frontends.dask.call import PortableCall, Prepared
from pdboot._frontends.dask.graph import Graph, Key, lazy_frame
from pdboot._frontends.dask.keys import Groups
from pdboot._frontends.keys import key_hashes
from pdboot._inference.summary import blank
from pdboot._pipeline import split
from pdboot._pipeline.job import COUNTS, Job, Results
from pdboot._pipeline.split import Deletions, Extent, Rows, SplitLane, Sums
from pdboot._pipeline.threads import Work, run_all
from pdboot._random.stream import group_keys
from pdboot._statistics.moment_totals import Totals

_MOST_REPLICATES = 20_000_000  # over all lanes; each partition reports a few sums for every one


class Lane(NamedTuple):
    group: int  # the hash of its key
    request: int
    column: int


class Surveyed(NamedTuple):
    """What the first pass finds in a partition."""

    keys: pd.DataFrame
    missing: Counter[Lane]
    extents: dict[Lane, Extent]


@dataclass(frozen=True, eq=False)
class Census:
    call: PortableCall
    outline: Job
    groups: Groups
    missing: Counter[Lane]
    lanes: dict[Lane, SplitLane]  # those that have rows
    stretches: dict[tuple[Lane, int], tuple[int, int]]  # by partition: rows before it, and its own


def lazy_table(frame: Any, prepared: Prepared) -> Any:
    meta = prepared.blank.blank_table(prepared.outline)
    return lazy_frame(functools.partial(_lay_out, prepared), meta, frame)


def _lay_out(prepared: Prepared, graph: Graph, keys: list[Key]) -> Key:
    shared, partitions = prepared.call_in(graph, keys), list(enumerate(keys))
    surveyed = [graph.add(survey, shared, rows) for rows in keys]
    census = graph.add(take_census, shared, graph.constant(prepared), surveyed)
    sums = graph.reduce(merge, [graph.add(resample, census, *p) for p in partitions])
    totals = graph.add(totals_of, sums)
    deleted = graph.reduce(merge, [graph.add(delete, census, totals, *p) for p in partitions])
    return graph.add(tabulate, census, sums, deleted)


def _lanes(call: PortableCall, rows: pd.DataFrame) -> Iterator[tuple[Lane, Rows, int]]:
    """Each lane's rows in this partition, and how many more are missing."""
    codes, keys = call.grouping.factorize(rows)
    if call.grouping.keywords.get("dropna"):
        codes = np.where(keys.isna().any(axis=1).to_numpy()[codes], -1, codes)
    job = call.job(rows, codes, keys)
    layout = job.layout
    for group, hashed in enumerate(key_hashes(keys).tolist()):
        own: Any = slice(None) if layout.codes is None else layout.rows_of(np.array([group]))
        weights = None if layout.weights is None else layout.weights[own]
        for number, request in enumerate(job.requests):
            for column, values in enumerate(request.values):
                found = Rows(values[:, own], weights)
                if request.missing is not None:
                    kept = ~request.missing[column, own]
                    found = Rows(found.values[:, kept], None if weights is None else weights[kept])
                yield Lane(hashed, number, column), found, int(layout.sizes[group]) - found.size


def survey(call: PortableCall, rows: pd.DataFrame) -> Surveyed:
    for label in call.columns:
        if rows[label].dtype == object and holds_times(rows[label]):
            raise TypeError(
                "a column of dtype object holds times, which cannot be summed across partitions; "
                "convert it to a timedelta dtype, or pass gather=True"
            )
    found = Surveyed(call.grouping.distinct(rows), Counter(), {})
    for lane, own, missing in _lanes(call, rows):
        found.missing[lane] = missing
        if own.size:
            found.extents[lane] = Extent.of(own)
    return found


def take_census(call: PortableCall, prepared: Prepared, surveyed: list[Surveyed]) -> Census:
    options, outline = call.options, call.outline(prepared.empty, prepared.example_keys)
    groups = call.grouping.groups(dask_keys.merge([found.keys for found in surveyed]))
    census = Census(call, outline, groups, Counter(), {}, {})
    by_lane: dict[Lane, dict[int, Extent]] = defaultdict(dict)
    for number, found in enumerate(surveyed):
        census.missing.update(found.missing)
        for lane, own in found.extents.items():
            by_lane[lane][number] = own
    if (held := len(by_lane) * _resamples(call)) > _MOST_REPLICATES:
        raise ValueError(
            f"gather=False would hold {held:,} replicates, and the limit is {_MOST_REPLICATES:,}; "
            "it is meant for a few large groups, so pass gather=True or lower n_resamples"
        )
    for lane, parts in by_lane.items():
        extent, request = Extent.merged([*parts.values()]), outline.requests[lane.request]
        stream = group_keys(options.rng or 0, np.array([lane.group], np.uint64))
        census.lanes[lane] = SplitLane.of(extent, request.statistic, stream, options)
        firsts = offsets_of(np.array([part.size for part in parts.values()])).tolist()
        for (number, part), first in zip(parts.items(), firsts, strict=False):
            census.stretches[lane, number] = first, part.size
    return census


def _resamples(call: PortableCall) -> int:
    return int(call.options.n_resamples) if call.options.scheme_type.random else 0


def _stretches(census: Census, number: int, rows: pd.DataFrame) -> Iterator[tuple[Lane, Rows, int]]:
    """The lanes' rows in partition ``number``, and how many come before them."""
    for lane, own, _ in _lanes(census.call, rows):
        first, size = census.stretches.get((lane, number), (0, 0))
        _check_rows(size == own.size)
        if size and (census.call.options.skipna or not census.missing[lane]):
            yield lane, own, first


def resample(census: Census, number: int, rows: pd.DataFrame) -> dict[Lane, Sums]:
    sharing: dict[tuple[int, ...], dict[Lane, Rows]] = defaultdict(dict)
    for lane, own, first in _stretches(census, number, rows):
        sharing[lane.group, census.lanes[lane].extent.size, first, own.size][lane] = own
    found = {}
    for (*_, first, size), lanes in sharing.items():
        pairs = [(census.lanes[lane], own) for lane, own in lanes.items()]
        drawn = [0] * len(pairs)
        if count := _resamples(census.call):
            work = Work(functools.partial(split.resampled, pairs, first), count, size * count, True)
            (drawn,) = run_all([work], census.call.options, str)
        for lane, (whole, own), sums in zip(lanes, pairs, drawn, strict=True):
            found[lane] = Sums(whole.totals(own, first), sums)
    return found


def _check_rows(add_up: bool) -> None:
    if not add_up:
        raise RuntimeError("a partition changed between two readings; .persist() the data")


def merge(parts: list[dict[Lane, Any]]) -> dict[Lane, Any]:
    by_lane = defaultdict(list)
    for part in parts:
        for lane, found in part.items():
            by_lane[lane].append(found)
    return {lane: found[0].merged(found) for lane, found in by_lane.items()}


def totals_of(sums: dict[Lane, Sums]) -> dict[Lane, Totals]:
    """Without the resamples, which the last pass need not be sent."""
    return {lane: found.totals for lane, found in sums.items()}


def delete(census: Census, totals: Any, number: int, rows: pd.DataFrame) -> dict[Lane, Deletions]:
    stretches = _stretches(census, number, rows)
    return {k: census.lanes[k].deletions(own, first, totals[k]) for k, own, first in stretches}


def tabulate(census: Census, sums: dict[Lane, Sums], deletions: dict[Lane, Deletions]) -> Any:
    call, requests, pieces = census.call, census.outline.requests, []
    columns = [(i, j) for i, request in enumerate(requests) for j in range(len(request.names))]
    for (group, hashed), (i, j) in itertools.product(enumerate(census.groups.hashes), columns):
        lane, request = Lane(int(hashed), i, j), requests[i]
        n = census.lanes[lane].extent.size if lane in census.lanes else 0
        if (missing := census.missing[lane]) and not call.options.skipna:
            found, n = blank(np.array([np.nan]), _notes.NONFINITE, call.options), n + missing
        elif not n:
            found = blank(np.array([request.statistic.when_empty]), _notes.EMPTY, call.options)
        else:
            _check_rows(lane in sums and sums[lane].totals.strata[-1] == n)
            _check_rows(lane in deletions and deletions[lane].shifts.sizes.sum() == n)
            found = census.lanes[lane].summary(sums[lane], deletions[lane])
        counts = np.array([i, group, j, 0, n, missing, 0], np.int64)[:, None]
        pieces.append(Results(found | dict(zip(COUNTS, counts, strict=True)), [request.names[j]]))
    return call.table(census.groups.keys, pieces) if pieces else call.blank_table(census.outline)
