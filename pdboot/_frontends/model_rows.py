"""From a model's formula and its columns to the floats of its design, by formulaic."""

import dataclasses
import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot._frontends.columns import holds_numbers, to_floats
from pdboot._statistics.models import records
from pdboot._statistics.models.model import Model
from pdboot._typing import Bools, Floats

_MOST_LEVELS = 500
_RANGES = {"logit": (0, 1, "from 0 to 1"), "poisson": (0, np.inf, "from 0 up")}


class ModelRows(NamedTuple):
    model: Model  # with its terms
    values: Floats  # (response, offset and terms; rows), NaN in rows that are left out


def rows_of(model: Model, columns: Sequence[pd.Series], used: Bools | None = None) -> ModelRows:
    """``columns`` are those that it reads. Only complete rows that are ``used`` set the levels."""
    formula, size = records.parsed(model.formula), len(columns[0])
    complete = np.ones(size, bool) if used is None else used.copy()
    with_gaps = records.names_passed_to(formula, records.OF_GAPS)
    for name, column in zip(model.columns, columns, strict=True):
        complete &= name in with_gaps or np.asarray(column.notna())
    if not complete.any():
        return ModelRows(_with_terms(model, []), np.full((3, size), np.nan))
    named = zip(model.columns, columns, strict=True)
    data = pd.DataFrame({name: _plain(own, complete) for name, own in named})
    response = _response(model, formula, data)
    matrix, terms, offsets = _terms(model, formula, data)
    values = np.full((2 + len(terms), size), np.nan)
    rows = np.flatnonzero(complete)
    values[0, rows[response.index]] = response.iloc[:, 0]
    rows, floats = rows[matrix.index], matrix.to_numpy(float)
    values[1, rows] = floats[:, offsets].sum(axis=1)
    values[2:, rows] = floats.T[terms]
    if model.kind == "poisson":  # no events in no exposure say nothing
        values[0, (values[0] == 0) & (values[1] == -np.inf)] = np.nan
    return ModelRows(_with_terms(model, matrix.columns[terms]), values)


def pooled_columns(model: Model, dtypes: Sequence[Any]) -> set[Hashable]:
    """Those whose other rows may decide what a row's terms are, as levels and splines do."""
    formula, named = records.parsed(model.formula), zip(model.columns, dtypes, strict=True)
    levelled = {name for name, dtype in named if dtype.kind not in "biuf"}
    return {*levelled, *records.pooled_names(formula.lhs), *records.pooled_names(formula.rhs)}


def _with_terms(model: Model, terms: Any) -> Model:
    made = records.model(model.kind, model.formula, tuple(map(str, terms)))
    return dataclasses.replace(made, name=model.name, columns=model.columns)


def _plain(column: pd.Series, kept: Bools) -> pd.Series:
    """In a dtype that formulaic knows, without unused categories, and wide enough not to wrap."""
    own = pd.Series(column.array[kept], dtype=column.dtype, copy=False)
    if isinstance(own.dtype, pd.CategoricalDtype):
        return own.cat.remove_unused_categories()
    own = own.infer_objects()
    if own.dtype.kind in "biu" and not own.hasnans:
        return own.astype(bool if own.dtype.kind == "b" else np.int64)
    if holds_numbers(own):
        return pd.Series(to_floats(own, str(column.name))[0])
    return own if own.dtype.kind in "mM" else own.astype(object)


def _matrix(model: Model, side: Any, data: pd.DataFrame, **context: Any) -> Any:
    import formulaic

    context |= {"np": np, "pd": pd, "offset": lambda values: values}
    for name in set(records.names_in(side)) - set(records.names_in(side, in_code=True)):
        if data[name].dtype.kind in "mM":
            raise TypeError(
                f"{name!r} holds times, and {model.kind} takes numbers; convert it, as with "
                f"I(({name} - {name}.min()).dt.days), or write C({name}) for a term per time"
            )
    try:
        # Values that a transform cannot take become gaps, which n shows.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return formulaic.model_matrix(side, data, context=context, output="pandas")
    except formulaic.errors.FormulaicError as error:
        raise ValueError(
            f"cannot evaluate the formula {model.formula!r}: {error}; it may use columns, np, pd "
            "and formulaic's own functions, so compute anything else as a column first"
        ) from error


def _response(model: Model, formula: Any, data: pd.DataFrame) -> Any:
    matrix = _matrix(model, formula.lhs, data)
    if matrix.shape[1] != 1 or matrix.model_spec.factor_contrasts:
        raise TypeError(
            f"the response of {model.formula!r} must be one column of numbers or booleans; for a "
            "class write a comparison, as in \"I(y == 'yes') ~ x\""
        )
    values = matrix.to_numpy(float)
    low, high, allowed = _RANGES.get(model.kind, (-np.inf, np.inf, ""))
    if (outside := (values < low) | (values > high)).any():
        raise ValueError(
            f"{model.kind} takes a response {allowed}, and that of {model.formula!r} holds "
            f'{values[outside][0]:g}; recode it, as in "I(y > 0) ~ x", or use ols'
        )
    return matrix


def _levels_of(values: Any) -> Any:
    """statsmodels takes booleans as two levels, and names the term for the second."""
    if getattr(values, "dtype", None) != np.dtype(bool):
        return values
    return pd.Series(pd.Categorical(values, [False, True]), getattr(values, "index", None))


def _terms(model: Model, formula: Any, data: pd.DataFrame) -> tuple[Any, list[int], list[int]]:
    """The matrix, the positions of its terms in statsmodels' order, and those of any offsets."""
    import formulaic

    in_code = records.names_in(formula.rhs, in_code=True)
    data = data.copy(deep=False)
    for name in records.names_in(formula.rhs):
        data[name] = data[name] if name in in_code else _levels_of(data[name])
        as_levels = data[name].dtype.kind == "O" and name not in in_code
        as_levels |= f"C({name})" in model.formula.replace(" ", "")
        if as_levels and (count := data[name].nunique()) > _MOST_LEVELS:
            raise ValueError(
                f"{name!r} has {count:,} levels, each of which would be a term, and the limit is "
                f"{_MOST_LEVELS}; if it holds numbers, convert it with pd.to_numeric"
            )
    by_degree = formulaic.SimpleFormula(list(formula.rhs), _ordering="degree")
    matrix = _matrix(model, by_degree, data, I=_levels_of)
    spec = matrix.model_spec

    def numeric(term: Any) -> frozenset[str]:
        own = (f for f in term.factors if f not in spec.factor_contrasts)
        return frozenset(f.expr for f in own if f.eval_method.value != "literal")

    # statsmodels lists together the terms that have the same numeric factors.
    kinds = list(dict.fromkeys([frozenset[str](), *map(numeric, formula.rhs)]))
    terms, offsets = list[int](), list[int]()
    for term in sorted(by_degree, key=lambda term: kinds.index(numeric(term))):
        is_offset = len(term.factors) == 1 and term.factors[0].expr.startswith("offset(")
        (offsets if is_offset else terms).extend(spec.term_indices[term])
    if not terms:
        raise ValueError(
            f"the formula {model.formula!r} has no term to estimate; add one, such as 1"
        )
    return matrix, terms, offsets
