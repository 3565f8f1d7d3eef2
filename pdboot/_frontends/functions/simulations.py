"""Makes the parametric bootstrap's data, and evaluates a statistic on it."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pdboot._frontends import model_rows
from pdboot._frontends.columns import NUMBER, to_floats
from pdboot._frontends.expressions.rows import inputs_of
from pdboot._frontends.functions import models
from pdboot._kernels.arithmetic import uniform
from pdboot._random.stream import word
from pdboot._schemes.design import of_rows
from pdboot._schemes.parametric import is_distribution
from pdboot._statistics.base import Statistic
from pdboot._statistics.expressions.formula import Formula, Term
from pdboot._statistics.models.model import Model
from pdboot._typing import Floats, Keys

Data: TypeAlias = pd.Series | pd.DataFrame


class Simulation:
    """Of one column, or one frame, in one group. ``function`` is the user's statistic, bound."""

    def __init__(self, model: Any, statistic: Statistic, data: Data, function: Any) -> None:
        self._model, self._statistic, self._data, self._function = model, statistic, data, function
        self._fitted = None
        if is_distribution(model):
            columns = _columns(data)
            values, kind = to_floats(columns[0], str(columns[0].name))
            if len(columns) > 1 or kind != NUMBER or np.isnan(values).any():
                raise ValueError(
                    f"scipy.stats.{model.name} describes one column of numbers without gaps, and "
                    f"{statistic.name} reads other data; pass as scheme a function simulate(data, "
                    "rng) that returns new data"
                )
            self._fitted = models.fitted(model, values)
        self.is_poor = self._fitted is not None and self._fitted.is_poor

    def __call__(self, keys: Keys) -> Floats:
        """(outputs, resamples), for a key each."""
        if self._fitted is None:
            made = [self._simulated(key) for key in keys.tolist()]
        else:
            values = np.full((len(keys), len(self._data)), np.nan)
            if self._fitted.distribution is not None:
                chances = uniform(word(keys[:, None], np.arange(len(self._data))))
                values = self._fitted.distribution.ppf(chances)
            if self._function is None:
                return self._outputs([pd.Series(values.ravel())], len(keys))
            made = [self._labelled(own) for own in values]
        if self._function is not None:
            return np.transpose([self._function.on_new(own) for own in made])
        if len({len(own) for own in made}) > 1:
            return np.hstack([self._outputs(_columns(own), 1) for own in made])
        return self._outputs(_columns(pd.concat(made)), len(made))

    def _simulated(self, key: int) -> Data:
        made = self._model(self._data.copy(), np.random.Generator(np.random.PCG64(key)))
        if not isinstance(made, Data):
            made = self._labelled(np.asarray(made))
        if made.ndim != self._data.ndim or not all(
            c in made for c in getattr(self._data, "columns", ())
        ):
            raise TypeError(
                f"the function passed as scheme got a {type(self._data).__name__} and returned a "
                f"{type(made).__name__} without the same columns; return new data like the old"
            )
        named = made.ndim == 2 and not self._statistic.whole_rows
        return made[list(self._data.columns)] if named else made

    def _labelled(self, values: Any) -> Data:
        data = self._data
        if not values.ndim or values.size != len(values) * len(_columns(data)):
            raise TypeError(
                f"the function passed as scheme got data of shape {data.shape} and returned shape "
                f"{values.shape}; return new data like the old, as rng.normal(size=len(data)) is"
            )
        index = data.index if len(values) == len(data) else None
        if data.ndim == 1:
            return pd.Series(values.ravel(), index, name=data.name)
        return pd.DataFrame(values, index, data.columns)

    def _outputs(self, columns: Sequence[pd.Series], count: int) -> Floats:
        return self._built_in(columns, count).reshape(count, -1).T

    def _built_in(self, columns: Sequence[pd.Series], count: int) -> Floats:
        """On ``count`` data sets of equal length, which lie end to end."""
        statistic = self._statistic
        if not len(columns[0]):
            return np.full(count * max(len(statistic.coefficients), 1), statistic.when_empty)
        if isinstance(statistic, Model):
            model, values = model_rows.rows_of(statistic, columns)
            if (
                model.coefficients != statistic.coefficients
            ):  # the data sets all lack a level, or bring a new one
                return np.full(count * len(statistic.coefficients), np.nan)
        elif isinstance(statistic, Formula):
            values = inputs_of(statistic, columns, True, {}).values
        else:
            found = [to_floats(column, str(column.name)) for column in columns]
            if any(kind != NUMBER for _, kind in found):
                raise TypeError("a parametric bootstrap takes numbers; convert the times first")
            values = np.array([own for own, _ in found])
        values = np.ascontiguousarray(values.reshape(len(values), count, -1).swapaxes(0, 1))
        term = Term(statistic, tuple(range(values.shape[1])))
        return term.bind(of_rows(values.shape[-1]), np.zeros(1, np.uint64), values, None).estimate


def _columns(data: Data) -> list[pd.Series]:
    return [data] if data.ndim == 1 else [column for _, column in data.items()]
