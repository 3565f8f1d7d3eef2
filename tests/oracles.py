"""Slow, plain versions of the statistics and formulas, which share no code with the package."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import kendalltau

from pdboot import stats

# For tests of something else on a few rows. Any earlier code of the note column still warns.
may_be_unstable = pytest.mark.filterwarnings(r"ignore:.* have a note.\s+unstable")

# Statistics of columns x and y under weights w.


def mean(x, y, w):
    return w @ x / w.sum()


def total(x, y, w):
    return w @ x


def _moment(x, w, order):
    return mean((x - mean(x, None, w)) ** order, None, w)


def cov(x, y, w):
    n = np.count_nonzero(w)
    return mean((x - mean(x, None, w)) * (y - mean(y, None, w)), None, w) * n / (n - 1)


def var(x, y, w):
    return cov(x, x, w)


def std(x, y, w):
    return np.sqrt(var(x, y, w))


def skew(x, y, w):
    n = np.count_nonzero(w)
    return _moment(x, w, 3) / _moment(x, w, 2) ** 1.5 * np.sqrt(n * (n - 1)) / (n - 2)


def kurt(x, y, w):
    n = np.count_nonzero(w)
    excess = _moment(x, w, 4) / _moment(x, w, 2) ** 2 - 3
    return ((n + 1) * excess + 6) * (n - 1) / ((n - 2) * (n - 3))


def corr(x, y, w):
    return cov(x, y, w) / np.sqrt(cov(x, x, w) * cov(y, y, w))


def slope(x, y, w):
    return cov(x, y, w) / cov(x, x, w)


def ratio(x, y, w):
    return (w @ x) / (w @ y)


def gini(x, y, w):
    return (w * x) @ (2 * _mid_ranks(x, w) / w.sum() - 1) / (w @ x)


def _mid_ranks(x, w):
    level = np.unique(x, return_inverse=True)[1]
    tied = np.bincount(level, w)
    return (np.cumsum(tied) - tied / 2)[level]


def spearman(x, y, w):
    return corr(_mid_ranks(x, w), _mid_ranks(y, w), w)


def _window_mean(x, w, low, high):
    """The mean of the weighted quantile function between two probabilities."""
    order = np.argsort(x)
    edges = np.append(0, np.cumsum(w[order])) / w.sum()
    return np.diff(np.clip(edges, low, high)) @ x[order] / (high - low)


def quantile(q):
    def statistic(x, y, w):
        n = np.count_nonzero(w)
        return _window_mean(x, w, (n - 1) * q / n, ((n - 1) * q + 1) / n)

    return statistic


def trimmed_mean(proportion):
    def statistic(x, y, w):
        n = np.count_nonzero(w)
        cut = int(n * proportion) / n
        return _window_mean(x, w, cut, 1 - cut)

    return statistic


def shortfall(share):
    return lambda x, y, w: _window_mean(x, w, 0, share)


def sem(x, y, w):
    return std(x, y, w) / np.sqrt(np.count_nonzero(w))


def mad(x, y, w):
    return quantile(0.5)(np.abs(x - quantile(0.5)(x, y, w)), y, w)


def kendall(x, y, w):
    if len(x) > 50 and not np.ptp(w):
        return kendalltau(x, y).statistic
    a, b = np.sign(x[:, None] - x), np.sign(y[:, None] - y)
    return w @ (a * b) @ w / np.sqrt((w @ a**2 @ w) * (w @ b**2 @ w))


# name: (what the package is given, the plain version)
OF_ONE = {
    "mean": ("mean", mean),
    "sum": ("sum", total),
    "var": ("var", var),
    "std": ("std", std),
    "skew": ("skew", skew),
    "kurt": ("kurt", kurt),
    "median": ("median", quantile(0.5)),
    "min": ("min", lambda x, y, w: x[w > 0].min()),
    "max": ("max", lambda x, y, w: x[w > 0].max()),
    "gini": ("gini", gini),
    "quantile": (stats.quantile(0.83), quantile(0.83)),
    "trimmed_mean": (stats.trimmed_mean(0.2), trimmed_mean(0.2)),
    "expected_shortfall": (stats.expected_shortfall(0.3), shortfall(0.3)),
    "sem": ("sem", sem),
    "iqr": ("iqr", lambda *rows: quantile(0.75)(*rows) - quantile(0.25)(*rows)),
    "mad": ("mad", mad),
    "cv": ("cv", lambda *rows: std(*rows) / mean(*rows)),
}
OF_TWO = {
    "cov": (stats.cov("x", "y"), cov),
    "corr": (stats.corr("x", "y"), corr),
    "slope": (stats.slope("x", "y"), slope),
    "ratio": (stats.ratio("x", "y"), ratio),
    "spearman": (stats.corr("x", "y", method="spearman"), spearman),
    "kendall": (stats.corr("x", "y", method="kendall"), kendall),
}
BUILT_INS = OF_ONE | OF_TWO
MOMENTS = [
    "mean",
    "sum",
    "var",
    "std",
    "skew",
    "kurt",
    "cov",
    "corr",
    "slope",
    "ratio",
    "sem",
    "cv",
]


def request(name):
    """The argument of ``agg`` or ``fit`` that gives one row, on a frame from ``sample``."""
    stat = BUILT_INS[name][0]
    return stat if name in OF_TWO else {"x": stat}


def sample(n, seed=0, ties=False):
    """Skewed, correlated, positive columns x and y."""
    rng = np.random.RandomState(seed)  # its stream is frozen across NumPy versions
    x = 1 + rng.gamma(2, 2, n)
    y = 1 + x / 2 + rng.gamma(3, 1, n)
    frame = pd.DataFrame({"x": x, "y": y})
    return frame.round() if ties else frame


def arrays(frame, weights=None):
    w = np.ones(len(frame)) if weights is None else frame[weights].to_numpy(float)
    return frame["x"].to_numpy(), frame["y"].to_numpy(), w


# Resampling by brute force.


def on_rows(statistic, data, row_sets):
    return np.array([statistic(*(column[rows] for column in data)) for rows in row_sets])


def leave_one_out(statistic, data, units=None, strata=None, reweight=False, only=None):
    """The statistic without each unit, in sorted order of the units' labels.

    With ``reweight``, the rest of the unit's stratum makes up for it, as in survey's JKn.
    """
    x, y, w = data
    units = np.arange(len(x)) if units is None else np.asarray(units)
    strata = np.zeros(len(x)) if strata is None else np.asarray(strata)
    values = []
    for unit in np.unique(units) if only is None else only:
        keep = units != unit
        weights = w
        if reweight:
            peers = strata == strata[~keep][0]
            m = len(np.unique(units[peers]))
            weights = np.where(peers, w * m / (m - 1), w)
        values.append(statistic(x[keep], y[keep], weights[keep]))
    return np.array(values)


def jackknife_se(values):
    return np.sqrt((len(values) - 1) * np.var(values))


def acceleration(*strata):
    """From the leave-one-out values of each stratum or independent group."""
    influence = np.concatenate([(len(v) - 1) / len(v) * (v.mean() - v) for v in strata])
    return (influence**3).sum() / (6 * (influence**2).sum() ** 1.5)


def derivatives(statistic, data, step=1e-4):
    """First and second derivatives as weight moves towards each row."""
    x, y, w = data
    n = len(x)
    up, down = (
        np.array([statistic(x, y, w * (1 - e + e * n * row)) for row in np.eye(n)])
        for e in (step, -step)
    )
    return (up - down) / (2 * step), (up - 2 * statistic(x, y, w) + down) / step**2


def delta_se(statistic, data):
    first = derivatives(statistic, data, step=1e-5)[0]
    return np.sqrt(first @ first) / len(first)


def deleted_spreads(replicates, row_sets, units):
    """The sd of the replicates whose resample lacks each unit; ``units`` labels the rows."""
    units = np.unique(units, return_inverse=True)[1]
    absent = np.ones((len(replicates), units.max() + 1), bool)
    for lacks, rows in zip(absent, row_sets, strict=True):
        lacks[units[rows]] = False
    return np.array([replicates[lacks].std(ddof=1) for lacks in absent.T])


# Intervals.


def order_quantile(values, p):
    """The order statistic of rank (B + 1) p, interpolated on the normal scale as in R's boot."""
    ranks = np.arange(1, len(values) + 1) / (len(values) + 1)
    return np.interp(ndtri(p), ndtri(ranks), np.sort(values))


def share_below(values, point, axis=None):
    tied = np.isclose(values, point, rtol=1e-12, atol=0)
    return np.where(tied, 0.5, values < point).mean(axis=axis)


def tails(level):
    return np.array([(1 - level) / 2, (1 + level) / 2])


def bca_levels(replicates, estimate, a, p):
    z0 = ndtri(share_below(replicates, estimate))
    z = z0 + ndtri(p)
    return ndtr(z0 + z / (1 - a * z))


def interval(method, replicates, estimate, a=0.0, level=0.95):
    p = tails(level)
    if method == "normal":
        return estimate + ndtri(p) * replicates.std(ddof=1)
    if method == "basic":
        return 2 * estimate - order_quantile(replicates, p[::-1])
    if method != "percentile":
        p = bca_levels(replicates, estimate, {"bc": 0.0, "bca": a}[method], p)
    return order_quantile(replicates, p)


def student_interval(replicates, errors, estimate, se, level=0.95):
    return estimate - order_quantile((replicates - estimate) / errors, tails(level)[::-1]) * se


def abc_interval(statistic, data, level=0.95):
    """DiCiccio and Efron (1992), by finite differences."""
    x, y, w = data
    n, step = len(x), 1e-3
    first, second = derivatives(statistic, data)
    se = np.sqrt(first @ first) / n
    a = (first**3).sum() / (6 * (first @ first) ** 1.5)

    def along(distance):
        return statistic(x, y, w * (1 + distance * first / (n * se)))

    curvature = (along(step) - 2 * along(0) + along(-step)) / (2 * se * step**2)
    z = a + curvature - second.sum() / (2 * n * n * se) + ndtri(tails(level))
    return np.array([along(distance) for distance in z / (1 - a * z) ** 2])


# Reading tables.


def row(table):
    assert len(table) == 1
    return table.iloc[0]


def bounds(table):
    """(low, high) of a table with one row, or a row of them per row of a longer one."""
    return table[["ci_low", "ci_high"]].to_numpy(float).squeeze()


def column(fit):
    """The replicates of a fit with one estimate."""
    assert fit.replicates.shape[1] == 1
    return fit.replicates.to_numpy()[:, 0]


def notes(table):
    return set(";".join(table["note"]).split(";")) - {""}


def coverage(table, truth):
    return ((table["ci_low"] <= truth) & (truth <= table["ci_high"])).mean()


def assert_same_numbers(left, right, rtol=1e-8, skip=()):
    """Two tables agree in every float column, whatever their labels."""
    names = [name for name in left.select_dtypes(float) if name not in skip]
    assert {"estimate", "ci_low", "ci_high"} <= set(names)
    for name in names:
        np.testing.assert_allclose(left[name], right[name], rtol=rtol, atol=rtol, err_msg=name)
