"""Conjugate linear regression."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import choice, number
from partita._base.names import name_index
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._components.hyperpriors import Gamma, Normal, mean_of, number_or
from partita._data import Observations
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import (
    BoundLikelihood,
    Likelihood,
    Parameters,
    require_one_column,
)
from partita._likelihoods.conjugate import BoundConjugate
from partita._likelihoods.laws.base import (
    Independent,
    JointLaw,
    Normals,
    normal_log_density,
    positive_gamma,
)
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.misfit import of_normals, unclustered_levels
from partita._likelihoods.mixed.bound import BoundMixed
from partita._likelihoods.mixed.effects import check_mixed, effect_columns
from partita._likelihoods.mixed.families import NormalFamily
from partita._likelihoods.mixed.slices import UnitFits
from partita._likelihoods.normal.multivariate import MultivariateGaussian


@dataclass(frozen=True, repr=False)
class LinearRegression(Likelihood):
    """A linear regression whose coefficients differ between clusters.

    y ~ N(intercept + x'β, σ²), where a cluster's units share β and σ². With `random` or `common` it
    is a mixed model, whose priors follow the data's scale and cannot be set. All clusters then
    share one `residual_sd`.

    Parameters
    ----------
    intercept : {"cluster", "unit"}, optional
        Whom the intercept belongs to. By default it is "unit" if some unit has several rows.
    slope_mean : optional
        A number or one for each covariate. A `Normal(m, v)` gives all the clusters' coefficients a
        common unknown mean, whose covariance is theirs with v for σ².
    slope_variance : optional
        A number, a diagonal, a matrix, or "g" for the inverse covariance of x.
    intercept_mean, intercept_variance, shape, rate : float, optional
        See the notes.
    kappa : float or Gamma
        See the notes.
    center : bool, optional
        Whether the intercept's prior applies at the mean of x. It does unless you give that prior.
    random : str or list, optional
        A formula such as "1" or "1 + time". Each unit's coefficients of those terms vary around its
        cluster's, with a learnt covariance.
    common : str or list, optional
        Columns or a formula, whose effects all clusters and times share.

    Notes
    -----
    σ² ~ inverse-gamma(`shape`, `rate`), β ~ N(`slope_mean`, σ² `slope_variance` / `kappa`) and a
    cluster's intercept ~ N(`intercept_mean`, σ² `intercept_variance` / `kappa`); a unit's is the
    same without kappa. What is left out follows the data's scale.

    Examples
    --------
    >>> import partita
    >>> table = partita.datasets.pm10().query("month <= 4")
    >>> model = partita.Model("dirichlet_process", partita.LinearRegression(random="1"))
    >>> fit = model.fit(table, y="pm10", x="month", unit="station", draws=200, seed=1)
    >>> fit.clusters()["parameter"].unique().tolist()
    ['intercept', 'slope']
    """

    intercept: str | None = None
    _: KW_ONLY
    slope_mean: Any = None
    slope_variance: Any = None
    intercept_mean: float | None = None
    intercept_variance: float | None = None
    kappa: float | Gamma = 1.0
    shape: float | None = None
    rate: float | None = None
    center: bool | None = None
    random: Any = None
    common: Any = None
    _later = ("random", "common")

    @property
    def _is_mixed(self) -> bool:
        return self.random is not None or self.common is not None

    @property
    def _takes_x(self) -> bool | None:  # type: ignore[override]
        return None if self._is_mixed else True

    @property
    def _conjugate(self) -> bool:  # type: ignore[override]
        return not self._is_mixed

    @property
    def _features(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("laplace",) * self._is_mixed

    def _columns(self) -> list[tuple[str, Any]]:
        return effect_columns(self)

    def __post_init__(self) -> None:
        if self._is_mixed:
            check_mixed(self)
        if not (self.center is None or isinstance(self.center, bool | np.bool_)):
            raise TypeError(f"center must be True or False, not {self.center!r}")
        if self.intercept is not None:
            choice("intercept", self.intercept, ["cluster", "unit"])
        hyper.check(
            "slope_mean",
            self.slope_mean.mean if isinstance(self.slope_mean, Normal) else self.slope_mean,
        )
        if isinstance(self.slope_variance, str):
            choice("slope_variance", self.slope_variance, ["g"])
        else:
            hyper.check(
                "slope_variance", self.slope_variance, positive=np.ndim(self.slope_variance) < 2
            )
        number_or(Gamma, "kappa", self.kappa, at_least=1e-12, at_most=1e12)
        for name, low, high in (
            ("intercept_mean", -1e100, 1e100),
            ("intercept_variance", 1e-100, 1e100),
            ("shape", 1e-6, 1e9),
            ("rate", 1e-200, 1e200),
        ):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), at_least=low, at_most=high)

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        require_one_column(layers, self)
        if self._is_mixed:
            guide = MultivariateGaussian()
            return BoundMixed(layers, NormalFamily(), guide, self.random, self.common)
        return BoundLinear(self, layers)


class BoundLinear(BoundConjugate):
    """Rust sees y standardised, and x times a root of the coefficients' prior covariance."""

    level_name, title = "intercept", "LinearRegression"
    if_alone = (
        "Units may differ more than a cluster allows: try a larger rate, or intercept='unit'."
    )

    def __init__(
        self, model: LinearRegression, layers: Sequence[Observations], has_slopes: bool = True
    ) -> None:
        super().__init__(layers)
        roles, self._model = layers[0].source.roles, model
        self.design = layers[0].source.design(roles.x, roles.formula)
        names = self.design.names
        if has_slopes and not names:
            raise ValueError(
                "x gives no covariate that varies; use Gaussian for a model without any"
            )
        self.coords["covariate"] = name_index(names, "x")
        x = np.concatenate([layer.covariates(self.design) for layer in self.layers])
        x_location, x_scale = hyper.location_and_scale(x)
        location, scale = (float(value[0]) for value in hyper.location_and_scale(self.pooled()))
        share, kappa = hyper.within_share(1)

        has_many_rows = any(np.diff(layer.starts).max() > 1 for layer in self.layers)
        self.per_unit = model.intercept == "unit" or (model.intercept is None and has_many_rows)
        is_centered = (
            (model.intercept_mean is None and model.intercept_variance is None)
            if model.center is None
            else model.center
        )
        self.origin, self.scale = x_location * is_centered, scale
        self.level = location if model.intercept_mean is None else float(model.intercept_mean)
        self.level_variance = model.intercept_variance or 1 / kappa
        self.shape = model.shape or 2.0
        self.rate = model.rate or share * scale**2 * self.shape / 2
        self.kappa = model.kappa
        self.mean_variance = (
            model.slope_mean.variance if isinstance(model.slope_mean, Normal) else None
        )
        self.slope_mean = hyper.per_column(
            "slope_mean",
            model.slope_mean.mean if isinstance(model.slope_mean, Normal) else model.slope_mean,
            names,
            0.0,
        )
        if not names:
            covariance = np.empty((0, 0))
        elif isinstance(model.slope_variance, str):
            standard = (x - x_location) / x_scale
            # The ridge keeps a constant or duplicated column finite.
            covariance = np.linalg.inv(
                standard.T @ standard / len(x) + 1e-6 * np.eye(len(names))
            ) / np.outer(x_scale, x_scale)
        else:
            covariance = hyper.covariance_matrix(
                "slope_variance", model.slope_variance, names, 1 / (kappa * len(names) * x_scale**2)
            )
        first = int(not self.per_unit)
        self.root = np.eye(first + len(names)) * np.sqrt(self.level_variance)
        self.root[first:, first:] = np.linalg.cholesky(covariance)
        self.extra_bytes = 8 * layers[0].n_units * self.per_unit
        self.settings = {
            "intercept": "unit" if self.per_unit else "cluster",
            "slope_mean": dict(zip(names, self.slope_mean.tolist(), strict=True)),
            "slope_variance": covariance,
            "intercept_mean": self.level,
            "intercept_variance": self.level_variance,
            "kappa": self.kappa,
            "shape": self.shape,
            "rate": self.rate,
            "center": bool(is_centered),
        }

    @property
    def has_exact_marginals(self) -> bool:
        return self.mean_variance is None and not isinstance(self.kappa, Gamma)

    def misfits(self) -> Iterator[str]:
        yield from of_normals(self.title, self.columns, self.pooled(), self._model.rate is None)
        if self.per_unit and self._model.intercept is None:
            responses = [layer.numbers for layer in self.layers]
            yield from unclustered_levels(self.title, self.layers, responses, self.design)

    def unit_fits(self) -> UnitFits | None:
        if self.title != BoundLinear.title:
            return None
        x = self.layers[-1].covariates(self.design)
        return UnitFits.of(self.layers[-1], NormalFamily(), np.ones(len(x)), x, not self.per_unit)

    def _predictors(self, covariates: Floats) -> Floats:
        x = covariates - self.origin
        return np.asarray(
            (x if self.per_unit else np.column_stack([np.ones(len(x)), x])) @ self.root
        )

    @property
    def _whitened_mean(self) -> Floats:
        return (
            np.linalg.solve(
                self.root, self.slope_mean if self.per_unit else np.append(0, self.slope_mean)
            )
            / self.scale
        )

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        rows = np.column_stack(
            [
                self._predictors(layer.covariates(self.design)),
                (layer.numbers - self.level) / self.scale,
            ]
        )
        intercepts = None
        if self.per_unit:
            # Taking this share of a unit's mean off its rows integrates its intercept out.
            counts = np.diff(layer.starts)[:, None]
            means = layer.sum_by_unit(rows) / np.maximum(counts, 1)
            rows -= ((1 - (1 + counts * self.level_variance) ** -0.5) * means)[layer.unit]
            intercepts = (self.level_variance, means)
        prior = (
            self._whitened_mean[None],
            mean_of(self.kappa),
            2 * self.shape,
            np.array([2 * self.rate / self.scale**2]),
        )
        mean_variance = None if self.mean_variance is None else self.mean_variance / self.scale**2
        kappa_prior = (self.kappa.shape, self.kappa.rate) if isinstance(self.kappa, Gamma) else None
        return _core.Family.regression(
            (rows, layer.starts), n_fitted, prior, (mean_variance, kappa_prior, []), intercepts
        )

    def _line(self, whitened: Floats) -> tuple[Floats, Floats]:
        """The intercept at x = 0, without a unit's own part, and the slopes."""
        coefficients = self.scale * whitened @ self.root.T
        slopes = coefficients[..., int(not self.per_unit) :]
        return self.level + (
            0 if self.per_unit else coefficients[..., 0]
        ) - slopes @ self.origin, slopes

    @property
    def _level_name(self) -> str:
        return "_level" if self.per_unit else self.level_name

    def log_constant(self) -> float:
        counts = np.concatenate([np.diff(layer.starts) for layer in self.layers])
        whitening = np.log1p(counts * self.level_variance).sum() if self.per_unit else 0.0
        return -float(counts.sum() * np.log(self.scale) + 0.5 * whitening)

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        levels, slopes = self._line(raw[:, :-1])
        variables = {
            self._level_name: Variable((), levels),
            "variance": Variable((), (self.scale * raw[:, -1]) ** 2),
        }
        return variables | ({"slope": Variable(("covariate",), slopes)} if slopes.size else {})

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        variables = {}
        if self.per_unit:
            levels = np.stack([draws.per_unit("_level") for draws in times], axis=1)
            variables["intercept"] = Variable(
                ("time", "unit"), levels + self.scale * columns["intercept"]
            )
        if isinstance(self.kappa, Gamma):
            variables["kappa"] = Variable(("time",), columns["kappa"][..., 0])
        if self.mean_variance is not None:
            level, slopes = self._line(columns["prior_mean"])
            variables["_prior_mean"] = Variable(("time", "_coefficient"), columns["prior_mean"])
            variables["intercept_mean" if slopes.size else "prior_mean"] = Variable(
                ("time",), level
            )
            variables |= (
                {"slope_mean": Variable(("time", "covariate"), slopes)} if slopes.size else {}
            )
        return variables

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        means = (
            draws.parameter("intercept")[:, layer.unit]
            if self.per_unit
            else draws.per_unit(self.level_name, layer.unit)
        )
        if self.design.names:
            means = means + np.einsum(
                "drp,rp->dr", draws.per_unit("slope", layer.unit), layer.covariates(self.design)
            )
        return normal_log_density(
            layer.numbers[:, 0], means, draws.per_unit("variance", layer.unit)
        )

    def law(self, components: Components, rows: Rows) -> JointLaw:
        means, variances = components[self._level_name], components["variance"]
        if self.per_unit:
            is_new = (rows.units < 0)[:, None]
            if components.effects is not None:
                means = means + np.sqrt(self.level_variance * variances) * components.effects
            else:
                variances = variances * (1 + self.level_variance * is_new)
            means = np.where(is_new, means, components.of_units("intercept", rows.units))
        if self.design.names:
            means = means + components.linear(rows.covariates(self.design), components["slope"])
        return Independent([Normals.single(means, variances)])

    def _prior_at(self, components: Components) -> tuple[Floats, Floats]:
        """The whitened coefficients' prior mean, and kappa, in each component's draw."""
        center = (
            self._whitened_mean[None, None]
            if self.mean_variance is None
            else components.parameter("_prior_mean")
        )
        if isinstance(self.kappa, Gamma):
            return center, components.parameter("kappa")
        return center, np.full((1, 1), self.kappa)

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        center, kappa = self._prior_at(components)
        sigma = np.sqrt(self.rate / positive_gamma(self.shape, (len(components), 1), rng))
        normals = rng.normal(size=(len(components), len(self.root)))
        whitened = center[0] + sigma / self.scale / np.sqrt(kappa.T) * normals
        decoded = self.decode_clusters(np.hstack([whitened, sigma / self.scale]))
        return {name: variable.values for name, variable in decoded.items()}

    def prior_law(self, components: Components, rows: Rows) -> JointLaw:
        center, kappa = self._prior_at(components)
        predictors = self._predictors(rows.covariates(self.design))
        leverage = (predictors**2).sum(axis=1)[:, None] / kappa
        rate = self.rate * (1 + self.level_variance * self.per_unit + leverage)
        means = self.level + self.scale * components.linear(predictors, center)
        return Independent([Normals.student(means, rate, self.shape)])

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        n_units, width = len(labels), len(self.root)
        kappa = (
            rng.gamma(self.kappa.shape, 1 / self.kappa.rate)
            if isinstance(self.kappa, Gamma)
            else self.kappa
        )
        center = self.slope_mean if self.per_unit else np.append(self.level, self.slope_mean)
        center_root = np.sqrt((self.mean_variance or 0) / kappa) * self.root
        center = center + center_root @ rng.normal(size=width)
        variance = (self.rate / rng.gamma(self.shape, size=n_units))[labels]
        deviations = (rng.normal(size=(n_units, width)) @ self.root.T)[labels]
        coefficients = center + np.sqrt(variance / kappa)[:, None] * deviations
        slope = coefficients[:, int(not self.per_unit) :]
        level = (
            rng.normal(self.level, np.sqrt(variance * self.level_variance))
            if self.per_unit
            else coefficients[:, 0]
        )
        drawn = {self.level_name: level - slope @ self.origin, "variance": variance}
        if slope.size:
            drawn["slope"] = slope
        if isinstance(self.kappa, Gamma):
            drawn["kappa"] = np.full(n_units, kappa)
        return drawn

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        means = parameters[self.level_name] + (x * parameters.get("slope", 0)).sum(axis=1)
        return rng.normal(means, np.sqrt(parameters["variance"]))
