"""Advice that the options of a call add to its warning."""

from collections.abc import Iterator

from pdboot._notes import BIASED, CONSTANT, FEW_UNITS, NONSMOOTH, SINGLE, UNSTABLE
from pdboot._pipeline.options import Options


def hints(options: Options) -> Iterator[tuple[int, str]]:
    """Each with the notes that call for it."""
    if options.survey is not None:
        if options.survey.kind is None and options.strata is not None:
            yield FEW_UNITS, "any stratum with a single cluster was merged with another"
        return
    if options.weights is not None and options.frequencies is None:
        yield (
            SINGLE | FEW_UNITS | UNSTABLE,
            "weights are not frequencies: a row is one observation, whatever its weight. If they "
            "count observations, pass them as frequencies=",
        )
    if options.strata is not None:
        yield (
            SINGLE | FEW_UNITS | CONSTANT,
            "small strata, and groups that are cut out of a sample, get errors that are too small "
            "here. For survey data pass survey=pdboot.Survey(strata=..., cluster=..., weights=...)",
        )
    if options.scheme_type.simulates:
        yield BIASED, "under a fitted distribution, biased also means that it does not fit the data"
    if options.scheme == "subsample":
        yield NONSMOOTH, "subsampling bounds an extreme only where the values end at a sharp edge"
