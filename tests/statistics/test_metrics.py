"""The metrics against scikit-learn, and the AUC's error against DeLong's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import metrics as sk

from pdboot import col, metrics

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

FEW = {"n_resamples": 39, "rng": 1}
NUMBERS = ["n", "estimate", "bias", "se", "ci_low", "ci_high"]


def scored(n, seed=0):
    rng = np.random.RandomState(seed)
    y, truth = rng.randint(0, 2, n), rng.gamma(3, 2, n)
    frame = pd.DataFrame({"y": y, "p": 1 / (1 + np.exp(0.5 - y - rng.normal(size=n)))})
    frame["tied"], frame["guess"] = frame["p"].round(1), (frame["p"] > 0.5).astype(int)
    for name, count in ("few", 3), ("many", 9):
        frame[name] = rng.randint(0, count, n)
        frame[f"{name}_guess"] = frame[name].where(
            rng.uniform(size=n) < 0.6, rng.randint(0, count, n)
        )
    frame["t"], frame["fitted"] = truth, truth + rng.normal(size=n)
    return frame.assign(w=rng.uniform(0.2, 3, n), user=rng.randint(0, n // 4, n))


def specificity(y, p, average="binary", sample_weight=None):
    cells = sk.multilabel_confusion_matrix(y, p, sample_weight=sample_weight)
    found, others = cells[:, 0, 0], cells[:, 0].sum(axis=1)
    weights = {"binary": [0, 1], "macro": None, "micro": others, "weighted": cells[:, 1].sum(1)}
    return np.average(found / others, weights=weights[average])


THEIRS = {
    **{name: getattr(sk, f"{name}_score", None) for name in metrics.__all__},
    "log_loss": sk.log_loss,
    "brier": sk.brier_score_loss,
    "mcc": sk.matthews_corrcoef,
    "mse": sk.mean_squared_error,
    "rmse": sk.root_mean_squared_error,
    "mae": sk.mean_absolute_error,
    "mape": sk.mean_absolute_percentage_error,
    "specificity": specificity,
}
AVERAGED = ["precision", "recall", "specificity", "f1"]
OF_CLASSES = ["accuracy", "balanced_accuracy", "mcc", "cohen_kappa"]
CASES = [
    *((name, "y", p, {}) for name in ["roc_auc", "average_precision"] for p in ["p", "tied"]),
    *((name, "y", "p", {}) for name in ["log_loss", "brier"]),
    *((name, "y", "guess", {}) for name in AVERAGED + OF_CLASSES),
    *((name, y, f"{y}_guess", {}) for name in OF_CLASSES for y in ["few", "many"]),
    *(
        (name, y, f"{y}_guess", {"average": average})
        for name in AVERAGED
        for y, average in [("few", "macro"), ("many", "micro"), ("many", "weighted")]
    ),
    *((name, "t", "fitted", {}) for name in ["mse", "rmse", "mae", "mape", "r2"]),
]
each_case = pytest.mark.parametrize(("name", "y", "p", "options"), CASES)


def theirs(name, y, p, options, d, weights=None):
    return THEIRS[name](d[y], d[p], sample_weight=weights, **options)


def estimate(frame, metric, **options):
    return frame.jack.agg(metric, **options)["estimate"].item()


@each_case
def test_estimates_with_gaps_and_weights(name, y, p, options):
    frame, rows = scored(150), np.arange(150)
    frame[y], frame[p] = frame[y].mask(rows % 11 == 0), frame[p].mask(rows % 13 == 0)
    metric, complete = getattr(metrics, name)(y, p, **options), frame.dropna()
    for weights in None, "w":
        expected = theirs(name, y, p, options, complete, complete.get(weights))
        found = frame.jack.agg([metric, metric + 0], weights=weights)
        assert_allclose(found["estimate"], expected, rtol=1e-12)
        assert found["n"].tolist() == [len(complete), 148]


@each_case
def test_replicates_are_scikit_learns(name, y, p, options, engine):
    frame = scored(200)
    fit = frame.boot.fit(getattr(metrics, name)(y, p, **options), weights="w", n_resamples=6, rng=0)
    resamples = map(frame.take, fit.indices())
    expected = [theirs(name, y, p, options, d, d["w"]) for d in resamples]
    assert_allclose(fit.replicates.iloc[:, 0], expected, rtol=1e-11)


@each_case
def test_deletions_are_scikit_learns(name, y, p, options):
    frame = scored(120).sort_values("user", ignore_index=True)
    metric, users = getattr(metrics, name)(y, p, **options), pd.factorize(frame["user"])[0]
    for cluster, weights in (None, None), (None, "w"), ("user", None), ("user", "w"):
        found = frame.jack.fit(metric, cluster=cluster, weights=weights).replicates.iloc[:, 0]
        units = users if cluster else frame.index
        some = np.unique(np.asarray(units)[[0, frame[p].argmax(), frame[p].argmin(), 50]])
        left = (frame[units != unit] for unit in some)
        expected = [theirs(name, y, p, options, d, d.get(weights)) for d in left]
        assert_allclose(found.iloc[some], expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["roc_auc", "average_precision"])
def test_a_difference_by_segment_is_the_same_code_as_a_function(name, engine):
    groups, metric = scored(100).groupby("few"), getattr(metrics, name)

    def gain(d):
        return THEIRS[name](d["y"], d["p"]) - THEIRS[name](d["y"], d["tied"])

    options = {"cluster": "user", "null": 0, **FEW}
    found = groups.boot.agg(gain=metric("y", "p") - metric("y", "tied"), **options)
    expected = groups.boot.apply(gain, **options)
    assert_allclose(found[[*NUMBERS, "p_value"]], expected[[*NUMBERS, "p_value"]], 1e-8, 1e-12)


def test_ties_among_many_rows():
    rng = np.random.default_rng(0)
    y = rng.random(150_000) < 0.3
    frame = pd.DataFrame({"y": y, "p": (y + rng.normal(size=len(y))).clip(max=0.5).round(1)})
    pairs = (
        (metrics.roc_auc, sk.roc_auc_score),
        (metrics.average_precision, sk.average_precision_score),
    )
    for ours, reference in pairs:
        assert_allclose(estimate(frame, ours("y", "p")), reference(y, frame["p"]), rtol=1e-10)


def test_the_error_of_an_auc_is_near_delongs():
    frame = scored(2000)
    scores = [frame.loc[frame["y"] == side, "tied"].to_numpy() for side in (1, 0)]
    wins = (np.sign(np.subtract.outer(*scores)) + 1) / 2
    delong = np.sqrt(sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1)))
    auc = metrics.roc_auc("y", "tied")
    assert frame.jack.agg(auc)["se"].item() == pytest.approx(delong, rel=1e-3)
    assert frame.boot.agg(auc, rng=0)["se"].item() == pytest.approx(delong, rel=0.025)


@pytest.mark.parametrize(
    ("labels", "dtype", "positive"),
    [
        ([False, True], bool, {}),
        ([False, True], "boolean", {}),
        ([False, True], object, {}),
        ([-1, 1], "Int8", {}),
        ([0.0, 1.0], float, {}),
        ([7, 2], "uint8", {"pos_label": 2}),
        (["no", "yes"], "string", {"pos_label": "yes"}),
        (["well", "ill"], "category", {"pos_label": "ill"}),
    ],
)
def test_labels_of_any_kind(labels, dtype, positive):
    plain = scored(60)
    frame = plain.assign(
        **{c: pd.Series(np.take(labels, plain[c])).astype(dtype) for c in ["y", "guess"]}
    )

    def every(**options):
        return [
            *(own("y", "p", **options) for own in (metrics.roc_auc, metrics.log_loss)),
            *(own("y", "guess", **options) for own in (metrics.f1, metrics.recall)),
            *(own("y", "guess") for own in (metrics.accuracy, metrics.mcc)),
        ]

    found = frame.boot.agg(every(**positive), **FEW)
    assert_allclose(found[NUMBERS], plain.boot.agg(every(), **FEW)[NUMBERS])


def test_the_greater_label_is_positive_in_every_group():
    frame = scored(60).assign(y=lambda d: d["y"] + 1)
    assert estimate(frame, metrics.roc_auc("y", "p")) == pytest.approx(
        sk.roc_auc_score(frame.y, frame.p)
    )
    found = frame.groupby(frame["y"].to_numpy()).jack.agg(metrics.brier("y", "p"))["estimate"]
    assert_allclose(found, ((frame["y"] - 1 - frame["p"]) ** 2).groupby(frame["y"]).mean())


def test_a_threshold_on_a_gap_is_no_prediction():
    frame = scored(90).assign(p=lambda d: d["p"].mask(d.index % 4 == 0))
    known = frame.dropna()
    for name in "f1", "accuracy", "mcc":
        for cut, value in (0.5, 0.5), (col("p").median(), known["p"].median()):
            metric = getattr(metrics, name)("y", col("p") > cut)
            expected = THEIRS[name](known["y"], known["p"] > value)
            assert_allclose([estimate(frame, own) for own in (metric, metric * 1)], expected)


def test_a_row_per_class():
    frame = scored(90).replace({c: dict(enumerate("abc")) for c in ["few", "few_guess"]})
    found = frame.jack.agg(metrics.f1("few", "few_guess", average=None))
    assert found["statistic"].tolist() == ["f1[a]", "f1[b]", "f1[c]"]
    assert_allclose(found["estimate"], sk.f1_score(frame["few"], frame["few_guess"], average=None))


def test_a_class_that_is_never_predicted_scores_zero_as_in_scikit_learn():
    frame = scored(90).assign(few_guess=lambda d: d["few_guess"].clip(upper=1))
    expected = sk.precision_score(
        frame["few"], frame["few_guess"], average="macro", zero_division=0
    )
    assert estimate(frame, metrics.precision("few", "few_guess", average="macro")) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "metric",
    [
        metrics.roc_auc("y", "p"),
        metrics.average_precision("y", "p"),
        metrics.recall("y", "guess"),
        metrics.recall("y", "guess", average="macro"),
        metrics.balanced_accuracy("y", "guess"),
        metrics.mcc("y", "guess"),
    ],
    ids=repr,
)
def test_a_resample_that_lacks_a_class_is_counted_and_noted(metric, engine):
    frame = scored(60).assign(y=lambda d: (d.index < 2).astype(int))
    fit = frame.boot.fit(metric, n_resamples=199, rng=0)
    found = fit.summary(details=True).iloc[0]
    assert found["n_failed"] == np.count_nonzero(fit.indices().min(axis=1) >= 2) > 0
    assert "failed_resamples" in found["note"]
    assert "nonfinite" in frame.iloc[2:].boot.agg(metrics.roc_auc("y", "p"), **FEW)["note"].item()


def test_certain_mistakes_and_a_truth_of_zero():
    frame = pd.DataFrame({"y": [0, 1, 1, 0], "p": [1, 0, 0.5, 0]})
    for dtype in "float32", "float64":
        own = frame.astype({"p": dtype})
        assert estimate(own, metrics.log_loss("y", "p")) == pytest.approx(
            sk.log_loss(own.y, own.p), 1e-6
        )
    assert frame.jack.agg(metrics.mape("y", "p"))["note"].item() == "nonfinite"
    assert estimate(frame[1:], metrics.mape("y", "p")) == pytest.approx(0.5)


def test_how_the_table_names_them():
    frame = scored(40)
    asked = [metrics.roc_auc("y", "p"), metrics.f1("y", "guess", average="macro")]
    asked += [asked[0] - metrics.roc_auc("y", "tied"), metrics.f1("y", col("t") > 5).rename("mine")]
    assert frame.jack.agg(asked)[["column", "statistic"]].to_numpy().tolist() == [
        ["y, p", "roc_auc"],
        ["y, guess", "f1(average='macro')"],
        ["y, p, tied", "roc_auc('y', 'p') - roc_auc('y', 'tied')"],
        ["y, t", "mine"],
    ]
    each = frame[["y", "p", "tied"]].jack.agg(metrics.roc_auc("y", col()))
    assert_frame_equal(
        each.drop(columns="statistic"),
        frame.jack.agg([metrics.roc_auc("y", p) for p in ["p", "tied"]]).drop(columns="statistic"),
    )


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: metrics.log_loss("y", "t"), ValueError, "from 0 to 1, and 't' holds"),
        (lambda: metrics.brier("y", col("p") - 1), ValueError, "from 0 to 1"),
        (lambda: metrics.roc_auc("few", "p"), ValueError, r"two classes.*3.*col\('few'\) == 2"),
        (lambda: metrics.f1("few", "few_guess"), ValueError, "average='macro'"),
        (lambda: metrics.f1("y", "p"), ValueError, r"col\('p'\) > 0.5"),
        (lambda: metrics.accuracy("y", "p"), ValueError, "takes classes"),
        (lambda: metrics.roc_auc("p", "y"), ValueError, "takes classes"),
        (lambda: metrics.accuracy("y", "word"), ValueError, "can never match"),
        (lambda: metrics.f1("word", col("p") > 0.5, pos_label="yes"), ValueError, "never match"),
        (lambda: metrics.recall("word", "word"), ValueError, "pos_label='yes'"),
        (lambda: metrics.recall("y", "guess", pos_label=2), ValueError, "2 is not among"),
        (lambda: metrics.roc_auc("y", "word"), TypeError, "holds text"),
        (lambda: metrics.roc_auc("y", "score"), KeyError, "'score' is not a column"),
        (lambda: metrics.mse([1, 2], [2, 3]), TypeError, "pass their labels"),
        (lambda: metrics.f1("y", "guess", average="mean"), ValueError, "average must be"),
        (lambda: metrics.f1("y", "guess", average="macro", pos_label=0), ValueError, "not apply"),
        (lambda: metrics.f1("y", "guess", average=None) - 1, ValueError, "for each class"),
    ],
)
def test_what_is_refused(make, error, message):
    frame = scored(40).assign(word=lambda d: np.take(["no", "yes"], d["y"]))
    with pytest.raises(error, match=message):
        frame.boot.agg(make(), **FEW)
