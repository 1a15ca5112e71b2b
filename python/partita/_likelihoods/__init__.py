"""Models for the data of a cluster."""

from partita._likelihoods.discrete import Categorical, Poisson
from partita._likelihoods.gaussian import Gaussian, KnownVarianceGaussian
from partita._likelihoods.hierarchical import HierarchicalGaussian
from partita._likelihoods.linear import LinearRegression
from partita._likelihoods.logistic import LogisticRegression
from partita._likelihoods.multivariate import MultivariateGaussian, NormalWishart
from partita._likelihoods.views import Views

__all__ = [
    "Categorical",
    "Gaussian",
    "HierarchicalGaussian",
    "KnownVarianceGaussian",
    "LinearRegression",
    "LogisticRegression",
    "MultivariateGaussian",
    "NormalWishart",
    "Poisson",
    "Views",
]
