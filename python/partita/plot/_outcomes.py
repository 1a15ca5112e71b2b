"""An outcome in each cluster."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from partita._results.outcomes.relation import Relation
from partita.plot._style import (
    color,
    line_style,
    name_ticks,
    one_axes,
    point_style,
    side_legend,
    text,
)


def _curves(relation: Relation, ax: Axes) -> None:
    assert relation.curves is not None
    what, lines, names = str(relation.curves.columns[0]), [], []
    sizes = relation.estimates["units"]
    for place, (name, own) in enumerate(relation.curves.groupby(what, sort=False)):
        index = int(name) if isinstance(name, int | np.integer) else place
        band = own["time"], own["lower"], own["upper"]
        ax.fill_between(*band, step="post", color=color(index), alpha=0.15, linewidth=0)
        lines += ax.step(own["time"], own["estimate"], where="post", **line_style(index))
        names.append(f"{name} (n = {sizes.iloc[place]:,})")
    ax.set(xlabel=text(relation.outcome[0]), ylabel="share free of the event", ylim=(0, 1.02))
    side_legend(ax, lines, names, what)


def _intervals(relation: Relation, ax: Axes) -> None:
    table, what = relation.estimates, str(relation.estimates.columns[0])
    measures, marks = list(table.groupby("measure", sort=False)), []
    for place, (_, own) in enumerate(measures):
        at = np.arange(len(own)) + 0.6 * (place - (len(measures) - 1) / 2) / len(measures)
        ax.vlines(at, own["lower"], own["upper"], color=color(place))
        marks.append(ax.scatter(at, own["estimate"], zorder=3, **point_style(place)))
    sizes = zip(own[what], own["units"], strict=True)
    name_ticks(ax.xaxis, [f"{name} (n = {size:,})" for name, size in sizes])
    measure = measures[0][0] if len(measures) == 1 else "share"
    ax.set(xlabel=what, xlim=(-0.6, len(own) - 0.4))
    ax.set_ylabel(f"{text(relation.outcome[0])}: {text(measure)}")
    if len(measures) > 1:
        side_legend(ax, marks, [name for name, _ in measures], "")


def outcome(relation: Relation, *, ax: Axes | None = None) -> Axes:
    """Each cluster's mean, risk, shares or survival curve, with its interval.

    Parameters
    ----------
    relation : Relation
        The result of `Fit.relate`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(relation, Relation):
        raise TypeError(
            f"relation must come from fit.relate(...), not be {type(relation).__name__}"
        )
    ax = one_axes(ax)
    (_intervals if relation.curves is None else _curves)(relation, ax)
    ax.set_title(f"Estimates with {100 * relation.level:.4g}% intervals", fontsize=10)
    return ax
