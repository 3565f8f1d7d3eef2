"""The methods of ``.boot`` and ``.jack``, written once for pandas, xarray and Dask."""

import dataclasses
import functools
import inspect
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from typing import Any, ClassVar

from pdboot import stats
from pdboot._frontends import specs
from pdboot._pipeline import checks, combinations
from pdboot._pipeline.options import OPTIONS, Option, Options, parse

_PARAMETERS = "\nParameters\n----------\n"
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
            for name in vars(Accessor):
                if not name.startswith("_"):
                    setattr(cls, name, _documented(getattr(cls, name), resampler, cls._extra))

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
        options = dataclasses.replace(parse(self._resampler, keywords), **fixed)
        spec = specs.parse(stat)
        combinations.check(options, specs.statistics_of(spec), for_fit=run == self._fit)
        return run(spec, options.seeded(), **extra)

    def agg(self, stat: Any, **options: Any) -> Any:
        """Estimates with their bias, standard error and confidence interval.

        Parameters
        ----------
        stat : name, function, ``pdboot.stats`` object, list of those, or dict from column to those
            The names are mean, sum, median, std, var, skew, kurt, min, max and gini. A function
            gets a column as a Series, or whole batches as an array if it takes ``axis``. It may
            return a number, tuple, array, dict or Series.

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
        return self._call(self._agg, stat, options)

    mean = _shorthand("mean()", 919.35, "The mean of each column")
    sum = _shorthand("sum()", 91935.0, "The sum of each column, for a fixed number of units")
    std = _shorthand("std()", 169.23, "The standard deviation of each column, with divisor n - 1")
    var = _shorthand("var()", 28637.95, "The variance of each column, with divisor n - 1")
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

    def corr(self, x: Hashable, y: Hashable, **options: Any) -> Any:
        """Pearson's correlation of columns ``x`` and ``y``; ``pdboot.stats.corr`` has Spearman's.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.cd4().boot.corr("baseline", "oneyear")["estimate"].round(3).tolist()
        [0.723]
        """
        if (method := str(options.get("method")).lower()) in ("pearson", "spearman"):
            raise ValueError(
                f"method={method!r} here would choose the interval; to choose the correlation use "
                f"agg(pdboot.stats.corr({x!r}, {y!r}, method={method!r}))"
            )
        return self.agg(stats.corr(x, y), **options)

    def ratio(self, numerator: Hashable, denominator: Hashable, **options: Any) -> Any:
        """The sum of the column labelled ``numerator`` over the sum of ``denominator``.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.city().boot.ratio("x", "u")["estimate"].round(2).tolist()
        [1.52]
        """
        return self.agg(stats.ratio(numerator, denominator), **options)

    def apply(self, func: Callable[..., Any], **options: Any) -> Any:
        """Resample whole rows for a function of them, such as a model fit.

        Parameters
        ----------
        func : function
            Gets each resample as the pandas object, with its missing values and without the group
            keys. A column named as ``cluster`` is numbered afresh, so a cluster drawn twice has
            two ids. It may return a number, tuple, array, dict or Series.

        Examples
        --------
        >>> import pdboot
        >>> def gain(d):
        ...     return {"gain": (d["oneyear"] - d["baseline"]).mean()}
        >>> pdboot.datasets.cd4().boot.apply(gain, n_resamples=999, rng=0)[["column", "estimate"]]
          column  estimate
        0   gain     0.805
        """
        return self.agg(stats.rows(func), **options)

    def fit(self, stat: Any, **options: Any) -> Any:
        """Resample and keep the replicates, to summarise in several ways, inspect or plot.

        It takes ``stat`` as ``agg`` does, and returns a ``BootstrapFit`` or ``JackknifeFit`` whose
        ``summary()`` is what ``agg`` returns.

        Examples
        --------
        >>> import pdboot
        >>> fit = pdboot.datasets.aircondit()["hours"].boot.fit("mean")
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
        simultaneous: bool = False,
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
        simultaneous : bool, default False
            Make the intervals and p-values hold for all groups at once, for each column,
            statistic and reference.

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
        fixed = {"contrast": contrast, "simultaneous": checks.flag("simultaneous", simultaneous)}
        run = functools.partial(self._contrast, reference=reference)
        return self._call(run, stat, options, **fixed)


def _documented(method: Callable[..., Any], resampler: str, extra: dict[str, Option]) -> Any:
    """A copy of the method whose docstring and signature spell out the options."""

    @functools.wraps(method)
    def documented(self: Accessor, *args: Any, **keywords: Any) -> Any:
        return method(self, *args, **keywords)

    signature = inspect.signature(method)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    without = ("kind", "d") if "kind" in signature.parameters else ()
    options = {k: v for k, v in (extra | OPTIONS[resampler]).items() if k not in without}
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, option in options.items()
    ]
    vars(documented)["__signature__"] = signature.replace(parameters=own + added)
    described = "\n".join(_described(name, option) for name, option in options.items())
    text = inspect.cleandoc(method.__doc__ or "")
    if _PARAMETERS not in text:
        described = _PARAMETERS + described
    # The options end the list of parameters, which comes before the first of these sections.
    following = "\n\nReturns\n" if "\n\nReturns\n" in text else "\n\nExamples\n"
    text = text.replace(following, f"\n{described}{following}")
    if resampler == "jack" and "rng=0" not in text:
        text = text.replace(".boot.", ".jack.")
    documented.__doc__ = text
    return documented


@functools.cache
def _described(name: str, option: Option) -> str:
    """An entry of a numpydoc list."""
    default = "optional" if option.default is None else f"default {option.default!r}"
    return f"{name} : {default}\n{textwrap.indent(textwrap.fill(option.doc, 76), '    ')}"
