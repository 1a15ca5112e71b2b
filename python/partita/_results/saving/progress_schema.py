"""The state of a run as a saved file holds it, but for the chains. See docs/saving.md."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from partita._engine.loop.progress import ChainState, Progress, Rounds, Stage, Tally

_PROGRESS = ("seed", "warmup", "thin", "moves", "iterations", "seconds", "work")
_ROUNDS = ("draws", "first_warmup", "effort", "number", "is_finished", "status", "missed")


def to_plain(progress: Progress) -> dict[str, Any]:
    rounds = progress.rounds
    return {name: getattr(progress, name) for name in _PROGRESS} | {
        "stages": [list(stage) for stage in progress.stages],
        "tallies": {name: list(tally) for name, tally in progress.tallies.items()},
        "rounds": None if rounds is None else {name: getattr(rounds, name) for name in _ROUNDS},
    }


def from_plain(plain: Mapping[str, Any], chains: tuple[ChainState, ...], version: int) -> Progress:
    if version < 3:
        plain = _migrated(plain)
    rounds = plain["rounds"]
    return Progress(
        **{name: plain[name] for name in _PROGRESS},
        chains=chains,
        stages=tuple(Stage(*row) for row in plain["stages"]),
        tallies={name: Tally(*row) for name, row in plain["tallies"].items()},
        rounds=None if rounds is None else Rounds(**{name: rounds[name] for name in _ROUNDS}),
    )


def _migrated(plain: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 has no rounds and no stages. Format 2 has a field for the end of each stage."""
    stages, start = [], 0
    if annealing := plain.get("annealing"):
        stages.append(("start", annealing[0], start := annealing[1]))
    if end := plain.get("scouting"):
        is_one_step = bool(annealing) and end == start + 1
        stages.append(("overcluster" if is_one_step else "search", start, start := end))
    if end := plain.get("tuning"):
        stages.append(("tune", start, end))
    rounds = plain.get("rounds")
    return {"work": 0, "tallies": {}, **plain, "stages": stages} | {
        "rounds": None if rounds is None else {"missed": (), **rounds}
    }
