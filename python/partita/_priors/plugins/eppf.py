"""Plugin EPPFs, which may have hyperpriors, rule sizes out, or lack their normaliser."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from partita import _core
from partita._base.checks import listing, stream_key, thread_count
from partita._base.errors import PluginError
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers
from partita._components.fields import Hyperprior, RandomFields
from partita._components.hyperpriors import log_expectation
from partita._components.returns import call_for_number, title
from partita._data import Domain
from partita._priors.eppfs import Eppf
from partita._priors.guesses import ClusterCount
from partita._priors.normalizer.tempering import draw_tilted
from partita._priors.normalizer.tilt import Tilt
from partita._priors.plugins import eppf_sums
from partita._priors.plugins.allowed import repairing

#: Numbers of clusters up to this are each tried for a gap in what V allows.
_MOST_TRIED = 64


class _Family:
    """What Rust asks of a product form with random fields; see `EppfFamily` there."""

    def __init__(self, fields: RandomFields) -> None:
        def versions(points: tuple[float, ...]) -> list[Any]:
            return [fields.at(point) for point in np.reshape(points, (-1, len(fields))).tolist()]

        self._versions = functools.lru_cache(256)(versions)

    def log_v(self, points: list[float], n: int, k: int, lenient: bool) -> Floats:
        def ask() -> list[float]:
            versions = self._versions(tuple(points))
            if lenient:
                return [own.log_v(n, k) for own in versions]
            return [call_for_number(own, "log_v", n, k, log=True) for own in versions]

        return _or_nan(ask, len(points)) if lenient else np.array(ask())

    def log_cohesions(self, point: list[float], first: int, last: int, lenient: bool) -> Floats:
        def ask() -> list[float]:
            (own,), sizes = self._versions(tuple(point)), range(first, last + 1)
            if lenient:
                return list(map(own.log_cohesion, sizes))
            return [call_for_number(own, "log_cohesion", size, log=True) for size in sizes]

        return _or_nan(ask, last - first + 1) if lenient else np.array(ask())


def _or_nan(ask: Callable[[], list[float]], length: int) -> Floats:
    try:
        with np.errstate(all="ignore"):
            return np.array(ask(), np.float64).ravel()
    # The error comes again, and is raised, if a chain ever needs that value.
    except Exception:
        return np.full(length, np.nan)


class PluginEppf(Eppf):
    def __init__(self, plugin: Any) -> None:
        self.plugin = plugin

    def __repr__(self) -> str:
        return title(self.plugin, "")

    @cached_property
    def _fields(self) -> RandomFields:
        return RandomFields(self.plugin)

    @cached_property
    def _plain(self) -> Any:
        return self._fields.at(self._fields.means)

    @cached_property
    def _known(self) -> dict[Any, Any]:
        """Natives, totals and integrals, which callers ask for again and again."""
        return {}

    def _random(self) -> dict[str, Hyperprior]:
        return self._fields.priors

    def _at(self, values: Sequence[float] | Floats) -> Self:
        fixed = type(self)(self._fields.at(values))
        vars(fixed)["_is_consistent"] = self._is_consistent
        return fixed

    def _versions(self) -> list[Any]:
        return [self._plain, *map(self._fields.at, self._fields.probes())]

    @cached_property
    def _is_consistent(self) -> bool:
        return all(map(eppf_sums.obeys_addition_rule, self._versions()))

    @property
    def consistent(self) -> bool:
        """Checked on all partitions of up to six units, and on some of more."""
        return self._is_consistent

    def _fixed_native(self, n_units: int) -> _core.Eppf:
        plain = self._plain
        if not eppf_sums.is_product(plain):
            return _core.Eppf.general(partial(eppf_sums.log_weight, plain))
        return _core.Eppf.tabulated(
            eppf_sums.log_cohesions(plain, n_units + 2).tolist(),
            partial(call_for_number, plain, "log_v", log=True),
        )

    def _has_ratios(self, n_units: int) -> bool:
        """Whether a unit's weights are ratios of V and of cohesions. They are not if taking it out
        of a partition can leave one that is ruled out, as under a least size."""
        if not eppf_sums.is_product(plain := self._plain):
            return False
        counts = range(1, min(n_units, _MOST_TRIED) + 1)
        log_vs = [call_for_number(plain, "log_v", n_units, k, log=True) for k in counts]
        return all(
            allowed[0] and not (allowed[1:] & ~allowed[:-1]).any()
            for allowed in (
                np.isfinite(log_vs),
                np.isfinite(eppf_sums.log_cohesions(plain, n_units)),
            )
        )

    def _shaping(self, n_units: int) -> list[bool]:
        """Which fields the cohesion depends on."""
        sizes = {*range(1, min(n_units, 64) + 1), *np.geomspace(1, n_units, 24).round().astype(int)}

        def cohesions(values: Floats) -> list[float]:
            own = self._fields.at(values)
            return [call_for_number(own, "log_cohesion", int(size), log=True) for size in sizes]

        means, places = self._fields.means, np.arange(len(self._fields))
        usual, probes = cohesions(means), self._fields.probes()
        return [
            any(cohesions(np.where(places == place, probe, means)) != usual for probe in probes)
            for place in places
        ]

    def _build_native(self, n_units: int) -> _core.Eppf:
        fields, has_ratios = self._fields, self._has_ratios(n_units)
        if not fields:
            general = partial(eppf_sums.log_weight, self._plain)
            return self._fixed_native(n_units) if has_ratios else _core.Eppf.general(general)
        self._require_normalized(n_units)
        priors = [prior._native() for prior in fields.priors.values()]
        if has_ratios:
            native = _core.Eppf.varying(
                _Family(fields), priors, self._shaping(n_units), n_units + 2
            )
        else:
            at = functools.lru_cache(64)(fields.at)
            native = _core.Eppf.varying_general(
                lambda values, sizes: eppf_sums.log_weight(at(tuple(values)), sizes),
                fields.means.tolist(),
            )
        for index, (name, prior) in enumerate(zip(fields.priors, priors, strict=True)):
            native = native.with_hyperprior(name, index, prior)
        return native

    def _remembered(self, key: Any, work: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    def _native(self, n_units: int) -> _core.Eppf:
        return self._remembered(("native", n_units), partial(self._build_native, n_units))  # type: ignore[no-any-return]

    def _log_totals(self, n_units: int) -> list[float | None]:
        def work() -> list[float | None]:
            return [eppf_sums.log_total(own, n_units, self.consistent) for own in self._versions()]

        return self._remembered(("totals", n_units), work)  # type: ignore[no-any-return]

    def _require_normalized(self, n_units: int) -> None:
        """A normaliser that changes with a field is part of that field's posterior."""
        for total in self._log_totals(n_units):
            if total is None or abs(total) > 1e-4:
                found = "cannot be added up" if total is None else f"sum to e^{total:.4g}"
                raise PluginError(
                    f"{self!r} has a hyperprior for {listing(self._random())}, so it must be "
                    f"normalised, but its probabilities for {n_units} units {found}; "
                    "put the normaliser in, or give numbers"
                )

    def _log_prob(self, partition: Partition, normalized: bool) -> float:
        sizes, n_units = sorted(map(int, partition.sizes), reverse=True), len(partition)
        if self._fields:
            self._require_normalized(n_units)

            def at(points: Floats) -> Floats:
                return np.array([eppf_sums.log_weight(self._fields.at(p), sizes) for p in points])

            integrate = partial(log_expectation, list(self._random().values()), at)
            return float(self._remembered(tuple(sizes), integrate))
        log_weight = eppf_sums.log_weight(self._plain, sizes)
        if not normalized:
            return log_weight
        if (total := self._log_totals(n_units)[0]) is None:
            raise ValueError(
                f"{self!r} is not normalised, and the sum over the partitions of {n_units} units "
                "is out of reach; pass normalized=False"
            )
        if total == -math.inf:
            raise PluginError(f"{self!r} rules out every partition of {n_units} units")
        return log_weight - total

    def _max_clusters(self, n_units: int) -> int:
        def is_possible(k: int) -> bool:
            if eppf_sums.is_product(plain := self._plain):
                return call_for_number(plain, "log_v", n_units, k, log=True) > -math.inf
            equal = np.bincount(np.arange(n_units) % k).tolist()
            shapes = [n_units - k + 1] + [1] * (k - 1), equal
            return any(eppf_sums.log_weight(plain, sizes) > -math.inf for sizes in shapes)

        if not is_possible(1):
            return next(filter(is_possible, range(n_units, 0, -1)), n_units)
        low, high = 1, n_units
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if is_possible(middle) else (low, middle - 1)
        return low

    def _repair(self, n_units: int) -> Callable[[Integers], Integers]:
        def allows(labels: Integers) -> bool:
            return eppf_sums.log_weight(self._plain, np.bincount(labels).tolist()) > -math.inf

        fewer, repair = super()._repair(n_units), repairing(allows, self)

        def kept_or_repaired(labels: Integers) -> Integers:
            is_allowed = allows(np.unique(labels, return_inverse=True)[1])
            return labels if is_allowed else repair(fewer(labels))

        return lambda rows: np.apply_along_axis(kept_or_repaired, -1, rows)

    def _untilted(self, n_units: int) -> Tilt:
        return Tilt(ClusterCount(1), self._own_domain(n_units), self, "vi")

    def _sample(self, size: int, domain: Domain, key: int) -> Integers:
        if self._fields:
            self._require_normalized(domain.n_units)
            rng = np.random.default_rng(key)
            fixed = (self._at(self._fields.draw(rng)) for _ in range(size))
            return np.array([own._sample(1, domain, stream_key(rng)) for own in fixed], np.uint32)
        if self.consistent:
            threads = 1 if size == 1 else thread_count()
            return self._fixed_native(domain.n_units).sample(size, domain.n_units, key, threads)
        return draw_tilted(self._untilted(domain.n_units), 0.0, size, key)

    def _expected_clusters(self, n_units: int) -> float:
        if (log_probs := eppf_sums.by_clusters(self._plain, n_units)) is None:
            tilt = self._untilted(n_units)
            exact = tilt.require_exact("the expected number of clusters")
            log_probs = np.array(exact.by_clusters(tilt.native_base, 0.0))
        return float(np.exp(log_probs - np.logaddexp.reduce(log_probs)) @ np.arange(n_units + 1))
