"""What both kinds of fit share: summaries, replicates, influence and covariance, with labels."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdboot import _arrays
from pdboot._inference.evidence import Evidence
from pdboot._pipeline import combinations, schedule
from pdboot._pipeline.batches import Batch
from pdboot._pipeline.job import Job, Name, Results
from pdboot._pipeline.matching import matches
from pdboot._pipeline.options import Options, for_summary
from pdboot._pipeline.part import Part
from pdboot._pipeline.run import influences, run
from pdboot._pipeline.threads import SERIAL
from pdboot._results import pickling, reading, table
from pdboot._schemes.base import Scheme
from pdboot._schemes.design import Design
from pdboot._typing import Floats, Ints


class Estimate(NamedTuple):
    """Where one estimate lives."""

    part: Part
    lane: int  # of the part
    at: int  # among the lanes of the results
    group: int
    name: Name

    @property
    def design(self) -> Design | None:
        """None if it was not resampled."""
        return None if self.part.batch.design is None else self._alone().own_design()

    @property
    def identity(self) -> tuple[int, str, str]:
        """The same in every group, which the kind in its name need not be."""
        return self.name.place, self.name.column, self.name.statistic

    def rows(self) -> Ints:
        """The positions of its rows, in the order of the design's units."""
        return self._alone().rows()[0]

    def _alone(self) -> Batch:
        batch = self.part.batch
        return batch.take([self.lane * len(batch.groups) // self.part.lanes])

    def draws(self) -> tuple[int, bytes] | None:
        """Equal for estimates that share their resamples."""
        return None if self.design is None else (self.design.block, self.rows().tobytes())

    def partners(self, options: Options) -> Any:
        """Equal for estimates whose replicates vary together as they themselves do."""
        if options.survey is not None:
            return None
        if not options.scheme_type.simulates:
            return self.draws()
        whole_rows = self.part.batch.request.statistic.whole_rows
        return self.draws(), None if whole_rows else self.name.column

    def scheme(self, options: Options) -> Scheme:
        """Of its own stream alone."""
        scheme = self.part.scheme(options)
        stream = self.lane * len(scheme.streams) // self.part.lanes
        return dataclasses.replace(
            scheme, design=self._alone().own_design(), streams=scheme.streams[[stream]]
        )


class Fit:
    def __init__(self, job: Job, grid: Any = None) -> None:
        """With the ``Grid`` of an xarray object, the summary is a Dataset."""
        self._parts, self._grid = schedule.plan(job), grid
        self._results = run(job, self._parts)
        # The executor may be shut down before the fit is next used.
        options = dataclasses.replace(job.options, executor=None)
        self._job = dataclasses.replace(job, options=options)

    def summary(self, **options: Any) -> Any:
        """What ``agg`` returns, from the resamples already drawn.

        The options are ``method``, ``confidence_level``, ``alternative`` and ``details``; for a
        bootstrap also ``jab``, ``studentize`` and ``n_inner``; and ``workers``, ``executor`` and
        ``progress``. Each defaults to what ``fit`` was given. A nested method computes its second
        level on the same resamples, once.

        Examples
        --------
        >>> import pdboot
        >>> fit = pdboot.datasets.nile()["flow"].boot.fit("mean", rng=0)
        >>> fit.summary(method=["percentile", "bca"])[["ci_method", "ci_low", "ci_high"]].round()
            ci_method  ci_low  ci_high
        0  percentile    887.0   952.0
        1         bca    888.0   953.0
        """
        chosen, results = self._summarised(options)
        if self._grid is not None:
            return self._grid.of_fit(self._job, results, chosen)
        return table.build(self._job.keys, results, chosen)

    def _summarised(self, keywords: dict[str, Any]) -> tuple[Options, Results]:
        if not keywords:
            return self._job.options, self._results
        chosen = for_summary(self._job.options, keywords)
        combinations.check(chosen, [request.statistic for request in self._job.requests])
        return chosen, run(dataclasses.replace(self._job, options=chosen), self._parts)

    @property
    def replicates(self) -> pd.DataFrame:
        """A row per resample and a column per estimate, in table order.

        Failed resamples are missing, as are the rows past the end of a shorter column.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.city().boot.fit("mean", n_resamples=99).replicates.shape
        (99, 2)
        """
        return self._wide(lambda e: e.scheme.values(e))

    def influence(self) -> pd.DataFrame:
        """How much each observation pulls on each estimate.

        A row per observation, by its original label, and a column per column and statistic. The
        value is (n - 1) times the mean of the leave-one-out values less the observation's own,
        which for a mean is its distance from the mean. Rows of a cluster or block share a value,
        and rows that were not used have none.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.aircondit()["hours"].jack.fit("mean").influence().round().tail(2)
        column     hours
        statistic   mean
        10         122.0
        11         379.0
        """
        self._check_apart("influence has one value for each row")
        found = dict(zip(self._parts, influences(self._parts, self._job.options), strict=True))
        columns: dict[Any, tuple[Name, Floats]] = {}
        for e in self._estimates():
            if e.identity not in columns:
                columns[e.identity] = e.name, np.full(len(self._job.index), np.nan)
            if e.design is not None:
                units = e.design.jackknife_design.unit_of_row()
                columns[e.identity][1][e.rows()] = found[e.part][e.lane, units]
        listed = sorted(columns.values(), key=lambda column: column[0].place)
        frame = pd.DataFrame({i: n.kind.spread.restore(v) for i, (n, v) in enumerate(listed)})
        frame = frame.reindex(range(len(self._job.index))).set_axis(self._job.index)
        return frame.set_axis(_name_index([name for name, _ in listed], pd.DataFrame()), axis=1)

    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, with ``se`` squared on its diagonal.

        It is zero between groups, which are resampled independently, except in a survey. It is
        missing between estimates that do not share resamples, because their columns lack different
        rows, have different block lengths or are simulated apart; drop incomplete rows first, or
        use ``pdboot.stats.rows``. Times are counted in their column's unit, microseconds or finer.

        Examples
        --------
        >>> import pdboot
        >>> pdboot.datasets.cd4().jack.fit("mean").cov().to_numpy().round(3)
        array([[0.033, 0.034],
               [0.034, 0.067]])
        """
        self._check_apart("cov takes the groups to be independent")
        estimates = self._estimates()
        schedule.check_kept(len(estimates) ** 2)
        groups = np.array([estimate.group for estimate in estimates])
        related = (groups[:, None] == groups) | (self._job.options.survey is not None)
        matrix = np.where(related, np.nan, 0.0)
        se = self._results.lanes["se"][self._results.order()]
        sharing: dict[Any, list[int]] = {}
        for i, e in enumerate(estimates):
            if e.design is not None and np.isfinite(se[i]):
                sharing.setdefault(e.partners(self._job.options), []).append(i)
        evidence = functools.cache(lambda part: self._read(part, lambda e: e))
        for members in sharing.values():
            lanes = [(evidence(estimates[i].part), estimates[i].lane) for i in members]
            scores = [found.scheme.scores(found, lane) for found, lane in lanes]
            shortest = min(map(len, scores))
            unit = np.nan_to_num(np.array([score[:shortest] for score in scores]))
            unit /= np.maximum(_arrays.norm(unit), np.finfo(float).tiny)[:, None]
            matrix[np.ix_(members, members)] = unit @ unit.T * np.outer(se[members], se[members])
        return pd.DataFrame(matrix, self._columns(estimates), self._columns(estimates))

    def plot(
        self,
        kind: str | None = None,
        *,
        ax: Any = None,
        group: Any = None,
        column: Any = None,
        statistic: Any = None,
        n_labels: int | None = None,
        **options: Any,
    ) -> Any:
        """Draw the estimates, or look into them. Needs matplotlib, the ``plot`` extra.

        Returns the Axes, or an array of them if there are several panels.

        Parameters
        ----------
        kind : {"forest", "band", "hist", "qq", "influence", "jab"}, optional
            ``"forest"``, the default for several estimates, and ``"band"`` are those of
            ``pdboot.plot``. The others have a panel for each estimate. ``"hist"``, the default for
            one, and ``"qq"`` show its replicates, or a jackknife's pseudovalues. ``"influence"``
            shows each row's pull on it, and ``"jab"`` the spread of the bootstrap replicates that
            lack each row.
        ax : matplotlib Axes, optional
            Where to draw, one for each panel; by default a new figure. A forest has a panel per
            column and statistic, and also takes a single Axes to put them all on one scale.
        group, column, statistic : label or list of labels, optional
            Which estimates, as the table names them. With several keys a group is a tuple.
        n_labels : int, default 3
            How many of the most influential rows ``"influence"`` and ``"jab"`` name.
        **options
            As in ``summary``, such as ``method`` and ``confidence_level``, for the intervals drawn.

        Examples
        --------
        >>> import pdboot
        >>> from matplotlib.figure import Figure
        >>> fit = pdboot.datasets.penguins().groupby("species")["body_mass_g"].boot.fit("mean")
        >>> ax = fit.plot("hist", group="Gentoo", ax=Figure().subplots())
        >>> ax.get_xlabel()
        'mean of body_mass_g'
        """
        from pdboot import _plots as plots

        wanted = {"group": group, "column": column, "statistic": statistic}
        return plots.plot(self, kind, ax, n_labels, wanted, options)

    def _reading(self, chosen: list[Estimate], keywords: dict[str, Any]) -> reading.Reading:
        """The summary's rows for these estimates, in their order."""
        options, results = self._summarised(keywords)
        whole, count = (
            table.build(self._job.keys, results, options, quiet=True),
            len(options.variants),
        )
        places = np.argsort(results.order())[[estimate.at for estimate in chosen]]
        return reading.read(whole.take((places[:, None] * count + np.arange(count)).ravel()))

    def _check_apart(self, premise: str) -> None:
        if self._job.layout.overlaps:
            raise ValueError(
                f"{premise}, and windows share their rows; fit the rows of one window alone"
            )

    def _read(self, part: Part, read: Callable[[Evidence], Any]) -> Any:
        """From what the part holds; None if it was not resampled."""
        if part.batch.design is None:
            return None
        with np.errstate(all="ignore"):
            e = part.evidence(self._job.options, SERIAL)
            return read(e) if e.sound.any() else None

    def _estimates(self) -> list[Estimate]:
        """In table order."""
        lanes, names = self._results.lanes, self._results.names
        homes = [(part, lane) for part in self._parts for lane in range(part.lanes)]
        estimates = [
            Estimate(part, lane, at, int(lanes["group"][at]), names[lanes["name"][at]])
            for at, (part, lane) in enumerate(homes)
        ]
        return [estimates[at] for at in self._results.order().tolist()]

    def _group_number(self, group: Any) -> int:
        keys = self._job.keys
        if group is None and len(keys) == 1:
            return 0
        labels = group if isinstance(group, tuple) and len(group) == keys.shape[1] else (group,)
        if len(labels) == keys.shape[1]:
            pairs = zip(keys.items(), labels, strict=True)
            found = np.logical_and.reduce([matches(key, label) for (_, key), label in pairs])
            if found.any():
                return int(found.argmax())
        if not keys.shape[1]:
            raise ValueError(f"this fit has no groups, got group={group!r}; leave it out")
        examples = [k[0] if len(k) == 1 else k for k in keys.head(3).itertuples(False, None)]
        error = ValueError if group is None else KeyError
        raise error(
            f"group must be one of the fit's {len(keys)} groups, such as {examples}, got {group!r}"
        )

    def _columns(self, estimates: list[Estimate]) -> pd.MultiIndex:
        keys = self._job.keys.take([estimate.group for estimate in estimates])
        return _name_index([estimate.name for estimate in estimates], keys)

    def _wide(self, read: Callable[[Evidence], Floats], restore: bool = True) -> pd.DataFrame:
        found = {part: v for part in self._parts if (v := self._read(part, read)) is not None}
        estimates = self._estimates()
        lengths = [v.shape[-1] for v in found.values()]
        if self._job.options.resampler == "jack":  # an undefined estimate still has its deletions
            designs = (part.batch.design for part in self._parts if part not in found)
            lengths += [design.blocks.units for design in designs if design is not None]
        length = max(lengths, default=0)
        schedule.check_kept(length * len(estimates))
        matrix = np.full((len(estimates), length), np.nan)
        for row, e in zip(matrix, estimates, strict=True):
            if e.part in found:
                row[: found[e.part].shape[-1]] = found[e.part][e.lane]
        frame = pd.DataFrame(matrix.T, copy=False)
        for i, estimate in enumerate(estimates):
            if restore and estimate.name.kind.name != "number":
                frame[i] = estimate.name.kind.restore(matrix[i])
        frame.columns = self._columns(estimates)
        return frame

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._quiet_table()!r}"

    def _repr_html_(self) -> str:
        rows = self._quiet_table().to_html(index=False, max_rows=12, border=0)
        # The classes keep MathJax from reading dollar signs in labels as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{self._title()}</p>{rows}</div>'

    def _quiet_table(self) -> pd.DataFrame:
        return table.build(self._job.keys, self._results, self._job.options, quiet=True)

    def _title(self) -> str:
        chosen, count = self._job.options, len(self._results.lanes["name"])
        how = [chosen.kind] if chosen.resampler == "jack" else []
        how = how if chosen.survey is None else [f"survey, {chosen.survey.kind or 'by its design'}"]
        if chosen.scheme_type.random:
            how += [f"n_resamples={chosen.n_resamples}", f"rng={chosen.rng}"]
        return f"{type(self).__name__} of {count} estimate{'s' * (count != 1)} ({', '.join(how)})"

    def __getstate__(self) -> dict[str, Any]:
        return pickling.state_of([self._job, self._parts, self._results, self._grid])

    def __setstate__(self, state: Any) -> None:
        self._job, self._parts, self._results, self._grid = pickling.contents_of(state)


def _name_index(names: list[Name], keys: pd.DataFrame) -> pd.MultiIndex:
    levels = [key.array for _, key in keys.items()]
    levels += [[name.column for name in names], [name.statistic for name in names]]
    level_names = [*table.key_names(keys.columns), "column", "statistic"]
    return pd.MultiIndex.from_arrays(levels, names=level_names)
