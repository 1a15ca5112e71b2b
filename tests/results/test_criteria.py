import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import partita
from partita import DirichletProcess, Model

RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "a": RNG.normal(size=24),
        "b": RNG.normal(size=24),
        "n": RNG.poisson(2, 24),
        "unit": np.arange(24) % 6,
        "time": np.arange(24) // 12,
    }
)
DATA["yes"] = DATA["b"] > 0


def multivariate(p):
    laws = zip(
        p["mean"].reshape(-1, 2),
        p["covariance"].reshape(-1, 2, 2),
        np.tile(DATA[["a", "b"]], (40, 1)),
        strict=True,
    )
    return np.array(
        [stats.multivariate_normal.logpdf(y, mean, covariance) for mean, covariance, y in laws]
    )


CASES = {
    "gaussian": (
        partita.Gaussian(),
        {"y": "a"},
        lambda p: stats.norm.logpdf(DATA["a"], p["mean"], p["variance"] ** 0.5),
    ),
    "known": (
        partita.KnownVarianceGaussian(2),
        {"y": "a"},
        lambda p: stats.norm.logpdf(DATA["a"], p["mean"], 2**0.5),
    ),
    "hierarchical": (
        partita.HierarchicalGaussian(),
        {"y": "a"},
        lambda p: stats.norm.logpdf(DATA["a"], p["mean"], p["sigma"]),
    ),
    "multivariate": (partita.MultivariateGaussian(), {"y": ["a", "b"]}, multivariate),
    "poisson": (
        partita.Poisson(exposure=1.5),
        {"y": "n"},
        lambda p: stats.poisson.logpmf(DATA["n"], 1.5 * p["rate"]),
    ),
    "categorical": (
        partita.Categorical(),
        {"y": "yes"},
        lambda p: stats.bernoulli.logpmf(DATA["yes"], p["probability"][..., 1]),
    ),
    "linear": (
        partita.LinearRegression(),
        {"y": "a", "x": "b"},
        lambda p: stats.norm.logpdf(
            DATA["a"],
            p["intercept"] + p["slope"][..., 0] * DATA["b"].to_numpy(),
            p["variance"] ** 0.5,
        ),
    ),
    "logistic": (
        partita.LogisticRegression(),
        {"y": "yes", "x": "a"},
        lambda p: stats.bernoulli.logpmf(
            DATA["yes"], expit(p["intercept"] + p["slope"][..., 0] * DATA["a"].to_numpy())
        ),
    ),
}


def fitted(name, **options):
    likelihood, roles, _ = CASES[name]
    return Model(partita.Informed(None, 0.5), likelihood).fit(
        DATA, **roles, unit="unit", time="time", chains=2, draws=20, warmup=20, seed=1, **options
    )


@pytest.mark.parametrize("name", CASES)
def test_every_likelihood_over_time_scores_as_the_definitions_say(name):
    fit = fitted(name)
    by_row = {
        key: values.to_numpy()[:, :, DATA["time"], DATA["unit"]]
        for key, values in fit.posterior.items()
        if values.dims[2:4] == ("time", "unit")
    }
    terms = CASES[name][2](by_row).reshape(40, 24)
    fitted_terms = logsumexp(terms, axis=0) - np.log(40)
    assert fit.waic() == pytest.approx(-2 * (fitted_terms - terms.var(axis=0, ddof=1)).sum())
    assert fit.waic("mean") == pytest.approx(-2 * (2 * terms.mean(axis=0) - fitted_terms).sum())
    np.testing.assert_allclose(fit.lpml().pointwise, np.log(40) - logsumexp(-terms, axis=0))


def test_unstable_criteria_warn():
    fit = fitted("hierarchical")
    with pytest.warns(partita.ConvergenceWarning, match="WAIC is unstable"):
        fit.waic()
    with pytest.warns(partita.ConvergenceWarning, match="LPML is unstable"):
        fit.lpml()


def test_compare():
    y = np.repeat([0.0, 8.0], 20) + np.random.default_rng(1).normal(size=40)
    fits = {
        name: Model(prior, partita.Gaussian()).fit(y=y, draws=200, seed=1)
        for name, prior in (("one", partita.SymmetricDirichlet(1)), ("many", DirichletProcess()))
    }
    table = partita.compare(fits)
    assert table.index.tolist() == ["many", "one"]
    assert table.loc["one", "waic_difference"] > 4 * table.loc["one", "difference_error"] > 0
    with pytest.raises(ValueError, match="different responses"):
        partita.compare([fits["one"], fitted("gaussian")])
