"""Clusters over time."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from partita._api.fit import Fit
from partita.plot._style import area_style, color, name_ticks, one_axes, text

_BAR = 0.13


def flows(labels: Fit | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """How units pass between clusters, for a fit's `matched_labels()` or any such table."""
    frame = labels.matched_labels() if isinstance(labels, Fit) else labels
    if not isinstance(frame, pd.DataFrame) or frame.empty or frame.isna().to_numpy().any():
        raise ValueError(
            "labels must be a fit with times, or a table of labels by unit and time without gaps"
        )
    flat, names = pd.factorize(frame.to_numpy().ravel(order="F"), sort=True)
    codes = flat.reshape(frame.shape[1], -1)
    sizes = np.array([np.bincount(row, minlength=len(names)) for row in codes])
    heights = sizes + (sizes > 0) * 0.25 * len(frame) / (sizes > 0).sum(axis=1).max()
    bottoms = heights.cumsum(axis=1) - heights
    ax = one_axes(ax, float(np.clip(2 + 0.65 * len(codes), 5, 14)), 4.8)
    along = np.linspace(0, 1, 24)
    bend = along**2 * (3 - 2 * along)
    for time in range(len(codes)):
        for cluster in np.flatnonzero(sizes[time]).tolist():
            ax.bar(
                time, sizes[time, cluster], 2 * _BAR, bottoms[time, cluster], **area_style(cluster)
            )
            if len(codes) <= 24 and sizes[time, cluster] > 0.035 * len(frame):
                place = (time, bottoms[time, cluster] + sizes[time, cluster] / 2)
                ax.text(
                    *place,
                    text(names[cluster], 6),
                    ha="center",
                    va="center",
                    fontsize=6.5,
                    bbox={"facecolor": "white", "pad": 0.6, "linewidth": 0},
                )
        if time + 1 < len(codes):
            leaving = bottoms[time].copy()
            arriving = bottoms[time + 1].copy()
            for (source, target), count in zip(
                *np.unique(codes[time : time + 2].T, axis=0, return_counts=True), strict=True
            ):
                edge = leaving[source] + (arriving[target] - leaving[source]) * bend
                ax.fill_between(
                    time + _BAR + (1 - 2 * _BAR) * along,
                    edge,
                    edge + count,
                    color=color(source),
                    alpha=0.35,
                    linewidth=0,
                )
                leaving[source] = leaving[source] + count
                arriving[target] = arriving[target] + count
    name_ticks(ax.xaxis, list(frame.columns), 24)
    ax.set(
        xlabel=text(frame.columns.name or "time"),
        ylabel=f"{len(frame):,} units, by cluster",
        yticks=[],
        ylim=(heights.sum(axis=1).max(), -0.01 * len(frame)),
    )
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax


def lagged_ari(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The posterior mean adjusted Rand index between every two times."""
    matrix, ax = fit.lagged_ari(), one_axes(ax, 5.8, 4.8)
    image = ax.imshow(matrix, cmap="viridis", vmin=min(matrix.to_numpy().min(), 0), vmax=1)
    ax.figure.colorbar(image, ax=ax, label="adjusted Rand index")
    name_ticks(ax.xaxis, list(matrix.index), 24)
    name_ticks(ax.yaxis, list(matrix.index), 24)
    ax.set(xlabel=text(matrix.index.name or "time"), ylabel=text(matrix.index.name or "time"))
    return ax
