"""Each cluster's mean response along a covariate."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.typing import Floats, PartitionLike
from partita._data.columns import is_numeric, to_numbers
from partita._likelihoods.base import BoundLikelihood
from partita._likelihoods.joint import members_of
from partita._likelihoods.laws.predictive import Components, Rows
from partita._results.clusters.overlap import Reference, counterparts
from partita._results.run import Run

_N_POINTS, _MOST_MEMBERS, _MOST_DRAWS = 40, 25, 500


@dataclass(frozen=True)
class Curves:
    x: Hashable
    response: Hashable
    #: The `unit`, `cluster`, `x` and `y` of each row.
    data: pd.DataFrame
    #: By cluster: the grid, the mean, and the ends of the band.
    bands: dict[Any, Floats]


def regressions(bound: BoundLikelihood) -> list[Hashable]:
    """The responses that have slopes."""
    members = [own.bound for own in members_of(bound)]
    return [own.columns[0] for own in members if len(own.coords.get("covariate", []))]


def axes_of(run: Run) -> list[Hashable]:
    """The numeric covariates, first those that vary most within units."""
    frame, unit = run.table.frame, run.table.roles.unit
    names = [name for name in run.table.roles.x if is_numeric(frame[name])]
    units = np.zeros(len(frame)) if unit is None else pd.factorize(frame[unit])[0]
    return sorted(names, key=lambda name: -frame[name].groupby(units).nunique().mean())


def _sizes(run: Run, response: Hashable) -> tuple[str, Any]:
    """The argument that gives the response's exposure or trials, and its value."""
    likelihood: Any = run.problem.recipe.likelihood
    if isinstance(parts := getattr(likelihood, "likelihoods", likelihood), dict):
        parts = parts.get(response, parts.get((response,)))
    argument = "trials" if hasattr(parts, "trials") else "exposure"
    return argument, getattr(parts, argument, None)


def curves(
    run: Run, time: int, x: Hashable, response: Hashable, partition: PartitionLike, level: float
) -> Curves:
    part, axes = run.problem.part_at(time), axes_of(run)
    if not (responses := regressions(bound := part.bound)) or not axes:
        raise TypeError("trajectories need a built-in regression with a numeric covariate in x")
    x, response = axes[0] if x is None else x, responses[0] if response is None else response
    for argument, value, allowed in (("x", x, axes), ("response", response, responses)):
        if value not in allowed:
            raise ValueError(f"{argument} must be one of {listing(allowed)}, not {value!r}")
    layer = bound.layers[time - part.times.start].select([response])
    fitted, reference = (
        Rows.fitted(layer).take(layer.unit >= 0),
        Reference.read(run, time, partition),
    )
    argument, given = _sizes(run, response)
    sizes = np.ones(len(fitted)) if given is None else to_numbers(fitted.column(given, argument))
    sizes, along = np.where(sizes > 0, sizes, np.nan), to_numbers(fitted.frame[x])
    codes, total = reference.codes[fitted.units], run.n_chains * run.n_draws
    draws = part.at(run.trace, time, np.arange(0, total, -(-total // _MOST_DRAWS)))
    clusters = Components.listed(draws, draws.n_clusters, bound.fitted_clusters(draws))
    places, bands = counterparts(draws, reference.codes), {}
    # Without random effects, a unit's own intercept is all that gives a curve its level.
    has_levels = any(name.startswith("intercept") for name in run.trace.parameters)
    for code in np.unique(codes):
        own = np.flatnonzero((codes == code) & (sizes > 0))
        grid = np.linspace(along[own].min(), along[own].max(), _N_POINTS)
        firsts = own[np.unique(fitted.units[own], return_index=True)[1]]
        chosen, means = firsts[:: -(-len(firsts) // _MOST_MEMBERS)], np.zeros(1)
        for row in chosen:
            frame = fitted.frame.iloc[[row] * _N_POINTS].copy()
            frame[x] = grid
            if given is not None and not isinstance(given, str):
                frame[argument] = sizes[row]
            rows = Rows(frame, np.full(_N_POINTS, fitted.units[row] if has_levels else -1))
            law = bound.law(clusters.pick(places[None, :, code]), rows)
            column = law.column(bound.columns.index(response))
            assert column is not None
            means = means + column.mean() / sizes[row] / len(chosen)
        band = np.quantile(means, [(1 - level) / 2, (1 + level) / 2], axis=1)
        bands[reference.names[code]] = np.vstack([grid, means.mean(axis=1), band])
    y = to_numbers(fitted.frame[response]) / sizes
    data = pd.DataFrame(
        {"unit": fitted.units, "cluster": reference.names[codes], "x": along, "y": y}
    )
    if given is not None:
        response = f"{response} / {given if isinstance(given, str) else argument}"
    return Curves(x, response, data, bands)
