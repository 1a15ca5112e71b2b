"""How the chains behaved."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from partita._api.fit import Fit
from partita._base.checks import choice
from partita.plot._style import (
    color,
    line_style,
    name_ticks,
    one_axes,
    several_axes,
    side_legend,
    text,
)


def trace(
    fit: Fit, names: str | Sequence[str] | None = None, *, time: Hashable = None, ax: Any = None
) -> Figure:
    """Each chain's path for the number of clusters and the hyperparameters, or for `names`.

    What varies over time is shown at `time`, or averaged over the times. `ax` is an Axes per name.
    """
    fit._run.require_draws()
    place = None if time is None else fit._run.time_index(time)
    scalars = {
        str(name): values
        for name, values in fit.posterior.data_vars.items()
        if set(values.dims) <= {"chain", "draw", "time"}
    }
    chosen = [
        choice("names", name, scalars)
        for name in (scalars if names is None else [names] if isinstance(names, str) else names)
    ]
    figure, axes = several_axes(ax, len(chosen), 1, 7.5, 0.8 + 1.5 * len(chosen), sharex=True)
    for own, name in zip(axes, chosen, strict=True):
        values, label = scalars[name], text(name)
        if "time" in values.dims:
            values, label = (
                (values.mean("time"), f"{label}\n(mean over time)")
                if place is None
                else (values.isel(time=place), label)
            )
        lines = [
            own.plot(chain, linewidth=0.6, alpha=0.8, **line_style(index))[0]
            for index, chain in enumerate(values.to_numpy())
        ]
        own.set_ylabel(label)
    side_legend(axes[0], lines, range(fit.n_chains), "chain")
    axes[-1].set_xlabel("draw")
    return figure


def n_clusters(
    fit: Fit, *, time: Hashable = None, level: str = "clusters", ax: Axes | None = None
) -> Axes:
    """The posterior of the number of clusters; over times, its mean and 95% interval."""
    fit._run.require_draws()
    ax, counts = one_axes(ax), fit._at(level)._run.trace.n_clusters
    if fit.times is not None and len(fit.times) > 1 and time is None:
        ax.fill_between(
            range(len(fit.times)),
            *np.quantile(counts, [0.025, 0.975], axis=(0, 1)),
            color=color(0),
            alpha=0.2,
            linewidth=0,
            label="95% interval",
        )
        ax.plot(
            counts.mean(axis=(0, 1)), "o-", color=color(0), markersize=4, label="posterior mean"
        )
        name_ticks(ax.xaxis, list(fit.times), 12)
        ax.set(xlabel=text(fit.times.name or "time"), ylabel="number of clusters")
        ax.legend(frameon=False)
        return ax
    values, frequencies = np.unique(counts[:, :, fit._run.time_index(time)], return_counts=True)
    ax.bar(values, frequencies / frequencies.sum(), color=color(0))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="number of clusters", ylabel="posterior probability")
    return ax
