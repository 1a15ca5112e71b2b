"""Tables and arrays of every make, as pandas frames."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.names import loose_form


@dataclass(frozen=True, eq=False)
class UnnamedRows:
    """A table whose rows go by position, as a polars or Arrow one is restored from a file."""

    frame: pd.DataFrame

    @property
    def columns(self) -> list[Hashable]:
        return list(self.frame.columns)

    def __len__(self) -> int:
        return len(self.frame)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.frame, dtype)


def _from_narwhals(series: Any) -> pd.Series[Any]:
    import narwhals as nw

    dtype = series.dtype
    fits_numpy = dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)
    if dtype.is_float() or ((fits_numpy or dtype == nw.Boolean) and not series.null_count()):
        return pd.Series(series.to_numpy())
    if dtype in (nw.Datetime, nw.Duration):
        # Python's own types lose nanoseconds, and take the two sides of a fold as equal.
        instants, zone = pd.Series(series.to_numpy()), getattr(dtype, "time_zone", None)
        return instants if zone is None else instants.dt.tz_localize("UTC").dt.tz_convert(zone)
    values = series.to_list()
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(values, list(dtype.categories), ordered=True))
    if dtype == nw.Categorical and series.implementation.is_pyarrow():
        # Only Arrow's own conversion keeps the order of a dictionary.
        return pd.Series(series.to_native().to_pandas())
    return pd.Series(values, dtype=object)


def is_table(value: object) -> bool:
    return isinstance(value, Mapping) or any(
        hasattr(type(value), name) for name in ("columns", "column_names")
    )


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """A pandas, polars or Arrow table, a dict of columns or a record array."""
    if isinstance(data, UnnamedRows):
        data = data.frame
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        return data.set_axis(data.columns.to_flat_index(), axis=1)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return side_by_side(
            {name: as_columns(values, name, named=False) for name, values in data.items()}
        )
    import narwhals as nw

    if type(data).__module__.startswith("pyarrow") and hasattr(data, "__arrow_c_stream__"):
        data = import_module("pyarrow").table(data)
    refuse_repeated(getattr(data, "column_names", ()), what)
    try:
        frame = nw.from_native(data)
    except TypeError:
        raise TypeError(
            f"{what} must be a pandas, polars or Arrow table or a dict of columns, not "
            f"{type(data).__name__}; pass arrays by keyword, as in fit(y=array)"
        ) from None
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return pd.DataFrame({name: _from_narwhals(frame[name]) for name in frame.columns})


def as_columns(values: Any, what: Hashable, *, named: bool = True) -> pd.DataFrame:
    """A vector or a matrix. Columns without names are called `what`, or `what` and a number."""
    if isinstance(values, pd.Series):
        values = values.to_frame(values.name if named and values.name is not None else what)
    if is_table(values):
        frame = as_frame(values, str(what))
        frame.attrs = {"indexed": isinstance(values, pd.DataFrame)}
        return frame
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.DataFrame({what: values})
    if type(values).__module__.partition(".")[0] in ("polars", "pyarrow"):
        import narwhals as nw

        if type(values).__module__.startswith("pyarrow") and not hasattr(values, "chunks"):
            values = import_module("pyarrow").chunked_array([values])
        return _from_narwhals(nw.from_native(values, series_only=True)).to_frame(what)
    if isinstance(values, str):
        raise TypeError(f"{what}={values!r} names a column, but no data was given")
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    elif hasattr(values, "toarray"):
        array = np.asarray(values.toarray())
    else:
        # As objects, so that a list of numbers and text is not turned into text.
        array = (
            np.asarray(values) if hasattr(values, "__array__") else np.array(values, dtype=object)
        )
    if array.dtype.names:
        return as_frame(array, str(what))
    if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] == 0):
        raise ValueError(
            f"{what} must be a vector or a matrix with a row per observation, "
            f"not of shape {array.shape}"
        )
    array = array.astype(np.float64 if array.dtype.kind == "f" else array.dtype.newbyteorder("="))
    names = (
        [what]
        if array.ndim == 1 or array.shape[1] == 1
        else [f"{what}{j}" for j in range(array.shape[1])]
    )
    return pd.DataFrame(
        array.reshape(len(array), len(names)),
        columns=pd.Index(names, tupleize_cols=False),
        dtype=object if array.dtype == object else None,
    )


def side_by_side(parts: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Frames joined by position. Two that have indexes of their own must have the same."""
    if not parts:
        return pd.DataFrame()
    first = next(iter(parts))
    indexed = [name for name, part in parts.items() if part.attrs.get("indexed")]
    index = parts[indexed[0] if indexed else first].index
    for name, part in parts.items():
        if len(part) != len(parts[first]):
            raise ValueError(f"{name} has {len(part)} rows but {first} has {len(parts[first])}")
        if name in indexed and not part.index.equals(index):
            raise ValueError(f"{name} and {indexed[0]} have different indexes; align them first")
    joined = pd.concat([part.reset_index(drop=True) for part in parts.values()], axis=1)
    return joined.set_axis(index)


def refuse_repeated(names: Iterable[Hashable], what: str) -> None:
    index = pd.Index(list(names), tupleize_cols=False)
    if not index.is_unique:
        raise ValueError(
            f"{what} has duplicate column names: {listing(index[index.duplicated()].unique())}"
        )


def require_columns(
    frame: pd.DataFrame, names: Iterable[Hashable], argument: str, what: str = "data"
) -> None:
    """Raise unless the frame has each of `names` exactly once."""
    columns = list(frame.columns)
    for name in names:
        if name not in columns:
            import difflib

            alike = [column for column in columns if loose_form(column) == loose_form(name)]
            alike = alike or difflib.get_close_matches(str(name), list(map(str, columns)), 1)
            hint = f"did you mean {alike[0]!r}?" if alike else f"it has {listing(columns, 12)}"
            if len(columns) == 1 and (mark := re.search(r"[;\t|]", str(columns[0]))):
                hint = f"it has only {columns[0]!r}, so read the file with sep={mark[0]!r}"
            raise ValueError(f"{argument}: {what} has no column {name!r}; {hint}")
        refuse_repeated([column for column in columns if column == name], what)
