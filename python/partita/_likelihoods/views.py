"""Several responses, each with its own partition."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from partita._base.checks import listing
from partita._components.base import resolve
from partita._likelihoods.base import Likelihood


@dataclass(frozen=True, repr=False)
class Views(Likelihood):
    """Each column of y gets its own partition; the columns take the place of times, in order.

    `likelihoods` is one likelihood for every column, or a dict that gives each its own. Either
    way, hyperparameters that are left out are set for each column separately.
    """

    likelihoods: Any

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

    @property
    def _all(self) -> list[Any]:
        return (
            list(self.likelihoods.values())
            if isinstance(self.likelihoods, dict)
            else [self.likelihoods]
        )

    def _by_column(self, columns: Sequence[Hashable]) -> dict[Hashable, Any]:
        if not isinstance(self.likelihoods, dict):
            return dict.fromkeys(columns, self.likelihoods)
        if set(columns) != set(self.likelihoods):
            raise ValueError(
                f"Views has likelihoods for {listing(self.likelihoods)}, "
                f"but y is {listing(columns)}"
            )
        return {column: self.likelihoods[column] for column in columns}


def is_by_column(value: object) -> bool:
    """Whether it is a dict of likelihoods, rather than the spec of one."""
    return isinstance(value, Mapping) and bool(value) and not isinstance(value.get("name"), str)
