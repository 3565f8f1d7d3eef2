"""Which group each is compared with, in a contrast."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdboot._pipeline.job import Layout
from pdboot._typing import Bools, Ints


@dataclasses.dataclass(frozen=True, eq=False)
class Matching:
    """Groups that agree on the keys that the reference does not name form a family."""

    families: Ints
    is_reference: Bools
    labels: pd.Series  # for each group, its reference's

    @classmethod
    def of(cls, keys: pd.DataFrame, reference: Any) -> "Matching":
        wanted = by_key(keys, reference)
        is_reference = np.ones(len(keys), bool)
        for name, value in wanted.items():
            is_reference &= matches(keys[name], value)
        if len(keys) and not is_reference.any():
            known = keys[list(wanted)].drop_duplicates().head(8).itertuples(index=False, name=None)
            listed = ", ".join(repr(row[0] if len(row) == 1 else row) for row in known)
            raise ValueError(f"reference={reference!r} is not a group; the groups include {listed}")
        families = np.zeros(len(keys), np.int64)
        for name in keys.columns:
            if name not in wanted:
                codes = pd.factorize(keys[name], use_na_sentinel=False)[0]
                families = pd.factorize(families * len(keys) + codes)[0]
        first = np.full(len(keys), is_reference.argmax() if len(keys) else 0)
        if len(wanted) == 1:
            return cls(families, is_reference, keys[next(iter(wanted))].take(first))
        label = ", ".join(map(str, wanted.values()))
        return cls(families, is_reference, pd.Series([label]).take(first * 0))

    def leaders(self, layout: Layout, asked: bool | None = None) -> Ints | None:
        """Families in which a cluster spans groups draw with one key, whichever the reference."""
        if layout.clusters is None or layout.codes is None or asked is False:
            return None
        kept = layout.codes >= 0
        paired = np.full(len(self.families), bool(asked))
        for labels in [layout.clusters] if layout.factors is None else layout.factors:
            count = np.int64(labels.max(initial=0) + 1)
            pairs = pd.unique(layout.codes[kept] * count + labels[kept])
            groups, clusters = np.divmod(pairs, count)
            shared = pd.Index(self.families[groups] * count + clusters).duplicated()
            paired |= np.isin(self.families, self.families[groups[shared]])
        if not paired.any():
            return None
        order = np.argsort(layout.streams)
        leader = order[np.unique(self.families[order], return_index=True)[1]]
        return np.where(paired, leader[self.families], np.arange(len(paired)))


def matches(key: pd.Series, value: Any) -> Bools:
    """Which of a key's values are ``value``. Text may stand for a time, as in pandas."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return key.isna().to_numpy()
    found = key.isin([value]) if isinstance(value, tuple) else key == value
    return found.to_numpy(dtype=bool, na_value=False)


def by_key(keys: pd.DataFrame, reference: Any) -> dict[Any, Any]:
    names = list(keys.columns)
    if not names:
        raise TypeError("contrast compares groups; call it as df.groupby(...).boot.contrast(...)")
    if isinstance(reference, Mapping):
        if not reference or any(name not in names for name in reference):
            raise ValueError(f"reference={reference!r} must name some of the keys {names}")
        wanted = dict(reference)
    elif len(names) == 1:
        wanted = {names[0]: reference}
    elif isinstance(reference, tuple) and len(reference) == len(names):
        wanted = dict(zip(names, reference, strict=True))
    else:
        raise ValueError(
            f"with several keys, reference must say which one is compared, got {reference!r}; "
            f"pass for example {{{names[-1]!r}: {reference!r}}}"
        )
    if not all(pd.api.types.is_hashable(value) for value in wanted.values()):
        raise TypeError(f"reference must be the label of one group, got {reference!r}")
    return wanted
