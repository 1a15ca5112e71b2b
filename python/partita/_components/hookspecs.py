"""The hooks through which plugins, and the built-ins, register what they provide.

Each returns a mapping from names to classes. A package announces a module of such hooks under
the entry-point group ``partita``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import pluggy

hookspec = pluggy.HookspecMarker("partita")
hookimpl = pluggy.HookimplMarker("partita")

Provided: TypeAlias = Mapping[str, Callable[..., Any]]


@hookspec
def partita_eppfs() -> Provided:
    """Exchangeable partition probability functions."""
    return {}


@hookspec
def partita_distances() -> Provided:
    """Distances between partitions."""
    return {}


@hookspec
def partita_reallocation_models() -> Provided:
    """Models for the stay probabilities of an informed partition."""
    return {}


@hookspec
def partita_likelihoods() -> Provided:
    """Models for the data of one cluster."""
    return {}


@hookspec
def partita_priors() -> Provided:
    """Whole priors on partitions."""
    return {}
