"""How time and memory grow, and what a first call costs.

python benchmarks/scale.py [growth] [memory] [startup]
"""

import os
import statistics
import sys
import tempfile
import warnings
from typing import Any

import numpy as np
import pandas as pd
from processes import fresh, peak
from timing import best_time, describe_machine, duration, header, row

import pdboot

RNG = np.random.default_rng(0)


def timed(stat: str, rows: int, groups: int, n_resamples: int) -> float:
    data: Any = pd.Series(RNG.lognormal(size=rows * groups))
    keys = RNG.permutation(rows * groups) % groups

    def call() -> Any:
        return (data.groupby(keys) if groups > 1 else data).boot.agg(stat, n_resamples=n_resamples)

    return best_time(call, 1)


def growth() -> None:
    os.environ["PDBOOT_KERNELS"] = "numba"
    header("what grows tenfold", "times", "ratios")
    series = {
        **{
            f"rows, 10^4 to 10^7 ({stat}, B = {B:,})": [(stat, 10**k, 1, B) for k in range(4, 8)]
            for B in (9999, 999)
            for stat in ("mean", "median")
        },
        "groups of 20, 10^2 to 10^5 (mean, B = 999)": [
            ("mean", 20, 10**k, 999) for k in range(2, 6)
        ],
        "resamples, 10^3 to 10^6 (mean, 1,000 rows)": [
            ("mean", 1000, 1, 10**k) for k in range(3, 7)
        ],
    }
    for name, cases in series.items():
        times = [timed(*case) for case in cases]
        ratios = np.divide(times[1:], times[:-1])
        row(name, ", ".join(map(duration, times)), ", ".join(f"{r:.1f}" for r in ratios))

    keys = np.r_[np.zeros(100_000, int), RNG.integers(1, 200, 10_000)]
    uneven = pd.Series(RNG.lognormal(size=len(keys))).groupby(keys)
    one, every = (best_time(lambda w=w: uneven.boot.mean(workers=w)) for w in (1, None))
    print(f"\nOne group of 100,000 rows, 199 of about 50: {one / every:.2f} times one core's speed")


def memory() -> None:
    """Peak resident memory over the level with the data in place, so Numba's own counts too."""
    header("default settings", "peak above the data", "time")
    cases = {
        "mean, 5 million rows": ("5_000_000", "x"),
        "mean, 20,000 groups of 50": ("1_000_000", "x.groupby(np.arange(len(x)) % 20_000)"),
    }
    for name, (rows, subject) in cases.items():
        setup = f"""
x = pd.Series(np.random.default_rng(0).lognormal(size={rows}), copy=False)
subject = {subject}"""
        megabytes, seconds = peak(setup, "subject.boot.mean()")
        row(name, f"{megabytes:.0f} MB", duration(seconds))


def startup() -> None:
    imports = """
import time
start = time.perf_counter()
import pandas, xarray
middle = time.perf_counter()
import pdboot
print((time.perf_counter() - middle) / (middle - start))"""
    added = statistics.median(float(fresh(imports)) for _ in range(9))
    print(f"\nimport pdboot adds {added:.0%} to importing pandas and xarray")

    header("call", "first, cold cache", "first, warm cache", "later", "imports Numba")
    for stat, rows in [("mean", 100), ("mean", 10_000), ("median", 10_000), ("kurt", 10_000)]:
        code = f"""
import sys, time, numpy as np, pandas as pd, pdboot
x = pd.Series(np.random.default_rng(0).lognormal(size={rows}))
for _ in range(2):
    start = time.perf_counter()
    x.boot.agg({stat!r})
    print(time.perf_counter() - start)
print("yes" if "numba" in sys.modules else "no")"""
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (fresh(code, NUMBA_CACHE_DIR=cache).split() for _ in range(2))
        times = (duration(float(t)) for t in (cold[0], warm[0], warm[1]))
        row(f"{stat}, {rows:,} rows", *times, cold[2])


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdboot.ResamplingWarning)
    describe_machine("numpy", "numba", "pandas")
    for part in sys.argv[1:] or ["startup", "memory", "growth"]:
        {"growth": growth, "memory": memory, "startup": startup}[part]()
