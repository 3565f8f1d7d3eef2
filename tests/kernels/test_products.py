"""The product kernel gives what NumPy's does, whatever is left over from its blocks."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pdboot._kernels import reducers


@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 30), st.integers(1, 9), st.integers(1, 300)),
    dtype=st.sampled_from([np.uint8, np.float64]),
)
def test_products_of_whole_numbers_are_exact(shape, dtype):
    (keys, width, resamples, units), rng = shape, np.random.default_rng(0)
    counts = rng.integers(256, size=(keys, resamples, units)).astype(dtype)
    features = rng.integers(-(2**30), 2**30, size=(keys, width, units))
    out = np.full((keys, width, resamples), np.nan)
    reducers.dots(counts, features * 1.0, out)
    assert_array_equal(out, features @ counts.astype(np.int64).swapaxes(1, 2))


def test_a_gap_stays_in_its_own_feature():
    features, out = np.ones((1, 5, 40)), np.empty((1, 5, 3))
    features[0, 3, 17] = np.nan
    reducers.dots(np.ones((1, 3, 40), np.uint8), features, out)
    assert_array_equal(out[0], np.repeat([[40], [40], [40], [np.nan], [40]], 3, axis=1))
