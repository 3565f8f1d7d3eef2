"""The Bayesian bootstrap, against the Dirichlet distribution's moments and by simulation."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import pdboot

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

BAYESIAN = {"scheme": "bayesian", "rng": 1}
X = pd.Series(np.random.RandomState(0).gamma(2, 1, 30))


def test_a_seed_keeps_its_weights():
    fit = pd.Series([1.0, 0, 0]).boot.fit("mean", n_resamples=3, **BAYESIAN)
    assert fit.replicates.iloc[:, 0].tolist() == pytest.approx(
        [0.4312589015, 0.301605553, 0.2598978347]
    )


def test_a_proportion_has_the_beta_posterior():
    fit = pd.Series([1] * 3 + [0] * 9).boot.fit("mean", **BAYESIAN)
    assert scipy.stats.kstest(fit.replicates.iloc[:, 0], scipy.stats.beta(3, 9).cdf).pvalue > 0.01


def test_the_variance_of_a_mean_is_rubins():
    found = X.boot.mean(n_resamples=99_999, **BAYESIAN).iloc[0]
    assert found.se == pytest.approx(np.sqrt(X.var(ddof=0) / 31), rel=0.01)
    assert np.isnan(found.jab_se) and found.note == ""


def test_each_stratum_keeps_its_weight():
    strata = np.arange(30) // 20
    found = (X + 100 * strata).boot.sum(strata=strata, n_resamples=99_999, **BAYESIAN)
    variances = [len(x) ** 2 * x.var(ddof=0) / (len(x) + 1) for _, x in X.groupby(strata)]
    assert found["se"].item() == pytest.approx(np.sqrt(sum(variances)), rel=0.01)


def test_a_rare_level_is_never_lost():
    def rare(rows, weights):
        return np.average(rows["x"], weights=weights * (rows["k"] == 0))

    frame = pd.DataFrame({"x": X, "k": np.arange(30) // 2})
    found = frame.boot.apply(rare, n_resamples=99, details=True, **BAYESIAN)
    assert found["n_failed"].item() == 0


def test_bca_agrees_with_the_ordinary_bootstraps_on_skewed_data():
    """Dirichlet weights are twice as skewed as counts, which BCa must not correct for again."""
    x, many = pd.Series(np.random.RandomState(2).exponential(size=200) ** 2), 199_999
    ordinary = x.boot.mean(n_resamples=many, rng=1).iloc[0]
    found = x.boot.mean(n_resamples=many, **BAYESIAN).iloc[0]
    plain = x.boot.mean(n_resamples=many, rng=1, method="percentile").iloc[0]
    for bound in ("ci_low", "ci_high"):
        assert abs(found[bound] - ordinary[bound]) < abs(plain[bound] - ordinary[bound]) / 3


@pytest.mark.parametrize("method", ["percentile", "bca", "student", "auto"])
def test_it_covers(method):
    samples = pd.DataFrame(np.random.RandomState(3).exponential(size=(100, 1000)))
    table = samples.boot.mean(n_resamples=499, method=method, **BAYESIAN)
    assert 0.92 < ((table["ci_low"] < 1) & (table["ci_high"] > 1)).mean() < 0.97


@pytest.mark.parametrize(
    ("stat", "options", "reason"),
    [
        (np.mean, {}, "has no `weights` argument"),
        ("mean", {"n_resamples": "exact"}, "pass a count"),
        ("mean", {"jab": "plain"}, "resamples that lack a unit"),
        ("mean", {"block": 3, "block_kind": "moving"}, "block_kind does not apply"),
    ],
)
def test_refusals(stat, options, reason):
    with pytest.raises(ValueError, match=reason):
        X.boot.agg(stat, **options, **BAYESIAN)


def test_a_fit_has_no_indices():
    fit = X.boot.fit("mean", n_resamples=9, **BAYESIAN)
    assert isinstance(fit, pdboot.BootstrapFit)
    with pytest.raises(ValueError, match="no indices"):
        fit.indices()


@pytest.mark.parametrize("method", ["auto", "expanded_percentile"])
def test_small_sample_intervals_allow_for_its_narrowness_in_strata(method):
    samples, strata = pd.DataFrame(np.random.RandomState(4).randn(50, 100)), np.arange(50) // 5
    tables = (
        samples.boot.mean(strata=strata, method=method, n_resamples=499, **scheme)
        for scheme in (BAYESIAN, {"rng": 1})
    )
    found, ordinary = ((table["ci_high"] - table["ci_low"]).mean() for table in tables)
    assert found == pytest.approx(ordinary, rel=0.04)  # 0.91 of it without the allowance
