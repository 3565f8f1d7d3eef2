"""The accessors on Dask collections: which way a call is run, and what is refused."""

from collections.abc import Iterator
from typing import Any, ClassVar

from pdboot._frontends import specs
from pdboot._frontends.dask import gathered, in_place, objects
from pdboot._frontends.dask.call import Prepared, prepare
from pdboot._frontends.methods import Accessor, Permuting
from pdboot._frontends.registration import attach
from pdboot._pipeline import split
from pdboot._pipeline.checks import flag
from pdboot._pipeline.options import Option, Options
from pdboot._statistics.models.model import Model

_GATHER = (
    "True brings each group's rows to one worker, where every statistic works. False leaves them "
    "in place, for moment statistics of any size. By default True for groups and models."
)


class _Dask(Accessor):
    _extra: ClassVar = {"gather": Option(None, flag, _GATHER)}

    def _agg(self, spec: specs.Spec, options: Options, gather: Any = None) -> Any:
        return self._contrast(spec, options, None, gather)

    def _fit(self, spec: specs.Spec, options: Options, gather: Any = None) -> Any:
        raise TypeError(
            "a fit keeps the rows in memory, so Dask collections have none; use agg, which takes "
            "lists of methods and levels, or .compute() the data first"
        )

    def _contrast(
        self, spec: specs.Spec, options: Options, reference: Any, gather: Any = None
    ) -> Any:
        _check_running(options)
        source = objects.source_of(self._obj)
        modelled = any(isinstance(statistic, Model) for statistic in spec.statistics)
        gather = (
            bool(source.by or options.contrast or modelled)
            if gather is None
            else flag("gather", gather)
        )
        frame, prepared = prepare(source, spec, options)
        if gather:
            return gathered.lazy_table(frame, prepared, reference)
        for what, instead in _obstacles(prepared):
            raise ValueError(
                f"{what} needs the rows in one place, and here they stay in their partitions; "
                f"pass gather=True if {'each group fits' if source.by else 'they fit'} on one "
                f"worker, or else {instead}"
            )
        return in_place.lazy_table(frame, prepared)


class Boot(_Dask, Permuting, resampler="boot"):
    """Bootstrap estimates, standard errors and confidence intervals, computed lazily."""


class Jack(_Dask, resampler="jack"):
    """Jackknife estimates, standard errors and confidence intervals, computed lazily."""


def register_accessors() -> None:
    attach("boot", Boot, objects.CLASSES)
    attach("jack", Jack, objects.CLASSES)


def _check_running(options: Options) -> None:
    if options.executor is not None:
        raise ValueError(
            "executor does not apply to Dask collections, whose scheduler spreads the work; "
            "leave it out, or pass it to the same call on the pandas object"
        )
    if options.progress is True:
        raise ValueError(
            "progress=True does not apply to a lazy table; leave it out, and watch .compute() with "
            "Dask's dashboard or dask.diagnostics.ProgressBar"
        )


def _obstacles(prepared: Prepared) -> Iterator[tuple[str, str]]:
    call, requests = prepared.blank, prepared.outline.requests
    yield from split.obstacles(call.options, [request.statistic for request in requests])
    if call.options.contrast:
        yield "contrast", "use agg, whose groups are independent, so their squared errors add"
    for request in requests:
        if request.has_dates:  # each partition would count from its own first row
            yield "a datetime column", "subtract a fixed date, since timedeltas work"
