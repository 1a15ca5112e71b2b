"""Categories that have an order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import is_numeric
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters
from partita._likelihoods.discrete.categorical import BoundLevels, check_categories, read_levels
from partita._likelihoods.guides import guides
from partita._likelihoods.laws.predictive import Components
from partita._likelihoods.normal.known_variance import KnownVarianceGaussian
from partita._likelihoods.relevance import switches

#: The standard deviations of the priors of a location and of a cutpoint, in log odds.
LOCATION_SD, CUTPOINT_SD = 2.0, 4.0


@dataclass(frozen=True, repr=False)
class Ordinal(Likelihood):
    """For each column, ordered categories under proportional odds.

    The log odds of an answer up to a category are that category's cutpoint less the cluster's
    location. Locations are N(0, 2²), and all clusters share the cutpoints, which are sorted draws
    from N(0, 4²). The order is that of an ordered categorical or of numbers, unless `categories`
    lists them from lowest to highest, for all columns or in a dict by column.
    """

    categories: Any = None
    _conjugate = False
    _features = ("laplace",)

    def __post_init__(self) -> None:
        check_categories(self.categories)

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        return BoundOrdinal(layers, self.categories)


def _require_order(column: pd.Series[Any]) -> None:
    if not (getattr(column.dtype, "ordered", False) or is_numeric(column) or column.nunique() < 3):
        raise ValueError(
            f"column {column.name!r} has the categories {listing(column.dropna().unique())}, but "
            "no order. Give it one with pandas.Categorical(values, categories, ordered=True)."
        )


def _chances(cutpoints: Floats, locations: Floats) -> Floats:
    below = 0.5 + 0.5 * np.tanh((cutpoints - locations[:, None]) / 2)
    return np.diff(below, prepend=0, append=1)


class BoundOrdinal(BoundLevels):
    """With `is_selective`, a column may have one location for all clusters."""

    def __init__(
        self, layers: Sequence[Observations], categories: Any = None, is_selective: bool = False
    ) -> None:
        for name, column in pd.concat([layer.response for layer in layers]).items():
            if (categories.get(name) if isinstance(categories, Mapping) else categories) is None:
                _require_order(column)
        super().__init__(layers, read_levels(categories, layers), is_selective)
        self._is_selective = is_selective
        self.extra_bytes = 8 * self.n_parameters
        self.settings = {"categories": self.levels}

    @property
    def features(self) -> frozenset[str]:
        return frozenset({"blocks"})

    @property
    def n_parameters(self) -> int:
        return sum(map(len, self.levels.values()))

    def native(self, threads: int) -> _core.Likelihood:
        codes, sizes = (
            [self.encode(layer.response) for layer in self.layers],
            list(map(len, self.levels.values())),
        )
        spreads = np.nanstd(np.concatenate(codes), axis=0) + 0.1
        advice = guides(KnownVarianceGaussian(0.6), self.layers, [own / spreads for own in codes])
        return _core.Likelihood.sequence(
            [
                _core.ordinal(
                    [(layer.complete(own[:, [j]]), size) for j, size in enumerate(sizes)],
                    (LOCATION_SD**2, CUTPOINT_SD**2),
                    self._is_selective,
                    guide,
                )
                for layer, own, guide in zip(self.layers, codes, advice, strict=True)
            ]
        )

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        return {"probability": Variable(("category",), raw)}

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        variables = {"_cutpoints": Variable(("time", "_cutpoint"), columns["cutpoints"])}
        return variables | (switches("ordinal", columns, times) if self._is_selective else {})

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        ends = np.cumsum([len(own) - 1 for own in self.levels.values()])
        by_column = np.split(components.parameter("_cutpoints")[0], ends[:-1], axis=1)
        drawn = np.hstack(
            [_chances(own, rng.normal(0, LOCATION_SD, len(own))) for own in by_column]
        )
        if self._is_selective:
            return self._where_on(components, components.parameter("_on_ordinal")[0], drawn)
        return {"probability": drawn}

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        (levels,) = self.levels.values()
        cutpoints = np.sort(rng.normal(0, CUTPOINT_SD, len(levels) - 1))
        return {"probability": _chances(cutpoints, rng.normal(0, LOCATION_SD, len(labels)))[labels]}
