"""How far a run has come, and what it does next. All of it is saved with a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from partita._base.typing import NativeLabels

#: The tallies of what an iteration does beside its moves.
UPDATES, STARTERS = "parameters", "starters"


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


class Stage(NamedTuple):
    """A part of a warm-up, between two counts of iterations."""

    name: str
    start: int
    end: int


@dataclass(frozen=True)
class Rounds:
    """The state of a run that chooses its own length."""

    #: What was asked for: the draws to keep, the first warm-up, and the scale of the budget.
    draws: int
    first_warmup: int
    effort: float
    number: int = 1
    is_finished: bool = False
    #: How far apart the chains were after the last round, in words.
    status: str = ""
    #: The places of the units on which a probe differed from the draws, if that was left unsettled.
    missed: tuple[int, ...] = ()


@dataclass(frozen=True)
class Progress:
    """All chains have done the same number of iterations. All such numbers count from the
    start of the first round."""

    seed: int
    warmup: int
    thin: int
    moves: dict[str, float]
    chains: tuple[ChainState, ...]
    iterations: int = 0
    seconds: float = 0.0
    #: Those of the last warm-up.
    stages: tuple[Stage, ...] = ()
    #: By move, in the present stage.
    tallies: dict[str, Tally] = field(default_factory=dict)
    work: int = 0
    rounds: Rounds | None = None

    @property
    def stage(self) -> Stage | None:
        """The present stage of the warm-up; None once that is over."""
        stages = (*self.stages, Stage("settle", self.iterations, self.warmup))
        return next((stage for stage in stages if stage.end > self.iterations), None)

    @property
    def is_choosing_length(self) -> bool:
        return self.rounds is not None and not self.rounds.is_finished

    def draws_after(self, iterations: int) -> int:
        return max(iterations - self.warmup, 0) // self.thin

    def iterations_for(self, draws: int) -> int:
        return self.warmup + self.thin * draws

    def finished(self, missed: tuple[int, ...]) -> Progress:
        assert self.rounds is not None
        return replace(self, rounds=replace(self.rounds, is_finished=True, missed=missed))

    def counting(self, tallies: Mapping[str, Tally]) -> Progress:
        """With `tallies` added to its own."""
        sums = self.tallies | {
            name: Tally(*map(sum, zip(tally, self.tallies.get(name, Tally()), strict=True)))
            for name, tally in tallies.items()
        }
        return replace(self, tallies=sums, work=self.work + sum(t.work for t in tallies.values()))
