"""Surveys beside the svy package, and counted rows beside the same rows repeated.

python benchmarks/surveys.py [surveys] [frequencies]
"""

import os
import sys
import warnings

import numpy as np
import pandas as pd
from timing import best_time, describe_machine, duration, header, row

import pdboot

ROWS, TURNS = 100_000, 3
REPLICATES = [f"rep{number}" for number in range(1, 81)]


def sample() -> pd.DataFrame:
    """100 strata of two clusters, 50 domains, and 80 bootstrap weights."""
    rng = np.random.default_rng(0)
    psu = rng.integers(200, size=ROWS)
    frame = pd.DataFrame({"stratum": psu // 2, "psu": psu, "w": rng.uniform(50, 150, ROWS)})
    frame["y"] = rng.normal(size=200)[psu] + rng.normal(size=ROWS)
    frame["domain"] = rng.integers(50, size=ROWS)
    drawn = rng.integers(2, size=(len(REPLICATES), 100))[:, psu // 2] == psu % 2
    weights = dict(zip(REPLICATES, 2 * drawn * frame["w"].to_numpy(), strict=True))
    return pd.concat([frame, pd.DataFrame(weights)], axis=1)


def surveys() -> None:
    import polars
    import svy

    frame = sample()
    theirs = polars.DataFrame({name: column.to_numpy() for name, column in frame.items()})
    design = pdboot.Survey(strata="stratum", cluster="psu", weights="w")
    supplied = pdboot.Survey(weights="w", replicates=REPLICATES, kind="bootstrap")
    designed = svy.Sample(
        theirs.drop(REPLICATES), svy.Design(stratum="stratum", psu="psu", wgt="w")
    )
    weights = svy.RepWeights(method="bootstrap", prefix="rep", n_reps=len(REPLICATES))
    replicated = svy.Sample(theirs, svy.Design(wgt="w", rep_wgts=weights))
    workloads = {
        "a mean, by 500 Rao-Wu replicates": (
            lambda: frame.boot.agg({"y": "mean"}, survey=design, n_resamples=500),
            lambda: designed.weighting.create_bs_wgts(500).estimation.mean(
                "y", method="replication"
            ),
        ),
        "50 domain means, from 80 supplied weights": (
            lambda: frame.groupby("domain")["y"].boot.mean(survey=supplied),
            lambda: replicated.estimation.mean("y", by="domain", method="replication"),
        ),
    }
    header("100,000 rows", "svy", "pdboot", f"ratio in {TURNS} turns")
    for name, calls in workloads.items():
        times = np.array([[best_time(call, 1) for call in calls] for _ in range(TURNS)])
        ours, peer = times.min(axis=0)
        ratios = times[:, 1] / times[:, 0]
        row(name, duration(peer), duration(ours), f"{ratios.min():.3g} to {ratios.max():.3g}")


def frequencies() -> None:
    rng = np.random.default_rng(0)
    header("mean, 9,999 resamples", "time", "the repeated rows take, in times that")
    for rows, total in (2, 10**6), (2, 10**10), (100, 10**6), (100, 10**10), (10**4, 4 * 10**4):
        counts = 1 + rng.multinomial(total - rows, np.full(rows, 1 / rows))
        values = pd.Series(rng.normal(size=rows))
        ours = best_time(lambda v=values, c=counts: v.boot.mean(frequencies=c), 1)
        ratio = ""
        if total <= 10**6:
            ratio = f"{best_time(values.repeat(counts).boot.mean, 1) / ours:.3g}"
        row(f"{total:,} observations in {rows:,} rows", duration(ours), ratio)


if __name__ == "__main__":
    os.environ["PDBOOT_KERNELS"] = "numba"
    warnings.simplefilter("ignore", pdboot.ResamplingWarning)
    describe_machine("numpy", "pandas", "svy")
    for section in sys.argv[1:] or ["surveys", "frequencies"]:
        {"surveys": surveys, "frequencies": frequencies}[section]()
