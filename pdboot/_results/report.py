"""``pdboot.report``: a result table as the wide table of text that goes on a slide."""

import numbers
import string
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdboot import _notes
from pdboot._messages import suggestion
from pdboot._plots import labels
from pdboot._plots.labels import codes_of
from pdboot._results import digits as writing
from pdboot._results.exports import Report
from pdboot._results.reading import Reading, read

_FIELDS = ("reference", "column", "statistic", "interval")


def report(
    table: Any,
    *,
    format: str | Mapping[str, str] = "number",
    digits: int | Mapping[str, int] | None = None,
    columns: Hashable | list[Hashable] | None = None,
) -> pd.DataFrame:
    """A result table as text such as ``3,701 [3,629, 3,775]``, a row per group.

    Noted cells are marked, and a legend explains the marks. Printing, ``to_markdown``, ``to_html``
    and ``to_excel`` add the legend, and keep labels as text.

    Parameters
    ----------
    table : DataFrame or Dataset
        Any result, also one filtered, sorted or read back from a file.
    format : {"number", "percent", "points", "lift"}, or a dict from column or statistic to those
        ``"percent"`` writes 0.25 as 25%; ``"points"`` a difference of 0.02 as +2 pp; and ``"lift"``
        a ratio of 1.03 as +3%.
    digits : int, or a dict from column or statistic to int, optional
        Decimals. By default each cell has those that show two digits of its ``se``.
    columns : label or list, optional
        What goes across: keys, or "column", "statistic", "reference" and "interval". The rest goes
        down. By default there is a column for each result.

    Examples
    --------
    >>> import pdboot
    >>> mass = pdboot.datasets.penguins().groupby("species")["body_mass_g"]
    >>> pdboot.report(mass.jack.mean())
                mean of body_mass_g
    species
    Adelie     3,701 [3,627, 3,774]
    Chinstrap  3,733 [3,640, 3,826]
    Gentoo     5,076 [4,986, 5,166]
    In brackets: 95% t interval
    """
    reading = read(table)
    rows, (down, across) = reading.rows, _fields(reading, columns)
    marks = _marks(rows["note"])
    texts = _cells(reading, format, digits, marks)
    lines = codes_of([*down.values(), rows["repeat"]], len(rows))
    places = codes_of(across.values(), len(rows))
    headings = _headings(reading, across, down, np.unique(places, return_index=True)[1])

    tested = "p_value" in reading.present
    grid = np.full((lines.max(initial=-1) + 1, len(headings), 1 + tested), "", object)
    grid[lines, places, 0] = texts
    if tested:
        grid[lines, places, 1] = [writing.p_value(p) for p in rows["p_value"]]
        names = ["p"] if len(headings) == 1 else [f"p ({heading})" for heading in headings]
        headings = [text for pair in zip(headings, names, strict=True) for text in pair]
    firsts = np.unique(lines, return_index=True)[1]
    result = Report(grid.reshape(len(grid), len(headings)), _index(down, firsts), headings)
    result.attrs["legend"] = _legend(reading, marks)
    return result


def _fields(reading: Reading, columns: Any) -> tuple[dict[Any, pd.Series], dict[Any, pd.Series]]:
    """The labels that go down, and those that go across."""
    rows, keys = reading.rows, reading.keys
    keys = keys.rename(columns={"interval": "interval_key"})
    varying = [name for name in _FIELDS if rows[name].nunique() > 1]
    if columns is not None:
        listed = columns if isinstance(columns, list) else [columns]
        wanted = [reading.key("columns", name, also=(*_FIELDS, *keys)) for name in listed]
    elif not keys.shape[1] and not _is_grid(rows):
        wanted = ["interval"]
    elif reading.has_terms or not keys.shape[1]:
        wanted = ["statistic", "interval"]
    else:
        wanted = ["column", "statistic", "interval"]
    fields = dict(keys.items()) | {name: rows[name] for name in varying}
    # A model's term is named even if it is the only one, and a table needs some row label.
    unlabelled = (
        set(fields) <= set(wanted) and "column" not in wanted and rows["column"].ne("").any()
    )
    if reading.has_terms or unlabelled:
        fields["column"] = rows["column"]
    down = {name: values for name, values in fields.items() if name not in wanted}
    return down, {name: fields[name] for name in wanted if name in fields}


def _is_grid(rows: pd.DataFrame) -> bool:
    """Whether the statistics are of named columns, or there is only one."""
    return bool(
        rows["statistic"].nunique() < 2 or (rows["column"] != "").all() or rows["read"].eq("").all()
    )


def _headings(
    reading: Reading, across: dict[Any, pd.Series], down: dict[Any, pd.Series], firsts: Any
) -> list[str]:
    rows, headings = reading.rows.iloc[firsts], []
    others = {name: own for name, own in across.items() if name not in _FIELDS[:-1]}
    texts = [labels.of_values(own.iloc[firsts]) for own in others.values()]
    # Under a key that goes across, its labels say enough, unless the results vary too.
    named = not others.keys() - {"interval"} or len(others) < len(across)
    for i, row in enumerate(rows.itertuples()):
        column, statistic, reference = (
            "" if name in down else getattr(row, name)
            for name in ("column", "statistic", "reference")
        )
        subject = labels.subject(statistic, column, most=None) + f" vs {reference}" * bool(
            reference
        )
        headings.append(", ".join([*([subject] if named else []), *(own[i] for own in texts)]))
    return headings


def _index(down: dict[Any, pd.Series], firsts: Any) -> pd.Index:
    levels = [
        pd.Index(own.iloc[firsts], name=name, tupleize_cols=False) for name, own in down.items()
    ]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels)
    return levels[0] if levels else pd.Index([""] * len(firsts))


def _marks(notes: Sequence[str]) -> dict[str, str]:
    """Letters, since stars would be read as significance."""
    codes = dict.fromkeys(
        code for note in dict.fromkeys(notes) for code in note.split(", ") if code
    )
    letters = string.ascii_lowercase
    return {code: letters[i % 26] * (i // 26 + 1) for i, code in enumerate(codes)}


def _cells(reading: Reading, format: Any, digits: Any, marks: dict[str, str]) -> list[str]:
    rows = reading.rows
    formats = _per_row("format", format, rows, "number")
    decimals = _per_row("digits", digits, rows, None)
    _check(reading, formats, decimals)
    texts = []
    for row, name, own in zip(rows.itertuples(), formats, decimals, strict=True):
        text = writing.cell(row, writing.FORMATS[name], own if own is None else int(own))
        mark = ",".join(marks[code] for code in row.note.split(", ") if code)
        texts.append(f"{text} ({mark})".lstrip() if mark else text)
    return texts


def _per_row(option: str, given: Any, rows: pd.DataFrame, default: Any) -> list[Any]:
    """A statistic's entry comes before its column's."""
    if not isinstance(given, Mapping):
        return [given] * len(rows)
    by_name = {str(name): value for name, value in given.items()}
    known = dict.fromkeys([*rows["read"], *rows["statistic"]])
    for name in by_name:
        if name not in known and len(rows):
            raise KeyError(
                f"{option} names {name!r}, which is no column or statistic of the table; "
                f"{suggestion(name, known)}"
            )
    pairs = zip(rows["statistic"], rows["read"], strict=True)
    return [by_name.get(statistic, by_name.get(column, default)) for statistic, column in pairs]


def _check(reading: Reading, formats: list[Any], decimals: list[Any]) -> None:
    for own in decimals:
        if own is not None and (isinstance(own, bool) or not isinstance(own, numbers.Integral)):
            raise TypeError(f"digits must be a whole number of decimals, such as 1, got {own!r}")
    for name, unit in zip(formats, reading.rows["unit"], strict=True):
        if not isinstance(name, str) or name not in writing.FORMATS:
            listed = ", ".join(map(repr, writing.FORMATS))
            raise ValueError(f"format must be one of {listed}, got {name!r}")
        if name != "number" and unit.name != "number":
            raise ValueError(
                f"format={name!r} does not apply to times; name the columns that it is for, as in "
                f"format={{'share': {name!r}}}"
            )
    null = reading.no_effect() if "reference" in reading.present else None
    if null == 0 and "lift" in formats:
        raise ValueError(
            "format='lift' shows a ratio less 1, and this table holds differences; use "
            "contrast(..., kind='ratio'), or format='points'"
        )
    if null == 1 and "points" in formats:
        raise ValueError(
            "format='points' is for differences, and this table holds ratios; use 'lift'"
        )


def _legend(reading: Reading, marks: dict[str, str]) -> dict[str, str]:
    """By mark. The line without one names the interval."""
    legend = {mark: _notes.explained(code) for code, mark in marks.items()}
    if "ci_low" not in reading.present or len(reading.intervals) != 1 or not reading.intervals[0]:
        return legend
    name, comma, side = reading.intervals[0].partition(",")
    side += ", adjusted for many comparisons" if reading.options.get("simultaneous") else ""
    return {"": f"In brackets: {name.removesuffix(' interval')} interval{comma}{side}"} | legend
