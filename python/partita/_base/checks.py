"""Checks of scalar arguments, with errors that name the argument."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from partita._base import containers


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
) -> float:
    """Return `value` as a float, or raise if it is no number or breaks a bound."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf if value >= 0 else -math.inf  # type: ignore[operator]
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise ValueError(f"{name} must be {'a number' if infinite else 'finite'}, not {result}")
    for words, bound, holds in (
        ("above", above, above is None or result > above),
        ("at least", at_least, at_least is None or result >= at_least),
        ("below", below, below is None or result < below),
        ("at most", at_most, at_most is None or result <= at_most),
    ):
        if not holds:
            raise ValueError(f"{name} must be {words} {bound:g}, not {result:g}")
    return result


def integer(name: str, value: object, *, at_least: int = 0, at_most: int = 2**31 - 1) -> int:
    """Return `value` as an int; whole floats such as 1e4 pass."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool | np.bool_) or not whole:
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    result: int = int(value)  # type: ignore[call-overload]
    if result < at_least:
        raise ValueError(f"{name} must be at least {at_least}, not {result}")
    if result > at_most:
        raise ValueError(f"{name} must be at most {at_most:,}, not {result:,}")
    return result


def choice(name: str, value: object, options: Iterable[str]) -> str:
    known = list(options)
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} must be one of {listing(known, 30)}, not {value!r}")
    return value


def listing(items: Iterable[Any], limit: int = 5) -> str:
    """The first few of `items` for an error message, with a count of the rest."""
    shown = list(items)
    text = ", ".join(repr(x.item() if isinstance(x, np.generic) else x) for x in shown[:limit])
    return text if len(shown) <= limit else f"{text} and {len(shown) - limit:,} more"


def resolve_seed(seed: object) -> int:
    """The seed as an integer: fresh entropy for None, a draw for a NumPy generator."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return integer("seed", seed, at_most=2**128)


def stream_key(seed: object, *path: int) -> int:
    """A 64-bit key for the Rust random streams; each `path` gives an independent one."""
    sequence = np.random.SeedSequence(resolve_seed(seed), spawn_key=path)
    return int(sequence.generate_state(1, np.uint64)[0])


def thread_count(threads: object = None) -> int:
    """`threads`, or every core that this process may use, within its container's quota."""
    if threads is not None:
        return integer("threads", threads, at_least=1, at_most=1024)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *containers.core_quotas()])
