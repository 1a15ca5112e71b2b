"""Credible bands hold the truth as often as they say, and have the width that theory gives."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import partita
from partita import CovariateDependent, DirichletProcess, Gaussian, Model

RUN = {"draws": 250, "warmup": 60, "chains": 1, "threads": 1}
CENTERS = np.array([0.0, 6.0])


def held(prediction, share):
    """Whether the bands hold the truth, which has weight `share` on the second normal."""
    weights = np.array([1 - share, share])

    def below(y):
        return weights @ stats.norm.cdf(y, CENTERS)

    pairs = {
        "density": (prediction.density([6.0]), weights @ stats.norm.pdf(6, CENTERS)),
        "mean": (prediction.mean(), weights @ CENTERS),
        "quantile": (prediction.quantile(0.8), optimize.brentq(lambda y: below(y) - 0.8, -9, 15)),
        "probability": (prediction.probability(below=3), below(3)),
    }
    return {
        name: t["lower"].item() < truth < t["upper"].item() for name, (t, truth) in pairs.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("has_covariate", [False, True])
def test_coverage_over_200_simulations(has_covariate):
    """With x ~ N(∓1, 1) in the two groups, the second has the weight expit(2x) at x."""
    rows = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        group = rng.integers(2, size=120)
        y, x = rng.normal(CENTERS[group]), rng.normal(2 * group - 1.0)
        prior = CovariateDependent(x) if has_covariate else DirichletProcess()
        fit = Model(prior, Gaussian()).fit(y=y, seed=seed, **RUN)
        prediction = fit.predict([0.25] if has_covariate else None, threads=1)
        rows.append(held(prediction, stats.logistic.cdf(0.5) if has_covariate else 0.5))
    coverage = pd.DataFrame(rows).mean()
    print(coverage.to_dict())
    assert coverage.between(0.90, 0.99).all(), coverage


class Ewens:
    def log_prob(self, sizes):
        return sum(map(math.lgamma, sizes)) - math.lgamma(sum(sizes) + 1)


class Flat:
    def log_density(self, labels):
        return -5.0 * labels.max()


GROUP = np.repeat([0, 1], [18, 42])
PRIORS = [
    DirichletProcess(partita.Gamma(1, 2)),
    partita.PitmanYor(0.5, 0.2),
    partita.SymmetricDirichlet(2),
    partita.MixtureOfFiniteMixtures(concentration=partita.Gamma(2, 2)),
    partita.Centered(GROUP, 5),
    partita.Informed(GROUP, 0.5),
    partita.LocationScale(GROUP, 0.5),
    partita.Shrinkage(GROUP, 2),
    Ewens(),
    Flat(),
]


def assert_band(table, law, draws, slack=0.0):
    """Each end is within four Monte Carlo errors of the law's quantile."""
    for end, q in (("lower", 0.025), ("upper", 0.975)):
        error = np.sqrt(q * (1 - q) / draws) / law.pdf(law.ppf(q))
        assert table[end].item() == pytest.approx(law.ppf(q), abs=4 * error + slack)


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: type(prior).__name__)
def test_under_every_prior_a_groups_weight_is_as_doubtful_as_a_proportion(prior):
    """The priors move it by the worth of about one unit."""
    y = np.random.default_rng(1).normal(40 * GROUP)
    draws = 150 if isinstance(prior, Ewens | Flat) else 1000
    model = Model(prior, partita.KnownVarianceGaussian(1.0))
    fit = model.fit(y=y, seed=1, **RUN | {"draws": draws, "warmup": 20})
    assert_band(fit.predict().probability(below=20), stats.beta(18, 42), draws, slack=1 / 60)


def test_unseen_clusters_are_as_variable_as_a_dirichlet_process():
    """With one unit below 0 and a base symmetric about it, P(y > 0) is Beta(α/2, α/2 + 1)."""
    likelihood = partita.KnownVarianceGaussian(1e-6, 0.0, 1.0)
    fit = Model(DirichletProcess(4), likelihood).fit(y=[-3.0], seed=1, **RUN | {"draws": 4000})
    band, law = fit.predict(level=0.5).probability(above=0), stats.beta(2, 3)
    # Finitely many atoms match this law's mean and variance, and its quartiles to about 0.01.
    np.testing.assert_allclose(band.iloc[0], [law.mean(), *law.ppf([0.25, 0.75])], atol=0.03)


def test_the_covariate_models_parameters_are_drawn_too():
    """Two sure clusters; the exact law of a weight at x follows from Dirichlets alone."""
    site = np.array([*"aaabbbbbbbbbbbbbbb", *"a" * 36, *"b" * 6])
    prior = CovariateDependent(pd.DataFrame({"site": site}), partita.SymmetricDirichlet(2, 2.0))
    y, rng = 40.0 * GROUP, np.random.default_rng(1)
    fit = Model(prior, partita.KnownVarianceGaussian(1.0)).fit(y=y, seed=1, **RUN | {"draws": 4000})
    first = rng.gamma(19, size=10**5) * rng.beta(4, 16, 10**5)
    weight = first / (first + rng.gamma(43, size=10**5) * rng.beta(37, 7, 10**5))
    band = fit.predict({"site": "a"}).probability(below=20)
    for end, q in (("lower", 0.025), ("upper", 0.975)):
        assert (weight < band[end].item()).mean() == pytest.approx(q, abs=4 * (0.025 / 4000) ** 0.5)


def test_a_band_does_not_depend_on_the_other_rows_or_the_threads():
    rng = np.random.default_rng(1)
    fit = Model(CovariateDependent(rng.normal(size=30)), Gaussian()).fit(
        y=rng.normal(size=30), seed=1, **RUN
    )
    alone, among = fit.predict([0.3], threads=1), fit.predict([1.0, 0.3], threads=2)
    np.testing.assert_allclose(alone.mean().iloc[0], among.mean().iloc[1])
