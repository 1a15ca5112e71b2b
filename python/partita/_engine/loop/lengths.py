"""Reading the arguments that say how long a fit runs."""

from __future__ import annotations

from partita._base.checks import integer, number
from partita._engine.loop.progress import Rounds

MOST_THINNING = 2**22


def checked_effort(effort: object) -> float:
    return number("effort", effort, above=0, at_most=1e6)


def read_lengths(
    draws: object, warmup: object, thin: object, effort: object
) -> tuple[int, int, int, Rounds | None]:
    """The draws, warm-up and thinning of the first round, and the rounds if there may be more."""
    if isinstance(thin, str) and thin != "auto":
        raise ValueError(f"thin must be a whole number or 'auto', not {thin!r}")
    is_automatic = isinstance(thin, str) or all(given is None for given in (draws, warmup, thin))
    draws = integer("draws", 1000 if draws is None else draws, at_least=1, at_most=2**40)
    warmup = integer("warmup", 1000 if warmup is None else warmup, at_most=2**40)
    if is_automatic:
        return (
            draws,
            warmup,
            1,
            Rounds(draws, warmup, checked_effort(1 if effort is None else effort)),
        )
    if effort is not None:
        raise ValueError(
            "effort limits a run that chooses its own length; "
            "leave out draws, warmup and thin, or pass thin='auto'"
        )
    return (
        draws,
        warmup,
        integer("thin", 1 if thin is None else thin, at_least=1, at_most=MOST_THINNING),
        None,
    )
