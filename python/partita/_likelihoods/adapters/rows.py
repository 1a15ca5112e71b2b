"""The rows that a plugin likelihood is shown, and what it says of them by unit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from partita._base.checks import listing
from partita._base.errors import PluginError
from partita._base.typing import Floats, Integers
from partita._components.protocols import Data, NamedColumns
from partita._components.returns import checked_array, title
from partita._data import Observations
from partita._data.columns import require_present, to_numbers
from partita._likelihoods.laws.predictive import Rows


def listed_fields(plugin: Any, attribute: str) -> dict[str, Any]:
    """The fields that an attribute such as `column_fields` names, with their values."""
    names = getattr(plugin, attribute, ())
    names = [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in names if not hasattr(plugin, name)]:
        raise PluginError(f"{title(plugin, attribute)} names {listing(unknown)}, which it lacks")
    return {name: getattr(plugin, name) for name in names}


def column_sources(plugin: Any) -> dict[str, Any]:
    """For each further column: its name in the data, a number, or a value for each row."""
    sources = listed_fields(plugin, "column_fields")
    return {name: source for name, source in sources.items() if source is not None}


def read_columns(sources: dict[str, Any], rows: Rows) -> NamedColumns:
    """New rows may lack a column, until the plugin asks for it."""
    columns, obstacles = {}, {}
    for name, source in sources.items():
        try:
            column = rows.column(source, name)
            require_present(column, f"{name} must be known wherever there is a response")
            columns[name] = to_numbers(column)
        except (KeyError, ValueError) as error:
            if rows.table is not None:
                raise
            obstacles[name] = error
    return NamedColumns(columns, obstacles)


def as_units(data: Data, rows: Any = slice(None)) -> Data:
    """Some rows, each as a unit of its own."""
    y = data.y[rows]
    return replace(
        data,
        y=y,
        x=data.x[rows],
        unit=np.arange(len(y)),
        n_units=len(y),
        columns=NamedColumns.at(data.columns, rows),
    )


def of_units(data: Data, units: Integers) -> Data:
    """The rows of some units, which are in increasing order."""
    rows = np.flatnonzero(np.isin(data.unit, units))
    return replace(
        as_units(data, rows), unit=np.searchsorted(units, data.unit[rows]), n_units=len(units)
    )


def end_to_end(parts: Sequence[Data]) -> Data:
    """All their rows, each as a unit of its own."""
    y, x = np.concatenate([own.y for own in parts]), np.concatenate([own.x for own in parts])
    columns = {n: np.concatenate([own.columns[n] for own in parts]) for n in parts[0].columns}
    return replace(
        parts[0], y=y, x=x, unit=np.arange(len(y)), n_units=len(y), columns=NamedColumns(columns)
    )


def by_unit(plugin: Any, method: str, data: Data, width: int | None, *arguments: Any) -> Floats:
    """What the method returns by row or by unit, checked and summed by unit."""
    returned = getattr(plugin, method)(data, *arguments)
    shapes = (data.n_units, width), (len(data.y), width)
    try:
        values = checked_array(plugin, method, returned, *shapes, log=method == "log_likelihood")
    except PluginError as error:
        if "NaN" in str(error) and np.isnan(data.y).any():
            error.add_note("Some responses are missing, and reach the plugin as NaN in data.y.")
        raise
    return values if len(values) == data.n_units else data.sum_by_unit(values)


@dataclass(frozen=True)
class Shown:
    """A layer as the plugin sees it: without the units that have no rows."""

    data: Data
    present: Integers
    layer: Observations

    def everyone(self, values: Floats) -> Floats:
        """Values for the units that are present, with zeros for the others."""
        if len(values) == self.layer.n_units:
            return values
        spread = np.zeros((self.layer.n_units, *values.shape[1:]))
        spread[self.present] = values
        return spread

    def refuse(self, plugin: Any, method: str, units: Integers, finding: str) -> NoReturn:
        """Blame the rows of these units for what the method gave."""
        rows = self.layer.response.index[np.isin(self.data.unit, units)]
        raise PluginError(
            f"{title(plugin, method)} {finding} for the rows {listing(rows)} of "
            f"{listing(self.data.y_names)}; are their values possible under that model?"
        )

    def log_likelihoods(self, plugin: Any, parameters: Floats) -> Floats:
        """By unit and row of `parameters`."""
        if not self.data.n_units:
            return np.zeros((self.layer.n_units, len(parameters)))
        return self.everyone(
            by_unit(plugin, "log_likelihood", self.data, len(parameters), parameters)
        )


@contextmanager
def explaining_absent_columns(plugin: Any, data: Data) -> Iterator[None]:
    """An IndexError on a plugin's first sight of the data mostly means a forgotten column."""
    try:
        yield
    except IndexError as error:
        given = f"x {listing(data.x_names)}" if data.x_names else "no x"
        raise PluginError(
            f"{title(plugin, '')} failed on the data with IndexError: {error}. It was given y "
            f"{listing(data.y_names)} and {given}. If it reads further columns, pass them as x, "
            "or have it name them in column_fields."
        ) from error
