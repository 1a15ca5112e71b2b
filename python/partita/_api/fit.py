"""The result of a fit."""

from __future__ import annotations

import os
from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import pandas as pd
from numpy.typing import NDArray

from partita._api.sampling import Execution, advance
from partita._api.updating import updated
from partita._base.checks import integer, number, thread_count
from partita._base.display import Display
from partita._base.errors import ConvergenceWarning, warn
from partita._base.typing import Integers, PartitionLike, Seed
from partita._engine import runner
from partita._engine.evidence import Evidence, log_evidence
from partita._results import criteria, suitability, temporal
from partita._results.changes import Changes, changes
from partita._results.clusters import regression
from partita._results.clusters.table import cluster_table
from partita._results.convergence import diagnostics
from partita._results.density import known_density
from partita._results.forecast import Forecast, forecast
from partita._results.groups import audit, questions
from partita._results.groups.draws import (
    Matched,
    grouped,
    has_groups,
    has_two_levels,
    is_of_groups,
    joins_clusters,
    matched_groups,
    read_level,
)
from partita._results.groups.estimate import Groups
from partita._results.groups.hills import VALLEY, require_hills
from partita._results.groups.table import group_table
from partita._results.leave_one_out import loo
from partita._results.outcomes import reading
from partita._results.outcomes.relation import Relation, relate
from partita._results.prediction import membership, replication
from partita._results.prediction.imputation import impute
from partita._results.prediction.inverse import CovariatePrediction, factor_of
from partita._results.prediction.predictive import predict
from partita._results.reporting import report
from partita._results.reporting.overview import Summary, headline, summarize
from partita._results.run import Run
from partita._results.saving import storage
from partita._summary.ball import CredibleBall, credible_ball
from partita._summary.draws import Draws
from partita._summary.estimate import Estimate, estimate
from partita._summary.highest_density import is_highest_density
from partita._summary.lagged import lagged_ari
from partita._summary.modes import Modes, modes

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Display):
    """Posterior draws, with the model and the data that gave them.

    `model` is None for a saved fit whose plugins are not installed. Methods that take `time` need
    it when the fit has several times or views.

    Examples
    --------
    >>> import partita
    >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
    >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
    >>> fit.partitions.shape
    (4, 1000, 5)
    """

    #: A `Model` or None. `Model` makes fits, so its type cannot be imported here.
    model: Any
    _run: Run

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "_run": self._run}

    def _advance(self, draws: int, how: Execution) -> Fit:
        """This fit with `draws` draws a chain in all."""
        run, found = advance(self._run, draws, how)
        fit = Fit(self.model, run)
        if found is None:
            warn(
                f"interrupted with {fit.n_draws} of {draws} draws a chain; "
                f"fit.extend({draws - fit.n_draws}) finishes the run"
            )
            vars(fit)["_was_interrupted"] = True
            return fit
        vars(fit)["diagnostics"] = found
        if not found.ok:
            warn(diagnostics.advice(run, found), ConvergenceWarning)
        # The earlier run's problem is the same, and is bound already.
        if trouble := suitability.mostly_alone(run) or suitability.sliced(run, self._run.problem):
            warn(trouble)
        return fit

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
        """A new fit with `draws` more draws a chain: exactly those of one longer run.

        An interrupted fit that was choosing its own length goes on choosing it.

        Parameters
        ----------
        draws : int
            How many more draws each chain keeps.
        threads, progress, executor, checkpoint, checkpoint_seconds : optional
            As in `Model.fit`.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.extend(500).n_draws
        1500
        """
        least = 0 if self._run.progress.is_choosing_length else 1
        draws = integer("draws", draws, at_least=least, at_most=2**40)
        runner.require_room(self._run.problem, self.n_chains, draws, self.n_draws)
        seconds = number("checkpoint_seconds", checkpoint_seconds, at_least=0)
        how = Execution(threads, progress, executor, checkpoint, seconds)
        return self._advance(self.n_draws + draws, how)

    def update(
        self,
        more: Any,
        *,
        prior: Any = None,
        seed: Seed = None,
        threads: int | None = None,
        progress: bool | None = None,
        executor: Executor | None = None,
    ) -> Fit:
        """Fit the old rows and some more together, starting from the chains' present partitions.

        The posterior is that of a fresh fit to all the rows. Clusters keep their names where they
        carry over, and the new fit's `changes` says which old units moved and which clusters are
        new.

        Parameters
        ----------
        more : table
            The new rows, with the fitted table's columns. They may belong to old or new units, and
            to old or new times.
        prior : optional
            The prior for all the units, if the old one does not cover the new units.
        seed : int, optional
            By default this fit's.
        threads, progress, executor : optional
            As in `Model.fit`.

        Returns
        -------
        Fit
            A new fit. This one is left as it is.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model(partita.DirichletProcess(), partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit({"y": [0.1, -0.2, 0.3, 20.0, 20.4]}, y="y", seed=1)
        >>> fit.update({"y": [0.0, 40.2, 39.9]}).changes.new_clusters
        [2]
        """
        self._run.require_draws()
        recipe, model = self._run.problem.recipe, self.model
        if prior is not None:
            model = replace(model, prior=prior)
            recipe = model._recipe
        run = updated(self._run, recipe, more, seed)
        how = Execution(threads, progress, executor, None, 0.0)
        return Fit(model, run)._advance(self.n_draws, how)

    @cached_property
    def changes(self) -> Changes | None:
        """For a fit that `update` made, how its estimate differs from that of the fit before."""
        return changes(self._run)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, the model, its data and the sampler's state to one netCDF file.

        Parameters
        ----------
        path : path
            The file. It holds the columns of your data that the model used.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.save("fit.nc")
        >>> partita.load("fit.nc").n_draws
        1000
        """
        storage.save(self._run, path)

    @property
    def units(self) -> pd.Index[Any]:
        return self._run.units

    @property
    def times(self) -> pd.Index[Any] | None:
        return self._run.times

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """The likelihood's values in use, the defaults included."""
        return self._run.hyperparameters

    @property
    def n_chains(self) -> int:
        return self._run.n_chains

    @property
    def n_draws(self) -> int:
        """Per chain."""
        return self._run.n_draws

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit, also when none was given."""
        return self._run.progress.seed

    @property
    def seconds(self) -> float:
        """How long the sampling took."""
        return self._run.progress.seconds

    @property
    def warmup(self) -> int:
        """The iterations of each chain before its first kept draw."""
        return self._run.progress.warmup

    @property
    def thin(self) -> int:
        """The iterations from one kept draw to the next."""
        return self._run.progress.thin

    @property
    def moves(self) -> dict[str, float]:
        """How often each move was applied in an iteration."""
        return dict(self._run.progress.moves)

    @property
    def center(self) -> pd.Series[Any] | None:
        """The prior's centre by unit, with None for a unit that it leaves out."""
        return None if self._run.center is None else self._run.center.rename("center")

    @property
    def partitions(self) -> Integers:
        """Unsigned labels by (chain, draw, unit) or (chain, draw, time, unit)."""
        return self._run.trace.labels[:, :, 0] if self.times is None else self._run.trace.labels

    @cached_property
    def posterior(self) -> xr.Dataset:
        """`n_clusters`, the hyperparameters, and each unit's cluster parameters."""
        from partita._results.posterior import dataset

        return dataset(self._run)

    @cached_property
    def diagnostics(self) -> diagnostics.Diagnostics:
        return diagnostics.diagnose(self._run, thread_count())

    @cached_property
    def _grouped(self) -> Fit:
        return Fit(self.model, grouped(self._run))

    def _at(self, level: str) -> Fit:
        """The fit whose partitions are those of `level`."""
        return self._grouped if is_of_groups(level) else self

    def _matched(self, time: Hashable = None) -> Matched:
        return matched_groups(self._run, self._run.time_index(time))

    @property
    def _knowledge(self) -> tuple[pd.DataFrame | None, Matched | None]:
        """The audit and the groups, if it has them."""
        run = self._run
        if has_groups(run):
            return self.audit() if run.has_problem else None, self._matched()
        if joins_clusters(run):
            return None, self._matched()
        return self.audit() if run.n_draws and audit.has_guess(run) else None, None

    def groups(self, time: Hashable = None, *, valley: float = VALLEY) -> Groups:
        """Each unit's group, with its probabilities. A group may be made of several clusters.

        Under `Guided`, groups have the names that you gave them. With no knowledge, they are the
        hills of the density. With times, covariates, a centre or several rows a unit, they are the
        clusters.

        Parameters
        ----------
        time : optional
            Which time or view, for a fit that has several.
        valley : float
            Two hills are one if the pass between them reaches this share of the lower peak. So a
            lower value joins more.

        Returns
        -------
        Groups

        Examples
        --------
        >>> import partita
        >>> prior = partita.Guided(["low"] * 9 + ["high"] * 7 + [None] * 4)
        >>> y = [0.1 * row + 20 * (row >= 8) for row in range(20)]
        >>> fit = partita.Model(prior, partita.Gaussian()).fit(y=y, seed=1)
        >>> fit.groups().to_series().iloc[[0, -1]].tolist()
        ['low', 'high']
        """
        valley = number("valley", valley, above=0, at_most=1)
        if valley != VALLEY:
            require_hills(self._run, "valley")
        matched = matched_groups(self._run, self._run.time_index(time), valley)
        return Groups(pd.DataFrame(matched.probabilities, self.units, matched.names))

    def audit(self) -> pd.DataFrame:
        """How likely each label or pair that you gave is to be wrong.

        Under a prior with a centre there is a row for each unit and time, and a label counts as
        wrong where most of the unit's cluster has another.

        Returns
        -------
        pandas.DataFrame
            A row for each statement, the most doubtful first. `given` is what was said of `unit`,
            or of it and `other_unit`. `likeliest` is what the posterior says, and
            `probability_wrong` how likely the statement is to be false.

        Examples
        --------
        >>> import partita
        >>> prior = partita.Guided(["low"] * 9 + ["high"] * 7 + [None] * 4)
        >>> y = [0.1 * row + 20 * (row >= 8) for row in range(20)]
        >>> fit = partita.Model(prior, partita.Gaussian()).fit(y=y, seed=1)
        >>> fit.audit().loc[0, ["given", "likeliest"]].tolist()
        ['low', 'high']
        """
        self._run.require_draws()
        if has_groups(self._run):
            return audit.of_statements(self._run, self._matched())
        return audit.of_center(self._run)

    def ask(self, n: int = 5, kind: str = "labels", time: Hashable = None) -> pd.DataFrame:
        """The units to label next, or the pairs to judge next.

        Each is the one whose answer would settle the most of the doubt that those before it leave.

        Parameters
        ----------
        n : int
            How many questions to give.
        kind : {"labels", "pairs"}
            What to ask for.
        time : optional
            Which time or view, for a fit that has several.

        Returns
        -------
        pandas.DataFrame
            A row for each question. `value` is the doubt that it would settle, as a sum of
            variances over the units.

        Examples
        --------
        >>> import partita
        >>> prior = partita.Guided(["low"] * 9 + ["high"] * 7 + [None] * 4)
        >>> y = [0.1 * row + 20 * (row >= 8) for row in range(20)]
        >>> fit = partita.Model(prior, partita.Gaussian()).fit(y=y, seed=1)
        >>> len(fit.ask(2))
        2
        """
        return questions.ask(self._run, self._matched(time), n, kind)

    def _draws_at(self, time: Hashable) -> Draws:
        return self._run.draws_at(self._run.time_index(time))

    def similarity(
        self, time: Hashable = None, *, units: Any = None, level: str = "clusters"
    ) -> pd.DataFrame:
        """The posterior probability that two units are together; `units` picks some.

        Parameters
        ----------
        time : optional
            Which time or view, for a fit that has several.
        units : list, optional
            Some of the units, if the whole matrix would be too large.
        level : {"clusters", "groups"}
            With "groups", the groups take the place of the clusters.

        Returns
        -------
        pandas.DataFrame
            It has a row and a column for each unit.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> float(fit.similarity().loc[0, 4])
        0.0
        """
        return self._at(level)._draws_at(time).similarity(units)

    def estimate(
        self, loss: Any = "vi", time: Hashable = None, *, level: str = "clusters", **options: Any
    ) -> Estimate:
        """The one partition that stands best for the posterior.

        Parameters
        ----------
        loss : str or distance
            What it should be near the draws in. "vi" tends to give few clusters, and "binder" puts
            doubtful units on their own.
        time : optional
            Which time or view, for a fit that has several.
        level : {"clusters", "groups"}
            With "groups", the groups take the place of the clusters.
        **options
            Those of `partita.estimate`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.estimate().partition.sizes
        (3, 2)
        """
        if isinstance(loss, str) and loss == "vi" and not options:
            return self._at(level)._run.estimate_at(self._run.time_index(time))
        if is_highest_density(loss) and options.get("log_posterior") is None:
            options["log_posterior"] = known_density(self._run)
        return estimate(self._at(level)._draws_at(time), loss, **options)

    def credible_ball(
        self,
        level: float | str = 0.95,
        time: Hashable = None,
        *,
        distance: Any = "vi",
        center: PartitionLike = None,
        credibility: float | None = None,
    ) -> CredibleBall:
        """How far from the estimate the true partition may be.

        Parameters
        ----------
        level : float or str
            The ball's probability, or else "groups"; `credibility` then gives that.
        time : optional
            Which time or view, for a fit that has several.
        distance : str or distance
            How two partitions are compared.
        center : partition, optional
            By default, the estimate under `distance`.
        credibility : float, optional
            See `level`.

        Returns
        -------
        CredibleBall

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> bool(fit.credible_ball().radius < 1)
        True
        """
        draws = self._at(level if isinstance(level, str) else "clusters")._draws_at(time)
        if isinstance(level, str) or credibility is not None:
            level = read_level(level, credibility)[1]
        return credible_ball(
            draws, estimate(draws, distance) if center is None else center, level, distance
        )

    def modes(
        self, n: int = 3, time: Hashable = None, *, level: str = "clusters", **options: Any
    ) -> Modes:
        """A few partitions that together stand for the posterior, with their weights.

        Parameters
        ----------
        n : int
            The most to give.
        time : optional
            Which time or view, for a fit that has several.
        level : {"clusters", "groups"}
            With "groups", the groups take the place of the clusters.
        **options
            Those of `partita.modes`.

        Returns
        -------
        Modes

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.modes(2)[0].partition.sizes
        (3, 2)
        """
        return modes(self._at(level)._draws_at(time), n, **options)

    def lagged_ari(self, draws: int = 200) -> pd.DataFrame:
        """The mean adjusted Rand index between every two times, over at most `draws` draws."""
        return lagged_ari(self, most=integer("draws", draws, at_least=1))

    def matched_labels(
        self, loss: Any = "vi", *, mark_gaps: bool = True, **options: Any
    ) -> pd.DataFrame:
        """Each time's estimate as a column; a cluster keeps its label over time.

        Parameters
        ----------
        loss : str or distance
            As in `estimate`.
        mark_gaps : bool
            Whether a unit has <NA> where it has no data, and not the label that it would have.
        **options
            Those of `partita.estimate`.

        Returns
        -------
        pandas.DataFrame
            It has a row for each unit and a column for each time.

        Examples
        --------
        >>> import partita
        >>> visits = {"site": [*"abcd"] * 2, "year": [1] * 4 + [2] * 4, "y": [0, 1, 20, 21] * 2}
        >>> model = partita.Model(partita.Informed(None, 0.9), partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(visits, y="y", unit="site", time="year", seed=1)
        >>> fit.matched_labels().loc["c"].tolist()
        [1, 1]
        """
        return temporal.matched_labels(self._run, loss, mark_gaps, options)

    def clusters(
        self,
        partition: PartitionLike = None,
        time: Hashable = None,
        level: float | str = 0.95,
        *,
        credibility: float | None = None,
    ) -> pd.DataFrame:
        """Each cluster's parameters, with credible intervals.

        Each draw's clusters are matched to those of `partition`, and lend them their parameters.
        Units with no data at `time` are left out. For groups, the figures are the means, standard
        deviations and shares of the members.

        Parameters
        ----------
        partition : partition, optional
            The clusters to describe, by default those of the estimate.
        time : optional
            Which time or view, for a fit that has several.
        level : float or str
            The intervals' probability, or else "groups"; `credibility` then gives that.
        credibility : float, optional
            See `level`.

        Returns
        -------
        pandas.DataFrame
            A row for each cluster and parameter. Under `Automatic`, `relevance` is the chance that
            a column plays a part in the clustering; where it plays none, the figures are the
            members' own.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.clusters()["mean"].round().abs().tolist()
        [0.0, 20.0]
        """
        of_groups, level = read_level(level, credibility)
        if self._wants_groups(of_groups, partition):
            return group_table(self._run, self._matched(time), level)
        return cluster_table(self._run, self._run.time_index(time), partition, level)

    def _wants_groups(self, of_groups: bool, partition: PartitionLike) -> bool:
        if of_groups and has_two_levels(self._run) and partition is not None:
            raise TypeError("partition is one of clusters, so leave it out with level='groups'")
        return of_groups and has_two_levels(self._run)

    def membership(
        self, partition: PartitionLike = None, time: Hashable = None, *, level: str = "clusters"
    ) -> pd.DataFrame:
        """Each unit's chance of belonging to each cluster.

        A draw's cluster stands for those of `partition` in proportion to the units that it shares
        with each.

        Parameters
        ----------
        partition : partition, optional
            The clusters to describe, by default those of the estimate.
        time : optional
            Which time or view, for a fit that has several.
        level : {"clusters", "groups"}
            With "groups", the groups take the place of the clusters.

        Returns
        -------
        pandas.DataFrame
            It has a row for each unit, with NaN for one that has no data at `time`.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.membership().round().iloc[4].tolist()
        [0.0, 1.0]
        """
        if self._wants_groups(is_of_groups(level), partition):
            return self.groups(time).probabilities
        return membership.of_units(self._run, self._run.time_index(time), partition)

    def relevance(self, time: Hashable = None) -> pd.Series[float]:
        """Under `Automatic`, the posterior probability that each column differs between clusters.

        Parameters
        ----------
        time : optional
            One time. By default it is averaged over them all.

        Returns
        -------
        pandas.Series
            By column. A column that was left out has 0.

        Examples
        --------
        >>> import partita
        >>> birds = partita.datasets.penguins()[::4]
        >>> fit = partita.Model("dirichlet_process").fit(birds, y=list(birds)[2:4], seed=1)
        >>> bool(fit.relevance().min() > 0.9)
        True
        """
        return suitability.relevance(self._run, time)

    def replicate(self, size: int, seed: Seed = None) -> NDArray[Any]:
        """Responses for the fitted rows, each set from one posterior draw.

        A shared row is drawn under a unit picked at random. Times under `Survival` are not
        censored.

        Parameters
        ----------
        size : int
            The number of sets.
        seed : int, optional
            It makes the result repeatable.

        Returns
        -------
        numpy.ndarray
            Its shape is (size, row) or (size, row, response), with the rows as you gave them and
            NaN where the data has a gap.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.replicate(10, seed=1).shape
        (10, 5)
        """
        return replication.replicate(self._run, size, seed)

    def forecast(
        self, steps: int = 1, seed: Seed = None, *, stay: Any = None, after: Hashable = None
    ) -> Forecast:
        """The coming partitions under `Informed`, one sequence for each draw.

        To forecast responses, fit with rows whose responses are missing, and `predict` those.

        Parameters
        ----------
        steps : int
            How far ahead. Under `spacing="elapsed"` a step is the shortest gap between the fitted
            times.
        seed : int, optional
            It makes the result repeatable.
        stay : optional
            Known stay probabilities to use in place of the model's.
        after : optional
            The time or view that they follow, by default the last. Covariates keep their values
            there.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> import partita
        >>> visits = {"site": [*"abcd"] * 2, "year": [1] * 4 + [2] * 4, "y": [0, 1, 20, 21] * 2}
        >>> model = partita.Model(partita.Informed(None, 0.9), partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(visits, y="y", unit="site", time="year", seed=1)
        >>> fit.forecast(2, seed=1).estimate().partition.sizes
        (2, 2)
        """
        return forecast(self._run, steps, seed, stay, after)

    @overload
    def impute(self, m: None = None, *, seed: Seed = None) -> pd.DataFrame: ...
    @overload
    def impute(self, m: int, *, seed: Seed = None) -> list[pd.DataFrame]: ...
    def impute(self, m: int | None = None, *, seed: Seed = None) -> Any:
        """The table with the gaps in its responses filled, given each row's other values.

        Parameters
        ----------
        m : int, optional
            The number of completed tables for Rubin's rules, each from another posterior draw.
            Without it, each gap gets its posterior mean or its likeliest category.
        seed : int, optional
            By default this fit's.

        Returns
        -------
        pandas.DataFrame, or a list of `m` of them
            With the rows, columns and types that you gave. A fit that was saved or pickled has only
            the columns that its model reads.

        Examples
        --------
        >>> import partita
        >>> birds = partita.datasets.penguins()[["bill_length_mm", "body_mass_g"]]
        >>> model = partita.Model(partita.DirichletProcess(), partita.MultivariateGaussian())
        >>> fit = model.fit(birds, y=list(birds), seed=1)
        >>> bool(fit.impute().notna().all().all()), len(fit.impute(20))
        (True, 20)
        """
        return impute(self._run, m, seed)

    def relate(
        self,
        data: Any,
        outcome: Any,
        adjust: Any = None,
        *,
        level: float | str = 0.95,
        credibility: float | None = None,
        kind: str | None = None,
        reference: Hashable = None,
        partition: PartitionLike = None,
        time: Hashable = None,
    ) -> Relation:
        """Relate the clusters or groups to a variable that was not clustered on.

        To put each unit in its likeliest cluster would pull the clusters' outcomes together. This
        corrects for that, and its intervals carry the uncertainty of membership. It assumes that
        within a cluster the outcome is unrelated to the columns that were clustered on.

        Parameters
        ----------
        data : table
            Its rows are matched to the units by the unit column, or else by the index.
        outcome : str, or a pair of str
            A column of numbers, counts, categories, or yes and no; or the columns `(time, event)`.
        adjust : str or list, optional
            Columns or a formula. Each cluster's figure is then given at their mean over all units,
            by a linear adjustment.
        level : float or str
            The intervals' probability, or else "groups"; `credibility` then gives that.
        credibility : float, optional
            See `level`.
        kind : str, optional
            "number", "binary", "count" or "category", to overrule how the outcome is read.
        reference : optional
            The cluster that the others are compared with, by default the largest.
        partition : partition, optional
            The clusters, by default those of the estimate.
        time : optional
            Which partition, for a fit with times.

        Returns
        -------
        Relation

        Examples
        --------
        >>> import partita
        >>> table = {"dose": [0.1, -0.2, 0.3, 20.0, 20.4, 19.8], "ill": [0, 0, 1, 1, 1, 1]}
        >>> model = partita.Model(partita.DirichletProcess(), partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(table, y="dose", seed=1)
        >>> fit.relate(table, "ill").estimates["estimate"].round(1).tolist()
        [0.3, 1.0]
        """
        (of_groups, level), index = read_level(level, credibility), self._run.time_index(time)
        self._wants_groups(of_groups, partition)
        found = reading.read(self._run, data, outcome, adjust, kind, index)
        return relate(self._run, found, index, of_groups, partition, reference, level)

    def report(self, path: str | os.PathLike[str], outcomes: Any = ()) -> None:
        """Write one self-contained HTML page on the model, its convergence and its clusters.

        Parameters
        ----------
        path : path
            The file to write.
        outcomes : Relation or list, optional
            Results of `relate`. Each gets a section.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.report("fit.html")
        """
        report.write(self._run, self.diagnostics, self, path, outcomes)

    def coefficients(self, level: float = 0.95, time: Hashable = None) -> pd.DataFrame:
        """Each unit's regression coefficients, averaged over the partitions.

        Parameters
        ----------
        level : float
            The intervals' probability.
        time : optional
            Which time or view, for a fit that has several.

        Returns
        -------
        pandas.DataFrame
            A row for each unit and covariate. A unit's random effects are included.

        Examples
        --------
        >>> import partita
        >>> rows = {"clinic": [*"ab"] * 20, "dose": range(40), "ill": [0, 1, 1, 1, 0] * 8}
        >>> model = partita.Model("dirichlet_process", partita.LogisticRegression())
        >>> fit = model.fit(rows, y="ill", x="dose", unit="clinic", seed=1)
        >>> fit.coefficients()["covariate"].tolist()
        ['intercept', 'dose', 'intercept', 'dose']
        """
        return regression.coefficients(
            self._run, self._run.time_index(time), number("level", level, above=0, below=1), False
        )

    def odds_ratios(self, level: float = 0.95, time: Hashable = None) -> pd.DataFrame:
        """Each unit's odds ratios under a logistic model, averaged over the partitions.

        Parameters
        ----------
        level : float
            The intervals' probability.
        time : optional
            Which time or view, for a fit that has several.

        Returns
        -------
        pandas.DataFrame
            A row for each unit and covariate.

        Examples
        --------
        >>> import partita
        >>> rows = {"clinic": [*"ab"] * 20, "dose": range(40), "ill": [0, 1, 1, 1, 0] * 8}
        >>> model = partita.Model("dirichlet_process", partita.LogisticRegression())
        >>> fit = model.fit(rows, y="ill", x="dose", unit="clinic", seed=1)
        >>> fit.odds_ratios()["median"].round().tolist()
        [1.0, 1.0]
        """
        return regression.coefficients(
            self._run, self._run.time_index(time), number("level", level, above=0, below=1), True
        )

    def predict(
        self,
        new: Any = None,
        *,
        level: float | str = 0.95,
        time: Hashable = None,
        response: Hashable = None,
        distribution: bool = False,
        threads: int | None = None,
    ) -> Any:
        """Predict at new rows, given their covariates and whichever responses they have.

        Without covariates or responses, that is the mixture's density estimate.

        Parameters
        ----------
        new : table, dict or array, optional
            The rows. One that names a fitted unit keeps that unit's cluster.
        level : float or str
            The bands' probability. With "groups", the result is the rows' `Groups`.
        time : optional
            The time of the rows that do not give their own.
        response : str, optional
            One of several responses, or a covariate of `CovariateDependent` to be predicted from
            the rest.
        distribution : bool
            Whether a logistic model should give a `Prediction` too.
        threads : int, optional
            As in `Model.fit`.

        Returns
        -------
        Prediction, Groups or pandas.DataFrame
            A logistic model gives a table of probabilities for each row's unit. Without a unit
            column, a row is a new unit under `CovariateDependent` or with random effects, and is
            otherwise tried under every fitted unit.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.predict({"y": [19.0]}).membership().idxmax(axis=1).tolist()
        [1]
        """
        of_groups, level = read_level(level, None)
        if of_groups:
            rows: Any = predict(self._run, new, time, level, None, True, threads)
            return Groups(rows.membership(level="groups"))
        if factor_of(self._run, response) is not None:
            return CovariatePrediction(self._run, new, time, level, response, threads)
        return predict(self._run, new, time, level, response, distribution, threads)

    @cached_property
    def _pointwise(self) -> pd.DataFrame:
        return criteria.pointwise_sums(self._run)

    def waic(self, penalty: str = "variance") -> criteria.Criterion:
        """WAIC on the deviance scale, so lower is better. `penalty` is "variance" or "mean"."""
        return criteria.waic(self._pointwise, penalty)

    def lpml(self) -> criteria.Criterion:
        """The log pseudo marginal likelihood, so higher is better. `loo` is sounder."""
        return criteria.lpml(self._pointwise)

    def loo(self) -> criteria.Criterion:
        """The sum of each row's log predictive density given all other rows, so higher is better.

        It comes from Pareto-smoothed importance sampling, with each unit's cluster summed out where
        the model allows. `pareto_k` says how far each row's term can be trusted.

        Returns
        -------
        Criterion
            A float with a `standard_error` and the `pointwise` terms.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> len(fit.loo().pointwise)
        5
        """
        return loo(self._run)

    def log_evidence(
        self,
        *,
        seed: Seed = None,
        effort: float = 1.0,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Evidence:
        """`Model.log_evidence` on this fit's data, by default with its seed."""
        return log_evidence(
            self._run.problem, self.seed if seed is None else seed, effort, threads, progress
        )

    def to_arviz(
        self, log_likelihood: bool = True, posterior_predictive: bool | None = None
    ) -> Any:
        """An InferenceData under ArviZ 0.x, and a DataTree under 1.x.

        `posterior_predictive` adds a replicate of the responses for each draw. By default it does
        so where the model can simulate and they take under 100 MB.
        """
        from partita._results.posterior import to_arviz

        self._run.require_draws()
        return to_arviz(self._run, self.posterior, log_likelihood, posterior_predictive)

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        return *headline(self._run, self.diagnostics), None

    def summary(self) -> Summary:
        """The model, the run, the hyperparameters' posteriors and the VI estimate's clusters.

        Returns
        -------
        Summary
            Print it, or show it in a notebook.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> "2 clusters" in str(fit.summary())
        True
        """
        return summarize(self._run, self.diagnostics, *self._knowledge)
