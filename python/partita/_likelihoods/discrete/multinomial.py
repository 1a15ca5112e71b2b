"""A row of counts that shares out a total, with more variation than sampling alone gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.errors import warn
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import standardized, to_counts
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters
from partita._likelihoods.guides import guides
from partita._likelihoods.laws.base import JointLaw
from partita._likelihoods.laws.discrete import DirichletMultinomial
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.normal.known_variance import KnownVarianceGaussian

#: Of the typical precision and of the spread: the median, width and bounds of a law whose logarithm
#: is logistic.
HYPERPRIORS = [(50.0, 1.5, 0.05, 1e6), (1.0, 0.3, 0.5, 4.0)]
#: Rust holds the log shapes within these.
LOG_SHAPES = (-60.0, 18.0)


@dataclass(frozen=True, repr=False)
class Multinomial(Likelihood):
    """The columns of y share out each row's total, with probabilities that are the row's own.

    Those are Dirichlet about the cluster's, with a learnt `precision`: the lower, the more
    overdispersed. A cluster's log Dirichlet shapes are normal about those of `shares`, with a
    learnt spread. `shares` has one value per column, and by default is the mean of the rows'
    shares. A row with gaps counts for how it shares out its other columns.
    """

    _: KW_ONLY
    shares: Any = None
    _conjugate = False
    _features = ("laplace",)

    def __post_init__(self) -> None:
        hyper.check_within("shares", self.shares, 1e-12, 1e100)

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        if (columns := layers[0].response.columns).size < 2:
            raise ValueError(
                f"Multinomial takes a column of counts for each category, but y is only "
                f"{listing(columns)}. For one column use Categorical, Binomial or NegativeBinomial."
            )
        return _BoundMultinomial(self, layers)


class _BoundMultinomial(BoundLikelihood):
    has_counts = True
    extra_bytes = 16

    def __init__(self, model: Multinomial, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        counts = np.concatenate([self.encode(layer.response) for layer in self.layers])
        totals = np.nansum(counts, axis=1, keepdims=True)
        if not totals.any() and model.shares is None:
            warn(f"all counts in {listing(self.columns)} are 0, so they say nothing of clusters")
        self._usual_total = float(np.round(np.median(totals)))
        seen = np.nanmean(self._shares(counts), axis=0) + 0.5 / (1 + totals.sum())
        shares = hyper.per_column("shares", model.shares, self.columns, seen)
        self.shares = shares / shares.sum()
        self.settings = {"shares": self.by_column(self.shares)}

    @staticmethod
    def _shares(counts: Floats) -> Floats:
        return np.asarray(counts / np.maximum(np.nansum(counts, axis=1, keepdims=True), 1))

    @property
    def n_parameters(self) -> int:
        return len(self.columns)

    def native(self, threads: int) -> _core.Likelihood:
        # The roots of shares have about the same variance in every column.
        roots = [np.sqrt(self._shares(layer.numbers)) for layer in self.layers]
        variance = np.nanvar(np.concatenate(roots), axis=0).mean() + 1e-12
        advice = guides(KnownVarianceGaussian(0.5 * variance), self.layers, roots)
        return _core.Likelihood.sequence(
            [
                _core.multinomial(
                    [((layer.numbers, layer.starts), self.shares.tolist())], HYPERPRIORS, guide
                )
                for layer, guide in zip(self.layers, advice, strict=True)
            ]
        )

    def log_constant(self) -> float:
        from scipy.special import gammaln

        counts = np.nan_to_num(self.pooled())
        return float(gammaln(counts.sum(axis=1) + 1).sum() - gammaln(counts + 1).sum())

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        shapes = np.exp(np.clip(raw, *LOG_SHAPES))
        precision = shapes.sum(axis=1)
        return {
            "probability": Variable(("response",), shapes / precision[:, None]),
            "precision": Variable((), precision),
        }

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        typical, spread = np.moveaxis(np.exp(columns["logs"]), -1, 0)
        return {
            "typical_precision": Variable(("time",), typical),
            "spread": Variable(("time",), spread),
        }

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer = self.layers[time]
        chances, precision = (draws.per_unit(n, layer.unit) for n in ("probability", "precision"))
        shapes = (chances * precision[..., None]).swapaxes(0, 1)
        return DirichletMultinomial(np.zeros((1, 1)), shapes).log_density(layer.numbers).T

    def encode(self, responses: pd.DataFrame) -> Floats:
        return np.stack([to_counts(column) for _, column in responses.items()], axis=1)

    def _totals(self, rows: Rows) -> Floats:
        """A new row without counts has the median total."""
        if not set(self.columns) <= set(rows.frame.columns):
            return np.full((len(rows), 1), self._usual_total)
        counts = self.encode(standardized(rows.frame, self.columns))
        is_blank = np.isnan(counts).all(axis=1)
        return np.where(is_blank, self._usual_total, np.nansum(counts, axis=1))[:, None]

    def law(self, components: Components, rows: Rows) -> JointLaw:
        shapes = components["probability"] * components["precision"][..., None]
        if rows.table is not None:
            shapes = shapes * rows.frame[self.columns].notna().to_numpy()[:, None]
        return DirichletMultinomial(self._totals(rows), shapes)

    def _draw_clusters(self, typical: Floats, spread: Floats, rng: Generator) -> Parameters:
        raw = rng.normal(np.log(typical[:, None] * self.shares), spread[:, None])
        return {name: variable.values for name, variable in self.decode_clusters(raw).items()}

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        typical, spread = (components.parameter(n)[0] for n in ("typical_precision", "spread"))
        return self._draw_clusters(typical, spread, rng)

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        typical, spread = (
            hyper.draw_log_logistic(prior, 1, rng).repeat(len(labels)) for prior in HYPERPRIORS
        )
        drawn = self._draw_clusters(typical, spread, rng)
        shared = {"typical_precision": typical, "spread": spread}
        return {name: values[labels] for name, values in drawn.items()} | shared

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        shapes = parameters["probability"] * parameters["precision"][:, None]
        totals = self.layers[0].numbers.sum(axis=1, keepdims=True)
        return DirichletMultinomial(totals, shapes[:, None]).sample(totals.shape, rng)[:, 0]
