"""What a user sees of a long computation, and how they stop it."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from importlib.util import find_spec
from typing import Any

#: How long Rust runs between looks at signals and the progress bar.
STRETCH_SECONDS = 0.15

#: Signals reach only the main thread, so it stops tasks on other threads through their ticket.
ticket: ContextVar[str | None] = ContextVar("ticket", default=None)
cancelled_tickets: set[str] = set()


def is_cancelled() -> bool:
    return ticket.get() in cancelled_tickets


@contextmanager
def deferred_interrupts() -> Iterator[Callable[[], bool]]:
    """Turn the first Ctrl-C into a flag, so that no draws are lost. A second one raises."""
    interrupted = threading.Event()
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield is_cancelled
        return

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield interrupted.is_set
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class Bar:
    """A progress bar whose total may grow. Without a tqdm it shows nothing."""

    def __init__(self, tqdm: Any = None) -> None:
        self._tqdm = tqdm

    def aim(self, total: int, stage: str, status: str = "") -> None:
        if self._tqdm is not None:
            self._tqdm.total = total
            # A notebook's widget keeps its own total.
            if (widgets := getattr(self._tqdm, "container", None)) is not None:
                widgets.children[1].max = total
            self._tqdm.set_description(stage, refresh=False)
            self._tqdm.set_postfix_str(status, refresh=False)

    def advance(self, steps: int) -> None:
        if self._tqdm is not None:
            self._tqdm.update(steps)


@contextmanager
def progress_bar(
    shown: bool | None, total: int, stage: str, unit: str = "it", done: int = 0
) -> Iterator[Bar]:
    """By default a bar appears in terminals and notebooks, once a run has taken a moment."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if shown is None else shown):
        yield Bar()
        return
    # Without ipywidgets, tqdm.auto would warn. Filters are shared by all threads, so none is set.
    has_widgets = "ipykernel" in sys.modules and find_spec("ipywidgets") is not None
    tqdm = import_module("tqdm.auto" if has_widgets else "tqdm").tqdm
    with tqdm(desc=stage, total=total, initial=done, unit=unit, delay=0 if shown else 0.3) as bar:
        yield Bar(bar)


def next_stretch(length: int, seconds: float, aim: float = STRETCH_SECONDS, most: int = 4) -> int:
    """How many iterations should take `aim` seconds, when `length` took `seconds`."""
    return max(min(most * length, int(length * aim / max(seconds, 1e-6))), 1)
