"""Which options and statistics go together. Everything else is refused, with the reason."""

from collections.abc import Iterator, Sequence

from pdboot._inference.options import Options
from pdboot._statistics.base import Statistic, UserFunction, takes
from pdboot._statistics.moments import Moments
from pdboot._statistics.windows import Window

CALIBRATED = ("double", "prepivot", "prepivot_student")
_STUDENTIZED = ("student", "prepivot_student")
_FOR_CONTRASTS = (
    "normal",
    "basic",
    "percentile",
    "bc",
    "bca",
    "auto",
    "t",
    "expanded_percentile",
    "expanded_bca",
)


def check(options: Options, statistics: Sequence[Statistic], for_fit: bool = False) -> None:
    """A fit may be given options that only a later ``summary`` uses."""
    for problem in _idle(options, statistics, for_fit):
        raise ValueError(f"{problem}; leave it out")
    for problem in _unsound(options):
        raise ValueError(problem)
    for statistic in statistics:
        for problem in _unsuited(options, statistic):
            raise ValueError(problem)


def _idle(options: Options, statistics: Sequence[Statistic], for_fit: bool) -> Iterator[str]:
    given, methods = options.given, set(options.method)
    functions = callable(options.studentize) or any(isinstance(s, UserFunction) for s in statistics)
    for name in sorted(given & {"raw", "errors", "ignore_index"}):
        if not functions and not for_fit:
            yield f"{name} applies to your own functions, and all statistics here are built in"
    if "skipna" in given and all(isinstance(s, UserFunction) and s.whole_rows for s in statistics):
        yield "skipna does not apply to a function of whole rows, which gets the missing values too"
    if "block_kind" in given and options.block is None:
        yield "block_kind applies only with a block length, such as block='auto'"
    if "tolerance" in given and options.n_resamples != "auto":
        yield "tolerance applies only with n_resamples='auto'"
    if options.resampler == "jack" and options.kind != "delete-d":
        for name in sorted(given & {"rng", "n_resamples", "d"}):
            yield f"{name} applies only to kind='delete-d'; {options.kind} draws nothing"
    if for_fit:
        return
    if "studentize" in given and not methods & set(_STUDENTIZED):
        yield "studentize applies only to method='student' and 'prepivot_student'"
    bootstrapped = any(options.error_source(s, False) == "bootstrap" for s in statistics)
    if "n_inner" in given and not (
        methods & set(CALIBRATED) or ("student" in methods and bootstrapped)
    ):
        yield (
            "n_inner applies only to a second-level bootstrap: method='double', 'prepivot' or "
            "'prepivot_student', or 'student' with studentize='bootstrap'"
        )


def _unsound(options: Options) -> Iterator[str]:
    if options.resampler == "jack" and isinstance(options.n_resamples, str):
        yield (
            f"n_resamples={options.n_resamples!r} does not apply to the jackknife; pass a count, "
            "and delete-d lists all the subsets if they are no more than that"
        )
    if options.kind == "delete-d" and (options.strata is not None or options.block):
        yield (
            "kind='delete-d' does not combine with strata or block: its subsets would break up "
            "the strata or the sequence; use the default delete-1 jackknife"
        )
    if options.block:
        yield from _unsound_with_blocks(options)
    if options.contrast:
        for method in set(options.method) - set(_FOR_CONTRASTS):
            yield f"contrast has no method={method!r}; use auto, bca, bc, percentile, basic, normal"
        if isinstance(options.n_resamples, str):
            yield (
                f"contrast pairs the groups' resamples one to one, so n_resamples must be a count, "
                f"got {options.n_resamples!r}"
            )


def _unsound_with_blocks(options: Options) -> Iterator[str]:
    if options.strata is not None or options.cluster is not None:
        yield (
            "block does not combine with strata or cluster: blocks follow row order, which those "
            "would break up; group by the stratum, or use cluster alone for independent series"
        )
    for method in set(options.method) & {*CALIBRATED, "abc"}:
        yield (
            f"method={method!r} does not combine with block: it assumes that the units are "
            "independent, and overlapping blocks are not; use 'bca' or 'student'"
        )
    if options.n_resamples == "exact":
        yield "n_resamples='exact' lists resamples of independent units; with block pass a count"
    if options.jab == "plain":
        yield "jab='plain' needs resamples that lack a unit, and blocks overlap; use 'corrected'"


def _unsuited(options: Options, statistic: Statistic) -> Iterator[str]:
    function = statistic.function if isinstance(statistic, UserFunction) else None
    if options.weights is not None:
        for candidate in (function, options.studentize):
            if callable(candidate) and not takes(candidate, "weights"):
                name = statistic.name if candidate is function else "the studentize function"
                yield f"weights would be ignored, as {name} has no `weights` argument; give it one"
    needing = {
        "method='abc'": "abc" in options.method,
        "kind='infinitesimal'": options.kind == "infinitesimal",
        "studentize='delta'": options.studentize == "delta",
    }
    smooth = isinstance(statistic, Moments) or (function and takes(function, "weights"))
    for option, asked in needing.items():
        if asked and not smooth:
            why = "has no `weights` argument" if function else "is not smooth"
            yield (
                f"{option} differentiates the statistic by its rows' weights, and {statistic.name} "
                f"{why}; leave the option out, or pass a function that takes weights"
            )
    if "order_statistic" in options.method:
        designed = (options.strata, options.cluster, options.weights, options.block)
        quantile = isinstance(statistic, Window) and statistic.roughness == "quantile"
        if not quantile or any(part is not None for part in designed):
            yield "method='order_statistic' is for quantiles of independent rows; use 'auto'"
