"""Gini's coefficient. ``test_contract.py`` holds its replicates to a plain loop."""

import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdboot  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")


def gini(values):
    return pd.Series(values, dtype=float).jack.agg("gini").iloc[0]


def test_known_values():
    assert gini([5, 5, 5]).estimate == 0
    assert gini([0, 0, 0, 8]).estimate == pytest.approx(3 / 4)
    assert gini(range(1, 11)).estimate == pytest.approx(9 / 30)  # (n - 1) / 3n
    assert gini(np.random.RandomState(0).exponential(size=10**5)).estimate == pytest.approx(
        0.5, 0.01
    )


def test_doubtful_data_is_noted():
    assert gini([0, 0, 0]).note == "nonfinite"
    assert "nonsmooth" in gini([-3, 1, 2, 4]).note


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(st.lists(st.sampled_from([0.5, 1, 2, 7, 1e3, 1e12]), min_size=3, max_size=12))
def test_deletions_are_those_of_brute_force_beside_outliers(values):
    x = np.array(values, float)
    expected = oracles.leave_one_out(oracles.gini, (x, x, np.ones(len(x))))
    found = pd.Series(x).jack.fit("gini").replicates.iloc[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-9)
