"""Times to an event, and whether the event was seen."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.typing import Floats
from partita._data.columns import as_days, is_numeric, rows_where, standardize, to_numbers


def to_durations(column: pd.Series[Any], allows_zero: bool = False) -> Floats:
    """Spans of time count in days."""
    is_span = pd.api.types.infer_dtype(column.dropna()).startswith("timedelta")
    values = to_numbers(as_days(column) if is_span else column)
    if (wrong := values < 0 if allows_zero else values <= 0).any():
        raise ValueError(
            f"column {column.name!r} is a time to an event, so it must be "
            f"{'0 or more' if allows_zero else 'above 0'}, "
            f"but has {values[wrong][0]:g} in {rows_where(column, wrong)}"
        )
    return values


def to_events(column: pd.Series[Any]) -> Floats:
    """1 for an event, 0 for censoring, and NaN for a gap."""
    column = standardize(column.astype(object))
    if is_numeric(column) and np.isin(np.nan_to_num(to_numbers(column)), (0, 1)).all():
        return to_numbers(column)
    raise ValueError(
        f"column {column.name!r} must be 1 or True for an event and 0 or False for censoring, but "
        f"has {listing(column.dropna().unique())}; make such a column, as with status == 2"
    )
