"""Directions, whose scale comes round to where it started."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.trace import TimeSlice
from partita._base.typing import Floats
from partita._base.variables import Variable
from partita._data import Observations
from partita._likelihoods.base import BoundLikelihood, Parameters
from partita._likelihoods.guides import guides
from partita._likelihoods.laws.base import Independent, JointLaw, Law, Shape
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.normal.known_variance import KnownVarianceGaussian
from partita._likelihoods.relevance import switches

PERIODS = {"degrees": 360.0, "radians": 2 * math.pi}
#: The median, width and bounds of the prior of the concentrations' scale.
SCALE_PRIOR = (5.0, 0.8, 0.3, 1e4)


def mean_direction(angles: Floats, period: float, weights: Any = 1.0) -> Floats:
    """Along the first axis, from 0 to `period`."""
    total = np.nansum(weights * np.exp(2j * np.pi * angles / period), axis=0)
    return np.asarray(np.angle(total) * period / (2 * np.pi) % period)


def unwrapped(angles: Floats, period: float, start: float = 0.0) -> Floats:
    """Within half a turn of their mean direction along the first axis, which is within a turn after
    `start`. So an interval may pass the end of the scale, as from 355 to 365 degrees."""
    middle = (mean_direction(angles, period) - start) % period + start
    return np.asarray(middle + (angles - middle + period / 2) % period - period / 2)


@dataclass(frozen=True)
class VonMises(Law):
    """On one turn from `start`."""

    direction: Floats
    concentration: Floats
    period: float
    start: float

    def _gap(self, y: Any) -> Floats:
        return np.asarray((y - self.direction) * (2 * np.pi / self.period))

    def log_density(self, y: Floats) -> Floats:
        from scipy.special import i0e

        kernel = self.concentration * (np.cos(self._gap(y)) - 1)
        return np.asarray(kernel - np.log(self.period * i0e(self.concentration)))

    def below(self, y: Floats) -> Floats:
        from scipy.stats import vonmises

        ends = (self.start, np.clip(y, *self.span()))
        first, last = (vonmises.cdf(self._gap(end), self.concentration) for end in ends)
        return np.asarray(np.clip(last - first, 0, 1))

    def resultant(self) -> Any:
        """The mean on the complex plane."""
        from scipy.special import i0e, i1e

        return i1e(self.concentration) / i0e(self.concentration) * np.exp(-1j * self._gap(0.0))

    def span(self) -> tuple[float, float]:
        return self.start, self.start + self.period

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        gaps = rng.vonmises(0, self.concentration, shape) * self.period / (2 * np.pi)
        return np.asarray((self.direction + gaps - self.start) % self.period + self.start)


class BoundAngles(BoundLikelihood):
    """Von Mises in each cluster. A column may have one law for all clusters."""

    def __init__(self, layers: Sequence[Observations], kinds: Sequence[str]) -> None:
        super().__init__(layers)
        self._periods, pooled = np.array([PERIODS[kind] for kind in kinds]), self.pooled()
        self._starts = np.where(np.nanmin(pooled, axis=0) < 0, -self._periods / 2, 0)
        self._priors = []
        for name, kind, own in zip(self.columns, kinds, pooled.T, strict=True):
            if (farthest := np.nanmax(np.abs(own))) > 4 * PERIODS[kind]:
                raise ValueError(
                    f"column {name!r} reaches {farthest:g}, which is too far to be in {kind}"
                )
            # Angles read off a compass must not make clusters narrower than its step.
            distinct = np.unique(np.append(own[~np.isnan(own)] % PERIODS[kind], PERIODS[kind]))
            step = np.median(np.diff(distinct)) * 2 * np.pi / PERIODS[kind]
            self._priors.append((*SCALE_PRIOR[:3], float(np.clip(step**-2, 1, SCALE_PRIOR[3]))))
        self.extra_bytes = 16 * len(self.columns)

    @property
    def features(self) -> frozenset[str]:
        return frozenset({"blocks"})

    @property
    def n_parameters(self) -> int:
        return 2 * len(self.columns)

    def _points(self, layer: Observations) -> Floats:
        """By row and column, a cosine and a sine."""
        radians = layer.numbers * (2 * np.pi / self._periods)
        return np.stack([np.cos(radians), np.sin(radians)], axis=2)

    def native(self, threads: int) -> _core.Likelihood:
        points = list(map(self._points, self.layers))
        flat = [own.reshape(len(own), self.n_parameters) for own in points]
        variances = np.nanvar(np.concatenate(points), axis=0).mean(axis=1).repeat(2) + 1e-6
        advice = guides(KnownVarianceGaussian(0.3 * variances), self.layers, flat)
        return _core.Likelihood.sequence(
            [
                _core.von_mises(
                    list(zip(map(layer.complete, own.swapaxes(0, 1)), self._priors, strict=True)),
                    guide,
                )
                for layer, own, guide in zip(self.layers, points, advice, strict=True)
            ]
        )

    def log_constant(self) -> float:
        return -float(self.value_counts() @ np.log(self._periods))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        from scipy.special import i0e, i1e

        vectors = raw[:, ::2] + 1j * raw[:, 1::2]
        per_radian, kappa = self._periods / (2 * np.pi), np.maximum(np.abs(vectors), 1e-12)
        direction = (np.angle(vectors) * per_radian - self._starts) % self._periods + self._starts
        deviation = np.sqrt(-2 * np.log(i1e(kappa) / i0e(kappa))) * per_radian
        return {
            "direction": Variable(("response",), direction),
            "circular_sd": Variable(("response",), deviation),
            "_concentration": Variable(("response",), kappa),
        }

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        scales = Variable(("time", "response"), np.exp(columns["log_scale"]))
        return {"_angle_scale": scales} | switches("angle", columns, times)

    def _law(self, directions: Floats, concentrations: Floats) -> JointLaw:
        by_column = (np.moveaxis(own, -1, 0) for own in (directions, concentrations))
        return Independent(list(map(VonMises, *by_column, self._periods, self._starts)))

    def law(self, components: Components, rows: Rows) -> JointLaw:
        return self._law(components["direction"], components["_concentration"])

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        drawn = (
            draws.per_unit(n, layer.unit).swapaxes(0, 1) for n in ("direction", "_concentration")
        )
        return self._law(*drawn).log_density(layer.numbers).T

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        raw = rng.normal(0, components.parameter("_angle_scale")[0].repeat(2, axis=1))
        is_on = components.parameter("_on_angle")[0]
        return {
            name: np.where(
                is_on, own.values, components.draws.per_unit(name, [0])[components.draw[0], 0]
            )
            for name, own in self.decode_clusters(raw).items()
        }

    def default_grid(self, column: int) -> Floats:
        return np.asarray(self._starts[column] + np.linspace(0, self._periods[column], 121))
