"""A record for each option: its default, its check, its description, and where it applies."""

import dataclasses
import difflib
import functools
import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from pdboot._caching import cached_property
from pdboot._inference import methods
from pdboot._pipeline import checks, survey
from pdboot._pipeline.checks import Check, choice, count, flag, several
from pdboot._records import stored
from pdboot._schemes import registry as schemes
from pdboot._schemes.base import Scheme
from pdboot._schemes.parametric import check_model
from pdboot._statistics.base import Statistic
from pdboot._statistics.registry import NAMED

RESAMPLERS = ("boot", "jack")
DESIGNS = ("strata", "cluster", "weights", "frequencies", "fpc", "replicates")


class Option(NamedTuple):
    default: Any
    check: Check | None
    doc: str
    stage: str = "resamples"  # a fit's summary can change those of stage "summary" and "speed"


def _both(*shared: Any, **own: Option | None) -> Any:
    """A field of ``Options``. ``boot=`` or ``jack=`` gives that accessor another, or none."""
    records = dict.fromkeys(RESAMPLERS, Option(*shared)) | own
    return dataclasses.field(default=shared[0], metadata=records)


_boot, _jack = functools.partial(_both, jack=None), functools.partial(_both, boot=None)


def _one_of(names: Collection[str], meaning: str = "") -> tuple[str, Check, str]:
    """The first name is the default."""
    return next(iter(names)), choice(*names), f"One of {', '.join(map(repr, names))}. {meaning}"


def _method(default: str, names: list[str], meaning: str) -> Option:
    _, check, doc = _one_of(names, meaning)
    return Option(default, several(check), doc, "summary")


_RESAMPLES = count(2, 10**7, ("exact", "auto"))
_SEED_BITS = 53  # any JSON reader holds these exactly
_GIVEN = "A name, Series or array"
_METHODS = "Or a list. 'auto' suits small samples. Surveys and some schemes have their own default."
_NAMED_SCHEME = choice(
    *schemes.BOOTSTRAPS, *schemes.OF_MODELS, also=", a SciPy distribution or a function"
)


def _scheme(name: str, value: Any) -> Any:
    is_model = callable(value) or hasattr(value, "cdf")
    return check_model(name, value) if is_model else _NAMED_SCHEME(name, value)


@stored("options")
@dataclass(frozen=True, eq=False)
class Options:
    resampler: str
    kind: str = _jack(*_one_of(schemes.JACKKNIVES, "For quantiles, only 'delete-d' is consistent."))
    d: int | None = _jack(None, count(1), "The units that delete-d deletes; else n ** (2 / 3).")
    n_resamples: int | str = _both(
        9999,
        _RESAMPLES,
        "A count. 'exact' lists every resample of up to 12 units. 'auto' adds resamples, up to "
        "999,999, until the bounds' Monte Carlo error is under ``tolerance``.",
        jack=Option(9999, _RESAMPLES, "The most subsets that delete-d takes."),
    )
    method: tuple[str, ...] = _both(
        *_method("bca", [*methods.names(), "t", "wild", "auto"], _METHODS),
        jack=_method("t", methods.names("jack"), "Or a list."),
    )
    confidence_level: tuple[float, ...] = _both(
        0.95, several(checks.level), "Between 0 and 1, or a list.", "summary"
    )
    alternative: str = _both(
        *_one_of(["two-sided", "less", "greater"], "'less' gives an upper bound only."), "summary"
    )
    null: float | None = _both(
        None, checks.null, "Adds p_value for this true value, by inverting the interval.", "summary"
    )
    simultaneous: Any = _both(
        False,
        checks.simultaneous,
        "'all' makes the intervals and p-values hold for all the results at once.",
        "summary",
    )
    jab: Any = _boot("corrected", checks.jab, "How to find jab_se; also 'plain', False.", "summary")
    n_inner: int = _boot(200, count(2, 10**5), "Second-level resamples.", "summary")
    studentize: Any = _boot(
        "auto",
        checks.studentize,
        "The source of each resample's standard error: 'bootstrap', 'jackknife', 'delta', or a "
        "function called as the statistic is. 'auto' is 'delta' for moments, else 'bootstrap'.",
        "summary",
    )
    details: bool = _both(False, flag, "Add z0, Monte Carlo errors and other columns.", "summary")
    tolerance: float = _boot(0.02, checks.tolerance, "In standard errors, for n_resamples='auto'.")
    rng: Any = _both(None, checks.rng, "A seed or Generator. The seed used is in ``result.attrs``.")
    strata: Any = _both(None, None, f"{_GIVEN}, or a list of them. Resample within these.")
    cluster: Any = _both(
        None,
        None,
        f"{_GIVEN}. Rows with the same label are drawn, or deleted, together. With a list, each "
        "combination of labels is one cluster, unless scheme='pigeonhole' crosses them.",
    )
    weights: Any = _both(None, None, f"{_GIVEN} that weights the rows within the statistic.")
    block: Any = _both(
        None,
        count(1, words=("auto",)),
        "A length, or 'auto'. Resample runs of consecutive rows, for a series in time order; with "
        "``cluster``, of consecutive clusters such as dates.",
    )
    skipna: bool = _both(True, flag, "If False, a missing value makes its result missing.")
    errors: str = _both(*_one_of(["raise", "skip"], "'skip' fails the resample, not the call."))
    raw: bool = _both(False, flag, "Give functions a NumPy array instead of a pandas object.")
    ignore_index: bool | None = _both(
        None,
        flag,
        "True gives a function each resample with fresh row labels, and False with those of the "
        "rows drawn. By default it gets the kind under which it keeps its meaning.",
    )
    block_kind: str = _boot(*_one_of(["circular", "moving", "stationary"]))
    scheme: Any = _boot(
        "ordinary",
        _scheme,
        f"How resamples are made: one of {', '.join(map(repr, schemes.BOOTSTRAPS))}; 'wild' for "
        "ols; or, for a parametric bootstrap, a SciPy distribution to fit or a function "
        "``simulate(data, rng)``.",
    )
    m: int | None = _boot(None, count(1), "The units in a subsample; else n ** (2 / 3).")
    frequencies: Any = _both(None, None, f"{_GIVEN}: how many observations each row stands for.")
    survey: Any = _both(None, survey.check, "A ``pdboot.Survey``. Groups are then its domains.")
    workers: int | None = _both(None, count(1, 1024), "Threads for built-in statistics.", "speed")
    executor: Any = _both(None, checks.executor, "An Executor for a slow function.", "speed")
    progress: bool | str = _both(
        "auto", checks.progress, "True, False, or after two seconds where someone watches.", "speed"
    )
    fpc: Any = None  # these two, and the survey's other columns, are set from the Survey
    replicates: Any = None
    contrast: str | None = None  # "difference" or "ratio"
    paired: bool | None = None  # as the user set it; None to go by the clusters
    permutes: bool = False  # whether the contrast is a permutation test
    given: frozenset[str] = frozenset()  # those set to other than their default

    @cached_property
    def variants(self) -> list[tuple[str, float]]:
        return [(method, level) for method in self.method for level in self.confidence_level]

    @cached_property
    def scheme_type(self) -> type[Scheme]:
        return schemes.chosen(self)

    @property
    def scheme_text(self) -> str:
        """What messages call the scheme."""
        if self.survey is not None:
            return "a survey"
        if self.resampler == "jack":
            return f"kind={self.kind!r}"
        return f"scheme={self.scheme!r}" if isinstance(self.scheme, str) else "a parametric scheme"

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The result columns that formulas fill, but for the estimate, the method and the note."""
        if self.permutes:
            return ("p_value", "n_resamples")
        boot = self.resampler == "boot"
        columns = ["bias", "se", "jab_se", "ci_low", "ci_high"]
        if self.contrast or self.null is not None or self.scheme == "wild":
            columns += ["p_value"]
        if self.details:
            columns += ["bias_corrected", "acceleration"]
        if self.details and boot:
            columns += ["z0", "n_resamples", "n_failed", "mc_se", "mc_low", "mc_high"]
        return tuple(name for name in columns if boot or name != "jab_se")

    @property
    def tested(self) -> float:
        """The value that p_value is for. A contrast's default is no effect."""
        return float(self.contrast == "ratio") if self.null is None else self.null

    @property
    def shows_dependence(self) -> bool:
        """Whether the results' replicates vary together as the results do."""
        kind = self.scheme_type
        return self.resampler == "boot" and kind.random and not kind.simulates

    @property
    def jab_kind(self) -> Any:
        return self.scheme_type.has_jab and self.jab

    def error_source(self, interval: methods.Interval, statistic: Statistic) -> Any:
        """Where each resample's standard error comes from; None if the interval needs none."""
        if interval.errors is None:
            return None
        if interval.errors == "studentize" and self.studentize != "auto":
            return self.studentize
        # Under a calibration the bootstrap would be a third level.
        quick = interval.errors == "quickest" or (
            interval.shares and statistic.roughness == "smooth"
        )
        own = statistic.error_source
        return "jackknife" if quick and own == "bootstrap" else own

    def seeded(self) -> "Options":
        """With ``rng`` as the integer that repeats the result. Advances a generator once."""
        seed = self.rng
        if not self.scheme_type.random:
            return dataclasses.replace(self, rng=None)
        if type(seed) is int:
            return self
        if seed is None:
            seed = secrets.randbits(_SEED_BITS)
        if isinstance(seed, np.random.RandomState):  # older NumPy does not take these
            seed = seed.randint(2**31, size=4)
        if not checks.is_integer(seed):
            seed = np.random.default_rng(seed).integers(2**_SEED_BITS)
        return dataclasses.replace(self, rng=int(seed))


OPTIONS: dict[str, dict[str, Option]] = {
    key: {field.name: own for field in fields(Options) if (own := field.metadata.get(key))}
    for key in RESAMPLERS
}
OF_PERMUTATIONS = frozenset(
    {"alternative", "n_resamples", "simultaneous", "rng", "strata", "cluster", "weights"}
    | {"frequencies", "skipna", "errors", "raw", "ignore_index", "workers", "executor", "progress"}
)
_NOT_WITH_SURVEYS = {*DESIGNS, "block", "scheme", "m", "kind", "d"}
_ELSEWHERE = {  # other libraries' names
    "rng": "seed random_state random_seed",
    "n_resamples": "n B R reps n_boot n_samples n_iter size",
    "confidence_level": "alpha level ci conf conf_level ci_level",
    "workers": "n_jobs threads ncpus",
    "method": "ci_method type",
    "skipna": "dropna",
    "frequencies": "freq freq_weights fweights counts",
}


def parse(resampler: str, keywords: Mapping[str, Any]) -> Options:
    accepted = OPTIONS[resampler]
    lists = {name: (accepted[name].default,) for name in ("method", "confidence_level")}
    options = _updated(resampler, lists, keywords, accepted)
    if options.survey is not None:
        for name in sorted(options.given & _NOT_WITH_SURVEYS):
            fix = "pass it to the Survey instead" if name in DESIGNS[:3] else "leave it out"
            raise ValueError(f"{name} does not combine with survey, which sets the design; {fix}")
        options = dataclasses.replace(options, **options.survey._options())
    if options.scheme_type.intervals and "method" not in options.given:
        options = dataclasses.replace(options, method=(options.scheme_type.default_interval(),))
    return options


def for_summary(options: Options, keywords: Mapping[str, Any]) -> Options:
    """A fit's options with those that need no new resamples changed."""
    every = OPTIONS[options.resampler]
    accepted = {name: option for name, option in every.items() if option.stage != "resamples"}
    for name in keywords:
        if name in every and name not in accepted:
            raise TypeError(f"{name} was fixed when the fit was made; pass it to fit instead")
    values = {name: getattr(options, name) for name in (*every, *DESIGNS)}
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


def is_misspelt(name: str, value: Any, resampler: str) -> bool:
    """Whether a keyword is likelier an option than the name of a statistic."""
    if not isinstance(value, str) or value in NAMED:
        return False
    known = [*OPTIONS[resampler], *" ".join(_ELSEWHERE.values()).split()]
    return bool(difflib.get_close_matches(name, known, cutoff=0.75))


def _unknown(name: str, value: Any, resampler: str, accepted: Collection[str]) -> str:
    other = "jack" if resampler == "boot" else "boot"
    shown = f"{name}={value!r}" if np.isscalar(value) else name
    if name in OPTIONS[other]:
        return f"{shown} does not apply to .{resampler}; leave it out, or use .{other}"
    close = [ours for ours, theirs in _ELSEWHERE.items() if name in theirs.split()]
    close = close or difflib.get_close_matches(name, accepted)
    hint = f"did you mean {close[0]}?" if close else f"the options are {', '.join(accepted)}"
    return f"unknown option {shown}; {hint}"
