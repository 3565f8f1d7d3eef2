"""pandas objects to rows and group codes.

pandas offers no public way to map rows to the groups of ``.size()``: ``ngroup()`` skips unobserved
categories and ``.indices`` omits missing keys. Every use of its private attributes is kept here.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, Resampler, SeriesGroupBy
from pandas.core.groupby.ops import BinGrouper

from pdboot._frontends.lookup import RowOrder
from pdboot._frontends.pandas import windows
from pdboot._frontends.registration import attach
from pdboot._pipeline.windows import Bounds
from pdboot._typing import Ints

_SOURCE = "_pdboot_source"
_NO_KEYS = pd.DataFrame(index=pd.RangeIndex(1))
_DAY_NANOS = 86_400 * 10**9
_PERIOD_STARTS = (pd.offsets.MonthBegin, pd.offsets.QuarterBegin, pd.offsets.YearBegin)
_PERIOD_ENDS = (pd.offsets.MonthEnd, pd.offsets.QuarterEnd, pd.offsets.YearEnd)


@dataclass(frozen=True)
class Grouped:
    """Rows, in the order that pandas presents them inside groups, and the groups they fall in."""

    data: pd.Series | pd.DataFrame  # the columns to summarise
    parent: pd.Series | pd.DataFrame  # the same rows, with every column of what was grouped
    codes: Ints | None  # each row's row of `keys`, or -1 if pandas drops it; None when ungrouped
    keys: pd.DataFrame  # a row per group in the order of ``.size()``, a column per key
    selected: bool  # whether the user picked the columns by name
    order: RowOrder = field(default=RowOrder(), repr=False)
    windows: Bounds | None = None  # if so, `keys` has a row for each, and `codes` tell the series


def grouped(obj: Any) -> Grouped:
    """Take apart a Series, DataFrame, groupby object, resampler or windows."""
    if isinstance(obj, pd.Series | pd.DataFrame):
        return Grouped(obj, obj, None, _NO_KEYS, obj.ndim == 1)
    # vars(), because these classes answer an unknown attribute with the column of that name.
    state = vars(obj)
    outer = vars(state.get("_groupby", obj))
    if {state.get("axis", 0), outer.get("axis", 0)} - {0, "index"}:
        raise ValueError(
            "grouping columns (axis=1) is not supported, as rows are what is resampled; "
            "transpose first, as in df.T.groupby(...)"
        )
    if isinstance(obj, windows.WINDOWED):
        return _windows(obj)
    if "_groupby" in state:
        return _bins_within_groups(obj)
    return _groups(obj)[0]


def _windows(obj: Any) -> Grouped:
    windows.check(obj)
    data, (bounds, codes, levels) = windows.data_of(obj), windows.windows_of(obj)
    selected = data.ndim == 1 or obj._selection is not None
    order = _window_order(vars(obj).get("_grouper"))
    return Grouped(data, windows.parent_of(obj), codes, _key_frame(levels), selected, order, bounds)


def _window_order(grouper: Any) -> RowOrder:
    if isinstance(grouper, BinGrouper):
        return RowOrder(grouper.indexer)
    keys = (ping._orig_grouper for ping in getattr(grouper, "groupings", ()))
    return RowOrder(known=all(getattr(key, "_indexer_deprecated", None) is None for key in keys))


def _groups(obj: Any) -> tuple[Grouped, list[pd.Index]]:
    """The groups of a groupby or plain resampler, and their keys under pandas' own names."""
    codes, levels = _codes_and_levels(obj)
    # Bypass pandas' cache of this property, which goes stale when the frame is edited.
    data = inspect.getattr_static(type(obj), "_obj_with_exclusions").fget(obj)
    if obj.obj.attrs and not data.attrs:  # pandas 2.2 loses them when it drops the keys
        data.attrs = obj.obj.attrs
    if len(codes) != len(data):
        raise ValueError(
            f"the groups cover {len(codes)} rows but the data has {len(data)}; "
            "if rows were added or dropped after grouping, group again"
        )
    # Columns picked from a resampler come as a groupby with neither keys nor a `_selection`.
    keyless = isinstance(obj, DataFrameGroupBy) and obj.keys is None and obj.level is None
    selected = data.ndim == 1 or obj._selection is not None or keyless
    return Grouped(data, _parent(obj), codes, _key_frame(levels), selected, _order(obj)), levels


def _ids(grouper: Any) -> Ints:
    ids = grouper.ids if hasattr(type(grouper), "ids") else grouper.group_info[0]
    return np.array(ids, dtype=np.intp)  # A copy: pandas goes on using its own.


def _codes_and_levels(obj: Any) -> tuple[Ints, list[pd.Index]]:
    grouper = obj._grouper
    if isinstance(grouper, BinGrouper):
        return _ids(grouper), [_bin_labels(grouper.result_index, vars(obj).get("_timegrouper"))]

    groupings = grouper.groupings
    pandas_2 = hasattr(type(obj), "_reindex_output")
    if len(groupings) == 1:
        codes, levels = _ids(grouper), [grouper.result_index.to_flat_index()]
    elif pandas_2 and not obj.observed and any(ping._passed_categorical for ping in groupings):
        codes, levels = _all_combinations(groupings, obj.sort)
    else:
        index = grouper.result_index
        codes, levels = _ids(grouper), [index.get_level_values(i) for i in range(index.nlevels)]

    for i, ping in enumerate(groupings):
        # pandas infers a dtype for object keys, which would make the table's depend on the values.
        if getattr(ping.grouping_vector, "dtype", None) == np.dtype(object):
            levels[i] = levels[i].astype(object)
        levels[i] = levels[i].rename(ping.name)
    return codes, levels


def _all_combinations(groupings: list[Any], sort: bool) -> tuple[Ints, list[pd.Index]]:
    """pandas 2 adds unobserved combinations of keys to its results only, not to its group codes."""
    levels = [ping._result_index for ping in groupings]
    shape = [len(level) for level in levels]
    product = pd.MultiIndex.from_product(levels)
    cells = product.sort_values(return_indexer=True)[1] if sort else np.arange(len(product))
    rank = np.argsort(cells)

    per_key = np.array([ping.codes for ping in groupings], dtype=np.intp)
    kept = (per_key >= 0).all(axis=0)
    codes = np.full(per_key.shape[1], -1, dtype=np.intp)
    if not len(cells):
        return codes, [level[:0] for level in levels]
    codes[kept] = rank[np.ravel_multi_index(tuple(per_key[:, kept]), shape)]
    positions = np.unravel_index(cells, shape)
    return codes, [level.take(at) for level, at in zip(levels, positions, strict=True)]


def _bin_labels(labels: pd.Index, timegrouper: Any) -> pd.Index:
    """Give bins back the Arrow dtype and the name that pandas sheds while it computes them."""
    dtype = getattr(timegrouper, "_arrow_dtype", None)
    if dtype is None:
        return labels
    return labels.astype(dtype).rename(timegrouper.key if labels.name is None else labels.name)


def _key_frame(levels: Sequence[pd.Index]) -> pd.DataFrame:
    unnamed = [i for i, level in enumerate(levels) if level.name is None]
    given = [level.name for level in levels]
    names: list[Hashable] = []
    for i, name in enumerate(given):
        if name is None:
            name = "group" if len(unnamed) == 1 else f"group_{unnamed.index(i)}"
        stem, count = name, 0
        while name in names or (name != given[i] and name in given):
            count += 1
            name = f"{stem}_{count}"
        names.append(name)
    keys = pd.DataFrame(dict(enumerate(pd.Series(own.array, dtype=own.dtype) for own in levels)))
    keys.columns = pd.Index(names, tupleize_cols=False)
    return keys


def _parent(obj: Any) -> pd.Series | pd.DataFrame:
    """The frame that was grouped, if it still has the rows of ``obj.obj``."""
    source = vars(obj).get(_SOURCE)
    if source is None and obj.obj.ndim == 1 and not isinstance(obj._grouper, BinGrouper):
        # Under a pd.Grouper a Grouping holds a re-sorted frame, so only the others will do.
        plain = (p for p in obj._grouper.groupings if not isinstance(p._orig_grouper, pd.Grouper))
        source = next((ping.obj for ping in plain), None)
    if source is not None and source.index.equals(obj.obj.index):
        return source
    return obj.obj


def _order(obj: Any) -> RowOrder:
    if isinstance(obj._grouper, BinGrouper):
        return RowOrder(obj._grouper.indexer)
    # pd.Grouper(sort=True) keeps its permutation on itself, where any later use overwrites it.
    key = obj.keys
    return RowOrder(known=not isinstance(key, pd.Grouper) or key._indexer_deprecated is None)


def _bins_within_groups(resampler: Any) -> Grouped:
    """``groupby().resample()``, where each group has bins over its own span of time."""
    outer, levels = _groups(resampler._groupby)
    assert outer.codes is not None
    data, parent, codes, order = outer.data, outer.parent, outer.codes, outer.order
    on, level = resampler._timegrouper.key, resampler._timegrouper.level

    selection = resampler._selection
    if data.ndim == 2 and selection is not None:
        data = data[selection]
    if on is not None:
        times = pd.Index(parent[on], name=on)
        if data.ndim == 2 and on in data.columns:
            data = data.iloc[:, np.flatnonzero(~data.columns.isin([on]))]
    else:
        times = parent.index if level is None else parent.index.get_level_values(level)

    if not times.is_monotonic_increasing:
        by_time = times.array.argsort(kind="stable", na_position="first")
        data, parent = data.take(by_time), parent.take(by_time)
        times, codes = times.take(by_time), codes[by_time]
        positions = by_time if order.positions is None else order.positions[by_time]
        order = RowOrder(positions, order.known)

    rows = np.flatnonzero((codes >= 0) & ~times.isna())
    shared = not len(rows) or _share_a_grid(resampler._timegrouper, times)
    cut = _cut_on_one_grid if shared else _cut_group_by_group
    cells, owners, labels = cut(resampler, times[rows], codes[rows])
    codes = np.full(len(times), -1, dtype=np.intp)
    codes[rows] = cells
    labels = _bin_labels(labels, resampler._timegrouper).rename(times.name)
    keys = _key_frame([*(key.take(owners) for key in levels), labels])
    return Grouped(data, parent, codes, keys, outer.selected or selection is not None, order)


def _share_a_grid(timegrouper: Any, times: pd.Index) -> bool:
    """Whether bin edges fall in the same places wherever a group's times begin."""
    freq, left = timegrouper.freq, timegrouper.closed == "left"
    if not isinstance(times, pd.DatetimeIndex) or timegrouper.offset is not None:
        return False
    if isinstance(freq, _PERIOD_STARTS):
        return freq.n == 1 and left
    if isinstance(freq, _PERIOD_ENDS) or getattr(freq, "weekday", None) is not None:
        return freq.n == 1 and not left and isinstance(freq, (*_PERIOD_ENDS, pd.offsets.Week))
    if not left or timegrouper.origin != "start_day":
        return False
    if isinstance(freq, pd.offsets.Day):
        return bool(freq.n == 1)
    # A change of clocks moves midnight, and with it the edges of bins shorter than a day.
    steady = times.tz is None or str(times.tz) == "UTC"
    return steady and isinstance(freq, pd.offsets.Tick) and _DAY_NANOS % freq.nanos == 0


def _cut(resampler: Any, times: pd.Index) -> tuple[Ints, pd.Index]:
    """pandas' own bins for sorted times."""
    timegrouper = copy.copy(resampler._timegrouper)
    timegrouper.key = timegrouper.level = None
    rows = pd.Series(np.zeros(len(times), dtype=np.int8), index=times)
    grouper = resampler._resampler_cls(rows, timegrouper=timegrouper, gpr_index=times)._grouper
    return _ids(grouper), grouper.result_index


def _cut_on_one_grid(resampler: Any, times: pd.Index, codes: Ints) -> tuple[Ints, Ints, pd.Index]:
    """Each row's cell, and each cell's outer group and label."""
    bins, labels = _cut(resampler, times)
    n_groups = int(codes.max(initial=-1)) + 1
    first = np.full(n_groups, len(labels), dtype=np.intp)
    last = np.full(n_groups, -1, dtype=np.intp)
    np.minimum.at(first, codes, bins)
    np.maximum.at(last, codes, bins)
    counts = np.maximum(last - first + 1, 0)
    shift = np.cumsum(counts) - counts - first
    owners = np.repeat(np.arange(n_groups), counts)
    return bins + shift[codes], owners, labels.take(np.arange(len(owners)) - shift[owners])


def _cut_group_by_group(
    resampler: Any, times: pd.Index, codes: Ints
) -> tuple[Ints, Ints, pd.Index]:
    """The same for rules such as ``"7D"``, whose edges pandas counts from each group's start."""
    by_group = np.argsort(codes, kind="stable")
    present, starts = np.unique(codes[by_group], return_index=True)
    cells = np.empty(len(codes), dtype=np.intp)
    labels = []
    n_cells = 0
    for rows in np.split(by_group, starts[1:]):
        bins, own = _cut(resampler, times[rows])
        cells[rows] = bins + n_cells
        labels.append(own)
        n_cells += len(own)
    return cells, np.repeat(present, [len(own) for own in labels]), labels[0].append(labels[1:])


def register(name: str, accessor: Callable[[Any], Any]) -> None:
    attach(name, accessor, (pd.Series, pd.DataFrame, SeriesGroupBy, DataFrameGroupBy, Resampler))
    attach(name, accessor, windows.WINDOWED)
    _remember_source(DataFrameGroupBy)
    _remember_source(Resampler)
    SeriesGroupBy.__getstate__ = DataFrameGroupBy.__getstate__ = _state_without_source


def _remember_source(cls: Any) -> None:
    """Make a selection of columns from `cls` remember the frame it came from.

    ``df.groupby("k")["x"]`` can reach ``df`` through its groupings, but time bins hold no such
    reference, so ``df.resample("MS")["x"].boot.mean(weights="w")`` could not find ``w``. The
    wrapper adds that reference and changes nothing else.
    """
    select = getattr(cls, "_gotitem", None)
    if select is None or hasattr(select, _SOURCE):
        return

    @functools.wraps(select)
    def _gotitem(self: Any, *args: Any, **kwargs: Any) -> Any:
        selection = select(self, *args, **kwargs)
        vars(selection)[_SOURCE] = vars(self).get(_SOURCE, self.obj)
        return selection

    setattr(_gotitem, _SOURCE, True)
    cls._gotitem = _gotitem


def _state_without_source(obj: Any) -> dict[str, Any]:
    """What pandas alone would pickle."""
    return {name: value for name, value in vars(obj).items() if name != _SOURCE}
