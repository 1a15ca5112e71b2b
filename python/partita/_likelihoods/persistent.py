"""Clusters whose levels carry over from one time to the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.trace import TimeSlice
from partita._base.typing import Floats
from partita._base.variables import Variable
from partita._data import Observations
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters
from partita._likelihoods.guides import guides
from partita._likelihoods.laws.base import JointLaw
from partita._likelihoods.laws.predictive import Components, Rows

#: The median, width and bounds of the prior of a step's variance, whose logarithm is logistic, in
#: units of a fresh level's variance; and the Beta shapes of the chance of starting afresh.
DRIFT_PRIOR, RENEWAL_PRIOR = (0.005, 2.0, 1e-10, 10.0), (1.0, 49.0)


def check_persistent(model: Any, *unused: str) -> None:
    """`unused` are the arguments that set the prior of clusters that are drawn afresh."""
    if not isinstance(model.persistent, bool | np.bool_):
        raise TypeError(f"persistent must be True or False, not {model.persistent!r}")
    if given := [name for name in unused if model.persistent and getattr(model, name) is not None]:
        raise ValueError(f"{given[0]} has no meaning with persistent=True, whose prior is learnt")


@dataclass(frozen=True)
class Link:
    """How a likelihood's clusters are described by a *level*: a mean, a log rate or log odds."""

    name: str
    #: A layer's values by row and column, and each row's exposure or trials.
    values: Callable[[Observations], tuple[Floats, Floats]]
    #: The likelihood's own raw parameters, from levels and noises by cluster and column.
    raw: Callable[[Floats, Floats], Floats]
    #: By column: the variance or the dispersion, or its prior.
    noise: Sequence[float | tuple[float, ...]] | None = None
    #: By column, what a level is multiplied by to be in the data's units.
    scale: Floats | float = 1.0
    #: The means and variances of fresh levels, unless they follow the data.
    fresh: tuple[Floats, Floats] | None = None

    def seen(self, totals: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """The levels that sums of values suggest, and their variances apart from the noise."""
        if self.name == "normal":
            return totals / sizes, np.zeros(totals.shape)
        if self.name == "binomial":
            successes, failures = totals + 0.5, sizes - totals + 0.5
            return np.log(successes / failures), 1 / successes + 1 / failures
        return np.log((totals + 0.5) / sizes), 1 / (totals + 0.5)


class BoundPersistent(BoundLikelihood):
    """Given a cluster's level, its members' values are as under the `plain` likelihood."""

    def __init__(self, plain: BoundLikelihood, link: Link, guide: Likelihood) -> None:
        super().__init__(plain.layers, plain.columns)
        if len(self.layers) < 2:
            raise ValueError("persistent=True carries levels from one time to the next: pass time")
        self._plain, self._link, self._guide = plain, link, guide
        self.has_counts, self.if_alone = plain.has_counts, ""
        self._values = [link.values(layer) for layer in self.layers]
        with np.errstate(divide="ignore", invalid="ignore"):
            self._levels = [
                np.where(sizes > 0, link.seen(y, sizes)[0], np.nan) for y, sizes in self._values
            ]
        levels = np.concatenate(self._levels)
        spread = 2 * np.nanvar(levels, axis=0) + (link.name != "normal")
        self._fresh = link.fresh or (np.nanmean(levels, axis=0), np.where(spread > 0, spread, 1))
        self.extra_bytes = 32 * len(self.columns)
        self.settings = {
            "level_mean": self.by_column(self._fresh[0]),
            "level_variance": self.by_column(self._fresh[1]),
        }

    @property
    def n_parameters(self) -> int:
        return 2 * len(self.columns)

    def _pasts(self, column: int) -> Iterator[Floats]:
        """By time and unit: its last level, how many steps ago that was, its variance apart from
        the noise, and the noise's share in it."""
        past = np.full((self.layers[0].n_units, 4), np.nan)
        for layer, (y, sizes) in zip(self.layers, self._values, strict=True):
            yield past
            is_seen = ~np.isnan(y[:, [column]]) & (sizes > 0)
            sums = layer.sum_by_unit(np.hstack([y[:, [column]], sizes * is_seen, is_seen]))
            totals, size, count = sums[has := sums[:, 2] > 0].T
            level, error = self._link.seen(totals, size)
            past = past + np.array([0, 1, 0, 0])
            past[has] = np.column_stack([level, np.ones(len(level)), error, 1 / count])

    def _native_column(self, column: int) -> _core.Likelihood:
        rows = (
            layer.complete(np.hstack([y[:, [column]], sizes]))
            for layer, (y, sizes) in zip(self.layers, self._values, strict=True)
        )
        advice = guides(self._guide, self.layers, [own[:, [column]] for own in self._levels])
        mean, variance = (float(own[column]) for own in self._fresh)
        median, width, low, high = DRIFT_PRIOR
        return _core.persistent(
            self._link.name,
            list(zip(rows, self._pasts(column), strict=True)),
            _core.Likelihood.sequence(advice),
            fresh=(mean, variance),
            trend_variance=variance / 10,
            drift=(median * variance, width, low * variance, high * variance),
            noise=0.0 if self._link.noise is None else self._link.noise[column],
            renewal=RENEWAL_PRIOR,
        )

    def native(self, threads: int) -> _core.Likelihood:
        columns = [self._native_column(column) for column in range(len(self.columns))]
        return _core.joint(columns, len(self.layers))

    def log_constant(self) -> float:
        """Rust's kernels have the exposures in the means alone, and no 2π."""
        own = 0.0
        for y, sizes in self._values:
            if self._link.name == "negative_binomial":
                own += np.nansum(y * np.log(sizes))
            own -= (self._link.name == "normal") * np.isfinite(y).sum() * np.log(2 * np.pi) / 2
        return self._plain.log_constant() + float(own)

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        return self._plain.decode_clusters(self._link.raw(raw[:, 0::2], raw[:, 1::2]))

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        shared = np.stack([columns[f"{j}:drift"][:, 0] for j in range(len(self.columns))], axis=1)
        trend, variance, noise, renewal = np.moveaxis(shared, -1, 0)
        scale = self._link.scale
        named = {"trend": scale * trend, "drift": scale * np.sqrt(variance), "renewal": renewal}
        if self._link.name == "normal":
            named["within_sd"] = scale * np.sqrt(noise)
        elif self._link.noise is not None:
            named["dispersion"] = noise
        if len(self.columns) == 1:
            return {name: Variable((), own[:, 0]) for name, own in named.items()}
        return {name: Variable(("response",), own) for name, own in named.items()}

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        """A new unit has no past."""
        means, variances = self._fresh
        levels = rng.normal(means, np.sqrt(variances), (len(components), len(means)))
        noise = np.ones(levels.shape)
        if self._link.name == "normal":
            noise = (
                components.parameter("within_sd").reshape(levels.shape) / self._link.scale
            ) ** 2
        named = self._plain.decode_clusters(self._link.raw(levels, noise))
        return {name: own.values for name, own in named.items()}

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        return self._plain.log_density(time, draws)

    def law(self, components: Components, rows: Rows) -> JointLaw:
        return self._plain.law(components, rows)

    def encode(self, responses: pd.DataFrame) -> Floats:
        return self._plain.encode(responses)
