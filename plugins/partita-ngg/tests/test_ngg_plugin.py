import numpy as np
import pytest
from partita_ngg import NormalizedGeneralizedGamma
from scipy import stats

import exact
import partita

RANDOM = NormalizedGeneralizedGamma(partita.Gamma(4, 4), partita.Beta(3, 5))


def test_it_is_registered_through_the_entry_point():
    assert "normalized_generalized_gamma" in set(partita.registered("eppf")["name"])


@pytest.mark.parametrize(
    "prior", [RANDOM, NormalizedGeneralizedGamma(1e-3, 1e-3), NormalizedGeneralizedGamma(1e3, 0.99)]
)
def test_it_conforms(prior):
    partita.testing.check_eppf(prior, max_units=6, consistent=True)


def test_no_discount_is_the_dirichlet_process():
    found, process = NormalizedGeneralizedGamma(2, 0), partita.DirichletProcess(2)
    for n, k in ((1, 1), (50, 7), (5000, 30)):
        assert found.log_v(n, k) == pytest.approx(process.log_v(n, k), abs=1e-7)


def test_hyperpriors_give_the_exact_posterior():
    y, prior = np.array([-2.0, -1.7, 1.1, 3.6]), (0.2, 0.1, 2.0, 0.5)
    evidence, levels = exact.evidence(exact.gaussian(*prior), y), (np.arange(30) + 0.5) / 30
    masses, discounts = stats.gamma(4, scale=0.25).ppf(levels), stats.beta(3, 5).ppf(levels)

    def probabilities(own):
        log_vs = [own.log_v(4, k) for k in range(1, 5)]
        sizes = map(np.bincount, exact.partitions(4))
        return np.exp([log_vs[len(s) - 1] + sum(map(own.log_cohesion, s)) for s in sizes])

    joint = evidence * np.array(
        [[probabilities(NormalizedGeneralizedGamma(a, s)) for s in discounts] for a in masses]
    )
    fit = partita.Model(RANDOM, partita.Gaussian(*prior)).fit(
        y=y, chains=1, draws=3000, thin=3, warmup=20, seed=1
    )
    exact.assert_draws_follow(fit.partitions, joint.sum(axis=(0, 1)))
    expected = joint.sum(axis=(0, 2)) @ discounts / joint.sum()
    exact.assert_mean(fit.posterior["discount"].to_numpy().ravel(), expected, slack=0.002)
