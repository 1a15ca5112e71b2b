"""The data beside what the model makes of it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from partita._api.fit import Fit
from partita._base.checks import integer, listing, number
from partita._base.typing import Floats, Seed
from partita._data.columns import to_numbers
from partita._likelihoods.base import BoundLikelihood
from partita._results.prediction.predictive import encoded
from partita._results.prediction.replication import of_rows, totals_by_unit
from partita.plot._style import color, name_ticks, one_axes, text

_MOST_BARS = 30


def _tallies(values: Any, edges: Floats) -> Floats:
    return np.array([np.histogram(row, edges)[0] for row in values], np.float64)


def _numbers(bound: BoundLikelihood, column: pd.Series[Any]) -> Floats:
    return encoded(bound, column.to_frame())[:, bound.columns.index(column.name)]


def predictive_check(
    fit: Fit,
    response: Hashable = None,
    *,
    size: int = 200,
    level: float = 0.95,
    time: Hashable = None,
    seed: Seed = None,
    max_rows: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A histogram of one response, with the median and interval of each bar over `size` replicates.

    It pools the times unless `time` picks one. With shared rows, whose own responses are fixed by
    the design, the bars are each unit's successes. `max_rows` takes evenly spaced rows of a larger
    table, which is quicker.
    """
    run, level = fit._run, number("level", level, above=0, below=1)
    names, roles = list(run.table.roles.y), run.table.roles
    place = None if time is None else run.time_index(time)
    if response is None and place is not None and roles.time is None:
        response = time
    response = names[0] if response is None else response
    if response not in names:
        raise ValueError(f"response must be one of {listing(names)}, not {response!r}")
    labels: list[Any] | None = None
    xlabel, ylabel = text(response), "rows"
    if run.table.shared.any():
        observed, replicated = totals_by_unit(run, size, seed, place)
        labels, xlabel, ylabel = list(fit.units), "unit", f"total of {text(response)}"
    else:
        is_timed = place is not None and roles.time is not None
        rows = run.table.layers[place or 0].rows if is_timed else np.arange(len(run.table.frame))
        rows = rows[run.table.frame[response].notna().to_numpy()[rows]]
        if not len(rows):
            raise ValueError(f"{response!r} has no values at time {time!r}")
        bounds = [part.bound for part in run.problem.parts if response in part.bound.columns]
        if (
            bounds
            and max_rows is not None
            and len(rows) > integer("max_rows", max_rows, at_least=1)
        ):
            rows, ylabel = rows[:: -(-len(rows) // max_rows)], "rows of a sample"
            drawn = of_rows(run, response, rows, size, seed)
        else:
            drawn = fit.replicate(size, seed).reshape(size, -1, len(names))
            drawn = drawn[:, run.table.kept[rows], names.index(response)]
        column = run.table.frame[response].iloc[rows]
        labels = bounds[0].categories(bounds[0].columns.index(response)) if bounds else None
        if labels is not None:
            observed = np.array([(column.astype(object) == label).sum() for label in labels])
            replicated = np.column_stack([(drawn == label).sum(axis=1) for label in labels])
        else:
            values = _numbers(bounds[0], column) if bounds else to_numbers(column)
            drawn = drawn.astype(np.float64)[:, ~np.isnan(values)]
            values = values[~np.isnan(values)]
            edges = _edges(values, drawn)
            observed, replicated = _tallies([values], edges)[0], _tallies(drawn, edges)
    if labels is not None:
        edges = np.arange(len(labels) + 1, dtype=np.float64) - 0.5
    ax, middles = one_axes(ax), (edges[1:] + edges[:-1]) / 2
    lower, median, upper = np.quantile(replicated, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    ax.bar(middles, observed, 0.92 * np.diff(edges), color="#C8C8C8", label="observed")
    ax.vlines(middles, lower, upper, color(0))
    title = f"replicated, with {100 * level:g}% interval"
    ax.scatter(middles, median, s=16, color=color(0), zorder=3, label=title)
    if labels is not None:
        name_ticks(ax.xaxis, labels)
    elif (np.diff(edges) == 1).all():
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def _edges(observed: Floats, drawn: Floats) -> Floats:
    """Bins over the data and most of the replicates, of whole numbers if those are whole."""
    low, high = np.quantile(drawn, [0.002, 0.998], method="nearest")
    low, high = min(low, observed.min()), max(high, observed.max())
    if (drawn % 1 == 0).all():
        width = np.ceil((high - low + 1) / _MOST_BARS)
        return np.asarray(np.arange(low, high + width + 0.5, width) - 0.5)
    n_bins = int(np.clip(2 * len(observed) ** 0.5, 8, _MOST_BARS))
    return np.histogram_bin_edges([low, high], n_bins)
