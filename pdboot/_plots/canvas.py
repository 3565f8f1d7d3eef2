"""The Axes to draw on, and the text that goes on them."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties

from pdboot._plots import labels

# Whatever the user's settings, so that ``labels.literal`` holds and "95%" is no TeX comment.
TEXT: dict[str, Any] = {"usetex": False, "parse_math": True}
CHARACTER = 0.6  # its usual width, as a share of the font size

_SIZE = (6.4, 3.8)


def figure(width: float, height: float) -> Any:
    # Only here, so that a server drawing on its own Figure never loads pyplot.
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def given(ax: Any) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise TypeError(f"ax must be a matplotlib Axes, got {type(ax).__name__}")
    return axes


def single(ax: Any) -> Axes:
    if ax is None:
        return tidied(figure(*_SIZE).add_subplot())
    axes = given(ax)
    if len(axes) > 1:
        raise ValueError(f"this plot needs one Axes, got {len(axes)}; pass ax= one of them")
    return axes[0]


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
        ax.set_title(labels.literal(title), fontsize="medium", **TEXT)


def legend(owner: Any, handles: Sequence[Any], **placing: Any) -> None:
    made = owner.legend(handles=handles, fontsize="small", edgecolor="none", **placing)
    for text in made.get_texts():
        text.set(**TEXT)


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
