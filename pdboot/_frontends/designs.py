"""From the values of ``strata``, ``cluster`` and ``weights`` to a checked layout."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd

from pdboot._engine.batches import Layout
from pdboot._frontends.columns import label_text, to_floats
from pdboot._frontends.keys import key_hashes
from pdboot._inference.options import Options
from pdboot._random.stream import group_keys
from pdboot._typing import Bools, Floats, Ints
from pdboot._warnings import warn

Found = Sequence[tuple[Hashable | None, pd.Series]]


def layout_of(
    n_rows: int,
    codes: Ints | None,
    keys: pd.DataFrame,
    found: dict[str, Found],
    options: Options,
    leaders: Callable[[Layout], Ints | None] | None = None,
) -> Layout:
    """``found`` holds each design option's values. Rows outside every group are not checked."""
    used = np.ones(n_rows, bool) if codes is None else codes >= 0
    layout = Layout(
        n_rows=n_rows,
        codes=codes,
        # The jackknife draws nothing, but its keys still tell paired groups from others.
        keys=group_keys(options.rng or 0, key_hashes(keys)),
        strata=_codes("strata", found["strata"], used),
        clusters=_codes("cluster", found["cluster"], used),
        weights=_weights(found["weights"], used),
        block=options.block or 0,
        block_kind=options.block_kind,
        skipna=options.skipna,
    )
    if leaders is not None:
        layout = dataclasses.replace(layout, leaders=leaders(layout))
    if layout.strata is not None and layout.clusters is not None:
        _check_nesting(layout, found, used)
    return layout


def check_time_order(index: pd.Index, layout: Layout) -> None:
    """Blocks follow row order. Warn if an index of times shows a group's rows to be out of it."""
    if not layout.block or not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return
    groups = np.arange(len(layout.keys))
    rows, groups = layout.rows_of(groups), np.repeat(groups, layout.sizes)
    dated = index.notna()[rows]
    groups, steps = groups[dated], np.diff(index.asi8[rows[dated]])
    within = groups[1:] == groups[:-1]
    rising, falling = (np.unique(groups[1:][within & way]) for way in (steps > 0, steps < 0))
    if len(np.intersect1d(rising, falling)):
        warn(
            "block takes runs of consecutive rows, and the index's times are out of order, so the "
            "errors may be far too small; sort by time first, or group by the series if several "
            "are stacked"
        )


def _subject(option: str, name: Hashable, values: pd.Series) -> str:
    name = values.name if name is None else name
    return option if name is None else f"{option} column {label_text(name)!r}"


def _refuse(subject: str, bad: Bools, values: pd.Series, what: str, fix: str) -> None:
    if bad.any():
        label = values.index[[bad.argmax()]].tolist()[0]
        count = np.count_nonzero(bad)
        raise ValueError(f"{subject} has {count} {what} value(s), first at row {label!r}; {fix}")


def _codes(option: str, found: Found, used: Bools) -> Ints | None:
    combined = None
    for name, values in found:
        codes, distinct = pd.factorize(values)
        fix = "fill them in or drop those rows"
        _refuse(_subject(option, name, values), (codes < 0) & used, values, "missing", fix)
        codes = np.maximum(codes, 0).astype(np.int64, copy=False)
        combined = codes if combined is None else pd.factorize(combined * len(distinct) + codes)[0]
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
        owners = (
            layout.codes if layout.leaders is None else np.append(layout.leaders, -1)[layout.codes]
        )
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
