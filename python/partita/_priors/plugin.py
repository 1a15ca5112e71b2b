"""Plugin EPPFs and whole priors."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from partita import _core
from partita._base.errors import PluginError
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers, NativeLabels
from partita._components.base import resolve
from partita._components.registry import conforms
from partita._components.returns import call_for_number, title
from partita._data import Domain
from partita._priors.base import BoundPrior, Prior
from partita._priors.eppfs import Eppf
from partita._priors.guesses import ClusterCount
from partita._priors.normalizer.tempering import draw_tilted
from partita._priors.normalizer.tilt import Tilt
from partita._priors.unnormalized import Unnormalized


class PluginEppf(Eppf):
    def __init__(self, plugin: Any) -> None:
        self.plugin = plugin

    def __repr__(self) -> str:
        return title(self.plugin, "")

    def _fixed_native(self, n_units: int) -> _core.Eppf:
        if not hasattr(self.plugin, "log_cohesion"):
            return _core.Eppf.general(
                lambda sizes: call_for_number(self.plugin, "log_prob", np.array(sizes), log=True)
            )
        cohesions = [
            call_for_number(self.plugin, "log_cohesion", size) for size in range(1, n_units + 3)
        ]
        return _core.Eppf.tabulated(
            cohesions, partial(call_for_number, self.plugin, "log_v", log=True)
        )

    def _log_prob_of(self, sizes: list[int], native: _core.Eppf) -> float:
        return float(native.log_prob(np.array(sizes, np.uint32), np.empty((1, 0)))[0])

    @cached_property
    def _obeys_addition_rule(self) -> bool:
        native = self._fixed_native(6)
        for sizes in (s.tolist() for n in range(1, 6) for s in _core.Listing.configurations(n)):
            grown = [
                [size + (i == j) for j, size in enumerate([*sizes, 0])]
                for i in range(len(sizes) + 1)
            ]
            total = np.logaddexp.reduce([self._log_prob_of(after, native) for after in grown])
            if not math.isclose(total, self._log_prob_of(sizes, native), abs_tol=1e-8):
                return False
        return True

    @property
    def consistent(self) -> bool:
        """Checked on up to six units."""
        return self._obeys_addition_rule

    def _max_clusters(self, n_units: int) -> int:
        native = self._fixed_native(n_units)

        def is_possible(k: int) -> bool:
            return self._log_prob_of([n_units - k + 1] + [1] * (k - 1), native) > -math.inf

        if not is_possible(1):
            raise PluginError(f"{self!r} must give a single cluster a positive probability")
        low, high = 1, n_units
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if is_possible(middle) else (low, middle - 1)
        return low

    def _untilted(self, n_units: int) -> Tilt:
        return Tilt(ClusterCount(1), self._own_domain(n_units), self, "vi")

    def _sample(self, size: int, domain: Domain, key: int) -> Integers:
        if self.consistent:
            return super()._sample(size, domain, key)
        return draw_tilted(self._untilted(domain.n_units), 0.0, size, key)

    def _expected_clusters(self, n_units: int) -> float:
        tilt = self._untilted(n_units)
        log_probs = tilt.require_exact("the expected number of clusters").by_clusters(
            tilt.native_base, 0.0
        )
        return float(np.exp(log_probs) @ np.arange(n_units + 1))


class PluginPrior(Unnormalized):
    def __init__(self, plugin: Any) -> None:
        self.plugin = plugin

    def __repr__(self) -> str:
        return title(self.plugin, "")

    def _log_density(self, labels: NativeLabels) -> float:
        return call_for_number(self.plugin, "log_density", labels.astype(np.int64), log=True)

    def _for(self, domain: Domain) -> PluginPrior:
        return (
            PluginPrior(self.plugin.for_units(domain.units))
            if hasattr(self.plugin, "for_units")
            else self
        )

    def _log_densities(self, rows: NativeLabels, domain: Domain) -> Floats:
        return np.array(list(map(self._for(domain)._log_density, rows)))

    def _bind(self, domain: Domain) -> BoundPrior:
        log_density = self._for(domain)._log_density

        def allowed(labels: Integers) -> Integers:
            for start in (labels, np.zeros_like(labels), np.arange(len(labels))):
                if log_density(Partition(start)._native()) > -math.inf:
                    return start
            raise ValueError(f"{self!r} rules out every usual starting partition; pass one as init")

        return BoundPrior(
            _core.Prior.callback(log_density),
            repair=lambda labels: np.array([allowed(row) for row in labels]),
        )


def as_eppf(value: Any, argument: str = "base") -> Eppf:
    component = resolve(value, ("eppf",), argument)
    return component if isinstance(component, Eppf) else PluginEppf(component)


def as_prior(value: Any, argument: str = "prior") -> Prior:
    """A built-in prior for a name, a spec or a plugin object, with `log_prob` and `sample`."""
    component = resolve(value, ("prior", "eppf"), argument)
    if isinstance(component, Prior):
        return component
    return PluginPrior(component) if conforms(component, "prior") else PluginEppf(component)
