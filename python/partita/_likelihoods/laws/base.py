"""The distributions of responses given a cluster's parameters.

Every array here broadcasts to (row, component), and may have further axes after those.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.random import Generator

from partita._base.typing import Flags, Floats
from partita._likelihoods.laws.conditioning import Conditioned, precisions_of

#: The numbers of rows and of components.
Shape: TypeAlias = tuple[int, ...]


class Law:
    """Of one response. It is on the whole numbers from 0 unless it is `Normals` or has a `span`."""

    #: Without `below`, tails and quantiles are simulated.
    has_tails: ClassVar[bool] = True

    def log_density(self, y: Floats) -> Floats:
        raise NotImplementedError

    def log_observed(self, y: Floats) -> Floats:
        """The log likelihood of a row's response, which differs only if that is censored."""
        return self.log_density(y)

    def below(self, y: Floats) -> Floats:
        """P(Y ≤ y)."""
        raise NotImplementedError

    def above(self, y: Floats) -> Floats:
        return 1 - self.below(y)

    def mean(self) -> Floats:
        raise NotImplementedError

    def span(self) -> tuple[float, float] | None:
        """For a continuous law, the bounds within which quantiles are sought."""
        return None

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        raise NotImplementedError


class JointLaw:
    """Of all of a likelihood's responses, which lie along the last axis."""

    def log_density(self, values: Floats) -> Floats:
        """Of the values that are not NaN; `values` has a row for each row."""
        raise NotImplementedError

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        raise NotImplementedError

    def given(self, values: Floats) -> JointLaw:
        """The law of each row's NaN responses given its others, for `column` and `sample`."""
        return self

    def column(self, index: int) -> Law | None:
        """One response's own law; without it, means, tails and quantiles are simulated."""
        return None


@dataclass(frozen=True)
class Independent(JointLaw):
    columns: Sequence[Law]

    def log_density(self, values: Floats) -> Floats:
        total = np.zeros((len(values), 1))
        for law, y in zip(self.columns, values.T[..., None], strict=True):
            if not (missing := np.isnan(y)).all():
                total = total + np.where(missing, 0, law.log_observed(np.where(missing, 0, y)))
        return total

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        return np.stack([law.sample(shape, rng) for law in self.columns], axis=-1)

    def column(self, index: int) -> Law:
        return self.columns[index]


def normal_log_density(y: Floats, mean: Floats, variance: Floats) -> Floats:
    return np.asarray(-0.5 * (np.log(2 * np.pi * variance) + (y - mean) ** 2 / variance))


@dataclass(frozen=True)
class Normals(Law):
    """A normal, or a mixture of some with one centre: `variances` has a last axis for `weights`."""

    center: Any
    variances: Floats
    weights: Floats

    @classmethod
    def single(cls, mean: Any, variance: Any) -> Normals:
        return cls(mean, np.asarray(variance)[..., None], np.ones(1))

    @classmethod
    def student(cls, mean: Any, rate: Any, shape: float) -> Normals:
        """A normal whose variance is inverse-gamma, as a mixture of 16."""
        from scipy.special import gammainccinv, gammaincinv

        ends = max(gammaincinv(shape, 1e-5), 1e-30), gammainccinv(shape, 1e-6)
        logs = np.linspace(*map(math.log, ends), 16)  # type: ignore[call-overload]
        log_weights = shape * logs - np.exp(logs)
        weights = np.exp(log_weights - log_weights.max())
        return cls(mean, np.asarray(rate)[..., None] * np.exp(-logs), weights / weights.sum())

    def log_density(self, y: Floats) -> Floats:
        terms = normal_log_density((y - self.center)[..., None], np.zeros(1), self.variances)
        return log_sum(terms + np.log(self.weights))

    def mean(self) -> Floats:
        return np.asarray(self.center)

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        nodes = rng.choice(len(self.weights), (*shape, 1), p=self.weights)
        variances = np.broadcast_to(self.variances, (*shape, len(self.weights)))
        return rng.normal(self.center, np.sqrt(np.take_along_axis(variances, nodes, -1)[..., 0]))


@dataclass(frozen=True)
class IndependentNormals(JointLaw):
    """`Independent` for normal columns, whose joint density is one product of matrices."""

    center: Floats
    variance: Floats
    #: What the density needs of the components, kept for the next rows.
    kept: dict[Any, Any] = field(default_factory=dict)

    def log_density(self, values: Floats) -> Floats:
        """All rows must meet the same components."""
        if not self.kept:
            # Expanding the square about a middle value keeps its terms small.
            origin = np.median(self.center[0], axis=0)
            mean, variance = np.broadcast_arrays(self.center[0] - origin, self.variance[0])
            constant = mean**2 / variance + np.log(2 * np.pi * variance)
            terms = np.hstack([constant, -2 * mean / variance, 1 / variance])
            self.kept.update(origin=origin, terms=-0.5 * terms.T)
        gaps = np.nan_to_num(values - self.kept["origin"])
        return np.asarray(np.hstack([~np.isnan(values), gaps, gaps**2]) @ self.kept["terms"])

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        return rng.normal(self.center, np.sqrt(self.variance), (*shape, self.center.shape[-1]))

    def column(self, index: int) -> Law:
        return Normals.single(self.center[..., index], self.variance[..., index])


@dataclass(frozen=True)
class CorrelatedNormal(JointLaw):
    """With `dof` it is the multivariate t that has `covariance` as its scale matrix."""

    center: Floats
    covariance: Floats
    dof: float | None = None
    #: Inverse roots of the covariance by pattern of missing values, kept for the next rows.
    roots: dict[Any, Any] = field(default_factory=dict)

    def _inverse_root(self, seen: Flags) -> Floats:
        if (key := seen.tobytes()) not in self.roots:
            self.roots.clear()
            self.roots[key] = np.linalg.inv(root_of(self.covariance[0][:, seen][:, :, seen]))
        return np.asarray(self.roots[key])

    def log_density(self, values: Floats) -> Floats:
        """All rows must meet the same components."""
        densities = np.zeros((len(values), max(self.center.shape[1], self.covariance.shape[1])))
        patterns, pattern_of = np.unique(~np.isnan(values), axis=0, return_inverse=True)
        for index, seen in enumerate(patterns):
            if not (d := int(seen.sum())):
                continue
            rows, inverse = pattern_of.ravel() == index, self._inverse_root(seen)
            gaps = values[rows][:, seen].T - self.center[0][:, seen, None]
            whitened = inverse * gaps if d == 1 else inverse @ gaps
            squares = np.einsum("cdr,cdr->rc", whitened, whitened)
            if self.dof is None:
                kernel = -0.5 * (squares + d * math.log(2 * math.pi))
            else:
                constant = math.lgamma((self.dof + d) / 2) - math.lgamma(self.dof / 2)
                kernel = constant - d / 2 * math.log(self.dof * math.pi)
                kernel -= (self.dof + d) / 2 * np.log1p(squares / self.dof)
            densities[rows] = kernel + np.log(np.diagonal(inverse, 0, 1, 2)).sum(axis=1)
        return densities

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        normals = rng.normal(size=(*shape, self.center.shape[-1], 1))
        if self.dof is not None:
            normals /= np.sqrt(rng.chisquare(self.dof, (*shape, 1, 1)) / self.dof)
        return np.asarray(self.center + (root_of(self.covariance) @ normals)[..., 0])

    def given(self, values: Floats) -> JointLaw:
        assert self.dof is None
        precision = precisions_of(root_of(self.covariance))
        precision = np.broadcast_to(precision, (*self.center.shape[:2], *precision.shape[2:]))
        seen = ~np.isnan(values)
        return _NormalGiven(Conditioned.of(self.center, precision, values[:, None], seen))

    def column(self, index: int) -> Law:
        center, variance = self.center[..., index], self.covariance[..., index, index]
        if self.dof is None:
            return Normals.single(center, variance)
        return Normals.student(center, variance * self.dof / 2, self.dof / 2)


@dataclass(frozen=True)
class _NormalGiven(JointLaw):
    rest: Conditioned

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        return self.rest.sample(1.0, rng)

    def column(self, index: int) -> Law:
        return Normals.single(self.rest.center[..., index], self.rest.deviation[..., index] ** 2)


def root_of(covariances: Floats) -> Floats:
    """Cholesky factors. A draw from a vague prior can be singular to rounding, hence the ridge."""
    ridged = covariances * (1 + 1e-12 * np.eye(covariances.shape[-1]))
    return np.asarray(np.linalg.cholesky(ridged), np.float64)


def log_sum(terms: Floats) -> Floats:
    """The log of the sum of exponentials along the last axis."""
    if terms.shape[-1] == 1:
        return terms[..., 0]
    top = np.nan_to_num(terms.max(axis=-1), neginf=0.0)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(terms - top[..., None]).sum(axis=-1)))


def positive_gamma(shape: Any, size: Shape, rng: Generator) -> Floats:
    """Gamma draws that are safe to divide by, however small the shape."""
    return np.maximum(rng.gamma(shape, size=size), 1e-30)


def log_gamma_draws(shapes: Floats, rng: Generator) -> Floats:
    """Logs of gamma draws, which do not underflow; a shape of 0 gives −∞."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(
            np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes
        )
