"""Running chains in this process, and gathering their draws."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from partita import _core
from partita._base.memory import format_bytes, require_memory
from partita._base.trace import Trace
from partita._base.typing import Integers
from partita._engine.loop.progress import STARTERS, UPDATES, ChainState, Progress, Tally
from partita._engine.loop.settings import SETTINGS
from partita._engine.problem import Problem
from partita._engine.watch import next_stretch

#: Where so few iterations fill a stretch, Ctrl-C does not wait for them. It goes back to the state
#: before.
_SLOW_STRETCH = 4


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
    """Gathers each stretch's draws. Labels go straight into their final array."""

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


class _Abandoned(Exception):
    """Ctrl-C came in the middle of a slow iteration."""


class LocalChains:
    """Chains on this machine's threads, which go on from one stage of a run to the next."""

    def __init__(self, problem: Problem, threads: int, is_interrupted: Callable[[], bool]) -> None:
        self._problem, self._threads, self._is_interrupted = problem, threads, is_interrupted
        self._likelihood = problem.native_likelihood(threads)
        self._loaded: tuple[ChainState, ...] = ()

    def _abandon_if_interrupted(self) -> None:
        if self._is_interrupted():
            raise _Abandoned

    def _load(self, start: Progress) -> None:
        problem, self._loaded = self._problem, start.chains
        starts = [
            (own.key, own.labels, None if own.saved is None else (start.iterations, own.saved))
            for own in start.chains
        ]
        self._sampler = _core.Sampler(
            problem.prior.native,
            self._likelihood,
            problem.mix({}),
            starts,
            self._threads,
            self._abandon_if_interrupted,
        )

    def advance(self, start: Progress, target: int) -> Iterator[int]:
        """Go to iteration `target` of the present stage, or on until interrupted. Yields the length
        of each stretch, after which `result` may be taken."""
        self._progress, self._done = start, start.iterations
        capacity = start.draws_after(target) - start.draws_after(start.iterations)
        self._collector = _Collector(self._problem, len(start.chains), capacity)
        try:
            yield from self._stretches(start, target)
        except _Abandoned:
            self._loaded = ()

    def _stretches(self, start: Progress, target: int) -> Iterator[int]:
        if start.chains is not self._loaded:
            self._load(start)
        stage, annealing, length = start.stage, None, 1
        if stage is not None and stage.name == "start" and self._problem.catalogue.anneals:
            annealing = (stage.start, stage.end, SETTINGS.first_power)
        mix = self._problem.mix(start.moves, None if stage is None else stage.name)
        self._sampler.set_mix(mix)
        self._names = [*mix.names, UPDATES, STARTERS]
        while self._done < target and not self._is_interrupted():
            length, watch = min(length, target - self._done), None
            if length <= _SLOW_STRETCH:
                self._catch_up()
                watch = self._abandon_if_interrupted
            began = time.perf_counter()
            self._sampler.advance(length, start.warmup, start.thin, annealing, watch)
            self._collector.take_from(self._sampler)
            self._done, seconds = self._done + length, time.perf_counter() - began
            yield length
            length = next_stretch(length, seconds)

    def _catch_up(self) -> None:
        """Takes the chains' states and tallies from the sampler."""
        if (progress := self._progress).iterations == self._done:
            return
        self._loaded = tuple(
            ChainState(chain.key, labels.reshape(chain.labels.shape), saved)
            for chain, (labels, saved) in zip(progress.chains, self._sampler.states(), strict=True)
        )
        # A stage may list a move twice.
        for name, row in zip(self._names, self._sampler.take_tallies(), strict=True):
            progress = progress.counting({name: Tally(*row)})
        self._progress = replace(progress, chains=self._loaded, iterations=self._done)

    def result(self, *, final: bool) -> tuple[Trace, Progress]:
        """The draws of this `advance` so far, and how far the run has come."""
        self._catch_up()
        trace = self._collector.trace(final=final)
        if final:
            del self._collector
        return trace, self._progress
