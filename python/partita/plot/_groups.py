"""How clusters join into groups."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from partita._api.fit import Fit
from partita._results.groups.hills import VALLEY, joining_levels, require_hills
from partita.plot._style import name_ticks, one_axes, point_style, side_legend


def group_tree(fit: Fit, *, valley: float = VALLEY, ax: Axes | None = None) -> Axes:
    """The clusters of the estimate, and the median level at which they join into one hill.

    A level is the density at the pass, as a share of the lower peak. Branches that meet below the
    dashed line, at `valley`, are one group. Each cluster is marked by the group of most of its
    units.
    """
    from scipy.cluster.hierarchy import dendrogram, linkage

    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be a Fit, not {type(fit).__name__}")
    require_hills(fit._run, "group_tree")
    groups, codes = fit.groups(valley=valley), fit.estimate().partition.labels
    sizes, order = np.bincount(codes), [0]
    ax = one_axes(ax, min(4.5 + 0.2 * len(sizes), 12))
    if len(sizes) > 1:
        depths = 1 - joining_levels(fit._run, codes)[np.triu_indices(len(sizes), 1)]
        tree = dendrogram(linkage(depths, "average"), no_plot=True)
        order = tree["leaves"] or order
        # SciPy puts the leaves at 5, 15, 25 and so on.
        for places, heights in zip(tree["icoord"], tree["dcoord"], strict=True):
            ax.plot((np.array(places) - 5) / 10, 1 - np.array(heights), color="#555555", lw=1)
    ax.axhline(valley, color="#D55E00", linestyle="--", linewidth=1)
    main = np.array([np.bincount(groups.labels[codes == code]).argmax() for code in order])
    shown = np.unique(main)
    marks = [
        ax.scatter(np.flatnonzero(main == own), [1.04] * (main == own).sum(), **point_style(place))
        for place, own in enumerate(shown)
    ]
    name_ticks(ax.xaxis, [f"{code} ({sizes[code]:,})" for code in order])
    ax.set(
        xlabel="cluster (size)",
        ylabel="density at the pass, over the lower peak",
        xlim=(-0.7, len(order) - 0.3),
        ylim=(1.09, -0.04),
    )
    side_legend(ax, marks, list(groups.probabilities.columns[shown]), "group")
    return ax
