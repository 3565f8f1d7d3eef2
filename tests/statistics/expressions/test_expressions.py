"""An expression means what the same pandas code computes on each resample."""

import operator
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdboot
from pdboot import col, stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 59, "rng": 3}
NUMBERS = ["n", "estimate", "bias", "se", "ci_low", "ci_high"]


def table(n=48, seed=0):
    """x and y have gaps, but never in the same row."""
    rng = np.random.RandomState(seed)
    rows = np.arange(n)
    frame = pd.DataFrame({"x": 1 + rng.gamma(2, 2, n), "y": rng.normal(9, 2, n).round(1)})
    frame["k"], frame["arm"] = rng.randint(1, 6, n), np.array(["a", "b", "c"])[rows % 3]
    frame["kind"] = frame["arm"].iloc[::-1].astype("category").array
    frame["user"], frame["w"] = rng.randint(0, n // 3, n), rng.randint(0, 4, n)
    return frame.assign(x=frame["x"].mask(rows % 7 == 3), y=frame["y"].mask(rows % 7 == 5))


FRAME = table()

# Each takes the way to get a column: ``col``, or a frame's ``get``.
CODE = {
    "sharpe": lambda c: (c("x") - c("k")).mean() / c("y").std() * 252**0.5,
    "cuped": lambda c: c("y").mean() - c("x").cov(c("y")) / c("x").var() * (c("x").mean() - 5),
    "lift": lambda c: c("x").where(c("arm") == "a").mean() / c("x")[c("arm") != "a"].mean() - 1,
    "categories": lambda c: ((c("kind") == "b") | c("arm").isin({"c"}) & ~(c("k") > 2)).mean(),
    "totals": lambda c: (c("x") * c("k")).sum() / c("y").count(),
    "shape": lambda c: c("x").skew() - c("y").kurt() + c("y").sem(ddof=0) + c("x").var(ddof=2),
    "ufuncs": lambda c: np.exp(np.log(c("x")).mean()) + np.hypot(c("y"), 3).mean(),
    "of scipy": lambda c: scipy.special.ndtr(c("x").mean() / c("y").mean()),
    "rows": lambda c: (c("x").clip(2, c("k") + 4).round(1).fillna(c("y")) % 3 // 0.5).abs().mean(),
    "masks": lambda c: c("y").mask(c("x").between(3, 5, "left"), 0).std(),
    "gaps": lambda c: c("x").isna().mean() + c("x").notna().astype(int).var(),
    "text": lambda c: c("arm").str.upper().str.contains("A").mean(),
    "spread": lambda c: c("x").quantile(0.8) / c("y").median() + c("k").mean(),
    "range": lambda c: c("x").max() - c("y").min(),
    "ranks": lambda c: c("x").corr(c("k"), "spearman") - c("y").corr(c("k"), method="kendall"),
    "pearson": lambda c: np.arctanh(c("x").corr(c("y"))),
    "kinks": lambda c: np.maximum(abs(c("x").mean() - 5), c("y").std() / 9),
    "poverty": lambda c: (c("k") < 0.6 * c("x").median()).mean(),
    "winsorised": lambda c: c("k").clip(c("k").quantile(0.2), c("k").quantile(0.7)).mean(),
    "twice nested": lambda c: (c("k") - (c("y") - c("y").mean()).abs().median()).abs().mean(),
    "tail": lambda c: c("x")[(c("x") > c("k").median()) & (c("arm") != "a")].mean(),
}


def as_function(code):
    return stats.rows(lambda d: code(d.get))


def assert_same(code, accessor=FRAME.boot, columns=NUMBERS, **options):
    found = accessor.agg(code(col), **options)
    expected = accessor.agg(as_function(code), ignore_index=True, **options)
    scale = np.nanmax(np.abs(expected[["estimate", "se"]].to_numpy()))
    assert_allclose(found[columns], expected[columns], rtol=1e-7, atol=1e-9 * scale)


@pytest.mark.parametrize("name", CODE)
def test_the_table_is_that_of_the_same_code_as_a_function(name, engine):
    assert FRAME.jack.agg(CODE[name](col))["estimate"].item() == pytest.approx(
        CODE[name](FRAME.get)
    )
    assert_same(CODE[name], **FEW)
    assert_same(CODE[name], cluster="user", **FEW)


@pytest.mark.parametrize("name", ["lift", "totals", "spread", "poverty"])
def test_in_groups_strata_blocks_and_jackknives(name):
    assert_same(CODE[name], FRAME.groupby(np.arange(48) // 25).boot, **FEW)
    assert_same(CODE[name], FRAME.jack)
    assert_same(CODE[name], FRAME.jack, kind="delete-d", **FEW)
    for design in {"strata": np.arange(48) % 2}, {"block": 4}:
        assert_same(CODE[name], method="percentile", **design, **FEW)


def drawn(function, *parts):
    """A strategy for code that applies ``function`` to the values of other code."""
    return st.tuples(*parts).map(lambda own: lambda c: function(*(code(c) for code in own)))


NUMBER = st.sampled_from([0.5, 2, 7]).map(lambda value: lambda c: value)
COLUMN = st.sampled_from("xyk").map(lambda label: lambda c: c(label) + 0 * c("k"))
POSITIVE = [operator.add, operator.mul, operator.truediv, np.maximum]


def grown(inner):
    two = [drawn(function, inner, inner | NUMBER) for function in POSITIVE]
    return st.one_of(*two, drawn(np.sqrt, inner), drawn(np.log1p, inner))


ROWS = st.recursive(COLUMN, grown, max_leaves=3)
ROWS |= drawn(lambda x, k: x.where(k > 1.5), ROWS, COLUMN)
METHODS = ["mean", "median", "std", "var", "sem", "max"]
REDUCED = st.one_of(
    *(drawn(operator.methodcaller(name), ROWS) for name in METHODS),
    drawn(lambda x: x.quantile(0.3), ROWS),
    drawn(lambda x: x.sum() / x.count(), ROWS),
    drawn(lambda x, y: (x * y.median()).mean(), ROWS, ROWS),
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.recursive(REDUCED, grown, max_leaves=3), st.integers(0, 99), st.booleans())
def test_any_expression_equals_its_function(code, seed, clustered):
    options = {"n_resamples": 19, "rng": seed, "confidence_level": 0.7, "jab": False}
    frame = table(24, seed).assign(k=lambda d: d["k"] + np.linspace(0, 0.4, 24))
    assert_same(code, frame.boot, cluster=np.arange(24) // 2 if clustered else None, **options)


@pytest.mark.parametrize("name", ["mean", "sum", "std", "median", "skew", "max", "count", "sem"])
def test_a_plain_reduction_is_the_statistic_of_that_name(name):
    expected = FRAME["x"].boot.agg(name, method=["bca", "auto"], **FEW).drop(columns="statistic")
    for accessor, column in (FRAME.boot, col("x")), (FRAME["x"].boot, col()):
        found = accessor.agg(getattr(column, name)(), method=["bca", "auto"], **FEW)
        assert_frame_equal(found.drop(columns="statistic"), expected)


@pytest.mark.parametrize("design", [{}, {"weights": "w"}, {"cluster": "user"}, {"block": 3}])
def test_a_formula_of_moments_has_their_derivatives(design):
    frame = table(150).dropna()
    methods = ["student", "bca"] + ["abc"] * ("block" not in design)
    slope = col("x").cov(col("y")) / col("x").var()
    found, expected = (
        frame.boot.agg(own, method=methods, **design, **FEW)[[*NUMBERS, "jab_se"]]
        for own in (slope, stats.slope("x", "y"))
    )
    assert_allclose(found, expected, rtol=1e-6)


def test_whole_weights_repeat_rows_in_means_totals_and_counts():
    repeated = FRAME.loc[FRAME.index.repeat(FRAME["w"])]
    for name in ["lift", "totals", "categories", "ufuncs", "pearson"]:
        found = FRAME.jack.agg(CODE[name](col), weights="w")["estimate"].item()
        assert found == pytest.approx(CODE[name](repeated.get))


@pytest.mark.parametrize("name", ["poverty", "winsorised", "tail", "spread"])
def test_deletions_of_many_rows_equal_deleting_them(name):
    frame = table(20_000).assign(k=lambda d: d["k"] + np.arange(20_000) % 997 / 997)
    frame = frame.iloc[: None if name != "tail" else 300]
    found = frame.jack.fit(CODE[name](col)).replicates.iloc[:, 0]
    rows = [0, 3, 5, 77, frame["k"].argmax(), frame["x"].argmin()]
    assert_allclose(found.iloc[rows], [CODE[name](frame.drop(row).get) for row in rows], 1e-10)


def test_rows_are_dropped_if_all_is_missing_unless_the_expression_asks_about_gaps():
    frame = pd.DataFrame({"a": [1, 2, None, None, 5, 7], "b": [1, None, 3, None, 4, 4]})
    a, b = col("a"), col("b")
    found = frame.jack.agg(
        [a.mean() - b.mean(), (a > 1).mean(), a.isna().mean(), a.fillna(0).sum()]
    )
    assert found["n"].tolist() == [5, 4, 6, 6]
    assert_allclose(found["estimate"], [0.75, 0.75, 1 / 3, 15])
    strict = frame.jack.agg([a.mean() - b.mean(), a.fillna(0).mean()], skipna=False)
    assert strict["note"].tolist() == ["nonfinite", ""]


def test_a_selection_without_rows_has_no_mean_and_a_total_of_zero():
    none = col("x").where(col("arm") == "z")
    found = FRAME.boot.agg([none.mean(), none.median(), none.sum(), none.count()], **FEW)
    assert_allclose(found["estimate"], [np.nan, np.nan, 0, 0])
    assert found["note"].tolist()[:2] == ["nonfinite"] * 2


@pytest.mark.parametrize("dtype", ["uint8", "int8", "Int8", "uint8[pyarrow]", object, "float32"])
def test_integers_do_not_wrap_round(dtype):
    frame = pd.DataFrame({"a": [1, 100, 120], "b": [3, 100, 90]}).astype(dtype)
    found = frame.jack.agg([(col("a") - col("b")).mean(), (col("a") ** 12 * col("b")).max()])
    assert_allclose(found["estimate"], [28 / 3, 120.0**12 * 90])


def test_a_comparison_with_a_nullable_gap_is_skipped_as_in_pandas():
    frame = pd.DataFrame({"a": pd.array([1, None, 3, 4], "Int64"), "b": [1, 1, 1, 9]})
    share = frame.jack.agg((col("a") + 1 > col("b")).mean())["estimate"].item()
    assert share == pytest.approx((frame["a"] + 1 > frame["b"]).mean())


def test_a_mean_that_dwarfs_its_spread_loses_no_digits():
    near, far = (FRAME.assign(x=FRAME["x"].round() + shift) for shift in (0, 1e12))
    spread = col("x").where(col("arm") == "a").std() / col("x").std()
    assert_allclose(*(own.boot.agg(spread, **FEW)[NUMBERS] for own in (near, far)), rtol=1e-9)


@pytest.mark.parametrize("reduction", ["sum", "mean", "median"])
def test_a_denominator_of_zeros_fails_the_resample(reduction):
    frame = pd.DataFrame({"a": [1.0, 2, 3, 4, 5, 6, 7], "b": [0.3, 0.3, 0.3, 0.3, 0, 0, 0]})
    ratio = col("a").mean() / getattr(col("b"), reduction)()
    fit = frame.boot.fit(ratio, n_resamples=4999, rng=0)
    below = getattr(np, reduction)(frame["b"].to_numpy()[fit.indices()], axis=1)
    assert (fit.replicates.iloc[:, 0].isna() == (below == 0)).all() and (below == 0).any()
    assert "failed_resamples" in fit.summary()["note"].item()


@pytest.mark.parametrize("reduction", ["mean", "median"])
def test_a_denominator_that_could_be_zero_is_noted(reduction):
    frame = FRAME.assign(z=FRAME["y"] - FRAME["y"].mean() - 0.01)
    y, z = (getattr(col(label), reduction)() for label in "yz")
    ratios = [1 / z, col("x").mean() / (y - frame["y"].mean() - 0.01), z**-1, z / y, 1 / (z + 50)]
    notes = frame.boot.agg(ratios[:3], **FEW), frame.boot.agg(ratios[3:], **FEW)
    assert notes[0]["note"].str.contains("nonsmooth").all()
    assert not notes[1]["note"].str.contains("nonsmooth").any()


def test_arithmetic_on_the_objects_of_stats():
    frame = FRAME.dropna()
    x, y = frame["x"], frame["y"]
    cases = [
        (
            np.log(stats.ratio("x", "y")) - col("k").mean(),
            np.log(x.sum() / y.sum()) - frame.k.mean(),
        ),
        (np.float64(2) * stats.corr("x", "y") ** 2, 2 * x.corr(y) ** 2),
        (stats.rows(lambda d: d["k"].nunique()) / col("x").std() + 1, 5 / x.std() + 1),
    ]
    for expression, expected in cases:
        assert frame.boot.agg(expression, **FEW)["estimate"].item() == pytest.approx(expected)
    found = frame[["x", "y"]].jack.agg(stats.quantile(0.9) / stats.quantile(0.1))
    assert found["statistic"].tolist() == ["quantile(0.9) / quantile(0.1)"] * 2
    assert_allclose(found["estimate"], [own.quantile(0.9) / own.quantile(0.1) for own in (x, y)])
    mixed = stats.rows(lambda d: d["x"].mean()) - col("y").median()
    plain = col("x").mean() - col("y").median()
    assert_allclose(*(FRAME.boot.agg(own, **FEW)[NUMBERS] for own in (mixed, plain)))


def test_each_column_beside_a_named_one():
    found = FRAME[["x", "y", "k"]].jack.agg(col().corr(col("k")))
    assert found["column"].tolist() == ["x, k", "y, k"]
    assert_allclose(found["estimate"], FRAME[["x", "y"]].corrwith(FRAME["k"]))


def test_times_keep_their_kind():
    start = pd.Series(pd.date_range("2024-01-01", periods=48, freq="7h", tz="Europe/Rome"))
    frame = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(FRAME["k"], "h")})
    cases = [
        lambda c: (c("end") - c("start")).mean(),
        lambda c: c("end").median() - c("start").mean(),
        lambda c: c("start").mean() + 2 * c("end").std(),
        lambda c: (c("end") - c("start")).std() / (c("end") - c("start")).mean(),
        lambda c: (c("end").dt.hour > 11).mean() + (c("end") - c("start")).dt.total_seconds().max(),
        lambda c: (c("start") > "2024-01-09").mean(),
    ]
    for code in cases:
        found, expected = frame.jack.agg(code(col))["estimate"].item(), code(frame.get)
        assert abs(found - expected) < (
            1e-9 if isinstance(expected, float) else pd.Timedelta("9us")
        )
    iqr = frame["end"].jack.agg("iqr")["estimate"].item()
    assert iqr == frame["end"].quantile(0.75) - frame["end"].quantile(0.25)
    with pytest.raises(TypeError, match="add is not defined for datetime.* and number"):
        frame.jack.agg(col("end").mean() + 1)


@pytest.mark.parametrize("name", CODE)
def test_an_expression_prints_as_code_that_makes_it_and_pickles(name):
    expression = CODE[name](col)
    names = vars(np) | {"col": col, "abs": abs, "ndtr": scipy.special.ndtr}
    expected = FRAME.boot.agg(expression, **FEW)
    assert expected["statistic"].item() == repr(expression)
    for copy in eval(repr(expression), names), pickle.loads(pickled := pickle.dumps(expression)):
        assert_frame_equal(FRAME.boot.agg(copy, **FEW), expected)
    assert b"pdboot._" not in pickled
    assert b"pdboot._" not in pickle.dumps(FRAME.boot.fit(expression, **FEW))


def test_parentheses_are_printed_where_python_needs_them():
    for code in [
        "x - (x - 1)",
        "(-x) ** 2",
        "-x ** 2",
        "(x ** 2) ** 3",
        "(-2) ** x",
        "(x > 1) == x",
    ]:
        assert repr(eval(code, {"x": col()})) == code.replace("x", "col()")


@pytest.mark.skipif(not hasattr(pd, "col"), reason="pandas 3 has it")
@pytest.mark.parametrize("name", CODE)
def test_pandas_own_col(name):
    found = FRAME.boot.agg(named=CODE[name](pd.col), **FEW)
    assert_frame_equal(found, FRAME.boot.agg(named=CODE[name](col), **FEW))


X = col("x")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: col("ram").mean() / X.std(), KeyError, "'ram' is not a column.*'arm'"),
        (lambda: X / X.mean(), ValueError, r"value for each row.*\.mean\(\)"),
        (lambda: X > 1 and X < 2, TypeError, r"`and`.*use &"),
        (lambda: 1 if X.mean() else 0, TypeError, "no truth value"),
        (lambda: X.mean().mean(), TypeError, "needs a value for each row"),
        (lambda: X.mean, TypeError, r"add \(\)"),
        (lambda: X.meen(), AttributeError, "did you mean mean"),
        (lambda: X.shift(), AttributeError, "pass a function to apply"),
        (lambda: X.quantile(90), ValueError, "pass 0.9"),
        (lambda: X * FRAME["k"], TypeError, "would not be resampled"),
        (lambda: np.median(X), TypeError, "use the method"),
        (lambda: X[X > 1] > 2, TypeError, "can only be reduced"),
        (lambda: X.corr("y"), TypeError, r"such as col\('x'\)"),
        (lambda: (col("arm") > 1).mean(), TypeError, r"cannot compute col\('arm'\) > 1"),
        (lambda: (col("arm") * 2).mean(), TypeError, "holds text"),
        (lambda: col("arm").mean() / 2, TypeError, "column 'arm': it holds text"),
        (lambda: X.mean() + "a", TypeError, "cannot be combined with 'a'"),
        (lambda: X.where(col("k")).mean(), TypeError, "cannot compute"),
        (lambda: pdboot.metrics.f1, TypeError, "call it first"),
    ],
)
def test_what_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        FRAME.boot.agg(call(), **FEW)


def test_the_geometric_mean_skips_no_value():
    values = pd.Series([4.0, 1, 2, 8])
    assert values.jack.agg("geometric_mean")["estimate"].item() == pytest.approx(8**0.5)
    zero = (values - 1).jack.agg("geometric_mean")
    assert (zero["estimate"].item(), zero["note"].item()) == (0, "nonfinite")
    with pytest.raises(ValueError, match="from 0 up"):
        (values - 2).jack.agg("geometric_mean")
