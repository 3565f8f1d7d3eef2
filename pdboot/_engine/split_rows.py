"""A moment statistic of rows that lie in several places, which only exchange sums.

There are three passes over each stretch of rows, and what one finds is merged before the next:
``Survey`` fixes the centre and scale, ``Sums`` gives the replicates, and ``Deletions`` the
jackknife. The draws are those of the same rows in one array.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdboot import _arrays, _kernels
from pdboot._engine.design import Design
from pdboot._engine.moment_form import MomentForm
from pdboot._engine.moment_sample import MomentSample
from pdboot._engine.plans import MOST_GATHERED, Draws
from pdboot._engine.runner import Runner
from pdboot._statistics.moments import Moments
from pdboot._typing import Floats, Ints, Keys

_CHUNK = 2**15  # rows whose features are held at once
_TYPICAL = 101  # rows
_RESAMPLES_AT_ONCE = 2**10


class Rows(NamedTuple):
    """A stretch of one lane's rows, none of them missing."""

    values: Floats  # (columns read, rows)
    weights: Floats | None

    @property
    def size(self) -> int:
        return self.values.shape[-1]

    def features(self, form: MomentForm, start: int, stop: int) -> Floats:
        """(features, rows)."""
        weights = None if self.weights is None else self.weights[None, start:stop]
        return form.features(self.values[None, :, start:stop], weights, sized=False)[0]


class Survey(NamedTuple):
    size: int
    weight: float
    marks: Floats  # (columns, 3): the lowest, a typical and the highest value
    sums: Floats  # of each column, weighted

    @classmethod
    def of(cls, rows: Rows) -> "Survey":
        values, weights = rows
        some = np.sort(values[:, :: -(-rows.size // _TYPICAL)])
        typical = some[:, (some.shape[1] - 1) // 2]
        marks = np.column_stack([values.min(axis=1), typical, values.max(axis=1)])
        if weights is None:
            return cls(rows.size, rows.size, marks, values.sum(axis=1))
        return cls(rows.size, weights.sum(), marks, (values * weights).sum(axis=1))

    @classmethod
    def merged(cls, parts: Sequence["Survey"]) -> "Survey":
        sizes, weights, marks, sums = (np.array(field) for field in zip(*parts, strict=True))
        typical = []
        for values in marks[..., 1].T:  # the median of the stretches' medians, by their rows
            order = np.argsort(values)
            typical.append(values[order[np.searchsorted(sizes[order].cumsum(), sizes.sum() / 2)]])
        ends = np.column_stack([marks[..., 0].min(axis=0), typical, marks[..., 2].max(axis=0)])
        return cls(int(sizes.sum()), weights.sum(), ends, sums.sum(axis=0))

    def form(self, statistic: Moments, weighted: bool) -> MomentForm:
        return MomentForm.of(statistic, self.marks[None], np.array([self.weight], float), weighted)


class Sums(NamedTuple):
    """Of each feature. The largest is kept apart: deleting it must leave more than rounding."""

    size: int
    rest: Floats
    largest: Floats
    top: Ints  # the row of the largest, among all the lane's rows
    scatter: Floats  # sums of products of the features' deviations
    resampled: Floats  # (features, resamples)

    @property
    def total(self) -> Floats:
        return self.rest + self.largest

    @classmethod
    def of(cls, rows: Rows, form: MomentForm, first: int, resampled: Floats) -> "Sums":
        """``first`` is the number of the lane's rows before these."""
        parts = []
        for start, stop in _arrays.spans(0, rows.size, _CHUNK):
            features = rows.features(form, start, stop)
            centred = features - features.mean(axis=1, keepdims=True)
            top, each = np.abs(features).argmax(axis=1), np.arange(len(features))
            largest = features[each, top]
            features[each, top] = 0
            scatter = np.einsum("aj,bj->ab", centred, centred)
            rest = features.sum(axis=1)
            parts.append(cls(stop - start, rest, largest, first + start + top, scatter, rest[:0]))
        return cls.merged(parts)._replace(resampled=resampled)

    @classmethod
    def merged(cls, parts: Sequence["Sums"]) -> "Sums":
        sizes, rest, largest, top, scatter = (np.array([p[i] for p in parts]) for i in range(5))
        totals = rest + largest
        gaps = totals / sizes[:, None] - totals.sum(axis=0) / sizes.sum()
        scatter = scatter.sum(axis=0) + np.einsum("p,pa,pb->ab", sizes, gaps, gaps)
        where = np.abs(largest).argmax(axis=0), np.arange(largest.shape[1])
        totals[where] = rest[where]
        resampled: Any = sum(part.resampled for part in parts)
        return cls(
            int(sizes.sum()), totals.sum(axis=0), largest[where], top[where], scatter, resampled
        )


@functools.lru_cache(maxsize=4)
def design_of(n: int) -> Design:
    """Few are kept, since the tiles of a billion rows take 50 MB."""
    return Design(np.array([0, n]))


def resampled_sums(
    lanes: Sequence[tuple[Rows, MomentForm]],
    first: int,
    n: int,
    key: Keys,
    resamples: int,
    runner: Runner,
) -> list[Floats]:
    """What rows ``first`` onward, of ``n``, add to each resample, for lanes that share them."""
    size, design = lanes[0][0].size, design_of(n)
    tiles = design.tiles
    _kernels.expect(MomentSample.family, len(lanes) * n * resamples)
    draws = Draws(design, key, _kernels.active(MomentSample.family))
    counts = [len(rows.features(form, 0, 0)) for rows, form in lanes]
    out = np.zeros((sum(counts), resamples))
    # Cut where tiles end, so that only the two tiles shared with neighbours are drawn twice.
    inner = tiles.bounds[np.searchsorted(tiles.bounds, np.arange(first, first + size, _CHUNK)[1:])]
    cuts = np.union1d(inner[inner < first + size], [first, first + size]).tolist()
    for start, stop in itertools.pairwise(cuts):
        origin, window = tiles.window(start, stop)
        features = np.zeros((1, len(out), window.units))
        features[0, :, start - origin : stop - origin] = np.concatenate(
            [rows.features(form, start - first, stop - first) for rows, form in lanes]
        )
        if draws.compiled and len(out) <= MOST_GATHERED:
            task: Any = functools.partial(window.compiled_sums, key, features=features)
        else:
            task = functools.partial(draws.window_sums, window, features)
        out += runner.collect(task, 0, resamples, _RESAMPLES_AT_ONCE, threaded=True)[0]
    return np.split(out, np.cumsum(counts)[:-1])


class Tally(NamedTuple):
    """A summary of values that merges without cancellation."""

    size: int
    mean: float
    squares: float  # of the deviations
    cubes: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Floats) -> "Tally":
        mean = values.mean()
        centred = values - mean
        squares = centred * centred
        cubes = (squares * centred).sum()
        return cls(len(values), mean, squares.sum(), cubes, values.min(), values.max())

    @classmethod
    def merged(cls, parts: Sequence["Tally"]) -> "Tally":
        sizes, means, squares, cubes, lows, highs = np.array(parts).T
        mean = means[0] + sizes @ (means - means[0]) / sizes.sum()
        gaps = means - mean
        return cls(
            int(sizes.sum()),
            mean,
            (squares + sizes * gaps**2).sum(),
            (cubes + 3 * gaps * squares + sizes * gaps**3).sum(),
            lows.min(),
            highs.max(),
        )


class Deletions(NamedTuple):
    """Over the rows deleted in turn, in the form's scaled units."""

    shifts: Tally  # of the statistic
    spreads: Tally  # the delta method's error for n draws from the other rows
    listed: Floats  # (2, rows): both for each row, if asked for

    @classmethod
    def merged(cls, parts: Sequence["Deletions"]) -> "Deletions":
        shifts, spreads, listed = zip(*parts, strict=True)
        return cls(Tally.merged(shifts), Tally.merged(spreads), np.hstack(listed))


@dataclass(frozen=True, eq=False)
class Whole:
    """One lane's form with the sums over all its rows."""

    form: MomentForm
    sums: Sums

    @property
    def totals(self) -> Floats:
        return self.sums.total[None, :, None]

    @property
    def rows(self) -> Any:
        return self.form.rows(self.totals, self.sums.size)

    def estimate(self, survey: Survey) -> Floats:
        estimate = self.form.value(self.totals, self.rows)[:, 0]
        if (from_sums := self.form.statistic.from_sums) is None:
            return estimate
        direct = from_sums(list(survey.sums[:, None]), survey.weight)
        return np.where(~np.isfinite(direct) & np.isfinite(estimate), estimate, direct)

    def replicates(self) -> Floats:
        sums = self.sums.resampled[None]
        return self.form.value(sums, self.form.rows(sums, self.sums.size))

    def delta_error(self) -> Floats:
        variance = self._variances(self.form.gradient(self.totals, self.rows)[0])
        return np.sqrt(np.maximum(variance, 0)) * self.form.unit[0]

    def _variances(self, gradients: Floats) -> Floats:
        scatter = self.sums.scatter[: len(gradients), : len(gradients)]
        return np.einsum("aj,aj->j", np.einsum("ab,bj->aj", scatter, gradients), gradients)

    def deletions(self, rows: Rows, first: int, spreads: bool, listed: bool) -> Deletions:
        form, sums = self.form, self.sums
        whole = form.scaled(self.totals.swapaxes(0, 1), self.rows)
        gain = sums.size / (sums.size - 1)
        parts = []
        for start, stop in _arrays.spans(0, rows.size, _CHUNK):
            own = rows.features(form, start, stop)
            is_top = np.arange(first + start, first + stop) == sums.top[:, None]
            rest = sums.rest[:, None]
            left = np.where(is_top, rest, (rest - own) + sums.largest[:, None])[None]
            kept = form.rows(left, sums.size - 1)
            left = left * gain
            shifts = (form.scaled(left.swapaxes(0, 1), kept) - whole)[0]
            errors = np.zeros(1)
            if spreads:
                gradients = form.gradient(left, self.rows)[0]
                deviations = (own - sums.total[:, None] / sums.size)[: len(gradients)]
                pull = gain * np.einsum("fj,fj->j", gradients, deviations)
                errors = np.sqrt(np.maximum(gain * self._variances(gradients) - pull * pull, 0))
            each = np.stack([shifts, errors]) if listed else np.empty((2, 0))
            parts.append(Deletions(Tally.of(shifts), Tally.of(errors), each))
        return Deletions.merged(parts)
