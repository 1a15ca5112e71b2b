"""Work that a `concurrent.futures` executor or a Dask client does."""

from __future__ import annotations

import time
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from dataclasses import replace
from typing import Any

from partita._base.errors import silenced
from partita._base.trace import Trace
from partita._data import Table
from partita._engine import watch
from partita._engine.loop.progress import Progress
from partita._engine.problem import Problem
from partita._engine.recipe import Recipe
from partita._engine.runner import LocalChains

#: A chain comes back about this often, unless binding its model would then take over a tenth.
_TASK_SECONDS = 1.0
#: The models and tables that this worker has been sent, by their fits' tokens, oldest first.
_RECEIVED: dict[str, tuple[Recipe, Table]] = {}
_MOST_RECEIVED = 4


def _under_ticket(ticket: str, function: Callable[..., Any], *arguments: Any) -> Any:
    token = watch.ticket.set(ticket)
    try:
        return function(*arguments)
    finally:
        watch.ticket.reset(token)


def gather(
    executor: Executor,
    tasks: Sequence[tuple[Any, ...]],
    bar: watch.Bar,
    is_interrupted: Callable[[], bool] = lambda: False,
) -> list[Any] | None:
    """The result of each (function, *arguments), in order, or None once interrupted. Then, or if
    one fails, the rest are cancelled."""
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
        )
    ticket = uuid.uuid4().hex
    futures = [executor.submit(_under_ticket, ticket, *task) for task in tasks]
    pending = set(futures)
    try:
        while pending:
            done, pending = wait(pending, timeout=0.1, return_when=FIRST_COMPLETED)
            # Ctrl-C may have reached the workers too, and spoilt their results.
            if is_interrupted():
                return None
            for future in done:
                future.result()
            bar.advance(len(done))
    finally:
        if pending:
            watch.cancelled_tickets.add(ticket)
            for future in pending:
                future.cancel()
    return [future.result() for future in futures]


def _run_one_chain(
    token: str, sent: tuple[Recipe, Table] | None, start: Progress, target: int, threads: int
) -> tuple[Trace, Progress, tuple[float, float]] | None:
    """Also the seconds that setting up and sampling took. None if this worker lacks the table."""
    if (sent := sent or _RECEIVED.get(token)) is None:
        return None
    recipe, table = _RECEIVED[token] = sent
    for older in list(_RECEIVED)[:-_MOST_RECEIVED]:
        _RECEIVED.pop(older, None)
    began = time.perf_counter()
    with watch.deferred_interrupts() as is_interrupted:
        with silenced():
            chains = LocalChains(Problem(recipe, table), threads, is_interrupted)
        ready = time.perf_counter()
        for _ in chains.advance(start, target):
            pass
        return *chains.result(final=True), (ready - began, time.perf_counter() - ready)


class RemoteChains:
    """As `LocalChains`, with a task for each chain and stretch. Between stretches the chains are
    back here, where they can be saved or stopped."""

    def __init__(
        self, problem: Problem, executor: Executor, threads: int, is_interrupted: Callable[[], bool]
    ) -> None:
        self._problem, self._executor, self._threads = problem, executor, threads
        self._is_interrupted = is_interrupted
        self._stretch = max(min(500_000 // problem.n_cells, 200), 1)
        self._traces: list[Trace] = []
        self._token, self._has_sent = uuid.uuid4().hex, False
        # Workers that are threads share this process's store.
        weakref.finalize(self, _RECEIVED.pop, self._token, None)

    def _run_each(self, target: int) -> list[Any] | None:
        """The table goes only with the first tasks, and with those whose workers lack it."""
        blank = replace(self._progress, tallies={})
        results: dict[int, Any] = {}
        while waiting := [
            place for place in range(len(blank.chains)) if results.get(place) is None
        ]:
            is_known = self._has_sent and not results
            sent = None if is_known else (self._problem.recipe, self._problem.table)
            tasks = [
                (_run_one_chain, self._token, sent, alone, target, self._threads)
                for alone in (replace(blank, chains=(blank.chains[place],)) for place in waiting)
            ]
            if (found := gather(self._executor, tasks, watch.Bar(), self._is_interrupted)) is None:
                return None
            results |= dict(zip(waiting, found, strict=True))
        self._has_sent = True
        return list(results.values())

    def advance(self, start: Progress, target: int) -> Iterator[int]:
        self._progress, self._traces = start, []
        while (done := self._progress.iterations) < target:
            length = min(self._stretch, target - done)
            if (results := self._run_each(done + length)) is None:
                return
            traces, ends, seconds = zip(*results, strict=True)
            if any(end.iterations < done + length for end in ends):
                return
            chains = tuple(end.chains[0] for end in ends)
            self._progress = replace(self._progress, chains=chains, iterations=done + length)
            for end in ends:
                self._progress = self._progress.counting(end.tallies)
            self._traces.append(Trace.of_chains(traces))
            if length == self._stretch:
                setting_up, sampling = map(max, zip(*seconds, strict=True))
                aim = max(_TASK_SECONDS, 10 * setting_up)
                self._stretch = watch.next_stretch(length, sampling, aim, most=50)
            yield length

    def result(self, *, final: bool) -> tuple[Trace, Progress]:
        empty = Trace.empty(len(self._progress.chains), *self._progress.chains[0].labels.shape)
        trace = empty.followed_by(*self._traces)
        self._traces = [] if final else [trace]
        return trace, self._progress
