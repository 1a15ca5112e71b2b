"""The units on which further sweeps are best spent."""

from __future__ import annotations

import math

import numpy as np

from partita._base.typing import Flags, Floats, Integers

#: A cell is slow from a share of the worst error: the lowest of these that leaves few enough units.
_SLOW_SHARES = (0.5, 0.65, 0.8)
#: A unit is involved if it is so often with a slow one.
_INVOLVED = 0.2
#: With more of the units than this, a focus gains too little.
_LARGEST_SHARE = 0.25
_DRAWS_A_CHAIN = 50


def _involved(draws: Integers, is_slow: Flags, places: Integers) -> Flags:
    is_involved = np.zeros(draws.shape[2], bool)
    for time in np.flatnonzero(is_slow.any(axis=1)):
        labels = draws[:, time]
        has_slow = np.zeros((len(labels), int(labels.max()) + 1), bool)
        np.put_along_axis(has_slow, labels[:, places[is_slow[time]]], True, axis=1)
        is_involved |= np.take_along_axis(has_slow, labels, axis=1).mean(axis=0) >= _INVOLVED
        if is_involved.mean() > _LARGEST_SHARE:
            break
    return is_involved


def slow_units(labels: Integers, errors: Floats, places: Integers) -> list[int]:
    """The places of those with the largest errors and of their companions, if they are few.

    `labels` is by chain, draw, time and unit, and `errors` by time and the units at `places`.
    """
    draws = labels[:, :: math.ceil(labels.shape[1] / _DRAWS_A_CHAIN)]
    draws = draws.reshape(-1, *labels.shape[2:])
    for share in _SLOW_SHARES:
        is_involved = _involved(draws, errors >= share * errors.max(), places)
        if is_involved.mean() <= _LARGEST_SHARE:
            return [int(place) for place in np.flatnonzero(is_involved)]
    return []
