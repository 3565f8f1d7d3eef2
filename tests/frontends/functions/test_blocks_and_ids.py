"""Functions that sort by time, group by partly nested ids, or mix terms with counts."""

import dask.dataframe as dd
import numpy as np
import oracles
import pandas as pd
import pytest

import pdboot.dask

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 39, "rng": 0, "method": "percentile", "jab": False}


@pytest.fixture
def panel():
    rng, dates = np.random.RandomState(0), pd.date_range("2020", periods=40)
    shock = np.tile(rng.normal(size=40).cumsum(), 4)
    firms = np.arange(160) // 40
    return pd.DataFrame({"firm": firms, "t": np.tile(dates, 4), "y": shock + rng.normal(size=160)})


def step(rows):
    return rows.groupby("firm")["y"].diff().abs().mean()


@pytest.mark.parametrize("key", ["t", "copy"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_sorting_a_panel_by_date_keeps_the_blocks(panel, key, shuffled):
    options = {"block": 5, "cluster": "t", **FEW}
    rows = (panel.sample(frac=1, random_state=0) if shuffled else panel).assign(copy=panel["t"])
    found = rows.boot.apply(lambda d: step(d.sort_values(["firm", key])), **options)
    oracles.assert_same_numbers(found, panel.boot.apply(step, **options))


def test_sorting_a_series_by_time_keeps_the_blocks(panel):
    series, options = panel[:40], {"block": 5, **FEW}
    expected = series.boot.apply(step, **options)
    by_column = series.boot.apply(lambda d: step(d.sort_values("t")), **options)
    by_index = series.set_index("t").boot.apply(lambda d: step(d.sort_index()), **options)
    oracles.assert_same_numbers(by_column, expected)
    oracles.assert_same_numbers(by_index, expected)


def test_a_time_that_is_read_keeps_its_values_in_blocks(panel):
    series = panel[:40].assign(t=np.arange(40))
    found = series.boot.apply(lambda d: np.polyfit(d["t"], d["y"], 1)[0], block=5, **FEW)
    expected = series.boot.agg(pdboot.stats.slope("t", "y"), block=5, **FEW)
    oracles.assert_same_numbers(found, expected)


@pytest.mark.parametrize("keys", [["a", "b"], ["mostly"]])
def test_ids_that_are_nested_in_part_are_told(keys):
    county = np.arange(360) // 4
    ids = {"a": county % 9, "b": county // 9, "mostly": np.where(county % 45, county, -1)}
    frame = pd.DataFrame({"state": county // 3, "y": np.random.RandomState(0).rand(360), **ids})
    options = {"cluster": "state", **FEW}
    with pytest.warns(UserWarning, match="counts a cluster drawn twice as one"):
        frame.boot.apply(lambda d: d.groupby(keys)["y"].mean().mean(), **options)
    advised = frame.boot.apply(lambda d: d.groupby(["state", *keys])["y"].mean().mean(), **options)
    oracles.assert_same_numbers(advised, frame["y"].boot.mean(cluster=frame["state"], **FEW))


@pytest.fixture
def rare():
    k = np.array(["a"] * 2 + ["b"] * 29 + ["c"] * 29)
    return pd.DataFrame({"k": k, "y": np.random.RandomState(0).normal(size=60) + 8 * (k != "a")})


def test_counts_beside_a_models_terms_do_not_excuse_a_lost_reference_level(rare):
    def terms(d):
        means = d.groupby("k")["y"].mean()
        return (means[1:] - means.iloc[0]).add_prefix("effect of ")

    both = rare.boot.apply(lambda d: pd.concat([terms(d), d["k"].value_counts()]), **FEW)
    oracles.assert_same_numbers(both[:2], rare.boot.apply(terms, **FEW))
    assert (both["note"].str.contains("failed_resamples")).all()


def test_a_table_with_empty_cells_loses_only_the_lost_levels_cells(rare):
    rare["side"] = np.where(rare["k"] == "a", 0, np.arange(60) % 2)
    found = rare.boot.apply(lambda d: pd.crosstab(d["k"], d["side"]), details=True, **FEW)
    assert (found["n_failed"] > 0).tolist() == [True] * 2 + [False] * 4


def test_a_panel_is_told_in_every_front_end(panel):
    told = {"expected_warning": UserWarning, "match": "as in a panel"}
    with pytest.warns(**told):
        dd.from_pandas(panel.assign(g=0), 2).groupby("g")["y"].boot.mean(block=5, **FEW).compute()
    by_year = panel.assign(year=panel["t"].dt.day_of_year).set_index(["firm", "year"])["y"]
    with pytest.warns(**told):
        by_year.boot.mean(block=5, **FEW)
    grid = by_year.to_xarray().boot.mean(block=5, cluster="year", **FEW)
    assert grid["se"] == pytest.approx(by_year.boot.mean(block=5, cluster="year", **FEW)["se"][0])
