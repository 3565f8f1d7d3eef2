"""From the values of the design options to a checked layout."""

import dataclasses

import numpy as np
import pandas as pd

from pdboot._frontends import design_columns, surveys
from pdboot._frontends.keys import key_hashes
from pdboot._frontends.lookup import Found
from pdboot._pipeline.job import Layout
from pdboot._pipeline.matching import Matching
from pdboot._pipeline.options import Options
from pdboot._random.stream import group_keys
from pdboot._typing import Bools, Ints


def layout_of(
    n_rows: int,
    codes: Ints | None,
    keys: pd.DataFrame,
    found: dict[str, Found],
    options: Options,
    matching: Matching | None = None,
    copy: bool = False,
) -> Layout:
    """``found`` holds each design option's values. Rows outside every group are not checked.

    With ``copy``, later changes to the user's data cannot reach the layout.
    """
    if options.survey is not None:
        return _of_survey(n_rows, codes, len(keys), found, options, copy)
    used, frequencies = np.ones(n_rows, bool) if codes is None else codes >= 0, None
    if found["frequencies"]:
        frequencies = design_columns.frequencies(found["frequencies"], used)
        used = frequencies > 0
        codes = np.where(used, 0 if codes is None else codes, -1)
    layout = Layout(
        n_rows=n_rows,
        codes=codes,
        # The jackknife draws nothing, but its streams still tell paired groups from others.
        streams=group_keys(options.rng or 0, key_hashes(keys)),
        strata=design_columns.codes("strata", found["strata"], used),
        clusters=design_columns.codes("cluster", found["cluster"], used, bool(options.block)),
        weights=design_columns.weights(found["weights"], used),
        block=options.block or 0,
        block_kind=options.block_kind,
        skipna=options.skipna,
        frequencies=frequencies,
        factors=_factors(found["cluster"], used) if options.scheme == "pigeonhole" else None,
    )
    if matching is not None:
        layout = dataclasses.replace(layout, leaders=matching.leaders(layout, options.paired))
    if layout.strata is not None and layout.clusters is not None:
        _check_nesting(layout, found, used)
    return layout


def _of_survey(
    n_rows: int,
    codes: Ints | None,
    n_groups: int,
    found: dict[str, Found],
    options: Options,
    copy: bool,
) -> Layout:
    """Every row is part of the design, and every group draws as the whole sample does."""
    streams = group_keys(options.rng or 0, np.zeros(n_groups, np.uint64))
    layout = Layout(n_rows, codes, streams, skipna=options.skipna)
    weights = design_columns.weights(found["weights"], np.ones(n_rows, bool))
    if not n_rows:
        return layout
    if options.survey.kind is None:
        stage, implied = surveys.first_stage(options.survey, found, n_rows)
        weights = implied if weights is None else weights
        return dataclasses.replace(layout, weights=weights, survey=stage)
    weights = np.ones(n_rows) if weights is None else weights
    table = surveys.replicate_weights(found["replicates"], weights, copy)
    return dataclasses.replace(layout, weights=weights, survey=table)


def _factors(found: Found, used: Bools) -> Ints:
    if len(found) < 2:
        raise ValueError(
            f"scheme='pigeonhole' crosses two or more factors, and cluster has {len(found)}; "
            "list them, as in cluster=['firm', 'year']"
        )
    return np.array([design_columns.codes("cluster", [factor], used) for factor in found])


def _check_nesting(layout: Layout, found: dict[str, Found], used: Bools) -> None:
    assert layout.strata is not None and layout.clusters is not None
    units = layout.clusters
    if layout.codes is not None:
        groups, leaders = layout.codes, layout.leaders
        owners = groups if leaders is None else np.append(leaders, -1)[groups]
        units = pd.factorize(owners * (units.max(initial=0) + 1) + units)[0]
    stratum = np.zeros(units.max(initial=0) + 1, np.int64)
    stratum[units] = layout.strata
    astray = (stratum[units] != layout.strata) & used
    if astray.any():
        name, values = found["cluster"][-1]
        names = [own for option in ("strata", "cluster") for own, _ in found[option]]
        both = names if None not in names else "[stratum, cluster]"
        label = values.iloc[[astray.argmax()]].tolist()[0]
        raise ValueError(
            f"{design_columns.subject_of('cluster', name, values)} has {label!r} "
            "in more than one stratum, and clusters are drawn within strata; if the labels start "
            f"again in each stratum, pass cluster={both}"
        )
