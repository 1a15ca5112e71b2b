"""How a run that chooses its length spends its work, by what moves its model allows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

#: A chain's work over all rounds at an effort of 1.
BUDGET = 1.5e10
#: The similarity error at which a run stops after its first round.
FIRST_AIM = 0.04
#: How many times longer a round may be than the one before.
MOST_GROWTH = 4
#: A fresh round that just misses costs as much again, so it is planned longer than needed.
FRESH_MARGIN = 1.25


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
    growth: tuple[int, ...] = (MOST_GROWTH,)
    #: Below 2, a thinning need not be a multiple of the one before.
    least_growth: float = 2.0
    #: The share of its first draws that a run gives up when it becomes twice as long, or more.
    dropped: float = 1 / 8
    #: Of the work that is left, the most for each fresh round up to the trial of the reserve.
    trial_share: float = math.inf
    #: Whether chains go on from where they are, rather than anneal again, while they can get there.
    goes_on: bool = False

    def aim(self, number: int, work: float) -> float:
        return FIRST_AIM if number == 1 else max(aim for since, aim in self.aims if work >= since)

    def eased(self, shortfall: float, work: float, of_the_round: float) -> float:
        """The least growth that meets the aim which holds by then, after so much `work` in all."""
        later = (
            max(shortfall * (self.aim(2, work) / aim) ** 2, 1 + (since - work) / of_the_round)
            for since, aim in self.aims
            if since > work
        )
        return min([shortfall, *later])

    def step(self, thin: int) -> int:
        """What the next thinning is a multiple of."""
        return thin if self.least_growth >= 2 else 1

    def longer(self, thin: int, shortfall: float, number: int) -> int:
        """The thinning after round `number`, whatever it costs."""
        most = self.growth[min(number, len(self.growth)) - 1]
        factor = min(max(self.margin * shortfall - self.slack, self.least_growth), most)
        return math.ceil(factor * thin / self.step(thin)) * self.step(thin)


PLAIN = Policy(BUDGET, ((0.0, 0.035),), margin=1.25, slack=0.0)
#: With moves between modes, more work is likely to end in an answer. The aim is closer while that
#: is cheap and looser once going on would double a long wait, which is margin enough.
WITH_RESERVE = Policy(
    2.6 * BUDGET, ((0.0, 0.03), (5e9, 0.035), (1e10, 0.04)), 1.0, 0.5, trial_share=0.22
)
#: Quick sweeps over lineages leave most traps by themselves, and annealing would set new ones.
#: Their first rounds can miss a light mode and so understate the error. Their last are long, which
#: is too much for an error that is within its limit.
QUICK_PANEL = replace(
    WITH_RESERVE,
    budget=2.9 * BUDGET,
    aims=((0.0, 0.02), (4e9, 0.03), *WITH_RESERVE.aims[1:], (2e10, 0.045)),
    slack=0.0,
    growth=(MOST_GROWTH, 3, 2),
    least_growth=1.4,
    dropped=1 / 20,
    goes_on=True,
)
