"""The calls whose results a release fixed, and the script that records them.

Run it with the release installed: ``python released.py tables`` once, and ``python released.py
fits`` under both the oldest and the newest supported pandas.
"""

import functools
import gzip
import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

import pdboot
import pdboot.dask
from pdboot import stats

FOLDER = Path(__file__).parent / "0.1.0"
SEEDED = {"rng": 7, "n_resamples": 199}


def frame(n=60):
    """From whole-number arithmetic, so that no library's random stream is involved."""
    i = np.arange(1, n + 1)
    u, v, w = ((i * i * a + i * b) % 10007 / 10007 for a, b in [(31, 577), (97, 4111), (13, 8009)])
    x = 0.2 - np.log1p(-u)
    return pd.DataFrame(
        {
            "x": x,
            "y": 1 + x / 2 + v,
            "gappy": np.where(i % 7 == 0, np.nan, np.round(4 * v)),
            "w": 0.5 + w,
            "arm": np.array(["a", "b", "c"])[i % 3],
            "stratum": i // 5 % 2,
            "site": i // 5,
            "when": (np.datetime64("2020-01-01") + i * 3).astype("datetime64[ns]"),
        }
    )


def grid():
    values = frame(240)["x"].to_numpy(copy=True).reshape(40, 2, 3)
    values[::9, 0, 0] = np.nan
    dims = ("time", "lat", "lon")
    coords = {
        "time": frame(40)["when"].to_numpy(),
        "lat": [0, 60],
        "site": ("time", np.arange(40) // 4),
    }
    return xr.Dataset({"x": (dims, values), "y": (dims, values[::-1] + values / 2)}, coords)


def weighted_mean(values, weights=None):
    return np.average(values, weights=weights)


def line(rows, weights=None):
    root = None if weights is None else np.sqrt(weights)
    slope, intercept = np.polyfit(rows["x"], rows["y"], 1, w=root)
    return {"slope": slope, "intercept": intercept}


def error_of_mean(values):
    return values.std() / np.sqrt(len(values))


MOMENTS = ["mean", "sum", "std", "var", "skew", "kurt"]
MOMENTS += [make("x", "y") for make in (stats.corr, stats.cov, stats.ratio, stats.slope)]
RANKED = ["median", "min", "max", stats.quantile(0.8), stats.trimmed_mean(0.1)]
RANKED += [stats.corr("x", "y", method="spearman")]
FUNCTIONS = [weighted_mean, stats.rows(line)]
SINGLE_LEVEL = ["normal", "basic", "percentile", "bc", "bca", "expanded_percentile", "expanded_bca"]
NESTED = ["student", "double", "prepivot", "prepivot_student"]
DESIGNS = {
    "rows": {},
    "strata": {"strata": "stratum"},
    "cluster": {"cluster": "site"},
    "weights": {"weights": "w"},
    "survey": {"strata": "stratum", "cluster": "site", "weights": "w"},
    "blocks": {"block": 4},
    "weighted blocks": {"block": 4, "weights": "w"},
}


def _agg(resampler, stat, design, n=60, **options):
    """On the columns x and y, with the design's values passed beside them."""
    data = frame(n)
    design = {name: data[v] if name != "block" else v for name, v in DESIGNS[design].items()}
    if resampler == "boot":
        options = SEEDED | options
    return getattr(data[["x", "y"]], resampler).agg(stat, details=True, **design, **options)


def _of_designs():
    everything = MOMENTS + RANKED + FUNCTIONS
    for design, given in DESIGNS.items():
        call = functools.partial(functools.partial, _agg, design=design)
        blocks, strata = "block" in given, "strata" in given
        yield f"boot, {design}", call("boot", everything, method="bca")
        yield f"intervals, {design}", call("boot", ["std", "median"], method=SINGLE_LEVEL)
        yield f"guarded, {design}", call("boot", MOMENTS + RANKED[-2:], method="guarded_student")
        yield f"delete-1, {design}", call("jack", everything, method=["t", "normal"])
        yield f"infinitesimal, {design}", call("jack", MOMENTS + FUNCTIONS, kind="infinitesimal")
        nested = {"method": NESTED[:1] if blocks else NESTED, "n_resamples": 49, "n_inner": 19}
        yield f"nested, {design}", call("boot", ["mean", "std", RANKED[4]], **nested)
        if not blocks:
            yield f"abc, {design}", call("boot", MOMENTS + FUNCTIONS[:1], method="abc", jab="plain")
        if not blocks and not strata:
            yield f"delete-d, {design}", call("jack", everything, kind="delete-d", **SEEDED)
        if "weights" not in given:
            yield f"large, {design}", call("boot", MOMENTS[:3] + RANKED[:1], n=5000)


def _of_options():
    data, call = frame(), functools.partial(functools.partial, _agg, "boot", design="rows")
    for kind in ("circular", "moving", "stationary"):
        yield f"{kind} blocks", call(["mean", "median"], block=5, block_kind=kind)
    yield (
        "automatic blocks",
        lambda: pdboot.datasets.nile()["flow"].boot.mean(block="auto", details=True, **SEEDED),
    )
    for source in ("bootstrap", "jackknife", "delta", error_of_mean):
        name = getattr(source, "__name__", source)
        yield f"studentized by {name}", call("mean", method="student", studentize=source)
    yield "nested function", call(np.mean, n=12, method=NESTED, n_resamples=19, n_inner=9)
    yield "order statistics", call(["median", stats.quantile(0.98)], method="order_statistic")
    yield "exact", call(["mean", "std", "median"], n=6, n_resamples="exact", method=SINGLE_LEVEL)
    yield "growing", call("mean", n_resamples="auto", tolerance=0.05)
    yield "upper bound", call("mean", alternative="less", confidence_level=[0.8, 0.99])
    yield "lower bound", call([np.median, np.std], alternative="greater", raw=True)
    yield "grouped deletions", call(weighted_mean, n=1200, n_resamples=49, jab=False)
    yield "gaps", lambda: data.groupby("arm")[["x", "gappy"]].boot.agg(["mean", "median"], **SEEDED)
    yield "gaps kept", lambda: data[["x", "gappy"]].boot.mean(skipna=False, **SEEDED)
    yield "tiny groups", lambda: data.head(11).groupby("site")["gappy"].boot.std(**SEEDED)
    yield "two keys", lambda: data.groupby(["arm", "stratum"])["x"].boot.quantile(0.4, **SEEDED)
    yield "time bins", lambda: data.resample("2MS", on="when")["x"].boot.sum(**SEEDED)
    yield "times", lambda: data["when"].boot.agg(["median", "std"], **SEEDED)
    yield "apply", lambda: data.groupby("arm").boot.apply(line, cluster="site", **SEEDED)
    for name, rng in {
        "list": lambda: [1, 2],
        "generator": lambda: np.random.default_rng(5),
    }.items():
        yield f"seed from a {name}", lambda rng=rng: data["x"].boot.var(rng=rng(), n_resamples=99)


def _contrast(resampler, design, **options):
    options |= DESIGNS[design] | (SEEDED if resampler == "boot" else {})
    accessor = getattr(frame(120).groupby("arm")["x"], resampler)
    return accessor.contrast(["mean", "std", "median", weighted_mean], "a", details=True, **options)


def _of_contrasts():
    for design in DESIGNS:
        call = functools.partial(functools.partial, _contrast, design=design)
        yield f"difference, {design}", call("boot", method=SINGLE_LEVEL[::2])
        yield f"ratio, {design}", call("boot", kind="ratio", simultaneous=True)
        yield f"jackknifed difference, {design}", call("jack", simultaneous=True)


def _of_front_ends():
    def lazy(n=60):
        return dd.from_pandas(frame(n), npartitions=3)

    seeded = SEEDED | {"details": True}
    both = ["mean", "median"]
    yield "xarray", lambda: grid().boot.agg(both, dim="time", **seeded)
    yield "xarray jackknife", lambda: grid().jack.corr("x", "y", dim="time", cluster="site")
    yield "xarray groups", lambda: grid()["x"].groupby("time.quarter").boot.std(**seeded)
    yield (
        "xarray contrast",
        lambda: grid()["y"].groupby("time.quarter").boot.contrast("mean", 1, **seeded),
    )
    yield (
        "xarray chunks",
        lambda: grid().chunk(lon=2).boot.agg(both, dim="time", **seeded).compute(),
    )
    yield "dask groups", lambda: lazy().groupby("arm")["x"].boot.agg(both, **seeded).compute()
    yield (
        "dask contrast",
        lambda: lazy().groupby("arm")["x"].boot.contrast("mean", "b", **seeded).compute(),
    )
    for n in (60, 5000):
        yield (
            f"dask in place, {n}",
            lambda n=n: lazy(n)[["x", "y", "w"]].boot.agg(MOMENTS, weights="w", **seeded).compute(),
        )
        yield (
            f"dask jackknife, {n}",
            lambda n=n: lazy(n)[["x", "y"]].jack.agg(MOMENTS, details=True).compute(),
        )


CALLS = dict([*_of_designs(), *_of_options(), *_of_contrasts(), *_of_front_ends()])


def _fits():
    data, few = frame(24), {"rng": 7, "n_resamples": 39}
    groups = data.groupby("arm")[["x", "gappy"]]
    survey = DESIGNS["survey"]
    yield "groups", lambda: groups.boot.fit(["mean", "median"], **few)
    yield (
        "survey",
        lambda: data[["x", "y", *survey.values()]].boot.fit(
            [stats.ratio("x", "y"), stats.corr("x", "y", "spearman"), RANKED[4]], **survey, **few
        ),
    )
    yield "nested", lambda: data["x"].boot.fit("std", method=NESTED, n_inner=9, **few)
    yield "exact", lambda: data["x"].head(4).boot.fit("mean", n_resamples="exact")
    yield "blocks", lambda: data["x"].boot.fit(stats.quantile(0.3), block=3, **few)
    yield "times", lambda: data["when"].dt.tz_localize("UTC").boot.fit(["mean", np.max], **few)
    yield "function", lambda: groups.boot.fit(np.mean, method="student", studentize=np.std, **few)
    yield (
        "lambda",
        lambda: data.boot.fit(
            stats.rows(lambda d: line(d)),
            cluster="site",
            method=["bca", "student"],
            n_inner=5,
            **few,
        ),
    )
    yield "delete-1", lambda: groups.jack.fit(["std", lambda s: s.mean()], strata="stratum")
    yield "delete-d", lambda: data["x"].jack.fit("median", kind="delete-d", **few)
    yield "infinitesimal", lambda: data["x"].jack.fit("skew", kind="infinitesimal")
    yield "grid", lambda: grid().isel(lon=[0]).boot.fit(["mean", np.median], dim="time", **few)
    yield "grid jackknife", lambda: grid()["x"].groupby("time.quarter").jack.fit("std")


FITS = dict(_fits())


def readings(fit):
    """Everything that a fit offers, including a summary that it has not made yet."""
    found = {"summary": fit.summary(), "later": fit.summary(confidence_level=0.8, details=True)}
    found |= {"replicates": fit.replicates, "influence": fit.influence(), "cov": fit.cov()}
    if isinstance(fit, pdboot.JackknifeFit):
        return found | {"pseudovalues": fit.pseudovalues}
    table = found["summary"]
    which = {"group": "b", "column": "x"} if "arm" in table else {}
    if isinstance(table, pd.DataFrame):
        found["indices"] = pd.DataFrame({"drawn": np.concatenate(fit.indices(**which)[:3])})
    return found | {"probabilities": fit.probabilities}


def plain(table):
    """Columns as lists of numbers or text, the same under every version of pandas."""
    if isinstance(table, xr.Dataset):
        table = table.to_dataframe(dim_order=sorted(table.dims)).reset_index()
        table = table[sorted(table.columns)]
    return {str(name): [_plain(value) for value in column] for name, column in table.items()}


def _plain(value):
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.value / 1e9
    if isinstance(value, str):
        return value
    return np.nan if pd.isna(value) else float(f"{value:.12g}")


def signatures():
    """Each public function's parameters, as [name, kind, default]."""
    owners = {"pandas": pd.Series, "xarray": xr.Dataset, "dask": dd.Series}
    spaces = {
        f"{k}.{a}": getattr(owner, a) for k, owner in owners.items() for a in ("boot", "jack")
    }
    names = ("stats", "datasets", "BootstrapFit", "JackknifeFit")
    spaces |= {name: getattr(pdboot, name) for name in names}
    found = {f"pdboot.{name}": None for name in pdboot.__all__}
    for prefix, space in spaces.items():
        for name in getattr(space, "__all__", [n for n in dir(space) if not n.startswith("_")]):
            member = getattr(space, name)
            found[f"{prefix}.{name}"] = None
            if callable(member):
                parameters = inspect.signature(member).parameters.values()
                found[f"{prefix}.{name}"] = [
                    [p.name, p.kind.name, repr(p.default)] for p in parameters
                ]
    return found


def read(name):
    return gzip.decompress((FOLDER / f"{name}.gz").read_bytes())


def _write(name, data):
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{name}.gz").write_bytes(gzip.compress(data, mtime=0))


def record(what):
    assert pdboot.__version__ == FOLDER.name
    warnings.simplefilter("ignore")
    if what == "tables":
        tables = {name: plain(call()) for name, call in CALLS.items()}
        fits = {name: {k: plain(v) for k, v in readings(f()).items()} for name, f in FITS.items()}
        found = {"signatures": signatures(), "tables": tables, "fits": fits}
        _write("results.json", json.dumps(found).encode())
    else:
        pickles = {name: pickle.dumps(make()) for name, make in FITS.items()}
        _write(f"fits-pandas-{pd.__version__[0]}.pickle", pickle.dumps(pickles))


if __name__ == "__main__":
    record(sys.argv[1])
