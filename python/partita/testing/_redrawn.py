"""One table with ever new responses, for which nothing else is read twice."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from partita._base.typing import Floats
from partita._data import Table
from partita._data.design import Design


class _FixedDesign(Design):
    """A design that is only ever applied to the rows that it was first applied to."""

    _matrix: Floats | None = None

    def matrix(self, frame: pd.DataFrame) -> Floats:
        if self._matrix is None:
            self._matrix = super().matrix(frame)
        return self._matrix.copy()


class RedrawnTable(Table):
    """A table without times or missing responses."""

    @classmethod
    def of(cls, table: Table) -> RedrawnTable:
        return cls(table.frame, table.roles, table.kept, table.n_given, table.shared)

    @cached_property
    def _designs(self) -> dict[str, Design]:
        return {}

    def design(
        self, columns: tuple[Hashable, ...], formula: str | None, argument: str = "x"
    ) -> Design:
        if argument not in self._designs:
            self._designs[argument] = _FixedDesign(self.frame, columns, formula, argument)
        return self._designs[argument]

    def set_response(self, response: NDArray[Any]) -> None:
        (layer,), is_text = self.layers, response.dtype.kind in "OU"
        values = response[layer.rows].astype(object if is_text else np.float64)
        if not is_text and not np.isfinite(values).all():
            raise ValueError(f"the simulated responses must be finite, but are {values.ravel()}")
        frame = pd.DataFrame(values, layer.response.index, layer.response.columns, values.dtype)
        self.layers[0] = replace(layer, response=frame)
