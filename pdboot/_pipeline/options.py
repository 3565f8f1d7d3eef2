"""A record for each option: its default, its check, its description, and where it applies."""

import dataclasses
import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdboot._caching import cached_property
from pdboot._inference import methods
from pdboot._pipeline import checks
from pdboot._pipeline.checks import Check, choice, count, flag, several
from pdboot._records import stored
from pdboot._schemes import registry as schemes
from pdboot._schemes.base import Scheme

RESAMPLERS = ("boot", "jack")
DESIGNS = ("strata", "cluster", "weights")
_KEYS = "name, list of names, Series or array, optional"


class Option(NamedTuple):
    default: Any
    check: Check | None
    doc: str  # "type: meaning"
    stage: str = "resamples"  # a fit's summary can change those of stage "summary" and "speed"


def _option(*shared: Any, **own: Option | None) -> Any:
    """A field of ``Options``. ``boot=`` or ``jack=`` gives that accessor another, or none."""
    option = Option(*shared)
    return dataclasses.field(
        default=option.default, metadata=dict.fromkeys(RESAMPLERS, option) | own
    )


def _one_of(names: Collection[str], meaning: str) -> tuple[str, Check, str]:
    """The first name is the default."""
    listed = ", ".join(f'"{name}"' for name in names)
    return next(iter(names)), choice(*names), f"{{{listed}}}: {meaning}"


def _method(resampler: str, default: str, also: list[str], meaning: str) -> Option:
    names = [*methods.names(resampler), *also]
    doc = f'str or list, default "{default}": Of {", ".join(names)}. {meaning}'
    return Option(default, several(choice(*names)), doc, "summary")


_RESAMPLES = count(2, 10**7, ("exact", "auto"))


@stored("options")
@dataclass(frozen=True, eq=False)
class Options:
    resampler: str
    kind: str = _option(
        *_one_of(schemes.JACKKNIVES, 'Use "delete-d" for quantiles: "delete-1" is inconsistent.'),
        boot=None,
    )
    d: int | None = _option(
        None, count(1), "int, optional: Units that delete-d deletes; else n ** (2 / 3).", boot=None
    )
    n_resamples: int | str = _option(
        9999,
        _RESAMPLES,
        'int, "exact" or "auto", default 9999: "exact" lists every resample of up to 12 units. '
        '"auto" adds resamples, up to 999,999, until the bounds\' Monte Carlo error is under '
        "``tolerance``.",
        jack=Option(9999, _RESAMPLES, "int, default 9999: The most subsets that delete-d takes."),
    )
    method: tuple[str, ...] = _option(
        *_method("boot", "bca", ["auto"], '"auto" picks what covers best in small samples.'),
        jack=_method("jack", "t", [], "It is the distribution that sets the interval's width."),
    )
    confidence_level: tuple[float, ...] = _option(
        0.95, several(checks.level), "float or list, default 0.95: Between 0 and 1.", "summary"
    )
    alternative: str = _option(
        *_one_of(["two-sided", "less", "greater"], '"less" gives an upper bound only, and so on.'),
        "summary",
    )
    jab: Any = _option(
        "corrected",
        checks.jab,
        '{"corrected", "plain", False}: How to find jab_se, the standard error of se.',
        "summary",
        jack=None,
    )
    n_inner: int = _option(
        200, count(2, 10**5), "int, default 200: Second-level resamples.", "summary", jack=None
    )
    studentize: Any = _option(
        "auto",
        checks.studentize,
        '{"auto", "bootstrap", "jackknife", "delta"} or function: The source of each resample\'s '
        'standard error in studentized intervals. "auto" is "delta" for moment statistics, else '
        '"bootstrap". A function is called as the statistic is.',
        "summary",
        jack=None,
    )
    details: bool = _option(
        False,
        flag,
        "bool, default False: Add the columns n_missing, bias_corrected and acceleration and, for "
        "the bootstrap, z0, n_resamples, n_failed and Monte Carlo errors mc_se, mc_low, mc_high.",
        "summary",
    )
    tolerance: float = _option(
        0.02,
        checks.tolerance,
        'float, default 0.02: In standard errors, for ``n_resamples="auto"``.',
        jack=None,
    )
    rng: Any = _option(
        None,
        checks.rng,
        "int or numpy Generator, optional: Makes the draws repeatable. The seed used is in "
        '``result.attrs["pdboot"]``.',
    )
    strata: Any = _option(None, None, f"{_KEYS}: Resample within these.")
    cluster: Any = _option(
        None,
        None,
        f"{_KEYS}: Rows with the same label are drawn, or deleted, together. With a list, each "
        "combination of labels is one cluster: this is not two-way clustering.",
    )
    weights: Any = _option(
        None,
        None,
        "name, Series or array, optional: They travel with their rows and enter the statistic; a "
        "function gets them as ``weights``.",
    )
    block: Any = _option(
        None,
        count(1, words=("auto",)),
        'int or "auto", optional: Resample runs of this many consecutive rows, for a series in '
        "time order; with ``cluster``, of consecutive clusters such as dates.",
    )
    skipna: bool = _option(
        True, flag, "bool, default True: If False, a missing value makes its result missing."
    )
    errors: str = _option(
        *_one_of(
            ["raise", "skip"], '"skip" counts a resample on which a function raises as failed.'
        )
    )
    raw: bool = _option(
        False, flag, "bool, default False: Give functions a NumPy array instead of a pandas object."
    )
    ignore_index: bool | None = _option(
        None,
        flag,
        "bool, optional: True gives a function each resample with fresh row labels, and False with "
        "those of the rows drawn. By default it gets the kind under which it keeps its meaning.",
    )
    block_kind: str = _option(
        *_one_of(["circular", "moving", "stationary"], "The kind of block bootstrap."), jack=None
    )
    scheme: str = _option(*_one_of(schemes.BOOTSTRAPS, "How resamples are made."), jack=None)
    workers: int | None = _option(
        None, count(1, 1024), "int, optional: Threads for built-in statistics.", "speed"
    )
    executor: Any = _option(
        None,
        checks.executor,
        "concurrent.futures.Executor, optional: Spreads the resamples of a slow function over its "
        "workers, with the same results.",
        "speed",
    )
    progress: bool | str = _option(
        "auto",
        checks.progress,
        'bool or "auto": "auto" shows a bar after two seconds, in a terminal or notebook only.',
        "speed",
    )
    contrast: str | None = None  # "difference" or "ratio"
    simultaneous: bool = False
    given: frozenset[str] = frozenset()  # those set to other than their default

    @cached_property
    def variants(self) -> list[tuple[str, float]]:
        return [(method, level) for method in self.method for level in self.confidence_level]

    @cached_property
    def scheme_type(self) -> type[Scheme]:
        if self.resampler == "jack":
            return schemes.JACKKNIVES[self.kind]
        return schemes.bootstrap(self.scheme, self.n_resamples == "exact", bool(self.block))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The result columns that formulas fill, but for the estimate, the method and the note."""
        boot = self.resampler == "boot"
        columns = ["bias", "se", "jab_se", "ci_low", "ci_high"]
        if self.contrast:
            columns += ["p_value"]
        if self.details:
            columns += ["bias_corrected", "acceleration"]
        if self.details and boot:
            columns += ["z0", "n_resamples", "n_failed", "mc_se", "mc_low", "mc_high"]
        return tuple(name for name in columns if boot or name != "jab_se")

    @property
    def null(self) -> float:
        return float(self.contrast == "ratio")

    @property
    def jab_kind(self) -> Any:
        return self.scheme_type.has_jab and self.jab

    def seeded(self) -> "Options":
        """With ``rng`` as the integer that repeats the result. Advances a generator once."""
        seed = self.rng
        if not self.scheme_type.random:
            return dataclasses.replace(self, rng=None)
        if isinstance(seed, np.random.RandomState):  # older NumPy does not take these
            seed = seed.randint(2**31, size=4)
        if not checks.is_integer(seed):
            seed = np.random.default_rng(seed).integers(2**53)  # any JSON reader holds this exactly
        return dataclasses.replace(self, rng=int(seed))


OPTIONS: dict[str, dict[str, Option]] = {
    resampler: {
        f.name: own for f in dataclasses.fields(Options) if (own := f.metadata.get(resampler))
    }
    for resampler in RESAMPLERS
}
_ELSEWHERE = {  # other libraries' names
    "rng": "seed random_state random_seed",
    "n_resamples": "n B R reps n_boot n_samples n_iter size",
    "confidence_level": "alpha level ci conf conf_level ci_level",
    "workers": "n_jobs threads ncpus",
    "method": "ci_method type",
    "skipna": "dropna",
}


def parse(resampler: str, keywords: Mapping[str, Any]) -> Options:
    accepted = OPTIONS[resampler]
    lists = {name: (accepted[name].default,) for name in ("method", "confidence_level")}
    return _updated(resampler, lists, keywords, accepted)


def for_summary(options: Options, keywords: Mapping[str, Any]) -> Options:
    """A fit's options with those that need no new resamples changed."""
    every = OPTIONS[options.resampler]
    accepted = {name: option for name, option in every.items() if option.stage != "resamples"}
    for name in keywords:
        if name in every and name not in accepted:
            raise TypeError(f"{name} was fixed when the fit was made; pass it to fit instead")
    values = {name: getattr(options, name) for name in every}
    return _updated(options.resampler, values, keywords, accepted)


def _updated(
    resampler: str, values: dict[str, Any], keywords: Mapping[str, Any], accepted: dict[str, Option]
) -> Options:
    given = set()
    for name, value in keywords.items():
        if name not in accepted:
            raise TypeError(_unknown(name, value, resampler, accepted))
        default, check = accepted[name][:2]
        if value is None and default is None:
            values[name] = None
            continue
        values[name] = value if check is None else check(name, value)
        if default is None or name == "n_resamples" or values[name] != default:
            given.add(name)
    return Options(resampler, **values, given=frozenset(given))


def _unknown(name: str, value: Any, resampler: str, accepted: Collection[str]) -> str:
    other = "jack" if resampler == "boot" else "boot"
    shown = f"{name}={value!r}" if np.isscalar(value) else name
    if name in OPTIONS[other]:
        return f"{shown} does not apply to .{resampler}; leave it out, or use .{other}"
    close = [ours for ours, theirs in _ELSEWHERE.items() if name in theirs.split()]
    close = close or difflib.get_close_matches(name, accepted)
    hint = f"did you mean {close[0]}?" if close else f"the options are {', '.join(accepted)}"
    return f"unknown option {shown}; {hint}"
