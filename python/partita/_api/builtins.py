"""The built-ins, registered through the same hooks as any plugin."""

from __future__ import annotations

from partita import _distances
from partita._components.hookspecs import Provided, hookimpl
from partita._likelihoods import joint, survival, views
from partita._likelihoods.automatic import likelihood as automatic
from partita._likelihoods.discrete import (
    binomial,
    categorical,
    multinomial,
    negative_binomial,
    ordinal,
    poisson,
)
from partita._likelihoods.logistic import regression as logistic
from partita._likelihoods.normal import gaussian, hierarchical, known_variance, linear, multivariate
from partita._priors import centered, eppfs, sequential
from partita._priors.covariates import prior as covariates
from partita._priors.guided.prior import Guided
from partita._priors.informed import prior as informed
from partita._priors.neighbors.prior import Neighbors
from partita._priors.stay import autologistic as autologistic_stay
from partita._priors.stay import logistic as logistic_stay
from partita._priors.stay import reallocation

#: The first release's names, which no plugin can have. Never add one: a plugin may have taken it.
RESERVED = {
    "eppf": {
        *("dirichlet_process", "pitman_yor", "symmetric_dirichlet"),
        *("mixture_of_finite_mixtures", "uniform"),
    },
    "distance": {
        *("vi", "binder", "hamming", "rank", "normalized_vi", "information", "one_minus_ari"),
        "lattice_function",
    },
    "reallocation": {
        *("fixed", "global", "time", "unit", "unit_time", "autoregressive", "linear_trend"),
        "sigmoid_trend",
    },
    "likelihood": {
        *("gaussian", "known_variance_gaussian", "multivariate_gaussian", "normal_wishart"),
        *("hierarchical_gaussian", "poisson", "categorical", "linear_regression"),
        *("logistic_regression", "views"),
    },
    "prior": {"centered", "informed", "location_scale", "shrinkage", "covariate_dependent"},
}


@hookimpl
def partita_eppfs() -> Provided:
    return {
        "dirichlet_process": eppfs.DirichletProcess,
        "pitman_yor": eppfs.PitmanYor,
        "symmetric_dirichlet": eppfs.SymmetricDirichlet,
        "mixture_of_finite_mixtures": eppfs.MixtureOfFiniteMixtures,
        "uniform": eppfs.Uniform,
    }


@hookimpl
def partita_distances() -> Provided:
    return {
        "vi": _distances.VariationOfInformation,
        "binder": _distances.Binder,
        "hamming": _distances.Hamming,
        "rank": _distances.RankDistance,
        "normalized_vi": _distances.NormalizedVI,
        "information": _distances.InformationDistance,
        "one_minus_ari": _distances.OneMinusARI,
        "lattice_function": _distances.LatticeDistance,
    }


@hookimpl
def partita_reallocation_models() -> Provided:
    return {
        "fixed": reallocation.FixedStay,
        "global": reallocation.GlobalStay,
        "time": reallocation.TimeStay,
        "unit": reallocation.UnitStay,
        "unit_time": reallocation.UnitTimeStay,
        "autoregressive": reallocation.AutoregressiveStay,
        "logistic": logistic_stay.LogisticStay,
        "autologistic": autologistic_stay.AutologisticStay,
        "linear_trend": reallocation.LinearTrendStay,
        "sigmoid_trend": reallocation.SigmoidTrendStay,
    }


@hookimpl
def partita_likelihoods() -> Provided:
    return {
        "gaussian": gaussian.Gaussian,
        "known_variance_gaussian": known_variance.KnownVarianceGaussian,
        "multivariate_gaussian": multivariate.MultivariateGaussian,
        "normal_wishart": multivariate.NormalWishart,
        "hierarchical_gaussian": hierarchical.HierarchicalGaussian,
        "poisson": poisson.Poisson,
        "categorical": categorical.Categorical,
        "linear_regression": linear.LinearRegression,
        "logistic_regression": logistic.LogisticRegression,
        "binomial": binomial.Binomial,
        "negative_binomial": negative_binomial.NegativeBinomial,
        "multinomial": multinomial.Multinomial,
        "ordinal": ordinal.Ordinal,
        "survival": survival.Survival,
        "automatic": automatic.Automatic,
        "joint": joint.Joint,
        "views": views.Views,
    }


@hookimpl
def partita_priors() -> Provided:
    return {
        "guided": Guided,
        "neighbors": Neighbors,
        "centered": centered.Centered,
        "informed": informed.Informed,
        "location_scale": sequential.LocationScale,
        "shrinkage": sequential.Shrinkage,
        "covariate_dependent": covariates.CovariateDependent,
    }
