"""A mixed model with its data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.names import name_index
from partita._base.trace import TimeSlice
from partita._base.typing import Floats
from partita._base.variables import Variable
from partita._data import Observations
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters
from partita._likelihoods.guides import guides
from partita._likelihoods.laws.base import Independent, JointLaw, Normals
from partita._likelihoods.laws.discrete import MixedLaw
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.mixed import random_effects
from partita._likelihoods.mixed.effects import Effects
from partita._likelihoods.mixed.families import Family
from partita._likelihoods.mixed.slices import UnitFits

#: Prior variances, for a standardised predictor and whitened covariates.
LEVEL_VARIANCE, SLOPE_VARIANCE, COMMON_VARIANCE = 4.0, 1.0, 4.0
_FEWEST_NODES, _MOST_NODES = 25, 161
_RIDGE = 0.1


class BoundMixed(BoundLikelihood):
    """`guide` advises splits, from each unit's own coefficients."""

    if_alone = (
        'Units may differ more than a cluster allows: add terms to random=, as in "1 + time".'
    )

    def __init__(
        self,
        layers: Sequence[Observations],
        family: Family,
        guide: Likelihood,
        random: Any,
        common: Any,
        takes_x: bool = True,
    ) -> None:
        super().__init__(layers)
        self.family, self._guide, self.has_counts = family, guide, family.has_counts
        self.common = Effects.common(self.layers, common)
        self.own = Effects.own(self.layers, takes_x, self.common)
        self.random = Effects.random(self.layers, random)
        self._fitted = [Rows.fitted(layer) for layer in self.layers]
        self._y = np.concatenate([self.encode(layer.response)[:, 0] for layer in self.layers])
        self._sizes = np.concatenate([family.sizes(rows) for rows in self._fitted])
        self._n_units = layers[0].n_units
        self._cell = np.concatenate(
            [time * self._n_units + layer.unit for time, layer in enumerate(self.layers)]
        )
        self._working, self._weights = family.working(self._y, self._sizes, self._cell)
        self.location, self.scale = family.location_and_scale(self._working)
        spread = self._working.var() if family.link == "log" else 0.0
        self._variances = np.full(len(self.own), SLOPE_VARIANCE)
        self._variances[0] = max(LEVEL_VARIANCE, 2 * spread)
        #: Rust's coefficients. Results tell the link by this name.
        self._raw_name = f"_{family.link}_coefficients"
        dimensions = {
            "covariate": self.own.covariates,
            "common_covariate": self.common.names,
            "random_term": self.random.names,
            "random_pair": random_effects.pair_names(self.random.names),
        }
        self.coords |= {dim: name_index(own, dim) for dim, own in dimensions.items() if own}
        self.extra_bytes = 8 * (self._n_units + 2 * len(self.random)) * len(self.random)
        self.settings = {
            "intercept_mean": self.location,
            "intercept_variance": float(self._variances[0] * self.scale**2),
        }

    @property
    def n_parameters(self) -> int:
        return len(self.own) + len(self.common) + 1

    def _predictors(self, effects: Effects) -> Floats:
        return np.concatenate([effects.whitened(rows) for rows in self._fitted])

    def _estimates(self, gaps: Floats, x: Floats) -> Floats:
        """By unit and time, ridge coefficients of the rows' `gaps` on `x`."""
        shape = (len(self.layers) * self._n_units, x.shape[1])
        bends, slopes = np.zeros((*shape, shape[1])), np.zeros(shape)
        for column, values in enumerate(x.T * self._weights):
            np.add.at(bends[:, column], self._cell, values[:, None] * x)
            np.add.at(slopes[:, column], self._cell, values * gaps)
        found = np.linalg.solve(bends + _RIDGE * np.eye(shape[1]), slopes[..., None])
        return np.asarray(found[..., 0].round(8))

    def native(self, threads: int) -> _core.Likelihood:
        working = ((self._working - self.location) / self.scale).round(10)
        own, common, random = map(self._predictors, (self.own, self.common, self.random))
        response = self.family.native(self._y, self._sizes, self.location, self.scale)
        cells = np.arange(len(self.layers) * self._n_units + 1)
        both, roots = np.hstack([own, common]), np.sqrt(self._weights)
        gaps = working - both @ np.linalg.lstsq(both * roots[:, None], working * roots)[0]
        units = Observations(pd.DataFrame(), np.arange(self._n_units), self._n_units)
        by_time = np.split(self._estimates(gaps, own), len(self.layers))
        return _core.mixed(
            self.family.name,
            (
                np.column_stack([*response, working, self._weights, own, common, random]),
                np.searchsorted(self._cell, cells).astype(np.uintp),
            ),
            self._n_units,
            ((1 / self._variances).tolist(), [1 / COMMON_VARIANCE] * len(self.common)),
            [self.family.noise_prior, *random_effects.hyperpriors(len(self.random))],
            self._estimates(gaps, random),
            _core.Likelihood.sequence(guides(self._guide, [units] * len(by_time), by_time)),
        )

    def log_constant(self) -> float:
        return self.family.log_constant(self._y, self._sizes, self.scale)

    def encode(self, responses: pd.DataFrame) -> Floats:
        return self.family.encode(responses)

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        own, common = np.split(raw[:, :-1], [len(self.own)], axis=1)
        plain = self.scale * own @ self.own.basis.T
        level = self.location - self.scale * common @ self.common.at_origin
        variables = {
            "intercept": Variable((), level + plain[:, 0]),
            self._raw_name: Variable(("_coefficient",), own.copy()),
        }
        slopes = Variable(("covariate",), plain[:, 1:].copy())
        return variables | ({"slope": slopes} if self.own.covariates else {})

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        logs, variables = columns["logs"][:, 0], {}
        if self.family.noise_name:
            noise = self.family.shown_noise(np.exp(logs[:, 0]), self.scale)
            variables[self.family.noise_name] = Variable((), noise)
        if len(self.common):
            raw = columns["common"][:, 0].copy()
            variables["_common"] = Variable(("common_covariate",), raw)
            variables["common"] = Variable(
                ("common_covariate",), self.scale * raw @ self.common.basis.T
            )
        if len(self.random):
            basis = self.scale * self.random.basis
            variables |= random_effects.decode(logs[:, 1:], columns["effects"], basis)
        return variables

    def _fixed(self, components: Components, rows: Rows) -> Floats:
        """The linear predictor without a unit's random effects."""
        linear = components.linear(self.own.whitened(rows), components[self._raw_name])
        if len(self.common):
            common = components.parameter("_common")
            linear = linear + components.linear(self.common.whitened(rows), common)
        return self.location + self.scale * linear

    def _noise(self, components: Components) -> Any:
        return components.parameter(self.family.noise_name) if self.family.noise_name else None

    def law(self, components: Components, rows: Rows) -> JointLaw:
        linear, noise = self._fixed(components, rows), self._noise(components)
        sizes, is_new = self.family.sizes(rows)[:, None], (rows.units < 0)[:, None]
        if len(self.random) and not is_new.all():
            effects = components.of_units("random_effect", rows.units)
            linear = linear + ~is_new * np.einsum("rq,rcq->rc", self.random.plain(rows), effects)
        if not len(self.random) or not is_new.any():
            return Independent([self.family.law(linear, noise, sizes)])
        roots = components.parameter("_random_root")
        loadings = (self.random.plain(rows)[:, None, None] @ roots)[:, :, 0]
        variances = is_new * (loadings**2).sum(axis=-1)
        if self.family.name == "normal":
            return Independent([Normals.single(linear, noise**2 + variances)])
        deviations = np.sqrt(variances)
        # Neighbouring nodes should lie no further apart than a response can tell.
        wanted = 10 * np.median(deviations) * np.sqrt(np.quantile(self._weights, 0.9))
        nodes = np.linspace(-5, 5, int(np.clip(wanted, _FEWEST_NODES, _MOST_NODES)))
        weights = np.exp(-0.5 * nodes**2)
        law = MixedLaw(
            lambda score: self.family.law(linear + deviations * score, noise, sizes),
            nodes,
            weights / weights.sum(),
        )
        return Independent([law])

    def unit_log_density(self, components: Components, rows: Rows, values: Floats) -> Floats:
        seen = ~np.isnan(values[:, 0])
        if not len(self.random) or rows.units[0] >= 0 or not seen.any():
            return super().unit_log_density(components, rows, values)
        rows, y, noise = rows.take(seen), values[seen], self._noise(components)
        fixed, sizes = self._fixed(components, rows), self.family.sizes(rows)[:, None]
        return random_effects.integrate(
            lambda shifts: self.family.law(fixed + shifts, noise, sizes).log_density(y),
            self.random.plain(rows),
            components.parameter("_random_root")[0],
            self.scale,
            is_quadratic=self.family.name == "normal",
        )[None]

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer, counts = self.layers[time], draws.n_clusters
        clusters = Components.listed(draws, counts, self.fitted_clusters(draws))
        own = clusters.pick(counts.cumsum() - counts + draws.labels[:, layer.unit].T)
        law = self.law(own, self._fitted[time])
        return np.broadcast_to(law.log_density(self.encode(layer.response)), own.draw.shape).T

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        raw = rng.normal(0, np.sqrt(self._variances), (len(components), len(self.own)))
        return {self._raw_name: raw}

    def default_grid(self, column: int) -> Floats:
        if self.family.link == "logit":
            return np.unique(np.linspace(0, self._sizes.max(), 201).round())
        return super().default_grid(column)

    def unit_fits(self) -> UnitFits | None:
        if len(self.random):
            return None
        rows = self._fitted[-1]
        x, shared = self.own.plain(rows)[:, 1:], self.common.plain(rows)
        return UnitFits.of(self.layers[-1], self.family, self.family.sizes(rows), x, True, shared)

    def misfits(self) -> Iterator[str]:
        is_binary = self.family.link == "logit" and self._sizes.max() <= 1
        has_noise = is_binary or bool(self.family.noise_name)
        if len(self.random) and has_noise and np.bincount(self._cell).max() == 1:
            yield (
                "no unit has two rows in one partition, so random effects cannot be told from "
                "noise. For curves, pass unit=, and give the time in x and not as time=."
            )
