"""The package's own warnings and errors."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

#: Cached properties put frames of functools between our own.
_NOT_THE_USER = ("partita", "functools")
_SILENCED = ContextVar("silenced", default=False)


class ConvergenceWarning(UserWarning):
    """Chains disagree, or a Monte Carlo figure is too noisy to trust."""


class EstimateWarning(UserWarning):
    """A figure that is exact for small problems had to be estimated."""


class PluginWarning(UserWarning):
    """A plugin could not be loaded, or clashes with another."""


class PluginError(ValueError):
    """A plugin returned something that its protocol does not allow."""


def _package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, however deep the call."""
    if _SILENCED.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and _package_of(frame) in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back our own warnings, in this thread alone, while repeating work that gave them."""
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)
