"""The length that ``block="auto"`` gives each lane."""

from typing import TYPE_CHECKING

import numpy as np

from pdboot._pipeline.threads import SERIAL
from pdboot._schemes.blocks import best_lengths
from pdboot._schemes.deletions import MOST_GROUPS
from pdboot._schemes.jackknife import DeleteOne
from pdboot._typing import Ints

if TYPE_CHECKING:
    from pdboot._pipeline.batches import Batch


def of(batch: "Batch") -> Ints:
    """The longest that suits the columns read or the statistic's influence, unit by unit.

    The two can differ widely: returns are uncorrelated, but their squares, on which a standard
    deviation rests, are not.
    """
    with np.errstate(all="ignore"):
        lengths = _of_columns(batch)
        if batch.request.statistic.linear and batch.layout.weights is None:
            return lengths  # the column is the influence
        return np.maximum(lengths, _of_influence(batch, lengths))


def _of_columns(batch: "Batch") -> Ints:
    values, design = batch.values()[0], batch.own_design()
    if design.clusters is not None:
        known = np.isfinite(values)
        means = np.where(known, values, 0).sum(-1, keepdims=True) / known.sum(-1, keepdims=True)
        values = design.totals(np.where(known, values - means, 0))
    return best_lengths(values, batch.layout.block_kind).max(axis=1, initial=1)


def _of_influence(batch: "Batch", known: Ints) -> Ints:
    """Without a closed form, a long series is deleted in runs. A length from those is rough, and
    counts only if it is well above the ``known`` one."""
    sample, units = batch.request.statistic.sample.of(batch), batch.own_design().units
    if units < 3 or not sample.finite.any():
        return known
    run = 1 if sample.has_quick_deletions(sample.design) else -(-units // MOST_GROUPS)
    if run == 1:
        shifts = sample.deleted(SERIAL.evaluate).shifts
    else:
        runs = np.arange(units) // run
        scheme = DeleteOne(sample.design, sample.streams, False, units // run, runs)
        shifts = SERIAL.evaluate(sample, scheme) - sample.estimate[:, None]
    # An output that is constant but for rounding has no memory to measure.
    rounding = sample.statistic.precision * np.abs(sample.estimate) / units
    varies = np.fmax.reduce(shifts, axis=-1) - np.fmin.reduce(shifts, axis=-1) > rounding
    lengths = run * np.where(varies, best_lengths(shifts, batch.layout.block_kind), 1)
    lengths = lengths.reshape(len(known), -1).max(axis=-1, initial=1)
    return lengths if run == 1 else np.where(lengths > 1.5 * known + 2 * run, lengths, known)
