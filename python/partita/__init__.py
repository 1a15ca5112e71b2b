"""Bayesian clustering that uses what you already know.

A `Model` is any partition prior times any likelihood, run by one Rust engine.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from partita import _core, datasets, lattice
from partita._api.batch import PsiSweep, fit_many, sweep_psi
from partita._api.comparison import compare
from partita._api.fit import Fit
from partita._api.loading import load
from partita._api.model import Model
from partita._api.sensitivity import Sensitivity, sensitivity
from partita._base.errors import ConvergenceWarning, EstimateWarning, PluginError, PluginWarning
from partita._base.partition import Partition
from partita._calibration.calibrate import Calibration, calibrate
from partita._calibration.stay import solve_stay
from partita._components import registry as _registry
from partita._components.hyperpriors import Beta, Gamma, Normal
from partita._components.registry import register, registered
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
from partita._engine.evidence import Evidence
from partita._likelihoods.automatic.likelihood import Automatic
from partita._likelihoods.discrete.binomial import Binomial
from partita._likelihoods.discrete.categorical import Categorical
from partita._likelihoods.discrete.multinomial import Multinomial
from partita._likelihoods.discrete.negative_binomial import NegativeBinomial
from partita._likelihoods.discrete.ordinal import Ordinal
from partita._likelihoods.discrete.poisson import Poisson
from partita._likelihoods.joint import Joint
from partita._likelihoods.logistic.regression import LogisticRegression, polya_gamma
from partita._likelihoods.normal.gaussian import Gaussian
from partita._likelihoods.normal.hierarchical import HierarchicalGaussian
from partita._likelihoods.normal.known_variance import KnownVarianceGaussian
from partita._likelihoods.normal.linear import LinearRegression
from partita._likelihoods.normal.multivariate import MultivariateGaussian, NormalWishart
from partita._likelihoods.survival import Survival
from partita._likelihoods.views import Views
from partita._priors.centered import Centered
from partita._priors.covariates.prior import CovariateDependent
from partita._priors.eppfs import (
    DirichletProcess,
    MixtureOfFiniteMixtures,
    PitmanYor,
    SymmetricDirichlet,
    Uniform,
)
from partita._priors.guesses import ClusterCount, ClusterSizes
from partita._priors.guided.prior import Guided
from partita._priors.informed.prior import Informed
from partita._priors.neighbors.prior import Neighbors
from partita._priors.plugins.whole import as_prior
from partita._priors.sequential import LocationScale, Shrinkage
from partita._priors.stay.autologistic import AutologisticStay
from partita._priors.stay.logistic import LogisticStay
from partita._priors.stay.reallocation import (
    AutoregressiveStay,
    FixedStay,
    GlobalStay,
    LinearTrendStay,
    SigmoidTrendStay,
    TimeStay,
    UnitStay,
    UnitTimeStay,
)
from partita._results.changes import Changes
from partita._results.convergence.diagnostics import Diagnostics
from partita._results.criteria import Criterion
from partita._results.forecast import Forecast
from partita._results.groups.estimate import Groups
from partita._results.outcomes.relation import Relation
from partita._results.prediction.predictive import Prediction
from partita._results.reporting import report as _report
from partita._results.reporting.overview import Summary
from partita._summary.ball import Bound, CredibleBall, credible_ball
from partita._summary.estimate import (
    Estimate,
    certainty,
    crosstab,
    estimate,
    expected_loss,
    similarity,
)
from partita._summary.lagged import lagged_ari
from partita._summary.modes import Mode, Modes, modes

if TYPE_CHECKING:
    from partita import plot as plot
    from partita import protocols as protocols
    from partita import testing as testing
    from partita._api.clusterer import Clusterer as Clusterer
    from partita._components.hookspecs import hookimpl

__version__ = _core.VERSION

_registry.use_builtins(lambda: importlib.import_module("partita._api.builtins"))
_report.use_plots(lambda fit: importlib.import_module("partita.plot._report").figures(fit))

__all__ = [
    "AutologisticStay",
    "Automatic",
    "AutoregressiveStay",
    "Beta",
    "Binder",
    "Binomial",
    "Bound",
    "Calibration",
    "Categorical",
    "Centered",
    "Changes",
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
    "Evidence",
    "Fit",
    "FixedStay",
    "Forecast",
    "Gamma",
    "Gaussian",
    "GlobalStay",
    "Groups",
    "Guided",
    "Hamming",
    "HierarchicalGaussian",
    "InformationDistance",
    "Informed",
    "Joint",
    "KnownVarianceGaussian",
    "LatticeDistance",
    "LinearRegression",
    "LinearTrendStay",
    "LocationScale",
    "LogisticRegression",
    "LogisticStay",
    "MixtureOfFiniteMixtures",
    "Mode",
    "Model",
    "Modes",
    "Multinomial",
    "MultivariateGaussian",
    "NegativeBinomial",
    "Neighbors",
    "Normal",
    "NormalWishart",
    "NormalizedVI",
    "OneMinusARI",
    "Ordinal",
    "Partition",
    "PitmanYor",
    "PluginError",
    "PluginWarning",
    "Poisson",
    "Prediction",
    "PsiSweep",
    "RankDistance",
    "Relation",
    "Sensitivity",
    "Shrinkage",
    "SigmoidTrendStay",
    "Summary",
    "Survival",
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
    "lagged_ari",
    "lattice",
    "load",
    "modes",
    "polya_gamma",
    "rand_index",
    "register",
    "registered",
    "sensitivity",
    "similarity",
    "solve_stay",
    "sweep_psi",
]


def __getattr__(name: str) -> Any:
    """What needs matplotlib, SciPy, scikit-learn or pluggy is imported on first use."""
    if name in ("plot", "protocols", "testing"):
        return importlib.import_module(f"partita.{name}")
    if name == "Clusterer":
        return importlib.import_module("partita._api.clusterer").Clusterer
    if name == "hookimpl":
        return importlib.import_module("partita._components.hookspecs").hookimpl
    raise AttributeError(f"module 'partita' has no attribute {name!r}")
