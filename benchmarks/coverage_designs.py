"""Coverage of 95% intervals under clusters, serial dependence and contrasts.

    python benchmarks/coverage_designs.py [--parts clusters series ...] [--scale 1]

Each design stands beside the naive analysis that ignores it. Results go to coverage_designs.csv.
In the contrasts no arm differs from the reference, so ``rejected`` (the percentage of samples with
any p-value under 0.05) should be 5.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from simulation import (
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

METHODS = ["bca", "auto"]
BATCH = 200  # samples per call, which bounds the memory held by replicates


def clusters(scale: float) -> Iterator[Row]:
    """Revenue per visit. Customers have 1 + Poisson(4) rows and a lognormal level of spending."""
    rng, samples, customers = generator("clusters"), scaled(2000, scale), 200
    customer = np.repeat(np.arange(samples * customers), 1 + rng.poisson(4, samples * customers))
    level = rng.lognormal(-(0.75**2) / 2, 0.75, samples * customers)  # its mean is 1
    visits = 1.0 + rng.poisson(2, len(customer))
    frame = pd.DataFrame(
        {
            "sample": customer // customers,
            "customer": customer,
            "visits": visits,
            "revenue": level[customer] * rng.gamma(visits),
        }
    )
    for analysis, design in {"rows": {}, "cluster": {"cluster": "customer"}}.items():
        table = frame.groupby("sample").boot.ratio(
            "revenue", "visits", method=METHODS, **design, **options("clusters")
        )
        yield from _scored("ratio, 200 clusters", analysis, table, truth=1)


def series(scale: float) -> Iterator[Row]:
    """The mean of a stationary Gaussian AR(1) series."""
    phi = 0.5
    shocks = generator("series").normal(size=(scaled(2000, scale), 1000))
    shocks[:, 0] /= np.sqrt(1 - phi**2)
    grouped = long_frame(x=lfilter([1], [1, -phi], shocks)).groupby("sample")["x"]
    for kind in ("rows", "circular", "moving", "stationary"):
        design = {} if kind == "rows" else {"block": "auto", "block_kind": kind}
        table = grouped.boot.mean(method=METHODS, **design, **options("series"))
        yield from _scored("AR(1) mean, n = 1000", kind, table, truth=0)


def independent(scale: float) -> Iterator[Row]:
    """Two arms drawn from one distribution."""
    for name, sizes in [
        ("normal", (20, 20)),
        ("normal", (200, 200)),
        ("exponential", (20, 20)),
        ("exponential", (200, 200)),
        ("exponential", (20, 100)),
        ("exponential", (50, 200)),
        ("lognormal", (20, 20)),
        ("lognormal", (200, 200)),
    ]:
        case = f"A/A {name}, {sizes[0]} and {sizes[1]} rows"
        x = getattr(generator(case), name)(size=(scaled(5000, scale), sum(sizes)))
        yield from _contrasts(case, "rows", long_frame(x=x, arm=np.repeat([0, 1], sizes)))


def paired(scale: float) -> Iterator[Row]:
    """Each subject is in both arms, with an exponential level and exponential noise."""
    case, samples, subjects = "A/A paired, 200 subjects", scaled(4000, scale), 200
    rng = generator(case)
    subject = np.tile(np.arange(samples * subjects).reshape(samples, subjects), 2)
    x = rng.exponential(size=samples * subjects)[subject] + rng.exponential(size=subject.shape)
    frame = long_frame(x=x, subject=subject, arm=np.repeat([0, 1], subjects))
    yield from _contrasts(case, "rows", frame)
    yield from _contrasts(case, "cluster", frame, cluster="subject")


def simultaneous(scale: float) -> Iterator[Row]:
    """Four arms against a fifth, all from one distribution."""
    for name, size in [("normal", 30), ("normal", 200), ("exponential", 200)]:
        case = f"five arms, {name}, {size} rows each"
        x = getattr(generator(case), name)(size=(scaled(3000, scale), 5 * size))
        frame = long_frame(x=x, arm=np.repeat(np.arange(5), size))
        yield from _contrasts(case, "separate", frame)
        yield from _contrasts(case, "simultaneous", frame, simultaneous=True)


def _contrasts(case: str, analysis: str, frame: pd.DataFrame, **design: Any) -> Iterator[Row]:
    table = pd.concat(
        batch.groupby(["sample", "arm"])["x"].boot.contrast(
            "mean", reference={"arm": 0}, method=METHODS, **design, **options(case)
        )
        for _, batch in frame.groupby(frame["sample"] // BATCH)
    )
    return _scored(case, analysis, table, truth=0)


def _scored(case: str, analysis: str, table: pd.DataFrame, truth: float) -> Iterator[Row]:
    for method, rows in by_method(table, METHODS):
        families = bounds(rows).reshape(rows["sample"].nunique(), -1, 2)
        least = rows.groupby("sample")["p_value"].min() if "p_value" in rows else None
        yield {
            "case": case,
            "analysis": analysis,
            "method": method,
            **score(families, truth),
            "rejected": np.nan if least is None else 100 * (least < 0.05).mean(),
        }


def main() -> None:
    parts = {f.__name__: f for f in (clusters, series, independent, paired, simultaneous)}
    results = study(__doc__, parts, Path(__file__).with_suffix(".csv"))
    print(results.drop(columns="part").round(2).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    main()
