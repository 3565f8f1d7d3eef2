"""The same tables from worker processes, where everything is pickled and shuffled peer to peer."""

import os
import pickle
import time
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import partd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import pdboot.dask
from pdboot._cores import available_cores

BOOT = {"n_resamples": 999, "rng": 5}


def own_disks(folder):
    """As on separate machines, no worker sees the shuffle files of another, or of a lost one."""

    class OwnDisk(WorkerPlugin):
        def setup(self, worker):
            def filename(file, key):
                disk = folder / str(os.getpid()) / os.path.basename(file.path)
                disk.mkdir(parents=True, exist_ok=True)
                return str(disk / partd.file.token(key))

            partd.File.filename = filename

    return OwnDisk()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "5m"}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("workers")),
        ) as cluster,
    ):
        with Client(cluster) as client:
            client.register_plugin(own_disks(tmp_path_factory.mktemp("disks")))
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def sales():
    rng, n = np.random.default_rng(0), 6000
    visits = rng.integers(1, 9, n)
    data = {
        "store": rng.choice(list("fedcba"), n),
        "arm": pd.Categorical(rng.choice(["control", "new"], n), ["new", "control"]),
        "customer": rng.integers(300, size=n),
        "visits": visits,
        "revenue": np.where(rng.random(n) < 0.05, np.nan, visits * rng.gamma(3, size=n)),
    }
    return dd.from_pandas(pd.DataFrame(data), npartitions=5)


CALLS = {
    "groups": lambda d: d.groupby("store").boot.agg(["mean", "median"], **BOOT),
    "design": lambda d: d.groupby("store").boot.ratio(
        "revenue", "visits", cluster="customer", **BOOT
    ),
    "function": lambda d: d.groupby("store").jack.apply(
        lambda rows: rows["visits"].mean(), cluster="customer"
    ),
    "contrast": lambda d: d.groupby(["store", "arm"], observed=True)["revenue"].boot.contrast(
        "mean", {"arm": "control"}, **BOOT
    ),
    "in place": lambda d: d[["revenue", "visits"]].boot.agg(
        ["mean", "std"], weights="visits", **BOOT
    ),
    "jackknife in place": lambda d: d.jack.corr("revenue", "visits"),
}


@pytest.mark.parametrize("name", CALLS)
def test_equals_pandas(client, sales, name):
    found, expected = CALLS[name](sales).compute(), CALLS[name](sales.compute())
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7, atol=1e-9)
    assert found.attrs == expected.attrs


SHUFFLED = {
    "none": lambda d: d,
    "merge": lambda d: d.merge(dd.from_dict({"customer": range(300)}, 3), broadcast=False),
    "set_index": lambda d: d.set_index("customer"),
    "shuffle": lambda d: d.shuffle("customer"),
}


def errors(data, **gather):
    """The jackknife does not depend on the order of the rows, which a shuffle changes."""
    return data.groupby("store")["revenue"].jack.mean(**gather)


@pytest.mark.parametrize("gather", [True, False])
@pytest.mark.parametrize("name", SHUFFLED)
def test_the_shuffle_suits_the_place_of_computing(cluster, sales, name, gather):
    expected = errors(sales.compute())
    before = errors(SHUFFLED[name](sales), gather=gather)
    pd.testing.assert_frame_equal(before.compute(), expected)  # this must not settle the shuffle
    with Client(cluster):
        under = errors(SHUFFLED[name](sales), gather=gather)
        pd.testing.assert_frame_equal(before.compute(), expected)
    pd.testing.assert_frame_equal(under.compute(), expected)


def test_pickled_persisted_and_computed_with_others(cluster, sales):
    expected = CALLS["groups"](sales.compute())
    lazy = pickle.loads(pickle.dumps(CALLS["groups"](sales)))
    with Client(cluster):
        found, other, total = dask.compute(lazy, errors(sales), sales["visits"].sum())
        pd.testing.assert_frame_equal(found, expected)
        pd.testing.assert_frame_equal(lazy.persist().compute(), expected)
    pd.testing.assert_frame_equal(other, errors(sales.compute()))
    assert total == sales.compute()["visits"].sum()


@pytest.mark.parametrize("gather", [True, False])
def test_a_worker_lost_midway(cluster, sales, tmp_path, gather):
    def crash_once(rows, partition_info):
        if partition_info["number"] == 0 and not (tmp_path / "crashed").exists():
            (tmp_path / "crashed").touch()
            time.sleep(0.5)  # for the other partitions to enter the shuffle
            os._exit(1)
        return rows

    data = sales.shuffle("customer").map_partitions(crash_once, meta=sales._meta)
    lazy = errors(data, gather=gather)
    with Client(cluster) as client:
        workers = set(client.nthreads())
        found = lazy.compute()
        client.wait_for_workers(2)
        assert len(workers - set(client.nthreads())) == 1
    pd.testing.assert_frame_equal(found, errors(sales.compute()))


def test_rows_left_on_another_disk_are_an_error(client, sales):
    lazy = errors(dd.from_pandas(sales.compute(), 40))
    with (
        dask.config.set({"dataframe.shuffle.method": "disk"}),
        pytest.raises(RuntimeError, match="not the rows that were counted"),
    ):
        lazy.compute()


def binned(rows):
    return rows.assign(bin=pd.cut(rows["visits"], [1, 3, 5, 8]))  # 1 falls in no bin


def bin_ends(rows):
    return rows["bin"].cat.categories.right[rows["bin"].cat.codes].to_numpy().mean()


BINNED = {
    "key": lambda d: d.groupby("bin", observed=True)["revenue"].boot.mean(**BOOT),
    "stratum": lambda d: d.dropna().groupby("store")["revenue"].boot.mean(strata="bin", **BOOT),
    "column": lambda d: d.groupby("store").jack.apply(bin_ends, cluster="arm"),
}


@pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
@pytest.mark.parametrize("name", BINNED)
def test_categories_that_are_intervals(client, sales, name):
    data = sales.map_partitions(binned)
    pd.testing.assert_frame_equal(BINNED[name](data).compute(), BINNED[name](data.compute()))


def test_an_index_of_intervals(client, sales):
    data = sales.map_partitions(lambda rows: binned(rows).dropna().set_index("bin"))
    found, expected = (
        d.groupby("store")["revenue"].boot.mean(strata="bin", **BOOT)
        for d in (data, data.compute())
    )
    pd.testing.assert_frame_equal(found.compute(), expected)


def test_groups_in_place_of_persisted_data(client, sales):
    found = sales.persist().groupby("store")["revenue"].boot.mean(gather=False, **BOOT).compute()
    pd.testing.assert_frame_equal(found, sales.compute().groupby("store").revenue.boot.mean(**BOOT))


def test_the_warning_reaches_the_client_once(client, sales):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pdboot.ResamplingWarning)
        sales.groupby("store")["revenue"].jack.median().compute()
        deadline = time.monotonic() + 10
        while not caught and time.monotonic() < deadline:  # it travels apart from the result
            time.sleep(0.05)
    (warning,) = caught
    assert warning.category is pdboot.ResamplingWarning
    assert "6 of 6 results" in str(warning.message)


def test_the_clients_executor_spreads_a_function(client):
    here, values = os.getpid(), pd.Series(np.random.default_rng(1).normal(size=30))

    def mean(x):
        return {"value": x.mean(), "elsewhere": (os.getpid() != here) + x.mean()}

    options = {"n_resamples": 199, "rng": 0, "method": "normal", "jab": False}
    spread = values.boot.fit(mean, executor=client.get_executor(), **options).replicates.to_numpy()
    local = values.boot.fit(mean, **options).replicates.to_numpy()
    np.testing.assert_array_equal(spread[:, 0], local[:, 0])
    assert np.mean(spread[:, 1] - local[:, 1]) > 0.9


def test_workers_defaults_to_one_inside_a_worker(client):
    assert client.submit(available_cores).result() == 1


def test_an_executor_is_refused_on_a_dask_collection(client, sales):
    with pytest.raises(ValueError, match="pandas object"):
        sales["visits"].boot.mean(executor=client.get_executor())
