"""How far a run has come, and what it does next. All of it is saved with a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from partita._base.typing import NativeLabels

#: The tally of what an iteration does beside its moves.
UPDATES = "parameters"


@dataclass(frozen=True)
class ChainState:
    key: int
    #: By time and unit.
    labels: NativeLabels
    #: All else that the chain needs to go on; None before it has started.
    saved: dict[str, Any] | None = None


class Tally(NamedTuple):
    """What a move has done in all chains. Work is counted, not timed."""

    applied: int = 0
    proposed: int = 0
    accepted: int = 0
    work: int = 0


@dataclass(frozen=True)
class Rounds:
    """The state of a run that chooses its own length."""

    #: What was asked for: the draws to keep, the first warm-up, and the scale of the budget.
    draws: int
    first_warmup: int
    effort: float
    number: int = 1
    is_finished: bool = False
    #: The `Need` for which the moves are tuned.
    need: int = 0
    #: How far apart the chains were after the last round, in words.
    status: str = ""


@dataclass(frozen=True)
class Progress:
    """All chains have done the same number of iterations. The ends of the warm-up's stages count
    from the start of the first round."""

    seed: int
    warmup: int
    thin: int
    moves: dict[str, float]
    chains: tuple[ChainState, ...]
    iterations: int = 0
    seconds: float = 0.0
    #: The iterations between which the likelihood's power rises to 1, and the power at first.
    annealing: tuple[int, int, float] | None = None
    #: The iteration up to which the chains then search for modes.
    scouting: int | None = None
    #: The iteration after which the rates are tuned and frozen.
    tuning: int | None = None
    #: The places of the units that the move "focus" sweeps.
    focus: list[int] = field(default_factory=list)
    #: By move, in the present stage.
    tallies: dict[str, Tally] = field(default_factory=dict)
    work: int = 0
    rounds: Rounds | None = None

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Progress:
        """From `to_plain`, with the chains added. What it lacks keeps its default."""
        rounds = plain.get("rounds")
        nested: dict[str, Any] = {
            "tallies": {name: Tally(*row) for name, row in plain.get("tallies", {}).items()},
            "rounds": None if rounds is None else Rounds(**rounds),
        }
        return cls(**{**plain, **nested})

    def to_plain(self) -> dict[str, Any]:
        """All but the chains, in built-in types."""
        return {name: value for name, value in vars(self).items() if name != "chains"} | {
            "tallies": {name: list(tally) for name, tally in self.tallies.items()},
            "rounds": None if self.rounds is None else vars(self.rounds),
        }

    @property
    def is_annealing(self) -> bool:
        return self.annealing is not None and self.iterations < self.annealing[1]

    @property
    def is_scouting(self) -> bool:
        return not self.is_annealing and self.iterations < (self.scouting or 0)

    @property
    def is_choosing_length(self) -> bool:
        return self.rounds is not None and not self.rounds.is_finished

    def draws_after(self, iterations: int) -> int:
        return max(iterations - self.warmup, 0) // self.thin

    def iterations_for(self, draws: int) -> int:
        return self.warmup + self.thin * draws

    def stage_end(self) -> int | None:
        """Where the present stage of the warm-up ends; None once that is over."""
        ends = (self.annealing and self.annealing[1], self.scouting, self.tuning, self.warmup)
        return min((end for end in ends if end and end > self.iterations), default=None)

    def counting(self, tallies: Mapping[str, Tally]) -> Progress:
        """With `tallies` added to its own."""
        sums = self.tallies | {
            name: Tally(*map(sum, zip(tally, self.tallies.get(name, Tally()), strict=True)))
            for name, tally in tallies.items()
        }
        return replace(self, tallies=sums, work=self.work + sum(t.work for t in tallies.values()))
