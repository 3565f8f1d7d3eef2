"""What a function sees of the clusters' labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

OPTIONS = {"n_resamples": 99, "rng": 0, "jab": False, "method": "percentile"}
NUMBERS = ["estimate", "bias", "se", "ci_low", "ci_high"]


@pytest.fixture
def pupils():
    rng = np.random.RandomState(0)
    ids = np.repeat(np.arange(18), rng.randint(2, 6, 18))
    school, room = np.divmod(ids, 6)
    return pd.DataFrame(
        {"x": rng.normal(size=len(ids)) + 3 * school, "id": ids, "school": school, "room": room}
    )


@pytest.mark.parametrize("cluster", [["room", "school"], ["school", "room"], ["id", "school"]])
def test_a_key_that_the_function_reads_keeps_its_values(pupils, cluster):
    def gap(d):
        return d.loc[d["school"] == 2, "x"].mean() - d.loc[d["school"] == 0, "x"].mean()

    unnamed = {"cluster": pupils["id"].to_numpy(), "strata": "school"}
    found = pupils.boot.apply(gap, cluster=cluster, strata="school", **OPTIONS)
    assert_allclose(found[NUMBERS], pupils.boot.apply(gap, **unnamed, **OPTIONS)[NUMBERS])
    found = pupils.jack.apply(gap, cluster=cluster, strata="school")
    assert_allclose(found[NUMBERS], pupils.jack.apply(gap, **unnamed)[NUMBERS])


@pytest.mark.parametrize(
    ("cluster", "by"),
    [(["id", "school"], "id"), (["school", "id"], "id"), (["room", "school"], ["school", "room"])],
)
def test_a_mean_of_cluster_means_is_the_bootstrap_of_those_means(pupils, cluster, by):
    found = pupils.boot.apply(
        lambda d: d.groupby(by)["x"].mean().mean(), cluster=cluster, **OPTIONS
    )
    expected = pupils.groupby("id")["x"].mean().boot.mean(**OPTIONS)
    assert_allclose(found[NUMBERS], expected[NUMBERS])


def test_a_function_of_one_column_sees_new_ids_in_its_index(pupils):
    x = pupils.set_index("id")["x"]
    found = x.boot.agg(lambda s: s.groupby(level="id").mean().mean(), cluster="id", **OPTIONS)
    assert_allclose(found[NUMBERS], x.groupby(level="id").mean().boot.mean(**OPTIONS)[NUMBERS])


@pytest.mark.parametrize("labels", [lambda i: i, lambda i: 17 - i, lambda i: f"room {i}"])
@pytest.mark.parametrize("resampler", ["boot", "jack"])
def test_a_function_of_the_labels_is_refused_and_works_on_a_copy(pupils, labels, resampler):
    size = {labels(i): 1 + i**2 for i in range(18)}
    pupils = pupils.assign(id=pupils["id"].map(labels), copy=lambda d: d["id"])
    accessor, options = getattr(pupils, resampler), OPTIONS if resampler == "boot" else {}

    def weighted(name):
        return lambda d: np.average(d["x"], weights=[size[label] for label in d[name]])

    with pytest.raises(ValueError, match=r"depends on the labels in \['id'\].*copy"):
        accessor.apply(weighted("id"), cluster="id", errors="skip", **options)
    found = accessor.apply(weighted("copy"), cluster="id", **options)
    expected = getattr(pupils["x"], resampler).mean(
        cluster=pupils["id"], weights=pupils["id"].map(size), **options
    )
    assert_allclose(found[NUMBERS], expected[NUMBERS])


def test_outputs_that_belong_to_particular_clusters_are_refused(pupils):
    with pytest.raises(ValueError, match="no particular cluster"):
        pupils.boot.apply(lambda d: d.groupby("id")["x"].mean(), cluster="id", **OPTIONS)


def test_noise_and_rounding_are_not_taken_for_dependence_on_labels(pupils):
    rng = np.random.default_rng(0)

    def noisy(d):
        means = d.groupby("id")["x"].mean()
        return len(means), means.mean() + rng.normal(), means.mean() + 1e-7 * means.iloc[0]

    table = pupils.boot.apply(noisy, cluster="id", **OPTIONS)
    assert table["estimate"][0] == 18 and table["se"][0] == 0


def test_a_paired_resample_without_a_small_group_counts_as_failed(pupils):
    arms = pupils.assign(arm=np.where(pupils.index.isin([0, 1, 10]), "few", "most"))
    by_arm, options = arms.groupby("arm")["x"], {"cluster": "id", "details": True, **OPTIONS}
    found = by_arm.boot.contrast(lambda s: np.quantile(s, 0.5), reference="most", **options)
    expected = by_arm.boot.contrast("median", reference="most", **options)
    assert found["n_failed"][0] == expected["n_failed"][0] > 0
    assert_allclose(found[NUMBERS], expected[NUMBERS])
