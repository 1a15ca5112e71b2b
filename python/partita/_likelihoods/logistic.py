"""Grouped logistic regression: model (5.2) of the centered-partition paper."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import choice, number, stream_key
from partita._base.memory import require_memory
from partita._base.names import name_index
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers, Seed
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.alignment import as_floats
from partita._data.columns import require_present, rows_where, standardized, to_counts
from partita._data.design import Design
from partita._data.frames import require_columns
from partita._data.table import covariate_columns
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import (
    BoundLikelihood,
    Likelihood,
    Parameters,
    SuccessChances,
    require_one_column,
)

#: A binomial row takes one Pólya-gamma draw per trial, so large ones are left to the other update.
_MAX_MEAN_TRIALS = 20


@dataclass(frozen=True, repr=False)
class LogisticRegression(Likelihood):
    """logit P(y = 1) = the unit's intercept + x'β, where a cluster's units share β.

    Intercepts are N(`intercept_mean`, `intercept_variance`) and β ~ N(`slope_mean`,
    `slope_variance`), the last a number, a diagonal or a matrix. These are on the scale of x as
    given, so standardise continuous covariates.

    `trials` makes y binomial, and `shared` marks the rows that serve every unit, such as common
    controls; each is a column name or one value per row. `common` names columns, or is a formula,
    whose effects are the same in all clusters, each N(0, `common_variance`). `update` is how
    coefficients are redrawn: "polya_gamma", "hamiltonian", or "auto" for a mix.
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
    _conjugate = False
    _takes_x = True

    def __post_init__(self) -> None:
        number("intercept_variance", self.intercept_variance, at_least=1e-12, at_most=1e12)
        number("intercept_mean", self.intercept_mean, at_least=-1e6, at_most=1e6)
        hyper.check("slope_mean", self.slope_mean)
        for name in ("slope_variance", "common_variance"):
            hyper.check(name, getattr(self, name), positive=np.ndim(getattr(self, name)) < 2)
        choice("update", self.update, ["auto", "polya_gamma", "hamiltonian"])

    def _columns(self) -> list[tuple[str, Any]]:
        named = [
            (name, [value])
            for name in ("trials", "shared")
            if isinstance(value := getattr(self, name), str)
        ]
        return [*named, ("common", self.common)]

    def _shared(self) -> Any:
        return self.shared

    def _moves(self, n_units: int) -> dict[str, float]:
        return {"split_merge": 2.0, "birth_death": float(min(2 * n_units, 100))}

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        require_one_column(layers, self)
        return BoundLogistic(self, layers)


def _log_choices(rows: Floats) -> Floats:
    """The log binomial coefficient of each row of successes, trials and a design."""
    from scipy.special import gammaln

    successes, trials = rows[:, 0], rows[:, 1]
    return np.asarray(
        gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1)
    )


class BoundLogistic(BoundLikelihood):
    def __init__(self, model: LogisticRegression, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        table, self.model = layers[0].source, model
        self._slopes = table.design(table.roles.x, table.roles.formula)
        self._common = table.design(
            *covariate_columns(model.common, table.frame, "common"), "common"
        )
        common = self._common.names
        self._varying = [name not in common for name in self._slopes.names]
        slopes = [name for name in self._slopes.names if name not in common]
        if not slopes:
            raise ValueError(
                "x must have a covariate that varies and is not common, "
                "since clusters are groups of units that share slopes"
            )
        self.coords |= {"covariate": name_index(slopes, "x")} | (
            {"common_covariate": name_index(common, "common")} if common else {}
        )
        self.n_slopes = len(slopes)
        self.extra_bytes = 8 * layers[0].n_units
        needed = 8.0 * layers[0].n_units * len(layers) * (self.n_parameters + 8) ** 2
        require_memory(needed, "the units' approximations", "Use fewer covariates or fewer units.")
        self.mean = np.append(
            hyper.per_column("slope_mean", model.slope_mean, slopes, 0.0), np.zeros(len(common))
        )
        self.covariance = np.zeros((self.n_parameters,) * 2)
        self.covariance[: len(slopes), : len(slopes)] = hyper.covariance_matrix(
            "slope_variance", model.slope_variance, slopes, 2.0
        )
        if common:
            self.covariance[len(slopes) :, len(slopes) :] = hyper.covariance_matrix(
                "common_variance", model.common_variance, common, 2.0
            )
        self.rows = [self._rows(layer) for layer in self.layers]
        self.settings = {
            name: getattr(model, name)
            for name in (
                "intercept_mean",
                "intercept_variance",
                "slope_mean",
                "slope_variance",
                *["common_variance"] * bool(common),
            )
        }

    @property
    def n_parameters(self) -> int:
        return self.n_slopes + len(self._common.names)

    def _design(self, expand: Callable[[Design], Floats]) -> Floats:
        """The columns whose slopes vary by cluster, then the common ones."""
        return np.column_stack([expand(self._slopes)[:, self._varying], expand(self._common)])

    def _rows(self, layer: Observations) -> Floats:
        """Successes, trials and the design."""
        response = layer.response.iloc[:, 0]
        trials = np.ones(len(layer.unit))
        if self.model.trials is not None:
            column = layer.source.column(self.model.trials, "trials").iloc[layer.rows]
            require_present(column, "each response needs its number of trials")
            trials = to_counts(column)
        successes = layer.numbers[:, 0]
        if (wrong := (successes < 0) | (successes > trials) | (successes % 1 > 0)).any():
            allowed = (
                "0 or 1 (give trials= for counts)"
                if self.model.trials is None
                else "a whole number from 0 to its trials"
            )
            raise ValueError(
                f"column {response.name!r} must be {allowed}, "
                f"but has {successes[wrong][0]:g} in {rows_where(response, wrong)}"
            )
        return np.column_stack([successes, trials, self._design(layer.covariates)])

    def native(self, threads: int) -> _core.Likelihood:
        model, parts = self.model, []
        for layer, rows in zip(self.layers, self.rows, strict=True):
            automatic = 0.25 * (rows[:, 1].sum() <= _MAX_MEAN_TRIALS * len(rows))
            share = {"auto": automatic, "polya_gamma": 1.0, "hamiltonian": 0.0}[model.update]
            parts.append(
                _core.Likelihood.logistic(
                    (rows[layer.unit >= 0], layer.starts),
                    rows[layer.unit < 0],
                    self.n_slopes,
                    (self.mean, np.linalg.inv(self.covariance).astype(np.float64)),
                    (model.intercept_mean, model.intercept_variance),
                    share,
                    threads,
                )
            )
        return _core.Likelihood.sequence(parts)

    def log_constant(self) -> float:
        counted = (
            _log_choices(rows) @ np.where(layer.unit < 0, layer.n_units, 1)
            for layer, rows in zip(self.layers, self.rows, strict=True)
        )
        return float(sum(counted))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        common = (
            {"_common": Variable(("common_covariate",), raw[:, self.n_slopes :].copy())}
            if self._common.names
            else {}
        )
        return {
            "slope": Variable(("covariate",), np.ascontiguousarray(raw[:, : self.n_slopes]))
        } | common

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        variables = {"intercept": Variable(("time", "unit"), columns["intercept"])}
        if self._common.names:
            variables["common"] = Variable(
                ("time", "common_covariate"),
                np.concatenate([draws.per_unit("_common", [0]) for draws in times], axis=1),
            )
        return variables

    def logits(self, draws: TimeSlice, design: Floats, unit: int) -> Floats:
        """By draw and row."""
        logits = (
            draws.parameter("intercept")[:, unit, None]
            + draws.per_unit("slope", [unit])[:, 0] @ design[:, : self.n_slopes].T
        )
        return np.asarray(
            logits + draws.parameter("common") @ design[:, self.n_slopes :].T
            if self._common.names
            else logits
        )

    def success_chances(self, draws: TimeSlice, new: pd.DataFrame) -> SuccessChances:
        from scipy.special import expit

        columns = (*self._slopes.columns, *self._common.columns)
        require_columns(new, columns, "x", "new")
        frame = standardized(new, columns)
        design = self._design(lambda own: own.matrix(frame))
        return lambda rows, unit: expit(self.logits(draws, design[rows], unit))

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        """A shared row counts once, with its terms for all units summed."""
        layer, rows = self.layers[time], self.rows[time]
        successes = rows[:, 0]
        trials = rows[:, 1]
        n_shared = int((layer.unit < 0).sum())
        choices = _log_choices(rows)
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
        slope, common = np.split(drawn, [self.n_slopes], axis=1)
        intercept = rng.normal(model.intercept_mean, np.sqrt(model.intercept_variance), n_units)
        return {"slope": slope[labels], "intercept": intercept} | (
            {"common": common[np.zeros_like(labels)]} if common.size else {}
        )

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        trials, design = self.rows[0][:, 1].astype(int), self.rows[0][:, 2:]
        effects = np.hstack(
            [parameters[name] for name in ("slope", "common") if name in parameters]
        )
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
