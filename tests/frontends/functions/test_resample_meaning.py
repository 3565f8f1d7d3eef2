"""A resample is not quite an ordinary frame: labels repeat, ids merge, and levels vanish."""

import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pdboot.dask  # noqa: F401
from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 39, "rng": 0, "jab": False, "method": "percentile"}
NUMBERS = ["estimate", "bias", "se", "ci_low", "ci_high"]


@pytest.fixture
def counties():
    rng = np.random.default_rng(0)
    county = np.repeat(np.arange(36), rng.integers(1, 4, 36))
    state = county // 3
    y = rng.normal(size=12)[state] + rng.normal(size=len(county))
    return pd.DataFrame({"y": y, "state": state, "county": county, "treated": state % 2})


@pytest.fixture
def gappy():
    x, y = np.random.default_rng(1).normal(size=(2, 30))
    y[4] = np.nan
    return pd.DataFrame({"x": x, "y": y})


def assert_replicates(data, function, right=None, **options):
    """Against ``right`` on the rows drawn, or else the function on them under fresh labels."""
    fit = data.boot.fit(stats.rows(function), **FEW, **options)
    right = right or (lambda d: function(d.reset_index(drop=True)))
    expected = [right(data.take(rows)) for rows in fit.indices()]
    assert_allclose(fit.replicates.squeeze(), expected, atol=1e-12)


def county_mean(d):
    return d.groupby("county")["y"].mean().mean()


def gap(d):
    return (d["y"].dropna() - d["x"]).mean()


@pytest.mark.parametrize("outside", [False, True])
@pytest.mark.parametrize("index", [[], ["county"], ["state", "county"]], ids=str)
@pytest.mark.parametrize("dtype", [int, float, str, "category"])
def test_ids_nested_in_a_cluster_stay_apart(counties, dtype, index, outside):
    data = counties.astype({"county": dtype})
    data = data.set_index(index) if index else data
    cluster = counties["state"].to_numpy() if outside else "state"
    found = data.boot.apply(
        lambda d: d.groupby("county", observed=True)["y"].mean().mean(), cluster=cluster, **FEW
    )
    means = counties.groupby(["state", "county"])["y"].mean()
    assert_allclose(found[NUMBERS], means.boot.mean(cluster="state", **FEW)[NUMBERS])


def test_a_median_over_nested_ids_some_of_them_missing(counties):
    counties["county"] = counties["county"].where(counties["county"] % 3 > 0)
    found = counties.boot.apply(
        lambda d: d.groupby("county")["y"].mean().median(), cluster="state", **FEW
    )
    means = counties.groupby(["state", "county"])["y"].mean()
    assert_allclose(found[NUMBERS], means.boot.median(cluster="state", **FEW)[NUMBERS])


def test_ids_written_as_decimals_stay_apart(counties):
    decimal = counties.assign(county=counties["county"] / 10)
    found, expected = (
        d.boot.apply(county_mean, cluster="state", **FEW) for d in (decimal, counties)
    )
    assert_allclose(found[NUMBERS], expected[NUMBERS])


def test_a_function_that_groups_by_the_cluster_can_be_differentiated(counties):
    def within(d, weights=None):
        return np.average(
            (d["y"] - d.groupby("state")["y"].transform("mean")) ** 2, weights=weights
        )

    options = {"cluster": "state", "kind": "infinitesimal"}
    counties["square"] = (counties["y"] - counties.groupby("state")["y"].transform("mean")) ** 2
    expected = counties.jack.agg({"square": "mean"}, **options)["se"]
    assert_allclose(counties.jack.apply(within, **options)["se"], expected, rtol=1e-5)


def test_a_key_that_is_sorted_by_keeps_its_values(gappy):
    for function in (
        lambda d: d.sort_values("t")["x"].diff().abs().mean(),
        lambda d: d.sort_index()["x"].diff().abs().mean(),
    ):
        assert_replicates(gappy.assign(t=range(30)), function, function)


def test_a_function_that_aligns_and_depends_on_order_is_told(gappy):
    def peak(d):
        return (d["y"].dropna() - d["x"]).cumsum().max()

    with pytest.warns(UserWarning, match="row labels.*ignore_index=True"):
        gappy.boot.apply(peak, **FEW)
    assert_replicates(gappy, peak, ignore_index=True)
    assert_replicates(gappy, peak, block=3)  # blocks have an order, which new labels can keep


def test_ids_of_single_rows_stay_apart(gappy):
    data = gappy.assign(id=[f"p{i}" for i in range(30)], tags=[[i] for i in range(30)])
    assert_replicates(data, lambda d: d.groupby("id")["x"].mean().mean(), lambda d: d["x"].mean())


@pytest.mark.parametrize(
    "function",
    [
        lambda d: d.groupby("treated")["y"].mean().diff().iloc[-1],
        lambda d: np.average(d["y"], weights=np.sqrt(np.arange(1, 37))[d["county"]]),
        lambda d: d.loc[d["county"] < 20, "y"].median(),
        lambda d: d["county"].max(),
        lambda d: d["row"].mean(),
        lambda d: d["row"].std(),
        lambda d: d["row"].skew(),
        lambda d: (1e12, d["row"].mean()),
    ],
)
def test_covariates_and_ids_that_are_read_keep_their_values(counties, function):
    data = counties.assign(row=np.arange(len(counties)))
    assert_replicates(data, function, function, cluster="state")


@pytest.mark.parametrize(
    "function",
    [
        gap,
        lambda d: (d["y"].dropna() - d["x"]).median(),
        lambda d: d.loc[d.index[d["x"] > 0], "x"].sum(),
        lambda d: d.loc[d["x"].idxmax(), "x"],
        lambda d: pd.concat([d["y"].dropna(), d["x"]], axis=1, sort=False).corr().iloc[0, 1],
    ],
)
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(30),
        pd.date_range("2020", periods=30),
        pd.MultiIndex.from_product([list("abc"), range(10)]),
    ],
    ids=["range", "dates", "levels"],
)
def test_a_function_that_aligns_gets_fresh_labels(gappy, function, index):
    assert_replicates(gappy.set_axis(index), function)


@pytest.mark.parametrize("design", [{"block": 3}, {"cluster": np.arange(30) // 3}])
def test_fresh_labels_under_a_design(gappy, design):
    assert_replicates(gappy, gap, **design)


def test_a_function_that_reads_labels_keeps_them(gappy):
    outside = pd.Series(np.linspace(1, 2, 30) ** 3)
    for function in (
        lambda d: (d["x"] * outside).mean(),
        lambda d: (d["x"] * outside.to_numpy()[d.index]).median(),
        lambda d: np.polyfit(d.index, d["x"], 1)[0],
        lambda d: d.sort_index()["x"].iloc[-5:].mean(),
        lambda d: d["x"].mean() + outside[~outside.index.isin(d.index)].sum(),
    ):
        assert_replicates(gappy, function, function)


def test_ignore_index_overrides_the_probe(gappy):
    assert_replicates(gappy, gap, gap, ignore_index=False)

    def trend(d):
        return np.polyfit(d.index, d["x"], 1)[0]

    data = gappy.set_axis(np.arange(30) ** 2)
    assert_replicates(data, trend, ignore_index=True)
    table = data.boot.apply(trend, ignore_index=True, **FEW)
    assert table["estimate"].item() == pytest.approx(trend(gappy))


def test_a_function_that_both_reads_and_matches_ids_is_told(counties, gappy):
    size = pd.Series(np.arange(1.0, 37))
    with pytest.warns(UserWarning, match=r"values of \['county'\].*merges.*copy"):
        counties.boot.apply(
            lambda d: (d.groupby("county")["y"].mean() * size).mean(), cluster="state", **FEW
        )
    with pytest.warns(UserWarning, match="row labels.*multiplies"):
        gappy.boot.apply(lambda d: (d["y"].dropna() - size.loc[d.index]).mean(), **FEW)


def test_xarray_and_dask_give_the_same(counties):
    data = counties.assign(x=np.arange(len(counties)) % 5, y=counties["y"].where(lambda y: y < 1))

    def both(d):
        return county_mean(d) + gap(d)

    expected = data.boot.apply(both, cluster="state", **FEW)["se"].item()
    for other, where in (data.to_xarray(), {}), (dd.from_pandas(data, 3), {"gather": True}):
        found = other.boot.apply(both, cluster="state", **where, **FEW).compute()
        assert_allclose(np.ravel(found["se"]), expected)


def test_probes_are_few_and_silent(gappy):
    wide = gappy.join(pd.DataFrame(np.arange(30)[:, None] + np.arange(200)))
    calls, filters = [], list(warnings.filters)

    def mean(d):
        calls.append(len(d))
        if len(d) > 30:
            warnings.warn("too long", stacklevel=1)
            raise ValueError
        return d["x"].mean()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wide.boot.apply(mean, **FEW)
    assert not caught and warnings.filters == filters
    assert max(calls) > 30 and len(calls) <= 1 + 39 + 4
    calls.clear()
    wide.jack.apply(mean)
    assert len(calls) == 1 + 30


def test_a_probe_does_not_hide_another_threads_warning(gappy):
    def mean(d):
        if len(d) > 30:
            thread = threading.Thread(target=warnings.warn, args=["elsewhere"])
            thread.start()
            thread.join()
        return d["x"].mean()

    with pytest.warns(UserWarning, match="elsewhere"):
        gappy.boot.apply(mean, **FEW)


@pytest.fixture
def rare():
    k = np.repeat(["b", "a", "c"], [14, 2, 14])
    y = np.random.default_rng(2).normal(size=30) + 9 * (k != "a")
    return pd.DataFrame({"k": k, "y": y, "even": np.arange(30) % 2})


def terms(d):
    x = pd.get_dummies(d["k"], drop_first=True, dtype=float).assign(intercept=1.0)
    return pd.Series(np.linalg.lstsq(x, d["y"], rcond=None)[0], x.columns)


class Copying(ThreadPoolExecutor):
    """Gives each task a copy, as another process would get."""

    def submit(self, task, *args, **kwargs):
        return super().submit(pickle.loads(pickle.dumps(task)), *args, **kwargs)


def test_losing_the_reference_level_fails_every_output(rare):
    with Copying(1) as pool:
        fits = [rare.boot.fit(stats.rows(terms), **FEW, **o) for o in ({}, {"executor": pool})]
    for fit in fits:
        lost = ~(rare["k"].to_numpy()[fit.indices()] == "a").any(axis=1)
        assert lost.any() and (fit.replicates.isna().to_numpy() == lost[:, None]).all()
        assert fit.summary()["note"].str.contains("failed_resamples").all()


@pytest.mark.parametrize(
    "function",
    [
        lambda d: d["k"].value_counts(normalize=True),
        lambda d: d.groupby("k")["y"].std().dropna(),
        lambda d: {f"mean of {k}": y.mean() for k, y in d.groupby("k")["y"]},
        lambda d: d["y"].round().value_counts(),
        lambda d: d.groupby(["k", "even"])["y"].max(),
    ],
)
def test_a_tabulation_loses_only_the_absent_label(rare, function):
    labels = pd.Series(function(rare)).index
    assert_replicates(rare, function, lambda d: pd.Series(function(d)).reindex(labels))


def test_a_shorter_array_is_a_failed_resample_when_errors_are_skipped(rare):
    def means(d):
        return d.groupby("k")["y"].mean().to_numpy()

    def right(d):
        return means(d) if d["k"].nunique() == 3 else np.full(3, np.nan)

    assert_replicates(rare, means, right, errors="skip")
    with pytest.raises(TypeError, match="errors='skip'"):
        rare.boot.apply(means, **FEW)


def test_a_frame_that_forbids_repeated_labels(gappy):
    strict = gappy.set_flags(allows_duplicate_labels=False)
    assert_allclose(strict.boot.apply(gap, **FEW)[NUMBERS], gappy.boot.apply(gap, **FEW)[NUMBERS])
    found = strict.boot.agg(lambda s: s.mean(), **FEW)
    assert_allclose(found[NUMBERS], gappy.boot.mean(**FEW)[NUMBERS])
    assert not strict.flags.allows_duplicate_labels


class Scaled(pd.Series):
    _metadata = ["_name", "scale"]  # noqa: RUF012

    @property
    def _constructor(self):
        return Scaled


# pandas 2.2.0 says so whenever any subclass is sliced.
@pytest.mark.filterwarnings("ignore:Passing a SingleBlockManager:DeprecationWarning")
def test_a_subclass_keeps_its_methods_and_metadata(gappy):
    x = Scaled(gappy["x"])
    x.scale = 3
    found = x.boot.agg(lambda s: s.mean() * s.scale * (type(s) is Scaled), **FEW)
    assert_allclose(found[NUMBERS], (3 * gappy["x"]).boot.mean(**FEW)[NUMBERS])


def test_attrs_arrive_without_a_deep_copy_per_resample(rare):
    copies = []

    class Heavy:
        def __deepcopy__(self, memo):
            copies.append(1)
            return self

    def scaled(s):
        s.attrs["seen"].append(1)
        return s.to_numpy().mean() * s.attrs["scale"]

    # First, since pandas 2 keeps a column that it has handed out, with the attrs of that time.
    rare.attrs = {"scale": 2, "heavy": Heavy(), "seen": []}
    expected = (2 * rare["y"]).groupby(rare["even"]).boot.mean(**FEW)[NUMBERS]
    by = rare.groupby("even")
    for run in (by.boot.agg, by["y"].boot.agg, by[["y"]].boot.apply):
        copies.clear()
        assert_allclose(run(scaled, **FEW)[NUMBERS], expected)
        assert len(copies) < 39 and not rare.attrs["seen"]


@pytest.mark.parametrize("by", ["k", ["k", "even"]])
def test_a_groups_frame_is_named_by_its_key(rare, by):
    keys = list(rare.groupby(by).size().index)
    table = rare.groupby(by).jack.apply(lambda d: keys.index(d.name))
    assert table["estimate"].tolist() == list(range(len(keys)))


def test_a_column_called_name_stays_reachable(rare):
    table = rare.rename(columns={"y": "name"}).groupby("even").jack.apply(lambda d: d.name.mean())
    assert_allclose(table["estimate"], rare.groupby("even")["y"].mean())


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_annotations_that_cannot_be_evaluated(gappy):
    def mean(s: Unimported, weights: Unimported, axis: int = -1):  # noqa: F821
        return np.average(s, axis, weights)

    assert_allclose(gappy["x"].boot.agg(mean, **FEW)[NUMBERS], gappy["x"].boot.mean(**FEW)[NUMBERS])
