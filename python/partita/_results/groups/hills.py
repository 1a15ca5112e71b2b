"""Groups that nobody described: each draw's clusters that stand on one hill of the density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import thread_count
from partita._base.typing import Floats, Integers
from partita._priors.guided.features import columns_of
from partita._results.groups.landscape import Landscape
from partita._results.run import Run, once
from partita._results.suitability import has_relevance

#: Two hills are one if the density at the pass between them is this share of the lower peak.
VALLEY = 0.85
_FEWEST_UNITS, _DRAWS_FOR_THE_TREE = 4, 200


@once
def has_hills(run: Run) -> bool:
    """Whether the clusters are pieces of the density of one table, and of nothing else."""
    roles, trace = run.table.roles, run.trace
    if run.times is not None or run.center is not None or not run.n_draws:
        return False
    if "_groups" in trace.parameters or "covariates" in run.hyperparameters:
        return False
    if "Neighbors(edges=" in run.model_text:
        return False
    # Counts may be of unequal exposures or totals, so that near values are not alike.
    is_counted = any(name.startswith(("rate", "probability")) for name in trace.clusters)
    layer = run.table.layers[0]
    return (
        set(run.table.frame.columns) <= {*roles.y, roles.unit}
        and (has_relevance(run) or not is_counted)
        and layer.unit.min(initial=0) >= 0
        and len(np.unique(layer.unit)) == len(layer.unit)
        and layer.response.notna().any(axis=1).sum() >= _FEWEST_UNITS
        and bool(columns_of(layer.response))
    )


def require_hills(run: Run, what: str) -> None:
    run.require_draws()
    if not has_hills(run):
        raise ValueError(
            f"{what} is for groups that are hills of a density. That needs one row of measurements "
            "for each unit, and no times, covariates, centre, graph or Guided prior."
        )


@dataclass(frozen=True)
class Joins:
    """Each draw's forest over its clusters. A level is a pass's share of the lower peak."""

    draw: Integers
    clusters: Integers
    level: Floats

    def groups(self, counts: Integers, valley: float) -> Integers:
        """A number for the hill of each cluster of each draw, end to end. They rise in the order
        in which they first appear."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        is_joined = self.level >= valley
        ends = ((counts.cumsum() - counts)[self.draw, None] + self.clusters)[is_joined]
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), (counts.sum(),) * 2)
        return np.asarray(pd.factorize(connected_components(graph, directed=False)[1])[0])

    def levels(self, draw: int, count: int) -> Floats:
        """For each two clusters of a draw, the highest level at which they are on one hill."""
        found, hill = np.eye(count), np.arange(count)
        own = np.arange(*np.searchsorted(self.draw, [draw, draw + 1]))
        for join in own[np.argsort(-self.level[own])]:
            first, second = (hill == hill[cluster] for cluster in self.clusters[join])
            found[np.ix_(first, second)] = found[np.ix_(second, first)] = self.level[join]
            hill[second] = hill[first][0]
        return found


@once
def joins(run: Run) -> Joins:
    land = Landscape.of(run)
    labels = run.trace.labels.reshape(-1, len(run.units))[:, land.units].astype(np.uint32)
    places, levels = _core.hill_joins(
        labels, land.points, land.neighbors, land.spacing, thread_count()
    )
    levels = np.ones_like(levels) if land.is_flat else levels
    return Joins(places[:, 0].astype(int), places[:, 1:].astype(int), levels)


def hill_labels(run: Run, valley: float) -> Integers:
    """As the trace's labels."""
    raw, counts = run.trace.labels, run.trace.n_clusters.ravel().astype(int)
    if not (joins(run).level >= valley).any():
        return raw
    by_draw = np.split(joins(run).groups(counts, valley), counts.cumsum()[:-1])
    labels = np.empty((len(counts), raw.shape[-1]), raw.dtype)
    for out, hills, clusters in zip(labels, by_draw, raw.reshape(labels.shape), strict=True):
        (hills - hills[0]).astype(raw.dtype).take(clusters, out=out)
    return labels.reshape(raw.shape)


def joining_levels(run: Run, codes: Integers) -> Floats:
    """For each two clusters of a partition, the median over the draws of the level at which they
    join. In a draw, a cluster is stood for by the one that has most of its units."""
    raw, counts = run.trace.labels.reshape(-1, len(run.units)), run.trace.n_clusters.ravel()
    found, width = [], codes.max() + 1
    for draw in range(0, len(raw), -(-len(raw) // _DRAWS_FOR_THE_TREE)):
        shared = np.bincount(raw[draw].astype(int) * width + codes, minlength=counts[draw] * width)
        nearest = shared.reshape(-1, width).argmax(axis=0)
        found.append(joins(run).levels(draw, counts[draw])[np.ix_(nearest, nearest)])
    return np.asarray(np.median(found, axis=0))
