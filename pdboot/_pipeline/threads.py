"""Spreads ranges of resamples, and whole batches, over threads or an executor.

Threads belong to one call and end with it, so nothing is left to break after a fork.
"""

import contextlib
import contextvars
import functools
import heapq
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdboot._arrays import spans
from pdboot._cores import available_cores
from pdboot._pipeline import blas
from pdboot._pipeline.options import Options
from pdboot._pipeline.progress import Allowance, Progress
from pdboot._schemes.base import Scheme, Task
from pdboot._statistics.sample import Sample
from pdboot._typing import Floats

T = TypeVar("T")

_TASK_SECONDS = 0.3  # long beside sending the data to an executor, short beside Ctrl-C
_UNEVEN = 1.3  # the busiest thread's work over the mean; a split batch is summarised by one thread
_WORTH_A_THREAD = 2e6  # draws
_SHARES_A_STEP = 12  # a piece as small as this part of a task still repays a thread


@dataclass(frozen=True)
class Runner:
    """Runs a task over ranges of resamples; by default in the calling thread."""

    pool: Executor | None = None
    workers: int = 1
    executor: Executor | None = None
    count: Callable[[float], None] = lambda evaluations: None

    def evaluate(self, sample: Sample, scheme: Scheme, start: int = 0) -> Floats:
        """The statistic on the scheme's resamples from ``start`` on."""
        task = functools.partial(sample.replicates, scheme)
        cost = len(sample.streams)
        return self.collect(task, start, scheme.size, sample.step, sample.threaded, cost)

    def collect(
        self, task: Task, start: int, stop: int, step: int, threaded: bool, cost: float
    ) -> Floats:
        """The results side by side on their last axis."""
        out, done = np.empty(0), 0
        for part in self.results(task, start, stop, step, threaded, cost):
            if part.shape[-1] == stop - start:
                out = part
                continue
            if not done:
                out = np.empty((*part.shape[:-1], stop - start))
            out[..., done : done + part.shape[-1]] = part
            done += part.shape[-1]
        return out

    def results(
        self, task: Task, start: int, stop: int, step: int, threaded: bool, cost: float
    ) -> Iterator[Floats]:
        """The task's results in order. ``cost`` is the statistic's evaluations per resample."""
        counted = functools.partial(self._counted, task, cost)
        if self.executor is not None:
            whole = functools.partial(_whole_range, task, step)
            ahead = 2 * getattr(self.executor, "_max_workers", 16)
            for result in _paced(self.executor, whole, start, stop, (stop - start) // ahead, ahead):
                self.count(result.shape[-1] * cost)
                yield result
        elif not threaded:
            yield from _paced(None, counted, start, stop, step, 1)
        else:
            parts = -(-(stop - start) // max(1, step))
            if self.pool is not None and parts > 1:
                parts += -parts % self.workers
            elif self.pool is not None:
                parts = max(1, min(self.workers, _SHARES_A_STEP * (stop - start) // max(1, step)))
            pool = self.pool if parts > 1 else None
            ranges = spans(start, stop, -(-(stop - start) // parts))
            calls = (functools.partial(counted, *span) for span in ranges)
            yield from _in_order(pool, calls, 4 * self.workers)

    def _counted(self, task: Task, cost: float, start: int, stop: int) -> Floats:
        allowance = Allowance(self.count, (stop - start) * cost, (stop - start) * cost)
        token = _COUNT.set(allowance.spend)
        try:
            result = task(start, stop)
        finally:
            _COUNT.reset(token)
        allowance.spend()
        return result


SERIAL = Runner()
_COUNT = contextvars.ContextVar("count", default=SERIAL.count)


def within_task() -> Runner:
    """For work nested in a task, so that it too shows progress and can be interrupted."""
    return Runner(count=_COUNT.get())


def _whole_range(task: Task, step: int, start: int, stop: int) -> Floats:
    return SERIAL.collect(task, start, stop, step, threaded=True, cost=0)


class Work(NamedTuple):
    """One batch, as the scheduler sees it."""

    run: Callable[[Runner], Any]
    evaluations: float
    draws: float  # what they cost in all
    threaded: bool


def run_all(work: Sequence[Work], options: Options, advice: Callable[[], str]) -> list[Any]:
    """Run small batches side by side, and split each large one over all the threads."""
    _reuse_freed_memory()
    total = sum(item.draws for item in work) or 1.0
    workers = 1 if total < _WORTH_A_THREAD else options.workers or available_cores()
    pool = _Pool(workers - 1, "pdboot") if workers > 1 else None
    progress = Progress(options.progress, advice, not all(item.threaded for item in work))

    def run(item: Work, runner: Runner) -> Any:
        allowance = Allowance(progress.advance, item.evaluations, item.draws / total)
        result = item.run(replace(runner, count=allowance.spend))
        allowance.spend()
        return result

    small = _side_by_side(work, workers) if pool is not None and options.executor is None else []
    afterwards = contextlib.ExitStack()
    try:
        if pool is not None and all(item.threaded for item in work):
            afterwards.enter_context(blas.one_thread())
        done, shared = {}, Runner(pool, workers, options.executor)
        for i in sorted(set(range(len(work))) - set(small)):
            done[i] = quietly(run, work[i], shared)
        calls = (functools.partial(run, work[i], SERIAL) for i in small)
        with contextlib.closing(_in_order(pool, calls, 16 * workers)) as results:
            done.update(zip(small, results, strict=True))
        return [done[i] for i in range(len(work))]
    finally:
        progress.close()
        if pool is not None:
            pool.shutdown(cancel_futures=True)
        afterwards.close()


def _side_by_side(work: Sequence[Work], workers: int) -> list[int]:
    """The batches that each take one thread, largest first: all, if they share out evenly."""
    order = sorted(
        (i for i, item in enumerate(work) if item.threaded), key=lambda i: -work[i].draws
    )
    loads = [0.0] * workers
    for i in order:
        heapq.heapreplace(loads, loads[0] + work[i].draws)
    if max(loads) <= _UNEVEN * sum(loads) / workers:
        return order
    return [i for i in order if work[i].draws < sum(loads) / (3 * workers)]


class _Pool(ThreadPoolExecutor):
    """The threads beside the calling one, which also takes tasks while it waits."""

    def submit(self, call: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        try:
            return super().submit(call, *arguments, **keywords)
        except RuntimeError:  # the main thread has ended, and this one goes on alone
            return _done_here(functools.partial(call, *arguments, **keywords))


def _done_here(call: Callable[[], T]) -> Future[T]:
    future: Future[T] = Future()
    future.set_result(quietly(call))
    return future


@functools.cache
def _reuse_freed_memory() -> None:
    """Free one large, untouched array, after which glibc keeps smaller ones for reuse.

    Until then it returns each chunk's arrays to the system, and faulting them back in can take
    several times as long as the work on them.
    """
    np.empty(2**24, np.uint8)


def quietly(call: Callable[..., T], *arguments: Any) -> T:
    # Undefined resamples are counted and noted. The error state belongs to the thread.
    with np.errstate(all="ignore"):
        return call(*arguments)


def _timed(task: Task, start: int, stop: int) -> tuple[float, Floats]:
    began = time.perf_counter()
    result = task(start, stop)
    return time.perf_counter() - began, result


def _paced(
    where: Executor | None, task: Task, start: int, stop: int, most: int, ahead: int
) -> Iterator[Floats]:
    """Tasks start at one resample, and are then sized by how long the last one took."""
    size = 1

    def calls() -> Iterator[Callable[[], tuple[float, Floats]]]:
        first = start
        while first < stop:
            last = min(first + size, stop)
            yield functools.partial(_timed, task, first, last)
            first = last

    with contextlib.closing(_in_order(where, calls(), ahead)) as results:
        for seconds, result in results:
            size = max(1, min(int(_TASK_SECONDS * result.shape[-1] / max(seconds, 1e-6)), most))
            yield result


def _in_order(
    where: Executor | None, calls: Iterable[Callable[[], T]], ahead: int
) -> Generator[T, None, None]:
    """Yield each call's result, with no more than ``ahead`` of them waiting in memory."""
    if where is None:
        yield from (call() for call in calls)
        return
    waiting: deque[tuple[Future[T], Callable[[], T]]] = deque()

    def first() -> T:
        for place in range(len(waiting) if isinstance(where, _Pool) else 0):
            if waiting[0][0].done():
                break
            if waiting[place][0].cancel():  # no thread has begun it
                waiting[place] = _done_here(waiting[place][1]), waiting[place][1]
        return waiting.popleft()[0].result()

    try:
        for call in calls:
            waiting.append((where.submit(quietly, call), call))
            if len(waiting) >= ahead:
                yield first()
        while waiting:
            yield first()
    except BrokenExecutor as error:
        error.add_note(
            "pdboot: a worker died, most often because it cannot import the function; define the "
            "function in a module that the workers can import, or use loky's executor"
        )
        raise
    except (pickle.PicklingError, AttributeError) as error:
        if "pickle" in str(error) or "local object" in str(error):
            error.add_note(
                "pdboot: this executor cannot send the function to its workers; define the "
                "function at the top level of a module, or use loky's executor"
            )
        raise
    finally:
        for future, _ in waiting:
            future.cancel()
