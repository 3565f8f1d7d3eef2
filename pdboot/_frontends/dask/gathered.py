"""Bring each group's rows together, in their order, and run the pandas engine on them."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from pdboot._frontends import model_rows
from pdboot._frontends.dask import keys as dask_keys
from pdboot._frontends.dask import packing as dask_packing
from pdboot._frontends.dask.call import PortableCall, Prepared
from pdboot._frontends.dask.graph import Graph, Key, lazy_frame
from pdboot._frontends.dask.keys import Grouping, Groups
from pdboot._frontends.dask.packing import Categories, Packing
from pdboot._frontends.keys import key_hashes
from pdboot._pipeline.job import Results
from pdboot._pipeline.matching import Matching, by_key
from pdboot._pipeline.run import run
from pdboot._statistics.models.model import Model
from pdboot._typing import Ints

_GROUP, _FAMILY = "group", "family"
_SHUFFLE_METHOD = "dataframe.shuffle.method"
_ROW_BITS = 40  # for the position within a partition


@dataclass(frozen=True, eq=False)
class GatherPlan:
    """A family is the groups that must share a partition: one, but for contrasts and surveys."""

    call: PortableCall
    empty: pd.DataFrame
    reference: Any
    family: list[int]  # the keys that a family has in common
    packing: Packing

    @property
    def keeps_every_row(self) -> bool:
        """A row in no group still belongs to a survey's design."""
        return self.call.options.survey is not None


class Tally(NamedTuple):
    """What occurs in some partitions."""

    keys: pd.DataFrame
    sizes: pd.Series  # rows, by the hash of their key
    categories: Categories


@dataclass(frozen=True, eq=False)
class Roster:
    """The groups of the whole collection, against which the rows that arrive are checked."""

    groups: Groups
    families: Ints  # each group's
    sizes: Ints  # each group's rows, as counted before they moved
    matching: Matching | None
    decoders: dict[int, pd.Series]

    def __sizeof__(self) -> int:
        return self.groups.__sizeof__() + self.families.nbytes + self.sizes.nbytes


def lazy_table(frame: Any, prepared: Prepared, reference: Any) -> Any:
    call, outline, empty = prepared.blank, prepared.outline, prepared.empty
    compared = by_key(outline.keys, reference) if call.options.contrast else {}
    family = [i for i, name in enumerate(outline.keys.columns) if name not in compared]
    family = [] if _needs_every_group(call, empty) else family
    plan = GatherPlan(call, empty, reference, family, Packing.of(empty))
    references = Matching.of(outline.keys, reference).labels if call.options.contrast else None
    meta = call.blank_table(outline, references)
    move = functools.partial(_move, plan, dask.config.get(_SHUFFLE_METHOD, None))
    return lazy_frame(functools.partial(_lay_out, plan, prepared), meta, frame, move)


def _needs_every_group(call: PortableCall, empty: pd.DataFrame) -> bool:
    """Whether one group's result depends on the rows of the others."""
    if call.options.survey is not None or call.options.simultaneous == "all":
        return True
    models = [own for own in call.spec.statistics if isinstance(own, Model)]
    dtypes = pd.DataFrame(call.data(empty)).dtypes
    return any(model_rows.pooled_columns(own, dtypes[list(own.columns)]) for own in models)


def _move(plan: GatherPlan, method_at_call: str | None, frame: Any) -> Any:
    how = plan.call.grouping, plan.family, plan.packing, plan.keeps_every_row
    rows = frame.map_partitions(tagged, *how, meta=tagged(plan.empty, *how), enforce_metadata=False)
    if not plan.family or frame.npartitions == 1:
        return rows.repartition(npartitions=1)
    method = dask.config.get(_SHUFFLE_METHOD, None) or method_at_call
    return rows.shuffle(_FAMILY, shuffle_method=method)


def with_call(plan: GatherPlan, call: PortableCall) -> GatherPlan:
    return replace(plan, call=call)


def _lay_out(
    plan: GatherPlan, prepared: Prepared, graph: Graph, partitions: list[Key], moved: list[Key]
) -> Key:
    shared = graph.add(with_call, graph.constant(plan), prepared.call_in(graph, partitions))
    counted = [graph.add(tally, shared, rows) for rows in partitions]
    roster = graph.add(make_roster, shared, graph.reduce(merge, counted))
    found = [graph.add(resample, shared, roster, rows) for rows in moved]
    return graph.add(tabulate, shared, roster, found)


def tagged(
    rows: pd.DataFrame,
    grouping: Grouping,
    family: list[int],
    packing: Packing,
    keeps_every_row: bool,
    partition_info: Any = None,
) -> pd.DataFrame:
    """Packed, with each row's group and family, and its place as the index."""
    codes, keys = grouping.factorize(rows)
    first = (partition_info["number"] if partition_info else 0) << _ROW_BITS
    tags = {_GROUP: key_hashes(keys)[codes], _FAMILY: key_hashes(keys[family])[codes]}
    rows = packing.pack(rows).assign(**tags)
    rows.index = pd.Index(np.arange(first, first + len(rows), dtype=np.int64))
    dropped = keys.isna().any(axis=1).to_numpy() & grouping.keywords.get("dropna", False)
    return rows[~dropped[codes]] if dropped.any() and not keeps_every_row else rows


def tally(plan: GatherPlan, rows: pd.DataFrame) -> Tally:
    codes, keys = plan.call.grouping.factorize(rows)
    sizes = pd.Series(np.bincount(codes, minlength=len(keys)), key_hashes(keys))
    return Tally(keys, sizes, plan.packing.categories(rows))


def merge(parts: list[Tally]) -> Tally:
    keys, sizes, categories = zip(*parts, strict=True)
    totals = pd.concat(sizes).groupby(level=0).sum()
    return Tally(dask_keys.merge(keys), totals, dask_packing.merge(categories))


def make_roster(plan: GatherPlan, counted: Tally) -> Roster:
    groups = plan.call.grouping.groups(counted.keys)
    matching = Matching.of(groups.keys, plan.reference) if plan.call.options.contrast else None
    families = np.arange(len(groups.keys)) if matching is None else matching.families
    sizes = counted.sizes.reindex(groups.hashes, fill_value=0).to_numpy()
    decoders = {i: dask_packing.decoder(found) for i, found in counted.categories.items()}
    return Roster(groups, families, sizes, matching, decoders)


def resample(plan: GatherPlan, roster: Roster, rows: pd.DataFrame) -> tuple[Ints, Results] | None:
    """The groups that came to this partition, and their results."""
    if not len(rows):
        return None
    rows = rows.take(np.argsort(rows.index.to_numpy(), kind="stable"))
    codes = roster.groups.hashes.get_indexer(rows[_GROUP].to_numpy())
    grouped = codes >= 0
    _check_rows((plan.keeps_every_row or grouped.all()) and rows.index.is_unique)
    own = np.flatnonzero(np.isin(roster.families, roster.families[codes[grouped]]))
    codes = np.where(grouped, np.searchsorted(own, codes), -1)
    _check_rows(np.array_equal(np.bincount(codes[grouped], minlength=len(own)), roster.sizes[own]))
    return own, _results(plan, roster, own, plan.packing.unpack(rows, roster.decoders), codes)


def _check_rows(add_up: bool) -> None:
    if not add_up:
        raise RuntimeError(
            "the rows to resample are not the rows that were counted: a shuffle lost or repeated "
            "some, or the data changed between two readings; on a cluster set Dask's "
            "'dataframe.shuffle.method' to 'p2p' or 'tasks', and .persist() data that can change"
        )


def _results(
    plan: GatherPlan, roster: Roster, own: Ints, rows: pd.DataFrame, codes: Ints
) -> Results:
    """Of the groups ``own``, which ``codes`` counts among themselves."""
    keys = roster.groups.keys.take(own).reset_index(drop=True)
    matching = roster.matching and Matching(
        pd.factorize(roster.matching.families[own])[0],
        roster.matching.is_reference[own],
        roster.matching.labels.take(own),
    )
    found = run(plan.call.job(rows, codes, keys, matching))
    return replace(found, lanes=found.lanes | {"group": own[found.lanes["group"]]})


def tabulate(
    plan: GatherPlan, roster: Roster, found: list[tuple[Ints, Results] | None]
) -> pd.DataFrame:
    results, arrivals = [], np.zeros_like(roster.sizes)
    for own, some in filter(None, found):
        arrivals[own] += 1
        results.append(some)
    _check_rows((arrivals[roster.sizes > 0] == 1).all())
    deserted = np.flatnonzero(arrivals == 0)  # the groups of families without rows
    if len(deserted) or not results:
        results.append(_results(plan, roster, deserted, plan.empty, np.empty(0, np.intp)))
    references = None if roster.matching is None else roster.matching.labels
    return plan.call.table(roster.groups.keys, results, references)
