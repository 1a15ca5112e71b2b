"""Normal columns that are independent within a cluster."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import number
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._components.hyperpriors import Gamma, Normal
from partita._data import Observations
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import (
    BoundLikelihood,
    Likelihood,
    Parameters,
    require_one_column,
)
from partita._likelihoods.conjugate import BoundConjugate
from partita._likelihoods.laws.base import (
    Independent,
    IndependentNormals,
    JointLaw,
    Normals,
    normal_log_density,
    positive_gamma,
)
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.misfit import TOO_TIGHT, of_normals
from partita._likelihoods.normal.linear import BoundLinear, LinearRegression
from partita._likelihoods.persistent import BoundPersistent, Link, check_persistent


@dataclass(frozen=True, repr=False)
class Gaussian(Likelihood):
    """Normal measurements, with each cluster's own mean and variance in each column.

    σ² ~ inverse-gamma(`shape`, `rate`) and μ ~ N(`mean`, σ² / `kappa`). What is left out follows
    the data's scale.

    Parameters
    ----------
    mean, kappa : optional
        Numbers, or one per column. For one column, `kappa` may be a `Gamma` and `mean` a `Normal`,
        whose variance is then divided by kappa, as in Park and Dunson.
    shape, rate : optional
        `rate` may have one value per column.
    persistent : bool
        With times, whether a cluster's level carries over from the time before, with a learnt
        drift. All clusters then share one variance.

    Examples
    --------
    >>> import partita
    >>> table = partita.datasets.galaxies()
    >>> likelihood = partita.Gaussian()
    >>> fit = partita.Model("dirichlet_process", likelihood).fit(table, y="velocity", seed=1)
    >>> fit.clusters()["parameter"].unique().tolist()
    ['mean', 'variance']
    """

    mean: Any = None
    kappa: Any = None
    shape: float | None = None
    rate: Any = None
    persistent: bool = False
    _later = ("persistent",)

    @property
    def _conjugate(self) -> bool:  # type: ignore[override]
        return not self.persistent

    def __post_init__(self) -> None:
        check_persistent(self, "mean", "kappa", "shape", "rate")
        hyper.check("mean", self.mean.mean if isinstance(self.mean, Normal) else self.mean)
        hyper.check("kappa", None if isinstance(self.kappa, Gamma) else self.kappa, positive=True)
        hyper.check("rate", self.rate, positive=True)
        if self.shape is not None:
            number("shape", self.shape, at_least=1e-6, at_most=1e9)

    @property
    def _has_hyperpriors(self) -> bool:
        return isinstance(self.mean, Normal) or isinstance(self.kappa, Gamma)

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        if self.persistent:
            return _BoundGaussian(self, layers).persistent()
        if self._has_hyperpriors:
            require_one_column(layers, self)
            return _BoundWithHyperpriors(self, layers)
        return _BoundGaussian(self, layers)


class _BoundGaussian(BoundConjugate):
    if_alone = TOO_TIGHT

    def __init__(self, model: Gaussian, layers: Sequence[Observations]) -> None:
        is_default = model.rate is None and np.ndim(model.mean) == np.ndim(model.kappa) == 0
        super().__init__(layers, hyper.varying_columns(layers) if is_default else None)
        self.location, self.scale = hyper.location_and_scale(self.pooled())
        self._follows_scale = model.rate is None
        share, kappa = hyper.within_share(len(self.columns))
        self.shape = 2.0 if model.shape is None else float(model.shape)
        self.mean = hyper.per_column("mean", model.mean, self.columns, self.location)
        self.kappa = hyper.per_column("kappa", model.kappa, self.columns, kappa)
        self.rate = hyper.per_column(
            "rate", model.rate, self.columns, share * self.scale**2 * self.shape / 2
        )
        self.settings = {
            "mean": self.by_column(self.mean),
            "kappa": self.by_column(self.kappa),
            "shape": self.shape,
            "rate": self.by_column(self.rate),
        }

    def persistent(self) -> BoundPersistent:
        def values(layer: Observations) -> tuple[Floats, Floats]:
            return (layer.numbers - self.location) / self.scale, np.ones((len(layer.unit), 1))

        def raw(levels: Floats, variances: Floats) -> Floats:
            return np.stack([levels, variances], axis=2).reshape(len(levels), -1)

        # Rounded values that tie must not shrink the variance below that of the rounding.
        steps = [np.diff(np.unique(own[~np.isnan(own)])) for own in (self.pooled() / self.scale).T]
        least = [min(max(own.min(initial=1) ** 2 / 12, 1e-10), 0.1) for own in steps]
        noise = [(max(0.05, own), 2.0, own, 100.0) for own in least]
        return BoundPersistent(self, Link("normal", values, raw, noise, self.scale), Gaussian())

    def misfits(self) -> Iterator[str]:
        return of_normals("Gaussian", self.columns, self.pooled(), self._follows_scale)

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        priors = np.stack(
            [(self.mean - self.location) / self.scale, self.kappa, self.rate / self.scale**2],
            axis=1,
        )
        units = hyper.moments(layer, self.location, self.scale).reshape(layer.n_units, -1)
        return _core.Family.named(
            "gaussian", layer.n_units, units=units, priors=priors.tolist(), shape=self.shape
        )

    def log_constant(self) -> float:
        return -float(self.value_counts() @ np.log(self.scale))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        return {
            "mean": Variable(("response",), self.location + self.scale * raw[:, 0::2]),
            "variance": Variable(("response",), self.scale**2 * raw[:, 1::2]),
        }

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        terms = normal_log_density(
            layer.numbers,
            draws.per_unit("mean", layer.unit),
            draws.per_unit("variance", layer.unit),
        )
        return np.asarray(np.nansum(terms, axis=2))

    def law(self, components: Components, rows: Rows) -> JointLaw:
        kept = components.cache.setdefault(self, {})
        return IndependentNormals(components["mean"], components["variance"], kept)

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        variance = self.rate / positive_gamma(self.shape, (len(components), len(self.columns)), rng)
        return {"mean": rng.normal(self.mean, np.sqrt(variance / self.kappa)), "variance": variance}

    def prior_law(self, components: Components, rows: Rows) -> JointLaw:
        if self not in components.cache:
            pairs = zip(self.mean, self.rate * (1 + 1 / self.kappa), strict=True)
            components.cache[self] = [Normals.student(m, rate, self.shape) for m, rate in pairs]
        return Independent(components.cache[self])

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        variance = self.rate / rng.gamma(self.shape, size=(len(labels), len(self.columns)))
        mean = rng.normal(self.mean, np.sqrt(variance / self.kappa))
        return {"mean": mean[labels], "variance": variance[labels]}

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        return rng.normal(parameters["mean"], np.sqrt(parameters["variance"]))


class _BoundWithHyperpriors(BoundLinear):
    """A regression on the constant alone."""

    level_name, title = "mean", "Gaussian"

    def __init__(self, model: Gaussian, layers: Sequence[Observations]) -> None:
        mean = model.mean.mean if isinstance(model.mean, Normal) else model.mean
        regression = LinearRegression(
            intercept="cluster",
            intercept_mean=mean,
            intercept_variance=1.0,
            shape=model.shape,
            rate=model.rate,
            slope_mean=Normal(0.0, model.mean.variance) if isinstance(model.mean, Normal) else None,
            kappa=hyper.within_share(1)[1] if model.kappa is None else model.kappa,
        )
        super().__init__(regression, layers, has_slopes=False)
        used = self.settings
        self.settings = {
            "mean": model.mean if isinstance(model.mean, Normal) else used["intercept_mean"]
        } | {name: used[name] for name in ("kappa", "shape", "rate")}
