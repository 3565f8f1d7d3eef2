"""New ids for a resample: a row or cluster drawn twice must look like two to a function.

A key is a column, an index level or the row labels. It can take new ids only if the function uses
it to tell rows apart and never reads its values, which a few trial calls find out.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdboot._schemes.design import arrange
from pdboot._typing import EPS, Floats, Ints
from pdboot._warnings import warn

LABELS = "<row labels>"
Codes = dict[Hashable, Ints | None]  # each key's; None for one that the user named as the cluster
Ids = dict[Hashable, Any]
Trial = Callable[[Ints, Ids], Floats]

_ROUNDING = 1e-9
_NEGLIGIBLE = 1e-3  # of what dropping half the units does
_same = functools.partial(np.isclose, rtol=_ROUNDING, atol=0, equal_nan=True)


def numbered(keys: Codes, rows: Ints, draws: Ints) -> Ids:
    """Each key's ids for ``rows``, where ``draws`` numbers the units drawn. Gaps stay gaps."""
    ids: Ids = {}
    for name, codes in keys.items():
        pairs = draws if codes is None else draws * len(codes) + codes[rows]
        ids[name] = pairs if codes is None else np.unique(pairs, return_inverse=True)[1]
        if codes is not None and codes.min() < 0:
            ids[name] = np.where(codes[rows] < 0, np.nan, ids[name])
    return ids


def relabel(data: Any, ids: Ids) -> None:
    for name, new in ids.items():
        if data.ndim == 2 and name in data.columns:
            data[name] = new
    if LABELS in ids:
        data.index = pd.Index(ids[LABELS])
    elif ids and ids.keys() & (levels := _levels(data.index)):
        arrays = [ids.get(name, old) for name, old in levels.items()]
        index = pd.MultiIndex.from_arrays(arrays, names=data.index.names)
        data.index = index if len(arrays) > 1 else index.get_level_values(0)


def _levels(index: pd.Index) -> dict[Hashable, Any]:
    names = [f"<level {i}>" if name is None else name for i, name in enumerate(index.names)]
    return {name: index.get_level_values(i) for i, name in enumerate(names)}


class Probe:
    """Finds the keys to renumber. ``trial`` gives the outputs for some rows under new ids."""

    def __init__(self, trial: Trial, estimate: Floats, units: Ints, in_sequence: bool) -> None:
        """Units ``in_sequence`` are drawn in blocks, so new ids need only keep their order."""
        self._trial, self._estimate, self._in_sequence = trial, estimate, in_sequence
        self._rows, self._units = np.arange(len(units)), pd.factorize(units, sort=in_sequence)[0]
        self._order, self._design = arrange(None, self._units, in_sequence)

    def keys(self, data: Any, how: Any, place: str) -> Codes:
        """Those that the ``Binder`` names as the cluster, and nested ones whose repeats matter."""
        levels, columns = _levels(data.index), dict(data.items()) if data.ndim == 2 else {}
        own, named = levels | columns, how.cluster_names
        chosen = self._of_clusters({n: pd.factorize(own[n])[0] for n in named if n in own}, place)
        if not how.repeats:
            return chosen
        others = own | {LABELS: pd.Index(self._rows)} if how.ignore_index is None else columns
        nested = {n: c for n in others if (c := self._nested_codes(others[n])) is not None}
        # An ordinary resample, and one that repeats every unit, unevenly enough to move a median.
        count, rng = self._design.units, np.random.default_rng(0)
        extra = np.repeat(rng.integers(count, size=3), [3, 7, 15])
        resamples = rng.integers(count, size=count), np.append(np.arange(2 * count) % count, extra)
        plain = [self._on(units, chosen) for units in resamples]

        def used(names: list[Hashable]) -> list[Hashable]:
            """By halves, so that keys which the function never touches cost few calls."""
            found = (self._on(units, chosen | {n: nested[n] for n in names}) for units in resamples)
            if not names or all(_same(*pair).all() for pair in zip(found, plain, strict=True)):
                return []
            half = len(names) // 2
            return used(names[:half]) + used(names[half:]) if half else names

        names = used([name for name in nested if name not in chosen])
        chosen |= {n: nested[n] for n in names if self._indifferent({n: nested[n]}, named=False)}
        read = [name for name in names if name not in chosen]
        if read and ((LABELS in read and self._sorts_and_aligns()) or self._miscounts(chosen)):
            warn(
                f"the function reads the values of {read}, so they cannot be renumbered, and it "
                "merges or multiplies rows drawn twice, which makes the errors wrong; have it "
                "read a copy in another column or, for row labels, pass ignore_index=True or False"
            )
        elif self._design.units < len(self._rows) and self._miscounts(chosen):
            warn(
                f"the function counts a cluster drawn twice as one{place}, which makes the errors "
                "wrong; if it groups by ids, add the cluster's own column to those"
            )
        return chosen

    def _sorts_and_aligns(self) -> bool:
        """Whether only the labels' order matters on the data, yet their repeats matter too."""
        rows, twice = self._rows, np.sort(np.append(self._rows, self._rows[::2]))
        apart = self._trial(twice, {LABELS: np.arange(len(twice))})
        by_order = _same(self._trial(rows, {LABELS: (len(rows) + rows) ** 2}), self._estimate).all()
        return bool(by_order and not _same(apart, self._trial(twice, {})).all())

    def _miscounts(self, keys: Codes) -> bool:
        """Whether a unit's second copy does nothing (merged), or thrice as much (2 x 2 aligned)."""
        every, suspect, effects = np.arange(self._design.units), np.isfinite(self._estimate), []
        once = self._on(every, keys)
        for unit in np.random.default_rng(0).permutation(every)[:8]:
            effects.append(once - self._on(np.delete(every, unit), keys))
            twice = self._on(np.append(every, unit), keys)
            suspect &= _same(twice, once) | (np.abs((twice - once) / effects[-1] - 3) < 1)
            if not suspect.any():
                return False
        # Extremes and quantiles of ties may pass by chance, but their effects take few values.
        steps = np.diff(np.sort(effects, axis=0), axis=0) > _ROUNDING * np.abs(once)
        return bool((steps.sum(axis=0)[suspect] >= 3).any())

    def _of_clusters(self, codes: dict[Hashable, Ints], place: str) -> Codes:
        chosen: Codes = {}
        for name in reversed(codes):
            if self._indifferent(chosen | {name: None}, named=True):
                chosen[name] = None

        def identify(some: list[Hashable]) -> bool:
            return len(set(zip(*(codes[name] for name in some), strict=True))) == self._design.units

        read = [name for name in codes if name not in chosen]
        if identify(read) and not any(identify([name]) for name in chosen):
            raise ValueError(
                f"the function's result depends on the labels in {read}{place}, which resamples "
                "number afresh so that a cluster drawn twice looks like two; have it read a copy "
                "under another name, and return only what belongs to no particular cluster"
            )
        return chosen

    def _nested_codes(self, values: Any) -> Ints | None:
        """None unless the values could be ids, each within one unit."""
        try:
            codes, distinct = pd.factorize(values)
        except (TypeError, NotImplementedError):  # lists and the like
            return None
        owner = np.zeros(len(distinct) + 1, np.intp)
        owner[codes] = self._units
        unique = len(distinct) == np.count_nonzero(codes >= 0)
        measured = unique and distinct.dtype.kind == "f" and (distinct.to_numpy() % 1).any()
        return None if measured or (owner[codes] != self._units)[codes >= 0].any() else codes

    def _on(self, units: Ints, keys: Codes) -> Floats:
        positions, drawn = self._design.expand(units)
        rows = self._order[positions]
        return self._trial(rows, numbered(keys, rows, drawn.unit_of_row()))

    def _indifferent(self, keys: Codes, named: bool) -> bool:
        """Whether new ids leave the estimate as it is. ``named`` keys get the benefit of doubt."""
        estimate, ids, n = self._estimate, numbered(keys, self._rows, self._units), len(self._rows)
        # The keys may hold this numbering already, so try it backwards too. One that may be a
        # measurement is shuffled, moved and bent, which no mean, spread, sort or lookup survives.
        bent = n + np.random.default_rng(0).permutation(self._rows + self._rows**2 // n)
        other = {
            name: np.nanmax(new) - new if named else pd.Series(bent).reindex(new).to_numpy()
            for name, new in ids.items()
        }
        if self._in_sequence:
            other = {name: (n + new) ** 2 for name, new in ids.items()}
        found = np.array([self._trial(self._rows, new) for new in (ids, other)])
        change = np.abs(found - estimate).max(axis=0)
        largest = np.abs(estimate[np.isfinite(estimate)]).max(initial=0)
        allowed = largest * (_ROUNDING if named else 64 * EPS)
        same = _same(found, estimate).all(axis=0) | (change <= allowed)
        if not same.all():
            half = self._trial(np.flatnonzero(self._units % 2), {})
            same |= change <= _NEGLIGIBLE * np.abs(half - estimate)
        if named and not same.all():
            random = np.abs(self._trial(self._rows, {}) - estimate) > allowed
            same |= random & np.isfinite(found).all(axis=0)
        return bool(same.all())
