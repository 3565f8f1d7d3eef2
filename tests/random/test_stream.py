"""The random stream: its definition, its known draws, and its statistical quality."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import pdboot  # noqa: F401
from pdboot._random import stream
from pdboot._random.tiles import Tiles

LEAST_P = 1e-4  # the seeds are fixed, so these tests cannot flake


def keys(seed=0, groups=1):
    return stream.group_keys(seed, np.arange(groups, dtype=np.uint64))


def tiles(*sizes):
    return Tiles.of(np.cumsum([0, *sizes]))


def splitmix(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def assert_plausible(statistic, freedom):
    """Two-sided: counts that are too even are as wrong as counts that are too uneven."""
    assert LEAST_P < stats.chi2.sf(statistic, freedom) < 1 - LEAST_P


def assert_uniform(values, cells):
    counts = np.bincount(values.ravel(), minlength=cells)
    assert_plausible(stats.chisquare(counts).statistic, cells - 1)


def test_words_are_splitmix64():
    first = stream.word(np.array([1234567], np.uint64), np.arange(3)).tolist()
    assert first == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.parametrize("compiled", [False, True])
def test_draws_follow_the_documented_layout(compiled):
    n, key = 7, int(keys()[0])
    tile_key = splitmix(splitmix(key, 0), 0)
    expected = []
    for resample in range(5, 9):
        words = [splitmix(tile_key, resample * 4 + j) for j in range(4)]
        halves = [half for word in words for half in (word % 2**32, word >> 32)]
        expected.append([half * n >> 32 for half in halves[:n]])
    assert tiles(n).indices(keys(), 5, 9, compiled)[0].tolist() == expected


@pytest.mark.parametrize(
    "sizes",
    [(1,), (2,), (101,), (2048,), (2303,), (2304,), (4096,), (9000,), (3, 5000, 1, 2048, 3)],
)
def test_kernels_and_numpy_make_the_same_draws(sizes):
    layout, some = tiles(*sizes), keys(3, groups=2)
    indices = layout.indices(some, 11, 31, False)
    np.testing.assert_array_equal(layout.indices(some, 11, 31, True), indices)
    np.testing.assert_array_equal(layout.indices(some, 0, 40, True)[:, 11:31], indices)
    counts = np.apply_along_axis(np.bincount, -1, indices, minlength=sum(sizes))
    for compiled in (False, True):
        np.testing.assert_array_equal(layout.counts(some, 11, 31, compiled), counts)
    features = np.random.default_rng(0).normal(size=(2, 2, sum(sizes)))
    sums = layout.compiled_sums(some, 11, 31, features)
    np.testing.assert_allclose(sums, np.einsum("kfj,krj->kfr", features, counts), atol=1e-9)
    per_stratum = np.add.reduceat(counts, np.cumsum([0, *sizes[:-1]]), axis=-1)
    assert (per_stratum == sizes).all()


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    sizes=st.lists(st.integers(1, 130), min_size=1, max_size=3),
    start=st.integers(0, 10**6),
    count=st.integers(1, 600),
    width=st.integers(1, 2),
)
@example(sizes=[128], start=0, count=9, width=2)
@example(sizes=[129, 1], start=0, count=9, width=1)
def test_small_tiles_sum_the_units_that_they_draw(sizes, start, count, width):
    layout, some = tiles(*sizes), keys(3, groups=2)
    features = np.random.default_rng(0).integers(2**30, size=(2, width, sum(sizes))) * 1.0
    counts = layout.counts(some, start, start + count, False)
    sums = layout.compiled_sums(some, start, start + count, features)
    np.testing.assert_array_equal(sums, np.einsum("kfj,krj->kfr", features, counts))


@pytest.mark.parametrize("compiled", [False, True])
def test_a_window_draws_what_the_whole_does(compiled):
    layout = tiles(30_000)
    whole = layout.counts(keys(), 2, 9, compiled)
    for start, stop in [(0, 1), (2047, 2049), (5000, 21_000), (29_999, 30_000)]:
        first, window = layout.window(start, stop)
        assert first <= start < stop <= first + window.units
        part = window.counts(keys(), 2, 9, compiled)
        np.testing.assert_array_equal(part, whole[..., first : first + window.units])


@pytest.mark.parametrize("n", [3, 100, 2048, 2303, 7000])
def test_draws_are_uniform(n):
    assert_uniform(tiles(n).indices(keys(1), 0, 2_000_000 // n, True), n)


def test_a_hundred_million_rows_are_drawn_uniformly():
    n = 10**8
    counts = tiles(n).counts(keys(2), 0, 1, True)[0, 0]
    assert counts.sum(dtype=np.int64) == n
    for cells in (counts.reshape(1000, -1).sum(axis=1), counts.reshape(-1, 1000).sum(axis=0)):
        assert_plausible(stats.chisquare(cells).statistic, 999)
    seen = np.array([np.count_nonzero(counts == k) for k in range(7)])
    expected = n * np.append(stats.poisson.pmf(np.arange(7), 1), stats.poisson.sf(6, 1))
    # The fixed total and the fixed number of rows each take one degree of freedom.
    assert_plausible(stats.chisquare(np.append(seen, n - seen.sum()), expected).statistic, 6)


@pytest.mark.parametrize(("n", "part"), [(2304, 2048), (7000, 2048), (7000, 6144), (9000, 3000)])
def test_draws_are_shared_among_tiles_binomially(n, part):
    taken = tiles(n).counts(keys(4), 0, 8000, True)[0, :, :part].sum(axis=1)
    edges = stats.binom.ppf(np.linspace(0, 1, 21)[1:-1], n, part / n)
    chances = np.diff(stats.binom.cdf(edges, n, part / n), prepend=0, append=1)
    seen = np.bincount(np.searchsorted(edges, taken), minlength=20)
    assert_plausible(stats.chisquare(seen, chances * len(taken)).statistic, 19)


@pytest.mark.parametrize("n", [32, 2048])
@pytest.mark.parametrize("lag", [1, 2, 3, 4])
def test_draws_within_a_resample_are_independent(n, lag):
    drawn = tiles(n).indices(keys(5), 0, 2**20 // n, True)[0]
    pairs = drawn[:, : n // 8 * 8].reshape(-1, 8)[:, [0, lag]]
    for cells in (pairs % 32, pairs * 32 // n):
        assert_uniform(cells[:, 0] * 32 + cells[:, 1], 1024)


def test_resamples_groups_strata_and_neighbouring_seeds_are_independent():
    by_resample = tiles(32).indices(keys(6), 0, 8000, True)[0]
    by_group = tiles(32).indices(keys(6, groups=8000), 0, 1, True)[:, 0]
    by_stratum = tiles(*[32] * 8000).indices(keys(6), 0, 1, True).reshape(-1, 32) % 32
    seeds = np.concatenate([keys(seed) for seed in range(8000)])
    by_seed = tiles(32).indices(seeds, 0, 1, True)[:, 0]
    for drawn in (by_resample, by_group, by_stratum, by_seed):
        assert_uniform(drawn[::2] * 32 + drawn[1::2], 1024)


def test_no_two_seeds_and_groups_share_a_key():
    assert len(np.unique([keys(seed, groups=300) for seed in range(300)])) == 300 * 300


def fingerprint(indices):
    """Depends on every draw and its place."""
    flat = np.concatenate(list(indices)).tolist()
    return sum((place + 1) * value for place, value in enumerate(flat))


# Users' results rest on these numbers. They may never change.
KNOWN = [
    (12, {}, 11427),
    (2048, {}, 53813939872),
    (9001, {}, 4840856236088),
    (60, {"strata": np.arange(60) % 7}, 1438428),
    (60, {"cluster": np.arange(60) % 11}, 1325361),
    (60, {"block": 7}, 1416987),
    (60, {"block": 7, "block_kind": "moving"}, 1344379),
    (60, {"block": 7, "block_kind": "stationary"}, 1505291),
]


@pytest.mark.parametrize(("n", "design", "expected"), KNOWN)
def test_known_draws(engine, n, design, expected):
    fit = pd.Series(np.arange(n)).boot.fit("mean", n_resamples=5, rng=2026, **design)
    assert fingerprint(fit.indices()) == expected


def test_known_draws_of_groups_subsets_and_the_second_level(engine):
    x = pd.Series(2.0 ** np.arange(12))
    fit = x.groupby(["a", "b"] * 6).boot.fit("mean", n_resamples=2, rng=0)
    assert fit.indices("b").tolist() == [[4, 4, 1, 5, 5, 1], [3, 1, 5, 1, 2, 2]]
    subsets = x.jack.fit("mean", kind="delete-d", d=4, n_resamples=4, rng=0).replicates
    assert (subsets.squeeze() * 8).round().tolist() == [3438, 891, 2550, 507]
    nested = x.boot.mean(method="student", studentize="bootstrap", n_resamples=99, rng=0)
    assert nested["ci_high"].item() == pytest.approx(1227.368845281121, rel=1e-10)
