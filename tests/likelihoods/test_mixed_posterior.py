"""Mixed models against enumeration, with the random effects integrated out and the rest of their
documented prior by simple Monte Carlo."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from scipy.special import expit

import exact
from automatic_reference import log_logistic
from partita import (
    Informed,
    LinearRegression,
    LogisticRegression,
    Model,
    NegativeBinomial,
    Poisson,
    Survival,
)

DATA = pd.DataFrame(
    {
        "unit": [0, 0, 0, 1, 1, 2, 2, 3],
        "x": [0, 1, 3, 0.5, 2, 0, 3, 1],
        "w": [1, 0, 2, 0, 1, 1, 0.5, 3],
        "y": [0, 1, 3, 1, 2, 3, 0, 1],
        "n": [3, 3, 4, 2, 3, 4, 3, 2],
    }
)
#: Two units at two times.
PANEL = DATA.assign(time=DATA["unit"] // 2, unit=DATA["unit"] % 2)
LIVES = pd.DataFrame({"y": [1, 1.5, 6, 9], "event": [1, 1, 0, 1], "w": [0, 2, 1, 0.5]})
MODELS = {
    "normal": LinearRegression(random="1 + x + I(x**2)", common="w"),
    "poisson": Poisson(exposure="n", random="1 + x", common="w"),
    "binomial": LogisticRegression(trials="n", random="1", common="w"),
    "negative binomial": NegativeBinomial("n", random="1", common="w"),
    "weibull": Survival("event", common="w"),
}
N_TERMS = {"normal": 3, "poisson": 2, "weibull": 0}
LISTED = exact.partitions(4)


def whitened(*columns):
    standard = stats.zscore(np.column_stack(columns))
    return standard @ linalg.inv(linalg.sqrtm(standard.T @ standard / len(standard)))


def covariances(order, size, rng):
    """With uniform partial correlations."""
    a, b, c = rng.uniform(-1, 1, (3, size))
    c = a * b + c * np.sqrt((1 - a**2) * (1 - b**2))
    correlations = np.array([[a**0, a, b], [a, a**0, c], [b, c, a**0]]).T[:, :order, :order]
    deviations = np.sqrt(log_logistic((0.1, 1, 1e-6, 100), size * order, rng)).reshape(size, order)
    return correlations * deviations[:, None] * deviations[..., None]


def of_normals(x, w, z, covariance, rng):
    noise, y = log_logistic((0.1, 2, 1e-9, 100), len(covariance), rng), stats.zscore(DATA["y"])
    unit, columns = DATA["unit"].to_numpy(), []
    shared = z @ covariance @ z.T * (unit[:, None] == unit) + noise[:, None, None] * np.eye(8)
    for labels in LISTED:
        own = np.array(labels)[unit]
        total = shared + 4 * np.outer(w, w) + (x * [4, 1]) @ x.T * (own[:, None] == own)
        squares = np.linalg.solve(total, np.array(y)[:, None])[..., 0] @ y
        columns.append(np.exp(-squares / 2) / np.sqrt(np.linalg.det(2 * np.pi * total)))
    scale = DATA["y"].std(ddof=0)
    return np.column_stack(columns) / scale**8, {"residual_sd": scale * np.sqrt(noise)}


def densities(name, rows, linear, noise):
    y, n = (rows.get(key, rows["y"]).to_numpy()[:, None] for key in "yn")
    if name == "weibull":
        hazards = np.exp(np.minimum(noise * (np.log(y) - linear), 50))
        return np.exp(-hazards) * (noise * hazards / y) ** rows["event"].to_numpy()[:, None]
    if name == "binomial":
        return stats.binom.pmf(y, n, expit(linear))
    means = n * np.exp(np.minimum(linear, 30))
    if name == "poisson":
        return stats.poisson.pmf(y, means)
    return stats.nbinom.pmf(y, 1 / noise, 1 / (1 + noise * means))


@functools.cache
def reference(name):
    """The likelihood by draw from the prior and by partition, and some of those draws."""
    rng, size = np.random.default_rng(0), 30_000 if name == "normal" else 500_000
    data, order = LIVES.assign(unit=range(4)) if name == "weibull" else DATA, N_TERMS.get(name, 1)
    w, ones = whitened(data["w"])[:, 0], np.ones((len(data), 1))
    x = z = ones if name == "weibull" else np.hstack([ones, whitened(data["x"])])
    if name == "normal":
        z = np.hstack([ones, whitened(data["x"], data["x"] ** 2)])
        return of_normals(x, w, z, covariances(3, size, rng), rng)
    roles = (None, None) if name == "weibull" else ("x", "unit")
    bound = (
        Model("dirichlet_process", MODELS[name])._problem(data, "y", *roles, None).parts[0].bound
    )
    location, scale = bound.settings["intercept_mean"], bound.scale
    deviations = [bound.settings["intercept_variance"] ** 0.5, 1][: x.shape[1]]
    own, common = rng.normal(0, deviations, (4, size, x.shape[1])), rng.normal(0, 2 * scale, size)
    roots = np.linalg.cholesky(covariances(order, size, rng)) if order else np.empty((size, 0, 0))
    noise = log_logistic((0.2, 1, 1e-5, 100), size, rng)
    drawn = {"common": common / data["w"].std(ddof=0)}
    if name == "weibull":
        noise = log_logistic((1, 0.5, 0.02, 50), size, rng) / scale
        drawn = {"weibull_shape": noise, "log_hazard_ratio": -noise * drawn["common"]}
    elif order == 1:
        drawn["random_sd"] = roots[:, 0, 0]

    @functools.cache
    def of_unit(unit, leader):
        rows = (data["unit"] == unit).to_numpy()
        fixed = location + x[rows] @ own[leader].T + np.outer(w[rows], common)
        effects = z[rows, :order] @ (roots @ rng.normal(size=(size, order, 1)))[..., 0].T
        pair = (densities(name, data[rows], fixed + own, noise) for own in (effects, -effects))
        return sum(own.prod(axis=0) for own in pair) / 2

    columns = [math.prod(of_unit(u, c.index(c[u])) for u in range(4)) for c in LISTED]
    return np.column_stack(columns), drawn


def check(fit, draws, name, prior):
    likelihoods, drawn = reference(name)
    exact.assert_draws_follow(draws, prior * likelihoods.mean(axis=0))
    weights = exact.normalized(likelihoods @ prior)
    for key, values in drawn.items():
        error = np.sqrt(weights**2 @ (values - weights @ values) ** 2)
        exact.assert_mean(fit.posterior[key].values.ravel(), weights @ values, 4 * error)


def arguments(name):
    roles = {"data": LIVES} if name == "weibull" else {"data": DATA, "x": "x", "unit": "unit"}
    return roles | {"y": "y", "seed": 1}


RUN = {"draws": 3000, "warmup": 100, "thin": 20, "chains": 1}
PRIOR = exact.table(exact.pitman_yor(1), 4)


@pytest.mark.parametrize("name", MODELS)
class TestExact:
    @pytest.mark.parametrize(
        "moves",
        [None, {"neal8": 1}, {"split_merge": 6}, {"gibbs": 0.2, "tempered_transition": 0.02}],
        ids=str,
    )
    def test_posterior(self, name, moves):
        fit = Model("dirichlet_process", MODELS[name], moves).fit(**arguments(name), **RUN)
        check(fit, fit.partitions, name, PRIOR)

    def test_evidence(self, name):
        found = Model("dirichlet_process", MODELS[name]).log_evidence(**arguments(name))
        terms = reference(name)[0] @ PRIOR
        error = terms.std() / terms.mean() / math.sqrt(len(terms))
        assert abs(found - math.log(terms.mean())) < 4 * math.hypot(found.standard_error, error)


@pytest.mark.parametrize("name", ["normal", "binomial"])
def test_times_share_all_but_the_clusters(name):
    """So the four cells are as four units, of which the first two never join the last two."""
    model = Model(Informed(None, 0.5), MODELS[name])
    fit = model.fit(PANEL, y="y", x="x", unit="unit", time="time", seed=1, **RUN)
    sequences = exact.informed_sequences([None] * 2, [[0.5] * 2] * 2, exact.pitman_yor(1), True)
    cells = [(0, 0, 1, 1), (0, 0, 1, 2), (0, 1, 2, 2), (0, 1, 2, 3)]
    prior = np.zeros(len(LISTED))
    prior[[LISTED.index(own) for own in cells]] = np.ravel(sequences)
    draws = [exact.canonical([*first, *(second + 2)]) for first, second in fit.partitions[0]]
    check(fit, np.array([draws]), name, prior)


def test_a_new_covariance_alone_leaves_the_posterior_as_it_is():
    """Splits and merges far outnumber the updates here, so they all but alone move it."""
    model = Model("dirichlet_process", MODELS["normal"], {"split_merge": 60})
    fit = model.fit(**arguments("normal"), **RUN | {"thin": 4})
    likelihoods = reference("normal")[0] @ PRIOR
    covariance = covariances(3, len(likelihoods), np.random.default_rng(0))
    z = np.column_stack([np.ones(8), whitened(DATA["x"], DATA["x"] ** 2)])
    basis = np.linalg.lstsq(np.vander(DATA["x"], 3, True), z)[0] * DATA["y"].std(ddof=0)
    logs = np.log(np.diagonal(basis @ covariance @ basis.T, 0, 1, 2)) / 2
    weights = exact.normalized(likelihoods)
    for values, drawn in zip(logs.T, np.log(fit.posterior["random_sd"].values[0]).T, strict=True):
        error = np.sqrt(weights**2 @ (values - weights @ values) ** 2)
        exact.assert_mean(drawn, weights @ values, 4 * error)
