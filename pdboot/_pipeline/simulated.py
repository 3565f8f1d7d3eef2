"""A batch under the parametric bootstrap, which stands in for its sample while that is drawn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdboot import _notes
from pdboot._pipeline.batches import Batch

_CHUNK = 2**16  # rows made at once


@dataclass(frozen=True, eq=False)
class Simulated:
    simulations: list[Any]  # a front end's, for each of the batch's lanes
    streams: Any
    step: int

    threaded = False  # users' functions and SciPy's distributions hold the interpreter

    @classmethod
    def of(cls, batch: Batch, model: Any) -> "Simulated":
        lanes = zip(batch.groups.tolist(), batch.columns.tolist(), batch.rows(), strict=True)
        bind: Any = batch.request.bind
        made = [bind.simulation(model, batch.request.statistic, *lane) for lane in lanes]
        return cls(made, batch.streams, int(np.clip(_CHUNK // batch.n, 1, 1024)))

    def replicates(self, scheme: Any, start: int, stop: int) -> Any:
        keys = scheme.keys(start, stop)
        keys = np.repeat(keys, len(self.simulations) // len(keys), axis=0)
        return np.concatenate([own(k) for own, k in zip(self.simulations, keys, strict=True)])

    def notes(self) -> Any:
        return _notes.where(np.array([own.is_poor for own in self.simulations]), _notes.BIASED)
