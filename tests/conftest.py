"""Fixtures shared by the whole suite."""

import pytest


@pytest.fixture(params=["numpy", "numba"])
def engine(request, monkeypatch):
    """Run the test once on each path; left alone, small inputs would never reach the kernels."""
    monkeypatch.setenv("PDBOOT_KERNELS", request.param)
    return request.param
