"""Clusters on a map."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from partita._api.fit import Fit
from partita._base.checks import listing
from partita._base.names import name_index
from partita._base.typing import Floats, Integers
from partita._data import Domain
from partita._data.alignment import by_position, find_all
from partita._priors.neighbors.edges import read_points
from partita._results.groups.draws import is_of_groups
from partita._results.temporal import has_data
from partita.plot._style import MAX_LEGEND, color, one_axes, text

_SURE, _MOST_DRAWS, _MOST_DOTS = 0.9, 400, 300
#: A unit's outline: closed rings, of which those that turn the other way are holes.
Rings = list[Floats]


def _rings(shape: Any) -> Iterator[Floats]:
    for polygon in getattr(shape, "geoms", [shape]):
        for place, ring in enumerate([polygon.exterior, *polygon.interiors]):
            points = np.asarray(ring.coords)[:, :2]
            yield points if ring.is_ccw == (place == 0) else points[::-1]


def _cells(points: Floats) -> list[Rings]:
    """The ground that is nearest to each point, within a box around them all."""
    from scipy.spatial import KDTree, Voronoi

    extent = np.ptp(points, axis=0).max() or 1.0
    is_repeat = pd.DataFrame(points).duplicated().to_numpy()
    points = points + 1e-4 * extent * is_repeat[:, None] * np.random.default_rng(0).normal(
        size=points.shape
    )
    gaps = np.asarray(KDTree(points).query(points, min(2, len(points)))[0])
    margin = max(np.median(gaps[..., -1]) / 2, 1e-3 * extent)
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    mirrored = [
        np.where(np.arange(2) == axis, 2 * end - points, points)
        for end in (low, high)
        for axis in (0, 1)
    ]
    # Moved to the origin, since Qhull's precision is relative to the largest coordinate.
    diagram, cells = Voronoi(np.vstack([points, *mirrored]) - low), []
    for point, region in zip(points, diagram.point_region, strict=False):
        corners = diagram.vertices[diagram.regions[region]] + low
        corners = corners[np.argsort(np.arctan2(*(corners - point).T[::-1]))]
        cells.append([np.vstack([corners, corners[:1]])])
    return cells


def _outlines(where: Any, domain: Domain) -> tuple[list[Rings], Floats | None]:
    """By unit; and the points, if that is what was given."""
    shapes = list(where.geometry) if hasattr(where, "crs") else []
    if any(own is not None and own.area > 0 for own in shapes):
        is_numbered = where.index.equals(pd.RangeIndex(len(where)))
        places = _places(
            None if is_numbered else name_index(where.index, "where"), len(where), domain
        )
        if lacking := [
            unit for unit, at in enumerate(places) if not (shapes[at] and shapes[at].area)
        ]:
            raise ValueError(f"where has no polygon for the units {listing(domain.units[lacking])}")
        return [list(_rings(shapes[place])) for place in places], None
    points, names = read_points(where, "where")
    if points.shape[1] != 2:
        raise ValueError(f"where must have two coordinates, east and north, not {points.shape[1]}")
    points = points[_places(names, len(points), domain)]
    return _cells(points), points


def _places(names: pd.Index[Any] | None, length: int, domain: Domain) -> Integers:
    if names is None:
        return by_position(length, domain, "where")
    return find_all(names, domain.units, "where", "unit")


def _borders(outlines: list[Rings]) -> tuple[Floats, Integers]:
    """The straight pieces that two units share, and those units."""
    pieces = [np.stack([ring[:-1], ring[1:]], axis=1) for rings in outlines for ring in rings]
    owners = np.repeat(
        [unit for unit, rings in enumerate(outlines) for _ in rings], list(map(len, pieces))
    )
    segments = np.concatenate(pieces)
    middles = segments.mean(axis=1)
    keys = ((middles - middles.min(axis=0)) / np.ptp(middles) * 1e7 + 0.318).astype(np.int64)
    order = np.lexsort(keys.T)
    is_twin = (np.diff(keys[order], axis=0) == 0).all(axis=1)
    first, second = order[:-1][is_twin], order[1:][is_twin]
    return segments[first], np.stack([owners[first], owners[second]])


def cluster_map(
    fit: Fit, where: Any, *, time: Hashable = None, level: str = "clusters", ax: Axes | None = None
) -> Axes:
    """Each unit in the colour of its estimated cluster, which pales as the unit gets less sure.

    `where` is a GeoDataFrame, or two coordinates for each unit: a DataFrame indexed by unit, a
    dict, or an array in the order of the units. A point is shown as the ground that is nearest to
    it. The border between two units is as dark as they are likely to be apart. A unit is hatched if
    its cluster has a probability under 0.9, and grey if it has no data at `time`. With
    `level="groups"` it shows the groups.
    """
    run, index = fit._run, fit._run.time_index(time)
    outlines, points = _outlines(where, Domain(run.units, run.times, run.table))
    if is_of_groups(level):
        chances = fit.groups().probabilities
        codes = chances.to_numpy().argmax(axis=1)
    else:
        labels = (
            fit.estimate().labels
            if run.times is None
            else fit.matched_labels(mark_gaps=True).iloc[:, index]
        )
        chances = fit.membership(labels, time=time)
        codes = chances.columns.get_indexer(pd.Index(labels))
    present = has_data(run)[:, index]
    sureness = np.where(present, chances.to_numpy()[np.arange(len(codes)), codes], 1)
    shown = pd.Series(codes[present]).value_counts().index.to_numpy()
    # Over times, a cluster keeps its colour with its label.
    numbers = (
        chances.columns
        if all(isinstance(own, int | np.integer) for own in chances.columns)
        else range(chances.shape[1])
    )
    colors = to_rgba_array([color(int(own)) for own in numbers])[codes]
    colors[:, :3] = 1 - (1 - colors[:, :3]) * (0.15 + 0.75 * sureness[:, None] ** 2)
    colors[~present] = to_rgba_array("#DDDDDD")

    ax = one_axes(ax, 7.0, 5.5)
    paths = [
        Path.make_compound_path(*(Path(ring, closed=True) for ring in own)) for own in outlines
    ]
    ax.add_collection(
        PathCollection(
            paths, facecolors=colors, edgecolors="face", linewidths=0.2, transform=ax.transData
        )
    )
    unsure = [path for path, own in zip(paths, sureness, strict=True) if own < _SURE]
    ax.add_collection(
        PathCollection(
            unsure,
            facecolors="none",
            edgecolors="#666666",
            linewidths=0,
            hatch="///",
            transform=ax.transData,
        ),
        autolim=False,
    )
    segments, (first, second) = _borders(outlines)
    draws = fit._at(level)._run.trace.labels[:, :, index].reshape(-1, len(codes))
    draws = draws[:: -(-len(draws) // _MOST_DRAWS)]
    apart = np.sum([row[first] != row[second] for row in draws], axis=0) / len(draws)
    darkness = np.column_stack([np.zeros((len(apart), 3)), apart])[apart > 0.02]
    ax.add_collection(LineCollection(list(segments[apart > 0.02]), colors=darkness, linewidths=1.2))
    if points is not None and len(points) <= _MOST_DOTS:
        ax.scatter(points[:, 0], points[:, 1], s=5, color="#333333", linewidths=0)
    ax.update_datalim(np.concatenate([rings[0] for rings in outlines]))
    ax.autoscale_view()
    ax.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    if time is not None:
        ax.set_title(text(time))
    keys = {
        text(chances.columns[own]): Patch(color=color(numbers[own]))
        for own in sorted(shown[:MAX_LEGEND])
    }
    notes: dict[str, Any] = {
        f"under {_SURE:.0%} sure": Patch(facecolor="white", edgecolor="#666666", hatch="///"),
        "sure border": Line2D([], [], color="black"),
        "even odds of a border": Line2D([], [], color="black", alpha=0.5),
        **({} if present.all() else {"no data": Patch(color="#DDDDDD")}),
    }
    more = f" (largest {MAX_LEGEND} of {len(shown)})" * (len(shown) > MAX_LEGEND)
    ax.legend(
        [*keys.values(), *notes.values()],
        [*keys, *notes],
        title=level[:-1] + more,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )
    return ax
