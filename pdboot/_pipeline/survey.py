"""``pdboot.Survey``: a sample design as the user describes it, and the options it stands for."""

import numbers
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from pdboot._pipeline import checks
from pdboot._records import stored

# The factor on the sum of squares, for so many replicates.
_SCALES = {
    "brr": lambda count, rho: 1 / count,
    "fay": lambda count, rho: 1 / (count * (1 - rho) ** 2),
    "jk1": lambda count, rho: (count - 1) / count,
    "jkn": lambda count, rho: 1.0,
    "sdr": lambda count, rho: 4 / count,
    "bootstrap": lambda count, rho: 1 / (count - 1),
}


@stored("survey rule")
class SurveyRule(NamedTuple):
    """What a ``Survey`` says besides its columns."""

    kind: str | None  # of the supplied replicates
    factors: tuple[float, ...]  # on each supplied replicate's square
    center: str
    fpc: float | None  # if it is one number


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survey:
    """How a sample was drawn, to pass as ``survey=``. Groups are then domains of the whole sample.

    Give either the design, which ``.boot`` resamples by Rao and Wu's bootstrap and ``.jack`` by
    JKn, or the replicate weights that came with the data. Columns are names, Series or arrays.

    Parameters
    ----------
    strata, cluster : optional
        The first stage's strata and clusters. A cluster's label counts within its stratum.
    weights : optional
        The sampling weights. By default they follow from ``fpc``, or else are 1.
    fpc : column or number, optional
        The number of clusters in each stratum's population or, if at most 1, the share sampled.
    replicates : list of columns, optional
        Complete replicate weights, which include ``weights``.
    kind : {"brr", "fay", "jk1", "jkn", "sdr", "bootstrap"}
        How they were made. ``"fay"`` needs ``rho``, and ``"jkn"`` needs ``rscales``.
    rho : float
        Fay's factor, from 0 to below 1.
    scale, rscales : number, and a number for each replicate, optional
        The variance is ``scale * sum(rscales * (replicate - center) ** 2)``. By default ``scale``
        follows from ``kind``.
    center : {"estimate", "mean"}
        For supplied replicates and JKn. ``"mean"``, of the replicates, is R's ``mse=FALSE``.

    Examples
    --------
    >>> import pdboot
    >>> islands = pdboot.Survey(strata="island", fpc=0.1)
    >>> table = pdboot.datasets.penguins().jack.agg({"body_mass_g": "mean"}, survey=islands)
    >>> table[["estimate", "se"]].round(1)
       estimate    se
    0    4201.8  32.2
    """

    __module__ = "pdboot"

    strata: Any = None
    cluster: Any = None
    weights: Any = None
    fpc: Any = None
    replicates: Any = None
    kind: str | None = None
    rho: float | None = None
    scale: float | None = None
    rscales: Any = None
    center: str = "estimate"

    def __post_init__(self) -> None:
        self._options()

    def __repr__(self) -> str:
        given = ((f.name, v) for f in fields(self) if (v := getattr(self, f.name)) is not f.default)
        return f"Survey({', '.join(f'{name}={_short(value)}' for name, value in given)})"

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def _options(self) -> dict[str, Any]:
        """The fields of ``Options`` that stand for it."""
        center = checks.choice("estimate", "mean")("center", self.center)
        if self.replicates is None:
            for name in self._given("kind", "rho", "scale", "rscales"):
                raise ValueError(f"{name} describes replicate weights; pass them as replicates=")
            one = float(self.fpc) if isinstance(self.fpc, numbers.Real) else None
            return {
                "survey": SurveyRule(None, (), center, one),
                "fpc": self.fpc if one is None else None,
                **{name: getattr(self, name) for name in ("strata", "cluster", "weights")},
            }
        for name in self._given("strata", "cluster", "fpc"):
            raise ValueError(f"replicate weights already hold the design; leave {name} out")
        columns, kind = _columns(self.replicates), checks.choice(*_SCALES)("kind", self.kind)
        rule = SurveyRule(kind, self._factors(kind, len(columns)), center, None)
        return {"survey": rule, "weights": self.weights, "replicates": columns}

    def _factors(self, kind: str, count: int) -> tuple[float, ...]:
        if kind != "fay" and self.rho is not None:
            raise ValueError(f"rho applies to kind='fay', got kind={kind!r}; change one of them")
        usable = self.rho is not None and 0 <= checks.real("rho", self.rho, 0.5) < 1
        if kind == "fay" and self.scale is None and not usable:
            raise ValueError(
                f"kind='fay' needs rho, from 0 to below 1, got {self.rho}; the survey's "
                "documentation gives it, often as 0.5"
            )
        if kind == "jkn" and self.rscales is None and self.scale is None:
            raise ValueError(
                "kind='jkn' needs rscales: for each replicate, (n - 1) / n of the n clusters in "
                "the stratum that it deletes from; the survey's documentation lists them"
            )
        scale = _SCALES[kind](count, self.rho) if self.scale is None else self.scale
        if not 0 < checks.real("scale", scale, 0.05) < np.inf:
            raise ValueError(f"scale must be above 0, got {scale}; leave it out to go by kind")
        each = np.asarray(1.0 if self.rscales is None else self.rscales, float)
        sound = np.isfinite(each).all() and (each >= 0).all() and each.any()
        if each.shape not in ((), (count,)) or not sound:
            raise ValueError(
                f"rscales must be one number, or one for each of the {count} replicates, finite, "
                f"from 0 up and not all 0; got {_short(self.rscales)}"
            )
        return tuple(np.broadcast_to(scale * each, count).tolist())


def _columns(replicates: Any) -> list[Any]:
    if hasattr(replicates, "columns"):
        columns = [replicates.iloc[:, i] for i in range(len(replicates.columns))]
    elif isinstance(replicates, np.ndarray) and replicates.ndim == 2:
        columns = list(replicates.T)
    else:
        columns = list(replicates) if np.iterable(replicates) else []
    if isinstance(replicates, str) or len(columns) < 2:
        raise ValueError(
            f"replicates must list at least two columns, got {_short(replicates)}; to pick them "
            "by name, pass list(df.filter(regex='^rep'))"
        )
    names = [column for column in columns if isinstance(column, str)]
    if len(set(names)) < len(names):
        raise ValueError("replicates names a column twice; list each once")
    return columns


def _short(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_short, value[:3]))}{', ...' * (len(value) > 3)}]"
    return repr(value) if np.isscalar(value) or value is None else f"<{type(value).__name__}>"


def check(name: str, value: Any) -> Survey:
    if not isinstance(value, Survey):
        raise TypeError(
            f"{name} must be a pdboot.Survey, got {type(value).__name__}; pass for example "
            "pdboot.Survey(strata='stratum', cluster='psu', weights='weight')"
        )
    return value
