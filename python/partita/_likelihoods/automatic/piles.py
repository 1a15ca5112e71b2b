"""Numbers of which many are one value: zero, a floor, a ceiling or a detection limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita._base.typing import Flags, Floats, Integers
from partita._data import Observations
from partita._data.columns import to_matrix
from partita._likelihoods.discrete.categorical import BoundSelective
from partita._likelihoods.laws.base import JointLaw, Law, Shape

#: A pile has so many rows, this share of them, and this many times those of any value near it.
_FEWEST_ROWS, _LEAST_SHARE, _STEEPNESS, _N_NEAR = 6, 0.03, 3, 3
_FEWEST_OTHER_VALUES = 7
#: Amounts that run down into zero have logarithms at least this skewed.
_RUNS_DOWN = -0.9


def _is_pile(counts: Integers, place: int) -> bool:
    near = np.append(
        counts[max(place - _N_NEAR, 0) : place], counts[place + 1 : place + 1 + _N_NEAR]
    )
    least = max(_FEWEST_ROWS, _LEAST_SHARE * counts.sum(), _STEEPNESS * near.max(initial=0) + 3)
    return bool(counts[place] >= least)


def _piled_ends(distinct: Floats, counts: Integers) -> Flags:
    """A pile that lies far from all other values is more likely a code than a limit."""
    gaps, reach = np.diff(distinct)[[0, -1]], np.ptp(distinct[1:-1]) if len(distinct) > 2 else 0
    are_piles = [_is_pile(counts, 0), _is_pile(counts, len(counts) - 1)]
    return np.asarray(np.array(are_piles) & (gaps < reach / 2))


def kind_of(values: Floats, is_count: bool) -> str | None:
    """ "censored", "zero_inflated", or None for a column with no pile."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _FEWEST_OTHER_VALUES:
        return None
    has_zeros = 0 in distinct and _is_pile(counts, int(np.searchsorted(distinct, 0)))
    if is_count:
        # Counts that fall away from 0 are only overdispersed.
        return "zero_inflated" if has_zeros and distinct[1 + counts[1:].argmax()] > 1 else None
    low, high = _piled_ends(distinct, counts)
    if has_zeros and distinct[0] == 0 and not high:
        logs = pd.Series(np.log(values[values > 0]))
        return "censored" if low and logs.skew() < _RUNS_DOWN else "zero_inflated"  # type: ignore[operator]
    return "censored" if low or high else "zero_inflated" if has_zeros else None


def censoring(values: Floats) -> tuple[Floats, Floats]:
    """The lower and the upper pile, and the limits beyond which a value is recorded as one. They
    are infinite for an end that is open. If no end is a pile, those with ties are taken."""
    distinct, counts = np.unique(values, return_counts=True)
    open_ends = np.array([-np.inf, np.inf])
    if len(distinct) < 4:
        return open_ends, open_ends
    if not (ends := _piled_ends(distinct, counts)).any():
        ends = counts[[0, -1]] > 1
    steps = np.diff(distinct)
    limits = distinct[[1, -2]] + [-0.5, 0.5] * np.minimum(steps[[0, -1]], np.median(steps))
    return np.where(ends, distinct[[0, -1]], open_ends), np.where(ends, limits, open_ends)


class BoundZeros(BoundSelective):
    """Whether each value is zero. The others are another likelihood's."""

    _kind = "zero"

    def __init__(self, layers: Sequence[Observations]) -> None:
        super().__init__(layers, {name: [0, "not 0"] for name in layers[0].response.columns})

    def _level_codes(self, responses: pd.DataFrame) -> Integers:
        values = to_matrix(responses)
        return np.where(np.isnan(values), -1, values != 0)


@dataclass(frozen=True)
class _HurdleColumn(Law):
    others: Law
    zero: Floats

    def log_density(self, y: Floats) -> Floats:
        return np.where(
            y == 0, np.log(self.zero), np.log1p(-self.zero) + self.others.log_density(y)
        )

    def below(self, y: Floats) -> Floats:
        return self.zero * (y >= 0) + (1 - self.zero) * self.others.below(y)

    def above(self, y: Floats) -> Floats:
        return self.zero * (y < 0) + (1 - self.zero) * self.others.above(y)

    def mean(self) -> Floats:
        return (1 - self.zero) * self.others.mean()

    def span(self) -> tuple[float, float]:
        low, high = self.others.span() or (0.0, 0.0)
        return min(low, 0.0), max(high, 0.0)


@dataclass(frozen=True)
class Hurdles(JointLaw):
    """The responses at `places` are 0 with the chances `zeros`, and otherwise follow `others`."""

    others: JointLaw
    places: Sequence[int]
    zeros: Floats

    def _without_zeros(self, values: Floats) -> Floats:
        own, rest = values[:, self.places], values.copy()
        rest[:, self.places] = np.where(own == 0, np.nan, own)
        return rest

    def given(self, values: Floats) -> JointLaw:
        return Hurdles(self.others.given(self._without_zeros(values)), self.places, self.zeros)

    def log_density(self, values: Floats) -> Floats:
        own, rest = values[:, None, self.places], self._without_zeros(values)
        chances = np.where(own == 0, self.zeros, np.where(np.isnan(own), 1, 1 - self.zeros))
        return np.asarray(self.others.log_density(rest) + np.log(chances).sum(axis=-1))

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        drawn: Any = self.others.sample(shape, rng)
        drawn[..., self.places] *= rng.random((*shape, len(self.places))) >= self.zeros
        return np.asarray(drawn + 0.0)

    def column(self, index: int) -> Law | None:
        law = self.others.column(index)
        if law is None or index not in self.places:
            return law
        return _HurdleColumn(law, self.zeros[..., self.places.index(index)])
