"""Warnings that point at the user's line."""

import contextlib
import os
import sys
import warnings


class ResamplingWarning(UserWarning):
    """Some rows of a result carry a note. The ``note`` column says which, and why."""

    __module__ = "pdboot"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this package."""
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):  # on a worker, a plain warning reaches only its log
            distributed.get_worker()
            return distributed.warn(message, category)
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
