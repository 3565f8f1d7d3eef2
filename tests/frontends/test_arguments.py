"""Bad arguments and jobs past a limit are refused before any work, with the fix."""

import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")


@pytest.fixture
def df():
    return pd.DataFrame({"k": list("ab") * 25, "mass": np.arange(50.0), "size": np.arange(50) % 7})


def never(values):
    pytest.fail("the statistic was computed before the arguments were checked")


def refusal(call, *args, **options):
    with pytest.raises((TypeError, ValueError, KeyError)) as caught:
        call(*args, **options)
    return str(caught.value)


def lacks(message, words):
    return [word for word in words if word not in message]


EITHER = [
    ({"confidence_level": 95}, ["confidence_level", "95", "0.95"]),
    ({"confidence_level": 0}, ["confidence_level", "0"]),
    ({"confidence_level": 1}, ["confidence_level", "1"]),
    ({"confidence_level": np.nan}, ["confidence_level", "nan"]),
    ({"confidence_level": "0.95"}, ["confidence_level", "0.95"]),
    ({"confidence_level": [0.9, 99]}, ["confidence_level", "99", "0.99"]),
    ({"confidence_level": []}, ["confidence_level"]),
    ({"confidence_levl": 0.9}, ["confidence_levl", "confidence_level"]),
    ({"method": []}, ["method"]),
    ({"alternative": "two_sided"}, ["alternative", "two_sided", "two-sided"]),
    ({"errors": "ignore"}, ["errors", "ignore", "skip"]),
    ({"skipna": "no"}, ["skipna", "no"]),
    ({"details": "no"}, ["details", "no"]),
    ({"workers": 0}, ["workers", "0"]),
    ({"workers": 1.5}, ["workers", "1.5"]),
    ({"executor": 4}, ["executor", "4"]),
    ({"progress": "yes"}, ["progress", "yes"]),
    ({"strata": "Size"}, ["strata", "Size", "'size'"]),
    ({"cluster": "shop"}, ["cluster", "shop"]),
    ({"cluster": [1, 2, 3]}, ["cluster", "3", "50"]),
    ({"block": 0}, ["block", "0"]),
    ({"block": 2.5}, ["block", "2.5"]),
]
BOOT = [
    ({"n_resamples": 0}, ["n_resamples", "0"]),
    ({"n_resamples": -5}, ["n_resamples", "-5"]),
    ({"n_resamples": 99.5}, ["n_resamples", "99.5"]),
    ({"n_resamples": True}, ["n_resamples", "True"]),
    ({"n_resamples": "all"}, ["n_resamples", "all", "exact"]),
    ({"method": "bac"}, ["method", "bac", "bca"]),
    ({"method": ["bca", "t"]}, ["method", "'t'", "student"]),
    ({"seed": 1}, ["seed", "rng"]),
    ({"random_state": 1}, ["random_state", "rng"]),
    ({"rng": -1}, ["rng", "-1"]),
    ({"rng": 1.5}, ["rng", "1.5"]),
    ({"rng": "one"}, ["rng", "one"]),
    ({"jab": "simple"}, ["jab", "simple", "plain"]),
    ({"method": "student", "studentize": "exact"}, ["studentize", "exact", "jackknife"]),
    ({"method": "double", "n_inner": 0}, ["n_inner", "0"]),
    ({"n_resamples": "auto", "tolerance": 0}, ["tolerance", "0"]),
    ({"block": 5, "block_kind": "round"}, ["block_kind", "round", "circular"]),
    ({"method": "abc"}, ["abc", "weights"]),
    # Options that would have no effect.
    ({"tolerance": 0.1}, ["tolerance", "auto"]),
    ({"block_kind": "moving"}, ["block_kind", "block"]),
    ({"kind": "delete-1"}, ["kind"]),
    ({"d": 3}, ["jack"]),
]
JACK = [
    ({"method": "bca"}, ["method", "bca", "normal"]),
    ({"kind": "delete-2"}, ["kind", "delete-2", "delete-d"]),
    ({"kind": "delete-d", "d": 0}, ["d", "0"]),
    ({"kind": "infinitesimal"}, ["infinitesimal", "weights"]),
    # Options that would have no effect.
    ({"d": 3}, ["delete-d"]),
    ({"rng": 0}, ["rng"]),
    ({"n_resamples": 99}, ["n_resamples"]),
    ({"jab": "plain"}, ["jab"]),
    ({"n_inner": 50}, ["n_inner"]),
]


@pytest.mark.parametrize(
    ("accessor", "options", "words"),
    [
        pytest.param(accessor, options, words, id=f"{accessor} {options}")
        for accessor, cases in (("boot", EITHER + BOOT), ("jack", EITHER + JACK))
        for options, words in cases
    ],
)
def test_bad_option(df, accessor, options, words):
    methods = getattr(df.groupby("k"), accessor)
    for call in (methods.agg, methods.fit, methods.apply):
        assert not lacks(refusal(call, never, **options), words)


@pytest.mark.parametrize("options", [{"raw": True}, {"errors": "skip"}], ids=str)
def test_options_for_functions_need_a_function(df, options):
    assert not lacks(refusal(df.boot.mean, **options), [*options, "function"])


@pytest.mark.parametrize("options", [{"n_inner": 50}, {"studentize": "jackknife"}], ids=str)
def test_options_for_nested_methods_need_one(df, options):
    # A fit takes them, since a later summary may ask for such a method.
    assert not lacks(refusal(df.boot.agg, never, **options), [*options, "method"])


def test_bad_option_is_refused_on_empty_data_too(df):
    assert "0.95" in refusal(df[:0].groupby("k").boot.mean, confidence_level=95)


@pytest.mark.parametrize(
    ("stat", "words"),
    [
        ([never, "meen"], ["meen", "'mean'"]),
        ({"size": never, "mas": "mean"}, ["'mas'", "'mass'"]),
        ([stats.rows(never), stats.corr("size", "mas")], ["'mas'", "'mass'"]),
        ([never, stats.quantile], ["quantile", "call"]),
        ([never, 0.5], ["0.5"]),
        ([], ["stat"]),
        ({}, ["stat"]),
    ],
    ids=["name", "column", "second column", "uncalled", "number", "empty list", "empty dict"],
)
def test_bad_statistic(df, stat, words):
    for obj in (df, df.groupby("k")):
        assert not lacks(refusal(obj.boot.agg, stat), words)


def test_bad_shorthand_arguments(df):
    assert not lacks(refusal(df.boot.quantile, 90), ["q", "90", "0.9"])
    assert not lacks(refusal(df.boot.quantile, [0.5, -1]), ["q", "-1"])
    assert "'mean'" in refusal(df.boot.apply, "mean")
    assert "corr" in refusal(df["mass"].boot.agg, stats.corr("mass", "size"))


def test_bad_contrast_arguments(df):
    contrast = df.groupby("k").boot.contrast
    assert not lacks(refusal(contrast, never, reference="a", kind="diff"), ["diff", "difference"])
    assert not lacks(refusal(contrast, never, reference="c"), ["reference", "'c'"])


def test_summary_checks_its_arguments(df):
    fit = df.boot.fit("mean", n_resamples=99, rng=0)
    assert "0.95" in refusal(fit.summary, confidence_level=95)
    assert "bca" in refusal(fit.summary, method="bac")
    assert "n_resamples" in refusal(fit.summary, n_resamples=999)


def test_natural_spellings_are_accepted(df):
    expected = df.boot.mean(method=["bca"], confidence_level=[0.5, 0.9], n_resamples=99, rng=3)
    table = df.boot.mean(
        method="BCa",
        confidence_level=np.array([0.5, 0.9]),
        n_resamples=np.int32(99),
        rng=np.int64(3),
    )
    pd.testing.assert_frame_equal(table, expected)


def test_unknown_kernel_choice(df, monkeypatch):
    monkeypatch.setenv("PDBOOT_KERNELS", "cuda")
    assert not lacks(refusal(df.boot.mean), ["PDBOOT_KERNELS", "cuda", "numpy"])


@pytest.mark.parametrize("count", [10**7 + 1, 10**12])
def test_too_many_resamples(df, count):
    message = refusal(df.boot.agg, never, n_resamples=count)
    assert not lacks(message.replace(",", "").replace("_", ""), ["nresamples", "10000000"])


def test_exact_bootstrap_of_too_many_rows(df):
    assert not lacks(refusal(df.boot.agg, never, n_resamples="exact"), ["exact", "12", "50"])
    # Only the second group is too large.
    by = df[:16].groupby(np.arange(16) >= 3)
    assert not lacks(refusal(by.boot.agg, never, n_resamples="exact"), ["exact", "12", "13"])


def test_exact_bootstrap_counts_clusters_not_rows(df):
    table = df["mass"].boot.mean(n_resamples="exact", cluster=np.arange(50) // 10)
    assert table["se"].item() == pytest.approx(np.std([4.5, 14.5, 24.5, 34.5, 44.5]) / 5**0.5)


CAPPED = """
    import os, resource, warnings
    import numpy as np, pandas as pd, pdboot

    warnings.simplefilter("ignore", pdboot.ResamplingWarning)
    rng = np.random.default_rng(0)
    long = pd.Series(rng.normal(size=100_000))
    wide = pd.DataFrame(rng.normal(size=(50, 60)))
    quick = {"method": "percentile", "jab": False, "rng": 0, "workers": 1}
    fit = long.boot.fit("mean", n_resamples=5_001, **quick)

    with open("/proc/self/statm") as status:
        cap = int(status.read().split()[0]) * resource.getpagesize() + 500 * 2**20
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

    for job in (
        lambda: wide.boot.mean(n_resamples=10**12),
        lambda: wide.boot.mean(n_resamples="exact"),
        lambda: wide.boot.fit("mean", n_resamples=10**7),
        lambda: long.groupby(long.index // 2).boot.fit(["mean", "std"]),
        fit.indices,
    ):
        try:
            job()
        except ValueError:
            print("refused")

    # All at once, these draws and the leave-one-out samples would take 0.8 and 80 GB.
    os.environ["PDBOOT_KERNELS"] = "numpy"
    print(long.boot.mean(n_resamples=999, rng=0, workers=1)["n"].item())
    print(*long.jack.agg(["std", "median"], workers=1)["n"])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and /proc")
def test_under_a_memory_cap_limits_refuse_and_long_jobs_run():
    command = [sys.executable, "-c", textwrap.dedent(CAPPED)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert done.stdout.split() == ["refused"] * 5 + ["100000"] * 3, done.stderr
