"""The centered partition process of Paganin, Herring, Olshan and Dunson."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from partita import _core
from partita._base.checks import stream_key
from partita._base.errors import EstimateWarning, warn
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers, NativeLabels, PartitionLike
from partita._components.base import resolve
from partita._components.hyperpriors import Gamma, log_expectation, mean_of, number_or
from partita._data import Domain
from partita._data.alignment import without_marks
from partita._distances import as_distance
from partita._priors.base import BoundPrior, Prior
from partita._priors.eppfs import DirichletProcess, Uniform
from partita._priors.guesses import SizesGuess, domain_for, own_domain
from partita._priors.normalizer.curve import estimated_curve
from partita._priors.normalizer.tempering import Ladder, draw_at_each, draw_tilted
from partita._priors.normalizer.tilt import Tilt
from partita._priors.plugins.cohesion import ProductPartition, is_product_partition
from partita._priors.plugins.whole import as_eppf
from partita._priors.unnormalized import Unnormalized


def _resolve_base(base: Any) -> Any:
    with suppress(TypeError):
        if is_product_partition(found := resolve(base, ("eppf", "prior"), "base")):
            return found
    return resolve(base, ("eppf",), "base")


@dataclass(frozen=True, repr=False, eq=False)
class Centered(Prior):
    """A prior under which a partition is less likely the farther it lies from your guess.

    The probability of c is proportional to base(c) × exp(−ψ × distance(center, c)).

    Parameters
    ----------
    center : partition
        The guess. It may leave units out or label them None or NaN: the distance is then taken over
        the others. It may also be a `ClusterCount` or `ClusterSizes`, which bring their own
        distance.
    psi : float or Gamma
        From 0, which ignores the guess, to `inf`, which fixes it. `calibrate` finds a value.
    base : prior, default DirichletProcess()
        An exchangeable prior, or a plugin with `log_cohesion(members)`.
    distance : str or distance
        How two partitions are compared.
    unlabelled : optional
        A label, such as -1, or a list of labels that mean that a unit has none.

    Examples
    --------
    >>> import partita
    >>> prior = partita.Centered([0, 0, 1, 1], psi=5)
    >>> bool(prior.log_prob([0, 0, 1, 1]) > prior.log_prob([0, 1, 0, 1]))
    True
    """

    center: PartitionLike
    psi: float | Gamma
    base: Any = field(default_factory=DirichletProcess)
    distance: Any = "vi"
    unlabelled: Any = None
    _later = ("unlabelled",)

    def __post_init__(self) -> None:
        number_or(Gamma, "psi", self.psi, at_least=0, infinite=True)
        object.__setattr__(self, "base", _resolve_base(self.base))
        if isinstance(self.psi, Gamma) and self._cohesion is not None:
            raise ValueError(
                "psi must be a number when the base is a product partition prior, since a prior "
                "on it needs the normaliser; sweep_psi compares several"
            )
        if isinstance(self.psi, Gamma) and "psi" in as_eppf(self.base)._random():
            raise ValueError("psi and a field of the base named 'psi' cannot both have a prior")
        as_distance(self.distance)
        if not isinstance(self.center, SizesGuess):
            object.__setattr__(self, "center", without_marks(self.center, self.unlabelled))
        elif self._is_fixed:
            raise ValueError(
                "psi must be finite when centering on a number of clusters or on sizes"
            )

    @property
    def _is_fixed(self) -> bool:
        return not isinstance(self.psi, Gamma) and self.psi > 1e100

    @property
    def _cohesion(self) -> ProductPartition | None:
        """A product partition base. It multiplies the same prior with a uniform base."""
        return ProductPartition(self.base) if is_product_partition(self.base) else None

    @cached_property
    def _with_cohesion(self) -> _WithCohesion | None:
        if (cohesion := self._cohesion) is None:
            return None
        return _WithCohesion(replace(self, base=Uniform()), cohesion)

    def _tilt(self, domain: Domain) -> Tilt:
        """Remembered for the last units asked about, since its exact sum is costly to set up."""
        tilt: Tilt | None = vars(self).get("_last_tilt")
        if tilt is None or domain.table is not None or not tilt.domain.units.equals(domain.units):
            # At ψ = inf only the centre is left, whichever distance measures it.
            tilt = Tilt(
                self.center, domain, as_eppf(self.base), "vi" if self._is_fixed else self.distance
            )
            if domain.table is None:
                vars(self)["_last_tilt"] = tilt
        if self._is_fixed:
            tilt.require_possible_center()
        return tilt

    def _own_domain(self, n_units: int | None) -> Domain:
        return own_domain(self.center, n_units)

    def _hyperpriors(self, tilt: Tilt) -> list[Any]:
        return [*tilt.base._random().values(), *([self.psi] if isinstance(self.psi, Gamma) else [])]

    def _fixed_at(self, tilt: Tilt, values: Floats) -> tuple[_core.Eppf, float]:
        base = tilt.base._at(values[: len(tilt.base._random())])._native(tilt.domain.n_units)
        psi = float(values[-1]) if isinstance(self.psi, Gamma) else float(self.psi)
        return base, math.inf if self._is_fixed else psi

    def _log_prob(self, partition: Partition, normalized: bool) -> float:
        if self._with_cohesion is not None:
            return self._with_cohesion._log_prob(partition, normalized)
        tilt = self._tilt(domain_for(self.center, partition))
        hyperpriors = self._hyperpriors(tilt)
        row = partition._native()[None]
        if self.psi == 0:
            return tilt.base._log_prob(partition, normalized)

        curve = estimated_curve(tilt, vars(self)) if isinstance(self.psi, Gamma) else None

        def at(values: Floats) -> float:
            base, psi = self._fixed_at(tilt, values)
            (distance,), (log_base,) = tilt.native.evaluate(base, row)
            log_density = log_base - (psi * distance if distance else 0.0)
            if not (normalized or hyperpriors) or log_density == -math.inf:
                return float(log_density)
            if self._is_fixed and (tilt.base.consistent or tilt.is_whole):
                return float(log_density - tilt.log_center_mass(base))
            if curve is not None:
                return float(log_density - curve.log_normalizer(psi))
            if hyperpriors:
                return float(
                    log_density - tilt.require_exact("a hyperprior").log_normalizer(base, psi)
                )
            return float(log_density - self._log_normalizer(tilt, psi))

        return log_expectation(
            hyperpriors, lambda points: np.array([at(point) for point in points])
        )

    def _log_normalizer(self, tilt: Tilt, psi: float) -> float:
        if psi not in tilt.normalizers:
            tilt.normalizers[psi] = (
                (tilt.exact.log_normalizer(tilt.native_base, psi), 0.0)
                if tilt.exact is not None
                else Ladder(tilt, stream_key(0), top=psi).log_normalizer()
            )
        value, error = tilt.normalizers[psi]
        if tilt.exact is None:
            warn(
                f"the exact normaliser is out of reach ({tilt.obstacle}), so it was estimated by "
                f"tempering, with a standard error of {error:.2g} in the log",
                EstimateWarning,
            )
        return value

    def _sample(self, size: int, domain: Domain, key: int) -> Integers:
        if self._with_cohesion is not None:
            return self._with_cohesion._sample(size, domain, key)
        tilt = self._tilt(domain)
        if self.psi == 0 and tilt.base.consistent:
            return tilt.base._sample(size, domain, key)
        if self._is_fixed and tilt.is_whole:
            return np.tile(tilt.groups.codes, size)
        if self._is_fixed and tilt.base.consistent:
            everyone = _core.Stay.fixed(np.ones(domain.n_units))
            return _core.Informed(tilt.native_base, tilt.groups.native, True, everyone, 1).sample(
                size, key, 1
            )
        if not (hyperpriors := self._hyperpriors(tilt)):
            return draw_tilted(tilt, self._fixed_at(tilt, np.empty(0))[1], size, key)
        rng = np.random.default_rng(key)
        if tilt.exact is None and not tilt.base._random():
            psis = np.array([hyperpriors[0]._draw(rng) for _ in range(size)])
            return draw_at_each(tilt, psis, stream_key(rng))
        exact = tilt.require_exact("a hyperprior")
        points = (np.array([prior._draw(rng) for prior in hyperpriors]) for _ in range(size))
        return np.array(
            [
                exact.sample(*self._fixed_at(tilt, point), 1, True, stream_key(rng))[1]
                for point in points
            ],
            np.uint32,
        )

    def _bind(self, domain: Domain) -> BoundPrior:
        if self._with_cohesion is not None:
            return self._with_cohesion._bind(domain)
        tilt = self._tilt(domain)
        if self.psi == 0:
            prior = tilt.base._bind(domain).native
        elif isinstance(self.psi, Gamma) and (curve := estimated_curve(tilt, vars(self))):
            prior = curve.prior(tilt, self.psi)
        else:
            exact = (
                tilt.require_exact("a hyperprior under Centered")
                if self._hyperpriors(tilt)
                else None
            )
            psi_prior = self.psi._native() if isinstance(self.psi, Gamma) else None
            psi = math.inf if self._is_fixed else mean_of(self.psi)
            prior = _core.Prior.centered(tilt.native_base, tilt.native, psi, psi_prior, exact)
        return BoundPrior(
            prior,
            tilt.native_base,
            None if isinstance(self.center, SizesGuess) else tilt.groups,
            self._repair(tilt, tilt.base._repair(domain.n_units)),
            features=frozenset(prior.features() if tilt.is_linear else ()),
        )

    def _repair(
        self, tilt: Tilt, within_base: Callable[[Integers], Integers]
    ) -> Callable[[Integers], Integers]:
        codes, known = tilt.groups.codes, tilt.groups.codes >= 0

        def around_center(labels: Integers) -> Integers:
            for others in (labels, len(codes) + np.arange(len(codes)), 0):
                start = within_base(np.where(known, codes, others))
                if Partition(start[known]) == Partition(codes[known]):
                    return start
            raise ValueError("psi is infinite, but the base rules out the center")

        if not self._is_fixed:
            return within_base
        return lambda rows: np.apply_along_axis(around_center, -1, rows)

    def _features(self) -> tuple[str, ...]:
        return () if isinstance(self.center, SizesGuess) else ("center",)


@dataclass(frozen=True, repr=False, eq=False)
class _WithCohesion(Unnormalized):
    """A centered prior with a uniform base, times a product partition prior."""

    centered: Centered
    cohesion: ProductPartition

    def __repr__(self) -> str:
        return f"Centered with the base {self.cohesion!r}"

    def _domain_of(self, partition: Partition) -> Domain:
        return domain_for(self.centered.center, partition)

    def _log_densities(self, rows: NativeLabels, domain: Domain) -> Floats:
        tilt = self.centered._tilt(domain)
        base, psi = self.centered._fixed_at(tilt, np.empty(0))
        distances = tilt.native.evaluate(base, rows)[0]
        penalties = np.multiply(psi, distances, np.zeros(len(rows)), where=distances > 1e-12)
        return np.asarray(self.cohesion._log_densities(rows, domain) - penalties)

    def _bind(self, domain: Domain) -> BoundPrior:
        bound, tilt = self.centered._bind(domain), self.centered._tilt(domain)
        return BoundPrior(
            self.cohesion._times(bound.native, domain),
            center=bound.center,
            repair=self.centered._repair(tilt, self.cohesion._repair(domain)),
        )
