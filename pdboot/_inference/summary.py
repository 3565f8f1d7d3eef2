"""From evidence to the result columns, as arrays of (lanes,) or (lanes, variants).

A variant is one method at one level.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from pdboot import _notes
from pdboot._inference import intervals, methods, monte_carlo, p_values
from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._inference.methods import INTERVALS
from pdboot._typing import Array, Bools, Floats

if TYPE_CHECKING:
    from pdboot._pipeline.options import Options

Summary = dict[str, Array]

_PER_VARIANT = ("ci_low", "ci_high", "p_value", "mc_low", "mc_high")
_COUNTS = ("n_resamples", "n_failed")


def blank(estimate: Floats, notes: Any, options: "Options") -> Summary:
    """Estimates and notes, with everything else missing."""
    shape = (len(estimate), len(options.variants))
    summary = {
        name: np.zeros(shape, np.int64)
        if name in _COUNTS
        else np.full(shape if name in _PER_VARIANT else shape[0], np.nan)
        for name in options.columns
    }
    summary["estimate"] = estimate
    summary["ci_method"] = np.empty(shape, object)
    summary["ci_method"][:] = [method for method, _ in options.variants]
    summary["note"] = np.zeros(shape, np.int64) + np.reshape(notes, (-1, 1))
    return summary


def nominal_alphas(lanes: int, options: "Options") -> Floats:
    return np.tile([1 - level for _, level in options.variants], (lanes, 1))


def summarise(e: Evidence, options: "Options", alphas: Floats | None = None) -> Summary:
    """``alphas`` (lanes, variants) replaces the nominal ones in simultaneous intervals."""
    summary = blank(e.estimate, e.notes, options)
    if not e.sound.any():
        return summary
    summary["bias"], summary["se"], notes, _ = e.errors
    notes = notes | _notes.where((e.se == 0) & (not e.statistic.counts), _notes.CONSTANT)
    rough = e.statistic.roughness in e.scheme.fails_on
    notes |= _notes.where(e.sound & rough, _notes.NONSMOOTH)
    if options.jab_kind:
        value, noisy = e.jab or (np.nan, False)
        summary["jab_se"] = _settled(e, value)
        notes |= _notes.where(e.varied & noisy, _notes.JAB_NOISY)
    summary["note"] |= notes[:, None]

    alphas = nominal_alphas(len(e.se), options) if alphas is None else alphas
    for variant, (method, _) in enumerate(options.variants):
        found = _variant(e, methods.resolved(method, e), alphas[:, variant], options)
        summary["note"][:, variant] |= found.pop("note")
        for name in found.keys() & summary.keys():
            summary[name][:, variant] = found[name]

    if "acceleration" in summary:
        summary["bias_corrected"] = e.estimate - summary["bias"]
        summary["acceleration"] = _settled(e, e.acceleration)
    if "mc_se" in summary:
        summary["z0"] = _settled(e, e.z0)
        listed = e.scheme.probabilities is not None
        summary["mc_se"] = _settled(e, 0.0 if listed else e.distribution.sd_error)
        errors = bound_errors(e, options, alphas) if e.varied.any() else np.zeros((1, 1, 2))
        for end, (name, bound) in enumerate([("mc_low", "ci_low"), ("mc_high", "ci_high")]):
            known = np.where(e.se[:, None] == 0, 0.0, errors[..., end])
            summary[name] = np.where(np.isfinite(summary[bound]), known, np.nan)
    return summary


def _settled(e: Evidence, values: Any) -> Floats:
    """Zero where the statistic is constant, and missing where it has no standard error."""
    return np.where(e.varied, values, e.se)


def _variant(e: Evidence, method: str, alpha: Floats, options: "Options") -> Summary:
    resting = np.where(e.se == 0, e.estimate + e.errors.offset, np.nan)[:, None]
    found, fell_back = Bounds(resting), np.zeros(len(resting), bool)
    if e.varied.any():
        found, fell_back = _bounds(e, method, _tails(alpha, options.alternative))
    bounds = np.where(e.varied[:, None], found.values, resting) * np.ones(2)
    notes = _notes.where(fell_back, _notes.FALLBACK) | found.notes
    notes |= _notes.where(found.failed > 0, _notes.FAILED)
    notes |= _notes.where(np.broadcast_to(found.extreme, bounds.shape).any(-1), _notes.EXTREME)
    notes |= _notes.where(~np.isfinite(bounds).all(axis=-1), _notes.NONFINITE)
    if options.alternative == "less":
        bounds[e.se >= 0, 0] = -np.inf
    elif options.alternative == "greater":
        bounds[e.se >= 0, 1] = np.inf
    columns = {"ci_low": bounds[:, 0], "ci_high": bounds[:, 1], "note": notes * e.varied}
    columns["ci_method"] = np.where(fell_back, "percentile", method).astype(object)
    if "n_failed" in options.columns:
        size = e.replicates.shape[-1]
        columns["n_resamples"] = size * e.sound
        columns["n_failed"] = (size - e.distribution.size) * e.sound + found.failed * e.varied
    if "p_value" in options.columns:
        interval = INTERVALS[method]
        if interval.tails is None:
            sides = p_values.inverted(e, interval.bounds, options.tested, fell_back)
        else:
            sides = p_values.closed(e, interval.tails, options.tested)
        p = p_values.for_alternative(sides, options.alternative)
        columns["p_value"] = np.where(np.isnan(e.se), np.nan, p)
    return columns


def _tails(alpha: Floats, alternative: str) -> Floats:
    """The probabilities (lanes, 2) of the two bounds. The open side repeats the other."""
    if alternative == "two-sided":
        return np.stack([alpha / 2, 1 - alpha / 2], axis=-1)
    return np.stack([1 - alpha if alternative == "less" else alpha] * 2, axis=-1)


def _bounds(e: Evidence, method: str, p: Floats) -> tuple[Bounds, Bools]:
    """The bounds, and the lanes that fell back to percentile ones."""
    found = INTERVALS[method].bounds(e, p)
    undefined = np.isnan(found.values).any(axis=-1) & e.varied
    if undefined.any():
        values, extreme = intervals.percentile(e, p)[:2]
        found = found._replace(values=np.where(undefined[:, None], values, found.values))
        found = found._replace(extreme=np.where(undefined[:, None], extreme, found.extreme))
    return found, undefined


def bound_errors(e: Evidence, options: "Options", alphas: Floats) -> Floats:
    """The bounds' Monte Carlo errors, as (lanes, variants, 2)."""
    asked = [
        (methods.resolved(method, e), _tails(alphas[:, variant], options.alternative))
        for variant, (method, _) in enumerate(options.variants)
    ]
    return monte_carlo.errors(
        e, lambda half: np.stack([_bounds(half, *a)[0].values for a in asked], 1)
    )
