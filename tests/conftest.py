"""Fixtures shared by the whole suite."""

import os
from pathlib import Path

import pytest

# Keep compiled kernels out of the home folder, in the processes that tests start too.
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache"))
# An idle BLAS thread spins, and takes a core from the other test process.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(params=["numpy", "numba"])
def engine(request, monkeypatch):
    """Run the test once on each path; left alone, small inputs would never reach the kernels."""
    monkeypatch.setenv("PDBOOT_KERNELS", request.param)
    return request.param
