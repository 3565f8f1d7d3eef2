"""What each row, cluster or block does to one estimate, and to its replicates' spread."""

import numpy as np
from matplotlib.axes import Axes

from pdboot import _arrays
from pdboot._pipeline.run import influences
from pdboot._plots import canvas, labels
from pdboot._plots.scales import Scale
from pdboot._plots.selection import Shown
from pdboot._schemes.base import Scheme
from pdboot._schemes.design import Design
from pdboot._schemes.distribution import Distribution
from pdboot._typing import Bools, Floats, Ints

_PERCENTILES = np.array([5, 16, 50, 84, 95])
_MOST_STEMS = 400
_MOST_TRACED = 200  # units in a jab plot
_MOST_FLAGS = 50_000_000  # resamples times units traced
_LEAST_RESAMPLES = 20  # without a unit, for its percentiles to mean anything
_LONGEST_NAME = 28


class Units:
    """The units of one estimate's jackknife."""

    def __init__(self, shown: Shown, design: Design) -> None:
        self._job, self.design, source = shown.fit._job, design, shown.source
        self._rows = source.rows()
        clusters = design.jackknife_design.clusters
        self._starts = np.arange(design.units + 1) if clusters is None else clusters
        found = influences([source.part], shown.options)[0][source.lane]
        # The influence on a constant is rounding, which would single out some row.
        self.influence: Floats = np.zeros(len(found)) if shown.se == 0 else found
        # A survey's cluster may hold no row of this domain.
        self.influence = np.where(np.diff(self._starts) > 0, self.influence, np.nan)
        self._group_rows = self._job.layout.rows_of(np.array([source.group]))

    def positions(self) -> Ints:
        """Rows count from 0 within the group, as ``iloc`` does; clusters as they first appear."""
        if self.design.block:
            return np.arange(len(self.influence))
        firsts = np.append(self._rows, 0)[self._starts[:-1]]
        firsts[np.diff(self._starts) == 0] = len(self._job.index)
        if self.design.jackknife_design.clusters is None:
            return np.searchsorted(self._group_rows, firsts)
        return np.argsort(np.argsort(firsts))

    def leading(self, count: int) -> Ints:
        pull = np.nan_to_num(np.abs(self.influence))
        order = np.argsort(-pull, kind="stable")[:count]
        return order[pull[order] > 0]

    def names(self, units: Ints) -> list[str]:
        return labels.distinct([self._name(unit) for unit in units], _LONGEST_NAME)

    def _name(self, unit: int) -> str:
        rows = self._rows[self._starts[unit] : self._starts[unit + 1]]
        if keys := self._job.cluster_keys:
            names = [labels.of_value("cluster" if key.name is None else key.name) for key in keys]
            ends = (dict.fromkeys(labels.of_values(key.iloc[rows[[0, -1]]])) for key in keys)
            return ", ".join(f"{n} {' to '.join(e)}" for n, e in zip(names, ends, strict=True))
        first, last = labels.of_values(self._job.index[rows[[0, -1]]])
        if len(rows) > 1 and self.design.block:
            return f"{first} to {last}"
        if len(rows) > 1:
            return f"{first} and {len(rows) - 1} more"
        if self._job.index.dtype.kind not in "iuf":
            return first
        # A bare number would be read as the point's value.
        return f"{labels.of_value(self._job.index.name or 'row')} {first}"


def _noun(shown: Shown) -> str:
    design = shown.source.design
    if design is None or design.jackknife_design.clusters is None:
        return "row"
    return "block" if design.block else "cluster"


def _units(shown: Shown) -> Units | None:
    design = shown.source.design
    units = None if design is None else Units(shown, design)
    return units if units is not None and np.isfinite(units.influence).any() else None


def influence(shown: Shown, ax: Axes, n_labels: int) -> Axes:
    units, noun = _units(shown), _noun(shown)
    subject = f"influence on {shown.subject}"
    if units is None:
        canvas.name(ax, f"{noun} position", subject, shown.title)
        return canvas.nothing(ax, "no influence values")
    scale = Scale.of([(shown.kind.spread, units.influence)])
    x, y = units.positions(), scale.place(shown.kind.spread, units.influence)
    canvas.name(ax, f"{noun} position", scale.label(subject), shown.title)
    ax.axhline(0, color=canvas.ink(), linewidth=0.6)
    many = len(x) > _MOST_STEMS
    if not many:
        ax.vlines(x, 0, y, color="C0", linewidth=0.8, alpha=0.4)
    ax.plot(x, y, "C0o", markersize=1.5 if many else 3.5, rasterized=many, gid="influence")
    ax.locator_params(axis="x", integer=True)
    ax.margins(y=0.1)
    top = units.leading(n_labels)
    ax.plot(x[top], y[top], "C1o", markersize=5, gid="named")
    canvas.call_out(ax, list(zip(x[top], y[top], units.names(top), strict=True)))
    return ax


def jab(shown: Shown, ax: Axes, n_labels: int) -> Axes:
    """Efron's (1992) plot. The band narrows at a unit that the standard error depends on."""
    units, noun = _units(shown), _noun(shown)
    x_label = f"standardised influence on {shown.subject}"
    y_label = f"centred replicates without {noun}"
    canvas.name(ax, x_label, y_label, shown.title)
    if units is None or not shown.se > 0:
        return canvas.nothing(ax, "no spread to examine")
    scheme = shown.source.scheme(shown.options)
    values = shown.read(lambda e: e.replicates)
    chances = scheme.probabilities
    top = units.leading(n_labels)
    traced = _traced(units, top, min(_MOST_TRACED, _MOST_FLAGS // len(values)))
    found = np.array([_spread(values, chances, kept) for kept in _absent(scheme, traced)])
    if np.isnan(found).all():
        return canvas.nothing(ax, f"too few resamples lack each {noun}; raise n_resamples")
    overall = _spread(values, chances, np.ones(len(values), bool))

    scale = Scale.of([(shown.kind.spread, found)])
    canvas.name(ax, y=scale.label(y_label))
    y, level = (scale.place(shown.kind.spread, v[..., 1:]) for v in (found, overall))
    known = np.nan_to_num(units.influence)
    x = known[traced] / (_arrays.norm(known) / np.sqrt(len(known)) or 1)
    for i, percent in enumerate(_PERCENTILES):
        ax.axhline(level[i], color=canvas.ink(), linestyle=":", linewidth=0.7, gid="overall")
        ax.plot(x, y[:, i], "C0.-", markersize=4, linewidth=0.7, gid=f"percentile {percent}")
    side = ax.secondary_yaxis("right")
    side.set_yticks(level, _percent_names(level), fontsize="small", **canvas.TEXT)

    spots = []
    for unit, name in zip(top, units.names(top), strict=True):
        if not np.isnan(found[at := int(np.argmax(traced == unit)), 0]):
            ax.plot(np.full(y.shape[1], x[at]), y[at], "C1o-", ms=4, lw=0.7, gid="named")
            spots.append((x[at], y[at, -1], f"{name} (se {found[at, 0] / overall[0] - 1:+.0%})"))
    bottom, upper = ax.get_ylim()
    texts = min(1.4 * canvas.font_points("small") * len(spots) / canvas.points(ax)[1], 0.4)
    ax.set_ylim(bottom, bottom + (upper - bottom) / (1 - texts))
    canvas.call_out(ax, spots, floor=np.nanmax(y))
    return ax


def _percent_names(levels: Floats) -> list[str]:
    """Percentiles of discrete replicates may coincide; the first then speaks for them."""
    apart = np.diff(levels, prepend=-np.inf) > 0.04 * np.ptp(levels)
    return [f"{percent}%" * int(own) for percent, own in zip(_PERCENTILES, apart, strict=True)]


def _traced(units: Units, named: Ints, most: int) -> Ints:
    """By influence: all units, or those at both ends and an even spread of the rest."""
    order = np.argsort(units.influence, kind="stable")
    order = order[np.isfinite(units.influence[order])]
    if len(order) <= most:
        return order
    ends = max(1, most // 4)
    ranks = np.linspace(0, len(order) - 1, 2 * ends).astype(int)
    chosen = np.concatenate([order[:ends], order[ranks], order[-ends:], named])
    return order[np.isin(order, chosen)]


def _absent(scheme: Scheme, traced: Ints) -> Bools:
    """(traced, resamples): whether the resample has no row of the unit."""
    design, pieces = scheme.design, []
    for span in _arrays.spans(0, scheme.size, scheme.chunk // design.units):
        drawn = scheme.multipliers(*span)[0]
        if design.block:
            drawn = design.blocks.totals(drawn.astype(np.float64))
        pieces.append(drawn[:, traced] == 0)
    return np.concatenate(pieces).T


def _spread(values: Floats, chances: Floats | None, kept: Bools) -> Floats:
    """The kept replicates' standard deviation, then their percentiles less their mean."""
    kept = kept & ~np.isnan(values)
    if np.count_nonzero(kept) < (_LEAST_RESAMPLES if chances is None else 1):
        return np.full(1 + len(_PERCENTILES), np.nan)
    with np.errstate(all="ignore"):
        spread = Distribution(values[None, kept], None if chances is None else chances[kept])
        percentiles = spread.quantile(_PERCENTILES[None] / 100)[0][0]
        return np.append(spread.sd, -spread.mean_less(percentiles))
