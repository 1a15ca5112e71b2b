"""The base's distribution of the distance from the centre, from which every ψ follows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from partita._base.typing import Floats, Integers

#: Distances that differ by less are equal.
ROUNDING = 1e-9


def log_sum(log_values: Floats) -> float:
    top = log_values.max(initial=-math.inf)
    return (
        float(top + math.log(np.exp(log_values - top).sum())) if math.isfinite(top) else float(top)
    )


def tilted(log_masses: Floats, distances: Floats, psi: float) -> Floats:
    """log mass − ψ × distance, where an infinite ψ spares a distance of zero."""
    return log_masses - (
        np.where(distances > ROUNDING, np.inf, 0) if math.isinf(psi) else psi * distances
    )


@dataclass(frozen=True)
class Spectrum:
    """Atoms of the base's mass, each with a distance and, if known, a number of clusters."""

    distances: Floats
    log_masses: Floats
    n_clusters: Integers | None = None

    def log_normalizer(self, psi: float) -> float:
        return log_sum(tilted(self.log_masses, self.distances, psi))

    def probabilities(self, psi: float) -> Floats:
        if math.isinf(psi):
            nearest = self.distances[self.log_masses > -np.inf].min()
            log_weights = np.where(self.distances <= nearest + ROUNDING, self.log_masses, -np.inf)
        else:
            log_weights = self.log_masses - psi * self.distances
        return np.exp(log_weights - log_sum(log_weights))

    def cdf(self, distance: float, psi: float) -> float:
        return min(float(self.probabilities(psi)[self.distances <= distance + ROUNDING].sum()), 1.0)

    @classmethod
    def from_ladder(
        cls,
        psis: Floats,
        log_normalizers: Floats,
        distances: Floats,
        n_clusters: Integers | None = None,
    ) -> Spectrum:
        """Pool equally many draws at each ψ, weighting each by the mixture that it came from."""
        flat = distances.ravel()
        values, inverse = np.unique(flat, return_inverse=True)
        log_mixture = np.concatenate(
            [
                _log_sum_rows(-np.outer(chunk, psis) - log_normalizers)
                for chunk in np.array_split(values, len(values) // 8192 + 1)
            ]
        )
        log_masses = -log_mixture[inverse] - math.log(distances.shape[1])
        return cls(flat, log_masses, None if n_clusters is None else n_clusters.ravel())


def _log_sum_rows(terms: Floats) -> Floats:
    top = terms.max(axis=1)
    return np.asarray(top + np.log(np.exp(terms - top[:, None]).sum(axis=1)))


def bridge(psis: Floats, distances: Floats) -> Floats:
    """ln Z at each ψ of a ladder that starts at 0, by Bennett's acceptance ratio."""
    from scipy.optimize import brentq
    from scipy.special import expit

    def step(gap: float, lower: Floats, upper: Floats) -> float:
        def imbalance(log_ratio: float) -> float:
            return float(
                expit(-gap * lower - log_ratio).sum() - expit(gap * upper + log_ratio).sum()
            )

        return float(brentq(imbalance, -gap * max(lower.max(), upper.max()) - 1, 1.0))

    return np.cumsum([0.0, *map(step, np.diff(psis), distances[:-1], distances[1:])])
