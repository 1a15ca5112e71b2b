"""What every likelihood offers to `Model`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.trace import TimeSlice, Trace
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._components.base import Component
from partita._data import Domain, Observations, Table
from partita._likelihoods.laws.base import JointLaw
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.responses import Responses

#: Draws of parameters by name, as the fit names them.
Parameters: TypeAlias = dict[str, Any]
_ROWS_AT_ONCE = 16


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


class BoundLikelihood(Responses):
    """A likelihood with its data and every hyperparameter settled. What only some can do is in
    `capabilities`."""

    #: Bytes recorded per draw and time beside the clusters' parameters.
    extra_bytes: int = 0
    #: Whether its laws can be sampled.
    can_simulate: bool = True
    #: What to try if a fit leaves most units alone.
    if_alone: str = ""

    @property
    def n_parameters(self) -> int:
        """The width of a cluster's row of raw parameters."""
        raise NotImplementedError

    @property
    def features(self) -> frozenset[str]:
        """What the catalogue of moves should know of it on these data."""
        return frozenset()

    @property
    def censored(self) -> list[Any]:
        """The responses that may be cut short, which their replicates are not."""
        return []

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

    def unit_log_density(self, components: Components, rows: Rows, values: Floats) -> Floats:
        """By component, the joint log density of the rows of one unit."""
        total = np.zeros((1, len(components)))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            total += self.law(components, rows.take(some)).log_density(values[some]).sum(axis=0)
        return total

    def misfits(self) -> Iterator[str]:
        """Warnings that it does not suit these responses."""
        return iter(())


def require_one_column(layers: Sequence[Observations], likelihood: Likelihood) -> None:
    if (columns := layers[0].response.columns).size > 1:
        raise ValueError(
            f"{likelihood!r} takes one response column, but y has {listing(columns)}. "
            "Use Joint to cluster on all of them, or Views to give each its own partition."
        )
