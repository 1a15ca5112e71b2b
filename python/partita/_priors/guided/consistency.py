"""Groups that obey hard statements, or the units on which those contradict each other."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.typing import Integers
from partita._priors.guided.statements import Statements

_MOST_RETREATS = 50_000


def _refuse(cause: str) -> NoReturn:
    raise ValueError(
        f"with error=0 the statements contradict each other: {cause}. Correct them, or leave "
        "error out so that some may be wrong."
    )


def _graph(pairs: Integers, size: int) -> Any:
    from scipy import sparse

    one_way = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (size, size))
    return (one_way + one_way.T).tocsr()


def consistent_groups(said: Statements, units: pd.Index[Any], most: int | None) -> Integers:
    """A group for each unit in a pair, among `most` if that is given, and -1 for the others."""
    from scipy.sparse import csgraph

    joined, apart = _graph(said.pairs[said.is_together], len(units)), said.pairs[~said.is_together]
    n_blocks, block = csgraph.connected_components(joined, directed=False)

    def chain(first: int, last: int) -> str:
        before, path = csgraph.breadth_first_order(joined, last)[1], [first]
        while path[-1] != last:
            path.append(before[path[-1]])
        return listing(units[path], 12)

    colors, witness = np.full(n_blocks, -1), np.zeros(n_blocks, int)
    for unit, source in np.argwhere(said.labels >= 0).tolist():
        own, label = block[unit], said.labels[unit, source]
        if colors[own] not in (-1, label):
            who = "has" if witness[own] == unit else "are together, but have"
            names = f"{said.names[colors[own]]!r} and {said.names[label]!r}"
            _refuse(f"{chain(witness[own], unit)} {who} the labels {names}")
        colors[own], witness[own] = label, unit
    for first, second in apart.tolist():
        one, other, both = block[first], block[second], listing(units[[first, second]])
        if one == other:
            _refuse(f"{both} are apart, but {chain(first, second)} are together")
        if colors[one] == colors[other] >= 0:
            labelled = listing(units[witness[[one, other]]])
            _refuse(
                f"{both} are apart, but the labels of {labelled} "
                f"put both in {said.names[colors[one]]!r}"
            )
    conflicts = _graph(block[apart], n_blocks)
    _, piece = csgraph.connected_components(conflicts, directed=False)
    for own in np.unique(piece[block[apart[:, 0]]]):
        inside = np.flatnonzero(piece == own)
        among = conflicts[inside][:, inside]
        enough = max(np.diff(among.indptr).max(), colors.max()) + 1
        if (found := _colored(among, colors[inside], most or enough)) is None:
            stuck = listing(units[np.isin(block, inside)], 12)
            _refuse(f"no way was found to put {stuck} in {most} group{'s' * (most != 1)}")
        colors[inside] = found
    is_paired = np.isin(np.arange(len(units)), said.pairs)
    return np.where(is_paired, np.maximum(colors[block], 0), -1)


def _colored(graph: Any, colors: Integers, n_colors: int) -> Integers | None:
    """Brélaz's search: the node with the fewest colours left is next, and a dead end retreats."""
    colors, taken = colors.copy(), np.zeros((len(colors), n_colors), int)
    neighbors = np.split(graph.indices, graph.indptr[1:-1])
    for node in np.flatnonzero(colors >= 0).tolist():
        taken[neighbors[node], colors[node]] += 1
    trail: list[tuple[int, list[int]]] = []
    retreats = 0
    while (colors < 0).any():
        node = int(np.where(colors < 0, (taken > 0).sum(axis=1), -1).argmax())
        # Colours that no node has yet are all alike, so one of them is enough to try.
        options = np.flatnonzero(taken[node, : colors.max() + 2] == 0).tolist()
        while not options:
            if not trail or (retreats := retreats + 1) > _MOST_RETREATS:
                return None
            node, options = trail.pop()
            taken[neighbors[node], colors[node]] -= 1
            colors[node] = -1
        colors[node] = options[0]
        taken[neighbors[node], options[0]] += 1
        trail.append((node, options[1:]))
    return colors
