"""The normal model of the informed-partition paper."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import number
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import (
    BoundLikelihood,
    Likelihood,
    Parameters,
    require_one_column,
)
from partita._likelihoods.laws import Independent, JointLaw, Normals, normal_log_density
from partita._likelihoods.misfit import TOO_TIGHT, of_normals
from partita._likelihoods.predictive import Components, Rows


@dataclass(frozen=True, repr=False)
class HierarchicalGaussian(Likelihood):
    """y ~ N(μ, σ²) in a cluster, with σ ~ U(0, `sigma_max`), μ ~ N(θ, τ²) and τ ~ U(0, `tau_max`).

    At one time θ ~ N(`mean`, `mean_variance`): model (24). Over several, each time has its own θ
    and τ, with θ ~ N(φ, λ²), φ ~ N(`mean`, `mean_variance`) and λ ~ U(0, `lambda_max`): model (26).
    What is left out follows the data's scale.

    Tied values would make the posterior of σ improper at 0, so σ stays above `sigma_min`: by
    default the rounding error that ties reveal, and otherwise next to nothing.
    """

    sigma_max: float | None = None
    tau_max: float | None = None
    lambda_max: float | None = None
    mean: float | None = None
    mean_variance: float | None = None
    sigma_min: float | None = None
    _conjugate = False

    def __post_init__(self) -> None:
        for name in ("sigma_max", "tau_max", "lambda_max", "mean_variance", "sigma_min"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), at_least=1e-100, at_most=1e100)
        if self.mean is not None:
            number("mean", self.mean, at_least=-1e100, at_most=1e100)

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        require_one_column(layers, self)
        return _BoundHierarchical(self, layers)


class _BoundHierarchical(BoundLikelihood):
    extra_bytes = 16
    if_alone = TOO_TIGHT

    def __init__(self, model: HierarchicalGaussian, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        self.location, self.scale = hyper.location_and_scale(self.pooled())
        location, scale = float(self.location[0]), float(self.scale[0])
        self._follows_scale = model.sigma_max is None
        sigma_max = model.sigma_max or scale / 2
        steps = np.concatenate([np.diff(np.sort(layer.numbers[:, 0])) for layer in self.layers])
        rounding = (
            steps[steps > 0].min(initial=scale) / math.sqrt(12) if (steps == 0).any() else 0.0
        )
        sigma_min = model.sigma_min or min(
            max(rounding, 1e-6 * min(sigma_max, scale)), sigma_max / 2
        )
        self.settings = {
            "sigma_max": sigma_max,
            "tau_max": model.tau_max or 10 * scale,
            "lambda_max": model.lambda_max or 2 * scale,
            "mean": location if model.mean is None else model.mean,
            "mean_variance": model.mean_variance or 4 * scale**2,
            "sigma_min": number("sigma_min", sigma_min, below=sigma_max),
        }

    @property
    def n_parameters(self) -> int:
        return 2

    def misfits(self) -> Iterator[str]:
        return of_normals("HierarchicalGaussian", self.columns, self.pooled(), self._follows_scale)

    def native(self, threads: int) -> _core.Likelihood:
        location, scale = self.location[0], self.scale[0]
        used = {name: value / scale for name, value in self.settings.items()}
        times = [hyper.moments(layer, self.location, self.scale)[:, 0] for layer in self.layers]
        mean = (self.settings["mean"] - location) / scale
        sigmas = (used["sigma_min"], used["sigma_max"])
        return _core.Likelihood.hierarchical(
            times, sigmas, used["tau_max"], used["lambda_max"], mean, used["mean_variance"] / scale
        )

    def log_constant(self) -> float:
        return -0.5 * float(self.value_counts() @ np.log(2 * np.pi * self.scale**2))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        return {
            "mean": Variable((), self.location + self.scale * raw[:, 0]),
            "sigma": Variable((), self.scale * raw[:, 1]),
        }

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        scaled = {
            name: self.scale * values[..., 0] + self.location * (name in ("theta", "phi"))
            for name, values in columns.items()
        }
        return {
            name: Variable(("time",), values)
            if name in ("theta", "tau")
            else Variable((), values[:, 0])
            for name, values in scaled.items()
        }

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        return normal_log_density(
            layer.numbers[:, 0],
            draws.per_unit("mean", layer.unit),
            draws.per_unit("sigma", layer.unit) ** 2,
        )

    def law(self, components: Components, rows: Rows) -> JointLaw:
        return Independent([Normals.single(components["mean"], components["sigma"] ** 2)])

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        used = self.settings
        return {
            "mean": rng.normal(components.parameter("theta"), components.parameter("tau"))[0],
            "sigma": rng.uniform(used["sigma_min"], used["sigma_max"], len(components)),
        }

    def prior_law(self, components: Components, rows: Rows) -> JointLaw:
        nodes, weights = np.polynomial.legendre.leggauss(8)
        sigmas = np.interp(nodes, [-1, 1], [self.settings["sigma_min"], self.settings["sigma_max"]])
        variances = sigmas**2 + components.parameter("tau")[..., None] ** 2
        return Independent([Normals(components.parameter("theta"), variances, weights / 2)])

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        used, n_units = self.settings, len(labels)
        theta = rng.normal(used["mean"], np.sqrt(used["mean_variance"]))
        tau = rng.uniform(0, used["tau_max"])
        return {
            "mean": rng.normal(theta, tau, n_units)[labels],
            "sigma": rng.uniform(used["sigma_min"], used["sigma_max"], n_units)[labels],
            "theta": np.full(n_units, theta),
            "tau": np.full(n_units, tau),
        }

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        return rng.normal(parameters["mean"], parameters["sigma"])
