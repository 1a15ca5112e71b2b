"""Counting, listing and walking the lattice of partitions."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

from partita import _core
from partita._base.checks import choice, integer, stream_key, thread_count
from partita._base.memory import require_memory
from partita._base.partition import Partition, as_partition
from partita._base.typing import Integers, PartitionLike, Seed
from partita._priors.eppfs import Uniform

__all__ = [
    "Listing",
    "bell",
    "configuration",
    "configuration_count",
    "configurations",
    "local_search",
    "log_bell",
    "log_stirling2",
    "neighbors",
    "partitions",
    "random_walk",
    "rank",
    "sample_uniform",
    "stirling2",
]

_Item = TypeVar("_Item")
_MAX_EXACT, _MAX_LISTED = 3000, 10**7
_MAX_SEARCHED_LABELS = 1e8


class Listing(Generic[_Item]):
    """Items made one at a time as you iterate. `size` is their exact number.

    `len`, and so `list`, refuse one that could never be held in memory.
    """

    def __init__(
        self, items: Callable[[], Iterator[_Item]], size: Callable[[], int], what: str
    ) -> None:
        self._items, self._size, self._what = items, size, what

    @property
    def size(self) -> int:
        return self._size()

    def _count(self) -> str:
        return f"{size:,}" if (size := self.size) < 10**30 else f"about 10^{math.log10(size):.0f}"

    def __iter__(self) -> Iterator[_Item]:
        return self._items()

    def __bool__(self) -> bool:
        return any(True for _ in self)

    def __len__(self) -> int:
        if (size := self.size) > _MAX_LISTED:
            raise MemoryError(
                f"there are {self._count()} {self._what}, too many to hold; loop over them, "
                "or read .size"
            )
        return size

    def __repr__(self) -> str:
        return f"Listing({self._what})"


def _exact_size(name: str, n: object, alternative: str) -> int:
    if (n := integer(name, n)) > _MAX_EXACT:
        raise ValueError(
            f"{name} = {n:,} is too large for an exact count (the limit is {_MAX_EXACT:,}); "
            f"use {alternative}"
        )
    return n


def bell(n: int) -> int:
    """The number of partitions of `n` units."""
    return int.from_bytes(_core.bell(_exact_size("n", n, "log_bell")), "little")


def log_bell(n: int) -> float:
    """The natural log of `bell(n)`."""
    return -Uniform().log_v(n, 1) if integer("n", n, at_most=10**8) > 1 else 0.0


def stirling2(n: int, k: int) -> int:
    """The number of partitions of `n` units into `k` clusters."""
    return int.from_bytes(
        _core.stirling2(_exact_size("n", n, "log_stirling2"), integer("k", k)), "little"
    )


def log_stirling2(n: int, k: int) -> float:
    """The natural log of `stirling2(n, k)`."""
    n, k = integer("n", n, at_most=10**8), integer("k", k)
    if (terms := k * (n - k)) > 3e8:
        raise ValueError(f"log_stirling2({n}, {k}) needs {terms:.1e} terms, over the limit of 3e8")
    return _core.log_stirling2(n, k)


def partitions(n: int) -> Listing[Partition]:
    """Every partition of `n` units, lazily."""
    n = integer("n", n, at_least=1, at_most=10**7)
    return Listing(
        lambda: map(Partition._from_canonical, _core.Listing.partitions(n)),
        lambda: bell(n),
        f"partitions of {n} units",
    )


def configurations(n: int) -> Listing[tuple[int, ...]]:
    """Every possible list of cluster sizes for `n` units, lazily."""
    n = integer("n", n, at_least=1, at_most=_MAX_EXACT)

    def count() -> int:
        ways = [1] + [0] * n
        for size in range(1, n + 1):
            for total in range(size, n + 1):
                ways[total] += ways[total - size]
        return ways[n]

    return Listing(
        lambda: (tuple(sizes.tolist()) for sizes in _core.Listing.configurations(n)),
        count,
        f"configurations of {n} units",
    )


def configuration(c: PartitionLike) -> tuple[int, ...]:
    """The cluster sizes, largest first."""
    return tuple(sorted(as_partition(c, "c").sizes, reverse=True))


def configuration_count(sizes: Iterable[int]) -> int:
    """The number of partitions that have these cluster sizes."""
    if not isinstance(sizes, Iterable):
        raise TypeError(f"sizes must list the clusters' sizes, not {sizes!r}")
    repeats = Counter(integer("sizes", size, at_least=1) for size in sizes)
    n = integer("the sum of sizes", sum(repeats.elements()), at_most=10**5)
    return math.factorial(n) // math.prod(
        math.factorial(size) ** m * math.factorial(m) for size, m in repeats.items()
    )


def rank(c: PartitionLike) -> int:
    """The number of merges that lead to `c` from all singletons."""
    partition = as_partition(c, "c")
    return len(partition) - partition.n_clusters


def neighbors(c: PartitionLike, direction: str = "both") -> Listing[Partition]:
    """The partitions one merge ("up") or one split ("down") away, lazily."""
    c = as_partition(c, "c")
    merges = choice("direction", direction, ["both", "up", "down"]) != "down"
    splits = direction != "up"
    return Listing(
        lambda: (
            Partition._from_canonical(labels, c._names)
            for labels in _core.Listing.neighbors(c._native(), merges, splits)
        ),
        lambda: (
            merges * math.comb(c.n_clusters, 2)
            + splits * sum(2 ** (size - 1) - 1 for size in c.sizes)
        ),
        "neighbours of this partition",
    )


def local_search(c: PartitionLike, steps: int, *, threads: int | None = None) -> list[Partition]:
    """Every partition within `steps` splits or merges of `c`, nearest first, `c` included."""
    c = as_partition(c, "c")
    shells = _core.local_search(
        c._native(),
        integer("steps", steps),
        _MAX_SEARCHED_LABELS / (len(c) + 10),
        thread_count(threads),
    )
    n_found = sum(map(len, shells)) // len(c)
    require_memory(n_found * (8.0 * len(c) + 300), "the partitions found", "Take fewer steps.")
    return [
        Partition._from_canonical(row, c._names)
        for shell in shells
        for row in shell.reshape(-1, len(c))
    ]


def random_walk(c: PartitionLike, steps: int, seed: Seed = None) -> list[Partition]:
    """`c`, then `steps` partitions, each chosen uniformly among the neighbours of the last."""
    c, steps = as_partition(c, "c"), integer("steps", steps)
    require_memory(steps * (12.0 * len(c) + 300), "the walk", "Take fewer steps.")
    rows = _core.random_walk(c._native(), steps, stream_key(seed)).reshape(steps, len(c))
    return [c, *(Partition._from_canonical(row, c._names) for row in rows)]


def sample_uniform(size: int, n_units: int, seed: Seed = None) -> Integers:
    """Uniform draws of partitions, one a row, by Stam's method."""
    return Uniform().sample(size, n_units, seed)
