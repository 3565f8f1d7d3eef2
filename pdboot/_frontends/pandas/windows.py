"""Rolling and expanding objects to the bounds and labels of their windows.

The bounds come from the indexer that pandas itself uses, so they agree in every version.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import Expanding, ExponentialMovingWindow, Rolling, Window

from pdboot._pipeline.windows import Bounds
from pdboot._typing import Ints

WINDOWED = (Rolling, Expanding, Window, ExponentialMovingWindow)  # and so their grouped kinds
_LABEL = "window"  # of the key, if the index has no name


def check(obj: Any) -> None:
    if isinstance(obj, ExponentialMovingWindow) or obj.win_type is not None:
        what = "ewm" if obj.win_type is None else f"win_type={obj.win_type!r}"
        raise ValueError(
            f"{what} weights each row by its place in the window, and a resample loses those "
            "places; use a plain rolling window"
        )


def data_of(obj: Any) -> pd.Series | pd.DataFrame:
    """The columns to summarise. The one that labels the windows is not among them."""
    data = obj.obj if obj._selection is None or obj.obj.ndim == 1 else obj.obj[obj._selection]
    if data.ndim == 2 and obj.on is not None and not isinstance(obj.on, pd.Index):
        return data.drop(columns=[obj.on], errors="ignore")
    return data


def parent_of(obj: Any) -> pd.Series | pd.DataFrame:
    """The frame that was grouped, with the columns that were not selected, if it has these rows."""
    for ping in getattr(vars(obj).get("_grouper"), "groupings", ()):
        # Under a pd.Grouper a Grouping holds a re-sorted frame.
        plain = ping.obj is not None and not isinstance(ping._orig_grouper, pd.Grouper)
        if plain and ping.obj.ndim >= obj.obj.ndim and ping.obj.index.equals(obj.obj.index):
            return ping.obj
    return obj.obj


def windows_of(obj: Any) -> tuple[Bounds, Ints, list[pd.Index]]:
    """The bounds; each row's group, or -1; and each window's group keys and then its label."""
    grouper, n_rows = vars(obj).get("_grouper"), len(obj.obj)
    if len(obj._on) != n_rows:
        raise ValueError(
            f"the windows cover {len(obj._on)} rows but the data has {n_rows}; if rows were added "
            "or dropped after making the windows, make them again"
        )
    members = [np.arange(n_rows)] if grouper is None else list(grouper.indices.values())
    order = np.concatenate([np.empty(0, np.intp), *members]).astype(np.intp)
    codes = np.full(n_rows, -1, np.intp)
    codes[order] = np.repeat(np.arange(len(members)), [len(rows) for rows in members])

    labelled = order[:: obj.step]
    keys = [] if grouper is None else _group_keys(grouper, labelled)
    taken = {key.name for key in keys} - {None}
    labels = [obj._on.get_level_values(i).take(labelled) for i in range(obj._on.nlevels)]
    labels = [level for level in labels if level.name not in taken]
    labels = [level.rename(_LABEL) if level.name is None else level for level in labels]
    return _bounds(obj, order, len(labelled)), codes, [*keys, *labels]


def _group_keys(grouper: Any, rows: Ints) -> list[pd.Index]:
    index = pd.MultiIndex(
        grouper.levels, [codes.take(rows) for codes in grouper.codes], verify_integrity=False
    )
    return [index.get_level_values(i).rename(name) for i, name in enumerate(grouper.names)]


def _bounds(obj: Any, order: Ints, count: int) -> Bounds:
    indexer = obj._get_window_indexer()
    least = indexer.window_size if obj.min_periods is None else obj.min_periods
    if not len(order):
        return Bounds(order, order, order, least)
    if groups := getattr(indexer, "groupby_indices", None):  # it fails on an unobserved category
        indexer.groupby_indices = {key: rows for key, rows in groups.items() if len(rows)}
    starts, ends = indexer.get_window_bounds(
        num_values=len(order),
        min_periods=least,
        center=obj.center,
        closed=obj.closed,
        step=obj.step,
    )
    if not len(starts) == len(ends) == count:
        raise ValueError(
            f"the window's indexer gave {len(starts)} starts and {len(ends)} ends for {count} "
            "windows; have get_window_bounds return one of each for every window"
        )
    starts = np.clip(starts, 0, len(order)).astype(np.intp)
    return Bounds(order, starts, np.clip(ends, starts, len(order)).astype(np.intp), least)
