"""Strata, clusters and weights: what is drawn, and that the whole table follows it."""

import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BUILT_INS, arrays, bounds, column, notes, row, sample

from pdboot import stats

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

QUICK = {"n_resamples": 199, "rng": 0}
ALL = {"strata": "s", "cluster": "c", "weights": "w"}


@pytest.fixture
def frame():
    """Thirty unequal clusters in strata of 6, 10 and 14, with their rows shuffled."""
    rng = np.random.RandomState(0)
    cluster = rng.permutation(np.repeat(np.arange(30), 1 + np.arange(30) * 7 % 5))
    strata = np.digitize(cluster, [6, 16])
    data = sample(len(cluster)).add(rng.gamma(2, size=30)[cluster] + 3 * strata, axis=0)
    return data.assign(c=cluster, s=strata, w=rng.uniform(0.5, 3, len(cluster)))


def test_strata_keep_their_sizes(frame, engine):
    drawn = frame.boot.fit({"x": "mean"}, strata="s", **QUICK).indices()
    for stratum, size in frame["s"].value_counts().items():
        assert_array_equal((frame["s"].to_numpy()[drawn] == stratum).sum(axis=1), size)
    assert len(np.unique(drawn)) == len(frame)


@pytest.mark.parametrize("strata", [None, "s"])
def test_clusters_are_drawn_whole_and_uniformly(frame, strata, engine):
    drawn = frame.boot.fit({"x": "mean"}, cluster="c", strata=strata, **QUICK).indices()
    counts = np.array([np.bincount(rows, minlength=len(frame)) for rows in drawn])
    first_rows = np.unique(frame["c"], return_index=True)[1]
    per_cluster = counts[:, first_rows]
    assert_array_equal(counts, per_cluster[:, frame["c"]])
    for part in np.split(per_cluster, [6, 16] if strata else [], axis=1):
        assert_array_equal(part.sum(axis=1), part.shape[1])
    assert scipy.stats.chisquare(per_cluster.sum(axis=0)).pvalue > 0.001


def test_weights_do_not_change_the_draws(frame):
    assert_array_equal(
        frame.boot.fit({"x": "mean"}, weights="w", **QUICK).indices(),
        frame.boot.fit({"x": "mean"}, **QUICK).indices(),
    )


def test_the_se_of_a_stratified_mean_ignores_differences_between_strata(frame, engine):
    strata = frame.groupby("s")["x"]
    expected = np.sqrt((strata.size() * strata.var(ddof=0)).sum()) / len(frame)
    got = row(frame.boot.agg({"x": "mean"}, strata="s", rng=0))
    assert got["se"] == pytest.approx(expected, rel=0.025)


def test_the_se_of_a_total_is_that_of_its_cluster_totals(frame, engine):
    totals = (frame["x"] * frame["w"]).groupby([frame["s"], frame["c"]]).sum().groupby("s")
    boot = row(frame.boot.agg({"x": "sum"}, rng=0, **ALL))
    jack = row(frame.jack.agg({"x": "sum"}, **ALL))
    plug_in = np.sqrt((totals.size() * totals.var(ddof=0)).sum())
    assert boot["se"] == pytest.approx(plug_in, rel=0.025)
    assert jack["se"] == pytest.approx(np.sqrt((totals.size() * totals.var()).sum()))


@pytest.mark.parametrize("name", ["mean", "std", "ratio", "corr"])
@pytest.mark.parametrize(
    "parts", [["strata"], ["cluster"], ["weights"], list(ALL)], ids=lambda parts: "+".join(parts)
)
def test_the_jackknife_and_bca_follow_the_design(frame, name, parts):
    design = {part: ALL[part] for part in parts}
    data, plain = arrays(frame, design.get("weights")), BUILT_INS[name][1]
    units = frame["c"].to_numpy() if "cluster" in parts else np.arange(len(frame))
    strata = frame["s"].to_numpy() * ("strata" in parts)
    left_out = oracles.leave_one_out(plain, data, units, strata, reweight=True)
    unit_strata = strata[np.unique(units, return_index=True)[1]]
    by_stratum = [left_out[unit_strata == s] for s in np.unique(strata)]
    estimate, a = plain(*data), oracles.acceleration(*by_stratum)

    jack = row(frame.jack.agg(oracles.request(name), **design))
    assert jack["se"] == pytest.approx(np.linalg.norm([*map(oracles.jackknife_se, by_stratum)]))
    bias = sum((len(values) - 1) * (values.mean() - estimate) for values in by_stratum)
    assert jack["bias"] == pytest.approx(bias, abs=1e-9)

    fit = frame.boot.fit(oracles.request(name), **design, **QUICK)
    table = fit.summary(details=True)
    assert row(table)["acceleration"] == pytest.approx(a)
    assert_allclose(bounds(table), oracles.interval("bca", column(fit), estimate, a))


@pytest.mark.parametrize("name", ["trimmed_mean", "spearman", "std"])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_stratified_jackknife_without_weights_comes_close_to_reweighting(
    frame, name, as_function
):
    plain = BUILT_INS[name][1]
    left_out = oracles.leave_one_out(plain, arrays(frame), strata=frame["s"], reweight=True)
    errors = [oracles.jackknife_se(left_out[frame["s"] == s]) for s in range(3)]
    stat = stats.rows(lambda d: plain(*arrays(d))) if as_function else oracles.request(name)
    got = row(frame.jack.agg(stat, strata="s"))
    assert got["se"] == pytest.approx(np.linalg.norm(errors), rel=0.03)


@pytest.mark.parametrize("pooled", [True, False])
def test_a_function_may_pool_the_strata_or_weigh_them_itself(frame, pooled):
    strata = frame.groupby("s")["x"]
    shares = strata.size() / len(frame) if pooled else pd.Series([0.6, 0.3, 0.1])

    def mean(d):
        return d["x"].mean() if pooled else d.groupby("s")["x"].mean() @ shares

    got = row(frame.jack.apply(mean, strata="s"))
    assert got["se"] == pytest.approx(np.linalg.norm(shares * strata.sem()))
    assert got["bias"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("design", "freedom"), [({"cluster": "c"}, 29), ({"cluster": "c", "strata": "s"}, 27)]
)
def test_degrees_of_freedom_are_units_less_strata(frame, design, freedom):
    table = frame.jack.agg({"x": "mean"}, **design)
    got = row(table)
    expected = scipy.stats.t.interval(0.95, freedom, got["estimate"], got["se"])
    assert_allclose(bounds(table), expected)


@pytest.mark.parametrize("name", ["mean", "ratio", "corr"])
@pytest.mark.parametrize("studentize", ["delta", "jackknife", "bootstrap"])
def test_clusters_of_copies_give_the_table_of_the_original_rows(name, studentize, engine):
    rows = sample(20)
    copies = rows.loc[rows.index.repeat(3)]
    methods = ["bca", "student", "double", "prepivot", "abc"]
    options = {"method": methods, "studentize": studentize, "n_inner": 30, "details": True} | QUICK
    oracles.assert_same_numbers(
        copies.boot.agg(oracles.request(name), cluster=copies.index.to_numpy(), **options),
        rows.boot.agg(oracles.request(name), **options),
        rtol=1e-6,
    )


@pytest.mark.parametrize("kind", ["delete-1", "infinitesimal"])
def test_clusters_of_copies_give_the_jackknife_of_the_original_rows(kind):
    rows = sample(20)
    copies = rows.loc[rows.index.repeat(3)]
    oracles.assert_same_numbers(
        copies.jack.ratio("x", "y", cluster=copies.index.to_numpy(), kind=kind, details=True),
        rows.jack.ratio("x", "y", kind=kind, details=True),
        rtol=1e-6,
    )


@pytest.mark.parametrize("studentize", ["delta", "jackknife", "bootstrap"])
def test_the_second_level_stays_within_strata(frame, studentize, engine):
    # Only a draw that crossed strata could notice that they have moved apart.
    apart = frame["x"] + 100 * (frame["s"] - frame["s"].mean())
    methods = ["student", "double", "prepivot", "abc"]
    options = {"method": methods, "studentize": studentize, "n_inner": 30} | QUICK
    oracles.assert_same_numbers(
        apart.boot.mean(strata=frame["s"], **options),
        frame["x"].boot.mean(strata=frame["s"], **options),
        rtol=1e-6,
    )


def test_student_with_strata_uses_the_stratified_standard_error(frame):
    def error(x, y, s):
        return np.sqrt(sum((s == h).sum() * x[s == h].var(ddof=1) for h in range(3))) / len(x)

    fit = frame.boot.fit(
        {"x": "mean"}, strata="s", method="student", studentize="jackknife", **QUICK
    )
    data = arrays(frame, "s")
    errors = oracles.on_rows(error, data, fit.indices())
    expected = oracles.student_interval(column(fit), errors, frame["x"].mean(), error(*data))
    assert_allclose(bounds(fit.summary()), expected)


def test_a_weighted_mean_is_a_ratio(frame):
    options = {"method": ["bca", "student", "double", "abc"], "cluster": "c"} | QUICK
    oracles.assert_same_numbers(
        frame.boot.agg({"x": "mean"}, weights="w", **options),
        frame.assign(wx=frame["w"] * frame["x"]).boot.ratio("wx", "w", **options),
        rtol=1e-6,
    )


def test_the_scale_of_weights_matters_only_to_sums(frame):
    stat = {"x": ["mean", "std", "median"]}
    oracles.assert_same_numbers(
        frame.boot.agg(stat, weights="w", **QUICK),
        frame.boot.agg(stat, weights=frame["w"] * 1000, **QUICK),
    )


def test_weights_reach_a_function_with_their_rows(frame):
    options = {"cluster": "c", "weights": "w", "jab": "plain"} | QUICK
    oracles.assert_same_numbers(
        frame.boot.agg({"x": np.average}, **options), frame.boot.agg({"x": "mean"}, **options)
    )


def test_a_function_that_cannot_take_weights_is_refused(frame):
    with pytest.raises((TypeError, ValueError), match="weights"):
        frame.boot.agg({"x": lambda values: values.mean()}, weights="w")


def test_apply_sees_a_cluster_drawn_twice_under_two_ids(frame):
    def between(d):
        means = d.groupby("c")["x"].mean()
        return len(means), means.mean()

    fit = frame.boot.fit(
        stats.rows(between), cluster="c", n_resamples=19, method="normal", jab=False, rng=0
    )
    share = (frame["x"] / frame.groupby("c")["x"].transform("size")).to_numpy()
    assert_allclose(fit.replicates, [[30, share[rows].sum() / 30] for rows in fit.indices()])


@pytest.mark.parametrize("kind", ["boot", "jack"])
def test_names_levels_series_and_arrays_describe_the_same_design(frame, kind):
    def table(data, **design):
        options = QUICK if kind == "boot" else {}
        return getattr(data, kind).agg("mean", **design, **options)

    expected = table(frame, **ALL)
    assert expected["column"].tolist() == ["x", "y"]
    values = frame[["x", "y"]]
    for got in [
        table(frame.set_index(["s", "c", "w"]), **ALL),
        table(values, **{part: frame[name].to_numpy() for part, name in ALL.items()}),
        table(values, **{part: frame[name][::-1] for part, name in ALL.items()}),
    ]:
        pd.testing.assert_frame_equal(got, expected)


def test_several_names_make_one_label(frame):
    split = frame.assign(tens=frame["c"] // 10, ones=frame["c"] % 10)
    for part in ["cluster", "strata"]:
        rows = split[split.groupby("c")["c"].transform("size") > 1]
        oracles.assert_same_numbers(
            rows.jack.agg({"x": "std"}, **{part: ["tens", "ones"]}),
            rows.jack.agg({"x": "std"}, **{part: "c"}),
        )


@pytest.mark.parametrize("kind", ["boot", "jack"])
def test_a_design_applies_inside_each_group(frame, kind, engine):
    both = pd.concat([frame.assign(g="a"), frame.assign(g="b", x=frame["y"])[10:]])
    both = both.sample(frac=1, random_state=0)
    options = ALL | (QUICK if kind == "boot" else {})

    def table(data):
        return getattr(data.groupby("g")["x"], kind).agg(["mean", "median"], **options)

    together = table(both)
    apart = pd.concat([table(part) for _, part in both.groupby("g")])
    oracles.assert_same_numbers(together, apart)
    expected = [oracles.mean(*arrays(part, "w")) for _, part in both.groupby("g")]
    assert_allclose(together["estimate"][::2], expected)


@pytest.mark.parametrize(
    ("part", "labels", "few"),
    [
        ("cluster", np.arange(40) % 9, True),
        ("cluster", np.arange(40) % 10, False),
        ("strata", np.arange(40) < 4, True),
        ("strata", np.arange(40) < 5, False),
    ],
)
def test_few_units_are_noted(part, labels, few):
    values = sample(40)["x"]
    assert ("few_units" in notes(values.boot.mean(**{part: labels}, **QUICK))) == few
    assert ("few_units" in notes(values.jack.mean(**{part: labels}))) == few


def test_a_cluster_that_spans_strata_is_refused(frame):
    with pytest.raises(ValueError, match="strat"):
        frame["x"].boot.mean(cluster=frame["c"], strata=np.arange(len(frame)) % 2)


def test_a_ratio_over_200_clusters_covers_where_rows_do_not():
    samples, clusters, rng = 600, 200, np.random.RandomState(0)
    cluster = np.repeat(np.arange(samples * clusters), 1 + rng.poisson(2, samples * clusters))
    visits = 1.0 + rng.poisson(2, len(cluster))
    spend = rng.gamma(2, 1.5, samples * clusters)[cluster] * rng.gamma(8, 1 / 8, len(cluster))
    data = pd.DataFrame({"revenue": visits * spend, "visits": visits, "customer": cluster})
    grouped = data.groupby(cluster // clusters)
    options = {"n_resamples": 499, "jab": False, "rng": 0}
    by_cluster = grouped.boot.ratio("revenue", "visits", cluster="customer", **options)
    assert 0.92 <= oracles.coverage(by_cluster, 3) <= 0.975
    assert oracles.coverage(grouped.boot.ratio("revenue", "visits", **options), 3) < 0.85
