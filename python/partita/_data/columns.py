"""One column: bringing it to a standard type, and reading it as numbers or as categories."""

from __future__ import annotations

import datetime as dt
import decimal
import numbers
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from partita._base.checks import listing
from partita._base.names import warn_of_twins
from partita._base.typing import Flags, Floats

#: A number that any reader converts (`plain`), or one dressed in signs, units or separators.
_NUMBER_AS_TEXT = re.compile(
    r"\s*(?P<plain>[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?)\s*"
    r"|\s*[<>+\-−$€£]?\s*(\d[\d\s.,']*|[.,]\d+)([eE][+-]?\d+)?\s*%?\s*"
)
_DATE_AS_TEXT = re.compile(r"\d{1,2}\.\d{1,2}\.(\d\d|\d{4})|\d{4}\.\d{1,2}\.\d{1,2}")
_CODE_AS_TEXT = re.compile(r"0\d{2,}|\d{5}|\d{3} \d\d|\d\d(\.\d\d){3,}")
#: Squares and products of larger numbers would overflow.
LARGEST = 1e100


class TextForNumbers(ValueError):
    """The column `name` holds text, perhaps because of a cell outside the rows looked at."""

    def __init__(self, message: str, name: Hashable = None) -> None:
        super().__init__(message)
        self.name = name


def is_blank(value: Any) -> bool:
    return not value.strip() if isinstance(value, str) else pd.isna(value) is True


def _without_arrow_dictionary(column: pd.Series[Any]) -> pd.Series[Any]:
    if not hasattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered"):
        return column
    # Only Arrow's own conversion keeps the order of a dictionary.
    values = column.array.__arrow_array__().to_pandas()
    return pd.Series(values.array, column.index, name=column.name)


def unused_categories(column: pd.Series[Any]) -> list[Any]:
    """Those that its type declares, and that no row has."""
    column = _without_arrow_dictionary(column)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return []
    return list(column.cat.categories.difference(column.dropna().unique(), sort=False).tolist())


def _as_instant(value: Any) -> Any:
    """Python takes the two sides of a daylight-saving fold as equal, and pandas does not."""
    return pd.Timestamp(value) if isinstance(value, dt.datetime) and value.tzinfo else value


def standardize(column: pd.Series[Any]) -> pd.Series[Any]:
    """The column as float64, Int64, boolean, category or object, whatever it came as.

    Blank text is missing, and a categorical loses the categories that do not occur.
    """
    column = _without_arrow_dictionary(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        blank = [c for c in column.cat.categories if isinstance(c, str) and not c.strip()]
        return column.cat.remove_categories(blank).cat.remove_unused_categories()
    if types.is_bool_dtype(column.dtype):
        return column.astype("boolean")
    if types.is_float_dtype(column.dtype):
        return pd.Series(
            column.to_numpy(np.float64, na_value=np.nan), column.index, name=column.name
        )
    if types.is_signed_integer_dtype(column.dtype) and not isinstance(column.dtype, pd.SparseDtype):
        return column.astype("Int64")
    if column.dtype == object and types.infer_dtype(column) == "datetime":
        column = pd.Series(list(map(_as_instant, column)), column.index, object, column.name)
    column = column.astype(object)
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        raise TypeError(
            f"column {column.name!r} holds lists or other containers; give one value per cell"
        ) from None
    values = [
        None if isinstance(v, str | bytes) and not v.strip() else v for v in distinct.tolist()
    ]
    present = [value for value in values if value is not None]
    dtype: Any = object
    if present and all(isinstance(value, bool | np.bool_) for value in present):
        dtype = "boolean"
    elif present and all(isinstance(value, numbers.Integral) for value in present):
        dtype = "Int64" if all(abs(value) < 2**63 for value in present) else object
    elif all(isinstance(value, numbers.Real | decimal.Decimal) for value in present):
        dtype = np.float64
        values = [None if value is None else float(value) for value in values]
    return (
        pd.Series([*values, None], dtype=dtype, name=column.name).take(codes).set_axis(column.index)
    )


def standardized(frame: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """These columns, each standardised, under a flat index."""
    plain = frame.reset_index(drop=True)
    columns = {name: standardize(plain[name]) for name in names}
    result = pd.DataFrame(dict(enumerate(columns.values())), index=plain.index)
    labels = pd.Index(list(columns), tupleize_cols=False)
    return result.set_axis(labels, axis=1).set_axis(frame.index.to_flat_index())


def rows_where(column: pd.Series[Any] | pd.DataFrame, mask: Flags) -> str:
    return f"row{'s' if mask.sum() > 1 else ''} {listing(column.index[mask])}"


def is_numeric(column: pd.Series[Any]) -> bool:
    return types.is_numeric_dtype(column.dtype)


def _reading(value: object) -> str:
    """Text is a "plain" number, a "dressed" one or a "word"; all else a "number" or "other"."""
    if not isinstance(value, str):
        return "number" if isinstance(value, numbers.Real) else "other"
    if (match := _NUMBER_AS_TEXT.fullmatch(value)) is None:
        return "word"
    return "plain" if match["plain"] else "dressed"


def refuse_numbers_as_text(column: pd.Series[Any], advice: str = "") -> None:
    """Raise if most of a text column reads as numbers."""
    codes, distinct = pd.factorize(column.astype(object))
    readings = [*map(_reading, distinct), "other"]

    def cells(*kinds: str) -> Flags:
        return np.isin(readings, kinds)[codes]

    is_text = cells("plain", "dressed", "word")
    if is_text.any() and cells("number", "plain", "dressed").sum() > 0.5 * (codes >= 0).sum():
        unreadable = cells("dressed", "word")
        culprits = unreadable if unreadable.any() else is_text
        commas = culprits & np.array([*("," in str(value) for value in distinct), False])[codes]
        culprits = commas if commas.any() else culprits
        raise TextForNumbers(
            f"column {column.name!r} holds numbers as text, such as {column[culprits].iloc[0]!r} "
            f"in {rows_where(column, culprits)}{_cause(list(distinct), commas.any())}{advice}.",
            column.name,
        )


def _cause(values: list[Any], has_commas: bool) -> str:
    def mostly(pattern: re.Pattern[str]) -> bool:
        return sum(bool(pattern.fullmatch(str(own).strip())) for own in values) > len(values) / 2

    if mostly(_DATE_AS_TEXT):
        return ". They look like dates; convert them with pandas.to_datetime and its format="
    if mostly(_CODE_AS_TEXT):
        return (
            ". They look like codes, such as postal codes, which measure nothing: leave the column "
            "out or give it the category dtype, and use .astype(float) only if they are amounts"
        )
    if has_commas:
        return (
            ": a decimal comma or a thousands separator? Read the file with decimal= or thousands="
        )
    return ". Convert it with pandas.to_numeric, marking what is missing as NaN"


def as_days(column: pd.Series[Any]) -> pd.Series[Any]:
    """Dates as days since 1970 and durations as days. Any other column is returned as it is."""
    if is_numeric(column) or not len(present := column.dropna()):
        return column
    codes, distinct = pd.factorize(column.astype(object))
    if isinstance(present.iloc[0], pd.Period):
        distinct = pd.Index([getattr(own, "start_time", own) for own in distinct])
    if all(isinstance(own, dt.date | np.datetime64) for own in distinct):
        spans = pd.to_datetime(list(distinct), utc=True) - pd.Timestamp(0, tz="UTC", unit="s")
    elif all(isinstance(own, dt.timedelta | np.timedelta64) for own in distinct):
        spans = pd.to_timedelta(list(distinct))
    else:
        return column
    days = np.append(spans.total_seconds() / 86_400, np.nan)
    return pd.Series(days[codes], column.index, name=column.name)


def to_numbers(column: pd.Series[Any]) -> Floats:
    """A standardised column as finite floats, with NaN where a value is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = standardize(column.astype(object))
    if not is_numeric(column):
        refuse_numbers_as_text(column)
        odd = np.array([not (value is None or isinstance(value, numbers.Real)) for value in column])
        odd = odd if odd.any() else column.notna().to_numpy()
        raise ValueError(
            f"column {column.name!r} must hold numbers, "
            f"but has {column[odd].iloc[0]!r} in {rows_where(column, odd)}"
        )
    values = column.to_numpy(np.float64, na_value=np.nan)
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"column {column.name!r} is infinite (inf) in {rows_where(column, infinite)}; "
            "use NaN for a missing value"
        )
    if (huge := np.abs(values) > LARGEST).any():
        raise ValueError(
            f"column {column.name!r} exceeds {LARGEST:g} in {rows_where(column, huge)}; rescale it"
        )
    return values


def to_matrix(frame: pd.DataFrame) -> Floats:
    columns = [to_numbers(as_days(column)) for _, column in frame.items()]
    return np.stack(columns, axis=1) if columns else np.empty((len(frame), 0))


def to_counts(column: pd.Series[Any]) -> Floats:
    values = to_numbers(column)
    if (wrong := (values < 0) | (values % 1 > 0) | (values > 2**53)).any():
        raise ValueError(
            f"column {column.name!r} must hold counts (0, 1, 2, …), "
            f"but has {values[wrong][0]:g} in {rows_where(column, wrong)}"
        )
    return values


def require_present(column: pd.Series[Any], advice: str) -> None:
    if (missing := column.isna().to_numpy()).any():
        raise ValueError(
            f"column {column.name!r} is missing in {rows_where(column, missing)}; {advice}"
        )


def plain_values(column: pd.Series[Any]) -> list[Any]:
    """The distinct values by first appearance. Floats that are all whole become integers, since
    one empty row is enough to make a reader turn a column of integers into floats."""
    values = column.dropna().unique().tolist()
    if all(
        isinstance(value, float) and value.is_integer() and abs(value) < 2**53 for value in values
    ):
        return [int(value) for value in values]
    return list(values)


def levels_of(column: pd.Series[Any]) -> list[Any]:
    """The categories as declared, or sorted, so that the order of rows cannot matter."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        warn_of_twins(declared := list(column.cat.categories.tolist()), f"column {column.name!r}")
        return declared
    values = plain_values(column)
    warn_of_twins(values, f"column {column.name!r}")
    return sorted(
        values, key=lambda v: (0, v, "") if isinstance(v, numbers.Real) else (1, 0, str(v))
    )


def level_codes(column: pd.Series[Any], levels: list[Any]) -> np.ndarray[Any, np.dtype[np.intp]]:
    """Each value's place among `levels`, and -1 where it is missing."""
    codes, distinct = pd.factorize(column.astype(object))
    places = {level: place for place, level in enumerate(levels)}
    found = np.array([*(places.get(value, -2) for value in distinct), -1], dtype=np.intp)[codes]
    if (unknown := found == -2).any():
        raise ValueError(
            f"column {column.name!r} has {column[unknown].iloc[0]!r} in "
            f"{rows_where(column, unknown)}, "
            f"which is none of its categories {listing(levels, 10)}"
        )
    return found
