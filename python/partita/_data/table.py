"""The validated data of a fit: which rows belong to which unit and time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.errors import warn
from partita._base.memory import require_memory
from partita._base.names import name_index, warn_of_twins
from partita._base.typing import Flags, Floats, Integers
from partita._data.columns import (
    TextForNumbers,
    is_blank,
    level_codes,
    plain_values,
    require_present,
    rows_where,
    standardize,
    standardized,
    to_matrix,
    to_numbers,
    unused_categories,
)
from partita._data.design import Design
from partita._data.formulas import Formula
from partita._data.frames import (
    as_columns,
    as_frame,
    refuse_repeated,
    require_columns,
    side_by_side,
)
from partita._data.repeats import warn_of_repeats
from partita._data.spacing import warn_of_spacing
from partita._data.times import ordered_times, time_keys

MAX_TIMES = 100_000
#: The least that a chain and its start take for each unit and time.
_STATE_BYTES = 32
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True)
class Roles:
    """What the columns are for. `x` lists the columns read, by the formula if there is one."""

    y: tuple[Hashable, ...]
    x: tuple[Hashable, ...] = ()
    formula: str | None = None
    unit: Hashable = None
    time: Hashable = None


@dataclass(frozen=True)
class Domain:
    """What a prior is over. Without times there is one partition."""

    units: pd.Index[Any]
    times: pd.Index[Any] | None = None
    table: Table | None = None

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_times(self) -> int:
        return 1 if self.times is None else len(self.times)


class IfPresent(str):
    """A word that names a column if the data has one, and otherwise has a meaning of its own."""


def column_names(value: Any, frame: pd.DataFrame, argument: str) -> tuple[Hashable, ...]:
    """One name or a list of names, each checked against the frame."""
    is_one = isinstance(value, str | int | np.integer) or (
        isinstance(value, tuple) and value in list[Hashable](frame.columns)
    )
    is_list = isinstance(value, list | tuple | range | pd.Index) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "OU"
    )
    if not (is_one or is_list):
        raise TypeError(
            f"{argument} must be a column name or a list of them when data is given, "
            f"not {type(value).__name__}"
        )
    names = (value,) if is_one else tuple(value)
    require_columns(frame, names, argument)
    refuse_repeated(names, argument)
    return names


def covariate_columns(
    value: Any, frame: pd.DataFrame, argument: str
) -> tuple[tuple[Hashable, ...], str | None]:
    """The columns that names or a formula read, and the formula."""
    if isinstance(value, str) and value not in frame.columns:
        return tuple(Formula(value, argument).columns_in(frame)), value
    return (() if value is None else column_names(value, frame, argument)), None


def _from_arrays(y: Any, x: Any, unit: Any, time: Any) -> tuple[pd.DataFrame, Roles]:
    given = {"y": y, "x": x, "unit": unit, "time": time}
    parts = {name: as_columns(value, name) for name, value in given.items() if value is not None}
    frame = side_by_side(parts)
    if not frame.columns.is_unique:
        for name in ("unit", "time", "y"):
            if name in parts and parts[name].shape[1] == 1:
                parts[name].columns = pd.Index([name])
        frame = side_by_side(parts)
    refuse_repeated(frame.columns, "y and x together")
    names = {name: tuple(parts[name].columns) if name in parts else () for name in given}
    return _with_keys(frame, Roles(names["y"], names["x"]), names["unit"], names["time"])


def _with_keys(
    frame: pd.DataFrame, roles: Roles, unit: Sequence[Hashable], time: Sequence[Hashable]
) -> tuple[pd.DataFrame, Roles]:
    """Several unit or time columns become one column of tuples."""
    keys: list[Hashable] = []
    for role, names in (("unit", unit), ("time", time)):
        keys.append(names[0] if len(names) == 1 else tuple(names) or None)
        if len(names) > 1:
            parts = [standardize(frame[name]) for name in names]
            if role == "time" and not all(pd.api.types.is_numeric_dtype(part) for part in parts):
                raise ValueError(
                    "several time columns must all hold numbers, such as year and month"
                )
            tuples = [
                None if any(map(pd.isna, row)) else row
                for row in zip(*(part.tolist() for part in parts), strict=True)
            ]
            keys[-1] = ", ".join(map(str, names))
            frame = frame.assign(**{str(keys[-1]): pd.Series(tuples, frame.index, dtype=object)})
    return frame, replace(roles, unit=keys[0], time=keys[1])


def _parts_of(data: Any, y: Any, x: Any) -> list[Any]:
    return [y, x] if data is None else list(data.values()) if isinstance(data, Mapping) else [data]


def _filled_rows(frame: pd.DataFrame, roles: Roles, used: pd.DataFrame) -> Integers:
    """All but the wholly empty rows that are no units. Where the rows are the units, those are the
    ones with a blank name, or numbered ones at the end, as spreadsheets leave them."""
    empty = np.asarray(used.isna().to_numpy().all(axis=1))
    blank = frame[empty].astype(object).map(is_blank)
    empty[empty] = blank.to_numpy(bool).all(axis=1)
    if roles.unit is None and not pd.api.types.is_integer_dtype(frame.index):
        empty &= np.array([is_blank(name) for name in frame.index], bool)
    elif roles.unit is None:
        empty = np.logical_and.accumulate(empty[::-1])[::-1] & (frame.shape[1] > 1)
        if empty.any() and not empty.all():
            warn(f"the data ends with empty {rows_where(frame, empty)}, left out of the units")
    return np.flatnonzero(~empty)


@dataclass(frozen=True)
class Table:
    """The columns that a model reads, standardised. `frame` keeps the user's row labels."""

    frame: pd.DataFrame
    roles: Roles
    #: The position of each row among those that the user gave, and their number.
    kept: Integers
    n_given: int
    #: The rows that serve every unit.
    shared: np.ndarray[Any, np.dtype[np.bool_]]
    #: By column, the categories that its type declared and that no row has.
    unused_categories: Mapping[Hashable, list[Any]] = field(default_factory=dict)
    #: False if the rows came without labels, as those of an array do.
    has_index: bool = True
    #: Whether formulas over it may run any Python. A saved fit's need the user's trust.
    is_trusted: bool = True
    #: For a saved fit, how `Automatic` read each column when the fit was made.
    settled_kinds: Mapping[Hashable, str] = field(default_factory=dict)
    #: If a response has gaps, the whole table as it was given. It is neither saved nor pickled.
    original: pd.DataFrame | None = None

    @classmethod
    def read(
        cls,
        data: Any,
        y: Any,
        x: Any,
        unit: Any,
        time: Any,
        *,
        extra: Iterable[tuple[str, Any]] = (),
        shared: Any = None,
    ) -> Table:
        """`extra` has each (argument, names or formula) that the model's parts read."""
        if y is None:
            raise TypeError("y must name the response, or be an array of responses")
        if data is None:
            frame, roles = _from_arrays(y, x, unit, time)
            original = frame
        else:
            frame = original = as_frame(data)
            for key in (unit, time):
                if isinstance(key, str) and key in frame.index.names and key not in frame.columns:
                    frame = frame.assign(**{key: frame.index.get_level_values(key)})
            keys = [
                () if value is None else column_names(value, frame, name)
                for name, value in (("unit", unit), ("time", time))
            ]
            frame, roles = _with_keys(
                frame, Roles(column_names(y, frame, "y"), *covariate_columns(x, frame, "x")), *keys
            )
        if not roles.y:
            raise ValueError("y names no column")
        if roles.time is not None and roles.unit is None:
            raise ValueError("time needs unit too, to say which rows belong to the same unit")
        if overlap := set(roles.y) & set(roles.x):
            raise ValueError(f"{listing(overlap)} is both the response y and a covariate in x")
        names = [*roles.y, *roles.x, *(key for key in (roles.unit, roles.time) if key is not None)]
        for argument, value in extra:
            if not isinstance(value, IfPresent) or value in frame.columns:
                names += covariate_columns(value, frame, argument)[0]
        used = standardized(frame, dict.fromkeys(names))
        kept = (
            np.arange(len(frame))
            if data is None and roles.unit is None
            else _filled_rows(frame, roles, used)
        )
        if not len(kept):
            raise ValueError("the data has no rows" if data is not None else "y is empty")
        if roles.unit is not None:
            unit_and_time = [key for key in (roles.unit, roles.time) if key is not None]
            warn_of_repeats(used, frame, roles.y, unit_and_time)
        table = cls(
            used.iloc[kept],
            roles,
            kept,
            len(frame),
            np.zeros(len(kept), bool),
            {name: own for name in used if (own := unused_categories(frame[name]))},
            any(isinstance(own, pd.Series | pd.DataFrame) for own in _parts_of(data, y, x)),
        )
        if table.frame[list(roles.y)].isna().to_numpy().any():
            table = replace(table, original=original.copy(deep=not _COPIES_ON_WRITE))
        return table if shared is None else table._with_shared(shared)

    def _with_shared(self, shared: Any) -> Table:
        column = self.column(shared, "shared")
        marks = to_numbers(column)
        if (wrong := ~np.isin(marks, (0, 1))).any():
            raise ValueError(
                f"shared: column {column.name!r} must be true or false, "
                f"but is not in {rows_where(column, wrong)}"
            )
        if self.roles.unit is None or marks.all():
            raise ValueError(
                "shared needs unit, and some rows that are not shared to name the units"
            )
        return replace(self, shared=marks == 1)

    def as_given(self) -> tuple[pd.DataFrame, Integers]:
        """The nearest to the user's own table, and the places in it of the rows of `frame`."""
        if self.original is None:
            return self.frame, np.arange(len(self.frame))
        return self.original, self.kept

    def column(self, value: Any, argument: str) -> pd.Series[Any]:
        """A column of the data by name, or one value for each of the rows that the user gave."""
        if isinstance(value, str):
            require_columns(self.frame, [value], argument)
            return self.frame[value]
        if np.ndim(value) == 0:
            return standardize(
                pd.Series([value] * len(self.frame), self.frame.index, name=argument)
            )
        given = as_columns(value, argument)
        if given.shape != (self.n_given, 1):
            raise ValueError(
                f"{argument} must have one value for each of the {self.n_given} rows, "
                f"not shape {given.shape}"
            )
        column = standardize(given.iloc[self.kept, 0])
        if isinstance(value, pd.Series) and not column.index.equals(self.frame.index):
            raise ValueError(f"{argument} and the data have different indexes; align them first")
        return column.set_axis(self.frame.index)

    @cached_property
    def _units(self) -> tuple[pd.Index[Any], Integers]:
        if self.roles.unit is None:
            index = self.frame.index
            names = name_index(index, "the index") if index.is_unique else pd.RangeIndex(len(index))
            if not pd.api.types.is_numeric_dtype(names):
                warn_of_twins(names.tolist(), "the index")
            return names, np.arange(len(index))
        column = self.frame[self.roles.unit][~self.shared]
        require_present(column, "every row needs its unit")
        values = plain_values(column)
        warn_of_twins(values, f"column {column.name!r}")
        codes = np.full(len(self.frame), -1)
        codes[~self.shared] = pd.factorize(column)[0]
        return name_index(values, "unit").rename(self.roles.unit), codes

    @property
    def units(self) -> pd.Index[Any]:
        return self._units[0]

    @cached_property
    def times(self) -> pd.Index[Any] | None:
        if self.roles.time is None:
            return None
        column = self.frame[self.roles.time]
        require_present(column, "every row needs its time")
        if (n_times := column.nunique()) > MAX_TIMES:
            raise ValueError(
                f"column {column.name!r} has {n_times:,} different times, over the limit of "
                f"{MAX_TIMES:,}. Each time gets its own partition, so round them to days, months "
                "or years."
            )
        return name_index(ordered_times(column), "time").rename(self.roles.time)

    def warn_of_spacing(self, counts_gaps: bool) -> None:
        """An ordered categorical says that equal steps are meant."""
        name = self.roles.time
        if self.times is not None and not getattr(self.frame[name].dtype, "ordered", False):
            times = self.times.tolist()
            warn_of_spacing(times, time_keys(times, name) or times, name, counts_gaps)

    def require_room(self, chains: int, draws: int) -> None:
        """Refuse what cannot fit whatever the model, before the slow work of binding one."""
        n_units, n_times = len(self.units), 1 if self.times is None else len(self.times)
        require_memory(
            float(chains) * n_units * n_times * (draws + _STATE_BYTES),
            f"{chains} chains of {draws:,} draws of {n_units:,} units"
            + f" at {n_times:,} times" * (n_times > 1),
            "Keep fewer draws and raise thin to run as long, use fewer chains, "
            "or leave out units or times.",
        )

    @contextmanager
    def blaming_whole_columns(self) -> Iterator[None]:
        """One stray cell makes a whole column text, and may belong to another time than the
        rows that are being read. This reports that cell."""
        try:
            yield
        except TextForNumbers as error:
            try:
                if error.name in self.roles.y:
                    to_numbers(self.frame[error.name])
            except ValueError as cause:
                raise cause from None
            raise

    @cached_property
    def layers(self) -> list[Observations]:
        """The rows of each time, sorted by unit, with shared rows first."""
        self.require_room(1, 1)
        unit = self._units[1]
        time = (
            np.zeros(len(unit), int)
            if self.times is None
            else level_codes(self.frame[self.roles.time], self.times.tolist())
        )
        order = np.lexsort((unit, time))
        responses = self.frame[list(self.roles.y)]
        parts = np.split(order, np.cumsum(np.bincount(time))[:-1])
        return [
            Observations(responses.iloc[rows], unit[rows], len(self.units), self, rows)
            for rows in parts
        ]

    def design(
        self, columns: tuple[Hashable, ...], formula: str | None, argument: str = "x"
    ) -> Design:
        """A design fitted to the rows that have a response."""
        key = (columns, formula, argument)
        if (design := self._designs.get(key)) is None:
            observed = np.asarray(self.frame[list(self.roles.y)].notna().to_numpy().any(axis=1))
            design = self._designs[key] = Design(
                self.frame[observed], *key, is_trusted=self.is_trusted
            )
        return design

    @cached_property
    def _designs(self) -> WeakValueDictionary[Hashable, Design]:
        """Held weakly: a fit keeps its table, and should not keep the expanded covariates too."""
        return WeakValueDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)} | {"original": None}


@dataclass(frozen=True)
class Observations:
    """What one partition explains: rows sorted by `unit`, which is -1 for a shared row."""

    response: pd.DataFrame
    unit: Integers
    n_units: int
    #: Where the rows stand in the table; covariates and new units have none.
    table: Table | None = None
    rows: Integers = field(default_factory=lambda: np.empty(0, int))

    @property
    def is_present(self) -> Flags:
        return np.asarray(pd.notna(self.response.to_numpy()), bool)

    @cached_property
    def numbers(self) -> Floats:
        return to_matrix(self.response)

    @property
    def source(self) -> Table:
        if self.table is None:
            raise ValueError(
                "a likelihood with hyperpriors or further columns cannot be a covariate model"
            )
        return self.table

    def covariates(self, design: Design) -> Floats:
        """These rows of one of the table's designs, read-only."""
        return design.matrix_at(self.source.frame, self.rows)

    def select(self, columns: Sequence[Hashable]) -> Observations:
        """These response columns, without the rows in which all of them are missing."""
        chosen = replace(self, response=self.response[list(columns)])
        keep = np.asarray(chosen.is_present.any(axis=1))
        if keep.all():
            return chosen
        rows = self.rows if self.table is None else self.rows[keep]
        return replace(self, response=chosen.response[keep], unit=self.unit[keep], rows=rows)

    @property
    def starts(self) -> np.ndarray[Any, np.dtype[np.uintp]]:
        """Where each unit's rows start among those that are not shared, then where they end."""
        return np.searchsorted(self.unit[self.unit >= 0], np.arange(self.n_units + 1)).astype(
            np.uintp
        )

    def complete(self, values: Floats) -> tuple[Floats, np.ndarray[Any, np.dtype[np.uintp]]]:
        """The rows of `values` that have no gap, and `starts` among those."""
        seen = ~np.isnan(values).any(axis=1)
        return values[seen], np.append(0, seen.cumsum())[self.starts].astype(np.uintp)

    def sum_by_unit(self, values: Floats) -> Floats:
        """Column sums over each unit's rows, with NaN as 0."""
        sums = np.zeros((self.n_units, values.shape[1]))
        np.add.at(sums, self.unit, np.nan_to_num(values))
        return sums
