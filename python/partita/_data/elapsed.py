"""How far apart times are, in steps."""

from __future__ import annotations

import calendar
import datetime as dt
import decimal
import numbers
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.typing import Floats
from partita._data.spacing import uneven_steps
from partita._data.times import time_keys

#: Monthly dates may wander within a week, as the first Monday or the last working day does.
_WANDERING_DAYS = 6
_YEARS = range(1800, 2200)


def _date_places(dates: list[Any]) -> list[float]:
    """Months for monthly dates, days for those at one hour of the local clock, or seconds."""
    months = [12 * date.year + date.month for date in dates]
    days = [date.day for date in dates]
    days_left = [calendar.monthrange(date.year, date.month)[1] - date.day for date in dates]
    if len(set(months)) == len(months) and min(np.ptp(days), np.ptp(days_left)) <= _WANDERING_DAYS:
        return months
    if len({date.time() if isinstance(date, dt.datetime) else dt.time() for date in dates}) == 1:
        return [date.toordinal() for date in dates]
    return [(pd.Timestamp(date) - pd.Timestamp(dates[0])) / pd.Timedelta(1, "s") for date in dates]


def _number_places(keys: list[Any]) -> list[float]:
    """Whole numbers may spell dates, as 200512 and 20051231 do."""
    if all(key == int(key) for key in keys):
        keys = [int(key) for key in keys]
        if all(key // 100 in _YEARS and 0 < key % 100 < 13 for key in keys):
            return [key // 100 * 12 + key % 100 for key in keys]
        if all(key // 10_000 in _YEARS for key in keys):
            with suppress(ValueError):
                return _date_places([dt.date.fromisoformat(str(key)) for key in keys])
    return [float(key - keys[0]) for key in keys]


def _pair_places(pairs: list[Any], times: list[Any]) -> list[float]:
    """Years and their parts, where it is plain how many parts make a year."""
    most = max(part for _, part in pairs)
    if isinstance(times[0], str):
        length = 4 if "q" in times[0].lower() else 2
    elif 4 < most <= 12 or len({year for year, _ in pairs}) == 1:
        length = 12
    elif uneven_steps(pairs) is None and pairs == sorted(pairs):
        return list(range(len(pairs)))
    else:
        raise ValueError("it is not clear how many of the second number make one of the first")
    return [year * length + part for year, part in pairs]


def _places(keys: list[Any], times: list[Any]) -> list[float]:
    match keys[0]:
        case numbers.Real() | decimal.Decimal():
            return _number_places(keys)
        case pd.Period():
            return [key.ordinal for key in keys]
        case dt.date():
            return _date_places(keys)
        case dt.timedelta():
            return [(key - keys[0]) / dt.timedelta(seconds=1) for key in keys]
        case dt.time():
            return _date_places([dt.datetime.combine(dt.date(2000, 1, 1), key) for key in keys])
        case pd.Interval():
            return _places([key.left for key in keys], times)
        case (_, _):
            return _pair_places(keys, times)
        case tuple():
            return _date_places([dt.datetime(*map(int, key)) for key in keys])  # type: ignore[arg-type]
    raise ValueError("they are neither")


def steps_between(times: pd.Index[Any]) -> Floats:
    """From each time to the next, in units of the shortest such gap."""
    values = times.tolist()
    if len(values) < 2:
        return np.empty(0)
    where = "times" if times.name is None else f"the times in column {times.name!r}"
    keys = time_keys(values, times.name) or values
    try:
        gaps = np.diff(np.array(_places(keys, values), np.float64))
    except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f'spacing="elapsed" needs numbers or dates, and cannot tell how far apart {where} '
            f"are ({listing(values)}): {error}"
        ) from None
    if not (gaps > 0).all():
        first = int(np.argmin(gaps > 0))
        raise ValueError(
            f'spacing="elapsed" needs {where} to increase, '
            f"but {values[first + 1]!r} comes after {values[first]!r}"
        )
    if not float(gaps.max()) < 1e12 * float(gaps.min()):
        raise ValueError(
            f'spacing="elapsed" cannot count steps between {where}: the longest gap is over '
            "10^12 times the shortest. Round the times."
        )
    return whole_if_nearly(gaps / gaps.min())


def whole_if_nearly(steps: Floats) -> Floats:
    """Decimal fractions such as 0.1 are not exact in binary."""
    return np.where(np.abs(steps - steps.round()) < 1e-6, steps.round(), steps).astype(np.float64)
