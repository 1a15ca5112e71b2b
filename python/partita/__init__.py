"""Bayesian clustering that uses what you already know.

A `Model` is any partition prior times any likelihood, run by one Rust engine.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from partita import _core, datasets, lattice
from partita._batch import PsiSweep, fit_many, sweep_psi
from partita._calibration.calibrate import Calibration, calibrate
from partita._calibration.problem import ClusterCount, ClusterSizes
from partita._distances import (
    Binder,
    Hamming,
    InformationDistance,
    LatticeDistance,
    NormalizedVI,
    OneMinusARI,
    RankDistance,
    VariationOfInformation,
    adjusted_rand_index,
    distance,
    rand_index,
)
from partita._eppfs import (
    DirichletProcess,
    MixtureOfFiniteMixtures,
    PitmanYor,
    SymmetricDirichlet,
    Uniform,
)
from partita._errors import ConvergenceWarning, EstimateWarning, PluginError, PluginWarning
from partita._fit.criteria import Criterion, compare
from partita._fit.diagnostics import Diagnostics
from partita._fit.fit import Fit, Summary
from partita._fit.prediction import Prediction
from partita._fit.storage import load
from partita._hookspecs import hookimpl
from partita._hyperpriors import Beta, Gamma, Normal
from partita._likelihoods import (
    Categorical,
    Gaussian,
    HierarchicalGaussian,
    KnownVarianceGaussian,
    LinearRegression,
    LogisticRegression,
    MultivariateGaussian,
    NormalWishart,
    Poisson,
    Views,
)
from partita._likelihoods.logistic import polya_gamma
from partita._model import Model
from partita._partition import Partition
from partita._plugins.priors import as_prior
from partita._priors import Centered, CovariateDependent, Informed, LocationScale, Shrinkage
from partita._priors.elicitation import solve_stay
from partita._reallocation import (
    AutoregressiveStay,
    FixedStay,
    GlobalStay,
    LinearTrendStay,
    SigmoidTrendStay,
    TimeStay,
    UnitStay,
    UnitTimeStay,
)
from partita._registry import register, registered
from partita._summary.ball import Bound, CredibleBall, credible_ball
from partita._summary.estimate import (
    Estimate,
    certainty,
    crosstab,
    estimate,
    expected_loss,
    similarity,
)

if TYPE_CHECKING:
    from partita import plot as plot
    from partita import protocols as protocols
    from partita import testing as testing
    from partita._clusterer import Clusterer as Clusterer

__version__ = _core.VERSION

__all__ = [
    "AutoregressiveStay",
    "Beta",
    "Binder",
    "Bound",
    "Calibration",
    "Categorical",
    "Centered",
    "ClusterCount",
    "ClusterSizes",
    "ConvergenceWarning",
    "CovariateDependent",
    "CredibleBall",
    "Criterion",
    "Diagnostics",
    "DirichletProcess",
    "Estimate",
    "EstimateWarning",
    "Fit",
    "FixedStay",
    "Gamma",
    "Gaussian",
    "GlobalStay",
    "Hamming",
    "HierarchicalGaussian",
    "InformationDistance",
    "Informed",
    "KnownVarianceGaussian",
    "LatticeDistance",
    "LinearRegression",
    "LinearTrendStay",
    "LocationScale",
    "LogisticRegression",
    "MixtureOfFiniteMixtures",
    "Model",
    "MultivariateGaussian",
    "Normal",
    "NormalWishart",
    "NormalizedVI",
    "OneMinusARI",
    "Partition",
    "PitmanYor",
    "PluginError",
    "PluginWarning",
    "Poisson",
    "Prediction",
    "PsiSweep",
    "RankDistance",
    "Shrinkage",
    "SigmoidTrendStay",
    "Summary",
    "SymmetricDirichlet",
    "TimeStay",
    "Uniform",
    "UnitStay",
    "UnitTimeStay",
    "VariationOfInformation",
    "Views",
    "adjusted_rand_index",
    "as_prior",
    "calibrate",
    "certainty",
    "compare",
    "credible_ball",
    "crosstab",
    "datasets",
    "distance",
    "estimate",
    "expected_loss",
    "fit_many",
    "hookimpl",
    "lattice",
    "load",
    "polya_gamma",
    "rand_index",
    "register",
    "registered",
    "similarity",
    "solve_stay",
    "sweep_psi",
]


def __getattr__(name: str) -> Any:
    """What needs matplotlib, SciPy's statistics or scikit-learn is imported on first use."""
    if name in ("plot", "protocols", "testing"):
        return importlib.import_module(f"partita.{name}")
    if name == "Clusterer":
        return importlib.import_module("partita._clusterer").Clusterer
    raise AttributeError(f"module 'partita' has no attribute {name!r}")
