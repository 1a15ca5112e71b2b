"""Priors that stand in place of a number."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

import numpy as np

from partita import _core
from partita._base.checks import number
from partita._base.typing import Floats
from partita._components.base import Value


class _InPlaceOfANumber(Value):
    """It compares as all of its values do, so that it passes a plugin's checks of a range."""

    _support: ClassVar[tuple[float, float]]

    def __lt__(self, bound: float) -> bool:
        low, high = self._support
        if low < bound < high:
            raise ValueError(
                f"{self!r} has values on both sides of {bound}; choose a prior that stays within "
                "the parameter's range"
            )
        return high <= bound

    def __gt__(self, bound: float) -> bool:
        return not self < bound

    __le__, __ge__ = __lt__, __gt__

    def _refuse_arithmetic(self, *_: object) -> NoReturn:
        raise TypeError(
            f"{self!r} is a prior, not a number. To have it sampled, keep it in a field of a "
            "dataclass, annotated as float, and compute with it in the methods, not in "
            "__post_init__. Only EPPFs, likelihoods and reallocation models can have one."
        )

    __float__ = __add__ = __radd__ = __sub__ = __rsub__ = __neg__ = _refuse_arithmetic
    __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __pow__ = __rpow__ = _refuse_arithmetic


@dataclass(frozen=True, repr=False)
class Gamma(_InPlaceOfANumber, name="gamma"):
    """A gamma prior, with mean shape / rate, for a positive parameter."""

    shape: float
    rate: float
    _support = (0.0, math.inf)

    def __post_init__(self) -> None:
        number("shape", self.shape, above=0, at_most=1e12)
        number("rate", self.rate, above=0)
        number("shape / rate", self.shape / self.rate, at_least=1e-100, at_most=1e100)

    @property
    def mean(self) -> float:
        return self.shape / self.rate

    def _native(self) -> _core.Hyperprior:
        return _core.Hyperprior.gamma(self.shape, self.rate)

    def _draw(self, rng: np.random.Generator) -> float:
        return max(rng.gamma(self.shape) / self.rate, 1e-300)

    def _spread_out(self, z: Floats) -> tuple[Floats, Floats]:
        """Values for z, which is about standard normal near 0, and the log density of z."""
        scale = 1 / math.sqrt(max(self.shape, 1))
        free = np.minimum(math.log(self.shape) + scale * z, 200)
        log_density = self.shape * free - np.exp(free) - math.lgamma(self.shape) + math.log(scale)
        return np.maximum(np.exp(free) / self.rate, 1e-300), log_density


@dataclass(frozen=True, repr=False)
class Beta(_InPlaceOfANumber, name="beta"):
    """A beta prior, with mean a / (a + b), for a parameter between 0 and 1."""

    a: float
    b: float
    _support = (0.0, 1.0)

    def __post_init__(self) -> None:
        number("a", self.a, at_least=1e-6, at_most=1e9)
        number("b", self.b, at_least=1e-6, at_most=1e9)

    @property
    def mean(self) -> float:
        return self.a / (self.a + self.b)

    def _native(self) -> _core.Hyperprior:
        return _core.Hyperprior.beta(self.a, self.b)

    def _draw(self, rng: np.random.Generator) -> float:
        return min(max(rng.beta(self.a, self.b), 1e-300), 1 - 1e-15)

    def _spread_out(self, z: Floats) -> tuple[Floats, Floats]:
        scale = 1 / math.sqrt(max(min(self.a, self.b), 1))
        free = math.log(self.a / self.b) + scale * z
        log_p, log_q = -np.logaddexp(0, -free), -np.logaddexp(0, free)
        constant = math.lgamma(self.a + self.b) - math.lgamma(self.a) - math.lgamma(self.b)
        log_density = self.a * log_p + self.b * log_q + constant + math.log(scale)
        return np.clip(np.exp(log_p), 1e-300, 1 - 1e-15), log_density


@dataclass(frozen=True, repr=False)
class Normal(_InPlaceOfANumber, name="normal"):
    """A normal prior; `mean` may have one entry per coefficient where a model has several."""

    mean: Any = 0.0
    variance: float = 1.0
    _support = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        number("variance", self.variance, above=0, at_most=1e100)

    def _native(self) -> _core.Hyperprior:
        return _core.Hyperprior.normal(self.mean, math.sqrt(self.variance))

    def _draw(self, rng: np.random.Generator) -> float:
        return float(rng.normal(self.mean, math.sqrt(self.variance)))

    def _spread_out(self, z: Floats) -> tuple[Floats, Floats]:
        return self.mean + math.sqrt(self.variance) * z, -0.5 * (z**2 + math.log(2 * math.pi))


def number_or(prior: type, name: str, value: object, **bounds: Any) -> None:
    """Check an argument that is a number within `bounds` or a hyperprior of one type."""
    if isinstance(value, Gamma | Beta | Normal) and not isinstance(value, prior):
        raise TypeError(f"{name} takes a number or a {prior.__name__} prior, not {value!r}")
    if not isinstance(value, prior):
        number(name, value, **bounds)


def mean_of(value: float | Gamma | Beta) -> float:
    return value.mean if isinstance(value, Gamma | Beta) else float(value)


def log_expectation(
    priors: Sequence[Gamma | Beta | Normal], log_f: Callable[[Floats], Floats]
) -> float:
    """ln E[f] under independent `priors`; `log_f` takes a row of values per point.

    The trapezoid rule, on a grid that closes in on where the integrand has its mass.
    """
    if not priors:
        return float(log_f(np.empty((1, 0)))[0])
    n_nodes = {1: 97, 2: 65}.get(len(priors), 29)
    ranges = np.array([[-10.0, 10.0]] * len(priors))
    for _ in range(8):
        axes = [np.linspace(low, high, n_nodes) for low, high in ranges]
        values, log_densities = zip(
            *(p._spread_out(np.sinh(u)) for p, u in zip(priors, axes, strict=True)), strict=True
        )
        log_steps = [
            d + np.log(np.cosh(u) * (u[1] - u[0])) for d, u in zip(log_densities, axes, strict=True)
        ]
        terms = np.sum(np.meshgrid(*log_steps, indexing="ij"), axis=0)
        points = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(priors))
        terms += log_f(points).reshape(terms.shape)
        if not np.isfinite(terms.max()):
            return -math.inf
        heavy = np.argwhere(terms > terms.max() - 25)
        first = np.maximum(heavy.min(0) - 1, 0)
        last = np.minimum(heavy.max(0) + 1, n_nodes - 1)
        if (last - first > 0.7 * n_nodes).all():
            break
        ranges = np.array([u[[i, j]] for u, i, j in zip(axes, first, last, strict=True)])
    return float(np.logaddexp.reduce(terms.ravel()))
