"""Each cluster's curve over its members' data."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from partita._api.fit import Fit
from partita._base.checks import number
from partita._base.typing import PartitionLike
from partita._results.clusters.curves import curves
from partita.plot._style import color, line_style, one_axes, side_legend, text

_MOST_UNITS_DRAWN = 400


def trajectories(
    fit: Fit,
    x: Hashable = None,
    *,
    response: Hashable = None,
    partition: PartitionLike = None,
    time: Hashable = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Each cluster's mean curve with its credible band, over a thin line for each member.

    Other covariates keep the values that the members have. Counts are shown per unit of exposure
    or per trial.

    Parameters
    ----------
    fit : Fit
        A fit of a regression.
    x : str, optional
        The covariate along the axis. By default it is the one that varies most within units.
    response : str, optional
        Which response to show, if several have regressions.
    partition : partition, optional
        The clusters to show, by default those of the estimate.
    time : optional
        Which partition, for a fit with times.
    level : float
        The probability of the bands.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    level = number("level", level, above=0, below=1)
    found = curves(fit._run, fit._run.time_index(time), x, response, partition, level)
    ax, data, lines = one_axes(ax), found.data, list[Any]()
    data = data[data["unit"] % -(-len(fit.units) // _MOST_UNITS_DRAWN) == 0].sort_values("x")
    for code, (name, (grid, mean, lower, upper)) in enumerate(found.bands.items()):
        index = int(name) if isinstance(name, int | np.integer) else code
        own = data[data["cluster"] == name]
        paths = [rows[["x", "y"]].to_numpy() for _, rows in own.groupby("unit")]
        ax.add_collection(LineCollection(paths, colors=color(index), alpha=0.25, linewidths=0.6))
        alone = own[~own["unit"].duplicated(keep=False)]
        ax.scatter(alone["x"], alone["y"], s=6, color=color(index), alpha=0.35, linewidths=0)
        ax.fill_between(grid, lower, upper, color=color(index), alpha=0.2, linewidth=0, zorder=2)
        lines += ax.plot(grid, mean, linewidth=2.2, zorder=3, **line_style(index))
    low, high = found.data["y"].min(), found.data["y"].max()
    margin = 0.06 * (high - low) or 1.0
    ax.set(xlabel=text(found.x), ylabel=text(found.response), ylim=(low - margin, high + margin))
    sizes = found.data.groupby("cluster")["unit"].nunique()
    side_legend(ax, lines, [f"{name} (n = {sizes[name]:,})" for name in found.bands], "cluster")
    return ax
