"""Summaries across times."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from partita._base.partition import Partition
from partita._base.typing import Floats, Integers
from partita._distances import native_distance


def lagged_ari(labels: Integers, draws: int) -> Floats:
    """The mean adjusted Rand index between every two times, over evenly spaced draws."""
    chains, length, n_times, n_units = labels.shape
    chosen = np.divmod(
        np.unique(np.linspace(0, chains * length - 1, min(draws, chains * length)).astype(int)),
        length,
    )
    between = native_distance("one_minus_ari", n_units).between
    total = np.zeros((n_times, n_times))
    for chain, draw in zip(*chosen, strict=True):
        rows = list(labels[chain, draw].astype(np.uint32))
        total[np.triu_indices(n_times, 1)] += list(
            itertools.starmap(between, itertools.combinations(rows, 2))
        )
    return np.asarray(1 - (total + total.T) / len(chosen[0]))


def match_labels(partitions: Sequence[Partition]) -> Integers:
    """Labels by unit and time, such that as many units as possible keep theirs at each step.

    A cluster that continues none gets a label that has never been used.
    """
    from scipy.optimize import linear_sum_assignment

    columns, next_label = [partitions[0].labels], partitions[0].n_clusters
    for partition in partitions[1:]:
        overlap = pd.crosstab(partition.labels, columns[-1])
        rows, earlier = linear_sum_assignment(overlap.to_numpy(), maximize=True)
        names = np.full(partition.n_clusters, -1)
        names[rows] = np.where(overlap.to_numpy()[rows, earlier] > 0, overlap.columns[earlier], -1)
        n_new = int((names < 0).sum())
        names[names < 0] = np.arange(next_label, next_label + n_new)
        next_label = next_label + n_new
        columns.append(names[partition.labels])
    return np.stack(columns, axis=1)
