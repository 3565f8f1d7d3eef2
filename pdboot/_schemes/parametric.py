"""The parametric bootstrap, whose resamples are new data from a model of the data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from pdboot._random.stream import Purpose, resample_keys
from pdboot._schemes.base import Evidence, Options, Scheme
from pdboot._schemes.deletions import Deleted
from pdboot._schemes.design import Design
from pdboot._typing import Array, Keys

# The discrete families of SciPy that can be fitted, with their parameter given the mean.
DISCRETE = {"poisson": float, "bernoulli": float, "geom": lambda mean: 1 / mean}


def is_distribution(model: Any) -> bool:
    """Whether it is a family of SciPy's, such as ``scipy.stats.gamma``."""
    return all(hasattr(model, name) for name in ("ppf", "freeze", "name"))


def check_model(name: str, model: Any) -> Any:
    """The value of ``scheme`` that is not a name."""
    if hasattr(model, "cdf") and not is_distribution(model):
        raise TypeError(
            f"{name} takes a family to fit, such as scipy.stats.gamma, without parameters; to fix "
            "them pass a function, as lambda data, rng: rng.gamma(2, size=len(data))"
        )
    if hasattr(model, "pmf") and model.name not in DISCRETE:
        raise ValueError(
            f"of the discrete distributions, only {', '.join(DISCRETE)} can be fitted; for "
            f"{model.name} pass as {name} a function simulate(data, rng) that returns new data"
        )
    return model


@dataclass(frozen=True, eq=False)
class Parametric(Scheme):
    """It gives each resample's key, from which a front end's ``Simulation`` makes the rows."""

    model: Any = None

    simulates = True
    fails_on = ()
    intervals = ("percentile", "basic", "normal", "bc")

    @classmethod
    def of(cls, design: Design, streams: Keys, compiled: bool, options: Options) -> Self:
        return replace(super().of(design, streams, compiled, options), model=options.scheme)

    @classmethod
    def refusals(cls, options: Options) -> Iterator[str]:
        yield from super().refusals(options)
        for name in ("strata", "cluster", "weights", "block"):
            if getattr(options, name) is not None:
                yield (
                    f"{name} does not apply to a parametric bootstrap, where the model alone makes "
                    "the data; write it into a function simulate(data, rng), and use apply"
                )

    def keys(self, start: int, stop: int) -> Keys:
        return resample_keys(self.streams, Purpose.SIMULATIONS, start, stop)

    def multipliers(self, start: int, stop: int) -> Array:
        raise ValueError("a parametric bootstrap makes new rows, and draws none of the data's")

    def tally(self, e: Evidence, deleted: Deleted) -> None:
        """The model says how the statistic varies, so the pull of single rows raises no note."""
