"""Groups and patterns of gaps that are arranged together give what each gives alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pdboot import col, stats
from pdboot._inference import monte_carlo
from pdboot._pipeline import stacks

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

WANTED = ["mean", "std", "median", (col() > 0).mean(), stats.ratio("x", "w"), stats.ols("y ~ w")]
DESIGNS = [{"cluster": "c"}, {"strata": "h"}, {"strata": "h", "cluster": "c", "weights": "w"}]


@pytest.fixture(scope="module", autouse=True)
def few_halves():
    """Both sides take their Monte Carlo errors from the same halves, so a few compare them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(monte_carlo, "_HALVES", 4)
        yield


def table(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"g": rng.permutation(np.arange(120) // 20), "c": rng.integers(8, size=120)}
    )
    frame = frame.assign(x=rng.normal(size=120), y=rng.normal(size=120), w=rng.integers(0, 9, 120))
    return frame.assign(h=frame["c"] // 4, y=frame["y"].mask(rng.random(120) < 0.05))


def one_by_one(call):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stacks, "_MOST_ROWS", 0)
        return call()


@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 99))
@pytest.mark.parametrize("design", DESIGNS)
def test_tables(design, seed):
    groups = table(seed).groupby("g")[["x", "y", "w"]]
    options = {"n_resamples": 19, "rng": 0, "details": True, **design}
    for call in (
        lambda: groups.boot.agg(WANTED[:-1], method=["bca", "auto"], **options),
        lambda: groups.jack.agg(WANTED, **design),
        lambda: groups.boot.contrast(WANTED, 0, paired=False, **options),
    ):
        assert_frame_equal(call(), one_by_one(call), atol=1e-9)


def test_a_fit_knows_each_groups_own_clusters():
    frame = table(0)

    def fitted():
        return pickle.loads(
            pickle.dumps(
                frame.groupby("g")["x"].boot.fit("mean", cluster="c", n_resamples=9, rng=0)
            )
        )

    fit, apart = fitted(), one_by_one(fitted)
    assert len(fit._parts) < len(apart._parts)
    assert_frame_equal(fit.influence(), apart.influence())
    for group, rows in frame.groupby("g")["x"]:
        assert_allclose(
            [rows.iloc[own].mean() for own in fit.indices(group)], fit.replicates.iloc[:, group]
        )
