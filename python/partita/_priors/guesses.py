"""Centres that give only the number or the sizes of the clusters, and the units of any centre."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import integer
from partita._base.partition import Partition
from partita._components.base import Value
from partita._data import Domain
from partita._data.alignment import Center


class SizesGuess(Value):
    """A guess that says nothing of which units are together."""

    def _sizes(self, n_units: int | None) -> list[int]:
        """The sizes of one partition that fits the guess."""
        raise NotImplementedError

    def _distance(self, n_units: int) -> _core.Distance:
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class ClusterCount(SizesGuess, name="cluster_count"):
    """A centre that is a number of clusters; the distance is the difference from it.

    `n_units` is needed only where nothing else gives it, as in `calibrate`.
    """

    n_clusters: int
    n_units: int | None = None

    def __post_init__(self) -> None:
        integer("n_clusters", self.n_clusters, at_least=1)
        if self.n_units is not None:
            integer("n_units", self.n_units, at_least=int(self.n_clusters), at_most=10**8)

    def _sizes(self, n_units: int | None) -> list[int]:
        if (n_units := n_units or self.n_units) is None:
            raise TypeError("n_units is needed: write ClusterCount(n_clusters, n_units)")
        k = integer("n_clusters", self.n_clusters, at_most=int(n_units))
        return [(int(n_units) + i) // k for i in range(k)]

    def _distance(self, n_units: int) -> _core.Distance:
        return _core.Distance.count(int(self.n_clusters))


@dataclass(frozen=True, repr=False)
class ClusterSizes(SizesGuess, name="cluster_sizes"):
    """A centre that is a list of cluster sizes; the distance is the share of units to move."""

    sizes: Sequence[int]

    def __post_init__(self) -> None:
        self._sizes(None)

    def _sizes(self, n_units: int | None) -> list[int]:
        if np.ndim(self.sizes) != 1 or not len(self.sizes):
            raise TypeError(f"sizes must list the clusters' sizes, not {self.sizes!r}")
        sizes = sorted(
            (integer("sizes", size, at_least=1, at_most=10**8) for size in self.sizes), reverse=True
        )
        if n_units not in (None, sum(sizes)):
            raise ValueError(f"sizes add up to {sum(sizes)}, but there are {n_units} units")
        return sizes

    def _distance(self, n_units: int) -> _core.Distance:
        return _core.Distance.sizes(self._sizes(n_units))


def own_domain(center: Any, n_units: int | None) -> Domain:
    if isinstance(center, SizesGuess):
        return Domain(pd.RangeIndex(sum(center._sizes(n_units))))
    return Center(center).domain(n_units)


def domain_for(center: Any, partition: Partition) -> Domain:
    """The partition's units; one without names follows the centre's order."""
    if partition.is_named or center is None or isinstance(center, SizesGuess):
        return Domain(partition.units)
    units = Center(center).units
    if len(units) != len(partition):
        raise ValueError(f"partition has {len(partition)} units but center has {len(units)}")
    return Domain(units)
