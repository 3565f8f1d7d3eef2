"""Whether rows are in the order of their times, as blocks need them."""

import datetime as dt
import numbers
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdboot._pipeline.job import Layout
from pdboot._typing import Ints
from pdboot._warnings import warn

_TIMES = (dt.date, dt.time, dt.timedelta, np.datetime64, np.timedelta64, pd.Period)
_PANEL_SHARE = 0.1  # of a group's rows repeating a time; one series may have a few ties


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
    if (ranks := ranks_of(times)) is None:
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


def ranks_of(values: pd.Series | pd.Index) -> Ints | None:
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
