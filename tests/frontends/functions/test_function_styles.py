"""Functions written for other libraries work as they are."""

import numpy as np
import pandas as pd
import pytest

import pdboot

X = pd.Series(np.random.default_rng(0).lognormal(size=40))


def last_axis(x, axis=-1):
    return np.std(x, axis=axis) / np.mean(x, axis=axis)


def required_axis(x, axis):
    return np.std(x, axis=axis) / np.mean(x, axis=axis)


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize("function", [last_axis, required_axis])
def test_scipys_axis_conventions(function, raw):
    fit = X.boot.fit(function, raw=raw, n_resamples=99, rng=0)
    expected = last_axis(X.to_numpy()[fit.indices()])
    np.testing.assert_allclose(fit.replicates.squeeze(), expected)


def test_weights_that_sum_to_one_as_in_r():
    def mean(x, weights=None):
        return x.mean() if weights is None else (x * weights).sum()

    table = X.jack.agg(mean, kind="infinitesimal")
    assert table["se"].item() == pytest.approx(X.std(ddof=0) / np.sqrt(len(X)))


def test_a_weighted_function_gets_the_stratified_jackknifes_own_weights():
    def std(x, weights):
        return np.sqrt(np.cov(x, aweights=weights, ddof=0) * len(x) / (len(x) - 1))

    design = {"strata": np.repeat([0, 1], [8, 32]), "weights": np.repeat([5, 0.5], [8, 32])}
    replicates = X.jack.fit(["std", std], **design).replicates.to_numpy()
    np.testing.assert_allclose(replicates[:, 1], replicates[:, 0])


def test_abc_explains_its_negative_weights():
    def corr(d, weights=None):
        cov = np.cov(d.T, aweights=weights)
        return cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])

    with pytest.raises(ValueError, match="allows negative weights"):
        pdboot.datasets.cd4().boot.apply(corr, method="abc", n_resamples=9, jab=False)
