"""The tidy table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdboot._arrays import classes
from pdboot._inference import analysis, notes
from pdboot._inference.options import ACCEPTED, RUN_OPTIONS, Options
from pdboot._inference.summary import Summary
from pdboot._results.job import Job, Named
from pdboot._typing import Array, Floats, Ints
from pdboot._version import __version__

# Every result column, in order.
COLUMNS = (
    *("reference", "column", "statistic", "n", "estimate", "bias", "se", "jab_se"),
    *("ci_low", "ci_high", "ci_method", "ci_level", "p_value", "note"),
    *("n_missing", "bias_corrected", "acceleration", "z0", "n_resamples", "n_failed"),
    *("mc_se", "mc_low", "mc_high", "block"),
)
# Those in the statistic's own kind, and those that are differences of it.
VALUES = ("estimate", "ci_low", "ci_high", "bias_corrected")
SPREADS = ("bias", "se", "jab_se", "mc_se", "mc_low", "mc_high")
_FEW_ROWS = 500  # converting each is quicker than converting the distinct texts and taking


def agg(job: Job) -> pd.DataFrame:
    parts = analysis.plan(job.layout, job.requests, job.options, kept=False)
    lanes = analysis.gather(parts, analysis.summarise(parts, job.options, keep=False), job.options)
    return build(job, lanes, Named.of(job, parts, lanes), job.options)


def build(
    job: Job,
    lanes: Summary,
    named: Named,
    options: Options,
    references: pd.Series | None = None,
    warn: bool = True,
) -> pd.DataFrame:
    """``references`` labels the reference of each group, in a contrast."""
    order = named.order(lanes["group"])
    rows = np.repeat(order, len(options.variants))
    groups, codes = lanes["group"][rows], named.codes[rows]
    found: dict[Hashable, Any] = {
        name: lanes[name][rows] if lanes[name].ndim == 1 else lanes[name][order].ravel()
        for name in shown(lanes, options)
    }
    if warn:
        notes.report(found["note"])
    for name in (*VALUES, *SPREADS):
        if name in found:
            found[name] = restored(found[name], named, codes, spread=name in SPREADS)
    dtype = _text_dtype()
    found["column"] = text([name.column for name in named.names], codes, dtype)
    found["statistic"] = text([name.statistic for name in named.names], codes, dtype)
    found["ci_method"] = text(found["ci_method"], None, dtype)
    found["ci_level"] = np.tile([level for _, level in options.variants], len(order))
    distinct, which = np.unique(found["note"], return_inverse=True)
    found["note"] = text([notes.text(bits) for bits in distinct.tolist()], which, dtype)
    if references is not None:
        found["reference"] = _taken(references, groups)

    names = key_names(job.keys.columns, found)
    columns = {
        name: _taken(key, groups) for name, (_, key) in zip(names, job.keys.items(), strict=True)
    }
    columns |= {name: found[name] for name in COLUMNS if name in found}
    table = pd.DataFrame(columns, index=pd.RangeIndex(len(rows)), copy=False)
    table.attrs["pdboot"] = record(options)
    return table


def shown(lanes: Summary, options: Options) -> list[str]:
    """The arrays of ``lanes`` that are result columns of this call."""
    hidden = {"column"} | (set() if options.details else {"n_missing", "block"})
    hidden |= set() if options.block else {"block"}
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
    # As a Series, or the constructor would infer a dtype from object values.
    return pd.Series(values, dtype=object) if column.dtype == object else values


def text(values: Sequence[str] | Array, codes: Ints | None = None, dtype: Any = None) -> Any:
    """In pandas' default dtype for text, even when there is none."""
    array, dtype = np.array(values, object), _text_dtype() if dtype is None else dtype
    if codes is not None and len(codes) <= _FEW_ROWS:
        array, codes = array[codes], None
    if dtype != np.dtype(object):
        array = pd.array(array, dtype=dtype)
    return array if codes is None else array.take(codes)


def _text_dtype() -> Any:
    dtype = pd.api.types.pandas_dtype(str)  # quick, but before pandas 3 it is NumPy's
    return pd.Index([""]).dtype if isinstance(dtype, np.dtype) else dtype


def restored(values: Floats, named: Named, codes: Ints, spread: bool = False) -> Any:
    """Floats as numbers or times; objects if the table holds several kinds."""
    if all(name.kind.name == "number" for name in named.names):
        return values
    numbers: dict[Any, int] = {}
    kinds = (name.kind.spread if spread else name.kind for name in named.names)
    kind_of = np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds])[codes]
    distinct = list(numbers)
    pieces = [
        pd.Series(distinct[kind_of[same[0]]].restore(values[same]), index=same)
        for same in classes(kind_of)
    ] or [pd.Series(distinct[0].restore(values))]
    if len({piece.dtype for piece in pieces}) > 1:
        pieces = [piece.astype(object) for piece in pieces]
    return pd.concat(pieces).sort_index().reset_index(drop=True)


def record(options: Options) -> dict[str, Any]:
    """How the result was made, in values that JSON can hold."""
    names = [n for n in ACCEPTED[options.resampler] if n not in (*RUN_OPTIONS, "rng")]
    names += ["contrast", "simultaneous"] * bool(options.contrast)
    recorded = {name: _plain(getattr(options, name)) for name in names}
    return {
        "version": __version__,
        "resampler": options.resampler,
        "seed": options.rng,
        "options": recorded,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if (
        value is None
        or isinstance(value, str | int)
        or (isinstance(value, float) and np.isfinite(value))
    ):
        return value
    if isinstance(value, tuple | list) and 0 < len(value) <= 16:
        items = [_plain(item) for item in value]
        return items[0] if len(items) == 1 else items
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
