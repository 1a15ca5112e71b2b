"""Gnedin's EPPF, the transfer distance and a change-point reallocation model."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, lgamma

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.special import betaln, softmax

import partita


def _log_rising(x: float, n: int) -> float:
    return lgamma(x + n) - lgamma(x)


@dataclass(frozen=True)
class Gnedin:
    """V(n, k) = (k − 1)! (1 − γ)ₖ₋₁ (γ)ₙ₋ₖ / ((n − 1)! (1 + γ)ₙ₋₁), and the cohesion is size!."""

    gamma: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < self.gamma < 1:
            raise ValueError(f"gamma must be between 0 and 1, not {self.gamma}")

    def log_v(self, n: int, k: int) -> float:
        clusters = lgamma(k) + _log_rising(1 - self.gamma, k - 1) + _log_rising(self.gamma, n - k)
        return clusters - lgamma(n) - _log_rising(1 + self.gamma, n - 1)

    def log_cohesion(self, size: int) -> float:
        return lgamma(size + 1)


@dataclass(frozen=True)
class Transfer:
    """The units left over by the best one-to-one matching of clusters."""

    def distance(self, a: NDArray[np.int64], b: NDArray[np.int64]) -> float:
        width = b.max() + 1
        overlap = np.bincount(a * width + b, minlength=(a.max() + 1) * width).reshape(-1, width)
        return float(len(a) - overlap[linear_sum_assignment(overlap, maximize=True)].sum())


@dataclass(frozen=True)
class ChangePointStay:
    """One Beta(a, b) stay probability before a uniformly chosen time, and another from then on."""

    a: float = 1.0
    b: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.a < inf and 0 < self.b < inf):
            raise ValueError(f"a and b must be positive and finite, not {self.a} and {self.b}")

    def update(
        self,
        stayed: NDArray[np.bool_],
        eligible: NDArray[np.bool_],
        current: object,
        rng: np.random.Generator,
    ) -> NDArray[np.float64]:
        """An exact draw: the time of the change with both probabilities summed out, then those."""
        counts = np.stack([stayed & eligible, ~stayed & eligible]).sum(axis=2)
        n_times, prior = len(stayed), np.array([[self.a], [self.b]])
        before = counts.cumsum(axis=1)[:, : max(n_times - 1, 1)]
        first = prior + before
        second = prior + counts.sum(axis=1, keepdims=True) - before
        last = rng.choice(before.shape[1], p=softmax(betaln(*first) + betaln(*second)))
        early = rng.beta(*first[:, last])
        late = rng.beta(*second[:, last])
        return np.where(np.arange(n_times)[:, None] <= int(last), float(early), float(late))


@partita.hookimpl
def partita_eppfs() -> dict[str, type]:
    return {"gnedin": Gnedin}


@partita.hookimpl
def partita_distances() -> dict[str, type]:
    return {"transfer": Transfer}


@partita.hookimpl
def partita_reallocation_models() -> dict[str, type]:
    return {"change_point": ChangePointStay}
