"""The responses as the numbers that the regression of groups reads."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.errors import silenced
from partita._base.typing import Floats, Integers
from partita._data import Observations
from partita._data.columns import is_numeric, levels_of, standardize, to_numbers
from partita._likelihoods.automatic import column_kinds, measurements

_MOST_LEVELS, _MOST_FEATURES = 50, 30
#: Numbers are clipped to these quantiles, so that a stray one decides nothing.
_TAILS = (0.01, 0.99)


@dataclass(frozen=True)
class Column:
    """Numbers, or else an indicator for each of `levels`."""

    name: Hashable
    levels: list[Any] | None

    def values(self, frame: pd.DataFrame) -> Floats:
        """By row and entry, with NaN for what is missing or unknown."""
        if self.name not in frame.columns:
            return np.full((len(frame), len(self.levels or [None])), np.nan)
        column = standardize(frame[self.name])
        if self.levels is None:
            reading = measurements.read(column, is_number=True)
            return to_numbers(column if reading is None else reading.numbers)[:, None]
        levels = pd.Index(self.levels, dtype=object, tupleize_cols=False)
        codes = levels.get_indexer(pd.Index(column, dtype=object))
        return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(self.levels)))


def columns_of(responses: pd.DataFrame) -> list[Column]:
    """Without those that name the rows. Whatever is wrong with one is the likelihood's to say."""
    found = []
    for name, column in responses.items():
        try:
            reading = measurements.read(column)
            kind = column_kinds.kind_of(column if reading is None else reading.numbers)
        except ValueError:
            reading, kind = None, "category"
        if kind in column_kinds.KINDS and (reading or is_numeric(column)):
            found.append(Column(name, None))
        elif kind in column_kinds.KINDS and column.nunique() <= _MOST_LEVELS:
            with silenced():
                found.append(Column(name, levels_of(column)))
    return found


class Features:
    """Each unit's mean of each standardised response, along the leading principal axes.

    Those are half whitened, since groups often differ along a narrow one. Their variances add up to
    1, and a missing value counts as the mean.
    """

    def __init__(self, layer: Observations) -> None:
        self._columns = columns_of(layer.response)
        values = self._values(layer.response)
        is_number = np.array(
            [own.levels is None for own in self._columns for _ in own.levels or [0]], bool
        )
        bounds = np.nanquantile(values, _TAILS, axis=0) if len(is_number) else np.empty((2, 0))
        self._bounds = np.where(is_number & (bounds[1] > bounds[0]), bounds, [[-np.inf], [np.inf]])
        clipped = np.clip(values, *self._bounds)
        self._mean = np.nanmean(clipped, axis=0)
        self._scale = np.where(is_number, np.maximum(np.nanstd(clipped, axis=0), 1e-100), 0.5)
        means = self._by_unit(layer.response, layer.unit, layer.n_units)
        # A slight tilt breaks ties between axes, so that every machine finds the same ones.
        tilt = 1 + 1e-4 * np.linspace(0, 1, means.shape[1])
        _, roots, axes = np.linalg.svd(means * tilt / len(means) ** 0.5, full_matrices=False)
        roots, axes = roots[roots > 1e-6][:_MOST_FEATURES], axes[roots > 1e-6][:_MOST_FEATURES]
        signs = np.sign(axes @ np.cos(np.arange(axes.shape[1])))
        stretch = (roots**2 + 0.01) ** -0.25
        self._axes = axes.T * signs * stretch / (np.linalg.norm(roots * stretch) or 1)
        self.fitted = self.of(layer.response, layer.unit, layer.n_units)

    def _values(self, frame: pd.DataFrame) -> Floats:
        return np.hstack([np.empty((len(frame), 0)), *(own.values(frame) for own in self._columns)])

    def _by_unit(self, frame: pd.DataFrame, unit: Integers, n_units: int) -> Floats:
        scores = ((np.clip(self._values(frame), *self._bounds) - self._mean) / self._scale)[
            unit >= 0
        ]
        sums, counts = np.zeros((2, n_units, scores.shape[1]))
        np.add.at(sums, unit[unit >= 0], np.nan_to_num(scores))
        np.add.at(counts, unit[unit >= 0], ~np.isnan(scores))
        return np.asarray(sums / np.maximum(counts, 1))

    def of(self, frame: pd.DataFrame, unit: Integers, n_units: int) -> Floats:
        """By unit, with the constant 1 first. They are rounded, so that a change of unit changes no
        draw."""
        along = (self._by_unit(frame, unit, n_units) @ self._axes).round(7)
        return np.column_stack([np.ones(n_units), along])
