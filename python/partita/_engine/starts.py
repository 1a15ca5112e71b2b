"""Where chains start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import choice, listing, stream_key
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers, NativeLabels
from partita._data.alignment import Center
from partita._engine.problem import Problem
from partita._likelihoods.capabilities import HasCoordinates

NAMED = ("dispersed", "center", "one", "singletons", "random")
#: A first sweep from all singletons costs units², so beyond this many a dispersed start has fewer.
_MOST_CLUSTERS = 300
_MOST_CELLS, _K_MEANS_STEPS = 80, 5


def _cells(points: Floats, rng: np.random.Generator) -> Integers:
    """Far too many clusters of like units, by a few steps of k-means. Merging them finds narrow
    clusters that no split of a wide one would."""
    from scipy.cluster.vq import vq

    count = min(int(rng.uniform(1, 2.5) * min(len(points) ** 0.5, _MOST_CELLS / 2.5)), len(points))
    if not points.size:
        return rng.integers(count, size=len(points))
    centers = points[rng.choice(len(points), count, replace=False)]
    for _ in range(_K_MEANS_STEPS):
        labels = vq(points, centers)[0]
        centers = pd.DataFrame(points).groupby(labels).mean().to_numpy()
    return np.asarray(labels)


def _named(name: str, chain: int, problem: Problem, rng: np.random.Generator) -> Integers:
    n_units, center = problem.domain.n_units, problem.prior.center
    bound, is_centers_turn = problem.parts[0].bound, chain == 3 and center is not None
    if name == "dispersed" and not is_centers_turn:
        if problem.prior.patches is not None:
            return problem.prior.patches(rng)
        if problem.starts_fine:
            assert isinstance(bound, HasCoordinates)
            return _cells(bound.coordinates(), rng)
    if name == "dispersed":
        name = ("random", "singletons", "one", "center")[chain] if chain < 4 else "random"
        if name == "singletons" and n_units > _MOST_CLUSTERS:
            return rng.integers(30, size=n_units)
        name = "random" if name == "center" and center is None else name
    if name == "center":
        if center is None:
            raise ValueError("init='center' needs a prior that has a center")
        return np.where(
            center.codes >= 0, center.codes, rng.integers(len(center.names), size=n_units)
        )
    if name == "random":
        return rng.integers(rng.integers(2, 9), size=n_units)
    return np.arange(n_units) if name == "singletons" else np.zeros(n_units, int)


def _given(partition: Any, problem: Problem) -> Integers:
    codes = Center(partition, "init").over(problem.domain).codes
    if (codes < 0).any():
        raise ValueError(f"init has no label for units {listing(problem.domain.units[codes < 0])}")
    return codes


def _is_start(value: object) -> bool:
    return (
        value in NAMED
        if isinstance(value, str)
        else isinstance(value, Partition | Mapping | pd.Series | list | np.ndarray)
    )


def starting_labels(init: Any, chains: int, seed: int, problem: Problem) -> list[NativeLabels]:
    """Canonical labels by time and unit for each chain, which the prior allows."""
    is_per_chain = (isinstance(init, list | tuple) and len(init) and all(map(_is_start, init))) or (
        isinstance(init, np.ndarray) and init.ndim == 2
    )
    if is_per_chain and len(init) != chains:
        raise ValueError(f"init has {len(init)} starts but there are {chains} chains")
    starts = []
    for chain, start in enumerate(
        init if is_per_chain else ["dispersed" if init is None else init] * chains
    ):
        rng = np.random.default_rng(stream_key(seed, chain, 1))
        labels = (
            _named(choice("init", start, NAMED), chain, problem, rng)
            if isinstance(start, str)
            else _given(start, problem)
        )
        allowed = problem.prior.repair(
            np.tile(pd.factorize(labels)[0], (problem.domain.n_times, 1))
        )
        starts.append(np.array([pd.factorize(row)[0] for row in allowed], np.uint32))
    return starts
