"""Covariates of the units, as priors take them: one value for each unit and time."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.names import name_index
from partita._data import Domain
from partita._data.alignment import by_position, find_all
from partita._data.columns import standardized
from partita._data.frames import as_columns, refuse_repeated


def _per_unit(domain: Domain, rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Each time's value for each unit, from a frame with the table's rows.

    A covariate that never changes within a unit also fills the times at which it has no row.
    """
    assert domain.table is not None
    layers = [
        (layer.rows[layer.unit >= 0], layer.unit[layer.unit >= 0]) for layer in domain.table.layers
    ]

    def collapse(positions: Any, units: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
        grouped = rows.iloc[positions].groupby(units)
        return grouped.first().reindex(range(domain.n_units)).set_axis(
            domain.units
        ), grouped.nunique() > 1

    overall, changes = collapse(*map(np.concatenate, zip(*layers, strict=True)))
    frames = []
    for frame, varies in itertools.starmap(collapse, layers):
        for name in frame.columns:
            if varies[name].any():
                raise ValueError(
                    f"covariates: column {name!r} varies within units "
                    f"{listing(domain.units[varies.index[varies[name]]])}, "
                    "but the prior needs one value per unit; summarise it first, or pass it as x"
                )
            frame[name] = frame[name] if changes[name].any() else overall[name]
        frames.append(frame)
    return frames * (domain.n_times // len(frames))


@dataclass(frozen=True)
class UnitCovariates:
    """Column names of the data, an array with a row per unit, or a DataFrame indexed by unit."""

    covariates: Any

    def check(self) -> None:
        if self.covariates is None or (
            hasattr(self.covariates, "__len__") and not len(self.covariates)
        ):
            raise ValueError("covariates is empty")
        if self.names() is None:
            self.given()

    def names(self) -> list[Hashable] | None:
        value = [self.covariates] if isinstance(self.covariates, str) else self.covariates
        is_names = isinstance(value, list | tuple | pd.Index) and all(
            isinstance(name, str) for name in value
        )
        return list(value) if is_names else None

    def given(self) -> pd.DataFrame:
        frame = as_columns(self.covariates, "covariate")
        refuse_repeated(frame.columns, "covariates")
        return standardized(frame, frame.columns)

    @property
    def _is_named(self) -> bool:
        return isinstance(self.covariates, pd.DataFrame | pd.Series)

    def frames(self, domain: Domain) -> list[pd.DataFrame]:
        table = domain.table
        if (names := self.names()) is not None:
            if table is None:
                raise ValueError(
                    "covariates are column names, so only a fit can look them up; "
                    "give their values instead"
                )
            refuse_repeated(names, "covariates")
            if overlap := set(names) & set(table.roles.y):
                raise ValueError(
                    f"{listing(overlap)} is both the response y and one of the covariates"
                )
            return _per_unit(domain, table.frame[names])
        given = self.given()
        is_by_unit = (
            self._is_named and given.index.is_unique and domain.units.isin(given.index).all()
        )
        if (
            table is not None
            and table.roles.unit is not None
            and not is_by_unit
            and len(given) == table.n_given != domain.n_units
        ):
            if self._is_named and not given.index[table.kept].equals(table.frame.index):
                raise ValueError(
                    "covariates has a row per row of the data, but another index; align them first"
                )
            return _per_unit(domain, given.iloc[table.kept])
        is_positional = not self._is_named or (
            not is_by_unit and given.index.equals(pd.RangeIndex(len(given)))
        )
        places = (
            by_position(len(given), domain, "covariates")
            if is_positional
            else find_all(name_index(given.index, "covariates"), domain.units, "covariates", "unit")
        )
        return [given.iloc[places].set_axis(domain.units)] * domain.n_times

    def domain(self, n_units: int | None) -> Domain:
        if self.names() is not None:
            return Domain(pd.RangeIndex(n_units or 1))
        index = self.given().index
        if n_units not in (None, len(index)):
            raise ValueError(f"n_units is {n_units}, but covariates has {len(index)} rows")
        return Domain(name_index(index, "covariates"))
