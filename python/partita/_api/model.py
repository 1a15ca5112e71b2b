"""A prior times a likelihood."""

from __future__ import annotations

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from partita._api.fit import Fit
from partita._api.sampling import Execution
from partita._base.checks import integer, listing, number, resolve_seed, stream_key
from partita._base.typing import Seed
from partita._components.base import resolve
from partita._engine.problem import Problem
from partita._engine.recipe import Recipe
from partita._engine.runner import ChainState, Progress, require_room
from partita._engine.starts import starting_labels
from partita._likelihoods.views import Views, is_by_column
from partita._results.checkpoint import resumed
from partita._results.run import Run


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A partition prior and a likelihood, each an object, a registered name or a spec.

    A dict of likelihoods by column stands for `Views`. `moves` replaces the default mix of moves:
    a name, a list of names, or a dict from names to how often each is applied in an iteration.
    """

    prior: Any
    likelihood: Any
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
        if not isinstance(spec, Mapping) or not {"prior", "likelihood"} <= set(spec) <= {
            "prior",
            "likelihood",
            "moves",
        }:
            found = listing(spec) if isinstance(spec, Mapping) else type(spec).__name__
            raise ValueError(
                f"spec must be a dict with 'prior', 'likelihood' and perhaps 'moves', not {found}"
            )
        return cls(**spec)

    def to_dict(self) -> dict[str, Any]:
        """What `from_dict` takes. Every part must be registered."""
        return self._recipe.spec()

    def __repr__(self) -> str:
        return str(self._recipe)

    def fit(
        self,
        data: Any = None,
        *,
        y: Any,
        x: Any = None,
        unit: Any = None,
        time: Any = None,
        draws: int = 1000,
        warmup: int = 1000,
        thin: int = 1,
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
        `unit` names. Each chain runs `warmup` iterations and then keeps `draws`, `thin` apart.
        One `seed` gives the same draws for any `threads` or `executor`.

        `init` is "dispersed" (the default), "center", "one", "singletons", "random", a partition,
        or a list of those with one per chain. With `checkpoint`, the fit is saved to that file
        every `checkpoint_seconds`, and the same call resumes from it. Ctrl-C returns the draws so
        far.
        """
        draws = integer("draws", draws, at_least=1, at_most=2**40)
        chains = integer("chains", chains, at_least=1, at_most=10**4)
        warmup = integer("warmup", warmup, at_most=2**40)
        thin = integer("thin", thin, at_least=1, at_most=2**22)
        number("checkpoint_seconds", checkpoint_seconds, at_least=0)
        recipe = self._recipe
        problem = Problem(recipe, recipe.read(data, y, x, unit, time))
        chosen_seed = resolve_seed(seed)
        require_room(problem, chains, draws)
        starts = starting_labels(init, chains, chosen_seed, problem)
        states = tuple(
            ChainState(stream_key(chosen_seed, chain), labels)
            for chain, labels in enumerate(starts)
        )
        run = Run.unstarted(problem, Progress(chosen_seed, warmup, thin, problem.moves, states))
        if checkpoint is not None:
            run = resumed(run, checkpoint, draws, seed is not None)
        how = Execution(threads, progress, executor, checkpoint, checkpoint_seconds)
        return Fit(self, run)._advance(draws, how)
