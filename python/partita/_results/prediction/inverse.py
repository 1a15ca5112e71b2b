"""A covariate of the prior, predicted from a row's responses and its other covariates.

A draw is a joint law: Σ over clusters of weight × f(covariates) × f(responses | covariates). It is
evaluated on a grid of the one covariate, which may therefore be in x as well.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.random import Generator

from partita._base.checks import thread_count
from partita._base.typing import Floats, PartitionLike
from partita._data.columns import rows_where
from partita._data.frames import is_table
from partita._likelihoods.base import BoundLikelihood
from partita._likelihoods.laws.predictive import Rows
from partita._results.prediction.gridded import Grid
from partita._results.prediction.mixture import Mixture
from partita._results.prediction.new_rows import read_new, row_times
from partita._results.prediction.predictive import Prediction, encoded
from partita._results.run import Run

_DRAWS_USED = 600


def factor_of(run: Run, name: Hashable) -> int | None:
    """The place of the covariate model that has this column, unless it names a response."""
    if name is None or name in run.table.roles.y:
        return None
    factors = enumerate(run.problem.prior.covariates)
    return next((index for index, factor in factors if name in factor.bound.columns), None)


class _Joint:
    """The joint density of one mixture's rows as a function of the covariate."""

    def __init__(self, run: Run, mixture: Mixture, name: Hashable, index: int) -> None:
        self._mixture, self._name, self._index = mixture, name, index
        self._bound = bound = run.problem.prior.covariates[index].bound
        self.column = bound.columns.index(name)
        further = any(value is not None for _, value in run.problem.recipe.likelihood._columns())
        self._response_reads_it = name in run.table.roles.x or further
        # A formula or an exposure may have no meaning beyond the data.
        is_confined = further or (self._response_reads_it and run.table.roles.formula is not None)
        self.grid = Grid.of(bound, self.column, is_confined)
        ends = self.grid.points if self.grid.edges is None else self.grid.edges
        self._limits = (ends[0], ends[-1]) if is_confined else (-np.inf, np.inf)
        step = -(-len(mixture.draws.draws) // _DRAWS_USED)
        sides = (mixture.occupied, mixture.atoms)
        self._places = [np.flatnonzero(own.draw[0] % step == 0) for own in sides]
        self._for_responses, self._for_covariates = (
            [own.pick(places[None]) for own, places in zip(pair, self._places, strict=True)]
            for pair in (sides, mixture.covariate_components[index])
        )
        self._responses = encoded(mixture.bound, mixture.rows.frame)
        self._covariates = encoded(bound, mixture.covariates.drop(columns=[name]))
        self._last: tuple[bytes, list[Floats]] = (b"", [])

    def _rows(self, row: int, points: Floats) -> Rows:
        rows, levels = (
            self._mixture.rows.take([row] * len(points)),
            self._bound.categories(self.column),
        )
        frame = rows.frame.copy()
        frame[self._name] = points if levels is None else [levels[int(point)] for point in points]
        return Rows(frame, rows.units)

    def _covariate_logs(self, row: int, points: Floats, rows: Rows) -> list[Floats]:
        """Kept for the next row, which has the same if the model has no other column."""
        values = np.tile(self._covariates[row], (len(points), 1))
        values[:, self.column] = points
        if (key := values.tobytes() + rows.units[:1].tobytes()) != self._last[0]:
            laws = (self._bound.law(own, rows) for own in self._for_covariates)
            self._last = key, [law.log_density(values) for law in laws]
        return self._last[1]

    def densities(self, row: int, extra: Floats) -> tuple[Floats, Floats]:
        """The masses of the grid's cells and the densities at `extra`. Column 0 is the predictive
        law, and the others are the draws' own."""
        allowed = extra.clip(*self._limits)
        mixture, points = self._mixture, np.append(self.grid.points, allowed)
        rows = self._rows(row, points)
        weights = mixture.log_joint_weights(row, self._index)
        logs = [
            own + weight[places]
            for own, weight, places in zip(
                self._covariate_logs(row, points, rows), weights, self._places, strict=True
            )
        ]
        if not np.isnan(self._responses[row]).all():
            at = rows if self._response_reads_it else rows.take([0])
            y = np.tile(self._responses[row], (len(at), 1))
            for own, components in zip(logs, self._for_responses, strict=True):
                own += mixture.bound.law(components, at).log_density(y)
        n_cells = len(self.grid.points)
        if not np.isfinite(top := max(own[:n_cells].max() for own in logs)):
            where = rows_where(mixture.rows.frame, np.arange(len(mixture.rows)) == row)
            raise ValueError(f"new: no cluster can give the values in {where}")
        occupied, unseen = (
            np.add.reduceat(np.exp(own - top), np.flatnonzero(np.diff(c.draw[0], prepend=-1)), 1)
            for own, c in zip(logs, self._for_responses, strict=True)
        )
        totals = self.grid.widths @ (occupied + unseen)[:n_cells]
        is_possible = totals > 1e-290
        by_draw, totals = (occupied + unseen)[:, is_possible], totals[is_possible]
        by_draw /= totals
        # What a fitted unit says is in the posterior already; a new one also weighs the draws.
        shares = totals if mixture.rows.units[row] < 0 else np.ones(len(totals))
        laws = np.column_stack([by_draw @ shares / shares.sum(), by_draw])
        return laws[:n_cells] * self.grid.widths[:, None], laws[n_cells:] * (allowed == extra)[
            :, None
        ]


class CovariatePrediction(Prediction):
    """The law of one covariate at each row, given all else that the row holds."""

    def __init__(
        self, run: Run, new: Any, time: Hashable, level: float, name: Hashable, threads: int | None
    ) -> None:
        run.require_draws()
        if not (new is None or isinstance(new, dict) or is_table(new)):
            raise TypeError(f"to predict {name!r}, new must be a table or a dict of columns")
        points, self.response = read_new(run, new, name), name
        if name not in points.columns:
            points = points.copy()
            points[name] = np.nan
        self._index = factor_of(run, name) or 0
        super().__init__(
            run, points, row_times(run, points, time), level, name, thread_count(threads)
        )

    @cached_property
    def _bound(self) -> BoundLikelihood:
        return self._run.problem.prior.covariates[self._index].bound

    @cached_property
    def _known(self) -> Floats:
        """It conditions on a row's other values by itself."""
        return np.full((len(self.points), len(self._bound.columns)), np.nan)

    def _joint(self, mixture: Mixture) -> _Joint:
        return _Joint(self._run, mixture, self.response, self._index)

    def _summaries(
        self, mixture: Mixture, column: int, kind: str, arguments: Floats, rng: Generator
    ) -> Floats:
        joint, levels = self._joint(mixture), self._bound.categories(column)
        grid, extra = joint.grid, arguments if kind == "density" else np.empty(0)

        def by_argument(masses: Floats, densities: Floats) -> Iterator[Floats]:
            for place, value in enumerate(arguments):
                if kind == "density":
                    yield densities[place]
                elif kind == "mean":
                    yield (grid.points if levels is None else np.array(levels, float)) @ masses
                elif kind == "quantile":
                    yield grid.quantile(masses, value)
                else:
                    below = grid.below(masses, value)
                    yield (below if kind == "below" else 1 - below).clip(0, 1)

        tails, rows = [(1 - self.level) / 2, (1 + self.level) / 2], []
        for row in range(len(mixture.rows)):
            values = np.array(list(by_argument(*joint.densities(row, extra))))
            rows.append(np.column_stack([values[:, 0], *np.quantile(values[:, 1:], tails, axis=1)]))
        return np.array(rows)

    def _samples(self, mixture: Mixture, size: int, rng: Generator) -> Floats:
        joint = self._joint(mixture)
        values = np.zeros((size, len(mixture.rows), len(self._bound.columns)))
        for row in range(len(mixture.rows)):
            masses = joint.densities(row, np.empty(0))[0][:, 0]
            values[:, row, joint.column] = joint.grid.sample(masses, size, rng)
        return values.round() if self._bound.holds_counts(joint.column) else values

    def _log_scores(self, mixture: Mixture, values: Floats, column: int | None) -> Floats:
        joint = self._joint(mixture)
        with np.errstate(divide="ignore"):
            return np.log([joint.densities(row, own)[1][0, 0] for row, own in enumerate(values)])

    def membership(self, partition: PartitionLike = None, *, level: str = "clusters") -> NoReturn:
        raise TypeError(
            f"membership is the same whatever is predicted: leave out response={self.response!r}, "
            "and give that column as NaN where it is unknown"
        )
