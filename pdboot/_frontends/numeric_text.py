"""Recognise numbers that arrived as text, and say how to convert them."""

import numbers
import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

_SAMPLE = 256
_FEW_DISTINCT = 16
_PLACEHOLDERS = frozenset(
    ["", "-", "--", "---", ".", "..", "...", "?", "*", ":", "na", "n/a", "n.a.", "nan", "null"]
) | frozenset(["none", "nil", "nd", "n.d.", "missing", "#n/a", "#div/0!", "#value!", "#ref!"])
_LOOKALIKES = str.maketrans(
    # A capital A with circumflex precedes a pound sign or hard space in UTF-8 read as Latin-1.
    {"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'", "\u00c2": None}
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
_CURRENCY = r"(?:[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|kr\.?)"
_UNIT = r"(?:[%\u2030kKM]|\u00b0[CF]?|[km]?[gm]|cm|m?[lL]|lbs?|m?s|min|h|[kMGT]B|bn)"
_NUMBER = re.compile(
    rf"""(?P<before>[(<>~=\u2264\u2265"']{{0,2}}\ ?[-+]?\ ?{_CURRENCY}?\ ?\(?[-+]?)
    (?P<digits>
        [1-9]\d{{0,2}}(?P<thousands>[,.\ '])(?:\d{{2,3}}(?P=thousands))*\d{{3}}
            (?:(?!(?P=thousands))[.,]\d*)?
        | \d+[.,]?\d* | [.,]\d+
    )(?:[eE][-+]?\d+)?
    (?P<after>\ ?(?:{_CURRENCY}|{_UNIT})?[-)*"']?)""",
    re.VERBOSE,
)


def show(value: Any) -> str:
    """A value for a message, cut short if long."""
    text = repr(value.item() if isinstance(value, np.number | np.str_) else value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def disguised_numbers(column: pd.Series) -> str | None:
    """The cause and the fix if a column that is not numeric seems to hold numbers."""
    sample = _sample(column)
    if any(hasattr(cell, "magnitude") for cell in sample):
        return "holds quantities; take them in one unit, as with .map(lambda q: q.m_as('kg'))"
    counts = _cells(sample)
    if len(column) > _SAMPLE and len(counts) < _FEW_DISTINCT:
        # One filler may hide rare numbers from the sample, and so few values are cheap to list.
        try:
            distinct = column.unique()
        except (TypeError, NotImplementedError):  # Lists and the like cannot be hashed.
            distinct = []
        counts.update(_cells(_sample(pd.Series(distinct, dtype=column.dtype))))

    real = [cell for cell in counts if not isinstance(cell, str)]
    texts = {cell: _normalise(cell) for cell in counts if isinstance(cell, str)}
    blanks = [cell for cell, text in texts.items() if text.lower() in _PLACEHOLDERS]
    matches = {cell: m for cell, t in texts.items() if len(t) <= 48 and (m := _NUMBER.fullmatch(t))}
    words = [cell for cell in texts if cell not in matches and cell not in blanks]
    mostly = len(matches) >= len(words) or (
        2 * sum(counts[cell] for cell in matches) >= sum(counts[cell] for cell in words)
    )
    if not real and not (matches and mostly):
        return None

    if any(isinstance(cell, complex | np.complexfloating) for cell in real):
        return "holds complex numbers; use .astype(complex), then np.real, np.imag or np.abs"
    example, fixes = _format_fixes(matches)
    if blanks or words:
        fillers = [show(cell) for cell in [*sorted(blanks), *words][:5]]
        listed = ", ".join(fillers)
        fixes.append(
            f"read it with na_values=[{listed}] or use pd.to_numeric(column, errors='coerce')"
        )
        also = "" if example is None else f" such as {show(example)}"
        return f"mixes numbers{also} with text such as {fillers[0]}; {' and '.join(fixes)}"
    fix = " and ".join(fixes) or "convert it with pd.to_numeric"
    if example is None:
        return f"mixes numbers with other objects; {fix}(column, errors='coerce')"
    return f"holds numbers as text, such as {show(example)}; {fix}"


def _sample(column: pd.Series) -> list[Any]:
    if len(column) > _SAMPLE:
        # Golden-ratio steps cover the column evenly without falling in with a periodic layout.
        spots = np.arange(_SAMPLE) * 0.6180339887498949 % 1
        column = column.take(np.sort((spots * len(column)).astype(np.intp)))
    return column.dropna().tolist()


def _cells(values: list[Any]) -> Counter[Any]:
    return Counter(
        value.decode("latin-1") if isinstance(value, bytes) else value
        for value in values
        if isinstance(value, str | bytes | numbers.Number)
    )


def _normalise(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text[:200].translate(_LOOKALIKES)).split())


def _format_fixes(matches: dict[str, re.Match[str]]) -> tuple[str | None, list[str]]:
    """A cell that shows the trouble, and the steps that would make all of them numbers."""
    options: dict[str, str] = {}
    decorated = odd = None
    for cell, match in matches.items():
        thousands = match["thousands"]
        rest = match["digits"].replace(thousands or " ", "")
        if "," in rest:
            options.setdefault("decimal=','", cell)
        # A lone point before three digits is far likelier to be a decimal point.
        if thousands and (thousands != "." or "," in rest or match["digits"].count(".") > 1):
            mark = next((c for c in cell.strip() if c in "\u00a0\u202f\u2009\u2019"), thousands)
            options.setdefault(f"thousands={mark!r}", cell)
        if match["before"].strip("+- ") or match["after"].strip():
            decorated = decorated or cell
        elif not cell.isascii() and not thousands:
            odd = odd or cell
    if "decimal=','" in options:
        options.pop("thousands=','", None)
        for cell, match in matches.items():
            if match["thousands"] == ".":  # Beside decimal commas it is no decimal point.
                options.setdefault("thousands='.'", cell)

    fixes = []
    if options:
        fixes.append(f"read the file with {', '.join(sorted(options))}")
    # On its own 1,234 reads two ways, and the wrong one is off by a factor of a thousand.
    settled = any("." in m["digits"] or m["digits"].count(",") > 1 for m in matches.values())
    if "thousands=','" in options and not settled:
        fixes[-1] += " (or decimal=',' if the comma is a decimal mark)"
    if decorated:
        fixes.append("remove the symbols with .str.replace (a bracket may mean minus)")
    if odd:
        fixes.append("replace the non-ASCII characters with .str.replace")
    if decorated or odd:
        fixes[-1] += ", then use pd.to_numeric"
    example = decorated or odd or next(iter(options.values()), None) or next(iter(matches), None)
    return example, fixes
