"""What pandas users type first, on each library's objects."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdboot.dask
from pdboot import col, metrics, stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 49, "rng": 2}
NUMBERS = ["n", "estimate", "bias", "se", "ci_low", "ci_high"]
MASS, BILL = "body_mass_g", "bill_length_mm"


@pytest.fixture(scope="module")
def penguins():
    return pdboot.datasets.penguins()[["species", "island", "sex", BILL, MASS, "year"]]


def test_named_aggregation_is_pandas_own(penguins):
    named = {
        "top": (MASS, "max"),
        "bill": (BILL, lambda s: s.max() - s.min()),
        "low": pd.NamedAgg(MASS, "min"),
    }
    named |= {"n": ("sex", "count"), "error": (BILL, "sem")}
    found = penguins.groupby("species").boot.agg(**named, **FEW)
    assert found["statistic"].tolist() == [*named] * 3
    assert found["column"].tolist()[:3] == [MASS, BILL, MASS]
    assert_allclose(found["estimate"], penguins.groupby("species").agg(**named).to_numpy().ravel())


def test_names_for_any_kind_of_statistic(penguins):
    mass = penguins[MASS]
    named = {"a": "mean", "b": stats.quantile(0.9), "c": col().std() * 2, "d": lambda s: s.max()}
    found = mass.boot.agg(**named, **FEW)
    assert found["statistic"].tolist() == list("abcd")
    assert_allclose(found[NUMBERS], mass.boot.agg(list(named.values()), **FEW)[NUMBERS])
    assert_frame_equal(mass.boot.fit(**named, **FEW).summary(), found)
    beside = penguins.jack.agg(stats.ratio(BILL, MASS), slope=(MASS, col().cov(col(BILL))))
    assert beside["column"].tolist() == [f"{BILL}, {MASS}", f"{MASS}, {BILL}"]


@pytest.mark.parametrize(
    ("stat", "keywords", "error", "message"),
    [
        (None, {}, TypeError, "pass a statistic"),
        (None, {"a": "mean", "methd": "bca"}, TypeError, "did you mean method"),
        (None, {"a": "mean", "seed": 1}, TypeError, "did you mean rng"),
        ("mean", {"typ": "median"}, TypeError, "unknown option"),
        (None, {"a": "meen"}, ValueError, "did you mean 'mean'"),
        (None, {"weights": col(MASS).sum()}, TypeError, "weights is an option"),
        (None, {"a": ("mas", "mean")}, KeyError, "'mas' is not a column"),
        (None, {"a": (MASS, stats.corr(BILL, MASS))}, ValueError, "chooses its own columns"),
        ("std", {"kwargs": {"ddof": 0}}, ValueError, r"std\(ddof=0\)"),
        (np.quantile, {"args": 0.9}, TypeError, r"args=\(0.9,\)"),
    ],
)
def test_what_agg_refuses(penguins, stat, keywords, error, message):
    with pytest.raises(error, match=message):
        penguins.boot.agg(stat, **keywords)


def test_args_and_kwargs_reach_the_function(penguins):
    def power_mean(values, power, *, shift=0, weights=None):
        return np.average((values + shift) ** power, weights=weights)

    mass, options = penguins[MASS], {"weights": penguins["year"] - 2000, **FEW}
    found = mass.boot.agg(power_mean, args=(2,), kwargs={"shift": 1}, **options)
    assert found["statistic"].item() == "power_mean"
    assert_allclose(found[NUMBERS], ((mass + 1) ** 2).boot.mean(**options)[NUMBERS])
    found = mass.boot.agg(np.quantile, args=(0.9,), **FEW)
    assert_allclose(found[NUMBERS], mass.boot.quantile(0.9, **FEW)[NUMBERS])
    found = penguins.jack.apply(lambda d, a, b: d[a].cov(d[b]), args=[MASS], kwargs={"b": BILL})
    assert found["estimate"].item() == pytest.approx(penguins[MASS].cov(penguins[BILL]))
    with pytest.raises(ValueError, match="weights would be ignored"):
        mass.boot.agg(power_mean, args=(2,), kwargs={"weights": None}, **options)


def test_describe(penguins):
    groups = penguins.groupby("species")[MASS]
    found, expected = groups.boot.describe([0.1, 0.5], **FEW), groups.describe([0.1, 0.5])
    assert found["statistic"].tolist() == [*expected.columns] * 3
    assert_allclose(found["estimate"], expected.to_numpy().ravel())
    assert not found.loc[found["statistic"] == "count", "note"].any()


@pytest.mark.parametrize("normalize", [False, True])
def test_value_counts(penguins, normalize):
    groups = penguins.groupby("species")["island"]
    found = groups.boot.value_counts(normalize=normalize, **FEW)
    expected = groups.value_counts(normalize=normalize)
    assert found.columns.tolist()[:4] == ["species", "value", "column", "statistic"]
    assert set(found["statistic"]) == {expected.name}
    assert_allclose(found["estimate"], expected.unstack(fill_value=0).to_numpy().ravel())
    dream = (penguins["island"] == "Dream").groupby(penguins["species"])
    expected = dream.boot.agg("mean" if normalize else "sum", **FEW)
    assert_allclose(found.query("value == 'Dream'")[NUMBERS], expected[NUMBERS], atol=1e-9)


def test_value_counts_of_gaps_rare_values_and_unused_categories():
    values = pd.Series(pd.Categorical([*"ccccccccca", None], categories=list("cba")))
    found = values.boot.value_counts(n_resamples=999, rng=0, details=True)
    assert found["value"].tolist() == list("cba") and found["estimate"].tolist() == [9, 0, 1]
    assert found["n"].tolist() == [10] * 3 and not found["n_failed"].any()
    assert values.iloc[:0].astype(object).boot.value_counts().empty
    frame = pd.DataFrame({"value": [0, 0, 1, 1], "a": [2, 2, 3, 2], "b": list("xyyy"), "w": 2.0})
    found = frame.groupby("value").jack.value_counts(weights="w")
    assert found["value"].tolist() == [2, 3, "x", "y"] * 2
    assert found["value_key"].tolist() == [0] * 4 + [1] * 4
    assert found["estimate"].tolist() == [4, 0, 2, 2, 2, 2, 0, 4]
    with pytest.raises(ValueError, match="pd.cut"):
        pd.Series(range(2000)).boot.value_counts()


@pytest.mark.parametrize("method", ["pearson", "spearman", "kendall"])
def test_all_pairs(penguins, method):
    numbers, pairs = penguins[[BILL, MASS, "year"]], np.triu_indices(3, 1)
    found = penguins.boot.corr(method=[method, "percentile"], **FEW)
    assert found["column"].tolist() == [f"{BILL}, {MASS}", f"{BILL}, year", f"{MASS}, year"]
    assert_allclose(found["estimate"], numbers.corr(method).to_numpy()[pairs])
    assert set(found["ci_method"]) == {"percentile"}
    assert_allclose(penguins.jack.corr(method=method)["estimate"], found["estimate"])
    assert_allclose(penguins.jack.cov()["estimate"], numbers.cov().to_numpy()[pairs])
    assert len(penguins.jack.corr(cluster="year")) == 1
    with pytest.raises(ValueError, match="needs two numeric columns"):
        penguins[MASS].boot.corr()


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_null_gives_the_t_test_under_the_jackknife(penguins, alternative):
    mass = penguins[MASS].dropna()
    found = mass.jack.mean(null=4150, alternative=alternative)["p_value"].item()
    assert found == pytest.approx(scipy.stats.ttest_1samp(mass, 4150, alternative=alternative)[1])


@pytest.mark.parametrize("stat", ["mean", "median", "cv", "iqr"])
@pytest.mark.parametrize("method", ["bca", "percentile", "basic", "auto"])
def test_null_at_a_bound_gives_one_less_the_level(stat, method):
    values = pd.Series(np.random.RandomState(0).gamma(3, size=200))
    fit = values.boot.fit(stat, method=method, confidence_level=0.9, n_resamples=1999, rng=0)
    plain = fit.summary()
    assert "p_value" not in plain
    for bound in plain[["ci_low", "ci_high"]].iloc[0]:
        assert fit.summary(null=bound)["p_value"].item() == pytest.approx(0.1, abs=0.025)


def test_null_on_times_is_only_a_duration_of_zero():
    spans = pd.Series(pd.to_timedelta([-1, 2, 3, 5, 4], "h"))
    expected = spans.dt.total_seconds().jack.mean(null=0)["p_value"]
    assert_allclose(spans.jack.mean(null=0)["p_value"], expected)
    for values, null in (spans, 3), (spans + pd.Timestamp(0), 0):
        for obj in values, values.to_xarray():
            with pytest.raises(ValueError, match="null is a plain number"):
                obj.jack.mean(null=null)


HEAVY = col(MASS) > 4000
CALLS = {
    "formula": lambda a, **o: a.agg(
        gap=col(MASS).where(col("sex") == "male").mean() / col(BILL).std(), null=900, **o
    ),
    "named": lambda a, **o: a.agg(m=(MASS, "cv"), share=(BILL, (col() > 40).mean()), **o),
    "metric": lambda a, **o: a.agg(metrics.brier("sex", col(BILL) / 60), **o),
    "per class": lambda a, **o: a.agg(metrics.f1(HEAVY, col(BILL) > 43, average=None), **o),
    "pairs": lambda a, **o: a.cov(**o),
    "auc": lambda a, **o: a.agg(metrics.roc_auc("sex", MASS) - metrics.roc_auc("sex", BILL), **o),
}


@pytest.mark.parametrize("name", CALLS)
def test_dask_gives_pandas_table_without_computing_at_the_call(penguins, name):
    frame = penguins.sort_values("sex", ignore_index=True)  # most partitions have one class
    parts, call = dd.from_pandas(frame, npartitions=5), CALLS[name]
    for by, gather in [(None, True), ("species", True), (None, False), ("species", False)]:
        lazy, eager = (own.groupby(by) if by else own for own in (parts, frame))
        if name == "auc" and not gather:
            with pytest.raises(ValueError, match="pass gather=True"):
                call(lazy.boot, gather=gather)
            continue
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
            found = call(lazy.boot, gather=gather, **FEW)
        expected = call(eager.boot, **FEW)
        assert found.columns.tolist() == expected.columns.tolist()
        assert_frame_equal(found.compute(), expected, check_dtype=False, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("gather", [True, False])
def test_dask_knows_the_values_and_classes_of_all_partitions(penguins, gather):
    parts = dd.from_pandas(penguins, npartitions=9)
    found = parts.groupby("species")["island"].boot.value_counts(True, gather=gather, **FEW)
    expected = penguins.groupby("species")["island"].boot.value_counts(True, **FEW)
    assert_frame_equal(found.compute(), expected, check_dtype=False, atol=1e-9)
    with pytest.raises(ValueError, match="for two classes, and there are 3"):
        loss = metrics.brier("species", col(BILL) / 60, pos_label="Adelie")
        parts.groupby("year").boot.agg(loss, gather=gather).compute()


def test_dask_in_place_takes_the_difference_of_two_dates():
    start = pd.Series(pd.date_range("2020", periods=60, freq="D"))
    frame = pd.DataFrame({"a": start, "b": start + pd.to_timedelta(np.arange(60) % 7, "h")})
    parts, wait = dd.from_pandas(frame, npartitions=3), (col("b") - col("a")).mean()
    assert_frame_equal(parts.jack.agg(wait).compute(), frame.jack.agg(wait), check_dtype=False)
    with pytest.raises(ValueError, match="a datetime column"):
        parts.jack.agg(col("b").mean() - col("a").mean())


@pytest.mark.parametrize("name", CALLS)
def test_xarray_gives_pandas_numbers(penguins, name):
    frame = penguins.astype(dict.fromkeys(["species", "island", "sex"], object))
    expected, data = CALLS[name](frame.boot, **FEW), frame.to_xarray()
    for obj in [data] + [data.chunk(100)] * (name != "per class"):
        found = CALLS[name](obj.boot, **FEW).compute()
        for _, row in expected.iterrows():
            cell = found.sel({d: row[d] for d in ("column", "statistic") if d in found.dims})
            assert_allclose([cell[own].item() for own in NUMBERS], row[NUMBERS].astype(float))


def test_xarray_cells_values_and_contrasts():
    rng = np.random.RandomState(0)
    scores = xr.DataArray(rng.normal(size=(3, 80)), dims=("model", "row"), attrs={"units": "m"})
    data = xr.Dataset({"score": scores.where(scores > -2), "y": ("row", rng.randint(0, 2, 80))})
    data = data.assign_coords(half=("row", np.arange(80) % 2))
    gain = metrics.roc_auc("y", "score") - (col("score") ** 2).mean()
    found = data.groupby("half").boot.contrast(gain, 0, **FEW)
    for model in range(3):
        own = data.isel(model=model).to_dataframe().groupby("half").boot.contrast(gain, 0, **FEW)
        assert_allclose(
            [found[name].isel(model=model).item() for name in NUMBERS], own[NUMBERS].iloc[0]
        )
    assert scores.jack.agg("iqr")["se"].attrs == {"units": "m"}
    assert not scores.jack.agg((col() ** 2).mean())["se"].attrs
    signs = np.sign(scores).jack.value_counts(dim="row")["estimate"]
    assert_allclose(signs.sel(value=1), (scores > 0).sum("row"))
    assert signs["value"].values.tolist() == [-1, 1]
