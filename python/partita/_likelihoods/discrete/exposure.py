"""What a count is out of, such as person-years or an expected count."""

from __future__ import annotations

from typing import Any

import numpy as np

from partita._base.typing import Floats
from partita._data import Observations
from partita._data.columns import rows_where, to_numbers
from partita._likelihoods.laws.predictive import Rows


def exposures_at(exposure: Any, rows: Rows) -> Floats:
    """A column for `rows`, or a single 1."""
    if exposure is None:
        return np.ones((1, 1))
    column = rows.column(exposure, "exposure")
    if (wrong := ~((values := to_numbers(column)) > 0)).any():
        raise ValueError(
            f"exposure: column {column.name!r} must be positive, "
            f"but is not in {rows_where(column, wrong)}"
        )
    return values[:, None]


def exposures(exposure: Any, layer: Observations) -> Floats:
    if exposure is None:
        return np.ones((len(layer.unit), 1))
    return exposures_at(exposure, Rows.fitted(layer))


def exposures_by_row(exposure: Any, rows: Rows) -> Floats:
    return exposures_at(exposure, rows)[:, 0] * np.ones(len(rows))
