"""Each unit's group, under the user's own names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.display import Display
from partita._base.partition import Partition
from partita._base.typing import Integers


@dataclass(frozen=True, eq=False, repr=False)
class Groups(Display):
    """`probabilities` has a row for each unit and a column for each group, and a row adds up to 1.

    A group that nobody named is called "new 1" and so on. Where there may be more groups, the last
    column also stands for all that match none of the others.
    """

    probabilities: pd.DataFrame

    @property
    def labels(self) -> Integers:
        """Each unit's likeliest group, as its place among the columns."""
        return np.asarray(self.probabilities.to_numpy().argmax(axis=1))

    @property
    def partition(self) -> Partition:
        units = self.probabilities.index
        is_named = units.is_unique and not units.equals(pd.RangeIndex(len(units)))
        return Partition(pd.Series(self.labels, units) if is_named else self.labels)

    def to_series(self) -> pd.Series[Any]:
        """Each unit's likeliest group, by name."""
        names = self.probabilities.columns[self.labels].tolist()
        return pd.Series(names, self.probabilities.index, name="group")

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        chances, names = self.probabilities.to_numpy(), self.probabilities.columns
        table = pd.DataFrame(
            {
                "size": np.bincount(self.labels, minlength=len(names)),
                "unsure": np.bincount(self.labels[chances.max(axis=1) < 0.9], minlength=len(names)),
            },
            names,
        ).query("size > 0")
        title = f"{len(table)} group{'s' * (len(table) != 1)} of {len(chances):,} units"
        return title, ["A unit is unsure if its group has a probability under 0.9."], table
