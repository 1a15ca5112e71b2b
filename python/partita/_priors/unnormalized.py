"""Priors known only up to a constant: exact for few units, and by Markov chain for more."""

from __future__ import annotations

import numpy as np

from partita import _core
from partita._base.checks import stream_key
from partita._base.errors import EstimateWarning, warn
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers, NativeLabels
from partita._data import Domain
from partita._priors.base import Prior

MAX_LISTED_UNITS = 9
_WARMUP, _THIN = 500, 10


def all_partitions(n_units: int) -> NativeLabels:
    return np.array(list(_core.Listing.partitions(n_units)))


class Unnormalized(Prior):
    def _log_densities(self, rows: NativeLabels, domain: Domain) -> Floats:
        raise NotImplementedError

    def _log_total(self, domain: Domain) -> float:
        """Remembered for the last units asked about, since callers loop over partitions."""
        units, total = vars(self).get("_total", (None, 0.0))
        if units is None or not units.equals(domain.units):
            total = float(
                np.logaddexp.reduce(self._log_densities(all_partitions(domain.n_units), domain))
            )
            vars(self)["_total"] = domain.units, total
        return float(total)

    def _domain_of(self, partition: Partition) -> Domain:
        return Domain(partition.units)

    def _log_prob(self, partition: Partition, normalized: bool) -> float:
        domain = self._domain_of(partition)
        log_density = float(self._log_densities(partition._native()[None], domain)[0])
        if not normalized:
            return log_density
        if domain.n_units > MAX_LISTED_UNITS:
            raise ValueError(
                f"the normaliser of {self!r} is a sum over all partitions, out of reach for more "
                f"than {MAX_LISTED_UNITS} units; pass normalized=False"
            )
        return log_density - self._log_total(domain)

    def _can_list(self, domain: Domain) -> bool:
        return domain.n_units <= MAX_LISTED_UNITS

    def _sample(self, size: int, domain: Domain, key: int) -> Integers:
        if self._can_list(domain):
            rows = all_partitions(domain.n_units)
            weights = np.exp(self._log_densities(rows, domain) - self._log_total(domain))
            return np.random.default_rng(key).choice(rows, size, p=weights / weights.sum())
        warn(
            f"exact draws from {self!r} are out of reach for these {domain.n_units} units; "
            f"these are every {_THIN}th state of a Markov chain",
            EstimateWarning,
        )
        bound = self._bind(domain)
        start = Partition(bound.repair(np.zeros((1, domain.n_units), int))[0])._native()[None]
        likelihood = _core.Likelihood.product([factor.native() for factor in bound.covariates], 1)
        sampler = _core.Sampler(
            bound.native, likelihood, _core.Mix.plain(), [(stream_key(key), start, None)], 1
        )
        for _ in range(_WARMUP // _THIN + size):
            sampler.advance(_THIN, _WARMUP, _THIN)
        return sampler.take()[0][0]
