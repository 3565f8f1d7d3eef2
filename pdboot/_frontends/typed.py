"""``pdboot.boot(obj)`` and ``pdboot.jack(obj)``. No type checker sees a registered accessor."""

import importlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeVar, Unpack, overload

import pandas as pd
import xarray as xr
from xarray.core.groupby import GroupBy

from pdboot._frontends import typed_options as typed
from pdboot._results.fits import BootstrapFit, JackknifeFit
from pdboot._statistics.expressions.builder import Arithmetic

T = TypeVar("T", covariant=True)
Statistic: TypeAlias = str | Arithmetic | Callable[..., Any]
Statistics: TypeAlias = Statistic | Sequence[Any] | Mapping[Any, Any]


class Lazy(Protocol):
    def __dask_graph__(self) -> Any: ...


class Weighted(Protocol):
    def sum_of_weights(self) -> xr.DataArray | xr.Dataset: ...


Grids: TypeAlias = "xr.DataArray | xr.Dataset | GroupBy[Any] | Weighted"


class Boot(Protocol[T]):
    """The methods of ``.boot``, which return a ``T``."""

    @overload
    def agg(
        self,
        stat: Statistics,
        *,
        args: Sequence[Any] = ...,
        kwargs: Mapping[str, Any] | None = ...,
        **options: Unpack[typed.BootOptions],
    ) -> T: ...
    @overload
    def agg(self, **named: Any) -> T: ...
    @overload
    def fit(self, stat: Statistics, **options: Unpack[typed.BootOptions]) -> BootstrapFit: ...
    @overload
    def fit(self, **named: Any) -> BootstrapFit: ...
    def mean(self, **options: Unpack[typed.BootOptions]) -> T: ...
    def sum(self, **options: Unpack[typed.BootOptions]) -> T: ...
    def count(self, **options: Unpack[typed.BootOptions]) -> T: ...
    def median(self, **options: Unpack[typed.BootOptions]) -> T: ...
    def std(self, **options: Unpack[typed.BootOptions]) -> T: ...
    def var(self, **options: Unpack[typed.BootOptions]) -> T: ...
    def sem(self, **options: Unpack[typed.BootOptions]) -> T: ...
    def quantile(
        self, q: float | Iterable[float] = ..., **options: Unpack[typed.BootOptions]
    ) -> T: ...
    def describe(
        self, percentiles: Iterable[float] | None = ..., **options: Unpack[typed.BootOptions]
    ) -> T: ...
    def value_counts(self, normalize: bool = ..., **options: Unpack[typed.BootOptions]) -> T: ...
    def corr(
        self, x: Hashable = ..., y: Hashable = ..., **options: Unpack[typed.BootCorrelation]
    ) -> T: ...
    def cov(
        self, x: Hashable = ..., y: Hashable = ..., **options: Unpack[typed.BootOptions]
    ) -> T: ...
    def ratio(
        self, numerator: Hashable, denominator: Hashable, **options: Unpack[typed.BootOptions]
    ) -> T: ...
    def ols(self, formula: str, **options: Unpack[typed.BootOptions]) -> T: ...
    def logit(self, formula: str, **options: Unpack[typed.BootOptions]) -> T: ...
    def poisson(self, formula: str, **options: Unpack[typed.BootOptions]) -> T: ...
    def apply(
        self,
        func: Callable[..., Any],
        *,
        args: Sequence[Any] = ...,
        kwargs: Mapping[str, Any] | None = ...,
        **options: Unpack[typed.BootOptions],
    ) -> T: ...
    def contrast(
        self,
        stat: Statistics,
        reference: Any,
        *,
        kind: Literal["difference", "ratio"] = ...,
        paired: bool | None = ...,
        **options: Unpack[typed.BootContrast],
    ) -> T: ...
    def permutation_test(
        self,
        stat: Statistics,
        reference: Any,
        *,
        paired: bool | None = ...,
        studentize: bool = ...,
        **options: Unpack[typed.OfEveryCall],
    ) -> T: ...


class Jack(Protocol[T]):
    """The methods of ``.jack``, which return a ``T``."""

    @overload
    def agg(
        self,
        stat: Statistics,
        *,
        args: Sequence[Any] = ...,
        kwargs: Mapping[str, Any] | None = ...,
        **options: Unpack[typed.JackOptions],
    ) -> T: ...
    @overload
    def agg(self, **named: Any) -> T: ...
    @overload
    def fit(self, stat: Statistics, **options: Unpack[typed.JackOptions]) -> JackknifeFit: ...
    @overload
    def fit(self, **named: Any) -> JackknifeFit: ...
    def mean(self, **options: Unpack[typed.JackOptions]) -> T: ...
    def sum(self, **options: Unpack[typed.JackOptions]) -> T: ...
    def count(self, **options: Unpack[typed.JackOptions]) -> T: ...
    def median(self, **options: Unpack[typed.JackOptions]) -> T: ...
    def std(self, **options: Unpack[typed.JackOptions]) -> T: ...
    def var(self, **options: Unpack[typed.JackOptions]) -> T: ...
    def sem(self, **options: Unpack[typed.JackOptions]) -> T: ...
    def quantile(
        self, q: float | Iterable[float] = ..., **options: Unpack[typed.JackOptions]
    ) -> T: ...
    def describe(
        self, percentiles: Iterable[float] | None = ..., **options: Unpack[typed.JackOptions]
    ) -> T: ...
    def value_counts(self, normalize: bool = ..., **options: Unpack[typed.JackOptions]) -> T: ...
    def corr(
        self, x: Hashable = ..., y: Hashable = ..., **options: Unpack[typed.JackCorrelation]
    ) -> T: ...
    def cov(
        self, x: Hashable = ..., y: Hashable = ..., **options: Unpack[typed.JackOptions]
    ) -> T: ...
    def ratio(
        self, numerator: Hashable, denominator: Hashable, **options: Unpack[typed.JackOptions]
    ) -> T: ...
    def ols(self, formula: str, **options: Unpack[typed.JackOptions]) -> T: ...
    def logit(self, formula: str, **options: Unpack[typed.JackOptions]) -> T: ...
    def poisson(self, formula: str, **options: Unpack[typed.JackOptions]) -> T: ...
    def apply(
        self,
        func: Callable[..., Any],
        *,
        args: Sequence[Any] = ...,
        kwargs: Mapping[str, Any] | None = ...,
        **options: Unpack[typed.JackOptions],
    ) -> T: ...
    def contrast(
        self,
        stat: Statistics,
        reference: Any,
        *,
        kind: Literal["difference", "ratio"] = ...,
        paired: bool | None = ...,
        **options: Unpack[typed.JackContrast],
    ) -> T: ...


@overload
def boot(obj: Grids) -> Boot[xr.Dataset]: ...  # type: ignore[overload-overlap]
@overload
def boot(obj: Lazy) -> Boot[Any]: ...
@overload
def boot(obj: object) -> Boot[pd.DataFrame]: ...
def boot(obj: Any) -> Any:
    """``obj.boot``, with types that editors and type checkers can see.

    Examples
    --------
    >>> import pdboot
    >>> pdboot.boot(pdboot.datasets.nile()["flow"]).mean()["estimate"].tolist()
    [919.35]
    """
    return _accessor(obj, "boot")


@overload
def jack(obj: Grids) -> Jack[xr.Dataset]: ...  # type: ignore[overload-overlap]
@overload
def jack(obj: Lazy) -> Jack[Any]: ...
@overload
def jack(obj: object) -> Jack[pd.DataFrame]: ...
def jack(obj: Any) -> Any:
    """``obj.jack``, with types that editors and type checkers can see.

    Examples
    --------
    >>> import pdboot
    >>> pdboot.jack(pdboot.datasets.nile()["flow"]).mean()["estimate"].tolist()
    [919.35]
    """
    return _accessor(obj, "jack")


def _accessor(obj: Any, name: str) -> Any:
    if type(obj).__module__.startswith(("dask.dataframe", "dask_expr")):
        importlib.import_module("pdboot.dask")
    # On the class, since a frame would answer with a column of that name.
    if not hasattr(type(obj), name):
        raise TypeError(
            f"{name} takes a pandas, xarray or Dask object, or its groups or windows, got "
            f"{type(obj).__name__}; wrap plain values in pd.Series"
        )
    return getattr(obj, name)
