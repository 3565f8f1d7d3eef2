"""How often 95% intervals cover under surveys and the other bootstraps, and without them.

python benchmarks/coverage_schemes.py [samples]
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
from simulation import bounds, generator, options, score
from timing import header, row

import pdboot

SURVEY = pdboot.Survey(strata="stratum", cluster="psu", weights="w")
PLAIN = {"strata": "stratum", "cluster": "psu", "weights": "w"}
PANEL = ["firm", "year"]


def survey(rng: np.random.Generator) -> pd.DataFrame:
    """30 strata of two clusters of 10 rows, with an intraclass correlation of 0.3."""
    psu = np.arange(600) // 10
    y = np.sqrt(0.3) * rng.normal(size=60)[psu] + np.sqrt(0.7) * rng.normal(size=600)
    frame = pd.DataFrame({"stratum": psu // 2, "psu": psu, "w": rng.uniform(1, 3, 600), "y": y})
    return frame.assign(domain=np.where(rng.random(60)[psu] < 0.3, "in", None))


def panel(rng: np.random.Generator) -> pd.DataFrame:
    """Firms, years and rows each bring a standard normal shock; the years' is halved."""
    firm, year = np.divmod(np.arange(480), 12)
    y = rng.normal(size=40)[firm] + rng.normal(size=12)[year] / 2 + rng.normal(size=480)
    return pd.DataFrame({"firm": firm, "year": year, "y": y})


def rows(law: str, n: int) -> Callable[[np.random.Generator], pd.DataFrame]:
    return lambda rng: pd.DataFrame({"y": getattr(rng, law)(size=n)})


# The sample, the key of its domain, the statistic, its true value, and each call's options.
STUDY: dict[str, tuple[Any, ...]] = {
    "mean, 30 strata of 2 clusters": (survey, None, "mean", 0, {"survey": SURVEY}, PLAIN),
    "the same, a domain in 30% of the clusters": (
        survey,
        "domain",
        "mean",
        0,
        {"survey": SURVEY},
        PLAIN,
    ),
    "median, 30 strata of 2 clusters": (survey, None, "median", 0, {"survey": SURVEY}, PLAIN),
    "maximum of 100 uniforms, by subsampling": (
        rows("uniform", 100),
        None,
        "max",
        1,
        {"scheme": "subsample"},
        {},
    ),
    "mean of 100 normals, by subsampling": (
        rows("normal", 100),
        None,
        "mean",
        0,
        {"scheme": "subsample"},
        {},
    ),
    "mean, 40 firms by 12 years, pigeonhole": (
        panel,
        None,
        "mean",
        0,
        {"scheme": "pigeonhole", "cluster": PANEL},
        {"cluster": "firm"},
    ),
    "mean of 12 exponentials, parametric": (
        rows("exponential", 12),
        None,
        "mean",
        1,
        {"scheme": scipy.stats.expon},
        {},
    ),
}


def main(samples: int) -> None:
    header("95% intervals", "coverage", "noted", "coverage without the scheme", "noted")
    for name, (make, key, stat, truth, *calls) in STUDY.items():
        rng, tables = generator(name), [[], []]
        for number in range(samples):
            frame = make(rng)
            for found, own in zip(tables, calls, strict=True):
                subject = frame if key is None else frame.groupby(key)
                found.append(subject.boot.agg({"y": stat}, **options(name, number), **own))
        cells = []
        for table in map(pd.concat, tables):
            cells += [score(bounds(table), truth)["coverage"], 100 * (table["note"] != "").mean()]
        row(name, *(f"{cell:.1f}" for cell in cells))


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdboot.ResamplingWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
