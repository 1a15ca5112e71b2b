"""The built-ins, registered through the same hooks as any plugin."""

from __future__ import annotations

from partita import _distances, _eppfs, _likelihoods, _priors, _reallocation
from partita._hookspecs import Provided, hookimpl


@hookimpl
def partita_eppfs() -> Provided:
    return {
        "dirichlet_process": _eppfs.DirichletProcess,
        "pitman_yor": _eppfs.PitmanYor,
        "symmetric_dirichlet": _eppfs.SymmetricDirichlet,
        "mixture_of_finite_mixtures": _eppfs.MixtureOfFiniteMixtures,
        "uniform": _eppfs.Uniform,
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
        "fixed": _reallocation.FixedStay,
        "global": _reallocation.GlobalStay,
        "time": _reallocation.TimeStay,
        "unit": _reallocation.UnitStay,
        "unit_time": _reallocation.UnitTimeStay,
        "autoregressive": _reallocation.AutoregressiveStay,
        "linear_trend": _reallocation.LinearTrendStay,
        "sigmoid_trend": _reallocation.SigmoidTrendStay,
    }


@hookimpl
def partita_likelihoods() -> Provided:
    return {
        "gaussian": _likelihoods.Gaussian,
        "known_variance_gaussian": _likelihoods.KnownVarianceGaussian,
        "multivariate_gaussian": _likelihoods.MultivariateGaussian,
        "normal_wishart": _likelihoods.NormalWishart,
        "hierarchical_gaussian": _likelihoods.HierarchicalGaussian,
        "poisson": _likelihoods.Poisson,
        "categorical": _likelihoods.Categorical,
        "linear_regression": _likelihoods.LinearRegression,
        "logistic_regression": _likelihoods.LogisticRegression,
        "views": _likelihoods.Views,
    }


@hookimpl
def partita_priors() -> Provided:
    return {
        "centered": _priors.Centered,
        "informed": _priors.Informed,
        "location_scale": _priors.LocationScale,
        "shrinkage": _priors.Shrinkage,
        "covariate_dependent": _priors.CovariateDependent,
    }
