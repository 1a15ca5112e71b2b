"""The questions whose answers would teach the most."""

from __future__ import annotations

import numpy as np
import pandas as pd

from partita._base.checks import choice, integer
from partita._base.typing import Flags, Floats, Integers
from partita._results.groups.draws import Matched, has_groups
from partita._results.run import Run

_MOST_DRAWS, _MOST_CANDIDATES = 1000, 2000
#: The variance of an answer's own noise.
_NOISE = 0.05


def _most_telling(answers: Flags, doubts: Flags, n: int) -> tuple[list[int], list[float]]:
    """Both are by draw. Greedily, the answer that explains the most variance of the `doubts` by
    linear regression. What it explains is then taken out, so the next one is of something else."""
    left, open_ = (own - own.mean(axis=0) for own in (answers * 1.0, doubts * 1.0))
    among, with_doubts = left.T @ left / len(left), left.T @ open_ / len(left)
    chosen: list[int] = []
    values = []
    for _ in range(min(n, len(among))):
        gains = (with_doubts**2).sum(axis=1) / (np.diag(among) + _NOISE)
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        values.append(float(gains[best]))
        slopes: Floats = among[best] / (among[best, best] + _NOISE)
        with_doubts, among = (
            with_doubts - np.outer(slopes, with_doubts[best]),
            among - np.outer(slopes, among[best]),
        )
    return chosen, values


def _partners(units: Integers, chances: Floats, stated: set[frozenset[int]]) -> Integers:
    """Each unit with a sure member of its likeliest group and of its next."""
    surest, likeliest = (
        np.argsort(-chances, axis=0, kind="stable"),
        np.argsort(-chances, axis=1, kind="stable"),
    )
    pairs: dict[frozenset[int], tuple[int, int]] = {}
    for unit in units.tolist():
        for group in likeliest[unit, :2]:
            others = (int(own) for own in surest[:, group] if own != unit)
            other = next((own for own in others if frozenset((unit, own)) not in stated), None)
            if other is not None:
                pairs.setdefault(frozenset((unit, other)), (unit, other))
    return np.array(list(pairs.values()), int).reshape(-1, 2)


def ask(run: Run, matched: Matched, n: int, kind: str) -> pd.DataFrame:
    n, kind = integer("n", n, at_least=1), choice("kind", kind, ["labels", "pairs"])
    chances = matched.probabilities
    draws = matched.of_draws(slice(None, None, -(-len(matched.raw) // _MOST_DRAWS)))
    likeliest, by_doubt = chances.argmax(axis=1), np.argsort(chances.max(axis=1), kind="stable")
    doubts = (draws != likeliest)[:, by_doubt[:_MOST_CANDIDATES]]
    said = run.problem.prior.guidance.statements if has_groups(run) else None
    if kind == "labels":
        is_labelled = (
            np.zeros(len(chances), bool) if said is None else (said.labels >= 0).any(axis=1)
        )
        # With every unit labelled, a second look is all that can be asked for.
        units = (by_doubt if is_labelled.all() else by_doubt[~is_labelled[by_doubt]])[
            : max(_MOST_CANDIDATES, n)
        ]
        chosen, values = _most_telling(draws[:, units] != likeliest[units], doubts, n)
        units = units[chosen]
        columns = {
            "unit": run.units[units],
            "likeliest": matched.names[likeliest[units]],
            "probability": chances[units].max(axis=1),
        }
        return pd.DataFrame({**columns, "value": values})
    stated = set() if said is None else set(map(frozenset, said.pairs.tolist()))
    pairs = _partners(by_doubt[: max(_MOST_CANDIDATES // 2, n)], chances, stated)
    together = draws[:, pairs[:, 0]] == draws[:, pairs[:, 1]]
    chosen, values = _most_telling(together, doubts, n)
    first, second = pairs[chosen].T
    return pd.DataFrame(
        {
            "unit": run.units[first],
            "other_unit": run.units[second],
            "probability_together": together[:, chosen].mean(axis=0),
            "value": values,
        }
    )
