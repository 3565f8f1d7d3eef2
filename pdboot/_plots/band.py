"""Estimates as a line over times or numbers, with their intervals as a band around it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pdboot._plots import canvas, labels
from pdboot._plots.scales import Scale
from pdboot._plots.sheet import Sheet, heading, limits, names_of
from pdboot._typing import Bools, Floats, Ints

_MOST_DOTTED = 40  # points of a line
_ALPHA = 0.22
_EDGES = ("-", "--", ":", "-.")  # of each of several intervals


def band(sheet: Sheet, along: Any, ax: Any) -> Any:
    found = sheet.reading.positions(along)
    assert found is not None
    unit, positions = found
    scale = Scale.of([(unit, positions)])
    x = scale.place(unit, positions)
    panels = sheet.parted([*sheet.groups, *sheet.results])
    values = [sheet.placed(at) for at in panels]
    results = len(sheet.parted(sheet.results))
    fix = "filter the table, give a key the colours with color=, or use kind='forest'"
    axes = canvas.panels(ax, len(panels), fix, results, "wide")
    colour = labels.codes_of(sheet.colours, len(x))
    for where, at, (own, placed) in zip(axes, panels, values, strict=True):
        title = labels.of_group(sheet.groups, at[0])
        canvas.name(
            where,
            scale.label(labels.short(labels.of_value(along))),
            own.label(sheet.subject(at)),
            title,
        )
        limits(where, "x", x)  # of the whole table, so that the panels line up
        ends = limits(where, "y", np.append(placed, sheet.mark_null(where.axhline, at)))
        for rows in sheet.parted([*sheet.colours, sheet.rows["interval"]], at):
            color = f"C{colour[rows[0]]}"
            rows = rows[np.isfinite(x[rows])]
            if len(rows := rows[np.argsort(x[rows], kind="stable")]):
                _draw(where, sheet, rows, x[rows], placed[np.searchsorted(at, rows)], ends, color)
        width, height = canvas.points(where)
        scale.mark(where.xaxis, int(np.clip(width / 50, 3, 8)), whole=not (x % 1 > 0).any())
        if scale.calendar:
            _name_few(where, x, sheet.reading.keys[along])
        own.mark(where.yaxis, int(np.clip(height / 30, 4, 7)))
    _explain(axes[0].figure if ax is None else axes[0], sheet, colour, ~np.isfinite(x))
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def _name_few(ax: Axes, x: Floats, key: Any) -> None:
    """Put the ticks at the dates themselves, if all their names fit."""
    ticks, firsts = np.unique(np.where(np.isfinite(x), x, np.inf), return_index=True)
    ticks, firsts = ticks[np.isfinite(ticks)], firsts[np.isfinite(ticks)]
    if len(ticks) <= _MOST_DOTTED:
        names = labels.of_values(key.iloc[firsts])
        room = (
            np.diff(ticks).min(initial=np.inf) / abs(np.ptp(ax.get_xlim())) * canvas.points(ax)[0]
        )
        if room > (max(map(len, names)) + 1) * canvas.CHARACTER * canvas.font_points("medium"):
            ax.set_xticks(ticks, names)


def _draw(
    ax: Axes, sheet: Sheet, rows: Ints, x: Floats, values: Floats, ends: Any, color: str
) -> None:
    """One line. A missing estimate or interval leaves a gap."""
    estimates, (low, high) = values[:, 0], np.clip(values[:, 1:], *ends).T
    known, intervals = ~np.isnan(low) & ~np.isnan(high), sheet.reading.intervals
    ax.fill_between(x, low, high, where=known, color=color, alpha=_ALPHA, lw=0, gid="band")
    if len(intervals) > 1:
        edge = _EDGES[intervals.index(sheet.rows["interval"].iloc[rows[0]]) % len(_EDGES)]
        ax.plot(x, np.column_stack([low, high]), color=color, lw=0.7, ls=edge, gid="edge")
    if (lone := _isolated(known)).any():
        ax.vlines(
            x[lone], low[lone], high[lone], color=color, alpha=2 * _ALPHA, lw=3, gid="interval"
        )
    dotted = _isolated(~np.isnan(estimates)) | (len(x) <= _MOST_DOTTED)
    style: dict[str, Any] = {"color": color, "markersize": 3.5}
    ax.plot(x, estimates, "o-", markevery=dotted.tolist(), lw=1.5, gid="estimate", **style)
    if (noted := _noted(sheet.rows.iloc[rows])).any():
        style |= {"markersize": 5 if len(x) <= _MOST_DOTTED else 3.5, "markeredgewidth": 0.8}
        ax.plot(x[noted], estimates[noted], "o", mfc=ax.get_facecolor(), gid="noted", **style)


def _isolated(present: Bools) -> Bools:
    """Those without a neighbour to be joined to."""
    padded = np.pad(present, 1)
    return present & ~padded[:-2] & ~padded[2:]


def _noted(rows: Any) -> Bools:
    return ((rows["note"] != "") & np.isfinite(rows["estimate"])).to_numpy(bool)


def _explain(owner: Any, sheet: Sheet, colour: Ints, unplaced: Bools) -> None:
    firsts, intervals = np.unique(colour, return_index=True)[1], sheet.reading.intervals
    names = names_of(sheet.colours, firsts) if sheet.colours else []
    handles: list[Any] = [
        Line2D([], [], color=f"C{i}", label=labels.literal(name)) for i, name in enumerate(names)
    ]
    neutral = canvas.ink() if sheet.colours else "C0"
    if len(intervals) > 1:
        handles += [
            Line2D([], [], color=neutral, lw=0.7, ls=_EDGES[i % len(_EDGES)], label=name)
            for i, name in enumerate(intervals)
        ]
    elif intervals[0]:
        handles.append(Patch(color=neutral, alpha=_ALPHA, linewidth=0, label=intervals[0]))
    if notes := labels.joined_notes(sheet.rows["note"][_noted(sheet.rows)].unique()):
        hollow: dict[str, Any] = {"marker": "o", "markersize": 5, "mfc": "none", "ls": "none"}
        handles.append(Line2D([], [], color=neutral, label=labels.literal(notes), **hollow))
    if unplaced.any():
        text = f"{np.count_nonzero(unplaced)} with a missing key not drawn"
        handles.append(canvas.remark(text))
    if handles:
        canvas.legend_above(owner, handles, heading(sheet.colours))
