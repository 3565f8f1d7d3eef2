"""Which of a fit's estimates a plot shows, and what the table says of each."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdboot import _notes
from pdboot._pipeline.options import Options
from pdboot._plots import labels
from pdboot._typing import Floats, Ints

if TYPE_CHECKING:
    from pdboot._results.fits import Estimate, Fit

_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class Shown:
    """One estimate, with an interval for each of ``options.variants``."""

    source: "Estimate"
    options: Options
    key_names: list[str]
    key: list[str]
    estimate: float
    se: float
    bounds: Floats  # (variants, 2)
    methods: list[str]  # those really used
    bits: Ints  # each interval's notes

    def only(self, variant: int) -> "Shown":
        one = slice(variant, variant + 1)
        return replace(
            self, bounds=self.bounds[one], methods=self.methods[one], bits=self.bits[one]
        )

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
        name = self.source.name
        statistic = labels.short(name.statistic)
        return f"{statistic} of {labels.short(name.column)}" if name.column else statistic

    @property
    def group(self) -> str:
        pairs = zip(self.key_names, self.key, strict=True)
        group = ", ".join(f"{labels.short(name)} = {labels.short(key, 90)}" for name, key in pairs)
        return labels.wrapped(group, 55)

    @property
    def title(self) -> str:
        return "\n".join(filter(None, [self.group, self.note and f"({self.note})"]))


def places(fit: "Fit", group: Any, column: Any, statistic: Any) -> list[int]:
    """Positions among the fit's estimates, in table order or in the order of a list."""
    estimates = list(fit._estimates())
    if not estimates:
        raise ValueError("this fit has no estimates to plot, as its data had no groups")
    ranks = {place: list[int]() for place in range(len(estimates))}
    filters: list[tuple[str, Any, list[Any]]] = [
        ("group", group, [e.group for e in estimates]),
        ("column", column, [e.name.column for e in estimates]),
        ("statistic", statistic, [e.name.statistic for e in estimates]),
    ]
    for option, wanted, held in filters:
        if wanted is None:
            continue
        listed = _listed(option, wanted)
        found = [fit._group_number(v) if option == "group" else _name(v) for v in listed]
        order = {value: rank for rank, value in enumerate(dict.fromkeys(found))}
        present = dict.fromkeys(held[place] for place in ranks)
        for given, value in zip(listed, found, strict=True):
            if value not in present:
                hint = "" if option == "group" else f"; choose from {_some(list(present))}"
                raise KeyError(f"{option}={given!r} has no estimate in this fit{hint}")
        ranks = {p: [*rank, order[held[p]]] for p, rank in ranks.items() if held[p] in order}
    # Groups stay together even when only the columns are given an order.
    leading = [0 if group is not None else e.group for e in estimates]
    return sorted(ranks, key=lambda place: (leading[place], ranks[place]))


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


def require_one(fit: "Fit", chosen: list[int], kind: str) -> None:
    if len(chosen) == 1:
        return
    estimates = list(fit._estimates())
    picked = [estimates[place] for place in chosen]
    groups = list(dict.fromkeys(e.group for e in picked))
    keys = fit._job.keys.take(groups[: _MOST_LISTED + 1]).itertuples(False, None)
    choices = {
        "group": [key[0] if len(key) == 1 else key for key in keys],
        "column": list(dict.fromkeys(e.name.column for e in picked)),
        "statistic": list(dict.fromkeys(e.name.statistic for e in picked)),
    }
    needed = [f"{name}= ({_some(values)})" for name, values in choices.items() if len(values) > 1]
    fix = f"choose with {' and '.join(needed)}" if needed else "they share a name, so fit one alone"
    raise ValueError(f"kind={kind!r} shows one estimate, got {len(chosen)}; {fix}")


def shown(fit: "Fit", chosen: list[int], keywords: dict[str, Any]) -> list[Shown]:
    options, results = fit._summarised(keywords)
    estimates, lanes, order = list(fit._estimates()), results.lanes, results.order()
    key_names = [labels.of_value(name) for name in fit._job.keys.columns]
    keys = [labels.of_values(key) for _, key in fit._job.keys.items()]
    found = []
    for place in chosen:
        source, lane = estimates[place], order[place]
        found.append(
            Shown(
                source=source,
                options=options,
                key_names=key_names,
                key=[key[source.group] for key in keys],
                estimate=float(lanes["estimate"][lane]),
                se=float(lanes["se"][lane]),
                bounds=np.column_stack([lanes["ci_low"][lane], lanes["ci_high"][lane]]),
                methods=list(lanes["ci_method"][lane]),
                bits=lanes["note"][lane],
            )
        )
    return found


def interval_names(estimates: list[Shown]) -> list[str]:
    """Such as ``95% bca``. Where the estimates' methods differ, the one asked for is named."""
    options = estimates[0].options
    side = "" if options.alternative == "two-sided" else ", one-sided"
    names = []
    for variant, (asked, level) in enumerate(options.variants):
        used = {e.methods[variant] for e in estimates if np.isfinite(e.bounds[variant]).any()}
        names.append(f"{100 * level:.10g}% {used.pop() if len(used) == 1 else asked}{side}")
    return names
