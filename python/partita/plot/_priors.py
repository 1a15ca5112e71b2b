"""What a prior believes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from partita import lattice
from partita._base.checks import integer
from partita._base.partition import Partition, as_partition
from partita._base.typing import PartitionLike
from partita._calibration.calibrate import Calibration
from partita._distances import distance as measure
from partita._priors.plugins.whole import as_prior
from partita._summary.estimate import loss_name
from partita.plot._style import area_style, color, line_style, one_axes, side_legend, text

_NAMED_AREAS = 7


def calibration(
    calibration: Calibration, psis: Iterable[float] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The prior probability of lying within each distance of the centre, for each ψ."""
    if psis is None and calibration.within is None:
        raise TypeError("psis is needed, since the calibration has no target")
    chosen = (
        [share * calibration.psi for share in (0, 0.5, 0.75, 1, 1.5)]
        if psis is None
        else list(psis)
    )
    ax = one_axes(ax)
    curves = [calibration.distribution(psi).cumsum() for psi in chosen]
    reach = (
        1.05
        * max(
            curve.index[np.searchsorted(curve, 0.999).clip(max=len(curve) - 1)] for curve in curves
        )
        or 1.0
    )
    grid = np.linspace(0, reach, 600)
    lines = [
        ax.step(grid, calibration.cdf(grid, psi), where="post", **line_style(index))[0]
        for index, psi in enumerate(chosen)
    ]
    if calibration.within is not None:
        ax.plot(calibration.within, calibration.probability, "k+", markersize=12)
        ax.annotate(
            "target",
            (calibration.within, calibration.probability),
            (6, -12),
            textcoords="offset points",
            fontsize=8,
        )
    ax.set(
        xlabel="distance from the centre",
        ylabel="prior probability within that distance",
        xlim=(0, reach),
        ylim=(0, 1.02),
    )
    side_legend(ax, lines, [float(psi) for psi in chosen], "ψ")
    return ax


def prior_probabilities(
    make_prior: Callable[[float], Any],
    values: Iterable[float],
    *,
    n_units: int | None = None,
    xlabel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Every partition's probability, stacked, against ψ, stay or the like; up to 7 units.

    `make_prior` gives the prior at each of `values`, as in ``lambda psi: Centered(center, psi)``.
    """
    grid = [float(value) for value in values]
    if len(grid) < 2:
        raise ValueError("values must hold two numbers or more")
    priors = [as_prior(make_prior(value)) for value in grid]
    units = priors[0]._own_domain(n_units).units
    listed = list(lattice.partitions(integer("the number of units", len(units), at_most=7)))
    chances = np.exp([[prior.log_prob(partition) for prior in priors] for partition in listed])
    order = np.argsort(-chances.max(axis=1), kind="stable")
    ax = one_axes(ax)
    tops, areas = chances[order].cumsum(axis=0), []
    for place, (top, height) in enumerate(zip(tops, chances[order], strict=True)):
        style = (
            area_style(place)
            if place < _NAMED_AREAS
            else {"facecolor": "0.85" if place % 2 else "0.93", "linewidth": 0}
        )
        areas.append(ax.fill_between(grid, top - height, top, **style))
    names = None if units.dtype.kind == "i" and units[0] == 0 else units
    labels = [str(Partition._from_canonical(listed[i].labels, names)) for i in order[:_NAMED_AREAS]]
    labels += [f"{len(listed) - _NAMED_AREAS} others"] * (len(listed) > _NAMED_AREAS)
    side_legend(ax, areas[: len(labels)][::-1], labels[::-1], "partition")
    ax.set(
        xlabel=text(xlabel or next(iter(inspect.signature(make_prior).parameters))),
        ylabel="prior probability, stacked",
        xlim=(grid[0], grid[-1]),
        ylim=(0, 1),
    )
    return ax


def hasse(
    n_units: int, distance: Any = None, *, highlight: PartitionLike = None, ax: Axes | None = None
) -> Axes:
    """The lattice of up to 6 units, by rank or stretched by the `distance` from one cluster."""
    n_units = integer("n_units", n_units, at_least=1, at_most=6)
    listed = list(lattice.partitions(n_units))
    whole = Partition([0] * n_units)
    depth = {
        c: float(c.n_clusters) if distance is None else round(measure(whole, c, distance), 9)
        for c in listed
    }
    places: dict[Partition, tuple[float, float]] = {}
    levels = [[c for c in listed if depth[c] == level] for level in sorted(set(depth.values()))]
    for level in levels:
        # Under the partitions that cover them, so that fewer edges cross.
        level.sort(
            key=lambda c: (
                sum(xs := [places[up][0] for up in lattice.neighbors(c, "up") if up in places])
                / max(len(xs), 1)
            )
        )
        places |= {c: ((index + 0.5) / len(level), depth[c]) for index, c in enumerate(level)}
    widest = max(map(len, levels))
    ax = one_axes(ax, min(max(5, 0.55 * widest + 1), 15), 3 + 0.9 * math.sqrt(len(listed)) / 2)
    edges = [(places[c], places[up]) for c in listed for up in lattice.neighbors(c, "up")]
    ax.add_collection(
        LineCollection(edges, colors="0.75", linewidths=0.6 if n_units < 6 else 0.2, zorder=1)
    )
    marked = None if highlight is None else Partition(as_partition(highlight, "highlight").labels)
    for c, place in places.items():
        box = {
            "boxstyle": "round,pad=0.15",
            "facecolor": color(1) if c == marked else "white",
            "edgecolor": "0.5",
            "linewidth": 1.5 if c == marked else 0.4,
        }
        ax.text(
            *place,
            str(c),
            ha="center",
            va="center",
            fontsize=9 if widest < 10 else 6.5,
            rotation=90 * (widest > 30),
            bbox=box,
        )
    low, high = min(depth.values()), max(depth.values())
    margin = 0.08 * (high - low) or 0.5
    ax.set(
        xlim=(0, 1),
        ylim=(high + margin, low - margin),
        xticks=[],
        yticks=sorted({round(d, 2) for d in depth.values()}),
    )
    ax.set_ylabel(
        "number of clusters"
        if distance is None
        else f"distance ({text(loss_name(distance))}) from one cluster"
    )
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    return ax
