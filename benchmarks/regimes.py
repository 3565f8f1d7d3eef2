"""The data of coverage_regimes.py. Each regime draws many samples, and says how to analyse them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.stats
from scipy.signal import lfilter
from scipy.special import digamma, ndtr, ndtri
from simulation import Floats, long_frame

from pdboot import col, metrics, stats

Shape = tuple[int, int]  # samples, rows
Law = Callable[[np.random.Generator, Shape], Floats]
Columns = dict[str, Any]

ICC = 0.3


class Regime(NamedTuple):
    draw: Callable[[np.random.Generator, int], Columns]  # given the number of samples
    statistic: Any
    truth: float
    options: dict[str, Any]
    target: float = np.nan  # the coverage that method="auto" should reach

    def frame(self, rng: np.random.Generator, samples: int) -> pd.DataFrame:
        frame = long_frame(**self.draw(rng, samples))
        if "cluster" in frame:
            frame["cluster"] += frame["sample"] * (frame["cluster"].max() + 1)
        return frame

    def analyse(self, frame: pd.DataFrame, **options: Any) -> pd.DataFrame:
        design = {name: name for name in ("strata", "cluster", "weights") if name in frame}
        options |= design | self.options
        grouped: Any = frame.groupby(["sample", "arm"] if "arm" in frame else "sample")
        grouped = grouped if "y" in frame else grouped["x"]
        if "arm" in frame:
            return grouped.boot.contrast(self.statistic, {"arm": 0}, **options)
        return grouped.boot.agg(self.statistic, **options)


# Laws.


def law(distribution: Any) -> Law:
    return lambda rng, shape: distribution.rvs(size=shape, random_state=rng) * 1.0


def rate(p: float) -> Law:
    return lambda rng, shape: 1.0 * (rng.random(shape) < p)


def sparse(p: float, amounts: Law) -> Law:
    return lambda rng, shape: rate(p)(rng, shape) * amounts(rng, shape)


def autoregressive(phi: float, shocks: Law) -> Law:
    return lambda rng, shape: lfilter([1], [1, -phi], shocks(rng, (shape[0], shape[1] + 300)))[
        :, 300:
    ]


def garch(rng: np.random.Generator, shape: Shape) -> Floats:
    """Returns of variance 1, whose volatility persists."""
    returns, variance = rng.normal(size=(shape[0], shape[1] + 300)), np.ones(shape[0])
    for day in returns.T:
        day *= np.sqrt(variance)
        variance = 0.05 + 0.08 * day**2 + 0.87 * variance
    return returns[:, 300:]


NORMAL, EXPONENTIAL = law(scipy.stats.norm()), law(scipy.stats.expon())
LOGNORMAL, HEAVY = law(scipy.stats.lognorm(1)), law(scipy.stats.lognorm(1.5))
GAMMA, PARETO = law(scipy.stats.gamma(2)), law(scipy.stats.pareto(3))
REVENUE = sparse(0.02, HEAVY)
CLAIMS = sparse(0.05, law(scipy.stats.gamma(0.5)))


# Layouts. Each returns a ``Regime.draw``.


def rows(x: Law, n: int, weights: Law | None = None, **fixed: Any) -> Any:
    def draw(rng: np.random.Generator, samples: int) -> Columns:
        columns = {"x": x(rng, (samples, n)), **fixed}
        return columns | ({} if weights is None else {"weights": weights(rng, (samples, n))})

    return draw


def arms(x: Law, n: int, reference: Law, m: int) -> Any:
    return lambda rng, samples: {
        "x": np.hstack([x(rng, (samples, n)), reference(rng, (samples, m))]),
        "arm": np.repeat([1, 0], [n, m]),
    }


def clusters(sizes: Sequence[int], treated: int = 0, then: Any = np.asarray) -> Any:
    """Standard normal rows with an intraclass correlation of 0.3, passed through ``then``."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)

    def draw(rng: np.random.Generator, samples: int) -> Columns:
        x = np.sqrt(ICC) * rng.normal(size=(samples, len(sizes)))[:, cluster]
        x += np.sqrt(1 - ICC) * rng.normal(size=x.shape)
        arm = {"arm": 1 * (cluster < treated)} if treated else {}
        return {"x": then(x), "cluster": cluster, **arm}

    return draw


def paired_in_strata(strata: int, each: int) -> Any:
    """Every cluster has three rows in each arm."""
    row = np.arange(strata * each * 6)
    design = {"arm": row % 2, "strata": row // (6 * each)}
    return lambda rng, samples: clusters([6] * strata * each)(rng, samples) | design


def line(x: Law, n: int, slope: float, scatter: Any = np.ones_like) -> Any:
    def draw(rng: np.random.Generator, samples: int) -> Columns:
        values = x(rng, (samples, n))
        return {"x": values, "y": slope * values + scatter(values) * rng.normal(size=values.shape)}

    return draw


def scored(positives: int, negatives: int, auc: float, spread: float = 1) -> Any:
    """Normal scores. Those of the positive rows have the standard deviation ``spread``."""
    y = np.repeat([1, 0], [positives, negatives])
    shift = ndtri(auc) * np.hypot(1, spread)

    def draw(rng: np.random.Generator, samples: int) -> Columns:
        noise = rng.normal(size=(samples, len(y)))
        return {"x": np.where(y, shift + spread * noise, noise), "y": y}

    return draw


def classified(n: int, prevalence: float, recall: float, specificity: float) -> Any:
    def draw(rng: np.random.Generator, samples: int) -> Columns:
        y = rate(prevalence)(rng, (samples, n))
        return {"x": 1.0 * (rng.random(y.shape) < np.where(y, recall, 1 - specificity)), "y": y}

    return draw


def average_precision(prevalence: float, auc: float) -> float:
    """Of ``scored`` with a spread of 1."""
    recall = (np.arange(100_000) + 0.5) / 100_000
    false = ndtr(ndtri(recall) - ndtri(auc) * np.sqrt(2))
    return float(np.mean(prevalence * recall / (prevalence * recall + (1 - prevalence) * false)))


# Users' functions. They take ``axis`` only to make the study quick.


def own_std(x: Floats, axis: int = -1) -> Floats:
    return np.std(np.asarray(x), axis=axis, ddof=1)


def own_cv(x: Floats, axis: int = -1) -> Floats:
    return own_std(x, axis) / np.mean(np.asarray(x), axis=axis)


def own_median(x: Floats, axis: int = -1) -> Floats:
    return np.median(x, axis=axis)


def own_skew(x: Floats, axis: int = -1) -> Floats:
    x = np.asarray(x) - np.mean(np.asarray(x), axis=axis, keepdims=True)
    return np.mean(x * x * x, axis=axis) / np.mean(x * x, axis=axis) ** 1.5


def own_gini(x: Floats, axis: int = -1) -> Floats:
    x = np.sort(np.moveaxis(np.asarray(x), axis, -1))
    n = x.shape[-1]
    return x @ (2.0 * np.arange(n) - n + 1) / (n * x.sum(axis=-1))


def own_theil(x: Floats, axis: int = -1) -> Floats:
    shares = np.asarray(x) / np.mean(np.asarray(x), axis=axis, keepdims=True)
    return np.mean(shares * np.log(shares), axis=axis)


def regime(draw: Any, statistic: Any, truth: float, target: float = np.nan, **options: Any) -> Any:
    return Regime(draw, statistic, truth, options, target)


in_blocks = functools.partial(regime, block="auto")
ratio_of = functools.partial(regime, kind="ratio")
RARE, UNEVEN = rate(1 / 500), law(scipy.stats.uniform(0.5, 1.5))
SLOPE, CORR = stats.slope("x", "y"), stats.corr("x", "y")
AUC, AP, F1 = (f("y", "x") for f in (metrics.roc_auc, metrics.average_precision, metrics.f1))
X = col("x")

# The rules of method="auto" and of the notes were tuned on these.
HARD = {
    "rate, 500 rows, one event expected": regime(rows(RARE, 500), "mean", 1 / 500, 93),
    "ratio of two such rates": ratio_of(arms(RARE, 500, RARE, 500), "mean", 1, 93),
    "0.99 quantile of 100 weighted lognormals": regime(
        rows(LOGNORMAL, 100, UNEVEN), stats.quantile(0.99), scipy.stats.lognorm(1).ppf(0.99), 90
    ),
    "revenue, 500 rows": regime(rows(REVENUE, 500), "mean", 0.02 * np.exp(1.125)),
    "revenue A/A, 500 against 500": regime(arms(REVENUE, 500, REVENUE, 500), "mean", 0, 92),
    "revenue A/A, 4,500 against 500": regime(arms(REVENUE, 4500, REVENUE, 500), "mean", 0, 88),
    "difference of stds, lognormal, 500 against 50": regime(
        arms(LOGNORMAL, 500, LOGNORMAL, 50), "std", 0, 87
    ),
    "function: std of 30 exponentials": regime(rows(EXPONENTIAL, 30), own_std, 1, 89),
    "function: Gini of 200 lognormals (sigma 1.5)": regime(
        rows(HEAVY, 200), own_gini, 2 * ndtr(1.5 / np.sqrt(2)) - 1, 89
    ),
    "slope of 50 rows, lognormal leverage": regime(line(LOGNORMAL, 50, 1, np.sqrt), SLOPE, 1),
    "40 clusters, one holds half the rows": regime(clusters([390] + [10] * 39), "mean", 0, 92),
    "2 treated clusters against 30": regime(clusters([20] * 32, treated=2), "mean", 0, 88),
    "paired contrast, 30 strata of 2 clusters": regime(paired_in_strata(30, 2), "mean", 0, 93),
    "AR(1) mean, φ = 0.95, n = 500": in_blocks(
        rows(autoregressive(0.95, NORMAL), 500), "mean", 0, 92
    ),
    "AR(1) mean, φ = 0.95, n = 100": in_blocks(rows(autoregressive(0.95, NORMAL), 100), "mean", 0),
    "skew of 50 exponentials": regime(rows(EXPONENTIAL, 50), "skew", 2),
    "function: the same skew": regime(rows(EXPONENTIAL, 50), own_skew, 2),
    "AUC of 0.85, 8 positives in 400 rows": regime(scored(8, 392, 0.85), AUC, 0.85),
    "AUC of 0.95, 15 positives in 200 rows": regime(scored(15, 185, 0.95), AUC, 0.95),
    "average precision, 10 positives in 400 rows": regime(
        scored(10, 390, 0.9), AP, average_precision(0.025, 0.9)
    ),
    "recall of 0.9, 15 positives expected": regime(
        classified(300, 0.05, 0.9, 0.9), metrics.recall("y", "x"), 0.9
    ),
    "F1, 8 positives expected": regime(classified(400, 0.02, 0.7, 0.99), F1, 0.028 / 0.0438),
    "balanced accuracy, 10 positives expected": regime(
        classified(200, 0.05, 0.85, 0.9), metrics.balanced_accuracy("y", "x"), 0.875
    ),
    "formula: CV of 30 exponentials": regime(rows(EXPONENTIAL, 30), X.std() / X.mean(), 1),
    "formula: mean over median of 40 lognormals": regime(
        rows(LOGNORMAL, 40), X.mean() / X.median(), np.exp(0.5)
    ),
    "formula: 0.95 quantile of 40 logarithms": regime(
        rows(LOGNORMAL, 40), np.log(X).quantile(0.95), ndtri(0.95)
    ),
}
SOUND = {
    "mean of 40 normals": regime(rows(NORMAL, 40), "mean", 0),
    "10% rate in 400 rows": regime(rows(rate(0.1), 400), "mean", 0.1),
    "mean of 100 exponentials": regime(rows(EXPONENTIAL, 100), "mean", 1),
    "std of 200 normals": regime(rows(NORMAL, 200), "std", 1),
    "correlation of 100 normals": regime(line(NORMAL, 100, 0.75), CORR, 0.6),
    "function: median of 50 normals": regime(rows(NORMAL, 50), own_median, 0),
    "A/A, 20 against 20 normals": regime(arms(NORMAL, 20, NORMAL, 20), "mean", 0),
    "50 clusters of 10": regime(clusters([10] * 50), "mean", 0),
    "AR(1) mean, φ = 0.5, n = 1,000": in_blocks(rows(autoregressive(0.5, NORMAL), 1000), "mean", 0),
    "AUC of 0.75, 100 positives in 300 rows": regime(scored(100, 200, 0.75), AUC, 0.75),
}

# These were fixed before the tuning.
HELD_OUT = {
    "rate, 2,000 rows, 2.5 events expected": regime(rows(rate(0.00125), 2000), "mean", 0.00125),
    "97% rate in 60 rows": regime(rows(rate(0.97), 60), "mean", 0.97),
    "2% rate in 300 rows, lognormal weights": regime(
        rows(rate(0.02), 300, LOGNORMAL), "mean", 0.02
    ),
    "3% rate in 30 clusters of 10": regime(
        clusters([10] * 30, then=lambda x: 1.0 * (ndtr(x) < 0.03)), "mean", 0.03
    ),
    "1% rates A/A, 200 against 2,000": regime(arms(rate(0.01), 200, rate(0.01), 2000), "mean", 0),
    "ratio of rates, 5 against 2 events expected": ratio_of(
        arms(rate(0.005), 1000, rate(0.002), 1000), "mean", 2.5
    ),
    "0.95 quantile of 20 clusters of 5": regime(
        clusters([5] * 20, then=np.exp), stats.quantile(0.95), scipy.stats.lognorm(1).ppf(0.95)
    ),
    "0.02 quantile of 80 weighted t(4)": regime(
        rows(law(scipy.stats.t(4)), 80, GAMMA), stats.quantile(0.02), scipy.stats.t(4).ppf(0.02)
    ),
    "claims A/A, 300 against 3,000": regime(arms(CLAIMS, 300, CLAIMS, 3000), "mean", 0),
    "ratio of Pareto(3) means, 40 against 200": ratio_of(arms(PARETO, 40, PARETO, 200), "mean", 1),
    "ratio of gamma variances, 25 against 100": ratio_of(arms(GAMMA, 25, GAMMA, 100), "var", 1),
    "difference of lognormal medians, 15 against 60": regime(
        arms(LOGNORMAL, 15, LOGNORMAL, 60), "median", 0
    ),
    "function: CV of 25 gammas": regime(rows(GAMMA, 25), own_cv, np.sqrt(0.5)),
    "function: Theil index of 60 exponentials": regime(
        rows(EXPONENTIAL, 60), own_theil, digamma(2)
    ),
    "25 clusters, sizes as 1/rank": regime(clusters(200 // np.arange(1, 26)), "mean", 0),
    "8 clusters of skewed rows": regime(clusters([15] * 8, then=np.exp), "mean", np.exp(0.5)),
    "4 treated clusters against 12": regime(clusters([10] * 16, treated=4), "mean", 0),
    "mean in 20 strata of 3 gammas": regime(rows(GAMMA, 60, strata=np.arange(60) // 3), "mean", 2),
    "AR(1) mean, φ = 0.8, n = 200, skewed shocks": in_blocks(
        rows(autoregressive(0.8, EXPONENTIAL), 200), "mean", 5
    ),
    "AR(1) mean, φ = 0.9, n = 1,000, blocks of 5": regime(
        rows(autoregressive(0.9, NORMAL), 1000), "mean", 0, block=5
    ),
    "std of 1,500 GARCH returns": in_blocks(rows(garch, 1500), "std", 1),
    "kurtosis of 100 Laplace rows": regime(rows(law(scipy.stats.laplace()), 100), "kurt", 3),
}
HELD_OUT_SOUND = {
    "mean of 60 uniforms": regime(rows(law(scipy.stats.uniform()), 60), "mean", 0.5),
    "mean of 300 gammas": regime(rows(GAMMA, 300), "mean", 2),
    "median of 60 lognormals": regime(rows(LOGNORMAL, 60), "median", 1),
    "0.9 quantile of 300 normals": regime(
        rows(NORMAL, 300), stats.quantile(0.9), scipy.stats.norm.ppf(0.9)
    ),
    "slope of 150 normals": regime(line(NORMAL, 150, 1), SLOPE, 1),
    "function: CV of 300 uniforms": regime(
        rows(law(scipy.stats.uniform()), 300), own_cv, np.sqrt(1 / 3)
    ),
    "5% rates A/A, 1,000 against 1,000": regime(
        arms(rate(0.05), 1000, rate(0.05), 1000), "mean", 0
    ),
    "A/A, 100 against 300 gammas": regime(arms(GAMMA, 100, GAMMA, 300), "mean", 0),
    "30 treated clusters against 30": regime(clusters([8] * 60, treated=30), "mean", 0),
}

# These were fixed before the last of the tuning, and run once, after it.
WEIBULL, T5 = law(scipy.stats.weibull_min(0.7)), law(scipy.stats.t(5))
TIPS = sparse(0.04, LOGNORMAL)
UNSEEN = {
    "rate, 150 rows, 1.5 events expected": regime(rows(rate(0.01), 150), "mean", 0.01),
    "ratio of rates, 3 against 6 events expected": ratio_of(
        arms(rate(0.01), 300, rate(0.004), 1500), "mean", 2.5
    ),
    "Poisson counts, 200 rows, 4 events expected": regime(
        rows(law(scipy.stats.poisson(0.02)), 200), "mean", 0.02
    ),
    "0.98 quantile of 60 weighted Weibulls": regime(
        rows(WEIBULL, 60, GAMMA), stats.quantile(0.98), scipy.stats.weibull_min(0.7).ppf(0.98)
    ),
    "tips A/A, 250 against 1,500": regime(arms(TIPS, 250, TIPS, 1500), "mean", 0),
    "ratio of Weibull stds, 40 against 150": ratio_of(arms(WEIBULL, 40, WEIBULL, 150), "std", 1),
    "mean of 80 gammas, lognormal weights": regime(rows(GAMMA, 80, LOGNORMAL), "mean", 2),
    "function: std of 40 t(5)": regime(rows(T5, 40), own_std, np.sqrt(5 / 3)),
    "function: Gini of 50 Weibulls": regime(rows(WEIBULL, 50), own_gini, 1 - 2 ** (-1 / 0.7)),
    "formula: variance over mean of 50 gammas": regime(rows(GAMMA, 50), X.var() / X.mean(), 1),
    "formula: 0.9 over 0.1 quantile of 60 lognormals": regime(
        rows(LOGNORMAL, 60), X.quantile(0.9) / X.quantile(0.1), np.exp(2 * ndtri(0.9))
    ),
    "AUC of 0.9, 6 positives of wider spread in 150 rows": regime(scored(6, 144, 0.9, 2), AUC, 0.9),
    "AUC of 0.7, 12 positives in 600 rows": regime(scored(12, 588, 0.7), AUC, 0.7),
    "precision of 0.8, 10 predictions expected": regime(
        classified(250, 0.08, 0.4, 1 - 0.008 / 0.92), metrics.precision("y", "x"), 0.8
    ),
    "F1 of 0.9, 12 positives expected": regime(classified(120, 0.1, 0.9, 1 - 0.01 / 0.9), F1, 0.9),
    "RMSE of 40 t(5) errors": regime(rows(T5, 40, y=0.0), metrics.rmse("y", "x"), np.sqrt(5 / 3)),
    "15 clusters, two hold half the rows": regime(clusters([65] * 2 + [10] * 13), "mean", 0),
    "3 treated clusters against 20": regime(clusters([12] * 23, treated=3), "mean", 0),
    "paired contrast, 8 strata of 3 clusters": regime(paired_in_strata(8, 3), "mean", 0),
    "AR(1) mean, φ = 0.9, n = 300, t(5) shocks": in_blocks(
        rows(autoregressive(0.9, T5), 300), "mean", 0
    ),
    "AR(1) median, φ = 0.8, n = 400": in_blocks(
        rows(autoregressive(0.8, NORMAL), 400), "median", 0
    ),
    "skew of 80 gammas": regime(rows(GAMMA, 80), "skew", np.sqrt(2)),
}
UNSEEN_SOUND = {
    "mean of 80 t(5)": regime(rows(T5, 80), "mean", 0),
    "30% rate in 100 rows": regime(rows(rate(0.3), 100), "mean", 0.3),
    "formula: mean over std of 250 normals": regime(rows(NORMAL, 250), X.mean() / X.std(), 0),
    "F1 of 0.8 in 500 rows": regime(classified(500, 0.5, 0.8, 0.8), F1, 0.8),
    "ratio of gamma means, 150 against 150": ratio_of(arms(GAMMA, 150, GAMMA, 150), "mean", 1),
}
