"""Driving the chains: progress, Ctrl-C, checkpoints and executors."""

from __future__ import annotations

import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from partita import _core
from partita._base.errors import silenced
from partita._base.memory import format_bytes, require_memory
from partita._base.trace import Trace
from partita._base.typing import Integers, NativeLabels
from partita._data import Table
from partita._engine.moves import native_moves
from partita._engine.problem import Problem
from partita._engine.recipe import Recipe

#: How long Rust runs between looks at signals and the progress bar.
_ROUND_SECONDS = 0.15


@dataclass(frozen=True)
class ChainState:
    key: int
    #: By time and unit.
    labels: NativeLabels
    #: All else that the chain needs to go on; None before it has started.
    saved: dict[str, Any] | None = None


@dataclass(frozen=True)
class Progress:
    """How far the chains have come; all have done the same number of iterations."""

    seed: int
    warmup: int
    thin: int
    moves: dict[str, float]
    chains: tuple[ChainState, ...]
    iterations: int = 0
    seconds: float = 0.0

    def draws_after(self, iterations: int) -> int:
        return max(iterations - self.warmup, 0) // self.thin


def require_room(problem: Problem, chains: int, draws: int, earlier: int = 0) -> None:
    """Refuse a run whose draws cannot fit. Decoding, and joining to `earlier` draws, copy them."""
    labels, rest = (float(size) * chains for size in problem.bytes_per_draw())
    advice = (
        f"The partitions take {format_bytes(labels * draws)} and the parameters about "
        f"{format_bytes(rest * draws)}. "
        "Keep fewer draws and raise thin to run as long, use fewer chains, "
        "or leave out units or times."
    )
    needed = (labels + 3 * rest) * draws + (labels + rest) * (earlier + draws) * bool(earlier)
    require_memory(needed, f"{chains} chains of {draws:,} draws", advice)


class _Collector:
    """Gathers each round's draws. Labels go straight into their final array."""

    def __init__(self, problem: Problem, chains: int, capacity: int) -> None:
        self._problem, self._count, shape = problem, 0, (chains, capacity, problem.domain.n_times)
        self._labels: Integers = np.empty((*shape, problem.domain.n_units), np.uint8)
        self._n_clusters = np.empty(shape, np.int32)
        self._columns: dict[str, list[list[Any]]] = {}

    def take_from(self, sampler: _core.Sampler) -> None:
        chains, _, n_times, n_units = self._labels.shape
        for chain, (labels, n_clusters, columns) in enumerate(sampler.take()):
            if labels.itemsize > self._labels.itemsize:
                self._labels = self._labels.astype(labels.dtype)
            rows = slice(self._count, self._count + len(n_clusters) // n_times)
            self._labels[chain, rows] = labels.reshape(-1, n_times, n_units)
            self._n_clusters[chain, rows] = n_clusters.reshape(-1, n_times)
            for name, values in columns.items():
                self._columns.setdefault(name, [[] for _ in range(chains)])[chain].append(values)
        self._count = rows.stop

    def trace(self, *, final: bool) -> Trace:
        columns = {}
        for name in list(self._columns):
            by_chain = self._columns.pop(name) if final else self._columns[name]
            columns[name] = np.concatenate([chunk for chunks in by_chain for chunk in chunks])
        return self._problem.decode(
            self._labels[:, : self._count], self._n_clusters[:, : self._count], columns
        )


@contextmanager
def _deferred_interrupts() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that no round's draws are lost. A second one raises."""
    interrupted = threading.Event()
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield interrupted
        return

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def progress_bar(
    shown: bool | None, total: int, done: int = 0, unit: str = "it"
) -> Iterator[Callable[[int, str], None]]:
    """By default a bar appears in terminals and notebooks, once a run has taken a moment."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if shown is None else shown):
        yield lambda *_: None
        return
    with warnings.catch_warnings():
        # Without ipywidgets tqdm warns, and falls back on text.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    with tqdm(total=total, initial=done, unit=unit, delay=0 if shown else 0.3) as bar:

        def advance(steps: int, stage: str) -> None:
            bar.set_description(stage, refresh=False)
            bar.update(steps)

        yield advance


def run_here(
    problem: Problem,
    start: Progress,
    target: int,
    threads: int,
    shown: bool | None,
    checkpoint: tuple[Callable[[Trace, Progress], None], float] | None = None,
) -> tuple[Trace, Progress]:
    """Advance the chains to `target` iterations, or until Ctrl-C. `checkpoint` is what saves the
    new draws, and how many seconds apart."""
    began = last_saved = time.perf_counter()
    starts = [
        (chain.key, chain.labels, None if chain.saved is None else (start.iterations, chain.saved))
        for chain in start.chains
    ]
    sampler = _core.Sampler(
        problem.prior.native,
        problem.native_likelihood(threads),
        native_moves(start.moves, problem.prior.center),
        starts,
        threads,
    )
    collector = _Collector(
        problem, len(starts), start.draws_after(target) - start.draws_after(start.iterations)
    )
    done, step, (save, interval) = start.iterations, 1, checkpoint or (None, np.inf)

    def so_far(*, final: bool) -> tuple[Trace, Progress]:
        states = zip(start.chains, sampler.states(), strict=True)
        chains = tuple(
            ChainState(chain.key, labels.reshape(chain.labels.shape), saved)
            for chain, (labels, saved) in states
        )
        trace = collector.trace(final=final)
        return trace, replace(
            start,
            chains=chains,
            iterations=done,
            seconds=start.seconds + time.perf_counter() - began,
        )

    with _deferred_interrupts() as interrupted, progress_bar(shown, target, done) as advance:
        while done < target and not interrupted.is_set():
            step = min(step, target - done)
            round_began = time.perf_counter()
            sampler.advance(step, start.warmup, start.thin)
            collector.take_from(sampler)
            done, now = done + step, time.perf_counter()
            advance(step, "warming up" if done <= start.warmup else "sampling")
            step = max(min(4 * step, int(step * _ROUND_SECONDS / max(now - round_began, 1e-6))), 1)
            if save is not None and now - last_saved >= interval and done < target:
                save(*so_far(final=False))
                # Saving takes longer as draws pile up; keep it under a tenth of the time.
                last_saved = (finished := time.perf_counter()) + max(
                    10 * (finished - now) - interval, 0
                )
        return so_far(final=True)


def _run_one_chain(
    recipe: Recipe, table: Table, start: Progress, target: int, threads: int
) -> tuple[Trace, Progress]:
    with silenced():
        problem = Problem(recipe, table)
    return run_here(problem, start, target, threads, False)


def gather(
    executor: Executor, tasks: list[tuple[Any, ...]], shown: bool | None, unit: str
) -> list[Any]:
    """The result of each (function, *arguments), in order. If one fails the rest are cancelled."""
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
        )
    futures, results = [executor.submit(*task) for task in tasks], []
    try:
        with progress_bar(shown, len(futures), unit=unit) as advance:
            for future in futures:
                results.append(future.result())
                advance(1, "fitting")
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results


def run_elsewhere(
    executor: Executor,
    recipe: Recipe,
    table: Table,
    start: Progress,
    target: int,
    threads: int,
    shown: bool | None,
) -> tuple[Trace, Progress]:
    began = time.perf_counter()
    tasks = [
        (_run_one_chain, recipe, table, replace(start, chains=(chain,)), target, threads)
        for chain in start.chains
    ]
    traces, ends = zip(*gather(executor, tasks, shown, "chain"), strict=True)
    if any(end.iterations < target for end in ends):
        raise KeyboardInterrupt
    seconds = start.seconds + time.perf_counter() - began
    return Trace.of_chains(traces), replace(
        start, chains=tuple(end.chains[0] for end in ends), iterations=target, seconds=seconds
    )
