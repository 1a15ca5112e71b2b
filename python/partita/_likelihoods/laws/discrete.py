"""Laws of counts and of categories."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from partita._base.typing import Floats
from partita._likelihoods.laws.base import JointLaw, Law, Shape, log_gamma_draws, log_sum


def _on_counts(y: Floats, log_masses: Any, most: Any = np.inf) -> Floats:
    """`log_masses(y)` where y is a whole number from 0 to `most`, and −∞ elsewhere."""
    is_possible = (y >= 0) & (y <= most) & (y % 1 == 0)
    return np.where(is_possible, log_masses(np.where(is_possible, y, 0)), -np.inf)


def _whole(y: Floats) -> Floats:
    return np.asarray(np.floor(np.maximum(y, 0)))


def _poisson_draws(means: Floats, shape: Shape, rng: Generator) -> Floats:
    return np.asarray(rng.poisson(np.minimum(means, 1e18), shape), np.float64)


@dataclass(frozen=True)
class PoissonLaw(Law):
    expected: Floats

    def log_density(self, y: Floats) -> Floats:
        from scipy.special import gammaln, xlogy

        return _on_counts(y, lambda n: xlogy(n, self.expected) - self.expected - gammaln(n + 1))

    def below(self, y: Floats) -> Floats:
        from scipy.special import gammaincc

        return np.where(y < 0, 0, gammaincc(_whole(y) + 1, self.expected))

    def above(self, y: Floats) -> Floats:
        from scipy.special import gammainc

        return np.where(y < 0, 1, gammainc(_whole(y) + 1, self.expected))

    def mean(self) -> Floats:
        return self.expected

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        return _poisson_draws(self.expected, shape, rng)


@dataclass(frozen=True)
class NegativeBinomialLaw(Law):
    """A Poisson whose mean is a gamma of shape `size`."""

    expected: Floats
    size: Any

    def log_density(self, y: Floats) -> Floats:
        from scipy.special import gammaln, xlogy

        def log_masses(n: Floats) -> Any:
            choices = gammaln(n + self.size) - gammaln(self.size) - gammaln(n + 1)
            odds = self.expected / self.size
            return choices + xlogy(n, odds) - (n + self.size) * np.log1p(odds)

        return _on_counts(y, log_masses)

    def below(self, y: Floats) -> Floats:
        from scipy.special import betainc

        chance = self.size / (self.size + self.expected)
        return np.where(y < 0, 0, betainc(self.size, _whole(y) + 1, chance))

    def above(self, y: Floats) -> Floats:
        from scipy.special import betainc

        chance = self.expected / (self.size + self.expected)
        return np.where(y < 0, 1, betainc(_whole(y) + 1, self.size, chance))

    def mean(self) -> Floats:
        return self.expected

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        return _poisson_draws(rng.gamma(self.size, self.expected / self.size, shape), shape, rng)


@dataclass(frozen=True)
class Binomials(Law):
    """A binomial, or a mixture of some: `logits` has a last axis for `weights`."""

    trials: Floats
    logits: Floats
    weights: Floats

    @property
    def _chances(self) -> Floats:
        return np.asarray(0.5 + 0.5 * np.tanh(self.logits / 2))

    def log_density(self, y: Floats) -> Floats:
        def log_masses(n: Floats) -> Any:
            softplus = np.logaddexp(0, self.logits)
            terms = n[..., None] * self.logits - self.trials[..., None] * softplus
            return log_choices(n, self.trials) + log_sum(terms + np.log(self.weights))

        return _on_counts(y, log_masses, self.trials)

    def below(self, y: Floats) -> Floats:
        from scipy.special import betainc

        n = _whole(y)
        failures = np.maximum(self.trials - n, 1)
        inside = betainc(failures[..., None], n[..., None] + 1, 1 - self._chances) @ self.weights
        return np.where(y < 0, 0, np.where(n >= self.trials, 1, inside))

    def mean(self) -> Floats:
        return np.asarray(self.trials * (self._chances @ self.weights))

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        nodes = rng.choice(len(self.weights), (*shape, 1), p=self.weights)
        chances = np.broadcast_to(self._chances, (*shape, len(self.weights)))
        chosen = np.take_along_axis(chances, nodes, -1)[..., 0]
        return np.asarray(rng.binomial(self.trials.astype(np.int64), chosen), np.float64)


def log_choices(successes: Floats, trials: Floats) -> Floats:
    from scipy.special import gammaln

    return np.asarray(
        gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1)
    )


@dataclass(frozen=True)
class CategoryLaw(Law):
    """Of a category's place among the levels; `chances` has a last axis for them."""

    chances: Floats

    def _pick(self, table: Floats, y: Floats) -> Floats:
        places = np.clip(y, 0, table.shape[-1] - 1).astype(np.intp)[..., None]
        return np.take_along_axis(table, places, -1)[..., 0]

    def log_density(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            most = self.chances.shape[-1] - 1
            return _on_counts(y, lambda n: np.log(self._pick(self.chances, n)), most)

    def below(self, y: Floats) -> Floats:
        inside = self._pick(self.chances.cumsum(axis=-1), y)
        return np.where(y < 0, 0, np.where(y >= self.chances.shape[-1] - 1, 1, inside))

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        passed = self.chances.cumsum(axis=-1)[..., :-1] < rng.random((*shape, 1))
        return np.asarray(passed.sum(axis=-1), np.float64)


@dataclass(frozen=True)
class MixedLaw(Law):
    """The law `at` a score, averaged over `scores` with `weights`."""

    at: Callable[[Any], Law]
    scores: Floats
    weights: Floats

    def _average(self, value: Callable[[Law], Floats]) -> Floats:
        pairs = zip(self.scores, self.weights, strict=True)
        return np.asarray(sum(weight * value(self.at(score)) for score, weight in pairs))

    def log_density(self, y: Floats) -> Floats:
        total = np.full(1, -np.inf)
        for score, weight in zip(self.scores, self.weights, strict=True):
            total = np.logaddexp(total, np.log(weight) + self.at(score).log_density(y))
        return total

    def below(self, y: Floats) -> Floats:
        return self._average(lambda law: law.below(y))

    def above(self, y: Floats) -> Floats:
        return self._average(lambda law: law.above(y))

    def mean(self) -> Floats:
        return self._average(lambda law: law.mean())

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        return self.at(rng.choice(self.scores, shape, p=self.weights)).sample(shape, rng)


@dataclass(frozen=True)
class BetaBinomial(Law):
    trials: Floats
    a: Floats
    b: Floats
    has_tails = False

    def log_density(self, y: Floats) -> Floats:
        from scipy.special import betaln

        def log_masses(n: Floats) -> Any:
            seen = betaln(self.a + n, self.b + self.trials - n) - betaln(self.a, self.b)
            return log_choices(n, self.trials) + seen

        return _on_counts(y, log_masses, self.trials)

    def mean(self) -> Floats:
        return self.trials * self.a / (self.a + self.b)

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        a, b = (log_gamma_draws(np.broadcast_to(own, shape), rng) for own in (self.a, self.b))
        chances = 0.5 + 0.5 * np.tanh((a - b) / 2)
        return np.asarray(rng.binomial(self.trials.astype(np.int64), chances), np.float64)


@dataclass(frozen=True)
class DirichletMultinomial(JointLaw):
    """`shapes` has a last axis for the columns."""

    totals: Floats
    shapes: Floats

    def log_density(self, values: Floats) -> Floats:
        """Given the sum of the values that a row has."""
        from scipy.special import gammaln

        def log_ways(shapes: Any, counts: Any) -> Any:
            return gammaln(shapes + counts) - gammaln(shapes) - gammaln(counts + 1)

        total, precision = np.zeros((len(values), 1)), np.full((len(values), 1), 1e-300)
        by_column = zip(np.moveaxis(self.shapes, -1, 0), values.T[..., None], strict=True)
        for shapes, counts in by_column:
            total = total + log_ways(np.maximum(shapes, 1e-300), np.nan_to_num(counts))
            precision = precision + shapes * ~np.isnan(counts)
        return np.asarray(total - log_ways(precision, np.nansum(values, axis=1, keepdims=True)))

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        logs = log_gamma_draws(np.broadcast_to(self.shapes, (*shape, self.shapes.shape[-1])), rng)
        chances = np.exp(logs - logs.max(axis=-1, keepdims=True))
        chances /= chances.sum(axis=-1, keepdims=True)
        return np.asarray(rng.multinomial(self.totals.astype(np.int64), chances), np.float64)

    def column(self, index: int) -> Law:
        others = np.delete(self.shapes, index, axis=-1).sum(axis=-1)
        return BetaBinomial(self.totals, self.shapes[..., index], others)
