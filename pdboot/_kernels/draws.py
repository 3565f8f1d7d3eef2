"""Kernels that make the draws of ``_random.tiles``, which documents the layout.

Indices are unsigned throughout: Numba guards every signed index against being negative, and
that guard costs as much as the rest of these loops.
"""

from typing import Any, NamedTuple

import numpy as np

from pdboot._kernels import arithmetic
from pdboot._kernels.arithmetic import GAMMA, LOW_HALF, TILE, TILE_MASK
from pdboot._kernels.compiler import helper, kernel
from pdboot._typing import Array, Counts, Floats, Ints, Keys

U = np.uint64
_BUFFER = 4 * TILE  # indices; a tile never receives half as many draws
_PAIRS = 512  # drawn at a time
_DRAWS, _SPLITS = 0, 1  # as in ``Purpose``
MOST_PAIRED = 128  # units; a larger table of pairs misses the first-level cache too often

_mix = helper(arithmetic.mix)
_uniform = helper(arithmetic.uniform)
_propose = helper(arithmetic.propose_binomial)
_log_ratio = helper(arithmetic.log_binomial_ratio)


class Buffer(NamedTuple):
    """Three views of one array. A kernel that made them itself would be slow to compile."""

    indices: Array
    halves: Array
    words: Array

    @classmethod
    def new(cls) -> "Buffer":
        indices = np.empty(_BUFFER, np.uint16)
        return cls(indices, indices.view(np.uint32), indices.view(np.uint64))


@helper
def _word(key: np.uint64, counter: int) -> np.uint64:
    return _mix(key + U(counter + 1) * GAMMA)


@kernel()
def split(keys: Keys, nodes: Ints, start: int, edges: Ints) -> None:
    """Share each resample's draws among tiles. ``edges`` arrives holding the tiles' bounds."""
    for k in range(len(keys)):
        for node in range(len(nodes)):
            lo, mid, hi = nodes[node, 1], nodes[node, 2], nodes[node, 3]
            left, right = nodes[node, 4], nodes[node, 5]
            p = min(left, right) / (left + right)
            node_key = _word(_word(keys[k], _SPLITS), nodes[node, 0])
            for r in range(edges.shape[1]):
                key = _word(node_key, start + r)
                trials = float(edges[k, r, hi] - edges[k, r, lo])
                counter = 0
                while True:
                    u, v = _uniform(_word(key, counter)), _uniform(_word(key, counter + 1))
                    drawn, sure, height = _propose(trials, p, u, v)
                    if 0 <= drawn <= trials and (
                        sure or np.log(height) <= _log_ratio(trials, p, drawn)
                    ):
                        break
                    counter += 2
                edges[k, r, mid] = edges[k, r, lo] + int(drawn if left <= right else trials - drawn)


@helper
def _tile_key(key: np.uint64, tile: Ints) -> np.uint64:
    return _word(_word(key, _DRAWS), tile[0])


@helper
def _scaled(word: np.uint64, bound: np.uint64) -> tuple[Any, Any]:
    """Each half of the word times the bound. The high half of either product is an index."""
    return (word & LOW_HALF) * bound, (word >> U(32)) * bound


@helper
def _in_whole_vectors(words: int) -> np.uint64:
    """A few spare words cost less than a scalar loop over the last ones."""
    return U((words + 31) // 32 * 32)


@helper
def _refill(
    buffer: Buffer, key: np.uint64, tile: Ints, resample: int, wanted: int, draws: int
) -> tuple[int, int]:
    """Draw one tile's indices into the buffer.

    Consecutive resamples of an unsplit tile use consecutive words, so one long vector loop
    serves many of them. Returns how many resamples were drawn and how far apart they lie.
    """
    size, stride = tile[2], tile[3]
    per_word = 4 if size == TILE else 2
    words = (draws + per_word - 1) // per_word
    filled = max(1, min(wanted, TILE // (2 * words))) if words == stride else 1
    state = key + U(resample * stride + 1) * GAMMA
    if size == TILE:
        for j in range(_in_whole_vectors(filled * words)):
            buffer.words[j] = _mix(state) & TILE_MASK
            state += GAMMA
    else:
        bound = U(size) & LOW_HALF
        for j in range(_in_whole_vectors(filled * words)):
            first, second = _scaled(_mix(state), bound)
            buffer.halves[j] = (first >> U(32)) | (second >> U(32) << U(16))
            state += GAMMA
    return filled, words * per_word


@helper
def _slots(tile: Ints, edges: Ints, k: int, r: int) -> tuple[int, int]:
    """Where a tile's draws start within the resample, and how many they are."""
    if edges.size == 0:
        return tile[1], tile[2]
    return edges[k, r, tile[4]], edges[k, r, tile[4] + 1] - edges[k, r, tile[4]]


@kernel()
def gather_sums(
    keys: Keys, tiles: Ints, edges: Ints, start: int, buffer: Buffer, features: Floats, out: Floats
) -> None:
    """Add each drawn unit's features to ``out`` (keys, features, resamples)."""
    n_resamples = out.shape[2]
    for k in range(len(keys)):
        for t in range(len(tiles)):
            tile = tiles[t]
            key = _tile_key(keys[k], tile)
            r = 0
            while r < n_resamples:
                draws = _slots(tile, edges, k, r)[1]
                wanted = 1 if edges.size else n_resamples - r
                filled, spacing = _refill(buffer, key, tile, start + r, wanted, draws)
                for f in range(features.shape[1]):
                    x = features[k, f, tile[1] :]
                    for i in range(filled):
                        # Four scalar chains beat a vector gather, and hide the adder's latency.
                        a = b = c = d = 0.0
                        j = U(i * spacing // 2)
                        for _ in range(draws // 8):
                            a += _both(x, buffer.halves[j])
                            b += _both(x, buffer.halves[j + U(1)])
                            c += _both(x, buffer.halves[j + U(2)])
                            d += _both(x, buffer.halves[j + U(3)])
                            j += U(4)
                        for rest in range(U(draws % 8)):
                            a += x[buffer.indices[j + j + rest]]
                        out[k, f, U(r + i)] += (a + b) + (c + d)
                r += filled


@helper
def _both(x: Floats, indices: np.uint32) -> Any:
    return x[U(indices) & U(0xFFFF)] + x[U(indices) >> U(16)]


@kernel()
def gather_pairs(
    keys: Keys,
    tiles: Ints,
    start: int,
    buffer: Buffer,
    table: Floats,
    features: Floats,
    out: Floats,
) -> None:
    """``gather_sums`` for tiles of at most ``MOST_PAIRED`` units, which are whole strata.

    Loads bound that kernel. Here ``table`` (features, pairs) gets the sum of every pair of units,
    so that one load serves both draws of a word.
    """
    _, n_features, n_resamples = out.shape
    pairs = buffer.halves
    for k in range(len(keys)):
        for t in range(len(tiles)):
            first, size, words = tiles[t, 1], tiles[t, 2], tiles[t, 3]
            key, bound = _tile_key(keys[k], tiles[t]), U(size) & LOW_HALF
            for f in range(n_features):
                x = features[k, f, first:]
                for row in range(bound):
                    for column in range(bound):
                        table[f, row * bound + column] = x[row] + x[column]
            most = _PAIRS // max(words, 1)
            for r in range(0, n_resamples, most):
                filled = min(n_resamples - r, most)
                state = key + U((start + r) * words + 1) * GAMMA
                for place in range(_in_whole_vectors(filled * words)):
                    one, other = _scaled(_mix(state), bound)
                    # The high half is row * bound + column; leaving it there saves the shifts.
                    buffer.words[place] = (one & ~LOW_HALF) * bound + other
                    state += GAMMA
                for f in range(n_features):
                    for i in range(filled):
                        a = b = c = d = 0.0
                        j = U(2 * i * words + 1)  # the high halves
                        for _ in range(size // 8):
                            a += table[f, pairs[j]]
                            b += table[f, pairs[j + U(2)]]
                            c += table[f, pairs[j + U(4)]]
                            d += table[f, pairs[j + U(6)]]
                            j += U(8)
                        for _ in range(size // 2 % 4):
                            a += table[f, pairs[j]]
                            j += U(2)
                        if size % 2:
                            a += features[k, f, U(first) + pairs[j] // bound]
                        out[k, f, U(r + i)] += (a + b) + (c + d)


@kernel()
def count_draws(
    keys: Keys, tiles: Ints, edges: Ints, start: int, buffer: Buffer, out: Counts
) -> None:
    """Count the draws of each unit into the zeroed ``out`` (keys, resamples, units)."""
    n_resamples = out.shape[1]
    for k in range(len(keys)):
        for t in range(len(tiles)):
            tile = tiles[t]
            key = _tile_key(keys[k], tile)
            r = 0
            while r < n_resamples:
                draws = _slots(tile, edges, k, r)[1]
                wanted = 1 if edges.size else n_resamples - r
                filled, spacing = _refill(buffer, key, tile, start + r, wanted, draws)
                for i in range(filled):
                    offset, first = U(tile[1]), U(i * spacing)
                    for j in range(U(draws)):
                        out[U(k), U(r + i), offset + buffer.indices[first + j]] += 1
                r += filled


@kernel()
def list_draws(keys: Keys, tiles: Ints, edges: Ints, start: int, buffer: Buffer, out: Ints) -> None:
    """Write the drawn units to ``out`` (keys, resamples, units)."""
    n_resamples = out.shape[1]
    for k in range(len(keys)):
        for t in range(len(tiles)):
            tile = tiles[t]
            key, offset = _tile_key(keys[k], tile), tile[1]
            r = 0
            while r < n_resamples:
                slot, draws = _slots(tile, edges, k, r)
                wanted = 1 if edges.size else n_resamples - r
                filled, spacing = _refill(buffer, key, tile, start + r, wanted, draws)
                for i in range(filled):
                    for j in range(U(draws)):
                        out[k, U(r + i), U(slot) + j] = offset + buffer.indices[U(i * spacing) + j]
                r += filled


@kernel()
def take(values: Floats, rows: Ints, out: Floats) -> None:
    """Twice as quick as NumPy's, which checks each index."""
    for r in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            out[r, j] = values[U(rows[r, j])]


@kernel()
def count_runs(starts: Ints, lengths: Ints, out: Counts) -> None:
    """Count runs of consecutive rows, wrapping at the end, into ``out`` (resamples, rows)."""
    n = out.shape[1]
    for r in range(len(starts)):
        # Mark where the count steps up and down. The marks wrap modulo 256, as their sum does.
        level = 0
        for run in range(starts.shape[1]):
            first = starts[r, run]
            end = first + lengths[r, run]
            if end >= n:
                end -= n
                level += 1
            out[r, U(first)] += 1
            out[r, U(end)] -= 1
        for j in range(U(n)):
            level += out[r, j]
            out[r, j] = level


@kernel(allocates=True)
def subsets(keys: Keys, strata: Ints, chosen: Ints, thresholds: Ints, out: Counts) -> None:
    """As ``_random.subsets.within_strata``."""
    words = np.empty((out.shape[1] + 7) // 8, np.uint64)
    octets = words.view(np.uint8)
    for k in range(len(keys)):
        first = _word(keys[k], 0)
        for i in range(len(words)):
            words[i] = _word(first, i)
        for h in range(len(chosen)):
            own, random = out[k, strata[h] : strata[h + 1]], octets[strata[h] : strata[h + 1]]
            threshold, count = np.uint16(thresholds[h]), np.int32(0)
            for j in range(len(own)):
                taken = np.uint8(np.uint16(random[j]) < threshold)
                own[j] = taken
                count = np.int32(count + taken)
            lacking, key, read = chosen[h] - count, _word(keys[k], h + 1), 0
            while lacking:
                j = int(_uniform(_word(key, read)) * len(own))
                read += 1
                if own[j] != (lacking > 0):
                    own[j] = lacking > 0
                    lacking -= 1 if lacking > 0 else -1
