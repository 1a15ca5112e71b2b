"""A model as the engine sees it, before any data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from partita import _core
from partita._components.base import describe
from partita._data import Table
from partita._engine.moves import ChosenMoves, read_moves
from partita._likelihoods.base import Likelihood
from partita._likelihoods.plugin import as_likelihood
from partita._priors.base import Prior
from partita._priors.plugins.whole import as_prior


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """The parts as the user gave them, and the same behind the built-ins' interfaces."""

    given_prior: Any
    given_likelihood: Any
    given_moves: Any

    @property
    def prior(self) -> Prior:
        return as_prior(self.given_prior)

    @property
    def likelihood(self) -> Likelihood:
        return as_likelihood(self.given_likelihood)

    @property
    def features(self) -> set[str]:
        """What the catalogue of moves can be told before there are data."""
        members = self.likelihood._members()
        features = {*self.prior._features(), *(name for own in members for name in own._features)}
        return features | ({"conjugate"} if all(own._conjugate for own in members) else set())

    def chosen_moves(self) -> ChosenMoves | None:
        return read_moves(self.given_moves)

    def check(self) -> None:
        """Refuse parts and moves that have no valid sampler together."""
        _core.Catalogue(sorted(self.features), self.chosen_moves())
        self.likelihood._check_members()

    def read(self, data: Any, y: Any, x: Any, unit: Any, time: Any) -> Table:
        """The data, with the further columns that the parts name."""
        likelihood = self.likelihood
        extra = [*self.prior._columns(), *likelihood._columns()]
        return Table.read(data, y, x, unit, time, extra=extra, shared=likelihood._shared())

    def spec(self) -> dict[str, Any]:
        return {
            "prior": describe(self.given_prior),
            "likelihood": describe(self.given_likelihood),
            "moves": self.given_moves,
        }

    def __str__(self) -> str:
        moves = "" if self.given_moves is None else f", moves={self.given_moves!r}"
        return f"Model(prior={self.prior!r}, likelihood={self.likelihood!r}{moves})"
