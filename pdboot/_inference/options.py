"""Every option, declared and checked in one place."""

import dataclasses
import difflib
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdboot._caching import cached_property
from pdboot._statistics.base import Statistic
from pdboot._statistics.moments import Moments

MOST_RESAMPLES = 10**7
MOST_INNER = 10**5

BOOT_METHODS = (
    *("normal", "basic", "percentile", "bc", "bca"),
    *("student", "double", "prepivot", "prepivot_student", "abc", "auto"),
    *("expanded_percentile", "expanded_bca", "guarded_student", "order_statistic"),
)
JACK_METHODS = ("t", "normal")

# The options that ``summary`` can change, then those that fix the resamples.
SUMMARY_OPTIONS = {
    "boot": (
        "method",
        "confidence_level",
        "alternative",
        "jab",
        "n_inner",
        "studentize",
        "details",
    ),
    "jack": ("method", "confidence_level", "alternative", "details"),
}
RUN_OPTIONS = ("workers", "executor", "progress")
_DATA_OPTIONS = (
    "rng",
    "strata",
    "cluster",
    "weights",
    "block",
    "skipna",
    "errors",
    "raw",
    "ignore_index",
)
ACCEPTED = {
    "boot": (
        "n_resamples",
        *SUMMARY_OPTIONS["boot"],
        "tolerance",
        *_DATA_OPTIONS,
        "block_kind",
        *RUN_OPTIONS,
    ),
    "jack": ("kind", "d", "n_resamples", *SUMMARY_OPTIONS["jack"], *_DATA_OPTIONS, *RUN_OPTIONS),
}
_ELSEWHERE = {
    **dict.fromkeys(["seed", "random_state", "random_seed"], "rng"),
    **dict.fromkeys(
        ["n", "B", "R", "reps", "n_boot", "n_samples", "n_iter", "size"], "n_resamples"
    ),
    **dict.fromkeys(["alpha", "level", "ci", "conf", "conf_level", "ci_level"], "confidence_level"),
    **dict.fromkeys(["n_jobs", "threads", "ncpus"], "workers"),
    **dict.fromkeys(["ci_method", "type"], "method"),
    "dropna": "skipna",
}


@dataclass(frozen=True, eq=False)
class Options:
    resampler: str  # "boot" or "jack"
    n_resamples: int | str = 9999
    method: tuple[str, ...] = ("bca",)
    confidence_level: tuple[float, ...] = (0.95,)
    alternative: str = "two-sided"
    rng: Any = None
    jab: Any = "corrected"
    n_inner: int = 200
    studentize: Any = "auto"
    tolerance: float = 0.02
    kind: str = "delete-1"
    d: int | None = None
    strata: Any = None
    cluster: Any = None
    weights: Any = None
    block: Any = None
    block_kind: str = "circular"
    skipna: bool = True
    errors: str = "raise"
    details: bool = False
    raw: bool = False
    ignore_index: bool | None = None
    workers: int | None = None
    executor: Any = None
    progress: bool | str = "auto"
    contrast: str | None = None  # "difference" or "ratio"
    simultaneous: bool = False
    given: frozenset[str] = field(default=frozenset())  # those set to other than their default

    @cached_property
    def variants(self) -> list[tuple[str, float]]:
        return [(method, level) for method in self.method for level in self.confidence_level]

    @property
    def draws_at_random(self) -> bool:
        return self.resampler == "boot" or self.kind == "delete-d"

    def error_source(self, statistic: Statistic, calibrated: bool) -> Any:
        """Where studentized roots get their errors. ``calibrated`` ones are two levels down."""
        if self.studentize != "auto":
            return self.studentize
        if isinstance(statistic, Moments):
            return "delta"
        return "jackknife" if calibrated and statistic.roughness == "smooth" else "bootstrap"

    def seeded(self) -> "Options":
        """With ``rng`` as the integer that repeats the result. Advances a generator once."""
        seed = self.rng
        if not self.draws_at_random:
            seed = None
        elif not _is_integer(seed):
            seed = _generator(seed).integers(2**53)  # any JSON reader holds this exactly
        return dataclasses.replace(self, rng=None if seed is None else int(seed))


DEFAULTS: dict[str, Any] = {f.name: f.default for f in dataclasses.fields(Options)}


def parse(resampler: str, keywords: Mapping[str, Any]) -> Options:
    base = Options(resampler, method=("bca",) if resampler == "boot" else ("t",))
    return _updated(base, keywords, ACCEPTED[resampler])


def for_summary(options: Options, keywords: Mapping[str, Any]) -> Options:
    """A fit's options with those that need no new resamples changed."""
    accepted = (*SUMMARY_OPTIONS[options.resampler], *RUN_OPTIONS)
    for name in keywords:
        if name in ACCEPTED[options.resampler] and name not in accepted:
            raise TypeError(f"{name} was fixed when the fit was made; pass it to fit instead")
    return _updated(dataclasses.replace(options, given=frozenset()), keywords, accepted)


def _updated(options: Options, keywords: Mapping[str, Any], accepted: Collection[str]) -> Options:
    changes: dict[str, Any] = {}
    given = set()
    for name, value in keywords.items():
        if name not in accepted:
            raise TypeError(_unknown(name, value, options.resampler, accepted))
        check = _CHECKS.get(name)
        if name == "method":
            check = _several(
                _choice(*BOOT_METHODS if options.resampler == "boot" else JACK_METHODS)
            )
        if value is None and DEFAULTS[name] is None:
            changes[name] = None
            continue
        changes[name] = value if check is None else check(name, value)
        if check is None or name == "n_resamples" or changes[name] != DEFAULTS[name]:
            given.add(name)
    return dataclasses.replace(options, **changes, given=frozenset(given))


def _unknown(name: str, value: Any, resampler: str, accepted: Collection[str]) -> str:
    other = "jack" if resampler == "boot" else "boot"
    shown = f"{name}={value!r}" if np.isscalar(value) else name
    if name in ACCEPTED[other]:
        return f"{shown} does not apply to .{resampler}; leave it out, or use .{other}"
    close = [_ELSEWHERE[name]] if name in _ELSEWHERE else difflib.get_close_matches(name, accepted)
    hint = f"did you mean {close[0]}?" if close else f"the options are {', '.join(accepted)}"
    return f"unknown option {shown}; {hint}"


def _is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _generator(rng: Any) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):  # older NumPy does not take these
        rng = rng.randint(2**31, size=4)
    return np.random.default_rng(rng)


Check = Callable[[str, Any], Any]


def _choice(*allowed: str, also: str = "") -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str) and value.lower() in allowed:
            return value.lower()
        close = difflib.get_close_matches(str(value).lower(), allowed, n=1)
        if name == "method" and sorted(str(value).lower()) == list("abc"):
            close = ["bca"]
        hint = f"; did you mean {close[0]!r}?" if close else ""
        listed = ", ".join(map(repr, allowed)) + also
        raise ValueError(f"{name} must be one of {listed}, got {value!r}{hint}")

    return check


def _several(each: Check) -> Check:
    def check(name: str, value: Any) -> tuple[Any, ...]:
        many = (
            isinstance(value, Iterable)
            and not isinstance(value, str)
            and getattr(value, "shape", None) != ()
        )
        values = tuple(each(name, item) for item in (value if many else [value]))
        if not values:
            raise ValueError(f"{name} is an empty list; pass at least one value")
        if len(set(values)) < len(values):
            raise ValueError(f"{name} has a value twice, got {value!r}; list each once")
        return values

    return check


def _count(least: int, most: float = np.inf, words: tuple[str, ...] = ()) -> Check:
    def check(name: str, value: Any) -> int | str:
        if isinstance(value, str) and value.lower() in words:
            return value.lower()
        also = "".join(f" or {word!r}" for word in words)
        if not _is_integer(value) and not (isinstance(value, float) and value.is_integer()):
            kind = ValueError if isinstance(value, str) and words else TypeError
            raise kind(f"{name} must be a whole number{also}, got {value!r}")
        if value < least:
            default = DEFAULTS[name]
            fix = "leave it out for the default" + ("" if default is None else f" of {default}")
            raise ValueError(f"{name} must be at least {least}, got {value!r}; {fix}")
        if value > most:
            raise ValueError(f"{name} is limited to {most:,}, got {value!r}; pass a smaller number")
        return int(value)

    return check


def _real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        example = np.ravel(DEFAULTS[name])[0]
        raise TypeError(f"{name} must be a number such as {example}, got {value!r}")
    return float(value)


def _level(name: str, value: Any) -> float:
    level = _real(name, value)
    if not 0 < level < 1:
        percent = level if 1 < level < 100 else 95
        raise ValueError(
            f"{name} must be between 0 and 1, got {value}; for {percent:g}% pass {percent / 100:g}"
        )
    return level


def _tolerance(name: str, value: Any) -> float:
    if not 0 < _real(name, value) < np.inf:
        raise ValueError(f"{name} must be above 0, got {value}; it is in standard errors, as 0.02")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def _jab(name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return "corrected" if value else False
    return _choice("corrected", "plain", also=" or False")(name, value)


def _progress(name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return _choice("auto", also=", True or False")(name, value)


def _studentize(name: str, value: Any) -> Any:
    sources = _choice("auto", "bootstrap", "jackknife", "delta", also=" or a function")
    return value if callable(value) else sources(name, value)


def _rng(name: str, value: Any) -> Any:
    if _is_integer(value) and value >= 0:
        return value
    try:
        if not isinstance(value, np.random.RandomState):
            np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a non-negative integer or a numpy Generator, got {value!r}"
        ) from None
    return value if np.ndim(value) == 0 else list(np.ravel(value))


def _executor(name: str, value: Any) -> Any:
    if isinstance(value, type) or not hasattr(value, "submit") or hasattr(value, "get_executor"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {value!r}; pass for example "
            "ProcessPoolExecutor(), or a Dask client's get_executor()"
        )
    return value


contrast_kind = _choice("difference", "ratio")

_CHECKS: dict[str, Check] = {
    "n_resamples": _count(2, MOST_RESAMPLES, ("exact", "auto")),
    "confidence_level": _several(_level),
    "alternative": _choice("two-sided", "less", "greater"),
    "rng": _rng,
    "jab": _jab,
    "n_inner": _count(2, MOST_INNER),
    "studentize": _studentize,
    "tolerance": _tolerance,
    "kind": _choice("delete-1", "delete-d", "infinitesimal"),
    "d": _count(1),
    "block": _count(1, words=("auto",)),
    "block_kind": _choice("circular", "moving", "stationary"),
    "skipna": flag,
    "errors": _choice("raise", "skip"),
    "details": flag,
    "raw": flag,
    "ignore_index": flag,
    "workers": _count(1, 1024),
    "executor": _executor,
    "progress": _progress,
}
