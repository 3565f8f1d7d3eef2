"""Keeps BLAS to one thread while ours run, since two sets of threads only fight for the cores."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any


class _Limit:
    """The setting belongs to the process, so the first call sets it and the last restores it."""

    def __init__(self) -> None:
        self.lock, self.calls, self.held = threading.Lock(), 0, contextlib.ExitStack()

    def forked(self) -> None:
        """The calls of other threads do not exist in a child."""
        self.lock, self.calls = threading.Lock(), 0
        self.held.close()


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.forked)


@functools.cache
def _libraries() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    with _LIMIT.lock:
        if not _LIMIT.calls:
            _LIMIT.held.enter_context(_libraries().limit(limits=1))
        _LIMIT.calls += 1
    try:
        yield
    finally:
        with _LIMIT.lock:
            _LIMIT.calls = max(0, _LIMIT.calls - 1)
            if not _LIMIT.calls:
                _LIMIT.held.close()
