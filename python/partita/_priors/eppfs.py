"""Exchangeable partition probability functions."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from partita import _core
from partita._base.checks import integer, number, thread_count
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers, NativeLabels
from partita._components.hyperpriors import Beta, Gamma, Normal, log_expectation, mean_of, number_or
from partita._data import Domain
from partita._data.alignment import as_floats
from partita._priors.base import BoundPrior, Prior


class Eppf(Prior):
    """A prior that depends on the clusters' sizes alone."""

    _kind = "eppf"
    #: The arguments that may be random, in the order in which Rust numbers them.
    _parameters: ClassVar[tuple[str, ...]] = ()

    @property
    def consistent(self) -> bool:
        """Whether leaving a unit out gives the same prior on the others."""
        return True

    def expected_clusters(self, n_units: int) -> float:
        """The prior mean of the number of clusters among `n_units`."""
        n_units = integer("n_units", n_units, at_least=1, at_most=10**8)

        def log_means(points: Floats) -> Floats:
            return np.log([self._at(point)._expected_clusters(n_units) for point in points])

        return math.exp(log_expectation(list(self._random().values()), log_means))

    def _expected_clusters(self, n_units: int) -> float:
        raise NotImplementedError

    def _fixed_native(self, n_units: int) -> _core.Eppf:
        """With random parameters at their means."""
        raise NotImplementedError

    def _random(self) -> dict[str, Gamma | Beta | Normal]:
        values = {name: getattr(self, name) for name in self._parameters}
        return {name: value for name, value in values.items() if isinstance(value, Gamma | Beta)}

    def _at(self, values: Sequence[float] | Floats) -> Self:
        """A copy with the random parameters fixed at `values`, however extreme."""
        fixed = object.__new__(type(self))
        vars(fixed).update(vars(self), **dict(zip(self._random(), map(float, values), strict=True)))
        return fixed

    def _native(self, n_units: int) -> _core.Eppf:
        native = self._fixed_native(n_units)
        for name, prior in self._random().items():
            native = native.with_hyperprior(name, self._parameters.index(name), prior._native())
        return native

    def _max_clusters(self, n_units: int) -> int:
        return n_units

    def _repair(self, n_units: int) -> Callable[[Integers], Integers]:
        most = self._max_clusters(n_units)
        return lambda labels: labels % most

    def _log_prob(self, partition: Partition, normalized: bool) -> float:
        native = self._native(len(partition))
        sizes = np.array(partition.sizes, np.uint32)
        return log_expectation(
            list(self._random().values()), lambda points: native.log_prob(sizes, points)
        )

    def _log_densities(self, rows: NativeLabels, domain: Domain) -> Floats:
        """Each set of sizes is worked out once."""
        keys = [np.sort(np.bincount(row)).tobytes() for row in rows]
        distinct = dict(zip(keys, rows, strict=True))
        values = super()._log_densities(np.array(list(distinct.values())), domain)
        by_key = dict(zip(distinct, values, strict=True))
        return np.array([by_key[key] for key in keys])

    def _sample(self, size: int, domain: Domain, key: int) -> Integers:
        return self._native(domain.n_units).sample(size, domain.n_units, key, thread_count())

    def _bind(self, domain: Domain) -> BoundPrior:
        native = self._native(domain.n_units)
        prior = _core.Prior.named("exchangeable", domain.n_units, eppf=native)
        return BoundPrior(
            prior,
            native,
            repair=self._repair(domain.n_units),
            features=frozenset(prior.features()),
        )


class _ProductEppf(Eppf):
    """V(n, k) × the product of a cohesion over the clusters."""

    def _plain(self) -> _core.Eppf:
        if self._random():
            raise ValueError(f"{self!r} has a hyperprior, so it is a mixture of product forms")
        return self._fixed_native(1)

    def log_v(self, n: int, k: int) -> float:
        """The log of the factor for `n` units in `k` clusters."""
        n = integer("n", n, at_least=1)
        return self._plain().log_v(n, integer("k", k, at_least=1, at_most=n))

    def log_cohesion(self, size: int) -> float:
        """The log of the factor for one cluster."""
        return self._plain().log_cohesion(integer("size", size, at_least=1))


def _check_concentration(value: object) -> None:
    number_or(Gamma, "concentration", value, above=0, at_most=1e100)


def _pitman_yor_clusters(concentration: float, discount: float, n_units: int) -> float:
    """Solves E[K(n + 1)] = E[K(n)] + (concentration + discount E[K(n)]) / (concentration + n)."""
    rates = 1 / (concentration + np.arange(1.0, n_units))
    if abs(discount) < 1e-100:
        return float(1 + concentration * rates.sum())
    return float(
        1 + (concentration + discount) / discount * np.expm1(np.log1p(discount * rates).sum())
    )


@dataclass(frozen=True, repr=False)
class DirichletProcess(_ProductEppf):
    """A prior that knows nothing of the units, and leaves the number of clusters open.

    It is also called the Chinese restaurant process.

    Parameters
    ----------
    concentration : float or Gamma
        Larger values give more clusters. Papers call it α or M.

    Examples
    --------
    >>> import partita
    >>> round(float(partita.DirichletProcess(1.0).expected_clusters(100)), 1)
    5.2
    """

    concentration: float | Gamma = 1.0
    _parameters = ("concentration",)

    def __post_init__(self) -> None:
        _check_concentration(self.concentration)

    def _fixed_native(self, n_units: int) -> _core.Eppf:
        return _core.Eppf.named(
            "pitman_yor", concentration=mean_of(self.concentration), discount=0.0
        )

    def _expected_clusters(self, n_units: int) -> float:
        return _pitman_yor_clusters(mean_of(self.concentration), 0.0, n_units)


@dataclass(frozen=True, repr=False)
class PitmanYor(_ProductEppf):
    """The two-parameter process, whose cluster sizes have a heavier tail.

    Parameters
    ----------
    concentration : float or Gamma
        It must be above −`discount`.
    discount : float or Beta
        From 0 up to 1. Larger values give more small clusters.

    Examples
    --------
    >>> import partita
    >>> bool(partita.PitmanYor(1.0, 0.5).expected_clusters(100) > 15)
    True
    """

    concentration: float | Gamma
    discount: float | Beta
    _parameters = ("concentration", "discount")

    def __post_init__(self) -> None:
        number_or(Beta, "discount", self.discount, at_least=0, below=1)
        if isinstance(self.discount, Beta):
            number_or(
                Gamma,
                "concentration (with a prior on the discount)",
                self.concentration,
                at_least=0,
                at_most=1e100,
            )
        else:
            number_or(
                Gamma, "concentration", self.concentration, above=0 - self.discount, at_most=1e100
            )

    def _fixed_native(self, n_units: int) -> _core.Eppf:
        return _core.Eppf.named(
            "pitman_yor", concentration=mean_of(self.concentration), discount=mean_of(self.discount)
        )

    def _expected_clusters(self, n_units: int) -> float:
        return _pitman_yor_clusters(mean_of(self.concentration), mean_of(self.discount), n_units)


@dataclass(frozen=True, repr=False)
class SymmetricDirichlet(_ProductEppf):
    """A finite mixture, which has at most `components` clusters.

    Parameters
    ----------
    components : int
        Their number, κ.
    concentration : float or Gamma
        The weights are Dirichlet(γ/κ, …, γ/κ) for this γ.

    Examples
    --------
    >>> import partita
    >>> int(partita.SymmetricDirichlet(3).sample(50, n_units=20, seed=1).max())
    2
    """

    components: int
    concentration: float | Gamma = 1.0
    _parameters = ("concentration",)

    def __post_init__(self) -> None:
        integer("components", self.components, at_least=1)
        _check_concentration(self.concentration)

    def _fixed_native(self, n_units: int) -> _core.Eppf:
        return _core.Eppf.named(
            "symmetric_dirichlet",
            components=int(self.components),
            concentration=mean_of(self.concentration),
        )

    def _max_clusters(self, n_units: int) -> int:
        return min(int(self.components), n_units)

    def _expected_clusters(self, n_units: int) -> float:
        total = mean_of(self.concentration)
        return (
            _pitman_yor_clusters(total, -total / self.components, n_units)
            if self.components > 1
            else 1.0
        )


@dataclass(frozen=True, repr=False)
class MixtureOfFiniteMixtures(_ProductEppf):
    """Miller and Harrison's mixture with a random number of components.

    That number is 1 + Poisson(`rate`), or has the `probabilities` of 1, 2, … components.
    The weights are Dirichlet(γ, …, γ), for `concentration` γ.
    """

    rate: float = 1.0
    concentration: float | Gamma = 1.0
    probabilities: Sequence[float] | None = dataclasses.field(default=None, kw_only=True)
    _parameters = ("concentration",)

    def __post_init__(self) -> None:
        number("rate", self.rate, above=0, at_most=1e4)
        _check_concentration(self.concentration)
        if self.probabilities is not None:
            given = as_floats(self.probabilities, "probabilities")
            if given.ndim != 1 or not (given >= 0).all() or abs(given.sum() - 1) > 1e-6:
                raise ValueError(
                    "probabilities must list the chances of 1, 2, … components, and sum to 1"
                )

    def _component_probabilities(self) -> Floats:
        if self.probabilities is not None:
            given = np.trim_zeros(as_floats(self.probabilities, "probabilities"), "b")
            return np.asarray(given / given.sum())
        counts = np.arange(int(self.rate + 12 * math.sqrt(self.rate)) + 30)
        log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
        return np.asarray(np.exp(counts * math.log(self.rate) - self.rate - log_factorials))

    def _fixed_native(self, n_units: int) -> _core.Eppf:
        table = None if self.probabilities is None else self._component_probabilities().tolist()
        return _core.Eppf.named(
            "finite_mixtures",
            rate=self.rate,
            probabilities=table,
            concentration=mean_of(self.concentration),
        )

    def _max_clusters(self, n_units: int) -> int:
        return (
            n_units
            if self.probabilities is None
            else min(n_units, len(self._component_probabilities()))
        )

    def _expected_clusters(self, n_units: int) -> float:
        each = mean_of(self.concentration)
        return float(
            sum(
                chance * (_pitman_yor_clusters(each * count, -each, n_units) if count > 1 else 1)
                for count, chance in enumerate(self._component_probabilities(), 1)
                if chance > 1e-18
            )
        )


@dataclass(frozen=True, repr=False)
class Uniform(_ProductEppf):
    """Every partition equally likely, which favours many small clusters."""

    @property
    def consistent(self) -> bool:
        return False

    def _fixed_native(self, n_units: int) -> _core.Eppf:
        return _core.Eppf.named("uniform")

    def _expected_clusters(self, n_units: int) -> float:
        return math.exp(self.log_v(n_units, 1) - self.log_v(n_units + 1, 1)) - 1


def require_consistent(base: Eppf, user: str) -> None:
    if not base.consistent:
        raise ValueError(
            f"{user} needs a base that is consistent across sample sizes, since it seats some "
            f"units given the others, and {base!r} is not. Use Centered with this base."
        )


def require_room(base: Eppf, n_groups: int, n_units: int) -> None:
    if n_groups > (most := base._max_clusters(n_units)):
        raise ValueError(
            f"center has {n_groups} clusters, but the base {base!r} allows only {most}"
        )
