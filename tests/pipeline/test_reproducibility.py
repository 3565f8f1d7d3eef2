"""With a seed, a group's numbers depend only on its key, its rows and the options."""

import io
import os
import random
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 199, "rng": 5}
WANTED = ["mean", "median", "std"]
DESIGNS = {
    "rows": {},
    "strata": {"strata": "s"},
    "clusters": {"cluster": "c"},
    "clusters in strata": {"strata": "s", "cluster": "c"},
    "weights": {"weights": "w"},
    "blocks": {"block": 3},
    "stationary blocks": {"block": 3, "block_kind": "stationary"},
}
designs = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


@pytest.fixture
def df():
    rng = np.random.default_rng(0)
    cluster = rng.integers(0, 12, 110)
    return pd.DataFrame(
        {
            "k": rng.permutation(np.repeat([1, 2, 3], [30, 30, 50])),
            "s": cluster % 2,
            "c": cluster,
            "w": rng.uniform(1, 2, 110),
            "x": rng.exponential(size=110),
            "y": np.where(np.arange(110) % 9, rng.normal(size=110), np.nan),
        }
    )


def assert_same(table, expected):
    table, expected = (t.reset_index(drop=True) for t in (table, expected))
    assert_frame_equal(table, expected, rtol=1e-8, atol=1e-11)


def test_same_seed_same_table(df):
    first, again, other = (df.boot.agg(WANTED, n_resamples=99, rng=seed) for seed in (1, 1, 2))
    assert_frame_equal(first, again, check_exact=True)
    assert first["estimate"].equals(other["estimate"])
    assert (first["se"] != other["se"])[-6:].all()


def test_no_seed_and_a_shared_generator_draw_afresh(df):
    for rng in (None, np.random.default_rng(0)):
        first, second = (df["x"].boot.mean(n_resamples=99, rng=rng)["se"].item() for _ in "12")
        assert first != second


@pytest.mark.usefixtures("engine")
@designs
def test_other_groups_change_nothing(df, design):
    def second_group(frame, **options):
        table = frame.groupby("k", **options)["x"].boot.agg(WANTED, **design, **FEW)
        return table[table["k"] == 2]

    expected = second_group(df)
    assert_same(second_group(df[df["k"] == 2]), expected)
    assert_same(second_group(df.sort_values("k", kind="stable")), expected)
    others_first = pd.concat([df[df["k"] != 2][::-1], df[df["k"] == 2]], ignore_index=True)
    assert_same(second_group(others_first, sort=False), expected)


@designs
def test_other_columns_and_statistics_change_nothing(df, design):
    by = df.groupby("k")
    table = by[["y", "x"]].boot.agg(["max", stats.corr("x", "y"), *WANTED], **design, **FEW)
    for name in "xy":
        rows = table[(table["column"] == name) & table["statistic"].isin(WANTED)]
        assert_same(rows, by[name].boot.agg(WANTED, **design, **FEW))


def test_names_and_index_change_nothing(df):
    renamed = df.rename(columns={"k": "key", "x": "value"}).set_axis([7] * len(df))
    table = renamed.groupby("key")["value"].boot.agg(WANTED, **FEW)
    assert_same(table.iloc[:, 2:], df.groupby("k")["x"].boot.agg(WANTED, **FEW).iloc[:, 2:])


def test_other_methods_and_levels_change_nothing(df):
    options = {"method": ["student", "bca", "double"], "confidence_level": [0.8, 0.95]}
    table = df["x"].boot.mean(**options, **FEW)
    for row, method in ((1, "student"), (3, "bca"), (5, "double")):
        assert_same(table[row : row + 1], df["x"].boot.mean(method=method, **FEW))


@pytest.mark.parametrize(
    ("text", "dtypes"),
    [
        (False, ["int8", "uint64", "float32", "Int64", "int32[pyarrow]", "category", "object"]),
        (True, ["object", "string", "string[pyarrow]", "category"]),
    ],
)
def test_storage_of_the_key_changes_nothing(df, text, dtypes):
    key = df["k"].astype(str) if text else df["k"]
    expected = df["x"].groupby(key).boot.mean(**FEW).drop(columns="k")
    for dtype in dtypes:
        table = df["x"].groupby(key.astype(dtype), observed=True).boot.mean(**FEW)
        assert_same(table.drop(columns="k"), expected)


@pytest.mark.parametrize("option", ["strata", "cluster"])
def test_storage_of_design_labels_changes_nothing(df, option):
    expected = df["x"].boot.mean(**{option: df["c"]}, **FEW)
    backwards = pd.CategoricalDtype(range(20, -1, -1))
    for dtype in ("float64", "Int8", object, backwards):
        assert_same(df["x"].boot.mean(**{option: df["c"].astype(dtype)}, **FEW), expected)


def test_resample_and_groupby_agree_on_the_same_keys(df):
    x = df["x"].set_axis(pd.date_range("2024-01-01", periods=len(df)))
    by_month = x.groupby(x.index.to_period("M").to_timestamp().as_unit("s"))
    assert_same(
        x.resample("MS").boot.mean(**FEW).iloc[:, 1:], by_month.boot.mean(**FEW).iloc[:, 1:]
    )


@designs
def test_kernels_change_nothing(df, design, monkeypatch):
    tables = []
    for kernels in ("numpy", "numba"):
        monkeypatch.setenv("PDBOOT_KERNELS", kernels)
        tables.append(df.groupby("k")[["x", "y"]].boot.agg(WANTED, **design, **FEW))
    assert_same(*tables)


@pytest.mark.usefixtures("engine")
def test_workers_change_nothing():
    # Large enough to be split, with one group that dwarfs the others.
    x = pd.Series(np.random.default_rng(0).exponential(size=6000))
    by = x.groupby(np.minimum(x.index // 20, 30))
    one, three = (by.boot.agg(WANTED, n_resamples=999, rng=0, workers=n) for n in (1, 3))
    assert_same(three, one)


@pytest.mark.parametrize("design", ["rows", "clusters in strata", "blocks"])
def test_executor_changes_nothing(df, design):
    by, options = df.groupby("k")["x"], {"raw": True, **DESIGNS[design], **FEW}
    with ThreadPoolExecutor(3) as pool:
        table = by.boot.agg(lambda values: values.std(), executor=pool, **options)
    assert_same(table, by.boot.agg(lambda values: values.std(), **options))


def test_groups_draw_independently(df):
    twins = pd.concat([df["x"]] * 12, keys=range(12)).groupby(level=0)
    replicates = twins.boot.fit("mean", n_resamples=2000, rng=0).replicates
    correlations = np.corrcoef(replicates.T)[np.triu_indices(12, 1)]
    assert np.abs(correlations).max() < 4.5 / np.sqrt(2000)


def test_statistics_over_the_same_rows_share_their_resamples(df):
    fit = df[["w", "x"]].boot.fit(["mean", "median", np.ptp], **FEW)
    drawn = [df[name].to_numpy()[fit.indices()] for name in "wx"]
    expected = [func(rows, axis=1) for rows in drawn for func in (np.mean, np.median, np.ptp)]
    assert_allclose(fit.replicates.T, expected)
    whole_rows = df.boot.fit(stats.rows(lambda rows: rows["x"].mean()), **FEW)
    assert_allclose(whole_rows.replicates.iloc[:, 0], expected[3])


@pytest.mark.usefixtures("engine")
@designs
def test_longer_run_begins_with_the_shorter(df, design):
    short, long = (
        df.groupby("k")["x"].boot.fit(WANTED, n_resamples=count, rng=0, **design)
        for count in (37, 1100)
    )
    assert_allclose(long.replicates[:37], short.replicates, rtol=1e-10)


def test_auto_run_is_the_run_of_the_length_it_chose(df):
    auto = df["x"].boot.mean(n_resamples="auto", tolerance=0.1, rng=0, details=True)
    assert_same(
        auto, df["x"].boot.mean(n_resamples=auto["n_resamples"].item(), rng=0, details=True)
    )


def test_delete_d_subsets_depend_only_on_the_group(df):
    options = {"kind": "delete-d", "rng": 0}
    table = df.groupby("k")["x"].jack.median(**options)
    assert_same(table[1:2], df[df["k"] == 2].groupby("k")["x"].jack.median(**options))


def test_global_random_states_are_left_alone(df):
    numpy_state, python_state = np.random.get_state(), random.getstate()
    for rng in (None, 0):
        df["x"].boot.agg(["mean", np.ptp], n_resamples=19, rng=rng)
        df["x"].jack.mean(kind="delete-d", rng=rng)
    assert_array_equal(np.random.get_state()[1], numpy_state[1])
    assert np.random.get_state()[2:] == numpy_state[2:]
    assert random.getstate() == python_state


SCRIPT = """
    import pdboot

    birds = pdboot.datasets.penguins().dropna()
    birds["nest"] = [f"nest {i % 9}" for i in range(len(birds))]
    table = birds.groupby(["species", "sex"], observed=True)["body_mass_g"].boot.agg(
        ["mean", "median"], strata="island", cluster=["island", "nest"], rng=11
    )
"""


@pytest.mark.parametrize("hash_seed", ["1", "2"])
def test_another_process_gives_the_same_table(hash_seed):
    script, here = textwrap.dedent(SCRIPT), {}
    exec(script, here)
    output = subprocess.check_output(
        [sys.executable, "-c", f"{script}print(table.to_csv())"],
        env={**os.environ, "PYTHONHASHSEED": hash_seed},
        text=True,
        timeout=300,
    )
    assert_same(*(pd.read_csv(io.StringIO(text)) for text in (output, here["table"].to_csv())))


@pytest.mark.parametrize("seed", [[2**63, 1], [2**70, 1], np.random.SeedSequence(3)])
def test_any_seed_of_numpys_is_that_of_its_generator(seed):
    values = pd.Series([1.0, 2, 4, 9, 3])
    found = values.boot.mean(rng=seed, method="normal", jab=False)
    expected = values.boot.mean(rng=np.random.default_rng(seed), method="normal", jab=False)
    assert found["se"].item() == expected["se"].item()
