"""What follows a round: the end, a longer round, or a new warm-up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from partita._engine.loop.lengths import MOST_THINNING
from partita._engine.loop.progress import ChainState, Progress
from partita._engine.loop.settings import SETTINGS
from partita._engine.loop.tuning import iteration_work, tuned
from partita._engine.loop.warmup import STARTING_STAGES, warming_up, with_landmarks
from partita._engine.problem import Problem

#: Beyond these, chains have hardly crossed between the states on which they differ.
STUCK_RHAT, STUCK_ERROR = 1.2, 0.15


class Round(NamedTuple):
    start: Progress
    #: The places of the earlier draws that it keeps.
    kept: Sequence[int]


@dataclass(frozen=True)
class Verdict:
    #: How many times longer the chains seem to need to be.
    shortfall: float
    #: Whether they have hardly crossed between the states on which they differ.
    is_stuck: bool
    #: The diagnostics in a few words.
    status: str
    #: The similarity error. Only where that is the trouble can moves between modes help.
    error: float = 0.0


def next_round(progress: Progress, problem: Problem, verdict: Verdict) -> Round | None:
    """None if the run has met its aim, or if what is left of its budget could add little."""
    assert progress.rounds is not None
    if verdict.shortfall <= 1:
        return None
    span, left = _work(progress)
    following = _following(progress, problem, verdict.status)
    # The first round's moves are too lean to show what the rest of the budget could do.
    needs_crossings = (
        progress.rounds.number > 1
        and (verdict.error > STUCK_ERROR or (verdict.error / SETTINGS.aim) ** 2 * span > left)
        and bool(problem.rates(between_modes=True).keys() - progress.moves.keys())
    )
    if verdict.is_stuck and not needs_crossings:
        left -= (1 - SETTINGS.stuck_budget) * progress.rounds.effort * SETTINGS.budget
    if (verdict.is_stuck or needs_crossings) and left > 2 * span:
        return _restarted(following, problem, needs_crossings, span, left)
    return _lengthened(following, verdict.shortfall, left)


def with_mode(progress: Progress, problem: Problem, finder: ChainState) -> Round | None:
    """A round whose last chain starts where a probe has found a mode, if the budget allows."""
    span, left = _work(progress)
    if left <= 2 * span:
        return None
    chains = (*progress.chains[:-1], replace(finder, key=progress.chains[-1].key))
    moved = replace(progress, chains=with_landmarks(chains, progress.chains))
    return _restarted(_following(moved, problem, "a new mode"), problem, True, span, left)


def _work(progress: Progress) -> tuple[float, float]:
    """What a chain's present draws took, and what is left of its budget."""
    rounds = progress.rounds
    assert rounds is not None
    span = iteration_work(progress.moves, progress.tallies) * progress.thin * rounds.draws
    return span, rounds.effort * SETTINGS.budget - progress.work / len(progress.chains)


def _following(progress: Progress, problem: Problem, status: str) -> Progress:
    rounds = progress.rounds
    assert rounds is not None
    return replace(
        progress,
        moves=tuned(progress.moves, problem.plan, progress.tallies, 1.0),
        rounds=replace(rounds, number=rounds.number + 1, status=status),
    )


def _lengthened(progress: Progress, shortfall: float, left: float) -> Round | None:
    """The same chains at a larger thinning, with the last draw up to each place of its grid."""
    assert progress.rounds is not None
    draws, thin, (least, most) = progress.rounds.draws, progress.thin, SETTINGS.growth
    dropped = int(draws * SETTINGS.dropped)
    affordable = left / iteration_work(progress.moves, progress.tallies) + (draws - dropped) * thin
    wanted = math.ceil(thin * min(max(shortfall, least), most))
    if (new := min(wanted, int(affordable / draws), MOST_THINNING)) < 1.1 * thin:
        return None
    places = range(new, (draws - dropped) * thin + 1, new)
    longer = replace(progress, warmup=progress.iterations_for(dropped), thin=new)
    return Round(longer, [dropped + place // thin - 1 for place in places])


def _restarted(
    progress: Progress, problem: Problem, between_modes: bool, span: float, left: float
) -> Round:
    """A new warm-up, and draws that take several times the work of the last. Half of those stand in
    until there are new ones."""
    rounds = progress.rounds
    assert rounds is not None
    moves = problem.rates(between_modes) | progress.moves
    admitted = sum(
        own.allowance for own in problem.plan if own.name in moves.keys() - progress.moves.keys()
    )
    iteration = iteration_work(progress.moves, progress.tallies) * (1 + admitted / 2)
    work = min(SETTINGS.growth[1] * span, left / 2)
    thin = min(max(round(work / iteration / rounds.draws), 1), MOST_THINNING)
    length = max(int(thin * rounds.draws * SETTINGS.later_warmup), SETTINGS.shortest_warmup)
    planned = replace(progress, moves=moves, thin=thin)
    return Round(
        warming_up(planned, length, problem, skipped=STARTING_STAGES),
        range((rounds.draws + 1) // 2, rounds.draws),
    )
