"""Constant, tiny, tied, huge and infinite data: the right number, or a note that says why not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pdboot import stats

pytestmark = [
    pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning"),
    pytest.mark.usefixtures("engine"),
]

NAMES = ["mean", "sum", "median", "std", "var", "skew", "kurt", "min", "max"]
METHODS = ["normal", "basic", "percentile", "bc", "bca", "student"]
SKEWED = pd.Series([1.0, 2.0, 4.0, 9.0, 20.0])
BOUNDS = ["ci_low", "ci_high"]


def both(obj, stat="mean", **options):
    """The bootstrap's table and the jackknife's."""
    return obj.boot.agg(stat, n_resamples=499, rng=0, **options), obj.jack.agg(stat, **options)


def all_noted(table, code):
    return len(table) > 0 and all(code in note.split(";") for note in table["note"])


@pytest.mark.parametrize("values", [[7] * 6, [False] * 15, [0.3, 0.1 + 0.2] * 4], ids=str)
@pytest.mark.parametrize("stat", ["mean", "median", "sum", "std", np.mean])
def test_constant_data(values, stat):
    x = pd.Series(values)
    for table in (x.boot.agg(stat, method=METHODS, n_resamples=99, rng=0), x.jack.agg(stat)):
        assert_allclose(
            table["estimate"], getattr(x, getattr(stat, "__name__", stat))(), atol=1e-15
        )
        assert (table["se"] == 0).all()
        assert table["ci_low"].tolist() == table["ci_high"].tolist() == table["estimate"].tolist()
        assert all_noted(table, "constant")


def test_tied_median_has_finite_bca_bounds():
    row = pd.Series([1, 4, 4, 4, 9]).boot.median(rng=0, details=True).iloc[0]
    assert (row["ci_method"], row["acceleration"]) == ("bca", 0)
    assert 1 <= row["ci_low"] <= 4 <= row["ci_high"] <= 9


@pytest.mark.parametrize("n", [6, 25, 400])
def test_whole_numbers_have_finite_bca_bounds(n):
    rng = np.random.default_rng(n)
    frame = pd.DataFrame({f"poisson {mean}": rng.poisson(mean, n) for mean in (0.1, 1, 3, 50)})
    table = frame.boot.agg([*NAMES, stats.quantile(0.9)], n_resamples=499, rng=0)
    assert np.isfinite(table[BOUNDS]).all(axis=None)
    assert (table["ci_low"] <= table["ci_high"]).all()


def test_one_value():
    for table in both(pd.Series([np.nan, 3, np.nan]), ["mean", "median", np.mean], details=True):
        assert table[["n", "n_missing", "estimate"]].to_numpy().tolist() == [[1, 2, 3]] * 3
        assert table[["se", *BOUNDS]].isna().all(axis=None)
        assert all_noted(table, "single")


@pytest.mark.parametrize("values", [[np.nan] * 3, []], ids=["all missing", "no rows"])
def test_no_values(values):
    for table in both(pd.Series(values, dtype=float), [*NAMES, np.mean]):
        assert (table["n"] == 0).all()
        assert_allclose(table["estimate"], [0 if n == "sum" else np.nan for n in [*NAMES, None]])
        assert table[["se", *BOUNDS]].isna().all(axis=None)
        assert all_noted(table, "empty")


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_too_few_rows_for_the_statistic(n):
    for table in both(SKEWED[:n], NAMES):
        assert_allclose(table["estimate"], SKEWED[:n].agg(NAMES))
        incomplete = table[~np.isfinite(table[["estimate", "bias", "se", *BOUNDS]]).all(axis=1)]
        assert (incomplete["note"] != "").all()


def test_known_jackknife_values():
    boot, jack = both(SKEWED, details=True)
    assert jack["se"].item() == pytest.approx(3.484250, abs=1e-6)
    assert jack["acceleration"].item() == pytest.approx(0.074506, abs=1e-6)
    assert boot["acceleration"].item() == pytest.approx(0.074506, abs=1e-6)


PAIRS = pd.DataFrame({"x": SKEWED, "y": [3.0, 1.0, 8.0, 6.0, 13.0]})
# The power of the data's unit that each statistic has, and whether it moves with a shift.
EQUIVARIANT = {
    "mean": ({"x": "mean"}, 1, True),
    "median": ({"x": "median"}, 1, True),
    "std": ({"x": "std"}, 1, False),
    "var": ({"x": "var"}, 2, False),
    "corr": (stats.corr("x", "y"), 0, False),
}


@pytest.mark.parametrize("name", EQUIVARIANT)
@pytest.mark.parametrize(("scale", "shift"), [(1e-120, 0), (1e120, 0), (1, 1e9)])
def test_results_scale_and_shift_with_the_data(name, scale, shift):
    stat, power, moves = EQUIVARIANT[name]
    pairs = zip(
        both(PAIRS * scale + shift, stat, details=True),
        both(PAIRS, stat, details=True),
        strict=True,
    )
    for table, expected in pairs:
        located = ["estimate", *BOUNDS]
        spreads = table.columns.intersection(["bias", "se", "jab_se"])
        close = {"rtol": 1e-9, "atol": 1e-6 if shift else 1e-12}
        assert_allclose((table[located] - shift * moves) / scale**power, expected[located], **close)
        assert_allclose(table[spreads] / scale**power, expected[spreads], **close)
        assert_allclose(table["acceleration"], expected["acceleration"], **close)
        assert table[["ci_method", "note"]].equals(expected[["ci_method", "note"]])


@pytest.fixture
def outlier():
    return pd.Series(np.insert(np.random.default_rng(0).normal(1, 0.1, 19), 7, 1e12))


@pytest.mark.parametrize("stat", ["var", "std"])
def test_leaving_out_a_huge_value(outlier, stat):
    expected = [outlier.drop(label).agg(stat) for label in outlier.index]
    assert_allclose(outlier.jack.fit(stat).replicates.iloc[:, 0], expected, rtol=1e-9)


@pytest.mark.parametrize("stat", ["var", "std"])
def test_resamples_that_miss_a_huge_value(outlier, stat):
    fit = outlier.boot.fit(stat, n_resamples=99, rng=0)
    expected = getattr(outlier.to_numpy()[fit.indices()], stat)(axis=1, ddof=1)
    assert expected.min() < 1
    assert_allclose(fit.replicates.iloc[:, 0], expected, rtol=1e-9)


@pytest.mark.parametrize("studentize", ["auto", "bootstrap", "jackknife", "delta"])
def test_studentizing_three_values(studentize):
    # One resample in 27 is [2, 2, 2], whose t is minus infinity: more than a tail of 2.5%.
    x = pd.Series([2, 5, 6])
    row = x.boot.mean(method="student", studentize=studentize, n_resamples=999, rng=0).iloc[0]
    assert row["ci_low"] < row["estimate"] < row["ci_high"]
    assert row["note"] != ""


def test_undefined_replicates_are_counted():
    def mean_over_sd(values):
        with np.errstate(divide="ignore"):
            return values.mean() / values.std(ddof=1)

    x = pd.Series([2, 5, 6])
    fit = x.boot.fit(mean_over_sd, raw=True, n_resamples=499, rng=0, details=True)
    table, drawn = fit.summary(), x.to_numpy()[fit.indices()]
    varied = drawn[np.ptp(drawn, axis=1) > 0]
    assert table["n_failed"].item() == 499 - len(varied) > 0
    assert table["se"].item() == pytest.approx(np.std([mean_over_sd(v) for v in varied], ddof=1))
    assert all_noted(table, "failed_resamples")


@pytest.mark.parametrize("stat", ["max", "min", np.max, stats.quantile(1)])
def test_extremes_are_nonsmooth(stat):
    x = pd.Series(np.random.default_rng(0).exponential(size=30))
    boot, jack = both(x, stat)
    assert all_noted(boot, "nonsmooth") and all_noted(jack, "nonsmooth")
    assert x.min() <= boot["ci_low"].item() <= boot["ci_high"].item() <= x.max()
    assert all_noted(boot, "fallback") == (boot["ci_method"].item() != "bca")


def test_only_the_delete_one_jackknife_finds_the_median_nonsmooth():
    x = pd.Series(np.random.default_rng(0).normal(size=40))
    boot, jack = both(x, "median")
    assert all_noted(jack, "nonsmooth")
    assert not all_noted(boot, "nonsmooth")
    assert not all_noted(x.jack.median(kind="delete-d", rng=0), "nonsmooth")


def test_undefined_bca_falls_back_to_percentile():
    # Every resample has fewer distinct values than the data, so the bias correction is infinite.
    x = pd.Series(np.arange(40.0))
    options = {"method": ["bca", "percentile"], "raw": True, "n_resamples": 199, "rng": 0}
    table = x.boot.agg(lambda values: len(set(values)), **options)
    assert table["ci_method"].tolist() == ["percentile"] * 2
    assert table.loc[0, BOUNDS].tolist() == table.loc[1, BOUNDS].tolist()
    assert ["fallback" in note for note in table["note"]] == [True, False]


@pytest.mark.parametrize("odd", [[np.inf], [-np.inf], [np.inf, -np.inf]], ids=str)
def test_infinite_values(odd):
    for table in both(pd.Series([*SKEWED, *odd]), ["mean", "sum", "std", "skew"]):
        assert_allclose(table["estimate"], [sum(odd), sum(odd), np.nan, np.nan])
        assert not np.isfinite(table[["se", *BOUNDS]]).any(axis=None)
        assert all_noted(table, "nonfinite")


@pytest.mark.parametrize("bottom", [[0, 0, 0, 0], [1, -1, 2, -2]], ids=str)
def test_denominator_that_sums_to_zero(bottom):
    for table in both(pd.DataFrame({"a": [1, 2, 3, 4], "b": bottom}), stats.ratio("a", "b")):
        assert not np.isfinite(table[["estimate", *BOUNDS]]).any(axis=None)
        assert all_noted(table, "nonfinite")


def test_correlation_with_a_constant():
    for table in both(PAIRS.assign(y=1.0), [stats.corr("x", "y"), stats.slope("y", "x")]):
        assert table[["estimate", "se", *BOUNDS]].isna().all(axis=None)
        assert (table["note"] != "").all()


def test_too_few_resamples_for_the_level():
    x = pd.Series(np.random.default_rng(0).normal(size=60))
    fit = x.boot.fit("mean", n_resamples=30, confidence_level=0.99, rng=0)
    assert all_noted(fit.summary(), "extreme_quantile")
    table = fit.summary(method="percentile")
    assert all_noted(table, "extreme_quantile")
    assert_allclose(table.loc[0, BOUNDS].tolist(), fit.replicates.iloc[:, 0].agg(["min", "max"]))
    assert not all_noted(fit.summary(method="normal"), "extreme_quantile")


def test_odd_groups_spoil_no_other():
    good = np.random.default_rng(0).normal(size=8).tolist()
    groups = {
        "constant": [5.0] * 8,
        "empty": [np.nan] * 8,
        "good": good,
        "huge": [1e300, -1e300, *good[2:]],
        "infinite": [np.inf, *good[1:]],
        "single": [1.0],
    }
    x = pd.concat({key: pd.Series(values) for key, values in groups.items()}, names=["k", None])
    pairs = zip(both(x.groupby("k"), NAMES), both(x.loc[["good"]].groupby("k"), NAMES), strict=True)
    for together, alone in pairs:
        found = together[together["k"] == "good"].reset_index(drop=True)
        pd.testing.assert_frame_equal(found, alone, rtol=1e-9, atol=1e-12)
        incomplete = ~np.isfinite(together[["estimate", "se", *BOUNDS]]).all(axis=1)
        assert (together["note"][incomplete] != "").all()


@pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
def test_a_constant_has_no_error_in_its_error():
    assert pd.Series([2.0] * 5).boot.mean()[["se", "jab_se"]].to_numpy().tolist() == [[0, 0]]
