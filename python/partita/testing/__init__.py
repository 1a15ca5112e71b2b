"""Conformance checks for plugins, to call from pytest. Each is seeded, and raises an
AssertionError that says what is wrong."""

from partita.testing._exact import check_distance, check_eppf, check_prior
from partita.testing._geweke import check_likelihood, check_reallocation_model

__all__ = [
    "check_distance",
    "check_eppf",
    "check_likelihood",
    "check_prior",
    "check_reallocation_model",
]
