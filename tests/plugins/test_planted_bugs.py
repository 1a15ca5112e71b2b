"""The testing kit passes right likelihoods, and says what is wrong with each of these."""

import math

import numpy as np
import pytest

import copies
from likelihood_forms import BetaBinomial, Updating, WithDensity
from partita import Gamma
from partita.testing import check_likelihood


class ZeroMarginal(copies.Poisson):
    def log_marginal(self, statistics):
        return np.zeros(len(statistics))


class OtherPriorInMarginal(copies.Poisson):
    def log_marginal(self, statistics):
        return copies.Poisson(self.shape * 1.1, self.rate).log_marginal(statistics)


class OtherPriorInPosterior(copies.Poisson):
    def sample_posterior(self, statistics, rng):
        return copies.Poisson(self.shape, self.rate * 1.1).sample_posterior(statistics, rng)


class PosteriorCountsTwice(copies.Poisson):
    def sample_posterior(self, statistics, rng):
        return super().sample_posterior(2 * statistics, rng)


class WrongSign(copies.MarginalPoisson):
    def log_marginal(self, statistics):
        return -super().log_marginal(statistics)


class CentredStatistics(copies.MarginalPoisson):
    def statistics(self, data):
        return np.column_stack([np.ones(len(data.y)), data.y - data.y.min()])


class NeverMoves(copies.Gaussian):
    def update(self, data, labels, parameters, rng):
        return parameters


class ForgetsTheVariance(copies.Gaussian):
    def update(self, data, labels, parameters, rng):
        return np.column_stack(
            [super().update(data, labels, parameters, rng)[:, 0], parameters[:, 1]]
        )


class UpdateIgnoresTheData(Updating):
    def update(self, data, labels, parameters, rng):
        return self.sample_prior(len(parameters), rng)


class OwnGenerator(Updating):
    source = np.random.default_rng(1)

    def sample_prior(self, size, rng):
        return super().sample_prior(size, self.source)


class OtherDensity(WithDensity):
    def log_prior(self, parameters):
        return super().log_prior(parameters) + 0.3 * np.log(parameters[:, 0])


class DensityLacksItsConstant(WithDensity):
    def log_prior(self, parameters):
        return super().log_prior(parameters) - self.shape * math.log(self.rate)


class SimulatesTooMuch(copies.Poisson):
    def simulate(self, parameters, x, rng):
        return rng.poisson(2 * parameters[:, 0])


@pytest.mark.parametrize(
    ("likelihood", "complaint"),
    [
        (ZeroMarginal(2, 1), "log_marginal gives every partition the same"),
        (OtherPriorInMarginal(2, 1), "log_marginal disagrees.*same prior"),
        (OtherPriorInPosterior(2, 1), "log_marginal disagrees.*same prior"),
        (PosteriorCountsTwice(2, 1), "sample_posterior disagrees"),
        (WrongSign(2, 1), "not convex"),
        (CentredStatistics(2, 1), "statistics does not add up"),
        (NeverMoves(0, 1, 2, 1), "update never moves 'mean'"),
        (ForgetsTheVariance(0, 1, 2, 1), "update never moves 'variance'"),
        (UpdateIgnoresTheData(2, 0.3), "under the move '.*' alone"),
        (OwnGenerator(2, 1), "other than the rng"),
        (OtherDensity(2, 1), "log_prior is not the density"),
        (DensityLacksItsConstant(2, Gamma(5, 5)), "log_prior lacks a normalising term"),
        (SimulatesTooMuch(2, 1), "Geweke.*runs away"),
    ],
    ids=lambda value: "" if isinstance(value, str) else type(value).__name__,
)
def test_a_planted_bug_is_caught(likelihood, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_likelihood(likelihood, y=[1, 2, 6, 1], draws=400)


@pytest.mark.parametrize(
    ("likelihood", "options"),
    [
        (copies.MarginalPoisson(2, 1), {}),
        (copies.Poisson(2, Gamma(5, 5)), {"moves": "neal2"}),
        (Updating(2, Gamma(5, 5)), {"moves": "gibbs"}),
        (BetaBinomial("n"), {"columns": {"n": [1, 3, 5, 9]}, "moves": "neal2"}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_right_likelihood_passes(likelihood, options):
    check_likelihood(likelihood, draws=400, **options)
