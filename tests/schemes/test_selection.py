"""Picking from the tails gives what a full sort gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pdboot._schemes.distribution import Distribution
from pdboot._schemes.selection import from_tails

SHAPES = {
    "continuous": lambda x: x,
    "tied": np.round,
    "two values": lambda x: 1.0 * (x > 2),
    "constant": np.zeros_like,
    "infinite": lambda x: np.where(np.abs(x) > 1.9, x * np.inf, x),
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(derandomize=True, max_examples=25, deadline=None)
@given(seed=st.integers(0, 2**31), size=st.integers(1500, 12_000), depth=st.floats(0.001, 0.24))
def test_the_tails_hold_the_order_statistics(shape, seed, size, depth):
    rng = np.random.default_rng(seed)
    values = SHAPES[shape](rng.normal(size=(3, size)))
    depths = rng.integers(int(depth * size), size=(3, 4))
    positions = np.where(rng.random((3, 4)) < 0.5, depths, size - 1 - depths)
    assert_array_equal(
        from_tails(values, positions), np.take_along_axis(np.sort(values), positions, axis=-1)
    )


@pytest.mark.parametrize("step", [1, -1])
def test_values_in_order_mislead_the_guess_but_not_the_quantiles(step):
    values = np.arange(1.0, 10_000)[None, ::step]
    assert from_tails(values, np.array([[249, 9749]])).tolist() == [[250, 9750]]
    assert Distribution(values).quantile(np.array([[0.025, 0.975]]))[0].tolist() == [[250, 9750]]


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_many_replicates_have_numpys_moments_and_shares(compiled, scale):
    plain = np.random.default_rng(0).lognormal(size=(30, 9999)).round(1) + 1e6
    found, point = Distribution(plain * scale, compiled=compiled), plain[:, 0]
    assert_allclose(found.sd / scale, plain.std(axis=-1, ddof=1), rtol=1e-8)
    assert_allclose(found.mean_less(point * scale) / scale, plain.mean(-1) - point, atol=1e-8)
    shares = np.mean(1 + np.sign(point[:, None] - plain), axis=-1) / 2
    assert_array_equal(found.share_below(point * scale, np.full(30, 0.01 * scale)), shares)
