"""`Shrinkage` and `CovariateDependent` with each likelihood, against enumeration."""

import functools

import pandas as pd
import pytest

import exact
import partita
from partita import DirichletProcess
from small_cases import (
    HIERARCHICAL,
    LEVELS,
    LIKELIHOODS,
    case_control,
    draws,
    evidence,
    hierarchical_evidence,
)

CENTER, OMEGA = [0, 0, 1, 1, 1], [0.5, 1.5, 1.0, 0.0, 2.0]
COVARIATES = pd.DataFrame({"dose": [0.1, 0.3, 2.0, 2.4, 1.0], "visits": [0, 1, 5, 7, 2]})
MODELS = {"dose": partita.Gaussian(1, 0.5, 2, 1), "visits": partita.Poisson(1.5, 0.5)}


@functools.cache
def shrinkage(n):
    prior = partita.Shrinkage(CENTER[:n], OMEGA[:n], 0.3, DirichletProcess(1.5))
    return prior, exact.table(exact.shrinkage(CENTER[:n], OMEGA[:n], 0.3, 1.5), n)


@functools.cache
def covariate_dependent(n):
    covariates = COVARIATES[:n]
    return (
        partita.CovariateDependent(covariates, DirichletProcess(0.7), models=MODELS),
        exact.table(exact.pitman_yor(0.7), n)
        * exact.evidence(exact.gaussian(1, 0.5, 2, 1), covariates["dose"])
        * exact.evidence(exact.poisson(1.5, 0.5), covariates["visits"]),
    )


each_prior = pytest.mark.parametrize("make_prior", [shrinkage, covariate_dependent])


@pytest.mark.parametrize("moves", [None, {"neal8": 1, "split_merge": 3}], ids=["default", "neal8"])
@pytest.mark.parametrize("name", LIKELIHOODS)
@each_prior
def test_conjugate_likelihoods(make_prior, name, moves):
    (prior, weights), (likelihood, data, *_) = make_prior(5), LIKELIHOODS[name]
    exact.assert_posterior(
        draws(prior, likelihood, moves, 3, 4000, **data), weights * evidence(name)
    )


@each_prior
def test_hierarchical_gaussian(make_prior):
    prior, weights = make_prior(5)
    found = draws(prior, HIERARCHICAL, None, 6, 4000, y=LEVELS)
    exact.assert_posterior(found, weights * hierarchical_evidence())


@each_prior
def test_logistic_regression(make_prior):
    (prior, weights), (data, evidence) = make_prior(4), case_control()
    likelihood = partita.LogisticRegression(shared="control")
    found = draws(prior, likelihood, None, 2, 2500, data=data, y="y", x="x", unit="unit")
    exact.assert_posterior(found, weights * evidence)
