"""Normal columns that are correlated within a cluster."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import number
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers, NativeLabels
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.alignment import as_floats
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import (
    Likelihood,
    Parameters,
)
from partita._likelihoods.conjugate import BoundConjugate
from partita._likelihoods.laws.base import CorrelatedNormal, JointLaw, positive_gamma
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.misfit import TOO_TIGHT, of_normals, too_wide

_CELLS = 1 << 16


@dataclass(frozen=True, repr=False)
class MultivariateGaussian(Likelihood):
    """Normal measurements that are correlated within a cluster.

    Σ ~ inverse-Wishart(`dof`, `scale`) and μ ~ N(`mean`, Σ / `kappa`). What is left out follows the
    data's scale.

    Parameters
    ----------
    mean, kappa, dof : optional
        See above.
    scale : optional
        A matrix or its diagonal.

    Examples
    --------
    >>> import partita
    >>> table = partita.datasets.penguins().iloc[::4, 2:4]
    >>> likelihood = partita.MultivariateGaussian()
    >>> fit = partita.Model("dirichlet_process", likelihood).fit(table, y=list(table), seed=1)
    >>> fit.clusters()["parameter"].unique().tolist()
    ['mean', 'covariance']
    """

    mean: Any = None
    kappa: float | None = None
    dof: float | None = None
    scale: Any = None

    def __post_init__(self) -> None:
        hyper.check("mean", self.mean)
        hyper.check("scale", self.scale)
        for name in ("kappa", "dof"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), at_least=1e-12, at_most=1e12)

    def _bind(self, layers: Sequence[Observations]) -> BoundConjugate:
        is_default = self.scale is None and np.ndim(self.mean) == 0
        bound = BoundMultivariate(
            self, layers, hyper.varying_columns(layers) if is_default else None
        )
        d = len(bound.columns)
        share, kappa = hyper.within_share(d)
        dof = 2.0 * d + 2 if self.dof is None else self.dof
        scale = hyper.covariance_matrix(
            "scale", self.scale, bound.columns, share * max(dof - d - 1, 1) * bound.spread**2
        )
        bound.settle(
            hyper.per_column("mean", self.mean, bound.columns, bound.location),
            self.kappa or kappa,
            dof,
            scale,
        )
        return bound


@dataclass(frozen=True, repr=False)
class NormalWishart(MultivariateGaussian):
    """Park and Dunson's model (3.6) for continuous covariates.

    x ~ N(μ, Σ / c), μ ~ N(`mean`, Σ / `kappa`) and Σ ~ inverse-Wishart(`dof`, `scale`). `precision`
    is c (their c_x): a number, or the values of a discrete uniform prior, by default 0.05, 0.1,
    …, 1. With `standardize` the hyperparameters apply to columns of mean 0 and variance 1.
    `dof` defaults to the number of columns.
    """

    mean: Any = 0.0
    kappa: float | None = 0.1
    scale: Any = 0.25
    precision: Any = None
    standardize: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        hyper.check("precision", self.precision, positive=True)

    @property
    def _has_hyperpriors(self) -> bool:
        return True

    def _bind(self, layers: Sequence[Observations]) -> BoundConjugate:
        is_default = self.standardize and np.ndim(self.mean) == np.ndim(self.scale) == 0
        bound = BoundMultivariate(
            self, layers, hyper.varying_columns(layers) if is_default else None
        )
        mean = hyper.per_column("mean", self.mean, bound.columns, 0.0)
        scale = hyper.covariance_matrix("scale", self.scale, bound.columns, 0.25)
        if self.standardize:
            mean = bound.location + bound.spread * mean
            scale = scale * np.outer(bound.spread, bound.spread)
        bound.settle(mean, self.kappa or 0.1, self.dof or len(mean), scale)
        bound.precisions = (
            np.arange(1, 21) / 20
            if self.precision is None
            else as_floats(self.precision, "precision").ravel()
        )
        bound.settings["precision"] = bound.precisions.tolist()
        return bound


class BoundMultivariate(BoundConjugate):
    precisions: Floats = np.ones(1)
    if_alone = TOO_TIGHT

    def __init__(
        self, model: MultivariateGaussian, layers: Sequence[Observations], columns: Any
    ) -> None:
        super().__init__(layers, columns)
        self._model = model
        self.location, self.spread = hyper.location_and_scale(self.pooled())
        self.coords["other_response"] = self.coords["response"]
        self.extra_bytes = 8 * int(np.isnan(self.pooled()).sum()) // len(layers)

    def settle(self, mean: Floats, kappa: float, dof: float, scale: Floats) -> None:
        self.mean, self.kappa, self.scale = mean, kappa, scale
        self.dof = number(f"dof (for {len(mean)} columns)", dof, above=len(mean) - 1)
        self.settings = {
            "mean": self.by_column(mean),
            "kappa": kappa,
            "dof": self.dof,
            "scale": scale,
        }

    def misfits(self) -> Iterator[str]:
        model, values = self._model, self.pooled()
        title, follows_scale = type(model).__name__, getattr(model, "standardize", False)
        yield from of_normals(title, self.columns, values, follows_scale or model.scale is None)
        n_rows = len(values) / len(self.layers)
        # A prior that outweighs the data all but fixes the covariance.
        if self.dof <= 2 * len(self.columns) + 2 + n_rows:
            yield from too_wide(title, len(self.columns), n_rows)

    def family_for(
        self, layer: Observations, n_fitted: int, precisions: Sequence[float] = ()
    ) -> _core.Family:
        rows = np.column_stack(
            [np.ones(len(layer.unit)), (layer.numbers - self.location) / self.spread]
        )
        scale = (self.scale / np.outer(self.spread, self.spread))[np.tril_indices(len(self.mean))]
        prior = (((self.mean - self.location) / self.spread)[:, None], self.kappa, self.dof, scale)
        return _core.Family.regression(
            (rows, layer.starts),
            n_fitted,
            prior,
            (None, None, list(precisions or self.precisions)),
            None,
        )

    def log_marginals(self, partitions: NativeLabels) -> Floats:
        if np.isnan(self.pooled()).any():
            raise ValueError(
                "log_prob has no closed form when only some of a unit's correlated covariates are "
                "missing; a fit can still integrate them out"
            )
        layer = self.layers[0]
        each = [
            self.family_for(layer, layer.n_units, [precision]).log_marginals(partitions)
            for precision in self.precisions
        ]
        return np.asarray(np.logaddexp.reduce(each, axis=0))

    def log_constant(self) -> float:
        return -float(self.value_counts() @ np.log(self.spread))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        d = len(self.columns)
        # A few at a time, since fresh memory for all the roots costs more than their products.
        covariances, step = np.empty((len(raw), d, d)), max(_CELLS // d**2, 1)
        roots, (rows, columns) = np.zeros((step, d * d)), np.tril_indices(d)
        for first in range(0, len(raw), step):
            packed = raw[first : first + step, d:]
            roots[: len(packed), rows * d + columns] = packed * self.spread[rows]
            own = roots[: len(packed)].reshape(-1, d, d)
            np.matmul(own, own.transpose(0, 2, 1), out=covariances[first : first + step])
        return {
            "mean": Variable(("response",), self.location + self.spread * raw[:, :d]),
            "covariance": Variable(("response", "other_response"), covariances),
        }

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        return (
            {"precision": Variable(("time",), columns["precision"][..., 0])}
            if "precision" in columns
            else {}
        )

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer, counts = self.layers[time], draws.n_clusters
        means = draws.per_cluster("mean")
        covariances = draws.per_cluster("covariance")
        cluster = (counts.cumsum() - counts)[:, None] + draws.labels[:, layer.unit]
        patterns, pattern_of = np.unique(~np.isnan(layer.numbers), axis=0, return_inverse=True)
        densities = np.empty(cluster.shape)
        for index, seen in enumerate(patterns):
            rows = pattern_of.ravel() == index
            block = covariances[:, seen][:, :, seen]
            gaps = layer.numbers[rows][:, seen] - means[:, seen][cluster[:, rows]]
            squares = np.einsum(
                "dri,drij,drj->dr", gaps, np.linalg.inv(block)[cluster[:, rows]], gaps
            )
            densities[:, rows] = -0.5 * (
                squares + np.linalg.slogdet(2 * np.pi * block)[1][cluster[:, rows]]
            )
        return densities

    def law(self, components: Components, rows: Rows) -> JointLaw:
        roots = components.cache.setdefault(self, {})
        return CorrelatedNormal(components["mean"], components["covariance"], roots=roots)

    def _precision_at(self, components: Components) -> Floats:
        if components.draws.has("precision"):
            return components.parameter("precision")[..., None, None]
        return np.full((1, 1, 1, 1), self.precisions[0])

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        """By Bartlett's decomposition."""
        size, d = len(components), len(self.mean)
        bartlett = np.tril(rng.normal(size=(size, d, d)), -1)
        squares = 2 * positive_gamma((self.dof - np.arange(d)) / 2, (size, d), rng)
        bartlett[:, np.arange(d), np.arange(d)] = np.sqrt(squares)
        roots = np.linalg.cholesky(self.scale) @ np.linalg.inv(bartlett).transpose(0, 2, 1)
        return {
            "mean": self.mean + (roots @ rng.normal(size=(size, d, 1)))[..., 0] / self.kappa**0.5,
            "covariance": roots @ roots.transpose(0, 2, 1) / self._precision_at(components)[0],
        }

    def prior_law(self, components: Components, rows: Rows) -> JointLaw:
        dof = self.dof - len(self.mean) + 1
        scale = self.scale * (1 / self._precision_at(components) + 1 / self.kappa) / dof
        roots = components.cache.setdefault(self, {})
        return CorrelatedNormal(self.mean[None, None], scale, dof, roots)

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        from scipy.stats import invwishart

        shape = (len(labels), *self.scale.shape)
        covariance = np.reshape(invwishart.rvs(self.dof, self.scale, len(labels), rng), shape)
        mean = _draw_correlated(self.mean, covariance / self.kappa, rng)
        precision = rng.choice(self.precisions)
        return {"mean": mean[labels], "covariance": covariance[labels] / precision}

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        return _draw_correlated(parameters["mean"], parameters["covariance"], rng)


def _draw_correlated(mean: Floats, covariances: Floats, rng: Generator) -> Floats:
    normals = rng.normal(size=(*covariances.shape[:2], 1))
    return np.asarray(mean + (np.linalg.cholesky(covariances) @ normals)[..., 0])
