"""The DataFrame that a report is. Its exports add the legend, and keep users' labels as text."""

import contextlib
import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pdboot._plots import labels

# What Markdown would read as markup. An underscore within a word is none, nor is the < of "<0.001".
_MARKUP = re.compile(r"[\\`*|$~]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(")
_TAG = re.compile(r"<(?![\d\s=])|&(?=#?\w+;)")
_MARKS = re.compile(r"\(([a-z,]+)\)$")


class Report(pd.DataFrame):
    @property
    def _constructor(self) -> type["Report"]:
        return Report

    def _constructor_from_mgr(self, mgr: Any, axes: Any) -> "Report":
        # pandas 2.2.0 warns of its own way to do this for a subclass.
        return Report._from_mgr(mgr, axes=axes)

    def _legend(self) -> list[str]:
        """Without the marks that no cell has any longer."""
        found = (_MARKS.search(str(text)) for text in self.to_numpy().ravel())
        used = {mark for own in found if own for mark in own[1].split(",")}
        legend = self.attrs.get("legend", {})
        return [f"({m}) {line}" if m else line for m, line in legend.items() if not m or m in used]

    def _as_text(self) -> pd.DataFrame:
        """A plain DataFrame. Excel has no time zones, nor room for control characters."""
        frame = pd.DataFrame(self)
        return frame.set_axis(_as_text(self.index)).set_axis(_as_text(self.columns), axis=1)

    def __repr__(self) -> str:
        # A narrow terminal then wraps the columns instead of hiding them.
        with pd.option_context("display.max_columns", None, "display.max_colwidth", None):
            return "\n".join([repr(pd.DataFrame(self)), *self._legend()])

    def _html_legend(self) -> str:
        lines = "<br>".join(map(html.escape, self._legend()))
        return f"\n<p>{lines}</p>" if lines else ""

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.max_colwidth", None):
            if (shown := pd.DataFrame(self)._repr_html_()) is None:
                return None
        # The classes keep MathJax from reading dollar signs in labels as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{shown}{self._html_legend()}</div>'

    def to_html(self, buf: Any = None, *, encoding: str | None = None, **options: Any) -> Any:
        """As ``DataFrame.to_html``, followed by the legend."""
        text = pd.DataFrame(self).to_html(**options) + self._html_legend()
        return _written(text, buf, "w", encoding)

    def to_markdown(
        self, buf: Any = None, *, mode: str = "wt", index: bool = True, **options: Any
    ) -> Any:
        """As ``DataFrame.to_markdown``, with a column for each key, and followed by the legend."""
        frame = self._as_text()
        frame.columns = labels.of_values(frame.columns)
        if index:
            names = [name or "" for name in frame.index.names]
            frame = frame.reset_index(names=names, allow_duplicates=True)
        sides = ["left"] * (frame.shape[1] - self.shape[1]) + ["right"] * self.shape[1]
        frame = frame.map(_in_markdown).rename(columns=_in_markdown)
        options = {"disable_numparse": True, "colalign": sides if len(frame) else None} | options
        lines = [frame.to_markdown(index=False, **options), *map(_in_markdown, self._legend())]
        return _written("\n\n".join(lines), buf, mode, None)

    def to_excel(self, excel_writer: Any, *, sheet_name: str = "Sheet1", **options: Any) -> None:
        """As ``DataFrame.to_excel``, with the legend below. No label becomes a formula."""
        if not isinstance(excel_writer, pd.ExcelWriter):
            own = {n: options.pop(n, None) for n in ("engine", "storage_options", "engine_kwargs")}
            with pd.ExcelWriter(excel_writer, **own) as writer:
                return self.to_excel(writer, sheet_name=sheet_name, **options)
        frame, legend = self._as_text(), self._legend()
        if legend:  # as further rows, so that one call writes the sheet in any of pandas' modes
            lines = [(line, *[""] * (frame.index.nlevels - 1)) for line in ["", *legend]]
            below = pd.DataFrame("", pd.MultiIndex.from_tuples(lines), frame.columns)
            below.index = _as_text(below.index.set_names(frame.index.names))
            if not options.get("index", True):
                below.iloc[:, 0] = ["", *legend]
            frame = pd.concat([frame, below])
        with _without_formulas(excel_writer, sheet_name, frame):
            frame.to_excel(
                excel_writer, sheet_name=sheet_name, **({"merge_cells": False} | options)
            )


def _as_text(index: pd.Index) -> pd.Index:
    levels = [labels.of_values(index.get_level_values(i)) for i in range(index.nlevels)]
    names = [None if name is None else labels.of_value(name) for name in index.names]
    if len(levels) == 1:
        return pd.Index(levels[0], object, name=names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def _in_markdown(value: Any) -> str:
    text = _MARKUP.sub(lambda found: "\\" + found[0], labels.of_value(value))
    return _TAG.sub(lambda found: html.escape(found[0]), text)


def _written(text: str, buf: Any, mode: str, encoding: str | None) -> str | None:
    if buf is None:
        return text
    if hasattr(buf, "write"):
        buf.write(text)
    else:
        with Path(buf).expanduser().open(mode, encoding=encoding or "utf-8") as file:
            file.write(text)
    return None


@contextlib.contextmanager
def _without_formulas(writer: Any, name: str, frame: pd.DataFrame) -> Iterator[None]:
    """Both engines take text that starts with "=" for a formula."""
    if writer.engine == "xlsxwriter":
        sheet = writer.book.get_worksheet_by_name(name) or writer.book.add_worksheet(name)
        before = dict(sheet.write_handlers)
        sheet.add_write_handler(str, _write_string)
        try:
            yield
        finally:
            sheet.write_handlers = before
        return
    yield
    if writer.engine == "openpyxl":
        own = set(frame.to_numpy().ravel())
        for axis in frame.axes:
            own.update(axis.names, *(axis.get_level_values(i) for i in range(axis.nlevels)))
        for cell in (cell for row in writer.sheets[name].iter_rows() for cell in row):
            if cell.data_type in "fe" and cell.value in own:  # others may be the user's formulas
                cell.data_type = "s"


def _write_string(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    return sheet.write_string(row, column, text, *style) if text else None
