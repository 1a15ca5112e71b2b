"""Whether the clusters of a regression are only slices of one population whose units vary."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from partita._base.typing import Floats, Integers
from partita._data import Observations
from partita._likelihoods.laws.base import log_sum
from partita._likelihoods.mixed.families import Family

_FEWEST_UNITS, _EM_STEPS = 15, 30
#: The lead in BIC that one population needs, which is usually called strong evidence.
_MARGIN = 6.0


@dataclass(frozen=True)
class UnitFits:
    """The least-squares coefficients of each unit that has enough rows, and their covariances."""

    units: Integers
    coefficients: Floats
    covariances: Floats

    @classmethod
    def of(
        cls,
        layer: Observations,
        family: Family,
        sizes: Floats,
        x: Floats,
        shares_level: bool,
        common: Floats | None = None,
    ) -> UnitFits | None:
        """Without `shares_level`, the intercepts play no part in the clusters."""
        if len(x) < _FEWEST_UNITS or (layer.unit < 0).any():
            return None
        spread = x.std(axis=0)
        x = (x - x.mean(axis=0))[:, spread > 0] / spread[spread > 0]
        x, counts = np.column_stack([np.ones(len(x)), x]), np.diff(layer.starts).astype(int)
        if (counts > x.shape[1]).sum() < _FEWEST_UNITS or x.shape[1] == 1:
            return None
        y, weights = family.working(family.encode(layer.response)[:, 0], sizes, layer.unit)
        if common is not None:
            pooled = np.linalg.lstsq(np.hstack([x, common]), y)[0]
            y = y - common @ pooled[x.shape[1] :]
        grams = np.stack([layer.sum_by_unit(x * own[:, None]) for own in x.T * weights], axis=1)
        spectra = np.linalg.eigvalsh(grams)
        units = np.flatnonzero((counts > x.shape[1]) & (spectra[:, 0] > 1e-6 * spectra[:, -1]))
        if len(units) < _FEWEST_UNITS:
            return None
        inverses, sums = np.linalg.inv(grams[units]), layer.sum_by_unit(x * (weights * y)[:, None])
        fitted = np.zeros(sums.shape)
        fitted[units] = (inverses @ sums[units, :, None])[..., 0]
        squares = weights * (y - (x * fitted[layer.unit]).sum(axis=1)) ** 2
        noise = np.bincount(layer.unit, squares)[units].sum() / (counts[units] - x.shape[1]).sum()
        noise = max(noise, 1.0 if family.has_counts else 1e-12 * y.var())
        kept = slice(int(not shares_level), None)
        return cls(units, fitted[units, kept], noise * inverses[:, kept, kept])

    def _log_densities(self, center: Floats, covariance: Floats | float = 0.0) -> Floats:
        gaps, total = self.coefficients - center, self.covariances + covariance
        squares = (gaps * np.linalg.solve(total, gaps[..., None])[..., 0]).sum(axis=1)
        return np.asarray(-0.5 * (squares + np.linalg.slogdet(total)[1]))

    def _of_population(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the true coefficients, by EM."""
        seen, errors = self.coefficients, self.covariances
        center, covariance = seen.mean(axis=0), np.atleast_2d(np.cov(seen.T))
        for _ in range(_EM_STEPS):
            gains = covariance @ np.linalg.inv(covariance + errors)
            means = center + (gains @ (seen - center)[..., None])[..., 0]
            center = means.mean(axis=0)
            covariance = np.cov(means.T, bias=True) + (gains @ errors).mean(axis=0)
        return center, covariance

    def are_sliced(self, labels: Integers) -> bool:
        """Whether one normal population explains the coefficients clearly better, by BIC, than the
        clusters do as points."""
        codes = np.unique(labels[self.units], return_inverse=True)[1]
        (n_units, width), sizes = self.coefficients.shape, np.bincount(codes)
        if (sizes > 1).sum() < 2 or not self.covariances.any():
            return False
        precisions, terms = np.linalg.inv(self.covariances), []
        pulls = precisions @ self.coefficients[..., None]
        for code, size in enumerate(sizes):
            center = np.linalg.solve(*(own[codes == code].sum(0) for own in (precisions, pulls)))
            terms.append(np.log(size / n_units) + self._log_densities(center[:, 0]))
        of_points = log_sum(np.column_stack(terms)).sum()
        of_one = self._log_densities(*self._of_population()).sum()
        excess = len(sizes) * (width + 1) - 1 - width * (width + 3) / 2
        return bool(2 * (of_one - of_points) + max(excess, 0) * np.log(n_units) > _MARGIN)


@runtime_checkable
class HasUnitFits(Protocol):
    def unit_fits(self) -> UnitFits | None:
        """At the last time."""
