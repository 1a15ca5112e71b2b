"""The likelihoods of counts and ordered categories, and `Joint`, against exact posteriors."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln, comb, gammaln

import exact
import partita
from automatic_reference import log_logistic, ordinal_evidence, rate_evidence
from partita import Binomial, DirichletProcess, Joint, Model, Multinomial, NegativeBinomial
from partita._likelihoods.discrete import multinomial, negative_binomial
from partita.testing import check_likelihood
from small_cases import draws, tempered_draws

NAN = np.nan
DATA = pd.DataFrame(
    {
        "k": [1, 2, 9, NAN],
        "n": [8, 5, 10, NAN],
        "y": [0, 3, 25, 14],
        "w": [4, NAN, 0, 1],
        "e": [1.0, 0.5, 2.0, 1.0],
        "level": [-0.8, -0.2, NAN, 1.6],
        "a": [5, 4, 0, 1],
        "b": [1, NAN, 6, 3],
        "c": [0, 1, 3, 7],
        "grade": [0, 1, 3, 3],
        "mark": [1, NAN, 0, 2],
    }
)
PROCESS = exact.table(exact.pitman_yor(0.7), 4)
N_DRAWS = 200_000
RATES = NegativeBinomial("e", intercept_mean=1.0, intercept_variance=2.0)


def by_partition(block):
    return np.array([math.prod(map(block, exact.blocks(c))) for c in exact.partitions(4)])


def binomial(power=1.0):
    def block(members):
        k, n = DATA.loc[members, ["k", "n"]].dropna().to_numpy().T
        log_ratio = betaln(0.7 + k.sum(), 1.5 + (n - k).sum()) - betaln(0.7, 1.5)
        return (comb(n, k).prod() * math.exp(log_ratio)) ** power

    return by_partition(block)


def rates(power=1.0):
    prior = (1.0, 2.0, negative_binomial.DISPERSION_PRIOR, power)
    return rate_evidence(DATA["y"], DATA["e"], *prior) * rate_evidence(DATA["w"], DATA["e"], *prior)


def shares(power=1.0):
    """By simple Monte Carlo, with a draw of shapes for each block."""
    rng = np.random.default_rng(0)
    typical, spread = (log_logistic(p, (N_DRAWS, 1), rng) for p in multinomial.HYPERPRIORS)
    by_unit = []
    shapes = np.exp(rng.normal(np.log(typical * [0.3, 0.3, 0.4]), spread, (4, N_DRAWS, 3)))
    for row in DATA[["a", "b", "c"]].to_numpy():
        own, y = shapes[..., ~np.isnan(row)], row[~np.isnan(row)]
        ways = gammaln(own + y) - gammaln(own) - gammaln(y + 1)
        total = gammaln(own.sum(-1) + y.sum()) - gammaln(own.sum(-1)) - gammaln(y.sum() + 1)
        by_unit.append(np.exp(power * (ways.sum(-1) - total)))
    terms = by_partition(lambda block: math.prod(by_unit[u][block[0]] for u in block))
    return terms.mean(axis=1)


def dispersed(power=1.0):
    rng = np.random.default_rng(0)
    typical, spread = (log_logistic(p, (N_DRAWS, 1), rng) for p in multinomial.HYPERPRIORS)
    shapes = np.exp(rng.normal(np.log(typical * [0.7, 1.5] / 2.2), spread, (4, N_DRAWS, 2)))
    a, b = np.moveaxis(np.clip(shapes, *np.exp(multinomial.LOG_SHAPES)), -1, 0)
    by_unit = [
        np.ones_like(a) if np.isnan(k) else stats.betabinom.pmf(k, n, a, b) ** power
        for k, n in DATA[["k", "n"]].to_numpy()
    ]
    return by_partition(lambda block: math.prod(by_unit[u][block[0]] for u in block)).mean(axis=1)


def ordered(power=1.0):
    return ordinal_evidence(DATA["grade"], 4, power) * ordinal_evidence(DATA["mark"], 4, power)


def joint(power=1.0):
    levels = exact.evidence(exact.gaussian(0.2, 0.5, 2, 1), DATA["level"]) ** power
    prior = (1.0, 2.0, negative_binomial.DISPERSION_PRIOR, power)
    return levels * binomial(power) * rate_evidence(DATA["y"], DATA["e"], *prior)


def conjugate_joint(power=1.0):
    return exact.evidence(exact.gaussian(0.2, 0.5, 2, 1), DATA["level"]) ** power * binomial(power)


TRIALS, LEVEL = Binomial("n", a=0.7, b=1.5), partita.Gaussian(0.2, 0.5, 2, 1)
CASES = {
    "binomial": (TRIALS, "k", binomial),
    "negative binomial": (RATES, ["y", "w"], rates),
    "multinomial": (Multinomial(shares=[0.3, 0.3, 0.4]), ["a", "b", "c"], shares),
    "beta-binomial": (Binomial("n", a=0.7, b=1.5, dispersion=True), "k", dispersed),
    "ordinal": (partita.Ordinal([0, 1, 2, 3]), ["grade", "mark"], ordered),
    "joint": (Joint({"level": LEVEL, "k": TRIALS, "y": RATES}), ["y", "level", "k"], joint),
    "conjugate joint": (Joint({"level": LEVEL, "k": TRIALS}), ["level", "k"], conjugate_joint),
}


@functools.cache
def evidence(name, power=1.0):
    return CASES[name][2](power)


def found(name, prior, moves=None, thin=10):
    likelihood, y, _ = CASES[name]
    return draws(prior, likelihood, moves, thin, 3000, data=DATA, y=y)


MOVES = [None, "gibbs", "neal8", {"split_merge": 6}, {"refined_split_merge": 8}, "lattice_walk"]


@pytest.mark.parametrize("moves", [{"blocked": 3}, {"blocked_birth_death": 1}], ids=str)
@pytest.mark.parametrize("name", ["negative binomial", "ordinal", "joint"])
def test_blocked_sweeps(name, moves):
    exact.assert_posterior(found(name, DirichletProcess(0.7), moves), PROCESS * evidence(name))


@pytest.mark.parametrize("moves", MOVES, ids=str)
@pytest.mark.parametrize("name", CASES)
def test_each_move(name, moves):
    exact.assert_posterior(found(name, DirichletProcess(0.7), moves, 15), PROCESS * evidence(name))


@pytest.mark.parametrize("name", ["binomial", "conjugate joint"])
def test_the_column_sweep(name):
    exact.assert_posterior(found(name, DirichletProcess(0.7), "neal2"), PROCESS * evidence(name))


@pytest.mark.parametrize("power", [0.0, 0.4])
@pytest.mark.parametrize("name", CASES)
def test_powers(name, power):
    likelihood, y, _ = CASES[name]
    drawn = tempered_draws(Model(DirichletProcess(0.7), likelihood), power, 8, 3000, DATA, y)
    exact.assert_posterior(drawn, PROCESS * evidence(name, power))


@pytest.mark.parametrize("name", CASES)
def test_evidence(name):
    likelihood, y, _ = CASES[name]
    value = Model(DirichletProcess(0.7), likelihood).log_evidence(DATA, y=y, seed=1, threads=1)
    expected = math.log(PROCESS @ evidence(name))
    assert abs(value - expected) < 4 * math.hypot(value.standard_error, 0.02)


CENTER, DOSE = [0, 1, 0, 1], np.array([0.1, 2.0, 0.3, 2.4])
PRIORS = {
    "centered": (partita.Centered(CENTER, 1.5), exact.centered(CENTER, 1.5, exact.pitman_yor(1))),
    "informed": (
        partita.Informed(CENTER, 0.6),
        exact.informed(CENTER, [0.6] * 4, exact.pitman_yor(1)),
    ),
    "location and scale": (partita.LocationScale(CENTER, 0.8), exact.location_scale(CENTER, 0.8)),
    "shrinkage": (
        partita.Shrinkage(CENTER, 1.5, 0.3, DirichletProcess(1.5)),
        exact.shrinkage(CENTER, [1.5] * 4, 0.3, 1.5),
    ),
}


@pytest.mark.parametrize("prior", [*PRIORS, "covariates"])
@pytest.mark.parametrize("name", CASES)
def test_each_prior(name, prior):
    if prior == "covariates":
        own = partita.CovariateDependent(
            DOSE, DirichletProcess(0.7), partita.Gaussian(1, 0.5, 2, 1)
        )
        weights = PROCESS * exact.evidence(exact.gaussian(1, 0.5, 2, 1), DOSE)
    else:
        own, weights = PRIORS[prior][0], exact.table(PRIORS[prior][1], 4)
    exact.assert_posterior(found(name, own), weights * evidence(name))


@pytest.mark.parametrize("name", CASES)
def test_over_times(name):
    """Each time has its own hyperparameters, so the evidence is a product over the times."""
    likelihood, y, _ = CASES[name]
    order = [2, 0, 3, 1]
    data = pd.concat([DATA.assign(unit=range(4), t=1), DATA.assign(unit=order, t=2)])
    drawn = draws(
        partita.Informed(CENTER, 0.5),
        likelihood,
        None,
        10,
        6000,
        data=data,
        y=y,
        unit="unit",
        time="t",
    )
    listed = exact.partitions(4)
    later = [listed.index(exact.canonical(c[unit] for unit in order)) for c in listed]
    prior = exact.informed_sequences(CENTER, [[0.5] * 4] * 2, exact.pitman_yor(1), True)
    weights = np.reshape(prior, (15, 15)) * np.outer(evidence(name), evidence(name)[later])
    exact.assert_draws_follow(drawn, weights, 2)


X = np.array([-1.0, 0.5, 1.5, -0.3, 0.8, -1.2, 0.1, 1.0])
FIXED = {"intercept_mean": 1.0, "intercept_variance": 1.0}


@pytest.mark.parametrize(
    ("likelihood", "options"),
    [
        (Binomial(6, a=0.7, b=1.5), {}),
        (Binomial(6, a=0.7, b=1.5, dispersion=True), {}),
        (partita.Ordinal([0, 1, 2, 3]), {}),
        (NegativeBinomial(**FIXED), {}),
        (NegativeBinomial(dispersion=0.5, **FIXED), {"y": np.ones((4, 2))}),
        (NegativeBinomial(intercept="cluster", **FIXED), {"x": X, "rows_per_unit": 2}),
        (NegativeBinomial(intercept="unit", **FIXED), {"x": X, "rows_per_unit": 2}),
        (Multinomial(shares=[0.2, 0.3, 0.5]), {"y": np.full((4, 3), 3)}),
        (Joint({0: LEVEL, 1: Binomial(3, a=1, b=2)}), {"y": pd.DataFrame(np.eye(4, 2))}),
        (partita.LogisticRegression(standardize=True), {"x": 50 + 10 * X, "rows_per_unit": 2}),
    ],
    ids=repr,
)
def test_parameters_pass_gewekes_test(likelihood, options):
    check_likelihood(likelihood, draws=1200, **options)


@pytest.mark.parametrize("intercept", ["cluster", "unit"])
def test_regression_against_quadrature(intercept):
    y, unit = np.array([1, 6, 20, 2, 0, 9, 3, 1]), np.repeat(range(4), 2)
    scores = np.linspace(-6, 6, 241)
    normal, x = exact.normalized(stats.norm.pdf(scores)), (X - X.mean()) / X.std()
    means = np.exp(1 + scores[:, None, None] + scores[:, None] * x)
    by_row = stats.nbinom.pmf(y, 4, 4 / (4 + means))
    by_unit = [by_row[..., unit == u].prod(axis=2) for u in range(4)]
    if intercept == "unit":
        by_unit = [np.tile(normal @ own, (241, 1)) for own in by_unit]
    expected = by_partition(lambda block: normal @ math.prod(by_unit[u] for u in block) @ normal)
    likelihood = NegativeBinomial(dispersion=0.25, intercept=intercept, **FIXED)
    for moves in (None, "gibbs", {"split_merge": 6}):
        drawn = draws(DirichletProcess(0.7), likelihood, moves, 15, 3000, y=y, x=X, unit=unit)
        exact.assert_posterior(drawn, PROCESS * expected)
    value = Model(DirichletProcess(0.7), likelihood).log_evidence(y=y, x=X, unit=unit, seed=1)
    assert abs(value - math.log(PROCESS @ expected)) < 4 * value.standard_error
