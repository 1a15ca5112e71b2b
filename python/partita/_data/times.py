"""Putting times in order, without ever guessing."""

from __future__ import annotations

import re
from datetime import datetime
from itertools import pairwise
from typing import Any

import pandas as pd

from partita._base.checks import listing
from partita._data.columns import plain_values

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_FORMATS = (
    "%Y-%m", "%Y/%m", "%m/%Y", "%Y/%m/%d", "%b %Y", "%B %Y", "%b-%Y",
    "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y",
    *(f"%{a}{mark}%{b}{mark}%Y" for mark in "/.-" for a, b in ("dm", "md")),
)  # fmt: skip
_ADVICE = (
    "Give numbers, dates (pandas.to_datetime with format=) "
    "or pandas.Categorical(values, categories=[...], ordered=True)."
)


def _month_keys(texts: list[str], name: object) -> list[Any] | None:
    words = [text.casefold().rstrip(".") for text in texts]
    keys = [
        next((n for n, month in enumerate(_MONTHS) if len(w) >= 3 and month.startswith(w)), -1)
        for w in words
    ]
    if min(keys) < 0:
        return None
    listed_round = all((b - a) % 12 == 1 for a, b in pairwise(keys)) and keys != sorted(keys)
    if listed_round or (0 in keys and 11 in keys and len(keys) < 12 and keys != sorted(keys)):
        raise ValueError(
            f"the months in column {name!r} may run over New Year: {listing(texts, 12)}. {_ADVICE}"
        )
    return keys


def _date_keys(texts: list[str], name: object) -> list[Any] | None:
    readings = []
    for layout in (None, *_FORMATS):
        try:
            readings.append(
                [
                    datetime.strptime(t, layout) if layout else datetime.fromisoformat(t)
                    for t in texts
                ]
            )
        except ValueError:
            continue
    if any(reading != readings[0] for reading in readings):
        raise ValueError(
            f"day and month could be swapped in column {name!r}: {listing(texts)}. {_ADVICE}"
        )
    return readings[0] if readings else None


def _text_keys(texts: list[str], name: object) -> list[Any] | None:
    if all(re.fullmatch(r"[+-]?\d+", text) for text in texts):
        return [int(text) for text in texts]
    if all(re.fullmatch(r"\d{4}[- ]?[QqHh]\d", text) for text in texts):
        return [(text[:4], text[-1]) for text in texts]
    return _month_keys(texts, name) or _date_keys(texts, name)


def ordered_times(column: pd.Series[Any]) -> list[Any]:
    """The distinct values of a standardised column, earliest first."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return list(column.cat.categories.tolist())
    values = plain_values(column)
    keys: list[Any] | None = values
    if len(values) > 1 and any(isinstance(value, str) for value in values):
        keys = _text_keys([str(value).strip() for value in values], column.name)
    if keys is None:
        raise ValueError(
            f"the times in column {column.name!r} are text with no clear order: "
            f"{listing(values)}. {_ADVICE}"
        )
    if len(set(keys)) < len(keys):
        twins = [value for value, key in zip(values, keys, strict=True) if keys.count(key) > 1]
        raise ValueError(
            f"column {column.name!r} spells one time in several ways: {listing(twins)}"
        )
    try:
        return [values[i] for i in sorted(range(len(values)), key=keys.__getitem__)]
    except TypeError:
        raise ValueError(
            f"the times in column {column.name!r} cannot be compared: {listing(values)}. {_ADVICE}"
        ) from None
