"""Numbers that come as dates, or as text with a unit or with marks for a missing value."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._data.columns import as_days, is_numeric, rows_where

_AMOUNT = re.compile(
    r"(?P<sign>[-+]?)\s*(?P<before>[$€£¥₹]|[A-Z]{3} )?\s*"
    r"(?P<digits>[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?)\s*(?P<after>[^\d\s.,:/+\-–].{0,15})?"
)
#: A number among signs, such as "(1.6)", "1.6-" or "<2".
_MARKED_AMOUNT = re.compile(r"\W*\d[\d.,]*\W*")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLEAR_DATE = re.compile(
    rf"(\d{{4}}(-\d\d-|/\d\d?/)\d\d?|(\d\d?[ -]{_MONTH}[ -]|{_MONTH} \d\d?,? )\d{{4}})"
    r"([T ]\d\d:\d\d.*)?",
    re.IGNORECASE,
)
_UNCLEAR_DATE = re.compile(r"\d\d?(/\d\d?/|-\d\d?-)(\d\d|\d{4})( \d\d?:\d\d.*)?")
#: Full-width characters and the typeset minus, as ASCII.
_PLAIN = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
_MISSING = re.compile(r"[-–—.?*_/]+|#?n[./]?a\.?|nan|null|none|missing|unknown", re.IGNORECASE)
#: Text with no more different amounts than this is better read as categories.
_MOST_CODES = 7


class Reading(NamedTuple):
    numbers: pd.Series[float]
    #: How it was read, in words that follow the column's name.
    how: str
    #: What the amounts are in. New rows must use the same.
    unit: str = ""


def _spread(column: pd.Series[Any], by_value: dict[Any, Any]) -> pd.Series[Any]:
    return pd.Series([by_value.get(own) for own in column], column.index, object, column.name)


def _unit(match: re.Match[str]) -> str:
    return f"{match['before'] or ''}{match['after'] or ''}".strip()


def _refuse(column: pd.Series[Any], values: list[Any], cause: str, advice: str) -> None:
    rows = rows_where(column, column.isin(values).to_numpy())
    raise ValueError(
        f"column {column.name!r} holds numbers as text, {cause}, such as {listing(values, 3)} in "
        f"{rows}. {advice}; if they are categories, say so with kinds=."
    )


def read(column: pd.Series[Any], is_number: bool = False) -> Reading | None:
    """None for a column that needs no such reading, or that is not one of numbers. With
    `is_number`, that is settled, and a few values are enough."""
    if is_numeric(column) or (isinstance(column.dtype, pd.CategoricalDtype) and not is_number):
        return None
    if (days := as_days(column)) is not column:
        return Reading(days, "as days, with dates counted from 1970")
    texts = {own: str(own).strip().translate(_PLAIN) for own in column.dropna().unique()}
    marks = [own for own, text in texts.items() if _MISSING.fullmatch(text)]
    texts = {own: text for own, text in texts.items() if own not in marks}
    missing = f", with {listing(marks, 3)} as missing" * bool(marks)
    fewest = 0 if is_number else _MOST_CODES + 1
    are_many = len(texts) >= max(fewest, 1)
    if are_many and all(map(_UNCLEAR_DATE.fullmatch, texts.values())):
        advice = "Convert them with pandas.to_datetime and its format="
        _refuse(column, list(texts), "which look like dates in an order that is not sure", advice)
    if are_many and all(map(_CLEAR_DATE.fullmatch, texts.values())):
        try:
            dates = _spread(column, {own: pd.Timestamp(text) for own, text in texts.items()})
        except ValueError as error:
            raise ValueError(f"column {column.name!r} has an impossible date: {error}") from None
        return Reading(as_days(dates), f"as dates, in days since 1970{missing}")
    amounts = {own: match for own, text in texts.items() if (match := _AMOUNT.fullmatch(text))}
    words = [own for own in texts if own not in amounts]
    n_marked = sum(bool(_MARKED_AMOUNT.fullmatch(texts[own])) for own in words)
    if not is_number and len(amounts) + n_marked < max(fewest, 2 * (len(words) - n_marked)):
        return None
    units = Counter(filter(None, map(_unit, amounts.values())))
    # Codes such as "12A" and "3rd" have many endings, or short ones that touch their digits.
    if len(units) > 1 and not (is_number or any(" " in match[0] for match in amounts.values())):
        return None
    is_typeset = not all(str(own).isascii() for own in amounts)
    if not (units or marks or words or is_typeset or is_number):
        return None
    return _amounts(column, amounts, words, list(units), missing)


def _amounts(
    column: pd.Series[Any],
    amounts: dict[Any, re.Match[str]],
    words: list[Any],
    units: list[str],
    missing: str,
) -> Reading:
    if words:
        advice = "Replace each with a number, such as the detection limit, or with NaN"
        _refuse(column, words, "beside marks that could mean several things", advice)
    if len(units) > 1:
        odd = [own for own, match in amounts.items() if _unit(match) == units[1]]
        _refuse(column, odd, f"in the units {listing(units)}", "Convert them to one unit")
    if odd := [
        own for own, m in amounts.items() if "," in m["digits"] or m["digits"].count(".") > 1
    ]:
        advice = "Convert them to numbers, or if they are dates use pandas.to_datetime"
        _refuse(column, odd, "with a decimal comma or a thousands separator", advice)
    values = {
        own: float(match["digits"]) * (-1 if match["sign"] == "-" else 1)
        for own, match in amounts.items()
    }
    unit = "".join(units)
    how = f"as numbers{f' in {unit!r}' * bool(unit)}{missing}"
    return Reading(_spread(column, values).astype(np.float64), how, unit)
