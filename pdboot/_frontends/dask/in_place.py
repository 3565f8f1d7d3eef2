"""Moment statistics without moving rows: the passes of ``_engine.split_rows`` as Dask tasks."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot._arrays import offsets_of
from pdboot._engine.moment_form import MomentForm
from pdboot._engine.runner import Work, run_all
from pdboot._engine.split_rows import Deletions, Rows, Sums, Survey, Whole, resampled_sums
from pdboot._frontends.columns import NUMBER, label_text, to_floats
from pdboot._frontends.dask import keys as dask_keys
from pdboot._frontends.dask.call import PortableCall as Call
from pdboot._frontends.dask.call import Results
from pdboot._frontends.dask.graph import Graph, Key, lazy_frame
from pdboot._frontends.dask.keys import Groups
from pdboot._frontends.keys import key_hashes
from pdboot._inference import analysis, notes, summary
from pdboot._inference.split_evidence import SplitEvidence
from pdboot._inference.summary import Summary
from pdboot._random.stream import group_keys
from pdboot._results.job import Job, Named
from pdboot._statistics.moments import Moments
from pdboot._typing import Keys

_MOST_REPLICATES = 20_000_000  # over all lanes; each partition reports a few sums for every one


class Lane(NamedTuple):
    group: int  # the hash of its key
    request: int
    column: int


class Surveyed(NamedTuple):
    """What the first pass finds in a partition."""

    keys: pd.DataFrame
    missing: Counter[Lane]
    surveys: dict[Lane, Survey]


class Placed(NamedTuple):
    """A lane that has something to compute."""

    survey: Survey
    form: MomentForm
    key: Keys
    stretches: dict[int, tuple[int, int]]  # by partition: the rows before it, and its own


@dataclass(frozen=True, eq=False)
class Census:
    groups: Groups
    present: Counter[Lane]
    missing: Counter[Lane]
    placed: dict[Lane, Placed]


class Deleting(NamedTuple):
    """What the last pass is to do in a lane."""

    whole: Whole
    spreads: bool
    listed: bool


def lazy_table(frame: Any, call: Call, outline: Job) -> Any:
    return lazy_frame(functools.partial(_lay_out, call, outline), call.blank_table(outline), frame)


def _lay_out(call: Call, outline: Job, graph: Graph, keys: list[Key]) -> Key:
    shared, named = graph.constant(call), graph.constant(outline)
    partitions = list(enumerate(keys))
    surveyed = [graph.add(survey, shared, rows) for _, rows in partitions]
    census = graph.add(take_census, shared, named, surveyed)
    sums = graph.reduce(merge, [graph.add(resample, shared, census, *p) for p in partitions])
    orders = graph.add(plan_deletions, shared, census, sums)
    deleted = graph.reduce(
        merge, [graph.add(delete, shared, census, orders, *p) for p in partitions]
    )
    return graph.add(tabulate, shared, named, census, sums, deleted)


def _quiet(task: Any) -> Any:
    """Undefined values are noted in the table."""

    @functools.wraps(task)
    def quiet(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return task(*arguments)

    return quiet


def _lanes(call: Call, rows: pd.DataFrame) -> Iterator[tuple[Lane, Rows, int]]:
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


@_quiet
def survey(call: Call, rows: pd.DataFrame) -> Surveyed:
    for label in call.columns:
        if rows[label].dtype != object:
            continue
        name = label if call.series is None else call.series[0]
        if to_floats(rows[label].rename(name), label_text(name))[1] != NUMBER:
            raise TypeError(
                "a column of dtype object holds times, which cannot be summed across partitions; "
                "convert it to a timedelta dtype, or pass gather=True"
            )
    found = Surveyed(call.grouping.distinct(rows), Counter(), {})
    for lane, own, missing in _lanes(call, rows):
        found.missing[lane] = missing
        if own.size:
            found.surveys[lane] = Survey.of(own)
    return found


@_quiet
def take_census(call: Call, outline: Job, surveyed: list[Surveyed]) -> Census:
    options = call.options
    groups = call.grouping.groups(dask_keys.merge([found.keys for found in surveyed]))
    census = Census(groups, Counter(), Counter(), {})
    by_lane: dict[Lane, dict[int, Survey]] = defaultdict(dict)
    for number, found in enumerate(surveyed):
        census.missing.update(found.missing)
        for lane, own in found.surveys.items():
            by_lane[lane][number] = own
    if (held := len(by_lane) * _resamples(call)) > _MOST_REPLICATES:
        raise ValueError(
            f"gather=False would hold {held:,} replicates, and the limit is {_MOST_REPLICATES:,}; "
            "it is meant for a few large groups, so pass gather=True or lower n_resamples"
        )
    for lane, parts in by_lane.items():
        whole = Survey.merged(list(parts.values()))
        census.present[lane] = whole.size
        if options.skipna or not census.missing[lane]:
            statistic = outline.requests[lane.request].statistic
            assert isinstance(statistic, Moments)
            sizes = [part.size for part in parts.values()]
            stretches = zip(offsets_of(np.array(sizes)).tolist(), sizes, strict=False)
            census.placed[lane] = Placed(
                whole,
                whole.form(statistic, options.weights is not None),
                group_keys(options.rng or 0, np.array([lane.group], np.uint64)),
                dict(zip(parts, stretches, strict=True)),
            )
    return census


def _resamples(call: Call) -> int:
    return int(call.options.n_resamples) if call.options.draws_at_random else 0


def _stretches(
    call: Call, census: Census, number: int, rows: pd.DataFrame
) -> Iterator[tuple[Lane, Rows, int]]:
    """The placed lanes' rows in partition ``number``, and how many come before them."""
    for lane, own, _ in _lanes(call, rows):
        if lane in census.placed:
            first, size = census.placed[lane].stretches.get(number, (0, 0))
            if size != own.size:
                raise RuntimeError("a partition changed between two readings; .persist() the data")
            if size:
                yield lane, own, first


@_quiet
def resample(call: Call, census: Census, number: int, rows: pd.DataFrame) -> dict[Lane, Sums]:
    sharing: dict[tuple[int, ...], dict[Lane, Rows]] = defaultdict(dict)
    for lane, own, first in _stretches(call, census, number, rows):
        sharing[lane.group, census.present[lane], first, own.size][lane] = own
    found, resamples = {}, _resamples(call)
    for (_, n, first, size), lanes in sharing.items():
        pairs = [(own, census.placed[lane].form) for lane, own in lanes.items()]
        drawn = [np.empty((0, 0))] * len(pairs)
        if resamples:
            key = census.placed[next(iter(lanes))].key
            task = functools.partial(resampled_sums, pairs, first, n, key, resamples)
            work = Work(task, size * resamples, resamples, threaded=True)
            (drawn,) = run_all([work], call.options.workers, None, progress=False)
        for lane, (own, form), sums in zip(lanes, pairs, drawn, strict=True):
            found[lane] = Sums.of(own, form, first, sums)
    return found


@_quiet
def merge(parts: list[dict[Lane, Any]]) -> dict[Lane, Any]:
    by_lane = defaultdict(list)
    for part in parts:
        for lane, found in part.items():
            by_lane[lane].append(found)
    return {lane: found[0].merged(found) for lane, found in by_lane.items()}


def _evidence(placed: Placed, sums: Sums) -> SplitEvidence:
    return SplitEvidence(Whole(placed.form, sums), placed.survey, placed.key)


@_quiet
def plan_deletions(call: Call, census: Census, sums: dict[Lane, Sums]) -> dict[Lane, Deleting]:
    jab = call.options.resampler == "boot" and bool(call.options.jab)
    orders = {}
    for lane, placed in census.placed.items():
        e = _evidence(placed, sums[lane])
        if e.sound:
            whole = Whole(placed.form, sums[lane]._replace(resampled=np.empty(0)))
            orders[lane] = Deleting(whole, jab, jab and e.may_count)
    return orders


@_quiet
def delete(
    call: Call, census: Census, orders: dict[Lane, Deleting], number: int, rows: pd.DataFrame
) -> dict[Lane, Deletions]:
    return {
        lane: order.whole.deletions(own, first, order.spreads, order.listed)
        for lane, own, first in _stretches(call, census, number, rows)
        if (order := orders.get(lane))
    }


@_quiet
def tabulate(
    call: Call,
    outline: Job,
    census: Census,
    sums: dict[Lane, Sums],
    deletions: dict[Lane, Deletions],
) -> pd.DataFrame:
    options = call.options

    def summarised(lane: Lane) -> Summary:
        n, missing = census.present[lane], census.missing[lane]
        n += 0 if options.skipna else missing
        if lane in census.placed:
            e = _evidence(census.placed[lane], sums[lane])
            if e.sound:
                e.deletions = deletions[lane]
            found = e.summarise(options)
        elif n:
            found = summary.blank(np.array([np.nan]), notes.NONFINITE, options)
        else:
            nothing = outline.requests[lane.request].statistic.when_empty
            found = summary.blank(np.array([nothing]), notes.EMPTY, options)
        group = census.groups.hashes.get_loc(np.uint64(lane.group))
        counts = lane._asdict() | {"group": group, "n": n, "n_missing": missing, "block": 0}
        return found | {name: np.array([count], np.int64) for name, count in counts.items()}

    pieces = [analysis.gather([], [], options)] + [
        summarised(Lane(hashed, request, column))
        for hashed in census.groups.hashes.tolist()
        for request, names in enumerate(outline.names)
        for column in range(len(names))
    ]
    lanes = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    return call.table(outline, census.groups.keys, [Results(lanes, Named.of(outline, [], lanes))])
