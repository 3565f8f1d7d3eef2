"""A task graph over a collection's partitions.

``dask.delayed`` would do, but it copies the graph for each task, which is quadratic in partitions.
"""

import functools
import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import dask
import dask.dataframe as dd
import pandas as pd
from dask.delayed import Delayed

from pdboot._arrays import spans

Key: TypeAlias = Any

_FAN_IN = 8


class Graph:
    def __init__(self) -> None:
        self._tasks: dict[Key, Any] = {}
        self._token = uuid.uuid4().hex

    def partitions(self, collection: Any) -> list[Key]:
        """As the collection stands. Optimising it here would rename tasks that others share."""
        self._tasks.update(collection.__dask_graph__())
        return list(collection.__dask_keys__())

    def add(self, function: Callable[..., Any], *arguments: Key | list[Key] | int) -> Key:
        key = (f"pdboot-{function.__name__}-{self._token}", len(self._tasks))
        self._tasks[key] = (function, *arguments)
        return key

    def constant(self, value: Any) -> Key:
        """Stored once, however many tasks use it, and never searched for keys."""
        key = f"pdboot-{type(value).__name__.lower()}-{self._token}"
        self._tasks[key] = (functools.partial(_itself, value),)
        return key

    def reduce(self, function: Callable[[list[Any]], Any], keys: Sequence[Key]) -> Key:
        """In a fixed tree, so that rounding does not depend on which task finishes first."""
        while len(keys) > 1:
            keys = [self.add(function, list(keys[a:b])) for a, b in spans(0, len(keys), _FAN_IN)]
        return keys[0]

    def frame(self, key: Key, meta: pd.DataFrame) -> Any:
        """The pandas frame that the task returns, as a Dask DataFrame of one partition."""
        name = f"pdboot-result-{self._token}"
        result = Delayed(name, {**self._tasks, name: (_itself, key)})
        # A function may return times, so the dtypes cannot be vouched for before it has run.
        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_delayed([result], meta, verify_meta=False)


def _itself(value: Any) -> Any:
    return value
