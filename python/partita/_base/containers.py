"""The control groups by which a container limits this process."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def folders(controller: str) -> Iterator[Path]:
    """Those around this process, innermost first. In cgroups 2 the controller has no name."""
    own: dict[str, str] = {}
    with suppress(OSError, ValueError):
        lines = (line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines())
        own = {name: path for _, names, path in lines for name in names.split(",")}
    group = Path(own.get(controller, "").lstrip("/"))
    return (_CGROUPS / controller / path for path in (group, *group.parents))


def core_quotas() -> Iterator[int]:
    """The cores that each group allows, rounded up."""
    for controller, files in (
        ("", ["cpu.max"]),
        ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
    ):
        for folder in folders(controller):
            # Without a limit the quota is "max" or -1.
            with suppress(OSError, ValueError, ZeroDivisionError):
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                if quota > 0:
                    yield math.ceil(quota / period)
