"""Names, labels and hyperparameters as JSON, with their types kept. No pickle is involved."""

from __future__ import annotations

import datetime as dt
import decimal
import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from partita._base.partition import Partition
from partita._components.base import VALUES, Value, describe
from partita._data.frames import as_columns, is_table


def _tagged(tag: str, *parts: Any) -> dict[str, Any]:
    return {"$": tag, "parts": [encode(part) for part in parts]}


def _zone(moment: dt.datetime) -> str | None:
    return getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)


def encode(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
    value = value.item() if isinstance(value, np.generic) else value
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
            return _tagged("array", value.shape, str(value.dtype), list(value.flat))
        case pd.RangeIndex():
            return _tagged("range_index", value.start, value.stop, value.step, value.name)
        case pd.Index():
            return _tagged("index", value.tolist(), value.name)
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
                str(value.dtype) if value.dtype.kind in "biuf" else "object",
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
            return _tagged("timedelta", pd.Timedelta(value).value)
        case pd.Period():
            return _tagged("period", value.ordinal, value.freqstr)
        case pd.Interval():
            return _tagged("interval", value.left, value.right, value.closed)
        case bytes():
            return _tagged("bytes", value.hex())
        case decimal.Decimal() | uuid.UUID():
            return _tagged(type(value).__name__.lower(), str(value))
    if is_table(value) or hasattr(value, "__array__"):
        frame = as_columns(value, "values")
        return encode(frame) if is_table(value) else encode(frame.iloc[:, 0].tolist())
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
    "index": lambda items, name: pd.Index(items, name=name, tupleize_cols=False),
    "categorical": lambda codes, categories, ordered, index, name: pd.Series(
        pd.Categorical.from_codes(codes, categories, ordered), index, name=name
    ),
    "series": lambda items, dtype, index, name: pd.Series(items, index, dtype, name),
    "frame": lambda columns, index, names: (
        pd.DataFrame(dict(enumerate(columns))).set_axis(index).set_axis(names, axis=1)
    ),
    "partition": lambda labels, names: Partition._from_canonical(np.array(labels), names),
    "value": lambda spec: VALUES[spec.pop("name")](**spec),
    "timestamp": lambda text, zone: pd.Timestamp(text, tz=zone),
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": pd.Interval,
    "bytes": bytes.fromhex,
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
}


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    return _DECODERS[value["$"]](*decode(value["parts"])) if isinstance(value, dict) else value
