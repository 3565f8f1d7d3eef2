"""Nothing is run or chosen before ``compute``, and every row must come through the shuffle."""

import dask
import dask.dataframe as dd
import numpy as np
import oracles
import pandas as pd
import pytest

import pdboot.dask  # noqa: F401
from pdboot._frontends.dask import gathered

METHOD = "dataframe.shuffle.method"


def frame(seed=0, n=200):
    rng = np.random.default_rng(seed)
    days = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(6, size=n), "D")
    x, w = rng.gamma(4, size=(2, n))
    return pd.DataFrame({"k": rng.integers(5, size=n), "t": days, "x": x, "w": w})


def by_day(d):
    return d.map_partitions(lambda rows: rows.set_index("t")).clear_divisions()


UPSTREAM = {
    "set_index": lambda d: d.set_index("t"),
    "filtered": lambda d: (indexed := d.set_index("t"))[indexed["x"] > 2],
    "sort_values": lambda d: by_day(d).sort_values("k"),
    "shuffle": lambda d: by_day(d).shuffle("k"),
    "merge": lambda d: by_day(d.merge(dd.from_dict({"k": range(5)}, 2), broadcast=False)),
}
CALLS = {
    "groups": lambda d: d.groupby("k")["x"].jack.mean(weights=d["w"]),
    "in place": lambda d: d["x"].jack.mean(weights=d["w"] + 1),
    "key from the index": lambda d: d.groupby(d.index.day)["x"].jack.mean(),
    "weights from the index": lambda d: d["x"].jack.mean(weights=d.index.day),
    "assigned": lambda d: d.assign(z=d["w"] + 1)[["x", "z"]].jack.mean(weights="z"),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("upstream", UPSTREAM)
@oracles.may_be_unstable
def test_after_the_users_own_shuffle(upstream, call):
    def refuse(*args, **keywords):
        pytest.fail("computed too early")

    # Other data each time, since Dask remembers the divisions that it has computed.
    source = dd.from_pandas(frame(list(f"{upstream}{call}".encode())), 4)
    with dask.config.set(scheduler=refuse):
        data = UPSTREAM[upstream](source)
        lazy = CALLS[call](data)
        assert "estimate" in repr(lazy.map_partitions(pd.DataFrame.copy))
    pd.testing.assert_frame_equal(lazy.compute(), CALLS[call](data.compute()))


@pytest.mark.parametrize(
    ("at_call", "at_compute", "on_disk"),
    [(None, None, True), (None, "tasks", False), ("tasks", None, False), ("tasks", "disk", True)],
)
def test_the_shuffle_method_applies(at_call, at_compute, on_disk):
    def watch(graph, keys, **keywords):
        graph = graph if isinstance(graph, dict) else graph.__dask_graph__()
        assert any("partd" in str(key) for key in graph) == on_disk
        return dask.get(graph, keys)

    with dask.config.set({METHOD: at_call}):
        lazy = dd.from_pandas(frame(), 4).groupby("k")["x"].jack.mean()
    with dask.config.set({METHOD: at_compute}):
        found = lazy.compute(scheduler=watch)
    pd.testing.assert_frame_equal(found, frame().groupby("k")["x"].jack.mean())


@oracles.may_be_unstable
def test_a_table_is_a_collection_like_any_other():
    def errors(d):
        table = d.groupby(["k", d["w"] > 4])["x"].jack.mean()
        return table.groupby("k")["estimate"].jack.mean(weights=table["n"] + 1)

    lazy = errors(dd.from_pandas(frame(), 4))
    pd.testing.assert_frame_equal(lazy.map_partitions(pd.DataFrame.copy).compute(), errors(frame()))


FAULTS = {
    "a row lost": lambda rows: rows.iloc[1:],
    "a row repeated": lambda rows: pd.concat([rows, rows.iloc[:1]]),
    "one in place of another": lambda rows: pd.concat([rows.iloc[:-1], rows.iloc[:1]]),
    "a group lost": lambda rows: rows[rows["group"] != rows["group"].min()],
    "all lost": lambda rows: rows.iloc[:0],
    "an unknown group": lambda rows: rows.assign(group=rows["group"] + 1),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    "call",
    [
        lambda d: d.groupby("k")["x"].jack.mean(),
        lambda d: d.groupby("k")["x"].jack.contrast("mean", 0),
        lambda d: d["x"].jack.mean(gather=True),
    ],
)
def test_rows_that_do_not_add_up_are_an_error(monkeypatch, call, fault):
    def faulty(plan, census, rows):
        return resample(plan, census, FAULTS[fault](rows))

    resample = gathered.resample
    monkeypatch.setattr(gathered, "resample", faulty)
    with pytest.raises(RuntimeError, match="not the rows that were counted"):
        call(dd.from_pandas(frame(), 4)).compute()
