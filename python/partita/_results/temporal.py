"""Summaries across times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from partita._base.partition import Partition
from partita._base.typing import Flags, Integers
from partita._results.run import Run
from partita._summary.estimate import estimate


def has_data(run: Run) -> Flags:
    """By unit and time, whether there is a response. With one partition, every unit counts."""
    if run.times is None:
        return np.ones((len(run.units), 1), bool)
    present = np.zeros((len(run.units), len(run.times)), bool)
    for time, layer in enumerate(run.table.layers):
        rows, columns = np.nonzero(layer.is_present & (layer.unit >= 0)[:, None])
        present[layer.unit[rows], columns if run.table.roles.time is None else time] = True
    return present


def matched_labels(run: Run, loss: Any, mark_gaps: bool, options: dict[str, Any]) -> pd.DataFrame:
    times = run.require_times()
    if not isinstance(mark_gaps, bool | np.bool_):
        raise TypeError(f"mark_gaps must be True or False, not {mark_gaps!r}")
    found = [estimate(run.draws_at(time), loss, **options).partition for time in range(len(times))]
    if not mark_gaps or (present := has_data(run)).all():
        return pd.DataFrame(match_labels(found), run.units, times)
    return pd.DataFrame(match_labels(found, present), run.units, times, "Int64").where(present)


def match_labels(partitions: Sequence[Partition], present: Flags | None = None) -> Integers:
    """Labels by unit and time, such that as many units as possible keep theirs at each step.

    A cluster that continues none gets a label that has never been used. Units that are not
    `present` at both times only break ties.
    """
    from scipy.optimize import linear_sum_assignment

    columns, next_label = [partitions[0].labels], partitions[0].n_clusters
    for time, partition in enumerate(partitions[1:], 1):
        overlap = pd.crosstab(partition.labels, columns[-1])
        if present is not None:
            both = present[:, time - 1] & present[:, time]
            firm = pd.crosstab(partition.labels[both], columns[-1][both])
            overlap += len(both) * firm.reindex(
                overlap.index, columns=overlap.columns, fill_value=0
            )
        rows, earlier = linear_sum_assignment(overlap.to_numpy(), maximize=True)
        names = np.full(partition.n_clusters, -1)
        names[rows] = np.where(overlap.to_numpy()[rows, earlier] > 0, overlap.columns[earlier], -1)
        n_new = int((names < 0).sum())
        names[names < 0] = np.arange(next_label, next_label + n_new)
        next_label = next_label + n_new
        columns.append(names[partition.labels])
    return np.stack(columns, axis=1)
