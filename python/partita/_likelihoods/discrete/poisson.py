"""Counts whose rates have gamma priors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import to_counts
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters, require_one_column
from partita._likelihoods.conjugate import BoundConjugate
from partita._likelihoods.discrete.exposure import exposures, exposures_at, exposures_by_row
from partita._likelihoods.laws.base import Independent, JointLaw, positive_gamma
from partita._likelihoods.laws.discrete import NegativeBinomialLaw, PoissonLaw
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.mixed.bound import BoundMixed
from partita._likelihoods.mixed.effects import check_mixed, effect_columns
from partita._likelihoods.mixed.families import PoissonFamily
from partita._likelihoods.normal.gaussian import Gaussian
from partita._likelihoods.normal.multivariate import MultivariateGaussian
from partita._likelihoods.persistent import BoundPersistent, Link, check_persistent


@dataclass(frozen=True, repr=False)
class Poisson(Likelihood):
    """Counts that vary no more than chance, with each cluster's own rate.

    For each column, y ~ Poisson(`exposure` × λ) and λ ~ Gamma(`shape`, `rate`). With `random` or
    `common` it is a mixed model, whose priors follow the data's scale and cannot be set. It then
    reads `x` too, and its coefficients are log rate ratios.

    Parameters
    ----------
    shape, rate : optional
        By default `shape` is 1, and `rate` gives the data's mean.
    exposure : str or array, optional
        What a count is out of, such as person-years or an expected count.
    persistent : bool
        With times, whether a cluster's level carries over from the time before, with a learnt
        drift.
    random : str or list, optional
        A formula such as "1" or "1 + time". Each unit's coefficients of those terms vary around its
        cluster's, with a learnt covariance.
    common : str or list, optional
        Columns or a formula, whose effects all clusters and times share.

    Examples
    --------
    >>> import partita
    >>> table = {"cases": [1, 0, 2, 40, 45], "years": [1, 1, 2, 1, 1]}
    >>> likelihood = partita.Poisson(exposure="years")
    >>> fit = partita.Model("dirichlet_process", likelihood).fit(table, y="cases", seed=1)
    >>> fit.estimate().partition.sizes
    (3, 2)
    """

    shape: Any = None
    rate: Any = None
    exposure: Any = None
    persistent: bool = False
    _: KW_ONLY
    random: Any = None
    common: Any = None
    _later = ("persistent", "random", "common")

    @property
    def _is_mixed(self) -> bool:
        return self.random is not None or self.common is not None

    @property
    def _takes_x(self) -> bool | None:  # type: ignore[override]
        return None if self._is_mixed else False

    @property
    def _conjugate(self) -> bool:  # type: ignore[override]
        return not (self.persistent or self._is_mixed)

    @property
    def _features(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("laplace",) * self._is_mixed

    def __post_init__(self) -> None:
        if self._is_mixed:
            check_mixed(self, "exposure")
        check_persistent(self, "shape", "rate")
        hyper.check("shape", self.shape, positive=True)
        hyper.check("rate", self.rate, positive=True)

    def _columns(self) -> list[tuple[str, Any]]:
        named = [("exposure", [self.exposure])] if isinstance(self.exposure, str) else []
        return [*named, *effect_columns(self)]

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        if self._is_mixed:
            require_one_column(layers, self)
            family = PoissonFamily(partial(exposures_by_row, self.exposure))
            return BoundMixed(layers, family, MultivariateGaussian(), self.random, self.common)
        plain = _BoundPoisson(self, layers)
        if not self.persistent:
            return plain
        link = Link(
            "poisson",
            lambda layer: (plain.encode(layer.response), exposures(self.exposure, layer)),
            lambda levels, _: np.exp(np.minimum(levels, 300)),
        )
        return BoundPersistent(plain, link, Gaussian())


class _BoundPoisson(BoundConjugate):
    has_counts = True
    if_alone = (
        "The counts may vary more than Poisson allows: NegativeBinomial() learns that "
        "overdispersion, and so does Multinomial() for a row of counts that shares out a total."
    )

    def __init__(self, model: Poisson, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        self._exposure = model.exposure
        totals = [self._statistics(layer).sum(axis=0) for layer in self.layers]
        exposure, counts = np.sum(totals, axis=0).T
        self.shape = hyper.per_column("shape", model.shape, self.columns, 1.0)
        self.rate = hyper.per_column(
            "rate", model.rate, self.columns, self.shape * exposure / np.maximum(counts, 0.5)
        )
        self.settings = {"shape": self.by_column(self.shape), "rate": self.by_column(self.rate)}

    def _statistics(self, layer: Observations) -> Floats:
        counts = self.encode(layer.response)
        return np.stack(
            [
                layer.sum_by_unit(~np.isnan(counts) * exposures(self._exposure, layer)),
                layer.sum_by_unit(counts),
            ],
            axis=2,
        )

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        return _core.Family.named(
            "poisson",
            layer.n_units,
            units=self._statistics(layer).reshape(layer.n_units, -1),
            priors=np.stack([self.shape, self.rate], axis=1).tolist(),
        )

    def log_constant(self) -> float:
        from scipy.special import gammaln

        terms = (
            layer.numbers * np.log(exposures(self._exposure, layer)) - gammaln(layer.numbers + 1)
            for layer in self.layers
        )
        return float(sum(map(np.nansum, terms)))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        return {"rate": Variable(("response",), raw)}

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        from scipy.special import gammaln

        layer = self.layers[time]
        means = draws.per_unit("rate", layer.unit) * exposures(self._exposure, layer)
        return np.asarray(
            np.nansum(layer.numbers * np.log(means) - means - gammaln(layer.numbers + 1), axis=2)
        )

    def encode(self, responses: pd.DataFrame) -> Floats:
        return np.stack([to_counts(column) for _, column in responses.items()], axis=1)

    def law(self, components: Components, rows: Rows) -> JointLaw:
        sizes, rates = exposures_at(self._exposure, rows), np.moveaxis(components["rate"], -1, 0)
        return Independent([PoissonLaw(sizes * rate) for rate in rates])

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        size = (len(components), len(self.columns))
        return {"rate": positive_gamma(self.shape, size, rng) / self.rate}

    def prior_law(self, components: Components, rows: Rows) -> JointLaw:
        sizes, pairs = exposures_at(self._exposure, rows), zip(self.shape, self.rate, strict=True)
        return Independent([NegativeBinomialLaw(sizes * a / b, a) for a, b in pairs])

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        shape = (len(labels), len(self.columns))
        return {"rate": rng.gamma(self.shape, 1 / self.rate, shape)[labels]}

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        return rng.poisson(parameters["rate"])
