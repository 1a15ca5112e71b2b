"""Successes out of trials, whose chances have beta priors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import require_present, rows_where, to_counts
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import Likelihood, Parameters
from partita._likelihoods.conjugate import BoundConjugate
from partita._likelihoods.laws.base import Independent, JointLaw, log_gamma_draws
from partita._likelihoods.laws.discrete import Binomials, log_choices
from partita._likelihoods.laws.predictive import Components, Rows


@dataclass(frozen=True, repr=False)
class Binomial(Likelihood):
    """For each column, y ~ Binomial(`trials`, p) and p ~ Beta(`a`, `b`).

    `trials` is a column name, a number, or one value per row; without it y is 0 or 1. `a` and `b`
    are numbers, or one per column. Left out, they are 1 for the rarer outcome, and for the other
    what gives the data's share of successes.
    """

    trials: Any = None
    _: KW_ONLY
    a: Any = None
    b: Any = None

    def __post_init__(self) -> None:
        hyper.check("a", self.a, positive=True)
        hyper.check("b", self.b, positive=True)

    def _columns(self) -> list[tuple[str, Any]]:
        return [("trials", [self.trials])] if isinstance(self.trials, str) else []

    def _bind(self, layers: Sequence[Observations]) -> BoundConjugate:
        return _BoundBinomial(self, layers)


class _BoundBinomial(BoundConjugate):
    has_counts = True
    if_alone = (
        "Shares of successes may vary more than Binomial allows: Multinomial() on the successes "
        "and the failures learns that overdispersion."
    )

    def __init__(self, model: Binomial, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        self._given_trials = model.trials
        totals = [self._statistics(layer).sum(axis=0) for layer in self.layers]
        successes, failures = np.sum(totals, axis=0).T + 0.5
        self.a = hyper.per_column("a", model.a, self.columns, np.maximum(successes / failures, 1))
        self.b = hyper.per_column("b", model.b, self.columns, np.maximum(failures / successes, 1))
        self.settings = {"a": self.by_column(self.a), "b": self.by_column(self.b)}

    def _trials_at(self, rows: Rows) -> Floats:
        if self._given_trials is None:
            return np.ones((len(rows), 1))
        column = rows.column(self._given_trials, "trials")
        require_present(column, "each response needs its number of trials")
        return to_counts(column)[:, None]

    def _trials(self, layer: Observations) -> Floats:
        if self._given_trials is None:
            return np.ones((len(layer.unit), 1))
        if np.ndim(self._given_trials) == 0 and not isinstance(self._given_trials, str):
            return self._trials_at(Rows(layer.response, layer.unit))
        return self._trials_at(Rows.fitted(layer))

    def _statistics(self, layer: Observations) -> Floats:
        successes, trials = self.encode(layer.response), self._trials(layer)
        for (name, column), own in zip(layer.response.items(), successes.T, strict=True):
            if (wrong := own > trials[:, 0]).any():
                allowed = (
                    "0 or 1 (give trials= for counts)"
                    if self._given_trials is None
                    else "at most its trials"
                )
                raise ValueError(
                    f"column {name!r} must be {allowed}, "
                    f"but has {own[wrong][0]:g} in {rows_where(column, wrong)}"
                )
        return np.stack([layer.sum_by_unit(successes), layer.sum_by_unit(trials - successes)], 2)

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        return _core.Family.named(
            "binomial",
            layer.n_units,
            units=self._statistics(layer).reshape(layer.n_units, -1),
            priors=np.stack([self.a, self.b], axis=1).tolist(),
        )

    def log_constant(self) -> float:
        terms = (log_choices(layer.numbers, self._trials(layer)) for layer in self.layers)
        return float(sum(map(np.nansum, terms)))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        from scipy.special import expit

        return {"probability": Variable(("response",), expit(raw))}

    def _laws(self, trials: Floats, chances: Floats) -> Iterator[Binomials]:
        from scipy.special import logit

        for logits in np.moveaxis(np.clip(logit(chances), -700, 700), -1, 0):
            yield Binomials(trials, logits[..., None], np.ones(1))

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        chances = draws.per_unit("probability", layer.unit).swapaxes(0, 1)
        laws = Independent(list(self._laws(self._trials(layer), chances)))
        return laws.log_density(layer.numbers).T

    def encode(self, responses: pd.DataFrame) -> Floats:
        return np.stack([to_counts(column) for _, column in responses.items()], axis=1)

    def law(self, components: Components, rows: Rows) -> JointLaw:
        return Independent(list(self._laws(self._trials_at(rows), components["probability"])))

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        a, b = (np.tile(shape, (len(components), 1)) for shape in (self.a, self.b))
        logits = log_gamma_draws(a, rng) - log_gamma_draws(b, rng)
        return {"probability": self.decode_clusters(logits)["probability"].values}

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        return {"probability": rng.beta(self.a, self.b, (len(labels), len(self.columns)))[labels]}

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        trials = self._trials(self.layers[0]).astype(np.int64)
        return rng.binomial(trials, parameters["probability"])
