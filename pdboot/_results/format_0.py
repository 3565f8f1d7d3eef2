"""Reads the fits that 0.1.0 pickled, which held its private objects as they were.

Each of those is loaded as a bag of attributes, from which today's records are filled.
"""

import dataclasses
import functools
import io
import pickle
from typing import Any

from pdboot._arrays import kept_share
from pdboot._pipeline.job import Name, Results
from pdboot._records import RECORDS, LostFunction
from pdboot._statistics import registry


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] != "pdboot" or name in ("BootstrapFit", "JackknifeFit"):
            return super().find_class(module, name)
        if name in ("Kind", "Name", "Derivatives"):  # made from the same arguments today
            return RECORDS[name.lower()]
        return RECORDS["kind"]("number") if name == "NUMBER" else type(name, (), {})


def _filled(record: str, old: Any, **changes: Any) -> Any:
    made, names = RECORDS[record], RECORDS[record].__match_args__
    return old and made(**{n: v for n, v in vars(old).items() if n in names} | changes)


def contents_of(data: bytes) -> list[Any]:
    unpickler: Any = _Unpickler(io.BytesIO(data))
    unpickler.persistent_load = functools.cache(lambda _: LostFunction())
    old = unpickler.load()
    job, named, lanes = old["_job"], old["_named"], old["_lanes"]
    layout = _filled("layout", job.layout, streams=job.layout.keys)
    requests = [
        RECORDS["request"](_statistic(r.statistic), r.values, _binder(r.bind, layout), names)
        for r, names in zip(job.requests, job.names, strict=True)
    ]
    options = _filled("options", job.options)
    job = _filled("job", job, layout=layout, requests=requests, options=options)
    parts, first = [], 0
    for part in old["_parts"]:
        own = slice(first, first + len(part.outputs.kinds if part.outputs else part.batch.groups))
        names = [named.names[code] for code in named.codes[own]] if part.outputs else None
        parts.append(_part(part, job, lanes["estimate"][own], names))
        first = own.stop
    grid_targets = old.get("_targets", [])
    targets = [_filled("target", t, statistic=_statistic(t.statistic)) for t in grid_targets]
    grid = _filled("grid", old.get("_grid"), targets=targets)
    return [job, parts, Results(lanes | {"name": named.codes}, named.names), grid]


def _statistic(old: Any) -> Any:
    if hasattr(old, "function"):
        made = registry.made("function", old.function, old.whole_rows, old.name)
        return dataclasses.replace(made, roughness=old.roughness)
    if hasattr(old, "share"):
        made = registry.made("trimmed_mean" if old.trims else "quantile", old.share)
    else:
        made = registry.made(old.name.partition("_")[0])  # a second "mean" was "mean_1"
    return dataclasses.replace(made, name=old.name, columns=old.columns)


def _binder(old: Any, layout: Any) -> Any:
    source, given, columns = RECORDS["source"], old.select.args, old.columns
    if len(given) == 1:
        rows = source(given[0].index, intact={0: given[0]}, whole_rows=True)
    elif len(given) == 4:
        values, names, times, index = given
        rows = source(index, values, names, times, as_frame=values.shape[1] > 1)
    else:  # of an xarray object
        arrays, names, as_frame, whole_rows, index = given
        names = [names] * len(arrays[0])
        rows = source(index, arrays, names, as_frame=as_frame, whole_rows=whole_rows)
        columns = _filled("cell labels", columns)
    # The stored replicates are of resamples with their rows' own labels.
    return _filled("binder", old, source=rows, columns=columns, layout=layout, ignore_index=False)


def _part(old: Any, job: Any, estimate: Any, names: list[Name] | None) -> Any:
    design = _filled("design", old.batch.design)
    request, memo = job.requests[old.request], old.memo
    batch = _filled("batch", old.batch, layout=job.layout, request=request, design=design)
    part = RECORDS["part"](old.request, batch, names=names, grown="grown" in memo)
    if design is None:
        return part
    part.estimate, part.finite = estimate, old.sample.finite
    scheme = job.options.scheme_type.of(design, job.layout.streams[:0], False, job.options)
    part.size, part.replicates = memo.get("size", scheme.size), memo.get("replicates")
    part.deleted = _filled("deleted", memo.get("deleted"))
    part.deleted_singly = _filled("deleted", memo.get("singly"))
    part.derivatives = memo.get("derivatives")
    if jackknife := memo.get("jackknife"):
        deleted = _filled("deleted", jackknife.deleted)
        if job.options.kind == "delete-d":
            part.replicates = deleted.values
        elif job.options.kind == "infinitesimal":
            influence = -deleted.shifts * kept_share(deleted.strata)
            part.derivatives = RECORDS["derivatives"](influence, jackknife.bias)
        else:
            part.deleted = deleted
    for key, values in memo.items():
        if key[0] == "jab" and key[2] == part.size:
            part.jab[key[1]] = values
        elif key[0] in ("error", "errors", "shares", "student_shares"):
            part.second_level[key] = values
    return part
