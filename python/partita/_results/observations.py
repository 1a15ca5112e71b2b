"""ArviZ's groups that run over the observed rows."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from partita._base.checks import stream_key
from partita._base.memory import require_memory
from partita._base.typing import Floats
from partita._data import Observations
from partita._likelihoods.base import Part
from partita._results import criteria
from partita._results.prediction.replication import of_layer
from partita._results.run import Run

_DIMS = ("chain", "draw", "observation")
_MOST_BYTES_BY_DEFAULT = 1e8


def _by_column(
    run: Run, leading: tuple[int, ...], of: Callable[[Part, int, Observations], Floats]
) -> dict[str, Any]:
    """A variable for each response, and "y" for the first. `of` gives values by row and response.

    Categories are numbered, unless they are numbers.
    """
    places, dims = criteria.positions(run).argsort().argsort(), _DIMS[-1 - len(leading) :]
    n_rows, found = len(places), dict[Hashable, Any]()
    first = np.full((*leading, n_rows), np.nan)
    for part, time, layer in criteria.layers(run):
        own, places = places[: len(layer.unit)], places[len(layer.unit) :]
        values = np.where(layer.is_present, of(part, time, layer), np.nan)
        for place, name in enumerate(part.bound.columns):
            column, levels = values[..., place], part.bound.categories(place) or []
            if levels and all(isinstance(level, int | float) for level in levels):
                column, levels = (
                    np.append(levels, np.nan)[np.nan_to_num(column, nan=-1).astype(int)],
                    [],
                )
            attrs = {"categories": list(map(str, levels))} if levels else {}
            found.setdefault(name, (dims, np.full(first.shape, np.nan), attrs))[1][..., own] = (
                column
            )
            if not place:
                first[..., own] = column.reshape(*leading, -1)
    variables = {"y": (dims, first, next(iter(found.values()))[2])}
    for place, (name, variable) in enumerate(found.items() if len(found) > 1 else ()):
        key = str(name).replace("/", "_")
        while (key in variables or key in _DIMS) and (key, place) != ("y", 0):
            key += "_"
        variables.setdefault(key, variable)
    return variables


def groups(run: Run, log_likelihood: bool, predictive: bool | None) -> dict[str, xr.Dataset]:
    leading, numbers = (run.n_chains, run.n_draws), criteria.observation_numbers(run)
    coords = dict(zip(_DIMS, (*map(np.arange, leading), numbers), strict=True))
    observed = _by_column(run, (), lambda part, _, layer: part.bound.encode(layer.response))
    found = {"observed_data": xr.Dataset(observed, {"observation": numbers})}
    if log_likelihood:
        found["log_likelihood"] = xr.Dataset(
            {"y": (_DIMS, criteria.log_likelihood_matrix(run))}, coords
        )
    size = 8.0 * run.n_chains * run.n_draws * len(numbers) * len(observed)
    if predictive is None:
        can_simulate = all(part.bound.can_simulate for part in run.problem.parts)
        predictive = can_simulate and size < _MOST_BYTES_BY_DEFAULT
    if predictive:
        require_memory(3 * size, "the replicates", "Use fit.replicate for a few of them.")
        every, rng = (
            np.arange(np.prod(leading)),
            np.random.default_rng(stream_key(run.progress.seed, 7)),
        )

        def drawn(part: Part, time: int, layer: Observations) -> Floats:
            values = of_layer(run, part, time, layer, every, rng)
            return values.reshape(*leading, *values.shape[1:])

        found["posterior_predictive"] = xr.Dataset(_by_column(run, leading, drawn), coords)
    return found
