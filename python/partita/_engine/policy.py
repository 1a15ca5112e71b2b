"""How a run that chooses its length spends its work, by what moves its model allows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

#: A chain's work over all rounds at an effort of 1.
BUDGET = 1.5e10
#: The similarity error at which a run stops after its first round.
FIRST_AIM = 0.04


@dataclass(frozen=True)
class Policy:
    budget: float
    #: The aims of later rounds, which have shown slow mixing and so can more easily pass by luck.
    #: Each holds from so much of a chain's work.
    aims: tuple[tuple[float, float], ...]
    #: A round that is `shortfall` times too short grows by `margin` × that − `slack`.
    margin: float
    slack: float
    #: The most growth after each round; the last holds for all later ones.
    growth: tuple[int, ...] = (4,)
    #: Of the work that is left, the most for each fresh round up to the trial of the reserve.
    trial_share: float = math.inf
    #: Whether chains go on from where they are, rather than anneal again, while they can get there.
    goes_on: bool = False

    def aim(self, number: int, work: float) -> float:
        return FIRST_AIM if number == 1 else max(aim for since, aim in self.aims if work >= since)

    def most_growth(self, number: int) -> int:
        return self.growth[min(number, len(self.growth)) - 1]


#: A round that just misses costs as much again, so it is planned longer than needed.
PLAIN = Policy(BUDGET, ((0.0, 0.035),), margin=1.25, slack=0.0)
#: With moves between modes, more work is likely to end in an answer. The aim is closer while that
#: is cheap and looser once going on would double a long wait, which is margin enough.
WITH_RESERVE = Policy(
    2.6 * BUDGET, ((0.0, 0.03), (5e9, 0.035), (1e10, 0.04)), 1.0, 0.5, trial_share=0.22
)
#: Quick sweeps over lineages leave most traps by themselves, and annealing would set new ones.
#: Their last doubling takes a minute, which is too much for an error that is within its limit.
QUICK_PANEL = replace(
    WITH_RESERVE,
    budget=2.9 * BUDGET,
    aims=(*WITH_RESERVE.aims, (2e10, 0.045)),
    growth=(4, 3, 2),
    goes_on=True,
)
