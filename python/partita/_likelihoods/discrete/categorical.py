"""Categories whose probabilities have Dirichlet priors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.names import name_index
from partita._base.trace import TimeSlice
from partita._base.typing import Flags, Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import level_codes, levels_of
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters
from partita._likelihoods.conjugate import BoundConjugate
from partita._likelihoods.laws.base import Independent, JointLaw, log_gamma_draws, log_sum
from partita._likelihoods.laws.discrete import CategoryLaw
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.relevance import switches


@dataclass(frozen=True, repr=False)
class Categorical(Likelihood):
    """For each column, categories with probabilities ~ Dirichlet(`concentration`).

    `concentration` is a number for every category, or one per category. The categories are
    those that occur, unless `categories` lists them, for all columns or in a dict by column.
    """

    concentration: Any = 1.0
    categories: Any = None

    def __post_init__(self) -> None:
        hyper.check("concentration", self.concentration, positive=True)
        check_categories(self.categories)

    def _bind(self, layers: Sequence[Observations]) -> BoundConjugate:
        levels = read_levels(self.categories, layers)
        return _BoundCategorical(layers, levels, self.concentration, names_columns=False)


def read_levels(categories: Any, layers: Sequence[Observations]) -> dict[Any, list[Any]]:
    """By column: those that `categories` lists, or else those that occur."""
    levels: dict[Any, list[Any]] = {}
    for name, column in pd.concat([layer.response for layer in layers]).items():
        given = categories.get(name) if isinstance(categories, Mapping) else categories
        levels[name] = own = (
            levels_of(column) if given is None else name_index(given, "categories").tolist()
        )
        if given is None and any(isinstance(level, float) for level in own) and len(own) > 20:
            raise ValueError(
                f"column {name!r} has {len(own)} distinct fractions, "
                "so it does not look categorical; use Gaussian, or list the categories"
            )
    return levels


def check_categories(categories: Any) -> None:
    if categories is not None and (
        isinstance(categories, str) or not hasattr(categories, "__len__")
    ):
        raise TypeError(
            f"categories must be a list, or a dict of lists by column, not {categories!r}"
        )


class BoundLevels(BoundLikelihood):
    """Its clusters have a `probability` for each level of each factor. By default the factors are
    the columns."""

    def __init__(
        self, layers: Sequence[Observations], levels: dict[Any, list[Any]], names_columns: bool
    ) -> None:
        """With `names_columns`, a category's label names its column even if there is no other."""
        super().__init__(layers)
        self.levels = levels
        labels = [
            f"{name}={level}" if names_columns or len(self.columns) > 1 else level
            for name, own in levels.items()
            for level in own
        ]
        self.coords["category"] = pd.Index(labels, tupleize_cols=False)
        for layer in self.layers:
            self._level_codes(layer.response)

    def _level_codes(self, responses: pd.DataFrame) -> Integers:
        """By row and factor; -1 where missing."""
        return np.stack(
            [level_codes(responses[name], own) for name, own in self.levels.items()], axis=1
        )

    def _codes(self, layer: Observations) -> Integers:
        """Levels numbered through all factors; -1 where missing."""
        codes = self._level_codes(layer.response)
        return np.where(codes < 0, -1, codes + np.cumsum([0, *map(len, self.levels.values())])[:-1])

    def log_constant(self) -> float:
        return 0.0

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        codes = self._codes(layer)
        chances = np.take_along_axis(draws.per_unit("probability", layer.unit), codes[None], axis=2)
        return np.asarray(np.log(np.where(codes < 0, 1, chances)).sum(axis=2))

    def encode(self, responses: pd.DataFrame) -> Floats:
        codes = self._level_codes(responses)
        return np.where(codes < 0, np.nan, codes)

    def categories(self, column: int) -> list[Any]:
        return self.levels[self.columns[column]]

    def by_factor(self, chances: Floats) -> list[Floats]:
        return np.split(
            chances, np.cumsum([len(own) for own in self.levels.values()])[:-1], axis=-1
        )

    def law(self, components: Components, rows: Rows) -> JointLaw:
        return Independent(list(map(CategoryLaw, self.by_factor(components["probability"]))))

    def _where_on(self, components: Components, is_on: Flags, drawn: Floats) -> Parameters:
        """A factor that is off keeps the probabilities that the draw has."""
        is_on = is_on.repeat([len(own) for own in self.levels.values()], axis=1)
        shared = components.draws.per_unit("probability", [0])[components.draw[0], 0]
        return {"probability": np.where(is_on, drawn, shared)}

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        (levels,) = self.levels.values()
        return np.array(levels)[rng.multinomial(1, parameters["probability"]).argmax(axis=1)]


class _BoundCategorical(BoundLevels, BoundConjugate):
    def __init__(
        self,
        layers: Sequence[Observations],
        levels: dict[Any, list[Any]],
        concentration: Any = None,
        names_columns: bool = True,
    ) -> None:
        super().__init__(layers, levels, names_columns)
        self.concentrations = [
            hyper.per_column("concentration", concentration, own, 1.0).tolist()
            for own in levels.values()
        ]
        self.settings = {
            "concentration": 1.0 if concentration is None else concentration,
            "categories": levels,
        }

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        codes = self._codes(layer)
        starts = np.append(0, (codes >= 0).sum(axis=1).cumsum())[layer.starts].astype(np.uintp)
        return _core.Family.named(
            "categorical",
            layer.n_units,
            levels=codes[codes >= 0].astype(np.uint32),
            starts=starts,
            concentrations=self.concentrations,
        )

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        return {"probability": Variable(("category",), np.exp(raw))}

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        logs = [
            log_gamma_draws(np.tile(shapes, (len(components), 1)), rng)
            for shapes in self.concentrations
        ]
        return {"probability": np.hstack([np.exp(own - log_sum(own)[:, None]) for own in logs])}

    def prior_law(self, components: Components, rows: Rows) -> JointLaw | None:
        means = (np.divide(shapes, sum(shapes)) for shapes in self.concentrations)
        return Independent([CategoryLaw(mean[None, None]) for mean in means])

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        (concentrations,) = self.concentrations
        return {"probability": rng.dirichlet(concentrations, len(labels))[labels]}


class BoundSelective(_BoundCategorical):
    """A factor may have the same probabilities in all clusters."""

    #: What the names of its switches end with.
    _kind = "category"

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        columns = []
        for codes, shapes in zip(
            self._level_codes(layer.response).T, self.concentrations, strict=True
        ):
            starts = np.append(0, (codes >= 0).cumsum())[layer.starts].astype(np.uintp)
            columns.append((codes[codes >= 0].astype(np.uint32), starts, shapes))
        return _core.Family.named("selective_categorical", layer.n_units, columns=columns)

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        return switches(self._kind, columns, times)

    def _factors_on(self, components: Components) -> Flags:
        return np.asarray(components.parameter(f"_on_{self._kind}")[0])

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        drawn = super().prior_clusters(components, rng)["probability"]
        return self._where_on(components, self._factors_on(components), drawn)

    def prior_law(self, components: Components, rows: Rows) -> JointLaw | None:
        return None
