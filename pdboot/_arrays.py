"""Small array operations.

``offsets`` cut the last axis into consecutive segments, and ``counts`` repeats each of its members.
"""

from collections.abc import Iterator

import numpy as np

from pdboot._typing import Array, Floats, Ints


def spans(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    step = max(1, step)
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def halved(count: int, most: int) -> int:
    """A step of at most ``most`` that cuts ``count`` into 1, 2, 4 or more near-equal spans."""
    while count > max(1, most):
        count = -(-count // 2)
    return count


def joined(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def offsets_of(sizes: Array) -> Ints:
    offsets = np.zeros(len(sizes) + 1, np.intp)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def sizes_of(offsets: Ints, counts: Ints | None = None) -> Ints:
    if counts is not None:
        return segment_sums(counts, offsets)
    return offsets[1:] - offsets[:-1]  # np.diff takes ten times as long on a short array


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """``arange(start, start + size)`` for each pair, end to end."""
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes)


def segment_sums(values: Array, offsets: Ints) -> Array:
    if len(offsets) == 2:
        return values.sum(axis=-1, keepdims=True)
    filled = offsets[1:] > offsets[:-1]
    if filled.all():
        return np.add.reduceat(values, offsets[:-1], axis=-1)
    sums = np.zeros((*values.shape[:-1], len(filled)), values.dtype)
    sums[..., filled] = np.add.reduceat(values, offsets[:-1][filled], axis=-1)
    return sums


def per_member(values: Array, offsets: Ints) -> Array:
    """A value per segment, made to broadcast against the segments' members."""
    return values if len(offsets) == 2 else np.repeat(values, sizes_of(offsets), axis=-1)


def counted(values: Array, counts: Ints | None) -> Array:
    """For a sum in which each member occurs ``counts`` times."""
    return values if counts is None else values * counts


def kept_share(offsets: Ints, counts: Ints | None = None) -> Floats:
    """(n - 1) / n of each member's segment."""
    return per_member(1 - 1 / sizes_of(offsets, counts), offsets)


def deviations(values: Floats, offsets: Ints, counts: Ints | None = None) -> Floats:
    """Each value less its segment's mean."""
    means = segment_sums(counted(values, counts), offsets) / sizes_of(offsets, counts)
    return values - per_member(means, offsets)


def magnitude(values: Floats) -> Floats:
    """The largest absolute value along the last axis, or 1 where all are zero."""
    top = np.maximum(values.max(axis=-1), -values.min(axis=-1))
    return np.where(top == 0, 1.0, top)


def norm(values: Floats, counts: Ints | None = None) -> Floats:
    """The root of the sum of squares, even where the squares would overflow or underflow."""
    top = magnitude(values)
    scaled = values / top[..., None]
    return top * np.sqrt(np.einsum("...j,...j->...", scaled, counted(scaled, counts)))


def stable_order(codes: Ints) -> Ints:
    """A stable argsort of non-negative codes. NumPy's radix sort takes only 16 bits at a time."""
    order = np.argsort(codes.astype(np.uint16), kind="stable")
    for shift in range(16, int(codes.max(initial=0)).bit_length(), 16):
        order = order[np.argsort((codes >> shift).astype(np.uint16)[order], kind="stable")]
    return order


def by_first_appearance(codes: Ints) -> Ints:
    """Renumber codes from 0 in the order they first occur."""
    codes = codes - codes.min()
    if codes.max() > 4 * len(codes):
        codes = np.unique(codes, return_inverse=True)[1]
    first = np.full(codes.max() + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    number = np.empty_like(first)
    number[np.argsort(first)] = np.arange(len(first))
    return number[codes]


def classes(*columns: Array) -> list[Ints]:
    """The positions of each distinct combination of values, each in increasing order."""
    size = len(columns[0])
    if size < 2:
        return [np.arange(size)] * size
    order = np.lexsort(columns)
    changes = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)
