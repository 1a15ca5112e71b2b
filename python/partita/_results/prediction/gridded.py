"""Laws of one variable, given by their densities on a grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from partita._base.typing import Floats
from partita._likelihoods.adapters.bound import BoundPlugin
from partita._likelihoods.base import BoundLikelihood
from partita._likelihoods.joint import BoundJoint

_EVEN_CELLS, _CELLS_BY_QUANTILE, _MOST_WHOLE_VALUES = 160, 40, 1000


def _is_whole(bound: BoundLikelihood, column: int) -> bool:
    is_plugin = isinstance(bound, BoundPlugin)
    return bound.holds_counts(column) or (
        is_plugin and not np.nansum(bound.pooled()[:, column] % 1)
    )


@dataclass(frozen=True)
class Grid:
    """Masses have a row for each point and a column for each law."""

    points: Floats
    #: The bounds of the cell around each point; None if the points are all the values there are.
    edges: Floats | None = None

    @classmethod
    def of(cls, bound: BoundLikelihood, column: int, within_data: bool) -> Grid:
        """Over the range of the column's default grid, and finer where its values are dense."""
        while isinstance(bound, BoundJoint):
            bound, column = bound._owner(column)
        if (levels := bound.categories(column)) is not None:
            return cls(np.arange(len(levels), dtype=np.float64))
        values, is_whole = bound.pooled()[:, column], _is_whole(bound, column)
        span = values if within_data else bound.default_grid(column)
        low, high = np.nanmin(span), np.nanmax(span)
        if low == high or (is_whole and high - low <= _MOST_WHOLE_VALUES):
            return cls(np.arange(low, high + 0.5))
        dense = np.nanquantile(values, np.linspace(0, 1, _CELLS_BY_QUANTILE + 1)).clip(low, high)
        edges = np.union1d(np.linspace(low, high, _EVEN_CELLS + 1), dense)
        middles = (edges[1:] + edges[:-1]) / 2
        return cls(middles.round() if is_whole else middles, edges)

    @property
    def widths(self) -> Floats:
        return np.ones(len(self.points)) if self.edges is None else np.diff(self.edges)

    def below(self, masses: Floats, value: float) -> Floats:
        shares = (
            self.points <= value
            if self.edges is None
            else ((value - self.edges[:-1]) / self.widths).clip(0, 1)
        )
        return np.asarray(shares @ masses)

    def quantile(self, masses: Floats, q: float) -> Floats:
        totals, law = masses.cumsum(axis=0), np.arange(masses.shape[1])
        cell = (totals >= q * totals[-1]).argmax(axis=0)
        if self.edges is None:
            return np.asarray(self.points[cell])
        beyond = (totals[cell, law] - q * totals[-1]) / masses[cell, law]
        return np.asarray(self.edges[cell + 1] - beyond * self.widths[cell])

    def sample(self, masses: Floats, size: int, rng: Generator) -> Floats:
        """From one law."""
        cell = rng.choice(len(masses), size, p=masses)
        if self.edges is None:
            return np.asarray(self.points[cell])
        return np.asarray(self.edges[cell] + rng.random(size) * self.widths[cell])
