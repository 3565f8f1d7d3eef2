"""The options' types, for editors and type checkers. A test holds them to ``Options``."""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np

from pdboot._pipeline.survey import Survey

BootMethod: TypeAlias = Literal[
    "auto", "bca", "bc", "percentile", "basic", "normal", "t", "student", "double", "prepivot",
    "prepivot_student", "abc", "expanded_percentile", "expanded_bca", "guarded_student",
    "adjusted_t", "order_statistic", "jeffreys", "mover", "wild",
]  # fmt: skip
JackMethod: TypeAlias = Literal["t", "normal"]
Correlation: TypeAlias = Literal["pearson", "spearman", "kendall"]
SchemeName: TypeAlias = Literal["ordinary", "bayesian", "subsample", "pigeonhole", "wild"]


class OfEveryCall(TypedDict, total=False):
    alternative: Literal["two-sided", "less", "greater"]
    simultaneous: bool | Literal["all"]
    rng: int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
    n_resamples: int | Literal["exact", "auto"]
    strata: Any
    cluster: Any
    weights: Any
    frequencies: Any
    skipna: bool
    errors: Literal["raise", "skip"]
    raw: bool
    ignore_index: bool | None
    workers: int | None
    executor: Executor | None
    progress: bool | Literal["auto"]
    dim: Hashable | Sequence[Hashable]  # on xarray
    gather: bool | None  # on Dask


class OfIntervals(OfEveryCall, total=False):
    confidence_level: float | Sequence[float]
    null: float | None
    details: bool
    block: int | Literal["auto"] | None
    survey: Survey | None


class OfBootstraps(OfIntervals, total=False):
    jab: bool | Literal["corrected", "plain"]
    block_kind: Literal["circular", "moving", "stationary"]
    scheme: SchemeName | Callable[..., Any]
    m: int | None


class OfSecondLevels(OfBootstraps, total=False):
    n_inner: int
    studentize: Literal["auto", "bootstrap", "jackknife", "delta"] | Callable[..., Any]
    tolerance: float


class OfJackknives(OfIntervals, total=False):
    kind: Literal["delete-1", "delete-d", "infinitesimal"]
    d: int | None


class BootOptions(OfSecondLevels, total=False):
    method: BootMethod | Sequence[BootMethod]


class BootCorrelation(OfSecondLevels, total=False):
    method: BootMethod | Correlation | Sequence[BootMethod | Correlation]


class BootContrast(OfBootstraps, total=False):
    method: BootMethod | Sequence[BootMethod]


class JackOptions(OfJackknives, total=False):
    method: JackMethod | Sequence[JackMethod]


class JackCorrelation(OfJackknives, total=False):
    method: JackMethod | Correlation | Sequence[JackMethod | Correlation]


class JackContrast(OfIntervals, total=False):
    method: JackMethod | Sequence[JackMethod]
