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
    """A partition prior and a likelihood, each an object, a registered name or a spec.

    The likelihood defaults to `Automatic()`; a dict of likelihoods by column stands for `Views`.
    `moves` replaces the default mix of moves: a name, a list of names, or a dict from names to how
    often each is applied in an iteration.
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

        `y`, `x`, `unit` and `time` are column names (or lists of them) when `data` is given, and
        arrays otherwise; `x` may be a formula. The units are the rows, or the groups of rows that
        `unit` names.

        Each chain runs `warmup` iterations (1,000) and then keeps `draws` (1,000), `thin` (1)
        apart. If none of the three is given, or with `thin="auto"`, warm-up and thinning grow in
        rounds until the chains agree or a budget of work is spent; `effort` (1) scales that
        budget. One `seed` gives the same draws for any `threads` or `executor`.

        `init` is "dispersed" (the default), "center", "one", "singletons", "random", a partition,
        or a list of those with one per chain. Only dispersed starts are annealed in the first
        warm-up, since that would undo the others. With `checkpoint`, the fit is saved to that file
        every `checkpoint_seconds`, and the same call resumes from it. Ctrl-C returns the draws so
        far.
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
        """The log marginal likelihood of the responses: a float with a `standard_error`.

        Differences between models of the same responses are log Bayes factors. Population
        annealing runs until the error is 0.05 / √`effort`, or has had the budget of a default fit
        times `effort`. The data are given as to `fit`.
        """
        return log_evidence(self._problem(data, y, x, unit, time), seed, effort, threads, progress)
