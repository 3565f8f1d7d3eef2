"""Spreads ranges of resamples, and whole batches, over threads or an executor.

Threads belong to one call and end with it, so nothing is left to break after a fork.
"""

import contextlib
import functools
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdboot._arrays import spans
from pdboot._cores import available_cores
from pdboot._engine.progress import Progress
from pdboot._typing import Floats

T = TypeVar("T")
Task = Callable[[int, int], Floats]
_Results = Generator[tuple[int, Floats], None, None]  # each with its number of resamples

_EXECUTOR_SECONDS = 0.3  # per task: long beside sending the data, short beside Ctrl-C
_WORTH_A_THREAD = 2e6  # draws


@dataclass(frozen=True)
class Runner:
    """Runs a task over ranges of resamples; by default in the calling thread."""

    pool: Executor | None = None
    workers: int = 1
    executor: Executor | None = None
    stopped: threading.Event = field(default_factory=threading.Event)
    count: Callable[[float], None] = lambda evaluations: None

    def results(
        self, task: Task, start: int, stop: int, step: int, threaded: bool, weight: float = 1
    ) -> Iterator[Floats]:
        """The task's results in order. ``weight`` is the statistic's evaluations per resample."""
        if self.executor is not None:
            results = _sent(self.executor, task, start, stop, step)
        else:
            results = self._here(task, start, stop, step, threaded)
        with contextlib.closing(results):
            for done, result in results:
                if self.stopped.is_set():
                    raise CancelledError
                self.count(done * weight)
                yield result

    def _here(self, task: Task, start: int, stop: int, step: int, threaded: bool) -> _Results:
        parts = -(-(stop - start) // max(1, step))
        pool = self.pool if threaded and parts > 1 else None
        if pool is not None:
            parts += -parts % self.workers
        ranges = spans(start, stop, -(-(stop - start) // parts))
        calls = (functools.partial(_counted, task, *span) for span in ranges)
        return _in_order(pool, calls, 4 * self.workers)

    def collect(
        self, task: Task, start: int, stop: int, step: int, threaded: bool, weight: float = 1
    ) -> Floats:
        """The results side by side on their last axis."""
        out, done = np.empty(0), 0
        for part in self.results(task, start, stop, step, threaded, weight):
            if part.shape[-1] == stop - start:
                out = part
                continue
            if not done:
                out = np.empty((*part.shape[:-1], stop - start))
            out[..., done : done + part.shape[-1]] = part
            done += part.shape[-1]
        return out


SERIAL = Runner()


class Work(NamedTuple):
    """One batch, as the scheduler sees it."""

    run: Callable[[Runner], Any]
    draws: float
    evaluations: float
    threaded: bool


def run_all(
    work: Sequence[Work], workers: int | None, executor: Executor | None, progress: bool | str
) -> list[Any]:
    """Run small batches side by side, and split each large one over all the threads."""
    _reuse_freed_memory()
    total = sum(item.draws for item in work) or 1.0
    workers = 1 if total < _WORTH_A_THREAD else workers or available_cores()
    pool = ThreadPoolExecutor(workers, "pdboot") if workers > 1 else None
    shared, bar = Runner(pool, workers, executor), Progress(progress)

    def run(item: Work, runner: Runner) -> Any:
        left = share = item.draws / total

        def count(evaluations: float) -> None:
            nonlocal left
            step = min(left, share * evaluations / max(item.evaluations, 1))
            left -= step
            bar.advance(step)

        result = item.run(replace(runner, count=count))
        bar.advance(left)
        return result

    together = pool is not None and executor is None
    small = [
        i
        for i, item in enumerate(work)
        if together and item.threaded and item.draws * 3 * workers < total
    ]
    small.sort(key=lambda i: -work[i].draws)
    try:
        done = {}
        for i in sorted(set(range(len(work))) - set(small)):
            done[i] = _quietly(functools.partial(run, work[i], shared))
        alone = replace(shared, pool=None)
        calls = (functools.partial(run, work[i], alone) for i in small)
        with contextlib.closing(_in_order(pool, calls, 16 * workers)) as results:
            done.update(zip(small, results, strict=True))
        return [done[i] for i in range(len(work))]
    finally:
        shared.stopped.set()
        bar.close()
        if pool is not None:
            pool.shutdown(cancel_futures=True)


@functools.cache
def _reuse_freed_memory() -> None:
    """Free one large, untouched array, after which glibc keeps smaller ones for reuse.

    Until then it returns each chunk's arrays to the system, and faulting them back in can take
    several times as long as the work on them.
    """
    np.empty(2**24, np.uint8)


def _quietly(call: Callable[[], T]) -> T:
    # Undefined resamples are counted and noted. The error state belongs to the thread.
    with np.errstate(all="ignore"):
        return call()


def _counted(task: Task, start: int, stop: int) -> tuple[int, Floats]:
    return stop - start, task(start, stop)


def _timed(task: Task, step: int, start: int, stop: int) -> tuple[float, Floats]:
    began = time.perf_counter()
    result = SERIAL.collect(task, start, stop, step, threaded=False)
    return time.perf_counter() - began, result


def _sent(executor: Executor, task: Task, start: int, stop: int, step: int) -> _Results:
    """Tasks start at one resample, and are then sized by how long the last one took."""
    ahead, size = 2 * getattr(executor, "_max_workers", 16), 1

    def calls() -> Iterator[Callable[[], tuple[float, Floats]]]:
        first = start
        while first < stop:
            last = min(first + size, stop)
            yield functools.partial(_timed, task, step, first, last)
            first = last

    with contextlib.closing(_in_order(executor, calls(), ahead)) as results:
        for seconds, result in results:
            fitting = int(_EXECUTOR_SECONDS * result.shape[-1] / max(seconds, 1e-6))
            size = max(1, min(fitting, -(-(stop - start) // ahead)))
            yield result.shape[-1], result


def _in_order(
    where: Executor | None, calls: Iterable[Callable[[], T]], ahead: int
) -> Generator[T, None, None]:
    """Yield each call's result, with no more than ``ahead`` of them waiting in memory."""
    if where is None:
        yield from (call() for call in calls)
        return
    waiting: deque[Future[T]] = deque()
    try:
        for call in calls:
            waiting.append(where.submit(_quietly, call))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except (pickle.PicklingError, AttributeError) as error:
        if "pickle" in str(error) or "local object" in str(error):
            error.add_note(
                "pdboot: this executor cannot send the function to its workers; define the "
                "function at the top level of a module, or use loky's executor"
            )
        raise
    finally:
        for future in waiting:
            future.cancel()
