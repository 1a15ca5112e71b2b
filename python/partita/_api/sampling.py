"""Lengthening a run stage by stage and round by round: here or on an executor."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from partita._base.checks import thread_count
from partita._base.trace import Trace
from partita._engine import watch
from partita._engine.executors import RemoteChains
from partita._engine.loop import probes, rounds
from partita._engine.loop.progress import Progress
from partita._engine.loop.warmup import after_stage
from partita._engine.runner import LocalChains
from partita._results.convergence.diagnostics import Diagnostics, diagnose, verdict
from partita._results.run import Run
from partita._results.saving.checkpoint import Checkpoints


@dataclass(frozen=True)
class Execution:
    """Where and how a run is carried out. None of it changes the draws."""

    threads: int | None
    progress: bool | None
    executor: Executor | None
    checkpoint: str | os.PathLike[str] | None
    checkpoint_seconds: float


def _stage_name(progress: Progress) -> str:
    stage = "warming up" if progress.iterations < progress.warmup else "sampling"
    return stage if progress.rounds is None else f"round {progress.rounds.number}, {stage}"


class _Interrupted(Exception):
    pass


class _Driver:
    def __init__(self, run: Run, how: Execution, is_interrupted: Callable[[], bool]) -> None:
        self.run, self._problem = run, run.problem
        self._threads = thread_count(how.threads)
        self._clock_start = time.perf_counter() - run.progress.seconds
        self._checkpoints = Checkpoints(how.checkpoint, how.checkpoint_seconds)
        self._checkpoints.begin(run)
        self._chains: LocalChains | RemoteChains = (
            LocalChains(self._problem, self._threads, is_interrupted)
            if how.executor is None
            else RemoteChains(self._problem, how.executor, how.threads or 1, is_interrupted)
        )
        #: Those of the run as it stands, if they have been worked out.
        self.diagnostics: Diagnostics | None = None

    def _timed(self, progress: Progress) -> Progress:
        return replace(progress, seconds=time.perf_counter() - self._clock_start)

    def _so_far(self, *, final: bool) -> Run:
        trace, progress = self._chains.result(final=final)
        return self.run.followed_by(trace, self._timed(progress))

    def _stage(self, target: int, bar: watch.Bar) -> None:
        start, self.diagnostics = self.run.progress, None
        if start.iterations == start.warmup:
            self.run = self.run.keeping([], start)
        bar.aim(target, _stage_name(start), "" if start.rounds is None else start.rounds.status)
        done, end = start.iterations, target if start.stage is None else start.stage.end
        for length in self._chains.advance(start, end):
            bar.advance(length)
            if (done := done + length) < end and self._checkpoints.is_due():
                self._checkpoints.write(lambda: self._so_far(final=False))
        self.run = self._so_far(final=True)
        if done < end:
            raise _Interrupted
        if start.stage is not None:
            progress = after_stage(self.run.progress, start.stage, self._problem)
            self.run = replace(self.run, progress=progress)

    def _run_probes(self, start: Progress, end: int) -> tuple[Trace, Progress]:
        if start.iterations + sum(self._chains.advance(start, end)) < end:
            raise _Interrupted
        return self._chains.result(final=True)

    def _judge_round(self, bar: watch.Bar) -> None:
        """Stop if the aim is met or the budget spent, unless probes find a mode that was missed."""
        progress, problem = self.run.progress, self._problem
        found = diagnose(self.run, self._threads)
        judged, search = verdict(self.run, found), probes.Search(0)
        following = rounds.next_round(progress, problem, judged)
        if following is None and found.ok:
            bar.aim(progress.iterations, "looking for other modes", judged.status)
            search = probes.search(
                problem, progress, self.run.trace.judged_labels, self._run_probes
            )
            progress = replace(progress, work=progress.work + search.work)
            if search.finder is not None:
                following = rounds.with_mode(progress, problem, search.finder)
        if following is None:
            self.run = replace(self.run, progress=self._timed(progress.finished(search.units)))
            self.diagnostics = None if search.units else found
        else:
            self.run = self.run.keeping(following.kept, following.start)

    def advance(self, draws: int, bar: watch.Bar) -> bool:
        """Whether it got to `draws` draws."""
        try:
            while True:
                progress = self.run.progress
                per_round = progress.rounds.draws if progress.rounds else draws
                is_open = progress.is_choosing_length and draws >= per_round
                target = progress.iterations_for(per_round if is_open else draws)
                if progress.iterations < target:
                    self._stage(target, bar)
                elif is_open:
                    self._judge_round(bar)
                else:
                    break
                if self._checkpoints.is_due():
                    self._checkpoints.write(lambda: self.run)
            is_whole = True
        except _Interrupted:
            is_whole = False
        self._checkpoints.write(lambda: self.run)
        return is_whole


def advance(run: Run, draws: int, how: Execution) -> tuple[Run, Diagnostics | None]:
    """The run with `draws` draws a chain in all, and its diagnostics; after Ctrl-C, the run so far
    and None."""
    start = run.progress
    total, stage = start.iterations_for(draws), _stage_name(start)
    with (
        watch.deferred_interrupts() as is_interrupted,
        watch.progress_bar(how.progress, total, stage, done=start.iterations) as bar,
    ):
        driver = _Driver(run, how, is_interrupted)
        if not driver.advance(draws, bar):
            return driver.run, None
    return driver.run, driver.diagnostics or diagnose(driver.run, thread_count(how.threads))
