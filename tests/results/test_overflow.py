"""A time too large for its dtype shows as NaT, with a note, in every front end."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import pdboot.dask

DAYS = pd.Series(np.arange(100, 600).astype("m8[D]").astype("m8[ns]"), name="wait")


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.jack.sum(),
        lambda s: s.boot.fit("sum", n_resamples=999, method="normal").summary(),
        lambda s: s.to_xarray().jack.sum().expand_dims("row").to_dataframe(),
        lambda s: dd.from_pandas(s, npartitions=2).jack.sum().compute(),
        lambda s: dd.from_pandas(s, npartitions=2).jack.sum(gather=True).compute(),
    ],
)
def test_a_sum_that_overflows(call):
    with pytest.warns(pdboot.ResamplingWarning, match="nonfinite: 1"):
        found = call(DAYS).iloc[0]
    assert pd.isna(found["estimate"]) and found["note"] == "nonfinite"
    assert call(DAYS[:100]).iloc[0]["note"] == ""


def test_a_bound_that_overflows():
    last = pd.Series(pd.Timestamp.max - pd.to_timedelta([0, 1, 2, 900], unit="D"))
    with pytest.warns(pdboot.ResamplingWarning, match="nonfinite: 1"):
        found = last.jack.mean().iloc[0]
    assert pd.notna(found["estimate"]) and pd.isna(found["ci_high"])
