"""Dask collections give pandas' table for the same seed, however they are partitioned."""

import itertools
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import pdboot.dask  # noqa: F401
from pdboot import ResamplingWarning, stats

BOOT = {"n_resamples": 199, "rng": 3, "details": True}
MOMENTS = ["mean", "sum", "var", "std", "skew", "kurt"]
PAIRS = [f("x", "y") for f in (stats.ratio, stats.cov, stats.corr, stats.slope)]

either_way = pytest.mark.parametrize("gather", [True, False])


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        yield


def frame(n=300):
    rng = np.random.default_rng(n)
    x = rng.gamma(4, size=n)
    data = pd.DataFrame(
        {
            "k": rng.choice(["q", "p", "s", "r"], n),
            "arm": rng.integers(2, size=n),
            "id": rng.integers(40, size=n),
            "x": x,
            "y": np.where(rng.random(n) < 0.1, np.nan, x + rng.gamma(2, size=n)),
            "w": rng.integers(4, size=n) / 2,
        }
    )
    return data.rename_axis("row")


def cut(data, *places):
    """Partitions that start at these rows; a repeated place makes an empty one."""
    edges = [0, *places, len(data)]
    pieces = [data.iloc[a:b] for a, b in itertools.pairwise(edges)]
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(lambda i: pieces[i], range(len(pieces)), meta=data.iloc[:0])


def same(call, data, places=(1, 90, 90, 200), rtol=1e-7, atol=1e-9, **extra):
    """``call`` takes the frame and keywords that only Dask gets."""
    lazy = call(cut(data, *places), **extra)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResamplingWarning)
        expected = call(data)
        theirs = [str(warning.message) for warning in caught]
        found = lazy.compute()
    pd.testing.assert_frame_equal(found, expected, rtol=rtol, atol=atol, check_index_type=True)
    assert [str(warning.message) for warning in caught] == theirs * 2
    assert found.attrs == expected.attrs
    assert lazy.dtypes.astype(str).to_dict() == expected.dtypes.astype(str).to_dict()
    return found


@pytest.mark.parametrize("places", [(), (150,), (0, 1, 2, 299), tuple(range(15, 300, 15))])
def test_groups_however_partitioned(places):
    same(lambda d: d.groupby("k").boot.agg(["mean", "median", *PAIRS], **BOOT), frame(), places)


GROUPINGS = {
    "two keys": lambda d: d.groupby(["k", "arm"])[["y", "x"]],
    "unsorted": lambda d: d.groupby(["arm", "k"], sort=False)["x"],
    "own column": lambda d: d.groupby(d["k"])["x"],
    "derived": lambda d: d.groupby(d["x"] > 4)[["x"]],
    "mixed": lambda d: d.groupby(["k", d["id"] % 2])["x"],
    "series": lambda d: d["x"].groupby(d["k"]),
    "function": lambda d: d.groupby(lambda row: row % 3)["x"],
    "attribute": lambda d: d.groupby("k").x,
}


@either_way
@pytest.mark.parametrize("name", GROUPINGS)
def test_ways_to_group(name, gather):
    same(lambda d, **k: GROUPINGS[name](d).boot.mean(**BOOT, **k), frame(), gather=gather)


@either_way
def test_keys_in_the_index(gather):
    data = frame().set_index("arm")
    same(lambda d, **k: d.groupby("arm")["x"].jack.std(**k), data, gather=gather)
    same(lambda d, **k: d["x"].groupby(d.index).jack.std(**k), data, gather=gather)


@either_way
@pytest.mark.parametrize("by", ["k", ["arm", "k"]])
@pytest.mark.parametrize(("observed", "dropna", "sort"), [(0, 0, 1), (0, 1, 0), (1, 0, 0)])
def test_unused_categories_and_missing_keys(by, observed, dropna, sort, gather):
    data = frame().astype({"k": pd.CategoricalDtype(["z", "s", "r", "q", "p"])})
    data.loc[data["k"] == "r", "k"] = np.nan
    how = {"observed": bool(observed), "dropna": bool(dropna), "sort": bool(sort)}
    same(lambda d, **k: d.groupby(by, **how)["y"].boot.sum(**BOOT, **k), data, gather=gather)


@either_way
def test_categories_that_differ_between_partitions(gather):
    lazy = dd.from_pandas(frame().sort_values("k", ignore_index=True), 3).astype({"k": "category"})
    found = lazy.groupby("k", observed=True)["x"].jack.mean(gather=gather).compute()
    expected = lazy.compute().groupby("k", observed=True)["x"].jack.mean()
    pd.testing.assert_frame_equal(found, expected)


@either_way
def test_a_second_selection_keeps_the_columns_of_the_design(gather):
    lazy = cut(frame(), 100).groupby("k")[["x", "y"]]["x"].jack.mean(weights="w", gather=gather)
    pd.testing.assert_frame_equal(lazy.compute(), frame().groupby("k")["x"].jack.mean(weights="w"))


def test_a_dropped_column_does_not_hide_the_index():
    data = frame().rename_axis("id")
    same(lambda d: d[["k", "x"]].groupby("k")["x"].jack.mean(cluster="id"), data)


def test_a_column_of_intervals_reaches_a_function():
    data = frame(60).assign(span=pd.interval_range(0, 60))
    same(
        lambda d: d.groupby("k").jack.apply(lambda r: r["span"].array.mid.to_numpy().mean()),
        data,
        (20,),
    )


def test_a_function_gets_every_level_of_the_index():
    data = frame(40).astype({"id": "category"})

    def describe(rows):
        expected = data.set_index(["id", "arm"], append=True).drop(columns="k")
        pd.testing.assert_frame_equal(rows, expected.iloc[rows.index.get_level_values("row")])
        return rows["x"].mean()

    lazy = cut(data, 15).map_partitions(lambda d: d.set_index(["id", "arm"], append=True))
    assert lazy.groupby("k").jack.apply(describe).compute()["n"].sum() == 40


@either_way
def test_a_column_taken_from_a_wider_frame_is_not_summarised(gather):
    same(lambda d, **k: d[["x", "w"]].jack.mean(weights=d.w, **k), frame(), gather=gather)
    same(lambda d, **k: d.assign(z=d.x * 2).jack.mean(weights=d.w, **k), frame(), gather=gather)
    same(lambda d, **k: d.assign(w=d.w + 1).jack.mean(weights=d.w, **k), frame(), gather=gather)
    lazy = cut(frame(), 100)
    found = lazy[["x", "arm"]].groupby(lazy["arm"]).jack.mean(gather=gather).compute()
    pd.testing.assert_frame_equal(found, frame()[["x", "arm"]].groupby("arm").jack.mean())


@either_way
@pytest.mark.parametrize(
    "call",
    [
        lambda d, **k: d["x"].jack.mean(weights="w", **k),
        lambda d, **k: d["x"].jack.mean(weights=d["w"] - 9, **k),
        lambda d, **k: d["x"].jack.mean(weights=d["x"] - d["w"] - 99, **k),
        lambda d, **k: d["x"].jack.mean(weights=d["k"], **k),
        lambda d, **k: d["k"].astype(object).jack.mean(**k),
        lambda d, **k: d.groupby(d["x"] > 4).jack.mean(weights="nothing", **k),
    ],
)
def test_errors_use_the_names_that_pandas_does(call, gather):
    def opening(error):  # the rest may quote a value, which Dask has not read at the call
        return str(error.value).split(": it ")[0]

    with pytest.raises((KeyError, TypeError, ValueError)) as expected:
        call(frame())
    with (
        dask.config.set({"dataframe.convert-string": False}),
        pytest.raises(expected.type) as found,
    ):
        call(cut(frame()), gather=gather).compute()
    assert opening(found) == opening(expected)


@pytest.mark.parametrize(
    "design",
    [
        lambda d: {"cluster": "id", "weights": "w"},
        lambda d: {"strata": ["arm", d["id"] > 20]},
        lambda d: {"weights": d["w"] + 1},
        lambda d: {"cluster": "row", "weights": d["w"]},
        lambda d: {"block": 4},
        lambda d: {"method": ["student", "auto"], "confidence_level": [0.8, 0.9]},
    ],
)
def test_designs_within_groups(design):
    same(lambda d: d.groupby("k")["y"].boot.mean(**design(d), **BOOT), frame())
    same(lambda d: d.groupby("k").boot.std(**design(d), **BOOT), frame())


def test_functions_see_the_rows_as_pandas_shows_them():
    def describe(rows):
        assert list(rows.columns) == ["arm", "id", "x", "y", "w"]
        return {"first": rows["x"].iloc[0], "label": rows.index[-1]}

    few = {"n_resamples": 19, "rng": 0, "method": "normal", "jab": False}
    same(lambda d: d.groupby("k").boot.apply(describe, **few), frame())
    same(lambda d: d.groupby("k").boot.agg({"x": [np.ptp, "max"], "w": "sum"}, **few), frame())


def test_an_error_in_a_function_names_its_group():
    lazy = cut(frame(), 100).groupby("k")["x"].boot.agg(lambda x: 1 // (len(x) < 0))
    with pytest.raises(ZeroDivisionError, match="in group k="):
        lazy.compute()


@pytest.mark.parametrize(
    "call",
    [
        lambda d: d.groupby("k")["x"].boot.contrast("median", "q", simultaneous=True, **BOOT),
        lambda d: d.groupby(["k", "arm"])[["x", "y"]].boot.contrast("mean", {"arm": 0}, **BOOT),
        lambda d: d.groupby(["k", "arm"]).x.boot.contrast("mean", {"arm": 1}, cluster="id", **BOOT),
        lambda d: d.groupby(["k", "arm"]).x.jack.contrast("std", ("p", 1), kind="ratio"),
    ],
)
def test_contrasts(call):
    data = frame()
    same(call, data[(data["k"] != "s") | (data["arm"] == 1)])


def test_contrasts_with_groups_and_families_that_have_no_rows():
    data = frame().astype(
        {"k": pd.CategoricalDtype(list("zpqrs")), "arm": pd.CategoricalDtype([0, 1, 2])}
    )
    same(
        lambda d: d.groupby(["k", "arm"], observed=False).x.jack.contrast("mean", {"arm": 0}), data
    )


@pytest.mark.parametrize("weights", [None, "w"])
def test_rows_in_place_draw_as_pandas_does(engine, weights):
    """The cuts fall inside tiles, on a tile's edge, and leave some partitions very small."""
    data, places = frame(9000)[["x", "y", "w"]], (3, 2048, 2048, 2100, 7000)
    same(lambda d: d.boot.agg(MOMENTS + PAIRS, weights=weights, **BOOT), data, places)
    same(lambda d: d[["x", "w"]].boot.mean(weights=weights, **BOOT), data, places)


def test_partitions_longer_than_a_chunk():
    few = {"n_resamples": 49, "rng": 0, "details": True, "workers": 2}
    same(lambda d: d.boot.agg({"x": "mean", "y": "std"}, **few), frame(110_000), (70_001,))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("n", [40, 3000])
def test_jackknife_in_place(n, weights):
    how = {"weights": weights, "details": True, "method": ["t", "normal"]}
    same(lambda d: d.jack.agg(MOMENTS + PAIRS, **how), frame(n)[["x", "y", "w"]], (7, 30))


@pytest.mark.parametrize(
    "options",
    [
        {"method": ["normal", "basic", "percentile", "bc", "expanded_bca"]},
        {"alternative": "less", "jab": False},
        {"skipna": False},
        {"weights": "w"},
    ],
)
def test_groups_in_place(options):
    def call(d, **k):
        return d.groupby("k")[["x", "y"]].boot.agg(["mean", "std", *PAIRS], **options, **BOOT, **k)

    same(call, frame(500), gather=False)


ODD = {
    "constant": [7.0] * 6,
    "rounding": [0.3, 0.1 + 0.2] * 4,
    "single": [np.nan, 3, np.nan],
    "missing": [np.nan] * 4,
    "none": [],
    "infinite": [1, 2, np.inf, 4],
    "tiny": np.array([1, 2, 4, 9, 20]) * 1e-120,
    "huge": np.array([1, 2, 4, 9, 20]) * 1e120,
    "shifted": np.array([1, 2, 4, 9, 20]) + 1e9,
    "outlier": [1.0, 1.5, 0.7, 1e12, 1.1, 0.9],
}


@pytest.mark.parametrize("name", ODD)
def test_degenerate_data_in_place(name):
    data = pd.DataFrame({"x": np.array(ODD[name], float)})
    scale = np.nan_to_num(data["x"].std(skipna=True) if name != "infinite" else 1)
    how = {"places": (1, 2), "atol": 1e-9 * min(scale, 1) + 1e-16 * (name == "rounding")}
    same(lambda d: d["x"].boot.agg(["mean", "sum", "std"], **BOOT), data, **how)
    same(lambda d: d["x"].jack.agg(["mean", "sum", "std"], details=True), data, **how)


@either_way
def test_no_rows_and_no_groups(gather):
    same(lambda d, **k: d.groupby("k").x.boot.mean(**BOOT, **k), frame()[:0], (0,), gather=gather)
    same(lambda d, **k: d["x"].boot.mean(**BOOT, **k), frame()[:0], (0,), gather=gather)


@either_way
def test_other_dtypes_and_labels(gather):
    data = frame()[["id", "y", "arm"]].astype({"id": "Int64", "y": "Float32", "arm": bool})
    same(lambda d, **k: d.boot.mean(**BOOT, **k), data.set_axis([2, 0, 1], axis=1), gather=gather)
    same(lambda d, **k: d["id"].rename(None).jack.var(**k), data, gather=gather)
    spans = pd.DataFrame({"t": pd.to_timedelta(frame()["id"], "s")})
    with dask.config.set({"dataframe.convert-string": False}):
        found = cut(spans, 100).jack.agg(["mean", "std"], gather=gather).compute()
    gaps = found[["estimate", "se"]] - spans.jack.agg(["mean", "std"])[["estimate", "se"]]
    assert (gaps.abs() <= pd.Timedelta(1, "us")).all(axis=None)


def test_gather_runs_anything_on_an_ungrouped_object():
    same(lambda d, **k: d["x"].boot.median(block=5, **BOOT, **k), frame(), gather=True)
    data = frame().assign(t=lambda d: pd.to_datetime(d["id"], unit="D", utc=True))
    same(lambda d: d.groupby("k")["t"].boot.median(**BOOT), data)


@either_way
def test_lazy_with_the_seed_fixed_at_the_call(gather):
    def refuse(*args, **keywords):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = cut(frame(), 100).groupby("k").x.boot.mean(n_resamples=999, gather=gather)
    assert isinstance(lazy, dd.DataFrame)
    table = lazy.compute()
    pd.testing.assert_frame_equal(lazy.compute(), table)
    again = frame().groupby("k").x.boot.mean(n_resamples=999, rng=table.attrs["pdboot"]["seed"])
    pd.testing.assert_frame_equal(table, again)
    assert lazy[lazy["k"] == "p"]["n"].sum().compute() == table["n"][0]


@either_way
def test_each_partition_is_read_once(gather):
    data, read = frame(), []

    def load(i):
        read.append(i)
        return data.iloc[100 * i : 100 * i + 100]

    lazy = dd.from_map(load, range(3), meta=data[:0])
    lazy.groupby("k").x.jack.mean(weights="w", gather=gather).compute()
    assert sorted(read) == [0, 1, 2]


@either_way
def test_parquet(tmp_path, gather):
    dd.from_pandas(frame(2000), 12).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path)
    lazy = lazy[lazy["id"] > 3]

    def call(d, **k):
        return d.groupby("k")["x"].boot.mean(weights=d["w"] + 1, n_resamples=999, rng=0, **k)

    pd.testing.assert_frame_equal(call(lazy, gather=gather).compute(), call(lazy.compute()))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda d: d.x.boot.median(), ValueError, "median needs the rows.*gather=True"),
        (lambda d: d.boot.apply(len), ValueError, "len needs the rows"),
        (lambda d: d.groupby("k").x.boot.agg("max", gather=False), ValueError, "each group fits"),
        (lambda d: d.boot.mean(cluster="id"), ValueError, "cluster needs"),
        (lambda d: d.x.boot.mean(method="double"), ValueError, "method='double' needs"),
        (lambda d: d.x.boot.mean(n_resamples="auto"), ValueError, "pass a count"),
        (lambda d: d.x.boot.mean(jab="plain"), ValueError, "use 'corrected'"),
        (lambda d: d.x.jack.mean(kind="delete-d"), ValueError, "use 'delete-1'"),
        (lambda d: dd.to_datetime(d.id).boot.std(), ValueError, "subtract a fixed date"),
        (lambda d: d.index.boot.mean(), TypeError, "to_series"),
        (lambda d: d.x.boot.fit("mean"), TypeError, "use agg"),
        (lambda d: d.x.boot.contrast("mean", 1), TypeError, "compares groups"),
        (lambda d: d.x.boot.mean(gather="yes"), TypeError, "gather must be True or False"),
        (lambda d: d.x.boot.mean(progress=True), ValueError, "dashboard"),
        (lambda d: d.boot.mean(weights=np.ones(300)), TypeError, "add the values to the frame"),
        (lambda d: d.boot.mean(weights=cut(frame(), 9).w), ValueError, "other partitions"),
        (lambda d: d.groupby("k").x.boot.mean(cluster="idd"), KeyError, "did you mean 'id'"),
        (lambda d: d.boot.ratio("xx", "y"), KeyError, "did you mean 'x'"),
        (lambda d: d.astype({"k": "string"}).k.boot.mean(), TypeError, "cannot summarise"),
    ],
)
def test_refused_at_the_call(call, error, message):
    with pytest.raises(error, match=message):
        call(cut(frame(), 100))


def test_refused_once_the_data_is_seen():
    lazy = cut(frame(), 100)
    with pytest.raises(ValueError, match="negative"):
        lazy.boot.mean(weights=lazy["w"] - 1).compute()
    with pytest.raises(ValueError, match="'t' is not a group"):
        lazy.groupby("k").x.boot.contrast("mean", "t").compute()
    with pytest.raises(ValueError, match="a few large groups"):
        lazy.groupby("id").x.boot.mean(n_resamples=10**6, gather=False).compute()


def test_documents_its_keyword():
    assert "gather : optional\n    True brings" in dd.Series.boot.mean.__doc__
