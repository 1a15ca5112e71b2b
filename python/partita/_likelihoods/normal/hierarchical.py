"""The normal model of the informed-partition paper."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing, number
from partita._base.memory import require_memory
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
from partita._likelihoods.laws.base import Independent, JointLaw, Normals, normal_log_density
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.misfit import TOO_TIGHT, of_normals


@dataclass(frozen=True, repr=False)
class HierarchicalGaussian(Likelihood):
    """y ~ N(μ, σ²) in a cluster, with σ ~ U(0, `sigma_max`), μ ~ N(θ, τ²) and τ ~ U(0, `tau_max`).

    At one time θ ~ N(`mean`, `mean_variance`): model (24). Over several, each time has its own θ
    and τ, with θ ~ N(φ, λ²), φ ~ N(`mean`, `mean_variance`) and λ ~ U(0, `lambda_max`): model (26).
    What is left out follows the data's scale.

    Tied values would make the posterior of σ improper at 0, so σ stays above `sigma_min`: by
    default the rounding error that ties reveal, and otherwise next to nothing.

    With `autoregressive`, each response after the first time also has the term ρ × (the unit's
    previous response − `mean`), with ρ ~ U(−1, 1) recorded as `autocorrelation`. Clusters then
    group the units by what is left. The later times share one τ, and their default `sigma_max`
    follows the scale of the changes.
    """

    sigma_max: float | None = None
    tau_max: float | None = None
    lambda_max: float | None = None
    mean: float | None = None
    mean_variance: float | None = None
    sigma_min: float | None = None
    autoregressive: bool = False
    _later = ("autoregressive",)
    _conjugate = False

    def __post_init__(self) -> None:
        for name in ("sigma_max", "tau_max", "lambda_max", "mean_variance", "sigma_min"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), at_least=1e-100, at_most=1e100)
        if self.mean is not None:
            number("mean", self.mean, at_least=-1e100, at_most=1e100)
        if not isinstance(self.autoregressive, bool | np.bool_):
            raise TypeError(f"autoregressive must be True or False, not {self.autoregressive!r}")

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        require_one_column(layers, self)
        return (_BoundAutoregressive if self.autoregressive else _BoundHierarchical)(self, layers)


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

    @property
    def features(self) -> frozenset[str]:
        has_form = all(np.diff(layer.starts).max() <= 1 for layer in self.layers)
        return frozenset(["predictive_form"] if has_form else [])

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

    def _sigma_range(self, components: Components) -> tuple[float, float]:
        return self.settings["sigma_min"], self.settings["sigma_max"]

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        return {
            "mean": rng.normal(components.parameter("theta"), components.parameter("tau"))[0],
            "sigma": rng.uniform(*self._sigma_range(components), len(components)),
        }

    def prior_law(self, components: Components, rows: Rows) -> JointLaw:
        return Independent([self._unseen(components)])

    def _unseen(self, components: Components) -> Normals:
        nodes, weights = np.polynomial.legendre.leggauss(8)
        sigmas = np.interp(nodes, [-1, 1], self._sigma_range(components))
        variances = sigmas**2 + components.parameter("tau")[..., None] ** 2
        return Normals(components.parameter("theta"), variances, weights / 2)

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


def _by_time_and_unit(layers: Sequence[Observations]) -> Floats:
    if len(layers) < 2:
        raise ValueError("autoregressive=True needs two or more times; give time= and unit=")
    require_memory(48.0 * len(layers) * layers[0].n_units, "the panel", "Leave out units or times.")
    values = np.full((len(layers), layers[0].n_units), np.nan)
    for time, layer in enumerate(layers):
        if (repeated := np.bincount(layer.unit, minlength=layer.n_units) > 1).any():
            table = layer.source
            raise ValueError(
                "autoregressive=True needs one response for each unit and time, but units "
                f"{listing(table.units[repeated])} have several at "
                f"{table.frame[table.roles.time].iloc[layer.rows[0]]}; average them first"
            )
        values[time, layer.unit] = layer.numbers[:, 0]
    return values


class _BoundAutoregressive(_BoundHierarchical):
    features: frozenset[str] = frozenset()

    def __init__(self, model: HierarchicalGaussian, layers: Sequence[Observations]) -> None:
        super().__init__(model, layers)
        self._values = _by_time_and_unit(self.layers)
        #: Cells up to a unit's last response. Those that are missing are sampled, in this order.
        self._is_reached = np.logical_or.accumulate(~np.isnan(self._values[::-1]))[::-1]
        is_gap = self._is_reached & np.isnan(self._values)
        self._gap_places = np.where(is_gap, is_gap.cumsum().reshape(is_gap.shape) - 1, -1)
        self.extra_bytes = 24 + 8 * math.ceil(is_gap.sum() / len(layers))
        changes = np.diff(self._values, axis=0)
        changes, scale = changes[~np.isnan(changes)], float(self.scale[0])
        spread = float(changes.std()) if len(changes) > 1 else 0.0
        # Room for clusters of volatile units, which would otherwise each inflate τ.
        usual = min(2 * spread, scale / 2) if spread > 1e-5 * scale else scale / 2
        self.settings["later_sigma_max"] = model.sigma_max or max(
            usual, 2 * self.settings["sigma_min"]
        )

    def native(self, threads: int) -> _core.Likelihood:
        location, scale = self.location[0], self.scale[0]
        used = {name: value / scale for name, value in self.settings.items()}
        rest = [used["tau_max"], used["lambda_max"], used["mean"] - location / scale]
        bounds = [
            [used["sigma_min"], used[name], *rest, used["mean_variance"] / scale]
            for name in ("sigma_max", "later_sigma_max")
        ]
        return _core.Likelihood.autoregressive((self._values - location) / scale, bounds)

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        own = {"autocorrelation": Variable((), columns["autocorrelation"][:, 0, 0])}
        if "filled" in columns:
            own["_filled"] = Variable(
                ("_gap",), self.location + self.scale * columns["filled"][:, 0]
            )
        rest = {n: v for n, v in columns.items() if n not in ("autocorrelation", "filled")}
        return super().decode_draws(rest, times) | own

    def _response(self, draws: TimeSlice, time: int) -> tuple[Floats, Floats]:
        """Its mean and variance by draw and unit: as observed, as sampled, or carried forward."""
        shape = (len(draws.draws), self._values.shape[1])
        mean, variance = np.zeros((2, *shape))
        rho = draws.parameter("autocorrelation")[:, None]
        complete = np.flatnonzero(self._is_reached[: time + 1].all(axis=1))
        for step in range(complete[-1] if len(complete) else 0, time + 1):
            is_reached, places = self._is_reached[step], self._gap_places[step]
            if not is_reached.all():
                then, kept = replace(draws, time=step), rho * (step > 0)
                mean = then.per_unit("mean") + kept * (mean - self.settings["mean"])
                variance = then.per_unit("sigma") ** 2 + kept**2 * variance
            mean[:, is_reached], variance[:, is_reached] = self._values[step, is_reached], 0
            if (places >= 0).any():
                mean[:, places >= 0] = draws.parameter("_filled")[:, places[places >= 0]]
        return mean, variance

    def _carried(self, draws: TimeSlice) -> tuple[Floats, Floats]:
        """What the previous response adds to the mean and the variance, by draw and unit. A last
        column is for a new unit, whose past is taken to be as spread as the fitted units'."""
        if draws.time == 0:
            nothing = np.zeros((len(draws.draws), self._values.shape[1] + 1))
            return nothing, nothing
        mean, variance = self._response(draws, draws.time - 1)
        variance = np.column_stack([variance, variance.mean(axis=1) + mean.var(axis=1)])
        mean = np.column_stack([mean, mean.mean(axis=1)])
        rho = draws.parameter("autocorrelation")[:, None]
        return rho * (mean - self.settings["mean"]), rho**2 * variance

    def _carried_to(self, components: Components, rows: Rows) -> tuple[Floats, Floats]:
        if "carried" not in components.cache:
            components.cache["carried"] = self._carried(components.draws)
        mean, variance = components.cache["carried"]
        places = (components.draw, rows.units[:, None])
        return mean[places], variance[places]

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        return normal_log_density(
            layer.numbers[:, 0],
            draws.per_unit("mean", layer.unit) + self._carried(draws)[0][:, layer.unit],
            draws.per_unit("sigma", layer.unit) ** 2,
        )

    def law(self, components: Components, rows: Rows) -> JointLaw:
        mean, variance = self._carried_to(components, rows)
        return Independent(
            [Normals.single(components["mean"] + mean, components["sigma"] ** 2 + variance)]
        )

    def _sigma_range(self, components: Components) -> tuple[float, float]:
        name = "later_sigma_max" if components.draws.time else "sigma_max"
        return self.settings["sigma_min"], self.settings[name]

    def prior_law(self, components: Components, rows: Rows) -> JointLaw:
        own, (mean, variance) = self._unseen(components), self._carried_to(components, rows)
        return Independent(
            [Normals(own.center + mean, own.variances + variance[..., None], own.weights)]
        )
