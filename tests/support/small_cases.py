"""Each likelihood on a few units, with the evidence for every partition of them."""

import functools
import math

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import exact
import partita
from partita import _core
from partita._engine.starts import starting_labels

REALS = np.array([[-0.8, 0.3], [-0.2, 1.0], [1.1, -0.4], [1.6, 0.2], [0.5, -1.3]])
COUNTS = np.array([[0, 1], [1, 2], [2, 0], [2, 1], [0, 2]])
SCALE = np.array([[2.0, 0.6], [0.6, 1.5]])
X = np.array([0.5, -1.0, 1.5, 0.2, -0.6])


def regression(rows):
    return exact.student_marginal(
        rows[:, 0],
        0.3 + 0.5 * rows[:, 1],
        np.eye(len(rows)) + 2 + 0.8 * np.outer(rows[:, 1], rows[:, 1]),
        3,
        1.5,
    )


LINEAR = partita.LinearRegression(
    intercept_mean=0.3, intercept_variance=2, slope_mean=0.5, slope_variance=0.8, shape=3, rate=1.5
)
LIKELIHOODS = {
    "gaussian": (
        partita.Gaussian(0.2, 0.5, 2, 1),
        {"y": REALS},
        exact.gaussian(0.2, 0.5, 2, 1),
        REALS,
    ),
    "known_variance": (
        partita.KnownVarianceGaussian(0.6, 0.2, 2),
        {"y": REALS},
        exact.known_variance(0.6, 0.2, 2),
        REALS,
    ),
    "multivariate": (
        partita.MultivariateGaussian([0, 0.3], 0.5, 5, SCALE),
        {"y": REALS},
        exact.normal_wishart([0, 0.3], 0.5, 5, SCALE),
        REALS,
    ),
    "poisson": (partita.Poisson(1.5, 0.8), {"y": 2 * COUNTS}, exact.poisson(1.5, 0.8), 2 * COUNTS),
    "categorical": (
        partita.Categorical(0.4, [0, 1, 2]),
        {"y": COUNTS},
        exact.categorical(0.4, 3),
        COUNTS,
    ),
    "linear": (LINEAR, {"y": REALS[:, 0], "x": X}, regression, np.column_stack([REALS[:, 0], X])),
}

LEVELS = np.array([-1.0, -0.4, 0.3, 1.5, 1.9])
HIERARCHICAL = partita.HierarchicalGaussian(1.5, 2.0, mean=0, mean_variance=2.25, sigma_min=0.1)


@functools.cache
def hierarchical_evidence(power=1.0):
    """By quadrature over each cluster's σ, and over θ and τ, with the marginals to a power."""
    sigmas = (np.arange(60) + 0.5) / 60 * 1.4 + 0.1
    theta, tau = np.meshgrid(np.linspace(-6, 6, 61), (np.arange(40) + 0.5) / 20)

    @functools.cache
    def block(members):
        own, noise = LEVELS[list(members)], sigmas[:, None, None] ** 2
        n, spread = len(own), noise + len(own) * tau**2
        return np.mean(
            (
                np.exp(-n * own.var() / 2 / noise - n * (own.mean() - theta) ** 2 / 2 / spread)
                / np.sqrt((2 * np.pi) ** n * noise ** (n - 1) * spread)
            )
            ** power,
            axis=0,
        )

    prior = exact.normalized(stats.norm.pdf(theta, 0, 1.5))
    return np.array(
        [
            (math.prod(block(tuple(b)) for b in exact.blocks(c)) * prior).sum()
            for c in exact.partitions(5)
        ]
    )


@functools.cache
def case_control():
    """Four units with shared controls, and each partition's evidence by quadrature."""
    rng = np.random.default_rng(3)
    unit = np.repeat([0, 1, 2, 3, -1], [1, 3, 6, 4, 20])
    x = rng.normal(np.array([1.0, 0.8, -0.8, 0.0, 0.0])[unit])
    slope = np.linspace(-7, 7, 141)[:, None, None]
    intercept = np.linspace(-8, 6, 141)[:, None]
    chance = expit(intercept + slope * x)
    by_unit = [
        (
            np.where(unit < 0, 1 - chance, chance)[..., np.isin(unit, [u, -1])].prod(axis=2)
            * exact.normalized(stats.norm.pdf(intercept.T, 0, 2**0.5))
        ).sum(axis=1)
        for u in range(4)
    ]
    prior = exact.normalized(stats.norm.pdf(slope.ravel(), 0, 2**0.5))
    evidence = [
        np.prod([prior @ np.prod([by_unit[u] for u in block], axis=0) for block in exact.blocks(c)])
        for c in exact.partitions(4)
    ]
    return pd.DataFrame(
        {"unit": np.where(unit < 0, None, unit), "x": x, "y": unit >= 0, "control": unit < 0}
    ), np.array(evidence)


@functools.cache
def evidence(name):
    return exact.evidence(*LIKELIHOODS[name][2:])


def draws(prior, likelihood, moves=None, thin=8, n=4000, **data):
    model = partita.Model(prior, likelihood, moves)
    return model.fit(**data, draws=n, warmup=50, thin=thin, chains=1, threads=1, seed=1).partitions


def tempered_draws(model, power, thin=2, n=2500, data=None, y=None, x=None, unit=None, time=None):
    """An annealing that never ends holds the power where it starts."""
    problem = model._problem(data, y, x, unit, time)
    [labels] = starting_labels("one", 1, 1, problem)
    moves = problem.mix(problem.rates())
    sampler = _core.Sampler(
        problem.prior.native, problem.native_likelihood(1), moves, [(1, labels, None)], 1
    )
    sampler.advance(50 + n * thin, 50, thin, (0, 2**62, power))
    return sampler.take()[0][0].reshape(n, *labels.shape)
