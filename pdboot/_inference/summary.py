"""From evidence to the result columns, as arrays of (lanes,) or (lanes, variants).

A variant is one method at one level.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from pdboot import _notes
from pdboot._inference import doubts, intervals, methods, monte_carlo, mover, p_values, shares
from pdboot._inference.evidence import Evidence
from pdboot._inference.intervals import Bounds
from pdboot._inference.methods import INTERVALS
from pdboot._typing import Array, Bools, Floats, Ints

if TYPE_CHECKING:
    from pdboot._pipeline.options import Options

Summary = dict[str, Array]

_PER_VARIANT = ("ci_low", "ci_high", "p_value", "mc_low", "mc_high")
_ADJUSTED = 0.9  # a family that leaves more of alpha is as good as a single result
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
    return np.array([[1 - level for _, level in options.variants]]).repeat(lanes, axis=0)


def summarise(e: Evidence, options: "Options", alphas: Floats | None = None) -> Summary:
    """``alphas`` (lanes, variants) replaces the nominal ones in simultaneous intervals."""
    summary = blank(e.estimate, e.notes, options)
    if not e.sound.any() and not (methods.combines(options.method) and mover.has_arms(e).any()):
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
    for variant, (method, level) in enumerate(options.variants):
        for chosen, lanes in methods.resolved(method, e).items():
            found = _variant(e, chosen, alpha := alphas[:, variant], options)
            if options.simultaneous:
                tail = alpha / 2 if options.alternative == "two-sided" else alpha
                adjusted = e.varied & (alpha < (1 - level) * _ADJUSTED)
                found["note"] |= doubts.in_far_tails(e, INTERVALS[chosen].allows, tail) * adjusted
            found["note"] |= summary["note"][:, variant] & ~found.pop("mended")
            for name in found.keys() & summary.keys():
                np.copyto(summary[name][:, variant], found[name], where=lanes)

    if "acceleration" in summary:
        summary["bias_corrected"] = e.estimate - summary["bias"]
        summary["acceleration"] = _settled(e, e.acceleration)
    if "mc_se" in summary and e.scheme.random:
        summary["z0"] = _settled(e, e.z0)
        listed = e.scheme.probabilities is not None
        summary["mc_se"] = _settled(e, 0.0 if listed else e.distribution.sd_error)
        errors = bound_errors(e, options, alphas) if e.varied.any() else np.zeros((1, 1, 2))
        for end, (name, bound) in enumerate([("mc_low", "ci_low"), ("mc_high", "ci_high")]):
            known = np.where(e.se[:, None] == 0, 0.0, errors[..., end])
            summary[name] = np.where(np.isfinite(summary[bound]), known, np.nan)
    return summary


def jointly(
    e: Evidence, options: "Options", joint: p_values.Joint | None, families: Ints
) -> Summary:
    """With the levels and p-values adjusted over each lane's family, if there is a ``joint``."""
    if joint is None:
        return summarise(e, options)
    summary = summarise(e, options, joint.alphas(families, nominal_alphas(len(families), options)))
    if "p_value" in summary:
        summary["p_value"] = joint.p_values(families, summary["p_value"])
    return summary


def _settled(e: Evidence, values: Any) -> Floats:
    """Zero where the statistic is constant, and missing where it has no standard error."""
    return np.where(e.varied, values, e.se)


def _variant(e: Evidence, method: str, alpha: Floats, options: "Options") -> Summary:
    found, fell_back, active = _bounds(e, method, _tails(alpha, options.alternative))
    bounds, known = found.values, active | (e.se == 0)
    notes = _notes_on(e, method, found, fell_back)
    of_bounds = _notes.where(found.extreme, _notes.EXTREME)
    of_bounds = of_bounds | _notes.where(~np.isfinite(bounds), _notes.NONFINITE)
    notes |= of_bounds[:, 0] | of_bounds[:, 1]
    if options.alternative == "less":
        bounds[known, 0] = -np.inf
    elif options.alternative == "greater":
        bounds[known, 1] = np.inf
    columns = {"ci_low": bounds[:, 0], "ci_high": bounds[:, 1], "note": notes * active}
    columns["mended"] = found.mended * active
    columns["ci_method"] = np.array([method, "percentile"], object).take(fell_back)
    if "n_failed" in options.columns:
        size = e.replicates.shape[-1]
        columns["n_resamples"] = size * e.sound
        columns["n_failed"] = (size - e.distribution.size) * e.sound + found.failed * e.varied
    if "p_value" in options.columns:
        sides = _p_values(e, INTERVALS[method], options.tested, fell_back | known & ~active)
        p = p_values.for_alternative(sides, options.alternative)
        columns["p_value"] = np.where(known, p, np.nan)
    return columns


def _notes_on(e: Evidence, method: str, found: Bounds, fell_back: Bools) -> Any:
    """Those that hold at every level. Each judges the method that was really used."""
    interval = INTERVALS[method]
    notes = doubts.unstable(e, interval.allows) | found.notes
    if fell_back.any():
        notes |= (doubts.unstable(e, doubts.Allows.NOTHING) | _notes.FALLBACK) * fell_back
    # An extreme's replicates all lie on one side, and only their reflection lies on the right one.
    notes |= _notes.where(e.statistic.only_extremes and method != "basic", _notes.NONSMOOTH)
    notes |= doubts.biased(e) * (interval.resampled | fell_back)
    return notes | _notes.where(found.failed > 0, _notes.FAILED)


def _p_values(e: Evidence, interval: methods.Interval, null: float, plain: Bools) -> Floats:
    """Of each tail. Resamples resolve none below 1 / (B + 1)."""
    if interval.tails is not None:
        return p_values.closed(e, interval.tails, null)
    if interval.tests is not None:
        flat = p_values.closed(e, p_values.normal_tails, null)
        return np.where(plain[:, None], flat, interval.tests(e, null)) if e.varied.any() else flat
    size = np.where(interval.resampled | plain, e.distribution.size, e.replicates.shape[-1])
    least = np.where(interval.unlimited & ~plain, 0, 1 / (size + 1))
    return np.maximum(p_values.inverted(e, interval.bounds, null, plain), least[:, None])


def _tails(alpha: Floats, alternative: str) -> Floats:
    """The probabilities (lanes, 2) of the two bounds. The open side repeats the other."""
    if alternative == "two-sided":
        return np.array([alpha / 2, 1 - alpha / 2]).T
    return np.array([1 - alpha if alternative == "less" else alpha] * 2).T


def _bounds(e: Evidence, method: str, p: Floats) -> tuple[Bounds, Bools, Bools]:
    """The bounds, the lanes that fell back to percentile ones, and all that have an interval."""
    interval = INTERVALS[method]
    active = e.varied if interval.beyond is None else e.varied | interval.beyond(e)
    resting = np.where(e.se == 0, e.estimate + e.errors.offset, np.nan)[:, None]
    if not active.any():
        return Bounds(resting.repeat(p.shape[-1], axis=-1)), active, active
    found = interval.bounds(e, p)
    values, extreme = found[:2]
    undefined = np.isnan(values).any(axis=-1) & e.varied
    if undefined.any():
        plain = intervals.percentile(e, p)
        values = np.where(undefined[:, None], plain.values, values)
        extreme = np.where(undefined[:, None], plain.extreme, extreme)
    values = np.where(active[:, None], values, resting)
    return found._replace(values=values, extreme=extreme), undefined, active


def _resolved_bounds(e: Evidence, chosen: dict[str, Any], p: Floats) -> Floats:
    values = np.empty(p.shape)
    for method, lanes in chosen.items():
        np.copyto(values, _bounds(e, method, p)[0].values, where=np.reshape(lanes, (-1, 1)))
    return values


def bound_errors(e: Evidence, options: "Options", alphas: Floats) -> Floats:
    """The bounds' Monte Carlo errors, as (lanes, variants, 2)."""
    asked = [
        (methods.resolved(method, e), _tails(alphas[:, variant], options.alternative))
        for variant, (method, _) in enumerate(options.variants)
    ]
    return monte_carlo.errors(
        e, lambda half: np.stack([_resolved_bounds(half, *a) for a in asked], 1)
    )


def arms(e: Evidence) -> mover.Arms:
    """Of the intervals that ``"auto"`` gives one side of a contrast."""
    tails, lanes = mover.grid()[0], len(e.estimate)
    p = np.tile(np.concatenate([tails, 1 - tails]), (lanes, 1))
    values, extreme, notes = np.empty(p.shape), np.empty(p.shape, bool), np.zeros(lanes, np.int64)
    for method, own in methods.resolved("auto", e).items():
        found, fell_back, active = _bounds(e, method, p)
        np.copyto(values, found.values, where=own[:, None])
        np.copyto(extreme, found.extreme & active[:, None], where=own[:, None])
        notes |= _notes_on(e, method, found, fell_back) * (own & active)
    lengths = (values - e.estimate[:, None]).reshape(lanes, 2, -1) * np.array([[-1], [1]])
    lengths = np.maximum.accumulate(np.maximum(lengths, 0), axis=-1)
    return mover.Arms(lengths, extreme.reshape(lengths.shape), notes, shares.is_share(e))
