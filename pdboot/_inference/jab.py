"""The jackknife-after-bootstrap standard error: a closed form if there is one, else a count."""

from typing import Any, Protocol

import numpy as np

from pdboot import _arrays
from pdboot._engine.absence import Spreads, counted_spreads, linear_variances
from pdboot._engine.jackknife import Deleted
from pdboot._engine.plans import Plan
from pdboot._engine.runner import Runner
from pdboot._engine.sample import Sample
from pdboot._inference.distribution import Distribution
from pdboot._statistics.base import UserFunction
from pdboot._typing import Bools, Floats, Ints

DELTA_FROM = 100  # units
_DELTA_AGREEMENT = 0.04
_MOST_SWAY = 0.05  # of se, by deleting one unit
_UNITS_PER_RESAMPLE = 10  # past this, noise swamps even the corrected count
_MOST_SCATTER = 0.15  # of jab_se squared, so about 7.5% of jab_se
_ROUNDING = 1e-13  # of se squared
_NOISE_ERROR = 0.03  # the formula for the expected noise is itself approximate


class Counted(Protocol):
    """What a pass over the resamples needs."""

    runner: Runner

    @property
    def plan(self) -> Plan: ...
    @property
    def deleted(self) -> Deleted: ...
    @property
    def distribution(self) -> Distribution: ...
    def standardised(self) -> Floats: ...


class Sampled(Counted, Protocol):
    sample: Sample


def standardised(replicates: Floats, estimate: Floats, distribution: Distribution) -> Floats:
    centred = replicates - estimate[:, None] - distribution.mean_less(estimate)[:, None]
    return centred / distribution.sd[:, None]


def spreads(evidence: Sampled, kind: str) -> Spreads | None:
    """Each unit's standard error with it deleted, or None where that is out of reach."""
    sample, se = evidence.sample, evidence.distribution.sd
    design = sample.design
    if kind == "plain":
        return counted(evidence, kind)
    if design.block:
        return _of_blocks(evidence)
    if sample.linear:
        relative = linear_variances(evidence.deleted.influence / se[:, None], design.strata)
        return Spreads(np.sqrt(relative, out=relative), np.zeros(len(se)), design.strata)

    closed = None
    if sample.statistic.roughness != "smooth" or design.units >= DELTA_FROM:
        closed = sample.deleted_spreads()
    if closed is None:
        return counted(evidence, kind)
    relative, approximated = closed[0] / se[:, None], closed[1]
    noise = np.zeros(len(se))
    if approximated is not None:
        off = disagrees(approximated, evidence.distribution)
        relative[off] = np.nan
        # The delta method also strays where one unit carries much of the error.
        swayed = off | (np.ptp(relative, axis=-1) > _MOST_SWAY)
        if swayed.any() and (count := counted(evidence, kind)) is not None:
            better = swayed & (off | ~combine(count, se, kind)[1])
            relative[better], noise[better] = count.relative[better], count.noise[better]
    return Spreads(relative, noise, design.strata)


def disagrees(approximated: Floats, distribution: Distribution) -> Bools:
    """The delta method stands in for the bootstrap only where the two agree on all the data."""
    se = distribution.sd
    return np.abs(approximated - se) > _DELTA_AGREEMENT * se + 3 * distribution.sd_error


def countable(units: int, resamples: int) -> bool:
    return units <= _UNITS_PER_RESAMPLE * resamples


def counted(evidence: Counted, kind: str) -> Spreads | None:
    plan, influence = evidence.plan, None
    if kind == "corrected" and plan.probabilities is None:
        size = evidence.distribution.values.shape[-1]
        if not countable(plan.design.units, size) or evidence.deleted.members is not None:
            return None
        influence = evidence.deleted.influence
    return counted_spreads(plan, evidence.standardised(), influence, evidence.runner)


def _of_blocks(evidence: Sampled) -> Spreads | None:
    """From the jackknife's separate blocks, whose variance estimate is the noisier one.

    Overlapping blocks have two thirds of its variance, and stationary ones about the same.
    """
    sample = evidence.sample
    design, strata = sample.design, sample.design.deleting.strata
    closed = sample.deleted_spreads()
    if closed is not None and closed[1] is not None:
        relative = closed[0] / closed[1][:, None]
    else:
        # A function may be rough in ways that no closed form here would see.
        rough = closed is None and sample.statistic.roughness != "smooth"
        if (
            rough
            or isinstance(sample.statistic, UserFunction)
            or evidence.deleted.strata[-1] < strata[-1]
        ):
            return None
        influence = evidence.deleted.influence
        relative = np.sqrt(linear_variances(influence / _arrays.norm(influence)[:, None], strata))
        relative[~influence.any(axis=-1)] = 1
    damping = 1 if design.block_kind == "stationary" or design.block == 1 else np.sqrt(2 / 3)
    relative = 1 + damping * (relative - 1)
    if closed is not None and closed[1] is None:
        # A quantile's error also varies with the gaps between its neighbours, as if independent.
        gaps = closed[0] / (_arrays.norm(closed[0]) / np.sqrt(design.units))[:, None]
        relative, strata = (
            np.concatenate([relative, gaps], axis=-1),
            np.append(strata, strata[-1] + design.units),
        )
    return Spreads(relative, np.zeros(len(relative)), strata)


def combine(found: Spreads | None, se: Floats, kind: str) -> tuple[Floats, Any]:
    """The jackknife of the spreads, and where Monte Carlo noise leaves it unresolved."""
    if found is None:
        return np.full(len(se), np.nan), np.ones(len(se), bool)
    total, noise = _jackknife_variance(found.relative, found.strata), found.noise
    rounding = total + np.abs(noise) < _ROUNDING
    total, noise = np.where(rounding, 0, total), np.where(rounding, 0, noise)
    if kind == "plain":
        return se * np.sqrt(total), ~(noise <= total / 2)
    signal, units = total - noise, found.relative.shape[-1]
    scatter = np.sqrt((2 * noise + 4 * signal) * noise / units + (_NOISE_ERROR * noise) ** 2)
    resolved = scatter <= _MOST_SCATTER * signal
    return np.where(resolved, se * np.sqrt(signal), np.nan), ~resolved


def _jackknife_variance(values: Floats, strata: Ints) -> Floats:
    squares = _arrays.deviations(values, strata)
    squares *= squares
    return _arrays.segment_sums(squares, strata) @ (1 - 1 / np.diff(strata))
