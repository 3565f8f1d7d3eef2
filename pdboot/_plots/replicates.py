"""The distribution of one estimate's replicates: a histogram and a normal quantile plot."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pdboot import _arrays
from pdboot._plots import canvas
from pdboot._plots.scales import Scale
from pdboot._plots.selection import Shown
from pdboot._schemes.replicate_weights import Replicated
from pdboot._typing import Floats

_BINS = 50
_MOST_SPIKES = 40
_TAIL = 0.005  # the share at each end that may lie off a histogram
_MOST_POINTS = 20_000
_ROUNDING = 1e-9  # of the range


class Values(NamedTuple):
    """The defined replicates in increasing order, placed on ``scale``."""

    sorted: Floats
    chances: Floats
    scale: Scale
    noun: str

    def quantile(self, p: Any) -> Floats:
        found = np.searchsorted(np.cumsum(self.chances), p)
        return self.sorted[np.minimum(found, len(self.sorted) - 1)]


def _values(shown: Shown) -> Values:
    if shown.options.resampler == "jack" and shown.options.survey is None:
        # Leave-one-out values lie far closer together than the interval, and would be one spike.
        values = shown.read(lambda e: e.scheme.pseudovalues(e))  # type: ignore[attr-defined]
        noun, chances = "pseudovalues", np.ones(len(values))
        if (design := shown.source.design) and shown.options.kind != "delete-d" and len(values):
            chances = _arrays.counted(chances, design.frequencies)
    elif shown.source.design and isinstance(shown.source.scheme(shown.options), Replicated):
        values = shown.read(_rescaled)
        noun, chances = "rescaled replicates", np.ones(len(values))
    else:
        values = shown.read(lambda e: e.replicates)
        noun, chances = "replicates", shown.read(lambda e: e.chances)
    order = np.argsort(values)
    order = order[np.isfinite(values[order])]
    values, chances = values[order], chances[order]
    if shown.se == 0 and len(values):  # what differences remain are rounding
        values = np.full(len(values), values[len(values) // 2])
    scale = Scale.of([(shown.kind, np.append(values, shown.estimate))])
    return Values(scale.place(shown.kind, values), chances / (chances.sum() or 1), scale, noun)


def _rescaled(e: Any) -> Floats:
    """A survey's fixed replicates, spread about the estimate as widely as its error."""
    factors, estimate = (
        np.where(e.scheme.factors > 0, e.scheme.factors, np.nan),
        e.estimate[:, None],
    )
    return estimate + (e.replicates - estimate) * np.sqrt(factors * np.count_nonzero(factors > 0))


def hist(shown: Shown, ax: Axes) -> Axes:
    values = _values(shown)
    canvas.name(ax, values.scale.label(shown.subject), f"share of {values.noun}", shown.title)
    if not len(values.sorted):
        return canvas.nothing(ax, f"no {values.noun}")
    low, high = _bulk(values, values.scale.place(shown.kind, shown.bounds))
    inside = (low <= values.sorted) & (values.sorted <= high)
    x, chances = values.sorted[inside], values.chances[inside]
    firsts = np.flatnonzero(np.diff(x, prepend=-np.inf) > _ROUNDING * (x[-1] - x[0]))
    style: dict[str, Any] = {"color": "C0", "alpha": 0.55, "gid": "replicates"}
    if len(firsts) <= min(_MOST_SPIKES, max(1, len(x) // 2)):
        # Bins would hide that so few values occur, as with a median.
        ax.vlines(x[firsts], 0, np.add.reduceat(chances, firsts), linewidth=4, **style)
    else:
        edges = _edges(x[firsts], int(np.clip(2 * np.sqrt(len(x)), 10, _BINS)))
        ax.stairs(np.histogram(x, edges, weights=chances)[0], edges, fill=True, **style)
    handles = _mark_table(ax.axvline, shown, values.scale)
    if not inside.all():
        beyond = f"{100 * values.chances[~inside].sum():.2g}% lie off the axis"
        handles.append(canvas.remark(beyond))
    ax.set_ylim(0, ax.get_ylim()[1] * 1.1)
    values.scale.mark(ax.xaxis, int(np.clip(canvas.points(ax)[0] / 45, 4, 7)))
    left, right = ax.get_xlim()
    leans_left = values.quantile(0.5) <= (left + right) / 2
    canvas.legend(ax, handles, loc="upper right" if leans_left else "upper left", framealpha=0.9)
    return ax


def _bulk(values: Values, bounds: Floats) -> tuple[float, float]:
    """The range to draw: wild replicates, as of a ratio, would squeeze the rest into one bin."""
    middle = np.append(values.quantile([_TAIL, 1 - _TAIL]), bounds[np.isfinite(bounds)])
    reach = np.ptp(middle) / 2 or np.inf
    return middle.min() - reach, middle.max() + reach


def _edges(distinct: Floats, bins: int) -> Floats:
    """On a lattice, such as the means of integers, each bin spans equally many of its points."""
    span, gaps = distinct[-1] - distinct[0], np.diff(distinct)
    step = gaps.min()
    multiples = gaps / step
    if span > 20 * bins * step or np.abs(multiples - multiples.round()).max() > 1e-3:
        return np.linspace(distinct[0], distinct[-1], bins + 1)
    width = step * np.ceil(span / step / bins)
    return distinct[0] - step / 2 + width * np.arange((span + step / 2) // width + 2)


def qq(shown: Shown, ax: Axes) -> Axes:
    values = _values(shown)
    canvas.name(ax, "standard normal quantile", values.scale.label(shown.subject), shown.title)
    y, chances = values.sorted, values.chances
    if not len(y):
        return canvas.nothing(ax, f"no {values.noun}")
    # Each tail is summed from its own end, as the rarest exact resamples vanish beside 1.
    below, above = np.cumsum(chances) - chances / 2, np.cumsum(chances[::-1])[::-1] - chances / 2
    z = np.where(below < above, scipy.special.ndtri(below), -scipy.special.ndtri(above))
    kept = np.arange(len(y))
    if len(y) > _MOST_POINTS:  # evenly along the axis, which keeps the tails whole
        kept = np.unique(np.searchsorted(z[:-1], np.linspace(z[0], z[-1], _MOST_POINTS)))
    size = 2.5 if len(kept) > 200 else 6
    style: dict[str, Any] = {"markersize": size, "rasterized": len(kept) > 1000}
    handles = ax.plot(z[kept], y[kept], "C0.", label=values.noun, gid="replicates", **style)
    mean = y[0] + chances @ (y - y[0])
    span = y[-1] - y[0] or 1
    sd = span * np.sqrt(chances @ ((y - mean) / span) ** 2)
    ends = z[[0, -1]]
    handles += ax.plot(ends, mean + sd * ends, color="0.55", lw=1, label="normal", gid="normal")
    handles += _mark_table(ax.axhline, shown, values.scale)
    values.scale.mark(ax.yaxis)
    canvas.legend(ax, handles, loc="upper left", framealpha=0.9)
    return ax


def _mark_table(line: Any, shown: Shown, scale: Scale) -> list[Line2D]:
    """Lines at the estimate and at each finite bound; one of each sort for the legend."""
    handles = []
    if np.isfinite(estimate := float(scale.place(shown.kind, shown.estimate))):
        handles.append(line(estimate, color=canvas.ink(), lw=1.2, label="estimate", gid="estimate"))
    for variant, name in enumerate(shown.interval_names):
        bounds = scale.place(shown.kind, shown.bounds[variant])
        style = {"color": f"C{variant + 1}", "ls": "--", "lw": 1.4, "label": name, "gid": "bound"}
        handles += [line(bound, **style) for bound in bounds[np.isfinite(bounds)]][:1]
    return handles
