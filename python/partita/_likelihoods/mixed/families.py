"""The law of a response given its linear predictor."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from partita._base.typing import Floats, Integers
from partita._data.columns import to_counts, to_matrix
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.laws.base import Law, Normals
from partita._likelihoods.laws.discrete import (
    Binomials,
    NegativeBinomialLaw,
    PoissonLaw,
    log_choices,
)
from partita._likelihoods.laws.predictive import Rows

#: A row's expansion point weighs its own value against so many events at its unit's rate.
_EVENTS_OF_THE_UNIT = 2.0


def known(value: float) -> tuple[float, ...]:
    """A prior that leaves no doubt."""
    return value, 1.0, value, value


@dataclass(frozen=True)
class Family:
    """The *noise* is its one positive parameter, if it has any. A row's *size* is its exposure,
    its trials, or whether it ends in an event."""

    sizes: Callable[[Rows], Floats] = lambda rows: np.ones(len(rows))
    #: The median, the width of the logarithm, and the bounds, for standardised responses.
    noise_prior: tuple[float, ...] = known(1.0)
    name: ClassVar[str]
    link: ClassVar[str]
    noise_name: ClassVar[str] = ""
    has_counts: ClassVar[bool] = True

    def encode(self, responses: pd.DataFrame) -> Floats:
        return to_counts(responses.iloc[:, 0])[:, None]

    def working(self, y: Floats, sizes: Floats, unit: Integers) -> tuple[Floats, Floats]:
        """Values on the predictor's scale, with their precisions apart from the noise."""
        raise NotImplementedError

    def location_and_scale(self, working: Floats) -> tuple[float, float]:
        """Rust's predictor is standardised by these."""
        return float(working.mean()), 1.0

    def native(self, y: Floats, sizes: Floats, location: float, scale: float) -> list[Floats]:
        """The two numbers that Rust takes for a response."""
        raise NotImplementedError

    def log_constant(self, y: Floats, sizes: Floats, scale: float) -> float:
        raise NotImplementedError

    def shown_noise(self, noise: Floats, scale: float) -> Floats:
        return noise

    def law(self, linear: Floats, noise: Any, sizes: Floats) -> Law:
        """`noise` is as it is shown."""
        raise NotImplementedError


@dataclass(frozen=True)
class NormalFamily(Family):
    noise_prior: tuple[float, ...] = (0.1, 2.0, 1e-9, 100.0)
    name, link, noise_name, has_counts = "normal", "identity", "residual_sd", False

    def encode(self, responses: pd.DataFrame) -> Floats:
        return to_matrix(responses)

    def working(self, y: Floats, sizes: Floats, unit: Integers) -> tuple[Floats, Floats]:
        return y, np.ones(len(y))

    def location_and_scale(self, working: Floats) -> tuple[float, float]:
        location, scale = hyper.location_and_scale(working[:, None])
        return float(location[0]), float(scale[0])

    def native(self, y: Floats, sizes: Floats, location: float, scale: float) -> list[Floats]:
        return [((y - location) / scale).round(10), sizes]

    def log_constant(self, y: Floats, sizes: Floats, scale: float) -> float:
        return -len(y) * math.log(scale * math.sqrt(2 * math.pi))

    def shown_noise(self, noise: Floats, scale: float) -> Floats:
        return scale * np.sqrt(noise)

    def law(self, linear: Floats, noise: Any, sizes: Floats) -> Law:
        return Normals.single(linear, noise**2)


def _rates_of_units(y: Floats, sizes: Floats, unit: Integers) -> Floats:
    """By row, its unit's rate, drawn a little towards that of all."""
    pooled = (y.sum() + 0.5) / sizes.sum() if sizes.any() else 1.0
    return np.asarray((np.bincount(unit, y) + 1) / (np.bincount(unit, sizes) + 1 / pooled))[unit]


class PoissonFamily(Family):
    name, link = "poisson", "log"

    def working(self, y: Floats, sizes: Floats, unit: Integers) -> tuple[Floats, Floats]:
        usual = sizes * _rates_of_units(y, sizes, unit)
        mean = (y + _EVENTS_OF_THE_UNIT) / (1 + _EVENTS_OF_THE_UNIT / usual)
        return np.log(mean / sizes) + np.minimum(y / mean - 1, 5), mean

    def native(self, y: Floats, sizes: Floats, location: float, scale: float) -> list[Floats]:
        return [y, np.log(sizes) + location]

    def log_constant(self, y: Floats, sizes: Floats, scale: float) -> float:
        from scipy.special import gammaln

        return -float(gammaln(y + 1).sum())

    def law(self, linear: Floats, noise: Any, sizes: Floats) -> Law:
        return PoissonLaw(sizes * np.exp(np.minimum(linear, 300)))


class NegativeBinomialFamily(PoissonFamily):
    name, noise_name = "negative_binomial", "dispersion"

    def law(self, linear: Floats, noise: Any, sizes: Floats) -> Law:
        return NegativeBinomialLaw(sizes * np.exp(np.minimum(linear, 300)), 1 / noise)


class BinomialFamily(Family):
    name, link = "binomial", "logit"

    def working(self, y: Floats, sizes: Floats, unit: Integers) -> tuple[Floats, Floats]:
        odds = _rates_of_units(y, sizes, unit) / _rates_of_units(sizes - y, sizes, unit)
        trials = 2 * _EVENTS_OF_THE_UNIT
        chance = (y + trials * odds / (1 + odds)) / (sizes + trials)
        weight = np.maximum(sizes * chance * (1 - chance), 1e-12)
        return np.log(chance / (1 - chance)) + (y - sizes * chance) / weight, weight

    def location_and_scale(self, working: Floats) -> tuple[float, float]:
        return 0.0, 1.0

    def native(self, y: Floats, sizes: Floats, location: float, scale: float) -> list[Floats]:
        return [y, sizes]

    def log_constant(self, y: Floats, sizes: Floats, scale: float) -> float:
        return float(log_choices(y, sizes).sum())

    def law(self, linear: Floats, noise: Any, sizes: Floats) -> Law:
        return Binomials(sizes, linear[..., None], np.ones(1))
