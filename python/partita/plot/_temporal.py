"""Clusters over time."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from partita._api.fit import Fit
from partita._base.names import name_index
from partita._data.alignment import find_all
from partita._results.temporal import has_data
from partita._summary import lagged
from partita.plot._style import area_style, color, name_ticks, one_axes, text

_BAR = 0.13
_NO_DATA: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": "#999999",
    "hatch": "////",
    "linewidth": 0.5,
}


def flows(labels: Fit | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """How units pass between clusters, for a fit's `matched_labels()` or any such table.

    Units with a missing label are in a hatched block for "no data".
    """
    frame = labels.matched_labels() if isinstance(labels, Fit) else labels
    if not isinstance(frame, pd.DataFrame) or frame.isna().to_numpy().all():
        raise ValueError("labels must be a fit with times, or a table of labels by unit and time")
    flat, found = pd.factorize(frame.to_numpy().ravel(order="F"), sort=True)
    names, gap = [*found, ""], len(found)
    is_numbered = all(isinstance(name, int | np.integer) for name in found)
    styles = [*found, 0] if is_numbered else list(range(len(names)))
    flat[flat < 0] = gap
    codes = flat.reshape(frame.shape[1], -1)
    sizes = np.array([np.bincount(row, minlength=len(names)) for row in codes])
    heights = sizes + (sizes > 0) * 0.25 * len(frame) / (sizes > 0).sum(axis=1).max()
    bottoms = heights.cumsum(axis=1) - heights
    ax = one_axes(ax, float(np.clip(2 + 0.65 * len(codes), 5, 14)), 4.8)
    along = np.linspace(0, 1, 24)
    bend = along**2 * (3 - 2 * along)
    for time in range(len(codes)):
        for cluster in np.flatnonzero(sizes[time]).tolist():
            style = _NO_DATA if cluster == gap else area_style(styles[cluster])
            bar = ax.bar(time, sizes[time, cluster], 2 * _BAR, bottoms[time, cluster], **style)
            if cluster == gap:
                ax.legend(
                    [bar], ["no data"], loc="lower left", bbox_to_anchor=(0, 1), frameon=False
                )
                continue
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
                    color="#CCCCCC" if gap in (source, target) else color(styles[source]),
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


def lagged_ari(fit: Any, *, ax: Axes | None = None) -> Axes:
    """The mean adjusted Rand index between every two times.

    `fit` is a fit, draws by (draw, time, unit), or the table of `partita.lagged_ari`.
    """
    matrix = fit if isinstance(fit, pd.DataFrame) else lagged.lagged_ari(fit, most=200)
    ax = one_axes(ax, 5.8, 4.8)
    image = ax.imshow(matrix, cmap="viridis", vmin=min(matrix.to_numpy().min(), 0), vmax=1)
    ax.figure.colorbar(image, ax=ax, label="adjusted Rand index")
    name_ticks(ax.xaxis, list(matrix.index), 24)
    name_ticks(ax.yaxis, list(matrix.index), 24)
    ax.set(xlabel=text(matrix.index.name or "time"), ylabel=text(matrix.index.name or "time"))
    return ax


def pair_similarity(fit: Fit, first: Hashable, second: Hashable, *, ax: Axes | None = None) -> Axes:
    """The probability that two units are together at each time.

    The line breaks, and the time is hatched, where either of them has no data.
    """
    times = fit._run.require_times()
    a, b = (
        find_all(fit.units, name_index([u], "unit"), "the fit", "unit")[0] for u in (first, second)
    )
    labels, present = fit._run.trace.labels, has_data(fit._run)[[a, b]].all(axis=0)
    together = (labels[..., a] == labels[..., b]).mean(axis=(0, 1))
    ax = one_axes(ax)
    ax.plot(np.where(present, together, np.nan), "o-", color=color(0), markersize=4)
    gaps = [ax.axvspan(t - 0.5, t + 0.5, alpha=0.4, **_NO_DATA) for t in np.flatnonzero(~present)]
    if gaps:
        ax.legend(gaps[:1], ["no data"], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    name_ticks(ax.xaxis, list(times), 24)
    ax.set_title(f"{text(first)} and {text(second)}", fontsize=10)
    ax.set(xlabel=text(times.name or "time"), xlim=(-0.5, len(times) - 0.5))
    ax.set(ylabel="probability of being together", ylim=(-0.03, 1.03))
    return ax
