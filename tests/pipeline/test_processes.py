"""Loading Numba, threads, forks, executors, progress bars and interrupts."""

import io
import multiprocessing
import os
import subprocess
import sys
import textwrap
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import loky
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdboot  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")

FEW = {"n_resamples": 99, "rng": 0}
PRELUDE = """
import os, sys, warnings
import numpy as np, pandas as pd, pdboot

x = pd.Series(np.sqrt(np.arange(200.0)))

def se():
    return x.boot.mean(n_resamples=999, method="percentile", rng=0, workers=2)["se"].item()
"""


@pytest.fixture(scope="module")
def expected():
    namespace = {}
    exec(PRELUDE, namespace)
    return pytest.approx(namespace["se"](), rel=1e-10)


def start(script, kernels="numba", cwd=None, **variables):
    """A fresh interpreter in which any warning is an error."""
    return subprocess.Popen(
        [sys.executable, "-W", "error", "-c", PRELUDE + textwrap.dedent(script)],
        env={**os.environ, "PDBOOT_KERNELS": kernels, **variables},
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, timeout=300):
    """The lines it printed, once it has ended well and logged nothing."""
    with process:
        try:
            output, errors = process.communicate(timeout=timeout)
        finally:
            process.kill()
    assert (process.returncode, errors) == (0, "")
    return output.splitlines()


def test_small_first_call_imports_no_numba(expected):
    script = "print(se()); x.jack.std(); print('numba' in sys.modules)"
    value, imported = finish(start(script, kernels="auto"))
    assert (float(value), imported) == (expected, "False")


def test_numba_that_will_not_import(expected, tmp_path):
    (tmp_path / "numba.py").write_text("raise OSError('cannot load libllvmlite')")
    script = """
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            print(se(), se(), sep="\\n")
        print(*(warning.message for warning in caught), sep="\\n")
    """
    first, second, warning = finish(start(script, cwd=tmp_path))
    assert float(first) == float(second) == expected
    assert "libllvmlite" in warning and "PDBOOT_KERNELS" in warning


def test_numba_that_is_not_installed_is_missed_only_when_demanded(expected):
    script = """
        sys.modules["numba"] = None
        warnings.showwarning = lambda message, *_: print(message)
        warnings.simplefilter("always")
        pdboot._kernels._BREAK_EVEN = 0
        print(se())
    """
    [value] = finish(start(script, kernels="auto"))
    warning, demanded = finish(start(script))
    assert float(value) == float(demanded) == expected
    assert "PDBOOT_KERNELS" in warning


def test_numba_without_its_compiler_gives_way_to_numpy(expected):
    script = "print(se()); print('pdboot._kernels.draws' in sys.modules)"
    value, interpreted = finish(start(script, NUMBA_DISABLE_JIT="1"))
    assert (float(value), interpreted) == (expected, "False")


@posix
def test_first_calls_from_several_threads_then_a_fork(expected):
    script = """
        from concurrent.futures import ThreadPoolExecutor

        def large():
            long = pd.Series(np.sqrt(np.arange(20_000.0)))
            return long.boot.mean(n_resamples=1999, rng=0, workers=3)["se"].item()

        with ThreadPoolExecutor(4) as pool:
            print(*pool.map(lambda _: se(), range(4)), sep="\\n", flush=True)
        before = large()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # NumPy's BLAS keeps threads.
            child = os.fork()
        if not child:
            import signal
            signal.alarm(120)
            os._exit(0 if large() == before else 1)
        print(os.waitpid(child, 0)[1])
    """
    *values, status = finish(start(script))
    assert list(map(float, values)) == [expected] * 4
    assert status == "0"


@pytest.fixture
def df():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"k": list("ab") * 15, "x": rng.normal(size=30), "y": rng.normal(size=30)})


@pytest.mark.usefixtures("engine")
def test_threads_share_one_groupby(df):
    by = df.groupby("k")

    def run(seed):
        return by.boot.agg(["mean", "median", "std"], n_resamples=999, rng=seed, workers=2)

    with ThreadPoolExecutor(4) as pool:
        tables = list(pool.map(run, range(8)))
    for seed, table in enumerate(tables):
        assert_frame_equal(table, run(seed))


def spawning_pool():
    return ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))


def fitted_line(rows):
    return dict(zip(["slope", "intercept"], np.polyfit(rows["x"], rows["y"], 1), strict=True))


def process_id(values):
    return os.getpid()


def raise_in_worker(values):
    if multiprocessing.parent_process():
        raise ZeroDivisionError("in the worker")
    return values.mean()


def die_in_worker(values):
    if multiprocessing.parent_process():
        os._exit(1)
    return values.mean()


def test_process_pool(df):
    by = df.groupby("k")
    with spawning_pool() as pool:
        table = by.boot.apply(fitted_line, executor=pool, **FEW)
        assert_frame_equal(table, by.boot.apply(fitted_line, **FEW))
        assert_frame_equal(by.jack.apply(fitted_line, executor=pool), by.jack.apply(fitted_line))

        fit = df["x"].boot.fit(process_id, executor=pool, **FEW)
        assert fit.replicates.iloc[-1, 0] == pool.submit(os.getpid).result()

        with pytest.raises(ZeroDivisionError, match="in the worker") as caught:
            by.boot.agg(raise_in_worker, executor=pool, **FEW)
        assert "'x'" in "".join(caught.value.__notes__)

        # Not even errors="skip" may turn lost work into a shorter run.
        with pytest.raises(BrokenExecutor) as caught:
            by.boot.agg(die_in_worker, executor=pool, errors="skip", **FEW)
        assert "cannot import the function" in "".join(caught.value.__notes__)


def test_loky_runs_closures(df):
    by, parent = df.groupby("k"), os.getpid()

    def gap(rows):
        return (rows["x"] - rows["y"]).median()

    with loky.ProcessPoolExecutor(1) as pool:
        assert_frame_equal(by.boot.apply(gap, executor=pool, **FEW), by.boot.apply(gap, **FEW))
        with pytest.raises(BrokenExecutor):
            by.boot.apply(lambda rows: os.getpid() == parent or os._exit(1), executor=pool, **FEW)


def test_function_that_a_pool_cannot_pickle(df):
    with spawning_pool() as pool, pytest.raises(Exception, match="(?i)pickl"):
        df["x"].boot.agg(lambda values: values.mean(), executor=pool, **FEW)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, seconds, **options):
    """What a call that takes about so long writes to the stream."""

    def slow(values):
        time.sleep(seconds / 100)
        return values.mean()

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        patch.setattr(sys, "stdout", stream)
        pd.Series([1.0, 2.0, 4.0, 9.0]).boot.agg(slow, **FEW, **options)
    return stream.getvalue()


def test_long_work_shows_time_remaining_in_a_terminal(monkeypatch):
    assert "<00:0" in shown(monkeypatch, Terminal(), 2.7)


def test_long_work_is_silent_in_a_log(monkeypatch):
    assert shown(monkeypatch, io.StringIO(), 2.7) == ""


def test_short_work_is_silent_in_a_terminal(monkeypatch):
    assert shown(monkeypatch, Terminal(), 0) == ""


def test_progress_can_be_forced_on_and_off(monkeypatch):
    assert "%|" in shown(monkeypatch, io.StringIO(), 0.3, progress=True)
    assert shown(monkeypatch, Terminal(), 2.7, progress=False) == ""


def test_a_progress_bar_leaves_the_process_as_it_was():
    script = """
        import io, multiprocessing, threading

        sys.stderr = io.StringIO()
        x.boot.mean(progress=True, rng=0)
        multiprocessing.set_start_method("spawn")
        print("%|" in sys.stderr.getvalue(), threading.active_count())
    """
    assert finish(start(script, kernels="numpy")) == ["True 1"]


def test_a_call_in_a_thread_that_outlives_the_main_one():
    script = """
        import threading

        def large():
            return x.boot.mean(n_resamples=99_999, rng=0, workers=2)["se"].item()

        def late(expected):
            threading.main_thread().join()
            print(large() == expected)

        threading.Thread(target=late, args=[large()]).start()
    """
    assert finish(start(script)) == ["True"]


@posix
def test_interrupt_stops_a_run_that_would_take_hours():
    script = """
        import signal, threading, time
        from concurrent.futures import ThreadPoolExecutor

        signal.signal(signal.SIGINT, signal.default_int_handler)
        long = pd.Series(np.sqrt(np.arange(1e6)))

        def interrupted(stat, n_resamples=10**7, **options):
            timer = threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT])
            timer.start()
            try:
                long.boot.agg(stat, n_resamples=n_resamples, **options)
            except KeyboardInterrupt:
                print("stopped")

        se()
        interrupted("mean", workers=1)
        interrupted("mean", workers=3)
        with ThreadPoolExecutor(2) as pool:
            interrupted(lambda values: values.mean(), raw=True, executor=pool)
        # One resample's own bootstrap is 10^11 draws, so it must be cut short from within.
        interrupted("mean", method="double", n_inner=100_000, n_resamples=9, workers=3)
        os.environ["PDBOOT_KERNELS"] = "numpy"
        interrupted("median", workers=3)
        print(se())
    """
    # Python joins its threads on exit, so work left running would meet the timeout.
    *stops, _ = finish(start(script), timeout=90)
    assert stops == ["stopped"] * 5
