"""Statistics that take parameters or read two columns.

Pass them wherever a statistic's name goes: to ``agg``, ``fit`` or ``contrast``. Arithmetic on them
gives an expression, as in ``quantile(0.9) / quantile(0.1)``.
"""

import dataclasses as _dataclasses
from collections.abc import Callable as _Callable
from collections.abc import Hashable as _Hashable
from typing import Any as _Any

from pdboot._statistics import base as _base
from pdboot._statistics import functions as _functions
from pdboot._statistics import registry as _registry
from pdboot._statistics.expressions import builder as _builder
from pdboot._statistics.models import records as _models

__all__ = [
    "corr",
    "cov",
    "expected_shortfall",
    "logit",
    "ols",
    "poisson",
    "quantile",
    "ratio",
    "rows",
    "slope",
    "trimmed_mean",
]


def quantile(q: float) -> _base.Statistic:
    """The quantile at ``q``, from 0 to 1, interpolated linearly as in pandas.

    Examples
    --------
    >>> import pdboot
    >>> mass = pdboot.datasets.penguins()["body_mass_g"]
    >>> mass.boot.agg(pdboot.stats.quantile(0.9), rng=0)[["statistic", "estimate"]]
           statistic  estimate
    0  quantile(0.9)    5400.0
    """
    return _registry.made("quantile", _builder.share("q", q))


def expected_shortfall(q: float) -> _base.Statistic:
    """The mean of the lowest share ``q`` of the values. A row that straddles it counts in part.

    For the highest share of losses, negate the column and the result.

    Examples
    --------
    >>> import pdboot
    >>> flow = pdboot.datasets.nile()["flow"]
    >>> flow.jack.agg(pdboot.stats.expected_shortfall(0.5))[["statistic", "estimate"]]
                      statistic  estimate
    0  expected_shortfall(0.5)      782.0
    """
    if not (q := _builder.share("q", q)):
        raise ValueError("q must be above 0, such as 0.05; for the lowest value use 'min'")
    return _registry.made("expected_shortfall", q)


def trimmed_mean(proportion: float) -> _base.Statistic:
    """The mean without the smallest and largest values, as ``scipy.stats.trim_mean``.

    ``proportion``, from 0 to below 0.5, is the share cut from each end, rounded down to whole rows.

    Examples
    --------
    >>> import pdboot
    >>> hours = pdboot.datasets.aircondit()["hours"]
    >>> hours.jack.agg(pdboot.stats.trimmed_mean(0.25))[["statistic", "estimate"]]
                statistic   estimate
    0  trimmed_mean(0.25)  72.5
    """
    proportion = _builder.number("proportion", proportion)
    if not 0 <= proportion < 0.5:
        raise ValueError(
            f"proportion must be at least 0 and below 0.5, got {proportion:g}; "
            "to cut 10% from each end pass 0.1"
        )
    return _registry.made("trimmed_mean", proportion)


def corr(x: _Hashable, y: _Hashable, method: str = "pearson") -> _base.Statistic:
    """The correlation of the columns labelled ``x`` and ``y``.

    ``method`` is ``"pearson"``, which the table calls ``corr``, ``"spearman"``, or
    ``"kendall"`` for tau-b.

    Examples
    --------
    >>> import pdboot
    >>> rho = pdboot.stats.corr("baseline", "oneyear", method="spearman")
    >>> pdboot.datasets.cd4().jack.agg(rho)[["column", "statistic", "n"]]
                  column statistic   n
    0  baseline, oneyear  spearman  20
    """
    method = _builder.correlation(method)
    return _of_columns("corr" if method == "pearson" else method, x, y)


def cov(x: _Hashable, y: _Hashable) -> _base.Statistic:
    """The covariance of the columns labelled ``x`` and ``y``, with divisor n - 1.

    Examples
    --------
    >>> import pdboot
    >>> pdboot.datasets.cd4().jack.agg(pdboot.stats.cov("baseline", "oneyear"))["estimate"]
    0    0.679964
    Name: estimate, dtype: float64
    """
    return _of_columns("cov", x, y)


def ratio(numerator: _Hashable, denominator: _Hashable) -> _base.Statistic:
    """The sum of the column labelled ``numerator`` over the sum of ``denominator``.

    Examples
    --------
    >>> import pdboot
    >>> pdboot.datasets.city().jack.agg(pdboot.stats.ratio("x", "u"))[["estimate", "se"]].round(3)
       estimate     se
    0      1.52  0.195
    """
    return _of_columns("ratio", numerator, denominator)


def slope(x: _Hashable, y: _Hashable) -> _base.Statistic:
    """The least-squares slope of the column labelled ``y`` on ``x``, with an intercept.

    Examples
    --------
    >>> import pdboot
    >>> pdboot.datasets.cd4().jack.agg(pdboot.stats.slope("baseline", "oneyear"))["estimate"]
    0    1.03486
    Name: estimate, dtype: float64
    """
    return _of_columns("slope", x, y)


def ols(formula: str) -> _base.Statistic:
    """The least-squares coefficients of a ``formula`` as in statsmodels, with a row per term.

    Examples
    --------
    >>> import pdboot
    >>> fit = pdboot.datasets.cd4().jack.fit(pdboot.stats.ols("oneyear ~ baseline"))
    >>> fit.summary()[["column", "estimate", "se"]].round(2)
          column  estimate    se
    0  Intercept      0.69  0.56
    1   baseline      1.03  0.16
    """
    return _model("ols", formula)


def logit(formula: str) -> _base.Statistic:
    """The coefficients of a logistic regression, whose ``formula`` has a response from 0 to 1.

    Examples
    --------
    >>> import pdboot
    >>> model = pdboot.stats.logit("I(sex == 'male') ~ bill_depth_mm")
    >>> pdboot.datasets.penguins().jack.agg(model)["estimate"].round(2).tolist()
    [-7.23, 0.42]
    """
    return _model("logit", formula)


def poisson(formula: str) -> _base.Statistic:
    """The coefficients of a Poisson regression. Its ``formula`` may hold ``offset(np.log(time))``.

    Examples
    --------
    >>> import pdboot
    >>> model = pdboot.stats.poisson("x ~ offset(np.log(u))")
    >>> pdboot.datasets.city().jack.agg(model)["estimate"].round(2).tolist()
    [0.42]
    """
    return _model("poisson", formula)


def _model(kind: str, formula: str) -> _base.Statistic:
    read = _models.parsed(formula)
    columns = dict.fromkeys([*_models.names_in(read.lhs), *_models.names_in(read.rhs)])
    if not columns:
        raise ValueError(f"the formula {formula!r} names no column; write it as 'y ~ x'")
    return _dataclasses.replace(_registry.made("model", kind, formula), columns=tuple(columns))


def rows(func: _Callable[..., _Any]) -> _base.Statistic:
    """A function of whole rows, as ``apply`` takes, for use in ``fit``, ``contrast`` or a list.

    ``func`` gets each resample as the pandas object, missing values included. It may return a
    number, tuple, array, dict or Series.

    Examples
    --------
    >>> import pdboot
    >>> def gain(d):
    ...     return (d["oneyear"] - d["baseline"]).mean()
    >>> pdboot.datasets.cd4().jack.agg(pdboot.stats.rows(gain))[["statistic", "estimate"]]
      statistic  estimate
    0      gain     0.805
    """
    if not callable(func):
        raise TypeError(f"func must be a function, got {func!r}; pass a statistic's name to agg")
    return _functions.of_function(func, whole_rows=True)


def _of_columns(name: str, *columns: _Hashable) -> _base.Statistic:
    for column in columns:
        if not isinstance(_builder.expression_of(column), _Hashable):
            raise TypeError(
                f"{name} takes two column labels, got a {type(column).__name__}; "
                "put both columns in one frame and pass their labels"
            )
    return _dataclasses.replace(_registry.made(name), columns=columns)
