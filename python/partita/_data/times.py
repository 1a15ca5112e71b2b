"""Putting times in order, without ever guessing."""

from __future__ import annotations

import re
from collections import Counter
from datetime import datetime
from itertools import pairwise
from typing import Any

import pandas as pd

from partita._base.checks import listing
from partita._base.names import warn_of_twins
from partita._data.columns import plain_values, rows_where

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
    "%Y-%m", "%Y/%m", "%m/%Y", "%m.%Y", "%m-%Y", "%Y/%m/%d",
    "%b %Y", "%B %Y", "%b-%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y",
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
        return [(int(text[:4]), int(text[-1])) for text in texts]
    return _month_keys(texts, name) or _date_keys(texts, name)


def time_keys(values: list[Any], name: object) -> list[Any] | None:
    """What distinct times are ordered by: themselves, or what their text spells, if anything."""
    if len(values) > 1 and any(isinstance(value, str) for value in values):
        return _text_keys([str(value).strip() for value in values], name)
    return values


def _refuse_strays(column: pd.Series[Any], values: list[Any]) -> None:
    """Raise if most times are written alike, with digits, and some are not."""
    shapes = [re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", str(value))) for value in values]
    usual, count = Counter(shapes).most_common(1)[0]
    if "0" in usual and len(values) / 2 < count < len(values):
        strays = [value for value, shape in zip(values, shapes, strict=True) if shape != usual]
        raise ValueError(
            f"the times in column {column.name!r} are text with no clear order: {strays[0]!r} in "
            f"{rows_where(column, column.isin(strays[:1]).to_numpy())} is unlike the others. "
            f"{_ADVICE}"
        )


def ordered_times(column: pd.Series[Any]) -> list[Any]:
    """The distinct values of a standardised column, earliest first."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        warn_of_twins(declared := list(column.cat.categories.tolist()), f"column {column.name!r}")
        return declared
    values = plain_values(column)
    if (keys := time_keys(values, column.name)) is None:
        _refuse_strays(column, values)
        raise ValueError(
            f"the times in column {column.name!r} are text with no clear order: "
            f"{listing(values)}. {_ADVICE}"
        )
    if len(counts := Counter(keys)) < len(keys):
        twins = [value for value, key in zip(values, keys, strict=True) if counts[key] > 1]
        raise ValueError(
            f"column {column.name!r} spells one time in several ways: {listing(twins)}"
        )
    try:
        order = sorted(range(len(values)), key=keys.__getitem__)
    except TypeError:
        raise ValueError(
            f"the times in column {column.name!r} cannot be compared: {listing(values)}. {_ADVICE}"
        ) from None
    return [values[i] for i in order]
