"""Classes and probabilities, as the metrics need them, and what is refused."""

import contextlib
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdboot._frontends.columns import to_floats

_SHOWN = 4
_THRESHOLD = "if these are scores, pass a comparison such as col('p') > 0.5"


def distinct(values: pd.Series) -> pd.Index:
    """Those that occur, in order."""
    found = pd.Index(values.dropna().unique(), tupleize_cols=False)
    if isinstance(found, pd.CategoricalIndex):
        return found.categories[np.sort(found.codes)]
    return _in_order(found)


def union(parts: Sequence[pd.Index]) -> pd.Index:
    parts = [part for part in parts if len(part)] or parts[:1]
    if all(part.equals(parts[0]) for part in parts):
        return parts[0]
    if len({part.dtype for part in parts}) > 1:  # as objects, True and 1 are one label
        parts = [part.astype(object) for part in parts]
    return _in_order(parts[0].append(list(parts[1:])).unique())


def _in_order(labels: pd.Index) -> pd.Index:
    with contextlib.suppress(TypeError):
        return labels.sort_values()
    return labels


def _listed(classes: Sequence[Any]) -> str:
    return ", ".join(map(repr, classes[:_SHOWN])) + ", ..." * (len(classes) > _SHOWN)


def classes_of(metric: str, each: Sequence[pd.Index]) -> list[Any]:
    """The labels of the truth and the prediction together, if they can be classes."""
    classes: list[Any] = _in_order(union(each)).tolist()
    if fractions := [c for c in classes if isinstance(c, float) and not c.is_integer()]:
        raise ValueError(f"{metric} takes classes, and got {_listed(fractions)}; {_THRESHOLD}")
    if len({isinstance(label, numbers.Number | np.bool_) for label in classes}) > 1:
        raise ValueError(
            f"{metric} got numbers and other labels mixed ({_listed(classes)}), which can never "
            "match; give the truth and the prediction the same labels"
        )
    return classes


def is_positive(
    metric: str, pos_label: Any, values: pd.Series, each: Sequence[pd.Index]
) -> pd.Series:
    classes = classes_of(metric, each)
    if len(classes) > 2:
        fix = "pass average='macro', or " if len(each) > 1 else ""
        raise ValueError(
            f"{metric} is for two classes, and there are {len(classes)} ({_listed(classes)}); "
            f"{fix}set one against the rest, as in col({values.name!r}) == {classes[-1]!r}"
        )
    if pos_label is None:
        pos_label = classes[1] if len(classes) == 2 else 1
    # With one class in the data, the positive one may be the other.
    texts = {isinstance(label, str) for label in [pos_label, *classes]}
    if pos_label not in classes and (len(classes) == 2 or len(texts) > 1):
        raise ValueError(
            f"{metric} needs the positive class, and {pos_label!r} is not among "
            f"{_listed(classes)}; name it, as in pos_label={classes[-1]!r}"
        )
    found = values.eq(pos_label).to_numpy(float, na_value=np.nan)
    return pd.Series(np.where(values.isna(), np.nan, found), copy=False)


def yes_or_no(metric: str, values: pd.Series) -> pd.Series:
    """Classes that are matched with a comparison."""
    if not set(classes := distinct(values).tolist()) <= {0, 1}:
        raise ValueError(
            f"{metric} compares true or false with the classes {_listed(classes)}; make those a "
            f"comparison too, as in col({values.name!r}) == {classes[-1]!r}"
        )
    return values


def codes(metric: str, truth: pd.Series, predicted: pd.Series, side: int) -> pd.Series:
    """One side's classes as numbers that mean the same on both."""
    classes = classes_of(metric, [distinct(truth), distinct(predicted)])
    own, labels = pd.factorize((truth, predicted)[side])
    numbered = {label: number for number, label in enumerate(classes)}
    return pd.Series(np.array([*(numbered[label] for label in labels.tolist()), np.nan])[own])


def probability(metric: str, chances: pd.Series) -> pd.Series:
    values = to_floats(chances, str(chances.name))[0]
    if (outside := (values < 0) | (values > 1)).any():
        raise ValueError(
            f"{metric} takes probabilities from 0 to 1, and {chances.name!r} holds "
            f"{values[outside][0]:g}; convert logits with scipy.special.expit"
        )
    return chances if chances.dtype == np.float32 else pd.Series(values)


def surprise(positive: pd.Series, chances: pd.Series) -> pd.Series:
    """A certain mistake costs as much as one at the precision of the floats, as in scikit-learn."""
    y, p = positive.to_numpy(float, na_value=np.nan), chances.to_numpy(float)
    least = float(np.finfo(chances.dtype).eps)
    return pd.Series(-np.log(np.clip(y * p + (1 - y) * (1 - p), least, 1 - least)))
