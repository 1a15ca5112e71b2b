"""Successes out of trials, whose chances have beta priors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import require_present, rows_where, to_counts
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters
from partita._likelihoods.conjugate import BoundConjugate
from partita._likelihoods.discrete import multinomial
from partita._likelihoods.discrete.overdispersion import is_overdispersed
from partita._likelihoods.guides import guides
from partita._likelihoods.laws.base import Independent, JointLaw, log_gamma_draws
from partita._likelihoods.laws.discrete import BetaBinomial, Binomials, log_choices
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.normal.gaussian import Gaussian
from partita._likelihoods.normal.known_variance import KnownVarianceGaussian
from partita._likelihoods.persistent import BoundPersistent, Link, check_persistent

_MOST_CHECKED = 5
_TO_DISPERSE = (
    "Shares of successes seem to vary more than Binomial allows: "
    "Binomial(trials, dispersion=True) learns that overdispersion."
)


@dataclass(frozen=True, repr=False)
class Binomial(Likelihood):
    """Successes out of trials, with each cluster's own chance.

    For each column, y ~ Binomial(`trials`, p) and p ~ Beta(`a`, `b`).

    Parameters
    ----------
    trials : str, int or array, optional
        Without it, y is 0 or 1.
    a, b : optional
        Numbers, or one per column. Left out, they are 1 for the rarer outcome, and for the other
        what gives the data's share of successes.
    dispersion : bool
        Whether each row has its own chance, which is beta about its cluster's with a learnt
        `precision`. The prior is then `Multinomial`'s, with shares in the ratio of `a` to `b`.
    persistent : bool
        With times, whether a cluster's level carries over from the time before, with a learnt
        drift.

    Examples
    --------
    >>> import partita
    >>> table = {"cured": [1, 0, 2, 40, 45]}
    >>> likelihood = partita.Binomial(trials=50)
    >>> fit = partita.Model("dirichlet_process", likelihood).fit(table, y="cured", seed=1)
    >>> fit.estimate().partition.sizes
    (3, 2)
    """

    trials: Any = None
    _: KW_ONLY
    a: Any = None
    b: Any = None
    dispersion: bool = False
    persistent: bool = False
    _later = ("dispersion", "persistent")

    def __post_init__(self) -> None:
        check_persistent(self, "a", "b")
        if self.persistent and self.dispersion:
            raise ValueError("persistent=True cannot be combined with dispersion=True")
        hyper.check("a", self.a, positive=True)
        hyper.check("b", self.b, positive=True)
        if not isinstance(self.dispersion, bool):
            raise TypeError(f"dispersion must be True or False, not {self.dispersion!r}")
        if self.dispersion and self.trials is None:
            raise ValueError("dispersion=True needs trials, since one trial shows no dispersion")

    @property
    def _conjugate(self) -> bool:  # type: ignore[override]
        return not (self.dispersion or self.persistent)

    @property
    def _features(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("laplace",) if self.dispersion else ()

    def _columns(self) -> list[tuple[str, Any]]:
        return [("trials", [self.trials])] if isinstance(self.trials, str) else []

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        plain = (_BoundBetaBinomial if self.dispersion else _BoundBinomial)(self, layers)
        if not self.persistent:
            return plain
        link = Link(
            "binomial",
            lambda layer: (plain.encode(layer.response), plain._trials(layer)),
            lambda levels, _: levels,
        )
        return BoundPersistent(plain, link, Gaussian())


class _BoundSuccesses(BoundLikelihood):
    has_counts = True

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

    def log_constant(self) -> float:
        terms = (log_choices(layer.numbers, self._trials(layer)) for layer in self.layers)
        return float(sum(map(np.nansum, terms)))

    def encode(self, responses: pd.DataFrame) -> Floats:
        return np.stack([to_counts(column) for _, column in responses.items()], axis=1)


class _BoundBinomial(_BoundSuccesses, BoundConjugate):
    if_alone = _TO_DISPERSE

    def misfits(self) -> Iterator[str]:
        layer = max(self.layers, key=lambda own: len(own.unit))
        columns = zip(self.columns[:_MOST_CHECKED], layer.numbers.T, strict=False)
        trials = self._trials(layer)[:, 0]
        if names := [name for name, own in columns if is_overdispersed(own, trials, layer.unit)]:
            yield f"column {listing(names)} may be cut into too many clusters. {_TO_DISPERSE}"

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        return _core.Family.named(
            "binomial",
            layer.n_units,
            units=self._statistics(layer).reshape(layer.n_units, -1),
            priors=np.stack([self.a, self.b], axis=1).tolist(),
        )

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


class _BoundBetaBinomial(_BoundSuccesses):
    """Rust sees each column as a multinomial of successes and failures."""

    def __init__(self, model: Binomial, layers: Sequence[Observations]) -> None:
        super().__init__(model, layers)
        self._shares = np.column_stack([self.a, self.b]) / (self.a + self.b)[:, None]
        self.extra_bytes = 16 * len(self.columns)

    @property
    def n_parameters(self) -> int:
        return 2 * len(self.columns)

    def native(self, threads: int) -> _core.Likelihood:
        # On the arcsine scale a share has about the same variance wherever it lies.
        angles = [
            np.arcsin(np.sqrt((own.numbers + 0.4) / (self._trials(own) + 0.8)))
            for own in self.layers
        ]
        variances = np.nanvar(np.concatenate(angles), axis=0) + 1e-12
        advice = guides(KnownVarianceGaussian(0.25 * variances), self.layers, angles)
        by_time = []
        for layer, guide in zip(self.layers, advice, strict=True):
            counts = np.stack([layer.numbers, self._trials(layer) - layer.numbers]).T
            sets = list(zip(map(layer.complete, counts), self._shares.tolist(), strict=True))
            by_time.append(_core.multinomial(sets, multinomial.HYPERPRIORS, guide))
        return _core.Likelihood.sequence(by_time)

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        shapes = np.exp(np.clip(raw, *multinomial.LOG_SHAPES)).reshape(len(raw), -1, 2)
        return {
            "probability": Variable(("response",), shapes[..., 0] / shapes.sum(axis=2)),
            "precision": Variable(("response",), shapes.sum(axis=2)),
        }

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        values, dims = np.exp(columns["logs"]), ("time", "response")
        return {
            "typical_precision": Variable(dims, values[..., ::2]),
            "spread": Variable(dims, values[..., 1::2]),
        }

    def _law(self, trials: Floats, chances: Floats, precisions: Floats) -> JointLaw:
        a, b = (
            np.moveaxis(np.maximum(own * precisions, 1e-30), -1, 0)
            for own in (chances, 1 - chances)
        )
        return Independent([BetaBinomial(trials, *shapes) for shapes in zip(a, b, strict=True)])

    def law(self, components: Components, rows: Rows) -> JointLaw:
        return self._law(self._trials_at(rows), components["probability"], components["precision"])

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        drawn = (draws.per_unit(n, layer.unit).swapaxes(0, 1) for n in ("probability", "precision"))
        return self._law(self._trials(layer), *drawn).log_density(layer.numbers).T

    def _draw_clusters(self, typical: Floats, spread: Floats, rng: Generator) -> Parameters:
        raw = rng.normal(np.log(typical[..., None] * self._shares), spread[..., None])
        return {name: own.values for name, own in self.decode_clusters(raw).items()}

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        typical, spread = (components.parameter(n)[0] for n in ("typical_precision", "spread"))
        return self._draw_clusters(typical, spread, rng)

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        typical, spread = (
            np.tile(hyper.draw_log_logistic(prior, len(self.columns), rng), (len(labels), 1))
            for prior in multinomial.HYPERPRIORS
        )
        drawn = self._draw_clusters(typical, spread, rng)
        shared = {"typical_precision": typical, "spread": spread}
        return {name: values[labels] for name, values in drawn.items()} | shared

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        trials, drawn = (
            self._trials(self.layers[0]),
            (parameters[n][:, None] for n in ("probability", "precision")),
        )
        return self._law(trials, *drawn).sample((len(x), 1), rng)[:, 0]
