"""The response columns of a likelihood, and how their values become numbers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.names import name_index
from partita._base.typing import Floats, Integers
from partita._data import Observations
from partita._data.columns import to_matrix


class Responses:
    """By default they are plain numbers."""

    #: Whether its responses are whole numbers from 0.
    has_counts: bool = False

    def __init__(
        self, layers: Sequence[Observations], columns: Sequence[Hashable] | None = None
    ) -> None:
        names = layers[0].response.columns if columns is None else columns
        self.columns: list[Hashable] = list(names)
        self.layers = [layer.select(self.columns) for layer in layers]
        self.settings: dict[str, Any] = {}
        self.coords: dict[str, pd.Index[Any]] = {"response": name_index(names, "y").rename(None)}
        has_values = np.any([layer.is_present.any(axis=0) for layer in self.layers], axis=0)
        if empty := [name for name, has in zip(self.columns, has_values, strict=True) if not has]:
            raise ValueError(f"column {listing(empty)} has no values at all")

    def pooled(self) -> Floats:
        """The responses at all times."""
        return np.concatenate([layer.numbers for layer in self.layers])

    def value_counts(self) -> Integers:
        """How many values each column has, over all times."""
        return np.asarray(sum(layer.is_present.sum(axis=0) for layer in self.layers))

    def by_column(self, values: Floats) -> Any:
        """A hyperparameter as the fit reports it."""
        return (
            float(values[0])
            if len(self.columns) == 1
            else dict(zip(self.columns, values.tolist(), strict=True))
        )

    def encode(self, responses: pd.DataFrame) -> Floats:
        """Standardised response columns as the laws take them, with NaN for a missing value."""
        return to_matrix(responses)

    def categories(self, column: int) -> list[Any] | None:
        """The labels of a response that the laws know by its place among them."""
        return None

    def holds_counts(self, column: int) -> bool:
        return self.has_counts

    def default_grid(self, column: int) -> Floats:
        """Where to show a response's density."""
        observed = self.pooled()[:, column]
        low, high = np.nanmin(observed), np.nanmax(observed)
        margin = 0.25 * (high - low) or 3.0
        if self.has_counts:
            return np.unique(np.linspace(0, high + np.ceil(margin), 201).round())
        return np.linspace(low - margin, high + margin, 101)
