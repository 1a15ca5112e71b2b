"""What more rows have changed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.display import Display, shorten
from partita._results.prediction import membership
from partita._results.run import Run


@dataclass(frozen=True, eq=False, repr=False)
class Changes(Display):
    """How the estimate of an updated fit differs from that of the fit before.

    With times, it is about the last time that both fits have.

    Attributes
    ----------
    labels : pandas.Series
        Each unit's cluster. A cluster that carries over has its earlier name.
    moved : pandas.DataFrame
        The old units that are now in another cluster, with its name `before` and `after`, and the
        `probability` that they belong to the latter.
    new_clusters, lost_clusters : list
        The names that only the later fit has, and those that only the earlier one had.
    """

    labels: pd.Series[Any]
    moved: pd.DataFrame
    new_clusters: list[int]
    lost_clusters: list[int]
    _n_old: int

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        sizes = self.labels.value_counts()
        new = shorten(f"{name} (of {sizes[name]:,})" for name in self.new_clusters)
        lines = [
            f"{len(self.moved):,} of the {self._n_old:,} old units moved to another cluster.",
            f"New clusters: {new or 'none'}.",
            f"Clusters that are gone: {shorten(self.lost_clusters) or 'none'}.",
        ]
        return f"Update with {len(self.labels) - self._n_old:,} new units", lines, self.moved


def changes(run: Run) -> Changes | None:
    if (earlier := run.origin.get("earlier")) is None:
        return None
    run.require_draws()
    before, labels = np.asarray(earlier["clusters"]), run.estimate_at(earlier["time"]).labels
    after, is_old = labels.to_numpy(), before >= 0
    places = np.flatnonzero(is_old & (before != after))
    chances = membership.of_units(run, earlier["time"], None)
    columns = chances.columns.get_indexer(pd.Index(after[places]))
    moved = {
        "before": before[places],
        "after": after[places],
        "probability": chances.to_numpy()[places, columns],
    }
    return Changes(
        labels,
        pd.DataFrame(moved, run.units[places]),
        np.setdiff1d(after, before).tolist(),
        np.setdiff1d(before[is_old], after).tolist(),
        int(is_old.sum()),
    )
