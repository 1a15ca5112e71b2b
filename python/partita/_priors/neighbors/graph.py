"""A graph over the units of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita._base.checks import listing
from partita._base.names import positions
from partita._base.typing import Floats, Integers
from partita._data import Domain
from partita._data.alignment import by_position
from partita._priors.neighbors.edges import BY_PLACE

_MOST_PATCHES = 120


def units_of(edges: pd.DataFrame) -> tuple[Integers, pd.Index[Any]]:
    """The places of each edge's two ends among the graph's own units, and those units."""
    if list(edges.columns) == BY_PLACE:
        ends = edges.iloc[:, :2].to_numpy()
        return ends, pd.RangeIndex(ends.max() + 1)
    codes, names = pd.factorize(pd.Series(edges.iloc[:, :2].astype(object).to_numpy().ravel()))
    return codes.reshape(-1, 2), pd.Index(list(names), tupleize_cols=False)


def _places(edges: pd.DataFrame, domain: Domain) -> Integers:
    """Of each edge's ends among the fit's units; -1 for an empty row that the fit has left out."""
    ends, names = units_of(edges)
    if list(edges.columns) == BY_PLACE:
        places = np.full(len(names), -1)
        places[by_position(len(names), domain, "edges")] = np.arange(domain.n_units)
        return np.asarray(places[ends])
    places = positions(domain.units, names, "the data", "edges")
    if (places < 0).any():
        raise ValueError(
            f"edges names units that are not in the data: {listing(names[places < 0])}. The "
            f"data has {listing(domain.units, 3)}. Leave those edges out, or give such a unit a "
            "row with missing responses."
        )
    return np.asarray(places[ends])


@dataclass(frozen=True)
class Graph:
    #: A symmetric sparse matrix: the sum of the shares that two units give each other.
    weights: Any
    #: By unit, the sum of the shares that it gives, which is at most 1.
    shares: Floats

    @classmethod
    def of(cls, edges: pd.DataFrame, domain: Domain, total: float = 1.0) -> Graph:
        """A unit shares `total` out in proportion to its edges' weights, but gives no edge over
        half of it, or a lone edge would count twice."""
        from scipy import sparse

        ends, weights = _places(edges, domain), edges["weight"].to_numpy()
        is_kept = (ends >= 0).all(axis=1) & (weights > 0)
        (first, second), weights = ends[is_kept].T, np.tile(weights[is_kept] / weights.max(), 2)
        givers, takers, n = np.append(first, second), np.append(second, first), domain.n_units
        totals = np.bincount(givers, weights, n).astype(float)
        np.maximum.at(totals, givers, 2 * weights)
        given = sparse.csr_array((total * weights / totals[givers], (givers, takers)), (n, n))
        return cls((given + given.T).tocsr(), np.asarray(given.sum(axis=1)))

    @property
    def native(self) -> tuple[Any, Any, Floats, Floats]:
        own = self.weights
        return own.indptr.tolist(), own.indices.astype(np.uint32), own.data, self.shares

    @cached_property
    def _edges(self) -> Any:
        return self.weights.tocoo()

    def pieces(self, labels: Integers) -> Integers:
        """Labels for the connected pieces of each cluster."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        first, second = self._edges.row, self._edges.col
        is_within = labels[first] == labels[second]
        within = sparse.coo_array(
            (self._edges.data[is_within], (first[is_within], second[is_within])), self.weights.shape
        )
        return np.asarray(connected_components(within, directed=False)[1])

    def log_factor(self, labels: Integers, strength: float) -> float:
        """What the graph multiplies the base by."""
        own = self._edges
        agreement = own.data[labels[own.row] == labels[own.col]].sum() / 2
        company = (np.bincount(labels)[labels] - 1) / max(len(labels) - 1, 1)
        return float(strength * agreement - self.shares @ np.log1p(np.expm1(strength) * company))

    def patches(self, rng: Generator) -> Integers:
        """Far too many clusters, each of the units that are nearest to one of some at random."""
        from scipy.sparse.csgraph import dijkstra

        n = len(self.shares)
        count = max(int(rng.uniform(0.5, 1) * min(n / 3, _MOST_PATCHES)), 1)
        seeds = rng.choice(n, count, replace=False)
        lengths = self.weights.copy()
        lengths.data = rng.uniform(1, 2, lengths.nnz)
        nearest = dijkstra(lengths, indices=seeds, min_only=True, return_predecessors=True)[2]
        return np.asarray(nearest)
