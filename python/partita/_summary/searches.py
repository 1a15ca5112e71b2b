"""The searches of Wade and Ghahramani, for comparison with the default one in Rust."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.memory import require_memory
from partita._base.typing import Integers, NativeLabels
from partita._summary.draws import Draws

_MAX_CUTS = 200


def _best(
    draws: Draws, loss: _core.Distance | None, candidates: list[NativeLabels]
) -> tuple[NativeLabels, float]:
    losses = draws.native.expected_losses(np.array(candidates), loss)
    return candidates[int(losses.argmin())], float(losses.min())


def _canonical(labels: Integers) -> NativeLabels:
    return pd.factorize(labels)[0].astype(np.uint32)


def within_cap(draws: Draws, max_clusters: int) -> Integers:
    allowed = np.flatnonzero(draws.native.n_clusters <= max_clusters)
    if not len(allowed):
        raise ValueError(f"no draw has max_clusters={max_clusters} clusters or fewer")
    return allowed


def best_draw(
    draws: Draws, loss: _core.Distance | None, max_clusters: int
) -> tuple[NativeLabels, float]:
    allowed = within_cap(draws, max_clusters)
    batches = np.array_split(allowed, min(len(allowed) * draws.n_units // 10**6 + 1, len(allowed)))
    return min(
        (_best(draws, loss, [draws.native.row(i) for i in batch]) for batch in batches),
        key=lambda found: found[1],
    )


def linkage(
    draws: Draws, loss: _core.Distance | None, max_clusters: int, method: Any
) -> tuple[NativeLabels, float]:
    """The best cut of the tree that one minus the similarity gives."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    n = draws.n_units
    draws.require_matrix(n, 2.5)
    labels, cuts = np.arange(n), []
    most = min(max_clusters, max(_MAX_CUTS, 2 * int(draws.native.n_clusters.max())))
    merges = (
        hierarchy.linkage(1 - squareform(draws.similarity().to_numpy(), checks=False), method)
        if n > 1
        else np.empty((0, 4))
    )
    for step in range(n):
        if n - step <= most:
            cuts.append(_canonical(labels))
        if step < n - 1:
            labels[np.isin(labels, merges[step, :2])] = n + step
    return _best(draws, loss, cuts[::-1])


def _nearest_neighbours(
    labels: NativeLabels, count: int, max_clusters: int, rng: np.random.Generator
) -> list[NativeLabels]:
    """The `count` closest merges and splits. Under VI and Binder alike these involve the smallest
    clusters, and splits that take few units off; ties among those are broken at random."""
    sizes = np.bincount(labels)
    pairs = sorted(
        itertools.combinations(range(len(sizes)), 2),
        key=lambda pair: sizes[pair[0]] * sizes[pair[1]],
    )
    merges = [_canonical(np.where(labels == b, a, labels)) for a, b in pairs[:count]]
    cuts = sorted(
        (taken * (size - taken), cluster, taken)
        for cluster, size in enumerate(sizes.tolist())
        for taken in range(1, size // 2 + 1)
    )
    splits: list[NativeLabels] = []
    for _, cluster, taken in cuts if len(sizes) < max_clusters else ():
        members = rng.permutation(np.flatnonzero(labels == cluster))
        for leaving in itertools.islice(
            itertools.combinations(members, taken), count - len(splits)
        ):
            split = labels.copy()
            split[list(leaving)] = len(sizes)
            splits.append(_canonical(split))
    return merges + splits


def greedy(
    draws: Draws,
    loss: _core.Distance | None,
    max_clusters: int,
    restarts: int,
    key: int,
    *,
    start: NativeLabels | None,
    steps: int | None,
    neighbors: int | None,
) -> tuple[NativeLabels, float]:
    """Move to the best nearby partition while that helps: first from `start` or the
    average-linkage cut, and in each further restart from a random draw."""
    rng = np.random.default_rng(key)
    neighbors = neighbors or 2 * draws.n_units
    require_memory(
        24.0 * neighbors * draws.n_units,
        f"the neighbours that the greedy search compares for {draws.n_units:,} units",
        "Lower neighbors, or use the default search.",
    )

    def descend(best: tuple[NativeLabels, float]) -> tuple[NativeLabels, float]:
        for _ in itertools.count() if steps is None else range(steps):
            candidates = _nearest_neighbours(best[0], neighbors, max_clusters, rng)
            if not candidates or (found := _best(draws, loss, candidates))[1] >= best[1] - 1e-12:
                break
            best = found
        return best

    best = descend(
        linkage(draws, loss, max_clusters, "average")
        if start is None
        else _best(draws, loss, [start])
    )
    for draw in rng.choice(len(draws.probabilities), restarts - 1, p=draws.probabilities):
        drawn = np.minimum(draws.native.row(draw), max_clusters - 1)
        best = min(best, descend(_best(draws, loss, [drawn])), key=lambda found: found[1])
    return best
