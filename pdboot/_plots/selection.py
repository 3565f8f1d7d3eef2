"""Which of a fit's estimates a plot shows, and what the table says of each."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdboot import _notes
from pdboot._inference.evidence import Evidence
from pdboot._pipeline.options import Options
from pdboot._plots import labels
from pdboot._typing import Floats, Ints

if TYPE_CHECKING:
    from pdboot._results.fit_base import Estimate, Fit

_MOST_LISTED = 8
_LABEL = {
    "group": attrgetter("group"),
    "column": attrgetter("name.column"),
    "statistic": attrgetter("name.statistic"),
}


@dataclass(frozen=True, eq=False)
class Shown:
    """One estimate, with an interval for each of ``options.variants``."""

    fit: "Fit"
    source: "Estimate"
    options: Options
    group: str
    estimate: float
    se: float
    bounds: Floats  # (variants, 2)
    methods: list[str]  # those really used
    bits: Ints  # each interval's notes

    def read(self, what: Callable[[Evidence], Floats]) -> Floats:
        """Its own lane of what the resampling found; empty if there was none."""
        found = self.fit._read(self.source.part, what)
        return np.empty(0) if found is None else found[self.source.lane]

    @property
    def note(self) -> str:
        # No plot shows jab_se, so its note would mislead.
        bits = int(np.bitwise_or.reduce(self.bits)) & ~_notes.JAB_NOISY
        return _notes.text(bits).replace(";", ", ")

    @property
    def kind(self) -> Any:
        return self.source.name.kind

    @property
    def subject(self) -> str:
        return labels.subject(self.source.name.statistic, self.source.name.column)

    @property
    def interval_names(self) -> list[str]:
        """Such as ``95% bca``."""
        side = "" if self.options.alternative == "two-sided" else ", one-sided"
        pairs = zip(self.options.variants, self.methods, strict=True)
        return [f"{100 * level:.10g}% {method}{side}" for (_, level), method in pairs]

    @property
    def title(self) -> str:
        return "\n".join(filter(None, [self.group, self.note and f"({self.note})"]))


def choose(fit: "Fit", wanted: dict[str, Any]) -> list["Estimate"]:
    """The estimates of the wanted groups, columns and statistics, in table order or a list's."""
    estimates = fit._estimates()
    if not estimates:
        raise ValueError("this fit has no estimates to plot, as its data had no groups")
    # Groups stay together even when only the columns are given an order.
    ranks = {e.at: [e.group] if wanted["group"] is None else [] for e in estimates}
    for option, given in wanted.items():
        if given is None:
            continue
        label, order = _LABEL[option], dict[Any, int]()
        present = dict.fromkeys(map(label, estimates))
        for value in _listed(option, given):
            found = fit._group_number(value) if option == "group" else _name(value)
            if found not in present:
                hint = "" if option == "group" else f"; choose from {_some(list(present))}"
                raise KeyError(f"{option}={value!r} has no estimate in this fit{hint}")
            order.setdefault(found, len(order))
        estimates = [e for e in estimates if label(e) in order]
        for e in estimates:
            ranks[e.at].append(order[label(e)])
    return sorted(estimates, key=lambda e: ranks[e.at])


def _listed(option: str, wanted: Any) -> list[Any]:
    if not pd.api.types.is_list_like(wanted) or (option == "group" and isinstance(wanted, tuple)):
        return [wanted]
    if not (listed := list(wanted)):
        raise ValueError(f"{option} is an empty list; leave it out to plot them all")
    return listed


def _name(value: Any) -> str:
    """A function or a ``pdboot.stats`` object stands for its name."""
    return str(getattr(value, "name", getattr(value, "__name__", value)))


def _some(values: list[Any]) -> str:
    return ", ".join(map(repr, values[:_MOST_LISTED])) + ", ..." * (len(values) > _MOST_LISTED)


def how_to_choose_one(fit: "Fit", chosen: list["Estimate"]) -> str:
    choices = {name: list(dict.fromkeys(map(label, chosen))) for name, label in _LABEL.items()}
    keys = fit._job.keys.take(choices["group"][: _MOST_LISTED + 1]).itertuples(False, None)
    choices["group"] = [key[0] if len(key) == 1 else key for key in keys]
    needed = [f"{name}= ({_some(values)})" for name, values in choices.items() if len(values) > 1]
    return (
        f"choose with {' and '.join(needed)}" if needed else "they share a name, so fit one alone"
    )


def shown(fit: "Fit", chosen: list["Estimate"], keywords: dict[str, Any]) -> list[Shown]:
    options, results = fit._summarised(keywords)
    lanes = results.lanes
    keys = [key for _, key in fit._job.keys.items()]
    return [
        Shown(
            fit=fit,
            source=e,
            options=options,
            group=labels.of_group(keys, e.group),
            estimate=float(lanes["estimate"][e.at]),
            se=float(lanes["se"][e.at]),
            bounds=np.column_stack([lanes["ci_low"][e.at], lanes["ci_high"][e.at]]),
            methods=list(lanes["ci_method"][e.at]),
            bits=lanes["note"][e.at],
        )
        for e in chosen
    ]
