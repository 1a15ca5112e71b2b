"""Data sets like the fitted one, drawn from the posterior."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from partita._base.checks import integer, stream_key
from partita._base.memory import require_memory
from partita._base.typing import Floats, Integers, Seed
from partita._data import Observations
from partita._data.columns import is_numeric
from partita._likelihoods.base import BoundLikelihood, Part
from partita._likelihoods.laws.predictive import Components, Rows
from partita._results.run import Run

_CELLS = 1 << 21


def labelled(bound: BoundLikelihood, values: Floats, columns: Sequence[int]) -> NDArray[Any]:
    """These columns of the laws' `values`, with categories by their labels."""
    parts = []
    for column in columns:
        own = values[..., column]
        if (levels := bound.categories(column)) is not None:
            is_numeric = all(isinstance(level, numbers.Real) for level in levels)
            labels = pd.Series(levels, dtype=None if is_numeric else object).to_numpy()
            own = labels[own.astype(np.intp)]
        parts.append(own.astype(np.int64) if bound.holds_counts(column) else own)
    return np.stack(parts, axis=-1)


def _simulate(
    run: Run, part: Part, time: int, rows: Rows, chosen: Integers, rng: Generator
) -> Floats:
    """By chosen draw, row and response."""
    step, parts = max(_CELLS // (len(rows) * part.bound.n_parameters), 1), []
    for first in range(0, len(chosen), step):
        draws = part.at(run.trace, time, chosen[first : first + step])
        counts = draws.n_clusters
        clusters = Components.listed(draws, counts, part.bound.fitted_clusters(draws))
        own = clusters.pick(counts.cumsum() - counts + draws.labels[:, rows.units].T)
        parts.append(part.bound.law(own, rows).sample(own.draw.shape, rng).swapaxes(0, 1))
    return np.concatenate(parts)


def of_layer(
    run: Run, part: Part, time: int, layer: Observations, chosen: Integers, rng: Generator
) -> Floats:
    """The same for the fitted rows. A shared one is drawn under a unit picked at random."""
    rows = Rows.fitted(layer)
    stand_ins = rng.integers(layer.n_units, size=len(rows))
    rows = replace(rows, units=np.where(rows.units < 0, stand_ins, rows.units))
    return _simulate(run, part, time, rows, chosen, rng)


def _choose(
    run: Run, size: int, seed: Seed, n_rows: int | None = None
) -> tuple[Integers, Generator]:
    size, total = integer("size", size, at_least=1), run.n_chains * run.require_draws()
    needed = 24.0 * size * (n_rows or run.table.n_given) * len(run.table.roles.y)
    require_memory(needed, "the replicates", "Lower size.")
    rng = np.random.default_rng(stream_key(seed))
    return rng.choice(total, size, replace=size > total), rng


def replicate(run: Run, size: int, seed: Seed) -> NDArray[Any]:
    (chosen, rng), table = _choose(run, size, seed), run.table
    names, pieces = list(table.roles.y), []
    for part in run.problem.parts:
        for time, layer in zip(part.times, part.bound.layers, strict=True):
            if not len(layer.unit):
                continue
            drawn = of_layer(run, part, time, layer, chosen, rng)
            for column, name in enumerate(part.bound.columns):
                seen = layer.is_present[:, column]
                values = labelled(part.bound, drawn[:, seen], [column])[..., 0]
                pieces.append((table.kept[layer.rows[seen]], names.index(name), values))
    # A column that is left out of the model, such as a constant one, is replicated as it is.
    for name in set(names).difference(*(part.bound.columns for part in run.problem.parts)):
        kind = np.float64 if is_numeric(table.frame[name]) else object
        given = table.frame[name].astype(object).to_numpy(kind, na_value=np.nan)
        pieces.append((table.kept, names.index(name), given))
    dtype = np.result_type(*{values.dtype for _, _, values in pieces})
    shape = (len(chosen), table.n_given, len(names))
    is_complete = sum(len(places) for places, _, _ in pieces) == shape[1] * shape[2]
    result = (
        np.empty(shape, dtype)
        if is_complete
        else np.full(shape, np.nan, np.result_type(dtype, float))
    )
    for places, column, values in pieces:
        result[:, places, column] = values
    return result if len(names) > 1 else result[..., 0]


def of_rows(run: Run, name: Hashable, rows: Integers, size: int, seed: Seed) -> NDArray[Any]:
    """One modelled response of some rows of the table, by replicate and, in any order, row."""
    (chosen, rng), pieces = _choose(run, size, seed, len(rows)), []
    for part in (part for part in run.problem.parts if name in part.bound.columns):
        for time, layer in zip(part.times, part.bound.layers, strict=True):
            if (own := np.isin(layer.rows, rows)).any():
                drawn = _simulate(run, part, time, Rows.fitted(layer).take(own), chosen, rng)
                pieces.append(labelled(part.bound, drawn, [part.bound.columns.index(name)])[..., 0])
    return np.hstack(pieces)


def totals_by_unit(run: Run, size: int, seed: Seed, only: int | None) -> tuple[Floats, Floats]:
    """Observed and replicated sums over each unit's own and shared rows, at `only` or all times."""
    (chosen, rng), part = _choose(run, size, seed), run.problem.parts[0]
    observed, replicated = np.zeros(len(run.units)), np.zeros((len(chosen), len(run.units)))
    for time, layer in zip(part.times, part.bound.layers, strict=True):
        if only not in (None, time):
            continue
        fitted = Rows.fitted(layer)
        for unit in range(len(run.units)):
            if (own := np.isin(layer.unit, (-1, unit))).any():
                rows = replace(fitted.take(own), units=np.full(own.sum(), unit))
                observed[unit] += layer.numbers[own].sum()
                replicated[:, unit] += _simulate(run, part, time, rows, chosen, rng).sum(
                    axis=(1, 2)
                )
    return observed, replicated
