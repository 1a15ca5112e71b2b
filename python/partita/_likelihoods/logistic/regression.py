"""Grouped logistic regression: model (5.2) of the centered-partition paper."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import choice, number, stream_key
from partita._base.errors import warn
from partita._base.memory import require_memory
from partita._base.names import name_index
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers, Seed
from partita._base.variables import Variable
from partita._components.hyperpriors import Beta, number_or
from partita._data import Observations
from partita._data.alignment import as_floats
from partita._data.columns import require_present, rows_where, to_counts
from partita._data.design import Design
from partita._data.table import IfPresent, covariate_columns
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import (
    BoundLikelihood,
    Likelihood,
    Parameters,
    require_one_column,
)
from partita._likelihoods.capabilities import SuccessChances
from partita._likelihoods.laws.base import Independent, JointLaw
from partita._likelihoods.laws.discrete import Binomials, log_choices
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.logistic.cluster_levels import draw_shifts
from partita._likelihoods.logistic.common_effects import (
    check_learning,
    draw_indicators,
    prior_log_odds,
)
from partita._likelihoods.mixed.effects import check_mixed, effect_columns
from partita._likelihoods.mixed.families import BinomialFamily
from partita._likelihoods.mixed.logistic import BoundMixedLogistic
from partita._likelihoods.mixed.slices import UnitFits
from partita._likelihoods.normal.multivariate import MultivariateGaussian

#: A binomial row takes one Pólya-gamma draw per trial, so large ones are left to the other update.
_MAX_MEAN_TRIALS = 20
#: Without x, Rust sees a slope on a constant, and units' intercepts of this negligible variance.
_PINNED_VARIANCE = 1e-10
_CELLS_AT_ONCE = 1 << 20
_LEARN = "learn"
#: Standardised covariates are rounded to this, so that a change of unit gives the very same draws.
_DECIMALS = 8


@dataclass(frozen=True, repr=False)
class LogisticRegression(Likelihood):
    """A logistic regression whose slopes differ between clusters.

    logit P(y = 1) = the unit's intercept + x'β, where a cluster's units share β. Without x, they
    share the intercept. With `random` it is a mixed model, whose priors follow the data's scale:
    the intercept then belongs to the cluster, and all times share the `common` effects.

    Parameters
    ----------
    intercept_mean, intercept_variance : float
        The intercepts' normal prior.
    slope_mean, slope_variance : optional
        That of β. The variance is a number, a diagonal or a matrix. Both are on the scale of x as
        given.
    trials : str or array, optional
        It makes y binomial.
    shared : str or array, optional
        It marks the rows that serve every unit, such as common controls.
    common : str or list, optional
        Columns or a formula, whose effects are the same in all clusters, each N(0,
        `common_variance`). With "learn", each effect in x is common with `common_probability`, and
        `is_common` records which are.
    common_variance, common_probability : optional
        See `common`. The probability is a number or a `Beta`.
    update : {"auto", "polya_gamma", "hamiltonian"}
        How the sampler redraws the coefficients.
    standardize : bool
        Whether the priors apply to covariates of mean 0 and variance 1, so that their units do not
        matter. Results are still in those units.
    random : str or list, optional
        A formula such as "1" or "1 + time". Each unit's coefficients of those terms vary around its
        cluster's, with a learnt covariance.

    Examples
    --------
    >>> import partita
    >>> rows = {"clinic": [*"ab"] * 20, "dose": range(40), "ill": [0, 1, 1, 1, 0] * 8}
    >>> model = partita.Model("dirichlet_process", partita.LogisticRegression())
    >>> fit = model.fit(rows, y="ill", x="dose", unit="clinic", seed=1)
    >>> len(fit.odds_ratios())
    2
    """

    intercept_variance: float = 2.0
    slope_variance: Any = 2.0
    _: KW_ONLY
    intercept_mean: float = 0.0
    slope_mean: Any = 0.0
    trials: Any = None
    shared: Any = None
    common: Any = None
    common_variance: Any = 2.0
    update: str = "auto"
    standardize: bool = False
    common_probability: float | Beta = Beta(1.0, 1.0)  # noqa: RUF009
    random: Any = None
    _later = ("standardize", "common_probability", "random")
    _conjugate = False
    _takes_x = None

    @property
    def _features(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("laplace", "heavy_units") if self.random is None else ("laplace",)

    def __post_init__(self) -> None:
        if self.random is not None:
            check_mixed(self, "trials", "standardize")
            if self._may_learn:
                raise ValueError('common="learn" cannot be combined with random=')
        number("intercept_variance", self.intercept_variance, at_least=1e-12, at_most=1e12)
        number("intercept_mean", self.intercept_mean, at_least=-1e6, at_most=1e6)
        hyper.check("slope_mean", self.slope_mean)
        for name in ("slope_variance", "common_variance"):
            hyper.check(name, getattr(self, name), positive=np.ndim(getattr(self, name)) < 2)
        number_or(Beta, "common_probability", self.common_probability, above=0, below=1)
        choice("update", self.update, ["auto", "polya_gamma", "hamiltonian"])
        if not isinstance(self.standardize, bool | np.bool_):
            raise TypeError(f"standardize must be True or False, not {self.standardize!r}")

    def _columns(self) -> list[tuple[str, Any]]:
        named = [
            (name, [value])
            for name in ("trials", "shared")
            if isinstance(value := getattr(self, name), str)
        ]
        if self.random is not None:
            return [*named, *effect_columns(self)]
        return [*named, ("common", IfPresent(_LEARN) if self._may_learn else self.common)]

    @property
    def _may_learn(self) -> bool:
        """It does unless the data has a column of that name."""
        return isinstance(self.common, str) and self.common == _LEARN

    def _shared(self) -> Any:
        return self.shared

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        require_one_column(layers, self)
        if self.random is None:
            return BoundLogistic(self, layers)
        for layer in layers:
            self._successes(layer.select(list(layer.response)))
        family, guide = BinomialFamily(self._trials), MultivariateGaussian()
        return BoundMixedLogistic(layers, family, guide, self.random, self.common)

    def _trials(self, rows: Rows) -> Floats:
        if self.trials is None:
            return np.ones(len(rows))
        column = rows.column(self.trials, "trials")
        require_present(column, "each response needs its number of trials")
        return to_counts(column)

    def _successes(self, layer: Observations) -> tuple[Floats, Floats]:
        """With their trials."""
        response = layer.response.iloc[:, 0]
        trials = self._trials(Rows.fitted(layer))
        successes = layer.numbers[:, 0]
        if (wrong := (successes < 0) | (successes > trials) | (successes % 1 > 0)).any():
            allowed = (
                "0 or 1 (give trials= for counts)"
                if self.trials is None
                else "a whole number from 0 to its trials"
            )
            raise ValueError(
                f"column {response.name!r} must be {allowed}, "
                f"but has {successes[wrong][0]:g} in {rows_where(response, wrong)}"
            )
        return successes, trials


class BoundLogistic(BoundLikelihood):
    has_counts, has_population = True, False
    if_alone = "Units may differ more than a cluster allows: give each an intercept, by passing x."

    def __init__(self, model: LogisticRegression, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        table, self.model = layers[0].source, model
        self._slopes = table.design(table.roles.x, table.roles.formula)
        self._learns = model._may_learn and _LEARN not in table.frame.columns
        given = None if self._learns else model.common
        self._common = table.design(*covariate_columns(given, table.frame, "common"), "common")
        common = self._common.names
        self._varying = [name not in common for name in self._slopes.names]
        slopes = [name for name in self._slopes.names if name not in common]
        self.per_unit = bool(table.roles.x)
        if self.per_unit and not slopes:
            raise ValueError(
                "x must have a covariate that varies and is not common, "
                "since clusters are groups of units that share slopes"
            )
        if slopes:
            self.coords["covariate"] = name_index(slopes, "x")
        if common:
            self.coords["common_covariate"] = name_index(common, "common")
        own_mean, own_variance = model.slope_mean, model.slope_variance
        self._intercept_prior = (model.intercept_mean, model.intercept_variance)
        if not self.per_unit:
            slopes, (own_mean, own_variance) = ["intercept"], self._intercept_prior
            self._intercept_prior = (0.0, _PINNED_VARIANCE)
        self._own_name = "slope" if self.per_unit else "intercept"
        self.n_slopes = len(slopes)
        self.extra_bytes = 8 * layers[0].n_units
        needed = 8.0 * layers[0].n_units * len(layers) * (self.n_parameters + 8) ** 2
        require_memory(needed, "the units' approximations", "Use fewer covariates or fewer units.")
        self.mean = np.append(
            hyper.per_column("slope_mean", own_mean, slopes, 0.0), np.zeros(len(common))
        )
        self.covariance = np.zeros((self.n_parameters,) * 2)
        self.covariance[: len(slopes), : len(slopes)] = hyper.covariance_matrix(
            "slope_variance", own_variance, slopes, 2.0
        )
        if common:
            self.covariance[len(slopes) :, len(slopes) :] = hyper.covariance_matrix(
                "common_variance", model.common_variance, common, 2.0
            )
        if self._learns:
            check_learning(self.per_unit, self.covariance, model.common_variance)
            self.extra_bytes += 9 * self.n_slopes
        elif model.common_probability != LogisticRegression.common_probability:
            warn('common_probability has no effect without common="learn"')
        #: Rust sees the covariates less their origin, over their spread. So does the prior.
        self._origin, self._spread = np.zeros(self.n_parameters), np.ones(self.n_parameters)
        #: The name of the units' intercepts at that origin.
        self._level_name = "_level" if model.standardize else "intercept"
        if model.standardize:
            self._standardize()
        self.rows = [self._rows(layer) for layer in self.layers]
        self.settings = {
            name: getattr(model, name)
            for name in (
                "intercept_mean",
                "intercept_variance",
                *["slope_mean", "slope_variance"] * self.per_unit,
                *["common_variance"] * bool(common),
                *["common_probability"] * self._learns,
            )
        }

    @property
    def n_parameters(self) -> int:
        return self.n_slopes + len(self._common.names)

    def _standardize(self) -> None:
        design = np.concatenate([self._design(layer.covariates) for layer in self.layers])
        origin, self._spread = hyper.location_and_scale(design)
        self._origin = origin * self.per_unit

    def _design(self, expand: Callable[[Design], Floats]) -> Floats:
        """The columns whose slopes vary by cluster, then the common ones."""
        own = expand(self._slopes)[:, self._varying]
        design = np.column_stack(
            [own if self.per_unit else np.ones(len(own)), expand(self._common)]
        )
        return np.asarray(design - self._origin if self.model.standardize else design)

    def _rows(self, layer: Observations) -> Floats:
        """Successes, trials and the design."""
        return np.column_stack([*self.model._successes(layer), self._design(layer.covariates)])

    def unit_fits(self) -> UnitFits | None:
        own = self.rows[-1][:, 2:]
        x, common = np.split(own, [self.n_slopes], axis=1)
        return UnitFits.of(self.layers[-1], BinomialFamily(), self.rows[-1][:, 1], x, False, common)

    def native(self, threads: int) -> _core.Likelihood:
        model, parts = self.model, []
        log_odds = prior_log_odds(model.common_probability, self.n_slopes) if self._learns else None
        for layer, rows in zip(self.layers, self.rows, strict=True):
            if model.standardize:
                rows = np.column_stack([rows[:, :2], (rows[:, 2:] / self._spread).round(_DECIMALS)])
            automatic = 0.25 * (rows[:, 1].sum() <= _MAX_MEAN_TRIALS * len(rows))
            share = {"auto": automatic, "polya_gamma": 1.0, "hamiltonian": 0.0}[model.update]
            parts.append(
                _core.Likelihood.logistic(
                    (rows[layer.unit >= 0], layer.starts),
                    rows[layer.unit < 0],
                    self.n_slopes,
                    (self.mean, np.linalg.inv(self.covariance).astype(np.float64), log_odds),
                    self._intercept_prior,
                    share,
                    threads,
                )
            )
        return _core.Likelihood.sequence(parts)

    def log_constant(self) -> float:
        counted = (
            log_choices(rows[:, 0], rows[:, 1]) @ np.where(layer.unit < 0, layer.n_units, 1)
            for layer, rows in zip(self.layers, self.rows, strict=True)
        )
        return float(sum(counted))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        raw = raw / self._spread if self.model.standardize else raw
        common = (
            {"_common": Variable(("common_covariate",), raw[:, self.n_slopes :].copy())}
            if self._common.names
            else {}
        )
        own = np.ascontiguousarray(raw[:, : self.n_slopes])
        if self.per_unit:
            return {"slope": Variable(("covariate",), own)} | common
        return {"intercept": Variable((), own[:, 0])} | common

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        variables = {}
        if self.per_unit:
            variables[self._level_name] = Variable(("time", "unit"), columns["intercept"])
        if self.per_unit and self.model.standardize:
            shifts = np.stack(list(map(self._at_origin, times)), axis=1)
            variables["intercept"] = Variable(("time", "unit"), columns["intercept"] - shifts)
        if self._learns:
            variables["is_common"] = Variable(("time", "covariate"), columns["is_common"] > 0)
        if self._common.names:
            variables["common"] = Variable(
                ("time", "common_covariate"),
                np.concatenate([draws.per_unit("_common", [0]) for draws in times], axis=1),
            )
        return variables

    def _at_origin(self, draws: TimeSlice) -> Floats:
        """What the covariates add at their mean, by draw and unit."""
        shifts = self._coefficients(super().fitted_clusters(draws)) @ self._origin
        return np.asarray(
            shifts[(draws.n_clusters.cumsum() - draws.n_clusters)[:, None] + draws.labels]
        )

    def logits(self, draws: TimeSlice, design: Floats, unit: int) -> Floats:
        """By draw and row."""
        own = draws.per_unit(self._own_name, [unit]).reshape(-1, self.n_slopes)
        logits = own @ design[:, : self.n_slopes].T
        if self.per_unit:
            logits += draws.parameter(self._level_name)[:, unit, None]
        return np.asarray(
            logits + draws.parameter("common") @ design[:, self.n_slopes :].T
            if self._common.names
            else logits
        )

    def success_chances(self, draws: TimeSlice, new: pd.DataFrame) -> SuccessChances:
        from scipy.special import expit

        design = self._design(Rows(new, np.full(len(new), -1)).covariates)
        return lambda rows, unit: expit(self.logits(draws, design[rows], unit))

    def per_trial(self) -> BoundLogistic:
        single = copy.copy(self)
        single.model = replace(self.model, trials=None)
        return single

    def encode(self, responses: pd.DataFrame) -> Floats:
        return to_counts(responses.iloc[:, 0])[:, None]

    def default_grid(self, column: int) -> Floats:
        most = max(rows[:, 1].max(initial=1) for rows in self.rows)
        return np.unique(np.linspace(0, most, 201).round())

    def _coefficients(self, values: Mapping[str, Floats]) -> Floats:
        own = values["slope"] if self.per_unit else values["intercept"][..., None]
        return np.concatenate([own, values["_common"]], axis=-1) if self._common.names else own

    def law(self, components: Components, rows: Rows) -> JointLaw:
        design = self._design(rows.covariates)
        logits = components.linear(design, self._coefficients(components.values))
        is_new, spread, weights = (rows.units < 0)[:, None], np.zeros(1), np.ones(1)
        if self.per_unit:
            intercepts = components.of_units(self._level_name, rows.units)
            if is_new.any():
                mean, variance = self._intercept_prior
                levels = mean + components["_shift"]
                if components.effects is None:
                    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
                    spread = variance**0.5 * is_new[..., None] * nodes
                else:
                    levels = levels + variance**0.5 * components.effects
                intercepts = np.where(is_new, levels, intercepts)
            logits = logits + intercepts
        trials = self.model._trials(rows)[:, None]
        return Independent([Binomials(trials, logits[..., None] + spread, weights / weights.sum())])

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        raw = rng.multivariate_normal(
            self.mean, self.covariance, len(components), method="cholesky"
        )
        if self._common.names:
            raw[:, self.n_slopes :] = (
                components.parameter("common")[0] * self._spread[self.n_slopes :]
            )
        if self._learns:
            shared = components.draws.per_unit("slope", [0])[components.draw[0], 0] * self._spread
            raw = np.where(components.parameter("is_common")[0], shared, raw)
        shifts = rng.normal(0, np.sqrt(2 * self._intercept_prior[1]), len(components))
        return {name: v.values for name, v in self.decode_clusters(raw).items()} | {
            "_shift": shifts
        }

    def fitted_clusters(self, draws: TimeSlice, rng: Generator | None = None) -> Parameters:
        clusters = super().fitted_clusters(draws)
        if rng is None or not self.per_unit:
            return clusters
        step = max(_CELLS_AT_ONCE // (len(self.rows[draws.time - draws.first_time]) + 1), 1)
        shifts = [
            self._shifts(replace(draws, draws=draws.draws[first : first + step]), rng)
            for first in range(0, len(draws.draws), step)
        ]
        return clusters | {"_shift": np.concatenate(shifts)}

    def _shifts(self, draws: TimeSlice, rng: Generator) -> Floats:
        """How far each cluster's intercepts lie from their prior mean."""
        time, (mean, variance) = draws.time - draws.first_time, self._intercept_prior
        unit, rows, counts = self.layers[time].unit, self.rows[time], draws.n_clusters
        cluster = (counts.cumsum() - counts)[:, None] + draws.labels
        if (unit < 0).any():
            # With shared rows every unit has many, so its intercept is well known.
            gaps = np.bincount(cluster.ravel(), (draws.parameter(self._level_name) - mean).ravel())
            sizes = np.bincount(cluster.ravel()) + 0.5
            return rng.normal(gaps / sizes, np.sqrt(variance / sizes))
        logits = np.full((len(cluster), len(unit)), float(mean))
        coefficients = self._coefficients(super().fitted_clusters(draws))
        for column, values in zip(rows[:, 2:].T, coefficients.T, strict=True):
            logits += column * values[cluster[:, unit]]
        seats = (cluster[:, unit], int(counts.sum()))
        return draw_shifts(rows[:, :2], unit, logits, seats, variance, rng)

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        """A shared row counts once, with its terms for all units summed."""
        layer, rows = self.layers[time], self.rows[time]
        successes = rows[:, 0]
        trials = rows[:, 1]
        n_shared = int((layer.unit < 0).sum())
        choices = log_choices(successes, trials)
        densities = np.zeros((len(draws.draws), len(rows)))
        ends = n_shared + layer.starts.astype(int)
        for unit in range(layer.n_units):
            for part in (slice(n_shared), slice(ends[unit], ends[unit + 1])):
                logits = self.logits(draws, rows[part, 2:], unit)
                softplus = np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))
                densities[:, part] += (
                    choices[part] + successes[part] * logits - trials[part] * softplus
                )
        return densities

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        model, n_units = self.model, len(labels)
        drawn = rng.multivariate_normal(self.mean, self.covariance, n_units, method="cholesky")
        slope, common = np.split(drawn / self._spread, [self.n_slopes], axis=1)
        intercept = rng.normal(model.intercept_mean, np.sqrt(model.intercept_variance), n_units)
        own: Parameters = {}
        if self._learns:
            is_common = draw_indicators(model.common_probability, self.n_slopes, rng)
            slope = np.where(is_common, slope[0], slope)
            own["is_common"] = np.tile(is_common, (n_units, 1))
        if common.size:
            own["common"] = common[np.zeros_like(labels)]
        if not self.per_unit:
            return {"intercept": slope[labels, 0]} | own
        # The prior is for the intercept at the origin, and a fit gives it at x = 0.
        shifts = np.hstack([slope[labels], common[np.zeros_like(labels)]]) @ self._origin
        return {"slope": slope[labels], "intercept": intercept - shifts} | own

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        trials, design = self.rows[0][:, 1].astype(int), self.rows[0][:, 2:] + self._origin
        slopes = parameters.get("slope", np.zeros((len(design), 1)))
        effects = np.hstack([slopes, parameters.get("common", slopes[:, :0])])
        logits = parameters["intercept"] + (design * effects).sum(axis=1)
        return rng.binomial(trials, 0.5 + 0.5 * np.tanh(logits / 2))


def polya_gamma(z: Any, count: Any = 1, seed: Seed = None) -> Floats:
    """Exact draws from PG(`count`, `z`), for any finite `z` and whole `count`; they broadcast."""
    z, count = as_floats(z, "z"), as_floats(count, "count")
    if not np.isfinite(z).all():
        raise ValueError("z must be finite")
    if not ((count >= 0) & (count <= 1e8) & (count == np.floor(count))).all():
        raise ValueError("count must hold whole numbers from 0 to 1e8")
    if count.ndim == 0 and count == 1:
        return _core.polya_gamma(None, z.reshape(-1), stream_key(seed)).reshape(z.shape)
    z, count = np.broadcast_arrays(z, count)
    return _core.polya_gamma(count.reshape(-1), z.reshape(-1), stream_key(seed)).reshape(z.shape)
