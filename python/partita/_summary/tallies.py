"""Counts over labels by draw and unit, with no copy of them in wider integers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from partita import _core
from partita._base.checks import thread_count
from partita._base.typing import Floats, Integers

#: Counts held at a time.
_CELLS = 1 << 21


def _native(labels: Integers) -> Integers:
    is_narrow = labels.dtype in (np.uint8, np.uint16)
    return np.require(labels, labels.dtype if is_narrow else np.uint32, ["C", "A"])


def overlaps(labels: Integers, codes: Integers, height: int, width: int) -> Iterator[Integers]:
    """For a few draws at a time: by draw, its cluster and a code, the units that they share. Units
    with a negative code are left out."""
    step, codes = max(_CELLS // (height * width), 1), codes.astype(np.uint32)
    for first in range(0, len(labels), step):
        some = _native(labels[first : first + step])
        counts = _core.overlaps(some, codes, (height, width), thread_count())
        yield counts.astype(np.int64).reshape(-1, height, width)


def shares(labels: Integers, places: Integers, width: int) -> Floats:
    """By unit and place, its share of the draws. `places` runs by draw and cluster."""
    flat, shape = places.astype(np.uint32).ravel(), (places.shape[1], width)
    counts = _core.visits(_native(labels), flat, shape, thread_count())
    return counts.reshape(-1, width) / len(labels)
