"""Counts that vary more than a Poisson's, with or without covariates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import choice, listing
from partita._base.names import name_index
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import to_counts
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters, require_one_column
from partita._likelihoods.discrete.exposure import exposures, exposures_at, exposures_by_row
from partita._likelihoods.guides import guides
from partita._likelihoods.laws.base import Independent, JointLaw
from partita._likelihoods.laws.discrete import MixedLaw, NegativeBinomialLaw
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.misfit import unclustered_levels
from partita._likelihoods.mixed.bound import BoundMixed
from partita._likelihoods.mixed.effects import check_mixed, effect_columns
from partita._likelihoods.mixed.families import NegativeBinomialFamily, known
from partita._likelihoods.mixed.slices import UnitFits
from partita._likelihoods.normal.gaussian import Gaussian
from partita._likelihoods.normal.linear import LinearRegression
from partita._likelihoods.normal.multivariate import MultivariateGaussian
from partita._likelihoods.persistent import BoundPersistent, Link, check_persistent
from partita._likelihoods.relevance import switches

#: The median, width and bounds of the dispersion's prior, whose logarithm is logistic.
DISPERSION_PRIOR = (0.2, 1.0, 1e-5, 100.0)
#: Standard scores over which a new unit's own intercept is averaged.
_NODES = np.linspace(-4, 4, 33)


@dataclass(frozen=True, repr=False)
class NegativeBinomial(Likelihood):
    """Counts that vary more than chance, with or without covariates.

    For each column, y has mean μ = `exposure` × rate and variance μ + dispersion × μ². With `x`,
    the log rate adds x'β, where a cluster's units share β. With `random` or `common` it is a mixed
    model, whose priors follow the data's scale and cannot be set.

    Parameters
    ----------
    exposure : str or array, optional
        What a count is out of, such as person-years or an expected count.
    dispersion : float, optional
        It is the same in all clusters, and is learnt unless you give it.
    intercept : {"cluster", "unit"}, optional
        By default it is "unit" if there is an `x` and some unit has several rows.
    intercept_mean, intercept_variance : optional
        The normal prior of the log rate at the mean of x. Left out, they follow the data.
    slope_variance : optional
        A slope is N(0, `slope_variance`) per standard deviation of its covariate.
    persistent : bool
        With times, whether a cluster's level carries over from the time before, with a learnt
        drift. It then takes no `x`, and all times share the dispersion.
    random : str or list, optional
        A formula such as "1" or "1 + time". Each unit's coefficients of those terms vary around its
        cluster's, with a learnt covariance.
    common : str or list, optional
        Columns or a formula, whose effects all clusters and times share.

    Examples
    --------
    >>> import partita
    >>> table = {"cases": [1, 0, 2, 40, 45], "years": [1, 1, 2, 1, 1]}
    >>> likelihood = partita.NegativeBinomial("years")
    >>> fit = partita.Model("dirichlet_process", likelihood).fit(table, y="cases", seed=1)
    >>> "dispersion" in fit.posterior
    True
    """

    exposure: Any = None
    _: KW_ONLY
    dispersion: Any = None
    intercept: str | None = None
    intercept_mean: Any = None
    intercept_variance: Any = None
    slope_variance: Any = None
    persistent: bool = False
    random: Any = None
    common: Any = None
    _later = ("persistent", "random", "common")
    _conjugate = False
    _features = ("laplace",)
    _takes_x = None

    @property
    def _is_mixed(self) -> bool:
        return self.random is not None or self.common is not None

    def __post_init__(self) -> None:
        if self._is_mixed:
            check_mixed(self, "exposure", "dispersion")
        check_persistent(self)
        for name in ("dispersion", "intercept_variance", "slope_variance"):
            hyper.check_within(name, getattr(self, name), 1e-8, 1e8)
        hyper.check_within("intercept_mean", self.intercept_mean, -200, 200)
        if self.intercept is not None:
            choice("intercept", self.intercept, ["cluster", "unit"])

    def _columns(self) -> list[tuple[str, Any]]:
        named = [("exposure", [self.exposure])] if isinstance(self.exposure, str) else []
        return [*named, *effect_columns(self)]

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        if self._is_mixed:
            require_one_column(layers, self)
            prior: tuple[float, ...] = DISPERSION_PRIOR
            if self.dispersion is not None:
                names = list(layers[0].response)
                prior = known(hyper.per_column("dispersion", self.dispersion, names, None)[0])
            family = NegativeBinomialFamily(partial(exposures_by_row, self.exposure), prior)
            return BoundMixed(layers, family, MultivariateGaussian(), self.random, self.common)
        if layers[0].source.roles.x and self.persistent:
            raise ValueError("persistent=True takes no x")
        if layers[0].source.roles.x:
            return _BoundRegression(self, layers)
        if self.intercept == "unit" or self.slope_variance is not None:
            raise ValueError("intercept='unit' and slope_variance need covariates: pass x")
        plain = BoundRates(self, layers)
        return plain.persistent() if self.persistent else plain


class BoundRates(BoundLikelihood):
    """Without covariates. With `is_selective`, a column may have one rate for all clusters."""

    has_counts = True

    def __init__(
        self, model: NegativeBinomial, layers: Sequence[Observations], is_selective: bool = False
    ) -> None:
        super().__init__(layers)
        self.model, self._is_selective = model, is_selective
        self._log_rates = [
            np.log((self.encode(layer.response) + 0.5) / exposures(model.exposure, layer))
            for layer in self.layers
        ]
        logs = np.concatenate(self._log_rates)
        self.level = hyper.per_column(
            "intercept_mean", model.intercept_mean, self.columns, np.nanmean(logs, axis=0)
        )
        self.level_variance = hyper.per_column(
            "intercept_variance", model.intercept_variance, self.columns, 2 + np.nanvar(logs, 0)
        )
        self._dispersions = (
            None
            if model.dispersion is None
            else hyper.per_column("dispersion", model.dispersion, self.columns, None)
        )
        self.extra_bytes = 16 * len(self.columns)
        self.settings = {
            "intercept_mean": self.by_column(self.level),
            "intercept_variance": self.by_column(self.level_variance),
            "dispersion": "learnt"
            if self._dispersions is None
            else self.by_column(self._dispersions),
        }

    @property
    def features(self) -> frozenset[str]:
        return frozenset({"blocks"})

    @property
    def n_parameters(self) -> int:
        return len(self.columns)

    def persistent(self) -> BoundPersistent:
        given = self._dispersions
        link = Link(
            "negative_binomial",
            lambda layer: (self.encode(layer.response), exposures(self.model.exposure, layer)),
            lambda levels, _: levels,
            [DISPERSION_PRIOR] * len(self.columns) if given is None else given.tolist(),
            fresh=(self.level, self.level_variance),
        )
        return BoundPersistent(self, link, Gaussian())

    def _predictors(self, layer: Observations) -> Floats:
        return np.ones((len(layer.unit), 1))

    def _priors(self, column: int) -> tuple[Floats, Floats, tuple[float, float] | None]:
        """The coefficients' means and variances, and the same for the units' own intercepts."""
        return self.level[[column]], self.level_variance[[column]], None

    def _guide_model(self) -> Likelihood:
        return Gaussian()

    def _kernel(self, layer: Observations, column: int) -> tuple[Any, ...]:
        counts, offsets = layer.numbers[:, column], np.log(exposures(self.model.exposure, layer))
        rows = layer.complete(np.column_stack([counts, offsets, self._predictors(layer)]))
        means, variances, own = self._priors(column)
        dispersion = None if self._dispersions is None else self._dispersions[column]
        return rows, (means.tolist(), (1 / variances).tolist()), dispersion, own

    def native(self, threads: int) -> _core.Likelihood:
        advice = guides(self._guide_model(), self.layers, self._log_rates)
        return _core.Likelihood.sequence(
            [
                _core.negative_binomial(
                    [self._kernel(layer, column) for column in range(len(self.columns))],
                    DISPERSION_PRIOR,
                    self._is_selective,
                    guide,
                )
                for layer, guide in zip(self.layers, advice, strict=True)
            ]
        )

    def log_constant(self) -> float:
        from scipy.special import gammaln

        return -float(np.nansum(gammaln(self.pooled() + 1)))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        return {"rate": Variable(("response",), np.exp(np.minimum(raw, 300)))}

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        dispersions = np.exp(-columns["log_size"])
        variables = {
            "dispersion": Variable(("time",), dispersions[..., 0])
            if len(self.columns) == 1
            else Variable(("time", "response"), dispersions)
        }
        return variables | (switches("count", columns, times) if self._is_selective else {})

    def _sizes(self, components: Components) -> Floats:
        """By response, row and component."""
        dispersions = components.parameter("dispersion").reshape(*components.draw.shape, -1)
        return np.moveaxis(1 / dispersions, -1, 0)

    def law(self, components: Components, rows: Rows) -> JointLaw:
        means = exposures_at(self.model.exposure, rows) * np.moveaxis(components["rate"], -1, 0)
        return Independent(list(map(NegativeBinomialLaw, means, self._sizes(components))))

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer, counts = self.layers[time], draws.n_clusters
        clusters = Components.listed(draws, counts, self.fitted_clusters(draws))
        own = clusters.pick(counts.cumsum() - counts + draws.labels[:, layer.unit].T)
        return self.law(own, Rows.fitted(layer)).log_density(layer.numbers).T

    def encode(self, responses: pd.DataFrame) -> Floats:
        return np.stack([to_counts(column) for _, column in responses.items()], axis=1)

    def _draw_clusters(self, size: int, rng: Generator) -> Parameters:
        priors = [self._priors(column)[:2] for column in range(len(self.columns))]
        means, variances = np.hstack(priors)
        raw = rng.normal(means, np.sqrt(variances), (size, len(means)))
        return {name: variable.values for name, variable in self.decode_clusters(raw).items()}

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        drawn = self._draw_clusters(len(components), rng)
        if self._is_selective:
            shared = components.draws.per_unit("rate", [0])[components.draw[0], 0]
            drawn["rate"] = np.where(components.parameter("_on_count")[0], drawn["rate"], shared)
        return drawn

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        drawn = {name: own[labels] for name, own in self._draw_clusters(len(labels), rng).items()}
        dispersions = self._dispersions
        if dispersions is None:
            dispersions = hyper.draw_log_logistic(DISPERSION_PRIOR, len(self.columns), rng)
        return drawn | {"dispersion": np.squeeze(np.tile(dispersions, (len(labels), 1)))}

    def _simulated_rates(self, parameters: Parameters, x: Floats) -> Any:
        return parameters["rate"]

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        means = self._simulated_rates(parameters, x) * exposures(
            self.model.exposure, self.layers[0]
        )
        sizes = 1 / parameters["dispersion"].reshape(means.shape)
        return rng.poisson(rng.gamma(sizes, means / sizes))


class _BoundRegression(BoundRates):
    """Rust sees x standardised."""

    def __init__(self, model: NegativeBinomial, layers: Sequence[Observations]) -> None:
        super().__init__(model, layers)
        if len(self.columns) > 1:
            raise ValueError(
                f"with x, NegativeBinomial takes one response column, but y has "
                f"{listing(self.columns)}; give each its own in a Joint"
            )
        roles = layers[0].source.roles
        self.design = layers[0].source.design(roles.x, roles.formula)
        if not (names := self.design.names):
            raise ValueError("x gives no covariate that varies; leave it out")
        self.coords["covariate"] = name_index(names, "x")
        x = np.concatenate([layer.covariates(self.design) for layer in self.layers])
        self._origin, self._spread = hyper.location_and_scale(x)
        self._slope_variance = hyper.per_column("slope_variance", model.slope_variance, names, 1.0)
        has_many_rows = any(np.diff(layer.starts).max() > 1 for layer in self.layers)
        self.per_unit = model.intercept == "unit" or (model.intercept is None and has_many_rows)
        self.extra_bytes += 8 * layers[0].n_units * self.per_unit
        self.settings |= {
            "intercept": "unit" if self.per_unit else "cluster",
            "slope_variance": dict(zip(names, self._slope_variance.tolist(), strict=True)),
        }

    @property
    def n_parameters(self) -> int:
        return len(self.design.names) + (not self.per_unit)

    def _predictors(self, layer: Observations) -> Floats:
        x = (layer.covariates(self.design) - self._origin) / self._spread
        return x if self.per_unit else np.column_stack([np.ones(len(x)), x])

    def _priors(self, column: int) -> tuple[Floats, Floats, tuple[float, float] | None]:
        means, variances = np.zeros(len(self._spread)), self._slope_variance
        if self.per_unit:
            return means, variances, (self.level[0], self.level_variance[0])
        return np.append(self.level, means), np.append(self.level_variance, variances), None

    def _guide_model(self) -> Likelihood:
        return LinearRegression(self.settings["intercept"])

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        slopes = raw[:, int(not self.per_unit) :] / self._spread
        variables = {"slope": Variable(("covariate",), slopes)}
        if self.per_unit:
            return variables
        return {"intercept": Variable((), raw[:, 0] - slopes @ self._origin)} | variables

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        variables = super().decode_draws(columns, times)
        if self.per_unit:
            shifts = np.stack([draws.per_unit("slope") @ self._origin for draws in times], axis=1)
            variables["intercept"] = Variable(("time", "unit"), columns["intercepts"] - shifts)
        return variables

    def law(self, components: Components, rows: Rows) -> JointLaw:
        slopes, (size,) = components["slope"], self._sizes(components)
        logs = components.linear(rows.covariates(self.design), slopes)
        logs = logs + np.log(exposures_at(self.model.exposure, rows))

        def given(intercepts: Any) -> NegativeBinomialLaw:
            return NegativeBinomialLaw(np.exp(np.minimum(logs + intercepts, 300)), size)

        if not self.per_unit:
            return Independent([given(components["intercept"])])
        is_new, fitted = (rows.units < 0)[:, None], components.of_units("intercept", rows.units)
        level, deviation = self.level[0] - slopes @ self._origin, np.sqrt(self.level_variance[0])

        def at(score: Any) -> NegativeBinomialLaw:
            return given(np.where(is_new, level + deviation * score, fitted))

        if components.effects is not None or not is_new.any():
            return Independent([at(0.0 if components.effects is None else components.effects)])
        weights = np.exp(-0.5 * _NODES**2)
        return Independent([MixedLaw(at, _NODES, weights / weights.sum())])

    def unit_fits(self) -> UnitFits | None:
        layer, family = self.layers[-1], NegativeBinomialFamily()
        sizes = exposures(self.model.exposure, layer)[:, 0]
        return UnitFits.of(layer, family, sizes, layer.covariates(self.design), not self.per_unit)

    def misfits(self) -> Iterator[str]:
        if self.per_unit and self.model.intercept is None:
            yield from unclustered_levels(
                "NegativeBinomial", self.layers, self._log_rates, self.design
            )

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        drawn = super().simulate_parameters(labels, rng)
        if self.per_unit:
            levels = rng.normal(self.level[0], np.sqrt(self.level_variance[0]), len(labels))
            drawn["intercept"] = levels - drawn["slope"] @ self._origin
        return drawn

    def _simulated_rates(self, parameters: Parameters, x: Floats) -> Any:
        return np.exp(parameters["intercept"] + (x * parameters["slope"]).sum(axis=1))[:, None]
