"""Columns of 0 and 1 that spell out one category between them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita._base.checks import listing
from partita._base.trace import TimeSlice
from partita._base.typing import Flags, Floats, Integers
from partita._base.variables import Variable
from partita._data import Observations
from partita._data.columns import is_numeric, rows_where, to_matrix
from partita._likelihoods.discrete.categorical import BoundSelective
from partita._likelihoods.laws.base import JointLaw, Law, Shape
from partita._likelihoods.laws.discrete import CategoryLaw
from partita._likelihoods.laws.predictive import Components, Rows

#: Independent columns with so many shared ones to be expected have none once in a thousand times.
_FEWEST_EXPECTED = 7.0
_MOST_COLUMNS = 3000


def _sets(values: Floats, needs_evidence: bool) -> list[list[int]]:
    """Each column joins the latest set with which it shares no 1. With `needs_evidence`, that must
    be more than chance, unless the set ends just before it."""
    ones = (values == 1).astype(np.float32)
    shared, counts, n_rows = ones.T @ ones, ones.sum(axis=0), len(values)
    sets: list[list[int]] = []
    overlaps, totals = np.zeros_like(shared), np.zeros(len(counts))
    for column, count in enumerate(counts):
        is_open = overlaps[: len(sets), column] == 0
        if needs_evidence:
            is_sure = totals[: len(sets)] * count / n_rows > _FEWEST_EXPECTED + np.log1p(len(sets))
            is_open &= is_sure | np.array([own[-1] == column - 1 for own in sets], bool)
        if (place := max(np.flatnonzero(is_open), default=len(sets))) == len(sets):
            sets.append([])
        sets[place].append(column)
        overlaps[place] += shared[column]
        totals[place] += count
    return sets


def among(frame: pd.DataFrame) -> list[Hashable]:
    """The columns that exclude one another by more than chance."""
    names = [
        n for n, own in frame.items() if is_numeric(own) and set(own.dropna().unique()) == {0, 1}
    ]
    if not 2 <= len(names) <= _MOST_COLUMNS:
        return []
    values = to_matrix(frame[names])
    counts = np.nansum(values, axis=0)
    return [
        names[column]
        for own in _sets(values, needs_evidence=True)
        if (counts[own].sum() ** 2 - (counts[own] ** 2).sum()) / (2 * len(values))
        > _FEWEST_EXPECTED
        for column in own
    ]


@dataclass(frozen=True)
class _OneHot(JointLaw):
    """Each of `chances` is by level: the columns of its set, and perhaps none of them."""

    chances: Sequence[Floats]
    sets: Sequence[Sequence[int]]

    def _possible(self, values: Floats) -> Iterator[Floats]:
        """For each set, the chances of the levels that each row allows."""
        for chances, own in zip(self.chances, self.sets, strict=True):
            cells = np.column_stack([values[:, own], np.full(len(values), np.nan)])
            is_possible = np.where((cells == 1).any(axis=1)[:, None], cells == 1, cells != 0)
            # A row that no level fits says nothing, as a category that the fit lacks does.
            is_possible = is_possible[:, : chances.shape[-1]]
            is_possible |= ~is_possible.any(axis=1, keepdims=True)
            yield chances * is_possible[:, None]

    def log_density(self, values: Floats) -> Floats:
        return np.asarray(sum(np.log(own.sum(axis=-1)) for own in self._possible(values)))

    def given(self, values: Floats) -> JointLaw:
        left = [
            own / own.sum(axis=-1, keepdims=True).clip(1e-300) for own in self._possible(values)
        ]
        return _OneHot(left, self.sets)

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        drawn = np.empty((*shape, sum(map(len, self.sets))))
        for chances, own in zip(self.chances, self.sets, strict=True):
            drawn[..., own] = CategoryLaw(chances).sample(shape, rng)[..., None] == np.arange(
                len(own)
            )
        return drawn

    def column(self, index: int) -> Law:
        pairs = zip(self.chances, self.sets, strict=True)
        chance = next(chances[..., own.index(index)] for chances, own in pairs if index in own)
        return CategoryLaw(np.stack([1 - chance, chance], axis=-1))


class BoundDummies(BoundSelective):
    """Each set of columns is one factor. Where some row has a 1 in none, that is a level too."""

    _kind = "dummy"

    def __init__(self, layers: Sequence[Observations]) -> None:
        pooled = pd.concat([layer.response for layer in layers])
        self._sets = _sets(values := self._zeros_and_ones(pooled), needs_evidence=False)
        self._truths = [[False, True] if own == "boolean" else [0, 1] for own in pooled.dtypes]
        labels: dict[Any, list[Any]] = {}
        for own in self._sets:
            names = pooled.columns[own]
            labels[names[0]] = [f"{name}=1" for name in names]
            labels[names[0]] += [f"none of {listing(names, 3)}"] * bool(
                (values[:, own] == 0).all(axis=1).any()
            )
        super().__init__(layers, labels)
        self.coords["category"] = pd.Index([label for own in labels.values() for label in own])

    @staticmethod
    def _zeros_and_ones(responses: pd.DataFrame) -> Floats:
        values = to_matrix(responses)
        for (name, column), own in zip(responses.items(), values.T, strict=True):
            if (wrong := (own != 0) & (own != 1) & ~np.isnan(own)).any():
                raise ValueError(
                    f"column {name!r} is a dummy, so it must be 0 or 1, "
                    f"but has {own[wrong][0]:g} in {rows_where(column, wrong)}"
                )
        return values

    def encode(self, responses: pd.DataFrame) -> Floats:
        values = self._zeros_and_ones(responses)
        for own in self._sets:
            if (wrong := (values[:, own] == 1).sum(axis=1) > 1).any():
                raise ValueError(
                    f"columns {listing(responses.columns[own])} were fitted as the dummies of one "
                    f"category, but several are 1 in {rows_where(responses, wrong)}"
                )
        return values

    def _level_codes(self, responses: pd.DataFrame) -> Integers:
        values, codes = self.encode(responses), []
        for own in self._sets:
            cells = np.column_stack([values[:, own] == 1, (values[:, own] == 0).all(axis=1)])
            codes.append(np.where(cells.any(axis=1), cells.argmax(axis=1), -1))
        return np.column_stack(codes)

    def categories(self, column: int) -> list[Any]:
        return list(self._truths[column])

    def law(self, components: Components, rows: Rows) -> JointLaw:
        return _OneHot(self.by_factor(components["probability"]), self._sets)

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        factor_of = {column: place for place, own in enumerate(self._sets) for column in own}
        places = [factor_of[column] for column in range(len(self.columns))]
        return super().decode_draws({"on": columns["on"][..., places]}, times)

    def _factors_on(self, components: Components) -> Flags:
        return super()._factors_on(components)[:, [own[0] for own in self._sets]]
