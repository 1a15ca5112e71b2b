"""Several responses, each with its own partition."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from partita._base.checks import listing
from partita._base.names import name_index
from partita._components.base import resolve
from partita._data import Domain, Table
from partita._likelihoods.base import Likelihood, Part
from partita._likelihoods.plugin import as_likelihood

TO_JOIN = (
    "A dict of likelihoods means Views, which gives each column its own partition; "
    "for one partition on all columns, use Joint({...})."
)


@dataclass(frozen=True, repr=False)
class Views(Likelihood):
    """Each column of y gets its own partition; the columns take the place of times, in order.

    `likelihoods` is one likelihood for every column, or a dict that gives each its own. Either
    way, hyperparameters that are left out are set for each column separately.
    """

    likelihoods: Any
    _conjugate = False

    def __post_init__(self) -> None:
        def one(value: Any) -> Any:
            if isinstance(value := resolve(value, ("likelihood",), "likelihoods"), Views):
                raise TypeError("likelihoods cannot hold Views themselves")
            return value

        given = self.likelihoods
        object.__setattr__(
            self,
            "likelihoods",
            {column: one(value) for column, value in given.items()}
            if is_by_column(given)
            else one(given),
        )

    def _members(self) -> list[Likelihood]:
        given = self.likelihoods
        own = map(as_likelihood, given.values() if isinstance(given, dict) else [given])
        return [member for likelihood in own for member in likelihood._members()]

    def _check_members(self) -> None:
        if any(member._shared() is not None for member in self._members()):
            raise ValueError("shared rows cannot be combined with Views")

    def _columns(self) -> list[tuple[str, Any]]:
        return [column for member in self._members() for column in member._columns()]

    def _bind_table(self, table: Table) -> tuple[list[Part], Domain]:
        if table.times is not None:
            raise ValueError(
                f"Views take the place of times, so time cannot be given too. {TO_JOIN}"
            )
        parts = [
            Part(
                as_likelihood(own)._bind([table.layers[0].select([view])]),
                range(place, place + 1),
                f"_{view}",
            )
            for place, (view, own) in enumerate(self._by_column(table.roles.y).items())
        ]
        return parts, Domain(table.units, name_index(table.roles.y, "y").rename("view"), table)

    def _by_column(self, columns: Sequence[Hashable]) -> dict[Hashable, Any]:
        if not isinstance(self.likelihoods, dict):
            return dict.fromkeys(columns, self.likelihoods)
        if set(columns) != set(self.likelihoods):
            raise ValueError(
                f"Views has likelihoods for {listing(self.likelihoods)}, "
                f"but y is {listing(columns)}. {TO_JOIN}"
            )
        return {column: self.likelihoods[column] for column in columns}


def is_by_column(value: object) -> bool:
    """Whether it is a dict of likelihoods, rather than the spec of one."""
    return isinstance(value, Mapping) and bool(value) and not isinstance(value.get("name"), str)
