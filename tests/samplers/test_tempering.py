"""The engine at powers below 1, and the moves that regroup whole clusters, against enumeration."""

import functools
import math

import numpy as np
import pytest
from scipy import stats

import copies
import exact
import partita
from partita import DirichletProcess, Informed, Model
from small_cases import (
    HIERARCHICAL,
    LEVELS,
    LIKELIHOODS,
    REALS,
    case_control,
    draws,
    evidence,
    hierarchical_evidence,
    tempered_draws,
)

CENTER = [0, 0, 1, 1, 1]
PROCESS = exact.table(exact.pitman_yor(0.7), 5)
PRIORS = {
    "dirichlet": (DirichletProcess(0.7), exact.pitman_yor(0.7)),
    "capped": (partita.SymmetricDirichlet(2, 2.0), exact.symmetric_dirichlet(2, 2.0)),
    "centered": (partita.Centered(CENTER, 1.5), exact.centered(CENTER, 1.5, exact.pitman_yor(1))),
    "location_scale": (partita.LocationScale(CENTER, 0.8), exact.location_scale(CENTER, 0.8)),
}
MOVES = {
    "neal2": 3,
    "neal3": 3,
    "neal8": 3,
    "split_merge": 25,
    "neighbor_split_merge": 30,
    "refined_split_merge": 30,
    "lattice_split_merge": 40,
    "lattice_walk": 40,
}


@pytest.mark.parametrize("power", [0.0, 0.3, 0.7])
@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_each_move_at_each_power(name, move, power):
    likelihood, data, *_ = LIKELIHOODS[name]
    found = tempered_draws(
        Model(DirichletProcess(0.7), likelihood, {move: MOVES[move]}), power, **data
    )
    exact.assert_posterior(found, PROCESS * evidence(name) ** power)


def test_a_wrong_power_is_noticed():
    found = tempered_draws(
        Model(DirichletProcess(0.7), LIKELIHOODS["poisson"][0]), 0.5, **LIKELIHOODS["poisson"][1]
    )
    assert exact.p_value(found, PROCESS * evidence("poisson") ** 0.7) < exact.LEVEL


def test_covariates_belong_to_the_prior_and_are_not_tempered():
    dose = np.array([0.1, 0.3, 2.0, 2.4, 1.0])
    prior = partita.CovariateDependent(
        {"dose": dose}, DirichletProcess(0.7), models={"dose": partita.Gaussian(1, 0.5, 2, 0.2)}
    )
    found = tempered_draws(Model(prior, LIKELIHOODS["gaussian"][0]), 0.3, 4, y=REALS)
    tilt = exact.evidence(exact.gaussian(1, 0.5, 2, 0.2), dose)
    exact.assert_posterior(found, PROCESS * tilt * evidence("gaussian") ** 0.3)


@pytest.mark.parametrize("moves", ["gibbs", {"neighbor_split_merge": 20}])
@pytest.mark.parametrize("power", [0.2, 0.7])
def test_hierarchical_gaussian(power, moves):
    found = tempered_draws(Model(DirichletProcess(0.7), HIERARCHICAL, moves), power, 8, y=LEVELS)
    exact.assert_posterior(found, PROCESS * hierarchical_evidence(power))


@functools.cache
def powered_likelihood(power):
    """Each partition's mean of likelihood^power, under the plugins' Gaussian(0, 0.5, 2, 1)."""

    def marginal(rows):
        y, kappa, shape = rows[:, 0], 0.5 + power * len(rows), 2 + power * len(rows) / 2
        rate = 1 + power * (y @ y - power * y.sum() ** 2 / kappa) / 2
        return math.lgamma(shape) - shape * math.log(rate) + math.log(0.5 / kappa) / 2

    return exact.evidence(marginal, LEVELS)


@pytest.mark.parametrize("power", [0.2, 0.7])
@pytest.mark.parametrize(
    ("make", "sweep"),
    [
        (copies.Gaussian, "gibbs"),
        (copies.ConjugateGaussian, "neal2"),
        (copies.compiled_gaussian, "gibbs"),
    ],
)
def test_plugins_keep_their_parameters_under_the_power(make, sweep, power):
    model = Model(DirichletProcess(0.7), make(0, 0.5, 2, 1), {sweep: 3, "neighbor_split_merge": 2})
    exact.assert_posterior(
        tempered_draws(model, power, 1, 1500, y=LEVELS), PROCESS * powered_likelihood(power)
    )


@pytest.mark.parametrize("power", [0.2, 0.7])
def test_a_collapsed_plugin_has_the_power_on_its_marginal(power):
    moves = {"gibbs": 3, "neighbor_split_merge": 2}
    model = Model(DirichletProcess(0.7), copies.ConjugateGaussian(0, 0.5, 2, 1), moves)
    exact.assert_posterior(
        tempered_draws(model, power, 1, 20_000, y=LEVELS), PROCESS * powered_likelihood(1) ** power
    )


def test_logistic_regression_follows_the_prior_at_power_zero():
    data, _ = case_control()
    model = Model(DirichletProcess(0.7), partita.LogisticRegression(shared="control"))
    found = tempered_draws(model, 0.0, 2, 1500, data, "y", "x", "unit")
    exact.assert_posterior(found, exact.table(exact.pitman_yor(0.7), 4))


def test_a_hyperprior_on_the_likelihood():
    law = stats.gamma(3, scale=0.25)
    quantiles, weights = np.polynomial.legendre.leggauss(30)
    given = [
        exact.evidence(exact.gaussian(0, kappa, 2, 0.3), LEVELS)
        for kappa in law.ppf((quantiles + 1) / 2)
    ]
    model = Model(DirichletProcess(0.7), partita.Gaussian(0, partita.Gamma(3, 4), 2, 0.3))
    exact.assert_posterior(
        tempered_draws(model, 0.5, 4, y=LEVELS), PROCESS * (weights @ np.sqrt(given))
    )


@pytest.mark.parametrize(
    "move", [{"neighbor_split_merge": 30}, {"tempered_transition": 2}], ids=str
)
@pytest.mark.parametrize(
    ("prior", "name"),
    list(zip(PRIORS, ["linear", "categorical", "multivariate", "gaussian"], strict=True)),
)
def test_regrouping_moves_alone(prior, name, move):
    likelihood, data, *_ = LIKELIHOODS[name]
    found = draws(PRIORS[prior][0], likelihood, move, 2, 1500, **data)
    exact.assert_posterior(found, exact.table(PRIORS[prior][1], 5) * evidence(name))


@pytest.mark.parametrize(
    "move", [{"neighbor_split_merge": 20}, {"tempered_transition": 1}], ids=str
)
def test_regrouping_moves_with_kept_parameters(move):
    found = draws(DirichletProcess(0.7), HIERARCHICAL, move, 5, 1500, y=LEVELS)
    exact.assert_posterior(found, PROCESS * hierarchical_evidence())
    data, marginals = case_control()
    likelihood = partita.LogisticRegression(shared="control")
    found = draws(
        DirichletProcess(0.7), likelihood, move, 2, 500, data=data, y="y", x="x", unit="unit"
    )
    exact.assert_posterior(found, exact.table(exact.pitman_yor(0.7), 4) * marginals)


def test_near_anchors_among_enough_units_to_choose_from():
    y = np.array([-1.5, -1.2, -0.3, 0.1, 0.9, 1.4, 2.5, 2.6])
    found = draws(
        DirichletProcess(0.7),
        partita.Gaussian(0, 0.3, 2, 0.5),
        {"neighbor_split_merge": 40},
        2,
        6000,
        y=y,
    )
    weights = exact.table(exact.pitman_yor(0.7), 8) * exact.evidence(
        exact.gaussian(0, 0.3, 2, 0.5), y
    )
    exact.assert_posterior(found, weights)


STAY = np.array([[0.0, 0.6, 1.0, 0.8], [0.9, 0.9, 0.3, 1.0], [0.5, 0.0, 0.8, 0.7]])
PANEL = np.array([[-0.9, -0.2, 0.8, 1.4], [0.1, np.nan, 1.1, -0.7], [0.4, 0.6, -1.0, 1.5]])
BASES = {
    "pitman_yor": (partita.PitmanYor(0.3, 0.4), exact.pitman_yor(0.3, 0.4)),
    "capped": (partita.SymmetricDirichlet(2, 1.5), exact.symmetric_dirichlet(2, 1.5)),
}


@pytest.mark.parametrize("power", [0.4, 1.0])
@pytest.mark.parametrize("dependence", ["markov", "independent"])
@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize(
    "moves",
    # The sweep must be listed, but all but never runs, so it can hide nothing.
    [
        {"path": 4},
        {"lineage_split_merge": 100, "path": 1e-9},
        {"tempered_transition": 1.5, "path": 1e-9},
    ],
    ids=lambda moves: next(iter(moves)),
)
def test_informed_moves_alone(moves, base, dependence, power):
    center, (time, unit) = [0, None, 1, 0], np.indices(PANEL.shape).reshape(2, -1)
    model = Model(
        Informed(center, STAY, BASES[base][0], dependence), partita.Gaussian(0, 0.5, 2, 1), moves
    )
    n = 900 if "tempered_transition" in moves else 3000
    found = tempered_draws(model, power, 2, n, y=PANEL.ravel(), unit=unit, time=time)
    by_time = [exact.evidence(exact.gaussian(0, 0.5, 2, 1), row) ** power for row in PANEL]
    prior = exact.informed_sequences(center, STAY, BASES[base][1], dependence == "markov")
    weights = prior.reshape(15, 15, 15) * functools.reduce(np.multiply.outer, by_time)
    exact.assert_draws_follow(found, weights, 3)
    for step in range(3):
        exact.assert_posterior(found[:, step], np.moveaxis(weights, step, 0).sum(axis=(1, 2)))
