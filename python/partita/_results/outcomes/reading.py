"""An outcome and its covariates, with one value for each unit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import choice, listing
from partita._base.errors import warn
from partita._base.names import positions
from partita._base.typing import Floats, Integers
from partita._data.columns import (
    is_numeric,
    level_codes,
    levels_of,
    refuse_numbers_as_text,
    rows_where,
    standardized,
    to_counts,
    to_numbers,
)
from partita._data.design import Design
from partita._data.durations import to_durations, to_events
from partita._data.frames import as_frame
from partita._data.table import column_names, covariate_columns
from partita._results.prediction.new_rows import key_column, known_units
from partita._results.run import Run

KINDS = ("number", "binary", "count", "category")
_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Outcome:
    names: tuple[Hashable, ...]
    kind: str
    #: The places of the units that have it and all the covariates.
    units: Integers
    #: By such unit: the number, an indicator for each category, or the time and the event.
    values: Floats
    #: The categories that `values` indicates.
    levels: list[Any]
    covariates: Floats
    adjusted_for: tuple[Hashable, ...]


def _units_of_rows(run: Run, frame: pd.DataFrame, has_index: bool) -> Integers:
    table = run.table
    if table.roles.unit is not None:
        if key_column(frame, table.roles.unit) is None:
            raise ValueError(f"data needs the column {table.roles.unit!r}, which names the units")
        return known_units(run, frame)
    if has_index and table.has_index and table.frame.index.is_unique:
        return positions(run.units, frame.index.to_flat_index(), "the fit", "data")
    if len(frame) != table.n_given:
        raise ValueError(
            f"the rows have no names to be matched by, so data must have the {table.n_given:,} "
            f"rows that were fitted, not {len(frame):,}"
        )
    units = np.full(len(frame), -1)
    units[table.kept] = np.arange(len(table.kept))
    return units


def _by_unit(run: Run, data: Any, frame: pd.DataFrame, names: list[Any], time: int) -> pd.DataFrame:
    """Its index has the units' places. With a time column, only that time's rows count."""
    units, used = (
        _units_of_rows(run, frame, isinstance(data, pd.DataFrame)),
        standardized(frame, names),
    )
    if (units < 0).all():
        raise ValueError(f"data has none of the fit's units, such as {listing(run.units[:3])}")
    if (strange := (units < 0) & used[names[0]].notna().to_numpy()).any():
        warn(f"data: the fit has no unit for {rows_where(used, strange)}, which are left out")
    is_used = units >= 0
    if (times := key_column(frame, run.table.roles.time)) is not None:
        at_time = (times == run.require_times()[time]).to_numpy(bool)
        if not at_time.any():
            raise ValueError(f"data has no row whose {times.name!r} is {run.require_times()[time]}")
        is_used &= at_time
    groups = used[is_used].groupby(units[is_used])
    for name, counts in groups.nunique().items():
        if (counts > 1).any():
            raise ValueError(
                f"column {name!r} must have one value for each unit, but has several for "
                f"{listing(run.units[counts.index[counts > 1]])}; give data a row for each unit"
            )
    return standardized(groups.first(), names)


def _kind_of(column: pd.Series[Any]) -> str:
    if not is_numeric(column):
        if not isinstance(column.dtype, pd.CategoricalDtype):
            refuse_numbers_as_text(column, '; if they are categories, pass kind="category"')
        return "binary" if column.nunique() == 2 else "category"
    values = to_numbers(column)
    if np.isin(values, (0, 1)).all():
        return "binary"
    return "count" if ((values >= 0) & (values % 1 == 0)).all() else "number"


def _values(column: pd.Series[Any], kind: str) -> tuple[Floats, list[Any]]:
    if kind in ("number", "count"):
        return (to_numbers if kind == "number" else to_counts)(column)[:, None], []
    levels = levels_of(column)
    if len(levels) > (2 if kind == "binary" else _MOST_CATEGORIES):
        raise ValueError(
            f"column {column.name!r} has {len(levels):,} values, too many for a {kind}"
        )
    if is_numeric(column) and kind == "binary" and set(levels) <= {0, 1}:
        return to_numbers(column)[:, None], [1]
    if kind == "binary" and {str(own).strip().lower() for own in levels} == {"yes", "no"}:
        levels = sorted(levels, key=lambda own: own.strip().lower())
    indicators = np.eye(len(levels))[level_codes(column, levels)]
    return (indicators[:, -1:], levels[-1:]) if kind == "binary" else (indicators, levels)


def read(run: Run, data: Any, outcome: Any, adjust: Any, kind: str | None, time: int) -> Outcome:
    frame = as_frame(data)
    names = column_names(outcome, frame, "outcome")
    if len(names) not in (1, 2) or (len(names) == 2 and kind is not None):
        raise ValueError(
            "outcome must be one column, whose kind may be given, or else the pair (time, event)"
        )
    columns, formula = covariate_columns(adjust, frame, "adjust")
    if both := set(names) & set(columns):
        raise ValueError(f"{listing(both)} is both the outcome and a covariate in adjust")
    table = _by_unit(run, data, frame, [*names, *columns], time).dropna()
    if len(table) < 2:
        raise ValueError(f"fewer than two units have all of {listing([*names, *columns])}")
    units = table.index.to_numpy()
    table = standardized(table.set_axis(run.units[units]), table.columns)
    if len(names) == 2:
        kind, levels = "survival", list[Any]()
        values = np.column_stack([to_durations(table[names[0]], True), to_events(table[names[1]])])
        if not values[:, 1].any():
            raise ValueError(f"column {names[1]!r} has no event")
    else:
        kind = _kind_of(table[names[0]]) if kind is None else choice("kind", kind, KINDS)
        values, levels = _values(table[names[0]], kind)
    covariates = np.empty((len(table), 0))
    if columns:
        design = Design(table, columns, formula, "adjust", is_trusted=True)
        covariates = design.matrix_at(table, np.arange(len(table)))
    return Outcome(names, kind, units, values, levels, covariates, columns)
