"""Work and memory grow with the job, and a call past a limit or of great length says so early."""

import itertools
import time
import tracemalloc
import types

import numpy as np
import pandas as pd
import pytest

from pdboot import metrics, stats
from pdboot._pipeline import progress, schedule
from pdboot._pipeline.threads import Runner

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

X = pd.Series(np.random.RandomState(0).normal(size=50))


@pytest.fixture(autouse=True)
def nothing_to_compile(monkeypatch):
    monkeypatch.setenv("PDBOOT_KERNELS", "numpy")


def peak(call):
    """The most bytes that the call allocates at once."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class Counted:
    def __init__(self, outputs=1):
        self.calls, self.outputs = 0, outputs

    def __call__(self, values):
        self.calls += 1
        return values.mean() * np.arange(1, self.outputs + 1)


def test_many_outputs_take_about_the_memory_of_their_replicates():
    used = peak(lambda: X.boot.agg(Counted(20_000), raw=True, n_resamples=999, workers=1))
    assert used < 2 * 20_000 * 999 * 8


@pytest.mark.parametrize("how", ["agg", "fit"])
@pytest.mark.parametrize(("outputs", "method"), [(100_000, "bca"), (20_000, "double")])
def test_too_many_outputs_are_refused_before_any_resample(how, outputs, method):
    function = Counted(outputs)
    with pytest.raises(ValueError, match="the limit is 500,000,000; lower n_resamples"):
        getattr(X.boot, how)(function, raw=True, method=method)
    assert function.calls == 1


def test_a_fit_that_would_outgrow_the_limit_is_refused_before_it_grows(monkeypatch):
    monkeypatch.setattr(schedule, "MOST_KEPT", 1_500_000)
    function, frame = Counted(), pd.concat([X] * 3, axis=1)
    with pytest.raises(ValueError, match="the limit is 1,500,000"):
        frame.boot.fit(function, raw=True, n_resamples="auto", tolerance=0.001)
    assert function.calls < 3 * 2100
    assert len(frame.boot.fit("mean", n_resamples="auto", tolerance=0.05).summary()) == 3


@pytest.mark.parametrize("options", [{}, {"n_resamples": 19}], ids=["jack", "boot"])
def test_a_paired_contrasts_memory_grows_with_the_rows(options):
    def used(stores):
        rng, rows = np.random.RandomState(0), stores * 200
        groups = pd.Series(rng.normal(size=rows)).groupby(np.arange(rows) // 200)
        contrast = (groups.boot if options else groups.jack).contrast
        customers = rng.randint(rows // 5, size=rows)
        return peak(lambda: contrast("mean", 0, cluster=customers, workers=1, **options))

    assert used(80) < 12 * used(8)


def test_an_auc_of_millions_of_rows_takes_under_80_bytes_a_row(monkeypatch):
    monkeypatch.setenv("PDBOOT_KERNELS", "numba")
    rng, rows = np.random.RandomState(0), 2_200_000
    frame = pd.DataFrame({"y": rng.randint(2, size=rows), "p": rng.normal(size=rows)})
    options = {"n_resamples": 19, "workers": 1}
    frame.head(5000).boot.agg(auc := metrics.roc_auc("y", "p"), **options)
    assert peak(lambda: frame.boot.agg(auc, **options)) < 80 * rows


@pytest.mark.parametrize(
    ("stat", "design"),
    [
        ("median", {"cluster": np.arange(2000) // 5}),
        (stats.trimmed_mean(0.1), {"block": 5}),
        (stats.corr("x", "y", "spearman"), {"weights": 1 + np.arange(2000) % 3}),
        ("gini", {}),
    ],
)
def test_these_jackknives_evaluate_no_deletion_on_its_own(stat, design, monkeypatch):
    monkeypatch.setattr(Runner, "evaluate", lambda *_: pytest.fail("that is quadratic"))
    frame = pd.DataFrame(np.random.RandomState(0).rand(2000, 2), columns=["x", "y"])
    assert (frame.jack.agg(stat, **design)["se"] > 0).all()


def test_small_strata_keep_to_the_cap_on_deletions():
    function, values = Counted(), pd.Series(np.random.RandomState(0).rand(20_000))
    values.boot.agg(function, raw=True, strata=np.arange(20_000) // 2, n_resamples=199)
    assert function.calls <= 1 + 199 + 1000


@pytest.fixture
def slow_clock(monkeypatch):
    """A second passes at each look."""
    clock = types.SimpleNamespace(monotonic=itertools.count().__next__, sleep=time.sleep)
    monkeypatch.setattr(progress, "time", clock)


@pytest.mark.usefixtures("slow_clock")
@pytest.mark.parametrize(
    ("rows", "call", "advice"),
    [
        (100_000, lambda s, f: s.jack.apply(f), r"\.boot with n_resamples=999"),
        (1000, lambda s, f: s.boot.agg(f, method="prepivot_student"), "method='bca'"),
        (1000, lambda s, f: s.boot.agg(f, n_resamples=10**7, progress=False), "lower n_resamples"),
    ],
)
def test_a_very_long_call_says_so_at_its_start(rows, call, advice):
    function = Counted()
    with pytest.raises(UserWarning, match=rf"about [\d,]+ (minutes|hours) more; {advice}"):
        call(pd.Series(np.sqrt(np.arange(rows))), function)
    assert function.calls < 1000
