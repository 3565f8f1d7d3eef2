"""The result columns of a batch, as arrays of (lanes,) or (lanes, methods x levels)."""

from typing import Any

import numpy as np

from pdboot._inference import auto, intervals, notes
from pdboot._inference.evidence import Evidence
from pdboot._inference.monte_carlo import bound_errors
from pdboot._inference.options import Options
from pdboot._typing import Array, Bools, Floats

Summary = dict[str, Array]

METHODS = intervals.METHODS | auto.METHODS
UNUSABLE = notes.EMPTY | notes.SINGLE | notes.NONFINITE
_COUNTS = ("n_resamples", "n_failed")


def blank(estimate: Floats, bits: Any, options: Options) -> Summary:
    """Estimates and notes, with everything else missing."""
    per_variant = ["ci_low", "ci_high"]
    per_lane = ["bias", "se", *["jab_se"] * (options.resampler == "boot")]
    if options.details:
        per_lane += ["bias_corrected", "acceleration"]
        if options.resampler == "boot":
            per_lane += ["z0", "mc_se"]
            per_variant += ["mc_low", "mc_high"]
    if options.contrast:
        per_variant.append("p_value")
    shape = (len(estimate), len(options.variants))
    summary = {name: np.full(len(estimate), np.nan) for name in per_lane}
    summary |= {name: np.full(shape, np.nan) for name in per_variant}
    if options.details and options.resampler == "boot":
        summary |= {name: np.zeros(shape, np.int64) for name in _COUNTS}
    summary["estimate"] = estimate
    summary["ci_method"] = np.empty(shape, object)
    summary["ci_method"][:] = [method for method, _ in options.variants]
    summary["note"] = np.zeros(shape, np.int64) + np.reshape(bits, (-1, 1))
    return summary


def tails(alpha: Floats, alternative: str) -> Floats:
    """The probabilities (lanes, 2) of the two bounds. The open side repeats the other."""
    low, high = {
        "two-sided": (alpha / 2, 1 - alpha / 2),
        "less": (1 - alpha, 1 - alpha),
        "greater": (alpha, alpha),
    }[alternative]
    return np.stack([low, high], axis=-1)


def put_bounds(summary: Summary, variant: int, bounds: Floats, usable: Bools, side: str) -> None:
    for end, (name, open_when, infinity) in enumerate(
        [("ci_low", "less", -np.inf), ("ci_high", "greater", np.inf)]
    ):
        values = infinity if side == open_when else bounds[:, end]
        summary[name][:, variant] = np.where(usable, values, np.nan)


def interval(e: Evidence, method: str, p: Floats) -> tuple[intervals.Bounds, Bools]:
    """The bounds, and the lanes that fell back to percentile ones."""
    found = METHODS[method](e, p)
    undefined = np.asarray(np.isnan(found.values).any(axis=-1))
    if undefined.any():
        spare = intervals.percentile(e, p)
        found = found._replace(
            values=np.where(undefined[:, None], spare.values, found.values),
            extreme=np.where(undefined[:, None], spare.extreme, found.extreme),
        )
    return found, undefined


def method_for(e: Evidence, method: str) -> str:
    return auto.choose(e) if method == "auto" else method


def monte_carlo_errors(e: Evidence, options: Options, alphas: Floats) -> Floats:
    """(lanes, variants, 2)."""
    wanted = [
        (method_for(e, method), tails(alphas[:, variant], options.alternative))
        for variant, (method, _) in enumerate(options.variants)
    ]
    return bound_errors(e, lambda part: np.stack([interval(part, *w)[0].values for w in wanted], 1))


def nominal_alphas(lanes: int, options: Options) -> Floats:
    return np.tile([1 - level for _, level in options.variants], (lanes, 1))


def constant_lanes(e: Evidence) -> Bools:
    spread = e.distribution
    return spread.high - spread.low <= e.statistic.precision * e.magnitude


def of_bootstrap(e: Evidence, options: Options, alphas: Floats | None = None) -> Summary:
    """``alphas`` (lanes, variants) replaces the nominal ones in simultaneous intervals."""
    summary = blank(e.estimate, e.notes, options)
    sound = e.notes & UNUSABLE == 0
    if not sound.any():
        return summary
    spread, size = e.distribution, e.replicates.shape[-1]
    usable = sound & (spread.size > 1) & np.isfinite(e.se)
    constant = usable & constant_lanes(e)
    varied = usable & ~constant
    bias = spread.mean_less(e.estimate)
    at_rest = constant & (np.abs(bias) <= 64 * e.tolerance)

    def settled(values: Any, zero: Bools = constant) -> Floats:
        return np.where(zero, 0.0, np.where(usable, values, np.nan))

    summary["bias"], summary["se"] = settled(bias, at_rest), settled(e.se)
    bits = notes.CONSTANT * constant | notes.FAILED * (sound & (spread.size < size))
    bits |= notes.NONFINITE * (sound & ~usable)
    bits |= notes.NONSMOOTH * (sound & (e.statistic.roughness == "extreme"))
    if options.jab:
        value, noisy = e.jab_se(options.jab) if varied.any() else (np.nan, False)
        summary["jab_se"] = settled(value)
        bits |= notes.JAB_NOISY * (varied & noisy)
    summary["note"] |= bits[:, None]

    alphas = nominal_alphas(len(bias), options) if alphas is None else alphas
    resting = np.where(at_rest, e.estimate, spread.low)[:, None]
    for variant, (asked, _) in enumerate(options.variants):
        method = method_for(e, asked)
        found, fell_back = intervals.Bounds(resting), np.zeros(len(bias), bool)
        if varied.any():
            found, fell_back = interval(e, method, tails(alphas[:, variant], options.alternative))
        bounds = np.broadcast_to(np.where(varied[:, None], found.values, resting), (len(bias), 2))
        put_bounds(summary, variant, bounds, usable, options.alternative)
        summary["ci_method"][:, variant] = method
        summary["ci_method"][varied & fell_back, variant] = "percentile"
        bits = notes.FALLBACK * fell_back | notes.FAILED * (found.failed > 0) | found.notes
        bits |= notes.EXTREME * np.broadcast_to(found.extreme, bounds.shape).any(axis=-1)
        bits |= notes.NONFINITE * ~np.isfinite(bounds).all(axis=-1)
        summary["note"][:, variant] |= bits * varied
        if options.details:
            summary["n_resamples"][:, variant] = size * sound
            summary["n_failed"][:, variant] = (size - spread.size) * sound + found.failed * varied

    if options.details:
        summary["bias_corrected"] = e.estimate - summary["bias"]
        summary["acceleration"], summary["z0"] = settled(e.acceleration), settled(e.z0)
        summary["mc_se"] = settled(spread.sd_error * (e.probabilities is None))
        errors = monte_carlo_errors(e, options, alphas) if varied.any() else np.zeros((1, 1, 2))
        for end, (name, bound) in enumerate([("mc_low", "ci_low"), ("mc_high", "ci_high")]):
            known = np.where(constant[:, None], 0.0, errors[..., end])
            summary[name] = np.where(np.isfinite(summary[bound]), known, np.nan)
    return summary
