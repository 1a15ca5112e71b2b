"""Reading a graph, in any of its usual forms, as a table of edges."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import integer, listing
from partita._base.names import name_index
from partita._base.typing import Floats
from partita._data.alignment import as_floats
from partita._data.columns import is_blank
from partita._data.frames import as_frame, is_table

#: The columns of a table of edges between named units, and between units in the data's order. An
#: edge from a unit to itself, of weight 0, only says that the graph has the unit.
NAMED, BY_PLACE = ["unit", "other_unit", "weight"], ["_place", "_other_place", "weight"]
_FORMS = (
    "pairs of units with optional weights, a dict from units to their neighbours, a square matrix, "
    "a NetworkX graph, or a libpysal Graph or W"
)


def _frame(first: Any, second: Any, weights: Any, columns: list[str] = NAMED) -> pd.DataFrame:
    ends = (
        own if columns is BY_PLACE else pd.Series(list(own), dtype=object)
        for own in (first, second)
    )
    parts = [*ends, as_floats(weights, "the weights of edges")]
    return pd.DataFrame(dict(zip(columns, parts, strict=True))).infer_objects()


def _of_neighbours(neighbours: Mapping[Any, Any]) -> pd.DataFrame:
    """Each unit has a list of others, or a dict from them to weights."""
    rows = []
    for unit, own in neighbours.items():
        if not pd.api.types.is_list_like(own):
            raise TypeError(f"edges: the neighbours of {unit!r} must be a list, not {own!r:.80}")
        pairs = own.items() if isinstance(own, Mapping) else ((other, 1.0) for other in own)
        rows += [(unit, other, weight) for other, weight in pairs] or [(unit, unit, 0.0)]
    return _frame(*zip(*rows, strict=True)) if rows else _frame([], [], [])


def _of_matrix(matrix: Any, names: pd.Index[Any] | None = None) -> pd.DataFrame:
    from scipy import sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"edges: a matrix must be square, not of shape {matrix.shape}")
    numbers: Any = matrix if sparse.issparse(matrix) else as_floats(matrix, "edges")
    matrix = sparse.csr_array(numbers, dtype=float)
    units = pd.RangeIndex(matrix.shape[0]) if names is None else names
    uneven = sparse.triu(abs(matrix - matrix.T) > 1e-9 * abs(matrix + matrix.T)).tocoo()
    if uneven.nnz:
        pairs = zip(units[uneven.row].tolist(), units[uneven.col].tolist(), strict=True)
        raise ValueError(
            f"edges: the matrix is not symmetric for the pairs {listing(pairs, 3)}. If a link in "
            "either direction makes two units neighbours, add the matrix to its transpose."
        )
    upper, everyone = sparse.triu(matrix, 1).tocoo(), np.arange(len(units))
    first, second = (units[np.append(own, everyone)] for own in (upper.row, upper.col))
    weights = np.append(upper.data, np.zeros(len(units)))
    return _frame(first, second, weights, BY_PLACE if names is None else NAMED)


def _of_pairs(pairs: Iterable[Any]) -> pd.DataFrame:
    rows = []
    for place, pair in enumerate(sorted(pairs, key=repr) if isinstance(pairs, Set) else pairs):
        own = list(pair) if pd.api.types.is_list_like(pair) else []
        if len(own) == 3 and isinstance(own[2], Mapping):
            own[2] = own[2].get("weight", 1.0)
        if len(own) not in (2, 3) or not all(map(pd.api.types.is_hashable, own)):
            raise ValueError(
                f"edges: entry {place} must be two units and perhaps a weight, not {pair!r:.80}"
            )
        rows.append((*(one.item() if isinstance(one, np.generic) else one for one in own), 1.0)[:3])
    return _frame(*zip(*rows, strict=True)) if rows else _frame([], [], [])


def _of_table(frame: pd.DataFrame) -> pd.DataFrame:
    if list(frame.columns) in (NAMED, BY_PLACE):
        return frame.reset_index(drop=True).astype({"weight": float})
    is_square = len(frame) == frame.shape[1] and set(frame.index) == set(frame.columns)
    if is_square and not (frame.columns.equals(pd.RangeIndex(len(frame))) and len(frame) < 4):
        return _of_matrix(frame[frame.index].to_numpy(), name_index(frame.index, "edges"))
    if frame.shape[1] not in (2, 3):
        raise ValueError(
            "edges: a table must have two columns of units and perhaps one of weights, or the same "
            f"units for its rows and columns, but it has the columns {listing(frame.columns)}"
        )
    weights = (
        frame.iloc[:, 2].to_numpy(object, na_value=np.nan)
        if frame.shape[1] == 3
        else np.ones(len(frame))
    )
    return _frame(frame.iloc[:, 0], frame.iloc[:, 1], weights)


def _is_matrix(array: Any) -> bool:
    """Two or three pairs also make a square."""
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.dtype.kind not in "biuf":
        return False
    return len(array) > 3 or (np.array_equal(array, array.T) and not array.diagonal().any())


def _either_way(frame: pd.DataFrame) -> pd.DataFrame:
    """Where a graph's two directions differ, as after nearest neighbours or standardised rows, the
    larger weight counts."""
    codes = pd.factorize(pd.concat([frame.iloc[:, 0], frame.iloc[:, 1]]))[0].reshape(2, -1)
    largest = frame["weight"].groupby([codes.min(axis=0), codes.max(axis=0)]).transform("max")
    return frame.assign(weight=largest.where(frame["weight"] >= 0, frame["weight"]))


def _read(edges: Any) -> pd.DataFrame:
    if hasattr(edges, "tocoo") or (isinstance(edges, np.ndarray) and _is_matrix(edges)):
        return _of_matrix(edges)
    if hasattr(edges, "is_directed") and hasattr(edges, "nodes"):
        links = [*edges.edges(data="weight", default=1.0), *((own, own, 0) for own in edges.nodes)]
        return _either_way(_of_pairs(links))
    if not is_table(edges) and hasattr(edges, "neighbors") and hasattr(edges, "weights"):
        weights, neighbours = edges.weights, edges.neighbors.items()
        by_unit = {unit: dict(zip(own, weights[unit], strict=False)) for unit, own in neighbours}
        return _either_way(_of_neighbours(by_unit))
    if isinstance(edges, pd.Series) and edges.index.nlevels == 2:
        first, second = map(edges.index.get_level_values, range(2))
        return _frame(first, second, edges.to_numpy(object, na_value=np.nan))
    if isinstance(edges, Mapping):
        return _of_neighbours(edges)
    if is_table(edges):
        return _of_table(as_frame(edges, "edges"))
    if not pd.api.types.is_list_like(edges):
        raise TypeError(f"edges must be {_FORMS}, not {edges!r:.80}")
    rows = list(edges)
    is_square = len(rows) > 3 and all(np.shape(own) == (len(rows),) for own in rows[:4])
    return _of_matrix(np.array(rows)) if is_square else _of_pairs(rows)


def read_edges(edges: Any) -> pd.DataFrame:
    """With the columns `NAMED` or `BY_PLACE`, and each edge once."""
    frame = _read(edges)
    codes, names = pd.factorize(pd.concat([frame.iloc[:, 0], frame.iloc[:, 1]]))
    ends, weights = np.sort(codes.reshape(2, -1), axis=0), frame["weight"].to_numpy()

    def refuse(is_wrong: Any, fault: str) -> None:
        if is_wrong.any():
            pairs = frame.iloc[np.flatnonzero(is_wrong), :2].itertuples(False, None)
            raise ValueError(f"edges: {listing(pairs, 3)} {fault}")

    is_unnamed = np.array([*map(is_blank, names), True])[ends].any(axis=0)
    refuse(is_unnamed, "must name two units")
    refuse(~(np.isfinite(weights) & (weights >= 0)), "must have a finite weight of at least 0")
    frame = frame.assign(weight=np.where(ends[0] == ends[1], 0.0, weights))
    keys = pd.Series(ends[0].astype(np.int64) * len(names) + ends[1])
    earliest = frame["weight"].groupby(keys).transform("first")
    refuse(~np.isclose(frame["weight"], earliest, 1e-9, 0), "is given again with another weight")
    if not frame["weight"].any():
        raise ValueError("edges joins no two units")
    return frame[~keys.duplicated().to_numpy()].reset_index(drop=True)


def read_points(coordinates: Any, what: str) -> tuple[Floats, pd.Index[Any] | None]:
    """A row for each unit, and the units' names if they have any. Shapes count as their centres."""
    if hasattr(coordinates, "geometry") and hasattr(coordinates, "crs"):
        centers = [
            (own.centroid.x, own.centroid.y) if own else (np.nan,) * 2
            for own in coordinates.geometry
        ]
        coordinates = pd.DataFrame(centers, coordinates.index)
    elif isinstance(coordinates, Mapping):
        coordinates = pd.DataFrame(list(coordinates.values()), name_index(coordinates, what))
    names = (
        name_index(coordinates.index, what)
        if isinstance(coordinates, pd.DataFrame | pd.Series)
        else None
    )
    points = as_floats(
        as_frame(coordinates, what).astype(object).to_numpy(na_value=np.nan)
        if is_table(coordinates)
        else coordinates,
        what,
    )
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not points.size:
        raise ValueError(f"{what} must have a row for each unit, not shape {points.shape}")
    if (wrong := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
        units = wrong if names is None else names[wrong]
        raise ValueError(f"{what} is missing or not finite for the units {listing(units)}")
    # A table that was never given an index is in the order of the units.
    return points, None if names is None or (
        isinstance(coordinates.index, pd.RangeIndex) and names.equals(pd.RangeIndex(len(names)))
    ) else names


def nearest_edges(coordinates: Any, k: int) -> pd.DataFrame:
    """Two units are joined if either is among the other's `k` nearest."""
    from scipy.spatial import KDTree

    points, names = read_points(coordinates, "coordinates")
    k = integer("k", k, at_least=1, at_most=max(len(points) - 1, 1))
    found = np.asarray(KDTree(points).query(points, k + 1)[1])
    # Among units at one point, a unit need not come first for itself.
    is_other = found != np.arange(len(points))[:, None]
    is_other &= is_other.cumsum(axis=1) <= k
    first, second = np.nonzero(is_other)[0], found[is_other]
    if names is None:
        return _frame(first, second, np.ones(len(first)), BY_PLACE)
    return _frame(names[first], names[second], np.ones(len(first)))
