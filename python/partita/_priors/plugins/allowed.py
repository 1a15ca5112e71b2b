"""Starting partitions for a plugin prior that rules some out."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from partita._base.typing import Integers


def _candidates(labels: Integers) -> Iterator[Integers]:
    n_units = len(labels)
    yield from (labels, np.zeros_like(labels), np.arange(n_units))
    # Clusters of equal size meet bounds on sizes and on their number.
    for n_clusters in range(2, n_units):
        yield np.arange(n_units) * n_clusters // n_units


def repairing(allows: Callable[[Integers], bool], prior: object) -> Callable[[Integers], Integers]:
    """Replaces each row of labels that is ruled out. `allows` gets labels by first appearance."""

    def repair(labels: Integers) -> Integers:
        for start in _candidates(np.asarray(pd.factorize(labels)[0])):
            if allows(start):
                return start
        raise ValueError(f"{prior!r} rules out every usual starting partition; pass one as init")

    return lambda rows: np.apply_along_axis(repair, -1, rows)
