"""From the columns of a ``Survey`` to its checked weights and first stage, or replicates."""

import numpy as np
import pandas as pd

from pdboot._frontends import design_columns
from pdboot._frontends.lookup import Found
from pdboot._pipeline import blas
from pdboot._pipeline.survey import SurveyRule
from pdboot._schemes.replicate_weights import ReplicateWeights, mixture_of
from pdboot._schemes.survey_design import FirstStage
from pdboot._typing import Floats, Ints
from pdboot._warnings import warn

_TOTALLED = 8  # replicates
_MOST_OFF = 2  # times, between the totals of the replicates and of the weights


def first_stage(
    rule: SurveyRule, found: dict[str, Found], n_rows: int
) -> tuple[FirstStage, Floats]:
    """And the weights that its finite population corrections imply."""
    of_strata = [name for name, _ in found["strata"] if name is not None]
    if len([name for name, _ in found["cluster"] if name not in of_strata]) > 1:
        raise ValueError(
            "a Survey's cluster is one column, the units of the first stage; leave later stages "
            "out, as the variance between those units includes theirs"
        )
    every = np.ones(n_rows, bool)
    strata, clusters = (design_columns.codes(o, found[o], every) for o in ("strata", "cluster"))
    strata = np.zeros(n_rows, np.intp) if strata is None else strata
    units = np.arange(n_rows)
    if clusters is not None:
        units = pd.factorize(strata * (clusters.max() + 1) + clusters)[0]
    stratum = np.empty(units.max() + 1, np.intp)
    stratum[units] = strata
    sampled = _sampled_shares(rule, found["fpc"], strata, np.bincount(stratum))
    weights = 1 / np.where(sampled > 0, sampled, 1)
    return FirstStage.of(stratum, units, sampled), weights[strata]


def _sampled_shares(rule: SurveyRule, found: Found, strata: Ints, sizes: Ints) -> Floats:
    if rule.fpc is None and not found:
        return np.zeros(len(sizes))
    given = np.full(len(sizes), rule.fpc, float)
    if found:
        subject, values, by_row = design_columns.numbers("fpc", found, np.ones(len(strata), bool))
        given[strata] = by_row
        differs = ~np.isclose(by_row, given[strata], 1e-9, 0)
        fix = "it describes a stratum, so give all of a stratum's rows one value"
        design_columns.refuse(subject, differs, values, "differing", fix)
    if not ((given > 0) & (given < np.inf)).all():
        raise ValueError("fpc must be finite and above 0; leave it out for an infinite population")
    if (given <= 1).all():
        return given
    if (small := given < sizes).any():
        raise ValueError(
            f"fpc gives a population of {given[small][0]:g} to a stratum with {sizes[small][0]} "
            "sampled clusters, or rows if there are no clusters; give every stratum its "
            "population's size, or give every one its sampled share"
        )
    return sizes / given


def replicate_weights(found: Found, weights: Floats, copy: bool) -> ReplicateWeights:
    """Negative ones are allowed, as calibration makes some."""
    subjects, read = zip(*(design_columns.floats("replicates", *own) for own in found), strict=True)
    columns = [column.copy() if copy else np.ascontiguousarray(column) for column in read]
    mixture = mixture_of(columns)
    if not np.isfinite(mixture).all() or mixture[weights == 0].any():
        for subject, column, (_, values) in zip(subjects, columns, found, strict=True):
            fix = "every row needs a weight in every replicate, so fill in 0 where it has none"
            design_columns.refuse(subject, ~np.isfinite(column), values, "missing or infinite", fix)
            fix = "rows of weight 0 must have 0 in every replicate, so drop them or correct weights"
            design_columns.refuse(subject, (weights == 0) & (column != 0), values, "stray", fix)
    total = np.mean([column.sum() for column in columns[:_TOTALLED]])
    if not 1 / _MOST_OFF < (total + 1e-300) / (weights.sum() + 1e-300) < _MOST_OFF:
        warn(
            f"the replicates sum to about {total:.3g} and the weights to {weights.sum():.3g}, so "
            "the errors may be wrong; pass the full sample's weights, and if the replicates are "
            "only factors, multiply each by those first"
        )
    with blas.one_thread():  # once woken, its threads would spin on while ours run
        return ReplicateWeights.of(columns, weights, mixture, pads=not copy)
