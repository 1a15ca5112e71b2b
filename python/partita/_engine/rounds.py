"""Lengthening a run in rounds until it is precise enough."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from partita._base.checks import integer, number
from partita._engine.landmarks import pooled
from partita._engine.moves import FOCUS, SWEEPS, collapsed_sweep
from partita._engine.policy import FRESH_MARGIN, MOST_GROWTH, Policy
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
#: Chains that need jumps understate the work ahead of them, and a late trial cannot be paid for.
_UNDERSTATEMENT = 2
#: A shortfall below this will hardly be above 1 in the next draws.
_SAFE_SHORTFALL = 0.8
#: With less work left than this needs, a run ends.
_LEAST_LAST_GROWTH = 1.15
_MOST_THINNING = 2**22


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


def after_round(
    progress: Progress, problem: Problem, verdict: Verdict
) -> tuple[Progress, Sequence[int]]:
    """What follows a round, and which of its draws are kept.

    After a first round, or when stuck, the chains warm up afresh; half of their draws stand in
    until there are new ones. Chains that are only imprecise go on at a larger thinning, and keep
    the draws that fall on the new grid; under some policies, so do all that can get there.
    The plan depends on counted work, not on time.
    """
    rounds = progress.rounds
    assert rounds is not None
    finished = replace(progress, rounds=replace(rounds, is_finished=True)), range(rounds.draws)
    if verdict.shortfall <= 1 and not verdict.started_badly:
        return finished
    policy, spent = problem.policy, progress.work / len(progress.chains)
    left = rounds.effort * policy.budget - spent
    following = replace(
        progress, rounds=replace(rounds, number=rounds.number + 1, status=verdict.status)
    )
    work = iteration_work(progress.moves, progress.tallies) * progress.thin * rounds.draws
    if _is_going_on(rounds, policy) and rounds.number > 1:
        verdict = replace(verdict, shortfall=policy.eased(verdict.shortfall, spent, work))
    if _needs_a_restart(rounds, problem, verdict, left / work):
        if fresh := _afresh(following, problem, verdict, left):
            return fresh, range((rounds.draws + 1) // 2, rounds.draws)
    elif rounds.number == 1 and (retuned := _retuned(following, problem, verdict, left)):
        return retuned, range((rounds.draws + 1) // 2, rounds.draws)
    return _lengthened(following, policy, verdict, left / work) or finished


def _is_going_on(rounds: Rounds, policy: Policy) -> bool:
    return policy.goes_on and rounds.need < Need.STUCK


def _needs_a_restart(
    rounds: Rounds, problem: Problem, verdict: Verdict, rounds_left: float
) -> bool:
    """`rounds_left` is how many like the last the budget would pay for."""
    if problem.policy.goes_on and not verdict.is_stuck and rounds_left < _WORTH_A_RESTART:
        return False
    # Chains that cannot get there as they are had better change their ways.
    is_far = bool(problem.reserve) and verdict.shortfall > rounds_left
    if _is_going_on(rounds, problem.policy):
        is_doubtful = _UNDERSTATEMENT * (verdict.shortfall - 1) > rounds_left
        return rounds.number > 2 and (is_far or (is_doubtful and "mode_jump" in problem.reserve))
    return rounds.number == 1 or verdict.is_stuck or is_far


def _retuned(
    progress: Progress, problem: Problem, verdict: Verdict, left: float
) -> Progress | None:
    """A second round at the rates for slow chains, for which the first has been the warm-up."""
    rounds = progress.rounds
    assert rounds is not None
    moves = tuned(progress.moves, problem.moves, progress.tallies, Need.SLOW)
    affordable = int(left / (rounds.draws * iteration_work(moves, progress.tallies)))
    wanted = problem.policy.longer(progress.thin, verdict.shortfall, 1)
    if affordable < 2:
        return None
    slow = replace(rounds, need=int(Need.SLOW))
    planned = replace(progress, moves=moves, thin=min(wanted, affordable), rounds=slow)
    return warming_up(planned, 0, problem, anneal=False)


def _lengthened(
    progress: Progress, policy: Policy, verdict: Verdict, rounds_left: float
) -> tuple[Progress, Sequence[int]] | None:
    """The same chains at a larger thinning, and the last draw up to each place of its grid."""
    rounds, thin = progress.rounds, progress.thin
    assert rounds is not None
    is_going_on = _is_going_on(rounds, policy)
    wanted = policy.longer(thin, verdict.shortfall, rounds.number - 1 if is_going_on else 1)
    if verdict.started_badly and verdict.shortfall < _SAFE_SHORTFALL:
        # It is enough to replace the half that is dropped.
        wanted = thin
    if verdict.started_badly or (is_going_on and verdict.is_stuck):
        dropped = rounds.draws // 2
    else:
        dropped = int(rounds.draws * policy.dropped * min(wanted / thin - 1, 1))
    affordable = min(thin * (rounds_left + 1 - dropped / rounds.draws), _MOST_THINNING)
    step = policy.step(thin)
    new = min(wanted, int(affordable / step) * step)
    if new < thin * (1 if verdict.started_badly else _LEAST_LAST_GROWTH):
        return None
    places = range(new, (rounds.draws - dropped) * thin + 1, new)
    longer = replace(progress, warmup=progress.iterations_for(dropped), thin=new)
    return longer, [dropped + place // thin - 1 for place in places]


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
    wanted = progress.thin * min(max(FRESH_MARGIN * verdict.shortfall, 2), MOST_GROWTH)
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
        thin = min(share * left / (rounds.draws * plan.work), MOST_GROWTH * progress.thin)
        if thin >= 1:
            return _begun(following, problem, plan, thin, anneal=False)
    if left < progress.work / len(progress.chains) / 2:
        return None
    plan = _Plan.of(reinforced(rates, tallies, sweep, ()), Need.STUCK, problem, verdict)
    # Where melts go on and there are no modes to search for, a restart would only lose draws.
    if problem.policy.goes_on and "melt" in plan.moves and "mode_jump" not in progress.moves:
        return None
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
