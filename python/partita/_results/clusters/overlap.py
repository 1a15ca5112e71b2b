"""How the clusters of the draws overlap those of one partition."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.partition import as_partition, read_labels
from partita._base.trace import TimeSlice
from partita._base.typing import Flags, Integers, PartitionLike
from partita._results.run import Run
from partita._results.temporal import has_data
from partita._summary import tallies
from partita._summary.estimate import Estimate

#: Labels widened at a time.
_CHUNK = 1 << 19
#: A match with less than this share of the best one's units is a few strays, and no counterpart.
_LEAST_OVERLAP = 0.2


@dataclass(frozen=True)
class Reference:
    """A partition of the units that have data at one time; the others' code is -1."""

    codes: Integers
    names: pd.Index[Any]

    @classmethod
    def read(cls, run: Run, time: int, partition: PartitionLike) -> Reference:
        """The VI estimate by default. Clusters keep the labels that they were given."""
        draws, present = run.draws_at(time), has_data(run)[:, time]
        partition = run.estimate_at(time) if partition is None else partition
        given = partition.partition if isinstance(partition, Estimate) else partition
        if isinstance(partition, Estimate) and partition._names is not None:
            given = partition.labels
        labels, is_named = read_labels(given, "partition")
        # Each unit alone in a cluster tells where it stands in the fit.
        places = pd.Series(np.arange(len(labels)), labels.index)
        ordered = draws.aligned(places if is_named else places.to_numpy(), "partition")
        if is_named:
            found = labels.index.get_indexer(ordered.units)
            labels = labels.iloc[found] if (found >= 0).all() else labels
        labels = labels.set_axis(run.units)[present]
        if len(labels):
            as_partition(labels, "partition")
        is_numbered = all(isinstance(label, int | np.integer) for label in labels.unique())
        own, names = pd.factorize(labels.astype(object), sort=is_numbered)
        codes = np.full(len(present), -1)
        codes[present] = own
        return cls(codes, pd.Index(list(names), name="cluster", tupleize_cols=False))

    @property
    def present(self) -> Flags:
        return np.asarray(self.codes >= 0)

    @property
    def sizes(self) -> Integers:
        return np.bincount(self.codes[self.present], minlength=len(self.names))


def seats(draws: TimeSlice) -> Iterator[tuple[slice, Integers]]:
    """For a few draws at a time: their clusters among those of all draws, and each unit's place
    among those clusters, by draw and unit."""
    ends, step = draws.n_clusters.cumsum(), max(_CHUNK // draws.labels.shape[1], 1)
    starts = ends - draws.n_clusters
    for first in range(0, len(ends), step):
        some = slice(first, first + step)
        own = slice(int(starts[first]), int(ends[some][-1]))
        yield own, (starts[some] - own.start)[:, None] + draws.labels[some]


def overlaps(draws: TimeSlice, codes: Integers) -> Any:
    """A sparse matrix of the units that each cluster of each draw shares with each of `codes`."""
    from scipy import sparse

    width, height = max(int(codes.max()) + 1, 1), int(draws.n_clusters.max())
    if height * width <= 4 * len(codes):
        parts, done = [], 0
        for counts in tallies.overlaps(draws.labels, codes, height, width):
            is_used = (
                np.arange(height) < draws.n_clusters[done : (done := done + len(counts)), None]
            )
            parts.append(sparse.csr_array(counts[is_used]))
        return sparse.vstack(parts, format="csr")
    parts, counted = [], codes >= 0
    for clusters, places in seats(draws):
        cells, counts = np.unique(places[:, counted] * width + codes[counted], return_counts=True)
        shape = (clusters.stop - clusters.start, width)
        parts.append(sparse.csr_array((counts, np.divmod(cells, width)), shape))
    return sparse.vstack(parts, format="csr")


def shares(draws: TimeSlice, codes: Integers) -> Any:
    """A draw's cluster stands for each of `codes` in proportion to the units that they share."""
    counts = overlaps(draws, codes)
    return counts.multiply(1 / np.maximum(counts.sum(axis=1), 1)[:, None]).tocsr()


def counterparts(draws: TimeSlice, codes: Integers) -> Integers:
    """By draw and code, the cluster that stands for it, as a place among those of all draws.

    They are matched one to one, so that as many units as possible agree. Where a draw has joined
    two codes, the joint cluster stands for both.
    """
    from scipy.optimize import linear_sum_assignment

    shared, ends = overlaps(draws, codes), draws.n_clusters.cumsum()
    found = np.empty((len(ends), shared.shape[1]), np.int64)
    starts, step = (
        ends - draws.n_clusters,
        max(_CHUNK // shared.shape[1] // draws.n_clusters.max(), 1),
    )
    for first in range(0, len(ends), step):
        block = shared[starts[first] : ends[first : first + step][-1]].toarray()
        for draw in range(first, min(first + step, len(ends))):
            counts = block[starts[draw] - starts[first] : ends[draw] - starts[first]]
            best = counts.argmax(axis=0)
            rows, columns = linear_sum_assignment(counts, maximize=True)
            is_firm = counts[rows, columns] >= _LEAST_OVERLAP * counts[best[columns], columns]
            best[columns[is_firm]] = rows[is_firm]
            found[draw] = starts[draw] + best
    return found
