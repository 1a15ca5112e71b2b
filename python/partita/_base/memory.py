"""Refusing work that cannot fit in memory, before it starts."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress

from partita._base import containers

_ALWAYS_FITS = 32 * 2**20
#: For cgroups 2 and 1: the controller, its files of limit and usage, and its name for the cache.
_CONTROLLERS = (
    ("", "memory.max", "memory.current", "{}_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}_file"),
)


def _left_in_containers() -> Iterator[int]:
    """What each control group around this process still allows. Cached files give way."""
    for controller, limit, usage, cache in _CONTROLLERS:
        for folder in containers.folders(controller):
            try:
                left = int((folder / limit).read_text())
            except (OSError, ValueError):
                continue
            with suppress(OSError, ValueError):
                left -= int((folder / usage).read_text())
                sizes = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                left += sum(int(sizes.get(cache.format(age), 0)) for age in ("active", "inactive"))
            yield left


def _left_under_ulimit() -> Iterator[int]:
    if sys.platform == "linux":
        import resource

        import psutil

        for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - getattr(psutil.Process().memory_info(), field)


def available_bytes() -> int:
    """What this process may still take. The extension asks too, before its large allocations."""
    import psutil

    free = int(psutil.virtual_memory().available)
    return max(min([free, *_left_in_containers(), *_left_under_ulimit()]), 0)


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise a MemoryError that gives the size and `advice` unless `size` bytes are free."""
    if size > _ALWAYS_FITS and size > (available := available_bytes()):
        raise MemoryError(
            f"{what} would take {format_bytes(size)}, but only {format_bytes(available)} "
            f"of memory is free. {advice}"
        )
