"""A progress bar that stays out of short calls and of logs."""

import sys
import threading
import time
from typing import Any

_DELAY = 2.0  # seconds
_FORMAT = "pdboot: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Progress:
    """Takes shares of the whole, from any thread."""

    def __init__(self, mode: bool | str) -> None:
        self._on = mode is True or (mode == "auto" and _someone_watches())
        self._due = time.monotonic() + (0 if mode is True else _DELAY)
        self._done = 0.0
        self._bar: Any = None
        self._keep = mode is True
        self._lock = threading.Lock()

    def advance(self, share: float) -> None:
        if not self._on:
            return
        with self._lock:
            self._done = min(self._done + share, 1.0)
            if self._bar is not None:
                self._bar.update(self._done - self._bar.n)
            elif time.monotonic() >= self._due:
                # The text bar: the notebook widget warns where ipywidgets is missing.
                from tqdm import tqdm

                self._bar = tqdm(
                    total=1.0, initial=self._done, bar_format=_FORMAT, leave=self._keep
                )

    def close(self) -> None:
        with self._lock:
            self._on = False
            if self._bar is not None:
                self._bar.close()


def _someone_watches() -> bool:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # no stream, or a closed one
        return False
