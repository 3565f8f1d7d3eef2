"""Regression, the wild bootstrap and permutation tests: speed, memory, and size under the null.

python benchmarks/models.py [peers] [memory] [size]
"""

import os
import sys
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from simulation import generator, options
from timing import best_time, describe_machine, duration, header, row

import pdboot

ROWS, RESAMPLES, TURNS, SAMPLES = 10_000, 9999, 3, 4000
TERMS = " + ".join(f"x{i}" for i in range(5))


def table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 5))).add_prefix("x")
    linear = frame.sum(axis=1) / 3
    frame["y"], frame["yes"] = (
        linear + rng.normal(size=ROWS),
        1 * (linear > rng.logistic(size=ROWS)),
    )
    return frame.assign(state=rng.integers(20, size=ROWS), half=np.arange(ROWS) % 2)


def our_calls(frame: pd.DataFrame) -> dict[str, Callable[[], Any]]:
    wild = {"scheme": "wild", "cluster": "state"}
    return {
        "OLS, 5 regressors": lambda: frame.boot.ols(f"y ~ {TERMS}"),
        "logit, 5 regressors": lambda: frame.boot.logit(f"yes ~ {TERMS}"),
        "wild, 20 clusters, with intervals": lambda: frame.boot.ols(f"y ~ {TERMS}", **wild),
        "permutation, two halves": lambda: frame.groupby("half")["y"].boot.permutation_test(
            "mean", 0
        ),
    }


def peers() -> None:
    import polars
    import polars_statistics
    import statsmodels.api as sm
    from arch.bootstrap import IIDBootstrap
    from wildboottest.wildboottest import wildboottest

    frame, rng = table(), np.random.default_rng(0)
    design = sm.add_constant(frame.filter(like="x"))
    x, y, yes = design.to_numpy(), frame["y"].to_numpy(), frame["yes"].to_numpy()
    halves = polars.DataFrame({"a": y[::2], "b": y[1::2]})
    test = polars_statistics.permutation_t_test("a", "b", n_permutations=RESAMPLES, seed=0)

    def solve(x: Any, y: Any) -> Any:
        return np.linalg.solve(x.T @ x, x.T @ y)

    def logits() -> None:
        for rows in rng.integers(ROWS, size=(RESAMPLES // 101, ROWS)):
            sm.Logit(yes[rows], x[rows]).fit(disp=0)

    # Each with the factor on its time, where it runs only some of the resamples.
    theirs = [
        (
            "arch, NumPy solve, percentile",
            1,
            lambda: IIDBootstrap(x, y).conf_int(solve, RESAMPLES, "percentile"),
        ),
        ("statsmodels in a loop", 101, logits),
        (
            "wildboottest, p-values only",
            1,
            lambda: wildboottest(sm.OLS(frame["y"], design), RESAMPLES, frame["state"], show=False),
        ),
        ("polars-statistics", 1, lambda: halves.select(test)),
    ]
    header("10,000 rows, 9,999 resamples", "peer", "its time", "pdboot", f"ratio in {TURNS} turns")
    for (name, ours), (peer, factor, call) in zip(our_calls(frame).items(), theirs, strict=True):
        times = np.array(
            [[best_time(ours, 0.5), factor * best_time(call, 0.5)] for _ in range(TURNS)]
        )
        ratios, (own, other) = times[:, 1] / times[:, 0], times.min(axis=0)
        row(name, peer, duration(other), duration(own), f"{ratios.min():.3g} to {ratios.max():.3g}")


def memory() -> None:
    header("warm", "peak of the allocations")
    for name, call in our_calls(table()).items():
        call()
        tracemalloc.start()
        call()
        row(name, f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


def _wild(rng: np.random.Generator, keywords: dict[str, Any]) -> Any:
    state = np.repeat(np.arange(12), [5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 55, 74])
    x, y = (rng.normal(size=12)[state] + rng.normal(size=300) for _ in range(2))
    frame = pd.DataFrame({"x": x, "y": y, "state": state})
    return frame.boot.ols("y ~ x", cluster="state", scheme="wild", **keywords)["p_value"][1]


def _unequal(rng: np.random.Generator, keywords: dict[str, Any]) -> Any:
    small = np.arange(100) < 20
    groups = pd.Series(rng.normal(size=100) * np.where(small, 3, 1)).groupby(small)
    return groups.boot.permutation_test("mean", False, **keywords)["p_value"].item()


def _metrics(method: str) -> Callable[..., Any]:
    def least(rng: np.random.Generator, keywords: dict[str, Any]) -> Any:
        frame = pd.DataFrame(rng.normal(size=(400, 1)) + rng.normal(size=(400, 10)))
        compare = getattr(frame.groupby(np.arange(400) % 2).boot, method)
        return compare("mean", 0, simultaneous="all", **keywords)["p_value"].min()

    return least


def size() -> None:
    studies = {
        "wild, 12 clusters of 5 to 74 rows": _wild,
        "permutation of means, 80 rows against 20 with three times the sd": _unequal,
        'contrast of ten metrics, correlated 0.5, with "all"': _metrics("contrast"),
        'permutation test of the same, with "all"': _metrics("permutation_test"),
    }
    header(f"{SAMPLES:,} samples under the null", "percent rejected at 5%")
    for name, study in studies.items():
        rng = generator(name)
        seeds = (options(name, number)["rng"] for number in range(SAMPLES))
        found = [study(rng, {"rng": seed, "n_resamples": 1999, "workers": 1}) for seed in seeds]
        row(name, f"{100 * np.mean(np.array(found) <= 0.05):.1f}")


if __name__ == "__main__":
    os.environ["PDBOOT_KERNELS"] = "numba"
    warnings.simplefilter("ignore", pdboot.ResamplingWarning)
    describe_machine("numpy", "arch", "statsmodels", "wildboottest", "polars-statistics")
    for section in sys.argv[1:] or ["peers", "memory", "size"]:
        {"peers": peers, "memory": memory, "size": size}[section]()
