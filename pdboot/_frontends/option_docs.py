"""The options as the methods' docstrings describe them."""

import functools
import textwrap

from pdboot._inference.options import ACCEPTED

_SHARED = {
    "confidence_level": ("float or list, default 0.95", "Between 0 and 1."),
    "alternative": (
        '{"two-sided", "less", "greater"}',
        '"less" gives an upper bound only, and "greater" a lower one.',
    ),
    "details": (
        "bool, default False",
        "Add the columns n_missing, bias_corrected and acceleration and, for the bootstrap, z0, "
        "n_resamples, n_failed and the Monte Carlo errors mc_se, mc_low and mc_high.",
    ),
    "rng": (
        "int or numpy Generator, optional",
        'Makes the draws repeatable. The seed used is in ``result.attrs["pdboot"]``.',
    ),
    "strata": ("name, list of names, Series or array, optional", "Resample within these."),
    "cluster": (
        "name, list of names, Series or array, optional",
        "Rows with the same label are drawn, or deleted, together. With a list, each combination "
        "of labels is one cluster: this is not two-way clustering.",
    ),
    "weights": (
        "name, Series or array, optional",
        "They travel with their rows and enter the statistic; a function gets them as ``weights``.",
    ),
    "block": (
        'int or "auto", optional',
        "Resample runs of this many consecutive rows, for a series in time order.",
    ),
    "skipna": ("bool, default True", "If False, a missing value makes its result missing."),
    "errors": (
        '{"raise", "skip"}',
        '"skip" counts a resample on which a function raises as failed.',
    ),
    "raw": ("bool, default False", "Give functions a NumPy array instead of a pandas object."),
    "ignore_index": (
        "bool, optional",
        "True gives a function each resample with fresh row labels, and False with the labels of "
        "the rows drawn. By default it gets the kind under which it keeps its meaning.",
    ),
    "workers": ("int, optional", "Threads for built-in statistics; by default, the usable cores."),
    "executor": (
        "concurrent.futures.Executor, optional",
        "Spreads the resamples of a slow function over its workers, with the same results.",
    ),
    "progress": (
        'bool or "auto"',
        '"auto" shows a bar after two seconds, in a terminal or notebook only.',
    ),
    "gather": (
        "bool, optional",
        "True brings each group's rows to one worker, where every statistic works. False leaves "
        "them in place, for moment statistics of any size. By default True for groups, else False.",
    ),
    "dim": (
        "name or list of names",
        "The dimensions to resample along; by default all of them, or the grouped ones.",
    ),
}
_OWN = {
    "boot": {
        "n_resamples": (
            'int, "exact" or "auto", default 9999',
            '"exact" lists every resample of up to 12 units. "auto" adds resamples, up to 999,999, '
            "until the bounds' Monte Carlo error is under ``tolerance``.",
        ),
        "method": (
            'str or list, default "bca"',
            '"normal", "basic", "percentile", "bc", "bca", "student", "double", "prepivot", '
            '"prepivot_student", "abc" or "auto", which covers best in small samples. It picks one '
            'of "guarded_student", "expanded_percentile", "expanded_bca" and "order_statistic".',
        ),
        "jab": (
            '{"corrected", "plain", False}',
            "How to find jab_se, the standard error of se; False leaves it missing.",
        ),
        "n_inner": ("int, default 200", "Second-level resamples, for the methods that nest."),
        "studentize": (
            '{"auto", "bootstrap", "jackknife", "delta"} or function',
            'The source of each resample\'s standard error in studentized intervals. "auto" is '
            '"delta" for moment statistics, else "bootstrap". A function is called as the '
            "statistic is.",
        ),
        "tolerance": ("float, default 0.02", 'In standard errors, for ``n_resamples="auto"``.'),
        "block_kind": ('{"circular", "moving", "stationary"}', "The kind of block bootstrap."),
    },
    "jack": {
        "kind": (
            '{"delete-1", "delete-d", "infinitesimal"}',
            'Use "delete-d" for quantiles, where "delete-1" is inconsistent.',
        ),
        "d": ("int, optional", "Units deleted at a time by delete-d; by default n ** (2 / 3)."),
        "n_resamples": ("int, default 9999", "The most subsets that delete-d takes."),
        "method": ('{"t", "normal"} or list', "The distribution that sets the interval's width."),
    },
}


@functools.cache
def described(resampler: str, extra: tuple[str, ...], without: tuple[str, ...]) -> str:
    """A numpydoc list, indented for a method's docstring."""
    entries = _SHARED | _OWN[resampler]
    lines = []
    for name in (*extra, *ACCEPTED[resampler]):
        if name not in without:
            lines += [f"{name} : {entries[name][0]}", f"    {entries[name][1]}"]
    wrapped = [
        part
        for line in lines
        for part in (
            [line] if len(line) <= 80 else textwrap.wrap(line, 80, subsequent_indent="    ")
        )
    ]
    return "\n".join(wrapped)
