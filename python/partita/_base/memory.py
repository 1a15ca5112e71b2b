"""Refusing work that cannot fit in memory, before it starts."""

from __future__ import annotations

from pathlib import Path

_ALWAYS_FITS = 32 * 2**20
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    import psutil

    available = int(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        try:
            available = min(available, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return available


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
