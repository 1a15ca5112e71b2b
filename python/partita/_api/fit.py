"""The result of a fit."""

from __future__ import annotations

import os
from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from partita._base.checks import integer, listing, number, thread_count
from partita._base.display import Display, shorten
from partita._base.errors import ConvergenceWarning, silenced, warn
from partita._base.trace import Trace
from partita._base.typing import Integers, PartitionLike
from partita._data import Table
from partita._engine import runner
from partita._engine.problem import Problem
from partita._likelihoods.logistic import BoundLogistic
from partita._results import criteria, diagnostics, regression, storage, temporal
from partita._results.prediction import Prediction, read_new
from partita._summary.ball import CredibleBall, credible_ball
from partita._summary.draws import Draws
from partita._summary.estimate import Estimate, estimate

if TYPE_CHECKING:
    import xarray as xr

    from partita._api.model import Model


@dataclass(frozen=True, repr=False)
class Summary(Display):
    """What `Fit.summary` prints; `table` has the figures."""

    title: str
    lines: list[str]
    table: pd.DataFrame

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        return self.title, self.lines, self.table.round({"r_hat": 3, "ess": 0})


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Display):
    """Posterior draws, with the model and the data that gave them.

    `hyperparameters` has the likelihood's values in use, the defaults included. `model` is None
    for a saved fit whose plugins are not installed. Methods that take `time` need it when
    the fit has several times or views.
    """

    model: Model | None
    units: pd.Index[Any]
    times: pd.Index[Any] | None
    hyperparameters: dict[str, Any]
    _: KW_ONLY
    _table: Table
    _trace: Trace
    _progress: runner.Progress
    _coords: dict[str, pd.Index[Any]]
    _center: pd.Series[Any] | None
    _model_text: str
    #: The saved form of a model that could not be rebuilt.
    _spec: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        self._trace.labels.setflags(write=False)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def _unstarted(cls, model: Model, problem: Problem, progress: runner.Progress) -> Fit:
        domain, groups = problem.domain, problem.prior.center
        shape = (len(progress.chains), 0, domain.n_times)
        center = (
            None
            if groups is None
            else pd.Series([*groups.names, None], dtype=object)
            .take(groups.codes)
            .set_axis(domain.units)
        )
        fit = cls(
            model,
            domain.units,
            domain.times,
            problem.settings,
            _table=problem.table,
            _trace=Trace(np.empty((*shape, domain.n_units), np.uint8), np.empty(shape, np.int32)),
            _progress=progress,
            _coords=problem.coords,
            _center=center,
            _model_text=repr(model),
        )
        vars(fit)["_problem"] = problem
        return fit

    @cached_property
    def _problem(self) -> Problem:
        if self.model is None:
            raise ValueError(
                f"this needs the fit's model, {self._model_text}; install its plugins, "
                "or pass it as load(path, model=...)"
            )
        with silenced():
            return Problem(self.model._recipe, self._table)

    def _advance(
        self,
        draws: int,
        threads: int | None,
        progress: bool | None,
        executor: Executor | None,
        checkpoint: str | os.PathLike[str] | None,
        checkpoint_seconds: float,
    ) -> Fit:
        """This fit with `draws` draws a chain in all."""
        problem, start = self._problem, self._progress
        target = start.warmup + start.thin * draws
        assert self.model is not None

        def longer(trace: Trace, reached: runner.Progress) -> Fit:
            return replace(self, _trace=self._trace.followed_by(trace), _progress=reached)

        if executor is not None:
            if checkpoint is not None:
                raise ValueError(
                    "checkpoint cannot be combined with executor; "
                    "call extend and save in turn instead"
                )
            fit = longer(
                *runner.run_elsewhere(
                    executor,
                    self.model._recipe,
                    self._table,
                    start,
                    target,
                    thread_count(threads or 1),
                    progress,
                )
            )
        elif checkpoint is None:
            fit = longer(*runner.run_here(problem, start, target, thread_count(threads), progress))
        else:
            # A path that cannot be written should fail now, not after the first stretch.
            self.save(checkpoint)
            saving = (
                lambda trace, reached: longer(trace, reached).save(checkpoint),
                checkpoint_seconds,
            )
            fit = longer(
                *runner.run_here(problem, start, target, thread_count(threads), progress, saving)
            )
            fit.save(checkpoint)
        if fit._progress.iterations < target:
            warn(
                f"interrupted with {fit.n_draws} of {draws} draws a chain; "
                f"fit.extend({draws - fit.n_draws}) finishes the run"
            )
            vars(fit)["_was_interrupted"] = True
        else:
            fit._warn_unless_converged()
        return fit

    def _warn_unless_converged(self, name: str = "") -> None:
        if not self.diagnostics.ok:
            warn(name + diagnostics.advice(self.diagnostics), ConvergenceWarning)

    def extend(
        self,
        draws: int,
        *,
        threads: int | None = None,
        progress: bool | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_seconds: float = 30.0,
    ) -> Fit:
        """A new fit with `draws` more draws a chain: exactly those of one longer run."""
        draws = integer("draws", draws, at_least=1, at_most=2**40)
        runner.require_room(self._problem, self.n_chains, draws, self.n_draws)
        return self._advance(
            self.n_draws + draws,
            threads,
            progress,
            executor,
            checkpoint,
            number("checkpoint_seconds", checkpoint_seconds, at_least=0),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, the model, its data and the sampler's state to one netCDF file."""
        storage.save(self, path)

    @property
    def n_chains(self) -> int:
        return len(self._progress.chains)

    @property
    def n_draws(self) -> int:
        """Per chain."""
        return self._trace.n_draws

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit, also when none was given."""
        return self._progress.seed

    @property
    def seconds(self) -> float:
        """How long the sampling took."""
        return self._progress.seconds

    @property
    def moves(self) -> dict[str, float]:
        """How often each move was applied in an iteration."""
        return dict(self._progress.moves)

    @property
    def center(self) -> pd.Series[Any] | None:
        """The prior's centre by unit, with None for a unit that it leaves out."""
        return None if self._center is None else self._center.rename("center")

    @property
    def partitions(self) -> Integers:
        """Unsigned labels by (chain, draw, unit) or (chain, draw, time, unit)."""
        return self._trace.labels[:, :, 0] if self.times is None else self._trace.labels

    @cached_property
    def posterior(self) -> xr.Dataset:
        """`n_clusters`, the hyperparameters, and each unit's cluster parameters."""
        from partita._results.posterior import dataset

        return dataset(self)

    @cached_property
    def diagnostics(self) -> diagnostics.Diagnostics:
        return diagnostics.diagnose(self)

    def _require_draws(self) -> int:
        if not self.n_draws:
            raise ValueError(
                "the fit was stopped during warm-up and has no draws; "
                "continue it with extend(draws)"
            )
        return self.n_draws

    def _time_index(self, time: Hashable) -> int:
        self._require_draws()
        if self.times is None and time is not None:
            raise ValueError(f"time={time!r} was given, but the fit has no times")
        if self.times is None or (time is None and len(self.times) == 1):
            return 0
        try:
            place = self.times.get_loc(time)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            place = None
        if not isinstance(place, int | np.integer):
            raise ValueError(f"time must be one of {shorten(self.times)}, not {time!r}")
        return int(place)

    def _draws_at(self, time: Hashable) -> Draws:
        names = (
            None
            if self.units.equals(pd.RangeIndex(len(self.units))) and self._table.roles.unit is None
            else self.units
        )
        return Draws(self._trace.labels[:, :, self._time_index(time)], units=names)

    def similarity(self, time: Hashable = None, *, units: Any = None) -> pd.DataFrame:
        """The posterior probability that two units are together; `units` picks some."""
        return self._draws_at(time).similarity(units)

    def estimate(self, loss: Any = "vi", time: Hashable = None, **options: Any) -> Estimate:
        """The partition of least expected loss. `options` are those of `partita.estimate`."""
        return estimate(self._draws_at(time), loss, **options)

    def credible_ball(
        self,
        level: float = 0.95,
        time: Hashable = None,
        *,
        distance: Any = "vi",
        center: PartitionLike = None,
    ) -> CredibleBall:
        """The credible ball around `center`, by default the estimate under `distance`."""
        draws = self._draws_at(time)
        return credible_ball(
            draws, estimate(draws, distance) if center is None else center, level, distance
        )

    def _require_times(self) -> pd.Index[Any]:
        self._require_draws()
        if self.times is None:
            raise ValueError("this needs a fit with times or views")
        return self.times

    def lagged_ari(self, draws: int = 200) -> pd.DataFrame:
        """The mean adjusted Rand index between every two times, over at most `draws` draws."""
        times = self._require_times()
        return pd.DataFrame(
            temporal.lagged_ari(self._trace.labels, integer("draws", draws, at_least=1)),
            times,
            times,
        )

    def matched_labels(self, loss: Any = "vi", **options: Any) -> pd.DataFrame:
        """Each time's estimate as a column; a cluster keeps its label over time."""
        times = self._require_times()
        return pd.DataFrame(
            temporal.match_labels(
                [self.estimate(loss, time, **options).partition for time in times]
            ),
            self.units,
            times,
        )

    def coefficients(self, level: float = 0.95, time: Hashable = None) -> pd.DataFrame:
        """A row per unit and covariate, with a credible interval, averaged over the partitions."""
        return regression.coefficients(
            self, self._time_index(time), number("level", level, above=0, below=1), False
        )

    def odds_ratios(self, level: float = 0.95, time: Hashable = None) -> pd.DataFrame:
        """The same for the odds ratios of a logistic model."""
        return regression.coefficients(
            self, self._time_index(time), number("level", level, above=0, below=1), True
        )

    def predict(
        self,
        new: Any = None,
        *,
        level: float = 0.95,
        time: Hashable = None,
        response: Hashable = None,
        threads: int | None = None,
    ) -> Any:
        """Predict at the covariates in `new`, a table, a dict of columns or an array.

        A logistic model gives a table of probabilities: for each row's unit or, without a unit
        column, for every unit. Any other gives a `Prediction`, for which `response` picks one of
        several columns; without covariates it is the mixture's density estimate.
        """
        index = self._time_index(time)
        level = number("level", level, above=0, below=1)
        part = self._problem.part_at(index)
        points = read_new(self, new)
        if isinstance(part.bound, BoundLogistic):
            return regression.probabilities(self, part, index, points, level)
        return Prediction(self, points, index, level, response, thread_count(threads))

    @cached_property
    def _pointwise(self) -> pd.DataFrame:
        return criteria.pointwise_sums(self)

    def waic(self, penalty: str = "variance") -> criteria.Criterion:
        """WAIC on the deviance scale, so lower is better. `penalty` is "variance" or "mean"."""
        return criteria.waic(self._pointwise, penalty)

    def lpml(self) -> criteria.Criterion:
        """The log pseudo marginal likelihood, so higher is better."""
        return criteria.lpml(self._pointwise)

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """An InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
        from partita._results.posterior import to_arviz

        self._require_draws()
        return to_arviz(self, log_likelihood and self.model is not None)

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        run, gap = self._progress, self.diagnostics.similarity_gap
        over = (
            ""
            if self.times is None
            else f" at {len(self.times)} {'views' if self.times.name == 'view' else 'times'}"
        )
        verdict = "; ".join(self.diagnostics.problems) or "no sign of trouble" + (
            "" if np.isnan(gap) else f" (chains' similarities differ by at most {gap:.2f})"
        )
        lines = [
            self._model_text,
            f"{self.n_chains} chains × {self.n_draws:,} draws (warm-up {run.warmup:,}, "
            f"thin {run.thin}, seed {run.seed}) in {run.seconds:.3g} s",
            f"convergence: {verdict if self.n_draws else 'no draws yet'}",
        ]
        return f"Fit of {len(self.units):,} units{over}", lines, None

    def summary(self) -> Summary:
        """The model, the run, the VI estimate's sizes, and the hyperparameters' posteriors."""
        title, lines, _ = self._content()
        if self.n_draws and self._trace.labels.shape[2] == 1:
            sizes = sorted(self.estimate().partition.sizes, reverse=True)
            lines.append(
                f"VI estimate: {len(sizes)} cluster{'s' * (len(sizes) > 1)}, "
                f"of {listing(sizes, 12)} units"
            )
        return Summary(title, lines, self.diagnostics.table)
