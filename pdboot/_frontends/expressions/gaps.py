"""The warning for a formula that counts a missing value as false."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from pdboot._statistics.expressions.formula import Formula
from pdboot._statistics.expressions.tree import COMPARISONS
from pdboot._typing import Bools, Floats
from pdboot._warnings import warn


def tell_of_counted(
    formula: Formula, columns: Mapping[Hashable, pd.Series], dropped: Bools, values: Floats
) -> None:
    """Another column keeps a row in which a comparison is false only for lack of a value."""
    lacking = {label: np.asarray(own.isna()) & ~dropped for label, own in columns.items()}
    if not any(own.any() for own in lacking.values()):
        return
    by_input = dict(zip(formula.inputs, values, strict=True))
    for node in formula.source.walk():
        if node.op == "reduce" and not getattr(node.args[0], "totals", False):
            labels = node.labels
            counted = np.all([lacking[label] for label in labels], axis=0)
            for child in node.children:
                counted &= ~np.isnan(by_input[child]) if child in by_input else False
        elif node.op in COMPARISONS and node.reduces and node.per_row:
            # pandas would leave the comparison missing, but resamples are computed on floats.
            labels = tuple(label for label in node.labels if is_nullable(columns[label]))
            counted = np.any([lacking[label] for label in labels], axis=0)
        else:
            continue
        if counted.any():
            warn(
                f"a comparison counts as false in rows that lack {labels[0]!r}, which the "
                "formula's other columns keep; drop those rows first, or say what they count as, "
                f"as with .where(col({labels[0]!r}).notna())"
            )
            return


def is_nullable(x: pd.Series) -> bool:
    return getattr(x.dtype, "na_value", None) is pd.NA
