"""The rival priors near a guess, which seat the units in turn."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from partita import _core
from partita._base.checks import listing, number, stream_key, thread_count
from partita._base.errors import EstimateWarning, warn
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers, PartitionLike
from partita._components.base import resolve
from partita._data import Domain
from partita._data.alignment import Center, Groups, require_within, spread, without_marks
from partita._priors.base import BoundPrior, Prior
from partita._priors.eppfs import DirichletProcess, require_consistent
from partita._priors.guesses import domain_for
from partita._priors.plugins.whole import as_eppf

_MAX_LISTED_UNITS = 8
_RANDOM_ORDERS = 10_000


def average_of_logs(log_values: Floats, what: str) -> float:
    """The log of a Monte Carlo mean, with a warning that gives its standard error."""
    if (top := log_values.max()) == -math.inf:
        return -math.inf
    scaled = np.exp(log_values - top)
    error = scaled.std() / scaled.mean() / math.sqrt(len(scaled))
    warn(
        f"log_prob is a Monte Carlo average over {what}, with a standard error of {error:.2g}"
        + ("; a few terms dominate it, so it may be far too low" if error > 0.3 else ""),
        EstimateWarning,
    )
    return float(top + math.log(scaled.mean()))


_NO_GAPS = "This prior needs a label for every unit; Informed and Centered do not."


class _Sequential(Prior):
    center: PartitionLike

    def _own_domain(self, n_units: int | None) -> Domain:
        return Center(self.center).domain(n_units)

    def _groups(self, domain: Domain) -> Groups:
        groups = Center(self.center).over(domain)
        if (unlabelled := groups.codes < 0).any():
            raise ValueError(
                f"{type(self).__name__} needs a label for every unit, but center has none for "
                f"{listing(domain.units[unlabelled])}; Centered and Informed allow that"
            )
        return groups


@dataclass(frozen=True, repr=False, eq=False)
class LocationScale(_Sequential):
    """Smith and Allenby's distribution; a small `scale` (ν) keeps partitions near `center`.

    It depends on the order in which units arrive, which is the order of `center`.
    """

    center: PartitionLike
    scale: float

    def __post_init__(self) -> None:
        without_marks(self.center, None, _NO_GAPS)
        number("scale", self.scale, at_least=1e-100, at_most=1e100)

    def _arguments(self, groups: Groups) -> dict[str, Any]:
        order = np.argsort(groups.places).astype(np.uint32)
        return {"groups": groups.native, "order": order, "scale": self.scale}

    def _native(self, domain: Domain) -> _core.LocationScale:
        return _core.LocationScale(domain.n_units, **self._arguments(self._groups(domain)))

    def _log_prob(self, partition: Partition, normalized: bool) -> float:
        return self._native(domain_for(self.center, partition)).log_prob(partition._native())

    def _sample(self, size: int, domain: Domain, key: int) -> Integers:
        return self._native(domain).sample(size, key, thread_count())

    def _bind(self, domain: Domain) -> BoundPrior:
        groups = self._groups(domain)
        native = _core.Prior.named("location_scale", domain.n_units, **self._arguments(groups))
        return BoundPrior(native, center=groups)


@dataclass(frozen=True, repr=False, eq=False)
class Shrinkage(_Sequential):
    """Dahl, Warr and Jensen's distribution, with a uniform prior on the order of arrival.

    `shrinkage` (ω) pulls towards `center`: a number, or one per unit or centre cluster. A larger
    `grit` favours more and smaller clusters.
    """

    center: PartitionLike
    shrinkage: Any
    grit: float = 0.0
    base: Any = field(default_factory=DirichletProcess)

    def __post_init__(self) -> None:
        number("grit", self.grit, at_least=-1e6, at_most=1e6)
        object.__setattr__(self, "base", resolve(self.base, ("eppf",), "base"))
        require_consistent(as_eppf(self.base), "Shrinkage")
        without_marks(self.center, None, _NO_GAPS)
        if np.isscalar(self.shrinkage):
            number("shrinkage", self.shrinkage, at_least=0, at_most=1e6)

    def _arguments(self, domain: Domain, groups: Groups) -> dict[str, Any]:
        values = spread(self.shrinkage, domain, groups, "shrinkage", ("unit", "cluster"))
        return {
            "groups": groups.native,
            "shrinkage": require_within(values, "shrinkage", 0, 1e6, domain)[0],
            "grit": self.grit,
            "base": as_eppf(self.base)._native(domain.n_units),
            "n_times": domain.n_times,
        }

    def _native(self, domain: Domain) -> _core.Shrinkage:
        return _core.Shrinkage(domain.n_units, **self._arguments(domain, self._groups(domain)))

    def _log_prob(self, partition: Partition, normalized: bool) -> float:
        domain, n = domain_for(self.center, partition), len(partition)
        is_exact = n <= _MAX_LISTED_UNITS and not as_eppf(self.base)._random()
        if is_exact:
            orders = np.array(list(itertools.permutations(range(n))), np.uint32)
        else:
            orders = np.random.default_rng(0).permuted(
                np.tile(np.arange(n, dtype=np.uint32), (_RANDOM_ORDERS, 1)), axis=1
            )
        log_probs = np.array(
            self._native(domain).log_probs(partition._native(), orders, stream_key(0))
        )
        if is_exact:
            return float(np.logaddexp.reduce(log_probs) - math.log(len(orders)))
        return average_of_logs(log_probs, f"{_RANDOM_ORDERS:,} orders of arrival")

    def _sample(self, size: int, domain: Domain, key: int) -> Integers:
        return self._native(domain).sample(size, key, thread_count())

    def _bind(self, domain: Domain) -> BoundPrior:
        groups = self._groups(domain)
        repair = as_eppf(self.base)._repair(domain.n_units)
        native = _core.Prior.named("shrinkage", domain.n_units, **self._arguments(domain, groups))
        return BoundPrior(native, center=groups, repair=repair)
