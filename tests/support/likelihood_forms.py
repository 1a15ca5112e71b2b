"""Plugin likelihoods that leave methods out, or name a column."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln

import copies


class NormalizedMarginal(copies.MarginalPoisson):
    """The factorials are a statistic of their own."""

    def statistics(self, data):
        return np.column_stack([super().statistics(data), gammaln(data.y + 1)])

    def log_marginal(self, statistics):
        return super().log_marginal(statistics[:, :2]) - statistics[:, 2]


@dataclass(frozen=True)
class Walking:
    """A prior and a density, and no update."""

    shape: float
    rate: float
    parameter_names = ("intensity",)
    log_likelihood, simulate = copies.Poisson.log_likelihood, copies.Poisson.simulate

    def sample_prior(self, size, rng):
        return rng.gamma(self.shape, 1 / self.rate, (size, 1))


class WithDensity(Walking):
    def sample_prior(self, size, rng):
        rng.bytes(1)  # This cannot be replayed, so the walk is by log_prior.
        return super().sample_prior(size, rng)

    def log_prior(self, parameters):
        logs = (self.shape - 1) * np.log(parameters[:, 0]) - self.rate * parameters[:, 0]
        return logs + self.shape * math.log(self.rate) - math.lgamma(self.shape)


class Updating(WithDensity):
    def update(self, data, labels, parameters, rng):
        rows = labels[data.unit]
        shape = self.shape + np.bincount(rows, data.y[:, 0])
        return rng.gamma(shape, 1 / (self.rate + np.bincount(rows)))[:, None]


@dataclass(frozen=True)
class BetaBinomial:
    trials: object
    column_fields, parameter_names = ("trials",), ("chance",)

    def statistics(self, data):
        return np.column_stack([data.y[:, 0], data.columns["trials"] - data.y[:, 0]])

    def log_marginal(self, statistics):
        return betaln(*(1 + statistics.T))

    def sample_posterior(self, statistics, rng):
        return rng.beta(*(1 + statistics.T))[:, None]

    def log_likelihood(self, data, parameters):
        return stats.binom.logpmf(data.y, data.columns["trials"][:, None], parameters.T)

    def simulate(self, parameters, x, rng, columns):
        return rng.binomial(columns["trials"].astype(int), parameters[:, 0])
