"""A prior times a likelihood."""

from __future__ import annotations

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from partita._api.fit import Fit
from partita._api.sampling import Execution
from partita._base.checks import integer, listing, number, resolve_seed, stream_key
from partita._base.errors import warn
from partita._base.typing import Seed
from partita._components.base import resolve
from partita._engine.evidence import Evidence, log_evidence
from partita._engine.loop.lengths import read_lengths
from partita._engine.loop.progress import ChainState, Progress
from partita._engine.loop.settings import SETTINGS
from partita._engine.loop.warmup import STARTING_STAGES, warming_up
from partita._engine.problem import Problem
from partita._engine.recipe import Recipe
from partita._engine.runner import require_room
from partita._engine.starts import starting_labels
from partita._likelihoods.automatic.likelihood import Automatic
from partita._likelihoods.views import Views, is_by_column
from partita._results.run import Run
from partita._results.saving.checkpoint import resumed


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A prior on groupings together with a likelihood for the data.

    The prior says what you know about which units belong together. The likelihood says how the data
    vary within one cluster.

    Parameters
    ----------
    prior : prior, str or dict
        A prior object, its registered name, or a dict with its name and arguments.
    likelihood : likelihood, str or dict, default Automatic()
        The same for the likelihood. A dict of likelihoods by column stands for `Views`.
    moves : str, list or dict, optional
        It replaces the sampler's default moves. A dict says how often each is applied in an
        iteration.

    Examples
    --------
    >>> import partita
    >>> model = partita.Model(partita.DirichletProcess(), partita.Gaussian())
    >>> model.fit(partita.datasets.galaxies(), y="velocity", seed=1).diagnostics.ok
    True
    """

    prior: Any
    likelihood: Any = field(default_factory=Automatic)
    moves: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "prior", resolve(self.prior, ("prior", "eppf"), "prior"))
        likelihood = Views(self.likelihood) if is_by_column(self.likelihood) else self.likelihood
        object.__setattr__(self, "likelihood", resolve(likelihood, ("likelihood",), "likelihood"))
        self._recipe.check()

    @property
    def _recipe(self) -> Recipe:
        return Recipe(self.prior, self.likelihood, self.moves)

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> Model:
        """Assemble a model from names, as in ``{"prior": {"name": "pitman_yor", "concentration": 1,
        "discount": 0.2}, "likelihood": "gaussian"}``.
        """
        if not isinstance(spec, Mapping) or not {"prior"} <= set(spec) <= {
            "prior",
            "likelihood",
            "moves",
        }:
            found = listing(spec) if isinstance(spec, Mapping) else type(spec).__name__
            raise ValueError(
                "spec must be a dict with 'prior' and perhaps 'likelihood' and 'moves', "
                f"not {found}"
            )
        return cls(**spec)

    def to_dict(self) -> dict[str, Any]:
        """What `from_dict` takes. Every part must be registered."""
        return self._recipe.spec()

    def __repr__(self) -> str:
        return str(self._recipe)

    def _problem(self, data: Any, y: Any, x: Any, unit: Any, time: Any) -> Problem:
        return Problem(self._recipe, self._recipe.read(data, y, x, unit, time))

    def fit(
        self,
        data: Any = None,
        *,
        y: Any,
        x: Any = None,
        unit: Any = None,
        time: Any = None,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | Literal["auto"] | None = None,
        effort: float | None = None,
        chains: int = 4,
        threads: int | None = None,
        seed: Seed = None,
        init: Any = None,
        progress: bool | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_seconds: float = 30.0,
    ) -> Fit:
        """Draw from the posterior.

        If you give none of `draws`, `warmup` and `thin`, the fit runs until its chains agree or a
        budget of work is spent. Ctrl-C returns the draws so far.

        Parameters
        ----------
        data : table, optional
            A pandas, polars or Arrow table, or a dict of columns. Without it, `y`, `x`, `unit` and
            `time` are arrays.
        y : str or list
            The responses, which are the columns to cluster on.
        x : str or list, optional
            The covariates of a regression, as columns or a formula.
        unit : str or list, optional
            The column that says which rows belong to one unit. By default each row is a unit.
        time : str or list, optional
            With it, each time has its own partition.
        draws, warmup : int, default 1000
            The draws that each chain keeps, and the iterations that it runs before them.
        thin : int or "auto", default 1
            The iterations from one kept draw to the next. With "auto" the fit chooses its length,
            and keeps `draws`.
        effort : float, default 1
            It scales the budget of a fit that chooses its length.
        chains : int
            The number of independent chains.
        threads : int, optional
            By default, all the cores that the process may use.
        seed : int, optional
            One seed gives the same draws for any `threads` or `executor`.
        init : optional
            Where the chains start: "dispersed" (the default), "center", "one", "singletons",
            "random", a partition, or a list with one of those for each chain. Only dispersed starts
            are annealed.
        progress : bool, optional
            Whether to show a progress bar. By default terminals and notebooks get one.
        executor : concurrent.futures.Executor, optional
            It runs the chains in other processes or on other machines.
        checkpoint : path, optional
            A file to save the run to. The same call resumes from it.
        checkpoint_seconds : float
            The time between two saves.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
        >>> fit.estimate().labels.tolist()
        [0, 0, 0, 1, 1]
        """
        has_warmup = warmup is not None
        draws, warmup, thin, rounds = read_lengths(draws, warmup, thin, effort)
        chains = integer("chains", chains, at_least=1, at_most=10**4)
        number("checkpoint_seconds", checkpoint_seconds, at_least=0)
        table = self._recipe.read(data, y, x, unit, time)
        table.require_room(chains, draws)
        problem = Problem(self._recipe, table)
        if rounds is not None and not has_warmup and problem.catalogue.is_large:
            rounds = replace(rounds, first_warmup=SETTINGS.large_warmup)
        chosen_seed = resolve_seed(seed)
        require_room(problem, chains, draws)
        starts = starting_labels(init, chains, chosen_seed, problem)
        for part in problem.parts:
            for misfit in part.bound.misfits():
                warn(misfit)
        for stand_in in problem.catalogue.stand_ins:
            warn(stand_in)
        states = tuple(
            ChainState(stream_key(chosen_seed, chain), labels)
            for chain, labels in enumerate(starts)
        )
        start = Progress(chosen_seed, 0, thin, problem.rates(), states, rounds=rounds)
        is_dispersed = init is None or (isinstance(init, str) and init == "dispersed")
        length = warmup if rounds is None else rounds.first_warmup
        skipped = () if is_dispersed else STARTING_STAGES
        run = Run.unstarted(problem, warming_up(start, length, problem, skipped))
        if checkpoint is not None:
            run = resumed(run, checkpoint, draws, warmup, seed is not None, init)
        how = Execution(threads, progress, executor, checkpoint, checkpoint_seconds)
        return Fit(self, run)._advance(draws, how)

    def log_evidence(
        self,
        data: Any = None,
        *,
        y: Any,
        x: Any = None,
        unit: Any = None,
        time: Any = None,
        seed: Seed = None,
        effort: float = 1.0,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Evidence:
        """The log probability of the responses under this model.

        The difference between two models of the same responses is a log Bayes factor.

        Parameters
        ----------
        data, y, x, unit, time
            As in `fit`.
        seed, threads, progress : optional
            As in `fit`.
        effort : float
            It runs until the standard error is 0.05 / √`effort`, or for `effort` times the budget
            of a default fit.

        Returns
        -------
        Evidence
            A float with a `standard_error`.

        Examples
        --------
        >>> import partita
        >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
        >>> bool(model.log_evidence(y=[0.1, -0.2, 20.0], seed=1).standard_error < 0.1)
        True
        """
        return log_evidence(self._problem(data, y, x, unit, time), seed, effort, threads, progress)
