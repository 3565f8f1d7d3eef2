"""Users' labels as short, literal text, and as codes."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdboot._typing import Ints

RESULTS = ("column", "statistic")
_LONGEST = 36  # characters
_CONTEXT = 10  # the most characters kept of a part that all labels share
_LAMBDA = re.compile(r"<lambda(?:_(\d+))?>")


def of_value(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(of_value, value))
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "(missing)"
    if isinstance(value, pd.Timestamp) and value.time() == datetime.time():
        return str(value.date())
    # Tabs, line breaks and other control characters have no glyph.
    return "".join(c if c.isprintable() else " " for c in str(value))


def of_values(values: pd.Series | pd.Index) -> list[str]:
    return [of_value(value) for value in values.tolist()]


def codes_of(columns: Any, count: int) -> Ints:
    """A number for each combination of values, in order of appearance. Missing ones count."""
    codes = np.zeros(count, np.int64)
    for column in columns:
        codes = pd.factorize(codes * (count + 1) + pd.factorize(pd.Series(column))[0] + 1)[0]
    return codes


def of_field(values: pd.Series) -> list[str]:
    texts = of_values(values)
    return [of_statistic(text) for text in texts] if values.name == "statistic" else texts


def of_group(keys: Iterable[pd.Series], row: int) -> str:
    """Such as "species = Gentoo, sex = male"."""
    pairs = ((of_value(key.name), of_values(key.iloc[[row]])[0]) for key in keys)
    return ", ".join(f"{short(name)} = {short(value, 90)}" for name, value in pairs)


def subject(statistic: str, column: str, most: int | None = _LONGEST) -> str:
    """Such as "mean of x". A function without a name is just an estimate."""
    statistic = of_statistic(statistic)
    column = "" if re.search(r"col\(['\"]", statistic) else column  # a formula names its columns
    parts = [part if most is None else short(part, most) for part in (statistic, column) if part]
    return " of ".join(parts) or "estimate"


def of_statistic(name: str) -> str:
    return _LAMBDA.sub(
        lambda found: f"estimate {int(found[1]) + 1}" if found[1] else "estimate", name
    )


def joined_notes(notes: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(code for note in notes for code in note.split(", ") if code))


def short(text: str, most: int = _LONGEST) -> str:
    """Cut in the middle, as labels tend to differ at their ends."""
    text = of_value(text)
    if len(text) <= most:
        return text
    tail = (most - 1) // 2
    return f"{text[: most - 1 - tail]}…{text[-tail:]}"


def distinct(texts: Sequence[str], most: int = _LONGEST) -> list[str]:
    """Shortened, but never so that different labels look the same."""
    count = len(set(texts))
    cut = [short(text, most) for text in texts]
    if len(set(cut)) == count:
        return cut
    start = _spare_start(texts)
    end = _spare_start([text[::-1] for text in texts])
    cores = ["…" * (start > 0) + t[start : len(t) - end] + "…" * (end > 0) for t in texts]
    cut = [short(core, most) for core in cores]
    if len(set(cut)) == count:
        return cut
    numbers = {text: number for number, text in enumerate(dict.fromkeys(texts), 1)}
    return [f"{short(text, most)} [{numbers[text]}]" for text in texts]


def _spare_start(texts: Sequence[str]) -> int:
    """How much of the start that all share can go, in whole words if it has any."""
    first, last = min(texts), max(texts)
    shared = next((i for i, c in enumerate(first) if c != last[i]), len(first))
    if shared <= _CONTEXT:
        return 0
    return max(shared - _CONTEXT, first.find(" ", shared - _CONTEXT - 1, shared - 1) + 1)


def literal(text: str) -> str:
    """Keeps matplotlib from reading a pair of dollar signs as a formula."""
    return text.replace("$", r"\$")
