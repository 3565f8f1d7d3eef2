"""The typed accessors say what the real ones take, and mypy holds a user's script to them."""

import inspect
import os
import re
import subprocess
import sys
import typing
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pytest

import pdboot
from pdboot._frontends import typed, typed_options
from pdboot._inference.methods import INTERVALS
from pdboot._schemes import registry

SCRIPT = """
from typing import assert_type
import xarray as xr
import pdboot
from pdboot import boot, col, jack, metrics, stats

frame, grid = pdboot.datasets.penguins(), xr.DataArray([1.0, 2.0], dims="t")
boot(frame.groupby("species")).mean(method=["bca", "auto"], confidence_level=0.9, rng=0)
boot(frame).agg(col("x").mean() / col("x").std(), cluster="id", null=0)
boot(frame).agg([stats.quantile(0.9), "mean", metrics.roc_auc("y", "p")])
boot(frame).agg(top=("x", "max"), scheme="subsample")
boot(frame).corr("x", "y", method="spearman")
jack(frame).ols("y ~ x", survey=pdboot.Survey(strata="h"))
assert_type(boot(grid).mean(dim="t"), xr.Dataset)
assert_type(jack(grid.groupby("t")).mean(), xr.Dataset)
assert_type(boot(grid.weighted(grid)).mean(), xr.Dataset)
assert_type(boot(frame).fit("mean"), pdboot.BootstrapFit)
assert_type(jack(grid).fit("mean"), pdboot.JackknifeFit)
boot(frame).mean(n_resample=99)  # wrong
boot(frame).mean(method="bac")  # wrong
boot(grid).median(confidence_level="95%")  # wrong
boot(frame).agg("mean", seed=0)  # wrong
jack(frame).mean(scheme="bayesian")  # wrong
jack(frame).permutation_test("mean", "a")  # wrong
boot(frame).contrast("mean", "a", n_inner=5)  # wrong
boot(frame).meen()  # wrong
"""


def test_mypy_finds_the_mistakes_in_a_script_and_nothing_else(tmp_path, pytestconfig):
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    command = [sys.executable, "-m", "mypy", "script.py", "--follow-imports=silent"]
    command += ["--ignore-missing-imports", f"--cache-dir={pytestconfig.cache.mkdir('mypy')}"]
    environment = os.environ | {"MYPYPATH": str(Path(pdboot.__file__).parents[1])}
    if "site-packages" in pdboot.__file__:  # where mypy looks by itself
        del environment["MYPYPATH"]
    found = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    lines = {int(line) for line in re.findall(r"^script.py:(\d+): error", found.stdout, re.M)}
    wrong = {n for n, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert lines == wrong, found.stdout + found.stderr


@pytest.mark.parametrize(("name", "protocol"), [("boot", typed.Boot), ("jack", typed.Jack)])
def test_the_types_list_every_method_and_what_it_takes(name, protocol):
    real = getattr(pd.Series, name)
    methods = [own for own in dir(real) if not own.startswith("_")]
    assert methods == [own for own in dir(protocol) if not own.startswith("_")]
    for method in methods:
        declared = getattr(protocol, method)
        if method in ("agg", "fit"):
            stub = type("Stub", (), {"__module__": typed.__name__})()
            stub.__qualname__ = f"{protocol.__name__}.{method}"
            declared = typing.get_overloads(stub)[0]
        *named, options = inspect.signature(declared).parameters.values()
        names = {own.name for own in named} | typing.get_args(options.annotation)[
            0
        ].__optional_keys__
        assert names - {"dim", "gather"} == set(inspect.signature(getattr(real, method)).parameters)


def test_the_types_list_every_interval_and_scheme():
    assert set(typing.get_args(typed_options.BootMethod)) == {*INTERVALS, "auto"}
    assert set(typing.get_args(typed_options.SchemeName)) == {
        *registry.BOOTSTRAPS,
        *registry.OF_MODELS,
    }


def test_they_are_the_accessors():
    flow = pdboot.datasets.nile()["flow"]
    assert pdboot.boot(flow).mean(rng=0).equals(flow.boot.mean(rng=0))
    lazy = pdboot.jack(dd.from_pandas(flow, npartitions=2)).mean()
    assert lazy.compute()["se"].item() == pytest.approx(flow.sem())
    with pytest.raises(TypeError, match=r"wrap plain values in pd\.Series"):
        pdboot.boot([1, 2, 3])


def test_help_on_a_contrast_names_nothing_that_it_refuses():
    text = inspect.getdoc(pd.Series.boot.contrast)
    assert "'mover'" in text
    assert not re.search(r"n_inner|tolerance|'exact'|'wild'|'student'|'abc'", text)
