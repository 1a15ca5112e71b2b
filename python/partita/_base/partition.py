"""The `Partition` type."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import listing
from partita._base.names import name_index, positions, warn_of_twins
from partita._base.typing import Integers, NativeLabels, PartitionLike


def read_labels(labels: PartitionLike, what: str) -> tuple[pd.Series[Any], bool]:
    """Anything that `Partition` takes as a Series of labels, and whether it names its units."""
    if isinstance(labels, Partition):
        return labels.to_series(), labels.is_named
    if isinstance(labels, pd.Series):
        return labels.set_axis(name_index(labels.index, what)), True
    if isinstance(labels, Mapping):
        return pd.Series(list(labels.values()), name_index(labels, what), dtype=object), True
    if isinstance(labels, str | bytes):
        raise TypeError(f"{what} must hold one label per unit; for text use Partition.parse")
    if isinstance(labels, Set) or not (isinstance(labels, Iterable) or hasattr(labels, "shape")):
        raise TypeError(
            f"{what} must be a sequence, array, dict or Series of labels, "
            f"not {type(labels).__name__}"
        )
    if len(shape := getattr(labels, "shape", (0,))) != 1:
        raise ValueError(f"{what} must be one-dimensional, but has shape {tuple(shape)}")
    if type(labels) is np.ndarray and labels.dtype.kind in "iub" and labels.dtype.isnative:
        return pd.Series(labels), False
    for method in ("to_pylist", "tolist", "to_list"):
        if hasattr(labels, method):
            return pd.Series(getattr(labels, method)(), dtype=object), False
    return pd.Series(list(labels), dtype=object), False


def encode_labels(labels: pd.Series[Any], what: str) -> tuple[Integers, list[Any]]:
    """Codes from 0 by first appearance, -1 where a label is missing, and each code's label."""
    try:
        codes, values = pd.factorize(labels)
    except TypeError as error:
        raise TypeError(
            f"{what} must hold hashable labels ({error}); for blocks use Partition.from_blocks"
        ) from None
    warn_of_twins(names := list(values), what)
    return codes.astype(np.int64, copy=False), names


class Partition:
    """A grouping of units into clusters: immutable, hashable and equal up to relabelling.

    Parameters
    ----------
    labels : sequence, array, dict or Series
        One hashable label per unit. A dict or Series names the units, and two named partitions are
        compared by name, in any order. Where one of two partitions has no names, distances and
        lattice operations go by position.

    Examples
    --------
    >>> import partita
    >>> partita.Partition(["b", "b", "a"]) == partita.Partition([0, 0, 1])
    True
    """

    __slots__ = ("_labels", "_names")
    _labels: Integers
    _names: pd.Index[Any] | None

    def __init__(self, labels: PartitionLike) -> None:
        self._set(*_read(labels, "labels"))

    def _set(self, labels: Integers, names: pd.Index[Any] | None) -> None:
        # Backed by bytes, so that the write flag cannot be set again.
        frozen = np.frombuffer(np.asarray(labels, np.int64).tobytes(), np.int64)
        object.__setattr__(self, "_labels", frozen)
        object.__setattr__(self, "_names", names)

    @classmethod
    def _from_canonical(cls, labels: Integers, names: pd.Index[Any] | None = None) -> Partition:
        partition = object.__new__(cls)
        partition._set(labels, names)
        return partition

    @classmethod
    def from_blocks(cls, blocks: Iterable[Iterable[Hashable]]) -> Partition:
        """The partition with these blocks of units.

        Blocks that cover 0, …, n − 1 give positions; any other members are the units' names.
        """
        try:
            groups = [list(block) for block in blocks]
            members = [unit for block in groups for unit in block]
            positional = set(members) == set(range(len(members)))
        except TypeError:
            raise TypeError("blocks must be a sequence of sequences of units") from None
        if not all(groups):
            raise ValueError("blocks must not hold an empty block")
        labels = pd.Series(
            np.repeat(np.arange(len(groups)), [len(block) for block in groups]),
            name_index(members, "blocks"),
        )
        return cls(labels.sort_index().to_numpy() if positional else labels)

    @classmethod
    def parse(cls, text: str) -> Partition:
        """Read the papers' notation: "12|345", or "1,2|3,10" for longer numbers or names.

        Numbers that cover 1, …, n (or 0, …, n − 1) give positions; anything else gives names.
        """
        if not isinstance(text, str):
            raise TypeError(f"text must be a string such as '12|345', not {text!r}")
        parts = [part.strip() for part in text.split("|")]
        if not all(parts):
            raise ValueError(f"text has an empty block: {text!r}")
        # Without a separator each character is a unit, unless that would repeat one.
        characters = "".join(parts)
        separated = re.search(r"[,\s]", characters) or (
            len(parts) >= 10 and len(set(characters)) < len(characters)
        )
        blocks = [re.findall(r"[^,\s]+", part) if separated else list(part) for part in parts]
        if not all(unit.isdecimal() for block in blocks for unit in block):
            return cls.from_blocks(blocks)
        numbers = sorted(int(unit) for block in blocks for unit in block)
        first = int(numbers == list(range(1, len(numbers) + 1)))
        return cls.from_blocks([[int(unit) - first for unit in block] for block in blocks])

    @property
    def labels(self) -> Integers:
        """Each unit's cluster, numbered from 0 by first appearance."""
        return self._labels

    @property
    def is_named(self) -> bool:
        return self._names is not None

    @property
    def units(self) -> pd.Index[Any]:
        """The units' names, or their positions."""
        return pd.RangeIndex(len(self)) if self._names is None else self._names

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(np.bincount(self._labels).tolist())

    @property
    def n_clusters(self) -> int:
        return int(self._labels.max()) + 1

    @property
    def n_units(self) -> int:
        return len(self._labels)

    @property
    def blocks(self) -> tuple[tuple[Any, ...], ...]:
        """The units of each cluster."""
        blocks: list[list[Any]] = [[] for _ in range(self.n_clusters)]
        for unit, label in zip(self.units.tolist(), self._labels.tolist(), strict=True):
            blocks[label].append(unit)
        return tuple(map(tuple, blocks))

    def to_series(self) -> pd.Series[int]:
        return pd.Series(self._labels.copy(), index=self.units, name="cluster")

    def _native(self) -> NativeLabels:
        return self._labels.astype(np.uint32)

    def _ordered_as(self, units: pd.Index[Any], what: str, target: str) -> Partition:
        """The same partition over exactly `units`, in their order; by position if unnamed."""
        if self._names is not None and not self._names.equals(units):
            found = positions(self._names, units, what, target)
            if (found < 0).any():
                raise ValueError(f"{what} lacks units of {target}: {listing(units[found < 0])}")
            if len(self) > len(units):
                extra = self._names.delete(found.tolist())
                raise ValueError(f"{what} has units that {target} lacks: {listing(extra)}")
            return Partition._from_canonical(pd.factorize(self._labels[found])[0], units)
        if len(self) != len(units):
            raise ValueError(f"{what} has {len(self)} units but {target} has {len(units)}")
        return Partition._from_canonical(self._labels, units)

    def __and__(self, other: PartitionLike) -> Partition:
        a, b = aligned(self, other)
        return Partition._from_canonical(_core.meet(a._native(), b._native()), a._names)

    def __or__(self, other: PartitionLike) -> Partition:
        a, b = aligned(self, other)
        return Partition._from_canonical(_core.join(a._native(), b._native()), a._names)

    __rand__ = __and__
    __ror__ = __or__

    def __le__(self, other: PartitionLike) -> bool:
        """Whether every cluster of this partition lies within a cluster of `other`."""
        return bool((self & other).n_clusters == self.n_clusters)

    def __ge__(self, other: PartitionLike) -> bool:
        return bool((self | other).n_clusters == self.n_clusters)

    def __lt__(self, other: PartitionLike) -> bool:
        return self <= other and not self >= other

    def __gt__(self, other: PartitionLike) -> bool:
        return self >= other and not self <= other

    def __eq__(self, other: object) -> bool:
        """Equal partitions have the same blocks of the same units, named or numbered."""
        if not isinstance(other, Partition):
            return NotImplemented
        if self._names is None and other._names is None:
            return np.array_equal(self._labels, other._labels)
        return self._block_sets() == other._block_sets()

    def __hash__(self) -> int:
        return hash(self._block_sets())

    def _block_sets(self) -> frozenset[frozenset[Any]]:
        return frozenset(map(frozenset, self.blocks))

    def __len__(self) -> int:
        return len(self._labels)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Partition is immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return Partition._from_canonical, (self._labels, self._names)

    def __str__(self) -> str:
        """The notation that `parse` reads, with positions counted from 1."""
        if self.is_named:
            return "|".join(",".join(map(str, block)) for block in self.blocks)
        separator = "" if len(self) < 10 else ","
        return "|".join(separator.join(str(unit + 1) for unit in block) for block in self.blocks)

    def __repr__(self) -> str:
        if len(self) <= 20:
            return f"Partition({self})"
        return f"Partition({len(self):,} units in clusters of {listing(self.sizes, 12)})"


def _read(labels: PartitionLike, what: str) -> tuple[Integers, pd.Index[Any] | None]:
    series, named = read_labels(labels, what)
    if series.empty:
        raise ValueError(f"{what} is empty; a partition needs at least one unit")
    codes, _ = encode_labels(series, what)
    if (codes < 0).any():
        raise ValueError(f"{what} has no label for units {listing(series.index[codes < 0])}")
    return codes, series.index if named else None


def as_partition(value: PartitionLike, what: str = "partition") -> Partition:
    """`Partition(value)`, with errors that name the argument `what`."""
    return value if isinstance(value, Partition) else Partition._from_canonical(*_read(value, what))


def aligned(a: PartitionLike, b: PartitionLike) -> tuple[Partition, Partition]:
    """Both partitions with their units in one order: by name if both have names."""
    a, b = as_partition(a, "a"), as_partition(b, "b")
    if a.is_named:
        return a, b._ordered_as(a.units, "the second partition", "the first")
    a = a._ordered_as(b.units, "the first partition", "the second")
    return Partition._from_canonical(a.labels, b._names), b
