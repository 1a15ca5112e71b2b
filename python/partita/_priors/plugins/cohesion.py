"""Product partition priors: a plugin's cohesion for each cluster, alone or under `Centered`."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from partita import _core
from partita._base.checks import listing
from partita._base.typing import Floats, Integers, NativeLabels
from partita._components.fields import RandomFields
from partita._components.protocols import ProductPartitionPrior
from partita._components.registry import has_form
from partita._components.returns import call_for_number, title
from partita._data import Domain
from partita._priors.base import BoundPrior
from partita._priors.eppfs import Uniform
from partita._priors.plugins.allowed import repairing
from partita._priors.unnormalized import Unnormalized

#: With more units, asking about every pair would hold up the start for too long.
_MOST_PAIRED = 500


def is_product_partition(plugin: object) -> bool:
    return has_form(plugin, ProductPartitionPrior) and not hasattr(plugin, "log_density")


def for_units(plugin: Any, domain: Domain) -> Any:
    """A prior that is known only up to a constant, for these units."""
    fields = RandomFields(plugin)
    if not fields:
        fields = fields.settled("for_units", domain.units)
    if fields:
        raise ValueError(
            f"{title(plugin, '')} has a hyperprior for {listing(fields.priors)}. Sampling it needs "
            "the prior's normaliser, a sum over all partitions, so give a number; "
            "fit.log_evidence() can compare several."
        )
    return fields.plugin


def _affinities(
    log_cohesions: Callable[[list[Integers]], list[float]], n_units: int
) -> Floats | None:
    """Each unit's weights for joining each other unit alone and, on the diagonal, for a new
    cluster. A sweep guesses from them which clusters are worth asking about."""
    if n_units > _MOST_PAIRED:
        return None
    alone = np.array(log_cohesions(list(np.arange(n_units)[:, None])))
    if not np.isfinite(alone).all():
        return None
    logs, (first, second) = np.diag(2 * alone), np.triu_indices(n_units, 1)
    logs[first, second] = logs[second, first] = log_cohesions(
        list(np.column_stack([first, second]))
    )
    logs -= alone
    return np.asarray(np.exp(logs - logs.max(axis=1, keepdims=True)))


class ProductPartition(Unnormalized):
    def __init__(self, plugin: Any) -> None:
        self.plugin = plugin

    def __repr__(self) -> str:
        return title(self.plugin, "")

    def _density(self, domain: Domain) -> Callable[[Any], float]:
        plugin = for_units(self.plugin, domain)

        @functools.lru_cache(4096)
        def log_cohesion(packed: bytes) -> float:
            members = np.frombuffer(packed, np.intp).astype(np.int64)
            return call_for_number(plugin, "log_cohesion", members, log=True)

        def log_density(labels: Any) -> float:
            blocks = np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
            return sum(log_cohesion(block.tobytes()) for block in blocks)

        return log_density

    def _log_densities(self, rows: NativeLabels, domain: Domain) -> Floats:
        return np.array(list(map(self._density(domain), rows)))

    def _repair(self, domain: Domain) -> Callable[[Integers], Integers]:
        log_density = self._density(domain)
        return repairing(lambda labels: log_density(labels) > -math.inf, self)

    def _times(self, other: _core.Prior, domain: Domain) -> _core.Prior:
        plugin = for_units(self.plugin, domain)

        def log_cohesions(blocks: list[Integers]) -> list[float]:
            return [call_for_number(plugin, "log_cohesion", block, log=True) for block in blocks]

        lock = threading.Lock()
        remembered = functools.cache(functools.partial(_affinities, log_cohesions, domain.n_units))

        def affinities() -> Floats | None:
            """The first chain to ask works them out for all."""
            with lock:
                return remembered()

        return _core.Prior.cohesive(other, log_cohesions, affinities, domain.n_units)

    def _bind(self, domain: Domain) -> BoundPrior:
        flat = Uniform()._bind(domain).native
        return BoundPrior(self._times(flat, domain), repair=self._repair(domain))
