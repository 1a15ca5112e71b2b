"""The posterior predictive distribution at new rows."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from partita._base.checks import integer, listing, number, stream_key, thread_count
from partita._base.errors import warn
from partita._base.memory import require_memory
from partita._base.typing import Floats, Integers, PartitionLike, Seed
from partita._data.alignment import as_floats
from partita._data.columns import level_codes, require_present, rows_where, standardized
from partita._data.frames import as_columns, is_table, require_columns
from partita._likelihoods.base import BoundLikelihood
from partita._likelihoods.laws.predictive import Rows
from partita._results.groups.draws import has_groups, has_two_levels, is_of_groups, matched_groups
from partita._results.prediction import classification, functionals, membership
from partita._results.prediction.mixture import Mixture
from partita._results.prediction.new_rows import (
    covariate_names,
    key_column,
    known_units,
    read_new,
    row_times,
)
from partita._results.prediction.replication import labelled
from partita._results.prediction.risks import risks
from partita._results.run import Run
from partita._results.temporal import has_data
from partita._summary.estimate import Estimate

#: A functional, its arguments, and their labels in the table if they are shown.
_Plan: TypeAlias = tuple[str, Floats, "pd.Index[Any] | None"]
_MEAN: _Plan = ("mean", np.zeros(1), None)
#: Given some responses, each row has laws of its own, so fewer draws are used.
_CONDITIONED_DRAWS = 400


def predict(
    run: Run,
    new: Any,
    time: Hashable,
    level: float,
    response: Hashable,
    distribution: bool,
    threads: int | None,
) -> Prediction | pd.DataFrame:
    """A table of risks for a regression of successes, and otherwise the responses' law."""
    run.require_draws()
    if not isinstance(distribution, bool | np.bool_):
        raise TypeError(f"distribution must be True or False, not {distribution!r}")
    points, threads = read_new(run, new), thread_count(threads)
    is_of_views = run.times is not None and run.table.roles.time is None
    times = row_times(run, points, response if is_of_views and time is None else time)
    _warn_of_prior_intervals(run, times)
    if not distribution and (table := risks(run, points, times, level, threads)) is not None:
        return table
    return Prediction(run, points, times, level, response, threads)


def _warn_of_prior_intervals(run: Run, times: Integers) -> None:
    if run.times is None or run.table.roles.time is None:
        return
    empty = np.setdiff1d(times, np.flatnonzero(has_data(run).any(axis=0)))
    members = run.problem.recipe.likelihood._members()
    carries = [getattr(own, "persistent", getattr(own, "autoregressive", False)) for own in members]
    if len(empty) and not all(carries):
        warn(
            f"time {listing(run.times[empty])} has no responses, and the likelihood draws each "
            "cluster's parameters afresh at each time, so the intervals there are those of the "
            "prior. With persistent=True, Gaussian, Poisson, Binomial and NegativeBinomial carry "
            "each cluster's level over."
        )


def _numbers(name: str, values: Any, **bounds: Any) -> Floats:
    array = np.atleast_1d(as_floats(values, name))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a number or a list of numbers")
    return np.array([number(name, value, **bounds) for value in array])


def encoded(bound: BoundLikelihood, frame: pd.DataFrame) -> Floats:
    """By row and response, with NaN for all that `frame` lacks."""
    columns = bound.columns
    require_columns(frame, [name for name in columns if name in frame.columns], "y", "new")
    whole = frame.loc[:, frame.columns.isin(columns)].reindex(columns=columns)
    return np.asarray(bound.encode(standardized(whole, columns)))


class Prediction:
    """The law of the responses at each row of `points`. Nothing is computed until you ask.

    Tables give the posterior mean with a pointwise credible band at `level`; with several
    responses, their index has a level for those. A row is a new unit, unless it names one of the
    fitted units in the unit column. Each response is predicted given the others that its row has.
    Unless one response is picked, a row that has them all is predicted as if it had none.

    Examples
    --------
    >>> import partita
    >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
    >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
    >>> prediction = fit.predict()
    >>> prediction.mean().columns.tolist()
    ['mean', 'lower', 'upper']
    """

    def __init__(
        self,
        run: Run,
        points: pd.DataFrame,
        times: Integers,
        level: float,
        response: Hashable,
        threads: int,
    ) -> None:
        self.points, self.level = points, level
        self._run, self._times, self._threads = run, times, threads
        self._units = known_units(run, points)
        self._covariate_names = covariate_names(run)
        columns = self._bound.columns
        if response is not None and response not in columns:
            raise ValueError(f"response must be one of {listing(columns)}, not {response!r}")
        self.response = columns[0] if response is None and len(columns) == 1 else response
        self._responses = columns if self.response is None else [self.response]
        # Faults in the covariates are reported now.
        assert self._mixtures

    def __getstate__(self) -> dict[str, Any]:
        cached = ("_bound", "_mixtures", "_thinned_mixtures")
        return {name: own for name, own in vars(self).items() if name not in cached}

    def __repr__(self) -> str:
        return (
            f"Prediction(at {len(self.points)} points; "
            "see density, mean, quantile, probability, sample, log_score and membership)"
        )

    @cached_property
    def _bound(self) -> BoundLikelihood:
        return self._run.problem.part_at(int(self._times[0])).bound

    def _mixtures_of(self, run: Run) -> list[tuple[Integers, Mixture]]:
        """For each time, the places of its points and their mixtures."""
        rows = Rows(self.points, self._units)
        bound = run.problem.part_at(int(self._times[0])).bound
        return [
            (own, Mixture(run, time, rows.take(own), self._threads, bound))
            for time in np.unique(self._times).tolist()
            for own in [np.flatnonzero(self._times == time)]
        ]

    @cached_property
    def _mixtures(self) -> list[tuple[Integers, Mixture]]:
        return self._mixtures_of(self._run)

    @cached_property
    def _thinned_mixtures(self) -> list[tuple[Integers, Mixture]]:
        return self._mixtures_of(self._run.thinned(_CONDITIONED_DRAWS))

    @cached_property
    def _known(self) -> Floats:
        """The responses that the points have, encoded."""
        bound, unread = self._bound, []
        if len(bound.columns) == 1:
            return np.full((len(self.points), 1), np.nan)
        with suppress(ValueError):
            return encoded(bound, self.points)
        for name in filter(self.points.columns.__contains__, bound.columns):
            try:
                encoded(bound, self.points[[name]])
            except ValueError as error:
                warn(f"new: predictions do not use {name!r}, since {error}")
                unread.append(name)
        return encoded(bound, self.points.drop(columns=unread))

    def _known_beside(self, column: int | None) -> Floats:
        """Unless one response is picked, a row that has them all is predicted afresh."""
        known = self._known
        if self.response is None:
            known = np.where(np.isnan(known).any(axis=1, keepdims=True), known, np.nan)
        return np.where(np.arange(known.shape[1]) == column, np.nan, known)

    def _by_point(
        self, compute: Callable[[Integers, Mixture], Floats], known: Floats | None = None
    ) -> Floats:
        mixtures = self._mixtures
        if known is not None and not np.isnan(known).all():
            mixtures = [(own, whole.given(known[own])) for own, whole in self._thinned_mixtures]
        places = np.concatenate([own for own, _ in mixtures])
        return np.concatenate([compute(*pair) for pair in mixtures])[np.argsort(places)]

    def _table(self, name: str, plan: Callable[[int], _Plan]) -> pd.DataFrame:
        """`plan` gives a response's functional, arguments, and their labels if they are shown."""
        keys: list[tuple[Any, ...]] = []
        values, axes = [], set()
        for response in self._responses:
            column = self._bound.columns.index(response)
            kind, arguments, labels = plan(column)
            values.append(self._summarize(column, kind, arguments))
            axes.add(None if labels is None else labels.name)
            lead = (response,) if self.response is None else ()
            keys += [lead] if labels is None else [(*lead, label) for label in labels]
        if len(axes) > 1:
            raise TypeError(
                "these responses need tables of different shapes; pick one, with response= one of "
                f"{listing(self._responses)}"
            )
        names = [*["response"] * (self.response is None), *(axes - {None})]
        index = self.points.index
        if names:
            points = index.to_flat_index()
            inner = [
                pd.Index(list(level), tupleize_cols=False)[
                    np.tile(np.arange(len(keys)), len(points))
                ]
                for level in zip(*keys, strict=True)
            ]
            index = pd.MultiIndex.from_arrays(
                [points.repeat(len(keys)), *inner], names=[points.name or "point", *names]
            )
        table = np.concatenate(values, axis=1).reshape(-1, 3)
        return pd.DataFrame(table, index, [name, "lower", "upper"])

    def _summarize(self, column: int, kind: str, arguments: Floats) -> Floats:
        self._require_room(3 * len(arguments))
        rng = np.random.default_rng(stream_key(self._run.progress.seed))
        values = self._by_point(
            lambda _, m: self._summaries(m, column, kind, arguments, rng),
            self._known_beside(column),
        )
        if kind == "quantile" and (levels := self._bound.categories(column)) is not None:
            return np.interp(values, np.arange(len(levels)), self._scores(column, "a quantile"))
        return values

    def _summaries(
        self, mixture: Mixture, column: int, kind: str, arguments: Floats, rng: Generator
    ) -> Floats:
        return functionals.summarize(mixture, column, kind, arguments, self.level, rng)

    def _samples(self, mixture: Mixture, size: int, rng: Generator) -> Floats:
        return functionals.samples(mixture, size, rng)

    def _log_scores(self, mixture: Mixture, values: Floats, column: int | None) -> Floats:
        return functionals.log_scores(mixture, values, column)

    def _require_room(self, cells: int) -> None:
        size = 24.0 * len(self.points) * cells
        require_memory(size, "the predictions", "Predict at fewer points at a time.")

    def _has_named_categories(self, column: int) -> bool:
        levels = self._bound.categories(column) or []
        return not all(isinstance(level, numbers.Real | np.bool_) for level in levels)

    def _scores(self, column: int, purpose: str) -> Floats:
        """A categorical response's levels as rising numbers."""
        levels = self._bound.categories(column) or []
        if self._has_named_categories(column) or levels != sorted(levels):
            raise TypeError(
                f"{purpose} needs numbers in rising order, but {self._bound.columns[column]!r} has "
                f"the categories {listing(levels)}; probability() gives the chance of each"
            )
        return np.array(levels, np.float64)

    def _each_category(self, column: int, axis: str = "category", chosen: Any = None) -> _Plan:
        if (levels := self._bound.categories(column)) is None:
            raise TypeError("give one of below and above")
        chosen = levels if chosen is None else [chosen] if np.ndim(chosen) == 0 else list(chosen)
        wanted = pd.Series(chosen, dtype=object, name="grid")
        if not len(wanted) or wanted.isna().any():
            raise ValueError(f"grid must list some of the categories {listing(levels)}")
        labels = pd.Index(chosen, name=axis, tupleize_cols=False)
        return "density", level_codes(wanted, levels) * 1.0, labels

    def density(self, grid: Any = None) -> pd.DataFrame:
        """The density by (point, y), or the probability of a count or a category.

        Parameters
        ----------
        grid : list, optional
            The values. By default they span the data.

        Returns
        -------
        pandas.DataFrame
            The estimate, with the ends of its credible band as `lower` and `upper`.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> len(fit.predict().density([0, 10, 20]))
        3
        """

        def plan(column: int) -> _Plan:
            if self._bound.categories(column) is not None:
                return self._each_category(column, "y", grid)
            values = self._bound.default_grid(column) if grid is None else _numbers("grid", grid)
            return "density", values, pd.Index(values, name="y")

        return self._table("density", plan)

    def mean(self) -> pd.DataFrame:
        """The mean at each point.

        Categories that are not numbers give the mean of each one's indicator.

        Returns
        -------
        pandas.DataFrame
            The estimate, with the ends of its credible band as `lower` and `upper`.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> len(fit.predict().mean())
        1
        """
        columns = [self._bound.columns.index(name) for name in self._responses]
        if any(map(self._has_named_categories, columns)):
            return self._table(
                "mean",
                lambda j: self._each_category(j) if self._bound.categories(j) else _MEAN,
            )
        return self._table("mean", lambda _: _MEAN)

    def quantile(self, q: Any) -> pd.DataFrame:
        """The `q` quantile by point or, for a list, by (point, q).

        Parameters
        ----------
        q : float or list
            Between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            The estimate, with the ends of its credible band as `lower` and `upper`.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> len(fit.predict().quantile([0.1, 0.9]))
        2
        """
        values = _numbers("q", q, above=0, below=1)
        labels = pd.Index(values, name="q") if np.ndim(q) else None
        return self._table("quantile", lambda _: ("quantile", values, labels))

    def probability(self, *, below: Any = None, above: Any = None) -> pd.DataFrame:
        """P(y ≤ `below`) or P(y > `above`), by point or, for a list, by (point, threshold).

        Parameters
        ----------
        below, above : float or list, optional
            Give one of them. With neither, it is the chance of each category.

        Returns
        -------
        pandas.DataFrame
            The estimate, with the ends of its credible band as `lower` and `upper`.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> len(fit.predict().probability(above=10))
        1
        """
        if below is None and above is None:
            return self._table("probability", self._each_category)
        if below is not None and above is not None:
            raise TypeError("give one of below and above")
        kind, given = ("below", below) if above is None else ("above", above)
        values = _numbers(kind, given)
        labels = pd.Index(values, name=kind) if np.ndim(given) else None

        def plan(column: int) -> _Plan:
            if self._bound.categories(column) is None:
                return kind, values, labels
            passed = np.searchsorted(self._scores(column, kind), values, "right")
            return kind, np.asarray(passed - 1, np.float64), labels

        return self._table("probability", plan)

    def sample(self, size: int, seed: Seed = None) -> NDArray[Any]:
        """Predictive draws, of shape (size, point) or (size, point, response).

        Each point is drawn on its own; `Fit.replicate` draws whole data sets. A point that has some
        of the responses keeps those.

        Parameters
        ----------
        size : int
            The number of draws at each point.
        seed : int, optional
            It makes the result repeatable.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.predict().sample(100, seed=1).shape
        (100, 1)
        """
        size, rng = integer("size", size, at_least=1), np.random.default_rng(stream_key(seed))
        self._require_room(size * len(self._bound.columns))
        columns = [self._bound.columns.index(name) for name in self._responses]
        known = self._known_beside(None if self.response is None else columns[0])
        drawn = self._by_point(lambda _, m: self._samples(m, size, rng).swapaxes(0, 1), known)
        drawn = np.where(np.isnan(known[:, None]), drawn, known[:, None])
        values = labelled(self._bound, drawn.swapaxes(0, 1), columns)
        return values if self.response is None else values[..., 0]

    def log_score(self, y: Any = None) -> pd.Series[float]:
        """The log predictive density of `y`, by default the points' own responses.

        Several responses are scored jointly, leaving out those that a row lacks.
        """
        names, frame = self._responses, self.points if y is None else as_columns(y, "y")
        if y is not None and not (is_table(y) and all(name in frame.columns for name in names)):
            if frame.shape[1] != len(names):
                raise ValueError(f"y must have a column for each of {listing(names)}")
            frame = frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
        if len(frame) != len(self.points):
            raise ValueError(f"y must have one value for each of the {len(self.points)} points")
        require_columns(frame, names, "y", "new")
        columns = [self._bound.columns.index(name) for name in names]
        values = encoded(self._bound, frame[names])[:, columns]
        seen = np.where(np.isnan(values).all(axis=1), np.nan, 0.0)
        require_present(
            pd.Series(seen, frame.index, name=names[0]), "a score needs the observed response"
        )
        column = None if self.response is None else columns[0]
        scores = self._by_point(
            lambda own, m: self._log_scores(m, values[own], column),
            None if column is None else self._known_beside(column),
        )
        return pd.Series(scores, self.points.index, name="log_score")

    def membership(
        self, partition: PartitionLike = None, *, level: str = "clusters"
    ) -> pd.DataFrame:
        """The chance of joining each cluster of `partition` (default: the estimate), or a new one.

        It is given a point's covariates and every response that it has; points that name one unit
        pool theirs. A draw's cluster stands for the estimated clusters in proportion to the units
        that it shares with each. Points at several times are each held against their own time's
        estimate, numbered as in `Fit.estimate`. With `level="groups"`, the columns are those of
        `Fit.groups`.
        """
        if is_of_groups(level) and has_two_levels(self._run):
            if partition is not None:
                raise TypeError("partition is one of clusters, so leave it out with level='groups'")
            return self._classified()
        return self._membership(partition, True)

    def _evidence(self) -> tuple[Floats, Integers]:
        """The responses that are news, and a number for each point's unit."""
        responses = encoded(self._bound, self.points)
        responses[membership.were_fitted(self._run, self._times, self._units, responses)] = np.nan
        names = key_column(self.points, self._run.table.roles.unit)
        units = np.full(len(responses), -1) if names is None else pd.factorize(names)[0]
        return responses, np.where(units < 0, len(units) + np.arange(len(units)), units)

    def _classified(self, may_be_new: bool = True) -> pd.DataFrame:
        matched = matched_groups(self._run)
        if not has_groups(self._run):
            labels = matched.probabilities.argmax(axis=1)
            table = self._membership(labels, may_be_new)
            names = [*matched.names[pd.unique(labels)], *["new"] * may_be_new]
            by_name = table.T.groupby(pd.Index(names, dtype=object), sort=False).sum().T
            return by_name.reindex(columns=matched.names, fill_value=0.0)
        chances = classification.of_rows(
            self._run, matched, self._mixtures[0][1], *self._evidence()
        )
        return _possible(pd.DataFrame(chances, self.points.index, matched.names))

    def _membership(self, partition: PartitionLike, may_be_new: bool) -> pd.DataFrame:
        responses, units = self._evidence()
        given = partition.partition if isinstance(partition, Estimate) else partition
        chosen = {}
        for _, mixture in self._mixtures:
            draws = self._run.draws_at(mixture.draws.time)
            own = self._run.estimate_at(mixture.draws.time).partition if given is None else given
            chosen[mixture] = draws.aligned(own, "partition")
        width = max(own.n_clusters for own in chosen.values())

        def chances(own: Integers, mixture: Mixture) -> Floats:
            labels = chosen[mixture].labels
            found = membership.of_rows(mixture, labels, responses[own], units[own], may_be_new)
            spare = np.zeros((len(own), width + 1 - found.shape[1]))
            return np.hstack([found[:, :-1], spare, found[:, -1:]])

        names = list(range(width))
        if given is None and len(self._mixtures) == 1:
            names = self._run.estimate_at(int(self._times[0])).names.tolist()
        table = pd.DataFrame(self._by_point(chances), self.points.index, [*names, "new"])
        return _possible(table if may_be_new else table.drop(columns="new"))


def _possible(chances: pd.DataFrame) -> pd.DataFrame:
    if (impossible := chances.iloc[:, 0].isna().to_numpy()).any():
        raise ValueError(
            f"new: no cluster can give the responses in {rows_where(chances, impossible)}"
        )
    return chances
