"""The tidy table."""

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdboot import _notes
from pdboot._arrays import classes
from pdboot._inference.summary import Summary
from pdboot._pipeline.job import Name, Results
from pdboot._pipeline.options import OF_PERMUTATIONS, OPTIONS, Options
from pdboot._results.frames import frame_of, text, text_dtype
from pdboot._results.hints import hints
from pdboot._schemes.parametric import is_distribution
from pdboot._typing import Floats, Ints
from pdboot._version import __version__

# Every result column, in order.
COLUMNS = (
    *("reference", "column", "statistic", "n", "estimate", "bias", "se", "jab_se"),
    *("ci_low", "ci_high", "ci_method", "ci_level", "p_value", "note"),
    *("n_missing", "bias_corrected", "acceleration", "z0", "n_resamples", "n_failed"),
    *("mc_se", "mc_low", "mc_high", "block"),
)
# Those that are differences of the statistic's values, and all that have its unit.
_SPREADS = {"bias", "se", "jab_se", "mc_se", "mc_low", "mc_high"}
MEASURES = _SPREADS | {"estimate", "ci_low", "ci_high", "bias_corrected"}


def build(
    keys: pd.DataFrame,
    results: Results,
    options: Options,
    references: pd.Series | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """``keys`` labels each group, and ``references`` its reference in a contrast."""
    check_null(results.names, options)
    lanes, order = with_overflow_notes(results), results.order()
    rows = order.repeat(len(options.variants))
    groups, codes = lanes["group"][rows], lanes["name"][rows]
    found: dict[str, Any] = {
        name: lanes[name][rows] if lanes[name].ndim == 1 else lanes[name][order].ravel()
        for name in shown(lanes, options)
    }
    if not quiet:
        _notes.report(found["note"], hints(options))
    if _has_times(results.names):
        for name in found.keys() & MEASURES:
            found[name] = _restored(found[name], results.names, codes, name)
    dtype = text_dtype()
    found["column"] = text([name.column for name in results.names], codes, dtype)
    found["statistic"] = text([name.statistic for name in results.names], codes, dtype)
    if not options.permutes:
        found["ci_method"] = text(found["ci_method"], None, dtype)
        found["ci_level"] = np.array([level for _, level in options.variants] * len(order), float)
    distinct = sorted(set(found["note"].tolist()))
    which = np.array(distinct).searchsorted(found["note"])
    found["note"] = text([_notes.text(bits) for bits in distinct], which, dtype)
    if references is not None:
        found["reference"] = _taken(references, groups)

    names = key_names(keys.columns, found)
    taken = [_taken(key, groups) for _, key in keys.items()]
    columns = dict(zip(names, taken, strict=True))
    columns |= {name: found[name] for name in COLUMNS if name in found}
    if options.permutes:
        columns["note"] = columns.pop("note")
    table = frame_of(columns, len(rows))
    table.attrs["pdboot"] = record(options, results.paired)
    return table


def shown(lanes: Summary, options: Options) -> list[str]:
    """The arrays of ``lanes`` that are result columns of this call."""
    hidden = {"column"} | (set() if options.details else {"n_missing", "block"})
    hidden |= set() if options.block else {"block"}
    hidden |= {"ci_method"} if options.permutes else set()
    return [name for name in COLUMNS if name in lanes and name not in hidden]


def key_names(keys: Sequence[Hashable], present: Any = ()) -> list[Hashable]:
    """Keys keep their names, unless a result column has it."""
    reserved = {name for name in COLUMNS if name != "block" or name in present}
    names: list[Hashable] = []
    for key in keys:
        name = key
        while name in reserved or name in names or (name != key and name in list(keys)):
            name = f"{name}_key"
        names.append(name)
    return names


def _taken(column: pd.Series, positions: Ints) -> Any:
    values = column.array.take(positions)
    if column.dtype == object:  # as a Series, or the constructor would infer another dtype
        return pd.Series(values, dtype=object)
    return np.asarray(values) if type(values) is pd.arrays.NumpyExtensionArray else values


def kind_in(column: str, kind: Any) -> Any:
    """What a result column holds, for a statistic of this kind."""
    return kind.spread if column in _SPREADS else kind


def _has_times(names: Sequence[Name]) -> bool:
    return any(name.kind.name != "number" for name in names)


def _by_kind(names: Sequence[Name], codes: Ints, column: str) -> Iterator[tuple[Any, Ints]]:
    numbers: dict[Any, int] = {}
    kinds = [kind_in(column, name.kind) for name in names]
    kind_of = np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds])[codes]
    return ((kinds[codes[same[0]]], same) for same in classes(kind_of))


def check_null(names: Sequence[Name], options: Options) -> None:
    kinds = {name.kind.name for name in names} if options.null is not None else set()
    if "datetime" in kinds or (options.null and "timedelta" in kinds):
        raise ValueError(
            "null is a plain number, and these results are times; subtract the time to be tested "
            "from the rows, and pass null=0"
        )


def with_overflow_notes(results: Results) -> Summary:
    """The lanes, noted where a time is too large for its dtype and will show as NaT."""
    lanes = results.lanes
    if not _has_times(results.names):
        return lanes
    notes = lanes["note"].copy()
    for name in lanes.keys() & MEASURES:
        for kind, same in _by_kind(results.names, lanes["name"], name):
            values = lanes[name][same].reshape(len(same), -1)
            lost = np.isfinite(values) & pd.isna(dataclasses.replace(kind, tz=None).restore(values))
            notes[same] |= _notes.where(lost, _notes.NONFINITE)
    return lanes | {"note": notes}


def _restored(values: Floats, names: Sequence[Name], codes: Ints, column: str) -> Any:
    """Floats as times; objects if the table holds several kinds."""
    pieces = [
        pd.Series(kind.restore(values[same]), index=same)
        for kind, same in _by_kind(names, codes, column)
    ] or [pd.Series(kind_in(column, names[0].kind).restore(values))]
    if len({piece.dtype for piece in pieces}) > 1:
        pieces = [piece.astype(object) for piece in pieces]
    return pd.concat(pieces).sort_index().reset_index(drop=True)


def record(options: Options, paired: bool | None = None) -> dict[str, Any]:
    """How the result was made, in values that JSON can hold. ``paired`` is what a contrast was."""
    options_of = OPTIONS[options.resampler].items()
    names = [name for name, option in options_of if option.stage != "speed" and name != "rng"]
    names = [name for name in names if name in OF_PERMUTATIONS or not options.permutes]
    names += ["contrast", "paired"] if options.contrast else []
    recorded = {name: _plain(getattr(options, name)) for name in names}
    if options.survey is not None:
        parts = options.survey._asdict() | {"replicates": options.replicates}
        parts["fpc"] = options.survey.fpc if options.fpc is None else options.fpc
        recorded["survey"] = {name: _plain(value) for name, value in parts.items()}
    return {
        "version": __version__,
        "resampler": options.resampler,
        "seed": options.rng,
        "options": recorded,
        **({"paired": paired} if options.contrast else {}),
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    finite = isinstance(value, float) and np.isfinite(value)
    if finite or value is None or isinstance(value, str | int):
        return value
    if isinstance(value, tuple | list) and 0 < len(value) <= 16:
        items = [_plain(item) for item in value]
        return items[0] if len(items) == 1 else items
    name = value.name if is_distribution(value) else getattr(value, "__name__", None)
    return f"<{name or type(value).__name__}>"
