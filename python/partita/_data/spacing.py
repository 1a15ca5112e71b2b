"""Warning of times that are not the equal steps that the models take them for."""

from __future__ import annotations

import datetime as dt
import numbers
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.errors import warn
from partita._base.typing import Floats

#: How much longer than the shortest a step may be: by rounding, or as months and days vary.
_ROUNDED, _CALENDAR = 1.05, 1.12
_PERIODS_IN_A_YEAR = (12, 4, 2, 52, 53)


def _month_counts(times: list[Any]) -> list[int] | None:
    """Months since year 0, if the times could be month.year read as decimal numbers."""
    if not all(isinstance(time, float) and 1 <= time < 13 for time in times):
        return None
    years = [time % 1 * 10_000 for time in times]
    if not all(1800 <= year < 2200 and abs(year - round(year)) < 0.02 for year in years):
        return None
    return [12 * round(year) + int(time) for time, year in zip(times, years, strict=True)]


def _number_readings(keys: list[Any]) -> Iterator[tuple[Any, float]]:
    """Numbers may also spell dates, as 200512 and 20051231 do."""
    if all(isinstance(key, int) and 10**5 <= key < 10**6 and 0 < key % 100 < 13 for key in keys):
        yield [key // 100 * 12 + key % 100 for key in keys], _ROUNDED
    if all(isinstance(key, int) and 10**7 <= key < 10**8 for key in keys):
        with suppress(ValueError):
            yield [dt.date.fromisoformat(str(key)).toordinal() for key in keys], _CALENDAR
    if months := _month_counts(keys):
        yield months, _ROUNDED
    # Spreadsheets and Unix count days or seconds, of which months have more or fewer.
    yield [key - keys[0] for key in keys], _CALENDAR if keys[1] - keys[0] >= 28 else _ROUNDED


def _readings(keys: list[Any]) -> Iterator[tuple[Any, float]]:
    """Each way to place the sorted `keys` on a line, likeliest first, with its tolerance."""
    match first := keys[0]:
        case numbers.Real():
            yield from _number_readings(keys)
        case pd.Period():
            yield [key.ordinal for key in keys], _ROUNDED
        case dt.date() | dt.timedelta():
            yield [(key - first).total_seconds() for key in keys], _CALENDAR
        case dt.time():
            yield from _readings([dt.datetime.combine(dt.date.min, key) for key in keys])
        case pd.Interval():
            yield from _readings([key.left for key in keys])
        case (_, _):
            parts = [part for _, part in keys]
            for length in (*_PERIODS_IN_A_YEAR, max(parts) - min(parts) + 1):
                if max(parts) <= length or min(parts) == 0:
                    yield [year * length + part for year, part in keys], _ROUNDED
        case tuple():
            yield from _readings([dt.datetime(*map(int, key)) for key in keys])  # type: ignore[arg-type]


def uneven_steps(keys: list[Any]) -> Floats | None:
    """The steps under the likeliest reading, unless some reading makes them even."""
    uneven = []
    # Keys of mixed kinds, or tuples that are no dates, have no spacing to judge.
    with suppress(ArithmeticError, AttributeError, TypeError, ValueError):
        for places, tolerance in _readings(keys):
            steps = np.diff(np.array(places, np.float64))
            if steps.max() <= tolerance * steps.min():
                return None
            uneven.append(steps)
    return uneven[0] if uneven else None


def warn_of_spacing(times: list[Any], keys: list[Any], name: object, counts_gaps: bool) -> None:
    """`times` are in the order of their `keys`. A model that `counts_gaps` takes any spacing."""
    months = _month_counts(times)
    if months and months != sorted(months):
        spelt = [f"{time:07.4f}" for time in times]
        warn(
            f"the times in column {name!r} look like month.year, but were read as decimal "
            f"numbers and so run {listing(times, 12)}, with {spelt[0]} first. Read the column "
            "as text (dtype=str), which is put in the order of the calendar."
        )
    elif not counts_gaps and len(times) > 2 and (steps := uneven_steps(keys)) is not None:
        long, short = (
            f"{times[step]} to {times[step + 1]}" for step in (steps.argmax(), steps.argmin())
        )
        warn(
            f"the times in column {name!r} are unevenly spaced, but the model takes each as one "
            f"step: {long} counts the same as {short}. To let gaps count, use "
            'Informed(..., spacing="elapsed") or add rows with a missing response; if equal steps '
            "are meant, make the column an ordered categorical."
        )
