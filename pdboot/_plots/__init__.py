"""Checks a request to plot a fit or a table, and hands it to one kind of plot."""

import importlib
import numbers
from typing import TYPE_CHECKING, Any

import numpy as np

from pdboot._pipeline.options import OPTIONS
from pdboot._plots import selection

if TYPE_CHECKING:
    from pdboot._results.fits import Fit
    from pdboot._results.reading import Reading

_OF_TABLES = ("forest", "band")
_OF_UNITS = ("influence", "jab")
_KINDS = (*_OF_TABLES, "hist", "qq", *_OF_UNITS)
_LABELS = 3


def plot(
    fit: "Fit",
    kind: str | None,
    ax: Any,
    n_labels: int | None,
    wanted: dict[str, Any],
    options: dict[str, Any],
) -> Any:
    _need_matplotlib()
    from pdboot._plots import canvas, replicates, units

    chosen = selection.choose(fit, wanted)
    if kind is None:
        kind = "hist" if len(chosen) == 1 else "forest"
    _check(fit, kind, n_labels, options)
    if kind in _OF_TABLES:
        color = False if kind == "forest" else None  # group= orders the rows by whole groups
        return of_table(fit._reading(chosen, options), kind, ax, None, color, None)
    shown = selection.shown(fit, chosen, options)
    results = len({estimate.identity for estimate in chosen})
    fix = selection.how_to_choose_one(fit, chosen)
    shape = "large" if kind in _OF_UNITS else "small"  # these have texts among their points
    axes = canvas.panels(ax, len(shown), fix, results, shape)
    for each, where in zip(shown, axes, strict=True):
        if kind in _OF_UNITS:
            draw = units.jab if kind == "jab" else units.influence
            draw(each, where, _LABELS if n_labels is None else n_labels)
        else:
            (replicates.hist if kind == "hist" else replicates.qq)(each, where)
    if ax is None and len(axes) > 1:
        canvas.share_legends(axes)
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def of_table(reading: "Reading", kind: str | None, ax: Any, x: Any, color: Any, null: Any) -> Any:
    _need_matplotlib()
    from pdboot._plots import tables

    return tables.draw(reading, kind, ax, x, color, null)


def _need_matplotlib() -> None:
    try:
        importlib.import_module("matplotlib")
    except ImportError as error:
        raise ImportError(
            "plots need matplotlib, the extra pdboot[plot]; run: pip install matplotlib"
        ) from error


def _check(fit: "Fit", kind: str, n_labels: Any, options: dict[str, Any]) -> None:
    if kind not in _KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, _KINDS))}, got {kind!r}")
    chosen = fit._job.options
    if kind == "jab" and not (chosen.scheme_type.has_jab and chosen.frequencies is None):
        raise ValueError(
            "kind='jab' needs replicates that lack a unit, and this is a survey, counted rows, "
            "another scheme or a jackknife fit; use .boot.fit with the ordinary scheme, or "
            "kind='influence'"
        )
    for_speed = [name for name, option in OPTIONS["boot"].items() if option.stage == "speed"]
    if kind in _OF_UNITS and (unused := [name for name in options if name not in for_speed]):
        raise TypeError(f"{unused[0]} does not apply to kind={kind!r}; leave it out")
    if n_labels is None:
        return
    if kind not in _OF_UNITS:
        raise TypeError(f"n_labels applies to kind='influence' and 'jab', not to {kind!r}")
    if isinstance(n_labels, bool) or not isinstance(n_labels, numbers.Integral):
        raise TypeError(f"n_labels must be a whole number such as {_LABELS}, got {n_labels!r}")
    if n_labels < 0:
        raise ValueError(f"n_labels must be at least 0, got {n_labels}")
