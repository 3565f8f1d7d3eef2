"""The spread of the replicates whose resamples lack each unit: the jackknife-after-bootstrap."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._engine.plans import Plan
from pdboot._engine.runner import Runner
from pdboot._engine.sample import TASK_DRAWS
from pdboot._typing import Floats, Ints

_MOST_FAILED = 0.01  # past this share, the control's known variance no longer applies
_MOST_WITHOUT_BLAS = 24


class Spreads(NamedTuple):
    """Standard errors without each unit, as multiples of the standard error with all."""

    relative: Floats  # (lanes, units)
    noise: Floats  # (lanes,): what Monte Carlo error adds to their jackknife variance
    strata: Ints


def linear_variances(influence: Floats, strata: Ints) -> Floats:
    """The bootstrap variance of a sum of ``influence`` when each unit is never drawn."""
    sizes = np.diff(strata)
    gain = _arrays.per_member((sizes > 1) / np.maximum(sizes - 1, 1), strata)
    variances = influence * influence
    within = _arrays.segment_sums(variances, strata)
    variances *= -((1 + gain) ** 2)
    variances += within.sum(axis=-1, keepdims=True) + _arrays.per_member(within, strata) * gain
    return np.maximum(variances, 0, out=variances)


def counted_spreads(plan: Plan, t: Floats, influence: Floats | None, runner: Runner) -> Spreads:
    """From a pass over the resamples, given standardised replicates ``t`` (NaN where failed).

    With ``influence``, the replicates' linear part is a control variate: its variance without each
    unit is known, so only the remainder is estimated.
    """
    runner, strata, size = replace(runner, executor=None), plan.design.strata, t.shape[-1]
    step = max(64, TASK_DRAWS // (len(t) * plan.design.units))
    weight = np.isfinite(t) * (1.0 if plan.probabilities is None else plan.probabilities)
    total = weight.sum(axis=-1, keepdims=True)
    t = np.where(weight > 0, t, 0)

    u, known = np.zeros_like(t), np.zeros((len(t), 1))
    if influence is not None:
        influence = np.nan_to_num(influence / _arrays.magnitude(influence)[:, None])
        task = functools.partial(plan.sums, influence[:, None])
        u = runner.collect(task, 0, size, step, threaded=True, weight=0)[:, 0]
        u = (u - (u * weight).sum(axis=-1, keepdims=True) / total) * weight
        slope = np.nan_to_num((t * u).sum(axis=-1) / (u * u).sum(axis=-1))[:, None]
        slope *= total >= (1 - _MOST_FAILED) * size
        u, known = u * slope, linear_variances(influence * slope, strata)

    excess = t * t - u * u
    task = functools.partial(_absent_sums, plan, np.stack([weight, t, u, excess], axis=1), weight)
    sums = sum(runner.results(task, 0, size, step, threaded=True, weight=0))
    count, t_sum, u_sum, excess_sum = np.swapaxes(sums, 0, 1)
    divisor = count if plan.probabilities is not None else np.where(count > 1, count - 1, np.nan)
    variances = known + (excess_sum - (t_sum * t_sum - u_sum * u_sum) / count) / divisor

    share = _arrays.per_member(1 - 1 / np.diff(strata), strata)
    noise = np.zeros(len(t))
    if plan.probabilities is None:
        scatter = (excess * excess).sum(axis=-1) / total[:, 0] - (excess.sum(-1) / total[:, 0]) ** 2
        noise = scatter / 4 * np.where(share > 0, share * (1 / count - 1 / total), 0).sum(axis=-1)
    return Spreads(np.where(share > 0, np.sqrt(np.maximum(variances, 0)), 1), noise, strata)


def _absent_sums(plan: Plan, terms: Floats, weight: Floats, start: int, stop: int) -> Floats:
    n_keys, units = len(plan.keys), plan.design.units
    out = np.zeros((n_keys, terms[..., 0].size // n_keys, units))
    step = max(plan.chunk // (n_keys * units), 8, min(2 * out.shape[1], 512))
    for first, last in _arrays.spans(start, stop, step):
        part = terms[..., first:last].copy()
        part[:, 1:] *= weight[:, None, first:last]
        part, counts = part.reshape(n_keys, -1, last - first), plan.counts(first, last)
        if plan.compiled and out.shape[1] <= _MOST_WITHOUT_BLAS:
            _kernels.reducing().absent_sums(counts, part, out)
        else:
            out += part @ (counts == 0).astype(np.float64)
    return out.reshape(*terms.shape[:2], units)
