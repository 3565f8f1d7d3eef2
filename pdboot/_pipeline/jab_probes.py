"""jab_se for a user's function where resamples cannot give it: from a few more deletions.

It is that of the function's linear part, so only a rough guide, and only for a smooth function.
"""

import numpy as np

from pdboot import _arrays
from pdboot._inference.evidence import Evidence
from pdboot._inference.jab import Spreads
from pdboot._pipeline.threads import Runner
from pdboot._random.stream import Purpose, word
from pdboot._schemes.deletions import Deleted
from pdboot._schemes.design import Design
from pdboot._schemes.jackknife import DeleteOne
from pdboot._typing import Bools, Floats, Ints

_SETS = 8  # of a sixteenth of the units each, in the probe for smoothness
_SINGLES, _FEW_VALUES = 32, 8
_LINEAR, _CURVED = 0.03, 0.25  # the share of a shift that the linear part may leave unexplained
_SAMPLED = 300, 600  # the least and the most single deletions


def _shifts(e: Evidence, sets: Ints, runner: Runner, blocks: bool = False) -> Floats:
    """How far deleting each row of ``sets`` moves the statistic."""
    design = e.scheme.design
    members = np.full(design.blocks.units if blocks else design.units, -1)
    members[sets] = np.arange(len(sets))[:, None]
    members = design.blocks.per_row(members) if blocks else members
    scheme = DeleteOne(design, e.sample.streams, False, len(sets), members)
    return runner.evaluate(e.sample, scheme) - e.estimate[:, None]


def _shuffled(e: Evidence, count: int) -> Ints:
    return np.argsort(word(word(e.sample.streams[:1], Purpose.GROUPING), np.arange(count)))


def smooth(e: Evidence, runner: Runner) -> Bools:
    """Whether deleting two sets of units moves it by about the sum of their own effects.

    A quantile's single deletions take only a few values. So do a rate's, but that is linear.
    """
    units = e.scheme.design.units
    if units < 2 * _SETS:
        return np.zeros(len(e.estimate), bool)
    order = _shuffled(e, units)
    sets = order[: units // (2 * _SETS) * _SETS].reshape(_SETS, -1)
    if e.scheme.design.block:  # separate runs, as scattered gaps would disturb a function of order
        sets = np.arange(2 * sets.size).reshape(2 * _SETS, -1)[::2]
    apart = _shifts(e, sets, runner)
    pairs = np.hstack([sets, np.roll(sets, 1, axis=0)])
    together = np.hstack([_shifts(e, pair[None], runner) for pair in pairs])
    both = np.stack([apart + np.roll(apart, 1, axis=-1), together])
    both -= both.mean(axis=-1, keepdims=True)
    correlation = (both / _arrays.norm(both)[..., None]).prod(axis=0).sum(axis=-1)

    singles = np.sort(_shifts(e, order[-_SINGLES:, None], runner))
    values = 1 + np.count_nonzero(np.diff(singles) > e.tolerance[:, None], axis=-1)
    return 1 - correlation**2 < np.where(values > _FEW_VALUES, _CURVED, _LINEAR) ** 2


def _suspects(design: Design, grouped: Deleted, values: Floats, count: int) -> Ints:
    """The units whose ``values`` (columns, rows) lie farthest out or, for a function of whole
    rows, the members of the groups whose deletion moved it most."""
    if len(values):
        gaps = np.abs(values - np.median(values, axis=-1, keepdims=True))
        scores = np.nan_to_num(gaps / _arrays.norm(gaps)[:, None]).max(axis=0)
        return np.argsort(design.jackknife_design.totals(scores), kind="stable")[-count:]
    members, edges = np.asarray(grouped.members), design.blocks.clusters
    groups, pulls = members if edges is None else members[edges[:-1]], np.abs(grouped.influence)
    strongest = np.argsort(-np.fmax.reduce(pulls / _arrays.norm(pulls)[:, None], axis=0))
    affordable = np.cumsum(np.bincount(groups)[strongest]) <= count
    return np.flatnonzero(np.isin(groups, strongest[affordable]))


def sampled(e: Evidence, grouped: Deleted, values: Floats, runner: Runner) -> Spreads:
    """From the single deletions of likely outliers, and of random units that stand for the rest."""
    design = e.scheme.design
    count, units = int(np.clip(e.scheme.size // 10, *_SAMPLED)), design.blocks.units
    sure, order = _suspects(design, grouped, values, count // 2), _shuffled(e, units)
    others = order[~np.isin(order, sure)][: count - len(sure)]
    chosen = np.concatenate([sure, others])
    weights = np.repeat([1, (units - len(sure)) / len(others)], [len(sure), len(others)])

    shifts = _shifts(e, chosen[:, None], runner, blocks=True)
    strata = np.searchsorted(design.blocks.strata, chosen, "right")
    for same in _arrays.classes(strata):
        shifts[:, same] -= (shifts[:, same] @ weights[same] / weights[same].sum())[:, None]
    squares = (shifts / _arrays.magnitude(shifts)[:, None]) ** 2
    moves = (np.sqrt(1 + 1 / units - squares / (squares @ weights)[:, None]) - 1) * np.sqrt(
        weights / 2
    )
    # Each both ways, so that their plain mean stays at 1.
    relative = 1 + np.concatenate([moves, -moves], axis=-1)
    return Spreads(relative, np.zeros(len(relative)), np.array([0, 2 * len(chosen)]))


def can_sample(e: Evidence) -> bool:
    """Each stratum must get enough of the deletions to show its own spread."""
    return len(e.scheme.design.strata) - 1 <= _SAMPLED[0] // 10
