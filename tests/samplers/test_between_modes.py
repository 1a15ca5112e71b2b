"""Melts and jumps under every kind of prior, against enumeration."""

import numpy as np
import pandas as pd
import pytest

import copies
import exact
import partita
from partita import Centered, CovariateDependent, DirichletProcess, Gaussian, Model
from small_cases import LIKELIHOODS, REALS, draws, evidence, tempered_draws

CENTER = [0, 0, 1, 1, 1]
GAUSSIAN = LIKELIHOODS["gaussian"][0]
COVARIATE = np.array([[0.3], [-1.0], [0.4], [1.2], [-0.9]])
PRIORS = {
    "centered": (
        Centered(CENTER, 1.5),
        lambda: exact.table(exact.centered(CENTER, 1.5, exact.pitman_yor(1)), 5),
    ),
    "uniform": (partita.Uniform(), lambda: exact.table(exact.uniform, 5)),
    "three components": (
        partita.SymmetricDirichlet(3, 1.5),
        lambda: exact.table(exact.symmetric_dirichlet(3, 1.5), 5),
    ),
    "covariates": (
        CovariateDependent(pd.DataFrame(COVARIATE, columns=["x"]), models={"x": GAUSSIAN}),
        lambda: (
            exact.table(exact.pitman_yor(1), 5)
            * exact.evidence(exact.gaussian(0.2, 0.5, 2, 1), COVARIATE)
        ),
    ),
    "plugin": (copies.PitmanYor(0.5, 0.3), lambda: exact.table(exact.pitman_yor(0.5, 0.3), 5)),
}


@pytest.mark.parametrize("name", PRIORS)
def test_melts_alone(name):
    prior, weights = PRIORS[name]
    found = tempered_draws(Model(prior, GAUSSIAN, {"melt": 3}), 1.0, 2, 1500, y=REALS)
    exact.assert_posterior(found, weights() * evidence("gaussian"))


@pytest.mark.parametrize("name", PRIORS)
def test_jumps_beside_a_rare_sweep(name):
    prior, weights = PRIORS[name]
    model = Model(prior, GAUSSIAN, {"gibbs": 0.2, "mode_jump": 2})
    fit = model.fit(y=REALS, draws=1000, warmup=300, thin=15, chains=2, seed=1)
    assert fit._run.progress.tallies["mode_jump"].accepted > 2 * 1000 * 15 * 0.2
    exact.assert_posterior(fit.partitions, weights() * evidence("gaussian"))


def test_melts_of_a_likelihood_that_keeps_its_parameters():
    plugin = copies.Gaussian(0.2, 0.5, 2, 1)
    found = draws(Centered(CENTER, 1.5), plugin, {"melt": 1}, 2, 800, y=REALS[:, 0])
    weights = exact.evidence(exact.gaussian(0.2, 0.5, 2, 1), REALS[:, 0])
    exact.assert_posterior(found, PRIORS["centered"][1]() * weights)


#: Four corners in 12 columns. Two clusters fit best, and can be had in two ways.
CORNERS = np.repeat([[-1, -1], [-1, 1], [1, -1], [1, 1]], 2, axis=0).repeat(6, axis=1) * np.repeat(
    [1, 0.97], 6
)
BY_FIRST, BY_SECOND = (0, 0, 0, 0, 1, 1, 1, 1), (0, 0, 1, 1, 0, 0, 1, 1)


@pytest.mark.parametrize(
    ("kappa", "psi"),
    [(1, None), ([1] * 11 + [1.01], None), (1, 0.2)],
    ids=["compact", "general", "centered"],
)
def test_jumps_give_modes_their_weights(kappa, psi):
    prior, weight = DirichletProcess(2e-5), exact.pitman_yor(2e-5)
    if psi is not None:
        prior, weight = Centered(BY_SECOND, psi, prior), exact.centered(BY_SECOND, psi, weight)
    columns = zip(np.broadcast_to(kappa, 12), CORNERS.T, strict=True)
    logs = sum(np.log(exact.evidence(exact.gaussian(0, own, 2, 1), y)) for own, y in columns)
    weights = exact.table(weight, 8) * np.exp(logs - logs.max())
    weights = dict(zip(exact.partitions(8), exact.normalized(weights), strict=True))
    assert 0.6 < weights[BY_FIRST] < 0.8 and weights[BY_FIRST] + weights[BY_SECOND] > 0.99

    # Each chain finds the mode that it starts in, and then hears of the other.
    model = Model(prior, Gaussian(0, kappa, 2, 1), {"quick": 0.1, "mode_jump": 1})
    starts = [list(BY_FIRST), list(BY_SECOND)]
    fit = model.fit(y=CORNERS, draws=6000, warmup=200, init=starts, chains=2, seed=1)
    is_first = (fit.partitions == BY_FIRST).all(axis=2)
    assert np.count_nonzero(np.diff(is_first)) > 1000
    exact.assert_mean(is_first, weights[BY_FIRST])
