"""A model's moves, as Rust's catalogue gives them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from partita import _core
from partita._base.checks import choice, number

ChosenMoves = list[tuple[str, float | None]]


class Planned(NamedTuple):
    """A move with its first rate, in applications an iteration."""

    name: str
    rate: float
    #: The work that the tuning may give it, for each unit spent on moves that have no allowance.
    allowance: float
    #: Below this acceptance it gets less than that.
    good_acceptance: float
    is_between_modes: bool


def read_moves(moves: Any) -> ChosenMoves | None:
    """The user's moves, each with its rate if one was given."""
    if moves is None:
        return None
    if not isinstance(moves, Iterable):
        raise TypeError(
            f"moves must be a name, a list of names or a dict from names to rates, not {moves!r}"
        )
    pairs = (
        moves.items()
        if isinstance(moves, Mapping)
        else [(name, None) for name in ([moves] if isinstance(moves, str) else moves)]
    )
    rates = {
        choice("moves", name, _core.Catalogue.names()): None
        if rate is None
        else number(f"the rate of {name}", rate, at_least=0, at_most=1e6)
        for name, rate in pairs
    }
    return [(name, rate) for name, rate in rates.items() if rate != 0]
