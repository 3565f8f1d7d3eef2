"""Coverage of 95% intervals on awkward data, and how often a wrong one carries no note.

    python benchmarks/coverage_regimes.py [--parts hard sound ...] [--scale 1]

The data are in regimes.py, and results go to coverage_regimes.csv. ``noted`` is the percentage of
samples with any note, and ``silent`` of those whose interval misses the truth and has none.
"""

import functools
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import regimes
from regimes import Regime
from simulation import Row, bounds, by_method, generator, options, scaled, score, study

METHODS = ["bca", "auto"]
SAMPLES = 2000
BATCH = 250  # samples per call, which bounds the memory held by rows and replicates


def run(chosen: Mapping[str, Regime], scale: float) -> Iterator[Row]:
    for name, regime in chosen.items():
        rng, samples = generator(name), scaled(SAMPLES, scale)
        frames = (regime.frame(rng, min(BATCH, left)) for left in range(samples, 0, -BATCH))
        table = pd.concat(
            regime.analyse(frame, method=METHODS, **options(name, batch))
            for batch, frame in enumerate(frames)
        )
        for method, rows in by_method(table, METHODS):
            intervals, quiet = bounds(rows), (rows["note"] == "").to_numpy()
            with np.errstate(invalid="ignore"):  # a ratio's bounds may both be infinite
                found = score(intervals, regime.truth)
            covered = score(intervals[quiet], regime.truth)["coverage"] if quiet.any() else 100
            yield {
                "regime": name,
                "method": method,
                "mostly": rows["ci_method"].mode()[0],
                "target": regime.target if method == "auto" else np.nan,
                **found,
                "noted": 100 * (1 - quiet.mean()),
                "silent": (100 - covered) * quiet.mean(),
            }


def main() -> None:
    names = ["hard", "sound", "held_out", "held_out_sound", "unseen", "unseen_sound"]
    parts = {name: functools.partial(run, getattr(regimes, name.upper())) for name in names}
    results = study(__doc__, parts, Path(__file__).with_suffix(".csv"))
    print(results.drop(columns=["samples", "mc_error"]).round(2).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    main()
