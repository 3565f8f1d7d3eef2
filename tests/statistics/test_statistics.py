"""Every built-in statistic against pandas and brute force, and users' functions beside them."""

import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from oracles import BUILT_INS, MOMENTS, OF_ONE, OF_TWO, arrays, column, row, sample

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

QUICK = {"method": "percentile", "jab": False, "rng": 0}
PANDAS = {
    name: lambda d, name=name: getattr(d["x"], name)()
    for name in ["mean", "sum", "var", "std", "skew", "kurt", "median", "min", "max"]
} | {
    "quantile": lambda d: d["x"].quantile(0.83),
    "trimmed_mean": lambda d: scipy.stats.trim_mean(d["x"], 0.2),
    "gini": lambda d: np.abs(np.subtract.outer(*[d["x"].values] * 2)).mean() / (2 * d["x"].mean()),
    "expected_shortfall": lambda d: np.sort(np.repeat(d["x"], 10))[: 3 * len(d)].mean(),
    "sem": lambda d: d["x"].sem(),
    "iqr": lambda d: scipy.stats.iqr(d["x"]),
    "mad": lambda d: scipy.stats.median_abs_deviation(d["x"]),
    "cv": lambda d: scipy.stats.variation(d["x"], ddof=1),
    "kendall": lambda d: d["x"].corr(d["y"], method="kendall"),
    "cov": lambda d: d["x"].cov(d["y"]),
    "corr": lambda d: d["x"].corr(d["y"]),
    "slope": lambda d: scipy.stats.linregress(d["x"], d["y"]).slope,
    "ratio": lambda d: d["x"].sum() / d["y"].sum(),
    "spearman": lambda d: d["x"].corr(d["y"], method="spearman"),
}
DESIGNS = {
    "plain": {},
    "weights": {"weights": "w"},
    "zero weights": {"weights": "w0"},
    "strata": {"strata": "s"},
    "clusters": {"cluster": "c"},
    "all": {"weights": "w", "strata": "s", "cluster": "c"},
}


def survey(n, ties):
    """Unequal clusters within unequal strata, their rows scattered through the frame."""
    frame = sample(n, ties=ties)
    rng = np.random.RandomState(1)
    cluster = rng.randint(0, n // 2, n)
    frame["c"] = pd.factorize(cluster)[0]
    frame["s"] = np.minimum(cluster % 4, 2) // 2 + 2 * (cluster % 4 == 3)
    frame["w"] = rng.uniform(0.2, 3, n)
    frame["w0"] = frame["w"] * (rng.uniform(size=n) > 0.15)
    return frame


def fits(accessor, **options):
    """Each built-in's name, fit and column of replicates."""
    of_one = {"x": [stat for stat, _ in OF_ONE.values()]}
    of_two = [stat for stat, _ in OF_TWO.values()]
    for names, stat in [(OF_ONE, of_one), (OF_TWO, of_two)]:
        fit = accessor.fit(stat, **options)
        for name, values in zip(names, fit.replicates.to_numpy().T, strict=True):
            yield name, fit, values


@pytest.mark.parametrize("name", BUILT_INS)
@pytest.mark.parametrize(("n", "ties"), [(5, False), (24, True), (101, False)])
def test_estimates_equal_pandas(name, n, ties):
    frame = sample(n, ties=ties)
    expected = pytest.approx(PANDAS[name](frame), rel=1e-11)
    stat = oracles.request(name)
    assert row(frame.boot.agg(stat, n_resamples=9, **QUICK))["estimate"] == expected
    assert row(frame.jack.agg(stat))["estimate"] == expected
    assert BUILT_INS[name][1](*arrays(frame)) == expected


@pytest.mark.parametrize("name", BUILT_INS)
def test_weighted_estimates(name):
    frame = survey(50, ties=True).assign(equal=0.3)
    stat, plain = oracles.request(name), BUILT_INS[name][1]
    for weights in ["w", "w0", "equal"]:
        got = row(frame.boot.agg(stat, weights=weights, n_resamples=9, **QUICK))["estimate"]
        assert got == pytest.approx(plain(*arrays(frame, weights)), rel=1e-10), weights
    assert got == pytest.approx(PANDAS[name](frame) * (0.3 if name == "sum" else 1), rel=1e-10)


SIZES = [(40, False), (41, True), (2100, False), (5200, True)]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("n", "ties"), SIZES)
def test_replicates_equal_the_statistic_of_the_rows_drawn(n, ties, design, engine):
    frame, options = survey(n, ties), DESIGNS[design]
    data = arrays(frame, options.get("weights"))
    for name, fit, got in fits(frame.boot, n_resamples=11, **QUICK, **options):
        expected = oracles.on_rows(BUILT_INS[name][1], data, fit.indices())
        assert len(got) == 11
        assert_allclose(got, expected, rtol=1e-9, atol=1e-11, err_msg=name)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("n", "ties"), SIZES)
def test_leave_one_out_values_equal_deleting_each_unit(n, ties, design):
    frame, options = survey(n, ties), DESIGNS[design]
    if "strata" in options:
        # In this order the units' numbers do not depend on how strata are laid out.
        frame = frame.sort_values("s", kind="stable")
        frame["c"] = pd.factorize(frame["c"])[0]
    data = arrays(frame, options.get("weights"))
    units = frame["c"].to_numpy() if "cluster" in options else np.arange(n)
    strata = frame["s"] if "strata" in options else None
    count = units.max() + 1
    extremes = units[[data[0].argmin(), data[0].argmax()]]
    only = np.arange(count) if n < 100 else [*range(0, count, count // 5), *extremes, count - 1]
    for name, _, got in fits(frame.jack, **options):
        assert len(got) == count, name
        got, reweight = (
            got[only],
            name == "sum" or (name in [*MOMENTS, "gini"] and strata is not None),
        )
        expected = oracles.leave_one_out(BUILT_INS[name][1], data, units, strata, reweight, only)
        if strata is not None and not reweight:
            # Statistics of ranks are not reweighted: their spread within a stratum is stretched.
            stratum = strata.groupby(units).first()
            size = stratum.map(stratum.value_counts()).to_numpy()[only]
            got, expected = (
                v - pd.Series(v).groupby(stratum.to_numpy()[only]).transform("mean").to_numpy()
                for v in (got, expected)
            )
            expected *= size / (size - 1) * (count - 1) / count
        assert_allclose(got, expected, rtol=1e-9, atol=1e-11, err_msg=name)


def test_leave_one_out_values_of_many_rows_are_not_quadratic():
    frame = sample(60_000)
    only = [0, 54_321, frame["x"].argmax()]
    for name, _, got in fits(frame.jack):
        expected = oracles.leave_one_out(BUILT_INS[name][1], arrays(frame), only=only)
        expected *= len(frame) / (len(frame) - 1) if name == "sum" else 1
        assert_allclose(got[only], expected, rtol=1e-9, err_msg=name)


def test_every_group_resamples_its_own_rows(engine):
    frame = sample(150, ties=True)
    frame["g"] = np.random.RandomState(2).permutation(np.repeat(list("abcd"), [25, 25, 40, 60]))
    fit = frame.groupby("g")[["x", "y"]].boot.fit(["std", "median"], n_resamples=25, **QUICK)
    expected = [
        function(part[name].to_numpy()[fit.indices(key)])
        for key, part in frame.groupby("g")
        for name in ["x", "y"]
        for function in [lambda v: v.std(axis=1, ddof=1), lambda v: np.median(v, axis=1)]
    ]
    assert_allclose(fit.replicates.to_numpy().T, expected, rtol=1e-10)


def test_missing_rows_keep_their_positions_and_are_never_drawn(engine):
    values = sample(30)["x"].mask(np.arange(30) % 4 == 1)
    fit = values.boot.fit("mean", n_resamples=199, **QUICK)
    drawn = fit.indices()
    assert drawn.shape == (199, values.count())
    assert set(drawn.ravel()) == set(np.flatnonzero(values.notna()))
    assert_allclose(column(fit), values.to_numpy()[drawn].mean(axis=1))


@pytest.mark.parametrize("kind", ["boot", "jack"])
@pytest.mark.parametrize(
    ("shorthand", "arguments", "stat"),
    [
        *[(name, (), name) for name in ["mean", "sum", "median", "std", "var"]],
        ("quantile", (0.3,), stats.quantile(0.3)),
        ("quantile", ([0.3, 0.6],), [stats.quantile(0.3), stats.quantile(0.6)]),
        ("corr", ("x", "y"), stats.corr("x", "y")),
        ("ratio", ("x", "y"), stats.ratio("x", "y")),
        ("apply", (PANDAS["ratio"],), stats.rows(PANDAS["ratio"])),
    ],
)
def test_shorthands_equal_agg(kind, shorthand, arguments, stat):
    accessor = getattr(sample(20), kind)
    options = {"n_resamples": 49, "rng": 0} if kind == "boot" else {}
    pd.testing.assert_frame_equal(
        getattr(accessor, shorthand)(*arguments, **options), accessor.agg(stat, **options)
    )


@pytest.mark.parametrize(
    ("function", "raw", "ddof"),
    [
        (np.std, False, 0),
        (pd.Series.std, False, 1),
        (lambda v: v.std(), False, 1),
        (lambda v: v.std(), True, 0),
        (lambda v, axis=None: np.std(np.asarray(v), axis=axis, ddof=2), False, 2),
    ],
)
def test_a_function_keeps_its_own_meaning(function, raw, ddof):
    values = sample(15)["x"]
    fit = values.boot.fit(function, raw=raw, n_resamples=49, **QUICK)
    assert row(fit.summary())["estimate"] == pytest.approx(values.std(ddof=ddof))
    assert_allclose(column(fit), values.to_numpy()[fit.indices()].std(axis=1, ddof=ddof))


def test_a_function_that_takes_axis_gets_batches():
    calls = []

    def batched(values, axis=None):
        calls.append(np.ndim(values))
        return np.mean(np.asarray(values), axis=axis)

    sample(30)["x"].boot.agg(batched, n_resamples=999, rng=0)
    assert 2 in calls
    assert len(calls) < 100


def test_a_function_that_ignores_axis_is_called_on_each_resample():
    def careless(values, axis=None):
        return np.mean(np.asarray(values))

    values = sample(12)["x"]
    fit = values.boot.fit(careless, n_resamples=49, **QUICK)
    assert_allclose(column(fit), values.to_numpy()[fit.indices()].mean(axis=1))


@pytest.mark.parametrize("ignore_index", [None, False])
def test_a_function_sees_floats_under_the_original_labels(ignore_index):
    values = pd.Series([3, 1, 4, 15, 9, 2], index=list("uvwxyz"))
    seen = []

    def spy(resample):
        seen.append(resample.copy())
        return resample.mean()

    values.boot.agg(spy, n_resamples=19, ignore_index=ignore_index, **QUICK)
    assert len(seen) >= 20
    # Left to choose, pdboot first tries fresh labels, between the data and the resamples.
    for resample in seen if ignore_index is False else [seen[0], *seen[-19:]]:
        assert resample.dtype == np.float64
        assert resample.tolist() == values[resample.index].tolist()


@pytest.mark.parametrize("name", ["mean", "std", "median", "corr", "ratio"])
def test_a_function_gets_the_table_of_the_built_in_it_copies(name):
    frame = sample(19)
    options = {"n_resamples": 199, "method": ["basic", "bca"], "jab": "plain", "rng": 3}
    oracles.assert_same_numbers(
        frame.boot.apply(PANDAS[name], **options), frame.boot.agg(oracles.request(name), **options)
    )


def test_each_output_of_a_function_gets_a_row():
    def both(values):
        return {"centre": values.mean(), "spread": values.std()}

    values = sample(16)["x"]
    table = values.boot.agg(both, n_resamples=99, jab="plain", rng=0)
    assert table["statistic"].tolist() == ["both[centre]", "both[spread]"]
    expected = values.boot.agg(["mean", "std"], n_resamples=99, jab="plain", rng=0)
    oracles.assert_same_numbers(table, expected)


def test_apply_names_its_outputs_in_column():
    frame = sample(16)
    table = frame.boot.apply(lambda d: d.mean(), n_resamples=99, **QUICK)
    assert table["column"].tolist() == ["x", "y"]
    oracles.assert_same_numbers(table, frame.boot.mean(n_resamples=99, **QUICK))


@pytest.mark.parametrize("weights", [None, np.full(10, 0.1)])
def test_trimmed_outliers_cost_a_trimmed_mean_no_digits(engine, weights):
    x = np.r_[-1e15, np.random.default_rng(0).normal(size=8), 1e15]
    trimmed = stats.trimmed_mean(0.1)
    fit = pd.Series(x).boot.fit(trimmed, weights=weights, n_resamples=199, rng=0)
    kept = np.sort(x[fit.indices()], axis=1)[:, 1:-1]
    clean = np.abs(kept).max(axis=1) < 10
    found = fit.replicates.to_numpy()[clean, 0]
    np.testing.assert_allclose(found, kept[clean].mean(axis=1), atol=1e-12)
