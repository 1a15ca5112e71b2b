"""Forward simulation of each likelihood, written apart from the samplers that it checks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from partita._base.typing import Floats, Integers
from partita._components.hyperpriors import Gamma, Normal
from partita._likelihoods.categorical import Categorical
from partita._likelihoods.gaussian import Gaussian
from partita._likelihoods.hierarchical import HierarchicalGaussian
from partita._likelihoods.known_variance import KnownVarianceGaussian
from partita._likelihoods.linear import LinearRegression
from partita._likelihoods.logistic import LogisticRegression
from partita._likelihoods.multivariate import MultivariateGaussian, NormalWishart
from partita._likelihoods.plugin import BoundCompiled, BoundPlugin
from partita._likelihoods.poisson import Poisson

Parameters = dict[str, Any]
Generator = np.random.Generator


class Simulator(NamedTuple):
    #: Parameters by unit, as the fit names them, given each unit's cluster.
    prior: Callable[[Integers, Generator], Parameters]
    #: A response given parameters by row and the rows' covariates.
    respond: Callable[[Parameters, Floats, Generator], Any]


def _by_unit(labels: Integers, **clusters: Any) -> Parameters:
    return {name: values[labels] for name, values in clusters.items()}


def _gaussian(bound: Any) -> Simulator:
    def prior(labels: Integers, rng: Generator) -> Parameters:
        variance = bound.rate / rng.gamma(bound.shape, size=(len(labels), len(bound.columns)))
        return _by_unit(
            labels, mean=rng.normal(bound.mean, np.sqrt(variance / bound.kappa)), variance=variance
        )

    return Simulator(prior, lambda p, x, rng: rng.normal(p["mean"], np.sqrt(p["variance"])))


def _known_variance(bound: Any) -> Simulator:
    return Simulator(
        lambda labels, rng: _by_unit(
            labels,
            mean=rng.normal(
                bound.mean, np.sqrt(bound.mean_variance), (len(labels), len(bound.columns))
            ),
        ),
        lambda p, x, rng: rng.normal(p["mean"], np.sqrt(bound.variance)),
    )


def _correlated(mean: Floats, covariance: Floats, rng: Generator) -> Any:
    return (
        mean
        + (np.linalg.cholesky(covariance) @ rng.normal(size=(*covariance.shape[:2], 1)))[..., 0]
    )


def _multivariate(bound: Any) -> Simulator:
    from scipy.stats import invwishart

    def prior(labels: Integers, rng: Generator) -> Parameters:
        shape = (len(labels), *bound.scale.shape)
        covariance = np.reshape(invwishart.rvs(bound.dof, bound.scale, len(labels), rng), shape)
        mean = _correlated(bound.mean, covariance / bound.kappa, rng)
        return _by_unit(labels, mean=mean, covariance=covariance / rng.choice(bound.precisions))

    return Simulator(prior, lambda p, x, rng: _correlated(p["mean"], p["covariance"], rng))


def _hierarchical(bound: Any) -> Simulator:
    used = bound.settings

    def prior(labels: Integers, rng: Generator) -> Parameters:
        theta = rng.normal(used["mean"], np.sqrt(used["mean_variance"]))
        tau = rng.uniform(0, used["tau_max"])
        clusters = _by_unit(
            labels,
            mean=rng.normal(theta, tau, len(labels)),
            sigma=rng.uniform(used["sigma_min"], used["sigma_max"], len(labels)),
        )
        return clusters | {"theta": np.full(len(labels), theta), "tau": np.full(len(labels), tau)}

    return Simulator(prior, lambda p, x, rng: rng.normal(p["mean"], p["sigma"]))


def _poisson(bound: Any) -> Simulator:
    return Simulator(
        lambda labels, rng: _by_unit(
            labels, rate=rng.gamma(bound.shape, 1 / bound.rate, (len(labels), len(bound.columns)))
        ),
        lambda p, x, rng: rng.poisson(p["rate"]),
    )


def _categorical(bound: Any) -> Simulator:
    (levels,) = bound.levels.values()
    return Simulator(
        lambda labels, rng: _by_unit(
            labels, probability=rng.dirichlet(bound.concentrations[0], len(labels))
        ),
        lambda p, x, rng: np.array(levels)[rng.multinomial(1, p["probability"]).argmax(axis=1)],
    )


def _linear(bound: Any) -> Simulator:
    def prior(labels: Integers, rng: Generator) -> Parameters:
        n, width = len(labels), len(bound.root)
        kappa = (
            rng.gamma(bound.kappa.shape, 1 / bound.kappa.rate)
            if isinstance(bound.kappa, Gamma)
            else bound.kappa
        )
        center = bound.slope_mean if bound.per_unit else np.append(bound.level, bound.slope_mean)
        center = center + np.sqrt((bound.mean_variance or 0) / kappa) * bound.root @ rng.normal(
            size=width
        )
        variance = (bound.rate / rng.gamma(bound.shape, size=n))[labels]
        coefficients = (
            center
            + np.sqrt(variance / kappa)[:, None]
            * (rng.normal(size=(n, width)) @ bound.root.T)[labels]
        )
        slope = coefficients[:, int(not bound.per_unit) :]
        level = (
            rng.normal(bound.level, np.sqrt(variance * bound.level_variance))
            if bound.per_unit
            else coefficients[:, 0]
        )
        drawn = {bound.level_name: level - slope @ bound.origin, "variance": variance} | (
            {"slope": slope} if slope.size else {}
        )
        return drawn | ({"kappa": np.full(n, kappa)} if isinstance(bound.kappa, Gamma) else {})

    return Simulator(
        prior,
        lambda p, x, rng: rng.normal(
            p[bound.level_name] + (x * p.get("slope", 0)).sum(axis=1), np.sqrt(p["variance"])
        ),
    )


def _logistic(bound: Any) -> Simulator:
    model = bound.model
    design = bound.rows[0][:, 2:]
    trials = bound.rows[0][:, 1].astype(int)

    def prior(labels: Integers, rng: Generator) -> Parameters:
        coefficients = rng.multivariate_normal(
            bound.mean, bound.covariance, len(labels), method="cholesky"
        )
        slope, common = np.split(coefficients, [bound.n_slopes], axis=1)
        intercept = rng.normal(model.intercept_mean, np.sqrt(model.intercept_variance), len(labels))
        return {"slope": slope[labels], "intercept": intercept} | (
            {"common": common[0 * labels]} if common.size else {}
        )

    def respond(p: Parameters, x: Floats, rng: Generator) -> Any:
        logits = p["intercept"] + (
            design * np.hstack([p[name] for name in ("slope", "common") if name in p])
        ).sum(axis=1)
        return rng.binomial(trials, 0.5 + 0.5 * np.tanh(logits / 2))

    return Simulator(prior, respond)


def _plugin(bound: BoundPlugin) -> Simulator:
    names = bound.names or ["parameters"]
    adapter = bound.adapter(0, bound.n_parameters)

    def prior(labels: Integers, rng: Generator) -> Parameters:
        if isinstance(bound, BoundCompiled):
            flat = bound.compiled.transform(rng.normal(size=(len(labels), bound.n_normals)))
        else:
            flat = adapter.sample_prior(len(labels), int(rng.integers(2**63)))
        return {
            name: v.values[labels]
            for name, v in bound.decode_clusters(flat.reshape(len(labels), -1)).items()
        }

    if not hasattr(bound.plugin, "simulate"):
        raise TypeError(
            f"{type(bound.plugin).__name__} needs a method simulate(parameters, x, "
            "rng) to be checked"
        )
    return Simulator(
        prior,
        lambda p, x, rng: bound.plugin.simulate(
            np.column_stack([p[name] for name in names]), x, rng
        ),
    )


def simulator(likelihood: Any, bound: Any) -> Simulator:
    if isinstance(bound, BoundPlugin):
        return _plugin(bound)
    if isinstance(likelihood, Gaussian) and (
        isinstance(likelihood.kappa, Gamma) or isinstance(likelihood.mean, Normal)
    ):
        return _linear(bound)
    makers = {
        Gaussian: _gaussian,
        KnownVarianceGaussian: _known_variance,
        MultivariateGaussian: _multivariate,
        NormalWishart: _multivariate,
        HierarchicalGaussian: _hierarchical,
        Poisson: _poisson,
        Categorical: _categorical,
        LinearRegression: _linear,
        LogisticRegression: _logistic,
    }
    if type(likelihood) not in makers:
        raise TypeError(f"{likelihood!r} cannot be checked whole; check each of its likelihoods")
    return makers[type(likelihood)](bound)
