"""Laying out the stages of a warm-up."""

from __future__ import annotations

from dataclasses import replace

from partita._engine.problem import Problem
from partita._engine.progress import Progress, Rounds
from partita._engine.tuning import Need, tuned

_FIRST_POWER = 0.4
#: For a large problem: its first warm-up unless one is given, and the part spent on settling.
_LARGE_WARMUP, _LONGEST_SETTLING = 300, 80
#: Shorter warm-ups are neither annealed nor tuned.
SHORTEST_WARMUP = 100
#: Crowding takes the work of about 300 iterations.
_SHORTEST_TO_CROWD = 500
#: Shares of a warm-up: the annealing in a first round and in later ones, then of what is left
#: the search for modes and the trial of the moves. The rest runs at the draws' rates.
_ANNEALED, _SCOUTED, _TRIED = (0.3, 0.7), 0.5, 0.7


def shortened(rounds: Rounds, problem: Problem) -> Rounds:
    """With the first warm-up that a run chooses for itself. Later rounds lengthen it at need."""
    return replace(rounds, first_warmup=_LARGE_WARMUP) if problem.is_large else rounds


def warming_up(progress: Progress, length: int, problem: Problem, anneal: bool) -> Progress:
    """With a warm-up of `length` iterations ahead."""
    start, is_later = progress.iterations, progress.iterations > 0
    progress = replace(
        progress, warmup=start + length, annealing=None, scouting=None, tuning=None, tallies={}
    )
    if length < SHORTEST_WARMUP:
        return progress
    # A power would need the collapsed sweep, so a large problem settles instead, and only once.
    anneal = anneal and not (problem.is_large and is_later)
    cooled = start + int(length * _ANNEALED[is_later]) * anneal
    if problem.is_large:
        cooled = min(cooled, start + _LONGEST_SETTLING)
    scouted = cooled + int((start + length - cooled) * _SCOUTED) * ("mode_jump" in progress.moves)
    if anneal and problem.is_crowded and length >= _SHORTEST_TO_CROWD:
        scouted = max(scouted, cooled + 1)
    return replace(
        progress,
        annealing=(start, cooled, 1.0 if problem.is_large else _FIRST_POWER) if anneal else None,
        scouting=scouted if scouted > cooled else None,
        tuning=scouted + int((start + length - scouted) * _TRIED) if problem.is_tuned else None,
    )


def after_stage(progress: Progress, problem: Problem) -> Progress:
    """At the end of a stage of the warm-up."""
    moves = progress.moves
    if progress.iterations == progress.tuning:
        need = Need.UNKNOWN if progress.rounds is None else Need(progress.rounds.need)
        moves = tuned(moves, problem.moves, progress.tallies, need)
    return replace(progress, moves=moves, tallies={})
