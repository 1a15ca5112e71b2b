"""Tempered chains on a ladder of ψ, where no exact sum reaches."""

from __future__ import annotations

import math

import numpy as np

from partita._base.checks import stream_key, thread_count
from partita._base.errors import EstimateWarning, warn
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers
from partita._priors.normalizer.spectrum import ROUNDING, Spectrum, bridge
from partita._priors.normalizer.tilt import Tilt

_REPLICATES = 4
_PILOT_SWEEPS, _MAX_PILOTS, _MAX_RUNGS = 24, 16, 400
#: The most that neighbouring rungs may differ, in symmetrised Kullback-Leibler divergence.
_MAX_DIVERGENCE = 1.5
#: Units × (clusters + overhead) × rungs × sweeps for each replicate, unless the user sets sweeps.
_WORK = 1.5e9


class Ladder:
    """Independent replicates of parallel tempering, half from the centre and half from one cluster.

    The ladder runs from 0 to `top`, or to where the centre has most of the mass.
    """

    def __init__(
        self, tilt: Tilt, key: int, *, top: float = math.inf, threads: int | None = None
    ) -> None:
        self._tilt = tilt
        self._rng = np.random.default_rng(key)
        self._threads = thread_count(threads)
        n_units = tilt.domain.n_units
        near = Partition(tilt.base._repair(n_units)(np.maximum(tilt.groups.codes, 0)))._native()
        starts = [
            near if replicate % 2 else np.zeros(n_units, np.uint32)
            for replicate in range(_REPLICATES)
        ]
        self.psis: Floats = np.unique([0.0, min(top, 1.0)])
        self._labels = np.repeat(np.array(starts)[:, None], len(self.psis), axis=1)
        self._climb(top, near)
        self._refine()

    def run(self, sweeps: int) -> tuple[Floats, Integers]:
        """Distances and numbers of clusters by replicate, rung and sweep."""
        replicates = [(stream_key(self._rng), labels) for labels in self._labels]
        results = self._tilt.native.temper(
            self._tilt.native_base, self.psis.tolist(), replicates, sweeps, self._threads
        )
        labels, distances, n_clusters = (
            np.array(part).reshape(_REPLICATES, len(self.psis), -1)
            for part in zip(*results, strict=True)
        )
        self._labels = labels
        self._mean_clusters = float(n_clusters.mean())
        return distances, n_clusters

    def _pilot(self) -> Floats:
        return self.run(_PILOT_SWEEPS)[0][:, :, _PILOT_SWEEPS // 2 :]

    def _climb(self, top: float, near: Integers) -> None:
        while self.psis[-1] < min(top, 1e12):
            highest = self._pilot()[:, -1]
            if (
                math.isinf(top)
                and (highest <= highest.min() + ROUNDING).mean() > 0.95
                and (highest.min() <= ROUNDING or self.psis[-1] > 1e7)
            ):
                return
            self.psis = np.append(self.psis, min(3 * self.psis[-1], top))
            added = self._labels[:, -1:].copy()
            added[1::2] = near
            self._labels = np.concatenate([self._labels, added], axis=1)

    def _refine(self) -> None:
        for _ in range(_MAX_PILOTS):
            means = self._pilot().mean(axis=(0, 2))
            wide = np.flatnonzero(np.diff(self.psis) * -np.diff(means) > _MAX_DIVERGENCE)
            if not len(wide) or len(self.psis) + len(wide) > _MAX_RUNGS:
                return
            between = np.where(
                np.arange(_REPLICATES)[:, None, None] % 2,
                self._labels[:, wide + 1],
                self._labels[:, wide],
            )
            self._labels = np.insert(self._labels, wide + 1, between, axis=1)
            self.psis = np.insert(self.psis, wide + 1, (self.psis[wide] + self.psis[wide + 1]) / 2)

    def spectra(
        self, sweeps: int | None = None, most: int = 4000
    ) -> tuple[Spectrum, list[Spectrum]]:
        """The estimate from all replicates together, and from each alone."""
        if sweeps is None:
            cost = (
                self._tilt.domain.n_units
                * (self._mean_clusters + 60)
                * len(self.psis)
                * self._tilt.evaluation_cost
            )
            sweeps = int(np.clip(_WORK / cost, 100, most))
        self.run(sweeps // 4 + 1)
        distances, n_clusters = self.run(sweeps)
        each = [Spectrum.from_ladder(self.psis, bridge(self.psis, d), d) for d in distances]
        together = np.concatenate(list(distances), axis=1)
        counts = np.concatenate(list(n_clusters), axis=1)
        return Spectrum.from_ladder(self.psis, bridge(self.psis, together), together, counts), each

    def log_normalizer(self) -> tuple[float, float]:
        """ln Z at the top of the ladder, and its standard error."""
        together, each = self.spectra(most=1000)
        estimates = [spectrum.log_normalizer(self.psis[-1]) for spectrum in each]
        return together.log_normalizer(self.psis[-1]), float(
            np.std(estimates, ddof=1) / math.sqrt(len(each))
        )

    def draw(self, size: int) -> Integers:
        """States of the top rung, five sweeps apart."""
        self.run(200)
        rows = [np.empty((0, self._tilt.domain.n_units), np.uint32)]
        for _ in range(math.ceil(size / _REPLICATES)):
            self.run(5)
            rows.append(self._labels[:, -1])
        return np.concatenate(rows)[:size]

    def draw_at(self, psis: Floats) -> Integers:
        """A state for each ψ, from a chain that starts at the nearest rung."""
        self.run(200)
        rows = np.empty((len(psis), self._tilt.domain.n_units), np.uint32)
        for place, psi in enumerate(psis.tolist()):
            rung, replicate = np.abs(self.psis - psi).argmin(), place % _REPLICATES
            if place and not place % (8 * _REPLICATES):
                self.run(2)
            start = (stream_key(self._rng), self._labels[replicate, rung : rung + 1])
            chain = self._tilt.native.temper(self._tilt.native_base, [psi], [start], 30, 1)
            rows[place] = chain[0][0]
        return rows


def _warn_of_chains(tilt: Tilt) -> None:
    warn(
        f"exact draws are out of reach ({tilt.obstacle}); these come from tempered Markov chains",
        EstimateWarning,
    )


def draw_at_each(tilt: Tilt, psis: Floats, key: int) -> Integers:
    """One draw for each ψ, where no sum over all partitions is within reach."""
    _warn_of_chains(tilt)
    return Ladder(tilt, key, top=float(psis.max(initial=1))).draw_at(psis)


def draw_tilted(tilt: Tilt, psi: float, size: int, key: int) -> Integers:
    """Exact draws where a sum over all partitions is within reach, and tempered ones elsewhere."""
    if tilt.exact is not None:
        return tilt.exact.sample(tilt.native_base, psi, size, True, key)[1]
    _warn_of_chains(tilt)
    return Ladder(tilt, key, top=psi).draw(size)
