"""The table, with the gaps in its responses filled."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita._base.checks import integer, listing, stream_key
from partita._base.errors import warn
from partita._base.memory import require_memory
from partita._base.typing import Flags, Floats, Integers, Seed
from partita._data import Observations
from partita._data.columns import is_numeric, to_numbers
from partita._data.table import IfPresent, covariate_columns
from partita._likelihoods.automatic.angles import VonMises, mean_direction
from partita._likelihoods.base import BoundLikelihood, Part
from partita._likelihoods.discrete.ordinal import BoundOrdinal
from partita._likelihoods.joint import BoundJoint
from partita._likelihoods.laws.base import Law
from partita._likelihoods.laws.predictive import Components, Rows
from partita._results.run import Run

#: A best guess sums up so many simulated values, from posterior draws within these bounds.
_N_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 400, 25, 100
_PAIRS_OF_ROW_AND_DRAW, _CELLS, _MOST_ROWS = 500_000, 1 << 23, 512
#: A column is a sum of others if this share of its standard deviation is all that is left.
_EXACT = 0.01


class _Column(NamedTuple):
    """A response, encoded by row of the table."""

    name: Hashable
    known: Floats
    #: For each completed table.
    filled: Floats
    is_coded: bool


def _can_be_predicted(run: Run) -> Flags:
    """By row of the table, whether it has a unit and all that the likelihood reads."""
    table, names = run.table, list(run.table.roles.x)
    for argument, value in run.problem.recipe.likelihood._columns():
        if argument != "event" and not isinstance(value, IfPresent):
            names += covariate_columns(value, table.frame, argument)[0]
    return np.asarray(table.frame[list(set(names))].notna().all(axis=1).to_numpy() & ~table.shared)


def _best_guess(bound: BoundLikelihood, column: int, law: Law | None, drawn: Floats) -> Floats:
    """The mean, or else the likeliest of categories that have no order."""
    while isinstance(bound, BoundJoint):
        bound, column = bound._owner(column)
    if (levels := bound.categories(column)) is not None and not isinstance(bound, BoundOrdinal):
        counts = [(drawn == place).sum(axis=1) for place in range(len(levels))]
        return np.asarray(np.argmax(counts, axis=0), float)
    if isinstance(law, VonMises):
        return (mean_direction(drawn.T, law.period) - law.start) % law.period + law.start
    mean = drawn.mean(axis=1)
    return np.asarray(mean.round() if levels or bound.holds_counts(column) else mean)


def _drawn(
    run: Run,
    place: tuple[Part, int],
    rows: Rows,
    values: Floats,
    chosen: Integers,
    repeats: int,
    rng: Generator,
) -> tuple[Floats, list[Law | None]]:
    """By row, simulation and column, `repeats` for each of the chosen draws; and some such laws."""
    (part, time), drawn = place, []
    width = len(part.bound.columns)
    step = max(_CELLS // (len(rows) * (width**2 + part.bound.n_parameters)), 1)
    for first in range(0, len(chosen), step):
        draws = part.at(run.trace, time, chosen[first : first + step])
        counts = draws.n_clusters
        clusters = Components.listed(draws, counts, part.bound.fitted_clusters(draws))
        own = clusters.pick(counts.cumsum() - counts + draws.labels[:, rows.units].T)
        law = part.bound.law(own, rows).given(values)
        drawn += [law.sample(own.draw.shape, rng) for _ in range(repeats)]
    return np.concatenate(drawn, axis=1), [law.column(column) for column in range(width)]


def _filled(
    run: Run, part: Part, time: int, layer: Observations, chosen: Integers | None, rng: Generator
) -> Floats:
    """By table, row of the layer and column, the encoded responses; NaN where none can be had."""
    bound, total = part.bound, run.n_chains * run.n_draws
    values = bound.encode(layer.response[bound.columns])
    filled = np.tile(values, (1 if chosen is None else len(chosen), 1, 1))
    wanted = np.flatnonzero(np.isnan(values).any(axis=1) & _can_be_predicted(run)[layer.rows])
    count = int(np.clip(_PAIRS_OF_ROW_AND_DRAW / max(len(wanted), 1), _FEWEST_DRAWS, _MOST_DRAWS))
    used = np.linspace(0, total - 1, count).astype(int) if chosen is None else chosen
    repeats = _N_VALUES // count if chosen is None else 1
    for first in range(0, len(wanted), _MOST_ROWS):
        own = wanted[first : first + _MOST_ROWS]
        rows = replace(Rows.fitted(layer).take(own), has_gaps_to_fill=True)
        drawn, laws = _drawn(run, (part, time), rows, values[own], used, repeats, rng)
        if chosen is None:
            guesses = [_best_guess(bound, j, law, drawn[..., j]) for j, law in enumerate(laws)]
            drawn = np.column_stack(guesses)[:, None]
        filled[:, own] = np.where(np.isnan(values[own]), drawn.swapaxes(0, 1), values[own])
    return filled


def _in_its_type(column: pd.Series[Any], known: Floats, filled: Floats, is_coded: bool) -> Any:
    """Numbers go in as they are. Any other cell is copied from the row whose value is nearest."""
    gaps = np.flatnonzero(np.isnan(known) & ~np.isnan(filled))
    if not is_coded and column.dtype.kind in "fiu" and not isinstance(column.dtype, pd.SparseDtype):
        result, values = column.array.copy(), filled[gaps]
        if column.dtype.kind != "f":
            limits = np.iinfo(str(getattr(column.dtype, "numpy_dtype", column.dtype)))
            values = values.round().clip(limits.min, limits.max).astype(limits.dtype)
        result[gaps] = pd.array(values).astype(column.dtype)
        return result
    donors = np.argsort(known, kind="stable")[: (~np.isnan(known)).sum()]
    sources, middles = np.arange(len(column)), (known[donors[1:]] + known[donors[:-1]]) / 2
    sources[gaps] = donors[np.searchsorted(middles, filled[gaps])]
    return column.array.take(sources)


def _columns(run: Run, chosen: Integers | None, rng: Generator) -> Iterator[_Column]:
    table = run.table
    for part in run.problem.parts:
        bound = part.bound
        known = bound.encode(table.frame[bound.columns])
        filled = np.empty((1 if chosen is None else len(chosen), *known.shape))
        for time in part.times:
            layer = table.layers[time - part.times.start]
            filled[:, layer.rows] = _filled(run, part, time, layer, chosen, rng)
        for column, name in enumerate(bound.columns):
            is_coded = bound.categories(column) is not None
            yield _Column(name, known[:, column], filled[..., column], is_coded)


def _left_out(column: pd.Series[Any], numbers: list[_Column], count: int) -> _Column:
    """One that the model leaves out can be filled if it is constant, or a sum of other numbers."""
    known = np.where(column.isna(), np.nan, 0)
    if column.nunique() == 1:
        return _Column(column.name, known, np.zeros((count, len(known))), True)
    if numbers and is_numeric(column) and np.isnan(known).any():
        y = to_numbers(column.astype(float))
        x = np.column_stack([np.ones(len(y)), *(own.known for own in numbers)])
        filled = np.stack([np.ones((count, len(y))), *(own.filled for own in numbers)], axis=-1)
        if (rows := ~np.isnan(x).any(axis=1) & ~np.isnan(y)).sum() > x.shape[1] + 2:
            slopes = np.linalg.lstsq(x[rows], y[rows])[0]
            if (y[rows] - x[rows] @ slopes).std() <= _EXACT * np.nanstd(y):
                return _Column(column.name, y, np.where(np.isnan(y), filled @ slopes, y), False)
    return _Column(column.name, known, np.tile(known, (count, 1)), True)


def impute(run: Run, m: int | None, seed: Seed) -> pd.DataFrame | list[pd.DataFrame]:
    total, table = run.n_chains * run.require_draws(), run.table
    count = 1 if m is None else integer("m", m, at_least=1)
    source, places = table.as_given()
    require_memory(32.0 * count * source.size, "the completed tables", "Lower m.")
    rng = np.random.default_rng(stream_key(run.progress.seed if seed is None else seed, 8))
    chosen = None if m is None else rng.choice(total, count, replace=count > total)
    results, left = [source.copy() for _ in range(count)], []
    modelled = list(_columns(run, chosen, rng))
    numbers = [own for own in modelled if not own.is_coded]
    for name in [own for own in table.roles.y if own not in [found.name for found in modelled]]:
        modelled.append(_left_out(table.frame[name], numbers, count))
    for name, known, filled, is_coded in modelled:
        left += [name] * bool(np.isnan(filled).any())
        if not np.isnan(known).any() or np.isnan(known).all():
            continue
        spread = np.full((count + 1, len(source)), np.nan)
        spread[:, places] = np.vstack([known, filled])
        for result, own in zip(results, spread[1:], strict=True):
            cells = _in_its_type(source[name], spread[0], own, is_coded)
            result[name] = pd.Series(cells, source.index, source[name].dtype)
    if left:
        warn(
            f"gaps remain in column {listing(left)}: either the model leaves the column out, or "
            "those rows lack a covariate or an exposure that it needs"
        )
    return results[0] if m is None else results
