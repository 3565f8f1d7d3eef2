"""``Fit.plot``: checks the request and hands it to one kind of plot."""

import importlib
import numbers
from typing import TYPE_CHECKING, Any

from pdboot._pipeline.options import OPTIONS
from pdboot._plots import selection

if TYPE_CHECKING:
    from pdboot._results.fits import Fit

_KINDS = ("forest", "hist", "qq", "influence", "jab")
_OF_UNITS = ("influence", "jab")
_LABELS = 3


def plot(
    fit: "Fit",
    kind: str | None,
    ax: Any,
    n_labels: int | None,
    wanted: dict[str, Any],
    options: dict[str, Any],
) -> Any:
    try:
        importlib.import_module("matplotlib")
    except ImportError as error:
        raise ImportError(
            "plots need matplotlib, the extra pdboot[plot]; run: pip install matplotlib"
        ) from error
    from pdboot._plots import forest, replicates, units

    chosen = selection.choose(fit, wanted)
    if kind is None:
        kind = "hist" if len(chosen) == 1 else "forest"
    _check(fit, kind, n_labels, options)
    if kind != "forest" and len(chosen) > 1:
        fix = selection.how_to_choose_one(fit, chosen)
        raise ValueError(f"kind={kind!r} shows one estimate, got {len(chosen)}; {fix}")
    shown = selection.shown(fit, chosen, options)
    if kind == "forest":
        return forest.forest(shown, ax)
    if kind in _OF_UNITS:
        draw = units.jab if kind == "jab" else units.influence
        return draw(shown[0], ax, _LABELS if n_labels is None else n_labels)
    return (replicates.hist if kind == "hist" else replicates.qq)(shown[0], ax)


def _check(fit: "Fit", kind: str, n_labels: Any, options: dict[str, Any]) -> None:
    if kind not in _KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, _KINDS))}, got {kind!r}")
    chosen = fit._job.options
    if kind == "jab" and not (chosen.scheme_type.has_jab and chosen.frequencies is None):
        raise ValueError(
            "kind='jab' needs replicates that lack a unit, and this is a weighted bootstrap or a "
            "jackknife fit; use .boot.fit with the ordinary scheme, or kind='influence'"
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
