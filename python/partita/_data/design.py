"""Design matrices from columns or a formula."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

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
from partita._data.frames import require_columns

_AS_CATEGORIES = (
    "; if they are categories, give the column the category dtype or write C(name) in a formula"
)


def _parse(formula: str, argument: str) -> Any:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if "~" in formula:
        raise ValueError(
            f"{argument} takes the right-hand side of a formula only; give the response as y"
        )
    try:
        return Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"{argument} is neither a column nor a formula: {error}") from None


def formula_columns(formula: str, frame: pd.DataFrame, argument: str) -> list[Hashable]:
    """The columns that a formula reads."""
    names = sorted(str(variable) for variable in _parse(formula, argument).required_variables)
    if not any(name in frame.columns for name in names):
        require_columns(frame, names or [formula], argument)
    # Other names may be functions, or levels in C(...); formulaic reports those that are not.
    inside = [name for name in names if name in frame.columns]
    require_columns(frame, inside, argument)
    return list(inside)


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
    ) -> None:
        self.columns, self._formula, self._argument = columns, formula, argument
        self._levels: dict[Hashable, list[Any]] = {}
        self._spec: Any = None
        self._matrices: dict[bytes, Floats] = {}
        for name in columns:
            if not is_numeric(frame[name]):
                marked = f"C({name}" in (formula or "").replace(" ", "").replace("`", "")
                if not marked and not isinstance(frame[name].dtype, pd.CategoricalDtype):
                    refuse_numbers_as_text(frame[name], _AS_CATEGORIES)
                if (
                    not all(
                        isinstance(v, str | int | float)
                        for v in frame[name].dropna().unique().tolist()
                    )
                    and not marked
                ):
                    raise ValueError(
                        f"{argument}: column {name!r} holds neither numbers nor text; "
                        "convert it to numbers"
                    )
                self._levels[name] = levels_of(frame[name])
        self.names = list(self._expand(frame).columns)

    def _expand(self, frame: pd.DataFrame) -> pd.DataFrame:
        require_columns(frame, self.columns, self._argument)
        parts: dict[Hashable, Any] = {}
        for name in self.columns:
            require_present(
                frame[name],
                "a covariate of the likelihood must be known, so fill it in or drop those rows",
            )
            if name not in self._levels:
                values = to_numbers(frame[name])
                is_whole = (
                    self._formula and (values % 1 == 0).all() and f"C({name}" in self._formula
                )
                parts[name] = values.astype(np.int64) if is_whole else values
                continue
            codes = level_codes(frame[name], self._levels[name])
            levels = self._levels[name]
            if self._formula:
                parts[name] = pd.Categorical.from_codes(codes, pd.Index(levels))
            else:
                parts.update(
                    {
                        f"{name}[T.{level}]": (codes == place) * 1.0
                        for place, level in enumerate(levels)
                        if place
                    }
                )
        expanded = pd.DataFrame(parts, index=pd.RangeIndex(len(frame)))
        return (self._evaluate(expanded) if self._formula else expanded).set_axis(frame.index)

    def _evaluate(self, frame: pd.DataFrame) -> pd.DataFrame:
        from formulaic.errors import DataMismatchWarning, FormulaicError

        source = (
            self._spec if self._spec is not None else _parse(str(self._formula), self._argument)
        )
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = source.get_model_matrix(frame, context={}, na_action="ignore")
        except (FormulaicError, DataMismatchWarning) as error:
            raise ValueError(
                f"{self._argument}: the formula {self._formula!r} failed: {error}"
            ) from None
        self._spec = matrix.model_spec
        return pd.DataFrame(matrix).drop(columns="Intercept", errors="ignore").astype(np.float64)

    def matrix(self, frame: pd.DataFrame) -> Floats:
        if frame.empty:
            return np.empty((len(frame), len(self.names)))
        expanded = self._expand(frame)
        for _, column in expanded.items():
            require_present(column, "the formula is undefined there")
        return to_matrix(expanded)

    def matrix_at(self, frame: pd.DataFrame, rows: Integers) -> Floats:
        """For some rows of the design's own table, which are expanded only once."""
        if (key := rows.tobytes()) not in self._matrices:
            self._matrices[key] = self.matrix(frame.iloc[rows])
            self._matrices[key].setflags(write=False)
        return self._matrices[key]
