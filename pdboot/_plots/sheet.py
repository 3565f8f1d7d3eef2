"""A table's rows with the labels that a plot gives them, and their places on an axis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pdboot._plots import canvas, labels
from pdboot._plots.scales import Scale
from pdboot._typing import Floats, Ints

if TYPE_CHECKING:
    from pdboot._results.reading import Reading

VALUES = ["estimate", "ci_low", "ci_high"]
_COMPARED: dict[float | None, str] = {0: "difference from", 1: "ratio to"}


@dataclass(frozen=True, eq=False)
class Sheet:
    """The three lists hold columns of labels, each with a value for every row of the reading."""

    reading: "Reading"
    groups: list[pd.Series]  # what tells estimates apart within a panel, but for their colour
    colours: list[pd.Series]
    results: list[pd.Series]  # what tells panels apart
    null: float | None  # where the line of no effect goes

    @property
    def rows(self) -> pd.DataFrame:
        return self.reading.rows

    def parted(self, fields: list[pd.Series], among: Ints | None = None) -> list[Ints]:
        """The rows with each combination of labels, in order of appearance."""
        among = np.arange(len(self.rows)) if among is None else among
        codes = labels.codes_of([field.iloc[among] for field in fields], len(among))
        return [among[at] for at in pd.Series(codes).groupby(codes).indices.values()]

    def subject(self, at: Ints) -> str:
        """What these rows have in common, such as "mean of x"."""
        rows = self.rows.iloc[at]
        column, statistic, reference = (
            rows[name].iloc[0] if rows[name].nunique() == 1 else ""
            for name in ("column", "statistic", "reference")
        )
        text = labels.subject(statistic, column)
        if self.reading.has_terms and not column:
            text = f"{statistic} coefficient".strip()
        if "reference" not in self.reading.present:
            return text
        words = _COMPARED.get(self.reading.no_effect(), "against")
        return f"{text}, {words} {labels.short(reference) or 'the reference'}"

    def placed(self, at: Ints) -> tuple[Scale, Floats]:
        """One scale for these rows, and on it their estimates and bounds, as (rows, 3)."""
        units, values = self.rows["unit"].to_numpy()[at], self.rows[VALUES].to_numpy()[at]
        codes = np.array([id(unit) for unit in units])
        same = list(pd.Series(codes).groupby(codes).indices.values())
        scale = Scale.of([(units[own[0]], values[own]) for own in same])
        for own in same:
            values[own] = scale.place(units[own[0]], values[own])
        values[~np.isfinite(values[:, 0]), 0] = np.nan
        return scale, values

    def mark_null(self, line: Any, at: Ints) -> list[float]:
        """Draws with ``axvline`` or ``axhline``, and returns the values to keep in view."""
        kind = self.rows["unit"].iloc[at[0]].name
        if self.null is None or kind == "datetime" or (kind == "timedelta" and self.null):
            return []
        line(self.null, color=canvas.ink(), linewidth=0.8, linestyle="--", gid="null", zorder=1)
        return [self.null]


def names_of(fields: list[pd.Series], at: Any, room: int = 40) -> list[str]:
    """The labels of these rows, shortened but distinct."""
    most = max(16, room // max(1, len(fields)))
    levels = [labels.distinct(labels.of_field(field.iloc[at]), most) for field in fields]
    return [", ".join(name) for name in zip(*levels, strict=True)] or [""] * len(at)


def heading(fields: list[pd.Series]) -> str:
    return ", ".join(labels.short(labels.of_value(field.name)) for field in fields)


def limits(ax: Axes, which: str, values: Floats) -> tuple[float, float]:
    """Where the axis ends. It is held there if open intervals are to run to its edge."""
    finite, open_ended = values[np.isfinite(values)], np.isinf(values).any()
    across, ends = which == "x", getattr(ax, f"get_{which}lim")
    if not len(finite):
        return ends()
    ax.update_datalim([[finite.min()] * 2, [finite.max()] * 2], across, not across)
    getattr(ax, f"set_{which}margin")(0.15 if open_ended else 0.05)
    ax.autoscale_view(scalex=across, scaley=not across)
    if not open_ended:
        return -np.inf, np.inf
    first, last = getattr(ax, f"set_{which}lim")(ends())
    return min(first, last), max(first, last)
