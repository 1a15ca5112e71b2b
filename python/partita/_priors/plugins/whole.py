"""Whole priors, and the adapter that each form of plugin prior gets."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from partita import _core
from partita._base.typing import Floats, NativeLabels
from partita._components.base import resolve
from partita._components.registry import conforms
from partita._components.returns import call_for_number, title
from partita._data import Domain
from partita._priors.base import BoundPrior, Prior
from partita._priors.eppfs import Eppf
from partita._priors.plugins.allowed import repairing
from partita._priors.plugins.cohesion import ProductPartition, for_units, is_product_partition
from partita._priors.plugins.eppf import PluginEppf
from partita._priors.unnormalized import Unnormalized


def _log_density(plugin: Any, labels: Any) -> float:
    return call_for_number(plugin, "log_density", labels.astype(np.int64), log=True)


class PluginPrior(Unnormalized):
    def __init__(self, plugin: Any) -> None:
        self.plugin = plugin

    def __repr__(self) -> str:
        return title(self.plugin, "")

    def _log_densities(self, rows: NativeLabels, domain: Domain) -> Floats:
        plugin = for_units(self.plugin, domain)
        return np.array([_log_density(plugin, row) for row in rows])

    def _bind(self, domain: Domain) -> BoundPrior:
        log_density = partial(_log_density, for_units(self.plugin, domain))
        return BoundPrior(
            _core.Prior.callback(log_density),
            repair=repairing(lambda labels: log_density(labels) > -math.inf, self),
        )


def as_eppf(value: Any, argument: str = "base") -> Eppf:
    component = resolve(value, ("eppf",), argument)
    return component if isinstance(component, Eppf) else PluginEppf(component)


def as_prior(value: Any, argument: str = "prior") -> Prior:
    """A built-in prior for a name, a spec or a plugin object, with `log_prob` and `sample`."""
    component = resolve(value, ("prior", "eppf"), argument)
    if isinstance(component, Prior):
        return component
    if is_product_partition(component):
        return ProductPartition(component)
    return PluginPrior(component) if conforms(component, "prior") else PluginEppf(component)
