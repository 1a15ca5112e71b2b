"""Plugin likelihoods, in NumPy or compiled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from partita._components.base import resolve
from partita._components.returns import title
from partita._data import Observations
from partita._likelihoods.adapters.compiled import BoundCompiled
from partita._likelihoods.adapters.rows import column_sources
from partita._likelihoods.adapters.summed import BoundSummed
from partita._likelihoods.adapters.vectorized import BoundVectorized
from partita._likelihoods.base import BoundLikelihood, Likelihood


class PluginLikelihood(Likelihood):
    _takes_x = None

    def __init__(self, plugin: Any) -> None:
        self.plugin = plugin

    def __repr__(self) -> str:
        return title(self.plugin, "")

    def _has(self, method: str) -> bool:
        """Without running a property, which may compile the function."""
        return method in dir(self.plugin) or hasattr(self.plugin, method)

    @property
    def _conjugate(self) -> bool:  # type: ignore[override]
        is_summed = self._has("statistics") and self._has("log_marginal")
        return is_summed and not self._has("prior_transform")

    def _columns(self) -> list[tuple[str, Any]]:
        sources = column_sources(self.plugin).items()
        return [(name, [source]) for name, source in sources if isinstance(source, str)]

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        if self._has("prior_transform"):
            return BoundCompiled(self.plugin, layers)
        return (BoundSummed if self._conjugate else BoundVectorized)(self.plugin, layers)


def as_likelihood(value: Any, argument: str = "likelihood") -> Likelihood:
    component = resolve(value, ("likelihood",), argument)
    return component if isinstance(component, Likelihood) else PluginLikelihood(component)
