"""What belongs to a whole Dask collection and not to a partition: categories and divisions."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import pdboot.dask  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")


@pytest.mark.parametrize("shuffle", ["disk", "tasks"])
@pytest.mark.parametrize("values", [list("ccabbaaa"), [3, 3, 1, 2, 2, 1, 1, 1]])
def test_a_function_gets_the_categories_of_all_partitions(values, shuffle):
    def describe(rows):
        assert rows["c"].cat.categories.equals(whole["c"].cat.categories)
        return rows["c"].cat.codes.mean()

    data = pd.DataFrame({"g": list("uv") * 4, "c": values})
    lazy = dd.from_pandas(data, 4).astype({"c": "category"})
    whole = lazy.compute()
    with dask.config.set({"dataframe.shuffle.method": shuffle}):
        found = lazy.groupby("g").jack.apply(describe).compute()
    pd.testing.assert_frame_equal(found, whole.groupby("g").jack.apply(describe))


@pytest.mark.parametrize(
    "call",
    [
        lambda d, **k: d["x"].jack.mean(cluster=d.index.day, **k),
        lambda d, **k: d.jack.mean(strata=d.index.hour, weights=d["w"] + 1, **k),
        lambda d, **k: d.groupby("k")["x"].jack.mean(cluster=d.index.day, weights="w", **k),
        lambda d, **k: d.groupby(d.index.day)["x"].jack.mean(weights=d.index.hour, **k),
        lambda d, **k: d["x"].groupby(d.index.day).jack.mean(**k),
    ],
)
@pytest.mark.parametrize("divisions", [True, False])
def test_keys_and_designs_derived_from_the_index(call, divisions):
    x, w = np.random.default_rng(0).gamma(4, size=(2, 300))
    hours = pd.date_range("2001", periods=150, freq="h").repeat(2)
    data = pd.DataFrame({"k": list("pqr") * 100, "x": x, "w": w}, hours)
    lazy = dd.from_pandas(data, 3)
    lazy = lazy if divisions else lazy.clear_divisions()
    pd.testing.assert_frame_equal(call(lazy, gather=True).compute(), call(lazy.compute()))
