"""Priors that use what is already known."""

from partita._priors.centered import Centered
from partita._priors.covariates import CovariateDependent
from partita._priors.informed import Informed
from partita._priors.sequential import LocationScale, Shrinkage

__all__ = ["Centered", "CovariateDependent", "Informed", "LocationScale", "Shrinkage"]
