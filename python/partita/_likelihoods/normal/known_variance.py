"""Normal columns whose variance is known."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import (
    Likelihood,
    Parameters,
)
from partita._likelihoods.conjugate import BoundConjugate
from partita._likelihoods.laws.base import (
    Independent,
    IndependentNormals,
    JointLaw,
    Normals,
    normal_log_density,
)
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.misfit import TOO_TIGHT, of_normals


@dataclass(frozen=True, repr=False)
class KnownVarianceGaussian(Likelihood):
    """For each column, y ~ N(μ, `variance`) and μ ~ N(`mean`, `mean_variance`).

    Each is a number or one per column; left out, they follow the data's scale.
    """

    variance: Any = None
    mean: Any = None
    mean_variance: Any = None

    def __post_init__(self) -> None:
        hyper.check("variance", self.variance, positive=True)
        hyper.check("mean", self.mean)
        hyper.check("mean_variance", self.mean_variance, positive=True)

    def _bind(self, layers: Sequence[Observations]) -> BoundConjugate:
        return _BoundKnownVariance(self, layers)


class _BoundKnownVariance(BoundConjugate):
    if_alone = TOO_TIGHT

    def __init__(self, model: KnownVarianceGaussian, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        self.location, scale = hyper.location_and_scale(self.pooled())
        self._follows_scale = model.variance is None
        self.variance = hyper.per_column(
            "variance", model.variance, self.columns, hyper.within_share(len(scale))[0] * scale**2
        )
        self.mean = hyper.per_column("mean", model.mean, self.columns, self.location)
        self.mean_variance = hyper.per_column(
            "mean_variance", model.mean_variance, self.columns, scale**2
        )
        self.settings = {
            name: self.by_column(getattr(self, name))
            for name in ("variance", "mean", "mean_variance")
        }

    def misfits(self) -> Iterator[str]:
        return of_normals("KnownVarianceGaussian", self.columns, self.pooled(), self._follows_scale)

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        deviation = np.sqrt(self.variance)
        units = hyper.moments(layer, self.location, deviation)
        units[..., 2] = units[..., 1] ** 2 / np.maximum(units[..., 0], 1)
        priors = np.stack(
            [(self.mean - self.location) / deviation, self.mean_variance / self.variance], axis=1
        )
        return _core.Family.named(
            "known_variance",
            layer.n_units,
            units=units.reshape(layer.n_units, -1),
            priors=priors.tolist(),
        )

    def log_constant(self) -> float:
        deviation, scatter = np.sqrt(self.variance), 0.0
        for layer in self.layers:
            counts, sums, squares = hyper.moments(layer, self.location, deviation).T
            scatter += (squares - sums**2 / np.maximum(counts, 1)).sum()
        return -0.5 * float(scatter + self.value_counts() @ np.log(2 * np.pi * self.variance))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        return {"mean": Variable(("response",), self.location + np.sqrt(self.variance) * raw)}

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        return np.asarray(
            np.nansum(
                normal_log_density(
                    layer.numbers, draws.per_unit("mean", layer.unit), self.variance
                ),
                axis=2,
            )
        )

    def law(self, components: Components, rows: Rows) -> JointLaw:
        kept = components.cache.setdefault(self, {})
        return IndependentNormals(components["mean"], self.variance[None, None], kept)

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        shape = (len(components), len(self.columns))
        return {"mean": rng.normal(self.mean, np.sqrt(self.mean_variance), shape)}

    def prior_law(self, components: Components, rows: Rows) -> JointLaw:
        return Independent(list(map(Normals.single, self.mean, self.variance + self.mean_variance)))

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        shape = (len(labels), len(self.columns))
        return {"mean": rng.normal(self.mean, np.sqrt(self.mean_variance), shape)[labels]}

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        return rng.normal(parameters["mean"], np.sqrt(self.variance))
