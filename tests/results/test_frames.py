"""A frame from ready columns is the one that pandas' constructor would make."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdboot._results.frames import frame_of, text, text_dtype

KEYS = {
    "text": lambda: pd.array(["a", None, "c"], dtype="string"),
    "small": lambda: np.arange(3, dtype=np.int8),
    "wrapped": lambda: pd.Series([1, 2, 3]).array,
    "category": lambda: pd.Categorical(list("aba")),
    "dates": lambda: pd.date_range("2020", periods=3, tz="UTC").array,
    "objects": lambda: pd.Series(["a", "b", "c"], dtype=object),
    ("two", "levels"): lambda: np.ones(3),
    7: lambda: np.ones(3),
}


def columns(key, rows=3):
    words = text(["x", "y"], np.array([0, 1, 0])[:rows], text_dtype())
    return {key: KEYS[key]()[:rows], "n": np.arange(rows), "se": np.ones(rows), "note": words}


@pytest.mark.filterwarnings("ignore:The 'future.infer_string' option is deprecated")
@pytest.mark.parametrize("rows", [0, 3])
@pytest.mark.parametrize("infers_text", [True, False])
@pytest.mark.parametrize("key", KEYS)
def test_it_equals_the_constructors(key, infers_text, rows):
    setting = pd.option_context("future.infer_string", False)
    with contextlib.nullcontext() if infers_text else setting:
        expected = pd.DataFrame(columns(key, rows), index=pd.RangeIndex(rows))
        assert_frame_equal(frame_of(columns(key, rows), rows), expected, check_column_type=True)


def test_changing_one_table_leaves_the_next_alone():
    values = pd.Series(np.arange(30.0))
    first = values.boot.mean(rng=0)
    expected = first.copy()
    first.columns.name = "renamed"
    first.loc[0, ["statistic", "note", "se"]] = "other", "mine", -1.0
    first.insert(0, "extra", 1)
    assert first.loc[0, ["extra", "statistic", "se"]].tolist() == [1, "other", -1]
    expected.columns.name = None
    assert_frame_equal(values.boot.mean(rng=0), expected)
