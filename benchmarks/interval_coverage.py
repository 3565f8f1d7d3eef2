"""Coverage of 95% intervals on independent rows, with SciPy's BCa as the peer.

    python benchmarks/interval_coverage.py [--parts grid scipy ...] [--scale 1]

Every cell goes to interval_coverage.csv, and summaries are printed. All methods see the same
simulated samples; the costly ones see only the first few hundred.
"""

import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
from scipy.optimize import brentq
from scipy.special import ndtr
from simulation import (
    NOMINAL,
    RESAMPLES,
    Floats,
    Row,
    bounds,
    by_method,
    generator,
    long_frame,
    options,
    scaled,
    score,
    study,
)

from pdboot import stats


class Contaminated:
    """Standard normal, with a tenth of the values three times as spread."""

    def rvs(self, size: tuple[int, int], random_state: np.random.Generator) -> Floats:
        spread = np.where(random_state.random(size) < 0.1, 3, 1)
        return spread * random_state.normal(size=size)

    def mean(self) -> float:
        return 0.0

    def std(self) -> float:
        return 1.8**0.5

    def ppf(self, q: float) -> float:
        return brentq(lambda x: 0.9 * ndtr(x) + 0.1 * ndtr(x / 3) - q, -40, 40)


# The rule of method="auto" was tuned on the first set, and checked on the second.
TUNED = {
    "normal": scipy.stats.norm(),
    "exponential": scipy.stats.expon(),
    "lognormal": scipy.stats.lognorm(1),
    "t(5)": scipy.stats.t(5),
    "Bernoulli(0.3)": scipy.stats.bernoulli(0.3),
}
HELD_OUT = {
    "gamma(2)": scipy.stats.gamma(2),
    "Weibull(1.5)": scipy.stats.weibull_min(1.5),
    "uniform": scipy.stats.uniform(),
    "Laplace": scipy.stats.laplace(),
    "beta(2, 5)": scipy.stats.beta(2, 5),
    "contaminated": Contaminated(),
    "Poisson(2)": scipy.stats.poisson(2),
}
DISTRIBUTIONS: dict[str, Any] = TUNED | HELD_OUT
DISCRETE = ["Bernoulli(0.3)", "Poisson(2)"]
STATISTICS = {
    "mean": {"x": "mean"},
    "std": {"x": "std"},
    "median": {"x": "median"},
    "quantile(0.9)": {"x": stats.quantile(0.9)},
    "ratio": stats.ratio("total", "size"),
    "corr": stats.corr("x", "y"),
}
QUANTILES = ["median", "quantile(0.9)"]
SIZES = [10, 20, 50, 200]
SAMPLES = 1000
RHO = 0.5
TARGET = [
    *product(["normal", "exponential", "lognormal"], ["mean"], SIZES[:3]),
    *product(["normal", "exponential"], ["std"], SIZES[:3]),
]
CELL = ["distribution", "statistic", "n"]


def simulate(name: str, n: int, scale: float) -> dict[str, Floats]:
    """Columns of shape (samples, n): y correlates with x, and total / size is x."""
    rng, shape = generator(name, n), (scaled(SAMPLES, scale), n)
    x, noise = (DISTRIBUTIONS[name].rvs(size=shape, random_state=rng) * 1.0 for _ in range(2))
    size = 1.0 + rng.poisson(3, shape)
    return {"x": x, "y": RHO * x + np.sqrt(1 - RHO**2) * noise, "total": size * x, "size": size}


def truth(name: str, statistic: str) -> float:
    distribution = DISTRIBUTIONS[name]
    return {
        "mean": distribution.mean(),
        "std": distribution.std(),
        "median": distribution.ppf(0.5),
        "quantile(0.9)": distribution.ppf(0.9),
        "ratio": distribution.mean(),
        "corr": RHO,
    }[statistic]


def _row(name: str, statistic: str, n: int, method: str, intervals: Floats) -> Row:
    cell = {"distribution": name, "statistic": statistic, "n": n, "method": method}
    return cell | score(intervals, truth(name, statistic))


def _cell(
    cell: tuple[str, str, int], scale: float, methods: list[str], samples: int, **extra: Any
) -> Iterator[Row]:
    name, statistic, n = cell
    frame = long_frame(**simulate(name, n, scale)).head(n * scaled(samples, scale))
    table = frame.groupby("sample").boot.agg(
        STATISTICS[statistic], method=methods, **extra, **options(name, n)
    )
    for method, rows in by_method(table, methods):
        yield _row(*cell, method, bounds(rows))


def grid(scale: float) -> Iterator[Row]:
    """The methods that need one level of resampling."""
    for cell in product(DISTRIBUTIONS, STATISTICS, SIZES):
        student = [] if cell[1] in QUANTILES else ["student"]
        yield from _cell(cell, scale, ["percentile", "bca", *student, "auto"], SAMPLES)


def quantile_student(scale: float) -> Iterator[Row]:
    """A quantile is studentized by a second-level bootstrap, which is kept short here."""
    for cell in product(DISTRIBUTIONS, QUANTILES, SIZES):
        yield from _cell(cell, scale, ["student"], 100, n_inner=25)


def nested(scale: float) -> Iterator[Row]:
    """Two levels of resampling, on the target grid only."""
    for cell in TARGET:
        double, student = _cell(cell, scale, ["double", "student"], 500, studentize="bootstrap")
        yield double
        yield student | {"method": "nested student"}
        yield from _cell(cell, scale, ["prepivot_student"], 200)


def _all_statistics(x: Floats, y: Floats, size: Floats, axis: int) -> Floats:
    """STATISTICS along the last axis, which is where SciPy puts the rows."""
    assert axis == -1
    n, ordered, mean = x.shape[-1], np.sort(x), x.mean(axis)

    def quantile(q: float) -> Floats:
        whole, part = divmod((n - 1) * q, 1)
        low, high = ordered[..., int(whole)], ordered[..., int(whole) + 1]
        return low + part * (high - low)

    def dot(a: Floats, b: Floats) -> Floats:
        return np.einsum("...i,...i", a, b)

    dx, dy = x - mean[..., None], y - y.mean(axis, keepdims=True)
    squares = dot(dx, dx)
    std, ratio = np.sqrt(squares / (n - 1)), dot(x, size) / size.sum(axis)
    corr = dot(dx, dy) / np.sqrt(squares * dot(dy, dy))
    return np.stack([mean, std, quantile(0.5), quantile(0.9), ratio, corr])


def peer(scale: float) -> Iterator[Row]:
    for name, n in product(DISTRIBUTIONS, SIZES):
        data, rng, found = simulate(name, n, scale), generator("scipy", name, n), []
        for sample in zip(data["x"], data["y"], data["size"], strict=True):
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                result = scipy.stats.bootstrap(
                    sample, _all_statistics, paired=True, n_resamples=RESAMPLES, rng=rng
                )
            found.append(result.confidence_interval)
        for statistic, intervals in zip(STATISTICS, np.transpose(found, (2, 0, 1)), strict=True):
            yield _row(name, statistic, n, "SciPy BCa", intervals)


def summarise(cells: pd.DataFrame, by: list[str]) -> str:
    """Means over cells. ``error`` is the distance from 95, and ``width`` is relative to BCa's."""
    table = cells.groupby([*by, "method"], sort=False).agg(
        cells=("coverage", "size"),
        error=("error", "mean"),
        mc_error=("mc_error", lambda errors: np.linalg.norm(errors) / len(errors)),
        coverage=("coverage", "mean"),
        worst=("coverage", "min"),
        truth_below=("truth_below", "mean"),
        truth_above=("truth_above", "mean"),
        missing=("missing", "mean"),
        width=("width", "median"),
        widest=("width", "max"),
    )
    return (table.sort_index() if by else table).round(2).to_string()


def main() -> None:
    parts = {"grid": grid, "scipy": peer, "nested": nested, "quantile_student": quantile_student}
    cells = study(__doc__, parts, Path(__file__).with_suffix(".csv")).set_index(CELL)
    bca = cells.loc[cells["method"] == "bca", "median_width"]
    cells["width"] = cells["median_width"] / bca.where(bca > 0).reindex(cells.index).to_numpy()
    cells["error"] = (cells["coverage"] - NOMINAL).abs()
    on_target, cells = cells.index.isin(TARGET), cells.reset_index()
    held_out, discrete = (cells["distribution"].isin(list(names)) for names in (HELD_OUT, DISCRETE))
    like_target = cells["statistic"].isin(["mean", "std"]) & (cells["n"] <= 50)
    for title, chosen, by in [
        ("Target grid", cells[on_target], []),
        ("Held out: mean and std, n = 10 to 50", cells[held_out & like_target], []),
        ("Held out: every statistic and n", cells[held_out], []),
        ("Continuous data, by statistic", cells[~discrete], ["statistic"]),
        ("Continuous data, by statistic and n", cells[~discrete], ["statistic", "n"]),
        ("Mean and std, n = 10 to 50", cells[like_target], ["distribution", "statistic"]),
        ("Discrete data", cells[discrete], ["distribution", "statistic"]),
    ]:
        print(f"\n{title}\n{summarise(chosen, by)}")


if __name__ == "__main__":
    main()
