"""New ids for a resample's clusters: one drawn twice must look like two to a function."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdboot._typing import Floats, Ints

_ROUNDING = 1e-9  # of the largest output
_NEGLIGIBLE = 1e-3  # of what dropping half the clusters does


def relabelled(data: Any, names: Sequence[Hashable], ids: Ints) -> Any:
    """``data`` itself, with ``ids`` in the columns and index levels of those names."""
    for name in names:
        if data.ndim == 2 and name in data.columns:
            data[name] = ids
    own = data.index.names
    if any(name in own for name in names):
        levels = [ids if n in names else data.index.get_level_values(i) for i, n in enumerate(own)]
        data.index = (
            pd.MultiIndex.from_arrays(levels, names=own)
            if len(own) > 1
            else pd.Index(ids, name=own[0])
        )
    return data


def renumbered(
    data: Any,
    names: Sequence[Hashable],
    clusters: Ints,
    evaluate: Callable[[Ints, Ints, list[Hashable]], Floats],
    place: str,
) -> list[Hashable]:
    """Those of the clusters' keys ``names`` that can take new ids without changing the function.

    ``evaluate`` gives its outputs for some rows, their ids, and the keys to hold them.
    """
    keys = {name: key for name in names if (key := _key(data, name)) is not None}
    if not keys or (clusters == clusters[:1]).all():
        return []
    ids, distinct = pd.factorize(clusters)
    rows, half = np.arange(len(data)), np.flatnonzero(ids % 2)
    estimate = evaluate(rows, ids, [])

    def indifferent(to: list[Hashable]) -> bool:
        # Both ways round, since the labels may be either numbering already.
        found = np.array([evaluate(rows, new, to) for new in (ids, ids.max() - ids)])
        allowed = _ROUNDING * np.abs(estimate[np.isfinite(estimate)]).max(initial=0)
        same = np.isclose(found, estimate, rtol=0, atol=allowed, equal_nan=True).all(axis=0)
        if same.all():
            return True
        scale = np.abs(evaluate(half, ids[half], []) - estimate)
        random = np.abs(evaluate(rows, ids, []) - estimate) > allowed
        small = np.abs(found - estimate).max(axis=0) <= _NEGLIGIBLE * scale
        return bool((same | small | (random & np.isfinite(found).all(axis=0))).all())

    def identify(some: list[Hashable]) -> bool:
        return len(set(zip(*(keys[name] for name in some), strict=True))) == len(distinct)

    chosen: list[Hashable] = []
    for name in reversed(keys):
        chosen += [name] * indifferent([*chosen, name])
    read = [name for name in keys if name not in chosen]
    if identify(read) and not any(identify([name]) for name in chosen):
        raise ValueError(
            f"the function's result depends on the labels in {read}{place}, which resamples "
            "number afresh so that a cluster drawn twice looks like two; have it read a copy under "
            "another name, and return only what belongs to no particular cluster"
        )
    return chosen


def _key(data: Any, name: Hashable) -> Ints | None:
    if data.ndim == 2 and name in data.columns:
        return pd.factorize(data[name])[0]
    if name in data.index.names:
        return pd.factorize(data.index.get_level_values(data.index.names.index(name)))[0]
    return None
