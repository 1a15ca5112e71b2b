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
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import level_codes, levels_of
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import Likelihood, Parameters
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
        if self.categories is not None and (
            isinstance(self.categories, str) or not hasattr(self.categories, "__len__")
        ):
            raise TypeError(
                f"categories must be a list, or a dict of lists by column, not {self.categories!r}"
            )

    def _bind(self, layers: Sequence[Observations]) -> BoundConjugate:
        return _BoundCategorical(self, layers)


class _BoundCategorical(BoundConjugate):
    #: Whether a category's label has its column's name even when there is one column.
    _names_columns = False

    def __init__(self, model: Categorical, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        self.levels: dict[Any, list[Any]] = {}
        for name, column in pd.concat([layer.response for layer in self.layers]).items():
            given = (
                model.categories.get(name)
                if isinstance(model.categories, Mapping)
                else model.categories
            )
            self.levels[name] = (
                levels_of(column) if given is None else name_index(given, "categories").tolist()
            )
            if (
                given is None
                and any(isinstance(level, float) for level in self.levels[name])
                and len(self.levels[name]) > 20
            ):
                raise ValueError(
                    f"column {name!r} has {len(self.levels[name])} distinct fractions, "
                    "so it does not look categorical; use Gaussian, or list the categories"
                )
        self.concentrations = [
            hyper.per_column("concentration", model.concentration, levels, 1.0).tolist()
            for levels in self.levels.values()
        ]
        labels = [
            f"{name}={level}" if self._names_columns or len(self.columns) > 1 else level
            for name, levels in self.levels.items()
            for level in levels
        ]
        self.coords["category"] = pd.Index(labels, tupleize_cols=False)
        self.settings = {
            "concentration": 1.0 if model.concentration is None else model.concentration,
            "categories": self.levels,
        }
        for layer in self.layers:
            self._codes(layer)

    def _codes(self, layer: Observations) -> Integers:
        """Levels numbered through all columns; -1 where missing."""
        codes = np.stack(
            [level_codes(layer.response[name], levels) for name, levels in self.levels.items()],
            axis=1,
        )
        return np.where(codes < 0, -1, codes + np.cumsum([0, *map(len, self.levels.values())])[:-1])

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

    def log_constant(self) -> float:
        return 0.0

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        return {"probability": Variable(("category",), np.exp(raw))}

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        codes = self._codes(layer)
        chances = np.take_along_axis(draws.per_unit("probability", layer.unit), codes[None], axis=2)
        return np.asarray(np.log(np.where(codes < 0, 1, chances)).sum(axis=2))

    def encode(self, responses: pd.DataFrame) -> Floats:
        codes = [level_codes(responses[name], levels) for name, levels in self.levels.items()]
        return np.where(np.less(codes, 0), np.nan, codes).T

    def categories(self, column: int) -> list[Any]:
        return self.levels[self.columns[column]]

    def law(self, components: Components, rows: Rows) -> JointLaw:
        ends = np.cumsum([len(levels) for levels in self.levels.values()])
        by_column = np.split(components["probability"], ends[:-1], axis=-1)
        return Independent(list(map(CategoryLaw, by_column)))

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

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        (levels,) = self.levels.values()
        return np.array(levels)[rng.multinomial(1, parameters["probability"]).argmax(axis=1)]


class BoundSelective(_BoundCategorical):
    """A column may have the same probabilities in all clusters."""

    _names_columns = True

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        columns = []
        for (name, levels), shapes in zip(self.levels.items(), self.concentrations, strict=True):
            codes = level_codes(layer.response[name], levels)
            starts = np.append(0, (codes >= 0).cumsum())[layer.starts].astype(np.uintp)
            columns.append((codes[codes >= 0].astype(np.uint32), starts, shapes))
        return _core.Family.named("selective_categorical", layer.n_units, columns=columns)

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        return switches("category", columns, times)

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        widths = [len(levels) for levels in self.levels.values()]
        is_on = components.parameter("_on_category")[0].repeat(widths, axis=1)
        shared = components.draws.per_unit("probability", [0])[components.draw[0], 0]
        drawn = super().prior_clusters(components, rng)["probability"]
        return {"probability": np.where(is_on, drawn, shared)}

    def prior_law(self, components: Components, rows: Rows) -> JointLaw | None:
        return None
