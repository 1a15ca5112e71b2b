"""Every prior × conjugate likelihood × move against the enumerated posterior."""

import functools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import exact
import partita
from partita import Beta, Centered, DirichletProcess, Gamma, PitmanYor
from small_cases import (
    HIERARCHICAL,
    LEVELS,
    LIKELIHOODS,
    LINEAR,
    REALS,
    draws,
    evidence,
    hierarchical_evidence,
)

CENTER, PARTIAL = [0, 0, 1, 1, 1], [0, None, 0, 1, None]
STAY = [0.0, 0.3, 1.0, 0.8, 0.5]
PROCESS = exact.pitman_yor(1.0)

PRIORS = {
    "dirichlet": (DirichletProcess(0.7), exact.pitman_yor(0.7)),
    "pitman_yor": (PitmanYor(-0.2, 0.5), exact.pitman_yor(-0.2, 0.5)),
    "symmetric": (partita.SymmetricDirichlet(3, 2.0), exact.symmetric_dirichlet(3, 2.0)),
    "finite_mixtures": (partita.MixtureOfFiniteMixtures(2.0, 0.8), exact.finite_mixtures(2.0, 0.8)),
    "uniform": (partita.Uniform(), exact.uniform),
    "random_concentration": (
        DirichletProcess(Gamma(3, 2)),
        exact.averaged(exact.pitman_yor, stats.gamma(3, scale=0.5)),
    ),
    "random_discount": (
        PitmanYor(0.5, Beta(2, 3)),
        exact.averaged(lambda d: exact.pitman_yor(0.5, d), stats.beta(2, 3)),
    ),
    "centered": (Centered(CENTER, 1.5), exact.centered(CENTER, 1.5, PROCESS)),
    "centered_partial": (
        Centered(PARTIAL, 4.0, partita.Uniform(), "binder"),
        exact.centered(PARTIAL, 4.0, exact.uniform, exact.binder),
    ),
    "location_scale": (partita.LocationScale(CENTER, 0.8), exact.location_scale(CENTER, 0.8)),
    "informed": (partita.Informed(CENTER, STAY), exact.informed(CENTER, STAY, PROCESS)),
}

# Enough of each move in one iteration that draws two iterations apart are nearly independent.
MOVES = {
    "neal2": 5,
    "neal3": 3,
    "neal8": 5,
    "split_merge": 25,
    "lattice_split_merge": 40,
    "lattice_walk": 40,
}


@functools.cache
def prior_table(name):
    return exact.table(PRIORS[name][1], 5)


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("prior", PRIORS)
def test_each_move(prior, likelihood, move):
    # Only a Gibbs sweep redraws who stays, so under Informed one must run beside the others.
    moves = {move: MOVES[move]} | (
        {"path": 1} if prior == "informed" and "neal" not in move else {}
    )
    found = draws(
        PRIORS[prior][0],
        LIKELIHOODS[likelihood][0],
        moves,
        4 if "random" in prior else 2,
        2500,
        **LIKELIHOODS[likelihood][1],
    )
    exact.assert_draws_follow(found, prior_table(prior) * evidence(likelihood))


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("prior", PRIORS)
def test_default_mix(prior, likelihood):
    found = draws(
        PRIORS[prior][0], LIKELIHOODS[likelihood][0], thin=5, **LIKELIHOODS[likelihood][1]
    )
    exact.assert_draws_follow(found, prior_table(prior) * evidence(likelihood))


@pytest.mark.parametrize("prior", PRIORS)
def test_priors_are_normalised_and_sample_what_they_say(prior):
    probabilities = np.exp([PRIORS[prior][0].log_prob(c) for c in exact.partitions(5)])
    np.testing.assert_allclose(
        probabilities, prior_table(prior), rtol=1e-4 if "random" in prior else 1e-9
    )
    exact.assert_draws_follow(PRIORS[prior][0].sample(5000, 5, seed=1), prior_table(prior))


def test_the_comparison_notices_a_slightly_wrong_posterior():
    found = draws(DirichletProcess(0.7), LIKELIHOODS["gaussian"][0], y=REALS, n=2500)
    assert (
        exact.p_value(found, exact.table(exact.pitman_yor(0.9), 5) * evidence("gaussian"))
        < exact.LEVEL
    )


@pytest.mark.parametrize(
    "moves", [None, "neal3", {"split_merge": 5}, {"group_transfer": 20, "lattice_walk": 3}]
)
def test_seven_units(moves):
    y = np.array([-1.5, -1.2, -0.3, 0.1, 0.9, 1.4, 2.5])
    center = [0, 0, 0, 1, 1, 2, 2]
    found = draws(Centered(center, 2.0), partita.Gaussian(0, 0.3, 2, 0.5), moves, 15, 8000, y=y)
    exact.assert_draws_follow(
        found,
        exact.table(exact.centered(center, 2.0, PROCESS), 7)
        * exact.evidence(exact.gaussian(0, 0.3, 2, 0.5), y),
    )


@pytest.mark.parametrize("moves", [None, "neal3", "neal8", {"split_merge": 3}])
@pytest.mark.parametrize("name", ["gaussian", "known_variance", "poisson", "categorical"])
def test_missing_values_and_units_with_many_rows(name, moves):
    likelihood, _, marginal, rows = LIKELIHOODS[name]
    y = np.vstack([rows, rows[::-1][:3]]).astype(float)
    unit = [0, 1, 2, 3, 4, 0, 2, 0]
    y[1, 0] = y[3] = y[5, 1] = np.nan
    found = draws(DirichletProcess(0.7), likelihood, moves, y=y, unit=unit)
    exact.assert_draws_follow(found, prior_table("dirichlet") * exact.evidence(marginal, y, unit))


def test_a_partly_missing_multivariate_response_is_integrated_out():
    likelihood, _, marginal, _ = LIKELIHOODS["multivariate"]

    def integrated(rows):
        if not np.isnan(rows).any():
            return marginal(rows)
        return math.log(
            integrate.quad(
                lambda gap: math.exp(marginal(np.nan_to_num(rows, nan=gap))), -np.inf, np.inf
            )[0]
        )

    y = REALS.copy()
    y[2, 1] = np.nan
    exact.assert_draws_follow(
        draws(DirichletProcess(0.7), likelihood, y=y),
        prior_table("dirichlet") * exact.evidence(integrated, y),
    )


@pytest.mark.parametrize("moves", [None, "neal2", {"split_merge": 3}])
def test_linear_regression_with_an_intercept_per_unit(moves):
    rng = np.random.default_rng(1)
    unit = np.array([0, 0, 0, 0, 1, 2, 2, 3, 3, 3, 4, 4])
    x = rng.normal(size=12)
    y = x * (unit - 2) / 2 + rng.normal(size=12)

    def marginal(rows):
        shape = (
            np.eye(len(rows))
            + 2 * (rows[:, 2:] == rows[:, 2])
            + 0.8 * np.outer(rows[:, 1], rows[:, 1])
        )
        return exact.student_marginal(rows[:, 0], 0.3 + 0.5 * rows[:, 1], shape, 3, 1.5)

    found = draws(DirichletProcess(0.7), LINEAR, moves, 15, y=y, x=x, unit=unit)
    exact.assert_draws_follow(
        found,
        prior_table("dirichlet") * exact.evidence(marginal, np.column_stack([y, x, unit]), unit),
    )


OMEGA = [0.5, 1.5, 1.0, 0.0, 2.0]
MORE_PRIORS = {
    "psi_zero": (Centered(CENTER, 0), PROCESS),
    "psi_infinite_partial": (
        Centered(PARTIAL, math.inf),
        exact.centered(PARTIAL, math.inf, PROCESS),
    ),
    "psi_huge_partial": (Centered(PARTIAL, 1e6), exact.centered(PARTIAL, math.inf, PROCESS)),
    "centered_symmetric": (
        Centered(CENTER, 2, partita.SymmetricDirichlet(2, 1)),
        exact.centered(CENTER, 2, exact.symmetric_dirichlet(2, 1)),
    ),
    "centered_finite": (
        Centered(CENTER, 2, partita.MixtureOfFiniteMixtures()),
        exact.centered(CENTER, 2, exact.finite_mixtures(1, 1)),
    ),
    "centered_pitman_yor": (
        Centered(CENTER, 2, PitmanYor(1, 0.3)),
        exact.centered(CENTER, 2, exact.pitman_yor(1, 0.3)),
    ),
    "rank": (
        Centered(CENTER, 0.6, distance="rank"),
        exact.centered(CENTER, 0.6, PROCESS, exact.rank),
    ),
    "count": (
        Centered(partita.ClusterCount(4), 1.2),
        exact.centered(CENTER, 1.2, PROCESS, lambda _, c: abs(len(set(c)) - 4)),
    ),
    "sizes": (
        Centered(partita.ClusterSizes([2, 3]), 5),
        exact.centered(CENTER, 5, PROCESS, exact.from_sizes([3, 2])),
    ),
    "shrinkage": (
        partita.Shrinkage(CENTER, OMEGA, 0.3, DirichletProcess(1.5)),
        exact.shrinkage(CENTER, OMEGA, 0.3, 1.5),
    ),
}


@pytest.mark.parametrize("name", MORE_PRIORS)
def test_more_priors(name):
    prior = MORE_PRIORS[name][0]
    weights = exact.table(MORE_PRIORS[name][1], 5)
    np.testing.assert_allclose(
        np.exp([prior.log_prob(c) for c in exact.partitions(5)]), weights, rtol=1e-8
    )
    exact.assert_draws_follow(prior.sample(5000, 5, seed=1), weights)
    for moves in (None, {"neal3": 1, "split_merge": 4, "lattice_walk": 4}):
        exact.assert_draws_follow(
            draws(prior, LIKELIHOODS["gaussian"][0], moves, y=REALS), weights * evidence("gaussian")
        )


def test_infinite_psi_fixes_the_centre():
    assert (draws(Centered(CENTER, math.inf), partita.Gaussian(), y=REALS, n=50) == CENTER).all()


@pytest.mark.parametrize(
    ("name", "law", "prior", "given"),
    [
        (
            "psi",
            stats.gamma(2, scale=2),
            Centered(CENTER, Gamma(2, 0.5)),
            lambda psi: exact.centered(CENTER, psi, PROCESS),
        ),
        (
            "psi",
            stats.gamma(2),
            Centered(CENTER, Gamma(2, 1), distance="rank"),
            lambda psi: exact.centered(CENTER, psi, PROCESS, exact.rank),
        ),
        (
            "concentration",
            stats.gamma(2),
            Centered(CENTER, 2, DirichletProcess(Gamma(2, 1))),
            lambda a: exact.centered(CENTER, 2, exact.pitman_yor(a)),
        ),
        (
            "discount",
            stats.beta(2, 2),
            Centered(PARTIAL, 3, PitmanYor(1, Beta(2, 2))),
            lambda d: exact.centered(PARTIAL, 3, exact.pitman_yor(1, d)),
        ),
        (
            "concentration",
            stats.gamma(2),
            partita.Informed(CENTER, STAY, DirichletProcess(Gamma(2, 1))),
            lambda a: exact.informed(CENTER, STAY, exact.pitman_yor(a)),
        ),
        (
            "concentration",
            stats.gamma(2),
            partita.SymmetricDirichlet(4, Gamma(2, 1)),
            lambda a: exact.symmetric_dirichlet(4, a),
        ),
    ],
)
def test_hyperpriors_match_enumeration_plus_quadrature(name, law, prior, given):
    quantiles, weights = np.polynomial.legendre.leggauss(40)
    values = law.ppf((quantiles + 1) / 2)
    priors = np.array(
        [
            weight / 2 * exact.table(given(value), 5)
            for value, weight in zip(values, weights, strict=True)
        ]
    )
    joint = exact.normalized(priors * evidence("gaussian"))
    fit = partita.Model(prior, LIKELIHOODS["gaussian"][0]).fit(
        y=REALS, draws=5000, thin=8, warmup=50, chains=1, seed=1
    )
    exact.assert_draws_follow(fit.partitions, joint.sum(axis=0))
    exact.assert_mean(law.cdf(fit.posterior[name]), joint.sum(axis=1) @ law.cdf(values))
    np.testing.assert_allclose(
        np.exp([prior.log_prob(c) for c in exact.partitions(5)[::9]]),
        priors.sum(axis=0)[::9],
        rtol=5e-3,
        atol=1e-6,
    )
    exact.assert_draws_follow(prior.sample(1500, 5, seed=1), priors.sum(axis=0))


def test_priors_on_psi_and_the_concentration_together():
    quantiles, weights = np.polynomial.legendre.leggauss(14)
    nodes = list(zip(stats.gamma(3).ppf((quantiles + 1) / 2), weights, strict=True))
    prior = sum(
        u * v * exact.table(exact.centered(CENTER, psi, exact.pitman_yor(a / 2)), 5)
        for psi, u in nodes
        for a, v in nodes
    )
    found = draws(
        Centered(CENTER, Gamma(3, 1), DirichletProcess(Gamma(3, 2))),
        LIKELIHOODS["gaussian"][0],
        y=REALS,
    )
    exact.assert_draws_follow(found, prior * evidence("gaussian"))


@pytest.mark.parametrize(
    "moves", [None, {"split_merge": 8}, {"lattice_split_merge": 8}, {"birth_death": 10}, "neal8"]
)
def test_hierarchical_gaussian_against_quadrature(moves):
    found = draws(DirichletProcess(0.7), HIERARCHICAL, moves, 12, 6000, y=LEVELS)
    exact.assert_draws_follow(found, prior_table("dirichlet") * hierarchical_evidence())
