"""A result table taken apart again, whatever filtering, sorting or a file has done to it."""

import json
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdboot import metrics, stats
from pdboot._messages import suggestion
from pdboot._plots import labels
from pdboot._plots.labels import codes_of
from pdboot._results.table import COLUMNS
from pdboot._statistics.registry import FIXED
from pdboot._typing import Bools, Floats

_MODELS = ("ols", "logit", "poisson")
_BUILT_IN = {*FIXED, *stats.__all__, *metrics.__all__, "proportion"}
_VALUES = ("estimate", "ci_low", "ci_high")
_ROW_NUMBERS = re.compile(r"Unnamed: \d+|index|level_\d+")  # from to_csv and reset_index
_MOST_METHODS = 3  # named in a legend


class Unit(NamedTuple):
    """What a row's floats stand for: numbers, or ticks of ``unit`` since the tick ``origin``."""

    name: str = "number"  # or "timedelta" or "datetime"
    unit: str = ""
    tz: Any = None
    origin: int = 0


@dataclass(frozen=True, eq=False)
class Reading:
    """``rows`` has the columns below, and ``keys`` the same rows.

    - column, statistic, reference, note: text, empty where the table has none.
    - read: the table's own ``column``, which is left empty above beside a name of the user's.
    - estimate, se, ci_low, ci_high, p_value: floats in the row's ``unit``, or NaN.
    - interval: its name, such as "95% bca". The intervals of one estimate have different names.
    - repeat: counts rows that agree in all their labels, as windows that end at one time do.
    """

    keys: pd.DataFrame
    rows: pd.DataFrame
    present: frozenset[Hashable]  # the result columns that the table has
    options: dict[str, Any]  # of the call, if the table still records them

    @property
    def intervals(self) -> list[str]:
        return list(dict.fromkeys(self.rows["interval"]))

    @property
    def has_terms(self) -> bool:
        """Whether ``column`` holds the terms of a model."""
        return bool(len(self.rows) and self.rows["statistic"].isin(_MODELS).all())

    def no_effect(self) -> float | None:
        """0 or 1 for a contrast or a model. None for others, and NaN if the table does not tell."""
        if kind := self.options.get("contrast"):
            return float(kind == "ratio")
        if "reference" not in self.present:
            return 0.0 if self.has_terms else None
        if "ci_low" not in self.present or any(u.name != "number" for u in self.rows["unit"]):
            return 0.0  # a permutation test, or durations
        fitting = [null for null in (0.0, 1.0) if self._p_values_are_of(null)]
        return fitting[0] if len(fitting) == 1 else np.nan

    def _p_values_are_of(self, null: float) -> bool:
        """An interval excludes the value tested just when p is under its alpha."""
        rows = self.rows.dropna(subset=["ci_low", "ci_high"])
        alpha, p = 1 - rows["ci_level"], rows["p_value"]
        inside = (rows["ci_low"] < null) & (null < rows["ci_high"])
        outside = (null < rows["ci_low"]) | (rows["ci_high"] < null)
        return not ((inside & (p < alpha / 2)) | (outside & (p > 2 * alpha))).any()

    def positions(self, key: Hashable) -> tuple[Unit, Floats] | None:
        """A key's values as places on an axis; None unless they are times or numbers."""
        column = self.keys[key]
        if column.dtype.kind not in "iuf" and as_times(column) is None:
            return None
        unit, floats = _in_one_unit({"estimate": column})
        return unit, floats["estimate"]

    def key(self, option: str, name: Hashable, also: tuple[str, ...] = ()) -> Hashable:
        known = [*self.keys.columns, *also]
        if not any(name == own for own in known):
            hint = suggestion(name, known) if known else "the table has no keys"
            raise KeyError(f"{option}={name!r} is not a key of the table; {hint}")
        return name


def read(table: Any) -> Reading:
    frame = _flat(table)
    recorded = table.attrs.get("pdboot")
    recorded = json.loads(recorded) if isinstance(recorded, str) else recorded  # as in a Dataset
    options = recorded.get("options", {}) if isinstance(recorded, dict) else {}
    rows = pd.DataFrame(
        {name: _texts(frame, name) for name in ("column", "statistic", "reference")}
    )
    rows["note"] = [_shown_notes(note) for note in _texts(frame, "note")]
    for name in "ci_level", "p_value":
        rows[name] = _numbers(frame[name]) if name in frame else np.nan
    rows = pd.concat([rows, _measures(frame, rows)], axis=1)
    methods = np.array(_texts(frame, "ci_method"), object)
    keys = frame[_key_names(frame, rows, methods)]
    rows, keys = _with_intervals(rows, keys, methods)
    rows = rows.assign(read=rows["column"], column=rows["column"].mask(_is_named(rows), ""))
    # A share of none has an interval although no resample differs.
    counted = (rows["note"] == "constant") & (rows["ci_low"] < rows["ci_high"])
    rows["note"] = rows["note"].mask(counted & (rows["reference"] == ""), "")
    return Reading(keys, rows, frozenset(frame.columns) & frozenset(COLUMNS), options)


def _is_named(rows: pd.DataFrame) -> pd.Series:
    """Where the user's own name for a result says more than the columns that it read."""
    statistics, columns = rows["statistic"].astype(object), rows["column"].astype(object)
    own = statistics.isin([name for name in set(statistics) - _BUILT_IN if name.isidentifier()])
    own |= statistics.isin(metrics.__all__) & own.any()  # as in agg(recall=..., refused=...)
    own &= columns.groupby(statistics).transform("nunique") == 1
    return own & (
        (columns.nunique() > 1)
        | (columns == statistics)
        | columns.map(lambda c: ", " in c).astype(bool)
    )


def _flat(table: Any) -> pd.DataFrame:
    if isinstance(table, xr.Dataset) and "estimate" in table:
        shaped = table if table.dims else table.expand_dims("index")
        table = shaped.to_dataframe()
    if not isinstance(table, pd.DataFrame):
        fix = (
            "call .summary() on a fit" if hasattr(table, "summary") else "compute a lazy one first"
        )
        raise TypeError(
            f"expected a result table, as from .boot.mean(), got {type(table).__name__}; {fix}"
        )
    levels = table.index.nlevels
    # concat(keys=...) leaves its labels in an unnamed level above the row numbers.
    named = [i for i, name in enumerate(table.index.names) if name is not None or i < levels - 1]
    frame = table.reset_index(drop=True)
    for i in reversed(named):
        name = table.index.names[i]
        if (name := f"key_{i}" if name is None else name) not in frame:
            frame.insert(0, name, table.index.get_level_values(i).array)
    if "estimate" not in frame:
        raise ValueError(
            f"a result table has a column 'estimate', and this has {list(frame.columns[:12])}; "
            "pass what a method of .boot or .jack returned"
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"the table has several columns {twice!r}; stack tables with pd.concat")
    if ("ci_low" in frame) != ("ci_high" in frame):
        raise ValueError("the table has only one of ci_low and ci_high; keep both, or neither")
    return frame


def _texts(frame: pd.DataFrame, name: str) -> list[str]:
    """A CSV file gives empty text back as missing."""
    if name not in frame:
        return [""] * len(frame)
    codes, values = pd.factorize(frame[name])
    return np.array([*labels.of_values(values), ""], object)[codes].tolist()


def _shown_notes(note: str) -> str:
    # Neither a report nor a plot shows jab_se, so its note would mislead.
    return ", ".join(code for code in note.split(";") if code not in ("", "jab_noisy"))


def _numbers(column: pd.Series) -> Floats:
    present, floats = column.notna().to_numpy(), np.full(len(column), np.nan)
    try:
        floats[present] = column[present].to_numpy(float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{column.name} holds values that are neither numbers nor times, such as "
            f"{column[present].iloc[0]!r}; pass the table unformatted, and read a file with the "
            "decimal= that it was written with"
        ) from None
    return floats


def _measures(frame: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """A table may mix numbers and times, but each column and statistic has one kind."""
    found = {name: np.full(len(frame), np.nan) for name in (*_VALUES, "se")}
    units = [Unit()] * len(frame)
    mixed = frame["estimate"].dtype.kind not in "biufmM"
    results = codes_of([rows["column"], rows["statistic"]] * mixed, len(frame))
    for at in pd.Series(results).groupby(results).indices.values():
        own = {name: frame[name].iloc[at] for name in found if name in frame}
        unit, floats = _in_one_unit(own)
        if unit.name != "number" and "ci_low" in own:  # where NaT stands for an open side
            lost = rows["note"].iloc[at].str.contains("nonfinite").to_numpy(bool)
            low, high = (np.isnan(floats[name]) for name in ("ci_low", "ci_high"))
            floats["ci_low"][low & ~high & ~lost] = -np.inf
            floats["ci_high"][high & ~low & ~lost] = np.inf
        for name, values in floats.items():
            found[name][at] = values
        for row in at:
            units[row] = unit
    return pd.DataFrame(found | {"unit": pd.Series(units, dtype=object)})


def _in_one_unit(columns: dict[str, pd.Series]) -> tuple[Unit, dict[str, Floats]]:
    times = {name: as_times(column) for name, column in columns.items()}
    if (estimates := times["estimate"]) is None:
        return Unit(), {name: _numbers(column) for name, column in columns.items()}
    known = {name: own for name, own in times.items() if own is not None}
    tick = "ns" if any(own.unit == "ns" for own in known.values()) else "us"
    unit = Unit("timedelta", tick)
    if isinstance(estimates, pd.DatetimeIndex):
        origin = estimates.dropna().as_unit(tick).asi8[:1].sum()
        unit = Unit("datetime", tick, estimates.tz, int(origin))
    floats = {name: np.full(len(estimates), np.nan) for name in columns}
    for name, own in known.items():
        # Python's integers, since instants can lie further apart than int64 holds.
        ticks = own.as_unit(tick).asi8.astype(object) - unit.origin * (name != "se")
        floats[name] = np.where(own.isna(), np.nan, ticks.astype(float))
    return unit, floats


def as_times(column: pd.Series) -> pd.DatetimeIndex | pd.TimedeltaIndex | None:
    """Instants or durations in any dtype, or as pandas writes them; None for all else."""
    if isinstance(column.dtype, pd.DatetimeTZDtype | np.dtype) and column.dtype.kind in "mM":
        return pd.Index(column)
    values = column.astype(object).where(column.notna(), None)
    if (first := next((value for value in values if value is not None), None)) is None:
        return None
    try:
        if isinstance(first, pd.Period) or re.fullmatch(
            r"\d{4}Q\d|[-\d]{10}/[-\d]{10}", str(first)
        ):
            return pd.DatetimeIndex(
                [None if v is None else pd.Period(v).start_time for v in values]
            )
        if re.match(r"-?\d+ days?\b", str(first)) or hasattr(first, "total_seconds"):
            return pd.TimedeltaIndex(pd.to_timedelta(values))
        if re.match(r"\d{4}-\d\d(-\d\d|$)", str(first)):
            zone = pd.Timestamp(first).tz  # text has only offsets, which change with the season
            found = pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601", utc=True))
            return found.tz_convert(zone)
    except (TypeError, ValueError):  # other text that starts like a time
        return None
    return None


def _numbers_rows(column: pd.Series) -> bool:
    named = _ROW_NUMBERS.fullmatch(str(column.name)) and column.dtype.kind in "iu"
    return bool(named and (column.is_unique or column.name == "Unnamed: 0"))


def _key_names(frame: pd.DataFrame, rows: pd.DataFrame, methods: Any) -> list[Hashable]:
    """The columns before the results, and any other labels that tell rows apart."""
    names = list(frame.columns)
    first = min(i for i, name in enumerate(names) if name in COLUMNS and name != "block")
    keys = [name for name in names[:first] if not _numbers_rows(frame[name])]
    added = [n for n in names[first:] if n not in COLUMNS and frame[n].dtype.kind != "f"]
    own = [rows[name] for name in ("column", "statistic", "reference", "ci_level")]
    codes = codes_of([*own, methods, *(frame[name] for name in keys)], len(frame))
    for name in added + [n for n in names[:first] if n == "index" and not keys]:
        finer = codes_of([codes, frame[name]], len(frame))
        if finer.max(initial=0) > codes.max(initial=0):
            keys, codes = [*keys, name], finer
    return keys


def _with_intervals(
    rows: pd.DataFrame, keys: pd.DataFrame, methods: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Methods part the intervals only if some estimate has several: a fallback alone does not."""
    count = len(rows)
    own = [rows[name] for name in ("column", "statistic", "reference")]
    cells = codes_of([*own, *(key for _, key in keys.items())], count)
    estimates = codes_of([cells, rows["ci_level"], rows["estimate"]], count)
    bounded = (rows["ci_low"].notna() & rows["ci_high"].notna()).to_numpy()
    kept = np.ones(count, bool)
    if codes_of([estimates, methods], count).max(initial=0) > estimates.max(initial=0):
        # Two methods may have fallen back on the same one.
        same = codes_of([estimates, methods, rows["ci_low"], rows["ci_high"]], count)
        notes = rows["note"].groupby(same).transform(labels.joined_notes)
        rows, kept = rows.assign(note=notes), ~pd.Index(same).duplicated()
    else:
        used = list(dict.fromkeys(methods[bounded] if bounded.any() else methods))
        methods = [" or ".join(used) if len(used) <= _MOST_METHODS else "interval"] * count
    is_open: Bools = np.isinf(rows[["ci_low", "ci_high"]].to_numpy()[bounded])
    side = ", one-sided" if bounded.any() and (is_open.sum(axis=1) == 1).all() else ""
    levels = ["" if np.isnan(level) else f"{100 * level:.10g}% " for level in rows["ci_level"]]
    names = [
        f"{level}{method}".strip() + side for level, method in zip(levels, methods, strict=True)
    ]
    rows = rows.assign(interval=pd.Series(names, dtype=object))[kept]
    rows = rows.assign(repeat=rows.groupby([cells[kept], "interval"]).cumcount())
    return rows.reset_index(drop=True), keys[kept].reset_index(drop=True)
