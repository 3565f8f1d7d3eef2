"""The Axes to draw on, and the text that goes on them."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from pdboot._plots import labels

# Whatever the user's settings, so that ``labels.literal`` holds and "95%" is no TeX comment.
TEXT: dict[str, Any] = {"usetex": False, "parse_math": True}
CHARACTER = 0.6  # its usual width, as a share of the font size

_SIZE = (6.4, 3.8)
_PANELS = {"small": (3.7, 2.7), "wide": (4.2, 2.5), "large": (4.6, 3.4)}
_MOST_PANELS = 60
_MOST_ACROSS = 6
_LEGEND_WIDTH = 66  # characters


def figure(width: float, height: float) -> Any:
    # Only here, so that a server drawing on its own Figure never loads pyplot.
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def given(ax: Any) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise TypeError(f"ax must be a matplotlib Axes, got {type(ax).__name__}")
    return axes


def check_panels(count: int, fix: str) -> None:
    if count > _MOST_PANELS:
        raise ValueError(
            f"this plot would have {count} panels, and the limit is {_MOST_PANELS}; {fix}"
        )


def panels(ax: Any, count: int, fix: str, results: int, shape: str) -> list[Axes]:
    """The user's Axes, or a new grid of ``count``, with a group's ``results`` side by side."""
    if ax is not None:
        if len(axes := given(ax)) != count:
            raise ValueError(
                f"this plot has {count} panel(s), and ax has {len(axes)}; pass as many"
                + f", or {fix}" * (count > 1)
            )
        return axes
    check_panels(count, fix)
    across = min(math.ceil(math.sqrt(count)), _MOST_ACROSS)
    if 1 < results < count <= 8 * results and results <= _MOST_ACROSS:
        across = results
    elif count <= 3:
        across = 1 if shape == "wide" else count
    down = math.ceil(count / across)
    width, height = _SIZE if count == 1 else _PANELS[shape]
    width = _SIZE[0] if across == 1 else width
    made = figure(width * across, height * down + 0.3 * (count > 1))
    return [tidied(made.add_subplot(down, across, i + 1)) for i in range(count)]


def tidied(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def ink() -> Any:
    return matplotlib.rcParams["text.color"]


def font_points(size: Any) -> float:
    return FontProperties(size=size).get_size_in_points()


def points(ax: Axes) -> tuple[float, float]:
    """The width and height of the Axes."""
    per_pixel = 72 / ax.figure.dpi
    return ax.bbox.width * per_pixel, ax.bbox.height * per_pixel


def name(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    width, height = (length / (CHARACTER * font_points("medium")) for length in points(ax))
    if x:
        ax.set_xlabel(labels.literal(textwrap.fill(x, max(int(width), 24))), **TEXT)
    if y:
        ax.set_ylabel(labels.literal(textwrap.fill(y, max(int(height), 24))), **TEXT)
    if title:
        lines = (textwrap.fill(line, int(np.clip(width, 30, 55))) for line in title.splitlines())
        ax.set_title(labels.literal("\n".join(lines)), fontsize="medium", **TEXT)


def legend(owner: Any, handles: Sequence[Any], **placing: Any) -> None:
    # The texts come afterwards, since older versions skip one that starts with an underscore.
    made = owner.legend(
        handles, [" "] * len(handles), fontsize="small", edgecolor="none", **placing
    )
    for text, handle in zip(made.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **TEXT)
    made.get_title().set(**TEXT)


def remark(text: str) -> Line2D:
    """An entry of a legend that has no symbol."""
    return Line2D([], [], linestyle="none", label=text)


def legend_columns(names: Sequence[str]) -> int:
    return min(len(names), max(1, _LEGEND_WIDTH // (sum(map(len, names)) // len(names) + 7)))


def legend_above(owner: Any, handles: Sequence[Any], title: str = "") -> None:
    """Above a figure or an Axes, where it can hide nothing."""
    placing: dict[str, Any] = {"loc": "outside upper right"}
    if isinstance(owner, Axes):
        clear = 1 + 2 * font_points("medium") / points(owner)[1] * len(
            owner.get_title().splitlines()
        )
        placing = {"loc": "lower right", "bbox_to_anchor": (1, clear), "borderaxespad": 0}
    placing |= {"title": labels.literal(title), "title_fontsize": "small", "framealpha": 0}
    legend(owner, handles, ncols=legend_columns([own.get_label() for own in handles]), **placing)


def share_legends(axes: Sequence[Axes]) -> None:
    """Move what every panel's legend says to the top of the figure."""
    entries = {}
    for ax in axes:
        if (own := ax.get_legend()) is not None:
            names = [text.get_text() for text in own.get_texts()]
            entries[ax] = {line.get_label(): line for line in ax.lines if line.get_label() in names}
            entries[ax] |= {name: remark(name) for name in names if name not in entries[ax]}
            own.remove()
    first = next(iter(entries.values()), {})
    common = [name for name in first if all(name in own for own in entries.values())]
    for ax, found in entries.items():
        if rest := [handle for name, handle in found.items() if name not in common]:
            legend(ax, rest, loc="best", framealpha=0.9)
    if common:
        legend_above(axes[0].figure, [first[name] for name in common])


def nothing(ax: Axes, reason: str) -> Axes:
    """An empty plot that says why, so that a loop over groups does not stop."""
    ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes, **TEXT)
    ax.set(xticks=[], yticks=[])
    return ax


def call_out(ax: Axes, spots: Sequence[tuple[float, float, str]], floor: Any = None) -> None:
    """Write each text beside its point, or above ``floor``, clear of the texts before it."""
    size, (width, height) = font_points("small"), points(ax)
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    taken: list[tuple[float, float, float]] = []
    if floor is not None:  # outer texts go higher, so that no line to a point crosses a text
        spots = sorted(spots, key=lambda spot: abs(spot[0] - (left + right) / 2))
    for x, y, text in spots:
        across, up = (x - left) / (right - left) * width, (y - bottom) / (top - bottom) * height
        side, length = (1 if across < width / 2 else -1), len(text) * size * CHARACTER
        start, end = sorted([across, across + side * (length + size)])
        step = 1.4 * size * (1 if floor is not None or up < height / 2 else -1)
        shift = 0 if floor is None else (floor - y) / (top - bottom) * height + size
        while any(
            start < e and s < end and abs(up + shift - at) < 1.3 * size for s, e, at in taken
        ):
            shift += step
        taken.append((start, end, up + shift))
        line = {"arrowstyle": "-", "linewidth": 0.5, "color": ink(), "shrinkA": 0, "shrinkB": 2}
        ax.annotate(
            labels.literal(text),
            (x, y),
            (side * size * (floor is None), shift),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=size,
            arrowprops=line | {"relpos": (float(side < 0), 0.5)},
            **TEXT,
        )
