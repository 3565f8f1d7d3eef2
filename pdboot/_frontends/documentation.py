"""Spells out each method's options in its signature and its help."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any

from pdboot._inference import methods
from pdboot._pipeline.options import OF_PERMUTATIONS, OPTIONS, Option
from pdboot._schemes.registry import BOOTSTRAPS

_PARAMETERS = "\nParameters\n----------\n"
_SIDES = "One of 'two-sided', 'less', 'greater': the group's statistic against the reference's."
_NOT_OF_CONTRASTS = {"d", "n_inner", "studentize", "tolerance"}


def _accepts(method: str, option: str) -> bool:
    if method == "permutation_test":
        return option in OF_PERMUTATIONS
    return method != "contrast" or option not in _NOT_OF_CONTRASTS


def _narrower(method: str, resampler: str) -> dict[str, str]:
    """The descriptions of options that take fewer values here."""
    if method == "permutation_test":
        return {"n_resamples": "The most permutations to take.", "alternative": _SIDES}
    if method != "contrast" or resampler != "boot":
        return {}
    intervals = [*methods.names(where=lambda own: own.for_contrasts), "auto"]
    return {
        "n_resamples": "A count.",
        "method": f"One of {', '.join(map(repr, intervals))}, or a list. 'auto' suits few rows.",
        "scheme": f"One of {', '.join(map(repr, BOOTSTRAPS))}, a SciPy distribution or a function.",
    }


def documented(method: Callable[..., Any], resampler: str, extra: dict[str, Option]) -> Any:
    """A copy of the method whose docstring and signature spell out the options."""

    @functools.wraps(method)
    def copy(self: Any, *args: Any, **keywords: Any) -> Any:
        return method(self, *args, **keywords)

    signature = inspect.signature(method)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    options = extra | {k: v for k, v in OPTIONS[resampler].items() if _accepts(method.__name__, k)}
    options = {name: option for name, option in options.items() if name not in signature.parameters}
    for name, doc in _narrower(method.__name__, resampler).items():
        options[name] = options[name]._replace(doc=doc)
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, option in options.items()
    ]
    vars(copy)["__signature__"] = signature.replace(parameters=own + added)
    described = "\n".join(_described(name, option) for name, option in options.items())
    text = inspect.cleandoc(method.__doc__ or "")
    if _PARAMETERS not in text:
        described = _PARAMETERS + described
    # The options end the list of parameters, which comes before the first of these sections.
    following = "\n\nReturns\n" if "\n\nReturns\n" in text else "\n\nExamples\n"
    text = text.replace(following, f"\n{described}{following}")
    if resampler == "jack" and "rng=0" not in text:
        text = text.replace(".boot.", ".jack.")
    copy.__doc__ = text
    return copy


@functools.cache
def _described(name: str, option: Option) -> str:
    """An entry of a numpydoc list."""
    default = "optional" if option.default is None else f"default {option.default!r}"
    return f"{name} : {default}\n{textwrap.indent(textwrap.fill(option.doc, 76), '    ')}"
