"""Plots in matplotlib. Each takes `ax=` and returns the Axes, or the Figure if it has several."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "partita.plot needs matplotlib: install partita with its plot extra"
    ) from error

from partita.plot._chains import n_clusters, trace
from partita.plot._checks import predictive_check
from partita.plot._clusters import clusters, credible_ball, similarity
from partita.plot._groups import group_tree
from partita.plot._intervals import coefficients, odds_ratios_by_psi, profiles
from partita.plot._map import cluster_map as map
from partita.plot._modes import modes
from partita.plot._outcomes import outcome
from partita.plot._priors import calibration, hasse, prior_probabilities
from partita.plot._regression import curve, density, odds_ratios
from partita.plot._sensitivity import sensitivity
from partita.plot._temporal import flows, lagged_ari, pair_similarity
from partita.plot._trajectories import trajectories

__all__ = [
    "calibration",
    "clusters",
    "coefficients",
    "credible_ball",
    "curve",
    "density",
    "flows",
    "group_tree",
    "hasse",
    "lagged_ari",
    "map",
    "modes",
    "n_clusters",
    "odds_ratios",
    "odds_ratios_by_psi",
    "outcome",
    "pair_similarity",
    "predictive_check",
    "prior_probabilities",
    "profiles",
    "sensitivity",
    "similarity",
    "trace",
    "trajectories",
]
