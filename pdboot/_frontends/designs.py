"""From the values of ``strata``, ``cluster`` and ``weights`` to a checked layout."""

import dataclasses
import datetime as dt
import numbers
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdboot._frontends.columns import label_text, to_floats
from pdboot._frontends.keys import key_hashes
from pdboot._frontends.lookup import Found
from pdboot._pipeline.job import Layout
from pdboot._pipeline.matching import Matching
from pdboot._pipeline.options import Options
from pdboot._random.stream import group_keys
from pdboot._typing import Bools, Floats, Ints
from pdboot._warnings import warn

_TIMES = (dt.date, dt.time, dt.timedelta, np.datetime64, np.timedelta64, pd.Period)
_PANEL_SHARE = 0.1  # of a group's rows repeating a time; one series may have a few ties


def layout_of(
    n_rows: int,
    codes: Ints | None,
    keys: pd.DataFrame,
    found: dict[str, Found],
    options: Options,
    matching: Matching | None = None,
) -> Layout:
    """``found`` holds each design option's values. Rows outside every group are not checked."""
    used = np.ones(n_rows, bool) if codes is None else codes >= 0
    layout = Layout(
        n_rows=n_rows,
        codes=codes,
        # The jackknife draws nothing, but its streams still tell paired groups from others.
        streams=group_keys(options.rng or 0, key_hashes(keys)),
        strata=_codes("strata", found["strata"], used),
        clusters=_codes("cluster", found["cluster"], used, in_order=bool(options.block)),
        weights=_weights(found["weights"], used),
        block=options.block or 0,
        block_kind=options.block_kind,
        skipna=options.skipna,
    )
    if matching is not None:
        layout = dataclasses.replace(layout, leaders=matching.leaders(layout))
    if layout.strata is not None and layout.clusters is not None:
        _check_nesting(layout, found, used)
    return layout


def check_time_order(index: pd.Index, layout: Layout, frame: Any = None) -> None:
    """Blocks follow row order. Warn if none of the index's times, or else the frame's, does."""
    if not layout.block or layout.clusters is not None:  # clusters are put in order for the user
        return
    times = _times_among([index.get_level_values(i) for i in range(index.nlevels)])
    if not times and isinstance(frame, pd.DataFrame):
        times = _times_among([column for _, column in frame.items()])
    faults = [fault for own in times if (fault := _time_fault(own, layout)) is not None]
    if faults and all(faults):
        warn(f"block takes runs of consecutive rows, and {faults[0]}")


def is_time_name(label: Hashable) -> bool:
    return str(label).lower() in ("year", "date", "period", "wave")


def _times_among(keys: list[Any]) -> list[Any]:
    """Numbers count by their name, but not if several share the job, as year and month do."""
    named = [key for key in keys if is_time_name(key.name)]
    return list(filter(_holds_times, keys)) or (named if len(named) == 1 else [])


def _holds_times(values: pd.Series | pd.Index) -> bool:
    """Judged by a value, since times come in many dtypes. Only cftime's have a calendar."""
    first = next(iter(values.dropna().array), None)
    if isinstance(first, str):
        return re.match(r"\d{4}-\d\d", first) is not None
    first = first.left if isinstance(first, pd.Interval) else first
    return isinstance(first, _TIMES) or hasattr(first, "calendar")


def _time_fault(times: pd.Series | pd.Index, layout: Layout) -> str | None:
    """What is wrong with the rows' order: "" if nothing is, and None if these times cannot tell."""
    if times.is_monotonic_increasing and times.is_unique and times.dtype.name != "category":
        return ""  # the usual case, and far quicker to see
    if (ranks := _ranks(times)) is None:
        return None
    every = np.arange(len(layout.streams))
    ranks, groups = ranks[layout.rows_of(every)], np.repeat(every, layout.sizes)
    ranks, groups = ranks[ranks >= 0], groups[ranks >= 0]
    steps = np.where(groups[1:] == groups[:-1], np.diff(ranks), 0)
    if not steps.any():
        return None
    subject = "the index's times" if times.name is None else f"the times in {times.name!r}"
    repeats = groups[pd.Index(groups * len(times) + ranks).duplicated()]
    if (np.bincount(repeats, minlength=len(every)) > _PANEL_SHARE * layout.sizes).any():
        cluster = "<the times>" if times.name is None else repr(times.name)
        return (
            f"{subject} repeat or restart out of order, as in a panel, so the errors may be far "
            f"too small; pass cluster={cluster} with block, to sort by time and draw runs of "
            "whole dates, or group by the series"
        )
    if np.isin(groups[1:][steps < 0], groups[1:][steps > 0]).any():
        return (
            f"{subject} are out of order, so the errors may be far too small; sort by time first, "
            "or group by the series if several are stacked"
        )
    return ""


def _ranks(values: pd.Series | pd.Index) -> Ints | None:
    """Codes that rise with the labels, and -1 for missing ones; None if they have no order."""
    codes, labels = pd.factorize(values)
    if isinstance(labels, pd.CategoricalIndex) and (not labels.ordered or _holds_times(labels)):
        labels = labels.astype(labels.categories.dtype)
    try:
        if len(labels) and not isinstance(labels, pd.CategoricalIndex):
            if isinstance(labels[0], str):
                labels = pd.to_datetime(labels.astype(object), format="ISO8601", utc=True)
            ordered = isinstance(labels[0], numbers.Number | np.bool_ | pd.Interval)
            if labels.hasnans or not (ordered or _holds_times(labels)):
                return None
        return np.append(labels.argsort().argsort(), -1)[codes]
    except (TypeError, ValueError):  # other text, or labels that cannot be compared
        return None


def _subject(option: str, name: Hashable, values: pd.Series) -> str:
    name = values.name if name is None else name
    return option if name is None else f"{option} column {label_text(name)!r}"


def _refuse(subject: str, bad: Bools, values: pd.Series, what: str, fix: str) -> None:
    if bad.any():
        label = values.index[[bad.argmax()]].tolist()[0]
        count = np.count_nonzero(bad)
        raise ValueError(f"{subject} has {count} {what} value(s), first at row {label!r}; {fix}")


def _codes(option: str, found: Found, used: Bools, in_order: bool = False) -> Ints | None:
    """A code for each combination of labels. `in_order`, they rise with the labels, key by key."""
    combined = None
    for name, values in found:
        subject = _subject(option, name, values)
        codes = pd.factorize(values)[0].astype(np.int64, copy=False)
        _refuse(subject, (codes < 0) & used, values, "missing", "fill them in or drop those rows")
        if in_order:
            if (ranks := _ranks(values[used])) is None:
                raise TypeError(
                    f"block draws runs of clusters in the order of their labels, and {subject} "
                    "has no such order; convert it with pd.to_datetime or pd.to_numeric, or to an "
                    "ordered categorical"
                )
            codes[used] = ranks
        codes = np.maximum(codes, 0)
        if combined is not None:
            codes = pd.factorize(combined * (codes.max(initial=0) + 1) + codes, sort=in_order)[0]
        combined = codes
    return combined


def _weights(found: Found, used: Bools) -> Floats | None:
    if not found:
        return None
    if len(found) > 1:
        raise ValueError(f"weights must be one column, got {len(found)}; multiply them together")
    name, values = found[0]
    weights, kind = to_floats(values, label_text(values.name or "weights"))
    subject = _subject("weights", name, values)
    if kind.name != "number":
        raise TypeError(f"{subject} holds times; convert it, as with .dt.total_seconds()")
    fix = "weights must be finite and at least 0, so correct or drop those rows"
    for what, bad in ("missing", np.isnan), ("negative", lambda w: w < 0), ("infinite", np.isinf):
        _refuse(subject, bad(weights) & used, values, what, fix)
    return weights.copy()


def _check_nesting(layout: Layout, found: dict[str, Found], used: Bools) -> None:
    assert layout.strata is not None and layout.clusters is not None
    units = layout.clusters
    if layout.codes is not None:
        groups, leaders = layout.codes, layout.leaders
        owners = groups if leaders is None else np.append(leaders, -1)[groups]
        units = pd.factorize(owners * (units.max(initial=0) + 1) + units)[0]
    stratum = np.zeros(units.max(initial=0) + 1, np.int64)
    stratum[units] = layout.strata
    astray = (stratum[units] != layout.strata) & used
    if astray.any():
        name, values = found["cluster"][-1]
        names = [own for option in ("strata", "cluster") for own, _ in found[option]]
        both = names if None not in names else "[stratum, cluster]"
        label = values.iloc[[astray.argmax()]].tolist()[0]
        raise ValueError(
            f"{_subject('cluster', name, values)} has {label!r} "
            "in more than one stratum, and clusters are drawn within strata; if the labels start "
            f"again in each stratum, pass cluster={both}"
        )
