"""The draw of highest posterior density."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from partita._base.partition import Partition
from partita._base.typing import Floats, NativeLabels
from partita._data.alignment import as_floats
from partita._summary.draws import Draws
from partita._summary.searches import within_cap


@dataclass(frozen=True)
class KnownDensity:
    """A log posterior that can be worked out for any rows of labels."""

    of_rows: Callable[[NativeLabels], Floats]


def is_highest_density(loss: Any) -> bool:
    return isinstance(loss, str) and loss == "map"


def highest_density(draws: Draws, log_posterior: Any, max_clusters: int) -> NativeLabels:
    if log_posterior is None:
        raise TypeError(
            "loss='map' needs log_posterior, with a value for each draw, which a fit's own "
            "estimate method works out; loss='mode' takes the most frequent draw"
        )
    allowed = within_cap(draws, max_clusters)
    if isinstance(log_posterior, KnownDensity):
        batches = np.array_split(allowed, -(-len(allowed) // max(10**7 // draws.n_units, 1)))
        rows = (np.array([draws.native.row(draw) for draw in batch]) for batch in batches)
        values = np.concatenate(list(map(log_posterior.of_rows, rows)))
        return draws.native.row(allowed[values.argmax()])
    values, shape = as_floats(log_posterior, "log_posterior"), draws._weights.shape
    if values.shape not in (shape, (draws._weights.size,)):
        raise ValueError(
            f"log_posterior must have one value for each of the {draws._weights.size} draws, "
            f"not shape {values.shape}"
        )
    if (wrong := ~(values.ravel() < np.inf)).any():
        raise ValueError(f"log_posterior is missing or infinite for draw {wrong.argmax()}")
    order = np.argsort(-values.ravel(), kind="stable")
    places = zip(*np.unravel_index(order[draws._weights.ravel()[order] > 0], shape), strict=True)
    ranked = (Partition(draws._chains[place]) for place in places)
    return next(own for own in ranked if own.n_clusters <= max_clusters)._native()
