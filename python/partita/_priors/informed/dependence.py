"""Which partition each time or view looks back to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.display import shorten


def _in_order(parents: Mapping[Any, Any], names: Any = None) -> list[Any]:
    """Each key after its parent; `names` tells what the keys stand for."""
    graph = {time: [] if parent is None else [parent] for time, parent in parents.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = [time if names is None else names[time] for time in error.args[1]]
        raise ValueError(
            f"dependence goes round in a circle: {listing(circle, 8)}. Leave one of them out, so "
            "that it looks to the center."
        ) from None


def read_dependence(dependence: Any) -> str | dict[Any, Any]:
    if isinstance(dependence, str) and dependence in ("markov", "independent"):
        return dependence
    if not isinstance(dependence, Mapping | pd.Series):
        raise ValueError(
            "dependence must be one of 'markov', 'independent', or a dict from each time to its "
            f"parent, not {dependence!r}"
        )
    given: dict[Any, Any] = dict(dependence.items())
    parents = {
        t: None if np.isscalar(gap := pd.isna(up)) and gap else up for t, up in given.items()
    }
    for time, parent in parents.items():
        if isinstance(parent, list | set | dict | np.ndarray):
            raise TypeError(f"dependence must give {time!r} one parent, not {parent!r}")
    _in_order(parents)
    return parents


def _place(time: Any, times: pd.Index[Any]) -> int:
    try:
        found = np.arange(len(times))[times.get_loc(time)]
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        found = np.empty(0, int)
    if np.size(found) != 1:
        kind = "views" if times.name == "view" else "times"
        raise ValueError(f"dependence names {time!r}, but the {kind} are {shorten(times)}")
    return int(found.item())


@dataclass(frozen=True)
class Forest:
    #: By time, its parent's place, or None where the centre is the reference.
    parents: list[int | None]
    #: The times' places, each after its parent's.
    order: list[int]

    @classmethod
    def of(cls, dependence: str | Mapping[Any, Any], times: pd.Index[Any] | None) -> Forest:
        places = list(range(1 if times is None else len(times)))
        parents: list[int | None] = [None] * len(places)
        if isinstance(dependence, str):
            return cls([None, *places[:-1]] if dependence == "markov" else parents, places)
        if times is None:
            if dependence:
                raise ValueError(
                    f"dependence names {listing(dependence)}, but there are no times or views"
                )
            return cls(parents, places)
        children = [_place(time, times) for time in dependence]
        if len(set(children)) < len(children):
            twins = [t for t, c in zip(dependence, children, strict=True) if children.count(c) > 1]
            raise ValueError(f"dependence names one time in several ways: {listing(twins)}")
        for child, parent in zip(children, dependence.values(), strict=True):
            parents[child] = None if parent is None else _place(parent, times)
        return cls(parents, _in_order(dict(enumerate(parents)), times))
