"""A prior on ψ where the normaliser has to be estimated."""

import numpy as np
import pytest
from scipy import stats

import exact
import partita
import sequences
from partita import Centered, Gamma, Model
from partita._priors.normalizer import tilt

RUN = {"chains": 1, "threads": 1, "warmup": 100, "seed": 1}
ESTIMATED = "prior on psi uses one estimated.*standard error"


def put_sums_out_of_reach(monkeypatch):
    monkeypatch.setattr(tilt, "MAX_EDGES", 0)
    monkeypatch.setattr(tilt, "MAX_LISTED", 0)


def test_against_enumeration(monkeypatch):
    put_sums_out_of_reach(monkeypatch)
    center, y = [0, 0, 1, 1, None], np.array([-0.9, -0.2, 0.8, 1.4, 0.1])
    psis, weights = sequences.nodes(stats.gamma(2, scale=1.5), 60)
    priors = [exact.table(exact.centered(center, psi, exact.pitman_yor(1)), 5) for psi in psis]
    joint = weights[:, None] * priors * exact.evidence(exact.gaussian(0, 0.5, 2, 1), y)
    prior = Centered(center, Gamma(2, 1 / 1.5))
    with pytest.warns(partita.EstimateWarning, match=ESTIMATED):
        fit = Model(prior, sequences.LIKELIHOOD).fit(y=y, draws=5000, thin=8, **RUN)
    exact.assert_posterior(fit.partitions, joint.sum(axis=0))
    exact.assert_mean(fit.posterior["psi"].to_numpy(), exact.normalized(joint.sum(axis=1)) @ psis)
    with pytest.warns(partita.EstimateWarning, match=ESTIMATED):
        found = prior.log_prob(exact.partitions(5)[12])
    assert abs(found - np.log(weights @ priors)[12]) < 4 * vars(prior)["_curve"].error


def test_prior_draws_against_enumeration(monkeypatch):
    put_sums_out_of_reach(monkeypatch)
    center, (psis, weights) = [0, 0, 1, 1], sequences.nodes(stats.gamma(2, scale=1.5), 60)
    priors = [exact.table(exact.centered(center, psi, exact.pitman_yor(1)), 4) for psi in psis]
    with pytest.warns(partita.EstimateWarning, match="Markov chains"):
        draws = Centered(center, Gamma(2, 1 / 1.5)).sample(2000, seed=1)
    exact.assert_draws_follow(draws, weights @ priors)


def test_the_curve_is_within_its_error_of_the_recursion(monkeypatch):
    center = np.repeat(range(6), [7, 8, 4, 4, 2, 1])
    prior = Centered(center, Gamma(2, 0.1))
    own = prior._tilt(prior._own_domain(None))
    psis = [0.5, 3.3, 11, 17, 24, 40, 300, 1e7]
    expected = [own.exact.log_normalizer(own.native_base, psi) for psi in psis]
    put_sums_out_of_reach(monkeypatch)
    prior = Centered(center, Gamma(2, 0.1))
    with pytest.warns(partita.EstimateWarning, match=ESTIMATED):
        prior.log_prob(center)
    curve = vars(prior)["_curve"]
    assert curve.error < 0.1
    found = [curve.log_normalizer(psi) for psi in psis]
    np.testing.assert_allclose(found, expected, atol=4 * curve.error)


@pytest.mark.filterwarnings("ignore::partita.EstimateWarning")
def test_the_states_of_a_country_and_a_saved_fit(tmp_path):
    """Without data ψ keeps its prior, which holds only if the normaliser is right."""
    center = np.repeat(range(9), [6, 3, 5, 7, 9, 4, 4, 8, 5])
    model = Model(Centered(center, Gamma(4, 0.5)), partita.KnownVarianceGaussian(1e12, 0, 1))
    fit = model.fit(y=np.arange(51.0), draws=3000, thin=4, **RUN)
    assert "_curve" in vars(model.prior)
    exact.assert_mean(fit.posterior["psi"].to_numpy(), 8)
    fit.save(tmp_path / "fit.nc")
    loaded = partita.load(tmp_path / "fit.nc")
    assert loaded.extend(20).posterior.equals(fit.extend(20).posterior)


def test_a_random_base_still_needs_the_exact_sum():
    prior = Centered(np.arange(60) % 12, Gamma(2, 1), partita.DirichletProcess(Gamma(1, 1)))
    with pytest.raises(ValueError, match="needs the exact normaliser"):
        Model(prior, partita.Gaussian()).fit(y=np.arange(60.0))
