"""Effects and predictions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullLocator

from partita._api.fit import Fit
from partita._base.checks import integer, listing
from partita._base.names import name_index
from partita._data.alignment import find_all
from partita._data.columns import standardize, to_numbers
from partita._results.prediction.predictive import Prediction
from partita._results.temporal import has_data
from partita.plot._style import (
    MAX_LEGEND,
    color,
    line_style,
    marked_names,
    name_ticks,
    one_axes,
    side_legend,
    text,
)


def odds_ratios(
    fit: Fit,
    covariates: Sequence[Hashable] | None = None,
    *,
    level: float = 0.95,
    time: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Median odds ratios by unit and covariate, with lines between the estimated clusters.

    A dot marks a credible interval that excludes 1. A unit with no data at `time` is left blank.
    """
    table = fit.odds_ratios(level, time)
    labels = fit.estimate(time=time).partition.labels
    names = name_index(table["covariate"][: len(table) // len(fit.units)], "covariates")
    columns = (
        np.arange(len(names))
        if covariates is None
        else find_all(names, name_index(covariates, "covariates"), "the fit", "covariate")
    )
    present = has_data(fit._run)[:, fit._run.time_index(time)]
    labels = np.where(present, labels, len(labels))
    order = np.argsort(labels, kind="stable")
    median, lower, upper = (
        table[name].to_numpy().reshape(len(order), -1)[np.ix_(order, columns)]
        for name in ("median", "lower", "upper")
    )
    ax = one_axes(
        ax,
        float(np.clip(3.5 + 0.12 * len(columns), 6, 14)),
        float(np.clip(2 + 0.17 * len(order), 3.5, 9)),
    )
    reach = float(np.clip(np.exp(np.quantile(np.abs(np.log(median)), 0.99)), 1.5, 1e3))
    for values in (median, lower, upper):
        values[~present[order]] = np.nan
    image = ax.imshow(
        median,
        cmap="RdBu_r",
        norm=LogNorm(1 / reach, reach),
        aspect="auto",
        interpolation="nearest",
    )
    ticks = [1 / reach, reach**-0.5, 1, reach**0.5, reach]
    bar = ax.figure.colorbar(
        image,
        ax=ax,
        label="odds ratio (posterior median)",
        ticks=ticks,
        format="{x:.2g}",
        extend="both",
    )
    bar.ax.yaxis.set_minor_locator(NullLocator())
    rows, across = np.nonzero((lower > 1) | (upper < 1))
    is_dark = np.abs(np.log(median[rows, across])) > 0.6 * np.log(reach)
    ax.scatter(
        across,
        rows,
        s=np.clip(500 / max(median.shape), 0.3, 14),
        color=np.where(is_dark, "white", "black"),
        linewidths=0,
    )
    for boundary in np.flatnonzero(np.diff(labels[order])):
        ax.axhline(boundary + 0.5, color="black", linewidth=0.8)
    name_ticks(ax.xaxis, list(names[columns]), 100)
    name_ticks(ax.yaxis, marked_names(fit.units[order], present[order]))
    ax.set(
        xlabel=f"covariate (dots: the {100 * level:g}% interval excludes 1)",
        ylabel="unit, by estimated cluster",
    )
    return ax


def _covariates(prediction: Prediction) -> pd.DataFrame:
    if prediction.response is None:
        raise TypeError(
            "a plot shows one response; predict with response= one of "
            f"{listing(prediction._responses)}"
        )
    return prediction.points[prediction._covariate_names]


def density(prediction: Prediction, grid: Any = None, *, ax: Axes | None = None) -> Axes:
    """The predicted density at each of up to 12 points, with its credible band."""
    n_points = integer("the number of points", len(prediction.points), at_most=MAX_LEGEND)
    points = _covariates(prediction)
    table, ax, lines = prediction.density(grid), one_axes(ax), []
    y = table.index.get_level_values("y")[: len(table) // n_points]
    if y.dtype.kind not in "iuf":
        name_ticks(ax.xaxis, list(y))
        y = pd.RangeIndex(len(y))
    for index, (mean, lower, upper) in enumerate(
        table.to_numpy().reshape(n_points, -1, 3).transpose(0, 2, 1)
    ):
        ax.fill_between(y, lower, upper, color=color(index), alpha=0.2, linewidth=0)
        lines.append(ax.plot(y, mean, **line_style(index))[0])
    ax.set(
        xlabel=text(prediction.response),
        ylabel=f"density, with {100 * prediction.level:g}% band",
        ylim=(0, None),
    )
    if not points.empty:
        names = [
            ", ".join(f"{v:.3g}" if isinstance(v, float) else str(v) for v in row)
            for row in points.itertuples(index=False)
        ]
        side_legend(ax, lines, names, text(", ".join(map(str, points.columns))))
    return ax


def curve(
    prediction: Prediction,
    against: Hashable = None,
    *,
    quantiles: Sequence[float] = (),
    below: float | None = None,
    above: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The predicted mean and `quantiles`, or a tail probability, against one covariate."""
    points = _covariates(prediction)
    against = points.columns[0] if against is None and points.shape[1] == 1 else against
    if against not in list(points.columns):
        raise ValueError(
            "against must name one of the covariates: "
            f"{listing(points.columns) or 'there are none'}"
        )
    x = to_numbers(standardize(points[against]))
    response = text(prediction.response)
    if below is None and above is None:
        tables = {"mean": prediction.mean()} | {
            f"{100 * q:g}% quantile": prediction.quantile(q) for q in quantiles
        }
    else:
        tables = {"probability": prediction.probability(below=below, above=above)}
        response = (
            f"P({response} {'≤' if above is None else '>'} {below if above is None else above:g})"
        )
    ax, order, lines = one_axes(ax), np.argsort(x), []
    for index, table in enumerate(tables.values()):
        mean, lower, upper = table.to_numpy()[order].T
        ax.fill_between(x[order], lower, upper, color=color(index), alpha=0.2, linewidth=0)
        lines.append(ax.plot(x[order], mean, **line_style(index))[0])
    ax.set(xlabel=text(against), ylabel=f"{response}, with {100 * prediction.level:g}% band")
    if len(tables) > 1:
        side_legend(ax, lines, list(tables), "")
    return ax
