"""What every prior offers, to users and to `Model`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import integer, stream_key
from partita._base.memory import require_memory
from partita._base.partition import Partition, as_partition
from partita._base.typing import Floats, Integers, NativeLabels, PartitionLike, Seed
from partita._base.variables import Variable
from partita._components.base import Component
from partita._data import Domain
from partita._data.alignment import Groups
from partita._likelihoods.base import BoundLikelihood, Likelihood, Part
from partita._likelihoods.conjugate import BoundConjugate


def scalar_draws(columns: Mapping[str, Floats]) -> dict[str, Variable]:
    return {name: Variable((), values[:, 0]) for name, values in columns.items()}


@dataclass(frozen=True)
class CovariateFactor:
    """One covariate model, with its columns by time and unit."""

    model: Likelihood
    bound: BoundLikelihood
    frames: list[pd.DataFrame]
    #: For a model that is not conjugate, which is recorded as a response's is.
    part: Part | None = None

    @property
    def conjugate(self) -> BoundConjugate:
        if not isinstance(self.bound, BoundConjugate):
            raise ValueError(
                f"the covariate model {self.model!r} is not conjugate, so the prior's density has "
                "no closed form; fits and sample() do not need it"
            )
        return self.bound

    def native(self) -> _core.Likelihood:
        return self.bound.native(1)


@dataclass(frozen=True)
class BoundPrior:
    """A prior over known units and times."""

    native: _core.Prior
    #: The EPPF that seats a new unit, if there is one.
    base: _core.Eppf | None = None
    center: Groups | None = None
    #: Turns labels by time and unit into ones that the prior allows.
    repair: Callable[[Integers], Integers] = lambda labels: labels
    #: Names the recorded columns, each of which has a row per draw.
    decode: Callable[[Mapping[str, Floats]], dict[str, Variable]] = scalar_draws
    bytes_per_draw: int = 0
    #: What the catalogue of moves should know of it on these data.
    features: frozenset[str] = frozenset()
    #: The conjugate ones come first.
    covariates: list[CovariateFactor] = field(default_factory=list)
    #: Draws a start of many small clusters of neighbours, if there is a graph.
    patches: Callable[[np.random.Generator], Integers] | None = None
    #: The `Guidance` of a `Guided` prior.
    guidance: Any = None
    coords: Mapping[str, pd.Index[Any]] = field(default_factory=dict)


class Prior(Component):
    """A probability distribution on partitions."""

    _kind = "prior"

    def log_prob(self, partition: PartitionLike, normalized: bool = True) -> float:
        """The log probability of `partition`, with any hyperparameters integrated out.

        With `normalized=False` a constant may be left out. Where the value has to be estimated
        there is a warning, and where it is out of reach an error.
        """
        return self._log_prob(as_partition(partition), normalized)

    def sample(self, size: int, n_units: int | None = None, seed: Seed = None) -> Integers:
        """Independent draws, one a row, with labels from 0 by first appearance.

        `n_units` may be left out where the prior has a centre, whose order the columns follow.
        """
        size, domain = self._sampling_plan(size, n_units)
        return (
            self._sample(size, domain, stream_key(seed))
            .astype(np.int64)
            .reshape(size, domain.n_units)
        )

    def _sampling_plan(
        self, size: int, n_units: int | None, n_times: int = 1
    ) -> tuple[int, Domain]:
        size = integer("size", size)
        n_units = (
            None if n_units is None else integer("n_units", n_units, at_least=1, at_most=10**8)
        )
        require_memory(12.0 * size * (n_units or 1) * n_times, "the draws", "Draw fewer at a time.")
        domain = self._own_domain(n_units)
        require_memory(12.0 * size * domain.n_units * n_times, "the draws", "Draw fewer at a time.")
        return size, domain

    def _own_domain(self, n_units: int | None) -> Domain:
        if n_units is None:
            raise TypeError(f"n_units is needed: {type(self).__name__} has no units of its own")
        return Domain(pd.RangeIndex(n_units))

    def _log_prob(self, partition: Partition, normalized: bool) -> float:
        raise NotImplementedError

    def _log_densities(self, rows: NativeLabels, domain: Domain) -> Floats:
        """Of rows of canonical labels, up to a constant."""
        is_numbered = domain.table is None and isinstance(domain.units, pd.RangeIndex)
        names = None if is_numbered else domain.units
        partitions = (Partition._from_canonical(row, names) for row in rows)
        return np.array([self._log_prob(partition, False) for partition in partitions])

    def _sample(self, size: int, domain: Domain, key: int) -> Integers:
        raise NotImplementedError

    def _bind(self, domain: Domain) -> BoundPrior:
        raise NotImplementedError

    def _columns(self) -> list[tuple[str, Any]]:
        """The (argument, column names) that it reads from the data."""
        return []

    def _counts_gaps(self) -> bool:
        """Whether it matters to the prior how far apart the times are."""
        return False

    def _features(self) -> tuple[str, ...]:
        """What the catalogue of moves should know of it, whatever the data."""
        return ()
