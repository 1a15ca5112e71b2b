"""Distances between partitions, and the Rand indices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from partita import _core
from partita._base.checks import choice, number
from partita._base.errors import PluginError
from partita._base.partition import Partition, aligned
from partita._base.typing import Floats, Integers, NativeLabels, PartitionLike
from partita._components.base import Component, resolve
from partita._components.returns import call_for_number, title


def _entropy_block(size: Any, n: int) -> Any:
    return size * np.log2(np.maximum(size, 1)) / n


def _pairs_block(size: Any, n: int) -> Any:
    return size * (size - 1) / 2


class Distance(Component):
    """A distance that Rust computes."""

    _kind = "distance"

    def _native(self, n_units: int) -> _core.Distance:
        raise NotImplementedError

    def distance(self, a: PartitionLike, b: PartitionLike) -> float:
        return distance(a, b, self)


@dataclass(frozen=True, repr=False)
class _WithCosts(Distance):
    split_cost: float = 1.0
    merge_cost: float = 1.0

    @staticmethod
    def block(size: Any, n: int) -> Any:
        raise NotImplementedError

    def __post_init__(self) -> None:
        number("split_cost", self.split_cost, above=0, at_most=1e100)
        number("merge_cost", self.merge_cost, above=0, at_most=1e100)

    def _native(self, n_units: int) -> _core.Distance:
        table = self.block(np.arange(n_units + 1.0), n_units)
        return _core.Distance.table(table, "linear", self.split_cost, self.merge_cost)


class VariationOfInformation(_WithCosts):
    """Meilă's variation of information, in bits.

    `split_cost` weighs what the second partition separates of the first (the truth, or a centre),
    and `merge_cost` what it puts together. With unequal costs it is not symmetric.
    """

    block = staticmethod(_entropy_block)


class Binder(_WithCosts):
    """Binder's loss in its N-invariant form: 2 / N² for each pair on which the two disagree.

    The costs are as for `VariationOfInformation`.
    """

    @staticmethod
    def block(size: Any, n: int) -> Any:
        return (size / n) ** 2


class Hamming(_WithCosts):
    """The number of pairs that are together in one partition and apart in the other."""

    block = staticmethod(_pairs_block)


@dataclass(frozen=True, repr=False)
class _Ratio(Distance):
    _form: ClassVar[str]
    _block = staticmethod(_entropy_block)

    def _native(self, n_units: int) -> _core.Distance:
        return _core.Distance.table(self._block(np.arange(n_units + 1.0), n_units), self._form)


class NormalizedVI(_Ratio):
    """VI divided by the joint entropy, from 0 to 1."""

    _form = "normalized_vi"


class InformationDistance(_Ratio):
    """The larger of the two entropies less the mutual information, in bits."""

    _form = "information"


class OneMinusARI(_Ratio):
    """One minus the adjusted Rand index. It breaks the triangle inequality."""

    _form = "one_minus_ari"
    _block = staticmethod(_pairs_block)


@dataclass(frozen=True, repr=False)
class RankDistance(Distance):
    """The fewest splits and merges that lead from one partition to the other."""

    def _native(self, n_units: int) -> _core.Distance:
        return _core.Distance.rank()


@dataclass(frozen=True, repr=False)
class LatticeDistance(Distance):
    """The lightest path in the Hasse diagram, where an edge weighs the change in `function`.

    `function` (ν) takes a `Partition`, and must rise strictly or fall strictly as clusters merge.
    `modularity` says whether it is "supermodular" or "submodular", which decides whether the
    path goes through the meet or the join (proposition 1 of Paganin's thesis).
    """

    function: Callable[[Partition], float]
    modularity: str = "supermodular"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"function must take a Partition and give a number, not {self.function!r}"
            )
        choice("modularity", self.modularity, ["supermodular", "submodular"])

    def _native(self, n_units: int) -> _core.Distance:
        def value(labels: Integers) -> float:
            return call_for_number(self.function, "", Partition._from_canonical(labels))

        rises = value(np.zeros(n_units, int)) > value(np.arange(n_units))
        turn = _core.meet if rises == (self.modularity == "supermodular") else _core.join
        return _core.Distance.callback(
            lambda a, b: abs(value(a) + value(b) - 2 * value(turn(a, b)))
        )


def as_distance(kind: Any, argument: str = "distance") -> Any:
    """The distance that a name, a spec, an object or a function of two label arrays stands for."""
    is_function = callable(kind) and not isinstance(kind, type)
    return kind if is_function else resolve(kind, ("distance",), argument)


def native_distance(kind: Any, n_units: int, argument: str = "distance") -> _core.Distance:
    plugin = as_distance(kind, argument)
    if isinstance(plugin, Distance):
        return plugin._native(n_units)
    if hasattr(plugin, "block"):
        table: Floats = np.array(
            [
                0.0,
                *(
                    call_for_number(plugin, "block", size, n_units)
                    for size in range(1, n_units + 1)
                ),
            ]
        )
        return _core.Distance.table(table, "linear")
    method = "distance" if hasattr(plugin, "distance") else ""

    def between(a: NativeLabels, b: NativeLabels) -> float:
        value = call_for_number(plugin, method, a.astype(np.int64), b.astype(np.int64))
        if value < -1e-9:
            raise PluginError(f"{title(plugin, method)} returned the negative distance {value}")
        return value if value > 1e-12 else 0.0

    return _core.Distance.callback(between)


def distance(a: PartitionLike, b: PartitionLike, kind: Any = "vi") -> float:
    """The distance between two partitions; `kind` is a registered name or an object."""
    a, b = aligned(a, b)
    return native_distance(kind, len(a), "kind").between(a._native(), b._native())


def rand_index(a: PartitionLike, b: PartitionLike) -> float:
    """The share of pairs on which two partitions agree."""
    a, b = aligned(a, b)
    return 1 - distance(a, b, Hamming()) / max(math.comb(len(a), 2), 1)


def adjusted_rand_index(a: PartitionLike, b: PartitionLike) -> float:
    """Hubert and Arabie's index: 1 for equal partitions, and 0 on average for unrelated ones."""
    return 1 - distance(a, b, OneMinusARI())
