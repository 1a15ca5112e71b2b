"""Lengthening a run in rounds until it is precise enough."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from partita._base.checks import integer, number
from partita._engine.landmarks import pooled
from partita._engine.moves import FOCUS, SWEEPS, collapsed_sweep
from partita._engine.policy import PLAIN
from partita._engine.problem import Problem
from partita._engine.progress import Progress, Rounds, Tally
from partita._engine.tuning import Need, iteration_work, reinforced, tuned
from partita._engine.warmup import SHORTEST_WARMUP, warming_up

#: A later round's warm-up, as a share of its sampling.
_WARMUP_SHARE = 0.2
#: A search for modes adds about this share to the work of a round's sweeps.
_SCOUTING_SHARE = 1.6
#: Of the work in the draws at hand, what a last fresh round must have to be worth their loss.
_WORTH_A_RESTART = 1.5
#: A shortfall below this will hardly be above 1 in the next draws.
_SAFE_SHORTFALL = 0.8
_MOST_GROWTH, _MOST_THINNING = 4, 2**22


@dataclass(frozen=True)
class Verdict:
    """`shortfall` is how many times longer the chains seem to need to be."""

    shortfall: float
    #: Whether they have hardly left where they were.
    is_stuck: bool
    #: Whether they are stuck at different numbers of clusters, or values of hyperparameters.
    counts_differ: bool
    status: str
    #: Whether the trouble is in the first half of the draws. `shortfall` then leaves that out.
    started_badly: bool = False
    #: The places of a few units that hold most of the trouble, if there are such.
    focus: list[int] = field(default_factory=list)


def checked_effort(effort: object) -> float:
    return number("effort", effort, above=0, at_most=1e6)


def read_lengths(
    draws: object, warmup: object, thin: object, effort: object
) -> tuple[int, int, int, Rounds | None]:
    """The draws, warm-up and thinning of the first round, and the rounds if there may be more."""
    if isinstance(thin, str) and thin != "auto":
        raise ValueError(f"thin must be a whole number or 'auto', not {thin!r}")
    is_automatic = isinstance(thin, str) or all(given is None for given in (draws, warmup, thin))
    draws = integer("draws", 1000 if draws is None else draws, at_least=1, at_most=2**40)
    warmup = integer("warmup", 1000 if warmup is None else warmup, at_most=2**40)
    if is_automatic:
        return (
            draws,
            warmup,
            1,
            Rounds(draws, warmup, checked_effort(1 if effort is None else effort)),
        )
    if effort is not None:
        raise ValueError(
            "effort limits a run that chooses its own length; "
            "leave out draws, warmup and thin, or pass thin='auto'"
        )
    return (
        draws,
        warmup,
        integer("thin", 1 if thin is None else thin, at_least=1, at_most=_MOST_THINNING),
        None,
    )


def after_round(progress: Progress, problem: Problem, verdict: Verdict) -> tuple[Progress, slice]:
    """What follows a round, and which of its draws are kept.

    After a first round, or when stuck, the chains warm up afresh; half of their draws stand in
    until there are new ones. Chains that are only imprecise go on at a multiple of their thinning,
    and keep the draws that fall on the new grid; under some policies, so do all that can get there.
    The plan depends on counted work, not on time.
    """
    rounds = progress.rounds
    assert rounds is not None
    finished = replace(progress, rounds=replace(rounds, is_finished=True)), slice(None)
    if verdict.shortfall <= 1 and not verdict.started_badly:
        return finished
    policy = problem.policy
    left = rounds.effort * policy.budget - progress.work / len(progress.chains)
    following = replace(
        progress, rounds=replace(rounds, number=rounds.number + 1, status=verdict.status)
    )
    work = iteration_work(progress.moves, progress.tallies) * progress.thin
    # Chains that cannot get there as they are had better change their ways.
    is_far = bool(problem.reserve) and verdict.shortfall * work * rounds.draws > left
    is_fresh = rounds.number == 1 or verdict.is_stuck or is_far
    goes_on = policy.goes_on and rounds.need < Need.STUCK
    if goes_on:
        is_fresh = is_far and rounds.number > 2
    if policy.goes_on and not verdict.is_stuck and left < _WORTH_A_RESTART * work * rounds.draws:
        is_fresh = False
    if is_fresh and (fresh := _afresh(following, problem, verdict, left)):
        return fresh, slice((rounds.draws + 1) // 2, None)

    dropped = rounds.draws // (2 if verdict.started_badly or (goes_on and verdict.is_stuck) else 8)
    affordable = int((left / work + rounds.draws - dropped) / rounds.draws)
    # After a bad start it may be enough to replace the half that is dropped.
    least = 1 if verdict.started_badly and verdict.shortfall < _SAFE_SHORTFALL else 2
    wanted = max(policy.margin * verdict.shortfall - policy.slack, least)
    most = policy.most_growth(rounds.number) if goes_on else _MOST_GROWTH
    factor = min(math.ceil(min(wanted, most)), affordable, _MOST_THINNING // progress.thin)
    if factor < (1 if verdict.started_badly else 2):
        return finished
    longer = replace(
        following, warmup=progress.iterations_for(dropped), thin=progress.thin * factor
    )
    return longer, slice(dropped + factor - 1, None, factor)


@dataclass(frozen=True)
class _Plan:
    """A fresh round's moves, and its work for each iteration that it samples."""

    need: Need
    moves: dict[str, float]
    work: float

    @classmethod
    def of(
        cls,
        mix: tuple[Mapping[str, float], Mapping[str, Tally]],
        need: Need,
        problem: Problem,
        verdict: Verdict,
    ) -> _Plan:
        rates, tallies = mix
        warming = sampling = dict(rates)
        if problem.is_tuned:
            warming, sampling = (
                tuned(rates, problem.moves, tallies, own)
                for own in (Need.STUCK if verdict.counts_differ else need, need)
            )
        work = _WARMUP_SHARE * iteration_work(warming, tallies) + iteration_work(sampling, tallies)
        if "mode_jump" in rates:
            sweeps = {name: rate for name, rate in rates.items() if name in SWEEPS}
            work += _SCOUTING_SHARE * iteration_work(sweeps, tallies)
        return cls(need, warming, work)


def _afresh(progress: Progress, problem: Problem, verdict: Verdict, left: float) -> Progress | None:
    """A round with a new warm-up, if the work that is `left` pays for one twice as long."""
    rounds = progress.rounds
    assert rounds is not None
    # A first round is too short to tell.
    is_proved = rounds.number > 2
    if is_proved and problem.reserve and (sweep := collapsed_sweep(progress.moves)):
        return _reinforced_round(progress, problem, verdict, sweep, left)
    need = Need.STUCK if verdict.counts_differ and is_proved else Need.SLOW
    plan = _Plan.of((progress.moves, progress.tallies), need, problem, verdict)
    affordable = left / (rounds.draws * plan.work)
    if affordable < 2 * progress.thin:
        return None
    wanted = progress.thin * min(max(PLAIN.margin * verdict.shortfall, 2), _MOST_GROWTH)
    wanted = min(wanted, max(problem.policy.trial_share * affordable, 1))
    # A round that would leave too little for another takes it all.
    is_last = affordable < 2 * wanted
    # Annealing frees a trapped chain, but also melts small clusters that were slow to form.
    anneal = not (is_last and need == Need.STUCK)
    return _begun(progress, problem, plan, affordable if is_last else wanted, anneal)


def _reinforced_round(
    progress: Progress, problem: Problem, verdict: Verdict, sweep: str, left: float
) -> Progress | None:
    """A trial of the moves in reserve if that is affordable, and else a last round with those that
    have earned it. Either has a focus on the slowest units, if they are few."""
    rounds = progress.rounds
    assert rounds is not None
    rates = {name: rate for name, rate in progress.moves.items() if name != FOCUS}
    rates |= {FOCUS: 1.0} if verdict.focus else {}
    tallies = progress.tallies | {FOCUS: progress.tallies[sweep]}
    following = replace(progress, focus=verdict.focus, chains=pooled(progress.chains))
    if rounds.need < Need.STUCK:
        mix = reinforced(rates, tallies, sweep, problem.reserve)
        plan = _Plan.of(mix, Need.STUCK, problem, verdict)
        share = problem.policy.trial_share
        thin = min(share * left / (rounds.draws * plan.work), _MOST_GROWTH * progress.thin)
        if thin >= 1:
            return _begun(following, problem, plan, thin, anneal=False)
    if left < progress.work / len(progress.chains) / 2:
        return None
    plan = _Plan.of(reinforced(rates, tallies, sweep, ()), Need.STUCK, problem, verdict)
    thin = left / (rounds.draws * plan.work)
    return _begun(following, problem, plan, thin, anneal=False) if thin >= 1 else None


def _begun(
    progress: Progress, problem: Problem, plan: _Plan, thin: float, anneal: bool
) -> Progress:
    rounds, whole = progress.rounds, min(int(thin), _MOST_THINNING)
    assert rounds is not None
    length = int(whole * rounds.draws * _WARMUP_SHARE)
    # The moves in reserve cost too much for more than their share, and their chains are warm.
    is_warm = plan.need == Need.STUCK and problem.reserve
    length = max(length, SHORTEST_WARMUP if is_warm else rounds.first_warmup)
    planned = replace(
        progress, moves=plan.moves, thin=whole, rounds=replace(rounds, need=int(plan.need))
    )
    return warming_up(planned, length, problem, anneal)
