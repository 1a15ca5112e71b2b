"""The family of default fits with each move, or each rule of a run, taken out in turn.

Work is counted, so the figures do not depend on the machine or on what else it is doing.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from family import FAMILY, Outcome, outcome
from harness import SEEDS, report
from partita._engine.loop import probes, rounds, warmup
from partita._engine.loop.settings import SETTINGS
from partita._engine.problem import Problem

#: Most parts show their worth in the first rounds. Moves between modes join only later.
EFFORT, LATER_EFFORT = 0.02, 0.25


class Part(NamedTuple):
    removal: Callable[[], list[Any]]
    #: Whether a fit with these moves could change.
    applies: Callable[[tuple[str, ...]], bool] = lambda _: True
    effort: float = EFFORT


def _move(name: str, effort: float = EFFORT) -> Part:
    whole = Problem.rates

    def rates(problem: Problem, between_modes: bool = False) -> dict[str, float]:
        return {key: rate for key, rate in whole(problem, between_modes).items() if key != name}

    return Part(
        lambda: [mock.patch.object(Problem, "rates", rates)], lambda has: name in has, effort
    )


def _stage(name: str) -> list[Any]:
    rest = tuple(stage for stage in SETTINGS.stages if stage[0] != name)
    return [mock.patch.dict(vars(SETTINGS), stages=rest)]


def _untuned() -> list[Any]:
    return [mock.patch.object(own, "tuned", lambda rates, *_: rates) for own in (rounds, warmup)]


PARTS = {
    "annealing and greedy merges": Part(lambda: _stage("start")),
    "overclustering": Part(lambda: _stage("overcluster"), lambda has: "retie" in has),
    "tuning": Part(_untuned),
    "probes": Part(lambda: [mock.patch.object(probes, "search", lambda *_: probes.Search(0))]),
    **{
        name: _move(name)
        for name in (
            *("split_merge", "neighbor_split_merge", "refined_split_merge", "lineage_split_merge"),
            *("tempered_transition", "retie", "group_transfer", "blocked_birth_death"),
        )
    },
    **{name: _move(name, LATER_EFFORT) for name in ("melt", "mode_jump")},
}


@functools.cache
def _whole(name: str, seed: int, effort: float) -> Outcome:
    return outcome(name, seed, effort=effort)


def _cost(found: Outcome) -> float:
    """The work that reaching the aim took, or would take at the usual rate of Monte Carlo."""
    return found.work * max((found.error / SETTINGS.aim) ** 2, 1)


def _without(part: Part, name: str) -> list[tuple[Outcome, Outcome]]:
    if part.effort > EFFORT and _whole(name, SEEDS[0], EFFORT).is_ok:
        return []
    wholes = [_whole(name, seed, part.effort) for seed in SEEDS]
    if not any(part.applies(own.moves) for own in wholes):
        return []
    for patch in part.removal():
        patch.start()
    try:
        found = [outcome(name, seed, effort=part.effort) for seed in SEEDS]
    finally:
        mock.patch.stopall()
    return list(zip(wholes, found, strict=True))


def each_part() -> None:
    """The cost without each part: the geometric mean, over the fits that have it, of medians."""
    for title, part in PARTS.items():
        by_fit = {name: pairs for name in FAMILY if (pairs := _without(part, name))}
        ratios = {
            name: np.median([_cost(less) / _cost(whole) for whole, less in pairs])
            for name, pairs in by_fit.items()
        }
        warned = np.sum(
            [[not own.is_ok for own in pair] for pairs in by_fit.values() for pair in pairs], axis=0
        )
        worst = max(ratios, key=ratios.__getitem__)
        report(
            f"{title}: {len(ratios)} fits, {warned[1]} warn for {warned[0]}, "
            f"{worst} {ratios[worst]:.2g}×",
            np.exp(np.log(list(ratios.values())).mean()),
            "×",
        )


BENCHMARKS = [each_part]
