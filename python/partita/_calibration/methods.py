"""The ways to learn the distribution of the distance, behind one interface."""

from __future__ import annotations

import math
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from partita import _core
from partita._base.checks import stream_key, thread_count
from partita._base.errors import ConvergenceWarning, warn
from partita._base.memory import require_memory
from partita._base.typing import Floats, Integers
from partita._priors.normalizer.spectrum import ROUNDING, Spectrum, log_sum, tilted
from partita._priors.normalizer.tilt import Tilt
from partita.lattice import _MAX_SEARCHED_LABELS


class Estimated:
    """A Monte Carlo spectrum, with independent replicates that show its error."""

    def __init__(self, spectrum: Spectrum, replicates: list[Spectrum]) -> None:
        self.spectrum, self.replicates = spectrum, replicates

    def cdf(self, distance: float, psi: float) -> float:
        return self.spectrum.cdf(distance, psi)

    def log_normalizer(self, psi: float) -> float:
        return self.spectrum.log_normalizer(psi)

    def n_clusters(self, psi: float) -> Floats:
        assert self.spectrum.n_clusters is not None
        return np.bincount(self.spectrum.n_clusters, self.spectrum.probabilities(psi)).astype(
            np.float64
        )


class Exact:
    """The exact normaliser, and the exact distances up to as far as they can be listed.

    Beyond that, independent exact draws at several ψ stand in for the list.
    """

    def __init__(self, tilt: Tilt, method: str, key: int, draws: int) -> None:
        self._sum = tilt.exact_by(method)
        self._base = tilt.native_base
        self._key = key
        self._draws = draws
        self.log_normalizer = cache(lambda psi: self._sum.log_normalizer(self._base, psi))
        self._listed: tuple[float, Spectrum] | None = None
        self._unlistable = math.inf if method == "recursion" else math.nan

    def listed(self, limit: float) -> Spectrum | None:
        if self._listed is not None and limit <= self._listed[0]:
            return self._listed[1]
        if math.isfinite(self._unlistable) and limit >= self._unlistable:
            return None
        if (found := self._sum.spectrum(self._base, limit + ROUNDING)) is None:
            self._unlistable = min(limit, 1e300)
            return None
        self._listed = limit, Spectrum(*found)
        return self._listed[1]

    def cdf(self, distance: float, psi: float) -> float:
        if (near := self.listed(distance)) is None or self.log_normalizer(psi) == -math.inf:
            return self.spectrum.cdf(distance, psi)
        inside = near.distances <= distance + ROUNDING
        return min(
            math.exp(
                log_sum(tilted(near.log_masses, near.distances, psi)[inside])
                - self.log_normalizer(psi)
            ),
            1.0,
        )

    def n_clusters(self, psi: float) -> Floats:
        log_masses = np.array(self._sum.by_clusters(self._base, psi))
        return np.asarray(np.exp(log_masses - log_sum(log_masses)))

    def _sampled(self, psi: float, size: int, *path: int) -> Floats:
        return self._sum.sample(self._base, psi, size, False, stream_key(self._key, *path))[0]

    @cached_property
    def _ladder(self) -> tuple[Floats, Floats]:
        """Values of ψ whose distributions overlap, with draws at each."""
        mean = cache(lambda psi: self._sampled(psi, 200).mean())
        psis = [0.0, 1.0]
        while psis[-1] * (mean(psis[-1]) - mean(1e9)) > 0.05 or mean(psis[-1]) > mean(
            1e9
        ) + 0.01 * mean(0.0):
            psis.append(2 * psis[-1])
        while wide := [(a + b) / 2 for a, b in pairwise(psis) if (b - a) * (mean(a) - mean(b)) > 2]:
            psis = sorted(psis + wide)
        return np.array(psis), np.array(
            [self._sampled(psi, self._draws, rung) for rung, psi in enumerate(psis)]
        )

    def _pool(self, distances: Floats) -> Spectrum:
        psis = self._ladder[0]
        return Spectrum.from_ladder(
            psis, np.array([self.log_normalizer(psi) for psi in psis]), distances
        )

    @cached_property
    def spectrum(self) -> Spectrum:
        return self.listed(math.inf) or self._pool(self._ladder[1])

    @property
    def replicates(self) -> list[Spectrum]:
        """Those behind `cdf`, if it has had to use draws."""
        return (
            [self._pool(part) for part in np.array_split(self._ladder[1], 4, axis=1)]
            if "_ladder" in vars(self)
            else []
        )


def search_and_sample(
    tilt: Tilt, steps: int, draws: int, key: int, threads: int | None
) -> Estimated:
    """Algorithm 4 of Paganin's thesis: exact counts near the centre and uniform draws beyond."""
    if not tilt.is_whole:
        raise ValueError("method='local_search' needs a center that labels every unit")
    n_units, threads = tilt.domain.n_units, thread_count(threads)

    def measure(labels: Integers) -> tuple[Floats, Floats, Integers]:
        rows = labels.reshape(-1, n_units).astype(np.uint32)
        return *tilt.native.evaluate(tilt.native_base, rows), rows.max(axis=1) + 1

    require_memory(draws * (12.0 * n_units + 100), "the uniform draws", "Lower draws.")
    shells = _core.local_search(
        tilt.groups.native, steps, _MAX_SEARCHED_LABELS / (n_units + 10), threads
    )
    radius = measure(shells[-1])[0].min() + ROUNDING if len(shells) > steps else math.inf
    near = measure(np.concatenate(shells))
    near = tuple(part[near[0] <= radius] for part in near)  # type: ignore[assignment]
    far = measure(_core.Eppf.named("uniform").sample(draws, n_units, key, threads))
    log_bell = -_core.Eppf.named("uniform").log_v(n_units, 1)
    log_beyond = log_bell + math.log(max(-math.expm1(math.log(len(near[0])) - log_bell), 1e-300))

    def combine(rows: Integers) -> Spectrum:
        rows = rows[far[0][rows] > radius]
        log_masses = far[1][rows] + log_beyond - math.log(max(len(rows), 1))
        return Spectrum(
            np.append(near[0], far[0][rows]),
            np.append(near[1], log_masses),
            np.append(near[2], far[2][rows]),
        )

    if radius < math.inf and (gap := far[0][far[0] > radius].min(initial=radius)) > 2 * radius:
        warn(
            f"the local search is complete to a distance of {radius:.3g} and the nearest uniform "
            "draw "
            f"is at {gap:.3g}, so the mass between is missed and psi is unreliable; "
            "use method='auto'",
            ConvergenceWarning,
        )
    return Estimated(
        combine(np.arange(draws)), [combine(rows) for rows in np.array_split(np.arange(draws), 4)]
    )
