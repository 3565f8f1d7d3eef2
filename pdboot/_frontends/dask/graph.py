"""The tasks of a table, which are laid out when it is computed.

Until then it is not known how many partitions there are (after ``set_index``, finding out reads the
data), nor which shuffle is safe: the one on disk loses and repeats rows on a cluster. So the table
is a node of Dask's expression tree, which it optimises together with the user's own.
"""

import functools
import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import pandas as pd

from pdboot._arrays import spans
from pdboot._frontends.dask.objects import Expr, new_collection
from pdboot._pipeline.threads import quietly

Key: TypeAlias = Any

_FAN_IN = 8


class Graph:
    def __init__(self, token: str) -> None:
        self.tasks: dict[Key, Any] = {}
        self._token = token

    def add(self, function: Callable[..., Any], *arguments: Key | list[Key] | int) -> Key:
        key = (f"pdboot-{function.__name__}-{self._token}", len(self.tasks))
        self.tasks[key] = (functools.partial(quietly, function), *arguments)
        return key

    def constant(self, value: Any) -> Key:
        """Stored once, however many tasks use it, and never searched for keys."""
        key = f"pdboot-{type(value).__name__.lower()}-{self._token}"
        self.tasks[key] = (functools.partial(_itself, value),)
        return key

    def reduce(self, function: Callable[[list[Any]], Any], keys: Sequence[Key]) -> Key:
        """In a fixed tree, so that rounding does not depend on which task finishes first."""
        while len(keys) > 1:
            keys = [self.add(function, list(keys[a:b])) for a, b in spans(0, len(keys), _FAN_IN)]
        return keys[0]


def lazy_frame(
    lay_out: Callable[..., Key], meta: pd.DataFrame, frame: Any, move: Any = None
) -> Any:
    """A Dask DataFrame of one partition, which is the result of the task that `lay_out` returns.

    That is given a `Graph`, the keys of `frame`'s partitions, and those of ``move(frame)`` if any.
    """
    # Under a node of Dask's own: before 2025 it builds the graph of any other to recognise it.
    return new_collection(_Table(_Recipe(lay_out, meta, move), frame, None)).clear_divisions()


class _Recipe:
    """Known to Dask by a random token, since a user's function may have no stable hash."""

    def __init__(self, lay_out: Callable[..., Key], meta: pd.DataFrame, move: Any) -> None:
        self.lay_out, self.meta, self.move, self._token = lay_out, meta, move, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token


class _Table(Expr):
    _parameters = ["recipe", "frame", "moved"]  # noqa: RUF012
    _funcname = "pdboot-table"
    _meta = property(lambda self: self.recipe.meta)
    _projection_columns = property(lambda self: self.frame.columns)  # those that it reads

    def _divisions(self) -> tuple[None, None]:
        return None, None

    def _lower(self) -> Any:
        if self.recipe.move is None or self.moved is not None:
            return None
        return _Table(self.recipe, self.frame, self.recipe.move(new_collection(self.frame)))

    def _layer(self) -> dict[Key, Any]:
        graph = Graph(self._name.rpartition("-")[2])
        last = self.recipe.lay_out(graph, *(d.__dask_keys__() for d in self.dependencies()))
        return graph.tasks | {(self._name, 0): (_itself, last)}


def _itself(value: Any) -> Any:
    return value
