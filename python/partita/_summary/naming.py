"""Names for the clusters of a partition that carry on from those of an earlier one."""

from __future__ import annotations

import numpy as np
import pandas as pd

from partita._base.typing import Integers


def lasting_names(labels: Integers, earlier: Integers, first_unused: int) -> Integers:
    """By cluster. As many units as possible keep their `earlier` names, which are -1 for new units.

    A cluster that continues none gets a name that has never been used.
    """
    from scipy.optimize import linear_sum_assignment

    overlap = pd.crosstab(labels[earlier >= 0], earlier[earlier >= 0])
    rows, columns = linear_sum_assignment(overlap.to_numpy(), maximize=True)
    is_match = overlap.to_numpy()[rows, columns] > 0
    names = np.full(int(labels.max()) + 1, -1)
    names[overlap.index[rows[is_match]]] = overlap.columns[columns[is_match]]
    names[names < 0] = first_unused + np.arange((names < 0).sum())
    return names
