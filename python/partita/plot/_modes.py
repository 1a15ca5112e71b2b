"""How a posterior's modes differ."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from partita._api.fit import Fit
from partita._results.temporal import has_data, match_labels
from partita._summary import modes as summary
from partita.plot._style import area_style, name_ticks, one_axes


def modes(
    draws: Any,
    n: int = 3,
    *,
    time: Hashable = None,
    level: str = "clusters",
    ax: Axes | None = None,
) -> Axes:
    """A band for each mode of a fit, of draws or of `Modes`, with a block for each cluster.

    Units are in the same order in all bands, and like clusters share a number and a colour.
    A fit's units with no data at `time` are left out.
    """
    if isinstance(draws, Fit):
        found = draws.modes(n, time, level=level)
    elif time is not None:
        raise ValueError("time picks one of a fit's times, so draws must be a Fit")
    else:
        found = draws if isinstance(draws, summary.Modes) else summary.modes(draws, n)
    labels = np.asarray(match_labels([mode.partition for mode in found])).T
    units = found[0].partition.units
    if isinstance(draws, Fit):
        present = has_data(draws._run)[:, draws._run.time_index(time)]
        if not present.any():
            raise ValueError(f"no unit has data at time {time!r}")
        labels, units = labels[:, present], units[present]
    order = np.lexsort((*labels[::-1], -np.bincount(labels[0])[labels[0]]))

    ax = one_axes(ax, 9.0 if len(units) > 20 else 6.4, 1.6 + 0.6 * len(found))
    for row, own in enumerate(labels[:, order]):
        starts = np.flatnonzero(np.diff(own, prepend=-1)).tolist()
        for start, end in zip(starts, [*starts[1:], len(own)], strict=True):
            ax.add_patch(
                Rectangle((start - 0.5, row - 0.4), end - start, 0.8, **area_style(own[start]))
            )
            if end - start >= len(own) / 40:
                box = {"facecolor": "white", "linewidth": 0, "pad": 1}
                middle = (start + end - 1) / 2
                ax.text(middle, row, str(own[start]), ha="center", va="center", size=7, bbox=box)
    ax.set(xlim=(-0.5, len(units) - 0.5), ylim=(len(found) - 0.5, -0.5), xlabel="unit")
    ax.set_yticks(
        range(len(found)),
        [f"{mode.weight:.0%}: {mode.partition.n_clusters} clusters" for mode in found],
    )
    ax.set_ylabel("mode, by weight")
    name_ticks(ax.xaxis, list(units[order]))
    return ax
