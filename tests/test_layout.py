"""The shape of the package: imports point one way, and the public names are those we mean."""

import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pdboot

ROOT = Path(pdboot.__file__).parent
LAYERS = """
    __init__ dask datasets _frontends _results _plots _pipeline _inference stats metrics
    _statistics _schemes _random _kernels _notes _records _arrays _caching _cores _messages
    _warnings _typing _version
""".split()  # noqa: SIM905
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imported(module):
    """Everything a module imports when it runs, inside functions too."""
    nodes = list(ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))))
    for_typing = {
        inner
        for node in nodes
        if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)
        for inner in ast.walk(node)
    }
    for node in nodes:
        if isinstance(node, ast.Import) and node not in for_typing:
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node not in for_typing:
            assert node.level == 0
            for alias in node.names:
                full = f"{node.module}.{alias.name}"
                yield full if full.removeprefix("pdboot.") in MODULES else node.module


def own_imports(module):
    names = (name for name in imported(module) if name.partition(".")[0] == "pdboot")
    return {name.partition(".")[2] or "__init__" for name in names}


def layer(module):
    return LAYERS.index(module.partition(".")[0])


@pytest.mark.parametrize("module", sorted(MODULES))
def test_imports_point_down(module):
    assert all(layer(other) >= layer(module) for other in own_imports(module))
    if layer(module) >= LAYERS.index("_inference"):
        libraries = {name.partition(".")[0] for name in imported(module)}
        assert not libraries & {"pandas", "xarray", "dask"}


def test_no_import_cycle():
    graph = {module: own_imports(module) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def public(obj):
    return {name for name in dir(obj) if not name.startswith("_")}


def test_public_names():
    assert public(pdboot) - {"dask"} == set(pdboot.__all__) - {"__version__"}
    assert public(pdboot.stats) == set(pdboot.stats.__all__)
    methods = {"agg", "mean", "sum", "median", "std", "var", "quantile", "corr", "ratio"}
    methods |= {"apply", "fit", "contrast", "count", "sem", "cov", "describe", "value_counts"}
    assert public(pdboot.metrics) == set(pdboot.metrics.__all__)
    methods |= {"ols", "logit", "poisson"}
    assert public(pd.Series.jack) == methods
    assert public(pd.Series.boot) == methods | {"permutation_test"}
    shared = {"summary", "influence", "cov", "plot", "replicates"}
    assert public(pdboot.BootstrapFit) == shared | {"indices", "probabilities"}
    assert public(pdboot.JackknifeFit) == shared | {"pseudovalues"}


@pytest.mark.parametrize(
    "owner",
    [
        pd.Series.boot,
        pd.Series.jack,
        pdboot.BootstrapFit,
        pdboot.JackknifeFit,
        pdboot.stats,
        pdboot.metrics,
    ],
)
def test_every_public_method_documents_its_arguments_and_has_an_example(owner):
    for name in public(owner):
        member = getattr(owner, name)
        text = inspect.getdoc(member)
        assert ">>>" in text, name
        arguments = inspect.signature(member).parameters if callable(member) else ()
        assert all(argument in text for argument in arguments if argument != "self"), name


def test_importing_loads_nothing_slow():
    """Write ``scipy.special.ndtr``: SciPy then imports the submodule on first use."""
    code = """
import sys, pandas, xarray
before = set(sys.modules)
import pdboot
slow = {"scipy.special", "scipy.stats", "numba", "tqdm", "matplotlib", "dask"}
print(sorted(slow & set(sys.modules) - before))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_no_module_takes_the_standard_cached_propertys_shared_lock():
    texts = {name: path.read_text(encoding="utf-8") for name, path in MODULES.items()}
    users = [name for name, text in texts.items() if "cached_property" in text]
    assert [name for name in users if "pdboot._caching" not in texts[name]] == ["_caching"]
