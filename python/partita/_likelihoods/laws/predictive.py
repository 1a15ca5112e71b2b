"""What a likelihood is given when it is asked for a law: some rows, and some clusters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._data import Observations, Table
from partita._data.columns import standardize, standardized
from partita._data.design import Design
from partita._data.frames import require_columns


@dataclass(frozen=True)
class Rows:
    """New rows, or rows of the fitted table."""

    frame: pd.DataFrame
    #: Each row's place among the fitted units, or -1 for a new unit.
    units: Integers
    #: For fitted rows, their table and their places in it.
    table: Table | None = None
    places: Integers = field(default_factory=lambda: np.empty(0, int))
    #: Whether laws are wanted also for the responses that these fitted rows lack.
    has_gaps_to_fill: bool = False

    @classmethod
    def fitted(cls, layer: Observations) -> Rows:
        return cls(layer.source.frame.iloc[layer.rows], layer.unit, layer.source, layer.rows)

    def __len__(self) -> int:
        return len(self.units)

    def take(self, chosen: Any) -> Rows:
        places = self.places if self.table is None else self.places[chosen]
        return replace(self, frame=self.frame.iloc[chosen], units=self.units[chosen], places=places)

    def covariates(self, design: Design) -> Floats:
        if not design.columns:
            return np.empty((len(self), 0))
        if self.table is not None:
            return design.matrix_at(self.table.frame, self.places)
        require_columns(self.frame, design.columns, "x", "new")
        return design.matrix(standardized(self.frame, design.columns))

    def column(self, value: Any, argument: str) -> pd.Series[Any]:
        """What an argument such as `exposure` means here. If it was given row by row, new rows
        bring theirs in a column named as the Series was, or as the argument is."""
        if self.table is not None:
            return self.table.column(value, argument).iloc[self.places]
        if not isinstance(value, str) and np.ndim(value) == 0:
            return standardize(pd.Series([value] * len(self), self.frame.index, name=argument))
        name = value if isinstance(value, str) else argument
        if isinstance(value, pd.Series) and isinstance(value.name, str):
            name = value.name if value.name in self.frame.columns else argument
        require_columns(self.frame, [name], argument, "new")
        return standardized(self.frame, [name])[name]


@dataclass(frozen=True)
class Components:
    """Clusters from many draws. Arrays start with the axes (row, component); the first has
    length 1 when every row meets the same components."""

    draws: TimeSlice
    #: The place in `draws` of each one's draw.
    draw: Integers
    #: The clusters' parameters, named as `decode_clusters` names them.
    values: Mapping[str, Floats]
    #: Standard normals that fix a new unit's own effect, which is otherwise integrated out.
    effects: Floats | None = None
    #: For work that the next rows can reuse.
    cache: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def listed(cls, draws: TimeSlice, counts: Any, values: Mapping[str, Floats]) -> Components:
        """`counts` of them for each draw, end to end."""
        draw = np.repeat(np.arange(len(draws.draws)), counts)
        return cls(draws, draw[None], {name: value[None] for name, value in values.items()})

    def __len__(self) -> int:
        return int(self.draw.shape[1])

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    def pick(self, places: Integers) -> Components:
        """Components of its own for each row, from those that all rows meet."""
        values = {name: value[0][places] for name, value in self.values.items()}
        return replace(self, draw=self.draw[0][places], values=values, cache={})

    def parameter(self, name: str) -> Floats:
        """A parameter that belongs to the draw."""
        return np.asarray(self.draws.parameter(name)[self.draw])

    def of_units(self, name: str, units: Integers) -> Floats:
        """A parameter of each row's unit; for a new unit it means nothing."""
        return np.asarray(self.draws.parameter(name)[self.draw, units[:, None]])

    def linear(self, x: Floats, coefficients: Floats) -> Floats:
        """Each row of `x` times each component's coefficients."""
        if len(coefficients) == 1:
            return np.asarray(x @ coefficients[0].T)
        return np.asarray(np.einsum("rp,rcp->rc", x, coefficients))
