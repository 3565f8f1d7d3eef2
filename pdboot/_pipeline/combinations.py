"""Which options and statistics go together. Everything else is refused, with the reason."""

from collections.abc import Iterator, Sequence

from pdboot._inference import methods
from pdboot._inference.methods import INTERVALS, Interval
from pdboot._pipeline.options import Options
from pdboot._schemes.base import Need
from pdboot._statistics.base import Statistic, takes
from pdboot._statistics.models import records
from pdboot._statistics.models.model import Model


def check(options: Options, statistics: Sequence[Statistic], for_fit: bool = False) -> None:
    """A fit may be given options that only a later ``summary`` uses."""
    for problem in _idle(options, statistics, for_fit):
        raise ValueError(f"{problem}; leave it out")
    for problem in _unsound(options):
        raise ValueError(problem)
    for statistic in statistics:
        for problem in _unsuited(options, statistic):
            raise ValueError(problem)


def asked(options: Options) -> dict[str, Interval]:
    return {method: INTERVALS[method] for method in options.method if method != "auto"}


def _idle(options: Options, statistics: Sequence[Statistic], for_fit: bool) -> Iterator[str]:
    given, intervals = options.given, asked(options).values()
    functions = callable(options.studentize) or any(s.function is not None for s in statistics)
    for name in sorted(given & {"raw", "errors", "ignore_index"}):
        if not functions and not for_fit:
            yield f"{name} applies to your own functions, and all statistics here are built in"
    if "skipna" in given and all(statistic.whole_rows for statistic in statistics):
        yield "skipna does not apply to a function of whole rows, which gets the missing values too"
    if "block_kind" in given and options.block is None:
        yield "block_kind applies only with a block length, such as block='auto'"
    if "tolerance" in given and options.n_resamples != "auto":
        yield "tolerance applies only with n_resamples='auto'"
    if not options.scheme_type.random and options.resampler == "jack":
        for name in sorted(given & {"rng", "n_resamples", "d"}):
            yield f"{name} applies only to kind='delete-d'; {options.kind} draws nothing"
    if "m" in given and options.scheme != "subsample":
        yield "m applies only to scheme='subsample'"
    if "jab" in given and options.jab and not options.scheme_type.has_jab:
        yield f"jab needs resamples that lack a unit, and {options.scheme_text} has none"
    if for_fit:
        return
    if "studentize" in given and not any(i.errors == "studentize" for i in intervals):
        listed = methods.names(where=lambda i: i.errors == "studentize")
        yield f"studentize applies only to method={' and '.join(map(repr, listed))}"
    sources = (options.error_source(i, s) for i in intervals for s in statistics)
    if "n_inner" in given and not any(i.shares for i in intervals) and "bootstrap" not in sources:
        listed = methods.names(where=lambda i: i.shares)
        yield (
            f"n_inner applies only to a second-level bootstrap: method in {listed}, or 'student' "
            "with studentize='bootstrap'"
        )


def _unsound(options: Options) -> Iterator[str]:
    yield from options.scheme_type.refusals(options)
    if options.frequencies is not None:
        yield from _with_frequencies(options)
    suited = options.scheme_type.intervals
    for method in asked(options):
        if suited and method not in suited:
            yield (
                f"method={method!r} has no meaning under {options.scheme_text}, whose replicates "
                f"are not the ordinary bootstrap's; use one of {', '.join(suited)}"
            )
        if not suited and options.resampler not in INTERVALS[method].resamplers:
            owner = "scheme='wild'" if method == "wild" else ".jack and surveys"
            yield f"method={method!r} is for {owner}; use 'student' for the bootstrap-t"
    if options.block and options.strata is not None:
        yield (
            "block does not combine with strata: blocks follow row order, which strata would "
            "break up; group by the stratum instead"
        )
    if options.block and options.jab == "plain":
        yield "jab='plain' needs resamples that lack a unit, and blocks overlap; use 'corrected'"
    for method, interval in asked(options).items():
        if options.block and interval.needs_independence:
            yield (
                f"method={method!r} does not combine with block: it assumes that the units are "
                "independent, and overlapping blocks are not; use 'bca' or 'student'"
            )
        if options.contrast and not interval.for_contrasts:
            listed = ", ".join(methods.names(where=lambda i: i.for_contrasts))
            yield f"contrast has no method={method!r}; use auto, {listed}"
    if "mover" in options.method and not options.contrast:
        yield "method='mover' combines the intervals of two groups; use contrast, or method='auto'"
    if options.simultaneous is True and not options.contrast:
        yield "simultaneous=True is for a contrast's groups; for all rows pass simultaneous='all'"
    if options.simultaneous and isinstance(options.n_resamples, str):
        yield "simultaneous compares the rows resample by resample, so n_resamples must be a count"
    if options.paired and options.cluster is None and options.survey is None:
        yield "paired=True needs the pairs; name their column as cluster, as in cluster='user'"
    if options.paired is False and options.survey is not None:
        yield "a survey's domains share their clusters, so they are always paired; leave paired out"
    if options.contrast and isinstance(options.n_resamples, str):
        yield (
            f"contrast pairs the groups' resamples one to one, so n_resamples must be a count, "
            f"got {options.n_resamples!r}"
        )


def _with_frequencies(options: Options) -> Iterator[str]:
    if options.cluster is not None:
        yield (
            "frequencies does not combine with cluster: whole clusters are drawn, so pass the "
            "counts as weights, which gives means and ratios the error of the expanded rows"
        )
    if options.block:
        yield "frequencies does not combine with block: counted rows have no order; repeat them"
    if options.scheme not in ("ordinary", "subsample"):
        yield f"frequencies does not combine with {options.scheme_text}; repeat the rows instead"


def _unsuited(options: Options, statistic: Statistic) -> Iterator[str]:
    functions = {statistic.name: statistic.function, "the studentize function": options.studentize}
    for name, function in functions.items():
        if callable(function) and not takes(function, "weights"):
            if options.weights is not None:
                yield f"weights would be ignored, as {name} has no `weights` argument; give it one"
            if not options.scheme_type.whole:
                yield (
                    f"{options.scheme_text} weights the rows instead of repeating them, and "
                    f"{name} has no `weights` argument; give it one, or use an expression"
                )
            if options.frequencies is not None:
                yield (
                    f"frequencies reach a function as `weights`, and {name} has no such argument; "
                    "give it one, use an expression, or repeat the rows"
                )
    if options.scheme == "wild" and getattr(statistic, "kind", None) != "ols":
        yield (
            f"scheme='wild' reweights a linear model's residuals, and {statistic.name} has none; "
            "use ols, as with 'y ~ 1' for a mean, or leave the scheme out"
        )
    if options.frequencies is not None and isinstance(statistic, Model):
        for name in records.names_passed_to(records.parsed(statistic.formula), records.OF_ALL_ROWS):
            yield (
                f"the formula takes a centre, scale or knots of {name!r} from the table's rows, "
                "which would ignore their frequencies; compute that term as a column first"
            )
    needs = {f"method={method!r}": interval.needs for method, interval in asked(options).items()}
    needs[f"kind={options.kind!r}"] = options.scheme_type.needs
    if options.studentize == "delta":
        needs["studentize='delta'"] = Need.DERIVATIVES
    for option, need in needs.items():
        if Need.DERIVATIVES in need and not statistic.differentiable:
            why = "is not smooth" if statistic.function is None else "has no `weights` argument"
            yield (
                f"{option} differentiates the statistic by its rows' weights, and {statistic.name} "
                f"{why}; leave the option out, or pass a function that takes weights"
            )
    if "order_statistic" in options.method and statistic.small_sample_method != "order_statistic":
        yield f"method='order_statistic' is for quantiles, and {statistic.name} is none; use 'auto'"
