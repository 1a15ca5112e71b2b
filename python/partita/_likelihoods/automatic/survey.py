"""A first look at columns of numbers: how they are correlated, and which may hold clusters."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from partita._base.typing import Floats

#: So many columns can all be tried at once. A valley of so many standard errors is promising.
_FEW, _DEEP = 8, 3.0
_MOST_ROWS, _MOST_COMPARED = 5000, 2000


def _scores(values: Floats) -> Floats:
    """Normal scores, with 0 for a gap, scaled to columns of length 1."""
    ranks = pd.DataFrame(values).rank()
    scores = np.nan_to_num(ndtri((ranks / (ranks.count() + 1)).to_numpy()))
    return np.asarray(scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-9))


def correlations(values: Floats) -> Floats:
    """Of the ranks' normal scores, drawn towards 0 by (columns / rows)². With few rows to a column
    the plain matrix would describe those very rows, and so favour keeping them together."""
    scores = _scores(values)
    found = (1 - min(values.shape[1] / len(values), 1) ** 2) * (scores.T @ scores)
    np.fill_diagonal(found, 1)
    return np.asarray(found.round(8))


def _deepest_valley(column: Floats) -> float:
    """In standard errors, over histograms of several widths."""
    column, deepest = column[~np.isnan(column)], 0.0
    if len(column) == 0:
        return deepest
    low, high = np.quantile(column, [0.01, 0.99])
    edges = np.histogram(column, 96, (low, max(high, np.nextafter(low, np.inf) + 1e-6)))[0].cumsum()
    for width in (4, 8, 16):
        counts = edges[width:] - edges[:-width]
        banks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
        deepest = max(deepest, float(((banks - counts) / np.sqrt(banks + counts + 1)).max()))
    return deepest


def survey(values: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The promising columns, of which one is always on, and those that a warm-up favours.

    Both are the columns that have several modes, or go with another by more than chance. A few
    others are promising too if the table is narrow, and favoured too if none stands out.
    """
    values = values[:: -(-len(values) // _MOST_ROWS)]
    n_rows, n_columns = values.shape
    spreads = np.nan_to_num(pd.DataFrame(values).std().to_numpy(), nan=1.0)
    centered = (values - pd.DataFrame(values).median().to_numpy()) / np.where(spreads, spreads, 1)
    depths = np.array([_deepest_valley(column) for column in centered.round(8).T])
    found = depths > _DEEP
    if n_columns <= _MOST_COMPARED:
        scores = _scores(values)
        strongest = np.abs(scores.T @ scores - np.eye(n_columns)).max(axis=0)
        found |= strongest * np.sqrt(n_rows) > 1 + 2 * np.sqrt(np.log(n_columns))
    promising = found.copy()
    if n_columns <= _FEW or not found.any():
        promising[np.argsort(-depths, kind="stable")[:_FEW]] = True
    return promising, found if found.any() else promising
