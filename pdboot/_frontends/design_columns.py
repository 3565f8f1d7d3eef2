"""Checks the columns of a design, and turns them into codes or numbers."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pdboot._frontends.columns import label_text, to_floats
from pdboot._frontends.lookup import Found
from pdboot._frontends.time_order import ranks_of
from pdboot._typing import Bools, Floats, Ints

_MOST_OBSERVATIONS = 10**12  # beyond, deleting one moves a statistic by little more than rounding


def subject_of(option: str, name: Hashable, values: pd.Series) -> str:
    name = values.name if name is None else name
    return option if name is None else f"{option} column {label_text(name)!r}"


def refuse(subject: str, bad: Bools, values: pd.Series, what: str, fix: str) -> None:
    if bad.any():
        label = values.index[[bad.argmax()]].tolist()[0]
        count = np.count_nonzero(bad)
        raise ValueError(f"{subject} has {count} {what} value(s), first at row {label!r}; {fix}")


def codes(option: str, found: Found, used: Bools, in_order: bool = False) -> Ints | None:
    """A code for each combination of labels. `in_order`, they rise with the labels, key by key."""
    combined = None
    for name, values in found:
        subject = subject_of(option, name, values)
        own = pd.factorize(values)[0].astype(np.int64, copy=False)
        refuse(subject, (own < 0) & used, values, "missing", "fill them in or drop those rows")
        if in_order:
            if (ranks := ranks_of(values[used])) is None:
                raise TypeError(
                    f"block draws runs of clusters in the order of their labels, and {subject} "
                    "has no such order; convert it with pd.to_datetime or pd.to_numeric, or to an "
                    "ordered categorical"
                )
            own[used] = ranks
        own = np.maximum(own, 0)
        if combined is not None:
            own = pd.factorize(combined * (own.max(initial=0) + 1) + own, sort=in_order)[0]
        combined = own
    return combined


def floats(option: str, name: Hashable, values: pd.Series) -> tuple[str, Floats]:
    """What messages call the column, and its values, which are not copied."""
    found, kind = to_floats(values, label_text(values.name or option))
    subject = subject_of(option, name, values)
    if kind.name != "number":
        raise TypeError(f"{subject} holds times; convert it, as with .dt.total_seconds()")
    return subject, found


def numbers(option: str, found: Found, used: Bools) -> tuple[str, pd.Series, Floats]:
    """One column of finite numbers from 0 up, with its subject and its Series for messages."""
    if len(found) > 1:
        fix = "pass just one"
        if option == "weights":
            fix = (
                "pass replicate weights as survey=pdboot.Survey(weights=..., replicates=[...], "
                "kind=...), and multiply the factors of one weight together"
            )
        raise ValueError(f"{option} must be one column, got {len(found)}; {fix}")
    name, values = found[0]
    subject, own = floats(option, name, values)
    fix = f"{option} must be finite and at least 0, so correct or drop those rows"
    for what, bad in ("missing", np.isnan), ("negative", lambda w: w < 0), ("infinite", np.isinf):
        refuse(subject, bad(own) & used, values, what, fix)
    return subject, values, own


def weights(found: Found, used: Bools) -> Floats | None:
    return numbers("weights", found, used)[-1].copy() if found else None


def frequencies(found: Found, used: Bools) -> Ints:
    subject, values, counts = numbers("frequencies", found, used)
    counts = np.where(used, counts, 0)
    fix = "frequencies count observations, so round them, or pass them as weights if they do not"
    refuse(subject, counts % 1 != 0, values, "fractional", fix)
    if counts.sum() > _MOST_OBSERVATIONS:
        raise ValueError(
            f"{subject} sums to {counts.sum():.3g}, and the limit is {_MOST_OBSERVATIONS:.0e}; "
            "take fewer groups at a time"
        )
    return counts.astype(np.int64)
