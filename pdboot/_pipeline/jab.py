"""The standard error without each unit, for jab_se: a closed form if there is one, else a count."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._inference import jab
from pdboot._inference.evidence import Evidence
from pdboot._inference.jab import Spreads, linear_variances
from pdboot._pipeline import jab_probes
from pdboot._pipeline.batches import Batch
from pdboot._pipeline.threads import Runner
from pdboot._schemes.base import MOST_WITHOUT_BLAS, Scheme
from pdboot._schemes.deletions import Deleted
from pdboot._schemes.design import Design
from pdboot._statistics.sample import TASK_DRAWS
from pdboot._typing import Floats

DELTA_FROM = 100  # units
_MANY = 2000  # units; among so many, a count is mostly noise
_STRAY = 0.1  # of the sway
_LEAST_DELTA = 0.02  # of se
_MOST_SWAY = 0.05  # of se, by deleting one unit
_TILT = 0.01  # standard errors
_MOST_TILTED = 2**21  # rows; the tilted sample doubles a call's memory
_UNITS_PER_RESAMPLE = 10  # past this, noise swamps even the corrected count
_MOST_FAILED = 0.01  # past this share, the control's known variance no longer applies
_MOST_VALUES = 2**20  # replicates or units, over the lanes counted at once

Delete = Callable[[], Deleted]  # the jackknife, which only some ways need


def spreads(e: Evidence, batch: Batch, kind: str, delete: Delete, runner: Runner) -> Spreads | None:
    """None where they are out of reach."""
    sample, design, se = e.sample, e.scheme.design, e.distribution.sd
    if kind == "plain":
        return counted(e, kind, delete, runner)
    if design.frequencies is not None:
        return _of_counted(e, delete)
    if e.statistic.function is not None and (design.block or _outnumbered(e, delete)):
        return _of_function(e, batch, delete, runner)
    if design.block:
        return _of_blocks(e, delete)
    if sample.linear:
        relative = linear_variances(delete().influence / se[:, None], design.strata)
        return Spreads(np.sqrt(relative, out=relative), np.zeros(len(se)), design.strata)

    if e.statistic.coefficients and (design.units >= _MANY or _outnumbered(e, delete)):
        # A count would be noise, and each coefficient would need a tilt of its own.
        return _linear(delete()) if delete().members is None else None

    closed = None
    if e.statistic.roughness != "smooth" or design.units >= DELTA_FROM:
        closed = sample.deleted_spreads()
    if closed is None and e.statistic.roughness == "smooth" and _outnumbered(e, delete):
        return _of_tilt(e, batch, delete, runner)
    return checked(e, closed, delete, runner)


def checked(e: Evidence, closed: Any, delete: Delete, runner: Runner) -> Spreads | None:
    """``Sample.deleted_spreads`` in the lanes where it holds, and a count in the others."""
    kind, se = "corrected", e.distribution.sd
    if closed is None:
        return counted(e, kind, delete, runner)
    relative, approximated = closed[0] / se[:, None], closed[1]
    noise = np.zeros(len(se))
    if approximated is not None:
        off = jab.disagrees(approximated, e.distribution)
        relative[off] = np.nan
        # The delta method also strays where one unit carries much of the error.
        sway = np.ptp(relative, axis=-1)
        swayed = off | (sway > _MOST_SWAY)
        if e.scheme.design.units >= _MANY:
            # Among many it strays by about as much as it does on all the data, which may be little.
            gap = np.abs(approximated - se) - 2 * e.distribution.sd_error
            swayed &= off | (gap > _STRAY * sway * se)
        if swayed.any() and (count := counted(e, kind, delete, runner)) is not None:
            better = swayed & (off | ~jab.of_spreads(count, se, kind)[1])
            relative[better], noise[better] = count.relative[better], count.noise[better]
    return Spreads(relative, noise, e.scheme.design.strata)


def _of_counted(e: Evidence, delete: Delete) -> Spreads | None:
    """Resamples count a row's observations but do not tell them apart, so only formulas serve."""
    design, closed = e.scheme.design, None if e.sample.linear else e.sample.deleted_spreads()
    if closed is None:
        smooth = e.statistic.roughness == "smooth" and e.statistic.function is None
        return _linear(delete()) if smooth else None
    holds = ~jab.disagrees(closed[1], e.distribution)
    relative = closed[0] / np.where(holds, closed[1], np.nan)[:, None]
    return Spreads(relative, np.zeros(len(relative)), design.strata, design.frequencies)


def _outnumbered(e: Evidence, delete: Delete) -> bool:
    """Whether the units are too many for the resamples to tell them apart."""
    listed = e.scheme.probabilities is not None
    return not listed and (not countable(e.scheme) or delete().members is not None)


def _of_tilt(e: Evidence, batch: Batch, delete: Delete, runner: Runner) -> Spreads | None:
    """The derivative of the delta method's variance, the sum of squared influences, by each unit.

    A unit adds its own square, and changes the others' influence. By the symmetry of second
    derivatives, the latter shows in its own influence once the weights are tilted along theirs.
    """
    statistic, design = batch.request.statistic, e.scheme.design
    if not (statistic.differentiable and e.sample.deletes_quickly) or design.rows > _MOST_TILTED:
        return None
    if not statistic.sample.deletes_weighted_rows_quickly or delete().members is not None:
        return None
    influence, (values, weights) = delete().influence, batch.values()
    size = _arrays.norm(influence)[:, None]
    own = np.nan_to_num(influence / size)
    tilt = 1 + _TILT * own
    weights = design.per_row(tilt) * (1.0 if weights is None else weights)
    tilted = statistic.sample.of_rows(statistic, design, batch.streams, values, weights)
    moved = tilted.deleted(runner.evaluate).influence / size / tilt - own
    relative = np.sqrt(linear_variances(own, design.strata) - 2 * moved / _TILT)
    return Spreads(np.where(size == 0, 1, relative), np.zeros(len(size)), design.strata)


def _of_function(e: Evidence, batch: Batch, delete: Delete, runner: Runner) -> Spreads | None:
    """From its linear part, in the outputs that prove smooth."""
    design = e.scheme.design
    if e.statistic.roughness != "smooth" or design.blocks.units < 3:
        return None
    grouped = delete().strata[-1] < design.blocks.units
    if grouped and not jab_probes.can_sample(e):
        return None
    if not (smooth := jab_probes.smooth(e, runner)).any():
        return None
    if grouped:
        found = jab_probes.sampled(e, delete(), batch.values()[0][0], runner)
    else:
        found = _linear(delete())
    relative = 1 + _damping(design) * (found.relative - 1)
    return found._replace(relative=np.where(smooth[:, None], relative, np.nan))


def _linear(deleted: Deleted) -> Spreads:
    influence, strata, counts = deleted.influence, deleted.strata, deleted.counts
    scaled = influence / _arrays.norm(influence, counts)[:, None]
    relative = np.sqrt(linear_variances(scaled, strata, counts))
    relative[~influence.any(axis=-1)] = 1
    return Spreads(relative, np.zeros(len(relative)), strata, counts)


def _damping(design: Design) -> float:
    """Overlapping blocks have two thirds of the separate ones' variance, and stationary ones
    about the same."""
    return 1 if design.block_kind == "stationary" or design.block <= 1 else np.sqrt(2 / 3)


def _of_blocks(e: Evidence, delete: Delete) -> Spreads | None:
    """From the jackknife's separate blocks, whose variance estimate is the noisier one."""
    design, closed = e.scheme.design, e.sample.deleted_spreads()
    strata = design.blocks.strata
    if closed is not None and closed[1] is not None:
        # Where the statistic is flat to first order, the delta method says nothing of its error.
        relative = closed[0] / np.where(closed[1] > _LEAST_DELTA * e.se, closed[1], np.nan)[:, None]
    else:
        rough = closed is None and e.statistic.roughness != "smooth"
        if rough or delete().strata[-1] < strata[-1]:
            return None
        relative = _linear(delete()).relative
    relative = 1 + _damping(design) * (relative - 1)
    if closed is not None and closed[1] is None:
        # A quantile's error also varies with the gaps between its neighbours, as if independent.
        gaps = closed[0] / (_arrays.norm(closed[0]) / np.sqrt(design.units))[:, None]
        relative = np.concatenate([relative, gaps], axis=-1)
        strata = np.append(strata, strata[-1] + design.units)
    return Spreads(relative, np.zeros(len(relative)), strata)


def countable(scheme: Scheme) -> bool:
    return scheme.design.units <= _UNITS_PER_RESAMPLE * scheme.size


def counted(e: Evidence, kind: str, delete: Delete, runner: Runner) -> Spreads | None:
    """From the replicates whose resamples lack each unit, by making the draws again."""
    scheme, influence = e.scheme, None
    if kind == "corrected" and scheme.probabilities is None:
        if _outnumbered(e, delete):
            return None
        influence = delete().influence
    mean, sd = e.distribution.mean_less(e.estimate), e.distribution.sd
    lanes, found = len(sd), []
    step = _MOST_VALUES // max(scheme.size, scheme.design.units)
    for span in _arrays.spans(0, lanes, step if len(scheme.streams) == 1 else lanes):
        some = slice(*span)
        t = (e.replicates[some] - e.estimate[some, None] - mean[some, None]) / sd[some, None]
        found.append(_count(scheme, t, None if influence is None else influence[some], runner))
    relative, noise, strata, _ = zip(*found, strict=True)
    return Spreads(np.concatenate(relative), np.concatenate(noise), strata[0])


def _count(scheme: Scheme, t: Floats, influence: Floats | None, runner: Runner) -> Spreads:
    """Given standardised replicates ``t``, NaN where they failed.

    With ``influence``, the replicates' linear part is a control variate: its variance without each
    unit is known, so only the remainder is estimated.
    """
    runner, strata, size = replace(runner, executor=None), scheme.design.strata, t.shape[-1]
    step = max(64, TASK_DRAWS // (len(t) * scheme.design.units))
    listed, finite = scheme.probabilities is not None, np.isfinite(t)
    terms = np.zeros((len(t), 4, size))  # each resample's weight, t, u and t squared less u squared
    weight, own, u, excess = terms.swapaxes(0, 1)
    weight[:] = finite
    np.copyto(own, t, where=finite)
    total, known = weight.sum(axis=-1, keepdims=True), np.zeros((len(t), 1))

    if influence is not None:
        influence = np.nan_to_num(influence / _arrays.magnitude(influence)[:, None])
        task = functools.partial(scheme.sums, influence[:, None])
        drawn = runner.collect(task, 0, size, step, threaded=True, cost=0)[:, 0]
        drawn -= _dot(drawn, weight) / total
        drawn *= weight
        slope = np.nan_to_num(_dot(own, drawn) / _dot(drawn, drawn))
        slope *= total >= (1 - _MOST_FAILED) * size
        np.multiply(drawn, slope, out=u)
        known = linear_variances(influence * slope, strata)

    np.multiply(own - u, own + u, out=excess)
    if scheme.probabilities is not None:
        terms *= scheme.probabilities
    task = functools.partial(_absent_sums, scheme, terms)
    sums = sum(runner.results(task, 0, size, step, threaded=True, cost=0))
    count, t_sum, u_sum, excess_sum = np.swapaxes(sums, 0, 1)
    divisor = count if listed else np.where(count > 1, count - 1, np.nan)
    variances = known + (excess_sum - (t_sum * t_sum - u_sum * u_sum) / count) / divisor

    share = _arrays.kept_share(strata)
    noise = np.zeros(len(t))
    if not listed:
        scatter = (_dot(excess, excess) / total - (_dot(excess, weight) / total) ** 2)[:, 0]
        noise = scatter / 4 * np.where(share > 0, share * (1 / count - 1 / total), 0).sum(axis=-1)
    return Spreads(np.where(share > 0, np.sqrt(np.maximum(variances, 0)), 1), noise, strata)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("lr,lr->l", first, second)[:, None]


def _absent_sums(scheme: Scheme, terms: Floats, start: int, stop: int) -> Floats:
    n_streams, units = len(scheme.streams), scheme.design.units
    out = np.zeros((n_streams, terms[..., 0].size // n_streams, units))
    step = max(scheme.chunk // (n_streams * units), 8, min(2 * out.shape[1], 512))
    for first, last in _arrays.spans(start, stop, step):
        part = np.ascontiguousarray(terms[..., first:last]).reshape(n_streams, -1, last - first)
        counts = scheme.multipliers(first, last)
        if scheme.compiled and out.shape[1] <= MOST_WITHOUT_BLAS:
            _kernels.reducing().absent_sums(counts, part, out)
        else:
            out += part @ (counts == 0).astype(np.float64)
    return out.reshape(*terms.shape[:2], units)
