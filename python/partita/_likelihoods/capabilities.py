"""What only some bound likelihoods can do. Ask with `isinstance`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias, runtime_checkable

import pandas as pd
from numpy.random import Generator

from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._likelihoods.base import BoundLikelihood, Parameters

#: Given the places of some new rows and of a fitted unit, the chance of a success by draw and row.
SuccessChances: TypeAlias = Callable[[Integers, int], Floats]


@runtime_checkable
class SuccessRegression(Protocol):
    """A regression of successes, which predicts risks."""

    #: Whether it says what the risks of a unit that was not fitted are.
    has_population: bool

    def success_chances(self, draws: TimeSlice, new: pd.DataFrame) -> SuccessChances: ...

    def per_trial(self) -> BoundLikelihood:
        """The same with one trial a row, so that its mean is a risk."""


@runtime_checkable
class Simulator(Protocol):
    """`partita.testing` checks the sampler against it, so it must not use the sampler's code."""

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        """A draw from the prior, by unit, given each unit's cluster."""

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        """A response for each row of `x` and of the parameters."""


@runtime_checkable
class HasCoordinates(Protocol):
    def coordinates(self) -> Floats:
        """By unit, a point that lies near those of like units."""


@runtime_checkable
class HasFields(Protocol):
    @property
    def shared_names(self) -> list[str]:
        """The numbers with hyperpriors that a plugin's clusters share."""


@runtime_checkable
class HasRoutes(Protocol):
    def choose_route(self, keeps_parameters: bool | None) -> None:
        """Hear whether the moves want the clusters' parameters kept or integrated out."""


def shared_names(bound: BoundLikelihood) -> list[str]:
    return bound.shared_names if isinstance(bound, HasFields) else []


def choose_route(bound: BoundLikelihood, keeps_parameters: bool | None) -> None:
    if isinstance(bound, HasRoutes):
        bound.choose_route(keeps_parameters)


def simulator(bound: BoundLikelihood) -> Simulator:
    if not isinstance(bound, Simulator):
        raise TypeError("this likelihood learns its prior, so it cannot be simulated from one")
    return bound
