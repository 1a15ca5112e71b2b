"""A model in words."""

from __future__ import annotations

import numbers
from typing import Any

from partita._base.display import shorten
from partita._components.base import Component
from partita._results.run import Run
from partita._results.temporal import has_data

#: By class name; a part that is not listed is described by its name alone.
_PRIORS = {
    "DirichletProcess": "a Dirichlet process, which does not fix the number of clusters",
    "PitmanYor": "a Pitman-Yor process, which allows many small clusters beside a few large ones",
    "SymmetricDirichlet": "that of a finite mixture with Dirichlet weights",
    "MixtureOfFiniteMixtures": "that of a finite mixture with an unknown number of components",
    "Uniform": "uniform, so that every partition is as likely as any other",
    "Centered": "centred on a guess: a partition is less likely the farther it lies from it",
    "Informed": "informed: each unit either stays grouped as in a reference, or is seated afresh",
    "Guided": "guided: groups are made of clusters, and the statements on them may be wrong",
    "Neighbors": "spatial: units that lie next to each other tend to be together",
    "LocationScale": "a location-scale distribution around a guess",
    "Shrinkage": "shrunk towards a guess",
    "CovariateDependent": "covariate-dependent: units with like covariates tend to be together",
}
_LIKELIHOODS = {
    "Gaussian": "normal, with the cluster's own mean and variance",
    "KnownVarianceGaussian": "normal, with the cluster's own mean and a known variance",
    "MultivariateGaussian": "jointly normal, with the cluster's own means and covariances",
    "NormalWishart": "jointly normal, with the cluster's own means and covariances",
    "HierarchicalGaussian": "normal, and the clusters' means share a normal distribution",
    "LinearRegression": "a linear regression, whose slopes and variance the units share",
    "LogisticRegression": "a logistic regression, whose coefficients the units share",
    "Poisson": "Poisson, with the cluster's own rate",
    "Binomial": "binomial, with the cluster's own chance of success",
    "BetaBinomial": "beta-binomial, with the cluster's own mean chance and precision",
    "NegativeBinomial": "negative binomial, with the cluster's own rate or coefficients",
    "Multinomial": "Dirichlet-multinomial, with the cluster's own shares",
    "Automatic": "skewed Student t for numbers, negative binomial for counts and a law of its own "
    "for each other kind of column, and the model learns which columns matter",
    "Survival": "Weibull with right censoring, with the cluster's own median time",
    "Ordinal": "ordinal, with the cluster's own place on the scale",
    "Categorical": "categorical, with the cluster's own probabilities",
}


_FAMILIES = {
    "LinearRegression": "linear",
    "LogisticRegression": "logistic",
    "Poisson": "Poisson",
    "NegativeBinomial": "negative binomial",
}


def _mixed(part: Any) -> str:
    def terms(given: Any) -> str:
        return given if isinstance(given, str) else shorten(given)

    words = f"a {_FAMILIES[type(part).__name__]} regression with the cluster's own coefficients"
    if part.random is not None:
        words += f", around which each unit has normal random effects ({terms(part.random)})"
    if part.common is not None:
        words += f", and with effects that all clusters share ({terms(part.common)})"
    return words


def _words(part: Any, known: dict[str, str]) -> str:
    """What it is, and those of its arguments that are numbers or hyperpriors."""
    part = getattr(part, "plugin", part)
    name = type(part).__name__
    settings = [
        f"{key} {value:.4g}" if isinstance(value, numbers.Real) else f"{key} {value!r}"
        for key, value in getattr(part, "__dict__", {}).items()
        if key[0] != "_" and key != "base" and not isinstance(value, bool)
        if isinstance(value, numbers.Real | Component)
    ]
    name = "BetaBinomial" if name == "Binomial" and getattr(part, "dispersion", False) else name
    is_mixed = getattr(part, "_is_mixed", False) or getattr(part, "random", None) is not None
    if isinstance(part, Component) and is_mixed:
        return _mixed(part)
    words = known.get(name, f"as {name} has it") if isinstance(part, Component) else None
    return (words or f"as the plugin {name} has it") + f" ({', '.join(settings)})" * bool(settings)


def _data(run: Run) -> str:
    roles = run.table.roles
    text = f"The data has {len(run.table.frame):,} rows on {len(run.units):,} units"
    text += "" if roles.unit is None else f", named by {roles.unit}"
    if run.times is None:
        return f"{text}."
    if roles.time is None:
        return f"{text}. Each response has its own partition."
    text += f", at {len(run.times)} times ({roles.time}), each with its own partition."
    if n_gaps := int((~has_data(run)).sum()):
        text += f" For {n_gaps:,} of the pairs of a unit and a time there is no data."
    return text


def in_words(run: Run) -> list[str]:
    if run.recipe is None or not run.has_problem:
        return [_data(run)]
    roles, prior, likelihood = run.table.roles, run.recipe.given_prior, run.recipe.likelihood
    about_prior = f"The prior on the partition is {_words(prior, _PRIORS)}."
    if factors := run.hyperparameters.get("covariates"):
        about_prior += f" It reads {shorten(name for f in factors for name in f['columns'])}."
    if run.times is not None and (dependence := getattr(prior, "dependence", None)):
        earlier = "the partition before" if dependence == "markov" else "the centre"
        about_prior += f" The reference is {earlier}."
    while isinstance(prior, Component) and (prior := getattr(prior, "base", None)) is not None:
        about_prior += f" Its base is {_words(prior, _PRIORS)}."
    laws = "; or ".join(dict.fromkeys(_words(one, _LIKELIHOODS) for one in likelihood._members()))
    about_response = f"Within a cluster, the model for {shorten(roles.y)} is {laws}."
    if any(getattr(own, "persistent", False) for own in likelihood._members()):
        about_response += (
            " A cluster's level carries over from the time before, with a learnt drift."
        )
    if roles.x:
        about_response += f" Its covariates are {roles.formula or shorten(roles.x)}."
    return [_data(run), about_prior, about_response]
