"""Design matrices from columns or a formula."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from partita._base.errors import warn
from partita._base.memory import require_memory
from partita._base.typing import Floats, Integers
from partita._data.columns import (
    is_numeric,
    level_codes,
    levels_of,
    refuse_numbers_as_text,
    require_present,
    to_matrix,
    to_numbers,
)
from partita._data.formulas import Formula
from partita._data.frames import require_columns

_AS_CATEGORIES = (
    "; if they are categories, give the column the category dtype or write C(name) in a formula"
)
_MAX_PROBES = 12


class Design:
    """The covariates as numbers, without an intercept, fitted once and applied to any rows.

    Categories get one indicator for each level but the first.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        columns: tuple[Hashable, ...],
        formula: str | None,
        argument: str = "x",
        *,
        is_trusted: bool,
    ) -> None:
        self.columns, self._argument, self._n_fitted = columns, argument, len(frame)
        self._formula = Formula(formula, argument) if formula else None
        if self._formula and not is_trusted:
            self._formula.require_harmless(columns)
        self._matrices: dict[bytes, Floats] = {}
        self._levels = {
            name: self._read_levels(frame[name]) for name in columns if not is_numeric(frame[name])
        }
        expanded = self._expand(frame)
        self.names = list(expanded.columns)
        #: Why the design cannot be applied to other rows, if it cannot.
        self._obstacle = None
        if (term := self._term_that_reads_other_rows(frame, expanded)) is not None:
            self._obstacle = (
                f"{argument}: the value of {term!r} in one row depends on the other rows, so it "
                "cannot be worked out for new rows or for each time. Use center(...) or "
                "scale(...), which remember the data, or add the result as a column."
            )
            warn(self._obstacle)

    def _read_levels(self, column: pd.Series[Any]) -> list[Any]:
        if not (self._formula and column.name in self._formula.marked_as_categories):
            if not isinstance(column.dtype, pd.CategoricalDtype):
                refuse_numbers_as_text(column, _AS_CATEGORIES)
            if not all(isinstance(v, str | int | float) for v in column.dropna().unique().tolist()):
                raise ValueError(
                    f"{self._argument}: column {column.name!r} holds neither numbers nor text; "
                    "convert it to numbers"
                )
        return levels_of(column)

    def _term_that_reads_other_rows(
        self, frame: pd.DataFrame, expanded: pd.DataFrame
    ) -> str | None:
        """Found by working out a few rows again, without the rest. The rows at which a term is
        extreme also show up ranks, thresholds and clipping."""
        if not (self._formula and self._formula.computed and len(frame) > 1):
            return None
        values = expanded.to_numpy()
        # A term that is undefined somewhere is refused later, with its rows.
        if not np.isfinite(values).all():
            return None
        derived = values[:, ~expanded.columns.isin(self.columns)]
        extremes = pd.unique(np.ravel([derived.argmax(axis=0), derived.argmin(axis=0)], "F"))
        probes = [[row] for row in extremes[:: len(extremes) // _MAX_PROBES + 1]]
        probes.append(list(range(len(frame)))[::-2][:1000])
        rounding = 1e-9 * np.abs(values).max(axis=0)
        for rows in probes:
            try:
                apart = self._expand(frame.iloc[rows]).to_numpy()
                differs = ~(np.abs(apart - values[rows]) <= rounding).all(axis=0)
            except ValueError:
                return self._formula.text
            if differs.any():
                return str(expanded.columns[differs][0])
        return None

    def _expand(self, frame: pd.DataFrame) -> pd.DataFrame:
        require_columns(frame, self.columns, self._argument)
        parts: dict[Hashable, Any] = {}
        for name in self.columns:
            require_present(
                frame[name],
                "a covariate of the likelihood must be known, so fill it in or drop those rows",
            )
            if name not in self._levels:
                parts[name] = to_numbers(frame[name])
                continue
            codes = level_codes(frame[name], self._levels[name])
            levels = self._levels[name]
            require_memory(
                24.0 * len(frame) * len(levels),
                f"indicators for the {len(levels):,} categories of column {name!r}",
                f"Merge categories, or leave the column out of {self._argument}.",
            )
            if self._formula:
                parts[name] = pd.Categorical.from_codes(codes, pd.Index(levels))
                continue
            for place, level in enumerate(levels[1:], 1):
                parts[f"{name}[T.{level}]"] = (codes == place) * 1.0
        expanded = pd.DataFrame(parts, index=pd.RangeIndex(len(frame)))
        expanded = self._formula.evaluate(expanded) if self._formula else expanded
        return expanded.set_axis(frame.index)

    def _matrix(self, frame: pd.DataFrame) -> Floats:
        if frame.empty:
            return np.empty((len(frame), len(self.names)))
        expanded = self._expand(frame)
        for _, column in expanded.items():
            require_present(column, "the formula is undefined there")
        return to_matrix(expanded)

    def matrix(self, frame: pd.DataFrame) -> Floats:
        if self._obstacle and len(frame):
            raise ValueError(self._obstacle)
        return self._matrix(frame)

    def matrix_at(self, frame: pd.DataFrame, rows: Integers) -> Floats:
        """For some rows of the design's own table, which are expanded only once."""
        if (key := rows.tobytes()) not in self._matrices:
            if self._obstacle and len(rows) == self._n_fitted:
                as_given, places = np.unique(rows, return_inverse=True)
                self._matrices[key] = self._matrix(frame.iloc[as_given])[places]
            else:
                self._matrices[key] = self.matrix(frame.iloc[rows])
            self._matrices[key].setflags(write=False)
        return self._matrices[key]
