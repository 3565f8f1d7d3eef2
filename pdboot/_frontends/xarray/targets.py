"""From a ``stat`` argument to the variables that each statistic reads."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from pdboot._frontends import specs
from pdboot._frontends.columns import NUMBER, label_text, to_floats, usable_columns
from pdboot._frontends.expressions.kinds import result_kind
from pdboot._frontends.expressions.rows import inputs_of
from pdboot._frontends.xarray.groups import THE_ARRAY, XarrayInput, plain
from pdboot._frontends.xarray.rows import Dims
from pdboot._messages import suggestion
from pdboot._results.cells import Target
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.formula import Formula
from pdboot._statistics.expressions.tree import EACH
from pdboot._statistics.models.model import Model

Names = tuple[Hashable, ...]  # of variables
_SAMPLE = 100


def met(source: XarrayInput, spec: specs.Spec, dims: Dims, design: Names) -> specs.Spec:
    """The statistics, once the data has told which they are."""

    def columns(of_any_kind: bool) -> list[Hashable]:
        every = [name for name in _along(source, dims) if name not in design]
        return list(
            map(source.name, every if of_any_kind else _every_variable(source, dims, design))
        )

    def column(label: Hashable) -> pd.Series:
        variable = plain(source.data.variables[_variable(source, label, dims)])
        if variable.chunks is not None:
            raise ValueError(
                f"the result has a place for each value of {label!r}, which is chunked; call "
                ".compute() on it first, or name the values, as in (col() == 'a').mean()"
            )
        return pd.Series(variable.values.ravel(), name=label)

    spec = spec.on_columns(columns)
    if not (spec := spec.settled(spec.survey(column))).statistics:
        raise ValueError("there are no values to count, so the result has no shape")
    return spec


def targets_of(source: XarrayInput, spec: specs.Spec, dims: Dims, design: Names) -> list[Target]:
    """In the order of the pandas table's rows. The variables in `design` are not summarised."""
    pairs = spec.of_single_columns(
        lambda: _every_variable(source, dims, (*design, *spec.named_beside)),
        lambda name: [_variable(source, name, dims)],
    )
    pairs += [(statistic, EACH) for statistic in spec.with_own_columns]
    reads = [(statistic, _reads(source, statistic, dims, own)) for statistic, own in pairs]
    return [_target(source, *pair, dims, design) for pair in reads]


def _along(source: XarrayInput, dims: Dims) -> list[Hashable]:
    """The variables to resample: not the group keys, nor the bounds of a coordinate's cells."""
    data = source.data
    bounds = {str(coord.attrs.get("bounds")) for coord in data.coords.values()}
    names = [
        name
        for name, variable in data.data_vars.items()
        if set(variable.dims) & set(dims) and name not in source.levels and name not in bounds
    ]
    if not names:
        raise ValueError(f"no data variable lies along {list(dims)}; name another dim")
    return names


def _every_variable(source: XarrayInput, dims: Dims, design: Names) -> list[Hashable]:
    names = _along(source, dims)
    if source.array is not None:
        return names
    variables = source.data.variables
    # What chunked objects are cannot be known without computing them, so they count as text.
    unknown = {n for n in names if variables[n].chunks is not None and variables[n].dtype == object}
    samples = {n: pd.Series([""]) if n in unknown else _sample(variables[n]) for n in names}
    return [names[i] for i in usable_columns(pd.DataFrame(samples), design)]


def _sample(variable: xr.Variable) -> pd.Series:
    """A few values that tell what the variable holds, found without computing it."""
    dtype = variable.dtype
    if variable.chunks is not None or (isinstance(dtype, np.dtype) and dtype.kind in "biufcmM"):
        return pd.Series(np.zeros(_SAMPLE, dtype))
    values = plain(variable).values.ravel()
    sample = pd.Series(values[~pd.isna(values)][:_SAMPLE])
    return sample.astype(dtype) if dtype.name == "category" else sample


def _example(variable: xr.Variable) -> pd.Series:
    """No values, which no check can refuse, unless only a value tells that these are times."""
    sample = _sample(variable)
    return sample.infer_objects().iloc[:0] if variable.chunks is None else sample.iloc[:0]


def _variable(source: XarrayInput, label: Hashable, dims: Dims) -> Hashable:
    data = source.data
    name = THE_ARRAY if source.array is not None and label == source.array.name else label
    if name not in data.variables:
        hint = suggestion(label, map(source.name, data.variables))
        raise KeyError(f"{label!r} is not a variable or coordinate here; {hint}")
    if not set(data.variables[name].dims) & set(dims):
        raise ValueError(
            f"{label!r} does not lie along {list(dims)}, so there is nothing to resample; its "
            f"dimensions are {list(data.variables[name].dims)}"
        )
    return name


def _reads(source: XarrayInput, statistic: Statistic, dims: Dims, each: Hashable) -> Names:
    if not statistic.whole_rows:
        labels = statistic.reads()
        if (
            source.array is not None
            and len(labels) > 1
            and {source.array.name, EACH}.isdisjoint(labels)
        ):
            raise TypeError(
                f"{statistic.name} reads two variables, and this is a DataArray; call it on a "
                "Dataset that holds both, or name the array and one of its coordinates"
            )
        return tuple(each if own is EACH else _variable(source, own, dims) for own in labels)
    data, names = source.data, _along(source, dims)
    if source.array is None:
        hidden = {*data.xindexes, *source.levels}
        names += [n for n, c in data.coords.items() if set(c.dims) & set(dims) and n not in hidden]
    return tuple(names)


def _target(
    source: XarrayInput, statistic: Statistic, reads: Names, dims: Dims, design: Names
) -> Target:
    data = source.data
    variables = [data.variables[name] for name in reads]
    sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
    labels = [label_text(source.name(name)) for name in reads]
    if statistic.whole_rows:
        column, kind = "" if source.array is None else labels[0], NUMBER
    elif isinstance(statistic, Model):
        column, kind = "", NUMBER
    elif isinstance(statistic, Formula):
        pairs = zip(variables, labels, strict=True)
        examples = [_example(variable).rename(label) for variable, label in pairs]
        column, kind = ", ".join(labels), inputs_of(statistic, examples, True, {}).kind
    else:
        kinds = [
            result_kind(statistic, to_floats(_sample(variable), label or "values")[1], label)
            for variable, label in zip(variables, labels, strict=True)
        ]
        column, kind = ", ".join(labels), kinds[0]
    # What is defined for times is what keeps its input's units.
    keeps_units = statistic.on_times != "refused" and statistic.function is None
    keeps_units &= all(node.op == "column" for node in getattr(statistic, "inputs", ()))
    measured = [
        name in data.data_vars and name not in design and variable.dtype.name != "category"
        for name, variable in zip(reads, variables, strict=True)
    ]
    return Target(
        statistic=statistic,
        reads=reads,
        names=tuple(map(source.name, reads)),
        measured=tuple(measured),
        as_frame=len(reads) > 1 or (statistic.whole_rows and source.array is None),
        column=column,
        kind=kind,
        units=plain(variables[0]).attrs.get("units") if keeps_units and kind == NUMBER else None,
        rows={dim: sizes[dim] for dim in dims if dim in sizes},
        cells={dim: size for dim, size in sizes.items() if dim not in dims},
    )
