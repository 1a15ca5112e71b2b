"""Who is with whom."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from partita._api.fit import Fit
from partita._base.names import name_index
from partita._base.partition import Partition, as_partition
from partita._base.typing import PartitionLike
from partita._data import Domain
from partita._data.alignment import Center, find_all
from partita._data.columns import standardized, to_matrix
from partita._data.frames import as_columns
from partita._results.groups.draws import is_of_groups
from partita._results.groups.estimate import Groups
from partita._results.temporal import has_data
from partita._summary.ball import CredibleBall
from partita._summary.draws import Draws
from partita._summary.estimate import Estimate, estimate
from partita.plot._style import (
    MAX_LEGEND,
    marked_names,
    name_ticks,
    one_axes,
    point_style,
    several_axes,
    side_legend,
    text,
)


def _partition(value: Any) -> Partition:
    return value.partition if isinstance(value, Estimate | Groups) else as_partition(value)


def similarity(
    draws: Any,
    *,
    time: Hashable = None,
    partition: PartitionLike = None,
    center: PartitionLike = None,
    units: Any = None,
    level: str = "clusters",
    ax: Axes | None = None,
) -> Axes:
    """The similarity matrix of a fit or of draws, ordered by `partition` with its clusters boxed.

    `partition` defaults to the VI estimate. Markers above the matrix show each unit's group in
    `center`, which defaults to the fit's own. `units` picks some of many. Units with no data at
    `time` come last, in grey.
    """
    sample = draws._at(level)._draws_at(time) if isinstance(draws, Fit) else Draws(draws)
    center = draws.center if center is None and isinstance(draws, Fit) else center
    frame = sample.similarity(units)
    places = find_all(sample.units, frame.index, "draws", "unit")
    matrix = frame.to_numpy()
    if partition is None:
        partition = (
            draws._at(level).estimate(time=time) if isinstance(draws, Fit) else estimate(sample)
        )
    labels = sample.aligned(_partition(partition), "partition").labels[places]
    groups = None if center is None else Center(center).over(Domain(sample.units))
    # Large clusters first; within one, the units that are surest of it.
    closeness = np.array(
        [matrix[unit, labels == label].mean() for unit, label in enumerate(labels)]
    )
    n = len(labels)
    present = np.ones(n, bool)
    if isinstance(draws, Fit):
        present = has_data(draws._run)[places, draws._run.time_index(time)]
        matrix = np.where(np.outer(present, present), matrix, np.nan)
    order = np.lexsort((-closeness, labels, -np.bincount(labels, present)[labels], ~present))

    side = 4.5 if n <= 20 else 7.0
    ax = one_axes(ax, side + 1.2 + (groups is not None), side + 0.3)
    image = ax.imshow(matrix[np.ix_(order, order)], cmap="Blues", vmin=0, vmax=1)
    image.set_cmap(image.get_cmap().with_extremes(bad="#DDDDDD"))
    ax.figure.colorbar(
        image,
        cax=ax.inset_axes((1.03, 0, 0.035, 0.45 if groups else 1)),
        label="probability of being together",
    )
    for label in np.unique(labels[present]):
        first = np.flatnonzero(labels[order] == label)[0] - 0.5
        size = (labels[present] == label).sum()
        ax.add_patch(
            Rectangle((first, first), size, size, fill=False, edgecolor="#D55E00", linewidth=1.2)
        )
    names = marked_names(frame.index[order], present[order])
    name_ticks(ax.xaxis, names)
    name_ticks(ax.yaxis, names)
    grey = "" if present.all() else "; grey: no data"
    ax.set(xlabel=f"unit (boxes mark the estimated {level}{grey})", ylabel="unit")
    if groups is not None:
        codes = groups.codes[places][order]
        n_groups = len(groups.names)
        # Markers that would overlap get a row for each group.
        rows = min(n_groups, MAX_LEGEND) if n > 70 else 1
        strip = ax.inset_axes(
            (0, 1.005, 1, 0.02 + 0.015 * rows), xlim=ax.get_xlim(), ylim=(rows - 0.5, -0.5)
        )
        marks = [
            strip.scatter(
                np.flatnonzero(codes == code),
                np.full((codes == code).sum(), code % rows),
                s=np.clip(2000 / n, 14, 50),
                **point_style(code, outline=0),
            )
            for code in range(n_groups)
        ]
        strip.set_axis_off()
        side_legend(ax, marks, groups.names, "centre")
    return ax


def clusters(
    data: Any,
    partition: PartitionLike,
    *,
    level: str = "clusters",
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """One or two columns of `data`, with a row per unit, marked by a partition, an estimate,
    `Groups`, or a fit's estimate at `level`.

    One column is drawn with a line for each cluster. A pandas index is matched to the units' names.
    """
    if isinstance(partition, Fit):
        partition = partition.groups() if is_of_groups(level) else partition.estimate()
    kind, named = (
        ("group", partition.to_series().unique())
        if isinstance(partition, Groups)
        else ("cluster", None)
    )
    frame, partition = as_columns(data, "value"), _partition(partition)
    names = range(partition.n_clusters) if named is None else named
    if frame.shape[1] > 2:
        raise ValueError(
            f"data must have one or two columns, not {frame.shape[1]}; pick those to draw"
        )
    if partition.is_named and isinstance(data, pd.DataFrame | pd.Series):
        frame = frame.iloc[
            find_all(name_index(frame.index, "data"), partition.units, "data", "unit")
        ]
    if len(frame) != len(partition):
        raise ValueError(f"data has {len(frame)} rows but the partition has {len(partition)} units")
    values = to_matrix(standardized(frame, frame.columns))
    ax = one_axes(ax)
    order = np.argsort(-np.array(partition.sizes), kind="stable")
    marks = []
    for place, label in enumerate(order):
        own = values[partition.labels == label]
        heights = own[:, 1] if values.shape[1] == 2 else np.full(len(own), label)
        marks.append(
            ax.scatter(
                own[:, 0], heights, s=np.clip(8000 / len(values), 10, 50), **point_style(place)
            )
        )
    ax.set(
        xlabel=text(frame.columns[0]),
        ylabel=text(frame.columns[1]) if values.shape[1] == 2 else kind,
    )
    if values.shape[1] == 1:
        ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    if legend:
        side_legend(
            ax,
            marks,
            [f"{names[label]} ({partition.sizes[label]})" for label in order],
            f"{kind} (size)",
        )
    return ax


def credible_ball(data: Any, ball: CredibleBall, *, ax: Any = None) -> Figure:
    """`clusters` for the ball's centre and the first of each bound; `ax` is four Axes."""
    figure, axes = several_axes(ax, 2, 2, 9, 7, sharex=True)
    bounds = {
        "upper bound": ball.upper,
        "lower bound": ball.lower,
        "horizontal bound": ball.horizontal,
    }
    panels = [
        ("estimate", ball.center, ""),
        *((name, b.partitions[0], f", {b.distance:.3g} away") for name, b in bounds.items()),
    ]
    for own, (name, partition, distance) in zip(axes, panels, strict=True):
        clusters(data, partition, ax=own, legend=False).set_title(
            f"{name}: {partition.n_clusters} clusters{distance}", fontsize=10
        )
    return figure
