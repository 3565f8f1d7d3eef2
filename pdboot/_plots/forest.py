"""Estimates and intervals: a row per group, and a panel per column and statistic."""

import math
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pdboot._plots import canvas, labels
from pdboot._plots.sheet import Sheet, heading, limits, names_of
from pdboot._typing import Ints

_ACROSS = 4  # panels
_STACKED = 10  # panels of a single row, before another column of them starts
_MOST_ROWS_HIGH = 120  # further rows share the height, and only some are named
_LEAST_FONT = 6.0
_DODGE = 0.7  # of a row, shared by its intervals


@dataclass(frozen=True, eq=False)
class _Places:
    """For each row of the table, its row of the forest and its colour; and the names of those."""

    row: Ints
    names: list[str]
    colour: Ints
    colours: list[str]

    @classmethod
    def of(cls, sheet: Sheet, interval_rows: bool) -> "_Places":
        count, interval = len(sheet.rows), [sheet.rows["interval"]]
        down = interval if interval_rows else sheet.groups
        several = len(sheet.reading.intervals) > 1 and not interval_rows
        coloured = sheet.colours + interval * several
        row = labels.codes_of([*down, sheet.rows["repeat"]], count)
        colour = labels.codes_of(coloured, count)
        firsts = [np.unique(codes, return_index=True)[1] for codes in (row, colour)]
        return cls(row, names_of(down, firsts[0]), colour, names_of(coloured, firsts[1], 64))


def forest(sheet: Sheet, ax: Any) -> Any:
    panels, axes = sheet.parted(sheet.results), None if ax is None else canvas.given(ax)
    if axes is not None and len(axes) == 1 < len(panels):  # all on one scale
        varying = [field for field in sheet.results if field.nunique() > 1]
        sheet = replace(sheet, groups=sheet.groups + varying, results=[])
        panels = sheet.parted([])
    if axes is not None and len(axes) != len(panels):
        raise ValueError(
            f"this forest has {len(panels)} panel(s), one per column and statistic, and ax has "
            f"{len(axes)}; pass as many, or a single Axes to share one scale"
        )
    # With one estimate the rows are free to name its intervals, which beats a legend.
    estimates = sheet.parted([*sheet.groups, *sheet.colours, *sheet.results, sheet.rows["repeat"]])
    alone = len(estimates) == 1 < len(sheet.reading.intervals)
    places, scales = _Places.of(sheet, alone), [sheet.placed(at) for at in panels]
    remarks = [_remarks(sheet, at, places) for at in panels]
    own, across = axes is None, 1
    if axes is None:
        noted = np.mean([max(map(len, own.values()), default=0) for own in remarks])
        axes, across = _grid(len(panels), places, float(noted), bool(sheet.colours))
    for number, (where, at) in enumerate(zip(axes, panels, strict=True)):
        size, step = _mark_rows(where, places.names)
        _draw(where, sheet, at, places, scales[number], size / min(step, 3))
        for row, text in remarks[number].items() if step == 1 else ():
            _write_beside(where, text, row, min(size, canvas.font_points("small")))
        if number % across:
            where.tick_params(labelleft=False)
        elif len(places.names) > 1 and not alone:
            canvas.name(where, y=heading([f for f in sheet.groups if f.name not in labels.RESULTS]))
    if alone:
        canvas.name(axes[0], title=labels.of_group(sheet.groups, 0))
    else:
        _explain(axes[0].figure if own else axes[0], sheet, places)
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def _remarks(sheet: Sheet, at: Ints, places: _Places) -> dict[int, str]:
    """What stands beside each row: its notes, and the p-value of a test that has no interval."""
    tests, found = "ci_low" not in sheet.reading.present, dict[int, list[str]]()
    rows = sheet.rows.iloc[at]
    for row, note, p in zip(places.row[at].tolist(), rows["note"], rows["p_value"], strict=True):
        tested = [f"p {'< 0.001' if p < 0.001 else f'= {p:.3f}'}"] if tests and p >= 0 else []
        found.setdefault(row, []).extend([*tested, note])
    return {row: text for row, own in found.items() if (text := labels.joined_notes(own))}


def _grid(count: int, places: _Places, noted: float, titled: bool) -> tuple[list[Axes], int]:
    """A figure that grows with its rows, panels and text; and how many panels lie side by side."""
    fix = "choose some columns or statistics, or pass a single Axes as ax to share one scale"
    canvas.check_panels(count, fix)
    names = places.names
    if len(names) == 1:
        across = min(math.ceil(count / _STACKED), _ACROSS)
    else:
        across = math.ceil(count / math.ceil(count / _ACROSS))
    down = math.ceil(count / across)
    em = canvas.font_points("medium") / 72
    row = max(2.6 if len(names) <= 12 else 1.4, 0.9 * len(places.colours)) * em
    panel = min(len(names) * row, _MOST_ROWS_HIGH * 1.4 * em) + 4.5 * em
    width = across * ((34 if across == 1 else 19) + noted * canvas.CHARACTER * 0.8) * em
    width += (max(map(len, names)) * canvas.CHARACTER + 4) * em
    legend = math.ceil(len(places.colours) / canvas.legend_columns(places.colours))
    legend += titled
    figure = canvas.figure(width, down * panel + (1 + legend) * 1.2 * em)
    axes = [canvas.tidied(figure.add_subplot(down, across, i + 1)) for i in range(count)]
    for ax in axes:
        ax.spines["left"].set_visible(False)
        ax.tick_params(axis="y", length=0)
        ax.grid(True, axis="x", linewidth=0.5, alpha=0.5)
        ax.set_axisbelow(True)
    figure.get_layout_engine().set(wspace=0.08)
    # The room for the rows is known only after the layout has run.
    figure.get_layout_engine().execute(figure)
    return axes, across


def _mark_rows(ax: Axes, names: list[str]) -> tuple[float, int]:
    """Returns the size of text that fits a row, and how many rows one line of it then takes."""
    room = canvas.points(ax)[1] / len(names) / 1.15
    usual = canvas.font_points(matplotlib.rcParams["ytick.labelsize"])
    size = min(usual, max(room, _LEAST_FONT))
    step = max(1, math.ceil(size / room - 1e-9))
    texts = [labels.literal(name) for name in names[::step]]
    ax.set_yticks(range(0, len(names), step), texts, fontsize=size, **canvas.TEXT)
    ax.set_ylim(len(names) - 0.5, -0.5)
    if len(names) > 12 and step == 1:  # stripes lead the eye from a name to its interval
        for row in range(0, len(names), 2):
            ax.axhspan(row - 0.5, row + 0.5, color=canvas.ink(), alpha=0.04, linewidth=0)
    return size, step


def _draw(ax: Axes, sheet: Sheet, at: Ints, places: _Places, placed: Any, size: float) -> None:
    """One panel, of the table's rows ``at``."""
    (scale, values), count = placed, len(places.colours)
    canvas.name(ax, x=scale.label(sheet.subject(at)))
    left, right = limits(ax, "x", np.append(values, sheet.mark_null(ax.axvline, at)))
    scale.mark(ax.xaxis, int(np.clip(canvas.points(ax)[0] / 45, 4, 7)))
    dot = size * (0.6 if count == 1 else 0.45)
    for colour in np.unique(places.colour[at]):
        own = places.colour[at] == colour
        y = places.row[at][own] + _DODGE * ((colour + 0.5) / count - 0.5)
        estimates, low, high = values[own].T
        known = ~np.isnan(low) & ~np.isnan(high)
        color, ends = f"C{colour}", np.clip([low[known], high[known]], left, right)
        ax.hlines(y[known], *ends, color=color, linewidth=dot / 3, gid="interval")
        style: dict[str, Any] = {"color": color, "linestyle": "none", "markersize": dot}
        full = known | ("ci_low" not in sheet.reading.present)
        ax.plot(estimates[full], y[full], marker="o", gid="estimate", **style)
        if not full.all():
            ax.plot(estimates[~full], y[~full], marker="o", mfc="none", gid="estimate", **style)
        for open_, edge, arrow in (low == -np.inf, left, "<"), (high == np.inf, right, ">"):
            if len(rows := y[open_ & known]):
                ax.plot([edge] * len(rows), rows, marker=arrow, clip_on=False, gid="open", **style)


def _write_beside(ax: Axes, text: str, row: int, size: float) -> None:
    beside: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    style: dict[str, Any] = {"va": "center", "size": size, "alpha": 0.7} | canvas.TEXT
    ax.annotate(labels.literal(text), (1, row), (6, 0), **beside, **style)


def _explain(owner: Any, sheet: Sheet, places: _Places) -> None:
    names, intervals, title = places.colours, sheet.reading.intervals, heading(sheet.colours)
    if len(intervals) == 1 and not sheet.colours:
        names = intervals
    elif len(intervals) == 1 and intervals[0]:
        title += f" ({intervals[0]})"
    handles = [
        Line2D([], [], color=f"C{colour}", marker="o", markersize=4, label=labels.literal(name))
        for colour, name in enumerate(names)
    ]
    if any(names):
        canvas.legend_above(owner, handles, title)
