"""Warning of rows that seem to have been entered twice."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.errors import warn
from partita._data.columns import rows_where


def warn_of_repeats(
    used: pd.DataFrame,
    given: pd.DataFrame,
    responses: Sequence[Hashable],
    keys: Sequence[Hashable],
) -> None:
    """`used` has the columns of `given` that the model reads, and `keys` are unit and any time.

    Replicates of a count or a category often agree, so those draw a warning only where nothing
    but the copies gives a unit several rows.
    """
    is_observed = np.asarray(used[list(responses)].notna().to_numpy().any(axis=1))
    is_observed &= used[list(keys)].notna().to_numpy().all(axis=1)
    used = used[is_observed]
    if not (is_replicate := used.duplicated(list(keys)).to_numpy()).any():
        return
    is_measured = len(keys) > 1 and any(
        used[name].dtype == np.float64 and (used[name] % 1 > 0).any() for name in responses
    )
    if not (is_measured or used.duplicated().sum() == is_replicate.sum()):
        return
    suspects = used.duplicated(keep=False).to_numpy()
    # As text, since the columns that the model does not read may hold anything.
    cells = given.iloc[np.flatnonzero(is_observed)[suspects]].astype(str)
    is_copy = np.zeros(len(used), bool)
    is_copy[suspects] = cells.set_axis(range(cells.shape[1]), axis=1).duplicated().to_numpy()
    if is_copy.any():
        first = " at time ".join(listing(used[key][is_copy].iloc[:1]) for key in keys)
        warn(
            f"an earlier row is repeated exactly in {rows_where(used, is_copy)}, first for unit "
            f"{first}. Each counts as another observation; if they are duplicates, remove them "
            "with .drop_duplicates()."
        )
