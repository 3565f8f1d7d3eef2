"""Expressions and metrics beside their peers and beside the same code as a function.

python benchmarks/expressions.py [peers] [paths] [memory]
"""

import os
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
from processes import peak
from timing import best_time, describe_machine, duration, header, row

import pdboot
from pdboot import col, metrics, stats

TURNS = 3
SHARPE = col("r").mean() / col("r").std()


def scored(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    y = rng.random(n) < 0.3
    frame = pd.DataFrame({"y": y, "new": y + rng.normal(size=n), "r": rng.normal(0.1, 1, n)})
    frame["old"], frame["guess"] = frame["new"] + rng.normal(size=n), frame["new"] > 0.5
    frame["class"], frame["user"] = rng.integers(100, size=n), rng.integers(n // 10, size=n)
    frame["picked"] = frame["class"].where(frame["y"], rng.integers(100, size=n))
    return frame.assign(segment=frame["user"] % 4)


def peers() -> None:
    import polars
    import rapidstats

    large, small = scored(100_000), scored(10_000)
    y, new, guess = (polars.Series(large[name].to_numpy()) for name in ("y", "new", "guess"))

    def rapid(method: Any = "percentile") -> Any:
        return rapidstats.Bootstrap(iterations=999, method=method, seed=0)

    def sharpe(x: Any, axis: int) -> Any:
        return x.mean(axis) / x.std(axis, ddof=1)

    workloads = {
        ("AUC, 100,000 rows, 999 resamples", "rapidstats, percentile"): (
            lambda: large.boot.agg(metrics.roc_auc("y", "new"), n_resamples=999),
            lambda: rapid().roc_auc(y, new),
        ),
        ("F1, 100,000 rows, 999 resamples", "rapidstats, percentile"): (
            lambda: large.boot.agg(metrics.f1("y", "guess"), n_resamples=999),
            lambda: rapid().confusion_matrix(y, guess),
        ),
        ("mean over std, 10,000 rows", "SciPy BCa, vectorized"): (
            lambda: small.boot.agg(SHARPE),
            lambda: scipy.stats.bootstrap((small["r"].to_numpy(),), sharpe, batch=50),
        ),
    }
    header("workload", "peer", "its time", "pdboot", f"ratio in {TURNS} turns")
    for names, calls in workloads.items():
        times = np.array([[best_time(call, 1) for call in calls] for _ in range(TURNS)])
        ours, theirs = times.min(axis=0)
        ratios = times[:, 1] / times[:, 0]
        row(*names, duration(theirs), duration(ours), f"{ratios.min():.3g} to {ratios.max():.3g}")


def paths() -> None:
    frame, r = scored(10_000), col("r")
    gain = metrics.roc_auc("y", "new") - metrics.roc_auc("y", "old")
    cases = {
        "mean over std": SHARPE,
        "a difference of two selected means": r[col("y")].mean() - r[~col("y")].mean(),
        "iqr": {"r": "iqr"},
        "mad, a reduction within the rows": {"r": "mad"},
        "a difference of two AUCs": gain,
        "average precision": metrics.average_precision("y", "new"),
        "MCC, 2 classes": metrics.mcc("y", "guess"),
        "macro F1, 100 classes": metrics.f1("class", "picked", average="macro"),
        "Kendall's tau": stats.corr("new", "old", method="kendall"),
        "mean over std, as a function": {"r": lambda s: s.mean() / s.std()},
    }
    mean = best_time(lambda: frame["r"].boot.mean())
    header("10,000 rows, 9,999 resamples", "time", "times the mean's")
    for name, stat in cases.items():
        seconds = best_time(lambda stat=stat: frame.boot.agg(stat), 1)
        row(name, duration(seconds), f"{seconds / mean:.3g}")


def memory() -> None:
    header("AUC, 5 million rows, 999 resamples", "peak above the data")
    for name, digits in ("distinct scores", 15), ("a few ties", 8), ("many ties", 3):
        setup = f"""
rng, auc = np.random.default_rng(0), pdboot.metrics.roc_auc("y", "p")
frame = pd.DataFrame({{"y": rng.integers(2, size=5_000_000)}})
frame["p"] = (frame["y"] + rng.normal(size=len(frame))).round({digits})
frame.head(5000).boot.agg(auc)"""
        megabytes, _ = peak(setup, "frame.boot.agg(auc, n_resamples=999)", PDBOOT_KERNELS="numba")
        row(name, f"{megabytes:.0f} MB")


if __name__ == "__main__":
    os.environ["PDBOOT_KERNELS"] = "numba"
    warnings.simplefilter("ignore", pdboot.ResamplingWarning)
    describe_machine("numpy", "numba", "scipy", "rapidstats")
    for section in sys.argv[1:] or ["peers", "paths", "memory"]:
        {"peers": peers, "paths": paths, "memory": memory}[section]()
