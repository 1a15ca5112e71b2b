"""Setting the rates of the moves that regroup whole clusters, from what they cost and achieve."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from enum import IntEnum

from partita._engine.moves import sweeps_at_once
from partita._engine.progress import UPDATES, Tally


class Need(IntEnum):
    """How hard the chains have proved to mix."""

    UNKNOWN = 0
    SLOW = 1
    STUCK = 2


#: By need, the work that a move may take for each unit spent on sweeps and updates. Whole lineages
#: and tempered transitions free chains that are stuck, but do less for those that are only slow.
_ALLOWANCES = {
    "split_merge": (0.05, 0.3, 0.3),
    "neighbor_split_merge": (0.08, 0.7, 1.0),
    "refined_split_merge": (0.15, 0.7, 1.5),
    "lineage_split_merge": (0.08, 0.15, 1.2),
    "tempered_transition": (0.04, 0.15, 0.6),
    "retie": (0.08, 0.2, 0.25),
    "melt": (0.0, 0.0, 6.0),
    "mode_jump": (0.0, 0.0, 1.0),
}
#: After so many proposals with none accepted, a move keeps only a share of its allowance.
_FAIR_TRIAL, _SHARE_IF_FUTILE = 300, 0.25
#: One in thousands of these is accepted where they are the only way between two modes.
_WORTH_THE_WAIT = ("lineage_split_merge",)
#: Below this acceptance a retie's allowance shrinks in proportion, down to a share of it.
_GOOD_RETIES, _LEAST_RETIES = 0.025, 0.35
#: For a move between modes: its work in plain sweeps until that is measured, and the acceptance
#: below which its allowance shrinks in proportion. At a share of that it has failed.
_BETWEEN_MODES, _FAILURE = {"melt": (600, 0.15), "mode_jump": (4, 0.004)}, 0.12
#: What a move keeps of its allowance beside one that does its job for less.
_OUTDONE_BY = {
    "melt": {"mode_jump": 0.15},
    "lineage_split_merge": {"melt": 0.1, "mode_jump": 0.1},
    "split_merge": {"quick": 0.2, "mode_jump": 0.1},
    "neighbor_split_merge": {"quick": 0.3, "mode_jump": 0.1},
}
_HIGHEST_RATE = 200.0
#: A difference of fewer units than this in a sweep may be chance.
_FEW_MOVED = 5


def _better_sweep(defaults: Mapping[str, float], tallies: Mapping[str, Tally]) -> dict[str, float]:
    """Where a mix has both, the blocked or the collapsed sweep leads: whichever promises more
    effective draws for its work. With few units to a parameter, drawn parameters hold their units
    fast, and effective draws fall about as the cube of the units that a sweep moves."""
    pair = ("blocked", "gibbs")
    if not all(name in defaults and tallies.get(name, Tally()).applied >= 4 for name in pair):
        return {}
    # Where next to nothing moves, the cheaper one wins.
    blocked, collapsed = (
        (_FEW_MOVED + own.accepted / own.applied) ** 3 * own.applied / own.work
        for own in map(tallies.__getitem__, pair)
    )
    rates = [defaults[name] for name in pair]
    return dict(zip(pair, rates if blocked >= collapsed else rates[::-1], strict=True))


def reinforced(
    rates: Mapping[str, float], tallies: Mapping[str, Tally], sweep: str, untried: Iterable[str]
) -> tuple[dict[str, float], dict[str, Tally]]:
    """With the `untried` moves between modes, and guesses at their tallies. Those that have failed
    are dropped, and so are jumps, whose search is costly, where melts have done much better."""
    work = tallies[sweep].work // tallies[sweep].applied // sweeps_at_once(rates)
    chosen, known = dict.fromkeys(untried, 0.0) | dict(rates), dict(tallies)
    successes = {}
    for name in [name for name in _BETWEEN_MODES if name in chosen]:
        if not known.get(name, Tally()).applied:
            known[name] = Tally(applied=1, work=_BETWEEN_MODES[name][0] * work)
        successes[name] = _success(name, known[name])
    for name, success in successes.items():
        if success < _FAILURE or (name == "mode_jump" and success < 0.4 * successes.get("melt", 0)):
            del chosen[name]
    return chosen, {name: known[name] for name in (*chosen, UPDATES)}


def _success(name: str, tally: Tally) -> float:
    """Up to 1. One acceptance is assumed, so that a short trial condemns nothing."""
    return min((tally.accepted + 1) / (_BETWEEN_MODES[name][1] * tally.proposed + 1), 1.0)


def _share(name: str, tally: Tally, rates: Mapping[str, float]) -> float:
    """Of its allowance, what a move has earned."""
    rivals = [share for rival, share in _OUTDONE_BY.get(name, {}).items() if rival in rates]
    share = min(rivals, default=1.0)
    if name in _BETWEEN_MODES:
        return share * max(_success(name, tally), _FAILURE)
    if name == "retie":
        success = tally.accepted / (_GOOD_RETIES * max(tally.proposed, 1))
        return share * min(max(success, _LEAST_RETIES), 1.0)
    is_futile = not tally.accepted and tally.proposed >= _FAIR_TRIAL and name not in _WORTH_THE_WAIT
    return share * (_SHARE_IF_FUTILE if is_futile else 1.0)


def tuned(
    rates: Mapping[str, float],
    defaults: Mapping[str, float],
    tallies: Mapping[str, Tally],
    need: Need,
) -> dict[str, float]:
    """Each such move gets its allowance of work, or as much of it as gives one acceptance an
    iteration: more would only repeat what the sweep has not yet followed up. None falls below its
    default, since a move that is seldom accepted may be the only way between two modes."""
    iterations = tallies[UPDATES].applied
    sweeps = _better_sweep(defaults, tallies)
    # Stayers veto nearly every split or merge at a single time, so lineages get that work.
    adjustable = rates.keys() & _ALLOWANCES.keys()
    adjustable -= {"split_merge"} if "lineage_split_merge" in rates else set()
    fixed = sum(tally.work for name, tally in tallies.items() if name not in adjustable)
    for name, rate in sweeps.items():
        own = tallies[name]
        fixed += round(rate * iterations * own.work / own.applied) - own.work
    chosen = {**rates, **sweeps}
    for name in adjustable:
        applied, _, accepted, work = tallies[name]
        if name in _BETWEEN_MODES and not work:
            continue
        if name not in _BETWEEN_MODES and (applied < 4 or not work):
            chosen[name] = defaults.get(name, 0.0) * 4**need
            continue
        rate = _ALLOWANCES[name][need] * (fixed / iterations) / (work / applied)
        rate *= _share(name, tallies[name], rates)
        if accepted:
            rate = min(rate, applied / accepted)
        chosen[name] = float(f"{min(max(rate, defaults.get(name, 0.0)), _HIGHEST_RATE):.2g}")
    return chosen


def iteration_work(rates: Mapping[str, float], tallies: Mapping[str, Tally]) -> float:
    """What an iteration of one chain would take at `rates`."""
    return sum(
        rate * tallies[name].work / max(tallies[name].applied, 1)
        for name, rate in {**rates, UPDATES: 1.0}.items()
    )
