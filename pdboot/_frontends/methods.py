"""The methods of ``.boot`` and ``.jack``, written once for pandas, xarray and Dask."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from typing import Any, ClassVar

from pdboot import stats
from pdboot._frontends import families, specs
from pdboot._frontends.documentation import documented
from pdboot._pipeline import checks, combinations
from pdboot._pipeline.options import OF_PERMUTATIONS, OPTIONS, Option, Options, is_misspelt, parse
from pdboot._statistics.expressions.builder import CORRELATIONS

_SHORTHAND = """{summary}

Examples
--------
>>> import pdboot
>>> pdboot.datasets.nile()["flow"].boot.{call}["estimate"].round(2).tolist()
[{estimate}]"""


def _shorthand(call: str, estimate: float, meaning: str, caution: str = "") -> Callable[..., Any]:
    """The method for a statistic without parameters. ``call`` and ``estimate`` are its example."""
    name = call.partition("(")[0]

    def method(self: "Accessor", **options: Any) -> Any:
        return self.agg(name, **options)

    summary = f'{meaning}; short for ``agg("{name}")``.\n\n{caution}'.strip()
    method.__doc__ = _SHORTHAND.format(summary=summary, call=call, estimate=estimate)
    method.__name__, method.__qualname__ = name, f"Accessor.{name}"
    return method


class Accessor(ABC):
    """Holds only the object. A library's subclass supplies the three abstract methods."""

    _resampler: ClassVar[str]
    _extra: ClassVar[dict[str, Option]] = {}  # options that the subclass's three methods take

    def __init__(self, obj: Any) -> None:
        self._obj = obj

    def __init_subclass__(cls, resampler: str | None = None) -> None:
        if resampler is not None:
            cls._resampler = resampler
            for name in dir(cls):
                if not name.startswith("_"):
                    setattr(cls, name, documented(getattr(cls, name), resampler, cls._extra))

    @abstractmethod
    def _agg(self, spec: specs.Spec, options: Options) -> Any: ...

    @abstractmethod
    def _fit(self, spec: specs.Spec, options: Options) -> Any: ...

    @abstractmethod
    def _contrast(self, spec: specs.Spec, options: Options, reference: Any) -> Any: ...

    def _call(
        self, run: Callable[..., Any], stat: Any, keywords: dict[str, Any], **fixed: Any
    ) -> Any:
        extra = {name: keywords.pop(name) for name in self._extra if name in keywords}
        arguments = keywords.pop("args", ()), keywords.pop("kwargs", None)
        named = self._named(keywords | extra, alone=stat is None)
        keywords = {name: value for name, value in keywords.items() if name not in named}
        options = parse(self._resampler, keywords)
        options = dataclasses.replace(options, **fixed) if fixed else options
        spec = specs.parse(stat, named, *arguments)
        combinations.check(options, spec.statistics, for_fit=run == self._fit)
        return run(spec, options.seeded(), **extra)

    def _named(self, keywords: dict[str, Any], alone: bool) -> dict[str, Any]:
        """The keywords that name a statistic. Beside ``stat``, plain text is a mistyped option."""
        named = {}
        for name, value in keywords.items():
            if name == "m" and specs.is_statistic(value, alone):  # far more often a mean's name
                named[name] = value
            elif name in OPTIONS[self._resampler] or name in self._extra:
                if not isinstance(value, tuple) and specs.is_statistic(value, loosely=False):
                    raise TypeError(
                        f"{name} is an option, and takes no expression or statistic; give the "
                        "statistic another name, or pass the option a column's label"
                    )
            elif specs.is_statistic(value, alone and not is_misspelt(name, value, self._resampler)):
                named[name] = value
        return named

    def agg(self, stat: Any = None, *, args: Any = (), kwargs: Any = None, **options: Any) -> Any:
        """Estimates with their bias, standard error and confidence interval.

        Parameters
        ----------
        stat : a statistic, a list of them, or a dict from column to those
            A statistic is a name, an expression of ``pdboot.col``, an object from ``pdboot.stats``
            or ``pdboot.metrics``, or a function. The names are mean, sum, count, median, std, var,
            sem, skew, kurt, min, max, iqr, mad, cv, gini and geometric_mean. A function gets a
            column as a Series, or whole batches as an array if it takes ``axis``. It may return a
            number, tuple, array, dict or Series. As in pandas, keywords name statistics:
            ``name=stat`` or ``name=(column, stat)``.
        args, kwargs : tuple, dict
            Further arguments for the functions.

        Returns
        -------
        DataFrame, or Dataset for xarray
            A row per group, column, statistic, method and level. Anything doubtful has a code in
            ``note``, and raises one ``pdboot.ResamplingWarning`` for the call.

        Examples
        --------
        >>> import pdboot
        >>> mass = pdboot.datasets.penguins().groupby("species")["body_mass_g"]
        >>> table = mass.boot.agg(["mean", "std"])
        >>> table[["species", "statistic", "n", "estimate"]].round().head(3)
             species statistic    n  estimate
        0     Adelie      mean  151    3701.0
        1     Adelie       std  151     459.0
        2  Chinstrap      mean   68    3733.0
        """
        return self._call(self._agg, stat, options | {"args": args, "kwargs": kwargs})

    mean = _shorthand("mean()", 919.35, "The mean of each column")
    sum = _shorthand("sum()", 91935.0, "The sum of each column, for a fixed number of units")
    std = _shorthand("std()", 169.23, "The standard deviation of each column, with divisor n - 1")
    var = _shorthand("var()", 28637.95, "The variance of each column, with divisor n - 1")
    sem = _shorthand("sem()", 16.92, "The standard deviation of each column, over the root of n")
    count = _shorthand("count()", 100.0, "The number of values in each column, or their weight")
    median = _shorthand(
        "median(rng=0)",
        893.5,
        "The median of each column",
        'The delete-1 jackknife is inconsistent for it: use the bootstrap, or ``kind="delete-d"``.',
    )

    def quantile(self, q: float | Iterable[float] = 0.5, **options: Any) -> Any:
        """Quantiles of each column, interpolated linearly as in pandas.

        The delete-1 jackknife is inconsistent for them: use the bootstrap, or ``kind="delete-d"``.

        Parameters
        ----------
        q : float or list, default 0.5
            From 0 to 1.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.nile()["flow"].boot.quantile([0.25, 0.75], rng=0)["estimate"].tolist()
        [798.5, 1032.5]
        """
        shares: Any = q if isinstance(q, Iterable) and not isinstance(q, str) else [q]
        return self.agg([stats.quantile(share) for share in shares], **options)

    def describe(self, percentiles: Iterable[float] | None = None, **options: Any) -> Any:
        """The count, mean, std, min, ``percentiles`` and max of each column, named as in pandas.

        The percentiles are from 0 to 1, and by default the quartiles. The ordinary bootstrap
        fails for an extreme, so the rows of min and max have the note ``nonsmooth``.

        Examples
        --------
        >>> import pdboot, warnings
        >>> with warnings.catch_warnings(action="ignore"):
        ...     pdboot.datasets.nile()["flow"].boot.describe()["statistic"].tolist()
        ['count', 'mean', 'std', 'min', '25%', '50%', '75%', 'max']
        """
        shares = (0.25, 0.5, 0.75) if percentiles is None else percentiles
        by_share = {share: stats.quantile(share) for share in shares}
        named = [
            dataclasses.replace(by_share[q], name=f"{100 * q:.10g}%") for q in sorted(by_share)
        ]
        return self.agg(["count", "mean", "std", "min", *named, "max"], **options)

    def value_counts(self, normalize: bool = False, **options: Any) -> Any:
        """How often each value occurs in each column or, with ``normalize``, its share.

        The values are in order, in a key column ``value``. Every group lists them all, and one
        that a group or a resample lacks counts 0. Missing values are left out.

        Examples
        --------
        >>> import pdboot
        >>> table = pdboot.datasets.penguins()["species"].boot.value_counts(normalize=True)
        >>> table[["value", "statistic", "estimate"]].round(2)
               value   statistic  estimate
        0     Adelie  proportion      0.44
        1  Chinstrap  proportion      0.20
        2     Gentoo  proportion      0.36
        """
        made = functools.partial(families.value_counts, checks.flag("normalize", normalize))
        return self.agg(specs.Spec(made([None]), of_columns=made, of_any_kind=True), **options)

    def corr(self, x: Hashable = None, y: Hashable = None, **options: Any) -> Any:
        """The correlation of columns ``x`` and ``y``; without them, of every pair of columns.

        It is Pearson's, unless ``method`` is ``"spearman"`` or ``"kendall"``. To choose the
        interval as well, pass both in a list, as ``method=["spearman", "auto"]``.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.cd4().boot.corr("baseline", "oneyear")["estimate"].round(3).tolist()
        [0.723]
        """
        given = options.get("method")
        listed = list(given) if isinstance(given, list | tuple) else [given]
        chosen = [own for own in listed if str(own).lower() in CORRELATIONS][:1]
        if chosen:
            options["method"] = [own for own in listed if own is not chosen[0]]
            options = {name: own for name, own in options.items() if name != "method" or own}
        return self._of_pairs(stats.corr(x, y, *(str(own).lower() for own in chosen)), options)

    def cov(self, x: Hashable = None, y: Hashable = None, **options: Any) -> Any:
        """The covariance of columns ``x`` and ``y``; without them, of every pair of columns.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.cd4().boot.cov()[["column", "estimate"]].round(2)
                      column  estimate
        0  baseline, oneyear      0.68
        """
        return self._of_pairs(stats.cov(x, y), options)

    def _of_pairs(self, statistic: Any, options: dict[str, Any]) -> Any:
        if statistic.columns != (None, None):
            return self.agg(statistic, **options)
        made = functools.partial(families.pairs, statistic)
        return self.agg(specs.Spec([statistic], of_columns=made), **options)

    def ratio(self, numerator: Hashable, denominator: Hashable, **options: Any) -> Any:
        """The sum of the column labelled ``numerator`` over the sum of ``denominator``.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.city().boot.ratio("x", "u")["estimate"].round(2).tolist()
        [1.52]
        """
        return self.agg(stats.ratio(numerator, denominator), **options)

    def ols(self, formula: str, **options: Any) -> Any:
        """Least-squares coefficients, with a row for each term in ``column``.

        Parameters
        ----------
        formula : str
            As in statsmodels, such as ``"y ~ x + C(kind)"``. With few clusters, pass
            ``scheme="wild"``.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.cd4().boot.ols("oneyear ~ baseline", method="auto")["column"].tolist()
        ['Intercept', 'baseline']
        """
        return self.agg(stats.ols(formula), **options)

    def logit(self, formula: str, **options: Any) -> Any:
        """Logistic regression coefficients, with a row for each term in ``column``.

        Parameters
        ----------
        formula : str
            As in statsmodels. The response is boolean, or from 0 to 1.

        Examples
        --------
        >>> import pdboot
        >>> table = pdboot.datasets.penguins().boot.logit("I(sex == 'male') ~ bill_depth_mm")
        >>> table["estimate"].round(2).tolist()
        [-7.23, 0.42]
        """
        return self.agg(stats.logit(formula), **options)

    def poisson(self, formula: str, **options: Any) -> Any:
        """Poisson regression coefficients, with a row for each term in ``column``.

        Parameters
        ----------
        formula : str
            As in statsmodels. For an exposure, add the term ``offset(np.log(exposure))``.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.nile().boot.poisson("flow ~ 1")["estimate"].round(2).tolist()
        [6.82]
        """
        return self.agg(stats.poisson(formula), **options)

    def apply(
        self, func: Callable[..., Any], *, args: Any = (), kwargs: Any = None, **options: Any
    ) -> Any:
        """Resample whole rows for a function of them, such as a model fit.

        Parameters
        ----------
        func : function
            Gets each resample as the pandas object, with its missing values and without the group
            keys. A column named as ``cluster`` is numbered afresh, so a cluster drawn twice has
            two ids. It may return a number, tuple, array, dict or Series.
        args, kwargs : tuple, dict
            Further arguments for it.

        Examples
        --------
        >>> import pdboot
        >>> def gain(d):
        ...     return {"gain": (d["oneyear"] - d["baseline"]).mean()}
        >>> pdboot.datasets.cd4().boot.apply(gain, n_resamples=999, rng=0)[["column", "estimate"]]
          column  estimate
        0   gain     0.805
        """
        stat = func if specs.is_statistic(func, loosely=False) else stats.rows(func)
        return self.agg(stat, args=args, kwargs=kwargs, **options)

    def fit(self, stat: Any = None, **options: Any) -> Any:
        """Resample and keep the replicates, to summarise in several ways, inspect or plot.

        It takes ``stat``, or named statistics, as ``agg`` does, and returns a ``BootstrapFit`` or
        ``JackknifeFit`` whose ``summary()`` is what ``agg`` returns.

        Examples
        --------
        >>> import pdboot
        >>> fit = pdboot.datasets.nile()["flow"].boot.fit("mean")
        >>> fit.summary(confidence_level=[0.8, 0.9])["ci_level"].tolist()
        [0.8, 0.9]
        """
        return self._call(self._fit, stat, options)

    def contrast(
        self,
        stat: Any,
        reference: Any,
        *,
        kind: str = "difference",
        simultaneous: bool | str = False,
        paired: bool | None = None,
        **options: Any,
    ) -> Any:
        """Compare each group with a reference group.

        Groups are resampled independently, unless a ``cluster`` has rows in several of them:
        then the comparison is paired. The result is that of ``agg`` without the reference's own
        row, plus ``reference`` and ``p_value``; ``n`` counts the rows of both groups.

        Parameters
        ----------
        stat : as in ``agg``
        reference : group label, or dict from key to label
            With several keys, a dict such as ``{"arm": "control"}`` compares within the others.
        kind : {"difference", "ratio"}
            The group's statistic less, or over, the reference's.
        simultaneous : bool or "all", default False
            True makes the intervals and p-values hold for all groups at once, for each column,
            statistic and reference. ``"all"`` makes them hold for the whole table.
        paired : bool, optional
            Overrides what the ``cluster`` labels imply. ``attrs`` says which it was.

        Examples
        --------
        >>> import pdboot
        >>> mass = pdboot.datasets.penguins().groupby("species")["body_mass_g"]
        >>> mass.boot.contrast("mean", "Chinstrap", kind="ratio", method="normal")["estimate"]
        0    0.991314
        1    1.359736
        Name: estimate, dtype: float64
        """
        contrast = checks.choice("difference", "ratio")("kind", kind)
        options |= {"simultaneous": simultaneous}
        return self._compare(stat, reference, paired, options, contrast=contrast)

    def _compare(
        self, stat: Any, reference: Any, paired: Any, options: dict[str, Any], **fixed: Any
    ) -> Any:
        paired = None if paired is None else checks.flag("paired", paired)
        run = functools.partial(self._contrast, reference=reference)
        return self._call(run, stat, options, paired=paired, **fixed)


class Permuting(Accessor):
    """What only ``.boot`` has."""

    def permutation_test(
        self,
        stat: Any,
        reference: Any,
        *,
        simultaneous: bool | str = False,
        paired: bool | None = None,
        studentize: bool = True,
        **options: Any,
    ) -> Any:
        """Test each group against a reference group, by permuting their labels.

        Labels move within ``strata``, and with whole clusters. A ``cluster`` that has rows in both
        groups is a pair, whose two sides may swap. Every permutation is taken if they are no more
        than ``n_resamples``. The result has the difference as ``estimate``, and its ``p_value``.

        Parameters
        ----------
        stat, reference : as in ``contrast``
        simultaneous : bool or "all", default False
            Adjust the p-values over the groups that share a reference, or over the whole table.
        paired : bool, optional
            Overrides what the ``cluster`` labels imply.
        studentize : bool, default True
            Divide means, and smooth formulas of them, by their standard error, so that unequal
            variances do not break the test.

        Examples
        --------
        >>> import pdboot
        >>> mass = pdboot.datasets.penguins().groupby("species")["body_mass_g"]
        >>> mass.boot.permutation_test("mean", "Adelie", rng=0)["p_value"].round(1).tolist()
        [0.6, 0.0]
        """
        own = OF_PERMUTATIONS | self._extra.keys()
        for name in (name for name in options if name in OPTIONS["boot"] and name not in own):
            raise TypeError(
                f"{name} does not apply to a permutation test; leave it out, or use contrast"
            )
        fixed: dict[str, Any] = {"studentize": checks.flag("studentize", studentize), "jab": False}
        fixed |= {"contrast": "difference", "method": ("percentile",), "permutes": True}
        return self._compare(
            stat, reference, paired, options | {"simultaneous": simultaneous}, **fixed
        )
