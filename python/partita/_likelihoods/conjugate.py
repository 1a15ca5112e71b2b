"""What the conjugate families have in common."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from partita import _core
from partita._base.typing import Floats, NativeLabels
from partita._data import Observations
from partita._likelihoods.base import BoundLikelihood
from partita._likelihoods.capabilities import shared_names

MAX_LIGHT_STATISTICS = 16


class BoundConjugate(BoundLikelihood):
    """A likelihood whose clusters Rust describes by statistics that add up over units."""

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        """For any rows of these columns; units from `n_fitted` on are only predicted."""
        raise NotImplementedError

    @cached_property
    def _families(self) -> list[_core.Family]:
        return [self.family_for(layer, layer.n_units) for layer in self.layers]

    @property
    def n_parameters(self) -> int:
        return self._families[0].n_parameters

    @property
    def _is_light(self) -> bool:
        counts = (family.n_fixed_statistics for family in self._families)
        return all(np.diff(layer.starts).max() <= 1 for layer in self.layers) and all(
            count is not None and count <= MAX_LIGHT_STATISTICS for count in counts
        )

    @property
    def features(self) -> frozenset[str]:
        found = {
            "marginal": True,
            "light_units": self._is_light,
            "blocks": all(family.has_blocks for family in self._families),
            "predictive_form": all(family.has_predictive_form for family in self._families),
        }
        return frozenset(name for name, has in found.items() if has)

    def native(self, threads: int) -> _core.Likelihood:
        return _core.Likelihood.sequence([family.likelihood for family in self._families])

    def native_at(self, time: int) -> _core.Likelihood:
        return self._families[time].likelihood

    @property
    def has_exact_marginals(self) -> bool:
        """Whether `log_marginals` leaves nothing to be sampled."""
        is_complete = all(family.n_fixed_statistics is not None for family in self._families)
        return is_complete and not shared_names(self)

    def log_marginals(self, partitions: NativeLabels) -> Floats:
        """Each partition's log marginal likelihood at the first time, up to a constant."""
        return np.array(self._families[0].log_marginals(partitions))
