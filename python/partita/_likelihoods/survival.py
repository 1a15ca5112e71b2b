"""Times to an event, some of them censored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import require_present, rows_where
from partita._data.durations import to_durations, to_events
from partita._likelihoods.base import BoundLikelihood, Likelihood, require_one_column
from partita._likelihoods.laws.base import Law, Shape
from partita._likelihoods.laws.predictive import Rows
from partita._likelihoods.mixed.bound import BoundMixed
from partita._likelihoods.mixed.families import NormalFamily
from partita._likelihoods.normal.multivariate import MultivariateGaussian

#: The median, width and bounds of the shape's prior, for log times of variance 1.
SHAPE_PRIOR = (1.0, 0.5, 0.02, 50.0)


@dataclass(frozen=True, repr=False)
class Survival(Likelihood):
    """A Weibull time to an event, with right censoring and proportional hazards.

    Each cluster has its own `median` time, and all share the `weibull_shape`. In a `Joint`, it lets
    an outcome shape the clusters, as in profile regression. A time that stands on several rows of
    a unit counts once.

    Parameters
    ----------
    event : str or array, optional
        A column, or one value per row: 1 or True if the event was seen at that time, and 0 or False
        if follow-up ended first. By default every time ends in an event.
    common : str or list, optional
        Columns or a formula. Their `log_hazard_ratio` is the same in all clusters, and the medians
        are then those at their means.

    Examples
    --------
    >>> import partita
    >>> trial = {"months": [2, 3, 1, 40, 60, 60], "died": [1, 1, 1, 1, 0, 0]}
    >>> model = partita.Model(partita.DirichletProcess(), partita.Survival(event="died"))
    >>> fit = model.fit(trial, y="months", seed=1)
    >>> set(fit.clusters()["parameter"])
    {'median'}
    """

    event: Any = None
    _: KW_ONLY
    common: Any = None
    _conjugate = False
    _features = ("laplace",)

    def _columns(self) -> list[tuple[str, Any]]:
        event = [self.event] if isinstance(self.event, str) else None
        pairs = (("event", event), ("common", self.common))
        return [(name, terms) for name, terms in pairs if terms is not None]

    def _events(self, rows: Rows) -> Floats:
        """A row that does not say otherwise ends in an event."""
        name = self.event if isinstance(self.event, str) else "event"
        if self.event is None or (rows.table is None and name not in rows.frame.columns):
            return np.ones(len(rows))
        return np.nan_to_num(to_events(rows.column(self.event, "event")), nan=1.0)

    def _once_a_unit(self, layer: Observations) -> Observations:
        rows, column = Rows.fitted(layer), layer.response.iloc[:, 0]
        if self.event is not None:
            require_present(rows.column(self.event, "event"), "each time needs its event")
        values = np.column_stack([to_durations(column), self._events(rows)])
        is_first = np.diff(layer.unit, prepend=-1) > 0
        if (differs := (values != values[is_first][is_first.cumsum() - 1]).any(axis=1)).any():
            raise ValueError(
                f"column {column.name!r}: a unit has one time and one event, but "
                f"{rows_where(column, differs)} differ from the unit's first"
            )
        return replace(
            layer,
            response=layer.response[is_first],
            unit=layer.unit[is_first],
            rows=layer.rows[is_first],
        )

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        require_one_column(layers, self)
        layers = [self._once_a_unit(layer.select(list(layer.response))) for layer in layers]
        family = _WeibullFamily(self._events, SHAPE_PRIOR)
        return _BoundSurvival(layers, family, MultivariateGaussian(), None, self.common, False)


@dataclass(frozen=True)
class _Weibull(Law):
    log_scale: Floats
    shape: Floats
    events: Floats

    def _log_hazards(self, y: Floats) -> Floats:
        """Cumulative."""
        return np.minimum(self.shape * (np.log(np.maximum(y, 1e-300)) - self.log_scale), 300)

    def log_density(self, y: Floats) -> Floats:
        logs = self._log_hazards(y)
        density = np.log(self.shape) - np.log(np.maximum(y, 1e-300)) + logs - np.exp(logs)
        return np.where(y > 0, density, -np.inf)

    def log_observed(self, y: Floats) -> Floats:
        return np.where(self.events > 0, self.log_density(y), -np.exp(self._log_hazards(y)))

    def below(self, y: Floats) -> Floats:
        return np.where(y > 0, -np.expm1(-np.exp(self._log_hazards(y))), 0)

    def mean(self) -> Floats:
        from scipy.special import gammaln

        return np.asarray(np.exp(self.log_scale + gammaln(1 + 1 / self.shape)))

    def span(self) -> tuple[float, float]:
        return 0.0, float(np.exp(np.quantile(self.log_scale + 3 / self.shape, 0.999)))

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        return np.asarray(np.exp(self.log_scale) * rng.weibull(self.shape, shape))


class _WeibullFamily(NormalFamily):
    """The linear predictor is the log scale."""

    name, link, noise_name = "weibull", "weibull", "weibull_shape"

    def encode(self, responses: pd.DataFrame) -> Floats:
        return to_durations(responses.iloc[:, 0])[:, None]

    def working(self, y: Floats, sizes: Floats, unit: Integers) -> tuple[Floats, Floats]:
        return np.log(y) + np.log(y).std() * (1 - sizes), np.ones(len(y))

    def native(self, y: Floats, sizes: Floats, location: float, scale: float) -> list[Floats]:
        return super().native(np.log(y), sizes, location, scale)

    def log_constant(self, y: Floats, sizes: Floats, scale: float) -> float:
        return -float(sizes @ np.log(scale * y))

    def shown_noise(self, noise: Floats, scale: float) -> Floats:
        return noise / scale

    def law(self, linear: Floats, noise: Any, sizes: Floats) -> Law:
        return _Weibull(linear, noise, sizes)


class _BoundSurvival(BoundMixed):
    if_alone = ""

    @property
    def censored(self) -> list[Any]:
        return self.columns

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        logs = raw[:, 0] + np.log(np.log(2)) / np.exp(raw[:, -1])
        median = np.exp(np.minimum(self.location + self.scale * logs, 300))
        return {
            "median": Variable((), median),
            self._raw_name: Variable(("_coefficient",), raw[:, :1].copy()),
        }

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        variables = super().decode_draws(columns, times)
        if (common := variables.pop("common", None)) is not None:
            ratios = -variables["weibull_shape"].values[:, None] * common.values
            variables["log_hazard_ratio"] = Variable(common.dims, ratios)
        return variables

    def default_grid(self, column: int) -> Floats:
        return np.linspace(0, 1.25 * self._y.max(), 102)[1:]
