"""Parameters with their credible intervals."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from partita._api.batch import PsiSweep
from partita._api.fit import Fit
from partita._base.checks import choice, listing
from partita._base.names import name_index
from partita._base.typing import Integers, PartitionLike
from partita._data.alignment import find_all
from partita._results.clusters.overlap import Reference
from partita.plot._style import (
    MAX_LEGEND,
    color,
    name_ticks,
    one_axes,
    point_style,
    several_axes,
    side_legend,
    text,
)

_MAX_PANELS = 12


def _chosen(names: Any, wanted: Any, argument: str, most: int | None = None) -> Integers:
    """The places of `wanted` among `names`; by default the first `most`."""
    if wanted is None:
        return np.arange(len(names))[:most]
    wanted = name_index([wanted] if np.ndim(wanted) == 0 else wanted, argument)
    if not len(wanted):
        raise ValueError(f"{argument} is empty")
    return find_all(name_index(names, argument), wanted, "the fit", argument.removesuffix("s"))


def _panels(ax: Any, count: int, n_rows: int, margin: float = 1.5) -> tuple[Figure, list[Axes]]:
    """`count` panels that share their `n_rows` rows."""
    if ax is not None:
        return several_axes(ax, 1, count, 0, 0)
    down = math.ceil(count / 4)
    across, height = math.ceil(count / down), float(np.clip(1.1 + 0.2 * n_rows, 2, 8))
    figure, axes = several_axes(
        None, down, across, margin + 2.3 * across, down * height, sharey=True
    )
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def _forest(ax: Axes, table: pd.DataFrame, styles: Integers) -> None:
    """A row for each of the table's, with its mean and interval."""
    rows = np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], [color(style) for style in styles])
    for style in np.unique(styles).tolist():
        own = styles == style
        ax.scatter(table["mean"][own], rows[own], s=30, zorder=3, **point_style(style))
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=4)


def _styles(labels: pd.Index[Any]) -> Integers:
    """A numbered cluster has its number's colour, as in the other plots."""
    return np.asarray(labels) if labels.dtype.kind in "iu" else np.arange(len(labels))


def _is_idle(row: pd.Series[Any]) -> bool:
    return bool(row.get("relevance", 1.0) < 0.5)


def _rank(row: pd.Series[Any]) -> tuple[bool, bool]:
    name = row["parameter"]
    return _is_idle(row), name.endswith(("variance", "sigma")) or name.startswith(("spread", "sd"))


def _note_the_cut(figure: Figure, shown: int, total: int, argument: str) -> None:
    if shown < total:
        figure.suptitle(f"{shown} of {total} panels; choose others with {argument}=", fontsize=9)


def profiles(
    fit: Fit,
    parameters: str | Sequence[str] | None = None,
    variables: Sequence[Hashable] | None = None,
    *,
    partition: PartitionLike = None,
    time: Hashable = None,
    level: float | str = 0.95,
    ax: Any = None,
) -> Figure:
    """`Fit.clusters` with a panel for each parameter and variable, and a row for each cluster.

    By default it shows 12 panels, and says so if there are more. Relevant columns come first, and
    spreads, variances and covariances after the levels.
    """
    table = fit.clusters(partition, time, level)
    if table.empty:
        raise ValueError(f"no unit has data at time {time!r}")
    if parameters is not None:
        wanted = [parameters] if isinstance(parameters, str) else parameters
        known = table["parameter"].unique()
        table = table[table["parameter"].isin([choice("parameters", p, known) for p in wanted])]
    if variables is not None:
        names = table["variable"].unique()
        table = table[table["variable"].isin(names[_chosen(names, variables, "variables")])]
    panels = [own for _, own in table.groupby(["parameter", "variable"], sort=False)]
    panels.sort(key=lambda own: _rank(own.iloc[0]))
    n_panels, panels = len(panels), panels[: _MAX_PANELS if variables is None else None]
    first, kind = panels[0], table.columns[0]
    figure, axes = _panels(ax, len(panels), len(first))
    rows = [f"{name} ({size})" for name, size in zip(first[kind], first["size"], strict=True)]
    for own, panel in zip(axes, panels, strict=True):
        _forest(own, panel, _styles(pd.Index(panel[kind])))
        name_ticks(own.yaxis, rows)
        parameter, variable = panel[["parameter", "variable"]].iloc[0]
        idle = "\n(played no part)" * _is_idle(panel.iloc[0])
        own.set_xlabel(text(parameter) + f"\n{text(variable)}" * (variable != "") + idle)
    axes[0].set_ylabel(f"{kind} (size)")
    _note_the_cut(figure, len(panels), n_panels, "variables")
    return figure


def coefficients(
    fit: Fit,
    covariates: Sequence[Hashable] | None = None,
    *,
    units: Any = None,
    level: float = 0.95,
    time: Hashable = None,
    ax: Any = None,
) -> Figure:
    """`Fit.coefficients` with a panel for each covariate (by default the first 12), and a row for
    each unit, ordered and marked by the estimate. Units with no data at `time` are left out."""
    table = fit.coefficients(level, time)
    width = len(table) // len(fit.units)
    names = list(table["covariate"][:width])
    columns = _chosen(names, covariates, "covariates", _MAX_PANELS)
    reference = Reference.read(fit._run, fit._run.time_index(time), None)
    places = _chosen(fit.units, units, "units")
    places = places[reference.present[places]]
    if not len(places):
        raise ValueError(f"none of the units has data at time {time!r}")
    places = places[np.argsort(reference.codes[places], kind="stable")]
    labels = np.asarray(reference.names)[reference.codes[places]]
    figure, axes = _panels(ax, len(columns), len(places), 2.0)
    for own, column in zip(axes, columns, strict=True):
        _forest(own, table.iloc[places * width + column], labels)
        own.axvline(0, color="#888888", linewidth=0.8, linestyle=":")
        name_ticks(own.yaxis, list(fit.units[places]))
        own.set_xlabel(text(names[column]))
    axes[0].set_ylabel("unit, by estimated cluster")
    _note_the_cut(figure, len(columns), width if covariates is None else 0, "covariates")
    side_legend(axes[-1], axes[-1].collections[1:], list(np.unique(labels)), "cluster")
    return figure


def odds_ratios_by_psi(
    sweep: PsiSweep,
    covariate: Hashable = None,
    *,
    units: Any = None,
    level: float = 0.95,
    time: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """One covariate's median odds ratio and interval for each unit, side by side over ψ."""
    if not isinstance(sweep, PsiSweep):
        raise TypeError(f"sweep must be what sweep_psi returns, not {type(sweep).__name__}")
    psis = sorted(sweep.fits)
    if len(psis) > MAX_LEGEND:
        raise ValueError(f"sweep has {len(psis)} values of psi, but {MAX_LEGEND} at most fit")
    tables = [sweep.fits[psi].odds_ratios(level, time) for psi in psis]
    everyone = sweep.fits[psis[0]].units
    names = list(tables[0]["covariate"][: len(tables[0]) // len(everyone)])
    if covariate is None and len(names) > 1:
        raise ValueError(f"covariate must be one of {listing(names)}")
    column = _chosen(names, None if covariate is None else [covariate], "covariate")[0]
    places = _chosen(everyone, units, "units")
    ax = one_axes(ax, float(np.clip(3 + 0.12 * len(places) * len(psis), 6, 15)), 4.5)
    marks = []
    for index, table in enumerate(tables):
        own = table.iloc[places * len(names) + column]
        across = np.arange(len(places)) + 0.7 * ((index + 0.5) / len(psis) - 0.5)
        ax.vlines(across, own["lower"], own["upper"], color(index), linewidth=1.2)
        marks.append(ax.scatter(across, own["median"], s=22, zorder=3, **point_style(index)))
    ax.axhline(1, color="#888888", linewidth=0.8, linestyle=":")
    label = f"odds ratio of {text(names[column])}, with {100 * level:g}% interval"
    ax.set(yscale="log", xlabel="unit", ylabel=label, xlim=(-0.6, len(places) - 0.4))
    decades = np.ptp(np.log10(ax.get_ylim()))
    steps = range(1, 10) if decades < 0.8 else (1, 2, 5) if decades < 3 else (1,)
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    name_ticks(ax.xaxis, list(everyone[places]))
    side_legend(ax, marks, [f"{psi:.4g}".replace("inf", "∞") for psi in psis], "ψ")
    return ax
