"""A Student t likelihood, in NumPy and in numba."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import partita
from partita.protocols import Data

Floats = NDArray[np.float64]


def _log_constant(dof: float) -> float:
    return math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(dof * math.pi) / 2


@dataclass(frozen=True)
class _Model:
    """y ~ t(dof, μ, σ), with μ ~ N(mean, spread²) and ln σ ~ N(ln scale, 1)."""

    dof: float = 4.0
    mean: float | None = None
    spread: float | None = None
    scale: float | None = None
    parameter_names = ("location", "log_scale")

    def __post_init__(self) -> None:
        for name in ("dof", "spread", "scale"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} must be positive and finite, not {value}")

    def for_data(self, data: Data) -> Self:
        if data.y.shape[1] != 1 or data.x.size:
            raise ValueError(f"{type(self).__name__} takes one response column and no x")
        low, median, high = map(float, np.quantile(data.y, [0.05, 0.5, 0.95]))
        width = (high - low) / 2 or 1.0
        return replace(
            self,
            mean=median if self.mean is None else self.mean,
            spread=self.spread or width,
            scale=self.scale or width / 8,
        )

    @property
    def _prior(self) -> tuple[float, float, float]:
        """The mean and deviation of the location, and the mean of the log scale."""
        return self.mean or 0.0, self.spread or 1.0, math.log(self.scale or 1.0)

    def simulate(self, parameters: Floats, x: Floats, rng: Generator) -> Floats:
        return np.asarray(
            parameters[:, 0] + np.exp(parameters[:, 1]) * rng.standard_t(self.dof, len(parameters))
        )


class StudentT(_Model):
    def sample_prior(self, size: int, rng: Generator) -> Floats:
        mean, spread, log_scale = self._prior
        return rng.normal([mean, log_scale], [spread, 1], (size, 2))

    def log_likelihood(self, data: Data, parameters: Floats) -> Floats:
        location, log_scale = parameters.T
        squares = (data.y - location) ** 2 * (np.exp(-2 * log_scale) / self.dof)
        return np.asarray(
            _log_constant(self.dof) - log_scale - (self.dof + 1) / 2 * np.log(1 + squares)
        )

    def update(
        self, data: Data, labels: NDArray[np.intp], parameters: Floats, rng: Generator
    ) -> Floats:
        """Given a gamma weight per row the model is normal: draw μ, then step σ."""
        (mean, spread, prior_log_scale), (location, log_scale) = self._prior, parameters.T
        y = data.y[:, 0]
        cluster = labels[data.unit]
        precision = np.exp(-2 * log_scale)
        weights = (
            2
            * rng.standard_gamma((self.dof + 1) / 2, len(y))
            / (self.dof + (y - location[cluster]) ** 2 * precision[cluster])
        )
        certainty = precision * np.bincount(cluster, weights) + spread**-2
        location = rng.normal(
            (precision * np.bincount(cluster, weights * y) + mean / spread**2) / certainty,
            certainty**-0.5,
        )
        counts = np.bincount(cluster)
        squares = np.bincount(cluster, weights * (y - location[cluster]) ** 2)

        def log_posterior(value: Floats) -> Floats:
            return np.asarray(
                -counts * value
                - squares * np.exp(-2 * value) / 2
                - (value - prior_log_scale) ** 2 / 2
            )

        proposed = rng.normal(log_scale, 2.4 / np.sqrt(2 * counts + 1))
        accepted = -rng.standard_exponential(len(counts)) < log_posterior(proposed) - log_posterior(
            log_scale
        )
        return np.column_stack([location, np.where(accepted, proposed, log_scale)])


@cache
def _compile(dof: float, mean: float, spread: float, log_scale: float) -> tuple[Any, Any]:
    from numba import cfunc, types

    pointer = types.CPointer(types.float64)
    constant = _log_constant(dof)

    def prior_transform(normals: Any, parameters: Any) -> None:
        parameters[0] = mean + spread * normals[0]
        parameters[1] = log_scale + normals[1]
        parameters[2] = math.exp(-2 * parameters[1])

    def log_density(row: Any, parameters: Any) -> Any:
        return (
            constant
            - parameters[1]
            - (dof + 1) / 2 * math.log(1 + (row[0] - parameters[0]) ** 2 * parameters[2] / dof)
        )

    return cfunc(types.void(pointer, pointer))(prior_transform), cfunc(
        types.float64(pointer, pointer)
    )(log_density)


class CompiledStudentT(_Model):
    """The precision is a third parameter only so that no row has to work it out."""

    parameter_names = ("location", "log_scale", "precision")  # type: ignore[assignment]
    n_normals, n_columns = 2, 1

    @property
    def prior_transform(self) -> Any:
        return _compile(self.dof, *self._prior)[0]

    @property
    def log_density(self) -> Any:
        return _compile(self.dof, *self._prior)[1]


@partita.hookimpl
def partita_likelihoods() -> dict[str, type]:
    return {"student_t": StudentT, "student_t_numba": CompiledStudentT}
