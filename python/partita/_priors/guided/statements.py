"""Reading labels and pairs, and lining them up with the units."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import integer, listing
from partita._base.errors import warn
from partita._base.names import name_index, positions, warn_of_twins
from partita._base.partition import read_labels
from partita._base.typing import Flags, Integers, PartitionLike
from partita._data import Domain
from partita._data.alignment import Center, Groups
from partita._data.columns import is_blank
from partita._data.frames import as_frame, is_table, refuse_repeated

MOST_GROUPS = 1000


def sources_of(labels: Any) -> dict[Hashable, PartitionLike]:
    """Each column of a table of labels, or one source called None. Those with no label are left
    out."""
    sources: dict[Hashable, PartitionLike] = {} if labels is None else {None: labels}
    if is_table(labels) and not isinstance(labels, Mapping):
        frame, is_named = as_frame(labels, "labels"), isinstance(labels, pd.DataFrame)
        refuse_repeated(frame.columns, "labels")
        sources = {name: own if is_named else own.tolist() for name, own in frame.items()}
    return {
        name: own
        for name, own in sources.items()
        if not all(map(is_blank, read_labels(own, "labels")[0].astype(object)))
    }


def pairs_of(pairs: Any, what: str) -> list[tuple[Any, Any]]:
    if pairs is None:
        return []
    if is_table(pairs):
        frame = as_frame(pairs, what)
        if frame.shape[1] != 2:
            raise ValueError(f"{what} must have two columns of units, not {frame.shape[1]}")
        pairs = zip(*(own.tolist() for _, own in frame.items()), strict=True)
    if not pd.api.types.is_list_like(pairs):
        raise TypeError(f"{what} must be a list of pairs of units, or a table of two columns")
    found = []
    for place, pair in enumerate(sorted(pairs, key=repr) if isinstance(pairs, Set) else pairs):
        own = list(pair) if pd.api.types.is_list_like(pair) else []
        if len(own) != 2 or not all(map(pd.api.types.is_hashable, own)) or any(map(is_blank, own)):
            raise ValueError(f"{what}: entry {place} must be a pair of units, not {pair!r:.80}")
        first, second = (one.item() if isinstance(one, np.number) else one for one in own)
        found.append((first, second))
    return found


def group_names(groups: Any) -> list[Any] | int | None:
    if groups is None:
        return None
    if not pd.api.types.is_list_like(groups):
        return integer("groups", groups, at_least=1, at_most=MOST_GROUPS)
    names = sorted(groups, key=repr) if isinstance(groups, Set) else groups
    names = name_index(names, "groups").tolist()
    integer("the number of groups", len(names), at_least=1, at_most=MOST_GROUPS)
    return list(names)


@dataclass(frozen=True)
class Statements:
    """Units and groups are given by their places."""

    names: list[Any]
    sources: list[Hashable]
    #: By unit and source, with -1 for no label.
    labels: Integers
    pairs: Integers
    is_together: Flags
    #: The first source, as a centre.
    center: Groups | None

    @classmethod
    def read(
        cls, labels: Any, together: Any, apart: Any, groups: Any, domain: Domain
    ) -> Statements:
        sources = {
            name: Center(own, "labels" if name is None else f"labels[{name!r}]").over(domain)
            for name, own in sources_of(labels).items()
        }
        names = _names(
            [name for own in sources.values() for name in own.names], group_names(groups)
        )
        places = {name: place for place, name in enumerate(names)}
        codes = np.full((domain.n_units, len(sources)), -1)
        for column, own in enumerate(sources.values()):
            codes[:, column] = np.array([*(places[name] for name in own.names), -1])[own.codes]
        joined, parted = _places(together, "together", domain), _places(apart, "apart", domain)
        is_together = np.arange(len(joined) + len(parted)) < len(joined)
        center = next(iter(sources.values()), None)
        return cls(names, list(sources), codes, np.vstack([joined, parted]), is_together, center)


def _plain(name: Any) -> Any:
    """One missing label is enough to turn a column of integers into floats."""
    is_whole = isinstance(name, numbers.Real) and not isinstance(name, bool) and not name % 1
    return int(name) if is_whole else name


def _names(used: list[Any], groups: list[Any] | int | None) -> list[Any]:
    names = list(dict.fromkeys(map(_plain, used)))
    if isinstance(groups, list):
        if unknown := [name for name in names if name not in groups]:
            raise ValueError(f"labels has {listing(unknown)}, but groups is {listing(groups, 12)}")
        return groups
    if len(names) > (groups or MOST_GROUPS):
        raise ValueError(
            f"labels names {len(names):,} groups, {listing(names)}, but "
            + (f"groups is {groups}" if groups else f"the most is {MOST_GROUPS:,}")
        )
    warn_of_twins(names, "labels")
    with suppress(TypeError):
        return sorted(names)
    return names


def _places(pairs: Any, what: str, domain: Domain) -> Integers:
    if not (found := pairs_of(pairs, what)):
        return np.empty((0, 2), np.int64)
    codes, names = pd.factorize(pd.Series([unit for pair in found for unit in pair], dtype=object))
    wanted = pd.Index(list(names), tupleize_cols=False)
    places = positions(domain.units, wanted, "the data", what)
    if (places < 0).any():
        raise ValueError(
            f"{what} names units that are not in the data: {listing(wanted[places < 0])}; "
            f"they are {listing(domain.units, 3)}"
        )
    both = places[codes].reshape(-1, 2)
    if (is_self := both[:, 0] == both[:, 1]).any():
        units = listing(domain.units[both[is_self, 0]])
        if what == "apart":
            raise ValueError(f"apart pairs a unit with itself: {units}")
        warn(f"together pairs a unit with itself, which says nothing: {units}")
    return np.asarray(both[~is_self])
