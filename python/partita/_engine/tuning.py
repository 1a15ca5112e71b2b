"""Setting the rates of the moves that regroup whole clusters, from what they cost and achieve."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum

from partita._engine.progress import UPDATES, Tally


class Need(IntEnum):
    """How hard the chains have proved to mix."""

    UNKNOWN = 0
    SLOW = 1
    STUCK = 2


#: By need, the work that a move may take for each unit spent on sweeps and updates. Whole lineages
#: and tempered transitions free chains that are stuck, but do little for those that are only slow.
_ALLOWANCES = {
    "split_merge": (0.05, 0.3, 0.3),
    "neighbor_split_merge": (0.08, 0.7, 1.0),
    "refined_split_merge": (0.15, 0.7, 1.5),
    "lineage_split_merge": (0.08, 0.05, 1.2),
    "tempered_transition": (0.04, 0.15, 0.6),
}
#: After so many proposals with none accepted, a move keeps only a share of its allowance.
_FAIR_TRIAL, _SHARE_IF_FUTILE = 300, 0.25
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
        applied, proposed, accepted, work = tallies[name]
        if applied < 4 or not work:
            chosen[name] = defaults.get(name, 0.0) * 4**need
            continue
        rate = _ALLOWANCES[name][need] * (fixed / iterations) / (work / applied)
        if accepted:
            rate = min(rate, applied / accepted)
        elif proposed >= _FAIR_TRIAL:
            rate *= _SHARE_IF_FUTILE
        chosen[name] = float(f"{min(max(rate, defaults.get(name, 0.0)), _HIGHEST_RATE):.2g}")
    return chosen


def iteration_work(rates: Mapping[str, float], tallies: Mapping[str, Tally]) -> float:
    """What an iteration of one chain would take at `rates`."""
    return sum(
        rate * tallies[name].work / max(tallies[name].applied, 1)
        for name, rate in {**rates, UPDATES: 1.0}.items()
    )
