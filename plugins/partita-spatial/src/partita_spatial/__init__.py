"""A product partition prior that favours compact clusters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, lgamma, log
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

import partita


@dataclass(frozen=True, eq=False)
class SpatialCohesion:
    """A cluster weighs `mass` × (size − 1)! × exp(−`decay` × Σ distance to its centroid).

    `places` has a row of coordinates for each unit: a DataFrame by name, or an array in the fit's
    order. No two units of a cluster are farther apart than `max_diameter`.
    """

    places: Any
    mass: float = 1.0
    decay: float = 1.0
    max_diameter: float = inf

    def __post_init__(self) -> None:
        if not (0 < self.mass < inf and 0 <= self.decay < inf and self.max_diameter >= 0):
            raise ValueError("mass must be positive, and decay and max_diameter at least 0")
        if not np.isfinite(self._points).all():
            raise ValueError("places must have no missing or infinite coordinates")

    @cached_property
    def _points(self) -> NDArray[np.float64]:
        return np.asarray(self.places, float).reshape(len(self.places), -1)

    def for_units(self, units: pd.Index[Any]) -> Self:
        if not isinstance(self.places, pd.DataFrame | pd.Series):
            if len(self.places) != len(units):
                raise ValueError(f"places has {len(self.places)} rows for {len(units)} units")
            return self
        if not self.places.index.is_unique:
            raise ValueError("places must have one row for each unit, but repeats some")
        if len(missing := units.difference(self.places.index)):
            raise ValueError(f"places has no row for the units {missing[:5].tolist()}")
        return replace(self, places=self.places.loc[units])

    def log_cohesion(self, members: NDArray[np.int64]) -> float:
        points, size = self._points[members], len(members)
        if self.max_diameter < inf and size > 1 and pdist(points).max() > self.max_diameter:
            return -inf
        gaps = points - points.sum(axis=0) / size
        spread = float(np.sqrt((gaps * gaps).sum(axis=1)).sum())
        return log(self.mass) + lgamma(size) - self.decay * spread


@partita.hookimpl
def partita_priors() -> dict[str, type]:
    return {"spatial_cohesion": SpatialCohesion}
