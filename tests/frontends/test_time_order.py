"""Blocks must follow time: the warning when rows do not, and the order of clusters."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pdboot._frontends.designs import layout_of
from pdboot._frontends.time_order import check_time_order
from pdboot._frontends.xarray.groups import source_of
from pdboot._frontends.xarray.rows import row_variables
from pdboot._pipeline.job import Layout
from pdboot._pipeline.options import DESIGNS, Options

N = 60
DAYS = pd.date_range("2020-01-01", periods=N, name="date")
SHUFFLE = np.random.default_rng(0).permutation(N)
VALUES = np.random.default_rng(1).normal(size=3 * N)
KINDS = {
    "datetimes": lambda: DAYS,
    "zoned": lambda: DAYS.tz_localize("Asia/Tokyo"),
    "arrow timestamps": lambda: DAYS.astype("timestamp[ns][pyarrow]"),
    "arrow dates": lambda: pd.Index(DAYS.date, dtype="date32[pyarrow]"),
    "arrow durations": lambda: (DAYS - DAYS[0]).astype("duration[ns][pyarrow]"),
    "periods": lambda: DAYS.to_period("D"),
    "timedeltas": lambda: DAYS - DAYS[0],
    "date objects": lambda: pd.Index(DAYS.date),
    "times of day": lambda: pd.Index([dt.time(9, minute) for minute in range(N)]),
    "intervals": lambda: pd.interval_range(DAYS[0], periods=N),
    "text": lambda: DAYS.strftime("%Y-%m-%d"),
    "categorical": lambda: pd.CategoricalIndex(DAYS, categories=DAYS[SHUFFLE]),
    "cftime": lambda: xr.date_range("2020", periods=N, calendar="360_day", use_cftime=True),
}


@pytest.fixture(params=KINDS)
def times(request):
    return KINDS[request.param]().rename("date")


def blocks(data):
    return data.jack.mean(block=3)


def on(index):
    return pd.Series(VALUES[: len(index)], index)


def test_shuffled_times_of_every_kind(times):
    levels = pd.MultiIndex.from_arrays([["a"] * N, times])
    for index in (times, levels):
        with pytest.warns(UserWarning, match="'date' are out of order.*sort by time first"):
            blocks(on(index[SHUFFLE]))
        plain = blocks(on(range(N)))["se"].item()
        assert blocks(on(index))["se"].item() == blocks(on(index[::-1]))["se"].item() == plain


@pytest.mark.parametrize("order", [["firm", "date"], ["date", "firm"]])
def test_a_panel_is_told_to_cluster_by_date(times, order):
    index = pd.MultiIndex.from_product([list("abc"), times], names=["firm", "date"])
    rows = np.arange(3 * N) if order[0] == "firm" else np.arange(3 * N).reshape(3, N).T.ravel()
    panel = on(index[rows].reorder_levels(order))
    for data in (panel, panel.droplevel("firm"), panel.groupby(rows < 2 * N)):
        with pytest.warns(UserWarning, match="panel.*cluster='date' with block"):
            blocks(data)
    assert blocks(panel.groupby("firm"))["n"].tolist() == [N] * 3


def test_xarray_dimensions():
    time = KINDS["cftime"]()
    with pytest.warns(UserWarning, match="'time' are out of order"):
        blocks(xr.DataArray(VALUES[:N], {"time": time[SHUFFLE]}, "time"))
    panel = xr.DataArray(VALUES.reshape(3, N), {"firm": [1, 2, 3], "date": DAYS})
    with pytest.warns(UserWarning, match="cluster='date'"):
        blocks(panel.stack(row=["firm", "date"]))


def test_xarray_takes_times_of_every_kind_as_clusters(times):
    labels, values = times[np.arange(3 * N) % N], xr.DataArray(VALUES, dims="t")
    expected = pd.Series(VALUES.reshape(3, N).mean(axis=0)).sem()
    for cluster in (labels, labels.array, pd.Series(labels)):
        assert values.jack.mean(cluster=cluster)["se"].item() == pytest.approx(expected)


def test_what_does_not_show_a_wrong_order_passes():
    gaps = DAYS.where(np.arange(N) % 7 > 0)
    ties = DAYS[np.sort([*range(N - 2), 5, 9])]
    ids = pd.Index([f"{1000 + i}" for i in SHUFFLE])
    for index in (gaps, ties, ids, SHUFFLE, pd.DatetimeIndex([None] * N), DAYS[[0] * N]):
        assert blocks(on(index))["n"].item() == N


def test_time_columns_count_when_the_index_has_no_times():
    layout = Layout(N, None, np.zeros(1, np.uint64), block=3)
    frame = pd.DataFrame({"y": VALUES[:N], "born": DAYS[SHUFFLE], "loaded": DAYS[0], "date": DAYS})
    check_time_order(frame.index, layout, frame)
    check_time_order(frame.index, layout, frame["y"])
    check_time_order(DAYS, layout, frame[["born"]])
    with pytest.warns(UserWarning, match="'born' are out of order"):
        check_time_order(frame.index, layout, frame.drop(columns="date"))
    panel = pd.DataFrame({"date": DAYS[:20].repeat(3)})
    with pytest.warns(UserWarning, match="cluster='date'"):
        check_time_order(panel.index, layout, panel)


def clustered(*keys, codes=None, block=3):
    options = Options("boot", block=block)
    found = {name: [] for name in DESIGNS} | {"cluster": [("key", pd.Series(key)) for key in keys]}
    return layout_of(len(keys[0]), codes, pd.DataFrame(index=[0]), found, options)


def test_blocks_of_clusters_follow_their_times_in_any_order_of_rows(times):
    rows = np.tile(SHUFFLE, 2)
    layout = clustered(times[rows])
    assert layout.clusters.tolist() == rows.tolist()
    check_time_order(times[rows], layout)


@pytest.mark.parametrize(
    "labels",
    [
        [10, -1.5, 9, 10],
        pd.array([10, -1, 9, 10], "Int64"),
        pd.Categorical([10, -1, 9, 10], [9, 10, -1]),
        pd.Categorical(["Mar", "Jan", "Feb", "Mar"], ["Jan", "Feb", "Mar"], ordered=True),
        pd.Categorical(["2020-10", "2019-12", "2020-02", "2020-10"]),
        pd.array(["2020-10", "2019-12", "2020-02", "2020-10"], "string[pyarrow]"),
        ["2020-01-01T09:00Z", "2020-01-01T12:00+09:00", "2020-01-01T08:00Z", "2020-01-01T09:00Z"],
    ],
)
def test_blocks_of_clusters_follow_other_ordered_labels(labels):
    assert clustered(labels).clusters.tolist() == [2, 0, 1, 2]
    assert clustered(labels, block=None).clusters.tolist() == [0, 1, 2, 0]


def test_several_keys_are_ordered_by_the_first_and_then_the_next():
    months = pd.period_range("2019-11", periods=N, freq="M")[SHUFFLE]
    assert clustered(months.year, months.month).clusters.tolist() == SHUFFLE.tolist()


@pytest.mark.parametrize(
    "labels",
    [
        ["Jan", "Feb"],
        pd.Categorical(["Jan", "Feb"]),
        ["01/02/2020", "02/01/2020"],
        ["2020-01-01", ""],
        ["9", "10"],
        [1, "a"],
        [(2020, "Jan"), (2020, "Feb")],
    ],
)
def test_labels_without_an_order_are_refused(labels):
    with pytest.raises(TypeError, match="cluster column 'key' has no such order.*pd.to_datetime"):
        clustered(labels)


def test_only_rows_in_a_group_need_a_label():
    labels = ["total", "2020-02", None, "2020-01"]
    assert clustered(labels, codes=np.array([-1, 0, -1, 0])).clusters[[1, 3]].tolist() == [1, 0]
    with pytest.raises(ValueError, match="1 missing"):
        clustered(labels)


def test_xarray_keeps_the_order_of_categories():
    fiscal = pd.Categorical([1, 11, 12, 1], [11, 12, 1], ordered=True)
    source = source_of(xr.Dataset({"y": ("t", VALUES[:4]), "month": ("t", fiscal)}))
    for cluster in ("month", fiscal, pd.Series(fiscal)):
        ((_, variable),) = row_variables(source, ("t",), Options("boot", block=2, cluster=cluster))
        assert clustered(variable.values).clusters.tolist() == [2, 0, 1, 2]
