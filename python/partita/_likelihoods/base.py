"""What every likelihood offers to `Model`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.names import name_index
from partita._base.trace import TimeSlice, Trace
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._components.base import Component
from partita._data import Domain, Observations, Table
from partita._data.columns import to_matrix
from partita._likelihoods.laws import JointLaw
from partita._likelihoods.predictive import Components, Rows

#: Given the places of some new rows and of a fitted unit, the chance of a success by draw and row.
SuccessChances: TypeAlias = Callable[[Integers, int], Floats]
#: Draws of parameters by name, as the fit names them.
Parameters: TypeAlias = dict[str, Any]


class Likelihood(Component):
    _kind = "likelihood"
    #: Whether Rust can integrate a cluster's parameters out.
    _conjugate: ClassVar[bool] = True
    #: Whether it reads `x`; None where it may or may not.
    _takes_x: ClassVar[bool | None] = False
    #: What the catalogue of moves should know of it, whatever the data.
    _features: ClassVar[tuple[str, ...]] = ()

    @property
    def _has_marginal(self) -> bool:
        """Whether it weighs a cluster by the marginal likelihood of some columns, without x."""
        return self._conjugate and not self._takes_x

    @property
    def _has_hyperpriors(self) -> bool:
        return False

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        """Check the data, which has one layer per time, and settle the hyperparameters."""
        raise NotImplementedError

    def _bind_table(self, table: Table) -> tuple[list[Part], Domain]:
        """The bound likelihoods that cover the table, and what the partitions are over."""
        part = Part(self._bind(table.layers), range(len(table.layers)))
        return [part], Domain(table.units, table.times, table)

    def _members(self) -> list[Likelihood]:
        """The likelihoods that it is made of."""
        return [self]

    def _check_members(self) -> None:
        """Refuse likelihoods that cannot be fitted together."""

    def _columns(self) -> list[tuple[str, Any]]:
        """The (argument, column names or formula) that it reads beside y and x."""
        return []

    def _shared(self) -> Any:
        """What marks the rows that serve every unit."""
        return None


@dataclass(frozen=True)
class Part:
    """One likelihood and its times. A view's variables end with the view's name."""

    bound: BoundLikelihood
    times: range
    suffix: str = ""

    def at(self, trace: Trace, time: int, draws: Integers | None = None) -> TimeSlice:
        draws = np.arange(len(trace.labels) * trace.n_draws) if draws is None else draws
        return TimeSlice(trace, time, draws, self.times.start, self.suffix)

    def dims(self, dims: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dim if dim in ("time", "unit") else dim + self.suffix for dim in dims)


class BoundLikelihood:
    """A likelihood with its data and every hyperparameter settled."""

    #: Bytes recorded per draw and time beside the clusters' parameters.
    extra_bytes: int = 0
    #: Whether its responses are whole numbers from 0.
    has_counts: bool = False
    #: Whether its laws can be sampled.
    can_simulate: bool = True
    #: What to try if a fit leaves most units alone.
    if_alone: str = ""

    def __init__(
        self, layers: Sequence[Observations], columns: Sequence[Hashable] | None = None
    ) -> None:
        names = layers[0].response.columns if columns is None else columns
        self.columns: list[Hashable] = list(names)
        self.layers = [layer.select(self.columns) for layer in layers]
        self.settings: dict[str, Any] = {}
        self.coords: dict[str, pd.Index[Any]] = {"response": name_index(names, "y").rename(None)}
        has_values = np.any([layer.is_present.any(axis=0) for layer in self.layers], axis=0)
        if empty := [name for name, has in zip(self.columns, has_values, strict=True) if not has]:
            raise ValueError(f"column {listing(empty)} has no values at all")

    @property
    def n_parameters(self) -> int:
        """The width of a cluster's row of raw parameters."""
        raise NotImplementedError

    @property
    def features(self) -> frozenset[str]:
        """What the catalogue of moves should know of it on these data."""
        return frozenset()

    @property
    def shared_names(self) -> list[str]:
        """The numbers with hyperpriors that a plugin's clusters share."""
        return []

    def choose_route(self, keeps_parameters: bool | None) -> None:
        """Hear whether the moves want parameters kept, in case it has a choice of ways to run."""

    def pooled(self) -> Floats:
        """The responses at all times."""
        return np.concatenate([layer.numbers for layer in self.layers])

    def value_counts(self) -> Integers:
        """How many values each column has, over all times."""
        return np.asarray(sum(layer.is_present.sum(axis=0) for layer in self.layers))

    def by_column(self, values: Floats) -> Any:
        """A hyperparameter as the fit reports it."""
        return (
            float(values[0])
            if len(self.columns) == 1
            else dict(zip(self.columns, values.tolist(), strict=True))
        )

    def native(self, threads: int) -> _core.Likelihood:
        raise NotImplementedError

    def log_constant(self) -> float:
        """What Rust's log likelihood lacks of the responses' log density, in their own units."""
        raise NotImplementedError

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        """Names a matrix with a row per cluster, in the data's own units."""
        raise NotImplementedError

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        """Names the other columns, which run by draw, time and entry."""
        return {}

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        """The log likelihood by draw and row of that time's layer."""
        raise NotImplementedError

    def law(self, components: Components, rows: Rows) -> JointLaw:
        """The responses at `rows` in each component. Predictions and replicates rest on it."""
        raise NotImplementedError

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        """Parameters from the prior for each component, given the hyperparameters of its draw.

        Here and in `fitted_clusters`, the first axis is the component.
        """
        raise NotImplementedError

    def prior_law(self, components: Components, rows: Rows) -> JointLaw | None:
        """`law` averaged over `prior_clusters`; without it, that average is simulated."""
        return None

    def fitted_clusters(self, draws: TimeSlice, rng: Generator | None = None) -> Parameters:
        """The parameters of the draws' clusters. With `rng`, new units may join them."""
        names = self.decode_clusters(np.zeros((1, self.n_parameters)))
        return {name: draws.per_cluster(name) for name in names}

    def encode(self, responses: pd.DataFrame) -> Floats:
        """Standardised response columns as the laws take them, with NaN for a missing value."""
        return to_matrix(responses)

    def categories(self, column: int) -> list[Any] | None:
        """The labels of a response that the laws know by its place among them."""
        return None

    def holds_counts(self, column: int) -> bool:
        return self.has_counts

    def misfits(self) -> Iterator[str]:
        """Warnings that it does not suit these responses."""
        return iter(())

    def default_grid(self, column: int) -> Floats:
        """Where to show a response's density."""
        observed = self.pooled()[:, column]
        low, high = np.nanmin(observed), np.nanmax(observed)
        margin = 0.25 * (high - low) or 3.0
        if self.has_counts:
            return np.unique(np.linspace(0, high + np.ceil(margin), 201).round())
        return np.linspace(low - margin, high + margin, 101)

    def success_chances(self, draws: TimeSlice, new: pd.DataFrame) -> SuccessChances | None:
        """For a regression of successes, their chances at the rows of `new`."""
        return None

    def per_trial(self) -> BoundLikelihood:
        """Where there are `success_chances`, the same with one trial a row: its mean is a risk."""
        raise NotImplementedError

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        """A draw from the prior, by unit, given each unit's cluster.

        `partita.testing` checks the sampler against it, so it must not use the sampler's code.
        """
        raise NotImplementedError

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        """A response for each row of `x` and of the parameters."""
        raise NotImplementedError


def require_one_column(layers: Sequence[Observations], likelihood: Likelihood) -> None:
    if (columns := layers[0].response.columns).size > 1:
        raise ValueError(
            f"{likelihood!r} takes one response column, but y has {listing(columns)}. "
            "Use Joint to cluster on all of them, or Views to give each its own partition."
        )
