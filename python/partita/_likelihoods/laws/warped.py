"""The law of measurements that are Student t once each column has been warped."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from partita._base.typing import Flags, Floats
from partita._likelihoods.laws.base import JointLaw, Law, Shape, positive_gamma, root_of

#: The share of stray rows, and the degrees of freedom of their t. Rust has the same.
STRAY_SHARE, STRAY_DOF = 0.002, 0.5
#: A value further than this many robust scales from its column's median counts as this far.
FARTHEST = 1e6
_CELLS = 1 << 21
#: Standard scores at which a mean is summed.
_NODES = np.sinh(np.linspace(-6, 6, 61))


@dataclass(frozen=True)
class Warps:
    """Increasing maps from the data's units. All fields end with an axis for the columns."""

    median: Floats
    scale: Floats
    #: Of the standardised values.
    quartiles: Floats
    knee: Floats
    softness: Floats
    power: Floats
    #: Samples and means are held within these, since a warped t may have no mean.
    bounds: Floats

    def take(self, index: Any) -> Warps:
        return Warps(*(own[..., index] for own in vars(self).values()))

    def _bent(self, x: Any) -> Floats:
        return np.asarray(np.sinh(self.power * np.arcsinh((x - self.knee) / self.softness)))

    @property
    def _gain(self) -> Floats:
        low, high = self.quartiles
        return np.asarray((high - low) / (self._bent(high) - self._bent(low)))

    def apply(self, y: Floats) -> tuple[Floats, Floats]:
        """The images, and the log slopes."""
        x = np.clip((y - self.median) / self.scale, -FARTHEST, FARTHEST)
        bent, gain = self._bent(x), self._gain
        slopes = np.hypot(1, bent) / np.hypot(self.softness, x - self.knee)
        return (bent - self._bent(0)) * gain, np.log(slopes * (gain * self.power / self.scale))

    def invert(self, z: Floats) -> Floats:
        turned = np.clip(np.arcsinh(z / self._gain + self._bent(0)) / self.power, -100, 100)
        y = self.median + self.scale * (self.knee + self.softness * np.sinh(turned))
        return np.asarray(np.clip(y, *self.bounds))


def log_kernel(squares: Floats, n_values: Any, tail_dof: Floats) -> Floats:
    """The log density of `n_values` standardised values with this sum of squares."""
    from scipy.special import gammaln

    def student(dof: Any) -> Any:
        constant = gammaln((dof + n_values) / 2) - gammaln(dof / 2)
        return constant - 0.5 * (
            n_values * np.log(np.pi * dof) + (dof + n_values) * np.log1p(squares / dof)
        )

    ordinary, stray = student(tail_dof), student(STRAY_DOF)
    return np.asarray(np.logaddexp(np.log1p(-STRAY_SHARE) + ordinary, np.log(STRAY_SHARE) + stray))


def log_whitened(whitened: Floats, is_on: Flags, tail_dof: Floats) -> Floats:
    """Along the last axis. The columns that are off are normal."""
    squares = whitened**2
    off = np.where(is_on, 0, squares + np.log(2 * np.pi)).sum(axis=-1)
    on = log_kernel((squares * is_on).sum(axis=-1), is_on.sum(axis=-1), tail_dof)
    return np.asarray(on - 0.5 * off)


def _stretches(tail_dof: Floats, shape: Shape, rng: Generator) -> Floats:
    half = np.where(rng.random(shape) < STRAY_SHARE, STRAY_DOF, tail_dof) / 2
    return np.asarray(np.sqrt(half / positive_gamma(half, shape, rng)))


@dataclass(frozen=True)
class WarpedColumn(Law):
    warps: Warps
    center: Floats
    deviation: Floats
    is_on: Flags
    tail_dof: Floats

    def _scores(self, y: Floats) -> tuple[Floats, Floats]:
        z, log_slope = self.warps.apply(y)
        return (z - self.center) / self.deviation, log_slope - np.log(self.deviation)

    def _log_standard(self, scores: Floats) -> Floats:
        return log_whitened(scores[..., None], self.is_on[..., None], self.tail_dof)

    def _standard_below(self, scores: Floats) -> Floats:
        from scipy.special import ndtr, stdtr

        ordinary, stray = stdtr(self.tail_dof, scores), stdtr(STRAY_DOF, scores)
        return np.where(self.is_on, ordinary + STRAY_SHARE * (stray - ordinary), ndtr(scores))

    def log_density(self, y: Floats) -> Floats:
        scores, log_slope = self._scores(y)
        return self._log_standard(scores) + log_slope

    def below(self, y: Floats) -> Floats:
        return self._standard_below(self._scores(y)[0])

    def above(self, y: Floats) -> Floats:
        return self._standard_below(-self._scores(y)[0])

    def mean(self) -> Floats:
        total, mass = np.zeros(1), np.zeros(1)
        for node in _NODES:
            weight = np.hypot(1, node) * np.exp(self._log_standard(np.full((1, 1), node)))
            total = total + weight * self.warps.invert(self.center + self.deviation * node)
            mass = mass + weight
        return total / mass

    def span(self) -> tuple[float, float]:
        return float(self.warps.bounds[0]), float(self.warps.bounds[1])


@dataclass(frozen=True)
class WarpedStudent(JointLaw):
    """`root` is the lower-triangular root of the scale matrix, packed row by row."""

    warps: Warps
    center: Floats
    root: Floats
    is_on: Flags
    tail_dof: Floats
    #: Inverse roots by pattern of missing values, kept for the next rows.
    kept: dict[Any, Any] = field(default_factory=dict)

    def _row(self, index: int) -> Floats:
        first = index * (index + 1) // 2
        return self.root[..., first : first + index + 1]

    def inverse_root(self, seen: Flags) -> Floats:
        """Of the scale matrix of the columns that are `seen`, by component."""
        if (key := seen.tobytes()) not in self.kept:
            roots = np.zeros((self.root.shape[1], len(seen), len(seen)))
            roots[:, *np.tril_indices(len(seen))] = self.root[0]
            if not seen.all():
                roots = root_of(roots[:, seen] @ roots[:, seen].transpose(0, 2, 1))
            self.kept.clear()
            self.kept[key] = np.linalg.inv(roots)
        return np.asarray(self.kept[key])

    def log_density(self, values: Floats) -> Floats:
        """All rows must meet the same components."""
        densities = np.zeros((len(values), self.center.shape[1]))
        patterns, pattern_of = np.unique(~np.isnan(values), axis=0, return_inverse=True)
        for index, seen in enumerate(patterns):
            if not seen.any():
                continue
            rows = np.flatnonzero(pattern_of.ravel() == index)
            inverse, warps = self.inverse_root(seen), self.warps.take(seen)
            constant = np.log(np.diagonal(inverse, 0, 1, 2)).sum(axis=1)
            for some in np.array_split(rows, -(-len(rows) * self.center[0].size // _CELLS)):
                z, log_slopes = warps.apply(values[some][:, None, seen])
                gaps = (z - self.center[..., seen]).transpose(1, 2, 0)
                whitened = (inverse @ gaps).transpose(2, 0, 1)
                standard = log_whitened(whitened, self.is_on[..., seen], self.tail_dof)
                densities[some] = standard + constant + log_slopes.sum(axis=-1)
        return densities

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        normals = rng.normal(size=(*shape, self.center.shape[-1]))
        normals *= np.where(self.is_on, _stretches(self.tail_dof, shape, rng)[..., None], 1)
        gaps = [(self._row(j) * normals[..., : j + 1]).sum(-1) for j in range(normals.shape[-1])]
        return self.warps.invert(self.center + np.stack(gaps, axis=-1))

    def column(self, index: int) -> Law:
        return WarpedColumn(
            self.warps.take(index),
            self.center[..., index],
            np.sqrt((self._row(index) ** 2).sum(axis=-1)),
            self.is_on[..., index],
            self.tail_dof,
        )
