"""Reading from a column's values what kind it is of."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from partita._base.typing import Floats
from partita._data.columns import is_numeric, refuse_numbers_as_text, rows_where, to_numbers
from partita._likelihoods.automatic import dummies, piles

#: The kinds whose values, but for a pile, are numbers with a covariance.
NUMBERS = ("number", "censored", "zero_inflated")
KINDS = (*NUMBERS, "count", "category", "ordinal", "dummy", "degrees", "radians")
#: Why a column may be left out.
CONSTANT, NAMES, REDUNDANT = "constant", "a name for each row", "given by other columns"
EMPTY, SERIAL = "no values", "a number for each row, such as an identifier"

#: Numbers are codes when there are at most so many, each with this many rows on average.
_MOST_CODES, _ROWS_PER_CODE = 7, 4
_MOST_LEVELS = 20
#: So many columns on the same steps are the items of a scale, which has at most so many steps.
_FEWEST_ITEMS, _MOST_STEPS = 3, 11
#: With so many to be expected, no tie at all has a chance under one in a thousand.
_FEWEST_EXPECTED_TIES = 7
#: Correlations are judged only with this many rows to spare.
_SPARE_ROWS = 10
_WIDEST_BLOCK, _NARROWEST_BLOCK, _BLOCK_CELLS, _MOST_ORDERED = 48, 4, 2400, 2000


def _looks_counted(values: Floats) -> bool:
    """Whole numbers that start near 0, pile up there and trail off. A whole measurement, such as a
    weight in grams, must not pass, or its model would depend on its unit."""
    if values.min() < 0 or values.min() > 2 or values.max() > 2**53 or (values % 1).any():
        return False
    distinct, (median, top) = np.unique(values), np.quantile(values, [0.5, 0.99])
    has_unit_steps = np.gcd.reduce(distinct.astype(np.int64)) == 1
    return bool(has_unit_steps and len(distinct) < 0.9 * len(values) and median < 0.46 * top)


def _looks_serial(distinct: Floats) -> bool:
    """Whole numbers so close together that measurements would have tied many times."""
    expected_ties = len(distinct) * (len(distinct) - 1) / 2 / (np.ptp(distinct) + 1)
    return bool(expected_ties > _FEWEST_EXPECTED_TIES and not (distinct % 1).any())


def kind_of(column: pd.Series[Any]) -> str:
    """A number, a count or a category, or a reason to leave the column out."""
    present = column.dropna()
    n_distinct = present.nunique()
    if n_distinct < 2:
        return CONSTANT if n_distinct else EMPTY
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    if not is_numeric(column):
        refuse_numbers_as_text(column, "; if they are categories, say so with kinds=")
        odd = np.array([not isinstance(value, str | numbers.Real) for value in present])
        if odd.any():
            raise ValueError(
                f"column {column.name!r} has {present[odd].iloc[0]!r} in {rows_where(present, odd)}"
                ", which is neither a number nor text; convert it, or give its kind with kinds="
            )
        is_names = n_distinct > max(_MOST_LEVELS, len(present) / 2)
        return NAMES if is_names else "category"
    values = to_numbers(present)
    # No measurement needs more digits than a float holds.
    if column.dtype == "Int64" and np.abs(values).max() > 2**53:
        return SERIAL if n_distinct > _MOST_LEVELS else "category"
    if n_distinct == len(values) and _looks_serial(values):
        return SERIAL
    has_few = n_distinct <= _MOST_CODES and len(values) >= _ROWS_PER_CODE * n_distinct
    if n_distinct == 2 or (has_few and (n_distinct < 5 or values.min() > 0)):
        return "category"
    return "count" if _looks_counted(values) else "category" if has_few else "number"


def _steps(column: pd.Series[Any]) -> tuple[float, float] | None:
    """The ends of a short scale of whole numbers."""
    if not is_numeric(column):
        return None
    distinct = np.unique(to_numbers(column.dropna()))
    span = np.ptp(distinct) + 1
    is_scale = 3 <= len(distinct) >= 0.8 * span and span <= _MOST_STEPS and not (distinct % 1).any()
    return (distinct[0], distinct[-1]) if is_scale and abs(distinct[0]) <= _MOST_STEPS else None


def _has_one_peak(column: pd.Series[Any]) -> bool:
    """As ratings have, and codes for unordered things seldom do."""
    counts = column.value_counts().sort_index().to_numpy(float)
    banks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return bool(len(counts) > 3 and (banks == counts).all() and counts.max() > 2 * counts.min())


def refined(frame: pd.DataFrame, kinds: Mapping[Hashable, str]) -> dict[Hashable, str]:
    """The columns among `kinds` that are of a finer kind than `kind_of` tells."""
    kinds = {name: kind for name, kind in kinds.items() if kind in KINDS}
    found = dict.fromkeys(dummies.among(frame[list(kinds)]), "dummy")
    steps = {name: _steps(frame[name]) for name in kinds}
    n_items = Counter(steps.values())
    for name, kind in kinds.items():
        column, own = frame[name], steps[name]
        # Few may have given the lowest or the highest answer to an item.
        is_item = (
            own is not None
            and sum(
                n_items[own[0] + low, own[1] + high]
                for low, high in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
            )
            >= _FEWEST_ITEMS
        )
        is_rating = own is not None and kind == "category" and _has_one_peak(column)
        if (
            is_item
            or is_rating
            or (getattr(column.dtype, "ordered", False) and column.nunique() > 2)
        ):
            found[name] = "ordinal"
        elif kind != "category" and (
            pile := piles.kind_of(to_numbers(column.dropna()), kind == "count")
        ):
            found[name] = pile
    return found


def redundant(frame: pd.DataFrame) -> list[Hashable]:
    """The columns of numbers that earlier ones determine, as a sum or by an increasing function. A
    model of their covariance would have no width in that direction."""
    values = frame.to_numpy(np.float64, na_value=np.nan)
    seen: dict[bytes, Hashable] = {}
    found: list[Hashable] = []
    for name, own in zip(frame.columns, values.T, strict=True):
        ranks = [
            pd.Series(sign * own).rank(method="dense").fillna(0).to_numpy() for sign in (1, -1)
        ]
        # Two measurements may well agree on the order of a few dozen rows, but not of more.
        if ranks[0].max() > 5 * _SPARE_ROWS and any(order.tobytes() in seen for order in ranks):
            found.append(name)
        seen[ranks[0].tobytes()] = name
    complete = values[~np.isnan(values).any(axis=1)]
    if len(complete) < values.shape[1] + _SPARE_ROWS:
        return found
    centered = complete - np.median(complete, axis=0)
    spreads = np.quantile(np.abs(centered), 0.9, axis=0)
    scaled = np.column_stack([np.ones(len(centered)), centered / np.where(spreads, spreads, 1)])
    # One wild row must not make two columns look alike.
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    basis = scaled[:, :1] / np.linalg.norm(scaled[:, 0])
    for name, own, spread in zip(frame.columns, scaled.T[1:], spreads, strict=True):
        residual = own - basis @ (basis.T @ own)
        residual -= basis @ (basis.T @ residual)
        if (length := np.linalg.norm(residual)) > 1e-5 * np.linalg.norm(own):
            basis = np.column_stack([basis, residual / length])
        elif spread and name not in found:
            found.append(name)
    return found


def blocks(frame: pd.DataFrame) -> list[list[Hashable]]:
    """Columns of numbers in groups that each get a covariance, with correlated ones together. The
    groups narrow as the table widens, so that time and memory stay in proportion to it."""
    names, width = list[Hashable](frame.columns), frame.shape[1]
    if width <= _WIDEST_BLOCK:
        return [names]
    order = np.arange(width)
    if width <= _MOST_ORDERED:
        from scipy.cluster.hierarchy import leaves_list, linkage

        ranks = frame.astype(np.float64).rank()
        scores = (ranks - ranks.mean()).fillna(0).to_numpy()
        scores = scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-9)
        distances = (1 - np.abs(scores.T @ scores))[np.triu_indices(width, 1)]
        order = order[leaves_list(linkage(np.maximum(distances, 0), "average"))]
    n_blocks = -(-width // max(_BLOCK_CELLS // width, _NARROWEST_BLOCK))
    return [[names[j] for j in sorted(part)] for part in np.array_split(order, n_blocks)]
