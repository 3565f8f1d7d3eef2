"""Bring each group's rows together, in their order, and run the pandas engine on them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot._frontends.dask import keys as dask_keys
from pdboot._frontends.dask import objects as dask_objects
from pdboot._frontends.dask import packing as dask_packing
from pdboot._frontends.dask.call import Call, Results
from pdboot._frontends.dask.graph import Graph
from pdboot._frontends.dask.keys import Grouping, Groups
from pdboot._frontends.dask.packing import Categories, Decoder, Packing
from pdboot._frontends.keys import key_hashes
from pdboot._inference import analysis
from pdboot._results import contrast
from pdboot._results.contrast import Matching
from pdboot._results.job import Job, Named
from pdboot._typing import Bools, Ints

_GROUP, _FAMILY = "group", "family"
_ROW_BITS = 40  # for the position within a partition


@dataclass(frozen=True, eq=False)
class Plan:
    """A family is the groups that must share a partition: one, except in a contrast."""

    call: Call
    outline: Job
    empty: pd.DataFrame
    reference: Any
    family: list[int]  # the keys that a family has in common
    packing: Packing


class Surveyed(NamedTuple):
    """What occurs in some partitions."""

    keys: pd.DataFrame
    categories: Categories


@dataclass(frozen=True, eq=False)
class Census:
    groups: Groups
    families: Ints  # each group's
    deserted: Bools  # for each group, whether its family has no rows
    matching: Matching | None
    decoders: dict[int, Decoder]

    def __sizeof__(self) -> int:
        return self.groups.__sizeof__() + self.families.nbytes


def lazy_table(frame: Any, call: Call, outline: Job, reference: Any = None) -> Any:
    compared = contrast.by_key(outline.keys, reference) if call.options.contrast else {}
    family = [i for i, name in enumerate(outline.keys.columns) if name not in compared]
    empty = dask_objects.empty(frame)
    packing = Packing.of(empty)
    plan = Plan(call, outline, empty, reference, family, packing)
    graph = Graph()
    shared = graph.constant(plan)
    surveyed = [graph.add(survey, shared, rows) for rows in graph.partitions(frame)]
    census = graph.add(take_census, shared, graph.reduce(merge, surveyed))

    how = call.grouping, family, packing
    moved = frame.map_partitions(tagged, *how, meta=tagged(empty, *how), enforce_metadata=False)
    if family and frame.npartitions > 1:
        moved = moved.shuffle(_FAMILY)
    else:
        moved = moved.repartition(npartitions=1)
    found = [graph.add(resample, shared, census, rows) for rows in graph.partitions(moved)]
    return graph.frame(graph.add(tabulate, shared, census, found), _meta(plan))


def tagged(
    rows: pd.DataFrame,
    grouping: Grouping,
    family: list[int],
    packing: Packing,
    partition_info: Any = None,
) -> pd.DataFrame:
    """Packed, with each row's group and family, and its place as the index."""
    codes, keys = grouping.factorize(rows)
    first = (partition_info["number"] if partition_info else 0) << _ROW_BITS
    tags = {_GROUP: key_hashes(keys)[codes], _FAMILY: key_hashes(keys[family])[codes]}
    rows = packing.pack(rows).assign(**tags)
    rows.index = pd.Index(np.arange(first, first + len(rows), dtype=np.int64))
    dropped = keys.isna().any(axis=1).to_numpy() & grouping.keywords.get("dropna", False)
    return rows[~dropped[codes]] if dropped.any() else rows


def survey(plan: Plan, rows: pd.DataFrame) -> Surveyed:
    return Surveyed(plan.call.grouping.distinct(rows), plan.packing.categories(rows))


def merge(parts: list[Surveyed]) -> Surveyed:
    keys, categories = zip(*parts, strict=True)
    return Surveyed(dask_keys.merge(keys), dask_packing.merge(categories))


def take_census(plan: Plan, surveyed: Surveyed) -> Census:
    distinct = surveyed.keys
    groups = plan.call.grouping.groups(distinct)
    matching = Matching.of(groups.keys, plan.reference) if plan.call.options.contrast else None
    families = np.arange(len(groups.keys)) if matching is None else matching.families
    occurring = groups.find(key_hashes(distinct))
    deserted = ~np.isin(families, families[occurring[occurring >= 0]])
    decoders = {i: Decoder.of(found) for i, found in surveyed.categories.items()}
    return Census(groups, families, deserted, matching, decoders)


def resample(plan: Plan, census: Census, rows: pd.DataFrame) -> Results | None:
    if not len(rows) and plan.call.grouping.sources:
        return None
    rows = rows.take(np.argsort(rows.index.to_numpy(), kind="stable"))
    codes = census.groups.find(rows[_GROUP].to_numpy())
    if (codes < 0).any():
        raise RuntimeError("the keys changed between two readings; call .persist() on the data")
    own = np.flatnonzero(np.isin(census.families, census.families[codes]))
    rows = plan.packing.unpack(rows, census.decoders)
    if not plan.call.grouping.sources:
        own = np.zeros(1, np.int64)
    return _results(plan, census, own, rows, np.searchsorted(own, codes))


def _results(plan: Plan, census: Census, own: Ints, rows: pd.DataFrame, codes: Ints) -> Results:
    """Of the groups ``own``, which ``codes`` counts among themselves."""
    keys = census.groups.keys.take(own).reset_index(drop=True)
    if census.matching is None:
        job = plan.call.job(rows, codes, keys)
        # Whether d exceeds every group is not for one partition to say; each gets its note.
        unlimited = dataclasses.replace(job.options, d=None)
        parts = analysis.plan(job.layout, job.requests, unlimited, kept=False)
        summaries = analysis.summarise(parts, job.options, keep=False)
        lanes = analysis.gather(parts, summaries, job.options)
        named = Named.of(job, parts, lanes)
    else:
        whole = census.matching
        matching = Matching(
            pd.factorize(whole.families[own])[0], whole.is_reference[own], whole.labels.take(own)
        )
        job = plan.call.job(rows, codes, keys, matching.leaders)
        lanes, named = contrast.compared(job, matching)
    return Results(lanes | {"group": own[lanes["group"]]}, named)


def tabulate(plan: Plan, census: Census, found: list[Results | None]) -> pd.DataFrame:
    results = [some for some in found if some is not None]
    if census.deserted.any() or not results:
        own, codes = np.flatnonzero(census.deserted), np.empty(0, np.int64)
        results.append(_results(plan, census, own, plan.empty, codes))
    references = None if census.matching is None else census.matching.labels
    return plan.call.table(plan.outline, census.groups.keys, results, references)


def _meta(plan: Plan) -> pd.DataFrame:
    keys = plan.outline.keys
    references = Matching.of(keys, plan.reference).labels if plan.call.options.contrast else None
    return plan.call.blank_table(plan.outline, references)
