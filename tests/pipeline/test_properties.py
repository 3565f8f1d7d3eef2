"""Properties that hold for any table and any grouping."""

import os
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

quick = settings(
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)

NAMES = ["mean", "sum", "median", "std", "var", "skew", "kurt", "min", "max"]
# For constant data these are undefined, though pandas gave 0 before version 3.1.
SHAPES = ["skew", "kurt"]
PAIRED = [
    stats.corr("x", "y"),
    stats.corr("x", "y", "spearman"),
    stats.cov("x", "y"),
    stats.ratio("x", "y"),
    stats.slope("x", "y"),
]
BUILT_IN = [*NAMES, stats.quantile(0.3), stats.trimmed_mean(0.2), *PAIRED]
FEW = {"n_resamples": 59, "rng": 0}
CLOSE = {"rtol": 1e-7, "atol": 1e-9}

KEYS = {
    "text": lambda v: pd.array([None if i < 0 else "cab"[i] for i in v], dtype=object),
    "string": lambda v: pd.array([None if i < 0 else "cab"[i] for i in v], dtype="string"),
    "float": lambda v: np.array([np.nan if i < 0 else i / 2 for i in v]),
    "masked": lambda v: pd.array([None if i < 0 else i for i in v], dtype="Int64"),
    "category": lambda v: pd.Categorical.from_codes(v, ["z", "x", "y", "unused"]),
    "time": lambda v: pd.to_datetime([None if i < 0 else i for i in v], unit="D", utc=True),
}
INDEXES = {
    "range": pd.RangeIndex,
    "reversed": lambda n: pd.Index(np.arange(n)[::-1]),
    "duplicates": lambda n: pd.Index(np.arange(n) % 2),
    "text": lambda n: pd.Index([f"row {i}" for i in range(n)]),
    "multi": lambda n: pd.MultiIndex.from_arrays([np.arange(n) // 3, np.arange(n) % 2]),
}
DTYPES = ["float64", "float32", "Float64", "Int64", "int16[pyarrow]", "Sparse[float]", "object"]
cells = st.integers(-20, 20) | st.integers(0, 2) | st.sampled_from([*range(-9, 9), None])
groupby_options = st.fixed_dictionaries(
    dict.fromkeys(["sort", "dropna", "observed"], st.booleans())
)


@st.composite
def frames(draw):
    """Keys k and j and values x and y, all with ties and gaps, under any index."""
    n = draw(st.sampled_from([1, 2, 5, 9, 14, 24]))
    columns = {}
    for name, codes in (("k", st.integers(-1, 2)), ("j", st.sampled_from([0, 0, 0, 1, -1]))):
        store = KEYS[draw(st.sampled_from(sorted(KEYS)))]
        columns[name] = store(draw(st.lists(codes, min_size=n, max_size=n)))
    for name in "xy":
        values = pd.Series(draw(st.lists(cells, min_size=n, max_size=n)), dtype=float)
        columns[name] = values.astype(draw(st.sampled_from(DTYPES)))
    return pd.DataFrame(columns).set_axis(INDEXES[draw(st.sampled_from(sorted(INDEXES)))](n))


def as_floats(frame):
    return frame.assign(
        **{name: [np.nan if pd.isna(v) else float(v) for v in frame[name]] for name in "xy"}
    )


def by_k(frame):
    return frame.groupby("k", observed=True, dropna=False)[["x", "y"]]


def plain(values):
    return [None if pd.isna(value) else value for value in values]


@quick
@given(frames(), st.sampled_from([["k"], ["k", "j"]]), groupby_options, st.booleans())
def test_groups_counts_and_estimates_are_pandas(frame, keys, options, as_index):
    by = frame.groupby(keys, as_index=as_index, **options)["x"]
    reference = as_floats(frame).groupby(keys, **options)["x"]
    expected = reference.agg(["count", *(name for name in NAMES if name != "kurt")])
    for table in (by.boot.agg(list(expected)[1:], **FEW), by.jack.agg(list(expected)[1:])):
        for name in list(expected)[1:]:
            rows = table[table["statistic"] == name]
            for key in keys:
                assert plain(rows[key]) == plain(expected.index.get_level_values(key))
                assert rows[key].dtype == frame[key].dtype
            assert rows["n"].tolist() == expected["count"].tolist()
            defined = (expected["var"] != 0).to_numpy() | (name not in SHAPES)
            assert_allclose(rows["estimate"], expected[name].where(defined), **CLOSE)


@quick
@given(frames())
def test_input_is_unchanged_and_every_gap_has_a_note(frame):
    before = frame.copy(deep=True)
    for table in (by_k(frame).boot.agg(BUILT_IN, **FEW), by_k(frame).jack.agg(BUILT_IN)):
        results = table.loc[:, "estimate":"ci_high"]
        assert (table["note"][~np.isfinite(results).all(axis=1)] != "").all()
        assert not (table["ci_low"] > table["ci_high"]).any()
        assert not (table["se"] < 0).any()
    assert_frame_equal(frame, before, check_exact=True)


@quick
@given(frames(), st.sampled_from([1e-30, 0.1, 3.0, 7e40]), st.sampled_from([0, -7, 1000]))
def test_results_shift_and_scale_with_the_data(frame, scale, shift):
    frame = as_floats(frame)
    moved = frame.assign(x=(frame["x"] + shift) * scale)
    wanted = {"x": ["mean", "median", stats.trimmed_mean(0.2), "std"]}
    for run in (lambda d: by_k(d).boot.agg(wanted, **FEW), lambda d: by_k(d).jack.agg(wanted)):
        table, expected = run(moved), run(frame)
        offset = shift * (table["statistic"] != "std")
        for name in ("estimate", "ci_low", "ci_high"):
            assert_allclose(table[name] / scale - offset, expected[name], **CLOSE)
        assert_allclose(table[["bias", "se"]] / scale, expected[["bias", "se"]], **CLOSE)
        assert table["ci_method"].equals(expected["ci_method"])


@quick
@given(frames(), st.sampled_from([None, "weights", "strata", "cluster"]))
def test_kernels_equal_numpy(frame, design):
    options = {design: np.arange(len(frame)) % 4 + 1} if design else {}
    wanted = [stat for stat in BUILT_IN if design != "weights" or stat is not PAIRED[1]]
    tables = []
    for kernels in ("numpy", "numba"):
        with mock.patch.dict(os.environ, PDBOOT_KERNELS=kernels):
            tables.append(by_k(frame).boot.agg(wanted, **options, **FEW))
    assert_frame_equal(*tables, rtol=1e-6, atol=1e-7)


@quick
@given(frames(), st.sampled_from(BUILT_IN[:11]), st.integers(0, 2**64))
def test_a_group_depends_on_nothing_but_its_own_rows(frame, stat, seed):
    options = {"n_resamples": 59, "rng": seed}
    together = by_k(frame).boot.agg([stat, *PAIRED], **options)
    together = together[together["column"] == "y"].reset_index(drop=True)
    codes = by_k(frame).ngroup().to_numpy()
    alone = [
        by_k(frame[codes == code]).boot.agg({"y": stat}, **options) for code in np.unique(codes)
    ]
    alone = pd.concat([table.drop(columns="k") for table in alone], ignore_index=True)
    assert_frame_equal(together.drop(columns="k"), alone, rtol=1e-6, atol=1e-7)


@quick
@given(st.lists(st.integers(-20, 20), min_size=5, max_size=16), st.sampled_from(NAMES))
def test_replicates_are_the_statistic_of_the_rows_drawn(values, name):
    x = pd.Series(values, dtype=float)
    fit = x.boot.fit(name, **FEW)
    drawn = pd.DataFrame(x.to_numpy()[fit.indices()])
    left = pd.DataFrame([np.delete(x.to_numpy(), row) for row in range(len(x))])
    if name == "sum":
        left *= len(x) / (len(x) - 1)  # The rows that are left stand for the whole.
    for found, samples in ((fit.replicates, drawn), (x.jack.fit(name).replicates, left)):
        defined = (samples.nunique(axis=1) > 1) | (name not in SHAPES)
        assert_allclose(found.iloc[:, 0], getattr(samples, name)(axis=1).where(defined), **CLOSE)
