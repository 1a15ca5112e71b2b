"""The stages of a warm-up."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from partita._engine.loop.progress import ChainState, Progress, Stage
from partita._engine.loop.settings import SETTINGS
from partita._engine.loop.tuning import tuned
from partita._engine.problem import Problem

_LANDMARKS = "landmarks"
#: The stages that undo the state that a chain comes with.
STARTING_STAGES = ("subsample", "start", "overcluster")


def warming_up(
    progress: Progress, length: int, problem: Problem, skipped: Collection[str] = ()
) -> Progress:
    """With a warm-up of `length` iterations ahead, in the stages that its model and moves have."""
    skipped = {*skipped, *["split"] * ("subsample" not in skipped)}
    stages, start, rates = [], progress.iterations, list(progress.moves.items())
    for name, share in SETTINGS.stages if length >= SETTINGS.shortest_warmup else ():
        if name not in skipped and (name == "tune" or problem.catalogue.has_stage(name, rates)):
            stages.append(Stage(name, start, start := start + max(int(share * length), 1)))
    return replace(progress, warmup=progress.iterations + length, stages=tuple(stages), tallies={})


def after_stage(progress: Progress, stage: Stage, problem: Problem) -> Progress:
    if stage.name == "tune":
        is_first = progress.rounds is None or progress.rounds.number == 1
        share = SETTINGS.lean_share if is_first else 1.0
        moves = tuned(progress.moves, problem.plan, progress.tallies, share)
        progress = replace(progress, moves=moves)
    if stage.name == "search":
        progress = replace(progress, chains=with_landmarks(progress.chains, progress.chains))
    return replace(progress, tallies={})


def with_landmarks(
    chains: tuple[ChainState, ...], finders: tuple[ChainState, ...]
) -> tuple[ChainState, ...]:
    """Each of `chains` with the landmarks of all `finders`. They only guide exact jumps, so a chain
    still has to earn its agreement with the others."""
    found = [own.saved[_LANDMARKS] for own in finders if own.saved and _LANDMARKS in own.saved]
    if not found:
        return chains
    shared = {_LANDMARKS: np.concatenate(found)}
    return tuple(replace(own, saved=(own.saved or {}) | shared) for own in chains)
