"""The units as points, in which the hills of the density are looked for."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita._base.typing import Floats, Integers
from partita._likelihoods.automatic import column_kinds
from partita._likelihoods.automatic.angles import PERIODS
from partita._likelihoods.automatic.likelihood import chosen_kinds
from partita._priors.guided.features import Column, columns_of
from partita._results.run import Run
from partita._results.suitability import has_relevance, relevance

_MOST_UNITS, _MOST_AXES, _N_NEIGHBORS = 2000, 30, 10
#: In more dimensions, too few points show a filament or a plateau.
_MOST_AXES_FOR_SHAPES = 3
#: Values are drawn in to this many times the range of the middle 90%, beyond that range.
_FENCE = 1.0
#: Flatness is tested with this many rows or more, in cells of so many, and at this level.
_FEWEST_FLAT, _ROWS_PER_CELL, _FLAT_LEVEL = 100, 10, 0.002
_UNORDERED = ("category", "dummy")


def _measured_columns(run: Run) -> list[tuple[Column, str]]:
    """The columns that played a part in the clustering, each with its kind."""
    frame, kinds = run.table.layers[0].response, chosen_kinds(run.hyperparameters)
    chances = relevance(run, None).to_dict() if has_relevance(run) else {}
    found = []
    for column in columns_of(frame):
        if (kind := kinds.get(column.name)) is None:
            values = pd.Series(column.values(frame)[:, 0])
            kind = "category" if column.levels else column_kinds.kind_of(values)
        if kind in column_kinds.KINDS:
            found.append((column, kind))
    return [own for own in found if chances.get(own[0].name, 1) >= 0.5] or found


def _usable_rows(frame: pd.DataFrame, columns: list[tuple[Column, str]]) -> Integers:
    """The complete ones, if they are most: a filled gap blurs the shape of its cluster."""
    is_seen = frame[[column.name for column, _ in columns]].notna()
    is_complete, has_any = is_seen.all(axis=1), frame.notna().any(axis=1)
    return np.flatnonzero(is_complete if is_complete.sum() > has_any.sum() / 2 else has_any)


def _coordinates(values: Floats, kind: str) -> Iterator[Floats]:
    """`values` has a column for each level, or else one."""
    first = values[:, 0]
    if kind in _UNORDERED or kind == "ordinal":
        codes = values @ np.arange(values.shape[1]) if values.shape[1] > 1 else first
        levels = np.unique(codes[~np.isnan(codes)])
        indicators = (codes == level for level in levels[len(levels) == 2 :])
        for own in [np.searchsorted(levels, codes)] if kind == "ordinal" else indicators:
            yield np.where(np.isnan(codes), np.nan, own)
    elif kind in PERIODS:
        yield from (wave(2 * np.pi * first / PERIODS[kind]) for wave in (np.cos, np.sin))
    elif kind == "zero_inflated":
        yield np.where(first == 0, np.nan, first)
        yield np.where(np.isnan(first), np.nan, first == 0)
    else:
        yield first


def _spread_out(values: Floats, is_count: bool, rng: Generator) -> Floats:
    """Standardised, with ties spread over their step: they would be peaks of no width."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    is_tied = np.isin(values, distinct[counts > 1])
    values = values + is_tied * np.median(np.diff(distinct)) * rng.uniform(-0.5, 0.5, len(values))
    values = np.sqrt(np.maximum(values + 0.5, 0)) if is_count else values
    low, high = np.nanquantile(values, [0.05, 0.95])
    values = np.clip(values, low - _FENCE * (high - low), high + _FENCE * (high - low))
    return np.asarray((values - np.nanmean(values)) / (np.nanstd(values) or 1))


def _filled(points: Floats, rng: Generator) -> Floats:
    """A gap takes the value of the nearest unit that has one, a little blurred."""
    if (is_seen := ~np.isnan(points)).all():
        return points
    known, seen = np.nan_to_num(points), is_seen.astype(float)
    squares = known**2 @ seen.T
    distances = (squares + squares.T - 2 * known @ known.T + 2) / (seen @ seen.T + 1)
    distances += rng.uniform(0, 0.01, distances.shape)
    for own, has in zip(known.T, is_seen.T, strict=True):
        donors = distances[np.ix_(~has, has)].argmin(axis=1)
        own[~has] = own[has][donors] + rng.normal(0, 0.01, len(donors))
    return known


def _flat_chances(shares: Floats) -> Iterator[float]:
    """P-values of points in the unit cube against a flat density: by column, and by two columns."""
    from scipy.stats import chisquare

    n = len(shares)
    for own in shares.T:
        yield n * (1 - np.diff(np.sort(own)).max()) ** (n - 2)
        for bins in (5, n // _ROWS_PER_CELL):
            yield chisquare(np.histogram(own, bins)[0]).pvalue
    for first, second in itertools.combinations(shares.T, 2):
        for bins in (3, math.isqrt(n // _ROWS_PER_CELL)):
            yield chisquare(np.histogram2d(first, second, bins)[0].ravel()).pvalue


def _is_flat(points: Floats) -> bool:
    """Whether the points fill their range evenly. Any valley is then chance, or the work of the
    normal laws that tile it."""
    n, width = points.shape
    shares = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-12)
    least = _FLAT_LEVEL / (width * (width + 2))
    return n >= _FEWEST_FLAT and all(chance > least for chance in _flat_chances(shares))


def _whitened(points: Floats) -> Floats:
    """Lest correlated columns make every cluster look like a filament."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    return np.asarray(points @ axes / np.sqrt(np.maximum(variances, 1e-9)) @ axes.T)


@dataclass(frozen=True)
class Landscape:
    """`points` has a row for each of `units`, which are a sample if there are many."""

    units: Integers
    points: Floats
    #: Two places among `units` that are near, and whether each is among the other's nearest.
    neighbors: list[tuple[int, int, bool]]
    #: Each point's distance to its second nearest, where shapes can be told.
    spacing: list[float] | None
    is_flat: bool

    @classmethod
    def of(cls, run: Run) -> Landscape:
        from scipy.spatial import KDTree

        layer, columns, rng = run.table.layers[0], _measured_columns(run), np.random.default_rng(0)
        rows = np.sort(rng.permutation(_usable_rows(layer.response, columns))[:_MOST_UNITS])
        coordinates = [
            _spread_out(own, kind == "count", rng)
            for column, kind in columns
            for own in _coordinates(column.values(layer.response)[rows], kind)
            if pd.Series(own).nunique() > 1
        ]
        points = _filled(np.column_stack(coordinates or [rng.normal(size=len(rows))]), rng)
        if points.shape[1] > _MOST_AXES:
            points = points @ np.linalg.svd(points, full_matrices=False)[2][:_MOST_AXES].T
        has_shapes = points.shape[1] <= _MOST_AXES_FOR_SHAPES and all(
            kind in ("number", "censored") for _, kind in columns
        )
        is_flat, points = _is_flat(points), _whitened(points) if has_shapes else points
        n_nearest = min(_N_NEIGHBORS + 1, len(points))
        distances, nearest = map(np.asarray, KDTree(points).query(points, n_nearest))
        near = {(a, b) for a, own in enumerate(nearest.tolist()) for b in own if a != b}
        return cls(
            layer.unit[rows],
            points,
            sorted({(min(a, b), max(a, b), (b, a) in near) for a, b in near}),
            np.maximum(distances[:, 2], 1e-9).tolist() if has_shapes else None,
            is_flat,
        )
