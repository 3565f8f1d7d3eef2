"""What the coverage studies share: seeds, long frames, scoring and the command line."""

import argparse
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import pdboot

Floats = NDArray[np.float64]
Row = dict[str, Any]
Part = Callable[[float], Iterator[Row]]  # given the factor on its sample counts

NOMINAL = 95.0
RESAMPLES = 999


def generator(*cell: object) -> np.random.Generator:
    """Seeded by the cell's name, so that a cell does not depend on which others are run."""
    return np.random.default_rng(zlib.crc32(" ".join(map(str, cell)).encode()))


def options(*cell: object) -> dict[str, Any]:
    """The keywords of every pdboot call."""
    seed = int(generator("resamples", *cell).integers(2**32))
    return {"n_resamples": RESAMPLES, "rng": seed, "jab": False, "workers": 1, "progress": False}


def scaled(samples: int, scale: float) -> int:
    return max(2, round(samples * scale))


def long_frame(**columns: NDArray[Any]) -> pd.DataFrame:
    """Arrays that broadcast to (samples, n), as one frame with the key ``sample``."""
    arrays = np.broadcast_arrays(*columns.values())
    samples, n = arrays[0].shape
    flat = {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}
    return pd.DataFrame({"sample": np.repeat(np.arange(samples), n), **flat})


def by_method(table: pd.DataFrame, methods: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each requested method's rows. ``ci_method`` cannot tell: it names what was really used."""
    for position, method in enumerate(methods):
        yield method, table.iloc[position :: len(methods)]


def bounds(table: pd.DataFrame) -> Floats:
    return table[["ci_low", "ci_high"]].to_numpy(float)


def score(intervals: Floats, truth: float) -> Row:
    """Percentages that add up to 100, from (samples, 2) or (samples, family, 2) bounds.

    A family covers only if all its intervals do. A missing interval does not cover.
    """
    low, high = np.moveaxis(intervals.reshape(len(intervals), -1, 2), -1, 0)
    rounding = 1e-12 * max(1, abs(truth))  # discrete data put bounds exactly on the truth
    missing = (np.isnan(low) | np.isnan(high)).any(axis=1)
    below = (truth < low - rounding).any(axis=1) & ~missing
    above = (truth > high + rounding).any(axis=1) & ~missing & ~below
    share = np.mean(~(missing | below | above))
    return {
        "samples": len(low),
        "coverage": 100 * share,
        "mc_error": 100 * np.sqrt(share * (1 - share) / len(low)),
        "truth_below": 100 * below.mean(),
        "truth_above": 100 * above.mean(),
        "missing": 100 * missing.mean(),
        "median_width": np.nan if missing.all() else np.median((high - low)[~missing]),
    }


def study(description: str | None, parts: Mapping[str, Part], stored: Path) -> pd.DataFrame:
    """Run the parts named on the command line. Stored results stand in for the others."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--parts",
        nargs="*",
        choices=list(parts),
        default=list(parts),
        help="the parts to run (default: all); name none to print the stored results",
    )
    parser.add_argument("--scale", type=float, default=1.0, help="factor on the sample counts")
    parser.add_argument("--csv", type=Path, default=stored, help="where the results are kept")
    arguments = parser.parse_args()

    found = dict(list(pd.read_csv(arguments.csv).groupby("part"))) if arguments.csv.exists() else {}
    if not found and not arguments.parts:
        parser.error(f"{arguments.csv} holds no results; run at least one part")
    for name in arguments.parts:
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=pdboot.ResamplingWarning):
            found[name] = pd.DataFrame({"part": name, **r} for r in parts[name](arguments.scale))
        print(f"{name}: {time.process_time() - start:.0f} CPU seconds", file=sys.stderr)
        results = pd.concat([found[part] for part in parts if part in found])
        results.to_csv(arguments.csv, index=False, float_format="%.5g")
    return pd.read_csv(arguments.csv)
