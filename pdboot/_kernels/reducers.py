"""Kernels that turn counts (keys, resamples, units) into statistics.

Consecutive lanes share a key, and so share its counts.
"""

from typing import Any

import numpy as np

from pdboot._kernels.compiler import helper, kernel, use_widest_vectors
from pdboot._typing import Array, Counts, Floats, Ints

U = np.uint64
Four = tuple[Any, Any, Any, Any]


@helper
def _four(first: int, count: int) -> Four:
    """Consecutive positions. At the end the last one repeats."""
    last = count - 1
    return U(first), U(min(first + 1, last)), U(min(first + 2, last)), U(min(first + 3, last))


@helper
def _added(sums: Four, x: Four, times: float) -> Four:
    return (
        sums[0] + x[0] * times,
        sums[1] + x[1] * times,
        sums[2] + x[2] * times,
        sums[3] + x[3] * times,
    )


@kernel(reassociate=True)
def dots(counts: Counts, features: Floats, out: Floats) -> None:
    """``features`` (keys, features, units) times the counts, into (keys, features, resamples).

    Four features meet four resamples at once, so that each load serves four of the sixteen sums.
    """
    use_widest_vectors()
    n_keys, n_resamples, n_units = counts.shape
    for k in range(n_keys):
        own = features[k]
        for first_feature in range(0, len(own), 4):
            f = _four(first_feature, len(own))
            for first_resample in range(0, n_resamples, 4):
                r = _four(first_resample, n_resamples)
                a = b = c = d = (0.0, 0.0, 0.0, 0.0)
                for j in range(n_units):
                    x = own[f[0], j], own[f[1], j], own[f[2], j], own[f[3], j]
                    a = _added(a, x, counts[k, r[0], j])
                    b = _added(b, x, counts[k, r[1], j])
                    c = _added(c, x, counts[k, r[2], j])
                    d = _added(d, x, counts[k, r[3], j])
                for i in range(4):
                    row = out[k, f[i]]
                    row[r[0]], row[r[1]], row[r[2]], row[r[3]] = a[i], b[i], c[i], d[i]


@kernel()
def masked_totals(counts: Counts, masks: Counts, out: Floats) -> None:
    """``dots`` for features of 0 and 255 (lanes, units), in bytes."""
    sharing = len(masks) // len(counts)
    for lane in range(len(masks)):
        k = U(lane // sharing)
        for r in range(counts.shape[1]):
            total = np.uint32(0)
            for j in range(counts.shape[2]):
                total = np.uint32(total + (counts[k, r, j] & masks[lane, j]))
            out[lane, r] = total


@kernel()
def window_means(
    counts: Counts,
    units: Ints,
    values: Floats,
    weights: Floats,
    pivots: Ints,
    below: Floats,
    lows: Floats,
    highs: Floats,
    out: Floats,
) -> None:
    """The mean of each resample's quantile function between two cumulative weights.

    ``units``, ``values`` and ``weights`` (empty for none) are sorted by value. ``below`` is the
    weight ranked under the lane's pivot, from where the window is about sqrt(n) steps away.
    """
    n_lanes, n = values.shape
    sharing, weighted = n_lanes // len(counts), weights.size > 0
    for lane in range(n_lanes):
        k = U(lane // sharing)
        for r in range(counts.shape[1]):
            low, high, reached, i = lows[lane, r], highs[lane, r], below[lane, r], pivots[lane]
            while i > 0 and reached > low:
                i -= 1
                weight = weights[lane, U(i)] if weighted else 1.0
                reached -= weight * counts[k, r, U(units[lane, U(i)])]
            while i < n - 1:
                weight = weights[lane, U(i)] if weighted else 1.0
                step = weight * counts[k, r, U(units[lane, U(i)])]
                if reached + step > low:
                    break
                reached += step
                i += 1
            # Measured from the window's first value, so that a run of ties comes back exactly.
            base, area = values[lane, i], 0.0
            while i < n:
                weight = weights[lane, U(i)] if weighted else 1.0
                step = weight * counts[k, r, U(units[lane, U(i)])]
                if reached + step >= high:
                    area += (high - reached) * (values[lane, U(i)] - base)
                    break
                area += step * (values[lane, U(i)] - base)
                reached += step
                i += 1
            out[lane, r] = base + area / (high - low)


@kernel(allocates=True)
def rank_correlations(
    counts: Counts, units: Ints, weights: Floats, levels: Array, out: Floats
) -> None:
    """Spearman's correlation. ``levels`` (lanes, 2, rows) numbers each column's distinct values."""
    n_lanes, _, n = levels.shape
    sharing = n_lanes // len(counts)
    mass, ranks, squares = np.empty(n), np.empty((2, n)), np.empty(2)
    for lane in range(n_lanes):
        k = U(lane // sharing)
        for r in range(counts.shape[1]):
            total = 0.0
            for i in range(n):
                ranks[0, i] = ranks[1, i] = 0.0
            for i in range(n):
                mass[i] = weights[lane, i] * counts[k, r, U(units[i])]
                ranks[0, U(levels[lane, 0, i])] += mass[i]
                ranks[1, U(levels[lane, 1, i])] += mass[i]
                total += mass[i]
            for column in range(2):
                reached, square = -total / 2, 0.0
                for i in range(n):
                    tied = ranks[column, i]
                    rank = reached + tied / 2
                    ranks[column, i] = rank
                    square += tied * rank * rank
                    reached += tied
                squares[column] = square if square > 1e-24 * total**3 else np.nan
            cross = 0.0
            for i in range(n):
                cross += mass[i] * ranks[0, U(levels[lane, 0, i])] * ranks[1, U(levels[lane, 1, i])]
            out[lane, r] = cross / np.sqrt(squares[0] * squares[1])


@kernel(reassociate=True)
def absent_sums(counts: Counts, terms: Floats, out: Floats) -> None:
    """Sum ``terms`` (keys, terms, resamples) over the resamples that lack each unit.

    ``out`` is (keys, terms, units), zeroed.
    """
    n_keys, n_resamples, n_units = counts.shape
    last = n_resamples - 1
    for k in range(n_keys):
        for r in range(0, n_resamples, 4):
            # Four resamples share each load and store of a sum. Past the end they add zero.
            r0, r1, r2, r3 = _four(r, n_resamples)
            for f in range(terms.shape[1]):
                a = terms[k, f, r]
                b = terms[k, f, r1] if r + 1 <= last else 0.0
                c = terms[k, f, r2] if r + 2 <= last else 0.0
                d = terms[k, f, r3] if r + 3 <= last else 0.0
                for j in range(n_units):
                    out[k, f, j] += (
                        (a if counts[k, r0, j] == 0 else 0.0)
                        + (b if counts[k, r1, j] == 0 else 0.0)
                        + (c if counts[k, r2, j] == 0 else 0.0)
                        + (d if counts[k, r3, j] == 0 else 0.0)
                    )


@kernel(allocates=True)
def kendall_taus(counts: Counts, units: Ints, weights: Floats, levels: Array, out: Floats) -> None:
    """For rows sorted by x. A Fenwick tree holds the weight at each level of y among lower x."""
    n_lanes, _, n = levels.shape
    sharing = n_lanes // len(counts)
    tree, tied = np.empty(n + 1), np.empty(n)
    for lane in range(n_lanes):
        k, x, y = U(lane // sharing), levels[lane, 0], levels[lane, 1]
        for r in range(counts.shape[1]):
            tree[:], tied[:] = 0.0, 0.0
            net = earlier = untied_x = 0.0
            first = 0
            while first < n:
                end, before = first, earlier
                while end < n and x[end] == x[first]:
                    mass = weights[lane, end] * counts[k, r, U(units[lane, end])]
                    below, node = 0.0, y[end] if mass else 0
                    while node > 0:
                        below += tree[U(node)]
                        node &= node - 1
                    net += mass * (2 * below + tied[y[end]] - before)
                    untied_x += mass * before
                    end += 1
                for i in range(first, end):
                    mass = weights[lane, i] * counts[k, r, U(units[lane, i])]
                    earlier += mass
                    tied[y[i]] += mass
                    node = y[i] + 1 if mass else n + 1
                    while node <= n:
                        tree[U(node)] += mass
                        node += node & -node
                first = end
            untied_y = reached = 0.0
            for level in range(n):
                untied_y += tied[level] * reached
                reached += tied[level]
            pairs = untied_x * untied_y
            out[lane, r] = net / np.sqrt(pairs) if pairs > 0 else np.nan


@kernel()
def curve_areas(
    counts: Counts,
    units: Array,
    weights: Floats,
    positive: Counts,
    ends: Array,
    of_precision: bool,
    out: Floats,
) -> None:
    """The area under the ROC curve, or the average precision, of rows sorted by falling score.

    ``weights`` is empty for none, and ``ends`` marks the last row of each tie.
    """
    n_lanes, n = units.shape
    sharing, weighted = n_lanes // len(counts), weights.size > 0
    for lane in range(n_lanes):
        k = U(lane // sharing)
        for r in range(counts.shape[1]):
            hits = misses = old_hits = old_misses = area = 0.0
            for i in range(n):
                mass = counts[k, r, units[lane, i]] * (weights[lane, i] if weighted else 1.0)
                hit = mass * positive[lane, i]
                hits += hit
                misses += mass - hit
                if ends[lane, i]:
                    if of_precision:
                        area += (hits - old_hits) * (hits / max(hits + misses, 1e-300))
                    else:
                        area += (misses - old_misses) * (hits + old_hits)
                    old_hits, old_misses = hits, misses
            whole = hits if of_precision else 2 * hits * misses
            out[lane, r] = area / whole if whole > 0 else np.nan
