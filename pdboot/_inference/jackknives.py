"""The three jackknives, and their result columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from pdboot import _arrays
from pdboot._engine import jackknife
from pdboot._engine.jackknife import Deleted
from pdboot._engine.listings import Subsets
from pdboot._engine.runner import Runner
from pdboot._engine.sample import Sample
from pdboot._inference import notes, summary
from pdboot._inference.evidence import known_notes, rounded_acceleration
from pdboot._inference.options import Options
from pdboot._statistics.base import Statistic, UserFunction
from pdboot._statistics.windows import Window
from pdboot._typing import Floats, Ints

_BIAS_ROUNDING = 1e-11  # standard errors


@dataclass(frozen=True, eq=False)
class Jackknife:
    estimate: Floats
    bias: Floats
    se: Floats
    acceleration: Floats
    rounding: Floats  # a smaller standard error is zero
    notes: Ints
    freedom: Any
    deleted: Deleted  # under delete-d, the subsets as one stratum
    leverage: Any  # a pseudovalue is the estimate less this multiple of a shift


def default_d(units: int) -> int:
    """Between sqrt(n) and n, as consistency for quantiles requires."""
    return int(np.clip(round(units ** (2 / 3)), 1, max(1, units - 1)))


def run(sample: Sample, options: Options, runner: Runner) -> Jackknife:
    found = _of_kind(sample, options, runner)
    return replace(found, notes=found.notes | size_notes(sample.statistic, found))


def size_notes(statistic: Statistic, found: Jackknife) -> Any:
    """Deletions are smaller than the data, and the bias multiplies any effect of size alone.

    A trimmed mean may then trim fewer rows, and a function may be a total.
    """
    if isinstance(statistic, Window) and statistic.trims:
        most = found.se / 2
    elif isinstance(statistic, UserFunction):
        most = 2 * found.se + found.rounding * found.deleted.shifts.shape[-1]
    else:
        return 0
    return notes.NONSMOOTH * ((np.abs(found.bias) > most) & (found.notes & summary.UNUSABLE == 0))


def _of_kind(sample: Sample, options: Options, runner: Runner) -> Jackknife:
    bits, rough = known_notes(sample), sample.statistic.roughness
    rounding = sample.statistic.precision * np.abs(sample.estimate)
    if (bits & summary.UNUSABLE).all():
        return _undefined(sample, bits, rounding)
    bits |= notes.NONSMOOTH * (
        rough == "extreme" or (rough, options.kind) == ("quantile", "delete-1")
    )
    if options.kind == "delete-d":
        return _delete_d(sample, options, runner, bits, rounding)
    if options.kind == "delete-1":
        return of_deleted(sample.estimate, sample.deleted(runner), rounding, bits, sample.freedom)
    influence, bias = sample.derivatives(runner)
    design = sample.design
    strata = design.deleting.strata
    share = _arrays.per_member(1 - 1 / np.diff(strata), strata)
    deleted = Deleted(-influence / np.where(share > 0, share, 1), strata, _blocks(sample))
    se, acceleration = _arrays.norm(influence), jackknife.acceleration(influence)
    return Jackknife(
        sample.estimate,
        bias,
        se,
        acceleration,
        rounding,
        bits,
        sample.freedom,
        deleted,
        _others(strata),
    )


def of_deleted(
    estimate: Floats, deleted: Deleted, rounding: Floats, bits: Ints, freedom: Any
) -> Jackknife:
    acceleration = rounded_acceleration(deleted, rounding)
    bias, se, leverage = deleted.bias(), deleted.standard_error(), _others(deleted.strata)
    return Jackknife(estimate, bias, se, acceleration, rounding, bits, freedom, deleted, leverage)


def _others(strata: Ints) -> Ints:
    return _arrays.per_member(np.diff(strata) - 1, strata)


def _blocks(sample: Sample) -> Ints | None:
    return sample.design.deleting.unit_of_row() if sample.design.block else None


def _undefined(sample: Sample, bits: Ints, rounding: Floats) -> Jackknife:
    strata = sample.design.deleting.strata
    deleted = Deleted(np.full((sample.lanes, strata[-1]), np.nan), strata, _blocks(sample))
    return of_deleted(sample.estimate, deleted, rounding, bits, 1)


def _delete_d(
    sample: Sample, options: Options, runner: Runner, bits: Ints, rounding: Floats
) -> Jackknife:
    design = sample.design
    d = options.d or default_d(design.units)
    if d >= design.units:
        return _undefined(sample, bits | notes.FEW_UNITS, rounding)
    plan = Subsets(design, sample.keys, sample.compiled, d, int(options.n_resamples))
    values = sample.run(plan, 0, plan.size, runner)
    shifts = values - sample.estimate[:, None]
    known = np.isfinite(shifts)
    count, leverage = np.count_nonzero(known, axis=-1), (design.units - d) / d
    mean = np.where(known, shifts, 0).sum(axis=-1) / count
    se = _arrays.norm(np.where(known, shifts - mean[:, None], 0)) * np.sqrt(leverage / count)
    bits = bits | notes.FAILED * (count < plan.size)
    acceleration = np.full(sample.lanes, np.nan)  # defined by single deletions
    subsets = Deleted(shifts, np.array([0, plan.size]), values=values)
    return Jackknife(
        sample.estimate,
        leverage * mean,
        se,
        acceleration,
        rounding,
        bits,
        sample.freedom,
        subsets,
        leverage,
    )


def summarise(j: Jackknife, options: Options, alphas: Floats | None = None) -> summary.Summary:
    sound = j.notes & summary.UNUSABLE == 0
    usable = sound & np.isfinite(j.se)
    constant = usable & (j.se <= j.rounding)
    failed = sound & ~usable & (j.notes & notes.FEW_UNITS == 0)
    bits = j.notes | notes.CONSTANT * constant | notes.FAILED * failed
    result = summary.blank(j.estimate, bits, options)
    se = np.where(constant, 0.0, np.where(usable, j.se, np.nan))
    noise = j.rounding * j.deleted.shifts.shape[-1] * constant + _BIAS_ROUNDING * se
    result["bias"] = np.where(usable, np.where(np.abs(j.bias) <= noise, 0.0, j.bias), np.nan)
    result["se"] = se
    alphas = summary.nominal_alphas(len(se), options) if alphas is None else alphas
    for variant, (method, _) in enumerate(options.variants):
        p = summary.tails(alphas[:, variant], options.alternative)
        t = (
            scipy.special.stdtrit(np.reshape(j.freedom, (-1, 1)), p)
            if method == "t"
            else scipy.special.ndtri(p)
        )
        bounds = j.estimate[:, None] + t * se[:, None]
        summary.put_bounds(result, variant, bounds, usable, options.alternative)
    if options.details:
        result["bias_corrected"] = j.estimate - result["bias"]
        result["acceleration"] = np.where(constant, 0.0, np.where(usable, j.acceleration, np.nan))
    return result
