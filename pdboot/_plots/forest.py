"""Estimates and intervals: a row per group, and a panel per column and statistic."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pdboot._plots import canvas, labels
from pdboot._plots.scales import Scale
from pdboot._plots.selection import Shown, interval_names
from pdboot._typing import Floats

_MOST_PANELS = 60
_ACROSS = 4  # panels
_STACKED = 10  # panels of a single row, before another column of them starts
_MOST_ROWS_HIGH = 120  # further rows share the height, and only some are named
_LEAST_FONT = 6.0
_LEGEND_WIDTH = 66  # characters
_DODGE = 0.7  # of a row, shared by its intervals


def forest(shown: list[Shown], ax: Any) -> Any:
    panels: dict[Any, list[Shown]] = {}
    for each in shown:
        panels.setdefault(each.source.identity, []).append(each)
    axes = None if ax is None else canvas.given(ax)
    intervals = interval_names(shown)
    if axes is not None and len(axes) == 1 < len(panels):
        return _on_one_scale(axes[0], shown, intervals)
    if axes is not None and len(axes) != len(panels):
        raise ValueError(
            f"this forest has {len(panels)} panel(s), one per column and statistic, and ax has "
            f"{len(axes)}; pass as many, or a single Axes to share one scale"
        )

    if len(shown) == 1 < len(intervals):
        return _by_interval(axes, shown[0], intervals)

    groups = {each.source.group: each for each in shown}
    rows = {group: row for row, group in enumerate(groups)}
    names = _row_names([each.key for each in groups.values()])
    scales = [_scale(panel) for panel in panels.values()]
    own, across = axes is None, 1
    if axes is None:
        noted = sum(max(len(each.note) for each in panel) for panel in panels.values())
        axes, across = _grid(len(panels), names, intervals, noted / len(panels))
    for number, (where, panel, scale) in enumerate(zip(axes, panels.values(), scales, strict=True)):
        y = [rows[each.source.group] for each in panel]
        _draw(where, panel, y, names, scale, panel[0].subject)
        if number % across:
            where.tick_params(labelleft=False)
        elif len(names) > 1:
            canvas.name(where, y=", ".join(map(labels.short, shown[0].key_names)))
    _explain(axes[0].figure if own else axes[0], intervals)
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def _by_interval(axes: list[Axes] | None, shown: Shown, intervals: list[str]) -> Axes:
    """With one estimate the rows are free to name its intervals, which beats a legend."""
    rows = [shown.only(variant) for variant in range(len(intervals))]
    if axes is None:
        axes, _ = _grid(1, intervals, [""], max(len(row.note) for row in rows))
    _draw(axes[0], rows, range(len(rows)), intervals, _scale(rows), shown.subject)
    canvas.name(axes[0], title=shown.group)
    return axes[0]


def _on_one_scale(ax: Axes, shown: list[Shown], intervals: list[str]) -> Axes:
    columns = [each.source.name.column for each in shown]
    statistics = [each.source.name.statistic for each in shown]
    varying = [part for part in (columns, statistics) if len(set(part)) > 1] or [columns]
    names = _row_names([[*e.key, *(part[i] for part in varying)] for i, e in enumerate(shown)])
    common = [labels.short(part[0]) for part in (statistics, columns) if len(set(part)) == 1]
    subject = " of ".join(filter(None, common)) or "estimate"
    _draw(ax, shown, range(len(shown)), names, _scale(shown), subject)
    _explain(ax, intervals)
    return ax


def _scale(panel: list[Shown]) -> Scale:
    return Scale.of([(each.kind, np.append(each.bounds, each.estimate)) for each in panel])


def _row_names(parts: list[list[str]]) -> list[str]:
    most = max(16, 40 // max(1, len(parts[0])))
    levels = [labels.distinct(level, most) for level in zip(*parts, strict=True)]
    return [", ".join(name) for name in zip(*levels, strict=True)] or [""] * len(parts)


def _grid(
    count: int, names: list[str], intervals: list[str], noted: float
) -> tuple[list[Axes], int]:
    """A figure that grows with its rows, panels and text; and how many panels lie side by side."""
    if count > _MOST_PANELS:
        raise ValueError(
            f"this forest would have {count} panels, and the limit is {_MOST_PANELS}; choose with "
            "column= or statistic=, or pass a single Axes as ax to share one scale"
        )
    if len(names) == 1:
        across = min(math.ceil(count / _STACKED), _ACROSS)
    else:
        across = math.ceil(count / math.ceil(count / _ACROSS))
    down = math.ceil(count / across)
    em = canvas.font_points("medium") / 72
    row = max(2.6 if len(names) <= 12 else 1.4, 0.9 * len(intervals)) * em
    panel = min(len(names) * row, _MOST_ROWS_HIGH * 1.4 * em) + 4.5 * em
    width = across * ((34 if across == 1 else 19) + noted * canvas.CHARACTER * 0.8) * em
    width += (max(map(len, names)) * canvas.CHARACTER + 4) * em
    legend = math.ceil(len(intervals) / _legend_columns(intervals))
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


def _draw(ax: Axes, panel: list[Shown], y: Any, names: list[str], scale: Scale, label: str) -> None:
    """One panel. ``y`` holds each estimate's row among ``names``."""
    size, step = _mark_rows(ax, names)
    canvas.name(ax, x=scale.label(label))
    estimates = np.array([scale.place(each.kind, each.estimate) for each in panel])
    bounds = np.array([scale.place(each.kind, each.bounds) for each in panel])
    estimates[~np.isfinite(estimates)] = np.nan
    variants = bounds.shape[1]
    dot = size * (0.6 if variants == 1 else 0.45) / min(step, 3)
    left, right = _limits(ax, np.append(bounds, estimates), np.isinf(bounds).any())
    scale.mark(ax.xaxis, int(np.clip(canvas.points(ax)[0] / 45, 4, 7)))
    for variant in range(variants):
        at = np.array(y) + _DODGE * ((variant + 0.5) / variants - 0.5)
        low, high = bounds[:, variant].T
        known = ~np.isnan(low) & ~np.isnan(high)
        color = f"C{variant}"
        ends = np.clip([low[known], high[known]], left, right)
        ax.hlines(at[known], *ends, color=color, linewidth=dot / 3, gid="interval")
        style: dict[str, Any] = {"color": color, "linestyle": "none", "markersize": dot}
        ax.plot(estimates[known], at[known], marker="o", gid="estimate", **style)
        if not known.all():
            ax.plot(estimates[~known], at[~known], marker="o", mfc="none", gid="estimate", **style)
        for open_, edge, arrow in (low == -np.inf, left, "<"), (high == np.inf, right, ">"):
            if len(rows := at[open_ & known]):
                ax.plot([edge] * len(rows), rows, marker=arrow, clip_on=False, gid="open", **style)
    for each, row in zip(panel, y, strict=True):
        if step == 1 and each.note:
            _write_note(ax, each.note, row, min(size, canvas.font_points("small")))


def _limits(ax: Axes, values: Floats, open_ended: bool) -> tuple[float, float]:
    """Where the axis ends. It is held there if open intervals are to run to its edge."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return ax.get_xlim()
    ax.update_datalim([(finite.min(), 0), (finite.max(), 0)], updatey=False)
    ax.set_xmargin(0.15 if open_ended else 0.05)
    ax.autoscale_view(scaley=False)
    left, right = ax.get_xlim()
    if not open_ended:
        return -np.inf, np.inf
    ax.set_xlim(left, right)
    return min(left, right), max(left, right)


def _write_note(ax: Axes, note: str, row: int, size: float) -> None:
    beside: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    ax.annotate(note, (1, row), (6, 0), va="center", size=size, alpha=0.7, **beside, **canvas.TEXT)


def _legend_columns(intervals: list[str]) -> int:
    return min(len(intervals), max(1, _LEGEND_WIDTH // (max(map(len, intervals)) + 6)))


def _explain(owner: Any, intervals: list[str]) -> None:
    """A legend above the plot, where it can hide no interval."""
    handles = [
        Line2D([], [], color=f"C{variant}", marker="o", markersize=4, label=name)
        for variant, name in enumerate(intervals)
    ]
    placing: dict[str, Any] = {"loc": "outside upper right"}
    if isinstance(owner, Axes):
        placing = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    canvas.legend(owner, handles, ncols=_legend_columns(intervals), framealpha=0, **placing)
