"""Missing values and dtypes within formulas, against the same code in pandas."""

import numpy as np
import pandas as pd
import pytest

from pdboot import col, metrics

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

X, Z = col("x"), col("z")
GAPPY = pd.DataFrame({"x": [1, 5, np.nan, np.nan] * 5, "z": [1.0, 5, 1, 5] * 5})
NULLABLE = pd.DataFrame({"x": pd.array([1, 2, 4, None] * 5, "Int64"), "z": [1.0, 2, 3, 10] * 5})
TYPED = pd.DataFrame({"x": 2**60 + np.arange(8), "z": np.float32([0.3, -0.3, 0.5, 0.1] * 2)})


def estimate(frame, stat):
    return frame.boot.agg(stat, n_resamples=9, rng=0)["estimate"].item()


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (GAPPY, lambda x, z: np.isnan(x).mean()),
        (GAPPY, lambda x, z: np.isfinite(x).mean()),
        (GAPPY, lambda x, z: x.isin([np.nan]).mean()),
        (GAPPY, lambda x, z: x.where(x > 0, 0).mean()),
        (GAPPY, lambda x, z: np.fmax(x, 2).mean()),
        (GAPPY, lambda x, z: (x > 3).sum() - (z > 3).sum()),
        (GAPPY, lambda x, z: (x > 3).where(x.notna()).mean() - (z > 3).mean()),
        (NULLABLE, lambda x, z: z.mask(x > 3, 0).mean()),
        (NULLABLE, lambda x, z: z.where(x > 3, 0).mean()),
        (TYPED, lambda x, z: (x % 2 == 0).mean()),
        (TYPED, lambda x, z: (abs(z) > 0.3).mean()),
    ],
)
def test_as_in_pandas(frame, code):
    assert estimate(frame, code(X, Z)) == pytest.approx(code(frame["x"], frame["z"]))


@pytest.mark.parametrize(
    ("frame", "stat"),
    [(GAPPY, (X > 3).mean() - (Z > 3).mean()), (NULLABLE, Z[~(X.mean() < X)].mean())],
)
def test_a_gap_that_counts_as_false_is_told(frame, stat):
    with pytest.warns(UserWarning, match="counts as false in rows that lack 'x'"):
        estimate(frame, stat)


def test_a_metric_skips_a_prediction_that_is_blanked_or_partly_filled():
    frame = pd.DataFrame({"y": [0, 1, 1, 1] * 5, "x": [1, 3, np.nan, np.nan] * 5, "z": 2.0})
    assert estimate(frame, metrics.accuracy("y", Z.fillna(2) < X)) == 1
    assert estimate(frame, metrics.accuracy("y", X.fillna(0) > Z)) == 0.5
    filled = frame.fillna(0)
    assert estimate(filled, metrics.accuracy("y", X.where(X > 0) > 2)) == 1


@pytest.mark.parametrize("metric", [metrics.accuracy, metrics.f1, metrics.mcc])
def test_a_comparison_with_a_reduction_is_no_match_for_other_classes(metric):
    frame = pd.DataFrame({"y": [-1, -1, 1, 1] * 5, "x": [1, 2, 3, 4] * 5})
    with pytest.raises(ValueError, match="true or false with the classes -1, 1"):
        estimate(frame, metric("y", X.median() < X))
    assert estimate(frame, metric(col("y") == 1, X.median() < X)) == pytest.approx(1)


def test_what_is_refused():
    with pytest.raises(TypeError, match=r"its text would be '2\.0'"):
        estimate(NULLABLE, (X.clip(0, 2).astype(str) == "2").mean())
    with pytest.raises(KeyError, match="'z' is a key of the groups"):
        GAPPY.groupby("z").boot.agg((X * Z).mean())
    table = GAPPY.groupby("z")[["z", "x"]].boot.agg((X * Z).mean(), n_resamples=9)
    assert table["estimate"].tolist() == [1, 25]


def test_the_jackknifes_bias_of_a_standard_error_is_noted():
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(size=100)})
    table = frame.jack.agg(["sem", 2 * X.sem()])
    assert table["note"].tolist() == ["nonsmooth"] * 2
