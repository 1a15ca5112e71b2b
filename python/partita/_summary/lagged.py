"""Agreement between the partitions of different times."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import integer
from partita._base.names import name_index
from partita._base.partition import Partition, as_partition
from partita._base.typing import PartitionLike
from partita._distances import native_distance


def _sequences(draws: Any) -> Any:
    array = np.asarray(getattr(draws, "partitions", draws))
    if array.ndim not in (3, 4) or not array.size:
        raise ValueError(
            "draws must be labels by (draw, time, unit) or (chain, draw, time, unit), "
            f"not of shape {array.shape}; a prior's sample gives them with times="
        )
    return array.reshape(-1, *array.shape[-2:])


def lagged_ari(
    draws: Any, *, times: Any = None, center: PartitionLike = None, most: int | None = None
) -> pd.DataFrame:
    """The mean adjusted Rand index between every two times.

    `draws` is a fit, a forecast, or labels by (draw, time, unit), such as `Informed.sample` gives.
    `times` names the rows. A `center`, in the order of the units, gets a first row and column.
    `most` limits the work to that many evenly spaced draws.
    """
    if hasattr(draws, "_run"):
        own = draws._run.require_times()
        times = own if times is None else times
    labels = _sequences(draws)
    n_draws, n_times, n_units = labels.shape
    names = pd.RangeIndex(n_times, name="time") if times is None else times
    names = names if isinstance(names, pd.Index) else name_index(names, "times")
    if len(names) != n_times:
        raise ValueError(f"times has {len(names)} entries, but the draws have {n_times} times")
    first = []
    if center is not None:
        given = as_partition(center, "center")
        if hasattr(draws, "units"):
            given = given._ordered_as(draws.units, "center", "draws")
        if len(given) != n_units:
            raise ValueError(f"center has {len(given)} units, but the draws have {n_units}")
        first = [given._native()]
        names = pd.Index(["center", *names], name=names.name, tupleize_cols=False)
    most = n_draws if most is None else min(integer("most", most, at_least=1), n_draws)
    chosen = np.unique(np.linspace(0, n_draws - 1, most).astype(int))
    between, upper = (
        native_distance("one_minus_ari", n_units).between,
        np.triu_indices(len(names), 1),
    )
    is_plain = labels.dtype.kind in "iu" and labels.min() >= 0 and labels.max() < n_units
    total = np.zeros((len(names), len(names)))
    for draw in chosen:
        own = labels[draw]
        rows = (
            own.astype(np.uint32, order="C")
            if is_plain
            else (Partition(row)._native() for row in own)
        )
        total[upper] += list(itertools.starmap(between, itertools.combinations([*first, *rows], 2)))
    return pd.DataFrame(1 - (total + total.T) / len(chosen), names, names)
