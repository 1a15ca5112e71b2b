"""The log evidence against exact sums over partitions."""

import functools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import copies
import exact
import partita
from partita import Centered, DirichletProcess, Model
from small_cases import (
    HIERARCHICAL,
    LEVELS,
    LIKELIHOODS,
    LINEAR,
    REALS,
    case_control,
    evidence,
    hierarchical_evidence,
)

CENTER = [0, 0, 1, 1, 1]
PRIOR, PROCESS = DirichletProcess(0.7), exact.table(exact.pitman_yor(0.7), 5)
GAUSSIAN = LIKELIHOODS["gaussian"][0]


def assert_evidence(model, expected, slack=0.0, **data):
    """Within four standard errors, plus the `slack` of a quadrature."""
    found = model.log_evidence(**data, seed=1, threads=1)
    assert 0 < found.standard_error <= 0.05
    assert abs(found - math.log(expected)) <= 4 * found.standard_error + slack


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_each_conjugate_likelihood(name):
    likelihood, data, *_ = LIKELIHOODS[name]
    assert_evidence(Model(PRIOR, likelihood), PROCESS @ evidence(name), **data)


@pytest.mark.parametrize(
    ("prior", "probability"),
    [
        (Centered(CENTER, 3), exact.centered(CENTER, 3, exact.pitman_yor(1))),
        (partita.Uniform(), exact.uniform),
        (partita.SymmetricDirichlet(2, 1), exact.symmetric_dirichlet(2, 1)),
        (
            DirichletProcess(partita.Gamma(3, 2)),
            exact.averaged(exact.pitman_yor, stats.gamma(3, scale=0.5)),
        ),
        (partita.LocationScale(CENTER, 0.8), exact.location_scale(CENTER, 0.8)),
        (copies.PitmanYor(0.5, 0.3), exact.pitman_yor(0.5, 0.3)),
    ],
)
def test_priors_need_no_normaliser(prior, probability):
    sharp = exact.evidence(exact.gaussian(0, 0.1, 3, 0.2), LEVELS)
    model = Model(prior, partita.Gaussian(0, 0.1, 3, 0.2))
    assert_evidence(model, exact.table(probability, 5) @ sharp, y=LEVELS)


def test_under_covariates_it_is_that_of_the_responses_given_them():
    dose = np.array([0.1, 0.3, 2.0, 2.4, 1.0])
    prior = partita.CovariateDependent(
        {"dose": dose}, PRIOR, models={"dose": partita.Gaussian(1, 0.5, 2, 0.2)}
    )
    weights = exact.normalized(PROCESS * exact.evidence(exact.gaussian(1, 0.5, 2, 0.2), dose))
    assert_evidence(Model(prior, GAUSSIAN), weights @ evidence("gaussian"), y=REALS)


def test_over_times_with_a_learnt_stay():
    y = np.array([[-0.9, -0.2, 0.8, 1.4], [0.1, np.nan, 1.1, -0.7]])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    prior = sum(
        weight
        / 2
        * stats.beta.pdf(stay, 3, 2)
        * exact.informed_sequences(CENTER[:4], np.full((2, 4), stay), exact.pitman_yor(1), True)
        for stay, weight in zip((nodes + 1) / 2, weights, strict=True)
    )
    by_time = [exact.evidence(exact.gaussian(0, 0.5, 2, 0.2), row) for row in y]
    model = Model(
        partita.Informed(CENTER[:4], partita.GlobalStay(3, 2)), partita.Gaussian(0, 0.5, 2, 0.2)
    )
    time, unit = np.indices(y.shape).reshape(2, -1)
    assert_evidence(model, prior @ np.outer(*by_time).ravel(), y=y.ravel(), unit=unit, time=time)


@pytest.mark.parametrize("name", ["gaussian", "known_variance", "poisson", "categorical"])
def test_gaps_and_units_with_many_rows(name):
    likelihood, _, marginal, rows = LIKELIHOODS[name]
    y, unit = np.vstack([rows, rows[::-1][:3]]).astype(float), [0, 1, 2, 3, 4, 0, 2, 0]
    y[1, 0] = y[3] = y[5, 1] = np.nan
    assert_evidence(
        Model(PRIOR, likelihood), PROCESS @ exact.evidence(marginal, y, unit), y=y, unit=unit
    )


def test_an_imputed_response():
    likelihood, _, marginal, _ = LIKELIHOODS["multivariate"]

    def integrated(rows):
        def density(gap):
            return math.exp(marginal(np.nan_to_num(rows, nan=gap)))

        return (
            math.log(integrate.quad(density, -np.inf, np.inf)[0])
            if np.isnan(rows).any()
            else marginal(rows)
        )

    y = REALS.copy()
    y[2, 1] = np.nan
    assert_evidence(Model(PRIOR, likelihood), PROCESS @ exact.evidence(integrated, y), y=y)


def test_exposures():
    counts, years = np.array([0, 3, 9, 2, 14]), np.array([1.0, 2.5, 3.0, 0.5, 4.0])

    def marginal(rows):
        def density(rate):
            return stats.poisson.pmf(rows[:, 0], rate * rows[:, 1]).prod() * stats.gamma.pdf(
                rate, 1.5, scale=1.25
            )

        return math.log(integrate.quad(density, 0, 30)[0])

    expected = PROCESS @ exact.evidence(marginal, np.column_stack([counts, years]))
    assert_evidence(Model(PRIOR, partita.Poisson(1.5, 0.8, years)), expected, y=counts)


def test_an_intercept_per_unit():
    rng = np.random.default_rng(1)
    unit, x = np.array([0, 0, 0, 0, 1, 2, 2, 3, 3, 3, 4, 4]), rng.normal(size=12)
    y = x * (unit - 2) / 2 + rng.normal(size=12)

    def marginal(rows):
        shape = (
            np.eye(len(rows))
            + 2 * (rows[:, 2:] == rows[:, 2])
            + 0.8 * np.outer(rows[:, 1], rows[:, 1])
        )
        return exact.student_marginal(rows[:, 0], 0.3 + 0.5 * rows[:, 1], shape, 3, 1.5)

    expected = PROCESS @ exact.evidence(marginal, np.column_stack([y, x, unit]), unit)
    assert_evidence(Model(PRIOR, LINEAR), expected, y=y, x=x, unit=unit)


def test_hyperpriors_on_the_likelihood():
    quantiles, weights = np.polynomial.legendre.leggauss(16)
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(24)

    def given(mean, kappa):
        def marginal(rows):
            y, n = rows[:, 0] - mean, len(rows)
            rate = 0.3 + (y @ y - y.sum() ** 2 / (kappa + n)) / 2
            powers = (
                2 * math.log(0.3) - (2 + n / 2) * math.log(rate) - n / 2 * math.log(2 * math.pi)
            )
            return math.lgamma(2 + n / 2) + powers + math.log(kappa / (kappa + n)) / 2

        return PROCESS @ exact.evidence(marginal, LEVELS)

    expected = sum(
        weight / 2 * share * given(1 + node * math.sqrt(0.5 / kappa), kappa)
        for kappa, weight in zip(
            stats.gamma(3, scale=0.25).ppf((quantiles + 1) / 2), weights, strict=True
        )
        for node, share in zip(nodes, exact.normalized(node_weights), strict=True)
    )
    likelihood = partita.Gaussian(partita.Normal(1, 0.5), partita.Gamma(3, 4), 2, 0.3)
    assert_evidence(Model(PRIOR, likelihood), expected, 0.005, y=LEVELS)


def test_hierarchical_gaussian():
    assert_evidence(Model(PRIOR, HIERARCHICAL), PROCESS @ hierarchical_evidence(), 0.005, y=LEVELS)


def test_logistic_regression_with_shared_controls():
    data, marginals = case_control()
    model = Model(PRIOR, partita.LogisticRegression(shared="control"))
    expected = exact.table(exact.pitman_yor(0.7), 4) @ marginals
    assert_evidence(model, expected, 0.005, data=data, y="y", x="x", unit="unit")


def test_logistic_regression_with_trials_and_a_common_effect():
    rng = np.random.default_rng(2)
    unit, x, z = np.repeat([0, 1, 2], 4), rng.normal(size=12), rng.normal(size=12)
    y = rng.binomial(3, 1 / (1 + np.exp(-(unit - 1) * x - z)))
    grid = np.linspace(-6, 6, 61)
    prior = exact.normalized(stats.norm.pdf(grid, 0, 2**0.5))
    common, slope, intercept = (axis[..., None] for axis in np.ix_(grid, grid, grid))
    terms = stats.binom.pmf(y, 3, 1 / (1 + np.exp(-intercept - slope * x - common * z)))
    by_unit = [terms[..., unit == u].prod(axis=3) @ prior for u in range(3)]
    marginals = [
        prior @ math.prod(math.prod(by_unit[u] for u in block) @ prior for block in exact.blocks(c))
        for c in exact.partitions(3)
    ]
    model = Model(PRIOR, partita.LogisticRegression(trials="n", common="z"))
    data = pd.DataFrame({"unit": unit, "x": x, "z": z, "y": y, "n": 3})
    expected = exact.table(exact.pitman_yor(0.7), 3) @ marginals
    assert_evidence(model, expected, 0.005, data=data, y="y", x="x", unit="unit")


@pytest.mark.parametrize(
    "make", [copies.Gaussian, copies.ConjugateGaussian, copies.compiled_gaussian]
)
def test_plugins(make):
    expected = PROCESS @ exact.evidence(exact.gaussian(0, 0.5, 2, 1), LEVELS)
    assert_evidence(Model(PRIOR, make(0, 0.5, 2, 1)), expected, y=LEVELS)


@functools.cache
def twelve_units():
    """Under a Dirichlet process the sum over partitions is a recursion over subsets."""
    y = np.random.default_rng(4).normal(np.repeat([-4.0, 0, 5], 4), 0.4)
    marginal = exact.gaussian(0, 0.02, 3, 0.4)
    weight = [0.0] + [
        math.exp(
            marginal(y[[bool(mask >> i & 1) for i in range(12)], None])
            + math.lgamma(mask.bit_count())
        )
        for mask in range(1, 4096)
    ]
    total = [1.0] * 4096
    for mask in range(1, 4096):
        first, total[mask] = mask & -mask, 0.0
        rest = others = mask ^ first
        while True:
            total[mask] += weight[others | first] * total[rest ^ others]
            if not others:
                break
            others = (others - 1) & rest
    return y, math.log(total[-1]) - math.lgamma(13)


def test_the_standard_error_is_the_spread_about_the_truth():
    y, truth = twelve_units()
    model = Model(DirichletProcess(), partita.Gaussian(0, 0.02, 3, 0.4))
    found = [model.log_evidence(y=y, seed=seed, threads=1, effort=0.1) for seed in range(16)]
    squares = sum(((value - truth) / value.standard_error) ** 2 for value in found)
    assert 1e-4 < stats.chi2.cdf(squares, 16) < 1 - 1e-4


def test_it_is_a_float_that_pickles_and_does_not_depend_on_threads():
    model = Model(PRIOR, GAUSSIAN)
    one, two = (model.log_evidence(y=REALS, seed=3, threads=threads) for threads in (1, 2))
    copy = pickle.loads(pickle.dumps(two))
    assert isinstance(one, float)
    assert (one, one.standard_error) == (copy, copy.standard_error)
    with pytest.raises(ValueError, match="effort must be above 0"):
        model.log_evidence(y=REALS, effort=0)


def test_a_noisy_estimate_warns():
    y = np.random.default_rng(1).normal(np.arange(300)[:, None] % 6 * np.ones(8) * 3)
    with pytest.warns(partita.ConvergenceWarning, match="raise effort"):
        Model(PRIOR, partita.Gaussian()).log_evidence(y=y, seed=1, effort=1e-4)


def test_compare_and_sweep_psi_offer_it():
    model = Model(Centered(CENTER, 1), GAUSSIAN)
    sweep = partita.sweep_psi(model, [0, 8], y=REALS, seed=1, evidence=True)
    table = partita.compare(sweep.fits, evidence=True)
    assert table["log_evidence"].is_monotonic_decreasing
    for psi, fit in sweep.fits.items():
        row = sweep.table.loc[psi]
        prior = exact.table(exact.centered(CENTER, psi, exact.pitman_yor(1)), 5)
        assert (
            abs(row["log_evidence"] - math.log(prior @ evidence("gaussian")))
            <= 4 * row["log_evidence_error"]
        )
        assert row["log_evidence"] == table.loc[psi, "log_evidence"]
        assert (row["waic"], row["lpml"]) == (fit.waic(), fit.lpml())
    assert "log_evidence" not in partita.compare(sweep.fits)
