"""Every registered statistic under every scheme, against a plain loop over the multipliers.

A new statistic needs only its plain version in ``oracles.py``, and a new scheme needs nothing.
"""

import functools
import itertools
import pickle

import dask.dataframe as dd
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import metrics as sk

import pdboot.dask  # noqa: F401
from pdboot import col, metrics, stats
from pdboot._inference.methods import INTERVALS, names
from pdboot._pipeline.options import parse
from pdboot._schemes.bayesian import Bayesian
from pdboot._schemes.registry import BOOTSTRAPS, JACKKNIVES
from pdboot._statistics import registry
from pdboot._statistics.moment_form import Moments
from pdboot._statistics.moment_sample import MomentSample

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

N = 24
FEW = {"n_resamples": 39, "rng": 5}
NUMBERS = ["estimate", "bias", "se", "ci_low", "ci_high"]

# One feature, like a mean, but not linear in it.
RMS = Moments(
    name="rms", sample=MomentSample, powers=((2,),), degrees=(1,), formula=lambda m: m.of[0] ** 0.5
)


def plain_rms(x, y, w):
    return np.sqrt(w @ x**2 / w.sum())


def function(values, weights=None):
    return np.sqrt(np.average(values**2, weights=weights))


STATISTICS = {name: (oracles.request(name), own[1]) for name, own in oracles.BUILT_INS.items()}
STATISTICS |= {"rms": ({"x": RMS}, plain_rms), "function": ({"x": function}, plain_rms)}
X, Y = col("x"), col("y")
CUT = 5.5  # about the middle of both columns


def where(keep, plain):
    """The plain statistic of the rows for which ``keep(x, y)`` holds."""
    return lambda x, y, w: plain(*(values[keep(x, y)] for values in (x, y, w)))


def of_classes(score, count, **options):
    return lambda x, y, w: score(x * 7 // 1 % count, y * 7 // 1 % count, sample_weight=w, **options)


def of_scores(score):
    return lambda x, y, w: score(y > CUT, x.round(), sample_weight=w)


upper = functools.partial(where, lambda x, y: y > CUT)
FORMULAS = {
    "count": ({"x": "count"}, lambda x, y, w: w.sum()),
    "geometric_mean": ({"x": "geometric_mean"}, lambda x, y, w: np.exp(w @ np.log(x) / w.sum())),
    "expression": (
        X.where(Y > CUT).std() / Y.mean() + np.log(X.sum()) * X.corr(Y),
        lambda *r: (
            upper(oracles.std)(*r) / oracles.mean(r[1], *r[1:])
            + np.log(oracles.total(*r)) * oracles.corr(*r)
        ),
    ),
    "composed": (
        X.where(Y > CUT).median() - X.mean(),
        lambda *rows: upper(oracles.quantile(0.5))(*rows) - oracles.mean(*rows),
    ),
    "masked": (X[Y > CUT].quantile(0.3), upper(oracles.quantile(0.3))),
    "nested": (
        np.sqrt(X + Y.mean()).mean(),
        lambda x, y, w: oracles.mean(np.sqrt(x + oracles.mean(y, y, w)), y, w),
    ),
    "model": (stats.ols("x ~ 0 + y"), lambda x, y, w: (w * x) @ y / (w @ y**2)),
    "roc_auc": (metrics.roc_auc(Y > CUT, X.round()), of_scores(sk.roc_auc_score)),
    "average_precision": (
        metrics.average_precision(Y > CUT, X.round()),
        of_scores(sk.average_precision_score),
    ),
    "mcc": (metrics.mcc(X * 7 // 1 % 3, Y * 7 // 1 % 3), of_classes(sk.matthews_corrcoef, 3)),
    "cohen_kappa": (
        metrics.cohen_kappa(X * 7 // 1 % 11, Y * 7 // 1 % 11),
        of_classes(sk.cohen_kappa_score, 11),
    ),
}
STATISTICS |= FORMULAS
IN_PLACE = [*oracles.MOMENTS, "count", "geometric_mean", "expression"]
REGISTERED = list(dict.fromkeys([*registry.FIXED, *registry.MAKERS, *FORMULAS]))
UNEVEN = np.repeat(np.arange(12), [1, 2, 3] * 4)
DESIGNS = {
    "rows": {},
    "weights": {"weights": 0.5 + np.arange(N) % 5},
    "clusters": {"cluster": UNEVEN},
    "strata": {"strata": np.arange(N) // 15},
    "survey": {"strata": UNEVEN // 7, "cluster": UNEVEN, "weights": 0.5 + np.arange(N) % 5},
    "blocks": {"block": 3},
    "blocks of clusters": {"block": 2, "cluster": UNEVEN},
}
CROSSED = {"cluster": [np.arange(N) // 4, np.arange(N) % 4]}  # a row in each cell


@pytest.fixture(scope="module")
def frame():
    return oracles.sample(N)


def served(scheme):
    """The designs that a bootstrap does not refuse."""
    if scheme == "pigeonhole":
        return {"rows": CROSSED, "weights": CROSSED | DESIGNS["weights"]}
    refusals = BOOTSTRAPS[scheme].refusals
    return {label: own for label, own in DESIGNS.items() if not any(refusals(parse("boot", own)))}


def differentiable(name):
    stat = STATISTICS[name][0]
    return registry.resolve(stat["x"] if isinstance(stat, dict) else stat).differentiable


def looped(name, frame, design, fit):
    """Whole counts repeat rows, and real ones weight them. The designs here keep the row order."""
    scheme = fit._parts[0].scheme(fit._job.options)
    x, y, w = oracles.arrays(frame.assign(w=design.get("weights", 1.0)), "w")
    units, statistic, values = design.get("cluster", np.arange(N)), STATISTICS[name][1], []
    units = np.arange(N) if units is CROSSED["cluster"] else units
    for multipliers in scheme.multipliers(0, scheme.size)[0]:
        if scheme.whole:
            rows = np.repeat(np.arange(N), multipliers[units])
            # A total of fewer units is scaled back up.
            scale = len(multipliers) / multipliers.sum(dtype=int)
            values.append(statistic(x[rows], y[rows], w[rows] * scale))
        else:
            # A row whose real multiplier is zero still counts towards n.
            least = 1e-200 * (name not in ("min", "max", "roc_auc", "average_precision", "mcc"))
            values.append(statistic(x, y, w * np.maximum(multipliers[units], least)))
    return np.array(values)


def test_every_registered_statistic_has_a_plain_version():
    assert set(REGISTERED) <= set(STATISTICS)


@pytest.mark.filterwarnings("ignore:No negative samples")  # the AUC is then NaN on both sides
@pytest.mark.parametrize("scheme", BOOTSTRAPS)
@pytest.mark.parametrize("name", STATISTICS)
def test_a_bootstrap_is_the_loop(frame, name, scheme, engine):
    for label, design in served(scheme).items():
        fit = frame.boot.fit(STATISTICS[name][0], scheme=scheme, **design, **FEW)
        # Subsampling rescales these before a fit shows them.
        found = fit._parts[0].replicates[0]
        assert_allclose(found, looped(name, frame, design, fit), 1e-9, 1e-11, err_msg=label)
        if scheme != "subsample":
            assert_allclose(fit.replicates.iloc[:, 0], found)


@pytest.mark.parametrize("name", BOOTSTRAPS)
def test_a_bootstrap_keeps_the_size_of_each_stratum_and_of_the_whole(frame, name):
    for label, design in served(name).items():
        fit = frame.boot.fit({"x": "mean"}, scheme=name, **design, **FEW)
        scheme = fit._parts[0].scheme(fit._job.options)
        multipliers, strata = scheme.multipliers(0, scheme.size)[0], scheme.design.strata
        assert multipliers.dtype == (np.uint8 if scheme.whole else float)
        assert_allclose(scheme.multipliers(7, 9)[0], multipliers[7:9], err_msg=label)
        if scheme.whole or scheme.draws is not None or len(strata) > 2:
            sums = np.add.reduceat(multipliers.astype(float), strata[:-1], axis=1)
            assert_allclose(sums - np.diff(strata) * scheme.draws / strata[-1], 0, atol=1e-9)


class Unscaled(Bayesian):
    """Independent weights, whose total varies."""

    draws = None

    def multipliers(self, start, stop):
        return self._exponentials(0, self.design.units, start, stop)


def test_a_scheme_whose_total_varies(frame, monkeypatch):
    monkeypatch.setitem(BOOTSTRAPS, "bayesian", Unscaled)
    options = {"scheme": "bayesian", **FEW}
    for name, label in itertools.product(STATISTICS, ["rows", "weights", "clusters"]):
        fit = frame.boot.fit(STATISTICS[name][0], **DESIGNS[label], **options)
        expected = looped(name, frame, DESIGNS[label], fit)
        assert_allclose(fit.replicates.iloc[:, 0], expected, 1e-9, 1e-11, err_msg=name)
    nested = frame.boot.agg(["mean", function], method=["student", "double"], n_inner=9, **options)
    assert (nested["ci_low"] < nested["estimate"]).all()
    with pytest.raises(ValueError, match="scheme='bayesian' needs the rows in one place"):
        dd.from_pandas(frame, npartitions=2).boot.mean(**options)


@pytest.mark.parametrize("name", STATISTICS)
def test_the_exact_bootstrap_is_the_loop(frame, name):
    design = {"cluster": np.arange(N) // 6}
    fit = frame.boot.fit(STATISTICS[name][0], n_resamples="exact", **design)
    assert_allclose(fit.replicates.iloc[:, 0], looped(name, frame, design, fit), 1e-9, 1e-11)


@pytest.mark.parametrize("kind", JACKKNIVES)
@pytest.mark.parametrize("name", STATISTICS)
def test_a_jackknife_is_the_loop(frame, name, kind, engine):
    stat, plain = STATISTICS[name]
    if kind == "infinitesimal" and not differentiable(name):
        with pytest.raises(ValueError, match="is not smooth"):
            frame.jack.fit(stat, kind=kind)
    elif kind == "infinitesimal":
        expected = oracles.delta_se(plain, oracles.arrays(frame))
        assert frame.jack.agg(stat, kind=kind)["se"].item() == pytest.approx(expected, rel=1e-4)
    else:
        for label in ["rows", "weights", "clusters"] + ["blocks"] * (kind == "delete-1"):
            options = DESIGNS[label] | (FEW if JACKKNIVES[kind].random else {})
            fit = frame.jack.fit(stat, kind=kind, **options)
            expected = looped(name, frame, DESIGNS[label], fit)
            assert_allclose(fit.replicates.iloc[:, 0], expected, 1e-9, 1e-11, err_msg=label)


@pytest.mark.parametrize("scheme", BOOTSTRAPS)
@pytest.mark.parametrize("name", STATISTICS)
def test_every_interval_is_found_or_refused_for_a_reason(frame, name, scheme):
    for label in served(scheme).keys() & {"rows", "survey"}:
        options = {
            "scheme": scheme,
            "n_inner": 5,
            "n_resamples": 9,
            "rng": 5,
            **served(scheme)[label],
        }
        fit = frame.boot.fit(STATISTICS[name][0], **options)
        for method in [*names("boot"), "auto"]:
            if method not in (*(BOOTSTRAPS[scheme].intervals or [method]), "auto"):
                reason = "has no meaning under"
            elif method == "abc" and not differentiable(name):
                reason = "is not smooth"
            elif method == "order_statistic" and name not in ("median", "quantile", "masked"):
                reason = "is for quantiles"
            elif method == "mover":
                reason = "combines the intervals of two groups"
            else:
                nested = {} if method == "auto" or not INTERVALS[method].shares else {"n_inner": 5}
                found = fit.summary(method=method, **nested).iloc[0]
                assert found.ci_low <= found.ci_high, (label, method)
                assert np.isfinite(found.ci_high - found.ci_low) or "nonfinite" in found.note
                continue
            with pytest.raises(ValueError, match=reason):
                fit.summary(method=method)


@pytest.mark.parametrize(("name", "scheme"), list(itertools.product(REGISTERED, BOOTSTRAPS)))
def test_every_front_end_gives_the_same_numbers(frame, name, scheme):
    stat, options = STATISTICS[name][0], {"scheme": scheme, **FEW}
    if scheme == "pigeonhole":
        frame = frame.assign(**dict(zip("ab", CROSSED["cluster"], strict=True)))
        options["cluster"] = ["a", "b"]
    fit = frame.boot.fit(stat, **options)
    expected = fit.summary()[NUMBERS]
    grid = frame.to_xarray().boot.agg(stat, **options)
    assert_allclose([grid[column].item() for column in NUMBERS], expected.iloc[0])
    parts = dd.from_pandas(frame, npartitions=3)
    in_place = name in IN_PLACE and not BOOTSTRAPS[scheme].intervals
    for gather in [True, False] if in_place else [True]:
        assert_allclose(parts.boot.agg(stat, gather=gather, **options).compute()[NUMBERS], expected)
    later = {"confidence_level": 0.8}
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).summary(**later), fit.summary(**later))


@pytest.mark.parametrize("scheme", BOOTSTRAPS)
@pytest.mark.parametrize("name", STATISTICS)
def test_a_contrast_is_the_difference_of_the_groups_replicates(frame, name, scheme):
    groups, stat = frame.groupby(np.arange(N) % 2), STATISTICS[name][0]
    options = {"scheme": scheme, **FEW}
    if scheme == "pigeonhole":  # the groups share no level
        options["cluster"] = [np.arange(N) % 6, np.arange(N) % 8]
    apart = groups.boot.fit(stat, **options).replicates.to_numpy()
    found = groups.boot.contrast(stat, 0, **options)["se"].item()
    assert found == pytest.approx(np.nanstd(apart[:, 1] - apart[:, 0], ddof=1))
