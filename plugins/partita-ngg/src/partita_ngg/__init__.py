"""The EPPF of the normalised generalised gamma process."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, lgamma, log

import numpy as np

import partita

_STEPS = np.linspace(0, 1, 400)
#: Terms this far below the largest, in logs, add nothing to the integral.
_NEGLIGIBLE = 40


@dataclass(frozen=True)
class NormalizedGeneralizedGamma:
    """Normalises jumps of intensity a s^(−1−σ) e^(−s) / Γ(1 − σ), for `mass` a and `discount` σ.

    A discount of 0 is the Dirichlet process, and 1/2 the normalised inverse Gaussian process.
    `mass` may be a `Gamma` and `discount` a `Beta`.
    """

    mass: float = 1.0
    discount: float = 0.25

    def __post_init__(self) -> None:
        if not 0 < self.mass < inf:
            raise ValueError(f"mass must be positive and finite, not {self.mass}")
        if not 0 <= self.discount < 1:
            raise ValueError(f"discount must be at least 0 and below 1, not {self.discount}")

    def log_v(self, n: int, k: int) -> float:
        """aᵏ / Γ(n) × ∫ uⁿ⁻¹ (1 + u)^(kσ − n) exp(−a ((1 + u)^σ − 1) / σ) du.

        The trapezoid rule in s, for u = exp(sinh s), on a grid that closes in on the peak.
        """
        low, high, discount = -8.0, 40.0, max(self.discount, 1e-100)
        for _ in range(8):
            s = low + (high - low) * _STEPS
            log_u = np.sinh(s)
            log_sum = np.logaddexp(0, log_u)
            terms = k * discount * log_sum - n * np.logaddexp(0, -log_u) + np.log(np.cosh(s))
            terms -= self.mass * np.expm1(np.minimum(discount * log_sum, 300)) / discount
            first, last = np.flatnonzero(terms >= terms.max() - _NEGLIGIBLE)[[0, -1]]
            if last - first > len(s) / 2:
                break
            low, high = s[max(first - 1, 0)], s[min(last + 1, len(s) - 1)]
        integral = terms.max() + log(np.exp(terms - terms.max()).sum() * (s[1] - s[0]))
        return float(k * log(self.mass) - lgamma(n) + integral)

    def log_cohesion(self, size: int) -> float:
        return lgamma(size - self.discount) - lgamma(1 - self.discount)


@partita.hookimpl
def partita_eppfs() -> dict[str, type]:
    return {"normalized_generalized_gamma": NormalizedGeneralizedGamma}
