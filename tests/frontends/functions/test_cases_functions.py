"""Users' functions: what they are given, what they may return, and how they may fail."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 79, "rng": 0}
NUMBERS = ["n", "estimate", "bias", "se", "ci_low", "ci_high"]


@pytest.fixture
def x():
    values = np.random.default_rng(0).exponential(size=12)
    return pd.Series(values, index=list("mlkjihgfedcb"), name="x")


@pytest.fixture
def df(x):
    return pd.DataFrame({"k": ["north", "south"] * 6, "x": x, "y": np.arange(12)})


def test_rows_stay_whole():
    frame = pd.DataFrame({"x": [10, 40, 90], "y": [12, 42, 92]})

    def gap(rows):
        return (rows["y"] - rows["x"]).mean()

    for table in (frame.boot.apply(gap, **FEW), frame.jack.apply(gap)):
        assert table[["estimate", "se"]].to_numpy().tolist() == [[2, 0]]


@pytest.mark.parametrize(("ignore_index", "renumbered_trials"), [(False, 0), (None, 2)])
def test_function_gets_a_float_series_with_its_labels(df, ignore_index, renumbered_trials):
    seen = []

    def record(values):
        seen.append(values.copy())
        return values.mean()

    df["y"].boot.agg(record, ignore_index=ignore_index, **FEW)
    labelled = [values for values in seen if values.index.dtype == df.index.dtype]
    assert len(labelled) == len(seen) - renumbered_trials > 79
    assert all((values.name, values.dtype) == ("y", np.float64) for values in seen)
    for values in labelled:
        assert values.tolist() == df["y"][values.index].tolist()


def test_raw_function_gets_an_array(x):
    def mean(values):
        assert type(values) is np.ndarray and values.ndim == 1
        return values.mean()

    assert_allclose(x.boot.agg(mean, raw=True, **FEW)[NUMBERS], x.boot.mean(**FEW)[NUMBERS])


def test_apply_leaves_out_the_group_keys(df):
    def width(rows):
        assert list(rows) == ["x", "y"]
        return rows.shape[1]

    assert df.groupby("k").jack.apply(width)["estimate"].tolist() == [2, 2]


@pytest.mark.parametrize("raw", [False, True])
def test_function_keeps_its_own_meaning(x, raw):
    fit = x.boot.fit(np.std, raw=raw, **FEW)
    assert fit.summary()["estimate"].item() == pytest.approx(x.std(ddof=0))
    assert_allclose(fit.replicates.iloc[:, 0], x.to_numpy()[fit.indices()].std(axis=1))


def test_pandas_method_keeps_its_own_meaning(x):
    assert_allclose(x.boot.agg(pd.Series.std, **FEW)[NUMBERS], x.boot.std(**FEW)[NUMBERS])


@pytest.mark.parametrize(
    "func",
    [
        lambda values, axis=None: np.mean(values),
        lambda values, axis=None: (
            np.mean(values - np.min(values), axis=axis) + np.min(values, axis)
        ),
    ],
    ids=["ignores axis", "mixes resamples"],
)
def test_function_that_mishandles_axis_is_called_on_each_resample(x, func):
    fit = x.boot.fit(func, raw=True, **FEW)
    assert_allclose(fit.replicates, x.boot.fit("mean", **FEW).replicates)


def sort_array(values):
    values.sort()
    return values[0] + values[-1]


def sort_batch(values, axis=-1):
    values.sort(axis=axis)
    return values.take(0, axis) + values.take(-1, axis)


def sort_series(values):
    values.iloc[:] = np.sort(values)
    return values.iloc[0] + values.iloc[-1]


@pytest.mark.parametrize("func", [sort_array, sort_batch, sort_series])
def test_function_may_sort_its_argument_in_place(x, func):
    before, raw = x.copy(), func is not sort_series
    pure = [lambda values: values.min() + values.max(), np.mean]
    for accessor, options in ((x.boot, FEW), (x.jack, {})):
        table = accessor.agg([func, np.mean], raw=raw, **options)
        assert_allclose(
            table[NUMBERS], accessor.agg(pure, raw=True, **options)[NUMBERS], atol=1e-12
        )
    pd.testing.assert_series_equal(x, before)


def test_function_may_edit_the_rows_it_gets(df):
    def doubled(rows):
        rows.loc[:, "x"] *= 2
        del rows["y"]
        return rows["x"].mean()

    before = df.copy()
    table = df.boot.apply(doubled, **FEW)
    assert_allclose(table[NUMBERS], (df["x"] * 2).boot.mean(**FEW)[NUMBERS])
    assert_frame_equal(df, before)


def test_integer_on_the_data_does_not_truncate_the_replicates():
    def mean(values):
        total = int(values.sum())
        return total // 4 if total % 4 == 0 else total / 4

    x = pd.Series([1, 2, 4, 9])
    assert_allclose(x.boot.agg(mean, **FEW)[NUMBERS], x.boot.mean(**FEW)[NUMBERS])


@pytest.mark.parametrize(
    ("pack", "labels"),
    [
        (lambda a, b: (a, b), ["0", "1"]),
        (lambda a, b: np.array([a, b]), ["0", "1"]),
        (lambda a, b: {"mid": a, "avg": b}, ["mid", "avg"]),
        (lambda a, b: pd.Series({"mid": a, "avg": b}), ["mid", "avg"]),
    ],
    ids=["tuple", "array", "dict", "series"],
)
def test_a_row_for_each_output(x, pack, labels):
    def centres(values):
        return pack(values.median(), values.mean())

    expected = x.boot.agg(["median", "mean"], **FEW)[NUMBERS]
    table = x.boot.agg(centres, **FEW)
    assert table["statistic"].tolist() == [f"centres[{label}]" for label in labels]
    assert table["column"].tolist() == ["x", "x"]
    assert_allclose(table[NUMBERS], expected)
    table = x.boot.apply(centres, **FEW)
    assert table["statistic"].tolist() == ["centres"] * 2
    assert table["column"].tolist() == labels
    assert_allclose(table[NUMBERS], expected)


def test_outputs_are_aligned_by_label():
    # value_counts orders by frequency, and leaves out what a resample lacks.
    words = pd.Series(list("aaaaabbbbc"))
    fit = words.boot.fit(stats.rows(pd.Series.value_counts), details=True, **FEW)
    counts = (words.to_numpy()[fit.indices()][..., None] == np.array(list("abc"))).sum(axis=1)
    assert_allclose(fit.replicates, np.where(counts > 0, counts, np.nan))
    table = fit.summary()
    assert table["column"].tolist() == ["a", "b", "c"]
    assert table["n_failed"].tolist() == (counts == 0).sum(axis=0).tolist()
    assert "failed_resamples" in table["note"][2]


def test_groups_may_have_different_outputs():
    frame = pd.DataFrame({"k": [0] * 4 + [1] * 4, "word": list("aaabcccb")})
    table = frame.groupby("k")["word"].jack.apply(pd.Series.value_counts).dropna(subset="estimate")
    found = {(row.k, row.column): row.estimate for row in table.itertuples()}
    assert found == {(0, "a"): 3, (0, "b"): 1, (1, "b"): 1, (1, "c"): 3}


def test_unlabelled_outputs_of_changing_length_are_refused(x):
    with pytest.raises(TypeError, match="dict or Series"):
        x.boot.agg(np.unique, raw=True, **FEW)


@pytest.mark.parametrize("result", ["high", "1.5", 1j], ids=repr)
def test_result_that_is_not_a_real_number_is_refused(x, result):
    def verdict(values):
        return result

    with pytest.raises(TypeError, match="verdict"):
        x.boot.agg(verdict, **FEW)


def test_lambdas_and_partials_get_distinct_names(x):
    wanted = [
        lambda values: values.min(),
        lambda values: values.max(),
        functools.partial(np.quantile, q=0.25),
        functools.partial(np.quantile, q=0.75),
        "std",
        np.std,
    ]
    table = x.jack.agg(wanted)
    assert table["statistic"].is_unique
    expected = [x.min(), x.max(), *x.quantile([0.25, 0.75]), x.std(), x.std(ddof=0)]
    assert_allclose(table["estimate"], expected)


class Refusal(Exception):
    def __init__(self, code, *, reason):
        super().__init__(f"{code}: {reason}")


@pytest.mark.parametrize("on_the_data", [True, False])
def test_exception_is_the_original_with_the_group_and_column(df, on_the_data):
    error = Refusal(7, reason="no")

    def picky(values):
        if values.name == "y" and values.iloc[0] % 2 and (on_the_data or values.iloc[0] != 1):
            raise error
        return values.mean()

    for run in (lambda by: by.boot.agg(picky, **FEW), lambda by: by.jack.agg(picky)):
        error.__notes__ = []
        with pytest.raises(Refusal) as caught:
            run(df.groupby("k"))
        assert caught.value is error
        [note] = error.__notes__
        assert "south" in note and "'y'" in note and "north" not in note


def test_skipped_errors_count_as_failed_resamples(x):
    def needs_the_largest(values):
        if values.max() < x.max():
            raise ZeroDivisionError
        return values.mean()

    fit = x.boot.fit(needs_the_largest, errors="skip", details=True, **FEW)
    lacking = ~(fit.indices() == x.argmax()).any(axis=1)
    assert fit.replicates.iloc[:, 0].isna().tolist() == lacking.tolist()
    table = fit.summary()
    assert table["n_failed"].item() == lacking.sum() > 0
    assert "failed_resamples" in table["note"].item()


def test_skipping_errors_does_not_swallow_an_interrupt(x):
    def interrupted(values):
        if not values.index.is_unique:
            raise KeyboardInterrupt
        return values.mean()

    with pytest.raises(KeyboardInterrupt):
        x.boot.agg(interrupted, errors="skip", **FEW)


def test_function_is_not_called_on_an_empty_group():
    x = pd.Series([1.0, 3.0, np.nan]).groupby(np.array([0, 0, 1]))
    table = x.jack.agg(lambda values: values.iloc[0])
    assert_allclose(table["estimate"], [1, np.nan])
    assert table["note"][1] == "empty"


@pytest.mark.usefixtures("engine")
@pytest.mark.parametrize("stat", ["mean", "median", np.mean])
def test_jackknife_after_bootstrap_goes_by_position(stat):
    fit = pd.Series([3, 3, 3, 8, 12]).boot.fit(stat, jab="plain", n_resamples=499, rng=0)
    replicates, drawn = fit.replicates.iloc[:, 0], fit.indices()
    spreads = np.array([replicates[~(drawn == row).any(axis=1)].std() for row in range(5)])
    expected = np.sqrt(4 / 5 * ((spreads - spreads.mean()) ** 2).sum())
    assert fit.summary()["jab_se"].item() == pytest.approx(expected, rel=1e-9)
