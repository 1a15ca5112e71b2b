"""Logistic and negative-binomial regression by Pólya-gamma augmentation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from polyagamma import random_polyagamma
from scipy.special import expit, gammaln

import partita
from partita.protocols import Data

Floats = NDArray[np.float64]

#: Beyond this |z|, PG(h, z) and the inverse Gaussian differ by about h × exp(−|z|).
_LARGE = 100.0
_TERMS = 100


def _draw_from_series(shape: Floats, z: Floats, rng: Generator) -> Floats:
    """The defining sum of gammas, with one more gamma of the right mean for its far tail."""
    weights = 1 / (2 * np.pi**2 * (np.arange(_TERMS) + 0.5) ** 2 + z[:, None] ** 2 / 2)
    half = np.maximum(np.abs(z), 1e-8) / 2
    tail_mean = np.tanh(half) / (4 * half) - weights.sum(axis=1)
    tail_terms = 3 * _TERMS
    head = (rng.standard_gamma(shape[:, None], weights.shape) * weights).sum(axis=1)
    return np.asarray(head + rng.gamma(shape * tail_terms, tail_mean / tail_terms))


def draw_polya_gamma(shape: Floats, z: Floats, rng: Generator) -> Floats:
    """PG(shape, z), clear of the methods and ranges in which polyagamma is biased."""
    large, draws = np.abs(z) > _LARGE, np.empty(len(z))
    whole = ~large & (shape % 1 == 0)
    if whole.any():
        draws[whole] = random_polyagamma(shape[whole], z[whole], method="devroye", random_state=rng)
    if large.any():
        draws[large] = rng.wald(shape[large] / (2 * np.abs(z[large])), shape[large] ** 2 / 4)
    if (rest := ~large & ~whole).any():
        draws[rest] = _draw_from_series(shape[rest], z[rest], rng)
    return draws


@dataclass(frozen=True)
class _Regression:
    """A likelihood exp(ψ)^y / (1 + exp(ψ))^shape, with ψ the linear predictor plus an offset."""

    intercept_variance: float
    slope_variance: float = 2.0
    #: Set by `for_data`.
    parameter_names: tuple[str, ...] = field(default=("intercept",), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not (0 < self.intercept_variance < np.inf and 0 < self.slope_variance < np.inf):
            raise ValueError("intercept_variance and slope_variance must be positive and finite")

    def _shape(self, y: Floats) -> Floats:
        raise NotImplementedError

    def _log_constant(self, y: Floats) -> Any:
        raise NotImplementedError

    @property
    def _offset(self) -> float:
        return 0.0

    @property
    def _variances(self) -> Floats:
        return np.array(
            [self.intercept_variance] + [self.slope_variance] * (len(self.parameter_names) - 1)
        )

    def for_data(self, data: Data) -> Self:
        y = data.y[:, 0]
        if data.y.shape[1] != 1 or (y < 0).any() or (y % 1).any() or (y > self._shape(y)).any():
            raise ValueError(
                f"{type(self).__name__}: y {data.y_names} must be one column of counts within the "
                "model's range"
            )
        return replace(
            self, parameter_names=("intercept", *(f"slope_{name}" for name in data.x_names))
        )

    def sample_prior(self, size: int, rng: Generator) -> Floats:
        return rng.normal(0, np.sqrt(self._variances), (size, len(self._variances)))

    def log_likelihood(self, data: Data, parameters: Floats) -> Floats:
        logits = self._offset + parameters[:, 0] + data.x @ parameters[:, 1:].T
        return np.asarray(
            self._log_constant(data.y)
            + data.y * logits
            - self._shape(data.y) * np.logaddexp(0, logits)
        )

    def _logits(self, parameters: Floats, x: Floats) -> Floats:
        """For a row of parameters beside each row of x."""
        return np.asarray(self._offset + parameters[:, 0] + (x * parameters[:, 1:]).sum(axis=1))

    def update(
        self, data: Data, labels: NDArray[np.intp], parameters: Floats, rng: Generator
    ) -> Floats:
        y, cluster = data.y[:, 0], labels[data.unit]
        design = np.column_stack([np.ones(len(y)), data.x])
        shape = self._shape(y)
        weights = draw_polya_gamma(shape, self._logits(parameters[cluster], data.x), rng)
        residuals = y - shape / 2 - weights * self._offset
        updated = np.empty_like(parameters)
        for label in range(len(parameters)):
            rows = cluster == label
            root = np.linalg.cholesky(
                design[rows].T * weights[rows] @ design[rows] + np.diag(1 / self._variances)
            )
            whitened = np.linalg.solve(root, design[rows].T @ residuals[rows])
            updated[label] = np.linalg.solve(root.T, whitened + rng.normal(size=len(root)))
        return updated


@dataclass(frozen=True)
class Logistic(_Regression):
    """y ~ binomial(`trials`, logistic(intercept + x'β))."""

    intercept_variance: float = 2.0
    trials: int = 1

    def _shape(self, y: Floats) -> Floats:
        return np.full(y.shape, float(self.trials))

    def _log_constant(self, y: Floats) -> Any:
        return gammaln(self.trials + 1) - gammaln(y + 1) - gammaln(self.trials - y + 1)

    def simulate(self, parameters: Floats, x: Floats, rng: Generator) -> Any:
        return rng.binomial(self.trials, expit(self._logits(parameters, x)))


@dataclass(frozen=True)
class NegativeBinomial(_Regression):
    """Counts of mean m = exp(intercept + x'β) and variance m + m² / `size`."""

    intercept_variance: float = 10.0
    size: float = 5.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.size < np.inf:
            raise ValueError(f"size must be positive and finite, not {self.size}")

    @property
    def _offset(self) -> float:
        return -float(np.log(self.size))

    def _shape(self, y: Floats) -> Floats:
        return y + self.size

    def _log_constant(self, y: Floats) -> Any:
        return gammaln(y + self.size) - gammaln(self.size) - gammaln(y + 1)

    def simulate(self, parameters: Floats, x: Floats, rng: Generator) -> Any:
        return rng.negative_binomial(self.size, expit(-self._logits(parameters, x)))


@partita.hookimpl
def partita_likelihoods() -> dict[str, type]:
    return {"polya_gamma_logistic": Logistic, "negative_binomial": NegativeBinomial}
