from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdboot import datasets

REFERENCE = Path(__file__).parent / "reference"
SHAPES = {
    "aircondit": (12, 1),
    "cd4": (20, 2),
    "city": (10, 2),
    "gravity": (81, 2),
    "nile": (100, 2),
    "penguins": (344, 8),
}


@pytest.mark.parametrize("name", datasets.__all__)
def test_each_call_gives_a_fresh_credited_frame(name):
    load = getattr(datasets, name)
    edited = load()
    edited["extra"] = 1
    assert load().shape == SHAPES[name]
    assert "Licence" in load.__doc__ or "Public domain" in load.__doc__


def test_penguins_keep_their_missing_values():
    missing = datasets.penguins().isna().sum()
    assert (missing["body_mass_g"], missing["sex"], missing["species"]) == (2, 11, 0)


def test_reference_results_are_of_these_data():
    for row in pd.read_csv(REFERENCE / "expected_iid.csv").itertuples():
        data = getattr(datasets, row.data)()
        assert len(data) == row.n
        if row.statistic == "mean":
            assert data[row.columns].mean() == pytest.approx(row.estimate, rel=1e-12)


def test_stored_replicates_fit_the_stored_bounds():
    replicates = pd.read_csv(REFERENCE / "boot_ci_replicates.csv")
    bounds = pd.read_csv(REFERENCE / "boot_ci_bounds.csv")
    for row in bounds.itertuples():
        values = np.sort(replicates[row.case].dropna())
        assert len(np.unique(values)) == row.n_resamples
        if row.method == "percentile" and row.n_resamples == 999:
            assert values[round(row.rank_low) - 1] == pytest.approx(row.low, rel=1e-12)
