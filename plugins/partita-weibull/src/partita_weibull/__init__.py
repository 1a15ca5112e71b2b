"""A Weibull likelihood for right-censored lifetimes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import partita
from partita.protocols import Data

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Weibull:
    """P(T > t) = exp(−(t / (scale × exp(x'slopes)))^shape), with a scale and shape per cluster.

    `event` is 1 where the lifetime ended and 0 where it was censored; without it none is. In the
    prior, ln scale ~ N(ln `typical`, `spread`²) and ln shape ~ N(0, `shape_spread`²). All clusters
    share the `slopes`, which are standard normal unless given.
    """

    event: Any = None
    typical: float | None = None
    spread: float = 1.5
    shape_spread: float = 0.7
    slopes: Any = None
    parameter_names = ("scale", "shape")
    column_fields = ("event",)

    def __post_init__(self) -> None:
        for name in ("typical", "spread", "shape_spread"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} must be positive and finite, not {value}")

    def for_data(self, data: Data) -> Self:
        if data.y.shape[1] != 1 or (data.y <= 0).any():
            raise ValueError(f"Weibull: y {data.y_names} must be one column of positive times")
        if self.event is not None and not np.isin(data.columns["event"], (0, 1)).all():
            raise ValueError("Weibull: event must be 1 where a lifetime ended, and 0 elsewhere")
        slopes, width = self.slopes, data.x.shape[1]
        if slopes is None and width:
            slopes = partita.Normal(np.zeros(width), 1.0)
        elif slopes is not None and np.size(slopes) != width:
            raise ValueError(f"Weibull: slopes must have an entry for each of x {data.x_names}")
        return replace(self, typical=self.typical or float(np.median(data.y)), slopes=slopes)

    def _log_stretch(self, x: Floats) -> Floats:
        return np.zeros(len(x)) if self.slopes is None else x @ np.atleast_1d(self.slopes)

    def sample_prior(self, size: int, rng: Generator) -> Floats:
        means = [math.log(self.typical or 1.0), 0.0]
        return rng.lognormal(means, [self.spread, self.shape_spread], (size, 2))

    def log_likelihood(self, data: Data, parameters: Floats) -> Floats:
        (scale, shape), log_time = parameters.T, np.log(data.y)
        ended = 1.0 if self.event is None else data.columns["event"][:, None]
        log_cumulative = shape * (log_time - self._log_stretch(data.x)[:, None] - np.log(scale))
        # No time has a hazard of e^600 behind it, so the cap changes nothing but overflow.
        log_cumulative = np.minimum(log_cumulative, 600)
        log_hazard = np.log(shape) + log_cumulative - log_time
        return np.asarray(ended * log_hazard - np.exp(log_cumulative))

    def simulate(self, parameters: Floats, x: Floats, rng: Generator) -> Floats:
        """Whole lifetimes, with no censoring."""
        scale, shape = parameters.T
        return np.asarray(scale * np.exp(self._log_stretch(x)) * rng.weibull(shape))


@partita.hookimpl
def partita_likelihoods() -> dict[str, type]:
    return {"weibull": Weibull}
