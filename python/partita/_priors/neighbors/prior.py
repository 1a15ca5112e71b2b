"""Any prior, times the chance of a graph of neighbours given the partition."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import listing
from partita._base.errors import warn
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers, NativeLabels
from partita._base.variables import Variable
from partita._components.base import resolve
from partita._components.hyperpriors import Gamma, log_expectation, mean_of, number_or
from partita._data import Domain
from partita._priors.base import BoundPrior
from partita._priors.eppfs import DirichletProcess
from partita._priors.neighbors.edges import nearest_edges, read_edges
from partita._priors.neighbors.graph import Graph, units_of
from partita._priors.plugins.whole import as_prior
from partita._priors.unnormalized import Unnormalized

_MOST_STRENGTH = 100


@dataclass(frozen=True, repr=False, eq=False)
class Neighbors(Unnormalized):
    """Units that lie next to each other tend to share a cluster.

    Parameters
    ----------
    edges : list, table, dict, matrix or graph
        Pairs of units with optional weights; a dict from units to their neighbours; a symmetric
        matrix, sparse or not, in the order of the units; a NetworkX graph; or a libpysal `Graph` or
        `W`. `Neighbors.nearest` builds it from coordinates.
    strength : Gamma or float
        The log odds ratio with which a unit's neighbour is of its own cluster. At 0 the graph has
        no effect.
    base : prior, default DirichletProcess()
        An exchangeable prior, `Centered`, `Informed` or `Guided`.
    contiguous : bool
        Whether every cluster must be one connected region.

    Examples
    --------
    >>> import partita
    >>> road = partita.Neighbors([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)], contiguous=True)
    >>> model = partita.Model(road, partita.KnownVarianceGaussian(1.0))
    >>> model.fit(y=[0, 0.1, 20, 20.1, 0.2, 0.3], seed=1).estimate().labels.tolist()
    [0, 0, 1, 1, 2, 2]
    """

    edges: Any
    strength: float | Gamma = Gamma(1.0, 0.5)  # noqa: RUF009
    base: Any = field(default_factory=DirichletProcess)
    contiguous: bool = False

    def __post_init__(self) -> None:
        number_or(Gamma, "strength", self.strength, at_least=0, at_most=_MOST_STRENGTH)
        if not isinstance(self.contiguous, bool | np.bool_):
            raise TypeError(f"contiguous must be True or False, not {self.contiguous!r}")
        object.__setattr__(self, "edges", read_edges(self.edges))
        object.__setattr__(self, "base", resolve(self.base, ("prior", "eppf"), "base"))
        if isinstance(self.base, Neighbors):
            raise ValueError("base cannot be another Neighbors; put all edges in one")
        if hasattr(self.base, "inside"):
            raise ValueError(
                "base cannot be CovariateDependent; write "
                "CovariateDependent(covariates, base=Neighbors(edges)) instead"
            )

    @classmethod
    def nearest(cls, coordinates: Any, k: int = 6, **arguments: Any) -> Neighbors:
        """Joins two units if either is among the other's `k` nearest, by straight distance.

        `coordinates` is a DataFrame indexed by unit, a dict, a GeoDataFrame, or an array in the
        order of the units. The other `arguments` are those of `Neighbors`.
        """
        return cls(nearest_edges(coordinates, k), **arguments)

    def _columns(self) -> list[tuple[str, Any]]:
        return as_prior(self.base)._columns()

    def _counts_gaps(self) -> bool:
        return as_prior(self.base)._counts_gaps()

    def _features(self) -> tuple[str, ...]:
        return (*as_prior(self.base)._features(), "graph")

    def _own_domain(self, n_units: int | None) -> Domain:
        units = units_of(self.edges)[1]
        is_numbered = all(isinstance(own, int | np.integer) and own >= 0 for own in units)
        if is_numbered and (n_units or len(units)) > max(units):
            return Domain(pd.RangeIndex(n_units or len(units)))
        if n_units not in (None, len(units)):
            raise ValueError(f"n_units is {n_units}, but edges has {len(units)} units")
        return Domain(units)

    def _domain_of(self, partition: Partition) -> Domain:
        return Domain(partition.units) if partition.is_named else self._own_domain(len(partition))

    def _log_densities(self, rows: NativeLabels, domain: Domain) -> Floats:
        graph = Graph.of(self.edges, domain)

        def of_row(row: Integers) -> float:
            if self.contiguous and graph.pieces(row).max() != row.max():
                return -np.inf
            if not isinstance(self.strength, Gamma):
                return graph.log_factor(row, self.strength)
            return log_expectation(
                [self.strength],
                lambda points: np.array(
                    [graph.log_factor(row, min(own, 700)) for own in points.flat]
                ),
            )

        own = np.array([of_row(row) for row in rows.astype(np.int64)])
        return np.asarray(as_prior(self.base)._log_densities(rows, domain) + own)

    def _graph(self, domain: Domain) -> Graph:
        """Linked times share one naming. With one each, a partition that never changed would pay
        the base once and gain at every time, and the graph alone would cut the map up."""
        is_linked = "stayers" in as_prior(self.base)._features()
        return Graph.of(self.edges, domain, 1 / domain.n_times if is_linked else 1.0)

    def _times(self, base: _core.Prior, graph: Graph, strength: float | Gamma) -> _core.Prior:
        hyperprior = strength._native() if isinstance(strength, Gamma) else None
        first = min(mean_of(strength), _MOST_STRENGTH)
        return _core.Prior.neighbors(base, graph.native, first, hyperprior, bool(self.contiguous))

    def _bind(self, domain: Domain) -> BoundPrior:
        base, graph = as_prior(self.base)._bind(domain), self._graph(domain)
        if (is_island := graph.shares == 0).any():
            islands = listing(domain.units[is_island])
            fate = (
                "each is a cluster of its own"
                if self.contiguous
                else "the graph does not pull them"
            )
            warn(f"edges gives no neighbour to the units {islands}, so {fate}")

        def decode(columns: Mapping[str, Floats]) -> dict[str, Variable]:
            named = base.decode({name: own for name, own in columns.items() if name != "strength"})
            if isinstance(self.strength, Gamma):
                named["strength"] = Variable((), columns["strength"][:, 0])
            return named

        def repair(labels: Integers) -> Integers:
            if not self.contiguous:
                return base.repair(labels)
            for start in (base.repair(labels), base.repair(np.zeros_like(labels))):
                pieces = np.array([graph.pieces(row) for row in start])
                allowed = base.repair(pieces.copy())
                if all(Partition(a) == Partition(b) for a, b in zip(pieces, allowed, strict=True)):
                    return pieces
            raise ValueError(
                f"contiguous=True, but {self.base!r} rules out the starts whose clusters are "
                "connected; pass one that it allows as init, or hold the center less firmly"
            )

        native = self._times(base.native, graph, self.strength)
        features = {"plain_weights"} & base.features & set(native.features())
        return replace(
            base,
            native=native,
            decode=decode,
            repair=repair,
            patches=graph.patches,
            features=frozenset(features | ({"fine_start"} if domain.n_times == 1 else set())),
        )
