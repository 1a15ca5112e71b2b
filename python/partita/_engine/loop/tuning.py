"""Setting the rates of moves from what they cost and how often they are accepted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from partita._engine.loop.progress import UPDATES, Tally
from partita._engine.loop.settings import SETTINGS
from partita._engine.moves import Planned


def tuned(
    rates: Mapping[str, float], plan: Sequence[Planned], tallies: Mapping[str, Tally], share: float
) -> dict[str, float]:
    """Each move with an allowance gets `share` of it, and less if it is seldom accepted.

    None is applied more often than gives one acceptance an iteration, since more would only repeat
    what the sweep has not yet followed up.
    """
    adjustable = [own for own in plan if own.allowance and own.name in rates]
    fixed = {name: rate for name, rate in rates.items() if all(name != m.name for m in adjustable)}
    base, chosen = iteration_work(fixed, tallies), dict(rates)
    for move in adjustable:
        applied, proposed, accepted, work = tallies.get(move.name, Tally())
        if not work:
            continue
        # One acceptance is assumed, so that a short trial condemns nothing.
        success = (accepted + 1) / (move.good_acceptance * proposed + 1)
        rate = share * move.allowance * min(max(success, SETTINGS.lean_share), 1) * base
        rate = min(rate * applied / work, max(applied / (accepted + 1), 1.0), 200.0)
        chosen[move.name] = float(f"{max(rate, 0 if move.is_between_modes else move.rate):.2g}")
    return chosen


def iteration_work(rates: Mapping[str, float], tallies: Mapping[str, Tally]) -> float:
    """What an iteration of one chain would take at `rates`."""
    costs = {name: tally.work / max(tally.applied, 1) for name, tally in tallies.items()}
    return sum(rate * costs.get(name, 0.0) for name, rate in {**rates, UPDATES: 1.0}.items())
