"""How far a call has come: a bar for those who watch, and a warning if it will take very long."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from pdboot._warnings import warn

_DELAY = 2.0  # seconds
_FORMAT = "pdboot: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_TIP = " (pdboot.col and pdboot.metrics are far quicker than a function)"
_LONG = 600  # seconds
# The pace is the best of several windows, so that one pause, as for compiling, raises no alarm.
_WINDOWS, _WINDOW_SECONDS = 5, 0.4


class Allowance:
    """The evaluations expected of some work. It passes them on as parts of ``worth``."""

    def __init__(self, count: Callable[[float], None], expected: float, worth: float) -> None:
        self._count, self._left, self._worth = count, expected, worth / (expected or 1)

    def spend(self, evaluations: float = float("inf")) -> None:
        step = min(self._left, evaluations)
        self._left -= step
        self._count(step * self._worth)


class Progress:
    """Takes shares of the whole, from any thread. Once closed, it cancels whoever reports."""

    def __init__(self, mode: bool | str, advice: Callable[[], str], of_function: bool) -> None:
        self._format = _FORMAT + _TIP if of_function else _FORMAT
        self._shown = mode is True or (mode == "auto" and _someone_watches())
        self._keep, self._advice, self._bar = mode is True, advice, None
        self._done, self._closed, self._warned = 0.0, False, False
        self._due = time.monotonic() + (0 if mode is True else _DELAY)
        self._window = time.monotonic(), 0.0
        self._paces: deque[float] = deque(maxlen=_WINDOWS)
        self._lock = threading.Lock()

    def advance(self, share: float) -> None:
        with self._lock:
            if self._closed:
                raise CancelledError
            self._done, now = min(self._done + share, 1.0), time.monotonic()
            if self._bar is not None:
                self._bar.update(self._done - self._bar.n)
            elif self._shown and now >= self._due:
                self._bar = _bar(initial=self._done, leave=self._keep, bar_format=self._format)
            began, before = self._window
            if now - began >= _WINDOW_SECONDS and self._done > before and not self._warned:
                self._paces.append((self._done - before) / (now - began))
                self._window = now, self._done
                self._project()

    def _project(self) -> None:
        left = (1 - self._done) / max(self._paces)
        if len(self._paces) == _WINDOWS and left > _LONG:
            self._warned = True
            span = f"{left / 60:.0f} minutes" if left < 7200 else f"{left / 3600:,.0f} hours"
            warn(f"at its present pace this call will take about {span} more; {self._advice()}")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._bar is not None:
                self._bar.close()


def _bar(**keywords: Any) -> Any:
    from tqdm import tqdm  # the text bar: the notebook widget warns where ipywidgets is missing

    class Bar(tqdm):
        monitor_interval = 0  # no thread that outlives the call
        _lock = threading.RLock()  # tqdm's own would fix multiprocessing's start method

    return Bar(total=1.0, **keywords)


def _someone_watches() -> bool:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # no stream, or a closed one
        return False
