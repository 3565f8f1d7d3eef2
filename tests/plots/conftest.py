"""What the tests of plots share."""

import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")
