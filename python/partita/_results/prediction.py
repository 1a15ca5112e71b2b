"""The posterior predictive distribution at new covariates."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import integer, listing, number, stream_key, thread_count
from partita._base.memory import require_memory
from partita._base.typing import Floats, PartitionLike, Seed
from partita._data.alignment import as_floats
from partita._data.columns import require_present, standardized, to_numbers
from partita._data.frames import as_columns, is_table, require_columns
from partita._engine.problem import state_name
from partita._likelihoods.conjugate import BoundConjugate
from partita._priors.covariates import one_row_per_unit
from partita._results.regression import known_units, probabilities
from partita._results.run import Run
from partita._summary.estimate import estimate

#: Points × mixture components held at a time.
_CHUNK = 1 << 20


def predict(
    run: Run, new: Any, time: int, level: float, response: Hashable, threads: int | None
) -> Prediction | pd.DataFrame:
    """A table of probabilities where the response is a success, and otherwise its law."""
    part = run.problem.part_at(time)
    points = _read_new(run, new)
    if (chances := part.bound.success_chances(part.at(run.trace, time), points)) is not None:
        return probabilities(run, chances, points, level)
    return Prediction(run, points, time, level, response, thread_count(threads))


def _read_new(run: Run, new: Any) -> pd.DataFrame:
    """New rows as a frame. An array has the columns of x and then the prior's other covariates."""
    in_prior = [
        name for factor in run.problem.prior.covariates[:1] for name in factor.frames[0].columns
    ]
    names = list(dict.fromkeys([*run.table.roles.x, *in_prior]))
    if new is None:
        if names:
            raise TypeError(f"new must give the covariates to predict at: {listing(names)}")
        return pd.DataFrame(index=pd.RangeIndex(1))
    if isinstance(new, dict):
        length = max((len(value) for value in new.values() if np.ndim(value)), default=1)
        new = {name: value if np.ndim(value) else [value] * length for name, value in new.items()}
    frame = as_columns([new] if np.isscalar(new) else new, "new")
    if not is_table(new):
        if frame.shape[1] != len(names):
            raise ValueError(
                f"new has {frame.shape[1]} columns, but the model's covariates are "
                f"{listing(names) or 'none'}"
            )
        frame.columns = pd.Index(names, tupleize_cols=False)
    if not len(frame):
        raise ValueError("new has no rows")
    require_columns(frame, names, "covariates", "new")
    return frame


def _numbers(name: str, values: Any, **bounds: Any) -> Floats:
    array = np.atleast_1d(as_floats(values, name))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a number or a list of numbers")
    return np.array([number(name, value, **bounds) for value in array])


class Prediction:
    """The law of the response at each row of `points`. Nothing is computed until you ask.

    Tables give the posterior mean with a pointwise credible band at `level`. A row is a new unit,
    unless it names one of the fitted units in the unit column.
    """

    def __init__(
        self,
        run: Run,
        points: pd.DataFrame,
        time: int,
        level: float,
        response: Hashable,
        threads: int,
        *,
        given_response: bool = False,
    ) -> None:
        self.points, self.level = points, level
        self._run, self._time, self._threads, self._problem = run, time, threads, run.problem
        part = self._problem.part_at(time)
        self._bound = part.bound
        self._draws = part.at(run.trace, time)
        self._units = known_units(run, points)
        if response is not None and response not in self._bound.columns:
            raise ValueError(
                f"response must be one of {listing(self._bound.columns)}, not {response!r}"
            )
        self.response = (
            self._bound.columns[0]
            if response is None and len(self._bound.columns) == 1
            else response
        )
        if self._problem.prior.base is None and (self._units < 0).any():
            raise TypeError(
                "this prior has no rule for seating a new unit; predict under an EPPF, "
                "Centered or Informed"
            )
        self._factors: list[tuple[BoundConjugate, pd.DataFrame]] = [
            (factor.bound, factor.frames[time]) for factor in self._problem.prior.covariates
        ]
        if given_response:
            assert isinstance(self._bound, BoundConjugate)
            self._factors.append((self._bound, run.table.frame))
        self._frame = standardized(
            points,
            dict.fromkeys(
                [
                    *run.table.roles.x,
                    *(name for bound, _ in self._factors for name in bound.columns),
                ]
            ),
        )
        self._seating = self._seating_likelihood()

    def __repr__(self) -> str:
        return (
            f"Prediction(at {len(self.points)} points; "
            "see density, mean, quantile, probability, sample, log_score and membership)"
        )

    def _seating_likelihood(self) -> _core.Likelihood:
        """The covariate models over the fitted units followed by the new ones."""
        natives = []
        for bound, fitted in self._factors:
            both = pd.concat(
                [fitted[bound.columns].astype(object), self._frame[bound.columns].astype(object)]
            )
            natives.append(
                bound.family_for(
                    one_row_per_unit(standardized(both, bound.columns)).select(bound.columns),
                    len(fitted),
                ).likelihood
            )
        return _core.Likelihood.product(natives, 1)

    def _states(self) -> dict[str, Floats]:
        parameters = self._run.trace.parameters
        states: dict[str, Floats] = {
            name: parameters[name].values.ravel()
            for name in ("concentration", "discount")
            if name in parameters
        }
        for index in range(len(self._factors)):
            prefix = state_name(self._time, index + 1, "")
            states |= {
                f"0.{index}.{name.removeprefix(prefix)}": v.values.ravel()
                for name, v in parameters.items()
                if name.startswith(prefix)
            }
        return states

    def _seats(self, nodes: int) -> Iterator[tuple[slice, Floats]]:
        """Chunks of points, with the probability of each draw's clusters and then of a new one."""
        counts = self._draws.n_clusters
        labels = self._draws.labels
        n_fitted = len(self._run.units)
        firsts = (counts + 1).cumsum() - counts - 1
        base = self._problem.prior.base or _core.Eppf.named("uniform")
        step = max(_CHUNK // int((counts + nodes).sum()), 2 * self._threads)
        for first in range(0, len(self.points), step):
            rows = slice(first, min(first + step, len(self.points)))
            span = (n_fitted + rows.start, n_fitted + rows.stop)
            draws = (labels, counts.astype(np.uint32), self._states())
            seats = (
                _core.seating_probabilities(
                    base, self._seating, draws, n_fitted, span, self._threads
                )
                .reshape(-1, rows.stop - first)
                .T
            )
            for row in np.flatnonzero(self._units[rows] >= 0):
                seats[row] = 0
                seats[row, firsts + labels[:, self._units[first + row]]] = 1
            yield rows, seats

    def _evaluate(
        self, kinds: Sequence[str], arguments: Floats, size: int = 0, seed: Seed = 0
    ) -> tuple[Floats, Floats]:
        """(mean, lower, upper) by point and functional, and predictive draws by point."""
        if self.response is None:
            raise TypeError(
                "say which response to predict, with response= one of "
                f"{listing(self._bound.columns)}"
            )
        require_memory(
            16.0 * len(self.points) * (3 * len(kinds) + size),
            "the predictions",
            "Predict at fewer points at a time.",
        )
        arguments = np.broadcast_to(arguments, (len(self.points), len(kinds)))
        counts = self._draws.n_clusters
        key, results = stream_key(seed), []
        for rows, seats in self._seats(16):
            law = self._bound.mixture(
                self._draws,
                self._frame.iloc[rows],
                self._bound.columns.index(self.response),
                self._units[rows],
            )
            n_points, nodes = len(seats), len(law.node_weights)
            starts = np.append(0, (counts + nodes).cumsum())
            is_new = np.zeros(starts[-1], bool)
            is_new[(starts[1:, None] - np.arange(1, nodes + 1)).ravel()] = True
            new_seats = (counts + 1).cumsum() - 1
            pairs = [
                (np.delete(seats, new_seats, axis=1), seats[:, new_seats, None] * law.node_weights),
                (law.means, law.new_means),
                (np.sqrt(law.variances), np.sqrt(law.new_variances)),
            ]
            mixtures = np.empty((3, n_points, starts[-1]))
            for array, (old, new) in zip(mixtures, pairs, strict=True):
                array[:, ~is_new] = old
                array[:, is_new] = np.broadcast_to(new, (n_points, len(counts), nodes)).reshape(
                    n_points, -1
                )
            flat = _core.summarize_mixtures(
                starts.astype(np.uintp),
                list(mixtures),
                list(kinds),
                arguments[rows],
                self.level,
                (size, stream_key(key, rows.start)),
                self._threads,
            )
            results.append(flat.reshape(n_points, -1))
        summaries, samples = np.split(np.concatenate(results), [3 * len(kinds)], axis=1)
        return summaries.reshape(len(self.points), len(kinds), 3), samples

    def _table(
        self, kind: str, name: str, axis: str, arguments: Floats, keep_axis: bool
    ) -> pd.DataFrame:
        values = self._evaluate([kind] * len(arguments), arguments)[0].reshape(-1, 3)
        points = self.points.index.to_flat_index()
        levels: list[Any] = [points, arguments]
        index = (
            pd.MultiIndex.from_product(levels, names=[points.name or "point", axis])
            if keep_axis
            else self.points.index
        )
        return pd.DataFrame(values, index, [name, "lower", "upper"])

    def density(self, grid: Any = None) -> pd.DataFrame:
        """The density by (point, y); the default grid has 101 values that span the data."""
        if grid is None:
            observed = to_numbers(self._run.table.frame[self.response or self._bound.columns[0]])
            low, high = np.nanmin(observed), np.nanmax(observed)
            margin = 0.25 * (high - low) or 3.0
            grid = np.linspace(low - margin, high + margin, 101)
        return self._table("density", "density", "y", _numbers("grid", grid), True)

    def mean(self) -> pd.DataFrame:
        return self._table("mean", "mean", "", np.zeros(1), False)

    def quantile(self, q: Any) -> pd.DataFrame:
        """The `q` quantile by point or, for a list, by (point, q)."""
        return self._table(
            "quantile", "quantile", "q", _numbers("q", q, above=0, below=1), np.ndim(q) > 0
        )

    def probability(self, *, below: Any = None, above: Any = None) -> pd.DataFrame:
        """A tail probability by point or, for a list of thresholds, by (point, threshold)."""
        if (below is None) == (above is None):
            raise TypeError("give one of below and above")
        kind, thresholds = ("below", below) if above is None else ("above", above)
        return self._table(
            kind, "probability", kind, _numbers(kind, thresholds), np.ndim(thresholds) > 0
        )

    def sample(self, size: int, seed: Seed = None) -> Floats:
        """Draws from the posterior predictive distribution, of shape (size, point)."""
        return self._evaluate([], np.empty(0), integer("size", size, at_least=1), seed)[1].T

    def log_score(self, y: Any = None) -> pd.Series[float]:
        """The log predictive density of `y`, by default the points' own response column."""
        if y is None:
            require_columns(self.points, [self.response], "y", "new")
        frame = self.points[[self.response]] if y is None else as_columns(y, "y")
        if frame.shape != (len(self.points), 1):
            raise ValueError(f"y must have one value for each of the {len(self.points)} points")
        column = standardized(frame, frame.columns).iloc[:, 0]
        require_present(column, "a score needs the observed response")
        with np.errstate(divide="ignore"):
            return pd.Series(
                np.log(self._evaluate(["density"], to_numbers(column)[:, None])[0][:, 0, 0]),
                self.points.index,
                name="log_score",
            )

    def membership(self, partition: PartitionLike = None) -> pd.DataFrame:
        """The chance of joining a new cluster or each of `partition` (default: the estimate).

        A draw's cluster stands for the estimated clusters in proportion to the units it shares with
        each.
        """
        draws = self._run.draws_at(self._time)
        chosen = draws.aligned(
            estimate(draws).partition if partition is None else partition, "partition"
        )
        width, blocks = chosen.n_clusters + 1, []
        for labels, count in zip(self._draws.labels, self._draws.n_clusters, strict=True):
            overlap = np.bincount(
                labels.astype(int) * width + chosen.labels, minlength=(count + 1) * width
            ).reshape(-1, width)
            overlap[-1, -1] = 1
            blocks.append(overlap / overlap.sum(axis=1, keepdims=True))
        shares = np.concatenate(blocks) / len(blocks)
        return pd.DataFrame(
            np.concatenate([seats @ shares for _, seats in self._seats(1)]),
            self.points.index,
            [*range(width - 1), "new"],
        )
