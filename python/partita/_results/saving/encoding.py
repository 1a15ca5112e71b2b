"""Names, labels and hyperparameters as JSON, with their types kept. No pickle is involved."""

from __future__ import annotations

import datetime as dt
import decimal
import math
import re
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from partita._base.partition import Partition
from partita._components.base import VALUES, Value, describe
from partita._data.frames import UnnamedRows, as_columns, as_frame, is_table

#: Types that read their own text.
_SPELT_OUT = {
    "complex": complex,
    "decimal": decimal.Decimal,
    "fraction": Fraction,
    "uuid": uuid.UUID,
}
_ZONE = re.compile(r"(?!dateutil)[\w+-]+(/[\w+-]+)*")


def _plain_dtype(name: Any) -> Any:
    """No type that is written has a time zone, or anything else that names a file."""
    if name is not None and not (isinstance(name, str) and re.fullmatch(r"[\w<>|\[\]]+", name)):
        raise ValueError(f"{name!r} is no type of a saved fit")
    return name


def _tagged(tag: str, *parts: Any) -> dict[str, Any]:
    return {"$": tag, "parts": [encode(part) for part in parts]}


def _zone(moment: dt.datetime) -> str | None:
    """The name of its time zone, whether zoneinfo, pytz or dateutil made that."""
    zone = moment.tzinfo
    file = getattr(zone, "_filename", "").partition("zoneinfo/")[2]
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or file or None


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    moment = pd.Timestamp(text)
    # The text has its offset, so it is the same instant on a machine that lacks the zone.
    # pandas would open the file that a name such as "dateutil//etc/x" points to.
    if zone is None or not _ZONE.fullmatch(zone):
        return moment
    with suppress(KeyError, ValueError):
        return moment.tz_convert(zone)
    return moment


def _duration(days: int, seconds: int, microseconds: int, nanoseconds: int) -> dt.timedelta:
    duration = dt.timedelta(days, seconds, microseconds)
    with suppress(OverflowError, ValueError):
        return (
            pd.Timedelta(duration) + pd.Timedelta(nanoseconds)
            if nanoseconds
            else pd.Timedelta(duration)
        )
    return duration


def _index(items: list[Any], name: Any, dtype: Any = None) -> Any:
    if dtype in ("s", "ms", "us", "ns"):
        return _index(items, name).as_unit(dtype)
    return pd.Index(items, dtype=_plain_dtype(dtype), name=name, tupleize_cols=False)


def _index_dtype(index: pd.Index[Any]) -> str | None:
    """What the items alone do not tell; for times, that is only the unit."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index.unit if index.notna().any() else None
    if str(index.dtype) in ("object", "string"):
        return str(index.dtype)
    return _number_dtype(index.dtype)


def _number_dtype(dtype: Any) -> str | None:
    """A name for it that needs no pyarrow."""
    if dtype.kind not in "biuf" or isinstance(dtype, pd.SparseDtype):
        return None
    if isinstance(dtype, pd.ArrowDtype):
        return {"b": "boolean", "i": "Int64", "u": "UInt64", "f": "Float64"}[dtype.kind]
    return str(dtype.name)


def _encode_array(array: NDArray[Any]) -> Any:
    if isinstance(array, np.ma.MaskedArray):
        return _tagged("masked", array.data, np.ma.getmaskarray(array))
    if array.dtype.names:
        return _tagged("records", array.dtype.names, [array[name] for name in array.dtype.names])
    if array.dtype.kind in "mM":
        return _tagged("instants", array.astype(np.int64), array.dtype.str)
    dtype = "object" if array.dtype.kind == "T" else str(array.dtype)
    return _tagged("array", array.shape, dtype, np.asarray(array).ravel().tolist())


def _encode_foreign(value: Any) -> Any:
    """Tables and arrays of other libraries have no row labels, and must not come back with any."""
    if is_table(value):
        return _tagged("table", as_frame(value))
    if type(value).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return encode(np.asarray(value))
    column = as_columns(value, "values").iloc[:, 0]
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return encode(column.array if is_categorical else column.to_numpy())


def encode(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
    if isinstance(value, np.generic):
        value = float(value) if isinstance(value, np.floating) else value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    match value:
        case list():
            return [encode(item) for item in value]
        case float():
            return _tagged("float", repr(value))
        case tuple() | range():
            return _tagged("tuple", *value)
        case Mapping():
            return _tagged("dict", list(value), list(value.values()))
        case np.ndarray():
            return _encode_array(value)
        case pd.api.extensions.ExtensionArray():
            return _tagged("extension_array", pd.Series(value))
        case pd.CategoricalIndex():
            return _tagged("categorical_index", value.array, value.name)
        case pd.RangeIndex():
            return _tagged("range_index", value.start, value.stop, value.step, value.name)
        case pd.Index():
            return _tagged("index", value.tolist(), value.name, _index_dtype(value))
        case pd.Series() if isinstance(value.dtype, pd.CategoricalDtype):
            return _tagged(
                "categorical",
                value.cat.codes.tolist(),
                value.cat.categories,
                value.cat.ordered,
                value.index,
                value.name,
            )
        case pd.Series():
            return _tagged(
                "series",
                value.tolist(),
                _number_dtype(value.dtype) or "object",
                value.index,
                value.name,
            )
        case pd.DataFrame():
            return _tagged(
                "frame",
                [column.reset_index(drop=True) for _, column in value.items()],
                value.index,
                value.columns,
            )
        case Partition():
            return _tagged("partition", value.labels.tolist(), value._names)
        case Value():
            return _tagged("value", describe(value))
        case dt.datetime():
            return _tagged("timestamp", value.isoformat(), _zone(value))
        case dt.date() | dt.time():
            return _tagged("date" if isinstance(value, dt.date) else "time", value.isoformat())
        case dt.timedelta():
            nanoseconds = getattr(value, "nanoseconds", 0)
            return _tagged("duration", value.days, value.seconds, value.microseconds, nanoseconds)
        case pd.Period():
            return _tagged("period", value.ordinal, value.freqstr)
        case pd.Interval():
            return _tagged("interval", value.left, value.right, value.closed)
        case bytes():
            return _tagged("bytes", value.hex())
        case frozenset():
            return _tagged("frozenset", *sorted(value, key=repr))
        case PurePath():
            return _tagged("path" if isinstance(value, Path) else "pure_path", str(value))
    for tag, kind in _SPELT_OUT.items():
        if isinstance(value, kind):
            return _tagged(tag, str(value))
    if is_table(value) or hasattr(value, "__array__"):
        return _encode_foreign(value)
    raise TypeError(
        f"{value!r} cannot be saved: it is a {type(value).__name__}, not a number, text, "
        "date or a container of those"
    )


_DECODERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "tuple": lambda *items: items,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "array": lambda shape, dtype, items: (
        np.fromiter(items, object, len(items)).astype(dtype).reshape(shape)
    ),
    "range_index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "masked": np.ma.MaskedArray,
    "records": lambda names, fields: np.rec.fromarrays(fields, names=names),
    "instants": lambda counts, dtype: counts.astype(dtype),
    "extension_array": lambda series: series.array if series.dtype != object else series.to_numpy(),
    "table": UnnamedRows,
    "index": _index,
    "categorical_index": lambda values, name: pd.CategoricalIndex(values, name=name),
    "categorical": lambda codes, categories, ordered, index, name: pd.Series(
        pd.Categorical.from_codes(codes, categories, ordered), index, name=name
    ),
    "series": lambda items, dtype, index, name: pd.Series(items, index, _plain_dtype(dtype), name),
    "frame": lambda columns, index, names: (
        pd.DataFrame(dict(enumerate(columns))).set_axis(index).set_axis(names, axis=1)
    ),
    "partition": lambda labels, names: Partition._from_canonical(np.array(labels), names),
    "value": lambda spec: VALUES[spec.pop("name")](**spec),
    "timestamp": _timestamp,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "duration": _duration,
    "frozenset": lambda *items: frozenset(items),
    "path": Path,
    "pure_path": PurePath,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": pd.Interval,
    "bytes": bytes.fromhex,
    **_SPELT_OUT,
}


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    return _DECODERS[value["$"]](*decode(value["parts"])) if isinstance(value, dict) else value


def plain(value: Any) -> Any:
    """The contents in lists and dicts, which `==` compares whatever held them."""
    match value:
        case str() | int():
            return value
        case UnnamedRows():
            return plain(value.frame)
        case pd.DataFrame():
            return [plain(column) for _, column in value.items()]
        case pd.Series():
            categories = getattr(value.dtype, "categories", None)
            return plain([value.name, value.index, value.tolist(), categories])
        case Mapping():
            return {key: plain(item) for key, item in value.items()}
        case Partition():
            return plain([value.labels, value._names])
        case np.ndarray() | pd.Index() | pd.api.extensions.ExtensionArray():
            return plain(value.tolist())
        case list() | tuple():
            return [plain(item) for item in value]
    return None if pd.isna(value) is True else value
