"""Reading the rows to predict at: their columns, units and times."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.display import shorten
from partita._base.errors import warn
from partita._base.names import positions
from partita._base.typing import Integers
from partita._data.columns import rows_where, standardize
from partita._data.frames import as_columns, is_table, require_columns
from partita._results.run import Run


def covariate_names(run: Run) -> list[Hashable]:
    """The columns of x, and then the prior's other covariates."""
    in_prior = [name for f in run.problem.prior.covariates[:1] for name in f.frames[0].columns]
    return list(dict.fromkeys([*run.table.roles.x, *in_prior]))


def read_new(run: Run, new: Any, unknown: Hashable = None) -> pd.DataFrame:
    """New rows as a frame. An array has the columns of `covariate_names`, or else the responses.

    The `unknown` covariate is the one to be predicted.
    """
    names = [name for name in covariate_names(run) if name != unknown]
    if new is None:
        if names:
            raise TypeError(f"new must give the covariates to predict at: {listing(names)}")
        return pd.DataFrame(index=pd.RangeIndex(1))
    if isinstance(new, dict):
        length = max((len(value) for value in new.values() if np.ndim(value)), default=1)
        new = {name: value if np.ndim(value) else [value] * length for name, value in new.items()}
    frame = as_columns([new] if np.isscalar(new) else new, "new")
    if not is_table(new):
        expected = names or list(run.table.roles.y if frame.shape[1] else [])
        if frame.shape[1] != len(expected):
            raise ValueError(
                f"new has {frame.shape[1]} columns, but the model's "
                f"{'covariates' if names else 'responses'} are {listing(expected)}"
            )
        frame.columns = pd.Index(expected, tupleize_cols=False)
    if not len(frame):
        raise ValueError("new has no rows")
    require_columns(frame, names, "covariates", "new")
    return _without_unseen_categories(run, frame)


def _without_unseen_categories(run: Run, new: pd.DataFrame) -> pd.DataFrame:
    """A category that is declared, but that no fitted row has, says nothing of the cluster."""
    problem = run.problem
    for bound in [own.bound for own in problem.parts] + [f.bound for f in problem.prior.covariates]:
        for place, name in enumerate(bound.columns):
            if (levels := bound.categories(place)) is None or list[Any](new.columns).count(
                name
            ) != 1:
                continue
            column = standardize(new[name])
            declared = getattr(
                column.dtype, "categories", run.table.unused_categories.get(name, [])
            )
            if (unseen := (column.isin(declared) & ~column.isin(levels)).to_numpy(bool)).any():
                warn(
                    f"new: no fitted row has {listing(column[unseen].unique())} in column "
                    f"{name!r}, so it is taken as missing in {rows_where(column, unseen)}"
                )
                new = new.copy()
                new[name] = column.astype(object).mask(unseen).array
    return new


def key_column(new: pd.DataFrame, name: Hashable) -> pd.Series[Any] | None:
    """The unit or time of each row, from a column, a level of the index, or several of those."""
    if name is None:
        return None
    index = new.index.to_flat_index()
    if name in new.columns:
        require_columns(new, [name], str(name), "new")
        return standardize(new[name].set_axis(index)).astype(object)
    if name in new.index.names:
        levels = new.index.get_level_values(new.index.names.index(name))
        return standardize(pd.Series(levels, index, name=name)).astype(object)
    names = str(name).split(", ")
    found = [key_column(new, part) for part in names] if len(names) > 1 else []
    if not (parts := [part for part in found if part is not None]):
        return None
    if len(parts) < len(names):
        raise ValueError(f"new must have all of the columns {listing(names)}, or none")
    keys = [None if any(map(pd.isna, row)) else row for row in zip(*parts, strict=True)]
    return pd.Series(keys, index, dtype=object, name=name)


def known_units(run: Run, new: pd.DataFrame) -> Integers:
    """Each row's place among the fitted units; -1 for others, and if `new` has no unit column."""
    if (column := key_column(new, run.table.roles.unit)) is None:
        return np.full(len(new), -1)
    codes, names = pd.factorize(column)
    wanted = pd.Index(list(names), tupleize_cols=False)
    return np.append(positions(run.units, wanted, "the fit", "new"), -1)[codes]


def row_times(run: Run, new: pd.DataFrame, time: Hashable) -> Integers:
    """Each row's place among the times: by its own time, or else by `time`."""
    if (column := key_column(new, run.table.roles.time)) is None:
        return np.full(len(new), run.time_index(time))
    times, (codes, values) = run.require_times(), pd.factorize(column)
    asked = -1 if time is None and len(times) > 1 else run.time_index(time)
    places = []
    for code, value in enumerate(values):
        where = f"new: column {column.name!r} has {value!r} in {rows_where(column, codes == code)}"
        try:
            places.append(run.time_index(value))
        except ValueError:
            raise ValueError(f"{where}, but the fit's times are {shorten(times)}") from None
        if asked not in (-1, places[-1]):
            raise ValueError(f"{where}, but time={time!r} was given; leave one of them out")
    if asked < 0 and (codes < 0).any():
        raise ValueError(
            f"new: column {column.name!r} is missing in {rows_where(column, codes < 0)}; "
            "fill it in, or give time="
        )
    return np.array([*places, asked])[codes]
