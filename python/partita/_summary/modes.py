"""A few partitions that together stand for the posterior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import integer, stream_key, thread_count
from partita._base.display import Display, shorten
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers, Seed
from partita._distances import native_distance
from partita._summary.draws import Draws, as_draws

#: The medoids are sought among this many draws, or fewer where they are long.
_MOST_CANDIDATES, _FEWEST_CANDIDATES, _CANDIDATE_LABELS = 500, 100, 250_000
_MOST_REFINEMENTS = 5


@dataclass(frozen=True, eq=False)
class Mode:
    """`weight` is the share of the posterior that is nearer to `partition` than to the other
    modes, and `expected_loss` the mean VI of that share from it."""

    partition: Partition
    weight: float
    expected_loss: float


class Modes(Display, tuple[Mode, ...]):
    """`Mode`s, heaviest first."""

    @property
    def expected_loss(self) -> float:
        """The mean VI of a draw from its nearest mode."""
        return sum(mode.weight * mode.expected_loss for mode in self)

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        rows = [
            {
                "weight": mode.weight,
                "expected_loss": mode.expected_loss,
                "n_clusters": mode.partition.n_clusters,
                "sizes": shorten(sorted(mode.partition.sizes, reverse=True), 8),
            }
            for mode in self
        ]
        title = f"{len(self)} mode{'s' * (len(self) > 1)} of {len(self[0].partition):,} units"
        lines = [f"expected loss (vi) to the nearest {self.expected_loss:.4g}"]
        return title, lines, pd.DataFrame(rows).rename_axis("mode")


def _medoids(distances: Floats, weights: Floats, n: int) -> list[int]:
    """Kaufman and Rousseeuw's build and swap: add, then exchange, the row that helps most."""

    def best_beside(others: list[int]) -> tuple[int, float]:
        nearest = distances[others].min(axis=0, initial=np.inf)
        costs = np.minimum(distances, nearest) @ weights
        return int(costs.argmin()), float(costs.min())

    chosen: list[int] = []
    cost = np.inf
    for _ in range(min(n, len(weights))):
        medoid, cost = best_beside(chosen)
        chosen.append(medoid)
    is_improving = True
    while is_improving:
        is_improving = False
        for place in range(len(chosen)):
            medoid, lower = best_beside(chosen[:place] + chosen[place + 1 :])
            if lower < cost * (1 - 1e-9):
                chosen[place], cost, is_improving = medoid, lower, True
    return chosen


def _subsample(sample: Draws, rows: Integers, weights: Floats, threads: int) -> _core.Sample:
    labels = np.array([sample.native.row(row) for row in rows])
    return Draws(labels, weights, threads=threads).native


def modes(
    draws: Any, n: int = 3, *, weights: Any = None, seed: Seed = None, threads: int | None = None
) -> Modes:
    """At most `n` partitions such that a draw is, on average, as near as can be to one of them.

    They start as the k-medoids of the draws in VI. Each then becomes the VI estimate of the draws
    nearest to it, as in Balocchi and Wade's WASABI. Without a `seed` the result is the same every
    time.
    """
    n, threads = integer("n", n, at_least=1, at_most=100), thread_count(threads)
    sample, key = as_draws(draws, weights, threads), stream_key(0 if seed is None else seed)
    vi, probabilities = native_distance("vi", sample.n_units), sample.probabilities
    count = np.clip(_CANDIDATE_LABELS // sample.n_units, _FEWEST_CANDIDATES, _MOST_CANDIDATES)
    rows = np.flatnonzero(probabilities)
    shares = probabilities[rows]
    if len(rows) > count:
        places = (np.arange(count) + np.random.default_rng(key).random()) / count
        found = np.searchsorted(shares.cumsum() / shares.sum(), places).clip(max=len(rows) - 1)
        rows, counts = np.unique(rows[found], return_counts=True)
        shares = counts / count
    few = _subsample(sample, rows, shares, threads)
    candidates = [few.row(row) for row in range(len(rows))]
    between = np.array([few.distances(labels, vi) for labels in candidates])
    centers = [candidates[row] for row in _medoids(between, shares, n)]

    for _ in range(_MOST_REFINEMENTS):
        distances = np.array([few.distances(center, vi) for center in centers])
        nearest, has_moved = distances.argmin(axis=0), False
        for index in np.unique(nearest):
            own = nearest == index
            group = _subsample(sample, rows[own], shares[own], threads)
            labels, loss = group.estimate(vi, sample.n_units, 4, key, False)
            if loss < np.average(distances[index, own], weights=shares[own]) - 1e-9:
                centers[index], has_moved = labels, True
        if not has_moved:
            break

    distances = np.array([sample.native.distances(center, vi) for center in centers])
    nearest = distances.argmin(axis=0)
    masses = np.bincount(nearest, probabilities)
    losses = np.bincount(nearest, probabilities * distances.min(axis=0))
    return Modes(
        Mode(sample.partition(centers[i]), float(masses[i]), float(losses[i] / masses[i]))
        for i in np.argsort(-masses, kind="stable")
        if masses[i] > 0
    )
